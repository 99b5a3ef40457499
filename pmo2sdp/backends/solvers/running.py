"""Runs one solver on a program: presolve, scaling and dualising on the way in, and their inverses on the way back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers import isolation
from pmo2sdp.backends.solvers.choice import Attempt
from pmo2sdp.backends.solvers.solver import Solver, Task
from pmo2sdp.conic.decomposition import Decomposed
from pmo2sdp.conic.dual import dualise
from pmo2sdp.conic.presolve import Presolved, presolve
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.scaling import normalise
from pmo2sdp.deadline import Deadline


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs on one program, which share its presolve."""

    decomposed: Decomposed

    @cached_property
    def presolved(self) -> Presolved:
        return presolve(self.decomposed.program)

    def task(self, needs_accuracy: bool) -> Task:
        return _task(self.presolved.program, needs_accuracy)

    def solutions(
        self, attempt: Attempt, deadline: Deadline, shift: Array | None = None, start: Array | None = None
    ) -> Iterator[ConicSolution]:
        """Solutions of the whole program, with `shift` taken off its objective. `start` guesses its variables."""
        decomposed, presolved = self.decomposed, self.presolved
        added = (0, decomposed.program.variables - decomposed.whole.variables)
        if shift is not None:
            objective = decomposed.program.objective - np.pad(shift, added)
            presolved = presolve(replace(decomposed.program, objective=objective))
        if presolved.unbounded:
            yield ConicSolution.empty(decomposed.whole, "presolve", "unbounded")
            return
        program, unscaled = normalise(presolved.program)
        program, from_dual = dualise(program) if attempt.on_dual else (program, None)
        guess = None if start is None or from_dual else np.pad(start, added)[presolved.variables]
        for solution in _run(attempt.solver, program, deadline, guess):
            primal_form = from_dual(solution) if from_dual else solution
            yield decomposed.restore(presolved.restore(unscaled(primal_form)))


def _task(program: ConicProgram, needs_accuracy: bool) -> Task:
    return Task(program.sizes, len(program.value), needs_accuracy)


def _run(solver: Solver, program: ConicProgram, deadline: Deadline, guess: Array | None) -> Iterator[ConicSolution]:
    if solver.cost and solver.own_process_from and solver.cost(_task(program, True)).seconds > solver.own_process_from:
        return isolation.solutions(solver.name, program, deadline)
    return solver.solutions(program, deadline, guess)
