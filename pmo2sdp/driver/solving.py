"""Runs solvers on one relaxation until its solution is good enough."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module

import numpy as np

from pmo2sdp import limits
from pmo2sdp.analysis.evidence import Judge, Solved
from pmo2sdp.arrays import Array
from pmo2sdp.backends import isolation
from pmo2sdp.conic.dual import dualise
from pmo2sdp.conic.presolve import Presolved, presolve
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.cost import Cost, clarabel_cost, scs_cost
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.errors import TooLarge
from pmo2sdp.model.options import Settings

_QUICK = 0.15  # seconds; below this Clarabel's accuracy is simply worth it
_PATIENT = 300.0  # the longest predicted Clarabel run that starts without a time limit
_ISOLATED = 10.0  # predicted seconds, from which Clarabel gets a process of its own
_STALLED = 30.0  # the least time that SCS gets to halve its error


@dataclass(frozen=True)
class Attempt:
    solver: str
    on_dual: bool
    seconds: float = np.inf


def attempts(program: ConicProgram, solver: str, is_delicate: bool, remaining: float) -> list[Attempt]:
    """SCS does best on the moment form, Clarabel on its dual. `is_delicate` says that SCS is unlikely to do."""
    clarabel, scs = clarabel_cost(program.sizes), scs_cost(program.sizes, len(program.value), is_delicate)
    interior = [Attempt("clarabel", True), Attempt("clarabel", False)]
    if solver == "mosek":
        return [Attempt("mosek", False)]
    if solver == "clarabel":
        _require_memory("Clarabel", clarabel, "use --solver scs, or more --sparsity")
        return interior
    if solver == "auto" and clarabel.fits and clarabel.seconds <= min(0.6 * remaining, _PATIENT):
        if clarabel.seconds <= max(_QUICK, scs.seconds * is_delicate):
            return [*interior, Attempt("scs", False, max(1.0, 3 * clarabel.seconds))]
        patience = min(max(0.7 * clarabel.seconds, 4 * scs.seconds), remaining - 1.2 * clarabel.seconds)
        return [Attempt("scs", False, patience), *interior]
    _require_memory("SCS", scs, "use more --sparsity or a lower --order, or compile it for a parallel solver")
    return [Attempt("scs", False)]


def _require_memory(name: str, cost: Cost, advice: str) -> None:
    if not cost.fits:
        raise TooLarge(f"{name} would need about {limits.amount(cost.size / 1e6)} MB, more than is free; {advice}")


def uncertainty(solved: Solved) -> float:
    """About how far the relaxation's true value may lie from the bound."""
    if solved.outcome != "bound":
        return np.inf
    size = max(solved.moments.goal.form.scale, abs(solved.bound))
    return (
        abs(solved.estimate - solved.bound)
        + solved.charge * bool(solved.parameters)
        + size * solved.accuracy["primal_residual"]
    )


class Session:
    """The solves of one relaxation, which share its presolve and its judge."""

    def __init__(self, relaxation: Relaxation, settings: Settings) -> None:
        self.relaxation, self.settings = relaxation, settings
        self.judge = Judge(relaxation._moments, relaxation._program)

    @cached_property
    def presolved(self) -> Presolved:
        return presolve(self.relaxation._decomposed.program)

    def is_accurate(self, solved: Solved, share: float = 0.2) -> bool:
        size = max(0.3 * self.judge.form.scale, abs(solved.bound))
        return solved.outcome == "bound" and uncertainty(solved) <= share * min(self.settings.tol, 1e-5) * size

    def solve(
        self, deadline: Deadline, suffices: Callable[[Solved], bool], start: Array | None = None, margin: float = 0.0
    ) -> Solved:
        """`suffices` sees every solution. `start` guesses the moments, and `margin` tightens the requirements."""
        shift = margin * self.judge.margin_direction if margin else None
        best = self.judge(ConicSolution.empty(self.judge.program, "none", "failed"))
        program, is_delicate = self.presolved.program, self.judge.form.is_delicate
        for attempt in attempts(program, self.settings.solver, is_delicate, deadline.remaining()):
            began, reference = time.monotonic(), (time.monotonic(), np.inf)
            for solution in self.solutions(attempt, deadline.within(attempt.seconds), shift, start):
                solved = self.judge(solution, margin)
                best = max(solved, best, key=_merit)
                log.info("%s, %.0f s: bound %.7g", solution.solver, time.monotonic() - began, solved.bound)
                if suffices(solved) or best.outcome in ("infeasible", "no_bound"):
                    return best
                if self.is_accurate(solved, 0.2 if solution.solver == "scs" else 0.7):
                    return best
                now, error = time.monotonic(), min(uncertainty(solved), 1e9 * max(solved.accuracy.values(), default=1))
                if error <= reference[1] / 2:
                    reference = now, error
                elif now - reference[0] > max(_STALLED, reference[0] - began):
                    break
            if deadline.passed():
                break
        return best

    def solutions(
        self, attempt: Attempt, deadline: Deadline, shift: Array | None = None, start: Array | None = None
    ) -> Iterator[ConicSolution]:
        """Solutions of the whole program, with `shift` taken off its objective."""
        decomposed, presolved = self.relaxation._decomposed, self.presolved
        added = (0, decomposed.program.variables - decomposed.whole.variables)
        if shift is not None:
            presolved = presolve(
                replace(decomposed.program, objective=decomposed.program.objective - np.pad(shift, added))
            )
        if presolved.unbounded:
            yield ConicSolution.empty(decomposed.whole, "presolve", "unbounded")
            return
        program, back = dualise(presolved.program) if attempt.on_dual else (presolved.program, None)
        guess = None if start is None or back else np.pad(start, added)[presolved.variables]
        if attempt.solver == "clarabel" and clarabel_cost(program.sizes).seconds > _ISOLATED:
            found = isolation.solutions(attempt.solver, program, deadline)
        else:
            found = import_module(f"pmo2sdp.backends.{attempt.solver}_solver").solutions(program, deadline, guess)
        for solution in found:
            yield decomposed.restore(presolved.restore(back(solution) if back else solution))

    def tightened(self, shift: Array, deadline: Deadline) -> Iterator[Solved]:
        """Accurate solutions for the objective less `shift`, judged against the true objective."""
        attempt = attempts(self.presolved.program, self.settings.solver, True, deadline.remaining())[0]
        limit = deadline.within(4 * _STALLED) if attempt.solver == "scs" else deadline
        for solution in self.solutions(attempt, limit, shift):
            if solution.status in ("solved", "inaccurate"):
                solved = self.judge.as_claimed(solution)
                if solved.check and abs(solved.check.residual - shift).max() < 0.1 * shift.max():
                    yield solved


def _merit(solved: Solved) -> tuple[int, float]:
    rank = ("failed", "no_bound", "bound", "infeasible").index(solved.outcome)
    if solved.parameters and solved.moments.rewritten.original.objective is not None:
        return rank, -uncertainty(solved)  # a better objective may only mean that the requirements are missed by more
    return rank, solved.bound if rank else solved.has_moments
