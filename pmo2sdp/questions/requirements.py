"""What decide and design share: parameters, points that no parameters can serve, and a status for each entry."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.certify.requirement_squares import RequirementDetails
from pmo2sdp.certify.weights import Refutation
from pmo2sdp.model.codec import ratio
from pmo2sdp.model.form import Form
from pmo2sdp.model.lowering import statement_of
from pmo2sdp.model.result import Result, Status
from pmo2sdp.questions import entries
from pmo2sdp.questions.identities import clashing_points
from pmo2sdp.questions.question import Question

BROKEN_REPEAT = (
    "These parameters satisfy require but for an equality that counts as a repeat, which they miss by a rounding."
)


class AboutRequirements(Question):
    def __init__(self, form: Form, tol: float) -> None:
        super().__init__(form, tol)
        clash = clashing_points(form)
        self.is_contradictory = clash is not None  # the problem's own words settle it, so that it has no relaxation
        self.refutation = None if clash is None else Refutation(clash, [])
        self.answers_alone: dict[int, Status] = {}  # of entries without parameters, by their place

    def is_met_by(self, evidence: Evidence) -> bool:
        """Whether it proves all requirements."""
        return self.is_rigorous(evidence)

    def is_rigorous(self, evidence: Evidence) -> bool:
        return evidence.rigorous and not self.breaks_a_repeat(evidence)

    def breaks_a_repeat(self, evidence: Evidence) -> bool:
        """An equality that counts as a repeat of others is not imposed, and may be missed in its last digits."""
        has_repeats = self.form.without_repeats is not self.form
        return has_repeats and any(equality.at(evidence.parameters) for equality in self.form.parameter_equalities)

    @property
    def refuted_requirements(self) -> set[int]:
        return {block.requirement for block in self.refutation.blocks} if self.refutation else set()

    def entry_statuses(self) -> list[Status]:
        if self.status is Status.UNBOUNDED:
            return [Status.VERIFIED] * len(self.form.listed_entries)
        best = None if self.status in (Status.REFUTED, Status.INFEASIBLE) else self.best
        refuted, found = self.refuted_requirements, []
        for place, entry in enumerate(self.form.listed_entries):
            if not refuted.isdisjoint(entry.requirements) or (entry.equalities and self.is_contradictory):
                found.append(Status.REFUTED)
            elif best and entry.equalities and self.breaks_a_repeat(best):
                found.append(Status.INCONCLUSIVE)
            elif best and (self.is_met_by(best) or best.proved.issuperset(entry.requirements)):
                found.append(Status.VERIFIED)
            else:
                found.append(self.answers_alone.get(place, Status.INCONCLUSIVE))
        return found

    # The report

    def reported_bound(self, evidence: Evidence) -> float | None:
        return self.form.sign * evidence.cost + 0.0

    def described(self, result: Result, shown: Evidence | None) -> Result:
        statuses, result = self.entry_statuses(), self._answered(result, shown)
        message = f"{result.message} {entries.blame(self.form, statuses, shown)}".strip()
        records, details = entries.records(self.form, statuses, shown), self.best and RequirementDetails(self.best)
        return replace(result, message=message, requirements=records, _details=details)

    @abstractmethod
    def _answered(self, result: Result, shown: Evidence | None) -> Result:
        """With what holds for all entries together."""

    def _with_parameters(self, result: Result, evidence: Evidence) -> Result:
        exact = evidence.parameters
        return replace(
            result,
            bound=self.reported_bound(evidence),
            parameters={name: float(value) + 0.0 for name, value in exact.items()},
            exact_parameters={name: ratio(value) for name, value in exact.items()} if self.is_met_by(evidence) else {},
            _parameters=exact,
        )

    def _with_refutation(self, result: Result, refutation: Refutation) -> Result:
        ray = next((point["ray"] for point in refutation.points if "ray" in point), None)
        if self.is_contradictory:
            message = "No parameters work: the identities in require cannot hold at all these points together."
        else:
            message = "No parameters work: none satisfy require at all these feasible points together."
        if ray:
            message += " A point with a ray stands for all that lie far out on it."
        return replace(result, points=refutation.points, point_count=len(refutation.points), ray=ray, message=message)

    @property
    def _as_cleared(self) -> str:
        """For a message on a miss: beside a small denominator, a tiny one after clearing can be any."""
        statement = statement_of(self.form)
        has_ratios = any(not matrix.names.isdisjoint(statement.denominators) for matrix in statement.requirements)
        return ", multiplied by powers of the denominators," if has_ratios else ""
