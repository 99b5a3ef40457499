"""What `solve` and `analyze` share after the solver: a last search, the verdict and the certificate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmo2sdp import pictures
from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.findings import Findings
from pmo2sdp.analysis.verdict import verdict
from pmo2sdp.deadline import Deadline
from pmo2sdp.files import FilePath, require_writable
from pmo2sdp.frontend.conditioning import condition
from pmo2sdp.frontend.minimisation import as_minimisation
from pmo2sdp.model.options import Settings
from pmo2sdp.model.result import Result


def step_of(findings: Findings, solved: Solved, seconds: float) -> dict[str, Any]:
    """An entry of the report's `steps`."""
    form, summary = findings.form, solved.moments.summary
    return {
        "relaxation": {
            key: value for key, value in summary.items() if key not in ("cliques", "blocks", "orders", "basis_sizes")
        },
        "solver": solved.solution.solver,
        "outcome": solved.outcome,
        "bound": form.bound_sign * solved.bound if solved.outcome == "bound" else None,
        "value": form.sign * findings.value if findings.feasible_points() else None,
        "seconds": seconds,
    }


def look_further(findings: Findings, deadline: Deadline) -> None:
    """Where the relaxation settles nothing, or only within the solver's tolerance, try to refute it."""
    best = findings.best
    is_close_call = findings.status == "verified" and best is not None and best.bound < 0
    if best is not None and best.rigorous and not is_close_call and (findings.is_settled or findings.feasible_points()):
        return
    findings.search_at_random(6 if findings.is_small else 0, deadline, patience=1.0)
    if not findings.form.requirements and not findings.form.minimisation.float_bounds.complete:
        findings.search_for_ray(condition(as_minimisation(findings.form)), deadline)


@dataclass(frozen=True)
class Outputs:
    certificate: FilePath | None
    plot: FilePath | None

    @staticmethod
    def checked(certificate: FilePath | None, plot: FilePath | None, *inputs: FilePath) -> Outputs:
        """Refuses before the work, which a bad path would otherwise lose."""
        for path in (certificate, plot):
            if path is not None:
                require_writable(path, *inputs)
        if plot is not None:
            pictures.require_drawable(plot)
        return Outputs(certificate, plot)


def conclude(findings: Findings, settings: Settings, outputs: Outputs, deadline: Deadline) -> Result:
    with findings.timing("analyze"), np.errstate(all="ignore"):
        result = verdict(findings)
        if outputs.certificate is not None:
            from pmo2sdp.driver.certify import with_certificate

            result = with_certificate(result, findings.best, settings, outputs.certificate, deadline)
    if outputs.plot is not None:
        pictures.plot(result, outputs.plot)
    return replace(result, seconds=dict(findings.seconds))
