"""The objective of a design. A cost is an objective that is signed to be minimised."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

from pmo2sdp.algebra.definite import exact_rows, psd_determinant
from pmo2sdp.algebra.polynomial import as_float
from pmo2sdp.model.form import Form
from pmo2sdp.model.statement import ProblemData
from pmo2sdp.rounding import as_printed, safe_float

_LOGARITHM_ERROR = 1e-14  # of its size, or of 1
_LARGEST_LOGARITHM = 700  # of a float


def objective_at(form: ProblemData, parameters: Mapping[str, Fraction]) -> Fraction | None:
    """Exactly; or for a logdet, rounded to the worse side, and None unless its matrix is definite."""
    if form.logdet is None:
        return Fraction(form.objective[0, 0].at(parameters) if form.objective else 0)
    if not (determinant := psd_determinant(exact_rows(form.logdet, parameters))):
        return None
    return -form.sign * as_printed(_logarithm(determinant, -1))


def cost_of(form: Form, objective: Fraction) -> float:
    """Rounded up, unless it is what a float prints as. So it can be reported."""
    cost = form.sign * objective
    return as_float(cost) if as_printed(as_float(cost)) == cost else safe_float(cost, 1)


def _logarithm(value: Fraction, side: int) -> float:
    shift = value.numerator.bit_length() - value.denominator.bit_length()
    found = math.log(value / Fraction(2) ** shift) + shift * math.log(2)
    return found + side * _LOGARITHM_ERROR * max(1, abs(found))


def cost_from_linear(form: Form, least: Fraction) -> float:
    """A floor on the cost, from one on the linear objective that stands for it, which for a logdet is -det^(1/n)."""
    if form.logdet is None:
        return safe_float(least, -1)
    return -form.logdet.size * _logarithm(-least, 1) if least < 0 else -math.inf


def linear_from_cost(form: Form, cost: float) -> float:
    return cost if form.logdet is None else -math.exp(min(-cost / form.logdet.size, _LARGEST_LOGARITHM))
