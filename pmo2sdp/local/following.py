"""Improves the best point in a row of small boxes, with each matrix inequality balanced anew in each.

A matrix can be so near to singular that no one scaling serves the whole way to a minimum.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.congruence import balancing_columns, congruent
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial
from pmo2sdp.arrays import Array
from pmo2sdp.errors import TooLarge
from pmo2sdp.local.points import PointSet, Start, View
from pmo2sdp.local.scales import extended, moved_to
from pmo2sdp.local.smooth import SmoothProblem
from pmo2sdp.model.form import Form
from pmo2sdp.model.frame import can_shift, radii_of

_SHARES = (0.5, 0.05)  # of each coordinate: the radius of a box, and that of the next try once it gains nothing
_LEAST_SIZE = 0.1  # of the largest coordinate, in natural units: so that one near 0 can still move
_MOST_BOXES = 40  # of each radius; a descent that needs more is running off


def following_starts(points: PointSet) -> Iterator[Start]:
    form = points.form.minimisation
    if not (points.points and points.is_small and any(m.size > 1 for m in form.inequalities) and can_shift(form)):
        return
    units = radii_of(form)
    for share in _SHARES:
        for _ in range(_MOST_BOXES):
            if (best := points.best_point) is None:
                return
            centre = extended(form, best)
            radii = share * np.maximum(abs(centre), _LEAST_SIZE * units * (abs(centre / units).max() or 1))
            with suppress(TooLarge):
                smooth = SmoothProblem(_in_box(moved_to(form, centre), radii))
                yield Start(np.zeros(len(centre)), is_promising=True, view=View(smooth, centre.__add__, radii))
            if points.value >= best.value - points.slack(best.value):
                break


def _in_box(form: Form, radii: Array) -> Form:
    named = dict(zip(form.variables, radii.tolist(), strict=True))

    def balanced(matrix: PolyMatrix) -> PolyMatrix:
        columns = balancing_columns(matrix, may_mix_rows=True, radii=named) if matrix.size > 1 else None
        return congruent(matrix, columns) if columns else matrix

    ends = {name: Fraction(f"{radius:.2g}") for name, radius in named.items()}
    sides = (PolyMatrix.scalar(Polynomial({(): end, (name,): sign})) for name, end in ends.items() for sign in (1, -1))
    return replace(form, inequalities=(*map(balanced, form.inequalities), *sides))
