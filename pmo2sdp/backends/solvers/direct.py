"""One accurate solution of a program that is no relaxation, and whose iterates nobody judges."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing

from pmo2sdp.backends.solvers.choice import Attempt, Schedule, schedule
from pmo2sdp.backends.solvers.race import race
from pmo2sdp.backends.solvers.running import Runs
from pmo2sdp.backends.solvers.solver import is_iterate
from pmo2sdp.budget import Budget
from pmo2sdp.conic.decomposition import decompose
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus
from pmo2sdp.conic.residuals import accuracy, check_dual
from pmo2sdp.log import log

_ATTEMPTS = 3  # solvers or forms
_ACCURATE = 2e-7  # a program without an interior seldom gets further, whichever solver follows
_SPLIT = 4  # times its prediction: on a degenerate program, a solver that splits equalities seldom gets accurate


def accurate_solution(
    program: ConicProgram,
    budget: Budget,
    is_degenerate: bool = False,
    allowed: Callable[[ConicSolution], float] | None = None,
    solver: str = "auto",
) -> ConicSolution:
    """`allowed` gives the error that will do for a solution, if that can be more than usual."""
    runs, best, least = Runs(decompose(program, {})), ConicSolution.empty(program, "none"), float("inf")
    attempts = schedule(runs.task(needs_accuracy=True), solver, budget.deadline.remaining()).interior().attempts
    chosen = Schedule(sorted(attempts, key=_expected_work) if is_degenerate else attempts).first(_ATTEMPTS)
    with closing(race(chosen, runs.solutions, budget)) as entries:
        for solution in (entry.solution for entry in entries if entry.solution.status != SolverStatus.FAILED):
            if solution.status in (SolverStatus.INFEASIBLE, SolverStatus.UNBOUNDED):
                return solution if best.status == SolverStatus.FAILED else best
            if (error := max(accuracy(program, solution, check_dual(program, solution)).values())) < least:
                best, least = solution, error
            is_last = solution.status == SolverStatus.SOLVED or not is_iterate(solution)
            log.info("%s: error %.1e", solution.solver, error)
            if (is_last and least < _ACCURATE) or (allowed and least < allowed(best)):
                break
    return best


def _expected_work(attempt: Attempt) -> float:
    return attempt.cost.work * (_SPLIT if attempt.solver.splits_equalities else 1) if attempt.cost else 0.0
