"""One line of progress on standard error, when that is a terminal."""

from __future__ import annotations

import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_CLEAR = "\r\x1b[K"
_drawing = threading.Lock()


class _Latest(logging.Handler):
    text = "working"

    def emit(self, record: logging.LogRecord) -> None:
        self.text = "".join(filter(str.isprintable, record.getMessage()))


@contextmanager
def progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    latest, done, began = _Latest(), threading.Event(), time.monotonic()
    logger = logging.getLogger("pmo2sdp")
    logger.setLevel(logging.INFO)
    logger.addHandler(latest)

    def draw() -> None:
        while not done.wait(0.5):
            line = f"[{time.monotonic() - began:4.0f} s] {latest.text}"[: shutil.get_terminal_size().columns - 1]
            with _drawing:
                print(_CLEAR + line, end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        logger.removeHandler(latest)
        print(_CLEAR, end="", file=sys.stderr, flush=True)


def say(text: str) -> None:
    """Print a line of output without tangling it with the line of progress."""
    with _drawing:
        if sys.stderr.isatty():
            print(_CLEAR, end="", file=sys.stderr, flush=True)
        print(text, flush=True)
