"""The search for a design: parameters that are proved to work, and a limit on what any can achieve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from pmo2sdp.algebra.polynomial import constant
from pmo2sdp.analysis.evidence import Evidence, Outcome, Scope
from pmo2sdp.budget import Budget
from pmo2sdp.certify.ladder import Aim
from pmo2sdp.certify.solving import RelaxationSolver, negligible
from pmo2sdp.conic.program import SolverStatus
from pmo2sdp.files import Record
from pmo2sdp.frontend.rewrites.conditioning import condition
from pmo2sdp.frontend.rewrites.factor import without_norm_factor
from pmo2sdp.frontend.rewrites.normalisation import normalise_requirements
from pmo2sdp.local.counterexamples import Counterexamples, Miss
from pmo2sdp.local.points import Start
from pmo2sdp.local.scales import starts_at_all_scales
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.objective import cost_from_linear, linear_from_cost
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.model.result import Status
from pmo2sdp.model.split import Split
from pmo2sdp.questions.design import Design, ParameterRay
from pmo2sdp.search import tuning
from pmo2sdp.search.decide import DecisionSearch
from pmo2sdp.search.patience import Standing
from pmo2sdp.search.requirements import RequirementSearch
from pmo2sdp.search.state import Search
from pmo2sdp.search.unbounded import ray_certificate, ray_problems

MOST_MISS = 1e-7  # of the terms that a requirement has at a point: parameters that miss by more are no answer


class DesignSearch(RequirementSearch):
    question: Design

    def __init__(self, form: Form, options: Options, settings: Settings, budget: Budget) -> None:
        super().__init__(Design(form, settings.tol), options, settings, budget)
        self._worst_points: list[Miss] = []  # that broke earlier parameters, and are tried first on later ones
        self._ray: list[Search] | None = None  # for its direction and its start, once they were sought
        self._has_few_parameters = len(form.parameters) <= tuning.FEW_PARAMETERS
        self._is_gap_real = self._has_few_parameters  # as far as we can tell; else the limit may just be weak

    @property
    def standing(self) -> Standing:
        question = self.question
        if question.is_settled and question.rigorous:
            return Standing.SETTLED
        if (best := question.best) is None:
            return Standing.OPEN
        if not best.rigorous:
            return Standing.UNPROVED
        if question.is_settled:  # but for a repeated equality
            return Standing.SETTLED
        costs = [self.form.sign * step.bound for step in self.progress.steps if step.bound is not None]
        real_gain = tuning.REAL_GAIN * tuning.WIDE_GAP * abs(best.cost)
        has_just_gained = len(costs) > 1 and min(costs[:-1]) - costs[-1] > real_gain
        return Standing.IMPROVABLE if self._is_gap_real or has_just_gained else Standing.GOOD

    # A relaxation's solution

    def aim(self, evidence: Evidence) -> Aim:
        size = max(tuning.LEAST_DESIGN_SIZE * self.form.scale, abs(evidence.cost))
        is_tight = any(one.certificate for one in self.question.claims)  # then no margin was to be had before, either
        loss = 0.0 if is_tight else negligible(self.settings.tol) * size
        return Aim(-math.inf, loss, tuning.MOST_DESIGN_LOSS * max(self.form.scale, size), may_reduce=True)

    def learn(self, evidence: Evidence, solver: RelaxationSolver | None, budget: Budget) -> Evidence:
        self.note_parameters(evidence)
        best = self.question.best
        if evidence.is_bound and not evidence.rigorous and not (best and best.rigorous and best.cost <= evidence.cost):
            evidence = self._made_safe(evidence, solver, budget)
        if evidence.is_bound and evidence.scope is Scope.NUMERICAL:
            evidence = replace(evidence, outcome=Outcome.FAILED)
        self.question.keep(evidence)
        self.search_widely()
        if evidence.solution.status is SolverStatus.INFEASIBLE and self._ray is None:
            self.agenda.append(self._seek_ray)  # a relaxation without an optimum hints at a design without one
        return evidence

    def _made_safe(self, evidence: Evidence, solver: RelaxationSolver | None, budget: Budget) -> Evidence:
        """Parameters with a proof for all points; else with one for a region, or a tiny miss, and no counterexample."""
        can_do_without = self.is_named or self.question.rigorous
        work = tuning.OPTIMUM_PROOF_WORK if can_do_without else tuning.PROOF_WORK
        has_had_its_repeat = self.is_named and solver and solver.missing_room < math.inf
        work += 0 if has_had_its_repeat else self.step_work
        regional = []
        if solver:
            for claim in self.climb(evidence, self.aim(evidence), solver, budget, work):
                if claim.is_bound and claim.rigorous:
                    return claim
                if claim.scope is Scope.REGION and not claim.miss:
                    regional.append(claim)
        survivors = filter(self._survives, dict.fromkeys([*regional[:1], evidence]))
        return next(survivors, replace(evidence, outcome=Outcome.FAILED))

    def _survives(self, evidence: Evidence) -> bool:
        """The search for a counterexample: where others failed, near the moments, and at all scales."""
        if evidence.scope is Scope.NUMERICAL:
            return False
        search = Counterexamples(self.form, range(len(self.form.requirements)), evidence.parameters)
        with self.progress.timing("analyze"):
            for points in search.point_sets:
                own = (miss for miss in self._worst_points if miss.searched.variables == points.form.variables)
                points.search((Start(miss.point.x, is_promising=True) for miss in own), self.budget)
            self.search_near(search, evidence)
            search.search(starts_at_all_scales, self.budget.part(tuning.WIDE_SEARCH_WORK))
        self._last_search = search
        self._worst_points = (search.misses()[:1] + self._worst_points)[: tuning.REMEMBERED_POINTS]
        was_thorough = search.has_points and not self.budget.is_spent
        return was_thorough and all(miss.share <= MOST_MISS for miss in search.misses())

    # The other side

    def search_widely(self) -> None:
        """For the limit. Each set of parameters has had its own search."""
        question = self.question
        if (best := question.best) is None or question.is_settled:
            return self.seek_refutation()
        wanted = linear_from_cost(self.form, best.cost - tuning.NEAR_LIMIT * question.slack(best.cost))
        work = tuning.SCENARIO_WORK if self._has_few_parameters else tuning.LARGE_SCENARIO_WORK
        with self.with_scenarios(work) as (scenarios, budget):
            scenarios.seek_value(best.parameters, wanted, budget.part(budget.left / 2))
            # The moments show where the parameters touch the requirements, in units that suit a local solver.
            is_open = scenarios.can_give_value and scenarios.value < wanted and not budget.is_spent
            if is_open and best.solution.primal is not self._searched_for_zeros:
                scenarios.add_points(self.zeros(best), budget)
            scenarios.seek_value(best.parameters, wanted, budget)
        if scenarios.value > -math.inf:
            question.least_cost = cost_from_linear(self.form, Fraction(scenarios.value))
            self._is_gap_real |= scenarios.is_exhausted

    def _decision(self, form: Form, options: Options, budget: Budget) -> Search:
        return DecisionSearch(form, options, self.settings, budget)

    def _seek_ray(self) -> None:
        self._ray = []
        for form in ray_problems(self.form):
            self._ray.append(self.decided(form, Options(), self.budget.part(tuning.RAY_WORK + self.budget.done)))
            if self._ray[-1].question.status is not Status.VERIFIED:
                return
        if proofs := [search.question.best for search in self._ray if search.question.best]:
            self.question.ray = ParameterRay(start=proofs[1], direction=proofs[0])

    def witnessed(self, certificate_of: Callable[[Search], Record]) -> Record | None:
        if self.question.ray and self._ray:
            return ray_certificate(self.form, *map(certificate_of, self._ray))
        return super().witnessed(certificate_of)

    def reformulated(self) -> Iterator[Split]:
        """Without a factor that exempts the origin. The set on which the rest fails so far gives the frame."""
        yield from super().reformulated()
        values = {name: constant(x) for name, x in self._parameters.items()}

        def conditioned(piece: Rewritten) -> Rewritten:
            failing = [one.substitute(values).scaled(-1) for one in piece.form.requirements if piece.form.has_hole]
            return condition(piece, may_shear=True, guides=failing)

        divided = self.as_written().each(without_norm_factor)
        if any(piece.form.has_hole for piece in divided.pieces):
            found = normalise_requirements(divided.each(conditioned))
            # A change of variables that moves the origin would lose what the factor has shown.
            if not any(one.form.has_hole and one.moves_origin for one in found.pieces):
                yield found
