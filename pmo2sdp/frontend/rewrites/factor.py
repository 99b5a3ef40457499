"""Takes a factor such as |x|^4 out of a requirement, so that the relaxation can choose a multiplier of its own.

Users write (V - rho) |x|^4 >= 0 to exempt the origin. In coordinates that make V a ball, V^2 often does far better.
"""

from __future__ import annotations

from dataclasses import replace

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, power, squared_norm
from pmo2sdp.model.form import Rewritten

_MOST_TERMS = 20_000


def without_norm_factor(piece: Rewritten) -> Rewritten:
    """With the highest power of |x|^2 divided out. Where the requirement fails, x is then not 0."""
    form = piece.form
    if piece.is_plain or len(form.variables) < 2 or form.is_homogeneous or form.requirements[0].size > 1:
        return piece
    norm, target, count = squared_norm(form.variables), form.requirements[0][0, 0], 0
    while 0 < len(target.terms) <= _MOST_TERMS and (quotient := _divided(target, norm, form.variables[0])):
        target, count = quotient, count + 1
    if not count:
        return piece
    step = {"kind": "factor", "factor": power(norm, count)}
    return piece.then(replace(form, requirements=(PolyMatrix.scalar(target),), has_hole=True), step)


def _divided(polynomial: Polynomial, norm: Polynomial, name: str) -> Polynomial | None:
    """By long division in one of the norm's variables. None if a rest is left."""
    quotient = Polynomial()
    while highest := max((monomial.count(name) for monomial in polynomial.terms), default=0):
        if highest < 2:
            return None
        leading = {m: c for m, c in polynomial.terms.items() if m.count(name) == highest}
        part = Polynomial({m[: m.index(name)] + m[m.index(name) + 2 :]: c for m, c in leading.items()})
        quotient, polynomial = quotient.plus(part), polynomial.minus(part.times(norm))
    return None if polynomial.terms else quotient
