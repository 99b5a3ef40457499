"""The search for an optimum: points from one side, and bounds from the other."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.monomials import values_at
from pmo2sdp.analysis.evidence import Evidence, Outcome, power_moments
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.certify.ladder import Aim
from pmo2sdp.certify.residual import DIVERGED
from pmo2sdp.certify.solving import RelaxationSolver, is_first_order, negligible
from pmo2sdp.compiled import Compiled
from pmo2sdp.errors import TooLarge
from pmo2sdp.files import Record
from pmo2sdp.frontend.relaxation import compiled
from pmo2sdp.frontend.rewrites.chebyshev import in_chebyshev_basis
from pmo2sdp.frontend.rewrites.conditioning import condition
from pmo2sdp.frontend.rewrites.minimisation import as_minimisation
from pmo2sdp.local.following import following_starts
from pmo2sdp.local.points import MOST_POINTS, Point, Start
from pmo2sdp.local.rays import find_ray
from pmo2sdp.local.scales import extended, starts_at_all_scales, zoomed_starts
from pmo2sdp.log import log
from pmo2sdp.model.form import Form
from pmo2sdp.model.frame import Frame, frames_to_try
from pmo2sdp.model.linearity import is_convex
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.model.split import Split
from pmo2sdp.questions.optimize import Optimize
from pmo2sdp.search import tuning
from pmo2sdp.search.patience import Standing
from pmo2sdp.search.state import Search


class OptimumSearch(Search):
    question: Optimize

    def __init__(self, form: Form, options: Options, settings: Settings, budget: Budget) -> None:
        super().__init__(Optimize(form, settings.tol), options, settings, budget)
        self.points = self.question.points
        self._searched_near: Evidence | None = None
        self._passed_over: Evidence | None = None  # a solution that we have not searched near
        self._widely_searched_value: float | None = None
        self._followed_value = math.inf
        self._is_lmi = any(m.size > 1 for m in form.minimisation.inequalities) and is_convex(form.minimisation)
        if not (self.is_named or self._is_lmi):
            self.agenda.append(self._search_first)

    @property
    def standing(self) -> Standing:
        if not self.question.is_settled:
            return Standing.OPEN
        if self.question.rigorous:
            return Standing.SETTLED
        return Standing.UNPROVED if self.settings.wants_certificate else Standing.GOOD

    # A relaxation's solution

    def warm_start(self, relaxation: Compiled) -> Array | None:
        """The moments of the best point, where the relaxation has no variables but the user's."""
        moments, point = relaxation.identities[0].moments, self.points.best_point
        if point is None or not all(moments.rewritten.is_users) or moments.goal.multiplier_power:
            return None
        if moments.goal.form.is_chebyshev:
            return None
        monomial, row, column = moments.labels
        values, vector = values_at(moments.table.rows, moments.rewritten.coordinates(point.x)), point.eigenvectors[:, 0]
        return np.asarray(values[monomial] * vector[row] * vector[column])

    def suffices(self, evidence: Evidence) -> bool:
        """As soon as the relaxation has settled the question, or plainly cannot."""
        question = self.question
        question.keep(evidence)
        if self.is_named or not evidence.is_bound:
            return False
        is_due = not (self._has_searched_near(evidence) or question.is_settled)
        if is_due and evidence.uncertainty < question.value - evidence.estimate:
            self._search_near(evidence)
        if question.is_settled:
            return not self.settings.wants_certificate and question.meets(evidence)
        return self._is_hopeless(evidence)

    def _has_searched_near(self, evidence: Evidence) -> bool:
        """Near any solution of its relaxation."""
        return self._searched_near is not None and self._searched_near.moments is evidence.moments

    def _is_hopeless(self, evidence: Evidence) -> bool:
        """Whether no more accuracy could let its relaxation close the gap."""
        gap = self.question.value - max(one.bound for one in (evidence, *self.question.claims))
        return not self.question.is_settled and evidence.uncertainty < tuning.HOPELESS * gap < math.inf

    def aim(self, evidence: Evidence) -> Aim:
        slack = self.question.slack(evidence.bound)
        is_decisive = evidence.is_infeasible or self.question.meets(evidence)
        loss = negligible(self.settings.tol) * slack / self.settings.tol
        return Aim(evidence.bound - slack / 2 if evidence.is_bound else math.inf, loss, loss, may_reduce=is_decisive)

    def learn(self, evidence: Evidence, solver: RelaxationSolver | None, budget: Budget) -> Evidence:
        question = self.question
        question.keep(evidence)
        if is_first_order(evidence) and self._is_hopeless(evidence) and self._has_searched_near(evidence):
            self._passed_over = evidence  # a stronger relaxation will give better starts, if there is one
        elif evidence is not self._searched_near and (self.is_named or self.is_small or not question.is_settled):
            self._search_near(evidence)
        self._add_images(evidence)
        if solver and evidence.outcome is Outcome.FAILED and self._has_zeros_at_infinity(evidence):
            # No solver is accurate without an interior, so the best point has to say what to prove on the face.
            evidence = replace(evidence, outcome=Outcome.BOUND, bound=question.value, check=None)
            claims = self.climb(evidence, Aim(may_reduce=True), solver, budget, tuning.OPTIMUM_PROOF_WORK)
            evidence = next((one for one in claims if one.rigorous), replace(evidence, outcome=Outcome.FAILED))
            question.keep(evidence)
        if solver and evidence.is_claim and not evidence.rigorous and question.stands(evidence):
            aim = self.aim(evidence)
            aim = replace(aim, may_reduce=False) if self.standing is Standing.SETTLED else aim
            for claim in self.climb(evidence, aim, solver, budget, tuning.OPTIMUM_PROOF_WORK):
                if claim.rigorous:
                    question.keep(claim)
                    evidence = claim if claim.strength >= aim.enough else evidence
                elif claim.is_bound and claim.bound > evidence.bound + question.slack(evidence.bound):
                    question.keep(claim)  # a margin can also make a solve more accurate, if not a proof
                    self._search_near(claim)
        if solver and not self.is_named and evidence.outcome is Outcome.NO_BOUND and not self.points.points:
            self._test_for_emptiness(evidence.relaxation, budget.part(tuning.FEASIBILITY_WORK))
        return evidence

    def _has_zeros_at_infinity(self, evidence: Evidence) -> bool:
        if self.form.is_constrained or not self.points.points:
            return False
        from pmo2sdp.certify.faces.infinity import slow_hyperplanes

        return any(slow_hyperplanes(evidence.moments.goal.form))

    def _test_for_emptiness(self, relaxation: Compiled, budget: Budget) -> None:
        """An unbounded relaxation can hide an empty set; without the objective it shows."""
        moments = relaxation.identities[0].moments
        goal = replace(moments.goal, form=replace(moments.goal.form, objective=PolyMatrix(moments.goal.rows, {})))
        solver = RelaxationSolver(compiled(relaxation.coupling, [replace(moments, goal=goal)]), self.settings, budget)
        if budget.affords(solver.work) and (ray := solver.solve(budget, lambda _: True)).is_infeasible:
            self.question.keep(ray)

    # Points

    def search(
        self, starts: Iterable[Start], work: float = math.inf, is_done: Callable[[], object] = lambda: False
    ) -> None:
        with self.progress.timing("analyze"):
            self.points.search(starts, self.budget.part(work), is_done)

    def _search_first(self) -> None:
        """A good point gives a cutoff and a scale. Without a box, a descent that runs off shows a ray."""
        log.info("looking for a first point")
        form, smooth = self.form, self.points.smooth
        if self.question.asks_for_a_point:
            return self.search_at_random(tuning.FIRST_STARTS, tuning.RUN_OFF_WORK)
        if form.start:
            start = [form.start.get(name, x) for name, x in zip(form.variables, smooth.centre, strict=False)]
            self.search([Start(np.array(start), is_promising=True)])
        if self.is_small and (smooth.high - smooth.low).max(initial=0) > tuning.WIDE_BOX:
            self.search_at_random(tuning.FIRST_STARTS, tuning.FIRST_WORK)
        if not smooth.is_boxed.all():
            if self.is_small or not form.is_constrained:  # else a random start seldom ends feasible
                self.search_at_random(tuning.RUN_OFF_STARTS, tuning.RUN_OFF_WORK)
            self._search_for_ray()

    def _search_near(self, evidence: Evidence) -> None:
        """With a part of the work that the relaxation has taken. The first moments of an LMI's are its solution."""
        self._searched_near, self._passed_over, extraction = evidence, None, self.question.extraction_of(evidence)
        if evidence.has_moments and self._is_lmi:
            mean = extraction.in_users_variables(power_moments(evidence.moments, evidence.solution.primal, 1))
            if point := self.points.feasible_near(mean, abs(mean)):
                self.points.add(point)
        if evidence.has_moments and not (self._is_lmi and self.question.meets(evidence)):
            work = math.inf if self.is_named else tuning.NEAR_WORK + tuning.NEAR_SHARE * self.step_work
            budget = self.budget.part(work)
            self.search(extraction.starts(self.points, lambda: self.question.meets(evidence), budget))

    def _add_images(self, evidence: Evidence) -> None:
        """Of the best point under the group. The moments are a mean over that whole orbit, and show none of it."""
        symmetry, rewritten, best = evidence.moments.symmetry, evidence.moments.rewritten, self.points.best_point
        if symmetry is None or best is None or not all(rewritten.is_users):
            return
        extraction, moved = self.question.extraction_of(evidence), slice(1, 1 + len(rewritten.form.variables))
        waiting = [rewritten.coordinates(best.x)]
        for x in waiting:
            if len(self.points.points) >= MOST_POINTS:
                return
            for one in symmetry.generators:
                image, count = np.append(0, x)[one.image[moved]] * one.sign[moved], len(self.points.points)
                if point := self.points.check(extraction.in_users_variables(image)):
                    self.points.add(point)
                if len(self.points.points) > count:
                    waiting.append(image)

    def search_at_random(self, count: int, work: float) -> None:
        was_settled = self.question.is_settled
        self.search(self.points.random_starts(count), work, lambda: self.question.is_settled and not was_settled)

    def improve_point(self) -> None:
        """With more care than a search takes, if the best one is new."""
        value = self.question.value
        if value + self.question.slack(value) < self._followed_value and not self.question.is_settled:
            self.search(following_starts(self.points), tuning.WIDE_SEARCH_WORK)
            self._followed_value = self.question.value

    def finish(self) -> None:
        if self._passed_over and self.standing is Standing.OPEN:
            self._search_near(self._passed_over)
        super().finish()

    def search_widely(self) -> None:
        if self._widely_searched_value != self.question.value:
            starts = starts_at_all_scales if self._widely_searched_value is None else zoomed_starts
            self.search(starts(self.points), tuning.WIDE_SEARCH_WORK)
            self._widely_searched_value = self.question.value
            if not self.points.smooth.is_boxed.all():
                self._search_for_ray()

    def _search_for_ray(self) -> None:
        if not self.question.ray and not any(one.rigorous for one in self.question.claims):
            rewritten = condition(as_minimisation(self.form))
            points = sorted(self.points.points, key=lambda point: point.value)
            starts = [rewritten.coordinates(one.x, one.value) for one in points]
            self.question.ray = find_ray(rewritten, starts, self.budget)

    # The problem to relax

    def _usable_point(self) -> Point | None:
        best = self.points.best_point
        return best if best is not None and abs(best.value) < DIVERGED else None

    @property
    def best_point(self) -> Array | None:
        """In the variables of the minimisation."""
        best = self._usable_point()
        return extended(self.form.minimisation, best) if best else None

    def as_written(self) -> Split:
        return Split.of_minimisation(as_minimisation(self.form))

    def conditioned(self, frame: Frame | None = None, keeps_reciprocals: bool = True) -> Split:
        if frame is None and keeps_reciprocals and (found := in_chebyshev_basis(as_minimisation(self.form))):
            return Split.of_minimisation(found)
        form, best, hint, cutoff = self.form, self._usable_point(), None, None
        if best and (frame is not None or not self.points.smooth.has_run_off(best.x)):
            hint = dict(zip(form.minimisation.variables, [*best.x.tolist(), best.value], strict=False))
            cutoff = Fraction(f"{best.value + tuning.CUTOFF_ABOVE * max(form.scale, abs(best.value)):.3g}")
        conditioning = partial(condition, keeps_linear=self._is_lmi, keeps_reciprocals=keeps_reciprocals)
        may_shear = hint is not None and not self._is_lmi
        return Split.of_minimisation(conditioning(as_minimisation(form), hint, cutoff, frame, may_shear=may_shear))

    def other_frames(self) -> Iterator[Split]:
        for frame in frames_to_try(self.form.minimisation, lambda: self.best_point):
            with suppress(TooLarge):
                yield self.conditioned(frame)
        if self.form.denominators:
            yield self.conditioned(keeps_reciprocals=False)

    def witnessed(self, certificate_of: Callable[[Search], Record]) -> Record | None:
        from pmo2sdp.certify import witnesses

        if self.question.asks_for_a_point and (point := self.points.best_point):
            return witnesses.feasible_point(self.form, point.x)
        return witnesses.unbounded(self.form, self.question.ray) if self.question.ray else None
