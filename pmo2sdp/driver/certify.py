"""Makes the exact certificate, solving again where rounding needs room."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path

from pmo2sdp.analysis.certificate import Certificate, room_direction, roundings
from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.verdict import CERTIFICATE_HINT
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.driver.solving import Session
from pmo2sdp.errors import TooLarge
from pmo2sdp.files import FilePath, write_files
from pmo2sdp.model.options import Settings
from pmo2sdp.model.result import Result

_ROOM = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4)  # relative to the objective's coefficients
_NO_ROOM = (
    "the identity leaves no room for rounding: the constraints imply no box that could hold the error, and no "
    "solution with definite Gram matrices was found. Bound the variables, or raise --order or --multiplier"
)


def with_certificate(
    result: Result, solved: Solved | None, settings: Settings, path: FilePath, deadline: Deadline
) -> Result:
    found, reason = None, f"the status {result.status} has nothing to prove"
    if solved is not None and result.status in ("optimal", "bound", "infeasible", "verified"):
        log.info("rounding to an exact certificate")
        try:
            found = _best_certificate(solved, settings, deadline)
            reason = "there was no time left" if deadline.passed() else _NO_ROOM
        except TooLarge as error:
            reason = str(error)
    if found is None:
        warnings = [*result.warnings, f"No certificate was written: {reason}."]
        return replace(result, certificate={"file": None, "bound": None}, warnings=warnings)
    write_files({Path(path): [json.dumps(found, separators=(",", ":")).encode(), b"\n"]})
    claim = (
        "this" if result.status in ("verified", "infeasible") else f"the bound {float(Fraction(found['bound'])):.9g}"
    )
    message = f"{result.message.replace(CERTIFICATE_HINT, '')} The certificate proves {claim} exactly."
    return replace(result, certificate={"file": str(path), "bound": found["bound"]}, message=message)


def _best_certificate(solved: Solved, settings: Settings, deadline: Deadline) -> Certificate | None:
    """The first that is nearly as strong as the solution, or else the strongest."""
    form = solved.moments.rewritten.original
    wanted = solved.bound - 0.5 * settings.tol * max(form.scale, abs(solved.bound))
    best, strongest = None, -math.inf
    for certificate in _certificates(solved, settings, deadline):
        strength = form.bound_sign * float(Fraction(certificate["bound"]))
        if strength >= wanted or solved.outcome == "infeasible" or form.objective is None:
            return certificate
        if strength > strongest:
            best, strongest = certificate, strength
    return best


def _certificates(solved: Solved, settings: Settings, deadline: Deadline) -> Iterator[Certificate]:
    yield from roundings(solved)
    if solved.outcome != "bound":
        return
    session = Session(Relaxation(solved.moments), settings)
    direction = room_direction(solved) * (float(abs(solved.program.objective).max()) or 1.0)
    for room in _ROOM:
        for tighter in islice(session.tightened(room * direction, deadline), 3):
            if found := list(roundings(tighter)):
                yield from found
                return  # more room would only weaken the bound
