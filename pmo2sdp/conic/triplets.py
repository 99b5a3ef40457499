"""A sparse matrix as a plain list of its entries.

SciPy checks every matrix that it makes, and on a small program those checks take far longer than the solver. So we
select and stack entries in this form, and make a SciPy matrix once, at the end.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, distinct, joined, offsets, owners

Sparse = Any  # scipy.sparse.csr_array

_FEW_ENTRIES = 1500


@dataclass(frozen=True, eq=False)
class Triplets:
    row: Array
    column: Array
    value: Array
    shape: tuple[int, int]

    @staticmethod
    def of(matrix: Sparse) -> Triplets:
        rows = matrix.tocsr()
        return Triplets(owners(rows.indptr[1:] - rows.indptr[:-1]), rows.indices, rows.data, rows.shape)

    @staticmethod
    def of_row(values: Array) -> Triplets:
        column = np.flatnonzero(values)
        return Triplets(np.zeros_like(column), column, values[column], (1, len(values)))

    def as_sparse(self) -> Sparse:
        return sparse.csr_array(self._by_rows() or (self.value, (self.row, self.column)), shape=self.shape)

    def as_sparse_columns(self) -> Sparse:
        """In the class that Clarabel and SCS take."""
        return sparse.csc_matrix(self.transposed._by_rows() or (self.value, (self.row, self.column)), shape=self.shape)

    def _by_rows(self) -> tuple[Array, Array, Array] | None:
        """SciPy's own three arrays, if the entries are so few that its conversion would be the slower."""
        if not 0 < len(self.value) <= _FEW_ENTRIES or self.value.dtype != float:
            return None
        places, _, which = distinct(self.row * np.int64(self.shape[1]) + self.column)
        row, column = np.divmod(places, self.shape[1])
        return np.bincount(which, self.value), column, offsets(np.bincount(row, minlength=self.shape[0]))

    @property
    def transposed(self) -> Triplets:
        return Triplets(self.column, self.row, self.value, self.shape[::-1])

    def with_values(self, value: Array) -> Triplets:
        return Triplets(self.row, self.column, value, self.shape)

    def where(self, is_kept: Array) -> Triplets:
        """With only those entries, in the same shape."""
        return Triplets(self.row[is_kept], self.column[is_kept], self.value[is_kept], self.shape)

    def rows_scaled(self, factors: Array) -> Triplets:
        return self.with_values(self.value * factors[self.row])

    def times(self, vector: Array) -> Array:
        return np.bincount(self.row, self.value * vector[self.column], self.shape[0]).astype(float, copy=False)

    def counts(self, is_marked: Array) -> Array:
        """For each row, how many entries it has in the marked columns."""
        return np.bincount(self.row[is_marked[self.column]], minlength=self.shape[0])

    def __abs__(self) -> Triplets:
        return self.with_values(abs(self.value))


def stack(*parts: Triplets) -> Triplets:
    """One below the other, as wide as the widest."""
    starts = offsets([part.shape[0] for part in parts]).tolist()
    row = joined(first + part.row for first, part in zip(starts, parts, strict=False))
    shape = starts[-1], max(part.shape[1] for part in parts)
    return Triplets(row, joined(part.column for part in parts), joined((part.value for part in parts), float), shape)
