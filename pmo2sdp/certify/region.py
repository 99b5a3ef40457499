"""A box in the rewritten problem's variables, as a region in the user's."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.intervals import Bounds, Interval, ends_of, propagate, scalar_consequences, term_range
from pmo2sdp.arrays import Array
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.way_back import Region
from pmo2sdp.rounding import safe_float

_LARGEST = 1e300  # an end of a region, since a report holds no infinity


def with_added_variables(rewritten: Rewritten, box: Array, proved: Array, value: Interval | None) -> Array:
    """A region cannot restrict a variable that the user does not know, so such a one gets all that the others allow.

    `proved` is the box that the constraints imply. The other eigenvalue's variable need only span `value`, if given.
    """
    form, is_added = rewritten.form, ~np.array(rewritten.is_users, bool)
    if np.isfinite(proved[is_added]).all():
        return box
    spans = dict(zip(form.variables, map(tuple, np.where(is_added[:, None], proved, box).tolist()), strict=True))
    for name in (step["variable"] for step in rewritten.steps if step["kind"] == "epigraph"):
        if name in spans:
            offset, scale = map(float, rewritten.scaling.get(name, (0, 1)))
            low, high = value or _eigenvalue_span(rewritten, users_region(rewritten, box, box == proved))
            spans[name] = (low - offset) / scale, (high - offset) / scale
    bounds = Bounds(dict(spans))
    if not bounds.complete:
        propagate(bounds, scalar_consequences(form.inequalities, form.equalities), exact=False)
    return np.where(is_added[:, None], ends_of(bounds.box), box)


def _eigenvalue_span(rewritten: Rewritten, region: Region) -> Interval:
    box = {name: (low, high) for name, (low, high) in region.items()}
    entries = rewritten.original.targets[0].entries.values()
    size = 2 * sum(max(map(abs, term_range(m, float(c), box))) for entry in entries for m, c in entry.terms.items())
    return -size, size


def users_region(rewritten: Rewritten, box: Array, is_implied: Array) -> Region:
    """An end that the constraints imply rounds outwards, and any other inwards."""
    ends = np.clip(box, -_LARGEST, _LARGEST).tolist()
    exact = {name: (Fraction(a), Fraction(b)) for name, (a, b) in zip(rewritten.form.variables, ends, strict=True)}
    outwards = dict(zip(rewritten.form.variables, is_implied.tolist(), strict=True))
    region = {}
    for name in rewritten.original.variables:
        terms = rewritten.values[name].terms if name in rewritten.values else {(name,): 1}
        spans = [term_range(monomial, c, exact) for monomial, c in terms.items()]
        sides = [side if out else -side for side, out in zip((-1, 1), outwards.get(name, (True, True)), strict=True)]
        ends = (safe_float(sum(span[k] for span in spans), sides[k]) for k in (0, 1))
        region[name] = [end if math.isfinite(end) else math.copysign(_LARGEST, end) for end in ends]
    return region
