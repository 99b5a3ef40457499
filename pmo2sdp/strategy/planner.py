"""Chooses each relaxation from what the last ones gave."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.deadline import Deadline
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.plan import plan
from pmo2sdp.frontend.relaxation import Compiled
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.questions.question import Question
from pmo2sdp.strategy import tuning
from pmo2sdp.strategy.hierarchy import SIGNS, Candidate, Hierarchy, Move
from pmo2sdp.strategy.queue import CandidateQueue, Entry
from pmo2sdp.strategy.relaxation_solver import is_accurate, is_first_order


class Planner:
    _entry: Entry  # of the relaxation that is being solved

    def __init__(self, question: Question, chosen: Options, settings: Settings, deadline: Deadline) -> None:
        self.question, self.chosen, self.settings = question, chosen, settings
        self.deadline = self.repeats_deadline = deadline
        with question.progress.timing("compile"):
            self._queue = CandidateQueue(Hierarchy(question, question.conditioned(), chosen), deadline)
        self._idle_steps: Counter[int] = Counter()  # in each frame, since its last gain
        self._bound_before = -math.inf

    def next_relaxation(self) -> Compiled | None:
        with self.question.progress.timing("compile"):
            if (found := self._queue.pop()) is None:
                return None
            self._entry, planned = found
            self._bound_before = self.question.strongest
            return Compiled.of(planned)

    def step_deadline(self) -> Deadline:
        return self.deadline.share(tuning.STEP_SHARE if self.question.progress.steps else tuning.FIRST_STEP_SHARE)

    def learn(self, evidence: Evidence) -> None:
        """Look for points and frames, and queue what follows from the relaxation just solved."""
        question, candidate = self.question, self._entry.candidate
        with question.progress.timing("analyze"):
            if question.is_small or question.lacks_points:
                seconds = tuning.STARTS_SECONDS + tuning.STARTS_STEP_SHARE * question.progress.steps[-1]["seconds"]
                question.search_at_random(tuning.STARTS_PER_STEP, self.deadline, seconds)
            self._add_frames(evidence)
        if evidence.outcome in ("bound", "no_bound"):
            self._queue.solved.append(candidate)
        penalty = self._weigh_gain(evidence)
        self._queue.offer(self._queue.after(candidate) + self._raised_where_needed(candidate, evidence), penalty)

    def _weigh_gain(self, evidence: Evidence) -> float:
        """Count a step that gained little against its move and its frame. Gives the penalty of its successors."""
        question, entry, before = self.question, self._entry, self._bound_before
        frame = entry.candidate.frame
        if before == -math.inf:
            self._idle_steps[frame] = 0
            return 1.0
        gain = (evidence.bound if evidence.is_claim and question.stands(evidence) else -math.inf) - before
        is_idle = not gain > self.settings.tol * max(question.form.scale, abs(before))
        self._idle_steps[frame] = self._idle_steps[frame] + 1 if is_idle else 0
        if self._idle_steps[frame] >= question.most_idle_steps:
            self._queue.given_up.add(frame)
        gap = min(question.value - before, max(1, abs(before)))
        if gain > tuning.REAL_GAIN * gap:
            return 1.0
        self._queue.penalise(entry, tuning.ORDER_PENALTY if entry.move == "order" else tuning.MOVE_PENALTY)
        return tuning.SUCCESSOR_PENALTY * entry.penalty

    def _add_frames(self, evidence: Evidence) -> None:
        """A solver's trouble, or a claim within a region, may mean that the answer lies at another scale."""
        question = self.question
        share = tuning.UNTROUBLED_FIRST_ORDER if is_first_order(evidence) else tuning.UNTROUBLED
        is_untroubled = evidence.rigorous and is_accurate(evidence, self.settings.tol, share)
        is_boxed = evidence.moments.goal.form.float_bounds.complete
        if is_boxed and (not question.is_small or (is_untroubled and not question.lacks_points)):
            return
        deadline = self.deadline.share(tuning.FRAMES_SHARE)
        question.search_widely(deadline)
        for rewritten in () if question.is_proved else question.reconditioned(deadline):
            hierarchy = Hierarchy(question, rewritten, self.chosen)
            self._queue.add_frame(hierarchy, tuning.FRAME_PENALTY if is_untroubled else 1.0)

    def repeats_in_other_frames(self) -> Iterator[Compiled]:
        question, candidate = self.question, self._entry.candidate
        self.repeats_deadline = self.deadline.within(tuning.REPEATS_SECONDS)
        for frame, hierarchy in enumerate(self._queue.hierarchies if self._entry.seconds <= tuning.QUICK_STEP else ()):
            if not question.is_settled or question.is_proved or self.repeats_deadline.passed():
                return
            if frame != candidate.frame and (relaxation := self._repeated(candidate, hierarchy)):
                yield relaxation

    def _repeated(self, candidate: Candidate, hierarchy: Hierarchy) -> Compiled | None:
        order = max(candidate.order, hierarchy.least_order)
        with suppress(TooLarge), self.question.progress.timing("compile"):
            structure = hierarchy.structure(replace(candidate, order=order, cliques=None, clique_orders=None))
            if structure.entries() <= tuning.MOST_REPEATED_ENTRIES:
                return Compiled.of(plan(structure))
        return None

    def _raised_where_needed(self, candidate: Candidate, evidence: Evidence) -> list[Move]:
        """One order more in the cliques whose moments are furthest from those of a single point."""
        moments = evidence.moments
        is_plain = all(moments.rewritten.is_users) and len(moments.row_cliques) == 1 and not candidate.multiplier
        has_all_moments = evidence.outcome == "bound" and candidate.terms == SIGNS
        if not (is_plain and has_all_moments) or len(moments.cliques) < tuning.MANY_CLIQUES:
            return []
        distances = np.array([clique.distance_from_flat for clique in self.question.extraction_of(evidence).cliques])
        if len(distances) != len(moments.cliques):
            return []
        distances *= np.array(moments.orders) == min(moments.orders)
        is_raised = distances > tuning.FAR_FROM_FLAT * distances.max()
        if not 0 < is_raised.sum() <= tuning.MOST_RAISED * len(is_raised):
            return []
        names = moments.goal.form.variables
        cliques = tuple(tuple(names[k] for k in clique) for clique in moments.cliques)
        orders = tuple((np.array(moments.orders) + is_raised).tolist())
        return [("some orders", replace(candidate, order=max(orders), cliques=cliques, clique_orders=orders))]
