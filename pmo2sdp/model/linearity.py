"""Which variables a minimisation is linear in, and whether it is convex as written."""

from __future__ import annotations

import heapq

import numpy as np

from pmo2sdp.algebra.polynomial import Polynomial, as_float
from pmo2sdp.model.form import Form

_MOST_VARIABLES = 2000  # of a quadratic whose curvature is tested
_ROUNDING = 1e-12  # of the largest eigenvalue; the answer only steers the strategy


def linear_variables(form: Form) -> frozenset[str]:
    """Many variables, of which no term has more than one factor. The one with the fewest partners left goes first."""
    if not form.has_scalar_objective:
        return frozenset()
    partners: dict[str, set[str]] = {name: set() for name in form.variables}
    for monomial in {monomial for monomial in form.monomials if len(monomial) > 1}:
        for k, name in enumerate(monomial):
            partners[name].update(monomial[:k], monomial[k + 1 :])
    left = {name for name in partners if name not in partners[name]}
    counts = {name: len(partners[name] & left) for name in left}
    heap, chosen = sorted((count, name) for name, count in counts.items()), set()
    while heap:
        if (name := heapq.heappop(heap)[1]) in left:
            chosen.add(name)
            raised = partners[name] & left
            left -= {name, *raised}
            for other in (other for partner in raised for other in partners[partner] & left):
                counts[other] -= 1
                heapq.heappush(heap, (counts[other], other))
    return frozenset(chosen)


def is_convex(form: Form) -> bool:
    """Linear matrix inequalities and convex quadratics, for which the first relaxation is exact."""
    return (
        form.has_scalar_objective
        and all(equality.degree <= 1 for equality in form.equalities)
        and all(matrix.degree <= (2 if matrix.size == 1 else 1) for matrix in (*form.targets, *form.inequalities))
        and _is_convex_quadratic(form.targets[0][0, 0])
        and all(_is_convex_quadratic(-matrix[0, 0]) for matrix in form.inequalities if matrix.degree == 2)
    )


def _is_convex_quadratic(polynomial: Polynomial) -> bool:
    quadratic = {monomial: as_float(c) for monomial, c in polynomial.terms.items() if len(monomial) == 2}
    if all(a == b for a, b in quadratic):
        return all(c > 0 for c in quadratic.values())
    number = {name: k for k, name in enumerate({name for monomial in quadratic for name in monomial})}
    if len(number) > _MOST_VARIABLES or not all(quadratic.get((name, name), 0) > 0 for name in number):
        return False
    curvature = np.zeros((len(number), len(number)))
    for (a, b), c in quadratic.items():
        curvature[number[a], number[b]] = c / np.sqrt(quadratic[a, a]) / np.sqrt(quadratic[b, b])
    return bool(np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature + curvature.T)[0] >= -_ROUNDING)
