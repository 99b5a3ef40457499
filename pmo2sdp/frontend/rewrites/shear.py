"""Makes a thin, tilted ellipsoid upright, so that rescaling turns it into a ball."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, as_float, simplest, total, variable
from pmo2sdp.arrays import Array
from pmo2sdp.model.form import Form, Rewritten

_THIN = 10.0  # the ratio of its squared axes, in the best units for a box, from which a box fits it badly
_FLAT = 1e12  # and from which floats cannot tell it from a cylinder
_MOST_VARIABLES = 16  # since a shear fills the polynomials
_MOST_TERMS = 20_000
_DIGITS = 3  # of a shift, beside the ellipsoid's own width


def sheared(rewritten: Rewritten, guides: Sequence[PolyMatrix] = ()) -> Rewritten:
    """For the constraint or guide with the most variables whose quadratic part is definite and thin."""
    form = rewritten.form
    if len(form.monomials) > _MOST_TERMS:
        return rewritten
    quadrics = (matrix[0, 0] for matrix in (*form.constraints, *guides) if matrix.size == 1 and matrix.degree == 2)
    for quadric in sorted(quadrics, key=lambda one: -len(one.names)):
        names = [name for name in form.variables if name in quadric.names]
        may_shear = len(names) <= _MOST_VARIABLES and _held_upright(form).isdisjoint(names)
        if may_shear and (shifts := _shifts(quadric, names)):
            values = {name: variable(name).plus(shift) for name, shift in shifts.items()}
            step = {"kind": "shear", "shifts": list(shifts.items())}
            undone = {name: value.substitute(rewritten.unsheared) for name, value in _undone(shifts).items()}
            return replace(rewritten.substituted(values, step), unsheared=rewritten.unsheared | undone)
    return rewritten


def _held_upright(form: Form) -> set[str]:
    """Variables with bounds of their own, and those of ratios."""
    alone = (matrix.names for matrix in form.constraints if len(matrix.names) == 1)
    return set(form.denominators).union(*alone, *(q.names for q in form.denominators.values()))


def _shifts(quadric: Polynomial, names: list[str]) -> dict[str, Polynomial]:
    """With the quadratic part U' D U for a unit triangular U, the old x is U^-1 times the new."""
    curvature = curvature_of(quadric, names)
    curvature *= np.sign(curvature[0, 0])
    if not (np.diagonal(curvature) > 0).all():
        return {}
    units = np.diagonal(curvature) ** -0.5
    values = np.linalg.eigvalsh(correlation := curvature * np.outer(units, units))
    if not _THIN * values[0] < values[-1] < _FLAT * values[0]:
        return {}
    inverse = np.linalg.inv(np.linalg.cholesky(correlation).T)
    digits = _DIGITS + int(np.log10(abs(inverse).max()))
    steps = inverse / np.diagonal(inverse) * units[:, None] / units
    found = {}
    for i, name in enumerate(names):
        later = (j for j in range(i + 1, len(names)) if abs(inverse[i, j]) > 10.0**-_DIGITS)
        found[name] = Polynomial({(names[j],): simplest(Fraction(f"{steps[i, j]:.{digits}e}")) for j in later})
    return {name: shift for name, shift in found.items() if shift.terms}


def curvature_of(quadric: Polynomial, names: Sequence[str]) -> Array:
    terms = quadric.terms
    return np.array([[as_float(terms.get(tuple(sorted((a, b))), 0)) / (1 + (a != b)) for b in names] for a in names])


def _undone(shifts: dict[str, Polynomial]) -> dict[str, Polynomial]:
    """Each new variable in terms of the old."""
    found: dict[str, Polynomial] = {}
    for name, shift in reversed(shifts.items()):
        found[name] = total([variable(name), -shift.substitute(found)])
    return found
