"""The first rung for requirements: for which parameters, and where, a solution proves them.

A design's relaxation optimises its objective. Without one it maximises a margin, or else room in the Gram matrices.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pmo2sdp.algebra.definite import MOST_EXACT_ROWS, exact_rows, is_psd
from pmo2sdp.algebra.intervals import Bounds
from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.arrays import Array
from pmo2sdp.certify.residual import DIVERGED, TRUSTED, Regional, ResidualBound
from pmo2sdp.certify.room import given_room
from pmo2sdp.conic.program import SolverStatus
from pmo2sdp.conic.residuals import check_dual
from pmo2sdp.model.lowering import statement_of
from pmo2sdp.model.moment_map import Goal
from pmo2sdp.model.objective import cost_of, objective_at
from pmo2sdp.model.way_back import Region, common_region
from pmo2sdp.rounding import to_fifteen_digits

SPARE = 0.25  # of a margin: what a proof for all points, or a wider region, may cost
_NO_MARGIN = 1e-7  # of the coefficients: a margin this little below 0 may be 0, and is worth an exact proof
_SPARE_OF_ZERO = 10  # where there is no margin, a proof may cost this fraction of what counts as none
_CLEAR_MARGIN = 1000  # times what counts as none: within this, a solver may have got a margin of 0 wrong
_PLAUSIBLE = 1e-6  # of the identity's data: parameters whose residual is larger are not worth a search


def judge_requirements(unproved: Evidence) -> Evidence:
    coupling = unproved.relaxation.coupling
    if not unproved.solution.is_point:
        has_failed = unproved.solution.status is SolverStatus.FAILED
        return unproved if has_failed else replace(unproved, outcome=Outcome.NO_BOUND)
    if coupling.asks_for_room:
        return _judge_room(unproved)
    return (_judge_design if coupling.is_design else _judge_margin)(_with_parameters(unproved))


def no_margin(evidence: Evidence) -> float:
    """The margin that the solver cannot tell from none."""
    is_normalised = any(identity.moments.rewritten.is_normalised for identity in evidence.relaxation.identities)
    return _NO_MARGIN * (1.0 if is_normalised else evidence.relaxation.coupling.original.scale)


def may_have_no_margin(evidence: Evidence) -> bool:
    return abs(evidence.bound) <= _CLEAR_MARGIN * no_margin(evidence)


def _relaxed_parameters(evidence: Evidence) -> dict[str, Fraction]:
    values = map(to_fifteen_digits, (-evidence.solution.multipliers).tolist())
    return dict(zip(evidence.relaxation.coupling.parameters, values, strict=False))


def _with_parameters(found: Evidence) -> Evidence:
    """With its residuals for the parameters as they are reported, unless they have diverged. It claims nothing yet."""
    relaxation, solution, count = found.relaxation, found.solution, len(found.relaxation.gains)
    if not abs(solution.multipliers[:count]).max(initial=0) < DIVERGED:
        return found
    exact = _relaxed_parameters(found)
    values = np.array(list(exact.values()), float)
    solution = replace(solution, multipliers=np.append(-values, solution.multipliers[count:]))
    check = replace(check_dual(found.program, solution), value=float(relaxation.gains @ values + found.program.offset))
    return replace(found, solution=solution, check=check, parameters=relaxation.coupling.users_parameters(exact))


def _judge_design(found: Evidence) -> Evidence:
    form = found.relaxation.coupling.original
    if found.check is None or (objective := objective_at(form, found.parameters)) is None:
        return found
    claimed = replace(found, outcome=Outcome.BOUND, bound=found.check.value, cost=cost_of(form, objective))
    values, worst, regions = _relaxed_parameters(found), 0.0, {}
    size = float(abs(np.array(list(values.values()), float)).max(initial=1))
    for part in found.parts:
        assert part.check is not None
        (residual, bounds), goal = _residual_and_box(part), part.moments.goal
        is_unproved = ~_plainly_met(goal, values)
        if residual.everywhere(part.check, bounds, 0)[is_unproved].max(initial=0) <= 0:
            continue
        if goal.form.has_hole:  # there the multiplier can be tiny, so a small residual says nothing
            return claimed
        regions[part] = regional = residual.in_region(part.check, part.solution.primal, bounds, 0)
        miss = regional.charges[is_unproved].max(initial=0)
        if not miss <= _PLAUSIBLE * abs(goal.terms.coefficient).max(initial=0) * size:
            return found
        worst = max(worst, float(miss))
    proved = _numbers(part for part in found.parts if part not in regions)
    return claimed.proving(_common_region(found, regions), miss=worst, proved=proved)


def _judge_margin(found: Evidence) -> Evidence:
    if found.check is None:
        return found
    claimed, zero = found.check.value, no_margin(found)
    affordable = SPARE * claimed if claimed > zero else zero / _SPARE_OF_ZERO
    charges, regions = {}, {}
    for part in found.parts:
        assert part.check is not None
        residual, bounds = _residual_and_box(part)
        charge = charges[part] = residual.everywhere(part.check, bounds, affordable).max(initial=0)
        if charge > claimed and (claimed >= -zero or charge > TRUSTED * abs(claimed)):
            regional = residual.in_region(part.check, part.solution.primal, bounds, affordable)
            least = regional.charges.max(initial=0)
            is_trusted = bounds.complete or regional.distant_charge <= TRUSTED * max(1, abs(claimed))
            if is_trusted and (claimed - least >= -zero or charge > 2 * least):
                charges[part], regions[part] = least, regional
    if not math.isfinite(charge := float(max(charges.values()))):
        return found
    proved = _numbers(part for part, own in charges.items() if own <= claimed and part not in regions)
    region = _common_region(found, regions)
    return found.proving(region, outcome=Outcome.BOUND, bound=claimed - charge, charge=charge, proved=proved)


def _judge_room(unproved: Evidence) -> Evidence:
    """The last multiplier is the room, negated. Once that is on the diagonals, the identities stand without it."""
    room = -float(unproved.solution.multipliers[-1])
    given = given_room(unproved.relaxation, unproved.solution, max(room, 0))
    given = replace(given, dual=np.append(given.dual[:-1], 1), multipliers=np.append(given.multipliers[:-1], 0))
    if (found := _with_parameters(replace(unproved, solution=given))).check is None or not math.isfinite(room):
        return found
    proved = list(filter(_absorbs_its_residual, found.parts))
    missed = float(abs(found.check.residual).max())
    found = replace(found, outcome=Outcome.BOUND, check=replace(found.check, value=room), proved=_numbers(proved))
    if len(proved) == len(found.parts):
        return found.proving(None, bound=max(room, 0.0))
    return replace(found, bound=room - missed if room > 0 else room)


def _residual_and_box(part: Evidence) -> tuple[ResidualBound, Bounds]:
    """Where scaling x changes no sign, the unit cube speaks for all points."""
    form = part.moments.goal.form
    box = Bounds(dict.fromkeys(form.variables, (-1, 1))) if form.only_directions_matter else form.float_bounds
    return ResidualBound(*part.relaxation.identities), box


def _absorbs_its_residual(part: Evidence) -> bool:
    assert part.check is not None
    residual, bounds = _residual_and_box(part)
    return bool(residual.everywhere(part.check, bounds, 0).max() <= 0)


def _common_region(whole: Evidence, each: dict[Evidence, Regional]) -> Region | None:
    regions = [(regional.region, part.moments.rewritten.original) for part, regional in each.items()]
    return common_region(regions, statement_of(whole.relaxation.coupling.original)) if each else None


def _numbers(parts: Iterable[Evidence]) -> frozenset[int]:
    return frozenset(number for part in parts for number in part.moments.rewritten.numbers)


def _plainly_met(goal: Goal, values: dict[str, Fraction]) -> Array:
    """For each row, whether its requirement is on the parameters alone and holds in exact arithmetic."""
    is_testable = (not goal.form.variables and target.size <= MOST_EXACT_ROWS for target in goal.form.targets)
    met = [can and is_psd(exact_rows(one, values)) for can, one in zip(is_testable, goal.form.targets, strict=True)]
    return np.repeat(met, np.diff(goal.target_starts))
