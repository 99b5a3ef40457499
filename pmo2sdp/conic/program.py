"""The abstract program and its solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, groups, owners, packed, square_places, triangle, unpacked
from pmo2sdp.conic.layout import Layout, layout_of
from pmo2sdp.conic.triplets import Sparse, Triplets

CONSTANT = -1  # in place of a variable


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise objective . y + offset, with equalities @ y + constants = 0 and every block of X(y) PSD.

    X(y) is one vector that holds each block's upper triangle by columns, unscaled. Entry k adds
    value[k] * y[variable[k]] at place[k], and no pair (place, variable) occurs twice.
    """

    objective: Array
    offset: float
    sizes: Array
    place: Array
    variable: Array
    value: Array
    equality_rows: Sparse | Triplets  # whichever is at hand; no place may be listed twice
    constants: Array

    @property
    def variables(self) -> int:
        return len(self.objective)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.sizes)

    @property
    def starts(self) -> Array:
        return self.layout.starts

    @cached_property
    def block_entries(self) -> Triplets:
        """The linear part of X(y)."""
        entries = Triplets(self.place, self.variable, self.value, (int(self.starts[-1]), self.variables))
        return entries if (used := self.variable != CONSTANT).all() else entries.where(used)

    @cached_property
    def matrix(self) -> Sparse:
        return self.block_entries.as_sparse()

    @cached_property
    def equality_entries(self) -> Triplets:
        return rows if isinstance(rows := self.equality_rows, Triplets) else Triplets.of(rows)

    @cached_property
    def equalities(self) -> Sparse:
        return rows.as_sparse() if isinstance(rows := self.equality_rows, Triplets) else rows

    def adjoint(self, packed_values: Array) -> Array:
        """For each variable, the sum of its entries times those values."""
        return self.block_entries.transposed.times(packed_values)

    @cached_property
    def constant(self) -> Array:
        used = self.variable == CONSTANT
        return np.bincount(self.place[used], self.value[used], self.starts[-1]).astype(float, copy=False)

    @property
    def multiplicity(self) -> Array:
        return self.layout.multiplicity

    @property
    def stacks(self) -> list[Array]:
        return self.layout.stacks

    def coordinates(self, place: Array) -> tuple[Array, Array, Array]:
        """The block, row and column of packed places, with row <= column."""
        if self.starts[-1] <= 2 * len(place):
            block = owners(triangle(self.sizes))[place]
        else:
            block = np.searchsorted(self.starts, place, side="right") - 1
        return block, *unpacked(place - self.starts[block])

    def slack(self, primal: Array) -> Array:
        return np.asarray(self.block_entries.times(primal) + self.constant)

    def block(self, packed_values: Array, number: int) -> Array:
        return np.asarray(packed_values[self.starts[number] + square_places(int(self.sizes[number]))])

    def with_rows(self, rows: Array) -> ConicProgram:
        """The program with only those equalities."""
        return replace(self, equality_rows=self.equalities[rows], constants=self.constants[rows])


class SolverStatus(StrEnum):
    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class ConicSolution:
    """What a solver claims. Nothing here is believed before its residuals are checked.

    The dual is feasible when objective = matrix' (multiplicity * dual) + equalities' multipliers and its
    blocks are PSD. With the status `infeasible` it is a ray, for which the left side is 0.
    """

    solver: str
    status: SolverStatus
    primal: Array  # NaN marks a variable that the program leaves undetermined
    dual: Array  # packed like X(y)
    multipliers: Array
    iterations: int = 0  # of a first-order method, since its last solution

    @property
    def is_point(self) -> bool:
        """As opposed to a ray, or nothing."""
        return self.status in (SolverStatus.SOLVED, SolverStatus.INACCURATE)

    @staticmethod
    def empty(program: ConicProgram, solver: str, status: SolverStatus = SolverStatus.FAILED) -> ConicSolution:
        primal, dual, multipliers = map(np.zeros, (program.variables, program.starts[-1], len(program.constants)))
        return ConicSolution(solver, status, primal, dual, multipliers)


WayBack = Callable[[ConicSolution], ConicSolution]


def lower_by_columns(program: ConicProgram) -> Array:
    """The packed places in the order of SCS and MOSEK: 00, 10, 20, 11, 21, 22 in each block."""
    places = np.empty(program.starts[-1], np.int64)
    for members in groups(program.sizes):
        within = packed(*np.triu_indices(program.sizes[members[0]]))
        first = program.starts[members, None]
        places[first + np.arange(len(within))] = first + within
    return places


def no_equalities(variables: int) -> tuple[Sparse, Array]:
    return sparse.csr_array((0, variables)), np.zeros(0)


def scattered(values: Array, places: Array, length: int, rest: float = 0.0) -> Array:
    result = np.full(length, rest)
    result[places] = values
    return result
