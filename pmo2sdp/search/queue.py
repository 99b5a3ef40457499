"""Candidates in order of predicted cost, with penalties on the moves that have not paid so far."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from pmo2sdp.arrays import joined
from pmo2sdp.backends.solvers.choice import least_cost
from pmo2sdp.backends.solvers.cost import Cost, Task
from pmo2sdp.budget import Budget
from pmo2sdp.compiled import Compiled
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.plan import counted, plan, solved_sizes
from pmo2sdp.frontend.relaxation import compiled
from pmo2sdp.frontend.structure import COUNTLESS, entry_count
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.split import Split
from pmo2sdp.questions.progress import Progress
from pmo2sdp.search import tuning
from pmo2sdp.search.hierarchy import Candidate, Move, Successor, TermSparsity
from pmo2sdp.search.joint import JointHierarchy, Structures


@dataclass(order=True)
class Entry:
    priority: float
    serial: int
    candidate: Candidate = field(compare=False)
    move: Move = field(compare=False)
    penalty: float = field(compare=False)  # inherited from the steps that led here
    work: float = field(default=0.0, compare=False)  # until it is planned, only a floor
    structure: Structures | None = field(default=None, compare=False)
    planned: list[MomentMap] | None = field(default=None, compare=False)
    built: Compiled | None = field(default=None, compare=False)  # if planning it took that


class CandidateQueue:
    """An entry is looked at more closely only when it comes to the top, so costly ones are never planned."""

    def __init__(self, hierarchy: JointHierarchy, progress: Progress, budget: Budget) -> None:
        self.progress, self.budget, self.deadline = progress, budget, budget.deadline
        self.hierarchies: list[JointHierarchy] = []  # one for each frame
        self.solved: list[Candidate] = []
        self._penalties: dict[tuple[int, Move], float] = {}  # by frame and move
        self._heap: list[Entry] = []
        self._offered: set[Candidate] = set()
        self._shapes: set[object] = set()
        self._serials = count()
        self.add_frame(hierarchy, 1.0)

    def add_frame(self, hierarchy: JointHierarchy, penalty: float, even_if_alike: bool = False) -> None:
        """Unless it is much like one that we have. A first frame with guessed units gets one near rival."""
        frame, known = len(self.hierarchies), [old.base for old in self.hierarchies]
        pairs = _pairs(known[0], hierarchy.base) if frame == 1 else ()
        if any(old.scaling != new.scaling and _has_guessed_units(old) for old, new in pairs):
            known = []
        is_new = not any(all(_are_alike(*pair) for pair in _pairs(old, hierarchy.base)) for old in known)
        if even_if_alike or (frame < tuning.MOST_FRAMES and is_new):
            self.hierarchies.append(hierarchy)
            self.offer(((Move.FIRST, replace(first, frame=frame)) for first in hierarchy.first()), penalty)

    def after(self, candidate: Candidate) -> list[Successor]:
        return self.hierarchies[candidate.frame].after(candidate)

    def offer(self, moves: Iterable[Successor], penalty: float) -> None:
        for move, candidate in moves:
            if candidate not in self._offered:
                self._offered.add(candidate)
                self._push(Entry(0.0, next(self._serials), candidate, move, penalty))

    def penalise(self, entry: Entry, factor: float) -> None:
        """Every candidate in its frame that comes by its move."""
        self._penalties[entry.candidate.frame, entry.move] = factor * self._move_penalty(entry)

    def forgive(self, entry: Entry) -> None:
        """A move that pays after all has no penalty, and its waiting candidates move up."""
        self._penalties[entry.candidate.frame, entry.move] = min(1.0, self._move_penalty(entry))
        waiting, self._heap = self._heap, []
        for other in waiting:
            self._push(other)

    def pop(self, most_work: float = math.inf) -> Entry | None:
        """Those that are predicted to take more work wait for a later call."""
        waiting, budget = list[Entry](), self.budget.part(most_work)
        while (entry := self._pop(budget)) and entry.work > budget.left:
            waiting.append(entry)
        for one in waiting:
            self._push(one)
        if entry and entry.planned:
            self._shapes.add(_shape(entry.candidate, entry.planned))
        return entry

    def has_rival_for(self, entry: Entry) -> bool:
        """Whether a waiting candidate may do better, and could still be solved after it."""
        time_after = (1 - tuning.STEP_SHARE) * self.deadline.remaining()
        return any(one.work <= time_after and not one.candidate.is_within(entry.candidate) for one in self._heap)

    def _pop(self, budget: Budget) -> Entry | None:
        while self._heap and not budget.is_spent:
            entry = heapq.heappop(self._heap)
            candidate = entry.candidate
            if entry.priority < self._priority(entry):
                self._push(entry)
            elif any(candidate.is_within(other) for other in self.solved):
                self.offer(self.after(candidate), entry.penalty)
            elif entry.work > budget.left:
                return entry
            elif entry.planned is None:
                try:
                    self._plan(entry, entry.structure) if entry.structure else self._size(entry)
                except TooLarge:
                    self.progress.note_too_large()
            elif _shape(candidate, entry.planned) in self._shapes:
                self.offer(self.after(candidate), entry.penalty)
            elif entry.work <= tuning.MOST_OVERRUN * self.deadline.remaining() or not self._shapes:
                return entry
            else:
                self.progress.note_too_slow(entry.work)
        return None

    def _move_penalty(self, entry: Entry) -> float:
        first = tuning.FIRST_PENALTIES.get(entry.move.name, 1.0)
        return self._penalties.get((entry.candidate.frame, entry.move), first)

    def _priority(self, entry: Entry) -> float:
        return (entry.work + tuning.STEP_OVERHEAD) * entry.penalty * self._move_penalty(entry)

    def _push(self, entry: Entry) -> None:
        entry.priority = self._priority(entry)
        heapq.heappush(self._heap, entry)

    def _size(self, entry: Entry) -> None:
        """The first look: what planning it would take."""
        entry.structure = self.hierarchies[entry.candidate.frame].structure(entry.candidate)
        self.budget.spend(tuning.SIZING_WORK * len(entry.structure.each))
        entry.work = tuning.PLANNING_WORK * min(entry.structure.entries(), COUNTLESS)
        if entry.work <= self.deadline.remaining():
            self._push(entry)
        elif entry.structure.entries() < COUNTLESS:
            self.progress.note_too_slow(entry.work)

    def _plan(self, entry: Entry, structure: Structures) -> None:
        """The second look: what solving it would take, and whether more or less term sparsity would serve better."""
        candidate, remaining = entry.candidate, self.deadline.remaining()

        def offer_with(terms: TermSparsity) -> None:
            self.offer([(entry.move, replace(candidate, terms=terms))], entry.penalty)

        unsplit = self._cost(structure, structure.sizes(), structure.entries())
        hierarchy = self.hierarchies[candidate.frame]
        if unsplit.work > tuning.WORTH_A_GROUP and (reduced := hierarchy.with_groups(structure, unsplit.work)):
            if candidate.terms == TermSparsity.SIGNS:
                return self._plan_by_group(entry, reduced)
            offer_with(TermSparsity.SIGNS)
        can_go_unsplit = candidate.terms < TermSparsity.SIGNS and unsplit.fits
        is_first_order = all(max(one.orders) == 1 for one in structure.each)
        if can_go_unsplit and (unsplit.work < tuning.CHEAP or is_first_order):
            offer_with(TermSparsity.SIGNS)
            if unsplit.work < min(tuning.EXPENSIVE, remaining):
                return
        entry.planned = list(map(plan, structure.each))
        self.budget.spend(entry.work + tuning.SIZING_WORK * len(structure.each))
        pairs = list(zip(structure.each, entry.planned, strict=True))
        sizes = joined(solved_sizes(planned.blocks, planned.pieces) for planned in entry.planned)
        cost = self._cost(structure, sizes, entries := sum(entry_count(one, planned.blocks) for one, planned in pairs))
        if candidate.terms < TermSparsity.SIGNS and cost.fits and tuning.WORTH_COUNTING < cost.work < remaining:
            cost = self._cost(structure, sizes, entries, sum(counted(*pair).summary["moments"] for pair in pairs))
        is_expensive = cost.work > min(tuning.EXPENSIVE, tuning.EXPENSIVE_SHARE * self.deadline.remaining())
        is_worth_cutting = (is_expensive and sizes.max(initial=0) > tuning.SMALL_BLOCK) or not cost.fits
        if candidate.terms == TermSparsity.BLOCK and is_worth_cutting:
            offer_with(TermSparsity.CHORDAL)
        if can_go_unsplit and unsplit.work < tuning.WORTHWHILE_SAVING * cost.work:
            offer_with(TermSparsity.SIGNS)
        elif cost.fits:
            entry.work = cost.work
            self._push(entry)
        else:
            self.progress.note_too_large(cost.size)

    def _plan_by_group(self, entry: Entry, structure: Structures) -> None:
        """Only the assembled program shows its sizes. Its solutions are judged on the whole blocks."""
        entry.built = compiled(structure.coupling, map(plan, structure.each))
        entry.planned = [identity.moments for identity in entry.built.identities]
        self.budget.spend(judging := tuning.GROUP_WORK * structure.entries())
        cost = least_cost(Task.of(entry.built.decomposed.program, self.hierarchies[0].needs_accuracy))
        if not cost.fits:
            return self.progress.note_too_large(cost.size)
        entry.work = cost.work + judging
        self._push(entry)

    def _cost(self, structure: Structures, sizes: Iterable[int], entries: int, moments: int = 0) -> Cost:
        """Without a count, splitting the blocks is taken to save the same share of the moments as of the entries."""
        moments = moments or structure.moments() * entries // max(1, structure.entries())
        needs_accuracy = self.hierarchies[0].needs_accuracy and not structure.coupling.asks_for_room
        return least_cost(Task.estimated(np.array(sizes), entries, moments, needs_accuracy))


def _pairs(one: Split, other: Split) -> Iterable[tuple[Rewritten, Rewritten]]:
    return zip(one.pieces, other.pieces, strict=False)


def _has_guessed_units(rewritten: Rewritten) -> bool:
    """No box decided them. Where large terms cancel, the accuracy then varies much between frames that look alike."""
    is_far = any(scale > tuning.LARGE_UNIT for _, scale in rewritten.scaling.values())
    return is_far and not rewritten.form.float_bounds.complete


def _are_alike(one: Rewritten, other: Rewritten) -> bool:
    for name in one.scaling.keys() | other.scaling.keys():
        (a, a_scale), (b, b_scale) = (rewritten.scaling.get(name, (0, 1)) for rewritten in (one, other))
        if max(a_scale, b_scale, a - b, b - a) > tuning.ALIKE_FRAMES * min(a_scale, b_scale):
            return False
    return _kind_of(one) == _kind_of(other)


def _kind_of(piece: Rewritten) -> object:
    form = piece.form
    of_form = form.linear, form.has_hole, form.is_chebyshev, len(form.variables)
    return piece.is_normalised, bool(piece.unsheared), of_form


def _shape(candidate: Candidate, each: list[MomentMap]) -> object:
    """Different choices often give the same program."""

    def shape(planned: MomentMap) -> object:
        sizes = sorted(zip(planned.blocks.weight.tolist(), planned.blocks.sizes.tolist(), strict=True))
        return planned.goal.multiplier_power, tuple(planned.orders), len(planned.multiples.row), tuple(sizes)

    return candidate.frame, tuple(map(shape, each))
