"""The way back from an external solver's file."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pmo2sdp.analysis.charging import Charging
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import offsets, triangle_pairs
from pmo2sdp.backends.formats import read_program
from pmo2sdp.backends.solution_files import OTHER_PROGRAM, SolutionFile, read_solution
from pmo2sdp.conic import export
from pmo2sdp.conic.presolve import live_rows
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import check_dual, primal_residual
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver import manifest
from pmo2sdp.driver.finish import Outputs, conclude, look_further
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.errors import Error, located
from pmo2sdp.files import FilePath
from pmo2sdp.model.options import DEFAULT_TOLERANCE, Settings
from pmo2sdp.model.result import Result
from pmo2sdp.questions import question_of
from pmo2sdp.questions.question import Effort, Question

_FEW_DIGITS = 10
_SDPA_HINT = " In SDPA's parameter file, make the last four lines '%+.17e print' and name it with -p."


def analyze(
    program: FilePath,
    solution: FilePath,
    *,
    tol: float = DEFAULT_TOLERANCE,
    certificate: FilePath | None = None,
    plot: FilePath | None = None,
) -> Result:
    """Read a solution of a program that `compile` wrote. The manifest must lie beside the program."""
    settings, beside = Settings.checked(tol=tol), manifest.path_beside(program)
    outputs = Outputs.checked(certificate, plot, program, solution, beside)
    log.info("reading the program and its solution")
    written, _ = read_program(program)
    if not beside.exists():
        raise Error(f"{beside}: the manifest is missing; it must lie beside the program, as compile wrote it")
    with located(solution):
        found = read_solution(solution, written)
    with located(beside):
        try:
            record = manifest.read(beside)
            if record.fingerprint != export.fingerprint(written):
                raise Error(f"the manifest was written for another program than {program}")
            question = question_of(record.moments.rewritten.original, settings.tol)
            progress = question.progress
            with progress.timing("analyze"), np.errstate(all="ignore"):
                relaxation, restored = _rebuilt(
                    record, replace(found.solution, status=_status(written, found.solution))
                )
        except manifest.DAMAGE as error:
            raise Error(f"the manifest is damaged ({type(error).__name__}: {str(error)[:80]})") from None
    deadline = Deadline()
    with progress.timing("analyze"), np.errstate(all="ignore"):
        if restored.status == "solved" and (mismatch := _mismatch(written, found)):
            raise Error(f"{solution}: {OTHER_PROGRAM}: it has converged, yet misses this one's {mismatch}")
        if found.digits < _FEW_DIGITS:
            hint = _SDPA_HINT if restored.solver == "sdpa" else ""
            progress.warnings.append(
                f"The solution has only {found.digits} significant digits, which weakens the bound.{hint}"
            )
        evidence = replace(_judged(question, relaxation, restored), digits=found.digits)
        evidence = question.learn(evidence, None, Effort(deadline))
        look_further(question, deadline)
    question.record_step(evidence, progress.seconds["analyze"])
    return conclude(question, settings, outputs, deadline)


def _rebuilt(record: manifest.Manifest, solution: ConicSolution) -> tuple[Relaxation, ConicSolution]:
    """The bound is judged on the program that the manifest's problem gives, not on the file's numbers."""
    relaxation = Relaxation(record.moments)
    if not np.array_equal(relaxation._moments.keys, record.moments.keys):
        raise ValueError("the moments do not fit the blocks")
    decomposed = relaxation._decomposed
    return relaxation, decomposed.restore(export.restore(decomposed.program, record.layout, solution))


def _judged(question: Question, relaxation: Relaxation, solution: ConicSolution) -> Evidence:
    """An external solver keeps the rows that presolve would drop, and can drift along them to a number unproved."""
    program = relaxation._program
    judge = partial(question.judge, Charging(relaxation._moments, program))
    alive, is_unbounded = live_rows(program)
    if solution.status != "infeasible" and is_unbounded:
        solution = replace(solution, status="unbounded")
    solved = judge(solution)
    if solved.outcome == "bound" and not solved.rigorous and not solved.parameters and not alive.all():
        left, right = triangle_pairs(offsets(program.sizes))
        without_drift = judge(replace(solution, dual=solution.dual * (alive[left] & alive[right])))
        return solved if without_drift.outcome == "bound" and not without_drift.rigorous else without_drift
    return solved


def _status(program: ConicProgram, solution: ConicSolution) -> str:
    """The files hold no status that can be believed, so rays are known by their residuals."""
    ray = check_dual(program, solution, np.zeros(program.variables))
    data = abs(program.constant).max(initial=1) + abs(program.constants).max(initial=0)
    if ray.value > 1e4 * data * abs(ray.residual).max(initial=0):
        return "infeasible"
    descent = -program.objective @ solution.primal
    fixed = program.variable < 0
    cone = replace(program, value=np.where(fixed, 0, program.value), constants=0 * program.constants)
    if descent > 0 and primal_residual(cone, solution.primal / descent) * abs(program.objective).max() < 1e-7:
        converged = abs(check_dual(program, solution).residual).max() < 1e-6 * abs(program.objective).max()
        return "solved" if converged else "unbounded"
    return "solved"


def _mismatch(program: ConicProgram, found: SolutionFile) -> str | None:
    """A run that stopped early has a large gap beside its residuals; another program's solution has none."""
    solution = found.solution
    slack = program.slack(solution.primal)
    own = slack if found.slack is None else found.slack
    size = max(1.0, abs(program.objective @ solution.primal))
    gap = abs(own * program.multiplicity @ solution.dual) / size
    allowed = max(1e-4, 100 * gap, 10.0 ** (3 - found.digits))
    if not solution.dual.any():
        return None
    if abs(own - slack).max() > allowed * abs(own).max(initial=1):
        return "constraints"
    if abs(check_dual(program, solution).residual).max() > allowed * abs(program.objective).max(initial=1):
        return "objective"
    return None
