"""Runs solvers on one relaxation, and judges each solution as it comes, until one is good enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.backends.solvers.choice import Schedule, schedule
from pmo2sdp.backends.solvers.race import race
from pmo2sdp.backends.solvers.running import Runs
from pmo2sdp.backends.solvers.solver import is_iterate, solver_named
from pmo2sdp.budget import Budget
from pmo2sdp.certify.bounds import judge_minimisation
from pmo2sdp.certify.requirements import judge_requirements
from pmo2sdp.certify.room import given_room, room_direction
from pmo2sdp.compiled import Compiled
from pmo2sdp.conic.presolve import live_rows
from pmo2sdp.conic.program import ConicSolution, SolverStatus
from pmo2sdp.local.refine import load_in_background
from pmo2sdp.log import log
from pmo2sdp.model.form import Form
from pmo2sdp.model.options import DEFAULT_TOLERANCE, Settings

# When a solution is accurate, in shares of the tolerance
_ACCURATE = 0.7  # after a solver has ended, the next would start afresh
_ACCURATE_COSTLY = 5.0  # and if it was costly, the next would cost more and hardly be better
_ACCURATE_ITERATE = 0.2  # one that is under way can simply go on
_ACCURATE_WITHOUT_BOX = 0.02  # an interior-point step more gains a digit, which a proof without a box needs
_ACCURATE_BUT_UNPROVED = 0.002  # a first-order method with a margin goes on until its residual fits into that margin
_ACCURATE_WITH_MARGIN = 2.0  # the margin itself moves the value
_NEGLIGIBLE = 0.05  # what a wider region or a proof for all points may cost a bound

_LEAST_SIZE = 0.3  # of the objective's scale: what the tolerance is relative to near a value of 0
_COSTLY = 5.0  # work; such a solve is not repeated for a last digit
_RESIDUAL_WEIGHT = 1e14  # while there is no bound, the residuals show progress in its place
_FEW_ATTEMPTS = 2  # solvers or forms, for a solve that we can do without


def negligible(tol: float) -> float:
    """The share of a bound that a proof may cost."""
    return _NEGLIGIBLE * min(tol, DEFAULT_TOLERANCE)


def judge(relaxation: Compiled, solution: ConicSolution, tol: float) -> Evidence:
    """What a solution proves as it is: the first rung of the ladder."""
    unproved = Evidence.unjudged(relaxation, solution)
    return judge_minimisation(unproved, negligible(tol)) if relaxation.is_minimisation else judge_requirements(unproved)


def judge_external(relaxation: Compiled, solution: ConicSolution, tol: float) -> Evidence:
    """An external solver keeps the rows that presolve would drop, and can drift along them to a number unproved."""
    alive, is_unbounded = live_rows(relaxation.program)
    if solution.status is not SolverStatus.INFEASIBLE and is_unbounded:
        solution = replace(solution, status=SolverStatus.UNBOUNDED)
    evidence = judge(relaxation, solution, tol)
    if not evidence.is_bound or evidence.rigorous or evidence.parameters or alive.all():
        return evidence
    left, right = relaxation.program.layout.pairs
    without_drift = judge(relaxation, replace(solution, dual=solution.dual * (alive[left] & alive[right])), tol)
    return evidence if without_drift.is_bound and not without_drift.rigorous else without_drift


def needs_accuracy(relaxed: Form) -> bool:
    """Whether a rough solution of that problem's relaxations is of no use."""
    return bool(relaxed.requirements) or relaxed.has_hole or not relaxed.float_bounds.complete


def is_first_order(evidence: Evidence) -> bool:
    return evidence.solution.solver in SOLVERS and solver_named(evidence.solution.solver).is_first_order


def _wanted(evidence: Evidence, tol: float) -> float:
    scale = min(evidence.relaxation.scale, evidence.relaxation.coupling.original.scale)
    return min(tol, DEFAULT_TOLERANCE) * max(_LEAST_SIZE * scale, abs(evidence.bound) if evidence.is_bound else 0)


def is_accurate(evidence: Evidence, tol: float, share: float) -> bool:
    return evidence.uncertainty <= share * _wanted(evidence, tol)


