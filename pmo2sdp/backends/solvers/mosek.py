"""MOSEK, an optional extra that needs a licence. docs/solvers.md says what of this has been run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmo2sdp.arrays import Array, joined, triangle
from pmo2sdp.backends.solvers.solver import Solver
from pmo2sdp.backends.solvers.vectors import VectorForm
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.deadline import Deadline
from pmo2sdp.errors import Error


def _package() -> Any:
    try:
        import mosek
    except ImportError:
        raise Error("MOSEK is not installed; install pmo2sdp's extra 'mosek', or use --solver auto") from None
    return mosek


def build_task(form: VectorForm) -> Any:
    """The program as affine conic constraints; `form` must hold lower triangles."""
    mosek = _package()
    task = mosek.Task()
    count, rows = form.program.variables, len(form.right_side)
    task.appendvars(count)
    task.putvarboundsliceconst(0, count, mosek.boundkey.fr, 0.0, 0.0)
    task.putclist(np.arange(count, dtype=np.int32), form.cost)
    task.putobjsense(mosek.objsense.minimize)
    entries = form.matrix.tocoo()
    task.appendafes(rows)
    task.putafefentrylist(entries.row.astype(np.int64), entries.col.astype(np.int32), -entries.data)
    task.putafegslice(0, rows, form.right_side)
    cones = [(task.appendrzerodomain, form.zeros), (task.appendrplusdomain, form.scalars)]
    cones += [(task.appendsvecpsdconedomain, triangle(size)) for size in form.blocks]
    first = 0
    for domain, length in cones:
        if length:
            task.appendacc(domain(length), np.arange(first, first + length, dtype=np.int64), None)
            first += length
    return task


def read_task(task: Any, form: VectorForm) -> ConicSolution:
    mosek = _package()
    which, words = mosek.soltype.itr, mosek.solsta
    statuses = {words.optimal: "solved", words.prim_infeas_cer: "infeasible", words.dual_infeas_cer: "unbounded"}
    duals = joined((task.getaccdoty(which, number) for number in range(task.getnumacc())), float)
    return form.solution("mosek", statuses.get(task.getsolsta(which), "inaccurate"), task.getxx(which), duals)


def solutions(program: ConicProgram, deadline: Deadline, start: Array | None = None) -> Iterator[ConicSolution]:
    mosek = _package()
    form = VectorForm.of(program, lower=True)
    with build_task(form) as task:
        task.set_Progress(lambda _: int(deadline.passed()))
        try:
            task.optimize()
        except mosek.Error as error:
            if "licen" in str(error.errno):
                raise Error("MOSEK has no valid licence here; use --solver auto, which needs none") from None
            raise Error(f"MOSEK stopped with {error.errno}") from None
        solution = read_task(task, form)
    yield solution


SOLVER = Solver("mosek", "MOSEK", solutions)
