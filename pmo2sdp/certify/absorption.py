"""Puts the residual back into Gram matrices that have room for it, so that a bound holds without a box.

This is the test of Löfberg (2009), in floating point with an allowance for rounding as in Roux, Voronin and
Sankaranarayanan (2018). Some moments are open: no box bounds them. Each has its residual spread over the Gram entries
and the multiples of equalities that reach it, and the Gram matrices must stay PSD.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array
from pmo2sdp.conic.program import ConicProgram, scattered
from pmo2sdp.conic.residuals import ROUNDING, DualCheck
from pmo2sdp.conic.triplets import Sparse, Triplets, stack

_MOST_JOINT_ENTRIES = 2e7  # of the dense matrix that spreads a residual over all entries at once
_MOST_ROUNDS = 200  # a moment further from the Gram entries would get no usable share


def absorbed(
    program: ConicProgram, check: DualCheck, is_open: Array, fixed_rows: int, solves_jointly: bool = False
) -> DualCheck | None:
    """The check with its residual moved off the open moments, as far as entries reach them. None if there is no room.

    The multipliers of the first `fixed_rows` equalities are the bound or the parameters, and stay as they are.
    `solves_jointly` is for moments that share every entry, as the variables of an LMI do.
    """
    left, right = program.layout.pairs
    on_diagonal = np.flatnonzero(left == right)
    diagonal = check.dual[on_diagonal]
    # A handle is what we may change: a Gram entry, by its share of the room, or a multiplier.
    equalities = program.equality_entries
    of_multipliers = equalities.where(equalities.row >= fixed_rows)
    handles = stack(program.block_entries.rows_scaled(program.multiplicity), of_multipliers)
    room = np.append(diagonal[left] * diagonal[right], np.full(equalities.shape[0], diagonal.max(initial=1) ** 2))
    effects, sizes = handles.transposed, abs(handles.transposed)
    residual, rounding = check.residual.copy(), check.rounding.copy()
    change, uncertainty = np.zeros(len(room)), np.zeros(len(room))

    def settle(moment: Array, handle: Array, step: Array, error: Array) -> None:
        change[handle], uncertainty[handle] = step, error
        residual[:] -= effects.times(scattered(step, handle, len(room)))
        rounding[:] += sizes.times(scattered(error, handle, len(room)))
        residual[moment] = rounding[moment] = 0

    rounds, waiting = _rounds(handles, room > 0, is_open)
    moment = np.flatnonzero(waiting & (effects.counts(room > 0) > 0) & solves_jointly)
    handle = np.flatnonzero((room > 0) & (handles.counts(waiting) > 0))
    if 0 < len(moment) * len(handle) <= _MOST_JOINT_ENTRIES:
        found = _joint_change(handles.as_sparse()[handle][:, moment], room[handle], residual[moment], rounding[moment])
        if found is None:
            return None
        settle(moment, handle, *found)
    for entries in reversed(rounds):
        handle, moment = entries.row, entries.column
        share = room[handle] * entries.value
        share /= np.bincount(moment, share * entries.value)[moment]
        step = share * residual[moment]
        settle(moment, handle, step, abs(share) * rounding[moment] + ROUNDING * abs(step))
    is_boxed = (handles.counts(is_open) == 0)[: len(left)]
    lifts = np.zeros(len(room))
    for places in program.stacks:
        touched = places[(uncertainty[places] > 0).any(axis=(1, 2))]
        nodes = np.diagonal(touched, axis1=1, axis2=2)
        if (lift := _lift(check.dual[touched], change[touched], uncertainty[touched], is_boxed[nodes])) is None:
            return None
        lifts[nodes] = lift
    change += lifts
    dual, multipliers = check.dual + change[: len(left)], check.multipliers + change[len(left) :]
    residual, rounding = residual - effects.times(lifts), rounding + ROUNDING * sizes.times(lifts)
    return replace(check, dual=dual, multipliers=multipliers, residual=residual, rounding=rounding)


def _rounds(handles: Triplets, is_live: Array, is_open: Array) -> tuple[list[Triplets], Array]:
    """Each round takes the handles with one open moment that no earlier round can settle, and has their entries there.

    Worked off from the last, a round then disturbs only moments that are boxed or still to come. With the rounds
    come the moments that none settles.
    """
    rounds: list[Triplets] = []
    waiting = is_open.copy()
    # First come the entries of moment blocks, which disturb nothing else.
    usable = is_live & (handles.counts(np.ones_like(is_open)) == 1)
    while waiting.any() and len(rounds) < _MOST_ROUNDS:
        is_chosen = usable & (handles.counts(waiting) == 1)
        if rounds and not is_chosen.any():
            break
        rounds.append(handles.where(is_chosen[handles.row] & waiting[handles.column]))
        waiting[rounds[-1].column] = False
        usable = is_live
    return rounds, waiting


def _joint_change(rows: Sparse, room: Array, residual: Array, rounding: Array) -> tuple[Array, Array] | None:
    """The least change that takes the residual, and how far from it an exact solution lies at most.

    With rows' S = I - E and |E| < 1/2, the change S (I - E)^-1 r is exact for every residual r.
    """
    weighted = sparse.diags_array(room) @ rows
    normal = (rows.T @ weighted).toarray()
    units = np.diagonal(normal) ** -0.5
    try:
        spread = (weighted @ sparse.diags_array(units)) @ np.linalg.inv(normal * np.outer(units, units))
    except np.linalg.LinAlgError:
        return None
    rows, residual, rounding = rows @ sparse.diags_array(units), residual * units, rounding * units
    terms = max(len(residual), int(np.diff(rows.tocsc().indptr).max()))
    defect = abs(np.eye(len(residual)) - rows.T @ spread) + terms * ROUNDING * (abs(rows).T @ abs(spread))
    if not (size := defect.sum(axis=1).max()) < 0.5:
        return None
    error = rounding + terms * ROUNDING * abs(residual) + 2 * size * (abs(residual) + rounding).max()
    return spread @ residual, abs(spread) @ error


def _lift(gram: Array, change: Array, uncertainty: Array, is_boxed: Array) -> Array | None:
    """For a stack of changed Gram matrices, what each boxed node must add to the diagonal for them to be PSD."""
    if not len(gram):
        return np.zeros(is_boxed.shape)
    size, diagonal = gram.shape[1], np.diagonal(gram, axis1=1, axis2=2)
    identity, is_live = np.eye(size), diagonal > 0
    scales = np.where(is_live, 1 / np.sqrt(np.where(is_live, diagonal, 1)), 0)
    weights = scales[:, :, None] * scales[:, None, :]
    allowance = (uncertainty * weights).sum(axis=2) + size * ROUNDING * is_live
    matrix = (gram + change) * weights - allowance[:, :, None] * identity
    is_open, is_boxed = is_live & ~is_boxed, is_live & is_boxed
    if not np.isfinite(matrix).all():
        return None
    try:
        factor = np.linalg.cholesky(np.where(is_open[:, :, None] & is_open[:, None, :], matrix, identity))
    except np.linalg.LinAlgError:
        return None
    if not is_boxed.any():
        return np.zeros(is_boxed.shape)
    coupling = np.linalg.solve(factor, matrix * (is_open[:, :, None] & is_boxed[:, None, :]))
    among_boxed = is_boxed[:, :, None] & is_boxed[:, None, :]
    complement = np.where(among_boxed, matrix - coupling.swapaxes(1, 2) @ coupling, identity)  # Schur's
    least = np.linalg.eigvalsh(complement)[:, 0]
    error = ROUNDING * (coupling**2).sum(axis=(1, 2))
    return np.asarray(np.maximum(error - least, 0)[:, None] * diagonal * is_boxed)
