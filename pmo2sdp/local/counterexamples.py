"""The search for a point that breaks a requirement, once its parameters are put in."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.definite import MOST_EXACT_ROWS, exact_rows, is_psd
from pmo2sdp.algebra.matrix import PolyMatrix, block_diagonal
from pmo2sdp.algebra.polynomial import ONE, Polynomial, as_float, constant, logarithm, magnitude
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.files import Record
from pmo2sdp.local.feasibility import LAST_DIGITS, READINGS, Feasibility, row_scales, variation
from pmo2sdp.local.points import Point, PointSet, Start, minimising
from pmo2sdp.local.polish import to_digits
from pmo2sdp.model.form import Form
from pmo2sdp.model.frame import radii_of

_MOST_SEARCHES = 6  # more requirements than this share theirs
_TESTED_EXACTLY = 3  # the lowest points of a search are tested exactly even if their float values are not negative
_SHORT_DECIMALS = (4, 6)  # significant digits that people type
_NEAR_AN_END = 1e-5  # of a coordinate
_PRECISION = 1e-5  # of a value at a point
_ROUNDED_PARAMETERS = Fraction(1, 10**15)  # of what they multiply: the miss that being floats explains
_ROUNDED_POINT = 10 * LAST_DIGITS  # how far a point that is only nearly feasible lies from the set, as a rule
_ROUNDED_POINT_AT_WORST = 1e-7  # and where constraints touch


@dataclass(frozen=True, eq=False)
class Miss:
    """A requirement is negative at a feasible point, along the point's first eigenvector."""

    requirement: int
    point: Point
    share: float  # of the terms that the requirement has there
    is_certain: bool  # rounding the point cannot explain it
    is_exact: bool  # the point misses no constraint at all
    searched: Form

    def report(self) -> Record:
        return {**self.point.report(self.searched), "requirement": self.requirement + 1}


@dataclass(frozen=True, eq=False)
class Search:
    """In one part of the problem."""

    part: int
    numbers: list[int]  # of the requirements whose least eigenvalue it lowers
    constants: list[int]  # and of those without variables, for which any feasible point serves
    feasibility: Feasibility
    points: PointSet


