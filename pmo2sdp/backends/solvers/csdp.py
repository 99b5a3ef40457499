"""CSDP (Borchers): an interior-point program with a dense Schur complement, and sturdy on equalities."""

from __future__ import annotations

from collections.abc import Iterator

from pmo2sdp.backends.solvers.cost import Cost, Task, schur_cost
from pmo2sdp.backends.solvers.programs import PROGRAM, SOLUTION, Call, has_program, solutions_of
from pmo2sdp.backends.solvers.solver import Run, Solver
from pmo2sdp.conic.program import ConicProgram, ConicSolution

_NAMES = ("csdp",)
_FACTORS = (0.014, 0.0014, 1.3e-08, 0, 2.7e-10, 1.7e-06, 0)  # of `Task.schur_work`


def solutions(program: ConicProgram, run: Run) -> Iterator[ConicSolution]:
    """Without an interior, the last digit of its own gap of 1e-8 can take as long as all the others."""
    settings = {} if run.is_gap_tight else {"param.csdp": "objtol=1e-7\n"}
    return solutions_of("csdp", _NAMES, [Call([PROGRAM, SOLUTION], settings)], program, run)


def cost(task: Task) -> Cost:
    return schur_cost(task, _FACTORS, matrices=1.2)


SOLVER = Solver(
    "csdp",
    "CSDP",
    solutions,
    cost,
    has_program(*_NAMES),
    "put csdp on the path (Debian: coinor-csdp)",
    splits_equalities=True,
)
