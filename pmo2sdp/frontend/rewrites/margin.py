"""Without an objective, maximise the margin, up to 1, by which the requirements hold."""

from __future__ import annotations

from dataclasses import replace

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import ONE, variable
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.options import Options


def apply(rewritten: Rewritten, options: Options) -> Rewritten:
    form = rewritten.form
    if form.objective is not None:
        return rewritten
    margin = variable(*form.fresh_names("margin", 1))
    lowered = [target.plus(form.unit(target).map((-margin).times)) for target in form.requirements]
    return rewritten.then(
        replace(
            form,
            objective=PolyMatrix.scalar(-margin),
            parameters=(*form.parameters, *margin.names),
            requirements=(*lowered, PolyMatrix.scalar(ONE.minus(margin))),
        )
    )
