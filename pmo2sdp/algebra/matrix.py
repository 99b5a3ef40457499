"""Sparse symmetric matrices of exact polynomials."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from pmo2sdp.algebra.polynomial import ZERO, Monomial, Polynomial, Rational, magnitude, total


@dataclass(frozen=True, eq=False)
class PolyMatrix:
    size: int
    entries: dict[tuple[int, int], Polynomial]  # the upper triangle, without zeros

    @staticmethod
    def of(size: int, entries: Mapping[tuple[int, int], Polynomial]) -> PolyMatrix:
        return PolyMatrix(size, {(min(key), max(key)): entry for key, entry in entries.items() if entry.terms})

    @staticmethod
    def scalar(entry: Polynomial, size: int = 1) -> PolyMatrix:
        """entry times the identity."""
        return PolyMatrix(size, {(i, i): entry for i in range(size)} if entry.terms else {})

    def __getitem__(self, place: tuple[int, int]) -> Polynomial:
        return self.entries.get((min(place), max(place)), ZERO)

    @cached_property
    def degree(self) -> int:
        return max((entry.degree for entry in self.entries.values()), default=0)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(entry.names for entry in self.entries.values()))

    @cached_property
    def largest_coefficient(self) -> Rational:
        return max((magnitude(c) for entry in self.entries.values() for c in entry.terms.values()), default=0)

    def by_unknown(self, unknowns: Iterable[str]) -> dict[str | None, PolyMatrix]:
        """The matrix that each unknown multiplies, and under None the rest. No term may have two unknowns."""
        if not (own := self.names.intersection(unknowns)):
            return {None: self}
        if own not in self._splits:
            parts: dict[str | None, dict[tuple[int, int], dict[Monomial, Rational]]] = {}
            for place, entry in self.entries.items():
                for monomial, c in entry.terms.items():
                    owner = None
                    for k, name in enumerate(monomial):
                        if name in own:
                            owner, monomial = name, monomial[:k] + monomial[k + 1 :]
                            break
                    parts.setdefault(owner, {}).setdefault(place, {})[monomial] = c
            self._splits[own] = {
                owner: PolyMatrix(self.size, {place: Polynomial.of_nonzero(terms) for place, terms in part.items()})
                for owner, part in parts.items()
            }
        return self._splits[own]

    @cached_property
    def _splits(self) -> dict[frozenset[str], dict[str | None, PolyMatrix]]:
        return {}

    def map(self, change: Callable[[Polynomial], Polynomial]) -> PolyMatrix:
        return PolyMatrix.of(self.size, {place: change(entry) for place, entry in self.entries.items()})

    def scaled(self, factor: Rational) -> PolyMatrix:
        return self if factor == 1 else self.map(lambda entry: entry.scaled(factor))

    def substitute(self, values: Mapping[str, Polynomial]) -> PolyMatrix:
        return self.map(lambda entry: entry.substitute(values)) if any(n in values for n in self.names) else self

    def plus(self, other: PolyMatrix) -> PolyMatrix:
        places = {**self.entries, **other.entries}
        return PolyMatrix.of(self.size, {place: self[place].plus(other[place]) for place in places})

    def quadratic_form(self, vector: Mapping[int, Polynomial]) -> Polynomial:
        """v' M v for a sparse vector v."""
        used = ((i, j, entry) for (i, j), entry in self.entries.items() if i in vector and j in vector)
        return total(entry.times(vector[i]).times(vector[j]).scaled(1 if i == j else 2) for i, j, entry in used)

    def direction(self) -> frozenset[object]:
        """A key that positive multiples of one matrix share."""
        scale, key = self.largest_coefficient or 1, []
        for place, entry in self.entries.items():
            for monomial, c in entry.terms.items():  # in whole numbers, since fractions are slow to divide and to hash
                above, below = c.numerator * scale.denominator, c.denominator * scale.numerator
                common = math.gcd(above, below)
                key.append((place, monomial, above // common, below // common))
        return frozenset(key)

    def __repr__(self) -> str:
        if self.size == 1:
            return repr(self[0, 0])
        return repr([[self[i, j] for j in range(self.size)] for i in range(self.size)])


def block_diagonal(matrices: Iterable[PolyMatrix]) -> PolyMatrix:
    if len(listed := list(matrices)) == 1:
        return listed[0]
    entries, size = {}, 0
    for matrix in listed:
        entries.update({(i + size, j + size): entry for (i, j), entry in matrix.entries.items()})
        size += matrix.size
    return PolyMatrix(size, entries)
