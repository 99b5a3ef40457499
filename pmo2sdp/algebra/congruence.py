"""Congruences T' G T, which keep a matrix PSD and bring its rows to about size 1."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.monomials import values_at
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational, as_float, simplest
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, offsets

Columns = list[dict[int, Rational]]  # of T, each without its zeros

_HARMLESS_SPREAD = 4.0  # between the factors of two rows, so 16 between entries: solvers mend that by themselves
_HARMLESS_CONDITION = 1e3  # a matrix that is this near to singular all over the box is worth a full congruence
_MOST_MIXED_ROWS = 16  # since a full congruence fills a sparse matrix
_MOST_MIXED_TERMS = 2000  # monomials
_ROUNDS = 3  # of the full scaling; each takes about the square root of what is left
_LEAST_EIGENVALUE = 1e-13  # of the largest: a smaller one is rounding
_BITS = 40  # of the entries of T, enough to cancel what lies above that rounding
_LARGEST_EXPONENT = 300  # of a factor, in powers of two, so that products stay within floats


def row_factors(terms: Terms, radii: Array) -> Array:
    """For the rows of all matrices, what brings each diagonal entry to size 1 where the variables have those sizes."""
    first = offsets(terms.sizes)[terms.matrix]
    row, column, count = first + terms.row, first + terms.column, int(terms.sizes.sum())
    with np.errstate(all="ignore"):
        sizes = abs(terms.coefficient * values_at(terms.monomial, radii))
        factors = np.bincount(row, sizes * (row == column), count) ** -0.5
        has_diagonal, beside = np.isfinite(factors), np.zeros(count)
        for own, other in ((row, column), (column, row)):
            np.maximum.at(beside, own, sizes * np.where(has_diagonal, factors, 0)[other])
        factors = np.where(has_diagonal, factors, 1 / beside)
    limit = 2.0**_LARGEST_EXPONENT
    return np.clip(np.where(np.isfinite(factors) & (factors > 0), factors, 1), 1 / limit, limit)


def balancing_columns(
    matrix: PolyMatrix, may_mix_rows: bool, radii: Mapping[str, float] | None = None
) -> Columns | None:
    """For variables of those sizes, or of size 1. None if the matrix is balanced enough as it is."""
    names = sorted(matrix.names)
    sizes = {name: radii[name] if radii else 1.0 for name in names}
    exponents = np.round(np.log2(row_factors(Terms.of([matrix], names), np.array(list(sizes.values())))))
    is_mixable = may_mix_rows and matrix.size <= _MOST_MIXED_ROWS
    if is_mixable and (mixing := _mixing(matrix, 2**exponents, sizes)) is not None:
        factors = [Fraction(2) ** int(exponent) for exponent in exponents]
        return [{i: simplest(factors[i] * x) for i, x in rounded_column(column).items()} for column in mixing.T]
    if 2 ** np.ptp(exponents) <= _HARMLESS_SPREAD:
        return None
    return [{i: simplest(Fraction(2) ** int(exponent))} for i, exponent in enumerate(exponents)]


def _coefficients(matrix: PolyMatrix) -> tuple[list[Monomial], Array]:
    """The monomials, and the matrix that each multiplies."""
    number: dict[Monomial, int] = {}
    listed = [
        (number.setdefault(monomial, len(number)), i, j, c)
        for (i, j), entry in matrix.entries.items()
        for monomial, c in entry.terms.items()
    ]
    stack = np.zeros((len(number), matrix.size, matrix.size), object)
    for k, i, j, c in listed:
        stack[k, i, j] = stack[k, j, i] = c
    return list(number), stack


def _mixing(matrix: PolyMatrix, factors: Array, radii: dict[str, float]) -> Array | None:
    """A triangular T that brings the sum of the coefficients' absolute values, as matrices, near to the identity."""
    if len({monomial for entry in matrix.entries.values() for monomial in entry.terms}) > _MOST_MIXED_TERMS:
        return None
    monomials, exact = _coefficients(matrix)
    sizes = np.array([math.prod(map(radii.__getitem__, monomial)) for monomial in monomials])
    stack = np.array(np.frompyfunc(as_float, 1, 1)(exact), float) * np.outer(factors, factors) * sizes[:, None, None]
    whole = identity = np.eye(matrix.size)
    if not (len(stack) and np.isfinite(stack).all()):
        return None
    for step in range(_ROUNDS):
        values, vectors = np.linalg.eigh(stack)
        size = ((vectors * abs(values)[:, None, :]) @ vectors.swapaxes(1, 2)).sum(axis=0)
        least, *_, most = np.linalg.eigvalsh(size)
        if least < _LEAST_EIGENVALUE * most or (step == 0 and most < _HARMLESS_CONDITION * least):
            break
        change = np.triu(np.linalg.inv(np.linalg.cholesky(size)).T)
        whole, stack = whole @ change, change.T @ stack @ change
    return None if whole is identity else whole


def rounded_column(column: Array) -> dict[int, Rational]:
    unit = Fraction(2) ** (math.frexp(abs(column).max())[1] - _BITS)
    return {i: whole * unit for i, x in enumerate(column.tolist()) if (whole := round(Fraction(x) / unit))}


def congruent(matrix: PolyMatrix, columns: Columns) -> PolyMatrix:
    """T' G T, exactly."""
    if len(columns) == matrix.size and all(column.keys() == {k} for k, column in enumerate(columns)):
        scaled = {(i, j): entry.scaled(columns[i][i] * columns[j][j]) for (i, j), entry in matrix.entries.items()}
        return PolyMatrix(matrix.size, scaled)
    monomials, stack = _coefficients(matrix)
    change = np.array([[column.get(i, 0) for column in columns] for i in range(matrix.size)], object)
    (stack, below), (change, change_below) = _whole_numbers(stack), _whole_numbers(change)
    stack, below = change.T @ stack @ change, below * change_below**2
    places = ((i, j) for j in range(len(columns)) for i in range(j + 1))
    each = {(i, j): zip(monomials, stack[:, i, j], strict=True) for i, j in places}
    entries = {place: Polynomial({m: Fraction(c, below) for m, c in terms if c}) for place, terms in each.items()}
    return PolyMatrix.of(len(columns), entries)


def _whole_numbers(numbers: Array) -> tuple[Array, int]:
    """With their common denominator. Products of these are far quicker than those of fractions."""
    common = math.lcm(*{number.denominator for number in numbers.flat})
    return np.frompyfunc(lambda x: x.numerator * (common // x.denominator), 1, 1)(numbers), common
