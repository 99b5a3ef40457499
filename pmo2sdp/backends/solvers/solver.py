"""What a solver's module says about it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.backends.solvers.cost import Cost, Task
from pmo2sdp.budget import Budget
from pmo2sdp.conic.program import ConicProgram, ConicSolution, SolverStatus
from pmo2sdp.deadline import Deadline


@dataclass(frozen=True, eq=False)
class Run:
    budget: Budget
    threads: int = 1
    start: Array | None = None  # a guess at the variables
    has_own_process: bool = False
    is_gap_tight: bool = True  # else a relative gap of 1e-7 will do
    meanwhile: Callable[[], None] = lambda: None  # to be called once the solver has no more need of Python's lock

    @property
    def deadline(self) -> Deadline:
        return self.budget.deadline


@dataclass(frozen=True, eq=False)
class Solver:
    name: str
    title: str
    solutions: Callable[[ConicProgram, Run], Iterator[ConicSolution]]  # one, or ever better ones
    cost: Callable[[Task], Cost] | None = None  # on one core; without it, `auto` never chooses the solver
    is_available: Callable[[], bool] = lambda: True
    source: str = "comes with pmo2sdp"  # how to get it
    is_first_order: bool = False  # cheap steps, and accuracy that comes slowly
    shows_iterates: bool = False  # an interior-point method whose `inaccurate` solutions are not its last
    stalls_when_reduced: bool = False  # without an interior, it gets further if the rows that presolve drops stay in
    splits_equalities: bool = False  # into two inequalities each, which costs accuracy
    on_dual: tuple[bool, ...] = (False,)  # the forms of a program to try, in order
    own_process_from: float = math.inf  # predicted work, from which it could not be stopped in time otherwise
    memory_advice: str = "use more --sparsity or a lower --order"


def has_package(name: str) -> Callable[[], bool]:
    return lambda: find_spec(name) is not None


def is_iterate(solution: ConicSolution) -> bool:
    """Whether its solver is still under way, and can simply go on."""
    if solution.solver not in SOLVERS:
        return False
    solver = solver_named(solution.solver)
    return solver.is_first_order or (solver.shows_iterates and solution.status is SolverStatus.INACCURATE)


def solver_named(name: str) -> Solver:
    solver: Solver = import_module(f"{__package__}.{name}").SOLVER
    return solver
