"""Brings a program into the shape that files and external solvers need, and their solutions back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, joined, offsets, ranges, renumber, triangle
from pmo2sdp.conic.elimination import Elimination, cleaned_sum, eliminate, product_entries
from pmo2sdp.conic.presolve import used_variables, with_variables
from pmo2sdp.conic.program import CONSTANT, ConicProgram, ConicSolution, SolverStatus, no_equalities, scattered

_ROWS_BUDGET = 5e7  # operations to find dependent equalities, which some solvers cannot take
_COLUMNS_BUDGET = 2e7  # and dependent variables
_GROWTH = 2.5  # times the entries that a program has with its equalities; writing every one as a pair takes at most 2
_SMALL_PROGRAM = 500  # entries; up to here a program without equalities is worth any growth
_CANCELLING = 4  # a ceiling on the entries may be this far above their number
_FEWER_ROUNDS = 0.7  # on each try
_PEELINGS = 3  # rounds; each clears most of the suspects that are left


@dataclass(frozen=True, eq=False)
class Layout:
    """How an exported program stands for the original. Blocks keep their order, but those of size 1 go last."""

    columns: Array  # the original variable for each exported one; a further one carries the offset
    rows: Array  # the equalities that were kept, or eliminated
    pivots: Array  # the variable that each of those rows eliminated; empty if they were kept
    paired: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # equalities that became two inequalities


def export_with_equalities(program: ConicProgram) -> tuple[ConicProgram, Layout]:
    rows = eliminate(program.equalities, program.constants, budget=_ROWS_BUDGET).kept
    return _scalars_last(program.with_rows(rows)), Layout(np.arange(program.variables), rows, rows[:0])


def export_without_equalities(program: ConicProgram, tidy: bool = True) -> tuple[ConicProgram, Layout]:
    """No equalities, no offset, and every variable in some entry. `tidy` also drops dependent variables."""
    found, reduced = _eliminated_while_sparse(program)
    paired = found.unresolved[: 0 if found.is_complete else None]
    needed = used_variables(reduced) | (reduced.objective != 0)
    if tidy:
        needed[_dependent_variables(reduced)] = False
    columns = np.flatnonzero(needed)
    reduced = with_variables(reduced, columns)
    # Each helper row is (variable, coefficient, constant).
    loose = np.flatnonzero(~used_variables(reduced))
    helpers = [(int(k), -float(np.sign(reduced.objective[k])), 0.0) for k in loose]  # they stay unbounded
    if found.is_complete and len(found.unresolved):
        helpers.append((0, 0.0, -1.0))  # the equalities contradict each other
    if reduced.offset or not reduced.variables or not len(reduced.sizes):
        reduced = _with_offset_block(reduced)
    return _with_scalar_rows(_scalars_last(reduced), helpers), Layout(columns, found.rows, found.pivots, paired)


def with_equalities_paired(program: ConicProgram) -> ConicProgram:
    """Each equality as two inequalities, so that no variable is eliminated."""
    equalities, constants = no_equalities(program.variables)
    paired = _with_pairs(program, np.arange(len(program.constants)))
    return replace(paired, equality_rows=equalities, constants=constants)


def _eliminated_while_sparse(program: ConicProgram) -> tuple[Elimination, ConicProgram]:
    """As many rounds of the elimination as keep the program small. Each row that is left becomes two inequalities."""
    entries = len(program.value) + program.equalities.nnz + np.count_nonzero(program.constants)
    allowed = max(_GROWTH * entries, _SMALL_PROGRAM)
    whole = eliminate(program.equalities, program.constants, _ROWS_BUDGET, most_entries=allowed)
    found = whole
    while True:
        extended = program if found.is_complete else _with_pairs(program, found.unresolved)
        solved = found.solved(program.variables, _CANCELLING * allowed)
        if solved is not None and product_entries(extended.matrix[:, found.pivots], solved) <= _CANCELLING * allowed:
            reduced = _substituted(extended, found.pivots, solved)
            if len(reduced.value) <= allowed or not found.rounds:
                return found, reduced
        found = whole.first_rounds(int(_FEWER_ROUNDS * len(found.rounds)))


def _with_pairs(program: ConicProgram, rows: Array) -> ConicProgram:
    """With those equalities as blocks of size 1: first each of them, and then each one's negative."""
    once = sparse.hstack([program.equalities[rows], sparse.csr_array(program.constants[rows, None])])
    both = sparse.vstack([once, -once]).tocoo()
    return replace(
        program,
        sizes=joined([program.sizes, np.ones(2 * len(rows), np.int64)]),
        place=joined([program.place, program.starts[-1] + both.row]),
        variable=joined([program.variable, np.where(both.col == program.variables, CONSTANT, both.col)]),
        value=np.concatenate([program.value, both.data]),
    )


def restore(program: ConicProgram, layout: Layout, solution: ConicSolution) -> ConicSolution:
    """The solution of the original program, given that of the exported one."""
    order = _block_order(program.sizes)
    places = ranges(program.starts[order], triangle(program.sizes[order]))
    first = 3 * (len(solution.primal) > len(layout.columns))  # past the offset's block
    dual = scattered(solution.dual[first : first + len(places)], places, len(places))
    primal = scattered(solution.primal[: len(layout.columns)], layout.columns, program.variables)
    pairs = solution.dual[first + len(places) :][: 2 * len(layout.paired)].reshape(2, -1)
    of_pairs = scattered(pairs[0] - pairs[1], layout.paired, len(program.constants))
    multipliers = solution.multipliers
    if len(layout.pivots):
        from scipy.sparse.linalg import splu

        rows = program.equalities[layout.rows]
        square = splu(rows[:, layout.pivots].tocsc())
        primal[layout.pivots] = square.solve(-(rows @ primal + program.constants[layout.rows]))
        cost = program.objective * (solution.status != SolverStatus.INFEASIBLE) - program.equalities.T @ of_pairs
        multipliers = square.solve((cost - program.adjoint(dual * program.multiplicity))[layout.pivots], "T")
    elif len(multipliers) != len(layout.rows):
        multipliers = np.zeros(len(layout.rows))
    multipliers = scattered(multipliers, layout.rows, len(program.constants)) + of_pairs
    return replace(solution, primal=primal, dual=dual, multipliers=multipliers)


