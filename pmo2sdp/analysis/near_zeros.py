"""The search for points at which a requirement has nothing to spare."""

from __future__ import annotations

from itertools import islice, product

import numpy as np

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.analysis.starts import moment_starts
from pmo2sdp.deadline import Deadline
from pmo2sdp.local.counterexamples import Counterexamples
from pmo2sdp.rounding import as_printed

_STARTS, _SECONDS = 8, 0.3  # each start from the moments is followed by a random one


def near_zeros(evidence: Evidence, deadline: Deadline) -> list[dict[str, float]]:
    """Local minima of one identity's target, in the user's variables.

    They are sought in the relaxation's variables, where less is lost to rounding.
    """
    rewritten, values = evidence.moments.rewritten, (-np.nan_to_num(evidence.solution.multipliers)).tolist()
    form, starting = rewritten.form, deadline.within(_SECONDS)
    if not form.variables:
        return []
    parameters = dict(zip(form.parameters, map(as_printed, values), strict=False))
    point_sets = Counterexamples(form, range(len(form.requirements)), parameters).point_sets
    for start, points in product(islice(moment_starts(evidence), _STARTS), point_sets):
        if not starting.passed():
            points.refine(start, deadline, False)
            points.refine_at_random(deadline)
    found = (dict(zip(form.variables, one.x.tolist(), strict=True)) for points in point_sets for one in points.points)
    return [
        {name: float(x) for name, x in rewritten.restore(one, rewritten.original.variables).items()} for one in found
    ]
