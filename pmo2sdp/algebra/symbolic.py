"""To and from SymPy, by walking its trees. SymPy is imported only on the way out."""

from __future__ import annotations

from fractions import Fraction
from itertools import count
from typing import Any

from pmo2sdp.algebra import polynomial as poly
from pmo2sdp.algebra.complex_numbers import IMAGINARY, conjugate, imaginary_part, in_conjugates, real_part
from pmo2sdp.algebra.names import Names, checked_name
from pmo2sdp.algebra.parser import Parser
from pmo2sdp.algebra.polynomial import Polynomial, Relation
from pmo2sdp.algebra.ratios import Denominators
from pmo2sdp.errors import Error, excerpt

_FUNCTIONS = {"conjugate": conjugate, "re": real_part, "im": imaginary_part}
_ASSUMPTIONS = "integer zero positive negative nonnegative nonpositive nonzero imaginary rational"


def is_sympy(value: Any) -> bool:
    return type(value).__module__.startswith("sympy.")


def from_sympy(expression: Any, parser: Parser) -> Polynomial:
    return parser.finish(_converted(expression, parser))


def _converted(expression: Any, parser: Parser) -> Polynomial:
    kind = type(expression).__name__
    if getattr(expression, "is_Symbol", False) or getattr(expression, "is_Indexed", False):
        return poly.variable(_name_of(expression, parser.names))
    if getattr(expression, "is_Rational", False):
        return poly.constant(poly.simplest(Fraction(int(expression.p), int(expression.q))))
    if getattr(expression, "is_Float", False):
        return poly.constant(poly.decimal(repr(float(expression))))
    if getattr(expression, "is_Add", False):
        return poly.total(_converted(part, parser) for part in expression.args)
    if getattr(expression, "is_Mul", False):
        return poly.product([(_converted(part, parser), 1) for part in expression.args])
    if getattr(expression, "is_Pow", False) and expression.exp.is_number and expression.exp % 1 == 0:
        base, exponent = _converted(expression.base, parser), int(expression.exp)
        return poly.power(parser.invert(base) if exponent < 0 else base, abs(exponent))
    if getattr(expression, "is_Poly", False):
        return _converted(expression.as_expr(), parser)
    if kind == "ImaginaryUnit":
        return poly.variable(IMAGINARY)
    if kind in _FUNCTIONS:
        return _FUNCTIONS[kind](from_sympy(expression.args[0], parser))
    if kind in ("sin", "cos") and kind in parser.functions and not expression.is_number:
        return parser.functions[kind]([_converted(expression.args[0], parser)])
    if getattr(expression, "is_number", False) and expression.is_real:
        raise Error(f"{excerpt(expression)} is not rational; give it as a float")
    raise Error(f"{excerpt(expression)} is not a polynomial")


def _name_of(symbol: Any, names: Names) -> str:
    """Dummies that print alike are numbered. A variable is any real number, whatever SymPy assumes of it."""
    if symbol not in names.symbols:
        name = stem = checked_name(str(symbol))
        numbered = (f"{stem}_{number}" for number in count(2))
        earlier = names.symbols.items() if name[0] == "_" else ()
        dummies = {own for other, own in earlier if symbol.is_Dummy or other.is_Dummy}
        while name in dummies:
            name = next(numbered)
        names.symbols[symbol] = name = names.resolve(name)
        if assumed := next((word for word in _ASSUMPTIONS.split() if getattr(symbol, f"is_{word}")), None):
            advice = "but here it is any real number; add the constraint yourself"
            names.notes.append(f"SymPy assumes that {name} is {assumed}, {advice}.")
    return names.symbols[symbol]


def relations_from_sympy(relation: Any, parser: Parser) -> list[Relation]:
    if type(relation).__name__ == "And":
        return [found for part in relation.args for found in relations_from_sympy(part, parser)]
    sign = getattr(relation, "rel_op", None)
    if sign in ("<", ">"):
        raise Error(f"strict inequalities are not supported; write {sign}=")
    if sign not in ("<=", ">=", "=="):
        raise Error(f"a constraint needs <=, >= or Eq, not {excerpt(relation)}")
    difference = from_sympy(relation.lhs, parser).minus(from_sympy(relation.rhs, parser))
    return [Relation(-difference if sign == "<=" else difference, sign == "==")]


def to_sympy(value: Polynomial, denominators: Denominators) -> Any:
    import sympy

    def factor(name: str) -> Any:
        if name in denominators:
            return 1 / to_sympy(denominators[name], denominators)
        if name.startswith("conj("):
            return sympy.conjugate(sympy.Symbol(name[5:-1]))
        if name.startswith(("cos(", "sin(")):
            return getattr(sympy, name[:3])(sympy.Symbol(name[4:-1]))
        return sympy.I if name == IMAGINARY else sympy.Symbol(name)

    value = in_conjugates(value)
    factors = {name: factor(name) for name in value.names}
    return sympy.Add(*(sympy.Mul(sympy.Rational(c), *map(factors.get, m)) for m, c in value.terms.items()))