def fingerprint(program: ConicProgram) -> str:
    """A checksum of the numbers, blind to their order and spelling. It catches mix-ups, not forgeries."""
    equalities = program.equalities.tocoo()
    parts = (
        (program.place, program.variable, program.value),
        (-1 - equalities.row, equalities.col, equalities.data),
        (-1 - np.arange(len(program.constants)), np.array(CONSTANT), program.constants),
        (np.array(-(2**40)), np.arange(-1, program.variables), np.append(program.offset, program.objective)),
    )
    total = 0
    for place, variable, value in parts:
        mixed = np.ascontiguousarray(value, float).view(np.uint64)
        for index in (place, variable):
            mixed = (mixed ^ (mixed >> np.uint64(32)) ^ index.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        total += int(mixed.sum(where=value != 0))
    return f"{total % 2**64:016x}"


def _block_order(sizes: Array) -> Array:
    return np.argsort(sizes == 1, kind="stable")


def _scalars_last(program: ConicProgram) -> ConicProgram:
    order = _block_order(program.sizes)
    if np.array_equal(order, np.arange(len(order))):
        return program
    shift = np.empty_like(order)
    shift[order] = offsets(triangle(program.sizes[order]))[:-1] - program.starts[order]
    block = np.searchsorted(program.starts, program.place, side="right") - 1
    return replace(program, sizes=program.sizes[order], place=program.place + shift[block])


def _with_offset_block(program: ConicProgram) -> ConicProgram:
    """Minimise a new variable t with [[s, 1], [1, s]] PSD, where s = t - offset + 1, as the first block.

    The plain row t >= offset says the same, but CSDP can stall on it.
    """
    t, shift = program.variables, 1 - program.offset
    entries = [(0, t, 1), (1, CONSTANT, 1), (2, t, 1), *[(place, CONSTANT, shift) for place in (0, 2) if shift]]
    place, variable, value = zip(*entries, strict=True)
    return replace(
        program,
        objective=np.append(program.objective, 1),
        offset=0.0,
        sizes=joined([[2], program.sizes]),
        place=joined([place, program.place + 3]),
        variable=joined([variable, program.variable]),
        value=joined([value, program.value], float),
    )


def _with_scalar_rows(program: ConicProgram, rows: list[tuple[int, float, float]]) -> ConicProgram:
    entries = [(k, v, x) for k, (variable, a, b) in enumerate(rows) for v, x in ((variable, a), (CONSTANT, b)) if x]
    place, variable, value = np.array(entries, float).reshape(-1, 3).T
    equalities, constants = no_equalities(program.variables)
    return replace(
        program,
        sizes=joined([program.sizes, np.ones(len(rows), np.int64)]),
        place=joined([program.place, program.starts[-1] + place.astype(np.int64)]),
        variable=joined([program.variable, variable.astype(np.int64)]),
        value=np.concatenate([program.value, value]),
        equality_rows=equalities,
        constants=constants,
    )


def _substituted(program: ConicProgram, pivots: Array, solved: sparse.csr_array) -> ConicProgram:
    """The program with each pivot replaced by its row of `solved`. Only places that hold a pivot are rebuilt."""
    count = program.variables
    is_free = np.ones(count + 1, bool)
    is_free[pivots] = False
    touched = np.isin(program.place, program.place[~is_free[program.variable]])
    places, row = renumber(program.place[touched])
    entries = (program.value[touched], (row, program.variable[touched] % (count + 1)))
    touched_rows = sparse.csr_array(entries, shape=(len(places), count + 1))
    rows = sparse.vstack([touched_rows, [np.append(program.objective, program.offset)]], format="csr")
    rows = sparse.csr_array(rows)
    rows = cleaned_sum(rows @ sparse.diags_array(is_free.astype(float)), rows[:, pivots], solved)
    cost, rebuilt = rows[[-1]].toarray()[0], rows[:-1].tocoo()
    return ConicProgram(
        cost[:-1],
        float(cost[-1]),
        program.sizes,
        joined([program.place[~touched], places[rebuilt.row]]),
        joined([program.variable[~touched], np.where(rebuilt.col == count, CONSTANT, rebuilt.col)]),
        np.concatenate([program.value[~touched], rebuilt.data]),
        *no_equalities(count),
    )


def _dependent_variables(program: ConicProgram) -> Array:
    """Variables whose entries and cost are a combination of the others'. They make Schur complements singular."""
    linear = program.variable != CONSTANT
    place, variable, value = program.place[linear], program.variable[linear], program.value[linear]
    for _ in range(_PEELINGS):  # a variable that has a place to itself is in no such combination
        alone = np.zeros(program.variables, bool)
        alone[variable[np.bincount(place)[place] == 1]] = True
        kept = ~alone[variable]
        place, variable, value = place[kept], variable[kept], value[kept]
    if len(place) == 0:
        return place
    (suspects, row), (places, column) = renumber(variable), renumber(place)
    matrix = sparse.csr_array((value, (row, column)), shape=(len(suspects), len(places)))
    return np.delete(suspects, eliminate(matrix, program.objective[suspects], budget=_COLUMNS_BUDGET).kept)
