"""SCS: a first-order method. Its steps are cheap, so it reaches large blocks, but accuracy comes slowly."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pmo2sdp.arrays import Array
from pmo2sdp.backends.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline

_STATUSES = {1: "solved", 2: "inaccurate", -1: "unbounded", -2: "infeasible", -6: "inaccurate", -7: "inaccurate"}
_INTERRUPTED = -5
_FIRST_RUN = 300  # iterations
# On most relaxations the first scaling ends within a few hundred iterations. The second suits those where it does not.
_QUICK_SCALING = {"scale": 0.1, "adaptive_diag_scale": False}
_PATIENT_SCALING = {"scale": 1.0}
_QUICK_ITERATIONS = 800
_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 2e-7, 4e-8, 1e-8, 1e-9, 1e-10, 1e-11)


def solutions(program: ConicProgram, deadline: Deadline, start: Array | None = None) -> Iterator[ConicSolution]:
    """Ever more accurate solutions, each continuing from the last. The caller stops when one is good enough."""
    import scs

    form = VectorForm.of(program, lower=True)
    data = {"A": form.matrix, "b": form.right_side, "c": form.cost}
    cones = {"z": form.zeros, "l": form.scalars, "s": form.blocks}
    setup = partial(scs.SCS, data, cones, verbose=False, eps_infeas=1e-9)
    solver, spent = setup(**_QUICK_SCALING), 0
    guess = {}
    if start is not None:
        guess = {"x": start, "s": form.right_side - form.matrix @ start, "y": np.zeros(len(form.right_side))}
    steps = _FIRST_RUN
    for tolerance in _TOLERANCES:
        status = "inaccurate"
        while status == "inaccurate":
            if (remaining := deadline.remaining()) <= 0:
                return
            # Runs of limited length let the caller keep the best so far.
            solver.update(eps_abs=tolerance, eps_rel=tolerance, max_iters=steps, time_limit_secs=min(remaining, 20.0))
            found = solver.solve(warm_start=True, **guess)
            before, spent, guess = spent, spent + found["info"]["iter"], {}
            steps = _FIRST_RUN + spent // 3
            if found["info"]["status_val"] == _INTERRUPTED:  # SCS takes Ctrl-C for itself
                deadline.interrupt()
                return
            status = _STATUSES.get(found["info"]["status_val"], "failed")
            solution = form.solution("scs", status, found["x"], found["y"])
            yield solution
            if solution.status not in ("solved", "inaccurate") or found["info"]["status_val"] < 0:
                return
            if before < _QUICK_ITERATIONS <= spent:
                solver, guess = setup(**_PATIENT_SCALING), {key: found[key] for key in "xys"}
