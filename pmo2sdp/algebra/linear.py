"""Exact linear algebra, by FLINT."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from pmo2sdp.arrays import Array


def rational_matrix(rows: Sequence[Sequence[Any]]) -> Any:
    """A float is read in binary."""
    entries = [fmpq(*entry.as_integer_ratio()) for row in rows for entry in row]
    return fmpq_mat(len(rows), len(rows[0]) if rows else 0, entries)


def float_matrix(matrix: Any) -> Array:
    return np.array([float(x) if x else 0.0 for x in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())


def row_basis(matrix: Any) -> Any:
    reduced, rank = matrix.rref()
    return fmpq_mat(rank, matrix.ncols(), reduced.entries()[: rank * matrix.ncols()])


def as_fraction(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))
