"""Drops constraints that say nothing new, and brings the coefficients of the rest to about 1."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, logarithm, simplest
from pmo2sdp.model.form import Form


def tidied(form: Form) -> Form:
    """Without repeats and plain truths, and with g >= 0 beside -g >= 0 as one equality."""
    if not form.is_constrained:
        return form
    inequalities = {matrix.direction(): matrix for matrix in form.inequalities if not _is_plainly_true(matrix)}
    candidates = [PolyMatrix.scalar(equality) for equality in form.equalities if equality.terms]
    candidates += [m for m in inequalities.values() if m.size == 1 and m.scaled(-1).direction() in inequalities]
    equalities: dict[frozenset[object], Polynomial] = {}
    for matrix in candidates:
        directions = (matrix.direction(), matrix.scaled(-1).direction())
        if directions[1] not in equalities:
            equalities[directions[0]] = matrix[0, 0]
        for direction in directions:
            inequalities.pop(direction, None)
    return replace(form, inequalities=tuple(inequalities.values()), equalities=tuple(equalities.values()))


def _is_plainly_true(matrix: PolyMatrix) -> bool:
    return matrix.degree == 0 and all(i == j and entry.constant > 0 for (i, j), entry in matrix.entries.items())


def normalised(matrix: PolyMatrix) -> PolyMatrix:
    return matrix.scaled(simplest(Fraction(2) ** -round(logarithm(matrix.largest_coefficient, 2))))
