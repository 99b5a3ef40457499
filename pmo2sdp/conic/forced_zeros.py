"""The rows that are zero in every dual solution, as far as diagonal matrices show (Permenter and Parrilo 2018)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.conic.triplets import Sparse, Triplets, stack

_EXACT = 1e-10  # of its terms: a row that a linear program meets less well may owe that to its tolerance


def usable_rows(program: ConicProgram) -> Array:
    """A direction y without cost, along which X(y) is diagonal and not negative, forces the rows in which it grows.

    The equalities count too, so this sees zeros that only hold because the parameters are shared.
    """
    left, right = program.layout.pairs
    alive = np.ones(program.sizes.sum(), bool)
    entries, others = program.block_entries, stack(program.equality_entries, Triplets.of_row(program.objective))
    while True:
        live = entries.where((alive[left] & alive[right])[entries.row])
        on_diagonal = (left == right)[live.row]
        grows = _growing(live.where(on_diagonal), stack(live.where(~on_diagonal), others))
        if not grows.any():
            return alive
        alive[left[grows]] = False


def unpinned(rows: Triplets, signs: Array | None = None) -> Array:
    """For rows @ y = 0, the variables that no row pins to 0. `signs` has 1 or -1 where the sign of y is known.

    A row pins a variable that it has alone, and all of its variables if its terms have the same sign.
    """
    rows, is_free = rows.where(rows.value != 0), np.ones(rows.shape[1], bool)
    directions, known = rows.with_values(np.sign(rows.value)), np.zeros(len(is_free)) if signs is None else signs
    while True:
        counts = rows.counts(is_free)
        pins = (counts == 1) | (abs(directions.times(known * is_free)) == counts)
        if not (pinned := is_free & (rows.transposed.counts(pins) > 0)).any():
            return is_free
        is_free &= ~pinned


def _growing(diagonal: Triplets, zero: Triplets) -> Array:
    """The most entries of diagonal @ y that can be positive, with none negative and zero @ y = 0."""
    alone = diagonal.where(np.bincount(diagonal.row)[diagonal.row] == 1)
    signs, grows = np.zeros(diagonal.shape[1]), np.zeros(diagonal.shape[0], bool)
    signs[alone.column] = np.sign(alone.value)
    if not diagonal.counts(is_free := unpinned(zero, signs)).any():
        return grows
    from scipy.optimize import linprog

    columns = np.flatnonzero(is_free)
    (used, rising), (_, level) = (_scaled_rows(rows.as_sparse()[:, columns]) for rows in (diagonal, zero))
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
