"""A design that is not convex: parameters that are proved to work, with no word on whether others do better."""

from __future__ import annotations

from dataclasses import replace

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.model.form import Form
from pmo2sdp.model.objective import cost_of, objective_at
from pmo2sdp.model.result import Result, Status
from pmo2sdp.questions.decide import Decide
from pmo2sdp.questions.progress import Step
from pmo2sdp.questions.requirements import AboutRequirements

_LOCAL = "These parameters satisfy require and give this objective. Since {}, others may do better."
_RUNAWAY = "The objective went on improving by many powers of ten, so it may have no bound."
_UNPROVED = "Some parameters satisfy require numerically, but we found no proof for them."
_NONE = "We found no parameters that satisfy require. Since {}, the search is local, and there may be some."
_ASK_FOR_A_START = (
    "Give start={unknown: value} with values that nearly work, such as the Lyapunov function of the linearised "
    "system, scaled so that its level set is small."
)


class NonconvexDesign(AboutRequirements):
    """Its evidence is that of convex problems, in which some parameters are fixed."""

    def __init__(self, form: Form, tol: float) -> None:
        super().__init__(form, tol)
        self._refuted: Decide | None = None  # its convex requirements
        self.has_worked_numerically = self.has_run_away = False

    def take(self, decided: Decide) -> bool:
        """The answer to one of those problems, unless that misses an equality or has no objective value."""
        if decided.status is Status.REFUTED:
            self._refuted, self.refutation = decided, decided.refutation
            return True
        proof = decided.best
        assert proof is not None
        value = objective_at(self.form, proof.parameters)
        if value is None or any(equality.at(proof.parameters) for equality in self.form.parameter_equalities):
            return False
        self.evidence = [replace(proof, cost=cost_of(self.form, value))]
        return True

    def steps_of(self, steps: list[Step]) -> list[Step]:
        return [replace(step, bound=self.reported_bound(self.evidence[0])) for step in steps]

    def rank(self, evidence: Evidence) -> tuple[float, ...]:
        return (-evidence.cost,)

    @property
    def refuted_requirements(self) -> set[int]:
        return self._refuted.refuted_requirements if self._refuted else set()

    @property
    def status(self) -> Status:
        has_objective = self.form.objective is not None
        if self._refuted or self.refutation:
            return Status.INFEASIBLE if has_objective else Status.REFUTED
        if self.best:
            return Status.BOUND if has_objective else Status.VERIFIED
        return Status.INCONCLUSIVE

    @property
    def rigorous(self) -> bool:
        return self.status is not Status.INCONCLUSIVE

    def _answered(self, result: Result, shown: Evidence | None) -> Result:
        if self._refuted:
            refuted = self._refuted._answered(result, shown)
            return refuted if self.form.objective is None else replace(refuted, value=None)
        if self.refutation:
            return self._with_refutation(result, self.refutation)
        if not self.best:
            message = _UNPROVED if self.has_worked_numerically else _NONE.format(self.form.why_not_convex)
            return replace(result, message=message)
        message = _LOCAL.format(self.form.why_not_convex) + (f" {_RUNAWAY}" if self.has_run_away else "")
        if self.form.objective is None:
            message = "The requirements hold at every feasible point."
        return self._with_parameters(replace(result, message=message), self.best)

    def advice(self, shown: Evidence | None) -> str:
        return _ASK_FOR_A_START if self.status is Status.INCONCLUSIVE else ""
