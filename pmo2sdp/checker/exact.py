"""Exact polynomials, symmetric matrices and intervals, and their JSON."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from pmo2sdp import limits

Monomial = tuple[str, ...]  # sorted names, repeated
Poly = dict[Monomial, Fraction]  # without zeros
Matrix = tuple[int, dict[tuple[int, int], Poly]]  # the size, and the upper triangle without zeros
Interval = tuple[Any, Any]  # fractions; the only floats are the two infinities
Box = dict[str, Interval]

LINE: Interval = (-math.inf, math.inf)
ONE: Poly = {(): Fraction(1)}


class Invalid(Exception):
    """The certificate does not prove its claim."""


def require(condition: object, cause: str) -> None:
    if not condition:
        raise Invalid(cause)


def number(text: str) -> Fraction:
    limits.require_at_most(len(text), 4 * limits.NUMBER_DIGITS, "a number's length")
    if not re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", text):
        raise ValueError("a number is not of the form p/q")
    return Fraction(text)


def index(value: Any, end: int) -> int:
    if type(value) is not int:
        raise ValueError("an index is not a whole number")
    require(0 <= value < end, "an index is out of range")
    return value


def monomial(names: list[str]) -> Monomial:
    limits.require_at_most(len(names), 2 * limits.DEGREE, "the degree")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError("a monomial is not a list of names")
    return tuple(sorted(names))


def polynomial(terms: list[list[str]]) -> Poly:
    return add({monomial(term[1:]): number(term[0])} for term in terms)


def matrix(record: dict[str, Any]) -> Matrix:
    size = index(record["size"] - 1, 2**62) + 1
    limits.require_at_most(size, limits.MATRIX_ROWS, "the number of rows")
    entries = {(index(i, j + 1), index(j, size)): polynomial(terms) for i, j, terms in record["entries"]}
    require(len(entries) == len(record["entries"]), "a matrix has an entry twice")
    return size, {place: entry for place, entry in entries.items() if entry}


def scalar(entry: Poly, size: int = 1) -> Matrix:
    return size, {(i, i): entry for i in range(size) if entry}


def entry(of: Matrix, i: int, j: int) -> Poly:
    return of[1].get((min(i, j), max(i, j)), {})


def add(parts: Iterable[Poly]) -> Poly:
    total: Poly = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return {key: value for key, value in total.items() if value}


def scale(factor: Fraction | int, p: Poly) -> Poly:
    return {key: factor * value for key, value in p.items() if factor}


def multiply(p: Poly, q: Poly) -> Poly:
    limits.require_at_most(len(p) * len(q), limits.EXPANSION_WORK, "the number of terms in a product")
    return add({tuple(sorted(a + b)): c * d for b, d in q.items()} for a, c in p.items())


def substitute(p: Poly, values: dict[str, Poly]) -> Poly:
    parts, work = [], 0
    for key in p:
        counts = Counter(name for name in key if name in values).items()
        work += len(key) * math.prod(math.comb(len(values[name]) + count, count) for name, count in counts)
    limits.require_at_most(work, 10 * limits.EXPANSION_WORK, "the work of a substitution")
    for key, value in p.items():
        part = {tuple(name for name in key if name not in values): value}
        for name in key:
            part = multiply(part, values[name]) if name in values else part
        parts.append(part)
    return add(parts)


def mapped(of: Matrix, change: Any) -> Matrix:
    return of[0], {place: new for place, old in of[1].items() if (new := change(old))}


def direction(of: Matrix) -> tuple[int, frozenset[Any]]:
    """A key that exactly the positive multiples of a matrix share."""
    largest = max((abs(value) for p in of[1].values() for value in p.values()), default=1)
    return of[0], frozenset((place, key, value / largest) for place, p in of[1].items() for key, value in p.items())


def term_range(key: Monomial, value: Fraction, box: Box) -> Interval:
    low: Any = value
    high: Any = value
    for name, count in Counter(key).items():
        a, b = box.get(name, LINE)
        ends = [a**count, b**count, *([0] if count % 2 == 0 and a < 0 < b else [])]
        corners = [x * y if x and y else 0 for x in (low, high) for y in ends]
        low, high = min(corners), max(corners)
    return low, high


def maximum(p: Poly, box: Box) -> Any:
    """A ceiling on p over the box: term by term, but exact for a x^2 + b x."""
    total: Any = 0
    rest = dict(p)
    for name in [key[0] for key in p if len(key) == 1 and key * 2 in p]:
        a, b = rest.pop((name, name)), rest.pop((name,))
        low, high = box.get(name, LINE)
        places = [min(max(-b / (2 * a), low), high)] if a < 0 else [low, high]
        total += max(math.inf if abs(x) == math.inf else (a * x + b) * x for x in places)
    return total + sum(term_range(key, value, box)[1] for key, value in rest.items())
