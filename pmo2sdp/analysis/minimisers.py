"""From a solved relaxation to points, their weights and the rank table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from pmo2sdp.algebra.monomials import values_at
from pmo2sdp.analysis.evidence import Evidence, power_moments
from pmo2sdp.analysis.merging import Merged, merge_atoms
from pmo2sdp.analysis.ranks import LEAST_ATOM_ERROR, MOST_ATOM_ERROR, CliqueRanks, atom_error, clique_ranks, noise_of
from pmo2sdp.analysis.starts import moment_starts
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.local.points import Point, PointSet, Start
from pmo2sdp.model.result import Result, Status

_MOST_ATOMS = 64  # that are refined, where local solves are cheap
_MOST_STARTS = 16  # and starts from the low moments
_PROMISING_STARTS = 2  # of those, the first ones, which are not random
_SLOW_START = 1.0  # of work; such starts end with the first that gains nothing
_COSTLY_STARTS = 4  # of each, where they are not
_MOST_FITTED = 2e7  # entries of the least-squares problem for the weights
_FIT_RANK = 1e-6  # of the largest singular value: points nearer than this share their weight


@dataclass(frozen=True, eq=False)
class Extraction:
    evidence: Evidence
    has_atoms: bool  # if not, only the low moments give starts

    @cached_property
    def cliques(self) -> list[CliqueRanks]:
        return clique_ranks(self.evidence) if self.has_atoms else []

    @cached_property
    def merged(self) -> list[Merged]:
        """One for each clique of rows that has atoms."""
        by_rows: dict[tuple[int, ...], list[CliqueRanks]] = {}
        for clique in self.cliques:
            by_rows.setdefault(tuple(clique.rows), []).append(clique)
        count, noise = self.evidence.moments.table.variables, noise_of(self.evidence)
        return [found for cliques in by_rows.values() if (found := merge_atoms(cliques, count, noise))]

    @property
    def measure(self) -> Merged | None:
        """The atomic measure that the rank tests prove, on all rows of the user's objective."""
        moments = self.evidence.moments
        whole = len(moments.row_cliques) == 1 and self.merged and self.merged[0].rule
        return self.merged[0] if whole else None

    def in_users_variables(self, point: Array, names: tuple[str, ...] | None = None) -> Array:
        rewritten = self.evidence.moments.rewritten
        if rewritten.form.linear:  # these have no atoms
            mean = power_moments(self.evidence.moments, self.evidence.solution.primal, 1)
            point = np.where(np.isnan(point), mean, point)
        named = dict(zip(rewritten.form.variables, np.nan_to_num(point).tolist(), strict=True))
        users = rewritten.restore(named, rewritten.original.variables)
        return np.array([users.get(name, 0.0) for name in (users if names is None else names)], float)

    def starts(self, points: PointSet, is_met: Callable[[], bool], budget: Budget) -> Iterator[Start]:
        """The atoms, and then guesses from low moments, until a point meets the bound or the budget is spent."""
        most_atoms, most_guesses = (_MOST_ATOMS, _MOST_STARTS) if points.is_small else (_COSTLY_STARTS,) * 2
        atoms = [point for merged in self.merged for point in merged.points][:most_atoms]
        wanted = len(atoms) if points.is_small and self.measure else 0  # each of these is a minimiser of its own
        began = budget.done
        for number, x in enumerate(chain(atoms, islice(moment_starts(self.evidence), most_guesses))):
            before, has_point = points.value, points.value < np.inf
            if number >= wanted if is_met() else has_point and number > 0 and budget.is_spent:
                return
            yield Start(self.in_users_variables(x, points.form.variables), number < len(atoms) + _PROMISING_STARTS)
            is_slow = budget.done - began > _SLOW_START * (number + 1)
            if is_slow and has_point and points.value + points.slack(before) >= before:
                return

    def described(self, result: Result, best: list[Point]) -> Result:
        """With the ranks, and the weights of those points."""
        count, is_optimal = result.point_count, result.status == Status.OPTIMAL
        form, moments = self.evidence.moments.rewritten.original, self.evidence.moments
        cliques, completed_by, measure = self.cliques, "zeros", self.measure
        has_weights = is_optimal and moments.goal.rows == form.targets[0].size and not moments.goal.multiplier_power
        can_fit = has_weights and count == len(best) and not moments.goal.form.is_chebyshev
        if has_weights and measure:
            best, count = self._with_atom_weights(best, measure), max(count, measure.count)
        elif can_fit and (weights := self._fitted_weights(best)):
            best = [replace(point, weight=weight) for point, weight in zip(best, weights, strict=True)]
            if any(clique.guessed or len(clique.ranks) <= max(moments.orders) for clique in cliques):
                completed_by = "minimisers"
                cliques = clique_ranks(self.evidence, lambda m: np.tensordot(self._values(best, m), weights, (0, 0)))
        names, with_rows = moments.goal.form.variables, len(moments.row_cliques) > 1
        points = [point.report(form) for point in best]
        ranks = [clique.report(names, with_rows, completed_by) for clique in cliques]
        return replace(result, points=points, point_count=count, ranks=ranks, merging=measure.rule if measure else None)

    def _with_atom_weights(self, best: list[Point], measure: Merged) -> list[Point]:
        atoms = np.array([self.in_users_variables(point) for point in measure.points])
        distance = abs(np.array([point.x for point in best])[:, None] - atoms).max(axis=2, initial=0)
        size = MOST_ATOM_ERROR * abs(atoms).max(initial=1)
        owned = (np.arange(len(best))[:, None] == distance.argmin(axis=0)) & (distance <= size)
        return [
            replace(point, weight=np.tensordot(mine, measure.weights, 1)) if mine.any() else point
            for point, mine in zip(best, owned, strict=True)
        ]

    def _values(self, best: list[Point], rows: Array) -> Array:
        """Monomials of the rewritten problem at each point; NaN where they hold an added variable."""
        rewritten = self.evidence.moments.rewritten
        return np.array([values_at(rows, rewritten.coordinates(point.x)) for point in best])

    def _fitted_weights(self, best: list[Point]) -> list[Array]:
        """Weights on the points' eigenspaces that reproduce the low moments, if there are any."""
        moments, primal = self.evidence.moments, self.evidence.solution.primal
        monomial, row, column = moments.labels
        factors = moments.table.rows[monomial]
        low = np.flatnonzero((np.count_nonzero(factors, axis=1) <= 2) & ~np.isnan(primal))
        values = self._values(best, factors[low])
        low, values = low[~np.isnan(values[0])], values[:, ~np.isnan(values[0])]
        pieces = [(k, piece) for k, point in enumerate(best) for piece in _symmetric_products(point.eigenvectors)]
        if not len(low) or len(pieces) * len(low) > _MOST_FITTED:
            return []
        columns = np.column_stack([values[k] * piece[row[low], column[low]] for k, piece in pieces])
        shares = np.linalg.lstsq(columns, primal[low], rcond=_FIT_RANK)[0]
        weights = [np.zeros((moments.goal.rows,) * 2) for _ in best]
        for share, (k, piece) in zip(shares, pieces, strict=True):
            weights[k] += share * piece
        tolerance = min(MOST_ATOM_ERROR, atom_error(noise_of(self.evidence)) + LEAST_ATOM_ERROR)
        fits = abs(columns @ shares - primal[low]).max() <= tolerance * abs(primal[low]).max()
        return weights if fits and min(np.linalg.eigvalsh(weight)[0] for weight in weights) > -tolerance else []


def _symmetric_products(vectors: Array) -> Iterator[Array]:
    for a, b in zip(*np.triu_indices(vectors.shape[1]), strict=True):
        yield np.outer(vectors[:, a], vectors[:, b]) + np.outer(vectors[:, b], vectors[:, a])
