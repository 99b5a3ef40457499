"""Turns findings into the result: its numbers in the user's own sense, and what they mean."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.findings import Findings
from pmo2sdp.analysis.points import Point
from pmo2sdp.model.form import Form
from pmo2sdp.model.result import Result

CERTIFICATE_HINT = "; --certificate can prove it"
_NO_BOX = "No box is known for the variables, so {} rests on the solver's tolerance" + CERTIFICATE_HINT + "."


def verdict(findings: Findings) -> Result:
    form, best, status = findings.form, findings.best, findings.status
    shown = best or max(reversed(findings.solved), key=lambda solved: solved.outcome == status, default=None)
    facts: dict[str, Any] = {}
    if shown is not None:
        residuals = dict.fromkeys(("primal_residual", "dual_residual", "gap")) | shown.accuracy
        finite = {key: x if x is not None and np.isfinite(x) else None for key, x in residuals.items()}
        facts["solver"] = {"name": shown.solution.solver, "status": shown.solution.status, **finite}
    if form.requirements:
        facts |= _on_requirements(findings, best)
    elif status not in ("infeasible", "unbounded"):
        facts |= _on_minimisers(findings, best, status)
    if findings.ray:
        facts["ray"] = {name: repr(curve) for name, curve in findings.ray.items()}
    rigorous = status in ("unbounded", "refuted") or bool(best and best.rigorous)
    if status == "verified" and best and best.bound < 0:
        rigorous = False
    return Result(
        status=status,
        sense=form.sense,
        rigorous=rigorous,
        relaxation=shown.moments.summary if shown else findings.summary,
        steps=list(findings.steps),
        seconds=dict(findings.seconds),
        warnings=list(findings.warnings),
        message=" ".join(
            filter(None, [_meaning(status, form, shown), findings.ending or _advice(status, form, shown)])
        ),
        _form=form,
        _solved=best,
        **facts,
    )


def _on_minimisers(findings: Findings, best: Solved | None, status: str) -> dict[str, Any]:
    form, facts = findings.form, {}
    points, count = findings.points.best() if findings.points and findings.feasible_points() else ([], 0)
    value = min((point.value for point in points), default=None)
    if best is not None and best.has_moments and len(best.moments.cliques):
        facts = findings.extraction_of(best).describe(points, count, status == "optimal")
    else:
        facts = {"points": [point.report(form) for point in points], "point_count": count}
    if value is not None:
        facts["value"] = form.sign * value + 0.0
    if best is not None:
        bound = best.bound if value is None else min(best.bound, value)
        facts["bound"] = form.sign * bound + 0.0
        facts["gap"] = None if value is None else (value - bound) / max(form.scale, abs(value))
    return facts


def _on_requirements(findings: Findings, best: Solved | None) -> dict[str, Any]:
    form = findings.form
    if point := findings.counterexample:
        return {"points": [_refutation(form, point)], "point_count": 1, "value": point.value}
    if best is None:
        return {}
    parameters = best.moments.rewritten.restore(best.parameters, form.parameters)
    bound = form.bound_sign * best.bound
    return {"bound": bound + 0.0, "parameters": {name: float(value) for name, value in parameters.items()}}


def _refutation(form: Form, point: Point) -> dict[str, Any]:
    """The point, with the number of the requirement that it breaks and an eigenvector of that alone."""
    report = point.report(form)
    fixed = [(k, m.size) for k, m in enumerate(form.requirements, 1) if not m.names & set(form.parameters)]
    parts = np.split(np.array(report["eigenvector"]), np.cumsum([size for _, size in fixed])[:-1])
    worst = int(np.argmax([part @ part for part in parts]))
    return {
        **report,
        "requirement": fixed[worst][0],
        "eigenvector": (parts[worst] / np.linalg.norm(parts[worst])).tolist(),
    }


def _meaning(status: str, form: Form, solved: Solved | None) -> str:
    def boxless(what: str) -> str:
        return "" if solved is None or solved.rigorous else " " + _NO_BOX.format(what)

    if status == "optimal":
        return "A feasible point meets the bound, so it is a global optimum." + boxless("the bound")
    if status == "bound" and form.requirements and solved:
        if solved.charge > 0:
            within = f"to within {solved.charge:.1e}, the solver's tolerance"
            return f"These parameters give this objective, and satisfy require {within}."
        return "These parameters satisfy require and give this objective." + boxless("that")
    if status == "bound":
        return "The bound holds, but no feasible point that we found meets it." + boxless("the bound")
    if status == "infeasible":
        return "A checked dual ray shows that no point is feasible." + boxless("the check")
    if status == "unbounded":
        return "The ray is feasible for every large t, and the objective has no bound along it."
    if status == "verified" and solved and solved.bound < 0:
        return f"The requirements hold with no margin to spare, to within {-solved.bound:.1e}, the solver's tolerance."
    if status == "verified":
        return "The requirements hold at every feasible point." + boxless("that")
    if status == "no_bound" and form.requirements and solved:
        if solved.solution.status == "infeasible":
            return "The relaxation puts no bound on the objective: it may be unbounded, or subject_to may be empty."
        return "This relaxation finds no parameters that satisfy require, which does not show that there are none."
    return {
        "refuted": "The point is feasible, and a requirement is negative there along the eigenvector.",
        "inconclusive": "We found neither a proof of the requirements nor a point that breaks them.",
        "no_bound": "The relaxation is unbounded, which says nothing on the problem.",
        "failed": "No solver result passed our own check of its residuals.",
    }[status]


def _advice(status: str, form: Form, solved: Solved | None) -> str:
    stronger = "a higher --order or less --sparsity" if form.is_constrained else "a higher --multiplier"
    if status == "bound" and solved and not form.requirements and solved.charge > 1e-5 * max(1, abs(solved.bound)):
        return f"The solver's residual cost the bound {solved.charge:.1e}; try --condition or a more accurate solve."
    return {
        "bound": "" if form.requirements else f"Try {stronger}, or solve with no options.",
        "inconclusive": f"Try {stronger}.",
        "no_bound": f"Try {stronger}, or bound the variables.",
        "failed": "Try --condition, another --solver, or bounds on the variables.",
        "infeasible": "Check the constraints, or loosen them one at a time.",
        "unbounded": "Add the constraints that are missing.",
    }.get(status, "")
