"""The signed permutations that leave a list of terms as it is.

The search individualises and refines (McKay and Piperno 2014).
A term is a coefficient times powers of objects, such as variables and rows. Colours are hashes, so the search can
miss a symmetry. But each generator is checked exactly, and no element of the group is ever listed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmo2sdp.algebra.parity import CONSTANT, ParitySystem
from pmo2sdp.arrays import Array, components, joined

_PRIME = 2**31 - 1  # products of two hashes fit 64 bits
_FACTOR_WORK = 5e-8  # for each factor of a term that the search looks at, in the units of `budget.py`
_OVERHEAD = 3000  # factors that one pass over the terms counts for, however few they are
_FEW_GENERATORS = 3
_MOST_THINNED = 1000  # objects, whose pairs are listed
_MIXING_STEPS = 60  # products that make a random element


@dataclass(frozen=True, eq=False)
class SignedPermutation:
    """It puts sign[k] times the object image[k] in the place of object k."""

    image: Array
    sign: Array

    def then(self, other: SignedPermutation) -> SignedPermutation:
        return SignedPermutation(other.image[self.image], self.sign * other.sign[self.image])


@dataclass(frozen=True, eq=False)
class TermTable:
    """Object 0 pads the rows. Objects of one kind may be exchanged, and the variables come first."""

    objects: Array
    powers: Array  # of each factor
    size: Array  # of each coefficient: equal numbers stand for equal magnitudes
    is_negative: Array
    kinds: Array
    variables: int
    counted: int  # objects from 1 to this one are the variables, and then the rows whose permutations count


@dataclass(frozen=True, eq=False)
class Group:
    generators: list[SignedPermutation]  # with the pure changes of sign, which are not listed
    order: int  # as it acts on the variables with their signs, and on the rows without
    sign_order: int  # of those pure changes


@dataclass(frozen=True, eq=False)
class _Colours:
    even: Array  # a hash of each object's place among the terms
    odd: Array  # one that changes its sign with the object; 0 while both signs look alike


def _mixed(values: Array, salt: Array | int) -> Array:
    shifted = (values * 48271 + salt * 69621 + 12345) % _PRIME
    return np.asarray((shifted * shifted % _PRIME * shifted + values) % _PRIME)


def symmetries(table: TermTable, most_work: float) -> Group:
    """If the work runs out, it is the subgroup that was found by then."""
    return _Search(table, most_work).group()


class _Search:
    def __init__(self, table: TermTable, most_work: float) -> None:
        self.table, self._count, self._factors_left = table, len(table.kinds), most_work / _FACTOR_WORK
        self._is_odd = table.powers % 2 == 1
        self._odd_objects = table.objects * self._is_odd
        self._order, self._sorted = self._sorted_terms(np.arange(self._count))

    def group(self) -> Group:
        """Along one path to colours that tell all objects apart, and back up it through each stabiliser."""
        path, base = [self._refined(_Colours(_mixed(self.table.kinds, 1), np.zeros(self._count, np.int64)))], []
        while (chosen := self._next_to_mark(path[-1])) and self._factors_left > 0:
            base.append(chosen)
            path.append(self._with_one_marked(path[-1], chosen, 1))
        fixed = [self._signs(np.arange(self._count), [(k, 1) for k in base[:level]]) for level in (0, len(base))]
        flips = [_rank(system, self.table.variables, self.table.counted) for system in fixed if system]
        generators, order = list[SignedPermutation](), flips[1][1]
        for level in reversed(range(len(base))):
            length = self._orbit_length(path, base, level, generators)
            order *= length if base[level] <= self.table.counted else 1
        on_variables, with_rows = flips[0]
        moving = [one for one in generators if (one.image != np.arange(self._count)).any()]
        return Group(moving, order * on_variables // with_rows, on_variables)

    def _orbit_length(self, path: list[_Colours], base: list[int], level: int, found: list[SignedPermutation]) -> int:
        """Of one base object with its sign, under what fixes those before it. Adds the generators that it takes."""
        colours, own = path[level], base[level]
        labels, missed = self._orbits(found), list[int]()
        for other in np.flatnonzero(colours.even == colours.even[own]).tolist():
            for sign in self._possible_signs(colours, colours, own, other):
                signed = other + self._count * (sign < 0)
                if labels[signed] in labels[[own, *missed]] or self._factors_left <= 0:
                    continue
                pins = [*((k, 1) for k in base[:level]), (own, sign)]
                if generator := self._descend(path, base, self._with_one_marked(colours, other, sign), pins):
                    found.append(generator)
                    labels = self._orbits(found)
                else:
                    missed.append(signed)
        return int((labels == labels[own]).sum())

    def _descend(
        self, path: list[_Colours], base: list[int], right: _Colours, pins: list[tuple[int, int]]
    ) -> SignedPermutation | None:
        """A symmetry that takes the colours on the path at this depth to those on the right."""
        left = path[len(pins)]
        if not np.array_equal(np.sort(left.even), np.sort(right.even)):
            return None
        image, differs = np.arange(self._count), np.flatnonzero(left.even != right.even)
        image[differs[np.argsort(left.even[differs])]] = differs[np.argsort(right.even[differs])]
        if system := self._signs(image, pins):  # a first guess moves as few objects as it can
            bits = system.solution(np.eye(1, self._count, CONSTANT)[0])
            return SignedPermutation(image, np.append(1, 1 - 2 * bits[1:].astype(np.int64)))
        if len(pins) == len(base):
            return None
        own = base[len(pins)]
        for other in np.flatnonzero(right.even == left.even[own]).tolist():
            if self._factors_left <= 0:
                return None
            for sign in self._possible_signs(left, right, own, other):
                if found := self._descend(path, base, self._with_one_marked(right, other, sign), [*pins, (own, sign)]):
                    return found
        return None

    @staticmethod
    def _possible_signs(left: _Colours, right: _Colours, own: int, other: int) -> list[int]:
        return [sign for sign in (1, -1) if (left.odd[own] - sign * right.odd[other]) % _PRIME == 0]

    def _orbits(self, generators: list[SignedPermutation]) -> Array:
        """Of the objects, and then of their negatives."""
        ends = [one.image + self._count * (one.sign * side < 0) for one in generators for side in (1, -1)]
        return components(2 * self._count, np.tile(np.arange(2 * self._count), len(generators)), joined(ends))

    def _next_to_mark(self, colours: _Colours) -> int:
        """The first object that shares its colour, or 0.

        Constraints such as 1 + x y and 1 - x y look alike while the signs of x and y are open. A search through all
        ways to exchange such pairs would never end, so those signs are fixed first.
        """
        _, cell, sizes = np.unique(colours.even, return_inverse=True, return_counts=True)
        shared, last = int((sizes[cell] > 1).argmax()), self.table.counted
        has_open_sign = (colours.odd == 0) & (np.bincount(self._odd_objects.ravel(), minlength=self._count) > 0)
        unsigned = 1 + np.flatnonzero(has_open_sign[1 : last + 1])
        return int(unsigned[0]) if shared > last and len(unsigned) else shared

    def _with_one_marked(self, colours: _Colours, marked: int, sign: int) -> _Colours:
        even, odd = colours.even.copy(), colours.odd.copy()
        even[marked] = _mixed(even[marked], 2)
        odd[marked] = sign * even[marked] % _PRIME
        return self._refined(_Colours(even, odd))

    def _refined(self, colours: _Colours) -> _Colours:
        """Each object learns the colours of the terms that it stands in, until that tells no more apart."""
        table, known = self.table, (0, 0)
        signs = np.where(table.is_negative, _PRIME - 1, 1)

        def gathered(messages: Array) -> Array:
            return np.bincount(table.objects.ravel(), messages.ravel(), self._count).astype(np.int64) % _PRIME

        while (now := (len(np.unique(colours.even)), int(np.count_nonzero(colours.odd)))) != known:
            known = now
            self._factors_left -= _OVERHEAD + table.objects.size
            factors = np.where(self._is_odd, colours.odd[table.objects], 1)
            others, whole = np.empty_like(factors), signs
            for k in range(factors.shape[1]):  # the product of the other odd factors, from the left and then the right
                others[:, k], whole = whole, whole * factors[:, k] % _PRIME
            after = np.ones(len(factors), np.int64)
            for k in reversed(range(factors.shape[1])):
                others[:, k], after = others[:, k] * after % _PRIME, after * factors[:, k] % _PRIME
            terms = _mixed(_mixed(colours.even[table.objects], table.powers).sum(axis=1) % _PRIME, table.size)
            messages = _mixed(_mixed(terms, whole)[:, None], table.powers)
            odd = (colours.odd * colours.even + gathered(messages * others % _PRIME * self._is_odd)) % _PRIME
            colours = _Colours(_mixed(_mixed(colours.even, gathered(messages)), odd * odd % _PRIME), odd)
        return colours

    def _sorted_terms(self, image: Array) -> tuple[Array, Array]:
        table = self.table
        factors = np.sort(image[table.objects] * (table.powers.max(initial=0) + 1) + table.powers, axis=1)
        rows = np.column_stack([factors, table.size])
        order = np.lexsort(rows.T)
        return order, rows[order]

    def _signs(self, image: Array, pins: Sequence[tuple[int, int]]) -> ParitySystem | None:
        """The exact test: the equations on the signs with which that permutation is a symmetry, if they can hold."""
        self._factors_left -= _OVERHEAD + 4 * self.table.objects.size
        order, rows = self._sorted_terms(image)
        if not np.array_equal(rows, self._sorted):
            return None
        equations, flips = self._odd_objects[order], self.table.is_negative[order] ^ self.table.is_negative[self._order]
        choice = np.random.default_rng(0).integers(0, 2**64, self._count, np.uint64)
        choice[CONSTANT], system = 2**64 - 1, ParitySystem()
        waiting = [[k, *([CONSTANT] if sign < 0 else [])] for k, sign in pins]
        while True:
            for unknowns in waiting:
                if not system.impose(unknowns):
                    return None
            bits = np.append(np.uint64(0), system.solution(choice)[1:])
            broken = np.flatnonzero(np.bitwise_xor.reduce(bits[equations], axis=1) != choice[CONSTANT] * flips)
            if not len(broken):
                return system
            batch = np.random.default_rng(0).permutation(broken)[: self._count].tolist()
            waiting = [[*filter(None, equations[k].tolist()), *([CONSTANT] if flips[k] else [])] for k in batch]


def _rank(system: ParitySystem, *ends: int) -> list[int]:
    """For each end in turn, how many choices of signs the equations leave the objects up to it. It uses them up."""
    free, found = len(system), []
    for first, end in zip((0, *ends), ends, strict=False):
        for unknown in range(first + 1, end + 1):
            system.impose([unknown])
        found.append(2 ** (len(system) - free))
    return found


def thinned(generators: list[SignedPermutation], count: int) -> list[SignedPermutation]:
    """A few random elements that have the same orbits on the pairs of the first objects, and one more."""
    if len(generators) <= _FEW_GENERATORS or count > _MOST_THINNED:
        return generators

    def orbits(elements: list[SignedPermutation]) -> int:
        ends = ((one.image[:count, None] * count + one.image[:count]).ravel() for one in elements)
        return int(components(count**2, np.tile(np.arange(count**2), len(elements)), joined(ends)).max())

    draw, wanted = np.random.default_rng(0), orbits(generators)
    pool, found = list(generators), list[SignedPermutation]()
    while len(found) < len(generators):
        for _ in range(_MIXING_STEPS + 4 * len(pool)):
            first, second = draw.choice(len(pool), 2, replace=False)
            pool[first] = pool[first].then(pool[second])
        if (found := [*found, pool[first]])[:-1] and orbits(found[:-1]) == wanted:
            return found
    return generators


def unsigned_order(generators: list[SignedPermutation], count: int) -> int:
    """Of the group that they make on the first objects."""
    from sympy.combinatorics import Permutation, PermutationGroup

    return int(PermutationGroup([Permutation(one.image[:count].tolist()) for one in generators]).order())
