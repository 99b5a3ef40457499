"""The rows that are zero in every dual solution, as far as diagonal matrices show (Permenter and Parrilo 2018)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, offsets, triangle_pairs
from pmo2sdp.conic.program import ConicProgram, Sparse

_EXACT = 1e-10  # of its terms: a row that a linear program meets less well may owe that to its tolerance


def usable_rows(program: ConicProgram) -> Array:
    """A direction y without cost, along which X(y) is diagonal and not negative, forces the rows in which it grows.

    The equalities count too, so this sees zeros that only hold because the parameters are shared.
    """
    left, right = triangle_pairs(offsets(program.sizes))
    alive = np.ones(program.sizes.sum(), bool)
    others = sparse.vstack([program.equalities, sparse.csr_array(program.objective[None])], format="csr")
    while True:
        diagonal = np.flatnonzero((left == right) & alive[left])
        across = program.matrix[np.flatnonzero((left != right) & alive[left] & alive[right])]
        grows = _growing(program.matrix[diagonal], sparse.vstack([across, others], format="csr"))
        if not grows.any():
            return alive
        alive[left[diagonal[grows]]] = False


def unpinned(rows: Sparse) -> Array:
    """For rows @ y = 0, the variables that no row pins to 0 by having them alone."""
    pattern, is_free = sparse.csr_array(rows != 0, dtype=np.int32), np.ones(rows.shape[1], bool)
    while (pinned := (pattern.T @ (pattern @ is_free == 1) > 0) & is_free).any():
        is_free &= ~pinned
    return is_free


def _growing(diagonal: Sparse, zero: Sparse) -> Array:
    """The most entries of diagonal @ y that can be positive, with none negative and zero @ y = 0."""
    from scipy.optimize import linprog

    columns, grows = np.flatnonzero(unpinned(zero)), np.zeros(diagonal.shape[0], bool)
    (used, rising), (_, level) = _scaled_rows(diagonal[:, columns]), _scaled_rows(zero[:, columns])
    if not len(used):
        return grows
    found = linprog(
        np.append(np.zeros(len(columns)), -np.ones(len(used))),
        A_ub=sparse.hstack([-rising, sparse.eye_array(len(used))]),
        b_ub=np.zeros(len(used)),
        A_eq=sparse.hstack([level, sparse.csr_array((level.shape[0], len(used)))]),
        b_eq=np.zeros(level.shape[0]),
        bounds=[(None, None)] * len(columns) + [(0, 1)] * len(used),
    )
    if found.status == 0:
        y = found.x[: len(columns)]
        y = y * (abs(y) > _EXACT)
        if (abs(level @ y) <= _EXACT * (abs(level) @ abs(y))).all():
            grows[used] = found.x[len(columns) :] > 1 / 2
    return grows


def _scaled_rows(rows: Sparse) -> tuple[Array, Sparse]:
    """The numbers of those that have entries, and each of them with the largest entry 1."""
    used = np.flatnonzero(np.diff(rows.indptr))
    if not len(used):
        return used, rows[used]
    largest = np.maximum.reduceat(abs(rows.data), rows.indptr[used])
    return used, sparse.csr_array(sparse.diags_array(1 / np.where(largest > 0, largest, 1)) @ rows[used])
