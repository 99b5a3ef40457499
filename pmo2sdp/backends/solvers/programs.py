"""Runs an installed solver program on an SDPA file, and reads its solution home."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pmo2sdp.backends.solvers.children import Child, child_until, in_temporary_folder, users_folder
from pmo2sdp.backends.solvers.solver import Run
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import accuracy, check_dual
from pmo2sdp.errors import Error
from pmo2sdp.log import log

PROGRAM, SOLUTION = "p.dat-s", "p.sol"  # short, since DSDP cuts a long path
_CONVERGED = 1e-4  # a run that got this far was not held back by its parameters


@dataclass(frozen=True)
class Call:
    arguments: list[str]
    files: dict[str, str] = field(default_factory=dict)  # of parameters


def find_program(*names: str) -> str | None:
    """On the path, but never in the current folder, which Windows and an empty entry would search."""
    here = users_folder()
    folders = [Path(entry) for entry in os.get_exec_path() if os.path.isabs(entry) and Path(entry).resolve() != here]
    endings = ("", ".exe") if os.name == "nt" else ("",)
    candidates = (folder / f"{name}{ending}" for name in names for folder in folders for ending in endings)
    return next(filter(None, (shutil.which(str(candidate)) for candidate in candidates)), None)


def has_program(*names: str) -> Callable[[], bool]:
    return lambda: find_program(*names) is not None


def _write(child: Child, name: str, chunks: Iterable[bytes]) -> None:
    """The folder is gone if the child was ended meanwhile."""
    with in_temporary_folder(), suppress(FileNotFoundError), open(child.folder / name, "wb") as file:
        file.writelines(chunks)


def solutions_of(
    solver: str, names: tuple[str, ...], calls: Iterable[Call], program: ConicProgram, run: Run
) -> Iterator[ConicSolution]:
    """One for each call, of which the later ones are for when the first goes astray."""
    from pmo2sdp.backends.files import sdpa
    from pmo2sdp.backends.files.diagnosis import status_by_residuals
    from pmo2sdp.backends.files.solutions import read_solution
    from pmo2sdp.conic import export

    exported, layout = export.export_without_equalities(program)
    # A child that was ended, or pivots that turn out singular, only mean that this solver gives nothing.
    with child_until(run.deadline, run.threads) as child, suppress(OSError, RuntimeError):
        _write(child, PROGRAM, sdpa.write(exported, []))
        for call in calls:
            for name, text in call.files.items():
                _write(child, name, [text.encode()])
            (child.folder / SOLUTION).unlink(missing_ok=True)
            process = child.start([find_program(*names) or names[0], *call.arguments])
            run.meanwhile()
            process.wait()
            if run.deadline.passed():
                return
            try:
                found = read_solution(child.folder / SOLUTION, exported).solution
            except Error as error:
                log.info("%s gave no solution: %s", solver, error)
                yield ConicSolution.empty(program, solver)
                continue
            found = replace(found, solver=solver, status=status_by_residuals(exported, found))
            yield export.restore(program, layout, found)
            if max(accuracy(exported, found, check_dual(exported, found)).values()) < _CONVERGED:
                return
