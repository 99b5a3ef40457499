"""Reductions that change no optimal value and restore the interior that solvers need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmo2sdp import limits
from pmo2sdp.arrays import Array, offsets, owners, renumber
from pmo2sdp.conic.elimination import eliminate
from pmo2sdp.conic.program import CONSTANT, ConicProgram, ConicSolution, scattered
from pmo2sdp.conic.triplets import Triplets

_ELIMINATION_BUDGET = 5e6  # solvers cope with dependent rows, so finding them all is not worth much time
_DENSE_WORK = 2e8  # products, up to which a dense test of the rows is quicker than their elimination
_CLEARLY_INDEPENDENT = 1e-8  # the least eigenvalue of the rows' inner products, far above its rounding


@dataclass(frozen=True, eq=False)
class Presolved:
    program: ConicProgram
    places: Array  # of the whole program, for each place of this one
    variables: Array
    rows: Array
    whole: ConicProgram
    unbounded: bool  # the dual has no feasible point, by the pattern of entries alone

    def restore(self, solution: ConicSolution) -> ConicSolution:
        return replace(
            solution,
            primal=scattered(solution.primal, self.variables, self.whole.variables, np.nan),
            dual=scattered(solution.dual, self.places, self.whole.starts[-1]),
            multipliers=scattered(solution.multipliers, self.rows, len(self.whole.constants)),
        )


def live_rows(program: ConicProgram) -> tuple[Array, bool]:
    """Which rows of the blocks a dual solution can use, and whether there plainly is no such solution.

    A variable without cost that stands only on diagonals, with one sign, can grow for ever. That forces those
    diagonal entries of the dual to zero, and their rows with them.
    """
    block, row, column = program.coordinates(program.place)
    first = offsets(program.sizes)[block]
    row, column, variable, value = first + row, first + column, program.variable, program.value
    held = np.zeros(program.variables + 1, bool)  # the last item takes the constants
    held[program.equality_entries.column] = held[CONSTANT] = True
    cost = np.append(program.objective, 0)
    alive = np.ones(program.sizes.sum(), bool)
    while True:
        can_rise, can_fall = ~held, ~held
        can_rise[variable[(row != column) | (value < 0)]] = False
        can_fall[variable[(row != column) | (value > 0)]] = False
        if (can_rise & (cost < 0)).any() or (can_fall & (cost > 0)).any():
            return alive, True
        forced = ((can_rise | can_fall) & (cost == 0))[variable]
        if not forced.any():
            return alive, False
        alive[row[forced]] = False
        kept = alive[row] & alive[column]
        row, column, variable, value = row[kept], column[kept], variable[kept], value[kept]


def presolve(program: ConicProgram, drops_rows: bool = True) -> Presolved:
    alive, unbounded = live_rows(program)
    reduced, places = program, np.arange(program.starts[-1])
    if drops_rows and not alive.all():
        left, right = program.layout.pairs
        is_kept = alive[left] & alive[right]
        places, entries = np.flatnonzero(is_kept), is_kept[program.place]
        sizes = np.bincount(owners(program.sizes)[alive], minlength=len(program.sizes))
        place = (np.cumsum(is_kept) - 1)[program.place[entries]]
        variable, value = program.variable[entries], program.value[entries]
        reduced = replace(program, sizes=sizes[sizes > 0], place=place, variable=variable, value=value)
    rows = np.arange(len(program.constants))
    if len(rows) > 1 and not _are_plainly_independent(program.equality_entries):
        rows = eliminate(program.equalities, program.constants, _ELIMINATION_BUDGET).kept
        reduced = reduced.with_rows(rows)
    variables = np.flatnonzero(used_variables(reduced))
    return Presolved(with_variables(reduced, variables), places, variables, rows, program, unbounded)


def _are_plainly_independent(rows: Triplets) -> bool:
    """Whether each has a variable to itself, but for a few that are far from dependent on each other."""
    is_alone = (np.bincount(rows.column)[rows.column] == 1) & (rows.value != 0)
    is_shared = np.bincount(rows.row, is_alone, rows.shape[0]) == 0
    if not is_shared.any():
        return True
    shared = rows.where(is_shared[rows.row])
    (used, row), (columns, column) = renumber(shared.row), renumber(shared.column)
    if not is_shared.sum() == len(used) <= len(columns) or len(used) ** 2 * len(columns) > _DENSE_WORK:
        return False
    dense = np.zeros((len(used), len(columns)))
    dense[row, column] = shared.value
    dense /= np.maximum(abs(dense).max(axis=1, keepdims=True), limits.TINY)
    return bool(np.linalg.eigvalsh(dense @ dense.T)[0] > _CLEARLY_INDEPENDENT)


def used_variables(program: ConicProgram) -> Array:
    used = np.zeros(program.variables + 1, bool)
    used[program.variable] = used[program.equality_entries.column] = True
    return used[:-1]


def with_variables(program: ConicProgram, variables: Array) -> ConicProgram:
    """The program with every other variable fixed at zero."""
    if len(variables) == program.variables:
        return program
    number = np.full(program.variables + 1, -2)
    number[variables], number[CONSTANT] = np.arange(len(variables)), CONSTANT
    renamed = number[program.variable]
    kept = renamed != -2
    entries = replace(program, place=program.place[kept], variable=renamed[kept], value=program.value[kept])
    return replace(entries, objective=program.objective[variables], equality_rows=program.equalities[:, variables])
