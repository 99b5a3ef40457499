"""Exact tests on symmetric matrices of rational numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from pmo2sdp.algebra.matrix import PolyMatrix

Rows = list[list[Fraction]]

MOST_EXACT_ROWS = 40  # the digits of an elimination grow with the rows, and its work with their fifth power


def exact_rows(matrix: PolyMatrix, point: Mapping[str, Fraction]) -> Rows:
    rows = [[Fraction(0)] * matrix.size for _ in range(matrix.size)]
    for (i, j), entry in matrix.entries.items():
        rows[i][j] = rows[j][i] = Fraction(entry.at(point))
    return rows


def plus_diagonal(rows: Rows, diagonal: Sequence[Fraction]) -> Rows:
    return [[entry + diagonal[i] if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(rows)]


def is_psd(rows: Rows) -> bool:
    return psd_determinant(rows) is not None


def psd_determinant(rows: Rows) -> Fraction | None:
    """None unless it is PSD. This is symmetric elimination in whole numbers, where each division is exact (Bareiss)."""
    common = math.lcm(*(entry.denominator for row in rows for entry in row))
    upper = [[entry.numerator * (common // entry.denominator) for entry in row[i:]] for i, row in enumerate(rows)]
    last_pivot, is_definite = 1, True
    while upper:
        (pivot, *beside), *upper = upper
        if pivot < 0 or (pivot == 0 and any(beside)):
            return None
        is_definite &= pivot > 0
        if pivot:
            for i, row in enumerate(upper):
                row[:] = [(pivot * x - beside[i] * y) // last_pivot for x, y in zip(row, beside[i:], strict=True)]
            last_pivot = pivot
    return Fraction(last_pivot * is_definite, common ** len(rows))


def is_at_least(rows: Rows, floor: Fraction) -> bool:
    """Whether no eigenvalue is below the floor."""
    return is_psd(plus_diagonal(rows, [-floor] * len(rows)))
