"""Rewrites every problem as a minimisation of a smallest eigenvalue, or of a linear function of parameters."""

from __future__ import annotations

from dataclasses import replace

from pmo2sdp.algebra.polynomial import Polynomial, constant, reciprocal, variable
from pmo2sdp.errors import Error
from pmo2sdp.model.form import Form, Rewritten


def as_minimisation(form: Form) -> Rewritten:
    added = form.minimisation.variables[len(form.variables) :]
    steps = tuple({"kind": "epigraph", "variable": name} for name in added)
    return _without_parameter_equalities(Rewritten(form, form.minimisation, steps))


def solved_for(name: str, equality: Polynomial) -> Polynomial:
    """The value of a name that stands in the equality only as a linear term."""
    return variable(name).minus(equality.scaled(reciprocal(constant(equality.terms[(name,)]))))


def _without_parameter_equalities(rewritten: Rewritten) -> Rewritten:
    while rewritten.form.parameter_equalities:
        equality, *rest = rewritten.form.parameter_equalities
        rewritten = rewritten.then(replace(rewritten.form, parameter_equalities=tuple(rest)))
        if equality.degree:
            name = max(sorted(equality.names), key=lambda name: abs(float(equality.terms[(name,)])))
            rewritten = rewritten.substituted({name: solved_for(name, equality)})
        elif equality.terms:
            raise Error("require: the equalities on the parameters contradict each other")
    return rewritten
