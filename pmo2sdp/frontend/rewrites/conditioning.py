"""Rewrites that keep the answer and make the relaxation tighter and kinder to solvers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pmo2sdp.algebra.intervals import Box
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Rational
from pmo2sdp.frontend.rewrites.congruence import balanced
from pmo2sdp.frontend.rewrites.elimination import eliminated
from pmo2sdp.frontend.rewrites.hole import below_cutoff, small_hole, with_hole
from pmo2sdp.frontend.rewrites.linear import linear_reciprocals, with_linear_variables
from pmo2sdp.frontend.rewrites.products import with_bound_products
from pmo2sdp.frontend.rewrites.rescaling import Spans, rescaled, spans_of
from pmo2sdp.frontend.rewrites.shear import sheared
from pmo2sdp.frontend.rewrites.tidying import normalised, tidied
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.frame import Frame, evident_units, shows_no_size
from pmo2sdp.model.split import Split


def condition(
    rewritten: Rewritten,
    hint: dict[str, float] | None = None,
    cutoff: Rational | None = None,
    frame: Frame | None = None,
    keeps_linear: bool = False,
    is_part: bool = False,
    keeps_reciprocals: bool = False,
    may_shear: bool = False,
    guides: Sequence[PolyMatrix] = (),
) -> Rewritten:
    """`cutoff` is above the optimum. A `frame`, or else `hint`, a good point, sets the scale where a box does not.

    `is_part` says that the box is one of many: it may be far smaller than any ball, and a matrix nearly singular on it.
    `guides` are inequalities that need not hold, but show where the problem lives.
    """
    keeps_origin = rewritten.form.only_directions_matter
    rewritten = rewritten.then(tidied(rewritten.form))
    names = rewritten.form.variables
    hole = small_hole(rewritten.form, hint) if may_shear and hint and frame is None else None
    guides = [guide for guide in guides if guide.names.issubset(names)]
    if may_shear and frame is None and not keeps_origin:
        rewritten = sheared(rewritten, guides)
        hint = hint and hint | {name: float(value.at(hint)) for name, value in rewritten.unsheared.items()}
    spans = _spans_within(rewritten, guides) if frame is None else {}
    spans |= {name: (frame.centre[k], frame.radius[k]) for k, name in enumerate(names)} if frame else {}
    if keeps_origin and frame is None:
        if (units := evident_units(rewritten.form)) is None:
            return rewritten
        spans = {name: (0, unit) for name, unit in zip(names, units.tolist(), strict=True)}
    if keeps_origin:
        rewritten = balanced(rescaled(rewritten, {name: (0, radius) for name, (_, radius) in spans.items()}), False)
    else:
        rewritten = _bounded(rewritten, cutoff)
        rewritten = eliminated(below_cutoff(rewritten) if hole else rewritten)
        rewritten = balanced(rescaled(rewritten, spans_of(rewritten, hint or {}, spans)), may_mix_rows=is_part)
        if keeps_linear or (keeps_reciprocals and linear_reciprocals(rewritten)):
            rewritten = with_linear_variables(rewritten)
        rewritten = with_bound_products(rewritten, trusts_balls=not is_part)
    rewritten = rewritten.then(_with_normalised_constraints(tidied(rewritten.form)))
    return with_hole(rewritten, hole) if hole else rewritten


def _with_normalised_constraints(form: Form) -> Form:
    if not form.is_constrained:
        return form
    equalities = tuple(normalised(PolyMatrix.scalar(equality))[0, 0] for equality in form.equalities)
    return replace(form, inequalities=tuple(map(normalised, form.inequalities)), equalities=equalities)


def condition_each(split: Split, guides: Sequence[PolyMatrix] = ()) -> Split:
    """A requirement that shows no size for its variables takes the units of the others, whose parameters it shares."""
    found = split.each(partial(condition, may_shear=True, guides=guides))
    units = {name: scale for piece in found.pieces if not piece.unsheared for name, (_, scale) in piece.scaling.items()}

    def with_units(old: Rewritten, new: Rewritten) -> Rewritten:
        names = old.form.variables
        if units.keys().isdisjoint(names) or new.unsheared or old.form.is_homogeneous or not shows_no_size(old.form):
            return new
        radii = np.array([float(units.get(name, 1)) for name in names])
        return condition(old, frame=Frame(np.zeros(len(names)), radii))

    return replace(found, pieces=tuple(map(with_units, split.pieces, found.pieces)))


def _spans_within(rewritten: Rewritten, guides: Sequence[PolyMatrix]) -> Spans:
    if not guides:
        return {}
    box = _box_within(rewritten.form.variables, tuple(one.substitute(rewritten.values) for one in guides))
    return {name: ((a + b) / 2, (b - a) / 2) for name, (a, b) in box.items() if 0 < b - a < math.inf}


@lru_cache(maxsize=1)
def _box_within(variables: tuple[str, ...], guides: tuple[PolyMatrix, ...]) -> Box:
    """The requirements of a problem often ask for the same one in turn."""
    return Form(variables, None, guides).float_bounds.box


def _bounded(rewritten: Rewritten, cutoff: Rational | None) -> Rewritten:
    form = rewritten.form
    cutoff = cutoff if form.has_scalar_objective else None
    bounds = form.bounds(exact=True, cutoff=cutoff)
    return replace(rewritten.then(form, *bounds.steps), box=bounds.box, cutoff=cutoff)
