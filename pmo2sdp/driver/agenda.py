"""The strategy's queue: candidates by predicted cost, marked up where their move has not paid so far."""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.candidates import BLOCK, CHORDAL, SIGNS, Candidate, Ladder
from pmo2sdp.driver.cost import Cost, least_cost
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.outline import Outline
from pmo2sdp.frontend.plan import entry_count, plan, solved_sizes
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.options import Options

_PLANNING = 2e-7  # seconds for each entry before any block is split
_OVERHEAD = 0.05  # seconds that any step takes
_CHEAP = 0.25  # seconds, below which a weaker relaxation saves nothing worth having
_EXPENSIVE = 10.0  # seconds, from which the weak chordal closure is worth a try first
_MOST_FRAMES = 6
_ALIKE = 4  # frames whose units differ by less than this factor, and whose origins by fewer units
_FIRST_MARKUPS = {"grouping": 2.0, "scalarize": 2.0, "multiplier": 1.5}


@dataclass(order=True)
class Entry:
    priority: float
    serial: int
    candidate: Candidate = field(compare=False)
    move: str = field(compare=False)
    markup: float = field(compare=False)  # inherited from the steps that led here
    seconds: float = field(default=0.0, compare=False)  # until it is planned, only a floor
    sketch: Outline | None = field(default=None, compare=False)
    planned: MomentMap | None = field(default=None, compare=False)


class Agenda:
    """An entry is looked at more closely only when it comes to the top, so costly ones are never planned."""

    def __init__(self, base: Rewritten, chosen: Options, deadline: Deadline) -> None:
        self.ladders, self.deadline = [Ladder(base, chosen)], deadline  # one for each frame
        self.markups: dict[tuple[int, str], float] = {}  # by frame and move
        self.given_up: set[int] = set()  # frames
        self.solved: list[Candidate] = []
        self._queue: list[Entry] = []
        self._offered: set[Candidate] = set()
        self._shapes: set[object] = set()
        self._serials = count()
        self.offer((("first", candidate) for candidate in self.ladders[0].first()), 1.0)

    def add_frame(self, base: Rewritten, markup: float) -> None:
        """Unless it is much like one that we have."""
        if len(self.ladders) < _MOST_FRAMES and not any(_is_alike(base, ladder.base) for ladder in self.ladders):
            self.ladders.append(ladder := Ladder(base, self.ladders[0].chosen))
            self.offer((("first", replace(first, frame=len(self.ladders) - 1)) for first in ladder.first()), markup)

    def after(self, candidate: Candidate) -> list[tuple[str, Candidate]]:
        return self.ladders[candidate.frame].after(candidate)

    def markup_of(self, entry: Entry) -> float:
        return self.markups.get((entry.candidate.frame, entry.move), _FIRST_MARKUPS.get(entry.move, 1.0))

    def offer(self, moves: Iterable[tuple[str, Candidate]], markup: float) -> None:
        for move, candidate in moves:
            if candidate not in self._offered:
                self._offered.add(candidate)
                self._push(Entry(0.0, next(self._serials), candidate, move, markup))

    def _priority(self, entry: Entry) -> float:
        return (entry.seconds + _OVERHEAD) * entry.markup * self.markup_of(entry)

    def _push(self, entry: Entry) -> None:
        entry.priority = self._priority(entry)
        heapq.heappush(self._queue, entry)

    def next(self) -> tuple[Entry, MomentMap] | None:
        while self._queue and not self.deadline.passed():
            entry = heapq.heappop(self._queue)
            candidate = entry.candidate
            if candidate.frame in self.given_up:
                continue
            if entry.priority < self._priority(entry):
                self._push(entry)
            elif any(candidate.is_within(other) for other in self.solved):
                self.offer(self.after(candidate), entry.markup)
            elif entry.planned is None:
                try:
                    self._look_closer(entry)
                except TooLarge:
                    continue
            elif (shape := _shape(candidate, entry.planned)) in self._shapes:
                self.offer(self.after(candidate), entry.markup)
            elif entry.seconds <= 3 * self.deadline.remaining() or not self._shapes:
                self._shapes.add(shape)
                return entry, entry.planned
        return None

    def _look_closer(self, entry: Entry) -> None:
        candidate = entry.candidate
        if entry.sketch is None:
            entry.sketch = self.ladders[candidate.frame].outline(candidate)
            entry.seconds = _PLANNING * min(entry.sketch.entries(), 10**15)
            if entry.seconds <= self.deadline.remaining():
                self._push(entry)
            return
        unsplit = self._cost(entry.sketch.sizes(), entry.sketch.entries())
        if candidate.terms < SIGNS and (unsplit.seconds < _CHEAP or max(entry.sketch.orders) == 1) and unsplit.fits:
            self.offer([(entry.move, replace(candidate, terms=SIGNS))], entry.markup)
            if unsplit.seconds < min(_EXPENSIVE, self.deadline.remaining()):
                return
        entry.planned = planned = plan(entry.sketch)
        cost = self._cost(solved_sizes(planned.blocks, planned.pieces), entry_count(entry.sketch, planned.blocks))
        if candidate.terms == BLOCK and (
            cost.seconds > min(_EXPENSIVE, self.deadline.remaining() / 4) or not cost.fits
        ):
            self.offer([(entry.move, replace(candidate, terms=CHORDAL))], entry.markup)
        if candidate.terms < SIGNS and unsplit.seconds < 1.5 * cost.seconds and unsplit.fits:
            self.offer([(entry.move, replace(candidate, terms=SIGNS))], entry.markup)
        elif cost.fits:
            entry.seconds = cost.seconds
            self._push(entry)

    def _cost(self, sizes: Iterable[int], entries: int) -> Cost:
        return least_cost(np.array(sizes), entries, self.ladders[0].form.is_delicate)


def _is_alike(one: Rewritten, other: Rewritten) -> bool:
    for name in one.scaling.keys() | other.scaling.keys():
        (a, a_scale), (b, b_scale) = (rewritten.scaling.get(name, (0, 1)) for rewritten in (one, other))
        if max(a_scale, b_scale, a - b, b - a) > _ALIKE * min(a_scale, b_scale):
            return False
    return bool(one.factors) == bool(other.factors)


def _shape(candidate: Candidate, planned: MomentMap) -> object:
    """Different choices often give the same program."""
    blocks = planned.blocks
    sizes = sorted(zip(blocks.weight.tolist(), blocks.sizes.tolist(), strict=True))
    return candidate.frame, candidate.multiplier, tuple(planned.orders), len(planned.multiples.row), tuple(sizes)
