"""The automatic strategy: always the cheapest relaxation that promises more, until bound and point meet."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.findings import Findings
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.agenda import Agenda, Entry
from pmo2sdp.driver.candidates import SIGNS, Candidate, Ladder
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.driver.solving import Session
from pmo2sdp.driver.step import take_step
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.conditioning import condition
from pmo2sdp.frontend.minimisation import as_minimisation
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.moment_map import Goal, MomentMap
from pmo2sdp.model.options import Options, Settings

_MANY_CLIQUES = 12  # from here, raising the order in some cliques can save much
_IDLE_STEPS = 3


def search(findings: Findings, chosen: Options, settings: Settings, deadline: Deadline) -> None:
    with findings.timing("analyze"):
        _first_points(findings, deadline.within(0.15 * deadline.remaining()))
    with findings.timing("compile"):
        agenda = Agenda(Ladder(_conditioned(findings), chosen), deadline)
    idle = 0
    # No point can show that parameters are the best, so for them we stop when stronger relaxations stop gaining.
    has_parameter_objective = findings.form.has_parameter_objective
    while not findings.is_settled and not (has_parameter_objective and idle >= _IDLE_STEPS):
        with findings.timing("compile"):
            if (found := agenda.next()) is None:
                break
            relaxation = Relaxation(found[1])
        idle = 0 if _try(found[0], relaxation, agenda, findings, settings) else idle + 1
    if not findings.is_settled and not has_parameter_objective:
        findings.ending = "No further relaxation promises more within the time limit and the memory; try a longer one."
        with findings.timing("analyze"):
            findings.search_at_random(100, deadline.within(min(0.5 * deadline.remaining(), 5)))


def _first_points(findings: Findings, deadline: Deadline) -> None:
    """A good point gives a cutoff and a scale. Where the box is small, the first moments find points sooner."""
    form = findings.form
    if findings.points is None:
        return
    log.info("looking for a first point")
    smooth = findings.points.smooth
    if form.start:
        start = [form.start.get(name, x) for name, x in zip(form.variables, smooth.centre, strict=False)]
        findings.points.refine(np.array(start), deadline)
    if findings.is_small and (smooth.high - smooth.low).max(initial=0) > 10:
        findings.search_at_random(4, deadline, patience=0.1)
    if not form.requirements and not smooth.is_boxed.all():
        findings.search_at_random(2, deadline, patience=1.0)
        findings.search_for_ray(condition(as_minimisation(form)), deadline)


def _conditioned(findings: Findings) -> Rewritten:
    form, points = findings.form, findings.feasible_points()
    best = min(points, key=lambda point: point.value, default=None)
    if (
        form.requirements
        or best is None
        or findings.points is None
        or findings.points.smooth.has_run_off(best.x)
        or not abs(best.value) < 1e100
    ):
        return condition(as_minimisation(form))
    hint = dict(zip(form.minimisation.variables, [*best.x.tolist(), best.value], strict=False))
    cutoff = Fraction(f"{best.value + 0.05 * max(form.scale, abs(best.value)):.3g}")
    return condition(as_minimisation(form), hint, cutoff)


def _try(entry: Entry, relaxation: Relaxation, agenda: Agenda, findings: Findings, settings: Settings) -> bool:
    """Take the step and plan the next ones. True if the bound rose, or there was none."""
    before, deadline = findings.best, agenda.deadline
    share = 0.6 if findings.steps else 0.85  # one stubborn solve must not take the time of all that could follow
    try:
        solved = take_step(relaxation, findings, settings, deadline.within(share * deadline.remaining()), hasty=True)
    except TooLarge:
        return False
    if findings.is_settled:
        return True
    if solved.outcome in ("bound", "no_bound"):
        agenda.solved.append(entry.candidate)
    if findings.is_small or not findings.feasible_points():
        with findings.timing("analyze"):
            findings.search_at_random(8, deadline, patience=0.02 + 0.2 * findings.steps[-1]["seconds"])
    if solved.outcome == "no_bound" and not findings.feasible_points() and not findings.form.requirements:
        _test_feasibility(relaxation._moments, findings, settings, deadline.within(5))
    gain, markup = np.inf if before is None else solved.bound - before.bound, 1.0
    if before is not None and not gain > 0.05 * min(findings.value - before.bound, max(1, abs(before.bound))):
        agenda.markups[entry.move] = agenda.markups.get(entry.move, 1.0) * (1.5 if entry.move == "order" else 3)
        markup = 1.5 * entry.markup
    agenda.offer(agenda.ladder.after(entry.candidate) + _raised_where_needed(entry.candidate, solved, findings), markup)
    return before is None or gain > settings.tol * max(findings.form.scale, abs(before.bound))


def _test_feasibility(moments: MomentMap, findings: Findings, settings: Settings, deadline: Deadline) -> None:
    """An unbounded relaxation can hide an empty set; without the objective it shows."""
    goal = Goal(replace(moments.goal.form, objective=PolyMatrix(moments.goal.rows, {})), moments.goal.multiplier_power)
    solved = Session(Relaxation(replace(moments, goal=goal)), settings).solve(deadline, lambda _: True)
    if solved.outcome == "infeasible":
        findings.record(solved)


def _raised_where_needed(candidate: Candidate, solved: Solved, findings: Findings) -> list[tuple[str, Candidate]]:
    """One order more in the cliques whose moments are furthest from those of a single point."""
    moments = solved.moments
    is_plain = all(moments.rewritten.is_users) and len(moments.row_cliques) == 1 and not candidate.multiplier
    if not is_plain or solved.outcome != "bound" or candidate.terms < SIGNS or len(moments.cliques) < _MANY_CLIQUES:
        return []
    doubts = np.array([clique.doubt for clique in findings.extraction_of(solved).cliques])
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
