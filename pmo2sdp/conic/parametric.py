"""A sum-of-squares program whose coefficients depend on parameters, and the SDP that approximates it near a point.

It has one equation for each moment: targets(p) = weights(p) . Gram matrices + equalities(p) . multipliers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, joined, offsets, triangle_pairs
from pmo2sdp.conic.program import CONSTANT, ConicProgram
from pmo2sdp.conic.triplets import Sparse


@dataclass(frozen=True, eq=False)
class ParametricProgram:
    """Each number in `coded` is one more than the index of a coefficient.

    Its blocks are those of all identities. Its equalities are the multiples.
    """

    coded: ConicProgram
    targets: Sparse  # for each moment, how often the targets have each coefficient there
    is_convex: Array  # for each place in the blocks, whether its identity is linear in the parameters

    @cached_property
    def _entry_coefficient(self) -> Array:
        return self.coded.value.astype(np.int64) - 1

    @cached_property
    def _multiples(self) -> tuple[Array, Array, Array]:
        """The row, the moment and the coefficient of each entry."""
        entries = self.coded.equalities.tocoo()
        return entries.row, entries.col, entries.data.astype(np.int64) - 1

    @cached_property
    def diagonal(self) -> Array:
        return np.asarray(np.equal(*triangle_pairs(offsets(self.coded.sizes))), float)

    def at(self, coefficients: Array) -> ConicProgram:
        """Its dual solutions are the Gram matrices and the multipliers for these coefficients."""
        row, moment, coefficient = self._multiples
        multiples = sparse.csr_array((coefficients[coefficient], (row, moment)), shape=self.coded.equalities.shape)
        value, objective = coefficients[self._entry_coefficient], self.targets @ coefficients
        return replace(self.coded, objective=objective, value=value, equality_rows=multiples)

    def sensitivity(self, gram: Array, multipliers: Array) -> Sparse:
        """The derivative of each equation's residual by each coefficient."""
        coded, (row, moment, coefficient) = self.coded, self._multiples
        values = np.concatenate([(gram * coded.multiplicity)[coded.place], multipliers[row]])
        places = joined([coded.variable, moment]), joined([self._entry_coefficient, coefficient])
        return self.targets - sparse.csr_array((values, places), shape=self.targets.shape)


@dataclass(frozen=True, eq=False)
class Move:
    """The directions in which the parameters may move."""

    effects: Sparse  # of each direction on each equation
    gains: Array  # of each direction, to be maximised
    radii: Array  # how far each may go; infinite for no limit


def with_move(program: ConicProgram, diagonal: Array, move: Move, most_room: float, trace_cost: float) -> ConicProgram:
    """Maximises the gains, plus the Gram matrices' least eigenvalue up to `most_room`, less a cost on their trace.

    `diagonal` is packed, and says how much of that eigenvalue each row gets.
    The last multipliers of a solution are the steps and then that eigenvalue, all negated.
    """
    count, limited = len(move.gains), np.flatnonzero(np.isfinite(move.radii))
    bounds = 2 * len(limited) + 1  # each is a requirement of its own, with a new moment and a block of size 1
    signs = np.repeat([1.0, -1.0, -1.0], [len(limited), len(limited), 1])
    in_bounds = sparse.csr_array((signs, (joined([limited, limited, [count]]), np.arange(bounds))), (count + 1, bounds))
    unknowns = sparse.vstack([move.effects.T, sparse.csr_array(-program.adjoint(diagonal)[None])])
    rows = [[program.equalities, sparse.csr_array((len(program.constants), bounds))], [unknowns, in_bounds]]
    on_diagonal = np.flatnonzero(diagonal * trace_cost)
    return ConicProgram(
        objective=np.concatenate([program.objective, move.radii[limited], move.radii[limited], [most_room]]),
        offset=0.0,
        sizes=np.append(program.sizes, np.ones(bounds, np.int64)),
        place=joined([program.place, program.starts[-1] + np.arange(bounds), on_diagonal]),
        variable=joined([program.variable, program.variables + np.arange(bounds), [CONSTANT] * len(on_diagonal)]),
        value=np.concatenate([program.value, np.ones(bounds), np.full(len(on_diagonal), trace_cost)]),
        equality_rows=sparse.block_array(rows, format="csr"),
        constants=np.concatenate([program.constants, move.gains, [1.0]]),
    )
