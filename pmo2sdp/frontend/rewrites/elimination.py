"""Substitutes fixed variables and linear equalities."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from pmo2sdp.algebra.dependence import solved_for
from pmo2sdp.algebra.polynomial import Polynomial, as_float, constant
from pmo2sdp.frontend.rewrites.tidying import tidied
from pmo2sdp.model.form import Form, Rewritten

_FEW_VARIABLES = 30  # up to here, substituting a long equality cannot spoil much sparsity
_ROUNDS = 40  # each halves a chain of equalities
_PIVOT_RANGE = 1000  # a pivot this far below the largest coefficient still keeps the numbers tame


def eliminated(rewritten: Rewritten) -> Rewritten:
    """Substitute fixed variables and linear equalities, in rounds of pivots that do not meet."""
    values = {name: constant(low) for name, (low, high) in rewritten.box.items() if low == high}
    for _ in range(_ROUNDS):
        values = values or _linear_pivots(rewritten.form)
        if not values:
            break
        rewritten = rewritten.substituted(values, {"kind": "eliminate", "values": values})
        box = {name: rewritten.box[name] for name in rewritten.form.variables}
        rewritten, values = replace(rewritten.then(tidied(rewritten.form)), box=box), {}
    return rewritten


def _linear_pivots(form: Form) -> dict[str, Polynomial]:
    is_small = len(form.variables) <= _FEW_VARIABLES
    linear = [h for h in form.equalities if h.degree == 1 and (is_small or len(h.names) <= 2)]
    if not linear:
        return {}
    uses = Counter(name for monomial in form.monomials if len(monomial) > 1 for name in monomial)
    values: dict[str, Polynomial] = {}
    mentioned: set[str] = set()
    for equality in linear:
        sizes = {name: abs(as_float(equality.terms[(name,)])) for name in sorted(equality.names)}
        stable = (name for name, size in sizes.items() if size * _PIVOT_RANGE >= max(sizes.values()))
        name = min(stable, key=lambda n: (uses[n], -sizes[n]))
        if name not in mentioned and not equality.names & values.keys():
            values[name] = solved_for(name, equality)
            mentioned |= equality.names
    return values
