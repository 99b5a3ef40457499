"""The automatic strategy: always the cheapest relaxation that promises more, until bound and point meet."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.agenda import Agenda, Entry
from pmo2sdp.driver.candidates import SIGNS, Candidate
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.driver.solving import is_accurate
from pmo2sdp.driver.step import take_step
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.plan import plan
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.questions.question import Question

_QUICK_STEP = 1.0  # seconds; a step this quick is worth repeating in other frames, for a proof beyond its region
_MANY_CLIQUES = 12  # from here, raising the order in some cliques can save much


def search(question: Question, chosen: Options, settings: Settings, deadline: Deadline) -> None:
    progress = question.progress
    log.info("looking for a first point")
    with progress.timing("analyze"):
        question.search_first(deadline.within(0.15 * deadline.remaining()))
    with progress.timing("compile"):
        agenda = Agenda(question.conditioned(), chosen, deadline)
    idle: Counter[int] = Counter()  # steps without gain, in each frame
    while not question.is_settled:
        with progress.timing("compile"):
            if (found := agenda.next()) is None:
                break
        entry, frame = found[0], found[0].candidate.frame
        with suppress(TooLarge):
            with progress.timing("compile"):
                relaxation = Relaxation(found[1])
            idle[frame] = 0 if _try(entry, relaxation, agenda, question, settings) else idle[frame] + 1
        if idle[frame] >= question.most_idle_steps:
            agenda.given_up.add(frame)
        if question.is_settled and not question.rigorous and entry.seconds <= _QUICK_STEP:
            _prove_in_other_frames(entry.candidate, agenda, question, settings)
    if not question.is_settled and question.most_idle_steps == np.inf:
        progress.ending = "No further relaxation promises more within the time limit and the memory; try a longer one."
        with progress.timing("analyze"):
            question.search_at_random(100, deadline.within(min(0.5 * deadline.remaining(), 5)))


def _prove_in_other_frames(candidate: Candidate, agenda: Agenda, question: Question, settings: Settings) -> None:
    deadline = agenda.deadline.within(5 * _QUICK_STEP)
    for frame, ladder in enumerate(agenda.ladders):
        if frame != candidate.frame and question.is_settled and not question.rigorous and not deadline.passed():
            again = replace(candidate, order=max(candidate.order, ladder.least), cliques=None, clique_orders=None)
            with suppress(TooLarge):
                with question.progress.timing("compile"):
                    sketch = ladder.outline(again)
                    if sketch.entries() > 100_000:
                        continue
                    relaxation = Relaxation(plan(sketch))
                take_step(relaxation, question, settings, deadline, may_stop_early=True)


def _try(entry: Entry, relaxation: Relaxation, agenda: Agenda, question: Question, settings: Settings) -> bool:
    """Take the step and plan the next ones. True if the bound rose, or there was none."""
    before, deadline, progress = question.strongest, agenda.deadline, question.progress
    share = 0.6 if progress.steps else 0.85  # one stubborn solve must not take the time of all that could follow
    evidence = take_step(relaxation, question, settings, deadline.within(share * deadline.remaining()), True)
    if question.is_settled and question.rigorous:
        return True
    with progress.timing("analyze"):
        if question.is_small or question.lacks_points:
            question.search_at_random(8, deadline, seconds=0.02 + 0.2 * progress.steps[-1]["seconds"])
        _look_for_frames(evidence, agenda, question, settings)
    if evidence.outcome in ("bound", "no_bound"):
        agenda.solved.append(entry.candidate)
    bound = evidence.bound if evidence.is_claim and question.stands(evidence) else -np.inf
    gain, markup = np.inf if before == -np.inf else bound - before, 1.0
    if before > -np.inf and not gain > 0.05 * min(question.value - before, max(1, abs(before))):
        agenda.markups[entry.candidate.frame, entry.move] = agenda.markup_of(entry) * (
            1.5 if entry.move == "order" else 3
        )
        markup = 1.5 * entry.markup
    agenda.offer(agenda.after(entry.candidate) + _raised_where_needed(entry.candidate, evidence, question), markup)
    return before == -np.inf or gain > settings.tol * max(question.form.scale, abs(before))


def _look_for_frames(evidence: Evidence, agenda: Agenda, question: Question, settings: Settings) -> None:
    """A solver's trouble, or a claim within a region, may mean that the answer lies at another scale."""
    is_sound = evidence.rigorous and is_accurate(
        evidence, settings.tol, 1e3 if evidence.solution.solver == "scs" else 1
    )
    is_boxed = evidence.moments.goal.form.float_bounds.complete
    if (is_sound and is_boxed and not question.lacks_points) or (is_boxed and not question.is_small):
        return
    deadline = agenda.deadline.within(0.3 * agenda.deadline.remaining())
    question.search_widely(deadline)
    if not (question.is_settled and question.rigorous):
        for rewritten in question.reconditioned(deadline):
            agenda.add_frame(rewritten, 2.0 if is_sound else 1.0)


def _raised_where_needed(candidate: Candidate, solved: Evidence, question: Question) -> list[tuple[str, Candidate]]:
    """One order more in the cliques whose moments are furthest from those of a single point."""
    moments = solved.moments
    is_plain = all(moments.rewritten.is_users) and len(moments.row_cliques) == 1 and not candidate.multiplier
    if not is_plain or solved.outcome != "bound" or candidate.terms < SIGNS or len(moments.cliques) < _MANY_CLIQUES:
        return []
    doubts = np.array([clique.doubt for clique in question.extraction_of(solved).cliques])
    if len(doubts) != len(moments.cliques):
        return []
    doubts *= np.array(moments.orders) == min(moments.orders)
    needy = doubts > 0.3 * doubts.max()
    if not 0 < needy.sum() <= 0.4 * len(needy):
        return []
    names = moments.goal.form.variables
    cliques = tuple(tuple(names[k] for k in clique) for clique in moments.cliques)
    orders = tuple((np.array(moments.orders) + needy).tolist())
    return [("some orders", replace(candidate, order=max(orders), cliques=cliques, clique_orders=orders))]
