"""Runs solvers on one relaxation until its solution is good enough."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.analysis.charging import Charging
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array
from pmo2sdp.backends import isolation
from pmo2sdp.conic.dual import dualise
from pmo2sdp.conic.presolve import Presolved, presolve
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import check_dual
from pmo2sdp.conic.scaling import normalise
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.cost import Cost, clarabel_cost, scs_cost
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.errors import TooLarge
from pmo2sdp.model.moment_map import Goal
from pmo2sdp.model.options import DEFAULT_TOLERANCE, Settings
from pmo2sdp.questions.question import Question

_QUICK = 0.15  # seconds; below this Clarabel's accuracy is simply worth it
_PATIENT = 300.0  # the longest predicted Clarabel run that starts without a time limit
_ISOLATED = 10.0  # predicted seconds, from which Clarabel gets a process of its own
_STALLED = 30.0  # the least time that SCS gets to halve its error
_LAST_RESORT = (1.0, 0.02)  # for SCS after Clarabel has failed: seconds, and the share of those left
_FEASIBILITY_SECONDS = 5.0
_TIGHTENING = (0.5, 3)  # seconds, and times those of the first solve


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
            return [
                *interior,
                Attempt("scs", False, max(min(_LAST_RESORT[0], _LAST_RESORT[1] * remaining), 3 * clarabel.seconds)),
            ]
        patience = min(max(0.7 * clarabel.seconds, 4 * scs.seconds), remaining - 1.2 * clarabel.seconds)
        return [Attempt("scs", False, patience), *interior]
    _require_memory("SCS", scs, "use more --sparsity or a lower --order, or compile it for a parallel solver")
    return [Attempt("scs", False)]


def _require_memory(name: str, cost: Cost, advice: str) -> None:
    if not cost.fits:
        raise TooLarge(f"{name} would need about {limits.amount(cost.size / 1e6)} MB, more than is free; {advice}")


def is_accurate(evidence: Evidence, tol: float, share: float = 0.7) -> bool:
    scale = min(evidence.moments.goal.form.scale, evidence.moments.rewritten.original.scale)
    return evidence.outcome == "bound" and evidence.uncertainty <= share * min(tol, DEFAULT_TOLERANCE) * max(
        0.3 * scale, abs(evidence.bound)
    )


class Session:
    """The solves of one relaxation, which share its presolve."""

    def __init__(self, relaxation: Relaxation, question: Question, settings: Settings, deadline: Deadline) -> None:
        self.relaxation, self.question, self.settings, self.deadline = relaxation, question, settings, deadline
        self.charging = Charging(relaxation._moments, relaxation._program)
        self._first: Evidence | None = None
        self._tightening = deadline  # for all tightened solves together

    @cached_property
    def presolved(self) -> Presolved:
        return presolve(self.relaxation._decomposed.program)

    def solve(self, suffices: Callable[[Evidence], bool], start: Array | None = None) -> Evidence:
        """`suffices` sees every solution, and `start` guesses the moments."""
        began = time.monotonic()
        self._first = self._run(self.deadline, suffices, start=start)
        seconds = _TIGHTENING[0] + _TIGHTENING[1] * (time.monotonic() - began)
        self._tightening = self.deadline.within(min(seconds, self.deadline.remaining() / 2))
        return self._first

    def tightened(self, margin: float = 0.0, room: float = 0.0) -> Evidence:
        def is_last(found: Evidence) -> bool:
            if found.solution.solver == "scs":
                return found.rigorous and is_accurate(found, self.settings.tol, 2)
            # Often there is nothing to spare, and the solver then diverges.
            is_near = self._first and found.is_claim and abs(found.bound - self._first.bound) <= self._first.size
            return found.rigorous or not is_near or not (room or found.miss)

        shift = margin * self.charging.margin_direction if margin else room * self.charging.room_direction
        return self._run(self._tightening, is_last, shift, margin)

    def without_objective(self) -> Evidence:
        moments = self.charging.moments
        form = replace(moments.goal.form, objective=PolyMatrix(moments.goal.rows, {}))
        relaxation = Relaxation(replace(moments, goal=Goal(form, moments.goal.multiplier_power)))
        session = Session(relaxation, self.question, self.settings, self.deadline.within(_FEASIBILITY_SECONDS))
        return session.solve(lambda _: True)

    def _merit(self, evidence: Evidence, is_tightened: bool) -> tuple[float, ...]:
        rank = ("failed", "no_bound", "bound", "infeasible").index(evidence.outcome)
        return rank, is_tightened and evidence.rigorous, self.question.merit(evidence) if rank else evidence.has_moments

    def _run(
        self,
        deadline: Deadline,
        suffices: Callable[[Evidence], bool],
        shift: Array | None = None,
        margin: float = 0.0,
        start: Array | None = None,
    ) -> Evidence:
        charging = self.charging
        best = Evidence(charging.moments, charging.program, ConicSolution.empty(charging.program, "none", "failed"))
        chosen = attempts(self.presolved.program, self.settings.solver, charging.form.is_delicate, deadline.remaining())
        for attempt in chosen[: None if shift is None else 2]:
            if shift is not None and deadline.passed():
                break
            began, reference = time.monotonic(), (time.monotonic(), np.inf)
            for solution in self.solutions(attempt, deadline.within(attempt.seconds), shift, start):
                found = self.question.judge(charging, solution, margin)
                best = max(found, best, key=lambda one: self._merit(one, shift is not None))
                log.info("%s, %.0f s: bound %.7g", solution.solver, time.monotonic() - began, found.bound)
                if suffices(found) or best.outcome in ("infeasible", "no_bound"):
                    return best
                if is_accurate(found, self.settings.tol, 0.2 if solution.solver == "scs" else 0.7):
                    return best
                now, error = time.monotonic(), min(found.uncertainty, 1e9 * max(found.accuracy.values(), default=1))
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
        program, unscaled = normalise(presolved.program)
        program, back = dualise(program) if attempt.on_dual else (program, None)
        guess = None if start is None or back else np.pad(start, added)[presolved.variables]
        if attempt.solver == "clarabel" and clarabel_cost(program.sizes).seconds > _ISOLATED:
            found = isolation.solutions(attempt.solver, program, deadline)
        else:
            found = import_module(f"pmo2sdp.backends.{attempt.solver}_solver").solutions(program, deadline, guess)
        for solution in found:
            yield decomposed.restore(presolved.restore(unscaled(back(solution) if back else solution)))

    def to_round(self, shift: Array) -> Iterator[Evidence]:
        """Accurate solutions for the objective less `shift`. They are not judged, since an exact check will decide."""
        moments, program, deadline = self.charging.moments, self.charging.program, self.deadline
        attempt = attempts(self.presolved.program, self.settings.solver, True, deadline.remaining())[0]
        limit = deadline.within(4 * _STALLED) if attempt.solver == "scs" else deadline
        for solution in self.solutions(attempt, limit, shift):
            if solution.status in ("solved", "inaccurate"):
                check = check_dual(program, solution)
                if abs(check.residual - shift).max() < 0.1 * shift.max():
                    yield Evidence(moments, program, solution, "bound", check)
