"""The smallest eigenvalue of a polynomial matrix at a point, to a stated precision."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.definite import MOST_EXACT_ROWS, Rows, exact_rows, is_at_least
from pmo2sdp.arrays import Array
from pmo2sdp.local.feasibility import EPSILON, Matrices

_BISECTIONS = 100  # each gains a bit, and the entries may be 1e20 times the eigenvalue
_MOST_ROWS_NEAR_ZERO = 6  # with no floor, bisection towards a zero takes every step; an exact test of the sign follows


def spectrum(single: Matrices, x: Array, share: float, floor: float) -> tuple[Array, Array] | None:
    """Eigenvalues and eigenvectors, or None on overflow. The first is right to `share` of itself or of `floor`."""
    (matrix,) = single.matrices
    ((_, places),) = single.terms.stacks
    entries, errors = (packed[places[0]] for packed in single.at(x, share * floor))
    if not np.isfinite(errors).all():
        return None
    values, vectors = np.linalg.eigh(entries) if matrix.size > 1 else (entries[0], np.ones((1, 1)))
    error = float((errors + matrix.size * EPSILON * abs(entries)).sum(axis=1).max())
    if not np.isfinite(values).all() or not error < 1 / limits.TINY:
        return None
    if matrix.size > 1 and error > share * max(floor, abs(values[0])):
        if floor <= limits.TINY and matrix.size > _MOST_ROWS_NEAR_ZERO:
            return values, vectors
        if matrix.size > MOST_EXACT_ROWS:  # the ceiling on the error is far above the error itself
            return (values, vectors) if error <= math.sqrt(share) * max(floor, abs(values[0])) else None
        rows = exact_rows(matrix, single.exact_point(x))
        values[0] = _bisected(rows, vectors[:, 0], Fraction(values[0] - 2 * error), share, floor)
    return values, vectors


def _bisected(rows: Rows, vector: Array, low: Fraction, share: float, floor: float) -> float:
    """The Rayleigh quotient of the float eigenvector lies above the eigenvalue, and most often is near enough."""
    v = list(map(Fraction, vector.tolist()))
    form = sum(a * entry * b for a, row in zip(v, rows, strict=True) for entry, b in zip(row, v, strict=True))
    high = Fraction(float(form / sum(a * a for a in v)))
    for step in range(_BISECTIONS):
        width = Fraction(share * max(floor, abs(float(high))))
        if high - low <= width:
            break
        middle = Fraction(float((low + high) / 2)) if step else high - width
        low, high = (middle, high) if is_at_least(rows, middle) else (low, middle)
    return float(high)
