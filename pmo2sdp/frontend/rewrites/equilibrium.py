"""Moves the origin to a point where a requirement is 0 whatever the parameters, as at an equilibrium.

Its Gram matrices are singular there. At the origin that only costs them some monomials, and the rest can have room.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.definite import exact_rows, is_psd
from pmo2sdp.algebra.polynomial import Polynomial, constant, simplest
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.frame import natural_frames, shifted
from pmo2sdp.model.lowering import coefficients_by_monomial
from pmo2sdp.rounding import as_printed

Point = dict[str, Fraction]

_MOST_VARIABLES = 16  # since a shift fills the polynomials
_STARTS = 12
_DENOMINATORS = (10, 10**3, 10**6)


def natural_origin(form: Form, values: Mapping[str, Polynomial]) -> Point:
    """For one requirement whose domain has those values: its equilibrium, or else the centre of its coefficients."""
    if not 0 < len(form.variables) <= _MOST_VARIABLES:
        return {}
    fixed = replace(form, parameters=tuple(form.requirements[0].names - set(form.variables))).substitute(dict(values))
    centre = natural_frames(fixed)[0].centre
    if (found := _equilibrium(form, values, centre)) is None and not fixed.float_bounds.complete:
        found = dict(zip(form.variables, map(as_printed, centre.tolist()), strict=True))
    return {name: x for name, x in (found or {}).items() if x}


def _equilibrium(form: Form, values: Mapping[str, Polynomial], centre: Array) -> Point | None:
    """Inside the domain, a requirement that changes its sign at a zero is simply false there."""
    parts = coefficients_by_monomial(target := form.requirements[0][0, 0], set(form.variables)).values()
    domain = replace(form, requirements=()).substitute(dict(values))
    if not parts or not all(part.degree for part in parts):
        return None
    vanishing = [*parts, *domain.equalities]
    for point in _near_zeros(vanishing, form.variables, centre):
        if not any(p.at(point) for p in vanishing) and all(is_psd(exact_rows(g, point)) for g in domain.inequalities):
            is_on_edge = domain.equalities or not all(g[0, 0].at(point) for g in domain.inequalities)
            if is_on_edge or target.names - point.keys() or not any(target.derivative(x).at(point) for x in point):
                return point
    return None


def moved_to(form: Form, origin: Point) -> Form:
    return form.substitute(_shifts(origin)) if origin else form


def with_origin(piece: Rewritten, origin: Point) -> Rewritten:
    """For the checker this is a shear by constants."""
    if not (origin := {name: x for name, x in origin.items() if name in piece.form.variables}):
        return piece
    step = {"kind": "shear", "shifts": [(name, constant(x)) for name, x in origin.items()]}
    back = _shifts({name: -x for name, x in origin.items()})
    return replace(piece.substituted(_shifts(origin), step), unsheared=back)


def _shifts(origin: Point) -> dict[str, Polynomial]:
    return {name: Polynomial({(): simplest(x), (name,): 1}) for name, x in origin.items()}


def _near_zeros(polynomials: list[Polynomial], variables: tuple[str, ...], centre: Array) -> Iterator[Point]:
    """The origin, and then simple fractions near the ends of local searches."""
    yield dict.fromkeys(variables, Fraction(0))
    from scipy.optimize import least_squares

    moved = shifted(Form(variables, None, equalities=tuple(polynomials)), centre).constraints
    scaled = [matrix.scaled(1 / Fraction(matrix.largest_coefficient or 1)) for matrix in moved]
    terms = Terms.of(scaled, variables)
    spreads = np.sign(np.arange(_STARTS))[:, None] * terms.reach(len(variables))  # the first start is the centre
    for start in np.random.default_rng(0).normal(size=spreads.shape) * spreads:
        if np.isfinite(terms.at(start)).all():
            end = (centre + least_squares(terms.at, start, xtol=1e-14, ftol=None, gtol=None, max_nfev=60).x).tolist()
            for most in _DENOMINATORS:
                yield {name: Fraction(x).limit_denominator(most) for name, x in zip(variables, end, strict=True)}
