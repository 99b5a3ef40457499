"""Polynomials with exact rational coefficients in named variables."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import Any

from pmo2sdp import limits
from pmo2sdp.errors import Error, TooLarge, excerpt

Rational = int | Fraction
Monomial = tuple[str, ...]  # sorted names, each repeated as often as its power

_BITS = int(limits.NUMBER_DIGITS * 3.33) + 10
_MANY_FACTORS = 100  # of all terms: from here, a common denominator saves more than finding it costs
_MOST_COMMON_BITS = 4000  # of a common denominator; beyond this, fractions are the quicker


def decimal(text: str) -> Rational:
    """The exact value of a decimal such as 0.1 or 2e-9."""
    mantissa, _, exponent = text.lower().replace("_", "").partition("e")
    whole, _, fraction = mantissa.partition(".")
    if not (whole + fraction).lstrip("+-").isdecimal():
        raise Error(f"{excerpt(text)} is not a finite number")
    if len(text) > limits.NUMBER_DIGITS or abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise TooLarge(f"the number {excerpt(text, 20)} has more digits than the limit of {limits.NUMBER_DIGITS}")
    shift = int(exponent or 0) - len(fraction)
    digits = int(whole + fraction)
    return digits * 10**shift if shift >= 0 else simplest(Fraction(digits, 10**-shift))


def simplest(value: Rational) -> Rational:
    """An int where that is exact, since ints are far quicker than fractions."""
    return value.numerator if value.denominator == 1 else value


def rational(value: Any) -> Rational | None:
    """A number as an exact rational, a float as the decimal that it prints as; None for anything else."""
    if isinstance(value, bool):
        return None
    if isinstance(value, numbers.Rational):
        return simplest(Fraction(int(value.numerator), int(value.denominator)))
    if isinstance(value, numbers.Real | Decimal):
        return decimal(str(value))
    return None


def magnitude(value: Rational) -> Rational:
    """abs, which mypy cannot follow through a union."""
    return -value if value < 0 else value


def as_float(value: Rational) -> float:
    """The nearest float, except that a tiny number keeps its sign: a term that became 0 could hide any behaviour."""
    try:
        found = value.numerator / value.denominator
    except OverflowError:
        raise TooLarge("a coefficient grows past the range of floats; state the problem in other units") from None
    return found if abs(found) >= limits.TINY or not value else limits.TINY if value > 0 else -limits.TINY


def logarithm(value: Rational, base: int) -> float:
    """Of the magnitude, which may lie outside the range of floats."""
    return math.log(abs(value.numerator), base) - math.log(value.denominator, base)


def bit_size(value: Rational) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def common_denominator(values: Iterable[Rational]) -> int | None:
    """None if it is too long to be of use."""
    common = 1
    for denominator in {value.denominator for value in values}:
        if (common := math.lcm(common, denominator)).bit_length() > _MOST_COMMON_BITS:
            return None
    return common


def numerator_over(value: Rational, denominator: int) -> int:
    return value.numerator * (denominator // value.denominator)


def checked_size(value: Rational) -> Rational:
    _require_bits(bit_size(value))
    return value


def _require_bits(bits: int) -> None:
    if bits > _BITS:
        raise TooLarge(f"a number would have more digits than the limit of {limits.NUMBER_DIGITS}")


class Polynomial:
    """Immutable. Test for equality through `terms`. Users compute with an `Expression`, which wraps one."""

    __slots__ = ("terms",)

    def __init__(self, terms: Mapping[Monomial, Rational] | None = None) -> None:
        self.terms: dict[Monomial, Rational] = {m: c for m, c in terms.items() if c} if terms else {}

    @staticmethod
    def of_nonzero(terms: dict[Monomial, Rational]) -> Polynomial:
        """It keeps that very dict, in which no coefficient may be 0. To test a fraction for that is slow."""
        found = Polynomial()
        found.terms = terms
        return found

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def names(self) -> set[str]:
        return set().union(*self.terms)

    @property
    def constant(self) -> Rational:
        return self.terms.get((), 0)

    @property
    def _is_long(self) -> bool:
        return sum(map(len, self.terms)) >= _MANY_FACTORS

    def scaled(self, factor: Rational) -> Polynomial:
        return self if factor == 1 else Polynomial({m: c * factor for m, c in self.terms.items()})

    def plus(self, other: Polynomial) -> Polynomial:
        return total((self, other))

    def minus(self, other: Polynomial) -> Polynomial:
        terms = dict(self.terms)
        for monomial, value in other.terms.items():
            terms[monomial] = left = terms[monomial] - value if monomial in terms else -value
            if not left:
                del terms[monomial]
        return Polynomial.of_nonzero(terms)

    def times(self, other: Polynomial) -> Polynomial:
        terms: dict[Monomial, Rational] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                monomial = tuple(sorted(left + right))
                value = a if b == 1 else b if a == 1 else a * b
                terms[monomial] = terms[monomial] + value if monomial in terms else value
        return Polynomial(terms)

    def substitute(self, values: Mapping[str, Polynomial]) -> Polynomial:
        """Replace the named variables, all at once."""
        if not (used := {name: values[name] for name in self.names if name in values}):
            return self
        if not any(value.terms for value in used.values()):
            return Polynomial.of_nonzero({m: c for m, c in self.terms.items() if used.keys().isdisjoint(m)})
        numbers = {name: value.constant for name, value in used.items() if not value.degree}
        if self._is_long and any(numbers.values()) and len(numbers) == len(used) and (found := self._with(numbers)):
            return found
        images: dict[Monomial, Polynomial] = {(): ONE}
        terms: dict[Monomial, Rational] = {}
        for monomial, coefficient in self.terms.items():
            replaced = tuple([name for name in monomial if name in values])
            kept = tuple([name for name in monomial if name not in values]) if replaced else monomial
            for new, factor in _image(replaced, values, images).terms.items():
                key = tuple(sorted(kept + new)) if new else kept
                value = coefficient if factor == 1 else coefficient * factor
                terms[key] = terms[key] + value if key in terms else value
        return Polynomial(terms)

    def at(self, point: Mapping[str, Any]) -> Any:
        """The value at a point, exact if the point is."""
        numbers = {name: point[name] for name in self.names} if self._is_long else {}
        if numbers and all(isinstance(x, Rational) for x in numbers.values()) and (found := self._with(numbers)):
            return found.constant
        return sum(c * math.prod(point[name] for name in m) for m, c in self.terms.items())

    def _with(self, numbers: Mapping[str, Rational]) -> Polynomial | None:
        """Puts numbers in by integer arithmetic, unless their common denominator is too long."""
        if not ((unit := common_denominator(self.terms.values())) and (step := common_denominator(numbers.values()))):
            return None
        whole = {name: numerator_over(x, step) for name, x in numbers.items()}
        sums: dict[tuple[Monomial, int], int] = {}  # by what is left of a monomial, and how many factors were put in
        for monomial, c in self.terms.items():
            kept, value = [], numerator_over(c, unit)
            for name in monomial:
                if name in whole:
                    value *= whole[name]
                else:
                    kept.append(name)
            key = tuple(kept), len(monomial) - len(kept)
            sums[key] = sums.get(key, 0) + value
        below, terms = [unit * step**count for count in range(self.degree + 1)], dict[Monomial, Rational]()
        for (left, count), value in sums.items():
            part = Fraction(value, below[count]) if value % below[count] else value // below[count]
            terms[left] = terms[left] + part if left in terms else part
        return Polynomial(terms)

    def derivative(self, name: str) -> Polynomial:
        terms = {}
        for monomial, c in self.terms.items():
            if name in monomial:
                first = monomial.index(name)
                terms[monomial[:first] + monomial[first + 1 :]] = c * monomial.count(name)
        return Polynomial(terms)

    def renamed(self, names: Mapping[str, str]) -> Polynomial:
        return Polynomial({tuple(sorted(map(names.__getitem__, monomial))): c for monomial, c in self.terms.items()})

    def __neg__(self) -> Polynomial:
        return Polynomial.of_nonzero({m: -c for m, c in self.terms.items()})

    def __repr__(self) -> str:
        text = " ".join(_term_text(m, c) for m, c in sorted(self.terms.items(), key=lambda t: (-len(t[0]), t[0])))
        return "0" if not text else text[2:] if text[0] == "+" else "-" + text[2:]


def _image(monomial: Monomial, values: Mapping[str, Polynomial], known: dict[Monomial, Polynomial]) -> Polynomial:
    if monomial not in known:
        known[monomial] = _image(monomial[:-1], values, known).times(values[monomial[-1]])
    return known[monomial]


@dataclass(frozen=True, eq=False)
class Relation:
    """polynomial >= 0, or polynomial == 0."""

    polynomial: Polynomial
    is_equality: bool


ZERO = Polynomial()
ONE = Polynomial({(): 1})


def constant(value: Rational) -> Polynomial:
    return Polynomial({(): value})


def variable(name: str) -> Polynomial:
    return Polynomial({(name,): 1})


def squared_norm(names: Iterable[str]) -> Polynomial:
    return Polynomial({(name, name): 1 for name in names})


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """A sum in time linear in the number of terms."""
    terms: dict[Monomial, Rational] = {}
    for part in parts:
        for monomial, value in part.terms.items():
            terms[monomial] = terms[monomial] + value if monomial in terms else value
    return Polynomial(terms)


def reciprocal(divisor: Polynomial) -> Rational:
    if divisor.degree:
        raise Error(f"division by {excerpt(divisor)} gives no polynomial; only numbers can divide")
    if not divisor.terms:
        raise Error("division by zero")
    return simplest(1 / Fraction(divisor.constant))


def whole_exponent(base: Polynomial, exponent: Rational | None) -> tuple[Polynomial, int]:
    """The same power with an exponent that is a natural number within the limits."""
    if exponent is None or exponent.denominator != 1 or (exponent < 0 and base.degree):
        more = ", and not negative on a variable" if int(exponent or 0) < 0 else ""
        raise Error(f"an exponent must be a whole number{more}")
    limits.require_at_most(abs(int(exponent)), limits.DEGREE if base.degree else limits.NUMBER_DIGITS, "the exponent")
    return (base, int(exponent)) if exponent >= 0 else (constant(reciprocal(base)), -int(exponent))


def power(base: Polynomial, exponent: Rational | None) -> Polynomial:
    return product([whole_exponent(base, exponent)])


def expansion_work(factors: list[tuple[Polynomial, int]]) -> int:
    """A ceiling on the products of terms that multiplying out takes; refuses what is past a limit."""
    limits.require_at_most(sum(base.degree * count for base, count in factors), limits.DEGREE, "the degree")
    _require_bits(sum(count * max(map(bit_size, base.terms.values()), default=0) for base, count in factors))
    names: set[str] = set()
    work, terms, degree = 0, 1, 0
    for base, count in factors:
        names |= base.names
        length, before = len(base.terms), terms
        if not length:
            continue
        for step in range(1, count + 1):
            work += terms * length
            degree += base.degree
            terms = min(before * math.comb(length + step - 1, step), math.comb(len(names) + degree, degree))
    limits.require_at_most(work, limits.EXPANSION_WORK, "the number of terms in the expansion")
    return work


def product(factors: list[tuple[Polynomial, int]]) -> Polynomial:
    """The product of powers, multiplied out."""
    expansion_work(factors)
    result = ONE
    for base, count in factors:
        for _ in range(count):
            result = base if result is ONE else result.times(base)
    return result


def powers(monomial: Monomial) -> list[tuple[str, int]]:
    return [(name, len(list(run))) for name, run in groupby(monomial)]


def monomial_text(monomial: Monomial) -> str:
    return "*".join(name if count == 1 else f"{name}^{count}" for name, count in powers(monomial)) or "1"


def _term_text(monomial: Monomial, coefficient: Rational) -> str:
    size = magnitude(coefficient)
    number = str(size)
    if size.denominator > 1 and size < limits.MAGNITUDE and Fraction(repr(float(size))) == size:
        number = repr(float(size))
    body = number if not monomial else monomial_text(monomial) if size == 1 else f"{number}*{monomial_text(monomial)}"
    return f"{'-' if coefficient < 0 else '+'} {body}"


def natural_order(name: str) -> list[Any]:
    """A sort key that puts x2 before x10."""
    return [(len(part), part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]
