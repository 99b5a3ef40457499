"""What a search knows and has tried, and what each kind of question adds to the common course."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.certify.ladder import Aim, certify
from pmo2sdp.certify.room import first_room
from pmo2sdp.certify.solving import RelaxationSolver
from pmo2sdp.compiled import Compiled
from pmo2sdp.errors import NoProof, TooLarge
from pmo2sdp.files import Record
from pmo2sdp.local.points import FEW_VARIABLES
from pmo2sdp.log import log
from pmo2sdp.model.options import DEFAULT_TOLERANCE, Options, Settings
from pmo2sdp.model.result import describe_relaxation
from pmo2sdp.model.split import Split
from pmo2sdp.questions.progress import Progress
from pmo2sdp.questions.question import Question
from pmo2sdp.questions.report import step_of
from pmo2sdp.search import tuning
from pmo2sdp.search.patience import Patience, Standing, further_work

Work = Callable[[], object]


class Search(ABC):
    def __init__(self, question: Question, options: Options, settings: Settings, budget: Budget) -> None:
        self.question, self.form, self.options, self.settings = question, question.form, options, settings
        self.budget, self.progress = budget, Progress(question.form.warnings)
        self.patience = Patience(question, settings, budget)
        self.agenda = deque[Work]()  # what comes before any further relaxation
        self.is_named, self.is_small = options.names_a_relaxation, len(self.form.variables) <= FEW_VARIABLES
        self.was_cut_short = False  # whether a solver ran out of its share of the time limit
        self._step_began = budget.done

    def take_step(self, relaxation: Compiled, budget: Budget) -> Evidence:
        """Solves a relaxation, and proves what that shows."""
        began, self._step_began, self.progress.summary = time.perf_counter(), budget.done, relaxation.summary
        log.info("solving: %s", describe_relaxation(relaxation.summary))
        with self.progress.timing("solve"):
            solving = budget.for_share_of_time(tuning.SOLVING_SHARE)
            solver = RelaxationSolver(relaxation, self.settings, solving, is_named=self.is_named)
            if self.standing is Standing.GOOD:
                solving = solving.part(max(self.patience.work_left(Standing.GOOD), solver.work))
            start = None if self.is_named else self.warm_start(relaxation)
            evidence = solver.margin_first(self._margin_at_once(solver, solving), solving, self.suffices, start)
            self.was_cut_short |= solving.deadline.passed()
            evidence = self.learn(evidence, solver, budget)
        self.progress.steps.append(step_of(self.question, evidence, time.perf_counter() - began + relaxation.seconds))
        self.patience.count_step()
        return evidence

    def _margin_at_once(self, solver: RelaxationSolver, budget: Budget) -> float:
        """For a solve that is too costly to repeat. A named one must leave time for the solve without it."""
        can_risk_it = self.settings.tol >= DEFAULT_TOLERANCE and budget.affords(tuning.MARGIN_RISK * solver.work)
        is_worth_it = solver.work > tuning.MARGIN_AT_ONCE and (can_risk_it or not self.is_named)
        return first_room(solver.relaxation) if is_worth_it else 0.0

    def climb(
        self, evidence: Evidence, aim: Aim, solver: RelaxationSolver, budget: Budget, work: float
    ) -> Iterator[Evidence]:
        """The claims of the ladder, for that much work beyond what the user has asked for."""
        work += further_work(self.settings) + (tuning.CERTIFICATE_WORK if self.settings.wants_certificate else 0)
        budget = budget.part(work).for_share_of_time(tuning.PROOF_SHARE)
        try:
            yield from certify(evidence, aim, solver, lambda: self.zeros(evidence), budget)
        except (NoProof, TooLarge) as reason:
            self.question.no_proof = str(reason)

    @property
    def step_work(self) -> float:
        """Since the last relaxation was begun."""
        return self.budget.done - self._step_began

    @property
    @abstractmethod
    def standing(self) -> Standing: ...

    @property
    def needs_a_proof(self) -> bool:
        """Whether an answer that holds numerically counts only with one, so that other relaxations are tried for it."""
        claims = self.question.claims
        return self.settings.wants_certificate and bool(claims) and not any(one.rigorous for one in claims)

    # The problem to relax

    @abstractmethod
    def as_written(self) -> Split: ...

    @abstractmethod
    def conditioned(self) -> Split: ...

    @abstractmethod
    def other_frames(self) -> Iterator[Split]:
        """The problem in other origins and units."""

    def reformulated(self) -> Iterator[Split]:
        """The problem in other words, which are worth a try even where the solver has no trouble."""
        return iter(())

    # A relaxation's solution

    def warm_start(self, relaxation: Compiled) -> Array | None:
        """A guess at the moments."""
        return None

    def suffices(self, evidence: Evidence) -> bool:
        """Sees each solution as it comes, and says whether the solver can stop."""
        return False

    @abstractmethod
    def aim(self, evidence: Evidence) -> Aim:
        """How far up the ladder that solution is worth taking."""

    @abstractmethod
    def learn(self, evidence: Evidence, solver: RelaxationSolver | None, budget: Budget) -> Evidence:
        """Takes the last solution of a relaxation, proves what it can, and gives what stands of it."""

    def zeros(self, evidence: Evidence) -> list[dict[str, float]]:
        """Points at which its claim may hold with nothing to spare."""
        return []

    # The other side

    def search_at_random(self, count: int, work: float) -> None:  # noqa: B027
        """It ends once a point has settled the question."""

    @abstractmethod
    def search_widely(self) -> None:
        """At all scales, beyond any region."""

    def finish(self) -> None:
        """Where the relaxations settle nothing, or only within a region, try to refute them."""
        question = self.question
        if self.standing is Standing.OPEN and not self.is_named:
            self.search_at_random(tuning.LAST_STARTS, tuning.LAST_WORK)
        may_be_false = self.standing is Standing.OPEN and (self.form.requirements or question.value == math.inf)
        if may_be_false or not question.rigorous:
            with suppress(TooLarge):
                self.search_at_random(tuning.CHECKING_STARTS if self.is_small else 0, tuning.CHECKING_WORK)
                self.search_widely()

    def witnessed(self, certificate_of: Callable[[Search], Record]) -> Record | None:
        """The certificate of a status that points or curves show, and else None. Raises NoProof."""
        return None
