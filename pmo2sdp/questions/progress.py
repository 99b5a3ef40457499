"""What a run has done so far, whatever it has found."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Progress:
    steps: list[dict[str, Any]] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: {"compile": 0.0, "solve": 0.0, "analyze": 0.0})
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] | None = None  # of the last relaxation, even if it was never solved
    ending: str = ""  # why the work stopped short, if it did
    no_proof: str = ""  # why what holds numerically got no exact proof
    seconds_needed: float = math.inf  # by the quickest relaxation that was left out for its time
    bytes_needed: float | None = None  # by the smallest that was left out for its memory; infinite if not known

    def note_too_slow(self, seconds: float) -> None:
        self.seconds_needed = min(self.seconds_needed, seconds)

    def note_too_large(self, size: float = math.inf) -> None:
        self.bytes_needed = min(self.bytes_needed or math.inf, size)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Time spent in an inner phase counts for that one alone."""
        began = time.perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - sum(self.seconds.values()) - began
