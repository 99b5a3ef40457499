"""The first rung for a minimisation: what a solution proves about the objective, or about the feasible set."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pmo2sdp.algebra.intervals import Bounds
from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.certify.region import users_region
from pmo2sdp.certify.residual import DIVERGED, TRUSTED, ResidualBound
from pmo2sdp.conic.program import SolverStatus
from pmo2sdp.conic.residuals import DualCheck, check_dual
from pmo2sdp.model.form import Form
from pmo2sdp.rounding import safe_float

_NEAR = 0.01  # of a value: far more than the charge of any solution that we trust
_RAY_LIKE = 100  # times the objective: a dual value this high is worth testing as a ray
_INSIDE = 0.999  # keeps the corners of a cube within the unit ball, whatever the rounding
_CUTOFF_GRID = 8  # steps in each power of two: coarse, so that one solver's iterates share a box


def judge_minimisation(unproved: Evidence, negligible_share: float) -> Evidence:
    residual = ResidualBound(*unproved.relaxation.identities)
    if unproved.solution.status is SolverStatus.UNBOUNDED:
        return replace(unproved, outcome=Outcome.NO_BOUND)
    if not unproved.solution.is_point:
        return _judge_ray(residual, unproved) if unproved.solution.status is SolverStatus.INFEASIBLE else unproved
    found = _judge_bound(residual, unproved, negligible_share)
    # A solver that gives up on an empty set leaves a dual solution on its way to a ray.
    return ray if _looks_like_ray(found) and (ray := _judge_ray(residual, unproved)).rigorous else found


def _judge_bound(residual: ResidualBound, unproved: Evidence, negligible_share: float) -> Evidence:
    moments, primal = residual.moments, unproved.solution.primal
    check = check_dual(residual.program, unproved.solution)
    size = max(min(residual.form.scale, moments.rewritten.original.scale), abs(check.value))
    negligible = negligible_share * size
    found = replace(unproved, check=check)
    is_accurate = abs(found.estimate - check.value) <= TRUSTED * max(size, residual.form.scale)
    if moments.goal.is_silent_at_origin:
        return _judge_form(residual, found, check, size if is_accurate else 0)
    if not moments.goal.multiplier.constant:
        return _judge_round_hole(residual, found, check) if is_accurate else found
    bounds = _box_below(residual.form, check.value)
    charge, region = residual.everywhere(check, bounds, negligible).max(), None
    if not bounds.complete and charge > negligible and is_accurate:
        near = _NEAR * max(1, size)
        regional = residual.in_region(check, primal, bounds, negligible, (check.value - near, check.value + near))
        least = regional.charges.max()
        if max(regional.distant_charge, least) <= TRUSTED * max(size, residual.form.scale) and charge > 2 * least:
            charge, region = least, regional.region
    charge = max(0.0, float(charge))
    bound = check.value - charge
    if (cutoff := moments.rewritten.cutoff) is not None:
        bound = min(bound, safe_float(cutoff, -1))
    return found.proving(region, outcome=Outcome.BOUND, bound=bound, charge=charge) if math.isfinite(bound) else found


def _judge_form(residual: ResidualBound, found: Evidence, check: DualCheck, size: float) -> Evidence:
    """A multiplier |x|^2k proves nothing near 0. But the objective is a form, so the sphere speaks for the ball."""
    variables = residual.form.variables
    if residual.everywhere(check, residual.form.float_bounds, 0).max() <= 0:
        return found.proving(None, outcome=Outcome.BOUND, bound=min(check.value, 0.0))
    cube = residual.in_region(check, found.solution.primal, Bounds(dict.fromkeys(variables, (-1, 1))), 0)
    charge = max(0.0, float(cube.charges.max()))
    if not charge * 2**residual.moments.table.degree <= TRUSTED * size:
        return found
    inside = np.tile(np.array([-1, 1]) * _INSIDE / math.sqrt(len(variables)), (len(variables), 1))
    region = users_region(residual.moments.rewritten, inside, np.zeros(inside.shape, bool))
    return found.proving(region, outcome=Outcome.BOUND, bound=min(check.value - charge, 0.0), charge=charge)


def _judge_round_hole(residual: ResidualBound, found: Evidence, check: DualCheck) -> Evidence:
    """The multiplier can be tiny, so no charge can come off the bound: only a solution with room proves it."""
    cutoff = residual.moments.rewritten.cutoff
    bound = check.value if cutoff is None else min(check.value, safe_float(cutoff, -1))
    found = replace(found, outcome=Outcome.BOUND, bound=bound)
    return found.proving(None) if residual.everywhere(check, residual.form.float_bounds, 0).max() <= 0 else found


def _box_below(form: Form, value: float) -> Bounds:
    """A bound below `value` need only hold where the objective is below it, and that set may have a box."""
    if form.float_bounds.complete or not form.has_scalar_objective or not abs(value) < DIVERGED:
        return form.float_bounds
    step = 2.0 ** math.floor(math.log2(max(1, abs(value)))) / _CUTOFF_GRID
    return _bounds_with_cutoff(form, Fraction((math.floor(value / step + _NEAR * _CUTOFF_GRID) + 1) * step))


@lru_cache(maxsize=2)
def _bounds_with_cutoff(form: Form, cutoff: Fraction) -> Bounds:
    return form.bounds(exact=False, cutoff=cutoff)


def _looks_like_ray(evidence: Evidence) -> bool:
    check, program = evidence.check, evidence.program
    size = abs(program.objective - check.residual).max(initial=0) if check else 0
    return check is not None and check.value - program.offset > _RAY_LIKE * size


def _judge_ray(residual: ResidualBound, unproved: Evidence) -> Evidence:
    program, bounds = residual.program, residual.form.float_bounds
    check = check_dual(program, unproved.solution, np.zeros(program.variables))
    if not check.value > 0 or residual.moments.rewritten.cutoff is not None or residual.form.has_hole:
        return unproved
    is_form = residual.moments.goal.multiplier.constant == 0
    if is_form:
        bounds = Bounds(dict.fromkeys(residual.form.variables, (-1, 1)))
    region = None
    if not residual.everywhere(check, bounds, check.value / 2).max() < check.value:
        regional = residual.in_region(check, np.full(program.variables, np.nan), bounds, check.value / 2)
        holds_in_region = regional.charges.max() < check.value and regional.distant_charge < TRUSTED * check.value
        if bounds.complete or not holds_in_region:
            return unproved
        region = regional.region
    if is_form:  # the feasible set is a cone that misses the unit sphere, so it is the origin
        return unproved.proving(None, outcome=Outcome.BOUND, check=check, bound=0.0)
    return unproved.proving(region, outcome=Outcome.INFEASIBLE, check=check)
