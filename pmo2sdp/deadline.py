"""A time limit that long loops poll, and that Ctrl-C can bring forward."""

from __future__ import annotations

import math
import signal
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

POLL_SECONDS = 0.02  # between looks at a deadline, too short for a person to notice


class Deadline:
    def __init__(self, seconds: float | None = None, parent: Deadline | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._parent = parent
        self.interrupted = False
        if parent is None:
            _outermost.add(self)

    def within(self, seconds: float) -> Deadline:
        """A deadline that passes after `seconds`, or with this one if that is sooner."""
        return Deadline(seconds, self)

    def share(self, share: float) -> Deadline:
        """A deadline that passes after that share of the time that is left."""
        return self.within(share * self.remaining())

    def remaining(self) -> float:
        own = max(0.0, self._end - time.monotonic())
        return min(own, self._parent.remaining()) if self._parent else own

    def passed(self) -> bool:
        return self.remaining() <= 0

    def end(self) -> None:
        """End the work under this deadline alone."""
        self._end = -math.inf

    def interrupt(self) -> None:
        """End all work now, that of the enclosing deadlines too."""
        self._end, self.interrupted = -math.inf, True
        if self._parent:
            self._parent.interrupt()


_outermost: weakref.WeakSet[Deadline] = weakref.WeakSet()


def interrupt_all() -> None:
    """Ctrl-C is meant for the whole process, and only its main thread sees it."""
    for deadline in list(_outermost):
        deadline.interrupt()


def reclaim_ctrl_c() -> None:
    """SCS takes the signal for itself whenever it is called, and loses it during its set-up. Call while waiting."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and (handler := signal.getsignal(signal.SIGINT)) is not None:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def ctrl_c_put_off(deadline: Deadline) -> Iterator[None]:
    """It interrupts the deadline at once, and reaches its own handler afterwards. Inside a solver it would get lost."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    handler = signal.signal(signal.SIGINT, lambda *_: deadline.interrupt())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if deadline.interrupted:
            signal.raise_signal(signal.SIGINT)
