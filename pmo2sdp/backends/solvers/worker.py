"""Runs a solver in a Python process of its own, which can be ended at once.

The program and the solutions cross private pipes as pickles; no file is written.
"""

from __future__ import annotations

import os
import pickle
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pmo2sdp.backends.solvers.children import child_until, users_folder
from pmo2sdp.backends.solvers.solver import Run, solver_named
from pmo2sdp.budget import Budget
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline
from pmo2sdp.log import log

_CHILD_SHARE = 0.9  # of the time left: the child stops a little early, so that its last iterate still reaches us
_PARENT_POLL_SECONDS = 0.5
_START = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as worker; worker.serve()"


def solutions(solver: str, program: ConicProgram, run: Run) -> Iterator[ConicSolution]:
    """A child that dies, as when memory runs out, just gives no more solutions."""
    with child_until(run.deadline, run.threads) as child, suppress(EOFError, OSError, pickle.UnpicklingError):
        command = [sys.executable, "-P", "-c", _START, *_module_path()]
        with child.start(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdin and process.stdout
            try:
                seconds = _CHILD_SHARE * run.deadline.remaining()
                pickle.dump((os.getpid(), solver, program, seconds, run.threads, run.start), process.stdin)
                process.stdin.close()
                run.meanwhile()
                while not isinstance(found := pickle.load(process.stdout), str):
                    yield found
                log.warning("%s stopped: %s", solver, found)
            finally:
                child.end()


def _module_path() -> list[str]:
    """Ours, without the user's folder, where a file may have the name of a module. Our own home comes last."""
    here = users_folder()
    paths = (Path(entry) for entry in sys.path if isinstance(entry, str | os.PathLike))
    folders = [path.resolve() for path in paths if here or path.is_absolute()]
    installed = Path(pickle.__file__).resolve().parent, Path(sys.modules["numpy"].__path__[0]).resolve().parent
    home = Path(__file__).resolve().parents[__name__.count(".")]
    return [str(folder) for folder in (*(one for one in folders if one != here or one in installed), home)]


def serve() -> None:
    import psutil

    parent, solver, program, seconds, threads, start = pickle.load(sys.stdin.buffer)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a solver prints must not land among the answers

    def end_with_parent() -> None:
        """By polling: on Windows, a thread that waits on standard input blocks the loading of BLAS."""
        with suppress(psutil.Error):
            watched = psutil.Process(parent)
            while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_PARENT_POLL_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    folder = Path.cwd()
    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        for solution in solver_named(solver).solutions(program, Run(Budget(Deadline(seconds)), threads, start, True)):
            pickle.dump(solution, answers)
            answers.flush()
    except BrokenPipeError:
        end_with_parent()
    except Exception as error:
        pickle.dump(f"{type(error).__name__}: {error}", answers)
        answers.flush()
