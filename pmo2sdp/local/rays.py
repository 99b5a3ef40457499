"""Proofs of unboundedness: polynomial curves that end up feasible while the objective falls without end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, Rational, constant, variable
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, square_places
from pmo2sdp.budget import Budget
from pmo2sdp.model.form import Form, Rewritten

_LATE = 1e3  # where floats screen a curve
_LARGEST = 12  # rows of a constraint that the exact test takes
Curve = tuple[Array, Array, Array]  # x = base + slope * t^power
_FAR = 1e3  # a point with a coordinate beyond this has run off, and shows a direction
_POINTS = 3  # that serve as bases, and as directions
_SLOPE_DIGITS = (0, 1, 3)  # the simplest slope is the likeliest to be exactly right
_STAYING = 0.25  # a coordinate below this power of the largest is not running off
_DEGREES = (2, 3, 4)  # of curves read off the orders of magnitude
_MOST_AXES = 50  # each is tried from every base, both ways
_RANDOM_CURVES = 400  # in few variables; in many, a random curve is hardly ever feasible
_MANY_VARIABLES, _FEW_CURVES = 100, 20
_RANDOM_SLOPES = (-2.0, -1, -1, 0, 1, 1, 2)
_RANDOM_POWERS = (0, 1, 1, 1, 2, 3)
_MOST_DENOMINATOR = 1000  # of a coefficient of a curve
_SCREENING = 1e-3  # of a constraint's terms: a curve that misses by less gets the exact test
_MOST_DEGREE = 300  # of a pivot, since each step of the exact test doubles it


@dataclass(frozen=True, eq=False)
class Ray:
    curve: dict[str, Polynomial]  # in t, for each of the user's variables
    vector: list[Rational]  # along which the objective falls
    ceiling: Polynomial | None  # where its largest eigenvalue counts: what that stays below


def find_ray(rewritten: Rewritten, points: list[Array], budget: Budget) -> Ray | None:
    """`points` are feasible when rewritten, the best first."""
    form = rewritten.form
    objective, constraints = Terms.of(form.targets, form.variables), Terms.of(form.constraints, form.variables)
    square = square_places(form.targets[0].size)
    for base, slope, power in _curves(len(form.variables), points):
        if budget.deadline.passed():
            break
        with np.errstate(all="ignore"):
            near, far = (objective.at(base + slope * t**power)[square] for t in (_LATE, _LATE**2))
            if not np.isfinite(far).all():
                continue
            values, vectors = np.linalg.eigh(far)
            falls = values[0] < min(0, np.linalg.eigvalsh(near)[0])
            if not falls or not _seems_feasible(form, constraints, base + slope * _LATE**power):
                continue
        lines = zip(form.variables, map(_rounded, base), map(_rounded, slope), power, strict=True)
        curve = {name: constant(b).plus(Polynomial({("t",) * int(k): a})) for name, b, a, k in lines}
        vector = dict(enumerate(constant(_rounded(entry)) for entry in vectors[:, 0] / abs(vectors[:, 0]).max()))
        source = rewritten.original.minimisation
        users = {name: rewritten.values.get(name, variable(name)).substitute(curve) for name in source.variables}
        if _proves_unbounded(source, users, vector):
            own = {name: users[name] for name in rewritten.original.variables}
            ceiling = source.targets[0][0, 0].substitute(users) if source.targets[0].size == 1 else None
            return Ray(own, [entry.constant for entry in vector.values()], ceiling)
    return None


def _rounded(value: float) -> Rational:
    return Fraction(float(value)).limit_denominator(_MOST_DENOMINATOR)


def _curves(count: int, points: list[Array]) -> Iterator[Curve]:
    ones = np.ones(count, np.int64)
    bases = [np.zeros(count), *(point for point in points if abs(point).max(initial=0) < _FAR)][:_POINTS]
    for far in (point for point in points[:_POINTS] if abs(point).max(initial=0) >= _FAR):
        reach = abs(far).max()
        for digits in _SLOPE_DIGITS:
            for base in (np.where(abs(far) < reach**_STAYING, far, 0), *bases):
                yield base, np.round(far / reach, digits), ones
        for top in _DEGREES:  # such as y = x^2
            power = np.round(top * np.log(np.maximum(abs(far), 1)) / np.log(reach))
            yield bases[0], np.round(far / reach ** (power / top), 2), power
    for k in range(min(count, _MOST_AXES)):
        for base in bases:
            yield from ((base, sign * (np.arange(count) == k), ones) for sign in (1.0, -1.0))
    random = np.random.default_rng(0)
    for _ in range(min(_RANDOM_CURVES, len(_RANDOM_SLOPES) ** count) if count < _MANY_VARIABLES else _FEW_CURVES):
        slope = random.choice(_RANDOM_SLOPES, count)
        yield bases[random.integers(len(bases))], slope, random.choice(_RANDOM_POWERS, count)


def _seems_feasible(form: Form, constraints: Terms, point: Array) -> bool:
    entries = constraints.at(point)
    slack = _SCREENING * np.bincount(constraints.matrix, abs(constraints.term_values(point)), len(constraints.sizes))
    first = len(form.inequalities)
    if not np.isfinite(entries).all() or (abs(entries[constraints.starts[first:-1]]) > slack[first:]).any():
        return False
    return all((np.linalg.eigvalsh(entries[places])[:, 0] >= -slack[own]).all() for own, places in constraints.stacks)


def _leading(polynomial: Polynomial) -> Rational:
    return polynomial.terms.get(("t",) * polynomial.degree, 0)


def _proves_unbounded(form: Form, curve: dict[str, Polynomial], vector: dict[int, Polynomial]) -> bool:
    """In exact arithmetic."""
    falling = form.targets[0].substitute(curve).quadratic_form(vector)
    return falling.degree > 0 and _leading(falling) < 0 and ends_up_feasible(form, curve)


def ends_up_feasible(form: Form, curve: dict[str, Polynomial]) -> bool:
    """For every large t, in exact arithmetic."""
    is_on_equalities = not any(equality.substitute(curve).terms for equality in form.equalities)
    return is_on_equalities and all(_is_psd_at_last(matrix.substitute(curve)) for matrix in form.inequalities)


def _is_psd_at_last(matrix: PolyMatrix) -> bool:
    """Symmetric elimination without division, in the order where t is above every number."""
    if matrix.size > _LARGEST:
        return False
    for k in range(matrix.size):
        pivot, rest = matrix[k, k], range(k + 1, matrix.size)
        is_coupled = any(matrix[k, j].terms for j in rest)
        if _leading(pivot) < 0 or pivot.degree > _MOST_DEGREE or (is_coupled and not pivot.terms):
            return False
        if is_coupled:
            pairs = ((i, j) for i in rest for j in rest if i <= j)
            reduced = {(i, j): pivot.times(matrix[i, j]).minus(matrix[k, i].times(matrix[k, j])) for i, j in pairs}
            matrix = PolyMatrix.of(matrix.size, reduced)
    return True
