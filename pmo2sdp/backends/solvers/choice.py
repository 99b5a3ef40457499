"""Which solvers to try on a program: in which order, side by side or not, and for how long."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

from pmo2sdp import limits
from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.backends.solvers.cost import Cost, Task
from pmo2sdp.backends.solvers.solver import Solver, solver_named
from pmo2sdp.errors import Error, TooLarge
from pmo2sdp.remembering import remembered

_QUICK = 0.15  # predicted work; below this the accuracy of an interior-point method is simply worth it
_QUICK_FOR_ACCURACY = 3.0  # and below this where a rough solution is of no use
_SHORT, _NEAR_TIE = 1.2, 3  # a race slows both: on less work, a first-order method must promise to win by this factor
_LONGEST_INTERIOR = 3600.0  # the longest predicted interior-point run that starts without a time limit
_INTERIOR_SHARE = 1.2  # of the time left: predictions are for one core, and rough
_RESERVES = 2  # interior-point solvers that may follow the first, if it fails
_RESERVE_RATIO = 10  # times the first one's prediction: what a reserve may be predicted to take
_HEAD_START = 0.1  # of the interior-point prediction: what a first-order method gets to show its pace
_OWN_TIME = 1.5  # or this many times its own prediction, where a rough solution will do,
_LONGEST_HEAD_START = 0.5  # up to this share of the interior-point prediction
_TRIAL = 2  # times that, since its error falls unevenly at first
_LEAST_HEAD_START = 0.3  # seconds, in which many programs are solved before another solver has started
_FALLBACK_WORK = 0.1  # for a first-order method after the interior-point methods have failed
_FALLBACK_MULTIPLE = 3  # times the interior-point prediction, where that is more


@dataclass(frozen=True)
class Attempt:
    solver: Solver
    on_dual: bool
    cost: Cost | None
    most_work: float = math.inf  # after which a first-order method stops


@dataclass(frozen=True)
class Schedule:
    """The attempts run in turn. A challenger starts before them, and goes on beside them while it may win."""

    attempts: list[Attempt]
    challenger: Attempt | None = None
    head_start: float = 0.0  # seconds that it has the machine to itself
    trial: float = 0.0  # seconds before a poor pace counts against it

    def first(self, count: int) -> Schedule:
        """Only that many attempts, and no challenger."""
        return Schedule(self.attempts[:count])

    def interior(self) -> Schedule:
        """Without a first-order method, unless there is no other."""
        return Schedule([one for one in self.attempts if not one.solver.is_first_order] or self.attempts)


def schedule(task: Task, name: str, remaining: float, can_stop_early: bool = True) -> Schedule:
    """A first-order method wins less often where no point can make a rough solution do."""
    if name != "auto":
        return _alone(_required(name), task)
    predictions = _predictions(task)
    first_order = next((_each_form(*pair)[0] for pair in predictions if pair[0].is_first_order), None)
    affordable = min(_INTERIOR_SHARE * remaining, _LONGEST_INTERIOR)
    interior = [(s, cost) for s, cost in predictions if not s.is_first_order and cost.work <= affordable]
    if (work := next((cost.work for _, cost in interior if cost.fits), None)) is None:
        return _alone(first_order.solver if first_order else predictions[0][0], task)
    worthwhile = ((s, cost) for s, cost in interior if cost.work <= _RESERVE_RATIO * work and cost.fits)
    attempts = [attempt for pair in islice(worthwhile, 1 + _RESERVES) for attempt in _each_form(*pair)]
    if not ((challenger := first_order) and challenger.cost and challenger.cost.fits):
        return Schedule(attempts)
    fallback = replace(challenger, most_work=max(_FALLBACK_WORK, _FALLBACK_MULTIPLE * work))
    if work <= (_QUICK_FOR_ACCURACY if task.needs_accuracy else _QUICK):
        return Schedule([*attempts, fallback])
    if not can_stop_early and work <= min(_SHORT, _NEAR_TIE * challenger.cost.work):
        return Schedule([attempts[0], fallback, *attempts[1:]])
    expected = 0.0 if task.needs_accuracy else min(_OWN_TIME * challenger.cost.work, _LONGEST_HEAD_START * work)
    head_start = max(_LEAST_HEAD_START, _HEAD_START * work, expected)
    return Schedule([*attempts, challenger], challenger, head_start, max(head_start, _TRIAL * expected))


def least_cost(task: Task, is_interior: bool = False) -> Cost:
    costs = [cost for solver, cost in _predictions(task) if not (is_interior and solver.is_first_order)]
    return next((cost for cost in costs if cost.fits), costs[0])


@lru_cache(maxsize=1)
def _automatic(path: str | None) -> list[Solver]:
    """Looked up again when the path changes."""
    return [solver for solver in map(solver_named, SOLVERS) if solver.cost and solver.is_available()]


@remembered(lambda task: (key := task.key) and (key, *_automatic(os.environ.get("PATH"))))
def _predictions(task: Task) -> list[tuple[Solver, Cost]]:
    """The cheapest first."""
    found = [(solver, solver.cost(task)) for solver in _automatic(os.environ.get("PATH")) if solver.cost]
    return sorted(found, key=lambda pair: pair[1].work)


def _required(name: str) -> Solver:
    solver = solver_named(name)
    if not solver.is_available():
        raise Error(f"{solver.title} is not installed; {solver.source}, or use --solver auto")
    return solver


def _each_form(solver: Solver, cost: Cost | None) -> list[Attempt]:
    return [Attempt(solver, on_dual, cost) for on_dual in solver.on_dual]


def _alone(solver: Solver, task: Task) -> Schedule:
    cost = solver.cost(task) if solver.cost else None
    if cost and not cost.fits:
        megabytes = limits.amount(cost.size / 1e6)
        raise TooLarge(f"{solver.title} would need about {megabytes} MB, more than is free; {solver.memory_advice}")
    return Schedule(_each_form(solver, cost))
