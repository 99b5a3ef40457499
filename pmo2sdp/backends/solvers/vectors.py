"""A program as `A y + s = b` over cones of scaled triangles, which is how in-memory solvers take it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmo2sdp.arrays import Array, nan_to_zero, ranges, triangle
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus, lower_by_columns, scattered
from pmo2sdp.conic.triplets import Sparse, stack


@dataclass(frozen=True, eq=False)
class VectorForm:
    """The rows are the equalities, the blocks of size 1, and then the larger blocks."""

    program: ConicProgram
    places: Array
    scale: float  # of the objective, which solvers like near 1
    cost: Array
    matrix: Sparse
    right_side: Array

    @staticmethod
    def of(program: ConicProgram, lower: bool) -> VectorForm:
        order = np.argsort(program.sizes > 1, kind="stable")
        places = ranges(program.starts[order], triangle(program.sizes[order]))
        if lower:
            places = lower_by_columns(program)[places]
        root, entries = np.sqrt(program.multiplicity[places]), program.block_entries
        in_order = replace(entries, row=np.argsort(places)[entries.row]).rows_scaled(root)
        rows = stack(program.equality_entries, in_order)
        matrix = rows.with_values(-rows.value).as_sparse_columns()
        right_side = np.concatenate([program.constants, root * program.constant[places]])
        scale = float(abs(program.objective).max(initial=0)) or 1.0
        return VectorForm(program, places, scale, program.objective / scale, matrix, right_side)

    @property
    def zeros(self) -> int:
        return len(self.program.constants)

    @property
    def scalars(self) -> int:
        return int(np.count_nonzero(self.program.sizes == 1))

    @property
    def blocks(self) -> list[int]:
        return [size for size in self.program.sizes.tolist() if size > 1]

    def solution(self, solver: str, status: SolverStatus, primal: Array, duals: Array) -> ConicSolution:
        primal, duals = np.asarray(primal, float), np.asarray(duals, float) * self.scale
        if not np.isfinite(duals if status != SolverStatus.UNBOUNDED else primal).all():
            return ConicSolution.empty(self.program, solver)
        primal, duals = np.where(np.isfinite(primal), primal, 0), nan_to_zero(duals)
        dual = scattered(duals[self.zeros :], self.places, len(self.places)) / np.sqrt(self.program.multiplicity)
        return ConicSolution(solver, status, primal, dual, duals[: self.zeros])
