"""Settings for a process that runs one command and nothing else. A user's own process keeps its own."""

from __future__ import annotations

import gc
import os
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

# SciPy takes every name from NumPy, which loads these too. No solve uses them, and they take 0.06 s.
_UNUSED_PARTS = ("f2py", "testing")


def prepare() -> None:
    # Our own arrays are small, and idle BLAS threads spin. A solver that gains from threads gets a process with more.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(200_000)  # imports and parsing make many objects and few cycles


def load_numpy_sparingly() -> None:
    """Its unused parts then load only if they are used after all."""
    import numpy

    for name in _UNUSED_PARTS:
        if f"numpy.{name}" not in sys.modules and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            module = sys.modules[spec.name] = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
