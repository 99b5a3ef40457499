"""How far the remainder of an identity can fall below 0: term by term, in the Chebyshev basis, or over a group."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

from pmo2sdp.checker import exact
from pmo2sdp.checker.arithmetic import Number, greatest, least, plus, spend, times, total
from pmo2sdp.checker.exact import LINE, Box, Matrix, Monomial, Poly, Record, index, require, scalar, scale

Remainder = dict[tuple[int, int], Poly]  # the coefficient of v[i] * v[j], for i <= j

_HALF = Fraction(1, 2)


def row_charges(remainder: Remainder, box: Box, is_chebyshev: bool = False) -> dict[int, Number]:
    """Numbers s with remainder >= -(sum of s[i] v[i]^2) on the box, from |v[i] v[j]| <= (v[i]^2 + v[j]^2) / 2."""
    rows: dict[int, Number] = {}
    for (i, j), terms in remainder.items():
        for key, value in (in_chebyshev(terms, box) if is_chebyshev else terms).items():
            low, high = (-abs(value), abs(value)) if is_chebyshev and key else exact.term_range(key, value, box)
            charge = -low if i == j else times(greatest([-low, high]), _HALF)
            for row in {i, j}:
                rows[row] = plus(rows.get(row, 0), charge)
    return rows


def shortfall(remainder: Remainder, box: Box, is_chebyshev: bool = False) -> Number:
    """A number s with remainder >= -s |v|^2 on the box."""
    return greatest([0, *row_charges(remainder, box, is_chebyshev).values()])


def in_chebyshev(p: Poly, box: Box) -> Poly:
    """A name that stands k times in a key now means T_k of it, which lies between -1 and 1 where the name does."""
    for name in {name for key in p for name in key}:
        low, high = box.get(name, LINE)
        require(low >= -1 and high <= 1, "the Chebyshev basis needs variables between -1 and 1")
        changed: Poly = {}
        for key, value in p.items():
            degree, rest = key.count(name), tuple(other for other in key if other != name)
            for k in range(degree // 2 + 1):
                share = Fraction(math.comb(degree, k) * (1 if 2 * k == degree else 2), 2**degree)
                exact.add_term(changed, tuple(sorted(rest + (name,) * (degree - 2 * k))), times(value, share))
        p = changed
    return p


class Symmetry:
    """A signed permutation of the variables and of the rows."""

    def __init__(self, record: Record, names: set[str], rows: int) -> None:
        self.variables = {name: (_sign(sign), image) for name, (sign, image) in record["variables"].items()}
        images = {image for _, image in self.variables.values()}
        require(images == self.variables.keys() and images <= names, "a symmetry does not permute variables")
        self.rows, self._inner = _signed_rows(record["rows"], rows), record["constraints"]
        self.of_monomial = cache(self._of_monomial)

    def _of_monomial(self, key: Monomial) -> tuple[int, Monomial]:
        spend(len(key))
        moved = [self.variables.get(name, (1, name)) for name in key]
        return math.prod(sign for sign, _ in moved), tuple(sorted(name for _, name in moved))

    def _of_entries(self, entries: Remainder, rows: list[tuple[int, int]]) -> Remainder:
        found: Remainder = {}
        for (i, j), p in entries.items():
            (a, first), (b, second) = rows[i], rows[j]
            spend(1 + len(p))
            moved = ((self.of_monomial(key), value) for key, value in p.items())
            found[min(first, second), max(first, second)] = {key: a * b * sign * value for (sign, key), value in moved}
        return found

    def require_invariant(self, left_side: Remainder, constraints: list[Matrix], equalities: list[Poly]) -> None:
        """Then the image of a point that breaks the claim meets the constraints, and breaks it by as much."""
        require(self._of_entries(left_side, self.rows) == left_side, "a symmetry changes the target")
        known = set(map(exact.direction, constraints))
        for (size, entries), listed in zip(constraints, self._inner, strict=True):
            moved = size, self._of_entries(entries, _signed_rows(listed, size))
            require(exact.direction(moved) in known, "a symmetry changes a constraint")
        zeros = {exact.direction(scalar(scale(side, p))) for p in equalities for side in (1, -1)}
        for _, entries in map(scalar, equalities):
            changed = exact.direction((1, self._of_entries(entries, [(1, 0)])))
            require(changed in zeros, "a symmetry changes an equality")


def _sign(value: int) -> int:
    return {1: 1, -1: -1}[value]


def _signed_rows(listed: list[list[int]], size: int) -> list[tuple[int, int]]:
    rows = [(_sign(sign), index(row, size)) for sign, row in listed]
    require(len(rows) == len({row for _, row in rows}) == size, "a symmetry does not permute rows")
    return rows


def mean_shortfall(remainder: Remainder, box: Box, symmetries: list[Symmetry]) -> Number:
    """Of the remainder's mean over the group. There the terms of an orbit are equal, and so are the v[i]^2."""
    charges, seen, worst = row_charges(_gathered(remainder, symmetries), _hull(box, symmetries)), set[int](), []
    for first in charges:
        orbit = [] if first in seen else [first]
        seen.update(orbit)
        for row in orbit:
            spend(len(symmetries))
            orbit += (new := {one.rows[row][1] for one in symmetries} - seen)
            seen |= new
        worst.append(total(charges.get(row, 0) for row in orbit))
    return greatest([0, *worst])


def _gathered(remainder: Remainder, symmetries: list[Symmetry]) -> Remainder:
    """With each orbit's coefficients added up on one of its terms."""
    waiting = {(i, j, key): value for (i, j), terms in remainder.items() for key, value in terms.items()}
    found: Remainder = {}
    while waiting:
        first, value = waiting.popitem()
        signs, orbit, is_odd = {first: 1}, [first], False
        for i, j, key in orbit:
            spend(len(symmetries))
            for one in symmetries:
                (a, left), (b, right), (sign, moved) = one.rows[i], one.rows[j], one.of_monomial(key)
                image = (left, right, moved) if left <= right else (right, left, moved)
                sign = sign * a * b * signs[i, j, key]
                if image not in signs:
                    signs[image] = sign
                    orbit.append(image)
                    if other := waiting.pop(image, None):
                        value = plus(value, other if sign > 0 else -other)
                is_odd = is_odd or signs[image] != sign  # then the mean of the term is 0
        if value and not is_odd:
            found.setdefault(first[:2], {})[first[2]] = value
    return found


def _hull(box: Box, symmetries: list[Symmetry]) -> Box:
    """The least box that holds all images of that one."""
    before, box = None, dict(box)
    while box != before:
        before = dict(box)
        for name, (sign, image) in (item for one in symmetries for item in one.variables.items()):
            ends = [*box.get(name, LINE), *(times(sign, end) for end in box.get(image, LINE))]
            box[name] = least(ends), greatest(ends)
    return box
