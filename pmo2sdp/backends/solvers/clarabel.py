"""Clarabel: an interior-point method. Accurate, but its work grows with the sixth power of a block's size."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import triangle
from pmo2sdp.backends.solvers.cost import Cost, Task
from pmo2sdp.backends.solvers.solver import Run, Solver
from pmo2sdp.backends.solvers.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus
from pmo2sdp.conic.triplets import Sparse

_FACTORS = (0, 7.7e-05, 1.1e-06, 2.7e-13, 6.8e-08)  # of `work`
_REGULARISATIONS = (1e-8, 2e-7)  # the second is less accurate, but survives dependent rows
_TOLERANCE = 1e-10  # tighter than Clarabel's own, since the residual is charged to the bound
_OWN_TOLERANCE = 1e-8  # Clarabel's default, by which a run that misses ours still counts as solved
_SUPERNODAL_FROM = 10  # rows of a block, above which the supernodal factorisation is the quicker
_THREADED_FROM = 60  # on smaller blocks more threads only get in each other's way
_STATUSES = {
    "Solved": SolverStatus.SOLVED,
    "PrimalInfeasible": SolverStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": SolverStatus.INFEASIBLE,
    "DualInfeasible": SolverStatus.UNBOUNDED,
    "AlmostDualInfeasible": SolverStatus.UNBOUNDED,
}


def solutions(program: ConicProgram, run: Run) -> Iterator[ConicSolution]:
    import clarabel

    form = VectorForm.of(program, lower=False)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    largest = program.sizes.max(initial=0)
    settings.direct_solve_method = "qdldl" if largest <= _SUPERNODAL_FROM else "faer"
    settings.max_threads = run.threads
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.scalars)]
    cones += [clarabel.PSDTriangleConeT(size) for size in form.blocks]
    quadratic = _zero_matrix(program.variables)
    for regularisation in _REGULARISATIONS:
        settings.static_regularization_constant = regularisation
        solver = clarabel.DefaultSolver(quadratic, form.cost, form.matrix, form.right_side, cones, settings)
        solver.set_termination_callback(lambda _: run.deadline.passed())
        run.meanwhile()
        try:
            found = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # what a failed factorisation in Rust arrives as
                raise
            yield ConicSolution.empty(program, "clarabel")
            continue
        status = _STATUSES.get(str(found.status), SolverStatus.INACCURATE)
        if str(found.status) == "AlmostSolved" and max(found.r_prim, found.r_dual) < _OWN_TOLERANCE:
            status = SolverStatus.SOLVED
        yield form.solution("clarabel", status, found.x, found.z)
        if status != SolverStatus.INACCURATE or run.deadline.passed():
            return


@lru_cache(maxsize=8)
def _zero_matrix(size: int) -> Sparse:
    return sparse.csc_matrix((size, size))


def work(task: Task) -> list[float]:
    """Each step factors a dense matrix with a row for each entry of a block, and the moments couple those."""
    entries = triangle(task.sizes).astype(float)
    return [1.0, *(float((entries**power).sum()) for power in (1, 2, 3)), float(task.variables) ** 2]


def cost(task: Task) -> Cost:
    parts = work(task)
    is_threaded = bool(task.sizes.max(initial=0) > _THREADED_FROM)
    return Cost(float(np.dot(_FACTORS, parts)), 2000 * parts[1] + 90 * parts[2], is_threaded)


SOLVER = Solver(
    "clarabel",
    "Clarabel",
    solutions,
    cost,
    on_dual=(True, False),  # it does best on the sum-of-squares form
    own_process_from=3.0,  # it keeps Python's lock while it sets up, and can be stopped only between its steps
    memory_advice="use --solver scs, or more --sparsity",
)
