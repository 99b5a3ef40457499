"""Points, checked against the user's own problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.analysis.merging import MOST_POINTS
from pmo2sdp.analysis.refine import refinements
from pmo2sdp.analysis.smooth import SmoothProblem
from pmo2sdp.arrays import Array, square_places
from pmo2sdp.deadline import Deadline
from pmo2sdp.model.form import Form
from pmo2sdp.model.moment_map import Goal

# Far stricter than --tol: where a constraint has no slope, a violation of e moves the point by its square root.
_VIOLATION = 1e-9
_SAME_POINT = 1e-3


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    value: float  # to be minimised: the objective, negated for `maximize`
    violation: float
    eigenvectors: Array  # as columns; more than one where the eigenvalue is multiple
    weight: Array | None = None

    def report(self, form: Form) -> dict[str, Any]:
        vector = self.eigenvectors[:, 0]
        return {
            "x": dict(zip(form.variables, (self.x + 0.0).tolist(), strict=True)),
            "value": form.sign * self.value + 0.0,
            "violation": self.violation,
            "eigenvector": (vector * np.sign(vector[abs(vector).argmax()]) + 0.0).tolist(),
            "weight": None if self.weight is None else self.weight.tolist(),
        }


def _evaluated(terms: Terms, matrices: tuple[PolyMatrix, ...], form: Form, x: Array, precision: Any) -> Array:
    """The packed entries. Where cancellation could cost more than `precision`, they are computed exactly."""
    values = terms.term_values(x)
    entries = np.bincount(terms.place, values, terms.starts[-1]).astype(float)
    doubt = 1e-15 * np.bincount(terms.place, abs(values), terms.starts[-1])
    unsure = (doubt[terms.place] > precision) & (doubt > 1e-12 * abs(entries))[terms.place] & np.isfinite(values).all()
    if unsure.any():
        exact = dict(zip(form.variables, map(Fraction, x.tolist()), strict=True))
        places, first = np.unique(terms.place[unsure], return_index=True)
        for place, k in zip(places, np.flatnonzero(unsure)[first], strict=True):
            entries[place] = float(matrices[terms.matrix[k]][terms.row[k], terms.column[k]].at(exact))
    return entries


class PointSet:
    """The feasible points found so far for one problem, which must have an objective and no requirements."""

    def __init__(self, form: Form, tol: float) -> None:
        self.form, self.tol = form, tol
        self.points: list[Point] = []
        self._objective = Terms.of(form.targets, form.variables)
        self._constraints = Terms.of(form.constraints, form.variables)
        sizes = np.zeros(len(form.constraints))
        np.maximum.at(sizes, self._constraints.matrix, abs(self._constraints.coefficient))
        self._allowed = min(tol, _VIOLATION) * np.minimum(sizes, 1)

    @cached_property
    def smooth(self) -> SmoothProblem:
        with np.errstate(all="ignore"):
            return SmoothProblem(self.form.minimisation)

    @property
    def value(self) -> float:
        return min((point.value for point in self.points), default=np.inf)

    def slack(self, value: float) -> float:
        """The gap that counts as closed at that value."""
        return self.tol * max(self.form.scale, abs(value))

    def _spectrum(self, x: Array) -> tuple[Array, Array]:
        """The objective's eigenvalues and eigenvectors, the one that counts first."""
        entries = _evaluated(self._objective, self.form.targets, self.form, x, 1e-3 * self.tol * self.form.scale)
        if not np.isfinite(entries).all():
            return np.array([np.nan]), np.ones((1, 1))
        values, vectors = np.linalg.eigh(entries[square_places(self.form.targets[0].size)])
        step = 1 if self.form.eigenvalue == "smallest" else -1
        return self.form.sign * values[::step], vectors[:, ::step]

    def check(self, x: Array) -> Point | None:
        """The point with its value, or None if it is not feasible."""
        terms = self._constraints
        with np.errstate(all="ignore"):
            entries = _evaluated(terms, self.form.constraints, self.form, x, self._allowed[terms.matrix])
            if not (np.isfinite(x).all() and np.isfinite(entries).all()):
                return None
            violation = np.zeros(len(terms.sizes))
            for members, places in terms.stacks:
                violation[members] = -np.linalg.eigvalsh(entries[places])[:, 0]
            equalities = slice(len(self.form.inequalities), None)
            violation[equalities] = abs(violation[equalities])
            # A float can come no nearer to a constraint than its slope times the spacing of floats.
            spacing = 2e-15 * np.bincount(terms.matrix, abs(terms.term_values(x)), len(terms.sizes))
            if (violation > self._allowed + np.minimum(spacing, self.tol)).any():
                return None
            values, vectors = self._spectrum(x)
        if not np.isfinite(values[0]):
            return None
        multiple = abs(values - values[0]) <= 10 * self.slack(values[0])
        return Point(x, float(values[0]), float(violation.max(initial=0)) + 0.0, vectors[:, multiple])

    def add(self, point: Point) -> None:
        near = [old for old in self.points if self._is_same(old.x, point.x)]
        best = min([point, *near], key=lambda candidate: candidate.value)
        self.points = [*(old for old in self.points if old not in near), best]

    def _is_same(self, a: Array, b: Array) -> bool:
        smooth = self.smooth
        size = np.minimum(np.maximum(1, abs(a)), (smooth.high - smooth.low)[: len(a)])
        return bool((abs(a - b) <= _SAME_POINT * size + 1e-12).all())

    def refine(self, start: Array, deadline: Deadline) -> None:
        """Search from a start and keep the result."""
        count = len(self.form.variables)
        if not np.isfinite(start).all():
            return
        with np.errstate(all="ignore"):
            extended = np.append(start, np.nan_to_num(self._spectrum(start)[0][:1]))[: len(self.smooth.centre)]
        found = [self.check(start)]
        for candidate in refinements(self.smooth, extended, deadline):
            found.append(self.check(candidate[:count]))
            if found[-1] is not None or deadline.passed():
                break
        best = min(filter(None, found), key=lambda point: point.value, default=None)
        if best is not None:
            self.add(self._rounded(best))

    def _rounded(self, point: Point) -> Point:
        """The point without its last digits, if that is as good. A solver's 1 + 1e-12 is then exactly feasible."""
        for decimals in (5, 9):
            near = self.check(np.round(point.x, decimals))
            if (
                near
                and near.violation <= point.violation
                and near.value <= point.value + 1e-5 * self.slack(point.value)
            ):
                return near
        return point

    def best(self) -> tuple[list[Point], int]:
        """The points that share the best value, with their copies under sign symmetry, and how many those are."""
        cut = self.value + self.slack(self.value) / 2
        found: list[Point] = []
        total = 0
        for point in sorted((p for p in self.points if p.value <= cut), key=lambda point: point.value):
            if not any(self._is_same(point.x, other.x) for other in found):
                copies, count = self._sign_copies(point)
                found, total = found + copies, total + count
            if len(found) >= MOST_POINTS:
                break
        return found[:MOST_POINTS], total

    @cached_property
    def _flips(self) -> Array:
        bits = Goal(self.form).signs.variables[1:]
        return np.asarray(bits >> np.arange(64, dtype=np.uint64)[:, None] & np.uint64(1), bool)

    def _sign_copies(self, point: Point) -> tuple[list[Point], int]:
        size = np.minimum(1, (self.smooth.high - self.smooth.low)[: len(point.x)])
        flips = self._flips & (2 * abs(point.x) > _SAME_POINT * size)
        copies, count = [point.x], 1
        while flips.any():
            flip = flips[flips.any(axis=1).argmax()].copy()
            flips[flips[:, flip.argmax()]] ^= flip
            copies = (copies + [np.where(flip, -x, x) for x in copies])[:MOST_POINTS]
            count *= 2
        return [replace(point, weight=None), *filter(None, map(self.check, copies[1:]))], count
