"""To and from SymPy, by walking its trees. SymPy is imported only on the way out."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from pmo2sdp.algebra import polynomial as poly
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.names import Names, checked_name
from pmo2sdp.algebra.polynomial import Polynomial, Relation
from pmo2sdp.errors import Error, excerpt


def is_sympy(value: Any) -> bool:
    return type(value).__module__.startswith("sympy.")


def from_sympy(expression: Any, names: Names) -> Polynomial:
    if getattr(expression, "is_Symbol", False) or getattr(expression, "is_Indexed", False):
        return poly.variable(names.resolve(checked_name(str(expression))))
    if getattr(expression, "is_Rational", False):
        return poly.constant(poly.simplest(Fraction(int(expression.p), int(expression.q))))
    if getattr(expression, "is_Float", False):
        return poly.constant(poly.decimal(repr(float(expression))))
    if getattr(expression, "is_Add", False):
        return poly.total(from_sympy(part, names) for part in expression.args)
    if getattr(expression, "is_Mul", False):
        return poly.product([(from_sympy(part, names), 1) for part in expression.args])
    if getattr(expression, "is_Pow", False) and expression.exp.is_number and expression.exp % 1 == 0:
        return poly.power(from_sympy(expression.base, names), int(expression.exp))
    if getattr(expression, "is_Poly", False):
        return from_sympy(expression.as_expr(), names)
    if getattr(expression, "is_number", False) and expression.is_real:
        raise Error(f"{excerpt(expression)} is not rational; give it as a float")
    raise Error(f"{excerpt(expression)} is not a polynomial")


def relations_from_sympy(relation: Any, names: Names) -> list[Relation]:
    if type(relation).__name__ == "And":
        return [found for part in relation.args for found in relations_from_sympy(part, names)]
    sign = getattr(relation, "rel_op", None)
    if sign in ("<", ">"):
        raise Error(f"strict inequalities are not supported; write {sign}=")
    if sign not in ("<=", ">=", "=="):
        raise Error(f"a constraint needs <=, >= or Eq, not {excerpt(relation)}")
    difference = from_sympy(relation.lhs, names).minus(from_sympy(relation.rhs, names))
    return [Relation(-difference if sign == "<=" else difference, sign == "==")]


def to_sympy(value: Polynomial | PolyMatrix) -> Any:
    import sympy

    if isinstance(value, PolyMatrix):
        return sympy.Matrix(value.size, value.size, lambda i, j: to_sympy(value[int(i), int(j)]))
    return sympy.Add(*(sympy.Mul(sympy.Rational(c), *map(sympy.Symbol, m)) for m, c in value.terms.items()))
