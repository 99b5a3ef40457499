"""What the searches for a decision and for a design share: frames, counterexamples, and the scenario bound."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.analysis.minimisers import Extraction
from pmo2sdp.analysis.near_zeros import near_zeros
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.errors import Error, TooLarge
from pmo2sdp.files import Record
from pmo2sdp.frontend.rewrites.chebyshev import has_high_degree, in_chebyshev_basis
from pmo2sdp.frontend.rewrites.conditioning import condition, condition_each
from pmo2sdp.frontend.rewrites.identities import split
from pmo2sdp.frontend.rewrites.normalisation import normalise_requirements
from pmo2sdp.frontend.rewrites.simplex import on_simplex
from pmo2sdp.local.counterexamples import Counterexamples
from pmo2sdp.local.multipliers import implied_constraints
from pmo2sdp.local.points import shows_a_point
from pmo2sdp.local.scales import starts_at_all_scales
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.frame import Frame, frames_to_try
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.model.result import Status
from pmo2sdp.model.split import Split
from pmo2sdp.questions.entries import without_parameters
from pmo2sdp.questions.requirements import AboutRequirements
from pmo2sdp.search import tuning
from pmo2sdp.search.loop import answer
from pmo2sdp.search.patience import further_work
from pmo2sdp.search.state import Search

if TYPE_CHECKING:
    from pmo2sdp.search.scenarios import ScenarioBound


class RequirementSearch(Search):
    question: AboutRequirements

    def __init__(self, question: AboutRequirements, options: Options, settings: Settings, budget: Budget) -> None:
        super().__init__(question, options, settings, budget)
        self._parameters = dict.fromkeys(self.form.parameters, Fraction(0))  # the last, right or wrong
        self._last_search: Counterexamples | None = None  # for those
        self._zeros: list[dict[str, float]] = []
        self._searched_for_zeros: Array | None = None  # those moments
        self._scenario_work = 0.0

    def note_parameters(self, evidence: Evidence) -> None:
        if evidence.parameters and evidence.parameters != self._parameters:
            self._parameters, self._last_search = evidence.parameters, None

    # The problem to relax

    @cached_property
    def _split(self) -> Split:
        """A requirement holds on an empty domain, even if its own variables have nothing to do with that."""
        found = split(self.form, uses_signs=True)
        sizes = {k: len(piece.original.constraints) for piece in found.pieces for k in piece.numbers}
        whole = set[int]()
        for part in self.form.parts:
            short = [k for k in part.requirements if sizes[k] < len(part.feasible_set.without_repeats.constraints)]
            if short and not shows_a_point(part.feasible_set, self.budget):
                whole.update(short)
        return split(self.form, uses_signs=True, whole_domains=whole) if whole else found

    def as_written(self) -> Split:
        return self._split

    @cached_property
    def _conditioned_pieces(self) -> Split:
        return condition_each(self._split, implied_constraints(self.form))

    def conditioned(self) -> Split:
        pairs = zip(self._split.pieces, self._conditioned_pieces.pieces, strict=True)
        pieces = tuple(in_chebyshev_basis(written) or usual for written, usual in pairs)
        return normalise_requirements(replace(self._split, pieces=pieces))

    def other_frames(self) -> Iterator[Split]:
        varying = [piece for piece in self._split.pieces if not piece.is_plain]
        frames = {one: frames_to_try(one.form, partial(self._focus, one)) for one in varying}
        for k in range(max(map(len, frames.values()), default=0)):
            with suppress(TooLarge):
                yield normalise_requirements(self._split.each(partial(_in_frame, frames, k)))
        yield self._split.each(condition)  # the coefficients can mislead about the size of a parameter

    def reformulated(self) -> Iterator[Split]:
        if (bounded := self._split.each(on_simplex)).pieces != self._split.pieces:
            yield normalise_requirements(bounded.each(condition))
        # Faces are found in monomials alone.
        if any(map(has_high_degree, self._split.pieces)) and not self.question.rigorous:
            yield normalise_requirements(self._conditioned_pieces)

    def _focus(self, piece: Rewritten) -> Array | None:
        """Where the last parameters serve its requirement worst."""
        if self._last_search is None:
            self._last_search = Counterexamples(self.form, range(len(self.form.requirements)), self._parameters)
            self._last_search.search(starts_at_all_scales, self.budget.part(tuning.WIDE_SEARCH_WORK))
        for points in (one.points for one in self._last_search.searches if piece.numbers[0] in one.numbers):
            if best := points.best_point:
                return best.x[list(map(points.form.variables.index, piece.form.variables))]
        return None

    # Points

    def search_near(self, counterexamples: Counterexamples, evidence: Evidence) -> None:
        """From the moments, with about as much work as the relaxation has taken."""
        work = min(tuning.NEAR_WORK + self.step_work, tuning.WIDE_SEARCH_WORK)
        pairs = product(counterexamples.searches, evidence.parts) if evidence.has_moments else ()
        near = [(one, part) for one, part in pairs if not set(one.numbers).isdisjoint(part.moments.rewritten.numbers)]
        for one, part in near:
            extraction, budget = Extraction(part, has_atoms=False), self.budget.part(work / len(near))
            starts = extraction.starts(one.points, lambda: False, budget)
            one.points.search(starts, self.budget)

    def zeros(self, evidence: Evidence) -> list[dict[str, float]]:
        """Those of earlier relaxations too, since each search misses some."""
        if evidence.solution.primal is not self._searched_for_zeros:
            self._searched_for_zeros = evidence.solution.primal
            parts = (part for part in evidence.parts if max(part.moments.orders) <= tuning.MOST_SEARCHED_ORDER)
            found = [zero for part in parts for zero in near_zeros(part, self.budget.part(tuning.ZEROS_WORK))]
            self._zeros = [*found, *self._zeros][: tuning.MOST_ZEROS * len(evidence.parts)]
        return self._zeros

    @cached_property
    def _scenarios(self) -> ScenarioBound:
        from pmo2sdp.search.scenarios import ScenarioBound

        return ScenarioBound(self.form, self.budget)

    @contextmanager
    def with_scenarios(self, least: float) -> Iterator[tuple[ScenarioBound, Budget]]:
        """In all, they get that much work, and a share of all other work."""
        began, others = self.budget.done, self.budget.done - self._scenario_work
        work = least + further_work(self.settings) + tuning.SCENARIO_SHARE * others - self._scenario_work
        with self.progress.timing("analyze"):
            yield self._scenarios, self.budget.part(work).for_share_of_time(tuning.PROOF_SHARE)
        self._scenario_work += self.budget.done - began
        self.question.refutation = self.question.refutation or self._scenarios.refutation

    def seek_refutation(self) -> None:
        if self.form.parameters and not self.question.is_settled:
            with self.with_scenarios(tuning.SCENARIO_WORK) as (scenarios, budget):
                scenarios.seek_refutation(budget)

    # Smaller questions

    @abstractmethod
    def _decision(self, form: Form, options: Options, budget: Budget) -> Search:
        """The search for whether those requirements can hold."""

    def decided(self, form: Form, options: Options, budget: Budget) -> Search:
        search = self._decision(form, options, budget.for_share_of_time(tuning.STEP_SHARE))
        with suppress(Error):  # options that suit the whole need not suit a piece of it
            answer(search)
        return search

    def finish(self) -> None:
        """An entry without parameters has an answer of its own, whatever becomes of the others."""
        super().finish()
        budget = self.budget.part(tuning.ENTRIES_WORK + self.budget.done)
        options = self.options if self.is_named else Options()
        if len(self.form.listed_entries) < 2:
            return
        for place, status in enumerate(self.question.entry_statuses()):
            is_open = status is Status.INCONCLUSIVE and not budget.is_spent
            if is_open and (alone := without_parameters(self.form, place)):
                self.question.answers_alone[place] = self.decided(alone, options, budget).question.status

    def witnessed(self, certificate_of: Callable[[Search], Record]) -> Record | None:
        from pmo2sdp.certify import witnesses

        if (refutation := self.question.refutation) and self.question.status in (Status.REFUTED, Status.INFEASIBLE):
            return witnesses.no_parameters(self.form, refutation.blocks, self.budget)
        return None


def _in_frame(frames: dict[Rewritten, list[Frame]], number: int, piece: Rewritten) -> Rewritten:
    """A piece with fewer frames keeps its last."""
    own = frames[piece]
    return condition(piece, frame=own[min(number, len(own) - 1)] if own else None)
