"""A time limit that long loops poll, and that Ctrl-C can bring forward."""

from __future__ import annotations

import math
import time

POLL_SECONDS = 0.05  # between looks at a deadline, too short for a person to notice


class Deadline:
    def __init__(self, seconds: float | None = None, parent: Deadline | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds
        self._parent = parent
        self.interrupted = False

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

    def interrupt(self) -> None:
        """End all work now, that of the enclosing deadlines too."""
        self._end, self.interrupted = -math.inf, True
        if self._parent:
            self._parent.interrupt()
