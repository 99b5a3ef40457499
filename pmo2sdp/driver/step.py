"""One step: solve a relaxation, and let the question learn from it."""

from __future__ import annotations

import time

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.driver.solving import Session
from pmo2sdp.local.refine import load_in_background
from pmo2sdp.model.options import Settings
from pmo2sdp.model.result import describe_relaxation
from pmo2sdp.questions.question import Effort, Question

_SOLVING_SHARE = 0.92  # the rest of a step's time is for finding points


def take_step(
    relaxation: Relaxation, question: Question, settings: Settings, deadline: Deadline, may_stop_early: bool
) -> Evidence:
    began, progress = time.perf_counter(), question.progress
    progress.summary = relaxation._moments.summary
    log.info("solving: %s", describe_relaxation(progress.summary))
    load_in_background()
    effort = Effort(deadline, may_stop_early, settings.precise)
    session = Session(relaxation, question, settings, deadline.within(_SOLVING_SHARE * deadline.remaining()))
    with progress.timing("solve"):
        start = question.warm_start(session.charging) if may_stop_early else None
        evidence = session.solve(lambda found: question.suffices(found, effort), start)
        evidence = question.learn(evidence, session, effort)
    question.record_step(evidence, time.perf_counter() - began + relaxation._seconds)
    return evidence
