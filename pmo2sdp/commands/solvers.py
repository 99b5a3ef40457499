"""`solvers`: which ones can run here."""

from __future__ import annotations

from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.backends.solvers.solver import solver_named
from pmo2sdp.files import Record


def solvers() -> list[Record]:
    """For each solver: its `name`, whether it is `available` here, whether `auto` may choose it, and its `source`.

    >>> "clarabel" in [solver["name"] for solver in pmo.solvers() if solver["available"]]
    True
    """
    return [
        {"name": one.name, "available": one.is_available(), "auto": one.cost is not None, "source": one.source}
        for one in map(solver_named, SOLVERS)
    ]
