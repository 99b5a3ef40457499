"""Where and at what size polynomials live, read off their coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from statistics import median
from typing import Any

import numpy as np
from scipy import sparse

from pmo2sdp.algebra.polynomial import Monomial, Polynomial, as_float
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, groups, nan_to_zero, offsets

_PULL_ON_RADII = 1e-5  # towards 1, which decides only what the coefficients leave open
_PULL_ON_LEVELS = 1e-11  # far weaker, since the factor of a polynomial means nothing
_NEGLIGIBLE = 3.0  # a lower term whose logarithm is this far below the fit is left out of the next one
_FITS = 6  # each drops the worst half of what is negligible
_LARGEST_LOGARITHM = 100.0  # of a radius, so that its low powers stay within floats
_MOST_DENSE = 10_000  # entries, up to which making sparse matrices takes longer than dense algebra


def balanced_radii(terms: Terms, count: int) -> Array:
    """The size of each variable at which the terms of each matrix are most alike, by least squares on logarithms.

    Each row of a matrix has a level of its own, so that neither a factor nor a diagonal congruence matters.
    """
    if not len(terms.coefficient) or not count:
        return np.ones(count)
    first_level = count + offsets(terms.sizes)
    term, factor = np.nonzero(terms.monomial)
    every = np.arange(len(terms.coefficient))
    levels = [first_level[terms.matrix] + side for side in (terms.row, terms.column)]
    places = np.concatenate([term, every, every]), np.concatenate([terms.monomial[term, factor] - 1, *levels])
    exponents = _counts(*places, shape=(len(every), int(first_level[-1])))
    pull = np.where(np.arange(first_level[-1]) < count, _PULL_ON_RADII, _PULL_ON_LEVELS)
    sizes = np.log(abs(terms.coefficient))
    is_lower = terms.term_degrees < terms.degrees[terms.matrix]
    kept = np.ones(len(every), bool)
    for _ in range(_FITS):
        logarithms = _least_squares(exponents[kept], -sizes[kept], pull)
        shortfall = np.where(kept & is_lower, -(sizes + exponents @ logarithms), 0)
        if not shortfall.max() > _NEGLIGIBLE:
            break
        kept &= shortfall <= max(_NEGLIGIBLE, shortfall.max() / 2)
    return np.asarray(np.exp(np.clip(nan_to_zero(logarithms[:count]), -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)))


def _counts(row: Array, column: Array, shape: tuple[int, int]) -> Any:
    """How often each place is listed, as a dense matrix if that is small."""
    if shape[0] * shape[1] > _MOST_DENSE:
        return sparse.csr_array((np.ones(len(row)), (row, column)), shape=shape)
    return np.bincount(row * shape[1] + column, minlength=shape[0] * shape[1]).reshape(shape).astype(float)


def _least_squares(rows: Any, sides: Array, pull: Array) -> Array:
    if isinstance(rows, np.ndarray):
        with suppress(np.linalg.LinAlgError):  # many terms can round the pull away
            return np.linalg.solve(rows.T @ rows + np.diag(pull), rows.T @ sides)
        return np.zeros(len(pull))
    from scipy.sparse.linalg import spsolve

    return np.asarray(spsolve(sparse.csc_array(rows.T @ rows + sparse.diags_array(pull)), rows.T @ sides))


def leading_balance(terms: Terms, radii: Array) -> float:
    """The common multiple of the radii at which the largest terms of the lowest and the highest degree meet.

    A fit of all terms is misled by a dense polynomial, whose many small coefficients count as much as its few large.
    """
    sizes = np.log(abs(terms.coefficient)) + np.append(0, np.log(radii))[terms.monomial].sum(axis=1)
    largest = np.full((len(terms.sizes), terms.monomial.shape[1] + 1), -np.inf)
    np.maximum.at(largest, (terms.matrix, terms.term_degrees), sizes)
    lowest = np.isfinite(largest).argmax(axis=1)
    if not len(mixed := np.flatnonzero(lowest < terms.degrees)):
        return 1.0
    low, high = lowest[mixed], terms.degrees[mixed]
    return float(np.exp(median(((largest[mixed, low] - largest[mixed, high]) / (high - low)).tolist())))


def natural_centre(polynomials: Iterable[tuple[Polynomial, bool]], variables: Sequence[str], radii: Array) -> Array:
    """The shift that best cancels the terms just below the highest, as in completing a square.

    With each polynomial comes whether its constant term counts.
    """
    number = {name: k for k, name in enumerate(variables)}
    rows, sides = [np.zeros(len(variables))], [0.0]
    for polynomial, has_constant in polynomials:
        slopes: dict[Monomial, Array] = {}
        for monomial, c in polynomial.terms.items():
            for name, rest in _without_one_factor(monomial):
                slopes.setdefault(rest, np.zeros(len(variables)))[number[name]] += as_float(c) * radii[number[name]]
        nonlinear = {rest for monomial in slopes for _, rest in _without_one_factor(monomial)}
        for monomial, slope in slopes.items():
            if monomial not in nonlinear and (monomial or has_constant) and 0 < (size := abs(slope).max()) < np.inf:
                rows.append(slope / size)
                sides.append(-as_float(polynomial.terms.get(monomial, 0)) / size)
    return np.asarray(radii * np.linalg.lstsq(np.array(rows), np.nan_to_num(sides), rcond=None)[0])


def _without_one_factor(monomial: Monomial) -> Iterator[tuple[str, Monomial]]:
    return ((name, monomial[:k] + monomial[k + 1 :]) for k, name in enumerate(monomial))


def takeover_scales(terms: Terms, radii: Array) -> list[float]:
    """The logarithms of the multiples of `radii` at which one term takes over from another.

    They are the slopes of each matrix's Newton polygon, along a general ray and along each axis.
    """
    sizes = np.log(abs(terms.coefficient)) + np.append(0, np.log(radii))[terms.monomial].sum(axis=1)
    highest = terms.monomial.max(axis=1, initial=0)
    on_axis = ((terms.monomial == highest[:, None]) | (terms.monomial == 0)).all(axis=1)
    found = []
    for members in groups(terms.matrix):
        pure = members[on_axis[members]]
        axes = [pure[np.isin(highest[pure], (0, axis))] for axis in np.unique(highest[pure]) if axis]
        for ray in (members, *axes):
            found += _polygon_slopes(terms.term_degrees[ray], sizes[ray])
    return found


def _polygon_slopes(degrees: Array, sizes: Array) -> list[float]:
    largest = np.full(degrees.max() + 1, -np.inf)
    np.maximum.at(largest, degrees, sizes)
    slopes, corner = [], int(degrees.min())
    while corner < len(largest) - 1:
        rises = (largest[corner + 1 :] - largest[corner]) / np.arange(1, len(largest) - corner)
        slopes.append(-float(rises.max()))
        corner += 1 + int(rises.argmax())
    return slopes
