"""The dual as a program of the same kind, for solvers that do better on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus, WayBack
from pmo2sdp.conic.triplets import stack

_OPPOSITE = {SolverStatus.INFEASIBLE: SolverStatus.UNBOUNDED, SolverStatus.UNBOUNDED: SolverStatus.INFEASIBLE}


def dualise(program: ConicProgram) -> tuple[ConicProgram, WayBack]:
    """Its variables are the dual blocks, with off-diagonal entries times sqrt 2, and then the multipliers."""
    root = np.sqrt(program.multiplicity)
    places = np.arange(len(root))
    dual = ConicProgram(
        objective=np.concatenate([program.constant * root, program.constants]),
        offset=-program.offset,
        sizes=program.sizes,
        place=places,
        variable=places,
        value=1 / root,
        equality_rows=stack(program.block_entries.rows_scaled(root), program.equality_entries).transposed,
        constants=-program.objective,
    )

    def back(solution: ConicSolution) -> ConicSolution:
        status, primal = _OPPOSITE.get(solution.status, solution.status), -solution.multipliers
        blocks, multipliers = np.split(solution.primal, [len(root)])
        return replace(solution, status=status, primal=primal, dual=blocks / root, multipliers=multipliers)

    return dual, back
