"""`solve`: one named relaxation, or the automatic strategy, under a time limit."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pmo2sdp.budget import Budget
from pmo2sdp.commands.arguments import checked_options, checked_settings
from pmo2sdp.commands.outputs import Outputs, conclude
from pmo2sdp.commands.watching import run_briefly, run_until
from pmo2sdp.deadline import Deadline
from pmo2sdp.errors import Error
from pmo2sdp.files import FilePath, names_a_program
from pmo2sdp.model.options import DEFAULT_TIME_LIMIT, DEFAULT_TOLERANCE
from pmo2sdp.model.problem import Problem
from pmo2sdp.model.result import Result
from pmo2sdp.model.start import with_start
from pmo2sdp.questions.progress import Stop
from pmo2sdp.readers import form_of
from pmo2sdp.search import inquiry_into, tuning

_NEARLY_OUT = 0.1  # of the time limit: with less left, the limit is what ended the work


def solve(
    problem: Problem | FilePath,
    *,
    order: int | Sequence[int] | None = None,
    sparsity: str | Sequence[str] | None = None,
    sparse_order: int | None = None,
    merge: float | None = None,
    multiplier: int | None = None,
    scalarize: bool = False,
    condition: bool = False,
    cliques: Sequence[Sequence[Any]] | None = None,
    solver: str = "auto",
    tol: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    certificate: FilePath | None = None,
    plot: FilePath | None = None,
    start: Mapping[Any, Any] | None = None,
    quick: bool = False,
) -> Result:
    """With `order`, `sparsity` or `cliques`, solve that one relaxation; otherwise search for the answer.

    The keywords are the flags in docs/reference.md. A `.dat-s` or `.cbf` file is solved as the program that it is.

    >>> x, y = pmo.variables("x y")
    >>> result = pmo.solve(pmo.Problem(maximize=x * y, subject_to=[x**2 + y**2 <= 1]), time_limit=60)
    >>> result.status, round(result.value, 4)
    ('optimal', 0.5)
    """
    options = checked_options(order, sparsity, sparse_order, merge, multiplier, scalarize, condition, cliques)
    settings = replace(checked_settings(solver, tol, time_limit), wants_certificate=certificate is not None)
    if isinstance(problem, str | os.PathLike) and names_a_program(problem):
        from pmo2sdp.commands.solve_program import solve_program

        if vars(options) != vars(checked_options()) or certificate or plot or start or quick:
            raise Error(f"{problem}: this is a conic program, which takes only --solver, --tol and --time-limit")
        return solve_program(problem, settings)
    outputs = Outputs.checked(certificate, plot, *([problem] if isinstance(problem, str | os.PathLike) else []))
    limit = settings.time_limit or (None if options.names_a_relaxation else DEFAULT_TIME_LIMIT)
    deadline = Deadline(limit)
    searching = deadline.share(tuning.SHARE_BEFORE_CERTIFICATE) if certificate else deadline.within(math.inf)
    search = inquiry_into(with_start(form_of(problem), start), options, settings, Budget(searching), bool(quick))
    began, progress = time.perf_counter(), search.progress
    (run_briefly if search.is_brief else run_until)(search.run, searching)
    progress.seconds["solve"] += max(0, time.perf_counter() - began - sum(progress.seconds.values()))  # if cut short
    if deadline.interrupted:
        progress.stop = Stop.INTERRUPTED
    elif deadline.remaining() < _NEARLY_OUT * (limit or 0):
        progress.stop = Stop.TIME_LIMIT
    return conclude(search, outputs, deadline, limit)
