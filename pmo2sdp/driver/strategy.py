"""The automatic strategy: always the cheapest relaxation that promises more, until bound and point meet."""

from __future__ import annotations

import heapq
import time
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import count

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.findings import Findings
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.candidates import BLOCK, CHORDAL, SIGNS, Candidate, Ladder
from pmo2sdp.driver.cost import least_cost
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.driver.solving import Session
from pmo2sdp.driver.step import take_step
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.conditioning import condition
from pmo2sdp.frontend.minimisation import as_minimisation
from pmo2sdp.frontend.outline import Outline
from pmo2sdp.frontend.plan import entry_count, plan, solved_sizes
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.moment_map import Goal, MomentMap
from pmo2sdp.model.options import Options, Settings

_PLANNING = 2e-7  # seconds for each entry before any block is split
_NEGLIGIBLE = 0.1  # seconds
_EXPENSIVE = 15.0  # seconds, from which the weak chordal closure is worth a try first


@dataclass(order=True)
class _Entry:
    seconds: float  # until it is planned, only what planning takes
    serial: int
    candidate: Candidate = field(compare=False)
    sketch: Outline | None = field(default=None, compare=False)
    planned: MomentMap | None = field(default=None, compare=False)


class Strategy:
    def __init__(self, findings: Findings, chosen: Options, settings: Settings, deadline: Deadline) -> None:
        self.findings, self.chosen, self.settings, self.deadline = findings, chosen, settings, deadline
        self.queue: list[_Entry] = []
        self.offered: set[Candidate] = set()
        self.solved: list[Candidate] = []
        self.shapes: set[object] = set()
        self.serials = count()
        self.idle_steps = 0

    def run(self) -> None:
        findings = self.findings
        with findings.timing("analyze"):
            self._first_points()
        with findings.timing("compile"):
            self.ladder = Ladder(self._conditioned(), self.chosen)
        self._offer(self.ladder.first())
        while not findings.is_settled and not self._parameters_have_settled():
            with findings.timing("compile"):
                chosen = self._next()
            if chosen is None:
                break
            self._try(*chosen)
        if not findings.is_settled and not findings.form.requirements:
            findings.ending = (
                "No further relaxation promises more within the time limit and the memory; name one with --order."
            )
            with findings.timing("analyze"):
                findings.search_at_random(100, self.deadline.within(min(0.5 * self.deadline.remaining(), 10)))

    def _first_points(self) -> None:
        """A good point gives a warm start, a cutoff, a scale for unbounded variables, and a reason to stop early."""
        findings, form = self.findings, self.findings.form
        if findings.points is None:
            return
        log.info("looking for a first point")
        budget = self.deadline.within(0.15 * self.deadline.remaining())
        if form.start:
            centre = findings.points.smooth.centre
            findings.points.refine(
                np.array([form.start.get(name, x) for name, x in zip(form.variables, centre, strict=False)]), budget
            )
        if len(form.variables) <= 40:
            findings.search_at_random(4, budget.within(0.1))
        if not findings.form.requirements and not findings.form.minimisation.float_bounds.complete:
            findings.search_at_random(2, budget)
            findings.search_for_ray(condition(as_minimisation(form)), budget)

    def _conditioned(self) -> Rewritten:
        form, points = self.findings.form, self.findings.feasible_points()
        if form.requirements or not points or self.findings.ray:
            return condition(as_minimisation(form))
        best = min(points, key=lambda point: point.value)
        hint = dict(zip(form.minimisation.variables, [*best.x.tolist(), best.value], strict=False))
        cutoff = Fraction(f"{best.value + 0.05 * max(form.scale, abs(best.value)):.3g}")
        return condition(as_minimisation(form), hint if abs(best.x).max(initial=0) < 1e7 else None, cutoff)

    def _parameters_have_settled(self) -> bool:
        """No point can show that parameters are the best, so stop when stronger relaxations stop gaining."""
        form = self.findings.form
        return bool(form.requirements) and form.objective is not None and self.idle_steps >= 3

    def _offer(self, candidates: list[Candidate]) -> None:
        for candidate in candidates:
            if candidate not in self.offered:
                self.offered.add(candidate)
                heapq.heappush(self.queue, _Entry(0.0, next(self.serials), candidate))

    def _next(self) -> tuple[Candidate, Relaxation] | None:
        """Each entry is looked at more closely only when it comes to the top, so costly ones are never planned."""
        while self.queue and not self.deadline.passed():
            entry = heapq.heappop(self.queue)
            candidate = entry.candidate
            if any(candidate.is_within(other) for other in self.solved):
                self._offer(self.ladder.after(candidate))
            elif entry.planned is None:
                try:
                    self._look_closer(entry)
                except TooLarge:
                    continue
            elif (shape := _shape(candidate, entry.planned)) in self.shapes:
                self._offer(self.ladder.after(candidate))
            elif entry.seconds <= 3 * self.deadline.remaining() or not self.findings.steps:
                self.shapes.add(shape)
                began = time.perf_counter()
                relaxation = Relaxation(entry.planned)
                relaxation._seconds = time.perf_counter() - began
                return candidate, relaxation
        return None

    def _look_closer(self, entry: _Entry) -> None:
        candidate = entry.candidate
        if entry.sketch is None:
            entry.sketch = self.ladder.outline(candidate)
            entry.seconds = _PLANNING * min(entry.sketch.entries(), 10**15)
            if entry.seconds <= self.deadline.remaining():
                heapq.heappush(self.queue, entry)
            return
        if (
            candidate.terms < SIGNS
            and least_cost(np.array(entry.sketch.sizes()), entry.sketch.entries()).seconds < _NEGLIGIBLE
        ):
            self._offer([replace(candidate, terms=SIGNS)])
            return
        entry.planned = planned = plan(entry.sketch)
        cost = least_cost(solved_sizes(planned.blocks, planned.pieces), entry_count(entry.sketch, planned.blocks))
        if candidate.terms == BLOCK and (
            cost.seconds > min(_EXPENSIVE, self.deadline.remaining() / 4) or not cost.fits
        ):
            self._offer([replace(candidate, terms=CHORDAL)])
        if cost.fits:
            entry.seconds = cost.seconds
            heapq.heappush(self.queue, entry)

    def _try(self, candidate: Candidate, relaxation: Relaxation) -> None:
        findings = self.findings
        before = findings.best
        # One stubborn solve must not take the time of all that could follow.
        share = 0.6 if findings.steps else 0.85
        try:
            solved = take_step(
                relaxation, findings, self.settings, self.deadline.within(share * self.deadline.remaining()), hasty=True
            )
        except TooLarge:
            return
        if solved.outcome in ("bound", "no_bound"):
            self.solved.append(candidate)
        if before is not None:
            gained = solved.bound > before.bound + self.settings.tol * max(findings.form.scale, abs(before.bound))
            self.idle_steps = 0 if gained else self.idle_steps + 1
        if findings.is_settled:
            return
        with findings.timing("analyze"):
            findings.search_at_random(8, self.deadline.within(0.05 + 0.2 * findings.steps[-1]["seconds"]))
        if solved.outcome == "no_bound" and not findings.feasible_points() and not findings.form.requirements:
            self._test_feasibility(relaxation._moments)
        self._offer(self.ladder.after(candidate) + self._raised_where_needed(candidate, solved))

    def _test_feasibility(self, moments: MomentMap) -> None:
        """An unbounded relaxation hides an empty set; without the objective it shows."""
        form = moments.goal.form
        goal = Goal(replace(form, objective=PolyMatrix(moments.goal.rows, {})), moments.goal.multiplier_power)
        solved = Session(Relaxation(replace(moments, goal=goal)), self.settings).solve(
            self.deadline.within(5), lambda _: True
        )
        if solved.outcome == "infeasible":
            self.findings.record(solved)

    def _raised_where_needed(self, candidate: Candidate, solved: Solved) -> list[Candidate]:
        """One order more in the cliques whose moments are furthest from those of a single point."""
        extraction, moments = self.findings.extraction, solved.moments
        is_plain = all(moments.rewritten.is_users) and len(moments.row_cliques) == 1 and not candidate.multiplier
        if extraction is None or extraction.solved is not solved or not is_plain or len(extraction.cliques) < 3:
            return []
        if solved.outcome != "bound" or candidate.terms < SIGNS or len(extraction.cliques) != len(moments.cliques):
            return []
        doubts = np.array([clique.doubt for clique in extraction.cliques]) * (
            np.array(moments.orders) == min(moments.orders)
        )
        needy = doubts > 0.3 * doubts.max()
        if not 0 < needy.sum() <= 0.6 * len(needy):
            return []
        names = moments.goal.form.variables
        cliques = tuple(tuple(names[k] for k in clique) for clique in moments.cliques)
        orders = tuple((np.array(moments.orders) + needy).tolist())
        return [replace(candidate, order=max(orders), cliques=cliques, clique_orders=orders)]


def _shape(candidate: Candidate, planned: MomentMap) -> object:
    """Different choices often give the same program."""
    blocks = planned.blocks
    sizes = sorted(zip(blocks.weight.tolist(), blocks.sizes.tolist(), strict=True))
    return candidate.multiplier, tuple(planned.orders), len(planned.multiples.row), tuple(sizes)
