"""Units for the parameters and a factor for each requirement, which bring their coefficients to about 1."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from pmo2sdp.algebra.polynomial import Polynomial, Rational, logarithm, simplest
from pmo2sdp.model.form import Form, Rewritten

Sizes = dict[str | None, float]  # the decimal logarithm of what each parameter multiplies, and under None of the rest

_HARMLESS = 2  # powers of ten that solvers mend by themselves


def normalise_requirements(rewritten: Rewritten) -> Rewritten:
    form = rewritten.form
    sizes = [
        {
            name: logarithm(part.largest_coefficient, 10)
            for name, part in form.by_parameter(matrix).items()
            if part.entries
        }
        for matrix in form.requirements
    ]
    units = _units(form, sizes)
    levels = [max((size + units[name] for name, size in row.items()), default=0) for row in sizes]
    if all(abs(exponent) <= _HARMLESS for exponent in (*units.values(), *levels)):
        return rewritten
    rewritten = rewritten.substituted({name: Polynomial({(name,): _power(units[name])}) for name in form.parameters})
    factors = {number: _power(-level) for number, level in enumerate(levels)}
    requirements = tuple(matrix.scaled(factors[number]) for number, matrix in enumerate(rewritten.form.requirements))
    return replace(rewritten, form=replace(rewritten.form, requirements=requirements), factors=factors)


def _power(exponent: float) -> Rational:
    return simplest(Fraction(10) ** round(exponent))


def _units(form: Form, sizes: list[Sizes]) -> Sizes:
    """A parameter is as large as lets it match the terms whose size is known. Those with variables count first."""
    variables = set(form.variables)
    with_variables = [row for row, m in zip(sizes, form.requirements, strict=True) if m.names & variables]
    plain = tuple(matrix for matrix in form.requirements if not matrix.names & variables)
    box = Form(form.parameters, None, plain).float_bounds.box
    units: Sizes = {None: 0}
    while unknown := [name for name in form.parameters if name not in units]:
        for name, unit in (_matching(with_variables, units) or _matching(sizes, units) or {unknown[0]: 0}).items():
            largest = max(map(abs, box[name]))
            units[name] = round(min(unit, math.log10(largest)) if largest else unit)
    return units


def _matching(rows: list[Sizes], units: Sizes) -> dict[str, float]:
    found: dict[str, float] = {}
    for row in rows:
        if known := [size + units[name] for name, size in row.items() if name in units]:
            for name, size in row.items():
                if name is not None and name not in units:
                    found[name] = min(found.get(name, math.inf), max(known) - size)
    return found
