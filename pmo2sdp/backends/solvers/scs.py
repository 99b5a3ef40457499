"""SCS: a first-order method. Its steps are cheap, so it reaches large blocks, but accuracy comes slowly."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pmo2sdp.backends.solvers.cost import Cost, Task
from pmo2sdp.backends.solvers.silence import silently
from pmo2sdp.backends.solvers.solver import Run, Solver, has_package
from pmo2sdp.backends.solvers.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus

_FACTORS = (2.5e-05, 4e-08, 1.6e-06, 7.7e-08, 2.4e-10)  # of `work`, for one step
_STATUSES = {1: SolverStatus.SOLVED, -1: SolverStatus.UNBOUNDED, -2: SolverStatus.INFEASIBLE}
_INTERRUPTED = -5
_CUT_SHORT = (2, -6, -7)  # the statuses after a limit on time or iterations
_FIRST_RUN = 300  # iterations
_RUN_GROWTH = 3  # a later run adds this fraction of all iterations so far, so that checking it costs little
_LONGEST_SHARED_RUN = 3.0  # work in our own process, where only the end of a run can stop it
_NO_TIME_LIMIT = 1e9  # seconds, since SCS takes no infinity
_THREADED_FROM = 400  # rows; the eigenvalues of a smaller block come no sooner with more threads
_RAY_TOLERANCE = 1e-9  # tighter than SCS's own, at which badly scaled programs look infeasible
# Guesses: the true count depends on conditioning, and ranges from 100 to never.
_ITERATIONS = 300
_ITERATIONS_FOR_ACCURACY = 20_000
# On most relaxations the first scaling ends within a few hundred iterations. The second suits those where it does not.
_QUICK_SCALING = {"scale": 0.1, "adaptive_diag_scale": False}
_SECOND_SCALING = {"scale": 1.0}
_QUICK_ITERATIONS = 700  # after which the second scaling takes over in any case
_TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 2e-7, 4e-8, 1e-8, 1e-9, 1e-10, 1e-11)  # the caller sees each


def solutions(program: ConicProgram, run: Run) -> Iterator[ConicSolution]:
    """Ever more accurate solutions, each continuing from the last. The caller stops when one is good enough."""
    import scs

    form = VectorForm.of(program, lower=True)
    data = {"A": form.matrix, "b": form.right_side, "c": form.cost}
    cones = {"z": form.zeros, "l": form.scalars, "s": form.blocks}
    setup = partial(scs.SCS, data, cones, verbose=False, eps_infeas=_RAY_TOLERANCE)
    run.meanwhile()
    solver, is_first_scaling, spent = setup(**_QUICK_SCALING), True, 0
    guess = {}
    if (start := run.start) is not None:
        guess = {"x": start, "s": form.right_side - form.matrix @ start, "y": np.zeros(len(form.right_side))}
    due, shown = _FIRST_RUN, 0  # the iterations after which the caller next sees a solution, and last saw one
    # Each new run changes the course a little, so the clock must not decide where a run ends.
    step = cost(Task.estimated(program.sizes, len(program.place), program.variables, needs_accuracy=False)).step
    longest = sys.maxsize if run.has_own_process else math.ceil(_LONGEST_SHARED_RUN / step)
    for tolerance in _TOLERANCES:
        status = SolverStatus.INACCURATE
        while status == SolverStatus.INACCURATE:
            if (remaining := run.deadline.remaining()) <= 0:
                return
            iterations, seconds = min(due - spent, longest), min(remaining, _NO_TIME_LIMIT)
            solver.update(eps_abs=tolerance, eps_rel=tolerance, max_iters=iterations, time_limit_secs=seconds)
            with silently():  # it prints some warnings whatever we ask of it
                found = solver.solve(warm_start=True, **guess)
            spent, guess, code = spent + max(1, found["info"]["iter"]), {}, found["info"]["status_val"]
            if code in _CUT_SHORT and spent < due and run.deadline.remaining() > 0:
                continue
            due = spent + _FIRST_RUN + spent // _RUN_GROWTH
            if code == _INTERRUPTED:  # SCS takes Ctrl-C for itself
                run.deadline.interrupt()
                return
            status = SolverStatus.INACCURATE if code in _CUT_SHORT else _STATUSES.get(code, SolverStatus.FAILED)
            solution = form.solution("scs", status, found["x"], found["y"])
            yield replace(solution, iterations=spent - shown)
            if not solution.is_point or code < 0:
                return
            shown = spent
            # Where a whole run misses its tolerance, more of the same can leave the second scaling a poor start.
            if is_first_scaling and (status == SolverStatus.INACCURATE or spent >= _QUICK_ITERATIONS):
                solver, is_first_scaling = setup(**_SECOND_SCALING), False
                guess = {key: found[key] for key in "xys"}


def work(task: Task) -> list[float]:
    """Each step solves one sparse system, and diagonalises every block."""
    rows = task.sizes[task.sizes > 1].astype(float)
    return [1.0, float(task.entries.sum()), *(float((rows**power).sum()) for power in (0, 2, 3))]


def cost(task: Task) -> Cost:
    iterations = _ITERATIONS_FOR_ACCURACY if task.needs_accuracy else _ITERATIONS
    step, largest = float(np.dot(_FACTORS, work(task))), float(task.sizes.max(initial=0))
    return Cost(iterations * step, float(1000 * task.entries.sum() + 100 * largest**2), largest > _THREADED_FROM, step)


SOLVER = Solver(
    "scs",
    "SCS",
    solutions,
    cost,
    has_package("scs"),
    "comes with pmo2sdp, but on Intel Macs install the package scs from its source",
    is_first_order=True,
    own_process_from=8.0,  # its set-up cannot be stopped, and on such a program takes a second
    memory_advice="use more --sparsity or a lower --order, or compile it for a parallel solver",
)
