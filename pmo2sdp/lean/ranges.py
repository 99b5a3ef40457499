"""The checker's interval arithmetic on the box, with a reason for each end."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, reduce

from pmo2sdp.checker import exact
from pmo2sdp.checker.arithmetic import Number, OpenEnd, greatest, least, times
from pmo2sdp.checker.exact import LINE, ONE, Monomial, Poly, add, multiply, scale
from pmo2sdp.checker.remainder import in_chebyshev
from pmo2sdp.lean.inequalities import (
    ZERO,
    Equality,
    Inequality,
    Term,
    constant,
    is_even,
    minus,
    not_covered,
    number,
    square,
    total,
    variable,
)
from pmo2sdp.lean.knowledge import Knowledge

_HALF = Fraction(1, 2)


@dataclass(frozen=True)
class Interval:
    value: Poly
    low: Number
    high: Number
    above: Inequality  # value - low, if that end is finite
    below: Inequality  # high - value, likewise

    def scaled(self, c: Fraction) -> Interval:
        ends, reasons = (times(c, self.low), times(c, self.high)), (self.above * abs(c), self.below * abs(c))
        order = 1 if c > 0 else -1
        return Interval(scale(c, self.value), *ends[::order], *reasons[::order])

    def __mul__(self, other: Interval) -> Interval:
        corners = [times(a, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        low, high = least(corners), greatest(corners)
        above, below = self._excess(other, low), self.scaled(Fraction(-1))._excess(other, -high)
        return Interval(multiply(self.value, other.value), low, high, above, below)

    def _excess(self, other: Interval, low: Number) -> Inequality:
        """The product less `low`, as a weighted mean of its values at the corners."""
        if isinstance(low, OpenEnd):
            return ZERO
        for point, rest in ((self, other), (other, self)):
            if point.low == point.high:
                fixed = rest.scaled(point.low).above if point.low else ZERO
                return fixed + Equality(point.above, point.below).times(rest.value)
        pairs = ((a, b) for a in self._coordinates() for b in other._coordinates())
        return total(p * q * (e * f - low * g * h) for (p, g, e), (q, h, f) in pairs)

    def _coordinates(self) -> list[tuple[Inequality, int, Fraction]]:
        """Weights for (1, end) or for the direction (0, +-1), whose weighted sum is (1, value)."""
        if isinstance(self.high, OpenEnd):
            return [(number(1), 1, self.low), (self.above, 0, Fraction(1))]
        if isinstance(self.low, OpenEnd):
            return [(number(1), 1, self.high), (self.below, 0, Fraction(-1))]
        share = 1 / Fraction(self.high - self.low)
        return [(self.below * share, 1, self.low), (self.above * share, 1, self.high)]


class Ranges:
    """For one box. It adds facts to the script, so that each range is shown once."""

    def __init__(self, known: Knowledge) -> None:
        self._known = known
        self.power, self._chebyshev = cache(self._power), cache(self._of_chebyshev)

    def term(self, key: Monomial, c: Fraction) -> tuple[Number, Inequality]:
        """Its least value, and the term less that."""
        if not key:
            return c, ZERO
        if c > 0 and is_even(key) and not exact.term_range(key, c, self._known.box)[0]:
            return 0, square({key[::2]: Fraction(1)}) * c
        found = reduce(Interval.__mul__, (self.power(*pair) for pair in Counter(key).items())).scaled(c)
        return found.low, found.above

    def terms(self, p: Poly) -> tuple[Number, Inequality]:
        """The same for each term, added up. Lean itself works out those with a finite range."""
        table: dict[tuple[str, int], int] = {}
        listed, lows, reasons, boxed = [], [], [], Poly()
        for key, c in p.items():
            powers = Counter(key).items()
            if key and not any(isinstance(end, OpenEnd) for name in key for end in self._known.box.get(name, LINE)):
                listed.append(Term(key, c, [table.setdefault(pair, len(table)) for pair in powers]))
                ends = [c]
                for one in (self.power(*pair) for pair in powers):
                    ends = [x * end for x in (min(ends), max(ends)) for end in (one.low, one.high)]
                lows.append(min(ends))
                boxed[key], boxed[()] = c, boxed.get((), 0) - min(ends)
            else:
                low, reason = self.term(key, c)
                lows.append(_finite(low))
                reasons.append(reason)
        if listed:
            ranges = [self.power(*pair) for pair in table]
            entries = [(*r.value, r.low, r.high, *r.above.arguments, *r.below.arguments) for r in ranges]
            reasons.append(Inequality(add([boxed]), "terms", (entries, listed)))
        return sum(lows), total(reasons)

    def with_quadratics(self, p: Poly) -> tuple[Number, Inequality]:
        """Like `terms`, but exact for each a x^2 + b x."""
        rest, low, reasons = dict(p), Fraction(0), []
        for name in [key[0] for key in p if len(key) == 1 and key * 2 in p]:
            a, b, x = rest.pop((name, name)), rest.pop((name,)), self.power(name, 1)
            if a > 0:
                place = least([greatest([-b / (2 * a), x.low]), x.high])
                reason = square(minus(x.value, constant(place))) * a
            else:
                reason = x.above * x.below * -a
            line = minus({(name, name): a, (name,): b}, reason.value)  # a tangent, or the chord
            line_low, line_reason = self.terms(line)
            low += line_low
            reasons += [reason, line_reason]
        rest_low, reason = self.terms(rest)
        return low + rest_low, total([*reasons, reason])

    def in_chebyshev(self, p: Poly) -> tuple[Number, Inequality]:
        """Like `terms`, for the terms in the Chebyshev basis."""
        terms = in_chebyshev(p, self._known.box)
        each_key = ((Counter(key).items(), c) for key, c in terms.items() if key and c)
        each = [reduce(Interval.__mul__, (self._chebyshev(*pair) for pair in own)).scaled(c) for own, c in each_key]
        return terms.get((), 0) + sum(one.low for one in each), total(one.above for one in each)

    def _of_chebyshev(self, name: str, degree: int) -> Interval:
        """T^2 + (1 - x^2) U^2 = 1, where T' = degree * U."""
        x, before, last = variable(name), ONE, variable(name)
        for _ in range(degree - 1):
            before, last = last, minus(multiply(scale(2, x), last), before)
        slope = {key[1:]: c * len(key) / degree for key, c in last.items() if key}
        inside = self.power(name, 2).below + number(1 - self.power(name, 2).high)
        rest = inside * square(slope)
        above, below = ((square(add([ONE, scale(side, last)])) + rest) * _HALF for side in (1, -1))
        return Interval(last, Fraction(-1), Fraction(1), above, below)

    def _power(self, name: str, exponent: int) -> Interval:
        found = self._variable(name) if exponent == 1 else self._higher_power(name, exponent)
        sides = (found.low, found.above), (found.high, found.below)
        above, below = (ZERO if isinstance(end, OpenEnd) else self._known.script.derive(why) for end, why in sides)
        return replace(found, above=above, below=below)

    def _variable(self, name: str) -> Interval:
        x, (low, high), known = variable(name), self._known.box.get(name, LINE), self._known
        above = ZERO if isinstance(low, OpenEnd) else known.sign(minus(x, constant(low)))
        below = ZERO if isinstance(high, OpenEnd) else known.sign(minus(constant(high), x))
        if high < low:  # an empty box lies within any point
            return Interval(x, low, low, above, below + number(low - high))
        return Interval(x, low, high, above, below)

    def _higher_power(self, name: str, exponent: int) -> Interval:
        x, half = self.power(name, 1), exponent // 2
        if not x.low < 0 < x.high:
            return self.power(name, half) * self.power(name, exponent - half)
        if exponent % 2 == 0:
            root = self.power(name, half)
            return replace(root * root, low=Fraction(0), above=square(root.value))
        sides = (x.low, x.above), (x.high, x.below)
        above, below = (ZERO if isinstance(a, OpenEnd) else why * _odd_quotient(name, a, half) for a, why in sides)
        low, high = (end if isinstance(end, OpenEnd) else end**exponent for end in (x.low, x.high))
        return Interval({(name,) * exponent: Fraction(1)}, low, high, above, below)


def _odd_quotient(name: str, end: Fraction, half: int) -> Inequality:
    """(x^n - end^n) / (x - end) for n = 2 half + 1, as a sum of squares."""
    pairs = ({(name,) * k: end ** (half - k), (name,) * (k + 1): end ** (half - k - 1)} for k in range(half))
    return total(map(square, [constant(end**half), {(name,) * half: Fraction(1)}, *pairs])) * _HALF


def _finite(low: Number) -> Number:
    if isinstance(low, OpenEnd):
        raise not_covered("a step whose range it cannot follow")
    return low
