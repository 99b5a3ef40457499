"""A face of the PSD cone: each block is W S W' with a rational W, and S is what remains to be found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq_mat
from scipy import linalg, sparse

from pmo2sdp.algebra.linear import float_matrix, rational_matrix, row_basis
from pmo2sdp.arrays import Array, square_places, triangle
from pmo2sdp.conic.triplets import Sparse


@dataclass(frozen=True, eq=False)
class Span:
    """The W of one block. It is an identity matrix with more rows, whose entries are at most about 1."""

    matrix: Any

    @staticmethod
    def of_rows(is_kept: Array) -> Span:
        matrix = fmpq_mat(len(is_kept), int(is_kept.sum()))
        for column, row in enumerate(np.flatnonzero(is_kept).tolist()):
            matrix[row, column] = 1
        return Span(matrix)

    @property
    def rank(self) -> int:
        return int(self.matrix.ncols())

    @cached_property
    def columns(self) -> list[dict[int, Any]]:
        return [{row: x for row, x in enumerate(column) if x} for column in self.matrix.transpose().tolist()]

    @cached_property
    def lift(self) -> Sparse:
        """From the packed S to the packed block."""
        size, rank = self.matrix.nrows(), self.rank
        if not rank:
            return sparse.csr_array((triangle(size), 0))
        floats = sparse.csr_array(float_matrix(self.matrix))
        later, earlier = np.tril_indices(size)
        unpack = sparse.csr_array((np.ones(rank**2), (np.arange(rank**2), square_places(rank).ravel())))
        return sparse.kron(floats, floats, format="csr")[earlier * size + later] @ unpack

    def without(self, kernel: Any) -> Span:
        """S is zero on the rows of that matrix."""
        return Span(self.matrix * null_basis(kernel)) if kernel.nrows() and self.rank else self


Face = Sequence[Span]


def without_rows(face: Face, is_zero: Sequence[Array]) -> Face:
    pairs = zip(face, is_zero, strict=True)
    return [Span(span.matrix * Span.of_rows(~rows).matrix) if rows.any() else span for span, rows in pairs]


def without_kernels(face: Face, kernels: Sequence[Sequence[Sequence[Any]]]) -> list[Span]:
    """For each block, rational vectors on which it is zero."""
    pairs = zip(face, kernels, strict=True)
    return [span.without(rational_matrix(rows) * span.matrix) if rows else span for span, rows in pairs]


def null_basis(rows: Any) -> Any:
    """Columns that span what is orthogonal to the rows, with the pivots chosen to keep them well conditioned."""
    size, rows = rows.ncols(), row_basis(rows)
    if not rows.nrows():
        return Span.of_rows(np.ones(size, bool)).matrix
    if rows.nrows() == size:
        return fmpq_mat(size, 0)
    order = linalg.qr(np.linalg.qr(float_matrix(rows).T).Q.T, pivoting=True, mode="r")[1].tolist()
    pivots, free, listed = order[: rows.nrows()], sorted(order[rows.nrows() :]), rows.tolist()
    basis = Span.of_rows(np.isin(np.arange(size), free)).matrix
    square, rest = (fmpq_mat([[row[k] for k in part] for row in listed]) for part in (pivots, free))
    for pivot, solved in zip(pivots, square.solve(rest).tolist(), strict=True):
        for column, x in enumerate(solved):
            basis[pivot, column] = -x
    return basis
