"""Runs long work so that the time limit and Ctrl-C can end it."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np

from pmo2sdp import limits
from pmo2sdp.backends.solvers.children import end_overdue_children
from pmo2sdp.deadline import POLL_SECONDS, Deadline, ctrl_c_put_off, reclaim_ctrl_c
from pmo2sdp.errors import Error

_GRACE = 0.35  # seconds that the work gets to notice that time is up


@limits.few_collections()
def run_briefly(work: Callable[[], object], deadline: Deadline) -> None:
    """For work of some milliseconds, which a thread would slow by a tenth. Ctrl-C then ends the caller's loop."""
    try:
        with np.errstate(all="ignore"), ctrl_c_put_off(deadline):
            work()
    finally:
        deadline.end()


@limits.few_collections()
def run_until(work: Callable[[], object], deadline: Deadline) -> None:
    """Work in a thread, so that neither the time limit nor Ctrl-C waits for a solver's native code.

    A thread that we leave behind ends at its next look at the deadline.
    """
    errors: list[BaseException] = []
    done = threading.Event()

    def guarded() -> None:
        try:
            with np.errstate(all="ignore"):
                work()
        except MemoryError:
            errors.append(Error("the memory ran out; use more --sparsity or a lower --order"))
        except BaseException as error:
            errors.append(error)
        finally:
            done.set()

    threading.Thread(target=guarded, name="pmo2sdp", daemon=True).start()
    try:
        while not done.wait(POLL_SECONDS) and not deadline.passed():
            reclaim_ctrl_c()
    except KeyboardInterrupt:
        deadline.interrupt()
    done.wait(_GRACE)
    reclaim_ctrl_c()
    deadline.end()
    end_overdue_children()
    if errors:
        raise errors[0]