class Counterexamples:
    """For the requirements with these numbers, whose parameters all have values."""

    def __init__(self, form: Form, numbers: Sequence[int], parameters: Mapping[str, Fraction]) -> None:
        self.form = form = form.without_repeats
        self.parameters = parameters
        values = {name: constant(value) for name, value in self.parameters.items()}
        self.requirements = {number: form.requirements[number].substitute(values) for number in numbers}
        self.searches = [search for k in range(len(form.parts)) for search in self._searches_in(k)]
        self._judged: dict[tuple[int, bytes], Miss | None] = {}
        self._misses: tuple[list[list[Point]], list[Miss]] | None = None

    def _searches_in(self, index: int) -> Iterator[Search]:
        part = self.form.parts[index]
        numbers = [number for number in part.requirements if number in self.requirements]
        if not numbers:
            return
        varying = [number for number in numbers if self.requirements[number].names]
        constants = [number for number in numbers if not self.requirements[number].names]
        stated = tuple(self.form.requirements[number] for number in part.requirements)
        own = replace(part.feasible_set.without_repeats, requirements=stated, parameters=self.form.parameters)
        feasibility = Feasibility(own)
        dealt = [varying[k::_MOST_SEARCHES] for k in range(min(len(varying), _MOST_SEARCHES))] or [[]]
        for group in dealt:
            points = PointSet(self._searched(own, group), _PRECISION, limits.TINY)
            yield Search(index, group, constants, feasibility, points)

    def _searched(self, own: Form, group: list[int]) -> Form:
        matrices = [self.requirements[number] for number in group] or [PolyMatrix(1, {})]
        if len(matrices) > 1:
            matrices = [m.scaled(Fraction(2) ** -round(logarithm(m.largest_coefficient, 2))) for m in matrices]
        searched = minimising(block_diagonal(matrices), own)
        if not own.is_homogeneous:
            return searched
        # Only directions count, and every descent would end at the origin.
        radii = zip(own.variables, radii_of(own).tolist(), strict=True)
        ellipsoid = Polynomial({(name, name): Fraction(f"{radius**-2:.1g}") for name, radius in radii})
        return replace(searched, equalities=(*searched.equalities, ellipsoid.minus(ONE)))

    @property
    def point_sets(self) -> list[PointSet]:
        return [search.points for search in self.searches]

    def search(
        self,
        starts: Callable[[PointSet], Iterable[Start]],
        budget: Budget,
        is_done: Callable[[], object] = lambda: False,
    ) -> None:
        for number, points in enumerate(self.point_sets):
            points.search(starts(points), budget.part(budget.left / (len(self.searches) - number)), is_done)

    @property
    def has_points(self) -> bool:
        return all(points.points for points in self.point_sets)

    def misses(self) -> list[Miss]:
        """Those that rounding the parameters and the point does not explain."""
        found = [points.points for points in self.point_sets]
        if self._misses is None or self._misses[0] != found:
            self._misses = found, list(self._new_misses())
        return self._misses[1]

    def _new_misses(self) -> Iterator[Miss]:
        for search in self.searches:
            for rank, point in enumerate(self._lowest_first(search.points)):
                is_low = point.value < 0 or rank < _TESTED_EXACTLY
                for number in search.numbers * is_low + search.constants * (not rank):
                    key = number, point.x.tobytes()
                    if key not in self._judged:
                        self._judged[key] = self._miss(search, number, point)
                    if miss := self._judged[key]:
                        yield miss

    def _lowest_first(self, points: PointSet) -> Iterator[Point]:
        """Where the set is a single point, only a short decimal near the lowest may be exactly feasible."""
        ordered = sorted(points.points, key=lambda point: point.value)
        if ordered and points.is_small and (corner := _on_near_ends(points, ordered[0].x)):
            yield corner
        yield from ordered
        if ordered and points.is_small and ordered[0].value < 0:
            rounded = (points.check(to_digits(ordered[0].x, digits)) for digits in _SHORT_DECIMALS)
            yield from filter(None, rounded)

    def _miss(self, search: Search, number: int, point: Point) -> Miss | None:
        matrix = self.requirements[number]
        printed, at = (search.points.form.exact_point(point.x, read) for read in READINGS)
        rows = exact_rows(matrix, at)
        if matrix.size <= MOST_EXACT_ROWS and is_psd(rows):
            return None
        for direction in _falling_directions(np.array([[as_float(entry) for entry in row] for row in rows])):
            vector = {k: constant(Fraction(entry)) for k, entry in enumerate(direction.tolist())}
            along = matrix.quadratic_form(vector)
            if (depth := -max(along.at(at), along.at(printed))) > 0:
                break
        else:
            return None
        parts = self.form.by_parameter(self.form.requirements[number])
        values = {name: part.quadratic_form(vector).at(at) for name, part in parts.items()}
        sizes = {name: abs(value * self.parameters.get(name or "", 1)) for name, value in values.items()}
        is_feasible_exactly = search.feasibility.is_exact(point.x)
        is_exact = not along.names or is_feasible_exactly
        explained = _ROUNDED_PARAMETERS * sum(size for name, size in sizes.items() if name)
        if depth <= explained + (0 if is_exact else variation(along, at, _ROUNDED_POINT)):
            return None
        terms = sum(sizes.values())
        if matrix.names:
            terms = min(terms, _terms_at(matrix, direction, at))
        found = replace(point, value=as_float(along.at(at)), eigenvectors=direction[:, None])
        is_certain = is_exact or depth > variation(along, at, _ROUNDED_POINT_AT_WORST)
        return Miss(number, found, float(depth / terms), is_certain, is_feasible_exactly, search.points.form)


def _on_near_ends(points: PointSet, x: Array) -> Point | None:
    """A requirement can fail at a corner alone, by less than a local solver's last step."""
    ends = points.exact_ends
    nearest = ends[np.arange(len(x)), abs(ends - x[:, None]).argmin(axis=1)] if len(x) else x
    moved = np.where(abs(nearest - x) <= _NEAR_AN_END * np.maximum(abs(x), points.smooth.sizes[: len(x)]), nearest, x)
    return points.check(moved) if (moved != x).any() else None


def _falling_directions(matrix: Array) -> Iterator[Array]:
    """The first eigenvector; and where the entries are far apart, that after a diagonal congruence."""
    yield np.linalg.eigh(matrix)[1][:, 0]
    (scales,) = row_scales(matrix[None], np.zeros((1, *matrix.shape)))
    direction = scales * np.linalg.eigh(np.nan_to_num(matrix * np.outer(scales, scales)))[1][:, 0]
    direction /= abs(direction).max()
    yield direction / np.linalg.norm(direction)


def _terms_at(matrix: PolyMatrix, direction: Array, point: dict[str, Fraction]) -> Fraction:
    sizes = matrix.map(lambda entry: Polynomial({monomial: magnitude(c) for monomial, c in entry.terms.items()}))
    vector = {k: constant(Fraction(entry)) for k, entry in enumerate(abs(direction).tolist())}
    return Fraction(sizes.quadratic_form(vector).at({name: abs(value) for name, value in point.items()}))
