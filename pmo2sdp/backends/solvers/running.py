"""Runs one solver on a program: presolve, scaling and dualising on the way in, and their inverses on the way back."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property

from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers import worker
from pmo2sdp.backends.solvers.choice import Attempt, least_cost
from pmo2sdp.backends.solvers.cost import Task
from pmo2sdp.backends.solvers.solver import Run
from pmo2sdp.conic.decomposition import Decomposed
from pmo2sdp.conic.dual import dualise
from pmo2sdp.conic.orbits import Reduced
from pmo2sdp.conic.presolve import Presolved, presolve
from pmo2sdp.conic.program import ConicSolution, SolverStatus
from pmo2sdp.conic.scaling import normalise

_JUDGING = 0.003  # the work round each solution, however small its program


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs on one program, which share its presolve."""

    decomposed: Decomposed | Reduced
    may_drift: bool = False  # whether a solution is of use that leans on rows which no exact one can use
    drops_rows: bool = True  # those that no dual solution can use, which leaves some variables undetermined
    is_gap_tight: bool = True  # as `Run` has them
    meanwhile: Callable[[], None] = lambda: None

    @cached_property
    def presolved(self) -> Presolved:
        return presolve(self.decomposed.program, self.drops_rows)

    @cached_property
    def _task(self) -> Task:
        return Task.of(self.presolved.program, needs_accuracy=False)

    def task(self, needs_accuracy: bool) -> Task:
        return replace(self._task, needs_accuracy=needs_accuracy)

    def solutions(
        self, attempt: Attempt, run: Run, shift: Array | None = None, start: Array | None = None
    ) -> Generator[ConicSolution, None, None]:
        """Solutions of the whole program, with `shift` taken off its objective. `start` guesses its variables."""
        decomposed, presolved = self.decomposed, self.presolved
        if shift is not None:
            objective = decomposed.program.objective - decomposed.costs(shift)
            presolved = presolve(replace(decomposed.program, objective=objective))
        elif self.may_drift and attempt.solver.stalls_when_reduced:
            presolved = presolve(decomposed.program, drops_rows=False)
        if presolved.unbounded:
            yield ConicSolution.empty(decomposed.whole, "presolve", SolverStatus.UNBOUNDED)
            return
        if not (len(presolved.program.sizes) or len(presolved.program.constants)):  # solvers fail on nothing to do
            zeros = ConicSolution.empty(presolved.program, "presolve", SolverStatus.SOLVED)
            yield decomposed.restore(presolved.restore(zeros))
            return
        program, unscaled = normalise(presolved.program)
        program, from_dual = dualise(program) if attempt.on_dual else (program, None)
        guess = None if start is None or from_dual else decomposed.guess(start)[presolved.variables]
        solver = attempt.solver
        run = replace(run, start=guess, is_gap_tight=self.is_gap_tight, meanwhile=self.meanwhile)
        # Unlike the attempt's own cost, this leaves out the steps for accuracy, between which a solver can be stopped.
        rough = solver.cost(self._task) if solver.cost else least_cost(self._task, is_interior=True)
        is_apart = rough.work > solver.own_process_from
        found = worker.solutions(solver.name, program, run) if is_apart else solver.solutions(program, run)
        for number, solution in enumerate(found):
            is_new_run = not solver.is_first_order and not (solver.shows_iterates and number)
            run.budget.spend(_JUDGING + rough.step * solution.iterations + rough.work * is_new_run)
            primal_form = from_dual(solution) if from_dual else solution
            yield decomposed.restore(presolved.restore(unscaled(primal_form)))
            if solver.is_first_order and run.budget.is_spent:
                return
