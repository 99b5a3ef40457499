"""What a prediction of a solver's work and memory rests on. `scripts/fit_costs.py` measures and fits the factors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from pmo2sdp.arrays import Array, distinct, triangle
from pmo2sdp.conic.program import CONSTANT, ConicProgram
from pmo2sdp.machine import fits_in_memory

_FILL = 3  # times the work of the blocks' own cliques: a sparse factorisation of the Schur complement
_SHARING = 4  # blocks in which a moment stands, before a program is assembled
_PARALLEL_FROM = 2500  # variables; with a smaller Schur complement, a second thread gains nothing or slows the run
_LONGEST_KEY = 200  # numbers; a larger task takes far longer to solve than to predict


@dataclass(frozen=True, eq=False)
class Task:
    sizes: Array  # of the blocks
    entries: Array  # of each block
    held: Array  # the variables of each block
    variables: int
    equalities: Array  # the variables of each
    needs_accuracy: bool  # there is no box to charge a rough solution's residual to

    @staticmethod
    def of(program: ConicProgram, needs_accuracy: bool) -> Task:
        used = program.variable != CONSTANT
        block, count = program.coordinates(program.place[used])[0], len(program.sizes)
        holders = distinct(block * program.variables + program.variable[used])[0] // max(1, program.variables)
        per_block = (np.bincount(numbers, minlength=count).astype(float) for numbers in (block, holders))
        entries, held = per_block
        lengths = np.bincount(program.equality_entries.row, minlength=len(program.constants)).astype(float)
        return Task(program.sizes, entries, held, program.variables, lengths, needs_accuracy)

    @staticmethod
    def estimated(listed: Sequence[int] | Array, entries: int, variables: int, needs_accuracy: bool) -> Task:
        sizes = np.array(listed)
        places = triangle(sizes.astype(float))
        share = places / max(1.0, places.sum())
        held = np.minimum(variables, _SHARING * variables * share)
        return Task(sizes, entries * share, held, variables, np.zeros(0), needs_accuracy)

    @property
    def key(self) -> Hashable | None:
        """None if it has many blocks or equalities."""
        arrays = (self.sizes, self.entries, self.held, self.equalities)
        if sum(map(len, arrays)) > _LONGEST_KEY:
            return None
        return self.variables, self.needs_accuracy, *(tuple(one.tolist()) for one in arrays)

    def schur_work(self, is_sparse: bool) -> list[float]:
        """The parts of an interior-point step on the Schur complement, each of which has a factor of its own.

        They are a constant; the blocks; the pairs of entries; the matrix; its factorisation; the blocks' own algebra;
        and the dense parts that eliminating long equalities leaves in a sparse matrix.
        """
        variables, cubes = float(self.variables), self.sizes.astype(float) ** 3
        matrix, factorisation = variables**2, variables**3
        if is_sparse:
            matrix = min(matrix, float((self.held**2).sum()))
            factorisation = min(factorisation, _FILL * float((self.held**3).sum()))
        # A solver multiplies pairs of sparse entries, or each variable's matrix densely, whichever is less.
        pairs = np.minimum(self.entries**2, self.held * (cubes + self.entries))
        filled = float((self.equalities**3).sum()) * is_sparse
        blocks = float((self.sizes > 1).sum())
        return [1.0, blocks, float(pairs.sum()), matrix, factorisation, float(cubes.sum()), filled]

    @property
    def gains_from_threads(self) -> bool:
        return self.variables >= _PARALLEL_FROM


@dataclass(frozen=True)
class Cost:
    work: float  # in the units of `budget.py`
    size: float  # bytes
    gains_from_threads: bool = False
    step: float = 0.0  # the work of one iteration of a first-order method

    @property
    def fits(self) -> bool:
        return fits_in_memory(self.size)


def schur_cost(task: Task, factors: Sequence[float], matrices: float, is_sparse: bool = False) -> Cost:
    """`matrices` is how many arrays as large as the Schur complement the solver holds."""
    work = task.schur_work(is_sparse)
    size = 8 * matrices * work[3] + 200 * float(task.entries.sum() + (task.sizes.astype(float) ** 2).sum())
    return Cost(float(np.dot(factors, work)), size, task.gains_from_threads and work[4] == float(task.variables) ** 3)
