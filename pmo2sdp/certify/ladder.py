"""The one way to certify: three rungs, of which the cheapest that holds is the last.

1. Put the residual into room that the Gram matrices have, or charge it on a box. Every solution has had this rung.
2. Solve again for Gram matrices with a margin, and go back to 1.
3. Find the face on which the Gram matrices lie, and round there in exact arithmetic.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.budget import Budget
from pmo2sdp.certify.room import room_direction
from pmo2sdp.certify.solving import RelaxationSolver, is_near
from pmo2sdp.log import log

_MOST_ROOM = 1e-4  # of the target's coefficients
_LESS_ROOM = 1e-2  # the second try, for a target that has little to spare at infinity
_MORE_ROOM = 30  # or each further one, where the solver's error was larger than the room
_CLEAR_ROOM = 10  # times the error of the plain solution: less room is likely to drown in the next one's
_CHEAP = 0.3  # work; a solve below this is worth trying even so
_TRIFLING = 0.02  # and one below this, before any other
_MOST_TRIES = 4
_MARGIN_WORK = (0.3, 3)  # for one try, since a first-order method may never end; and this many times the plain solve


@dataclass(frozen=True)
class Aim:
    enough: float = -math.inf  # the strength of a proved claim that ends the climb
    loss: float = 0.0  # what the first Gram margin may cost the bound; with none, that rung is left out
    most_loss: float = 0.0  # and the later ones
    may_reduce: bool = False  # whether the claim is worth the last rung
    wants_certificate: bool = False  # else a proof in floats, with every rounding bounded, will do


def certify(
    evidence: Evidence, aim: Aim, solver: RelaxationSolver, zeros: Callable[[], list[dict[str, float]]], budget: Budget
) -> Iterator[Evidence]:
    """Each claim on the way up. Raises NoProof if the last rung fails. `zeros` may show the face."""
    for claim in _rungs(evidence, aim, solver, zeros, budget):
        if aim.wants_certificate and not claim.certificate:
            from pmo2sdp.certify.rounding import roundings

            claims = roundings(claim)
        else:
            claims = iter([claim])
        for one in claims:
            yield one
            if one.rigorous and one.strength >= aim.enough:
                return


def _rungs(
    evidence: Evidence, aim: Aim, solver: RelaxationSolver, zeros: Callable[[], list[dict[str, float]]], budget: Budget
) -> Iterator[Evidence]:
    yield evidence
    if aim.loss > 0 and evidence.is_bound and not evidence.relaxation.coupling.asks_for_room:
        yield from _with_gram_margin(evidence, aim, solver, budget)
    if aim.may_reduce and not any(part.moments.goal.form.is_chebyshev for part in evidence.parts):
        from pmo2sdp.certify.faces.identity import prove  # most answers need none of the exact arithmetic

        yield prove(evidence, zeros, budget)


def _with_gram_margin(plain: Evidence, aim: Aim, solver: RelaxationSolver, budget: Budget) -> Iterator[Evidence]:
    price = float(room_direction(plain.relaxation) @ abs(np.nan_to_num(plain.solution.primal)))  # of a unit of room
    most = _MOST_ROOM * (float(abs(plain.program.objective).max()) or 1.0)
    most = min(most, _LESS_ROOM * solver.missing_room)
    room, most = (min(loss / price, most) if price else most for loss in (aim.loss, max(aim.loss, aim.most_loss)))
    needed = _CLEAR_ROOM * _error(plain)
    if most < needed and solver.work > _CHEAP:
        return
    least, room = room, max(room, min(needed, most))
    if solver.work < _TRIFLING and least < room / 2:  # the next solve may be more accurate than the plain one was
        yield _solved_with(least, plain, solver, budget)
    for number in range(_MOST_TRIES):
        if not budget.affords(solver.work):
            return
        yield (found := _solved_with(room, plain, solver, budget))
        has_room = is_near(found, plain) and _error(found) < room / 2
        if has_room and room < most:
            room = min(_MORE_ROOM * room, most)
        elif not number and (not has_room or room * price < aim.loss) and _LESS_ROOM * room > _error(plain):
            room = most = _LESS_ROOM * room
        else:
            return


def _solved_with(room: float, plain: Evidence, solver: RelaxationSolver, budget: Budget) -> Evidence:
    """A proved claim keeps the moments of the true objective."""
    found = solver.with_gram_margin(room, budget.part(_MARGIN_WORK[0] + _MARGIN_WORK[1] * solver.work), plain)
    log.info("with a Gram margin of %.1e, the claim is proved %s", room, found.scope.value)
    return replace(found, solution=replace(found.solution, primal=plain.solution.primal)) if found.rigorous else found


def _error(evidence: Evidence) -> float:
    """How far the residual falls below 0. Room that a solution has left shows above it."""
    return -float(evidence.check.residual.min(initial=0)) if evidence.check else math.inf
