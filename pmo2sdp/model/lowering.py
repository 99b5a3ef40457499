"""Rewrites a statement as a problem of real polynomials. The checker has the same rules in `checker/statement.py`.

- A Hermitian matrix becomes a real one of twice the size.
- A binary variable b has b^2 = b, and lies between 0 and 1.
- The cosine and the sine of an angle lie on a circle.
- A reciprocal w = 1/q becomes a variable with w q = 1. In a requirement its denominator is cleared instead.
- With constraints alone, the objective is 0.
- An identity becomes an equality on the parameters for each monomial.
- Each domain becomes a feasible set of its own.

`model/way_back.py` undoes them in a result.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from pmo2sdp.algebra.angles import circle_of, trig_names
from pmo2sdp.algebra.complex_numbers import as_real
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational
from pmo2sdp.algebra.ratios import cleared, defining_equality, used_denominators
from pmo2sdp.model.form import Form, Part
from pmo2sdp.model.statement import Domain, Statement

_KEPT = ("sense", "eigenvalue", "parameters", "title", "logdet", "entries", "orders")
_CHANGED = ("variables", "objective", "inequalities", "equalities", "requirements", "parameter_equalities")


def plain_form(statement: Statement) -> Form:
    return Form(**{key: getattr(statement, key) for key in (*_KEPT, *_CHANGED)})


def lowered(statement: Statement) -> Form:
    if statement.is_plain:
        return plain_form(statement)
    requirements = tuple(as_real(cleared(matrix, statement.denominators)) for matrix in statement.requirements)
    objective = statement.objective and as_real(statement.objective)
    objective = PolyMatrix(1, {}) if statement.asks_for_a_point else objective
    form = _feasible_set(statement, Domain(()), [*statement.variables, *(objective.names if objective else ())])
    names = {one: (name for k in one.requirements for name in requirements[k].names) for one in statement.domains}
    parts = tuple(Part(one.requirements, _feasible_set(statement, one, names[one])) for one in statement.domains)
    form = replace(form, requirements=requirements, domains=parts)
    parameters = set(statement.parameters)
    each = (coefficients_by_monomial(identity, parameters) for identity in statement.parameter_equalities)
    equalities = (one for coefficients in each for one in coefficients.values())
    kept = {key: getattr(statement, key) for key in _KEPT}
    return replace(form, **kept, objective=objective, parameter_equalities=tuple(equalities), statement=statement)


def _feasible_set(statement: Statement, domain: Domain, names: Iterable[str]) -> Form:
    """In those names, and in the ones that the constraints have."""
    inequalities = [as_real(matrix) for matrix in (*statement.inequalities, *domain.inequalities)]
    equalities = [*statement.equalities, *domain.equalities]
    used = set(names).union(*(one.names for one in inequalities), *(one.names for one in equalities))
    denominators = used_denominators(used, statement.denominators)
    used = used.union(*(denominator.names for denominator in denominators.values()))
    for angle in (angle for angle in statement.angles if not used.isdisjoint(trig_names(angle))):
        used.update(trig_names(angle))
        equalities.append(circle_of(angle))
    binary = tuple(name for name in statement.binary if name in used)
    for name in binary:
        inequalities += map(PolyMatrix.scalar, (Polynomial({(name,): 1}), Polynomial({(): 1, (name,): -1})))
        equalities.append(Polynomial({(name, name): 1, (name,): -1}))
    equalities += (defining_equality(name, denominator) for name, denominator in denominators.items())
    variables = (*(name for name in statement.variables if name in used), *denominators)
    return Form(variables, None, tuple(inequalities), tuple(equalities), binary=binary, denominators=denominators)


def coefficients_by_monomial(identity: Polynomial, parameters: set[str]) -> dict[Monomial, Polynomial]:
    """For each monomial in the other names, a polynomial in the parameters."""
    found: dict[Monomial, dict[Monomial, Rational]] = {}
    for monomial, c in identity.terms.items():
        own = tuple(name for name in monomial if name in parameters)
        found.setdefault(tuple(name for name in monomial if name not in parameters), {})[own] = c
    return {monomial: Polynomial(terms) for monomial, terms in found.items()}


def statement_of(form: Form) -> Statement:
    return form.statement or Statement(**{key: getattr(form, key) for key in (*_KEPT, *_CHANGED)})
