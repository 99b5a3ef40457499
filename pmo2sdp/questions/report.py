"""From what is known, and what was done, to the result."""

from __future__ import annotations

import math
from dataclasses import replace

from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.files import Record
from pmo2sdp.model.result import Result, Status
from pmo2sdp.model.way_back import restated
from pmo2sdp.questions.obstacles import ending
from pmo2sdp.questions.progress import Progress, Step
from pmo2sdp.questions.question import Question

_HIDDEN_IN_STEPS = ("cliques", "blocks", "orders", "basis_sizes")
_IN_REGION = "{} proved for the points in the region; beyond it, it rests on the solver's tolerance{}."


def step_of(question: Question, evidence: Evidence, seconds: float) -> Step:
    if not question.stands(evidence):
        evidence = replace(evidence, outcome=Outcome.FAILED)
    has_value = question.value < math.inf and not question.form.requirements
    return Step(
        {key: value for key, value in evidence.relaxation.summary.items() if key not in _HIDDEN_IN_STEPS},
        evidence.solution.solver,
        evidence.outcome,
        question.reported_bound(evidence) if evidence.is_bound else None,
        question.is_rigorous(evidence),
        question.form.sign * question.value if has_value else None,
        seconds,
    )


def result_of(question: Question, progress: Progress, time_limit: float | None) -> Result:
    best, status = question.best, question.status
    shown = best or max(reversed(question.evidence), key=lambda one: one.outcome.value == status.value, default=None)
    shared = Result(
        status=status.value,
        sense=question.form.sense,
        rigorous=question.rigorous,
        region=None if question.rigorous or best is None else best.region,
        relaxation=shown.relaxation.summary if shown else progress.summary,
        solver=_solver_record(shown) if shown else None,
        steps=[_step_record(step, question.step_stands(step)) for step in progress.steps],
        seconds=dict(progress.seconds),
        warnings=list(progress.warnings),
        _form=question.form,
        _solved=best,
    )
    result = question.described(shared, shown)
    subject = "The margin is" if status is Status.INCONCLUSIVE else "That is"
    also = " and on a search" if question.was_searched else ""
    in_region = result.region is not None and _IN_REGION.format(subject, also)
    sentences = result.message, in_region, ending(question, progress, shown, time_limit)
    return restated(replace(result, message=" ".join(sentence for sentence in sentences if sentence)), question.form)


def _step_record(step: Step, stands: bool) -> Record:
    step = step if stands else replace(step, outcome=Outcome.FAILED, bound=None, rigorous=False)
    return vars(step) | {"relaxation": dict(step.relaxation), "outcome": step.outcome.value}


def _solver_record(evidence: Evidence) -> Record:
    residuals = dict.fromkeys(("primal_residual", "dual_residual", "gap")) | evidence.accuracy
    finite = {key: x if x is not None and math.isfinite(x) else None for key, x in residuals.items()}
    return {"name": evidence.solution.solver, "status": evidence.solution.status.value, **finite}
