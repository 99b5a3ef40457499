"""One step: solve a relaxation, look for points near its moments, and record what follows."""

from __future__ import annotations

import time

import numpy as np

from pmo2sdp.algebra.monomials import values_at
from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.findings import Findings
from pmo2sdp.analysis.refine import load_in_background
from pmo2sdp.arrays import Array
from pmo2sdp.deadline import Deadline
from pmo2sdp.driver.finish import step_of
from pmo2sdp.driver.relaxation import Relaxation, log
from pmo2sdp.driver.solving import Session, uncertainty
from pmo2sdp.model.options import Settings
from pmo2sdp.model.result import describe_relaxation


def take_step(
    relaxation: Relaxation, findings: Findings, settings: Settings, deadline: Deadline, hasty: bool
) -> Solved:
    """A hasty step stops as soon as it has closed the gap or plainly cannot; any other solves to full accuracy."""
    began = time.perf_counter()
    findings.summary = relaxation._moments.summary
    log.info("solving: %s", describe_relaxation(findings.summary))
    session = Session(relaxation, settings)
    if findings.points is not None:
        load_in_background()
    searched: list[Solved] = []

    def search(solved: Solved) -> None:
        searched.append(solved)
        # In a hurry, searching may take about as long as all the other work has.
        patience = 0.05 + findings.seconds["solve"] + findings.seconds["compile"] - findings.seconds["analyze"]
        with findings.timing("analyze"):
            findings.search_near(solved, deadline, max(patience, 0.02) if hasty else np.inf)

    def suffices(solved: Solved) -> bool:
        if solved.parameters and findings.form.objective is not None:
            return False  # such a solution counts only once it is accurate
        findings.record(solved)
        if not hasty or solved.outcome != "bound":
            return False
        if solved.parameters:
            return findings.is_settled
        if not (searched or findings.is_settled) and uncertainty(solved) < findings.value - solved.estimate:
            search(solved)
        if findings.is_settled:
            return not settings.precise
        return findings.value < np.inf and uncertainty(solved) < 0.1 * (findings.value - solved.bound)

    with findings.timing("solve"):
        # Some of the time is kept back for finding points.
        solving = deadline.within(0.92 * deadline.remaining())
        solved = session.solve(solving, suffices, _moments_of_best_point(relaxation, findings) if hasty else None)
        findings.record(solved)
        if solved.parameters and findings.form.objective is not None and solved.outcome == "bound":
            solved = _with_margin(session, solved, solving)
            findings.record(solved)
    if solved not in searched and not (hasty and findings.is_settled and not findings.is_small):
        search(solved)
    findings.steps.append(step_of(findings, solved, time.perf_counter() - began + relaxation._seconds))
    return solved


def _with_margin(session: Session, solved: Solved, deadline: Deadline) -> Solved:
    """Parameters that miss their requirements by a rounding error are solved for again, with that much to spare."""
    margin = 4 * solved.charge
    for _ in range(3 if margin else 0):
        tighter = session.solve(
            deadline,
            lambda found: found.outcome == "bound" and found.charge <= 0 and session.is_accurate(found, 2),
            margin=margin,
        )
        if tighter.outcome != "bound" or deadline.passed():
            break
        if tighter.charge <= 0:
            return tighter
        margin = 4 * (margin + tighter.charge)
    return solved


def _moments_of_best_point(relaxation: Relaxation, findings: Findings) -> Array | None:
    """A warm start, where the relaxation has no variables but the user's."""
    moments = relaxation._moments
    rewritten, points = moments.rewritten, findings.feasible_points()
    if not points or findings.form.requirements or not all(rewritten.is_users) or moments.goal.multiplier_power:
        return None
    point = min(points, key=lambda point: point.value)
    monomial, row, column = moments.labels
    vector = point.eigenvectors[:, 0]
    return np.asarray(
        values_at(moments.table.rows, rewritten.coordinates(point.x))[monomial] * vector[row] * vector[column]
    )
