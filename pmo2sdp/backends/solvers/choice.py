"""Which solvers to try on a program, in which order and for how long."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pmo2sdp import limits
from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.backends.solvers.solver import Cost, Solver, Task, solver_named
from pmo2sdp.errors import TooLarge

_QUICK = 0.15  # seconds; below this the accuracy of an interior-point method is simply worth it
_LONGEST_INTERIOR = 300.0  # the longest predicted interior-point run that starts without a time limit
_INTERIOR_SHARE = 0.6  # of the time left, since an interior-point run that is cut short gives little
_INTERIOR_RESERVE = 1.2  # times its prediction: what a first-order trial must leave for it
_TRIAL_SHARE = 0.7  # of the interior-point prediction: what a first-order method gets to finish sooner
_TRIAL_MULTIPLE = 4  # or this many times its own prediction, which is rough
_FALLBACK_SECONDS = 1.0  # for a first-order method after the interior-point method has failed
_FALLBACK_SHARE = 0.02  # of the time left, where that is less
_FALLBACK_MULTIPLE = 3  # times the interior-point prediction, where that is more


@dataclass(frozen=True)
class Attempt:
    solver: Solver
    on_dual: bool
    seconds: float = math.inf


def attempts(task: Task, name: str, remaining: float) -> list[Attempt]:
    if name != "auto":
        return _alone(solver_named(name), task)
    interior, interior_cost = _cheapest(task, is_first_order=False)
    first_order, first_order_cost = _cheapest(task, is_first_order=True)
    seconds = interior_cost.seconds
    if not interior_cost.fits or seconds > min(_INTERIOR_SHARE * remaining, _LONGEST_INTERIOR):
        return _alone(first_order, task)
    if seconds <= _QUICK or (task.needs_accuracy and seconds <= first_order_cost.seconds):
        fallback = max(min(_FALLBACK_SECONDS, _FALLBACK_SHARE * remaining), _FALLBACK_MULTIPLE * seconds)
        return _each_form(interior) + _each_form(first_order, fallback)
    trial = max(_TRIAL_SHARE * seconds, _TRIAL_MULTIPLE * first_order_cost.seconds)
    return _each_form(first_order, min(trial, remaining - _INTERIOR_RESERVE * seconds)) + _each_form(interior)


def least_cost(task: Task) -> Cost:
    return min((cost for _, cost in _predictions(task)), key=_order)


def _predictions(task: Task) -> list[tuple[Solver, Cost]]:
    return [(solver, solver.cost(task)) for solver in map(solver_named, SOLVERS) if solver.cost]


def _order(cost: Cost) -> tuple[bool, float]:
    return not cost.fits, cost.seconds


def _cheapest(task: Task, is_first_order: bool) -> tuple[Solver, Cost]:
    of_that_kind = (pair for pair in _predictions(task) if pair[0].is_first_order == is_first_order)
    return min(of_that_kind, key=lambda pair: _order(pair[1]))


def _each_form(solver: Solver, seconds: float = math.inf) -> list[Attempt]:
    return [Attempt(solver, on_dual, seconds) for on_dual in solver.on_dual]


def _alone(solver: Solver, task: Task) -> list[Attempt]:
    if solver.cost and not (cost := solver.cost(task)).fits:
        megabytes = limits.amount(cost.size / 1e6)
        raise TooLarge(f"{solver.title} would need about {megabytes} MB, more than is free; {solver.memory_advice}")
    return _each_form(solver)
