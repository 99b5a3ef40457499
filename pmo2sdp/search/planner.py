"""Chooses each relaxation, or a spell of branching, from what the last ones gave."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.certify.solving import is_accurate, is_first_order
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.relaxation import compiled
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.options import Options
from pmo2sdp.model.split import Split
from pmo2sdp.questions.entries import binding
from pmo2sdp.questions.progress import Stop
from pmo2sdp.search import tuning
from pmo2sdp.search.hierarchy import Candidate, Move
from pmo2sdp.search.joint import JointHierarchy
from pmo2sdp.search.optimize import OptimumSearch
from pmo2sdp.search.queue import CandidateQueue, Entry
from pmo2sdp.search.raising import raised_where_broken, raised_where_not_flat
from pmo2sdp.search.state import Search, Work

if TYPE_CHECKING:
    from pmo2sdp.search.branching import Branching


class Planner:
    def __init__(self, search: Search) -> None:
        self.search, self.question, self.progress = search, search.question, search.progress
        self._chosen: Entry | None = None  # the next relaxation, while branching comes first
        self._began = search.budget.done
        self._has_frames_for_a_proof = False

    @cached_property
    def _queue(self) -> CandidateQueue:
        return CandidateQueue(self._hierarchy(self.search.conditioned()), self.progress, self.search.budget)

    def _hierarchy(self, base: Split) -> JointHierarchy:
        return JointHierarchy(base, Options() if self.search.is_named else self.search.options)

    @cached_property
    def _branching(self) -> Branching | None:
        from pmo2sdp.search.branching import Branching  # most answers come before it is needed

        return Branching(self.search) if isinstance(self.search, OptimumSearch) else None

    @property
    def _most_work(self) -> float:
        return self.search.patience.most_work(self.search.standing)

    def next_work(self) -> Work | Stop:
        if self._chosen is None and self._most_work >= 0:
            with self.progress.timing("compile"):
                if self.search.needs_a_proof and not self._has_frames_for_a_proof:
                    self._add_frames_for_a_proof()
                self._chosen = self._queue.pop(self._most_work)
        if branching := self._branching_that_is_due():
            return branching
        entry, self._chosen = self._chosen, None
        if entry:
            return partial(self._solve, entry)
        if self.search.was_cut_short:
            return Stop.TIME_LIMIT
        return Stop.NO_GAIN if self._most_work < math.inf else Stop.EXHAUSTED

    def _branching_that_is_due(self) -> Work | None:
        """It may do as much slow work as the hierarchy will have done after its next relaxation."""
        search, entry = self.search, self._chosen
        work = search.budget.done - self._began + (entry.priority if entry else math.inf)
        if self.question.is_settled or work <= tuning.BRANCHING_FROM or (entry and not self.progress.steps):
            return None
        if entry and self._queue.hierarchies[0].members[0].form.has_hole:  # no box would have its multiplier
            return None
        if (branching := self._branching) is None:
            return None
        lead = tuning.BRANCHING_LEAD if (best := self.question.best) and best.tree else 1
        share = lead * (work - branching.work) - branching.slow_work
        allowed = min(share, search.patience.work_left(search.standing))
        is_due = branching.can_use(allowed) and (branching.work > 0 or share >= branching.opening_work)
        return partial(branching.run, allowed) if is_due else None

    def _solve(self, entry: Entry) -> None:
        search, steps = self.search, self.progress.steps
        if steps and entry.work > tuning.MOST_OVERRUN * search.budget.deadline.remaining():
            return self.progress.note_too_slow(entry.work)
        assert entry.structure and entry.planned
        before = max((one.bound for one in self.question.claims if not one.tree), default=-math.inf)
        with suppress(TooLarge):
            with self.progress.timing("compile"):
                relaxation = entry.built or compiled(entry.structure.coupling, entry.planned)
            share = tuning.STEP_SHARE if steps and self._queue.has_rival_for(entry) else tuning.LONE_STEP_SHARE
            evidence = search.take_step(relaxation, search.budget.for_share_of_time(share))
            search.agenda.append(partial(self._queue_successors, entry, evidence, before))

    def _queue_successors(self, entry: Entry, evidence: Evidence, bound_before: float) -> None:
        if self._most_work < min(entry.work, tuning.CHEAP):
            return
        search, queue, candidate = self.search, self._queue, entry.candidate
        if search.is_small or (not search.form.requirements and self.question.value == math.inf):
            search.search_at_random(tuning.STARTS_PER_STEP, tuning.STARTS_WORK + tuning.STARTS_SHARE * search.step_work)
        if isinstance(search, OptimumSearch):
            search.improve_point()
        if len(self.progress.steps) == 1:
            for restated in search.reformulated():
                queue.add_frame(self._hierarchy(restated), 1.0)
        self._add_frames(evidence)
        if evidence.outcome in (Outcome.BOUND, Outcome.NO_BOUND):
            queue.solved.append(candidate)
        if search.needs_a_proof or self.question.is_settled:
            self._offer_in_other_frames(candidate)
        penalty, hierarchy = self._weigh_gain(entry, evidence, bound_before), queue.hierarchies[candidate.frame]
        if not isinstance(search, OptimumSearch):
            return queue.offer(hierarchy.after(candidate, binding(evidence)), penalty)
        queue.offer(hierarchy.after(candidate), penalty)
        queue.offer(raised_where_not_flat(candidate, search.question.extraction_of(evidence)), penalty)
        queue.offer(raised_where_broken(candidate, hierarchy.members[0], evidence, search.best_point), penalty)

    def _weigh_gain(self, entry: Entry, evidence: Evidence, before: float) -> float:
        """Count a step that gained little against its move. Gives the penalty of its successors."""
        if before == -math.inf:
            return 1.0
        gain = (evidence.bound if evidence.is_claim and self.question.stands(evidence) else -math.inf) - before
        gap = self.question.value - before if evidence.relaxation.is_minimisation else math.inf
        if gain > tuning.REAL_GAIN * min(gap, max(1, abs(before))):
            self._queue.forgive(entry)
            return 1.0
        self._queue.penalise(entry, tuning.ORDER_PENALTY if entry.move is Move.ORDER else tuning.MOVE_PENALTY)
        return tuning.SUCCESSOR_PENALTY * entry.penalty

    def _add_frames(self, evidence: Evidence) -> None:
        """A solver's trouble, or a claim within a region, may mean that the answer lies at another scale."""
        search, tol = self.search, self.search.settings.tol
        share = tuning.UNTROUBLED_FIRST_ORDER if is_first_order(evidence) else tuning.UNTROUBLED
        is_untroubled = evidence.rigorous and is_accurate(evidence, tol, share)
        is_boxed = all(part.moments.goal.form.float_bounds.complete for part in evidence.parts)
        lacks_points = not search.form.requirements and self.question.value == math.inf
        if is_boxed and (not search.is_small or (is_untroubled and not lacks_points)):
            return
        is_design = evidence.relaxation.coupling.is_design
        if is_design and evidence.rigorous and is_accurate(evidence, tol, tuning.UNTROUBLED_DESIGN):
            return
        search.search_widely()
        if self.question.is_settled and self.question.rigorous:
            return
        for split in search.other_frames():
            self._queue.add_frame(self._hierarchy(split), tuning.FRAME_PENALTY if is_untroubled else 1.0)

    def _offer_in_other_frames(self, candidate: Candidate) -> None:
        """A relaxation that gives the answer in one frame may give its proof in another."""
        for frame, hierarchy in enumerate(self._queue.hierarchies):
            repeated = hierarchy.raised(replace(candidate, frame=frame, cliques=None, clique_orders=None), 0)
            self._queue.offer([(Move.REPEAT, repeated)], 1.0)

    def _add_frames_for_a_proof(self) -> None:
        """In the user's own units, kernels are often simple fractions that a frame would spoil."""
        self._has_frames_for_a_proof = True
        written = self.search.as_written()
        for split in {tuple(one.pieces): one for one in (written, written.each(_in_all_directions))}.values():
            self._queue.add_frame(self._hierarchy(split), 1.0, even_if_alike=True)


def _in_all_directions(piece: Rewritten) -> Rewritten:
    """A form that holds round the origin holds everywhere. Without its domain, it can have |x|^2 for a multiplier."""
    form = piece.form
    is_round_origin = not form.equalities and all(g.size == 1 and g[0, 0].constant > 0 for g in form.inequalities)
    free = replace(form, inequalities=())
    return piece.then(free) if form.inequalities and is_round_origin and free.only_directions_matter else piece
