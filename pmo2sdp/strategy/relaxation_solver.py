"""Runs solvers on one relaxation until its solution is good enough."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.analysis.charging import Charging
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.backends.solvers.choice import Attempt, attempts
from pmo2sdp.backends.solvers.running import Runs
from pmo2sdp.backends.solvers.solver import solver_named
from pmo2sdp.conic.program import ConicSolution
from pmo2sdp.conic.residuals import check_dual
from pmo2sdp.deadline import Deadline
from pmo2sdp.frontend.relaxation import Compiled
from pmo2sdp.log import log
from pmo2sdp.model.moment_map import Goal
from pmo2sdp.model.options import DEFAULT_TOLERANCE, Settings
from pmo2sdp.questions.question import Question
from pmo2sdp.strategy import tuning

_OUTCOMES = ("failed", "no_bound", "bound", "infeasible")  # from the least informative


def is_first_order(evidence: Evidence) -> bool:
    return evidence.solution.solver in SOLVERS and solver_named(evidence.solution.solver).is_first_order


def is_accurate(evidence: Evidence, tol: float, share: float) -> bool:
    scale = min(evidence.moments.goal.form.scale, evidence.moments.rewritten.original.scale)
    size = max(tuning.LEAST_SIZE * scale, abs(evidence.bound))
    return evidence.outcome == "bound" and evidence.uncertainty <= share * min(tol, DEFAULT_TOLERANCE) * size


@dataclass
class _Convergence:
    """Watches one run, which has stalled once halving its error takes longer than all that went before."""

    began: float = field(default_factory=time.monotonic)
    halved_at: float = field(default_factory=time.monotonic)
    error: float = math.inf

    def has_stalled(self, found: Evidence) -> bool:
        error = min(found.uncertainty, tuning.RESIDUAL_WEIGHT * max(found.accuracy.values(), default=1))
        if error <= self.error / 2:
            self.halved_at, self.error = time.monotonic(), error
        return time.monotonic() - self.halved_at > max(tuning.STALLED_SECONDS, self.halved_at - self.began)


class RelaxationSolver:
    def __init__(self, relaxation: Compiled, question: Question, settings: Settings, deadline: Deadline) -> None:
        self.question, self.settings, self.deadline = question, settings, deadline
        self.charging = Charging(relaxation.moments, relaxation.program)
        self._runs = Runs(relaxation.decomposed)
        self._first: Evidence | None = None
        self._tightening = deadline  # for all tightened solves together

    def solve(self, suffices: Callable[[Evidence], bool], start: Array | None = None) -> Evidence:
        """`suffices` sees every solution, and `start` guesses the moments."""
        began = time.monotonic()
        self._first = self._best_of(self._attempts(self.deadline), self.deadline, suffices, start=start)
        seconds = tuning.TIGHTENING_SECONDS + tuning.TIGHTENING_MULTIPLE * (time.monotonic() - began)
        self._tightening = self.deadline.share(tuning.TIGHTENING_SHARE).within(seconds)
        return self._first

    def tightened(self, margin: float = 0.0, room: float = 0.0) -> Evidence:
        def is_last(found: Evidence) -> bool:
            if is_first_order(found):
                return found.rigorous and is_accurate(found, self.settings.tol, tuning.ACCURATE_TIGHTENED)
            # Often there is nothing to spare, and the solver then diverges.
            is_near = self._first and found.is_claim and abs(found.bound - self._first.bound) <= self._first.size
            return found.rigorous or not is_near or not (room or found.miss)

        shift = margin * self.charging.margin_direction if margin else room * self.charging.room_direction
        chosen = self._attempts(self._tightening)[: 0 if self._tightening.passed() else tuning.TIGHTENED_ATTEMPTS]
        return self._best_of(chosen, self._tightening, is_last, shift, margin)

    def without_objective(self) -> Evidence:
        moments = self.charging.moments
        form = replace(moments.goal.form, objective=PolyMatrix(moments.goal.rows, {}))
        relaxation = Compiled.of(replace(moments, goal=Goal(form, moments.goal.multiplier_power)))
        deadline = self.deadline.within(tuning.FEASIBILITY_SECONDS)
        return RelaxationSolver(relaxation, self.question, self.settings, deadline).solve(lambda _: True)

    def solutions_to_round(self, shift: Array) -> Iterator[Evidence]:
        """Accurate solutions for the objective less `shift`. They are not judged, since an exact check will decide."""
        moments, program, deadline = self.charging.moments, self.charging.program, self.deadline
        attempt = attempts(self._runs.task(needs_accuracy=True), self.settings.solver, deadline.remaining())[0]
        if attempt.solver.is_first_order:
            deadline = deadline.within(tuning.ROUNDING_SECONDS)
        for solution in self._runs.solutions(attempt, deadline, shift):
            if solution.status in ("solved", "inaccurate"):
                check = check_dual(program, solution)
                if abs(check.residual - shift).max() < tuning.ROOM_KEPT * shift.max():
                    yield Evidence(moments, program, solution, "bound", check)

    def _attempts(self, deadline: Deadline) -> list[Attempt]:
        task = self._runs.task(self.question.needs_accuracy(self.charging.form))
        return attempts(task, self.settings.solver, deadline.remaining())

    def _best_of(
        self,
        chosen: list[Attempt],
        deadline: Deadline,
        suffices: Callable[[Evidence], bool],
        shift: Array | None = None,
        margin: float = 0.0,
        start: Array | None = None,
    ) -> Evidence:
        def merit(evidence: Evidence) -> tuple[float, ...]:
            outcome, is_wanted_proof = _OUTCOMES.index(evidence.outcome), shift is not None and evidence.rigorous
            return outcome, is_wanted_proof, self.question.merit(evidence) if outcome else evidence.has_moments

        moments, program = self.charging.moments, self.charging.program
        best = Evidence(moments, program, ConicSolution.empty(program, "none", "failed"))
        for attempt in chosen:
            share = tuning.ACCURATE_FIRST_ORDER if attempt.solver.is_first_order else tuning.ACCURATE
            convergence = _Convergence()
            for solution in self._runs.solutions(attempt, deadline.within(attempt.seconds), shift, start):
                found = self.question.judge(self.charging, solution, margin)
                best = max(found, best, key=merit)
                log.info("%s, %.0f s: bound %.7g", solution.solver, time.monotonic() - convergence.began, found.bound)
                is_final = best.outcome in ("infeasible", "no_bound")
                if suffices(found) or is_final or is_accurate(found, self.settings.tol, share):
                    return best
                if convergence.has_stalled(found):
                    break
            if deadline.passed():
                break
        return best
