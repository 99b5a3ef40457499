"""SCS: a first-order method. Its steps are cheap, so it reaches large blocks, but accuracy comes slowly."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers.solver import Cost, Solver, Task
from pmo2sdp.backends.solvers.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline

_STATUSES = {1: "solved", 2: "inaccurate", -1: "unbounded", -2: "infeasible", -6: "inaccurate", -7: "inaccurate"}
_INTERRUPTED = -5
_FIRST_RUN = 300  # iterations
_RUN_GROWTH = 3  # a later run adds this fraction of all iterations so far, so that checking it costs little
_LONGEST_RUN = 20.0  # seconds
_RAY_TOLERANCE = 1e-9  # tighter than SCS's own, at which badly scaled programs look infeasible
# Guesses: the true count depends on conditioning, and ranges from 100 to never.
_ITERATIONS = 300
_ITERATIONS_FOR_ACCURACY = 20_000
# On most relaxations the first scaling ends within a few hundred iterations. The second suits those where it does not.
_QUICK_SCALING = {"scale": 0.1, "adaptive_diag_scale": False}
_SECOND_SCALING = {"scale": 1.0}
_QUICK_ITERATIONS = 800  # after which the second scaling takes over
_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 2e-7, 4e-8, 1e-8, 1e-9, 1e-10, 1e-11)  # the caller sees each


def solutions(program: ConicProgram, deadline: Deadline, start: Array | None = None) -> Iterator[ConicSolution]:
    """Ever more accurate solutions, each continuing from the last. The caller stops when one is good enough."""
    import scs

    form = VectorForm.of(program, lower=True)
    data = {"A": form.matrix, "b": form.right_side, "c": form.cost}
    cones = {"z": form.zeros, "l": form.scalars, "s": form.blocks}
    setup = partial(scs.SCS, data, cones, verbose=False, eps_infeas=_RAY_TOLERANCE)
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
            solver.update(
                eps_abs=tolerance, eps_rel=tolerance, max_iters=steps, time_limit_secs=min(remaining, _LONGEST_RUN)
            )
            found = solver.solve(warm_start=True, **guess)
            before, spent, guess = spent, spent + found["info"]["iter"], {}
            steps = _FIRST_RUN + spent // _RUN_GROWTH
            if found["info"]["status_val"] == _INTERRUPTED:  # SCS takes Ctrl-C for itself
                deadline.interrupt()
                return
            status = _STATUSES.get(found["info"]["status_val"], "failed")
            solution = form.solution("scs", status, found["x"], found["y"])
            yield solution
            if solution.status not in ("solved", "inaccurate") or found["info"]["status_val"] < 0:
                return
            if before < _QUICK_ITERATIONS <= spent:
                solver, guess = setup(**_SECOND_SCALING), {key: found[key] for key in "xys"}


def cost(task: Task) -> Cost:
    """Each step diagonalises every block and solves one sparse system. The factors are fitted on two cores."""
    rows = task.sizes[task.sizes > 1].astype(float)
    step = 2e-5 + 2e-8 * task.entries + (3e-6 + 7e-8 * rows**2 + 2e-10 * rows**3).sum()
    iterations = _ITERATIONS_FOR_ACCURACY if task.needs_accuracy else _ITERATIONS
    return Cost(float(step * iterations), float(1000 * task.entries + 100 * np.max(rows, initial=0) ** 2))


SOLVER = Solver(
    "scs",
    "SCS",
    solutions,
    cost,
    is_first_order=True,
    memory_advice="use more --sparsity or a lower --order, or compile it for a parallel solver",
)
