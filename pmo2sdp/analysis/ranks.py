"""The moment matrix of each clique, its rank at each order, and whether it is flat as Theorem 2.1 asks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.chebyshev import chebyshev_products
from pmo2sdp.algebra.monomials import MonomialTable, all_monomials, widened
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array
from pmo2sdp.files import Record

_LARGEST = 800  # rows of a matrix whose rank is tested

Completion = Callable[[Array], Array]  # from monomial rows to their moment matrices
_LEAST_NOISE = 1e-12  # no solver's moments are better
_NOISE_FACTOR = 3  # times the square root of the noise: the largest singular value that it can explain
_MOST_DROPPED = 0.03  # of the largest singular value, however rough the solution
_ATOM_ERROR_FACTOR = 10  # times the square root of the noise: how far off an atom or its weight can be
LEAST_ATOM_ERROR = 1e-4  # extraction loses this much even from exact moments, where atoms are close
MOST_ATOM_ERROR = 0.02  # with more, distinct minimisers would pass for one


@dataclass(frozen=True, eq=False)
class CliqueRanks:
    variables: list[int]  # the user's, as numbered in the rewritten problem
    rows: list[int]
    matrix: Array  # nodes ordered by monomial, then by row
    ranks: list[int]  # by order, from 0
    singular_values: list[Array]
    flat_order: int | None  # where flat truncation holds
    guessed: bool  # some entries are neither solved for nor zero by symmetry
    is_chebyshev: bool = False

    @property
    def distance_from_flat(self) -> float:
        """How far the matrix of order 1 is from the rank of that of order 0; 0 if the clique is flat."""
        if self.flat_order is not None or len(self.ranks) < 2:
            return 0.0
        return float(self.singular_values[1][self.ranks[0] :].sum() / max(self.singular_values[1][0], limits.TINY))

    def report(self, names: tuple[str, ...], with_rows: bool, completed_by: str) -> Record:
        shown = [values[: rank + 3].tolist() for rank, values in zip(self.ranks, self.singular_values, strict=True)]
        return {
            "variables": [names[k] for k in self.variables],
            **({"rows": self.rows} if with_rows else {}),
            "by_order": self.ranks,
            "flat": self.flat_order is not None,
            "singular_values": shown,
            "completed_by": completed_by if self.guessed else None,
        }


def noise_of(evidence: Evidence) -> float:
    return max(_LEAST_NOISE, 10.0 ** (1 - evidence.digits), *evidence.accuracy.values())


def atom_error(noise: float) -> float:
    return _ATOM_ERROR_FACTOR * math.sqrt(noise)


def numerical_ranks(values: Array, noise: float) -> Array:
    """For each row of falling singular values: the widest gap, among cuts that drop only what noise explains.

    An error of size e in a solution can show as singular values up to its square root.
    """
    top = np.maximum(values[:, :1], limits.TINY)
    below = np.maximum(np.pad(values[:, 1:], ((0, 0), (0, 1))), noise * top)
    allowed = below <= max(noise, min(_NOISE_FACTOR * math.sqrt(noise), _MOST_DROPPED)) * top
    return np.asarray(np.where(allowed, values / below, -1).argmax(axis=1) + 1)


def clique_ranks(evidence: Evidence, completion: Completion | None = None) -> list[CliqueRanks]:
    """Variables that a rewrite added are left out, which leaves the marginal on the user's own."""
    moments = evidence.moments
    is_users = moments.rewritten.is_users
    shapes: dict[tuple[int, int, int], dict[tuple[tuple[int, ...], tuple[int, ...]], int]] = {}
    count = 0
    for rows in moments.row_cliques:
        for clique, order in zip(moments.cliques, moments.orders, strict=True):
            if variables := tuple(k for k in clique if is_users[k]):
                while order and math.comb(len(variables) + order, order) * len(rows) > _LARGEST:
                    order -= 1
                shapes.setdefault((len(variables), order, len(rows)), {}).setdefault((variables, tuple(rows)), count)
                count += 1
    found: dict[int, CliqueRanks] = {}
    for (_, order, _), cells in shapes.items():
        found.update(zip(cells.values(), _ranks_of_shape(evidence, list(cells), order, completion), strict=True))
    return [found[number] for number in sorted(found)]


