"""Design: a relaxation proves that some parameters satisfy the requirements, and the best such are the answer."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pmo2sdp.algebra.polynomial import Polynomial
from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.conic.program import SolverStatus
from pmo2sdp.model.form import Form
from pmo2sdp.model.result import Result, Status
from pmo2sdp.questions.progress import Step
from pmo2sdp.questions.question import FAILED, FAILED_ADVICE
from pmo2sdp.questions.requirements import BROKEN_REPEAT, AboutRequirements
from pmo2sdp.rounding import as_printed, safe_text

_FAR_BETTER = 1e-2  # of the objective: more than parameters gain by the miss that they may have
_NO_PARAMETERS = "This relaxation finds no parameters that satisfy require, which does not show that there are none."
_NO_OPTIMUM = "The relaxation puts no bound on the objective: it may be unbounded, or subject_to may be empty."
_UNPROVED = "These are the solver's parameters, with no proof that they satisfy require."
_RAY = "The parameters on the ray satisfy require for every t >= 0, and the objective has no bound along it."


@dataclass(frozen=True)
class ParameterRay:
    """Parameters that work, and a direction along which they go on working and the objective falls."""

    start: Evidence
    direction: Evidence


class Design(AboutRequirements):
    """The cost of its evidence is the user's objective at the parameters, negated if it is maximised."""

    def __init__(self, form: Form, tol: float) -> None:
        super().__init__(form, tol)
        self.least_cost = -math.inf  # the limit: no parameters that work do better
        self.ray: ParameterRay | None = None

    def rank(self, evidence: Evidence) -> tuple[float, ...]:
        return evidence.rigorous, not evidence.miss, -evidence.cost

    @property
    def best(self) -> Evidence | None:
        """A weak relaxation often has an exact proof. That must not hide far better parameters that lack one so far."""
        best, rival = super().best, max((one for one in self.claims if not one.rigorous), key=self.rank, default=None)
        if best is None or best.certificate is None or rival is None:
            return best
        return rival if rival.cost < best.cost - _FAR_BETTER * max(self.form.scale, abs(best.cost)) else best

    def stands(self, evidence: Evidence) -> bool:
        return evidence.rigorous or not evidence.is_bound or self._is_possible(evidence.cost)

    def step_stands(self, step: Step) -> bool:
        return step.bound is None or step.rigorous or self._is_possible(self.form.sign * step.bound)

    def _is_possible(self, cost: float) -> bool:
        return not self.refutation and cost >= self.least_cost - self.slack(cost)

    @property
    def value(self) -> float:
        return -self.least_cost

    @property
    def is_settled(self) -> bool:
        if self.ray or (best := self.best) is None:
            return bool(self.ray or self.refutation)
        return best.cost - self.least_cost <= self.slack(best.cost)

    @property
    def rigorous(self) -> bool:
        return self.status is Status.INFEASIBLE or super().rigorous

    @property
    def status(self) -> Status:
        if self.ray:
            return Status.UNBOUNDED
        if best := self.best:
            return Status.BOUND if best.rigorous or self.was_searched else Status.INCONCLUSIVE
        if self.refutation:
            return Status.INFEASIBLE
        return Status.NO_BOUND if any(one.outcome is Outcome.NO_BOUND for one in self.evidence) else Status.FAILED

    # The report

    def _answered(self, result: Result, shown: Evidence | None) -> Result:
        if self.ray:
            start, direction = self.ray.start.parameters, self.ray.direction.parameters
            lines = {name: repr(Polynomial({(): x, ("t",): direction[name]})) for name, x in start.items()}
            return replace(result, ray=lines, message=_RAY)
        if shown and shown.parameters and not (shown.rigorous or self.was_searched):
            return replace(self._with_parameters(result, shown), bound=None, region=None, message=_UNPROVED)
        if best := self.best:
            return self._with_limit(self._with_parameters(replace(result, message=self._meaning(best)), best))
        if self.refutation:
            return self._with_refutation(result, self.refutation)
        if self.status is Status.FAILED or shown is None:
            return replace(result, message=FAILED)
        has_no_optimum = shown.solution.status is SolverStatus.INFEASIBLE
        return replace(result, message=_NO_OPTIMUM if has_no_optimum else _NO_PARAMETERS)

    def _meaning(self, best: Evidence) -> str:
        if best.rigorous and self.breaks_a_repeat(best):
            return BROKEN_REPEAT
        if not best.miss:
            return "These parameters satisfy require and give this objective."
        pieces, miss = (part.moments.rewritten for part in best.parts), as_printed(best.miss)
        within = safe_text(max(-one.users_margin(k, -miss) for one in pieces for k in range(len(one.numbers))), 1, 2)
        return f"These parameters give this objective, and satisfy require{self._as_cleared} to within {within}."

    def _with_limit(self, result: Result) -> Result:
        if self.least_cost == -math.inf or result.bound is None:
            return result
        least = min(self.least_cost, cost := self.form.sign * result.bound)
        other_side = f"None do better than the limit, which is {safe_text(cost - least, 1, 2)} away."
        if cost - least <= self.tol * abs(cost):  # near 0, a small gap can still be most of the value
            other_side = "They meet the limit, so none do better."
        gap = (cost - least) / max(self.form.scale, abs(cost))
        return replace(result, limit=self.form.sign * least + 0.0, gap=gap, message=f"{result.message} {other_side}")

    def advice(self, shown: Evidence | None) -> str:
        return {
            Status.NO_BOUND: f"Try {self.stronger_flags}, or bound the variables.",
            Status.FAILED: FAILED_ADVICE,
            Status.UNBOUNDED: "Add the requirements that are missing.",
        }.get(self.status, "")
