"""Expressions from outside a problem: `result[expression]`, text in its names, and SymPy's."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from pmo2sdp.algebra.angles import angles_in
from pmo2sdp.algebra.complex_numbers import IMAGINARY, complex_variables_in, is_real, part_names, whole_name
from pmo2sdp.algebra.polynomial import ZERO, constant, simplest
from pmo2sdp.errors import Error, excerpt, located
from pmo2sdp.files import Record
from pmo2sdp.model.form import Form
from pmo2sdp.model.lowering import statement_of
from pmo2sdp.model.values import to_polynomial
from pmo2sdp.model.vocabulary import Vocabulary
from pmo2sdp.modelling.declarations import Declaration, declared_ratios, denominators_in, joined, named, names_behind
from pmo2sdp.modelling.expression import Expression, name_of
from pmo2sdp.modelling.logdet import LogDet
from pmo2sdp.modelling.polyarray import entries_of, wrapped
from pmo2sdp.modelling.substitution import Substitution
from pmo2sdp.modelling.symbols import flattened
from pmo2sdp.rounding import as_printed


def evaluated(subject: Any, form: Form, status: str, parameters: dict[str, Fraction], points: list[Record]) -> Any:
    if isinstance(subject, LogDet):
        sign, size = np.linalg.slogdet(evaluated(subject._matrix, form, status, parameters, points))
        return subject._sign * float(size) if sign > 0 else math.nan
    statement = statement_of(form)
    with located("result[...]"):
        entries = entries_of(parsed(subject, form) if isinstance(subject, str) else subject)
    wanted = statement.parameters if statement.requirements else (*statement.variables, *statement.angles)
    point = {name: as_printed(x) for name, x in points[0]["x"].items()} if points else {}
    known = parameters if statement.requirements else point
    declared = joined(entry._declared for entry in entries.flat)
    names = names_behind(set().union(*(entry._polynomial.names for entry in entries.flat)), denominators_in(declared))
    missing = (name for name in names.intersection(wanted) if known.keys().isdisjoint((name, whole_name(name))))
    for name in sorted(missing):
        raise Error(f"this result, with the status {status}, has no value for {excerpt(whole_name(name))}")
    values = {name: Expression(constant(simplest(x))) for name, x in known.items() if name in names}
    values |= {name: Expression(constant(known[name])) for name in angles_in(names) if name in known}
    used = set(map(whole_name, known))
    for array in (one for one in declared if one.is_array and not one.members.isdisjoint(used)):
        # An entry that the problem does not have can be anything.
        values |= {one: Expression(ZERO) for name in array.members - used for one in (name, *part_names(name))}
    found = entries_of(list(map(Substitution(values), entries.flat))).reshape(entries.shape)
    if any(entry._polynomial.names - {IMAGINARY} for entry in found.flat):
        return wrapped(found)
    numbers = found.astype(float if all(is_real(entry._polynomial) for entry in entries.flat) else complex)
    return numbers if numbers.ndim else numbers.item()


def parsed(text: str, form: Form) -> Expression:
    """In the names of that problem."""
    statement = statement_of(form)
    complex_names, angles = complex_variables_in(statement.variables), statement.angles
    vocabulary = Vocabulary(statement.users_variables, statement.parameters, (), complex_names, angles)
    polynomial = to_polynomial(text, vocabulary)
    return Expression(polynomial, declared_ratios(vocabulary.denominators) | {Declaration("angle", tuple(angles))})


def from_sympy(expression: Any, variables: Any) -> Any:
    """A SymPy expression or matrix as ours. Its symbols are matched by name to `variables`, which may be parameters.

    >>> import sympy
    >>> x = pmo.variables("x y")
    >>> pmo.from_sympy(sympy.sympify("(x + y)**2"), x)
    x^2 + 2*x*y + y^2
    """
    with located("from_sympy"):
        given = flattened(variables)
        declared, names = joined(one._declared for one in given), dict.fromkeys(name_of(one)[0] for one in given)
        complex_names, angles = (sorted(named(declared, role) & names.keys()) for role in ("complex", "angle"))
        vocabulary = Vocabulary(list(names), (), (), complex_names, angles)
        items = np.array(expression.tolist() if hasattr(expression, "tolist") else expression, object)
        if any(isinstance(item, str) for item in items.flat):
            raise Error("expected a SymPy expression or matrix, not text")
        polynomials = [to_polynomial(item, vocabulary) for item in items.flat]
    declared |= declared_ratios(vocabulary.denominators)
    return wrapped(entries_of([Expression(one, declared) for one in polynomials]).reshape(items.shape))
