"""Lists of polynomial matrices as flat arrays of floating-point terms, and their fast evaluation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, starmap
from operator import methodcaller, truediv

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Monomial, Rational, as_float
from pmo2sdp.arrays import Array, groups, offsets, packed, stacked_places, triangle
from pmo2sdp.remembering import remembered

_LARGEST_LOGARITHM = 70  # of a reach, so that its low powers stay within floats
_MOST_PATTERN_TERMS = 2000  # with more, planning a relaxation takes little time beside solving it
_MOST_REMEMBERED_TERMS = 500  # with more, to compare them takes nearly as long as to list them anew


def _by_columns(matrix: PolyMatrix) -> list[tuple[int, ...]]:
    return sorted(place[::-1] for place in matrix.entries)


def _as_floats(values: list[Rational]) -> Array:
    """`as_float` of each, which only numbers at the ends of the range of floats need."""
    with suppress(OverflowError):
        found = np.fromiter(starmap(truediv, map(methodcaller("as_integer_ratio"), values)), float, len(values))
        if abs(found).min(initial=1) >= limits.TINY:
            return found
    return np.array(list(map(as_float, values)), float)


@remembered(lambda *given: given if sum(map(len, given)) <= _MOST_REMEMBERED_TERMS else None)
def _shape_of(
    sizes: tuple[int, ...], entries: tuple[tuple[int, ...], ...], monomials: tuple[Monomial, ...], names: Sequence[str]
) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of `Terms` but the coefficients. An entry is its matrix, row, column and number of terms."""
    index = {name: number for number, name in enumerate(names, 1)}
    places = np.array(entries, np.int64).reshape(-1, 4)
    matrix, row, column = places[:, :3].T.repeat(places[:, 3], axis=1)
    degrees = np.fromiter(map(len, monomials), np.int64, len(monomials))
    rows = np.zeros((len(monomials), degrees.max(initial=0)), np.int32)
    factors = np.fromiter(map(index.__getitem__, chain.from_iterable(monomials)), np.int32)
    rows[np.arange(rows.shape[1]) < degrees[:, None]] = factors
    return np.array(sizes, np.int64), matrix, row, column, np.ascontiguousarray(np.sort(rows, axis=1)[:, ::-1])


def exact_coefficients(matrices: Iterable[PolyMatrix]) -> list[Rational]:
    """In the order of `Terms`."""
    return [c for matrix in matrices for j, i in _by_columns(matrix) for c in matrix.entries[i, j].terms.values()]


@dataclass(frozen=True, eq=False)
class Terms:
    """One item for each term of each upper-triangle entry, ordered by matrix and then by packed place."""

    sizes: Array  # of the matrices
    matrix: Array
    row: Array
    column: Array
    monomial: Array  # rows, as in `monomials`
    coefficient: Array

    @staticmethod
    def of(matrices: Sequence[PolyMatrix], variables: Sequence[str]) -> Terms:
        if not matrices:
            return _NO_TERMS
        entries = [(k, i, j, one.entries[i, j].terms) for k, one in enumerate(matrices) for j, i in _by_columns(one)]
        monomials = tuple(chain.from_iterable(entry[3] for entry in entries))
        places = tuple((k, i, j, len(terms)) for k, i, j, terms in entries)
        shape = _shape_of(tuple(matrix.size for matrix in matrices), places, monomials, tuple(variables))
        return Terms(*shape, _as_floats(list(chain.from_iterable(entry[3].values() for entry in entries))))

    @cached_property
    def pattern(self) -> tuple[object, ...] | None:
        """All but the coefficients, as a key. None if there are many terms."""
        if len(self.row) + int(self.sizes.sum()) > _MOST_PATTERN_TERMS:
            return None
        return tuple(part.tobytes() for part in (self.sizes, self.matrix, self.row, self.column, self.monomial))

    @cached_property
    def starts(self) -> Array:
        """Where each matrix starts when all are packed into one vector."""
        return offsets(triangle(self.sizes))

    @cached_property
    def place(self) -> Array:
        return np.asarray(self.starts[self.matrix] + packed(self.row, self.column))

    @cached_property
    def term_degrees(self) -> Array:
        return np.count_nonzero(self.monomial, axis=1)

    @cached_property
    def degrees(self) -> Array:
        result = np.zeros(len(self.sizes), np.int64)
        np.maximum.at(result, self.matrix, self.term_degrees)
        return result

    @cached_property
    def multiplicity(self) -> Array:
        """How often each term stands in the full matrix."""
        return np.where(self.row == self.column, 1.0, 2.0)

    @cached_property
    def stacks(self) -> list[tuple[Array, Array]]:
        """For each size: the matrices that have it, and the packed place of each of their entries."""
        return [(members, stacked_places(self.starts, self.sizes, members)) for members in groups(self.sizes)]

    def reach(self, count: int) -> Array:
        """For each variable, how large it must be for its highest terms to outweigh the lower ones; at least 1."""
        sizes, degrees = np.log(abs(self.coefficient)), np.arange(self.monomial.shape[1] + 1)
        largest = np.full((len(self.sizes), len(degrees)), -np.inf)
        np.maximum.at(largest, (self.matrix, self.term_degrees), sizes)
        top = largest[np.arange(len(self.sizes)), self.degrees]
        below = self.degrees[:, None] - degrees
        roots = np.where(below > 0, (largest - np.where(self.degrees > 0, top, 0)[:, None]) / np.maximum(below, 1), 0)
        reach = np.zeros(count + 1)
        np.maximum.at(reach, self.monomial, roots.max(axis=1, initial=0)[self.matrix, None])
        return np.asarray(np.exp(np.minimum(reach[1:], _LARGEST_LOGARITHM)))

    def term_values(self, point: Array) -> Array:
        return np.asarray(self.coefficient * np.multiply.reduce(self.factors_at(point)))

    @cached_property
    def _factor_places(self) -> Array:
        return np.ascontiguousarray(self.monomial.T, np.intp)

    def factors_at(self, point: Array) -> Array:
        """A column for each term. NumPy is far quicker along a few long rows than along many short ones."""
        return np.asarray(np.concatenate([[1.0], point])[self._factor_places])

    def at(self, point: Array) -> Array:
        """All the matrices at a point, packed."""
        return np.bincount(self.place, self.term_values(point), self.starts[-1]).astype(float, copy=False)

    def slopes(self, point: Array) -> Array:
        """The derivative of each term by each of its factors, in the shape of `monomial`."""
        factors = self.factors_at(point)
        result, after = np.empty_like(factors), 1.0
        result[:1] = self.coefficient
        for k in range(1, len(factors)):
            np.multiply(result[k - 1], factors[k - 1], out=result[k])
        for k in reversed(range(1, len(factors))):
            after = after * factors[k]
            result[k - 1] *= after
        return result.T

    def gradient(self, point: Array, weights: Array) -> Array:
        """The gradient of the sum of <W_k, M_k(x)>, for symmetric matrices W_k given packed."""
        slopes = self.slopes(point) * (weights[self.place] * self.multiplicity)[:, None]
        return np.bincount(self.monomial.ravel(), slopes.ravel(), len(point) + 1)[1:].astype(float, copy=False)


def joint_pattern(*each: Terms) -> tuple[object, ...] | None:
    patterns = tuple(terms.pattern for terms in each)
    return None if None in patterns else patterns


_NO_TERMS = Terms(*np.zeros((4, 0), np.int64), np.zeros((0, 0), np.int32), np.zeros(0))  # type: ignore[call-arg]
