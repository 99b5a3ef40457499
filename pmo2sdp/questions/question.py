"""What is known on a question: its evidence, and the status that follows. A question does no work of its own."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.model.form import Form
from pmo2sdp.model.result import Result, Status
from pmo2sdp.questions.progress import Step

FAILED = "No solver result passed our own check."
FAILED_ADVICE = "Try --condition, another --solver, or bounds on the variables."
_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, Status.VERIFIED, Status.REFUTED)


class Question(ABC):
    def __init__(self, form: Form, tol: float) -> None:
        self.form, self.tol = form, tol
        self.evidence: list[Evidence] = []  # only what may still matter
        self.was_searched = True  # for points that break a claim which is not proved everywhere
        self.no_proof = ""  # why what holds numerically got no exact proof

    def slack(self, value: float) -> float:
        """The gap that counts as closed at that value."""
        return self.tol * max(self.form.scale, abs(value))

    def keep(self, evidence: Evidence) -> None:
        """The newest stays, and of each outcome the best of a tree, the best of one proof, and the best in a region."""
        known = [*(one for one in self.evidence if one is not evidence), evidence]
        standing = (one for one in known if one.outcome is not Outcome.FAILED and self.stands(one))
        best = {(one.outcome, one.rigorous, not one.tree): one for one in sorted(standing, key=self.rank)}
        self.evidence = [one for one in known if one is evidence or one in best.values()]

    def adopt(self, proved: Evidence) -> None:
        """Make the answer claim no more than the certificate of that evidence proves, and say that it is proved."""
        self.evidence = [proved]

    @abstractmethod
    def rank(self, evidence: Evidence) -> tuple[float, ...]:
        """Higher for a better answer. What is proved comes before what is merely better."""

    def stands(self, evidence: Evidence) -> bool:
        """Whether no point contradicts it."""
        return True

    @property
    def claims(self) -> list[Evidence]:
        return [one for one in self.evidence if one.is_claim and self.stands(one)]

    @property
    def best(self) -> Evidence | None:
        return max(self.claims, key=self.rank, default=None)

    @property
    def value(self) -> float:
        """What no claim's strength can pass."""
        return math.inf

    @property
    @abstractmethod
    def status(self) -> Status: ...

    @property
    def is_settled(self) -> bool:
        return self.status in _SETTLED

    @property
    def rigorous(self) -> bool:
        return self.status in (Status.UNBOUNDED, Status.REFUTED) or bool(self.best and self.is_rigorous(self.best))

    def is_rigorous(self, evidence: Evidence) -> bool:
        """For the problem exactly as it was stated."""
        return evidence.rigorous

    # The report

    @abstractmethod
    def reported_bound(self, evidence: Evidence) -> float | None: ...

    def step_stands(self, step: Step) -> bool:
        """Whether nothing that was found later contradicts it."""
        return True

    @abstractmethod
    def described(self, result: Result, shown: Evidence | None) -> Result:
        """With the keys that differ between questions, and with the meaning of its status for a message."""

    @abstractmethod
    def advice(self, shown: Evidence | None) -> str: ...

    @property
    def stronger_flags(self) -> str:
        is_constrained = any(part.feasible_set.is_constrained for part in self.form.parts)
        return "a higher --order or less --sparsity" if is_constrained else "a higher --multiplier"
