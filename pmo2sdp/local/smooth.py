"""A minimisation as functions with exact derivatives, in variables and units of about size 1."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.congruence import row_factors
from pmo2sdp.algebra.intervals import ends_of, is_positive_on
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, nan_to_zero, offsets, ranges, square_places
from pmo2sdp.model.form import Form
from pmo2sdp.model.frame import evident_units

_FAR = 1e8  # variables without a box stay within this
_RUN_OFF = 0.1  # of that: a point this far out was stopped by nothing else
_FIXED = 1e-11  # of its ends: a narrower box is a single value, widened by rounding
_SAMPLES = 3  # points, at which the typical slopes are measured
_CALL_WORK, _FACTOR_WORK = 2e-4, 8e-8  # of values and slopes: for each kind of function, and each factor of a term
_OVERFLOW = 1e300  # the objective where it is no float
_ONE = np.ones((1, 1))  # the eigenvectors of a scalar


def _without_repeats(matrices: Iterable[PolyMatrix]) -> list[PolyMatrix]:
    return list({matrix.direction() if matrix.size == 1 else matrix: matrix for matrix in matrices}.values())


def _balanced(terms: Terms, radii: Array) -> Terms:
    """After a diagonal congruence, since one factor cannot serve rows of different sizes."""
    factors, first = row_factors(terms, radii), offsets(terms.sizes)[terms.matrix]
    weights = np.where(terms.sizes[terms.matrix] > 1, factors[first + terms.row] * factors[first + terms.column], 1)
    return replace(terms, coefficient=terms.coefficient * weights)


class SmoothProblem:
    """x = centre + scale * u, over the variables that are not fixed. Simple bounds are kept apart from constraints."""

    def __init__(self, form: Form, radius: Array | None = None) -> None:
        """With `radius`, the search is round the origin at that size, however wide the box is."""
        box = ends_of(form.float_bounds.box)
        self.is_boxed = np.isfinite(box).all(axis=1)
        natural = np.ones(len(box)) if radius is None else radius
        if radius is None and not self.is_boxed.all():
            natural = Terms.of(form.constraints, form.variables).reach(len(box))
        self._far = _FAR * natural
        if radius is None and not self.is_boxed.all() and (units := evident_units(form)) is not None:
            natural, self._far = units, _FAR * np.maximum(natural, units)
        self.low = np.maximum(box[:, 0], np.minimum(0, box[:, 1]) - self._far)
        self.high = np.minimum(box[:, 1], np.maximum(0, box[:, 0]) + self._far)
        if radius is not None:
            self.is_boxed &= self.high - self.low <= 2 * radius
        self.free = np.flatnonzero(self.high - self.low > _FIXED * abs(self.high))
        moving = {form.variables[k] for k in self.free}
        self.centre = np.where(self.is_boxed, (self.low + self.high) / 2, np.clip(0, self.low, self.high))
        self.sizes = np.where(self.is_boxed, (self.high - self.low) / 2, natural)
        self.scale = self.sizes[self.free]
        self._natural = np.maximum(natural, abs(self.centre))
        matrices = _without_repeats(
            matrix
            for matrix in form.inequalities
            if matrix.names & moving
            and (matrix.size, matrix.degree, len(matrix.names)) != (1, 1, 1)
            and not (matrix.size == 1 and is_positive_on(matrix[0, 0], form.float_bounds.box))
        )
        zeros = _without_repeats(h for h in form.constraints[len(form.inequalities) :] if h.names & moving)
        self.objective = Terms.of(form.targets, form.variables)
        self.inequalities = _balanced(Terms.of(matrices, form.variables), abs(self.centre) + self.sizes)
        self.equalities = Terms.of(zeros, form.variables)
        self.rows = int(self.inequalities.sizes.sum()) + len(zeros)
        factors = sum(terms.monomial.size for terms in (self.objective, self.inequalities, self.equalities))
        self.step_work = _CALL_WORK * (1 + bool(matrices) + bool(zeros)) + _FACTOR_WORK * factors
        self._square = square_places(int(self.objective.sizes[0]))
        self._last: tuple[bytes | None, float, Array | None] = None, _OVERFLOW, None
        samples = self.random_points(np.random.default_rng(0), _SAMPLES)
        each = (self._units(terms, samples) for terms in (self.objective, self.inequalities, self.equalities))
        self.objective_unit, self.inequality_units, self.equality_units = each

    def random_points(self, random: np.random.Generator, count: int, reach: Array | float = 1.0) -> Array:
        spread = np.where(self.is_boxed, (self.high - self.low) / 2, reach * self._natural)
        drawn = self.centre + spread * random.uniform(-1, 1, (count, len(spread)))
        return np.asarray(np.clip(drawn, self.low, self.high))

    def has_run_off(self, point: Array) -> bool:
        reach = np.where(self.is_boxed, np.inf, _RUN_OFF * np.maximum(self._far, _FAR * abs(self.centre)))
        return bool((abs(point) > reach[: len(point)]).any())

    def _units(self, terms: Terms, samples: Array) -> Array:
        """For each matrix, the reciprocal of its typical slope."""
        scale = np.zeros(len(self.centre) + 1)
        scale[self.free + 1] = self.scale
        steepest = np.zeros(len(terms.sizes))
        keys, where = np.unique(terms.place[:, None] * len(scale) + terms.monomial, return_inverse=True)
        matrix = np.searchsorted(terms.starts, keys // len(scale), side="right") - 1
        for point in samples:
            slopes = np.bincount(where.ravel(), (terms.slopes(point) * scale[terms.monomial]).ravel(), len(keys))
            np.maximum.at(steepest, matrix, abs(slopes))
        return np.asarray(1 / np.where((steepest > 0) & np.isfinite(steepest), steepest, 1))

    def point(self, u: Array) -> Array:
        point = self.centre.copy()
        point[self.free] += self.scale * u
        return point

    def coordinates(self, point: Array) -> Array:
        return np.asarray((point - self.centre)[self.free] / self.scale)

    def smallest_eigenvalue(self, u: Array) -> float:
        """The objective. It is a minimum of smooth functions, so kinks never stop a descent."""
        return self._lowest(u)[0]

    def gradient(self, u: Array) -> Array:
        if (vector := self._lowest(u)[1]) is None:
            return np.zeros(len(u))
        weights = np.empty(self.objective.starts[-1])
        weights[self._square] = vector[:, None] * vector * self.objective_unit
        return np.asarray(self.objective.gradient(self.point(u), weights)[self.free] * self.scale)

    def _lowest(self, u: Array) -> tuple[float, Array | None]:
        """That eigenvalue and its vector. A solver asks for the gradient at some of the points that it has tried."""
        if self._last[0] != u.tobytes():
            matrix = self.objective.at(self.point(u))[self._square] * self.objective_unit
            if not np.isfinite(matrix).all():
                return _OVERFLOW, None
            values, vectors = np.linalg.eigh(matrix) if len(matrix) > 1 else (matrix[0], _ONE)
            self._last = u.tobytes(), float(values[0]), vectors[:, 0]
        return self._last[1:]

    @cached_property
    def constraints(self) -> dict[str, Eigenvalues]:
        """Those kinds that the problem has, under SciPy's names for them."""
        kinds = {"eq": (self.equalities, self.equality_units), "ineq": (self.inequalities, self.inequality_units)}
        return {kind: Eigenvalues(self, terms, units) for kind, (terms, units) in kinds.items() if len(units)}


