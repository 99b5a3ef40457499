"""What a solver's module says about it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module

from pmo2sdp import limits
from pmo2sdp.arrays import Array
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline


@dataclass(frozen=True, eq=False)
class Task:
    """What a prediction of cost may rest on."""

    sizes: Array  # of the blocks
    entries: int
    needs_accuracy: bool  # there is no box to charge a rough solution's residual to


@dataclass(frozen=True)
class Cost:
    seconds: float
    size: float  # bytes

    @property
    def fits(self) -> bool:
        return limits.fits_in_memory(self.size)


@dataclass(frozen=True, eq=False)
class Solver:
    name: str
    title: str
    # From a program, a deadline and perhaps a guess at the variables: one solution, or ever better ones.
    solutions: Callable[[ConicProgram, Deadline, Array | None], Iterator[ConicSolution]]
    cost: Callable[[Task], Cost] | None = None  # without it, `auto` never chooses the solver
    is_first_order: bool = False  # cheap steps, and accuracy that comes slowly
    on_dual: tuple[bool, ...] = (False,)  # the forms of a program to try, in order
    own_process_from: float | None = None  # predicted seconds, for a solver that cannot be stopped in time otherwise
    memory_advice: str = "use more --sparsity or a lower --order"


def solver_named(name: str) -> Solver:
    solver: Solver = import_module(f"{__package__}.{name}").SOLVER
    return solver
