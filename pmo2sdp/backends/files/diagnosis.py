"""What a solution file is, judged by its numbers: a solution, a ray, or the solution of another program."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.backends.files.solutions import SolutionFile
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import check_dual, primal_residual

# These only label a solution. What it proves is decided when its residual is charged.
_CLEAR_RAY = 1e4  # times its residual: the value of a dual ray
_RAY_RESIDUAL = 1e-7  # of a primal ray, for each unit of descent
_CONVERGED = 1e-6  # a dual residual below this shows a solution, even if its moments also look like a ray
_MISFIT = 1e-4  # no converged solver leaves a larger residual
_MISFIT_PER_GAP = 100  # one that stopped early may leave this many times its gap
_LOST_DIGITS = 3  # of those printed, in the sums that make a residual


def status_by_residuals(program: ConicProgram, solution: ConicSolution) -> str:
    """The files hold no status that can be believed, so rays are known by their residuals."""
    ray = check_dual(program, solution, np.zeros(program.variables))
    data = abs(program.constant).max(initial=1) + abs(program.constants).max(initial=0)
    if ray.value > _CLEAR_RAY * data * abs(ray.residual).max(initial=0):
        return "infeasible"
    descent = -program.objective @ solution.primal
    fixed = program.variable < 0
    cone = replace(program, value=np.where(fixed, 0, program.value), constants=0 * program.constants)
    if descent > 0 and primal_residual(cone, solution.primal / descent) * abs(program.objective).max() < _RAY_RESIDUAL:
        converged = abs(check_dual(program, solution).residual).max() < _CONVERGED * abs(program.objective).max()
        return "solved" if converged else "unbounded"
    return "solved"


def mismatch(program: ConicProgram, found: SolutionFile) -> str | None:
    """A run that stopped early has a large gap beside its residuals; another program's solution has none."""
    solution = found.solution
    slack = program.slack(solution.primal)
    own = slack if found.slack is None else found.slack
    size = max(1.0, abs(program.objective @ solution.primal))
    gap = abs(own * program.multiplicity @ solution.dual) / size
    allowed = max(_MISFIT, _MISFIT_PER_GAP * gap, 10.0 ** (_LOST_DIGITS - found.digits))
    if not solution.dual.any():
        return None
    if abs(own - slack).max() > allowed * abs(own).max(initial=1):
        return "constraints"
    if abs(check_dual(program, solution).residual).max() > allowed * abs(program.objective).max(initial=1):
        return "objective"
    return None