class RelaxationSolver:
    def __init__(
        self, relaxation: Compiled, settings: Settings, budget: Budget, is_quick: bool = False, is_named: bool = False
    ) -> None:
        self.relaxation, self._tol = relaxation, settings.tol
        forms = (identity.moments.goal.form for identity in relaxation.identities)
        self._needs_accuracy = not relaxation.coupling.asks_for_room and any(map(needs_accuracy, forms))
        # A design's parameters face a search for a counterexample, which guards against drift.
        runs = Runs(relaxation.decomposed, relaxation.coupling.is_design, is_gap_tight=settings.tol < DEFAULT_TOLERANCE)
        self._runs = runs if is_quick else replace(runs, meanwhile=load_in_background)
        task = self._runs.task(self._needs_accuracy)
        self._schedule = schedule(task, settings.solver, budget.deadline.remaining(), can_stop_early=not is_named)
        if settings.is_case:  # splitting a box that defeats a solver is quicker than trying all the others on it
            self._schedule = self._schedule.interior().first(_FEW_ATTEMPTS)
        elif is_quick and self._schedule.challenger is None:
            self._schedule = self._schedule.first(1)
        cost = self._schedule.attempts[0].cost
        self.work = cost.work if cost else 0.0  # of one solve: predicted, until there has been one
        self.missing_room = math.inf  # a Gram margin that the relaxation has turned out not to have

    def solve(self, budget: Budget, suffices: Callable[[Evidence], bool], start: Array | None = None) -> Evidence:
        """`suffices` sees every solution, and `start` guesses the moments."""
        began, found = budget.done, self._best_of(self._schedule, budget, suffices, 0.0, start)
        self.work = budget.done - began
        return found

    def margin_first(
        self, room: float, budget: Budget, suffices: Callable[[Evidence], bool], start: Array | None = None
    ) -> Evidence:
        """With that Gram margin, and without only if that proves nothing. It saves a solve where a proof needs one."""
        first = self.with_gram_margin(room, budget) if room else None
        if first and ((first.is_bound and first.rigorous) or budget.is_spent):
            return first
        if first and first.solution.solver in SOLVERS and not is_first_order(first):  # that race is decided
            self._schedule = Schedule(self._schedule.attempts)
        plain = self.solve(budget, suffices, start)
        if first and not (is_near(first, plain) or is_iterate(first.solution)):
            self.missing_room = room
        return plain

    def with_gram_margin(self, room: float, budget: Budget, plain: Evidence | None = None) -> Evidence:
        """With that much room on the diagonals of the Gram matrices, by the solver that gave the plain solution."""

        def suffices(found: Evidence) -> bool:
            if is_iterate(found.solution):
                return found.rigorous and is_accurate(found, self._tol, _ACCURATE_WITH_MARGIN)
            return found.rigorous or not (plain and is_near(found, plain))

        same = [one for one in self._schedule.attempts if plain and one.solver.name == plain.solution.solver]
        return self._best_of(Schedule(same).first(_FEW_ATTEMPTS) if same else self._schedule, budget, suffices, room)

    def _best_of(
        self,
        chosen: Schedule,
        budget: Budget,
        suffices: Callable[[Evidence], bool],
        room: float,
        start: Array | None = None,
    ) -> Evidence:
        relaxation, coupling, began = self.relaxation, self.relaxation.coupling, budget.done

        def merit(evidence: Evidence) -> tuple[float, ...]:
            """A design's better objective may only mean that the requirements are missed by more."""
            is_wanted_proof = (room > 0 or coupling.asks_for_room) and evidence.rigorous
            nearness = -evidence.uncertainty if coupling.is_design else evidence.bound
            rank = list(Outcome).index(evidence.outcome)
            return rank, is_wanted_proof, nearness if rank else evidence.has_moments

        best = Evidence.unjudged(relaxation, ConicSolution.empty(relaxation.program, "none"))
        shift = room * room_direction(relaxation) if room else None
        with closing(race(chosen, partial(self._runs.solutions, shift=shift, start=start), budget)) as entries:
            for entry in entries:
                found = judge(relaxation, given_room(relaxation, entry.solution, room), self._tol)
                best = max(found, best, key=merit)
                by_residuals = _RESIDUAL_WEIGHT * max(found.accuracy.values(), default=1)
                entry.pace.note(min(found.uncertainty / _wanted(found, self._tol), by_residuals))
                log.info("%s, %.0f s: bound %.7g", entry.solution.solver, entry.pace.seconds, found.bound)
                is_final = best.outcome in (Outcome.INFEASIBLE, Outcome.NO_BOUND)
                share = self._share(found, budget.done - began, seeks_proof=room > 0)
                if suffices(found) or is_final or is_accurate(found, self._tol, share):
                    break
        return best

    def _share(self, found: Evidence, work: float, seeks_proof: bool) -> float:
        if not is_iterate(found.solution):
            return _ACCURATE_COSTLY if work > _COSTLY else _ACCURATE
        if seeks_proof and is_first_order(found):
            return _ACCURATE_BUT_UNPROVED
        return _ACCURATE_WITHOUT_BOX if self._needs_accuracy and not is_first_order(found) else _ACCURATE_ITERATE


def is_near(found: Evidence, plain: Evidence) -> bool:
    """Often there is no room to be had, and a solver that is asked for some then diverges."""
    return found.is_claim and abs(found.bound - plain.bound) <= plain.size
