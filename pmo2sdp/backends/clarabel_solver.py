"""Clarabel: an interior-point method. Accurate, but its work grows with the sixth power of a block's size."""

from __future__ import annotations

from collections.abc import Iterator

from scipy import sparse

from pmo2sdp.arrays import Array
from pmo2sdp.backends.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline

_REGULARISATIONS = (1e-8, 2e-7)  # the second is less accurate, but survives dependent rows
_STATUSES = {
    "Solved": "solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


def solutions(program: ConicProgram, deadline: Deadline, start: Array | None = None) -> Iterator[ConicSolution]:
    import clarabel

    form = VectorForm.of(program, lower=False)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.chordal_decomposition_enable = False
    largest = program.sizes.max(initial=0)
    settings.direct_solve_method = "qdldl" if largest <= 10 else "faer"
    settings.max_threads = 0 if largest > 60 else 1  # on smaller blocks more threads only get in each other's way
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.scalars)]
    cones += [clarabel.PSDTriangleConeT(size) for size in form.blocks]
    quadratic = sparse.csc_matrix((program.variables, program.variables))
    for regularisation in _REGULARISATIONS:
        settings.static_regularization_constant = regularisation
        solver = clarabel.DefaultSolver(quadratic, form.cost, form.matrix, form.right_side, cones, settings)
        solver.set_termination_callback(lambda _: deadline.passed())
        try:
            found = solver.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # what a failed factorisation in Rust arrives as
                raise
            yield ConicSolution.empty(program, "clarabel", "failed")
            continue
        status = _STATUSES.get(str(found.status), "inaccurate")
        if str(found.status) == "AlmostSolved" and max(found.r_prim, found.r_dual) < 1e-8:
            status = "solved"  # by Clarabel's own defaults, which we tightened
        yield form.solution("clarabel", status, found.x, found.z)
        if status != "inaccurate" or deadline.passed():
            return
