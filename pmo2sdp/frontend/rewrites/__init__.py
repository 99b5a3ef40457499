"""From problem to problem. Each rewrite records its way back, and the step that lets the checker replay it."""

from __future__ import annotations

from pmo2sdp.frontend.rewrites import constraint_sparsity, scalarize
from pmo2sdp.frontend.rewrites.conditioning import condition
from pmo2sdp.frontend.rewrites.identities import split
from pmo2sdp.frontend.rewrites.margin import with_margin
from pmo2sdp.frontend.rewrites.objectives import with_linear_cost
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.options import Options
from pmo2sdp.model.split import Split


def rewrite(form: Form, options: Options) -> Split:
    found = split(form, uses_signs=options.lossless)
    found = with_linear_cost(found.each(condition) if options.condition else found)
    return with_margin(found.each(lambda piece: restructure(piece, options)), options)


def restructure(rewritten: Rewritten, options: Options) -> Rewritten:
    """The rewrites that follow conditioning, which the strategy does once for many relaxations."""
    return scalarize.apply(constraint_sparsity.apply(rewritten, options), options)
