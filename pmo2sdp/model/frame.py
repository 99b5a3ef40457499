"""Frames: origins and units for the variables, in which a problem has numbers of about size 1."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from pmo2sdp.algebra.balance import balanced_radii, leading_balance, natural_centre
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, constant, powers, simplest
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array
from pmo2sdp.errors import TooLarge
from pmo2sdp.model.form import Form
from pmo2sdp.rounding import as_printed

_MOST_SHIFTED_TERMS = 20_000  # an exact shift that makes more takes seconds
_MOST_CENTRED_VARIABLES = 100  # the centre comes from a dense least-squares problem
_CENTRINGS = 3  # each is accurate only to the radii of the one before
_HARMLESS_UNIT = 30.0  # within this factor of 1, the coefficients say little on a size
OFF_CENTRE = 3.0  # radii; a nearer centre is not worth the sparsity that a shift destroys


@dataclass(frozen=True, eq=False)
class Frame:
    """x = centre + radius * u"""

    centre: Array
    radius: Array


def can_shift(form: Form) -> bool:
    made = accumulate(math.prod(1 + k for _, k in powers(monomial)) for monomial in form.monomials)
    return all(count <= _MOST_SHIFTED_TERMS for count in made) and len(form.variables) <= _MOST_CENTRED_VARIABLES


def shifted(form: Form, centre: Array) -> Form:
    """The problem with its origin at the centre. The arithmetic is exact, so nothing is lost to cancellation."""
    moves = {name: simplest(as_printed(c)) for name, c in zip(form.variables, centre.tolist(), strict=True) if c}
    return form.substitute({name: Polynomial({(): c, (name,): 1}) for name, c in moves.items()}) if moves else form


def radii_of(form: Form) -> Array:
    terms = Terms.of([*_target_parts(form), *form.constraints], form.variables)
    radii = balanced_radii(terms, len(form.variables))
    return radii * leading_balance(terms, radii) if form.parameters else radii


def evident_units(form: Form) -> Array | None:
    """The sizes that the coefficients give the variables, unless those are all near 1.

    Beside a matrix inequality they always count, since the sizes of its rows mislead any simpler guess.
    For a requirement it is the highest node that has to be near 1, since room is asked of all nodes alike.
    """
    radii = radii_of(form)
    half_degree = max((form.raised_degree(matrix) / 2 for matrix in form.requirements), default=1)
    is_far = abs(np.log(radii)).max(initial=0) * max(1, half_degree) > math.log(_HARMLESS_UNIT)
    return radii if is_far or any(matrix.size > 1 for matrix in form.inequalities) else None


def frame_at(form: Form, centre: Array) -> Frame:
    return Frame(centre, radii_of(shifted(form, centre)))


def natural_frames(form: Form) -> list[Frame]:
    """The frames that the coefficients suggest: one round their own centre, if that is far, and one at the origin."""
    frames = [Frame(np.zeros(len(form.variables)), radii_of(form))]
    if can_shift(form) and not form.is_homogeneous:
        with suppress(TooLarge):
            centred = _centred(form, frames[0])
            if (abs(centred.centre) > OFF_CENTRE * centred.radius).any():
                frames.insert(0, centred)
    return frames


def _centred(form: Form, frame: Frame) -> Frame:
    moved = form
    for _ in range(_CENTRINGS):
        entries = [(entry, False) for part in _target_parts(moved) for entry in part.entries.values()]
        entries += [(entry, True) for matrix in moved.constraints for entry in matrix.entries.values()]
        step = natural_centre(entries, form.variables, frame.radius)
        if not np.isfinite(step).all():
            break
        moved = shifted(form, frame.centre + step)
        frame = Frame(frame.centre + step, radii_of(moved))
        if (abs(step) <= frame.radius).all():
            break
    return frame


def _target_parts(form: Form) -> list[PolyMatrix]:
    """What each parameter multiplies, and the rest. A bound or a margin can shift the diagonal, so its constants go."""
    parts = [part for target in form.targets for part in form.by_parameter(target).values()]
    return list(map(_without_diagonal_constants, parts))


def _without_diagonal_constants(matrix: PolyMatrix) -> PolyMatrix:
    changed = {(i, j): p.minus(constant(p.constant)) for (i, j), p in matrix.entries.items() if i == j and p.constant}
    return PolyMatrix.of(matrix.size, matrix.entries | changed) if changed else matrix


def shows_no_size(form: Form) -> bool:
    """Whether each constraint, and what each parameter multiplies, has terms of one degree, as in V >= |x|^2."""
    return all(len(form.degrees(matrix)) <= 1 for matrix in (*_target_parts(form), *form.constraints))


def frames_to_try(form: Form, focus: Callable[[], Array | None]) -> list[Frame]:
    """Round the point that decides the answer, as far as we know, and those that the coefficients suggest."""
    frames = []
    with suppress(TooLarge):
        frames = natural_frames(form)
        if can_shift(form) and not form.is_homogeneous and (centre := focus()) is not None:
            frames.insert(0, frame_at(form, centre))
    return frames
