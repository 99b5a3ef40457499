"""Says why a search stopped, what kept its answer open, and what the user could do about it."""

from __future__ import annotations

import math

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.errors import excerpt
from pmo2sdp.model.lowering import statement_of
from pmo2sdp.model.options import DEFAULT_TIME_LIMIT
from pmo2sdp.model.result import INTERRUPTED, Status
from pmo2sdp.questions.progress import Progress, Stop
from pmo2sdp.questions.question import Question

_NAMED = 6  # variables in one message
_GIGABYTE = 2**30


def ending(question: Question, progress: Progress, shown: Evidence | None, time_limit: float | None) -> str:
    """The last sentences of the message."""
    if progress.stop is Stop.INTERRUPTED:
        return INTERRUPTED
    if question.is_settled:
        return question.advice(shown)
    if progress.stop is Stop.QUICK:
        return "The work ended with one solve, as --quick asks."
    if question.form.why_not_convex:
        reason = _why_stopped(progress, time_limit) if progress.stop is Stop.TIME_LIMIT else ""
        return f"{reason} {question.advice(shown)}".strip()
    if progress.stop is Stop.NAMED:
        return f"The work ended with the relaxation that you named. {question.advice(shown)}".strip()
    reason = _why_stopped(progress, time_limit)
    is_proved_design = question.form.requirements and question.rigorous and question.status is Status.BOUND
    has_hardly_begun = progress.stop is Stop.TIME_LIMIT and not progress.steps  # working out advice would take long too
    return reason if is_proved_design or has_hardly_begun else " ".join([reason, *_remedies(question)])


def _why_stopped(progress: Progress, time_limit: float | None) -> str:
    if progress.stop is Stop.TIME_LIMIT:
        return f"The time limit of {time_limit or 0:g} s ended the work; a longer --time-limit may give more."
    if progress.stop is Stop.NO_GAIN:
        longer = max(time_limit or 0, DEFAULT_TIME_LIMIT)
        return f"More work had ceased to help; a --time-limit well above {longer:g} s asks us to go further."
    if progress.work_needed < math.inf:
        seconds = f"{float(f'{progress.work_needed:.1g}'):,.0f}" if progress.work_needed >= 1 else "1"
        return f"The next relaxation is predicted to take {seconds} s or more; try a longer --time-limit."
    if progress.bytes_needed is None:
        return "No further relaxation promises more, so a longer time limit would not help."
    size = f" ({progress.bytes_needed / _GIGABYTE:,.1f} GB)" if progress.bytes_needed < math.inf else ""
    return f"The next relaxation does not fit in memory{size}; compile it for a larger machine."


def _remedies(question: Question) -> list[str]:
    sentences = []
    ends, denominators = _missing_ends(question), statement_of(question.form).denominators
    poles = [denominators[name] for name in ends if name in denominators]
    if missing := [name + side for name, side in ends.items() if name not in denominators]:
        listed = ", ".join(missing[:_NAMED])
        if len(missing) > _NAMED:
            listed += f" and {len(missing) - _NAMED} more"
        sentences.append(f"We found no box for {listed}. Add the bounds that you know, even loose ones.")
    elif any(part.feasible_set.is_constrained for part in question.form.parts) and not poles:
        sentences.append("Narrower bounds on the variables, or constraints that yours imply, would also help.")
    if poles:
        sentences.append(f"The denominator {excerpt(poles[0])} may come near 0; bound it away from that if you can.")
    if not question.form.requirements and question.value == math.inf:
        sentences.append("No feasible point was found: check that the constraints can all hold.")
    return sentences


def _missing_ends(question: Question) -> dict[str, str]:
    """Of the user's variables, in the relaxation that the answer rests on."""
    form, best = question.form, question.best
    if form.only_directions_matter:
        return {}
    pieces = [identity.moments.rewritten for identity in best.relaxation.identities] if best else []
    sized = (piece for piece in pieces if not piece.form.only_directions_matter)
    boxes = [piece.box or piece.original.minimisation.float_bounds.box for piece in sized]
    words, found = {(True, True): "", (True, False): " (from below)", (False, True): " (from above)"}, dict[str, str]()
    for box in boxes if best else (part.feasible_set.minimisation.float_bounds.box for part in form.parts):
        openness = {name: (low == -math.inf, high == math.inf) for name, (low, high) in box.items()}
        found |= {name: words[ends] for name, ends in openness.items() if any(ends)}
    return {name: found[name] for part in form.parts for name in part.feasible_set.variables if name in found}