def _ranks_of_shape(
    evidence: Evidence, cells: list[Any], order: int, completion: Completion | None
) -> list[CliqueRanks]:
    cliques, rows = np.array([cell[0] for cell in cells]), np.array([cell[1] for cell in cells])
    matrices, guessed = _moment_matrices(evidence, cliques, rows, order, completion)
    ends = [math.comb(cliques.shape[1] + t, t) * rows.shape[1] for t in range(order + 1)]
    is_open = np.isnan(np.diagonal(matrices, axis1=1, axis2=2))
    matrices = np.nan_to_num(matrices)
    values = [np.sort(abs(np.linalg.eigvalsh(matrices[:, :end, :end])))[:, ::-1] for end in ends]
    ranks = np.column_stack([numerical_ranks(part, noise_of(evidence)) for part in values]).tolist()
    (steps, least), is_chebyshev = _flatness_steps(evidence), evidence.moments.goal.form.is_chebyshev
    found = []
    for k, (clique, row_clique) in enumerate(cells):
        known = sum(not is_open[k, :end].any() for end in ends)  # orders whose moments the program determines
        step = int(steps[list(clique)].max())
        flat = next((t for t in range(max(step, least), known) if ranks[k][t] == ranks[k][t - step]), None)
        singular = [part[k] for part in values[:known]]
        spectra = ranks[k][:known], singular
        found.append(CliqueRanks(list(clique), list(row_clique), matrices[k], *spectra, flat, guessed[k], is_chebyshev))
    return found


def _flatness_steps(evidence: Evidence) -> tuple[Array, int]:
    """For each variable, half the degree of its constraints; and half the degree of the objective."""
    goal = evidence.moments.goal
    steps = np.ones(len(goal.form.variables) + 1, np.int64)
    for terms in (goal.weights, goal.equalities):
        np.maximum.at(steps, terms.monomial, ((terms.degrees + 1) // 2)[terms.matrix, None])
    return steps[1:], (int(goal.terms.degrees[0]) + 1) // 2


def _moment_matrices(
    evidence: Evidence, cliques: Array, rows: Array, order: int, completion: Completion | None
) -> tuple[Array, list[bool]]:
    moments, height = evidence.moments, rows.shape[1]
    local = MonomialTable(cliques.shape[1], 2 * order)
    basis = local.add(all_monomials(cliques.shape[1], order))
    left, right = np.repeat(basis, len(basis)), np.tile(basis, len(basis))
    product = local.multiply(left, right).reshape(len(basis), -1)
    factors = np.pad(cliques + 1, ((0, 0), (1, 0)))[:, local.rows].reshape(len(cliques) * len(local), -1)
    monomial = moments.table.lookup(widened(factors, max(1, 2 * order))).reshape(len(cliques), -1, 1, 1)
    i, j = rows[:, None, :, None], rows[:, None, None, :]
    values = np.append(evidence.solution.primal, np.nan)[moments.variables_of(monomial, i, j)]
    missing = np.isnan(values)
    if missing.any():
        signs = moments.goal.signs
        is_odd = (signs.of_monomials(factors).reshape(monomial.shape) ^ signs.rows[i] ^ signs.rows[j]) != 0
        values[missing & is_odd] = 0
        missing &= ~is_odd
        if completion:
            filled = completion(factors)[np.arange(len(factors)).reshape(monomial.shape), i, j]
            values = np.where(missing, filled, values)
    size = len(basis) * height
    entries = values[:, product]
    if moments.goal.form.is_chebyshev:
        pair, term, share = chebyshev_products(local, left, right)
        entries = np.zeros((len(cliques), len(left), height, height))
        np.add.at(entries.swapaxes(0, 1), pair, (values[:, term] * share[:, None, None]).swapaxes(0, 1))
    matrices = entries.reshape(-1, *product.shape, height, height).transpose(0, 1, 3, 2, 4).reshape(-1, size, size)
    determined = ~np.isnan(np.diagonal(matrices, axis1=1, axis2=2))
    holes = missing[:, product].transpose(0, 1, 3, 2, 4).reshape(matrices.shape)
    return matrices, (holes & determined[:, :, None] & determined[:, None, :]).any(axis=(1, 2)).tolist()
