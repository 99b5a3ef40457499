"""Whether a point is feasible, by a test that rounding cannot fool.

Most points of a boundary are no floats. So a constraint may be missed by as much as it changes when the last two
digits of the coordinates do, and by no more. Binary coordinates are exact. Floats decide what lies clear of their
error, and fractions the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.definite import MOST_EXACT_ROWS, exact_rows, is_psd, plus_diagonal
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, constant
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, nan_to_zero, renumber
from pmo2sdp.model.form import Form
from pmo2sdp.rounding import as_printed

EPSILON = float(np.finfo(float).eps)
LAST_DIGITS = 1e-14  # of each coordinate
# Large entries of a matrix can cancel in a direction that hardly moves with the point, so their slopes excuse no more.
_MOST_MATRIX_MISS = 1e-9
_POLE = 100  # times the last digits: a denominator that is this near to 0 may be 0 at the true point
_NARROW = 1e-5  # of an end of the box

READINGS: tuple[Callable[[float], Fraction], ...] = (as_printed, Fraction)  # of a float: in decimal, and in binary
_NEARLY_EXACT = 1e3 * EPSILON  # of an entry: exact arithmetic would gain nothing of use


def variation(polynomial: Polynomial, point: Mapping[str, Fraction], share: float) -> Fraction:
    """How far the value can move as each coordinate in turn moves by that share of itself."""
    step = Fraction(1, round(1 / share))
    by_power: dict[str, dict[int, Fraction]] = {}
    for monomial, c in polynomial.terms.items():
        value = Polynomial({monomial: c}).at(point)
        for name in set(monomial):
            parts, power = by_power.setdefault(name, {}), monomial.count(name)
            parts[power] = parts.get(power, 0) + value

    def change(parts: dict[int, Fraction], factor: Fraction) -> Fraction:
        return abs(sum((value * (factor**power - 1) for power, value in parts.items()), Fraction(0)))

    changes = (max(change(parts, 1 + step), change(parts, 1 - step)) for parts in by_power.values())
    return sum(changes, Fraction(0))


@dataclass(frozen=True, eq=False)
class Matrices:
    """Polynomial matrices, to be evaluated in floats with a known error. All entries are packed."""

    matrices: tuple[PolyMatrix, ...]
    variables: tuple[str, ...]

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.matrices, self.variables)

    @cached_property
    def _roundings(self) -> Array:
        """What each entry can lose, relative to its terms: in the coefficient, the products and the sum."""
        counts = np.bincount(self.terms.place, minlength=self.terms.starts[-1])
        return np.asarray(EPSILON * (1 + self.terms.monomial.shape[1] + counts) / 2)

    @cached_property
    def _slope_places(self) -> tuple[Array, Array, Array]:
        """Each pair of an entry and a variable (counted from 1), and the pair of each factor of each term."""
        width = len(self.variables) + 1
        pairs, which = renumber((self.terms.place[:, None] * width + self.terms.monomial).ravel())
        return *np.divmod(pairs, width), which

    def exact_point(self, x: Array) -> dict[str, Fraction]:
        return dict(zip(self.variables, map(Fraction, x.tolist()), strict=True))

    def at(self, x: Array, precision: Array | float = np.inf) -> tuple[Array, Array]:
        """The entries and their errors. Those that may be further off than `precision` are computed exactly."""
        terms = self.terms
        values = terms.term_values(x)
        entries = np.bincount(terms.place, values, terms.starts[-1]).astype(float)
        errors = self._roundings * np.bincount(terms.place, abs(values), terms.starts[-1])
        # A product may underflow, unless a factor is 0.
        has_no_zero = None if x.all() else terms.factors_at(x).all(axis=0)
        errors = errors + limits.TINY * np.bincount(terms.place, has_no_zero, terms.starts[-1])
        unsure = ((errors > precision) & (errors > _NEARLY_EXACT * abs(entries)))[terms.place]
        if unsure.any() and np.isfinite(errors).all():
            point = self.exact_point(x)
            places, first = np.unique(terms.place[unsure], return_index=True)
            for place, k in zip(places, np.flatnonzero(unsure)[first], strict=True):
                entries[place] = float(self.matrices[terms.matrix[k]][terms.row[k], terms.column[k]].at(point))
            errors[places] = EPSILON * abs(entries[places]) + limits.TINY
        return entries, errors

    def relative_slopes(self, x: Array) -> tuple[Array, Array, Array]:
        """(entry, variable, x[variable] times the entry's derivative by it)"""
        place, variable, which = self._slope_places
        each = np.repeat(self.terms.term_values(x), self.terms.monomial.shape[1])
        slopes, used = np.bincount(which, each, len(place)), variable > 0
        return place[used], variable[used] - 1, slopes[used]

    def sensitivity(self, x: Array, exact: Sequence[int] = ()) -> Array:
        """To the rounding of all coordinates but the exact ones."""
        place, variable, slopes = self.relative_slopes(x)
        is_rounded = np.ones(len(x), bool)
        is_rounded[list(exact)] = False
        return np.bincount(place, abs(slopes) * is_rounded[variable], self.terms.starts[-1]).astype(float)


def row_scales(entries: Array, noise: Array) -> Array:
    """For a stack of matrices, the diagonal congruence that brings each diagonal entry, or its noise, to 1."""
    size = np.diagonal(abs(entries) + noise, axis1=1, axis2=2)
    return np.asarray(1 / np.sqrt(np.where(size > 0, size, 1)))


def _least_eigenvalues(entries: Array, errors: Array, scales: Array) -> tuple[Array, Array]:
    """Of a stack of matrices after a congruence, with a ceiling on the error of each."""
    weights = scales[:, :, None] * scales[:, None, :]
    scaled = nan_to_zero(entries * weights, limits.MAGNITUDE)
    error = errors * weights + 2 * EPSILON * abs(scaled)
    values = np.linalg.eigvalsh(scaled) if scaled.shape[1] > 1 else scaled[:, 0]
    return values[:, 0], error.sum(axis=2).max(axis=1)


class Feasibility:
    """The test for the constraints of one problem."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.constraints = Matrices(form.constraints, form.variables)
        terms, binary = self.constraints.terms, set(form.binary)
        self.binary = [k for k, name in enumerate(form.variables) if name in binary]
        self.is_equality = np.arange(len(terms.sizes)) >= len(form.inequalities)
        largest = np.zeros(len(terms.sizes))
        np.maximum.at(largest, terms.matrix, abs(terms.coefficient))
        self._most_miss = np.where(terms.sizes > 1, _MOST_MATRIX_MISS * np.minimum(largest, 1), np.inf)

    @cached_property
    def _is_plainly_empty(self) -> bool:
        """A set can be empty by less than the last digits. Its box in floats is then narrow."""
        spans = self.form.float_bounds.box.values()
        is_narrow = any(high - low <= _NARROW * abs(high) < np.inf for low, high in spans)
        return is_narrow and self.form.bounds(exact=True).is_empty

    def violation(self, x: Array) -> float | None:
        """The most that the point misses a constraint by, or None if it is not feasible."""
        entries, errors = self.constraints.at(x)
        if not (np.isfinite(x).all() and np.isfinite(errors).all()) or self._is_plainly_empty:
            return None
        sensitivity = self.constraints.sensitivity(x, self.binary)
        misses = [0.0]
        undecided: list[tuple[int, Array]] = []
        for members, places in self.constraints.terms.stacks:
            stack = np.where(self.is_equality[members, None, None], -abs(entries[places]), entries[places])
            allowed = self._allowed(members, sensitivity[places])
            diagonal = np.eye(places.shape[1])
            scales = row_scales(stack, errors[places] + allowed[:, :, None])
            least, error = _least_eigenvalues(stack + allowed[:, :, None] * diagonal, errors[places], scales)
            # A slope that cancels is itself uncertain, by about the entry's error over the last digits.
            if (least < -2 * error).any() or (places.shape[1] > MOST_EXACT_ROWS and (least < error).any()):
                return None
            is_clear = least >= error
            undecided += zip(members[~is_clear].tolist(), allowed[~is_clear], strict=True)
            is_inside = _least_eigenvalues(stack, errors[places], scales)[0] >= 0
            if (touching := is_clear & ~is_inside).any():
                misses += np.minimum(-np.linalg.eigvalsh(stack[touching])[:, 0], allowed[touching].max(axis=1)).tolist()
        point = self.form.exact_point(x) if undecided else {}
        for number, excused in undecided:
            if (miss := self._exact_miss(number, point, excused)) is None:
                return None
            misses.append(miss)
        return max(misses)

    def _allowed(self, members: Array, sensitivity: Array) -> Array:
        """For each row of each matrix."""
        return np.asarray(np.minimum(LAST_DIGITS * sensitivity.sum(axis=2), self._most_miss[members, None]))

    def _exact_miss(self, number: int, point: dict[str, Fraction], allowed: Array) -> float | None:
        matrix = self.form.constraints[number]
        rows = exact_rows(matrix, point)
        if matrix.size == 1:
            miss = abs(rows[0][0]) if self.is_equality[number] else max(-rows[0][0], Fraction(0))
            rounded = matrix[0, 0].substitute({name: constant(point[name]) for name in self.form.binary if miss})
            return float(miss) if not miss or miss <= variation(rounded, point, LAST_DIGITS) else None
        if is_psd(rows):
            return 0.0
        return float(allowed.max()) if is_psd(plus_diagonal(rows, list(map(Fraction, allowed.tolist())))) else None

    def completed(self, x: Array) -> Array | None:
        """With 0 or 1 for each binary variable, and each reciprocal's own value. None where a denominator may be 0."""
        form = self.form
        if not (form.binary or form.denominators):
            return x
        if not np.isfinite(x).all():
            return None
        x = x.copy()
        x[self.binary] = x[self.binary] > 1 / 2
        if not form.denominators:
            return x
        point = form.exact_point(x)
        if any(abs(q.at(point)) <= variation(q, point, _POLE * LAST_DIGITS) for q in form.denominators.values()):
            return None
        is_in_range = all(abs(value) < limits.MAGNITUDE for value in point.values())
        return np.array(list(point.values()), float) if is_in_range else None

    def is_exact(self, x: Array) -> bool:
        return self._reading(x) is not None

    def exact_reading(self, x: Array) -> dict[str, Fraction] | None:
        return None if (read := self._reading(x)) is None else self.form.exact_point(x, read)

    def _reading(self, x: Array) -> Callable[[float], Fraction] | None:
        """As printed or in binary, whichever makes the point miss no constraint at all."""
        entries, errors = self.constraints.at(x)
        undecided = []
        for members, places in self.constraints.terms.stacks:
            stack = np.where(self.is_equality[members, None, None], -abs(entries[places]), entries[places])
            least, error = _least_eigenvalues(stack, errors[places], row_scales(stack, errors[places]))
            is_clear = least >= 2 * error  # twice, to cover both readings
            if places.shape[1] > MOST_EXACT_ROWS and not is_clear.all():
                return None
            undecided += members[~is_clear].tolist()
        for read in READINGS:
            point = self.form.exact_point(x, read) if undecided else {}
            if holds_exactly(self.form, point, undecided):
                return read
        return None


def holds_exactly(form: Form, point: Mapping[str, Fraction], numbers: Iterable[int] | None = None) -> bool:
    """The one exact test of a point: against all constraints, or those with these numbers."""

    def holds(number: int) -> bool:
        matrix = form.constraints[number]
        return is_psd(exact_rows(matrix, point)) if number < len(form.inequalities) else not matrix[0, 0].at(point)

    return all(map(holds, reversed(range(len(form.constraints))) if numbers is None else numbers))
