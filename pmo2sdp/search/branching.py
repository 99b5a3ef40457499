"""Branch and bound: a smaller box, rescaled, does what a higher order does. The box with the least bound goes first."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.analysis.tree import Case, Node, Tree
from pmo2sdp.errors import TooLarge
from pmo2sdp.frontend.bases import least_order
from pmo2sdp.local.points import Start
from pmo2sdp.log import log
from pmo2sdp.machine import available_cores
from pmo2sdp.model.frame import radii_of
from pmo2sdp.model.linearity import is_convex, linear_variables
from pmo2sdp.questions.report import step_of
from pmo2sdp.search import tuning
from pmo2sdp.search.cases import Part, short_number, solve_case, start_in
from pmo2sdp.search.optimize import OptimumSearch
from pmo2sdp.search.splitting import choose_split
from pmo2sdp.search.tightening import tighten, wanted_ends


@dataclass(order=True)
class _Leaf:
    bound: float
    serial: int
    node: Node = field(compare=False)
    solved: tuple[Part, Evidence] | None = field(default=None, compare=False)  # at the order in use
    failures: int = field(default=0, compare=False)  # boxes in a row, down to this one, whose relaxation proved nothing


class Branching:
    def __init__(self, search: OptimumSearch) -> None:
        self.search, self.question, self.settings, self.budget = search, search.question, search.settings, search.budget
        self.form = form = search.form.minimisation
        self.work = 0.0  # done so far
        self.slow_work = 0.0  # the part of that which did not narrow the gap at once
        has_few_variables = 0 < len(form.variables) - len(linear_variables(form)) <= tuning.MOST_BRANCHED
        can_get_a_box = form.has_scalar_objective or form.float_bounds.complete
        self.has_ended = not (has_few_variables and can_get_a_box) or is_convex(form)
        self._root = Node(dict.fromkeys(form.variables, (-math.inf, math.inf)))
        self._leaves: list[_Leaf] = []  # a heap
        self._serials = count()
        self._order = self._least_order = 0
        self._costs: dict[int, float] = {}  # the predicted work of a box, by order
        self._value_at_start = math.inf
        self._search_work = 0.0
        self._units: dict[str, float] = {}  # of the variables to split
        self._cuts_below = False  # whether the cutoff lies below the best value

    def can_use(self, work: float) -> bool:
        return not self.has_ended and work > (self._cost(self._order) if self._leaves else 0)

    @cached_property
    def opening_work(self) -> float:
        """Predicted for the first shrinking of the whole box, which is not left off halfway."""
        with suppress(TooLarge):
            return self._shrinking_work(self._part(self._root))
        return math.inf

    def run(self, work: float) -> None:
        """Until it has done that much more, or its next relaxation would pass that."""
        began, budget, progress = time.perf_counter(), self.budget.part(work), self.search.progress
        with progress.timing("solve"):
            while self.can_use(budget.left) and not (self.question.is_settled or budget.is_spent):
                before, gap = budget.done, self._gap
                try:
                    self._advance()
                except TooLarge:
                    self.has_ended = True
                self.work += budget.done - before
                self.slow_work += 0 if self._gap < tuning.QUICK_NARROWING * gap else budget.done - before
                self.search.patience.note_gain()
        if (best := self.question.best) and best.tree:
            progress.steps.append(step_of(self.question, best, time.perf_counter() - began))

    @property
    def _slack(self) -> float:
        return self.question.slack(self.question.value)

    @property
    def _gap(self) -> float:
        return self.question.value - max((one.bound for one in self.question.claims), default=-math.inf)

    def _advance(self) -> None:
        self.budget.spend(tuning.CASE_OVERHEAD)
        value, start = self.question.value, self._value_at_start
        if not self._leaves or value < start - tuning.FAR_BETTER * max(abs(value), self.form.scale):
            self._start_afresh()
        elif not self._raise_order():
            self._solve(self._next_leaves())
        self._report()

    # The boxes

    def _part(self, node: Node, is_tight: bool = False) -> Part:
        """A cutoff near the best value leaves a set without interior, which a solver cannot bound accurately."""
        question, point = self.question, self.search.best_point
        hint = {} if point is None else dict(zip(self.form.variables, point.tolist(), strict=True))
        cutoff = None
        if hint and self.form.has_scalar_objective:
            above = tuning.TIGHT_CUTOFF * self._slack
            if not is_tight:
                above = max(above * tuning.TIGHT_CUTOFF, tuning.LOOSE_CUTOFF * abs(question.value))
            # Without a box, linear variables can hide any mass below the optimum, so that has to be cut off.
            above = -tuning.CUTOFF_BELOW * self._slack if self._cuts_below else above
            cutoff = short_number(question.value + above, abs(above))
        return Part(self.form, node.cuts, cutoff, hint)

    def _start_afresh(self) -> None:
        """From the whole box, which a far better point lets us shrink."""
        self._value_at_start, self._root, self._cuts_below = self.question.value, self._root.unsplit(), False
        part = self._part(self._root)
        self._least_order = least_order(part.rewritten.form)
        self._order = max(self._order, self._least_order)
        self._leaves = [_Leaf(self._root.bound, next(self._serials), self._root)]
        if self._shrinking_work(part) < tuning.SHRINKING_SHARE * self.budget.deadline.remaining():
            self._tighten(self._root, self._least_order)
        part = self._part(self._root)
        self._cuts_below = any(high - low == math.inf for n, (low, high) in part.box.items() if n not in part.raised)
        self._units = {name: part.size_of(name) for name in part.raised}
        if part.hint:  # a box can be far too wide to say anything on a size
            natural = dict(zip(self.form.variables, radii_of(self.form).tolist(), strict=True))
            for name, size in self._units.items():
                self._units[name] = min(size, tuning.FAR_END * max(natural[name], abs(part.hint[name])))

    def _shrinking_work(self, part: Part) -> float:
        """Of one pass."""
        return self._cost(least_order(part.rewritten.form)) * len(wanted_ends(part))

    def _tighten(self, node: Node, order: int) -> None:
        budget = self.budget.for_share_of_time(tuning.SHRINKING_SHARE)
        for _ in range(tuning.SHRINKING_PASSES):
            gain = tighten(node, self._part(node, is_tight=True), order, self.settings, _each, budget)
            log.info("the box shrinks by %.0f%% on each side", 50 * gain)
            if gain < tuning.WORTHWHILE_PASS:
                break

    def _cost(self, order: int) -> float:
        if order not in self._costs:
            self._costs[order] = math.inf
            with suppress(TooLarge):
                self._costs[order] = self._part(self._root).predicted_work(order)
        return self._costs[order]

    def _raise_order(self) -> bool:
        """The first order above the least nearly always pays. Others must be cheap beside the work so far."""
        order, is_first = self._order + 1, self._order == self._least_order
        is_new = self._leaves[0].node is self._root and not self._leaves[0].solved
        if is_new or order > self._least_order + tuning.MOST_CASE_ORDERS:
            return False
        affordable = self.work * (tuning.FIRST_RAISE if is_first else tuning.LATER_RAISE)
        in_time = tuning.CASE_SHARE * self.budget.deadline.remaining()
        if self._cost(order) > min(max(affordable, tuning.CHEAP_CASE), in_time):
            return False
        self._order = order
        open_leaves = [leaf for leaf in self._leaves if leaf.bound < self._wanted]
        if self._cost(order) * len(open_leaves) > self.work:
            self._root = self._root.unsplit()
            self._leaves = [_Leaf(self._root.bound, next(self._serials), self._root)]
        for leaf in self._leaves:
            leaf.solved = None
        return True

    @property
    def _wanted(self) -> float:
        """The bound that closes a box."""
        question = self.question
        return question.value - tuning.CLOSED * self._slack if question.value < math.inf else math.inf

    def _next_leaves(self) -> list[_Leaf]:
        """One for each core. A solved box that is still open is split on the way."""
        chosen: list[_Leaf] = []
        while self._leaves and len(chosen) < available_cores() and self._leaves[0].bound < self._wanted:
            leaf = heapq.heappop(self._leaves)
            if leaf.solved is None:
                chosen.append(leaf)
            elif leaf.failures < tuning.MOST_FAILURES and (branch := choose_split(*leaf.solved, self._units)):
                for child in leaf.node.split(*branch):
                    heapq.heappush(self._leaves, _Leaf(child.bound, next(self._serials), child, failures=leaf.failures))
            else:
                heapq.heappush(self._leaves, leaf)
                break
        self.has_ended = not chosen
        return chosen

    def _solve(self, leaves: list[_Leaf]) -> None:
        order, wanted = self._order, self._wanted
        shrinking = tuning.SHRINKING_PASSES * 2 * len(self._units) * self._cost(self._least_order)
        if self._cost(order) > max(shrinking, tuning.COSTLY_CASE):
            for leaf in leaves:
                if leaf.node is not self._root:
                    self._tighten(leaf.node, self._least_order)

        def solved(task: tuple[_Leaf, Part]) -> Evidence | None:
            leaf, part = task
            if leaf.node.bound >= wanted:
                return None
            return solve_case(part.structure(order), wanted, 0.0, self.settings, self.budget)

        tasks = [(leaf, self._part(leaf.node)) for leaf in leaves]
        for (leaf, part), evidence in zip(tasks, list(_each(solved, tasks)), strict=True):
            node = leaf.node
            if evidence is not None:
                leaf.solved, leaf.failures = (part, evidence), 0 if evidence.rigorous else leaf.failures + 1
                if evidence.rigorous and (node.proof is None or Case(evidence, part.cutoff).bound > node.proof.bound):
                    node.proof = Case(evidence, part.cutoff)
                self._search_in(part, evidence, node)
            leaf.bound = node.bound
            heapq.heappush(self._leaves, leaf)

    def _search_in(self, part: Part, case: Evidence, node: Node) -> None:
        share = tuning.CASE_SEARCH_SHARE * (1 if self.search.points.points else 2)
        if node.bound < self._wanted and self._search_work <= share * self.work:
            began, before = self.budget.done, self.question.value
            self.search.search([start_in(part, case, self.search.form.variables)])
            if (best := self.search.points.best_point) and best.value + self._slack < before:
                self.search.search([Start(best.x, is_promising=True)])
                self.search.improve_point()
            self._search_work += self.budget.done - began

    def _report(self) -> None:
        for leaf in self._leaves[:1]:
            leaf.bound = leaf.node.bound
        proved = max((one.bound for one in self.question.claims if one.rigorous), default=-math.inf)
        if (bound := min(leaf.node.bound for leaf in self._leaves)) > proved:
            tree = Tree.of(self._root, bound)
            self.question.keep(tree.evidence_on(self.search.form))
            log.info("%d boxes at order %d: bound %.7g", tree.boxes, self._order, bound)


def _each(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """On all cores. The solvers leave Python's lock free, or are programs of their own."""

    def quietly(item: Any) -> Any:
        with np.errstate(all="ignore"):
            return work(item)

    with ThreadPoolExecutor(available_cores()) as threads:
        return iter(list(threads.map(quietly, items)))
