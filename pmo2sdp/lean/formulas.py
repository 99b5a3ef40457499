"""Polynomials and claims, each spelled twice: as the words of the statement, and as data for `source/Claims.lean`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

from pmo2sdp.checker.exact import Matrix, Monomial, Poly, entry
from pmo2sdp.lean.script import Definitions, numeral

_LONGEST_SUM = 40  # terms between two parentheses; Lean reads a deep sum slowly
_PLAIN = re.compile(
    r"[A-Za-z][0-9]*(_[A-Za-z0-9]+)*|[A-Za-z]+_?[0-9]+|alpha|beta|gamma|delta|rho|theta|tau|mu|eps|level"
)
_NAME = re.compile(r"«|\b[A-Za-z]")  # without one, Lean would take the numbers as natural numbers
_OURS = {"R", "False", "True", "PosSemidef", "EigenvaluesAtLeast", "EigenvaluesAtMost", "Certificate", "Checker"}
_OURS |= {"Field", "Nat", "rfl", "trivial"}
_LABELS = ("hypothesis'", "requirement'")  # with a number, in the proof of `main`
_MARK = "\0"  # round an exponent, until `with_exponents` spells it
_MOST_UNTYPED = 30  # exponents; the time in which Lean finds their type grows with the square of their number


def identifiers(names: Iterable[str]) -> dict[str, str]:
    """Any name but the plainest stands in «», where Lean reads it as text whatever it holds."""
    taken, found = set(_OURS), {}
    for name in names:
        text = "".join(x if x.isprintable() and x not in "«»\\" else f"\\u{ord(x):04x}" for x in name)
        text = "'" + text if text[:1] in ("", "_") else text  # Lean gives a meaning to some names that start so
        while text in taken or (text.startswith(_LABELS) and text[-1].isdigit()):
            text += "'"
        taken.add(text)
        found[name] = text if _PLAIN.fullmatch(text) else f"«{text}»"
    return found


def with_exponents(text: str) -> str:
    return re.sub(f"{_MARK}([0-9]+){_MARK}", r"\1" if text.count(_MARK) <= 2 * _MOST_UNTYPED else r"(\1:Nat)", text)


@dataclass(frozen=True)
class Formula:
    text: str
    data: str
    binding: int = 3  # 0 for a sum, 1 for a product, 2 for a power, 3 for what needs no parentheses

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def rational(value: Fraction) -> Formula:
    if value < 0:
        return _negated(rational(-value))
    top, bottom = numeral(value.numerator), numeral(value.denominator)
    if value.denominator == 1:
        return Formula(top, f"(.nat {top})")
    return Formula(f"{top}/{bottom}", f"(.ratio {top} {bottom})", 1)


def _negated(a: Formula) -> Formula:
    return Formula(f"-{a.within(2)}", f"(.neg {a.data})", 1)


def _product(a: Formula, b: Formula) -> Formula:
    return Formula(f"{a.within(1)} * {b.within(2)}", f"(.mul {a.data} {b.data})", 1)


class Spelling:
    """With a formula for each name."""

    def __init__(self, definitions: Definitions, leaves: Mapping[str, Formula], parameters: Collection[str] = ()):
        self._definitions, self._leaves, self._parameters = definitions, leaves, set(parameters)
        self._places = {name: k for k, name in enumerate(leaves)}

    def polynomial(self, p: Poly) -> Formula:
        """The terms that differ only in their parameters are gathered."""
        groups: dict[Monomial, Poly] = {}
        for key, c in p.items():
            own = tuple(name for name in key if name in self._parameters)
            groups.setdefault(tuple(name for name in key if name not in self._parameters), {})[own] = c
        terms = []
        for key, part in self._ordered(groups):
            inner = [self._term(own, c) for own, c in self._ordered(part)]
            if key and len(inner) > 1:
                terms.append((False, reduce(_product, self._powers(key), self._sum(inner))))
            else:
                terms += (self._term(own + key, c) for own, c in self._ordered(part))
        return self._sum(terms)

    def matrix(self, matrix: Matrix) -> list[list[Formula]]:
        return [[self.polynomial(entry(matrix, i, j)) for j in range(matrix[0])] for i in range(matrix[0])]

    def _ordered(self, terms: Mapping[Monomial, object]) -> list:  # type: ignore[type-arg]
        return sorted(terms.items(), key=lambda item: (-len(item[0]), sorted(map(self._places.__getitem__, item[0]))))

    def _powers(self, key: Monomial) -> list[Formula]:
        pairs = ((self._leaves[name], n) for name, n in Counter(sorted(key, key=self._places.__getitem__)).items())
        return [
            x if n == 1 else Formula(f"{x.within(3)}^{_MARK}{n}{_MARK}", f"(.pow {x.data} {n})", 2) for x, n in pairs
        ]

    def _term(self, key: Monomial, c: Fraction) -> tuple[bool, Formula]:
        """Whether it is negative, and its magnitude."""
        factors = self._powers(key) if key and abs(c) == 1 else [rational(abs(c)), *self._powers(key)]
        return c < 0, reduce(_product, factors)

    def _sum(self, terms: list[tuple[bool, Formula]]) -> Formula:
        if len(terms) > _LONGEST_SUM:
            firsts = range(0, len(terms), _LONGEST_SUM)
            return self._sum([(False, self._sum(terms[k : k + _LONGEST_SUM])) for k in firsts])
        if not terms:
            return rational(Fraction(0))
        first = next((k for k, (is_negative, _) in enumerate(terms) if not is_negative), 0)
        terms = [terms[first], *terms[:first], *terms[first + 1 :]]
        found = _negated(terms[0][1]) if terms[0][0] else terms[0][1]
        for is_negative, term in terms[1:]:
            sign, rule = ("-", "sub") if is_negative else ("+", "add")
            found = Formula(f"{found.text} {sign} {term.within(1)}", f"(.{rule} {found.data} {term.data})", 0)
        return Formula(found.text, self._definitions.short("Expr", found.data), found.binding)

    # Claims

    def psd(self, matrix: Matrix) -> Formula:
        if matrix[0] == 1:
            return compared(Formula("0", "(.nat 0)"), "≤", self.polynomial(entry(matrix, 0, 0)))
        rows = self.matrix(matrix)
        return Formula(f"PosSemidef {_matrix_text(rows)}", self._psd_data([[x.data for x in row] for row in rows]))

    def eigenvalues(self, matrix: Matrix, side: int, bound: Formula) -> Formula:
        """At least the bound if `side` is 1, and at most if it is -1."""
        rows = self.matrix(matrix)
        data = [[x.data if side > 0 else f"(.neg {x.data})" for x in row] for row in rows]
        for k, row in enumerate(rows):
            data[k][k] = "(.sub {} {})".format(*(row[k].data, bound.data)[::side])
        word = "EigenvaluesAtLeast" if side > 0 else "EigenvaluesAtMost"
        return Formula(f"{word} {_matrix_text(rows)} {bound.within(3)}", self._psd_data(data))

    def _psd_data(self, rows: list[list[str]]) -> str:
        listed = [self._definitions.listed("Expr", row) for row in rows]
        return f"(.psd {self._definitions.listed('List Expr', listed)})"


def _matrix_text(rows: list[list[Formula]]) -> str:
    text = "[" + ",".join(f"\n        [{', '.join(x.text for x in row)}]" for row in rows) + "]"
    return text if _NAME.search(text) else f"(R := R) {text}"


def compared(a: Formula, relation: str, b: Formula) -> Formula:
    rule = {"≤": "le", "=": "eq", "≠": "ne"}[relation]
    left = a.text if _NAME.search(a.text + b.text) else f"({a.text} : R)"
    return Formula(f"{left} {relation} {b.text}", f"(.{rule} {a.data} {b.data})")


def is_binary(a: Formula) -> Formula:
    return Formula(f"({a.text} = 0 ∨ {a.text} = 1)", f"(.binary {a.data})")
