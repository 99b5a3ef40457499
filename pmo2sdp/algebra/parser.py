"""The expression parser. It never evaluates users' text, and a sum takes time linear in its length."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from itertools import islice

from pmo2sdp import limits
from pmo2sdp.algebra import polynomial as poly
from pmo2sdp.algebra.names import NAME, SUPERSCRIPTS, Names
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational, Relation
from pmo2sdp.errors import Error, TooLarge, caret, excerpt

_TOKEN = re.compile(
    rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[<>=!]=|=[<>]|⁻?[{SUPERSCRIPTS}]+|\S"
)
# One character for one, so that a caret still points into the user's own text.
_PLAIN_SIGNS = str.maketrans("−–—‐‑×·⋅∙∗•÷⁄⩽≦⩾≧＝（）\u200b\ufeff", "-----******//≤≤≥≥=()  ")
_PLAIN_DIGITS = str.maketrans(SUPERSCRIPTS + "⁻", "0123456789-")
_COMPARISONS = {"<=": "<=", "≤": "<=", "=<": "<=", ">=": ">=", "≥": ">=", "=>": ">=", "==": "==", "=": "=="}
_ENDS_TERM = {"", "+", "-", ")", ",", "<", ">", "!=", "≠", *_COMPARISONS}
_IS_NAME = re.compile(NAME).match

Function = Callable[[list[Polynomial]], Polynomial]
_Factor = tuple[Polynomial | str | Rational, int]
_SHORT_BITS = 64  # a factor of this size cannot take a product past a limit
_SHORTEST_FUNCTION = 3  # letters, as in sin; a shorter name before a bracket is likely a factor


class Parser:
    """Parses the expressions of one problem, which share their names and a budget for multiplying out."""

    def __init__(self, names: Names, functions: Mapping[str, Function] | None = None) -> None:
        self.names = names
        self.position = 0  # of the last error
        self.functions = functions or {}
        self._parsed: dict[str, Polynomial] = {}
        self._work = 0
        self._tokens: list[str] = []
        self._at = 0

    def invert(self, divisor: Polynomial) -> Polynomial:
        """A parser that knows rational functions overrides this."""
        return poly.constant(poly.reciprocal(divisor))

    def finish(self, polynomial: Polynomial) -> Polynomial:
        """And one that knows complex numbers overrides this."""
        return polynomial

    def polynomial(self, text: str) -> Polynomial:
        if text not in self._parsed:
            self._parsed[text] = self._parse(text, comparisons=False)[0][0]
        return self._parsed[text]

    def relations(self, text: str) -> list[Relation]:
        """One relation for each comparison in a chain."""
        sides, signs = self._parse(text, comparisons=True)
        pairs = zip(sides, signs, sides[1:], strict=False)
        return [Relation(b.minus(a) if sign == "<=" else a.minus(b), sign == "==") for a, sign, b in pairs]

    def _parse(self, text: str, comparisons: bool) -> tuple[list[Polynomial], list[str]]:
        plain = text if text.isascii() else text.translate(_PLAIN_SIGNS)
        self._tokens, self._at = [*_TOKEN.findall(plain), "", ""], 0
        self._work -= len(text)  # long texts earn a larger budget
        try:
            sides, signs = [self._sum(0)], []
            while comparisons and self._tokens[self._at] in _COMPARISONS:
                signs.append(_COMPARISONS[self._tokens[self._at]])
                self._at += 1
                sides.append(self._sum(0))
            if self._tokens[self._at]:
                raise self._unexpected()
            if comparisons and not signs:
                raise Error("a constraint needs <=, >= or ==")
            if "<=" in signs and ">=" in signs:
                raise Error("a chain cannot mix <= and >=; write two constraints")
            sides = list(map(self.finish, sides))
        except Error as error:
            token = next(islice(_TOKEN.finditer(plain), self._at, None), None)
            self.position = token.start() if token else len(text)
            raise type(error)(f"{error}{caret(text, self.position)}") from None
        return sides, signs

    def _sum(self, depth: int) -> Polynomial:
        terms: dict[Monomial, Rational] = {}
        while True:
            for monomial, value in self._term(depth).items():
                terms[monomial] = poly.checked_size(terms[monomial] + value) if monomial in terms else value
            if self._tokens[self._at] not in ("+", "-"):
                return Polynomial(terms)

    def _term(self, depth: int) -> dict[Monomial, Rational]:
        """Numbers and names are gathered as they come; brackets are multiplied out last, within the budget."""
        first = self._at
        coefficient: Rational = 1
        names: list[str] = []
        brackets: list[tuple[Polynomial, int]] = []
        dividing = False
        while True:
            if self._negated():
                coefficient = -coefficient
            start = self._at
            base, exponent = self._factor(depth)
            if dividing:
                end, self._at = self._at, start
                if (inverted := self.invert(_lift(base))).degree:
                    brackets.append((inverted, exponent))
                else:
                    coefficient = coefficient * poly.power(inverted, exponent).constant
                self._at = end
            elif isinstance(base, str):
                names += [base] * exponent
            elif isinstance(base, Polynomial):
                brackets.append((base, exponent))
            else:
                coefficient = base if coefficient == 1 else coefficient * base
            poly.checked_size(coefficient)
            limits.require_at_most(len(names), limits.DEGREE, "the degree")
            token = self._tokens[self._at]
            if token in _ENDS_TERM:
                break
            if token in ("*", "/"):
                self._at += 1
            else:
                self._check_implied_product(dividing)
            dividing = token == "/"
        term = {tuple(sorted(names)): coefficient}
        if not brackets:
            return term
        end, self._at = self._at, first
        expanded = self._expand([*brackets, (Polynomial(term), 1)])
        self._at = end
        return expanded.terms

    def _expand(self, factors: list[tuple[Polynomial, int]]) -> Polynomial:
        (base, count), (number, _) = factors[0], factors[-1]
        if len(factors) == 2 and count == 1 and not number.degree and poly.bit_size(number.constant) <= _SHORT_BITS:
            return base.scaled(number.constant)
        self._work += poly.expansion_work(factors)
        limits.require_at_most(self._work, limits.EXPANSION_WORK, "the number of terms in all expansions")
        return poly.product(factors)

    def _negated(self) -> bool:
        negated = False
        while (token := self._tokens[self._at]) in ("+", "-"):
            negated ^= token == "-"
            self._at += 1
        return negated

    def _check_implied_product(self, after_division: bool) -> None:
        token = self._tokens[self._at]
        if token != "(" and not _IS_NAME(token):
            raise self._unexpected()
        if after_division:
            raise Error("a/bc is ambiguous; write (a/b)*c or a/(b*c)")

    def _factor(self, depth: int) -> _Factor:
        """A base and its exponent; powers of numbers are worked out."""
        if depth > limits.NESTING:
            raise TooLarge(f"brackets or powers are nested deeper than the limit of {limits.NESTING}")
        base = self._atom(depth)
        token = self._tokens[self._at]
        start = self._at
        if token in ("^", "**"):
            self._at += 1
            sign = -1 if self._negated() else 1
            inner, count = self._factor(depth + 1)
            value = None
            if not isinstance(inner, str):
                if isinstance(inner, Polynomial):
                    inner = poly.power(inner, count)
                    value = None if inner.degree else sign * inner.constant
                else:
                    value = sign * inner
        elif token and token[-1] in SUPERSCRIPTS:
            self._at += 1
            value = poly.decimal(token.translate(_PLAIN_DIGITS))
        else:
            return base, 1
        if isinstance(base, str) and isinstance(value, int) and 0 <= value <= limits.DEGREE:
            return base, value
        end, self._at = self._at, start
        if isinstance(value, int) and value < 0:
            base, value = self.invert(_lift(base)), -value
        lifted, exponent = poly.whole_exponent(_lift(base), value)
        factor: _Factor = (lifted, exponent) if lifted.degree else (poly.power(lifted, exponent).constant, 1)
        self._at = end
        return factor

    def _atom(self, depth: int) -> Polynomial | str | Rational:
        token = self._tokens[self._at]
        atom: Polynomial | str | Rational
        if token == "(":
            self._at += 1
            atom = self._sum(depth + 1)
            self._require_closing()
        elif token in self.names.known and self._tokens[self._at + 1] != "(":
            atom = self.names.known[token]
        elif token and token[0] in "0123456789." and token != ".":
            atom = poly.decimal(token)
        elif not _IS_NAME(token):
            raise self._unexpected()
        elif self._tokens[self._at + 1] != "(" or token in self.names.declared:
            atom = self.names.resolve(token)
        else:
            atom = self._call(token, depth)
        self._at += 1
        return atom

    def _call(self, name: str, depth: int) -> Polynomial:
        if name.lower() not in self.functions:
            hint = f"; for a product write {name}*(...)" if len(name) < _SHORTEST_FUNCTION and name != "ln" else ""
            raise Error(f"the function {excerpt(name)}(...) is not a polynomial{hint}")
        start, self._at = self._at, self._at + 2
        arguments = [self._sum(depth + 2)]
        while self._tokens[self._at] == ",":
            self._at += 1
            arguments.append(self._sum(depth + 2))
        self._require_closing()
        end, self._at = self._at, start  # an error in the call points at its name
        found, self._at = self.functions[name.lower()](arguments), end
        return found

    def _require_closing(self) -> None:
        if self._tokens[self._at] != ")":
            raise self._unexpected() if self._tokens[self._at] else Error("a closing bracket is missing")

    def _unexpected(self) -> Error:
        token = self._tokens[self._at]
        before, after = self._tokens[self._at - 1], self._tokens[self._at + 1]
        if token in ("<", ">"):
            return Error(f"strict inequalities are not supported; write {token}=")
        if token == "," and before[-1:].isdigit() and after[:1].isdigit():
            number = excerpt(f"{before},{after}")
            return Error(f"'{number}' is ambiguous; write {number.replace(',', '.')} or {number.replace(',', '')}")
        if token in _COMPARISONS:
            return Error(f"a polynomial is expected here, without '{token}'")
        if token[:1].isdigit() and self._at:
            return Error(f"an operator is missing before {excerpt(token)}; write * for a product")
        return Error(f"unexpected '{excerpt(token)}'" if token else "the expression ends too early")


def _lift(base: Polynomial | str | Rational) -> Polynomial:
    if isinstance(base, Polynomial):
        return base
    return poly.variable(base) if isinstance(base, str) else poly.constant(base)