class Eigenvalues:
    """Those of several matrices in a row, each in its own unit, as functions of u."""

    def __init__(self, problem: SmoothProblem, terms: Terms, units: Array) -> None:
        self._problem, self.count = problem, int(terms.sizes.sum())
        self._terms = terms = replace(terms, coefficient=terms.coefficient * units[terms.matrix])
        first, square = offsets(terms.sizes), offsets(terms.sizes**2)
        self._stacks = [
            (places, first[own, None] + np.arange(places.shape[1]), square[own, None] + np.arange(places[0].size))
            for own, places in terms.stacks
        ]
        # Each free factor of each term adds to the slope of each eigenvalue of its matrix.
        coordinate = np.full(len(problem.centre) + 1, -1)
        coordinate[problem.free + 1] = np.arange(len(problem.free))
        term, factor = np.nonzero(coordinate[terms.monomial] >= 0)
        sizes = terms.sizes[terms.matrix[term]]
        term, factor, size = (part.repeat(sizes) for part in (term, factor, sizes))
        matrix, which = terms.matrix[term], ranges(np.zeros_like(sizes), sizes)
        self.rows, self.columns = first[matrix] + which, coordinate[terms.monomial[term, factor]]
        self._factors = term * terms.monomial.shape[1] + factor
        self._left, self._right = (square[matrix] + side[term] * size + which for side in (terms.row, terms.column))
        self._weights = terms.multiplicity[term] * problem.scale[self.columns]
        self._last: tuple[bytes, Array, Array] | None = None

    def _spectra(self, u: Array) -> tuple[Array, Array]:
        """The eigenvalues, and their eigenvectors, flat. A solver asks for values and slopes at the same point."""
        if self._last is None or self._last[0] != u.tobytes():
            packed = nan_to_zero(self._terms.at(self._problem.point(u)), limits.MAGNITUDE)
            values, vectors = np.empty(self.count), np.ones(2 * len(packed) - self.count)
            for places, of_values, of_vectors in self._stacks:
                if places.shape[1] == 1:
                    values[of_values] = packed[places[:, 0]]
                else:
                    values[of_values], found = np.linalg.eigh(packed[places])
                    vectors[of_vectors] = found.reshape(len(places), -1)
            self._last = u.tobytes(), values, vectors
        return self._last[1:]

    def values(self, u: Array) -> Array:
        return self._spectra(u)[0].copy()

    def slopes(self, u: Array) -> Array:
        """The derivatives at `rows` and `columns`, to be summed where those repeat."""
        vectors, slopes = self._spectra(u)[1], self._terms.slopes(self._problem.point(u)).ravel()
        return np.asarray(slopes[self._factors] * self._weights * vectors[self._left] * vectors[self._right])

    def jacobian(self, u: Array) -> Array:
        summed = np.bincount(self.rows * len(u) + self.columns, self.slopes(u), self.count * len(u))
        return summed.astype(float, copy=False).reshape(-1, len(u))
