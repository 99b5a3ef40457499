"""`solve` on a `.dat-s` or `.cbf` file: the solvers race, and our own residuals decide what is said."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmo2sdp.backends.files.formats import ProgramFile, read_program
from pmo2sdp.backends.solvers.choice import schedule
from pmo2sdp.backends.solvers.race import Entry, race
from pmo2sdp.backends.solvers.running import Runs
from pmo2sdp.backends.solvers.solver import is_iterate
from pmo2sdp.budget import Budget
from pmo2sdp.commands.watching import run_until
from pmo2sdp.conic.decomposition import decompose
from pmo2sdp.conic.judging import Judged, judged, miss_by_terms, ray_error
from pmo2sdp.conic.program import CONSTANT, ConicProgram, SolverStatus
from pmo2sdp.deadline import Deadline
from pmo2sdp.errors import Error
from pmo2sdp.files import FilePath
from pmo2sdp.model.options import DEFAULT_TIME_LIMIT, Settings
from pmo2sdp.model.result import INTERRUPTED, ProgramResult, Status

_TO_SPARE = 0.01  # of the tolerance: where we stop a solver that would go on
_RAY_TOLERANCE = 1e-7  # of a row's own terms
_MESSAGES = {
    Status.OPTIMAL: "The objectives agree and the residuals are within the tolerance. That is no exact proof.",
    Status.INCONCLUSIVE: "No solver converged. This is the iterate with the least residuals, and its objectives may be "
    "far from the optimum. Try another --solver, or a larger --time-limit or --tol.",
    Status.INFEASIBLE: f"A dual ray, checked to {_RAY_TOLERANCE:g} of its terms, shows that no point is feasible.",
    Status.UNBOUNDED: f"A feasible point and a ray, checked to {_RAY_TOLERANCE:g} of their terms, show it.",
    Status.FAILED: "No solver gave a result that passed our own check.",
}


@dataclass
class _Search:
    program: ConicProgram
    settings: Settings
    status: Status = Status.FAILED
    best: Judged | None = None

    def run(self, deadline: Deadline) -> None:
        has_sought_ray, tol = False, self.settings.tol
        for entry in self._entries(self.program, deadline):
            solution = entry.solution
            if self._shows_infeasible(entry):
                self.status, self.best = Status.INFEASIBLE, None
                return
            if solution.status is SolverStatus.UNBOUNDED and not has_sought_ray and self.program.objective.any():
                has_sought_ray = True
                if self._has_point(_rays_of(self.program), deadline):
                    self._settle_with_a_ray(deadline)
                    if self.status in (Status.UNBOUNDED, Status.INFEASIBLE):
                        return
            if not solution.is_point:
                continue
            found = judged(self.program, solution)
            entry.pace.note(found.error / tol)
            if _rank(found, tol) < (_rank(self.best, tol) if self.best else (True, math.inf)):
                self.status, self.best = Status.OPTIMAL if found.error <= tol else Status.INCONCLUSIVE, found
            if solution.solver == "presolve" or found.error <= tol * (_TO_SPARE if is_iterate(solution) else 1):
                return

    def _entries(self, program: ConicProgram, deadline: Deadline) -> Iterator[Entry]:
        runs = Runs(decompose(program, {}), drops_rows=False)
        chosen = schedule(runs.task(needs_accuracy=True), self.settings.solver, deadline.remaining())
        with closing(race(chosen, runs.solutions, Budget(deadline))) as entries:
            for entry in entries:  # a variable that no constraint holds comes back as NaN
                yield replace(entry, solution=replace(entry.solution, primal=np.nan_to_num(entry.solution.primal)))

    def _has_point(self, program: ConicProgram, deadline: Deadline) -> bool:
        found = (entry.solution.primal for entry in self._entries(_without_objective(program), deadline))
        return any(miss_by_terms(program, point) <= _RAY_TOLERANCE for point in found)

    def _settle_with_a_ray(self, deadline: Deadline) -> None:
        """Such a program is unbounded if it has any feasible point."""
        for entry in self._entries(_without_objective(self.program), deadline):
            if self._shows_infeasible(entry):
                self.status, self.best = Status.INFEASIBLE, None
                return
            if miss_by_terms(self.program, entry.solution.primal) <= _RAY_TOLERANCE:
                self.status, self.best = Status.UNBOUNDED, None
                return

    def _shows_infeasible(self, entry: Entry) -> bool:
        is_ray = entry.solution.status is SolverStatus.INFEASIBLE
        return is_ray and ray_error(self.program, entry.solution) <= _RAY_TOLERANCE


def _rank(found: Judged, tol: float) -> tuple[bool, float]:
    """Far from convergence the priced error favours iterates with a large objective, so the residuals decide."""
    if found.error <= tol or found.error == math.inf:
        return found.error > tol, found.error
    return True, max(found.residuals.values())


def _without_objective(program: ConicProgram) -> ConicProgram:
    return replace(program, objective=np.zeros(program.variables))


def _rays_of(program: ConicProgram) -> ConicProgram:
    """Its feasible points are the directions in which the objective falls for ever."""
    linear = program.variable != CONSTANT
    slope = sparse.csr_array(program.objective[None] / abs(program.objective).max())
    return replace(
        program,
        place=program.place[linear],
        variable=program.variable[linear],
        value=program.value[linear],
        equality_rows=sparse.vstack([program.equalities, slope], format="csr"),
        constants=np.append(np.zeros(len(program.constants)), 1.0),
    )


def solve_program(path: FilePath, settings: Settings) -> ProgramResult:
    began, deadline = time.perf_counter(), Deadline(settings.time_limit or DEFAULT_TIME_LIMIT)
    file = read_program(path)
    if file.program.variables == 0:
        raise Error(f"{path}: the program has no variables")
    search, read = _Search(file.program, settings), time.perf_counter()
    run_until(lambda: search.run(deadline), deadline)
    seconds = {"compile": read - began, "solve": time.perf_counter() - read, "analyze": 0.0}
    result = replace(_result(file, search.status, search.best), seconds=seconds)
    return replace(result, message=f"{result.message} {INTERRUPTED}") if deadline.interrupted else result


def _result(file: ProgramFile, status: Status, best: Judged | None) -> ProgramResult:
    result = ProgramResult(status.value, "min" if file.sense > 0 else "max", message=_MESSAGES[status])
    if best is not None:
        result = replace(
            result,
            value=file.sense * best.primal_value if status == Status.OPTIMAL else None,
            gap=best.residuals["gap"],
            solver={"name": best.solution.solver, "status": best.solution.status.value, **best.residuals},
            primal_objective=file.sense * best.primal_value,
            dual_objective=file.sense * best.dual_value,
            x=best.solution.primal.tolist(),
        )
    if len(file.integers) == 0 or status == Status.INFEASIBLE:
        return result
    warning = f"The file wants {len(file.integers):,} integer variables. Only its continuous relaxation was solved."
    message = f"The integer program is open; SCIP-SDP solves those. Of its relaxation: {result.message}"
    return replace(result, status=Status.INCONCLUSIVE.value, value=None, warnings=[warning], message=message)
