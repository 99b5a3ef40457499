"""Facial reduction: solve on a face, and go to a smaller one until there is room to round."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers.choice import least_cost
from pmo2sdp.backends.solvers.cost import Task
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Face
from pmo2sdp.certify.faces.kernels import smaller_faces
from pmo2sdp.certify.faces.projection import Solution, rounded
from pmo2sdp.certify.faces.reduced import Reduced
from pmo2sdp.certify.faces.system import System, require_affordable
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.errors import NoProof
from pmo2sdp.log import log

_MOST_SOLVES = 24
_FACE_WORK, _BLOCK_WORK, _ENTRY_WORK = 0.01, 1e-3, 1e-5  # round each solve: always, for each block, and for each entry
_NO_ROOM = 1e-5  # a least eigenvalue within this of 0 may be 0
_SHARES = (1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1)  # of the interior point, beside the best one
_TOO_WEAK = "the relaxations that we tried come near to the claim, but do not reach it exactly"
_IRRATIONAL = "its Gram matrices are singular along directions for which we found no rational form"


def least_work(program: ConicProgram) -> float:
    """Of a proof for that relaxation: a solve for the face, one for the best point on it, and the exact arithmetic."""
    solve = least_cost(Task.of(program, needs_accuracy=True), is_interior=True).work
    return 2 * (solve + _FACE_WORK + _BLOCK_WORK * len(program.sizes) + _ENTRY_WORK * len(program.place))


def exact_solution(system: System, face: Face, floor: float, budget: Budget) -> Solution:
    """With a gain above the floor, and as near to the best as its room allows. Raises NoProof."""
    waiting: list[Iterator[Face]] = [iter([face])]
    reason, solves = _TOO_WEAK, 0
    while waiting and solves < _MOST_SOLVES:
        require_affordable(budget, 0)
        if (current := next(waiting[-1], None)) is None:
            waiting.pop()
            continue
        reduced, solves = Reduced(system, current), solves + 1
        budget.spend(_FACE_WORK + _BLOCK_WORK * len(current) + _ENTRY_WORK * len(system.row))
        with suppress(np.linalg.LinAlgError, RuntimeError):  # a face too ill conditioned to factor
            if not reduced.is_consistent or (interior := reduced.most_interior(floor, budget)) is None:
                continue
            log.info("a face of %d rows has the room %.1e", reduced.sizes.sum(), interior.room)
            if interior.room > 0 and (found := _backed_off(reduced, interior.point, budget)):
                return found
            if abs(interior.room) < _NO_ROOM:
                waiting.append(smaller_faces(reduced, interior, budget))
                reason = _IRRATIONAL
    raise NoProof(reason)


def _backed_off(reduced: Reduced, point: Array | None, budget: Budget) -> Solution | None:
    """The best point has no room, so it takes a little of the inner one."""
    if point is None or not np.isfinite(inner := reduced.projected(point)).all():
        return None
    if (safe := rounded(reduced, inner, budget)) is None:
        return None
    if reduced.system.gains.any() and (best := reduced.best(budget.unlimited())) is not None:
        best = reduced.projected(best)
        if not reduced.gain(best) > reduced.gain(inner):
            return safe
        for share in _SHARES:
            if found := rounded(reduced, best + share * (inner - best), budget):
                return found
    return safe
