"""Decide: a relaxation proves that the requirements hold, for some parameters; a point may show that one fails."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from pmo2sdp import limits
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.certify.requirements import no_margin
from pmo2sdp.certify.residual import TRUSTED
from pmo2sdp.local.counterexamples import Counterexamples, Miss
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.result import Result, Status
from pmo2sdp.questions.progress import Step
from pmo2sdp.questions.requirements import BROKEN_REPEAT, AboutRequirements
from pmo2sdp.rounding import as_printed, safe_float, safe_text


def is_proof(evidence: Evidence) -> bool:
    return evidence.rigorous and evidence.bound >= 0


def may_hold(evidence: Evidence) -> bool:
    return evidence.is_bound and evidence.bound >= -no_margin(evidence)


class Decide(AboutRequirements):
    """The bound of its evidence is a margin, or else room in the Gram matrices, in the relaxation's own units."""

    def __init__(self, form: Form, tol: float) -> None:
        super().__init__(form, tol)
        names = set(form.parameters)
        fixed = [k for k, matrix in enumerate(form.requirements) if matrix.names.isdisjoint(names)]
        self.fixed = Counterexamples(form, fixed, {})  # no parameter can mend these

    def adopt(self, proved: Evidence) -> None:
        """A margin that we have proved stays, if it is for the same parameters."""
        best = self.best
        is_same = best and is_proof(best) and best.parameters == proved.parameters
        self.evidence = [replace(best, certificate=proved.certificate) if best and is_same else proved]

    def is_met_by(self, evidence: Evidence) -> bool:
        return is_proof(evidence) and self.is_rigorous(evidence)

    def rank(self, evidence: Evidence) -> tuple[float, ...]:
        margin = self.reported_bound(evidence) if evidence.is_bound else None
        known = -math.inf if margin is None else margin
        return is_proof(evidence), may_hold(evidence), evidence.rigorous, known, evidence.bound

    def stands(self, evidence: Evidence) -> bool:
        return evidence.rigorous or evidence.bound < 0 or not (self.fixed.misses() or self.refutation)

    def step_stands(self, step: Step) -> bool:
        return step.bound is None or self.counterexample is None or step.bound <= self.counterexample.point.value

    @property
    def counterexample(self) -> Miss | None:
        certain = [miss for miss in self.fixed.misses() if miss.is_certain]
        if any(map(is_proof, self.evidence)):
            certain = [miss for miss in certain if miss.is_exact]
        return min(certain, key=lambda miss: miss.point.value, default=None)

    @property
    def status(self) -> Status:
        if self.counterexample or self.refutation:
            return Status.REFUTED
        return Status.VERIFIED if any(map(self.is_met_by, self.evidence)) else Status.INCONCLUSIVE

    @property
    def is_settled(self) -> bool:
        return super().is_settled or any(map(is_proof, self.evidence))

    @property
    def lacks_only_a_proof(self) -> bool:
        return not self.is_settled and not self.fixed.misses() and any(map(may_hold, self.claims))

    @property
    def refuted_requirements(self) -> set[int]:
        if self.counterexample is None:
            return super().refuted_requirements
        return {miss.requirement for miss in self.fixed.misses() if miss.is_certain}

    # The report

    def reported_bound(self, evidence: Evidence) -> float | None:
        """The margin in the user's own units."""
        if evidence.relaxation.coupling.asks_for_room or not evidence.is_bound:
            return 0.0 if evidence.rigorous else None
        pieces = (identity.moments.rewritten for identity in evidence.relaxation.identities)
        margins = [margin for piece in pieces for margin in _users_margins(piece, as_printed(evidence.bound))]
        if (least := min(*margins, Fraction(1))) == as_printed(evidence.bound):
            return evidence.bound + 0.0
        return max(safe_float(least, -1), -1 / limits.TINY)

    def _answered(self, result: Result, shown: Evidence | None) -> Result:
        if miss := self.counterexample:
            message = "The point is feasible, and a requirement is negative there along the eigenvector."
            return replace(result, points=[miss.report()], point_count=1, value=miss.point.value, message=message)
        if self.refutation:
            return self._with_refutation(result, self.refutation)
        result = replace(result, message=self._meaning(shown))
        reported = self.best or (shown if shown and shown.parameters and not self.was_searched else None)
        return self._with_parameters(result, reported) if reported else result

    def _meaning(self, shown: Evidence | None) -> str:
        if self.is_settled:
            return "The requirements hold at every feasible point." if self.status is Status.VERIFIED else BROKEN_REPEAT
        if not self.was_searched:
            return "This solve gave no proof of the requirements."
        if not (self.lacks_only_a_proof and shown and shown.check):
            return "We found neither a proof of the requirements nor a point that breaks them."
        if (margin := self.reported_bound(shown)) is not None and -TRUSTED < margin < 0:
            nearness = f"to within {safe_text(-margin, 1, 2)}"
        else:
            residual = safe_text(float(abs(shown.check.residual).max(initial=max(0, -shown.bound))), 1, 2)
            nearness = f"as sums of squares to within {residual} in each scaled coefficient"
        reason = f": {self.no_proof}" if self.no_proof else ""
        claim = f"The requirements{self._as_cleared} hold numerically, {nearness}"
        return f"{claim}, and we found no point that breaks them. But we have no proof{reason}."

    def advice(self, shown: Evidence | None) -> str:
        return "" if self.is_settled else f"Try {self.stronger_flags}."


def _users_margins(piece: Rewritten, margin: Fraction) -> list[Fraction]:
    margins = [piece.users_margin(k, margin) for k in range(len(piece.numbers))]
    if any(step["kind"] == "simplex" for step in piece.steps):  # a margin there is none at the origin
        return [Fraction(0) if margin >= 0 else -1 / Fraction(limits.TINY)]
    if not piece.form.is_homogeneous:
        return margins
    if not piece.original.is_homogeneous:  # a margin in powers of |x| is none at the origin
        return [min(one, Fraction(0)) for one in margins]
    scales = [piece.scaling.get(name, (0, 1))[1] for name in piece.original.variables]
    degree = max(piece.original.degrees(piece.original.requirements[0]), default=0)
    return [margins[0] / scale**degree for scale in (min(scales), max(scales))]
