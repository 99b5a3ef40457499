"""The sign symmetries of polynomial matrices: flips of variables that flips of rows undo."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmo2sdp.algebra.monomials import widened
from pmo2sdp.algebra.parity import ParitySystem
from pmo2sdp.algebra.terms import Terms, joint_pattern
from pmo2sdp.arrays import Array, offsets
from pmo2sdp.remembering import remembered

_FIRST_BATCH = 16  # of equations; a few often settle all the rest
_BATCH_GROWTH = 4  # so that many equations take few batches


@dataclass(frozen=True, eq=False)
class Signs:
    """64 random symmetries, one in each bit: a set bit flips that variable or row.

    Each is exactly a symmetry. Two nodes in different classes of the whole group get the same bits with chance
    2^-64, and that would only leave two blocks joined.
    """

    variables: Array  # counted from 1, as in a monomial's row
    rows: Array  # of the targets
    inner: Array  # the rows of all weights, one after another
    inner_starts: Array

    def of_monomials(self, rows: Array) -> Array:
        return np.asarray(np.bitwise_xor.reduce(self.variables[rows], axis=1))


@remembered(lambda count, *each: (pattern := joint_pattern(*each)) and (count, pattern))
def sign_symmetries(count: int, targets: Terms, weights: Terms, equalities: Terms) -> Signs:
    """The targets share their rows. An equality may change sign as a whole."""
    first_row = count + 1
    inner_starts = offsets(weights.sizes)
    first_inner = first_row + int(targets.sizes.max(initial=0))
    first_equality = first_inner + int(inner_starts[-1])
    inner = first_inner + inner_starts[weights.matrix]
    parts = (
        (targets, first_row + targets.row, first_row + targets.column),
        (weights, inner + weights.row, inner + weights.column),
        (equalities, first_equality + equalities.matrix, np.zeros_like(equalities.matrix)),
    )
    width = max(terms.monomial.shape[1] for terms, _, _ in parts)
    equations = np.concatenate([np.column_stack([a, b, widened(terms.monomial, width)]) for terms, a, b in parts])
    equations = equations[np.argsort(np.count_nonzero(equations[:, 2:], axis=1), kind="stable")]
    choice = np.random.default_rng(0).integers(0, 2**64, first_equality + len(equalities.sizes), np.uint64)
    choice[0] = 0
    system, batch = ParitySystem(), _FIRST_BATCH
    while True:
        bits = system.solution(choice)
        broken = equations[np.bitwise_xor.reduce(bits[equations], axis=1) != 0]
        if len(broken) == 0:
            return Signs(bits[:first_row], bits[first_row:first_inner], bits[first_inner:first_equality], inner_starts)
        for equation in broken[:batch].tolist():
            system.impose(filter(None, equation))
        batch *= _BATCH_GROWTH
