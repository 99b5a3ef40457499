"""Runs a schedule: its attempts in turn, and its challenger beside them for as long as that may win."""

from __future__ import annotations

import math
import os
import queue
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.backends.solvers.children import end_overdue_children
from pmo2sdp.backends.solvers.choice import Attempt, Schedule
from pmo2sdp.backends.solvers.solver import Run
from pmo2sdp.budget import Budget
from pmo2sdp.conic.program import ConicSolution
from pmo2sdp.deadline import POLL_SECONDS
from pmo2sdp.errors import CannotRun
from pmo2sdp.log import log
from pmo2sdp.machine import available_cores, fits_in_memory

Starter = Callable[[Attempt, Run], Generator[ConicSolution, None, None]]

_STALLED_SECONDS = 30.0  # the least time that a solver with no rival gets to halve its error
_RESERVE_OVERRUN = 3  # times the first attempt's time, or its own prediction: a later attempt that takes longer is lost
_LEAST_RESERVE_SECONDS = 10.0  # so that a busy machine changes nothing on a small program
_HOPE = 2.0  # a challenger stays while its pace would bring it home within this many times its rival's prediction
_NEAR = 100  # times the wanted error: from here the last digits often come at once, whatever the pace
_ALONE_HOPE = 0.3  # and keeps a rival from starting while it would within this much of it


@dataclass
class Pace:
    """The errors of one run so far, in multiples of what is wanted."""

    began: float = field(default_factory=time.monotonic)
    errors: list[tuple[float, float]] = field(default_factory=list)  # seconds, and the least error by then

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def note(self, error: float) -> None:
        least = self.errors[-1][1] if self.errors else math.inf
        self.errors.append((self.seconds, error if error < least else least))

    @property
    def seconds_needed(self) -> float:
        """If the error goes on falling as it has over the later part of the run."""
        if len(self.errors) < 2:
            return math.nan
        (last, error), now = self.errors[-1], self.seconds
        then, earlier = next((pair for pair in reversed(self.errors) if pair[0] <= last / 2), self.errors[0])
        if not 0 < error < earlier < math.inf:
            return math.inf
        return (now - then) * math.log(max(error, 1)) / math.log(min(earlier / error, limits.MAGNITUDE))

    def is_too_slow_for(self, seconds: float) -> bool:
        return self.seconds_needed > seconds and self.errors[-1][1] > _NEAR

    @property
    def has_stalled(self) -> bool:
        """Halving the error has taken longer than all that went before."""
        least = self.errors[-1][1]
        halved = next(seconds for seconds, error in self.errors if error <= 2 * least)
        return self.seconds - halved > max(_STALLED_SECONDS, halved)


@dataclass(frozen=True, eq=False)
class Entry:
    """A solution. The caller notes its error in `pace`, by which a run is kept or dropped."""

    solution: ConicSolution
    pace: Pace


Entries = Generator[Entry, None, None]


def race(chosen: Schedule, start: Starter, budget: Budget) -> Entries:
    """Close the generator to stop whatever still runs."""
    if chosen.challenger is None:
        return _in_turn(chosen.attempts, start, budget, available_cores())
    entries = _side_by_side(chosen, chosen.challenger, start, budget)
    return entries if os.environ.get("OPENBLAS_NUM_THREADS") == "1" else _with_one_blas_thread(entries)


def _in_turn(attempts: list[Attempt], start: Starter, budget: Budget, cores: int) -> Entries:
    """The first starts in any case. One that cannot run is an error only if no other can."""
    trouble, first_seconds = None, None
    for attempt in attempts:
        own = budget.part(attempt.most_work)
        if first_seconds is not None and attempt.cost:
            if min(attempt.cost.work, attempt.most_work) > budget.left:
                continue
            expected = max(first_seconds, 0 if attempt.solver.is_first_order else attempt.cost.work)
            own = replace(own, deadline=own.deadline.within(max(_LEAST_RESERVE_SECONDS, _RESERVE_OVERRUN * expected)))
        threads = cores if attempt.cost is None or attempt.cost.gains_from_threads else 1
        pace = Pace()
        try:
            with closing(start(attempt, Run(own, threads))) as solutions:
                for solution in solutions:
                    yield Entry(solution, pace)
                    if pace.errors and pace.has_stalled:
                        break
        except CannotRun as error:
            log.info("%s cannot run: %s", attempt.solver.name, trouble := error)
            continue
        first_seconds = pace.seconds if first_seconds is None else first_seconds
        if budget.is_spent:
            return
    if trouble and first_seconds is None:
        raise trouble


class _Lane:
    """Attempts that run in a thread, and wait for each solution to be judged."""

    def __init__(self, entries: Callable[[Budget], Entries], budget: Budget, arrivals: queue.Queue[Any]) -> None:
        self.budget, self.judged, self.has_ended = budget.stoppable(), threading.Semaphore(0), False
        self._is_stopped = False
        threading.Thread(target=self._run, args=(entries, arrivals), name="pmo2sdp-lane", daemon=True).start()

    def _run(self, entries: Callable[[Budget], Entries], arrivals: queue.Queue[Any]) -> None:
        ending: BaseException | None = None
        try:
            with np.errstate(all="ignore"), closing(entries(self.budget)) as found:
                for entry in found:
                    arrivals.put((self, entry))
                    self.judged.acquire()
                    if self.budget.deadline.passed():
                        break
        except BaseException as error:
            ending = error
        arrivals.put((self, ending))

    def stop(self) -> None:
        if not self._is_stopped:
            self._is_stopped = True
            self.budget.deadline.end()
            self.judged.release(2)  # for a solution that waits, and one on its way


def _with_one_blas_thread(entries: Entries) -> Entries:
    """Idle BLAS threads spin, and take the cores of both lanes."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield from entries


def _side_by_side(chosen: Schedule, challenger: Attempt, start: Starter, budget: Budget) -> Entries:
    arrivals: queue.Queue[Any] = queue.Queue()
    cores, predicted, pace, deadline = available_cores(), chosen.attempts[0].cost, Pace(), budget.deadline
    assert predicted and challenger.cost
    have_room = cores > 1 and fits_in_memory(predicted.size + challenger.cost.size)
    lanes = [early := _Lane(partial(_in_turn, [challenger], start, cores=1), budget, arrivals)]
    try:
        while not all(lane.has_ended for lane in lanes) or (len(lanes) == 1 and not deadline.passed()):
            is_overdue = pace.seconds > chosen.head_start
            is_nearly_home = pace.seconds + pace.seconds_needed <= _ALONE_HOPE * predicted.work
            is_hopeless = pace.seconds > chosen.trial and pace.is_too_slow_for(_HOPE * predicted.work)
            if is_overdue and not is_nearly_home and (is_hopeless or not have_room):
                early.stop()
            if len(lanes) == 1 and not deadline.passed() and (early.has_ended or (is_overdue and not is_nearly_home)):
                is_racing = not (early.has_ended or early.budget.deadline.passed())
                attempts = [one for one in chosen.attempts if one is not challenger or not early.has_ended]
                log.info("%s starts", attempts[0].solver.name)
                lanes.append(_Lane(partial(_in_turn, attempts, start, cores=cores - is_racing), budget, arrivals))
            try:
                lane, arrival = arrivals.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(arrival, BaseException):
                raise arrival
            if arrival is None:
                lane.has_ended = True
                continue
            pace, arrived = arrival.pace if lane is early else pace, time.monotonic()
            yield arrival
            arrival.pace.began += time.monotonic() - arrived  # the solver stood still while we judged
            lane.judged.release()
    finally:
        for lane in lanes:
            lane.stop()
        end_overdue_children()
