"""Starts for local search at every scale where one term takes over from another, however far from the origin."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from pmo2sdp.algebra.balance import takeover_scales
from pmo2sdp.algebra.intervals import ends_of
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import constant
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array
from pmo2sdp.errors import TooLarge
from pmo2sdp.local.points import Point, PointSet, Start, View
from pmo2sdp.local.smooth import SmoothProblem
from pmo2sdp.model.form import Form
from pmo2sdp.model.frame import Frame, can_shift, natural_frames, radii_of, shifted

_SCALE_STEP = math.log(10)  # scales nearer than this are one to a local solver
_MOST_SCALES = 6  # each takes eight local solves
_AXES = 3  # that get a start on each side, at each scale
_ZOOMS = 3  # each gains up to 16 digits of cancellation
_LARGEST_LOGARITHM = 100  # of a scale
_SLANT = 0.1  # of a start near an axis


def starts_at_all_scales(points: PointSet) -> Iterator[Start]:
    form, random = points.form.minimisation, np.random.default_rng(0)
    with suppress(TooLarge):
        for frame in natural_frames(form):
            moved = moved_to(form, frame.centre)
            for scale in _scales(moved, frame):
                smooth = SmoothProblem(moved, scale * frame.radius)
                view = View(smooth, frame.centre.__add__, smooth.sizes)
                for direction in _directions(len(form.variables), random):
                    yield Start(smooth.centre + scale * frame.radius * direction, view=view)
            yield from zoomed_starts(points)


def zoomed_starts(points: PointSet) -> Iterator[Start]:
    """With the origin at the best point, where no large terms cancel."""
    form = points.form.minimisation
    if not can_shift(form):
        return
    for _ in range(_ZOOMS):
        if (best := points.best_point) is None:
            return
        with suppress(TooLarge):
            moved = moved_to(form, centre := extended(form, best))
            smooth = SmoothProblem(moved, radii_of(moved))
            yield Start(np.zeros(len(centre)), view=View(smooth, centre.__add__, smooth.sizes))
        if points.value >= best.value - points.slack(best.value):
            return


def extended(minimisation: Form, point: Point) -> Array:
    """With its value, where that is a variable."""
    return np.append(point.x, point.value)[: len(minimisation.variables)]


def moved_to(form: Form, centre: Array) -> Form:
    """Shifted, and without the constant of the objective that would drown its changes."""
    moved = shifted(form, centre)
    (objective,) = moved.targets
    level = min(objective[i, i].constant for i in range(objective.size))
    return replace(moved, objective=objective.plus(PolyMatrix.scalar(constant(-level), objective.size)))


def _scales(moved: Form, frame: Frame) -> list[float]:
    terms = Terms.of([*moved.targets, *moved.constraints], moved.variables)
    box = ends_of(moved.float_bounds.box)
    widest = np.log((abs(box).max(axis=1) / frame.radius).max(initial=1))
    sizes = [0.0, *takeover_scales(terms, frame.radius)]
    steps = sorted({round(min(size, widest, _LARGEST_LOGARITHM) / _SCALE_STEP) for size in sizes})
    # Terms that are only rounding make many small scales, so the large ones stay.
    steps = sorted({0, *steps[-_MOST_SCALES:]}, key=abs)
    return [math.exp(step * _SCALE_STEP) for step in steps]


def _directions(count: int, random: np.random.Generator) -> Iterator[Array]:
    axes = (np.arange(count) == axis for axis in random.permutation(count)[:_AXES])
    slanted = (axis + random.uniform(-_SLANT, _SLANT, count) for axis in axes)  # an axis is often a line of symmetry
    for direction in chain([random.uniform(-2, 2, count)], slanted):
        yield from (direction, -direction)
