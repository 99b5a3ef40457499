"""Runs a solver in a child process, which can be ended at once.

The program and the solutions cross private pipes as pickles; no file is written.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

from pmo2sdp.backends.solvers.solver import solver_named
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import POLL_SECONDS, Deadline

_CHILD_SHARE = 0.9  # of the time left: the child stops a little early, so that its last iterate still reaches us


def solutions(solver: str, program: ConicProgram, deadline: Deadline) -> Iterator[ConicSolution]:
    """A child that dies, as when memory runs out, just gives no more solutions."""
    command = [sys.executable, "-c", f"import {__name__}; {__name__}._serve()"]
    paths = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    finished = threading.Event()
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=paths, start_new_session=True
    ) as child:
        assert child.stdin and child.stdout

        def watch() -> None:
            while not finished.wait(POLL_SECONDS) and not deadline.passed():
                pass
            child.kill()

        threading.Thread(target=watch, daemon=True).start()
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                pickle.dump((solver, program, _CHILD_SHARE * deadline.remaining()), child.stdin)
                child.stdin.flush()
                while True:
                    yield pickle.load(child.stdout)
        finally:
            finished.set()
            with suppress(OSError):
                child.stdin.close()


def _serve() -> None:
    solver, program, seconds = pickle.load(sys.stdin.buffer)

    def end_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for solution in solver_named(solver).solutions(program, Deadline(seconds), None):
        pickle.dump(solution, sys.stdout.buffer)
        sys.stdout.buffer.flush()
