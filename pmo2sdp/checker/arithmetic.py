"""The checker's numbers: fractions, and the two open ends of the line. Each operation counts as work."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce, total_ordering
from typing import Any

from pmo2sdp import limits
from pmo2sdp.errors import TooLarge

Number = Any  # an int, a Fraction or an OpenEnd

_BITS_SQUARED_PER_STEP = 400_000  # a greatest common divisor takes quadratic time


@total_ordering
@dataclass(frozen=True)
class OpenEnd:
    """Above or below every fraction."""

    sign: int

    def __neg__(self) -> OpenEnd:
        return OpenEnd(-self.sign)

    def __lt__(self, other: Number) -> bool:
        return self.sign < (other.sign if isinstance(other, OpenEnd) else 0)


INFINITY = OpenEnd(1)


@dataclass
class Work:
    """A step is about one operation on two short fractions."""

    limit: int
    steps: int = 0


_work: ContextVar[Work | None] = ContextVar("work", default=None)


@contextmanager
def counting(limit: int) -> Iterator[Work]:
    work = Work(limit)
    token = _work.set(work)
    try:
        yield work
    finally:
        _work.reset(token)


def spend(steps: int) -> None:
    """Call this before the work, so that a refusal comes first."""
    if (work := _work.get()) is not None:
        work.steps += steps
        if work.steps > work.limit:
            raise TooLarge(f"the check takes more than the limit of {limits.amount(work.limit)} steps for its size")


def bits(value: Fraction | int) -> int:
    """Floats and open ends have no numerator, so none gets past this."""
    return value.numerator.bit_length() + value.denominator.bit_length()


def steps_for(first_bits: int, second_bits: int) -> int:
    return 1 + (first_bits + 64) * (second_bits + 64) // _BITS_SQUARED_PER_STEP


def plus(a: Number, b: Number) -> Number:
    if isinstance(a, OpenEnd) or isinstance(b, OpenEnd):
        if a == -b:
            raise ArithmeticError("the two open ends have no sum")
        return a if isinstance(a, OpenEnd) else b
    spend(steps_for(bits(a), bits(b)))
    return a + b


def times(a: Number, b: Number) -> Number:
    """Zero times an open end is zero, since every point of an interval is finite."""
    if isinstance(a, OpenEnd) or isinstance(b, OpenEnd):
        return 0 if a == 0 or b == 0 else OpenEnd(1 if (a > 0) == (b > 0) else -1)
    spend(steps_for(bits(a), bits(b)))
    return a * b


def inverse(value: Fraction | int) -> Fraction:
    spend(steps_for(bits(value), bits(value)))
    return Fraction(value.denominator, value.numerator)


def power(base: Number, count: int) -> Number:
    return reduce(times, [base] * count) if count else 1


def total(numbers: Iterable[Number]) -> Number:
    return reduce(plus, numbers, 0)


def greatest(numbers: Iterable[Number]) -> Number:
    """Comparing two fractions multiplies them out, so it counts too."""

    def greater(a: Number, b: Number) -> Number:
        if not isinstance(a, OpenEnd) and not isinstance(b, OpenEnd):
            spend(steps_for(bits(a), bits(b)))
        return b if a < b else a

    return reduce(greater, numbers)


def least(numbers: Iterable[Number]) -> Number:
    return -greatest(-number for number in numbers)
