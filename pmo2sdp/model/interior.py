"""A quick look for a point that meets inequalities strictly. A polynomial that vanishes round such a point is zero."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

from pmo2sdp.algebra.definite import MOST_EXACT_ROWS, exact_rows, psd_determinant
from pmo2sdp.algebra.intervals import Box
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.ratios import Denominators, with_reciprocals
from pmo2sdp.model.form import Form

_SAMPLES = 200
_REACHES = (1, 0.1, 10, 1, 1e-3, 1e3)  # from the one end of a range that is open, or from 0


def has_interior(inequalities: list[PolyMatrix], denominators: Denominators) -> bool:
    """True is certain, and False means that we found none."""
    if any(matrix.size > MOST_EXACT_ROWS for matrix in inequalities):
        return False
    names = set(denominators).union(*(g.names for g in inequalities), *(q.names for q in denominators.values()))
    for point in _samples(Form(tuple(sorted(names)), None, tuple(inequalities)).float_bounds.box):
        with suppress(ZeroDivisionError):
            point = with_reciprocals(point, denominators)
            if all(psd_determinant(exact_rows(matrix, point)) for matrix in inequalities):
                return True
    return False


def _samples(box: Box) -> Iterator[dict[str, Fraction]]:
    """The middle first."""
    draw = random.Random(0)
    for number in range(_SAMPLES):
        reach, point = _REACHES[number % len(_REACHES)], {}
        for name, (low, high) in box.items():
            share = draw.random() if number else 1 / 2
            if high - low == math.inf:
                low = low if low > -math.inf else high - reach if high < math.inf else -reach / 2
                high = high if high < math.inf else low + reach
            point[name] = Fraction(low + share * (high - low)) if math.isfinite(high - low) else Fraction(0)
        yield point
