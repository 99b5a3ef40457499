"""The search for points: a local descent from each start, whose end is checked against the user's own problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmo2sdp.algebra.intervals import ends_of
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.files import Record
from pmo2sdp.local.feasibility import Feasibility, Matrices
from pmo2sdp.local.flips import descend_by_flips
from pmo2sdp.local.polish import polished, to_digits
from pmo2sdp.local.refine import refinements
from pmo2sdp.local.smooth import SmoothProblem
from pmo2sdp.local.spectrum import spectrum
from pmo2sdp.model.form import Form
from pmo2sdp.model.moment_map import Goal

MOST_POINTS = 32  # in a report
FEW_VARIABLES = 40  # up to here a local solve is so cheap that many starts cost nothing
_VALUE_ERROR = 1e-3  # of the gap that counts as closed
_SAME_POINT = 1e-3  # of a variable's size: a local solver can end this far from a flat minimum
_LEAST_DISTANCE = 1e-12  # for a variable that its box fixes
_MULTIPLE = 10  # closed gaps: eigenvalues this near count as one
_DECIMALS = (5, 9)  # that a local solver gets right at a flat minimum, and at a corner
_SIGNIFICANT_DIGITS = 12  # and for coordinates far from 1
_ROUNDING_COST = 1e-5  # of the gap that counts as closed: what a shorter point may be worse by
_FURTHER_REACHES = (3, 10)  # of random starts, in the variables' natural sizes
_STARTS_FOR_ANY_POINT = 4
_START_WORK, _START_STEPS = 2e-3, 6  # of testing and polishing where a descent ends, with the steps that this equals


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    value: float  # to be minimised: the objective, negated for `maximize`
    violation: float
    eigenvectors: Array  # as columns; more than one where the eigenvalue is multiple
    weight: Array | None = None

    def report(self, form: Form) -> Record:
        vector = self.eigenvectors[:, 0]
        return {
            "x": dict(zip(form.variables, (self.x + 0.0).tolist(), strict=True)),
            "value": form.sign * self.value + 0.0,
            "violation": self.violation,
            "eigenvector": (vector * np.sign(vector[abs(vector).argmax()]) + 0.0).tolist(),
            "weight": None if self.weight is None else self.weight.tolist(),
        }


@dataclass(frozen=True, eq=False)
class View:
    """The problem in other variables, which suit a local solver better."""

    problem: SmoothProblem
    home: Callable[[Array], Array]  # the way back to the problem's own variables
    sizes: Array  # of those, in the part that the view shows


@dataclass(frozen=True, eq=False)
class Start:
    x: Array  # in the view's variables, if there is one
    is_promising: bool = False
    view: View | None = None


class PointSet:
    """The feasible points found so far for one problem, which must have an objective and no requirements."""

    def __init__(self, form: Form, tol: float, scale: float | None = None) -> None:
        """Below `scale`, differences in the objective count as absolute."""
        self.form, self.tol, self.scale = form.without_repeats, tol, scale or form.scale
        self.points: list[Point] = []
        self.feasibility = Feasibility(self.form)
        self.is_small = len(form.variables) <= FEW_VARIABLES
        self._side = 1 if form.eigenvalue == "smallest" else -1
        self._objective = Matrices((form.targets[0].scaled(self._side),), form.variables)
        self._random = np.random.default_rng(1)
        self._random_starts = 0
        self._floor = -np.inf

    @cached_property
    def smooth(self) -> SmoothProblem:
        with np.errstate(all="ignore"):
            return SmoothProblem(self.form.minimisation)

    @cached_property
    def exact_ends(self) -> Array:
        """Of each variable's range, without the widening that a box in floats has."""
        return ends_of(self.form.bounds(exact=True).box)

    @property
    def best_point(self) -> Point | None:
        return min(self.points, key=lambda point: point.value, default=None)

    @property
    def value(self) -> float:
        return min((point.value for point in self.points), default=np.inf)

    def slack(self, value: float) -> float:
        """The gap that counts as closed at that value."""
        return self.tol * max(self.scale, abs(value))

    def _spectrum(self, x: Array) -> tuple[Array, Array] | None:
        """The objective's eigenvalues, signed to be minimised, and its eigenvectors; the one that counts first."""
        found = spectrum(self._objective, x, _VALUE_ERROR * self.tol, self.scale)
        return found and (self.form.sign * self._side * found[0], found[1])

    def check(self, x: Array) -> Point | None:
        """The point with its value, or None if it is not feasible."""
        if (completed := self.feasibility.completed(x)) is None:
            return None
        x = completed
        with np.errstate(all="ignore"):
            if (violation := self.feasibility.violation(x)) is None or (found := self._spectrum(x)) is None:
                return None
        values, vectors = found
        multiple = abs(values - values[0]) <= _MULTIPLE * self.slack(values[0])
        return Point(x, float(values[0]), violation + 0.0, vectors[:, multiple])

    def add(self, point: Point) -> None:
        if self._is_credible(point := self._rounded(point)):
            near = [old for old in self.points if self._is_same(old.x, point.x)]
            best = min([point, *near], key=lambda candidate: candidate.value)
            # In a flat valley the newest is nearest to the last relaxation's solution, and so to its region.
            is_as_good = point.value <= best.value + _ROUNDING_COST * self.slack(best.value)
            best = point if is_as_good and point.violation <= best.violation else best
            self.points = [*(old for old in self.points if old not in near), best]

    def raise_floor(self, proved: float) -> None:
        """No point has a lower value than this."""
        if proved > self._floor:
            self._floor = proved
            self.points = list(filter(self._is_credible, self.points))

    def _is_credible(self, point: Point) -> bool:
        """A point that contradicts a proof owes that to its last digits, unless it is exactly feasible."""
        return point.value + self.slack(point.value) >= self._floor or self.feasibility.is_exact(point.x)

    def _is_same(self, a: Array, b: Array) -> bool:
        smooth = self.smooth
        size = np.minimum(np.maximum(1, abs(a)), (smooth.high - smooth.low)[: len(a)])
        return bool((abs(a - b) <= _SAME_POINT * size + _LEAST_DISTANCE).all())

    def search(self, starts: Iterable[Start], budget: Budget, is_done: Callable[[], object] = lambda: False) -> None:
        """The one search for points. The budget limits the starts, and a descent that has begun is finished."""
        if budget.is_spent or is_done():
            return
        for start in starts:
            budget.spend(_START_WORK + _START_STEPS * self.smooth.step_work)
            with np.errstate(all="ignore"):
                if point := self._descent(start, budget):
                    self.add(self._flipped(point, budget) if self.form.binary else point)
            if budget.is_spent or is_done():
                return

    def _descent(self, start: Start, budget: Budget) -> Point | None:
        """Once there are points, only a promising start gets every method."""
        x, count, found = start.x, len(self.form.variables), []
        view = start.view or View(self.smooth, lambda x: x, self.smooth.sizes)
        if start.view is None:
            if self.form.denominators and (completed := self.feasibility.completed(x)) is not None:
                x = completed
            if not np.isfinite(x).all() or (spectrum := self._spectrum(x)) is None:
                return None
            found.append(self.check(x))
            x = np.append(x, spectrum[0][0])[: len(self.smooth.centre)]
        for candidate in refinements(view.problem, x, budget):
            found.append(self.feasible_near(view.home(candidate)[:count], view.sizes[:count]))
            if found[-1] or budget.deadline.passed() or (not start.is_promising and (self.points or start.view)):
                break
        return min(filter(None, found), key=lambda point: point.value, default=None)

    def _flipped(self, point: Point, budget: Budget) -> Point:
        def value(x: Array) -> float:
            found = None if (whole := self.feasibility.completed(x)) is None else self._spectrum(whole)
            return float(found[0][0]) if found else np.inf

        x = descend_by_flips(point.x, self.feasibility.binary, value, lambda x: bool(self.check(x)), budget)
        return self.check(x) or point

    def random_starts(self, count: int) -> Iterator[Start]:
        smooth = self.smooth
        # Far from the origin, where a small leading term takes over, a bound without a box is least safe.
        reaches = (1, smooth.objective.reach(len(smooth.centre)) * 2, *_FURTHER_REACHES)
        for _ in range(count):
            x = smooth.random_points(self._random, 1, reaches[self._random_starts % len(reaches)])[0]
            self._random_starts += 1
            yield Start(x[: len(self.form.variables)])

    def feasible_near(self, x: Array, sizes: Array) -> Point | None:
        return next(filter(None, map(self.check, polished(self.feasibility, x, sizes))), None)

    def _rounded(self, point: Point) -> Point:
        """The point without its last digits, if that is as good. A solver's 1 + 1e-12 is then exactly feasible."""
        shorter = (*(np.round(point.x, decimals) for decimals in _DECIMALS), to_digits(point.x, _SIGNIFICANT_DIGITS))
        for x in {x.tobytes(): x for x in shorter}.values():
            near = point if x.tobytes() == point.x.tobytes() else self.check(x)
            if near is None or near.value > point.value + _ROUNDING_COST * self.slack(point.value):
                continue
            if self.is_small and self.feasibility.is_exact(near.x):
                return replace(near, violation=0.0)
            if not self.is_small and near.violation <= point.violation:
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


def minimising(objective: PolyMatrix, form: Form) -> Form:
    """On the feasible set of that problem."""
    constraints = form.inequalities, form.equalities
    return Form(form.variables, objective, *constraints, binary=form.binary, denominators=form.denominators)


def shows_a_point(form: Form, budget: Budget) -> bool:
    """Whether a short search finds a point that meets the constraints."""
    points = PointSet(minimising(PolyMatrix(1, {}), form), 1.0)
    if points.check(points.smooth.centre):
        return True
    points.search(points.random_starts(_STARTS_FOR_ANY_POINT), budget, lambda: points.points)
    return bool(points.points)
