"""Clarabel: an interior-point method. Accurate, but its work grows with the sixth power of a block's size."""

from __future__ import annotations

from collections.abc import Iterator

from scipy import sparse

from pmo2sdp.arrays import Array
from pmo2sdp.backends.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline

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
    settings.direct_solve_method = "qdldl" if program.sizes.max(initial=0) <= 16 else "faer"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.scalars)]
    cones += [clarabel.PSDTriangleConeT(size) for size in form.blocks]
    quadratic = sparse.csc_matrix((program.variables, program.variables))
    solver = clarabel.DefaultSolver(quadratic, form.cost, form.matrix, form.right_side, cones, settings)
    solver.set_termination_callback(lambda _: deadline.passed())
    try:
        found = solver.solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # what a failed factorisation in Rust arrives as
            raise
        yield ConicSolution.empty(program, "clarabel", "failed")
        return
    status = _STATUSES.get(str(found.status), "inaccurate")
    if status == "inaccurate" and max(found.r_prim, found.r_dual) < 1e-8 and str(found.status) == "AlmostSolved":
        status = "solved"  # by Clarabel's own defaults, which we tightened
    yield form.solution("clarabel", status, found.x, found.z)
