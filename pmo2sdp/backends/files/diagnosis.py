"""What a solution file is, judged by its numbers: a solution, a ray, or the solution of another program."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.arrays import Array
from pmo2sdp.backends.files.solutions import SolutionFile
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus
from pmo2sdp.conic.residuals import check_dual, primal_residual

# These only label a solution. What it proves is decided when its residual is charged.
_CLEAR_RAY = 1e4  # times its residual: the value of a dual ray
_RAY_RESIDUAL = 1e-7  # of a primal ray, for each unit of descent
_CONVERGED = 1e-6  # a dual residual below this shows a solution, even if its moments also look like a ray
_MISFIT = 1e-4  # no converged solver leaves a larger residual
_MISFIT_PER_GAP = 100  # one that stopped early may leave this many times its gap
_ADMITTED = 10  # times the error that a file states: SDPA prints it before its last step
_DSDP_BOUND = 1e7  # unless -boundy says otherwise
_NEAR_BOUND = 0.1  # its barrier is felt from this share of the bound
_LOST_DIGITS = 3  # of those printed, in the sums that make a residual
_RESCALE = "Or use --condition, which scales the variables; with `solve --solver`, the objective is scaled too."


def status_by_residuals(program: ConicProgram, solution: ConicSolution) -> SolverStatus:
    """The files hold no status that can be believed, so rays are known by their residuals."""
    ray = check_dual(program, solution, np.zeros(program.variables))
    data = abs(program.constant).max(initial=1) + abs(program.constants).max(initial=0)
    if ray.value > _CLEAR_RAY * data * abs(ray.residual).max(initial=0):
        return SolverStatus.INFEASIBLE
    descent = -program.objective @ solution.primal
    fixed = program.variable < 0
    cone = replace(program, value=np.where(fixed, 0, program.value), constants=0 * program.constants)
    if descent > 0 and primal_residual(cone, solution.primal / descent) * abs(program.objective).max() < _RAY_RESIDUAL:
        converged = abs(check_dual(program, solution).residual).max() < _CONVERGED * abs(program.objective).max()
        return SolverStatus.SOLVED if converged else SolverStatus.UNBOUNDED
    return SolverStatus.SOLVED


def mismatch(program: ConicProgram, found: SolutionFile) -> str | None:
    """What the solution misses, beyond all that its solver's way of working or stopping can explain.

    A run that stopped early has a large gap beside its residuals, or says so; another program's solution does neither.
    """
    solution = found.solution
    own = program.slack(solution.primal) if found.slack is None else found.slack
    size = max(1.0, abs(program.objective @ solution.primal))
    gap = abs(own * program.multiplicity @ solution.dual) / size
    allowed = max(_MISFIT, _MISFIT_PER_GAP * gap, 10.0 ** (_LOST_DIGITS - found.digits))
    in_constraints, in_objective = (_ADMITTED * error for error in found.admitted)
    if not solution.dual.any():
        return None
    misses = own - program.slack(solution.primal)
    if solution.solver == "dsdp":  # it rescales the blocks of size 1, and shifts the others while it is infeasible
        misses = np.where(_in_larger_blocks(program), misses - _shift(program, found) * (program.multiplicity == 1), 0)
    if abs(misses).max() > allowed * abs(own).max(initial=1) + in_constraints:
        return "constraints"
    residual = abs(check_dual(program, solution).residual).max()
    is_excused = solution.solver == "dsdp" and trouble(program, found)
    is_missed = residual > allowed * abs(program.objective).max(initial=1) + in_objective
    return "objective" if is_missed and not is_excused else None


def trouble(program: ConicProgram, found: SolutionFile) -> str | None:
    """Why the solver did badly, where its file shows that, and the remedy."""
    solution, data = found.solution, abs(program.constant).max(initial=1)
    if solution.solver == "dsdp" and _NEAR_BOUND * _DSDP_BOUND <= abs(solution.primal).max(initial=0) <= _DSDP_BOUND:
        cause = f"DSDP bounds every variable by {_DSDP_BOUND:g}, and this solution comes near that."
        return f"{cause} Raise DSDP's -boundy. {_RESCALE}"
    if solution.solver == "dsdp" and _shift(program, found) > _MISFIT * data:
        return f"DSDP found no feasible point. Raise its -penalty. {_RESCALE}"
    in_constraints, in_objective = found.admitted
    if in_constraints > _MISFIT * data or in_objective > _MISFIT * abs(program.objective).max(initial=1):
        cause = f"SDPA stopped with feasibility errors of {in_constraints:.1e} and {in_objective:.1e}."
        return f"{cause} Give it a larger starting point (line 3 of its parameter file). {_RESCALE}"
    return None


def _in_larger_blocks(program: ConicProgram) -> Array:
    return np.repeat(program.sizes > 1, np.diff(program.starts))


def _shift(program: ConicProgram, found: SolutionFile) -> float:
    """The multiple of the identity by which the solver's slack exceeds the true one."""
    on_diagonal = _in_larger_blocks(program) & (program.multiplicity == 1)
    if found.slack is None or not on_diagonal.any():
        return 0.0
    return max(0.0, float((found.slack - program.slack(found.solution.primal))[on_diagonal].min()))
