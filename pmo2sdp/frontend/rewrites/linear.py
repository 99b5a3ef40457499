"""Keeps variables that occur only linearly, such as the entries of a Lyapunov matrix, to their first power.

For fixed values of the others the problem is an LMI, whose dual is then sought as a polynomial in those others
(Scherer and Hol 2006). Their bounds must therefore multiply each constraint that has a linear variable.
"""

from __future__ import annotations

import math
from dataclasses import replace

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.frontend.rewrites.products import sides_of
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.linearity import linear_variables
from pmo2sdp.model.moment_map import Goal

_MOST_MULTIPLES = 600  # each is a block
_MORE_FOR_A_RATIO = 12  # both ends of its reciprocal, times the constraints of a small clique


def with_linear_variables(rewritten: Rewritten) -> Rewritten:
    """Their bounds become constraints, since no product of bounds will stand for them."""
    form = rewritten.form
    linear = linear_reciprocals(rewritten) or linear_variables(form)
    sides = (side for name, span in rewritten.box.items() if name in linear for side in sides_of(name, span))
    others = (m for m in form.inequalities if not (m.size == m.degree == len(m.names) == 1 and m.names <= linear))
    stated = (m for m in form.inequalities if m.size == m.degree == len(m.names) == 1 and m.names <= linear)
    unimplied = (m for m in stated if not _is_implied(m, rewritten))
    inequalities = (*others, *unimplied, *map(PolyMatrix.scalar, sides))
    return rewritten.then(replace(form, inequalities=inequalities, linear=linear))


def linear_reciprocals(rewritten: Rewritten) -> frozenset[str]:
    """All of them, if each has a box and no term has two.

    The moments with one reciprocal are then a measure of their own, as in Bugarin, Henrion and Lasserre (2016).
    """
    form = rewritten.form
    names = frozenset(rewritten.original.denominators.keys() & rewritten.box.keys())
    widths = (rewritten.box[name][1] - rewritten.box[name][0] for name in names)
    if not names or not form.has_scalar_objective or math.inf in widths:
        return frozenset()
    is_linear = all(sum(name in names for name in monomial) <= 1 for monomial in form.monomials)
    return names if is_linear else frozenset()


def _is_implied(bound: PolyMatrix, rewritten: Rewritten) -> bool:
    (name,) = bound.names
    return all(bound[0, 0].at({name: end}) >= 0 for end in rewritten.box[name])


def with_multiples(rewritten: Rewritten, order: int) -> Rewritten:
    """Each constraint with a linear variable, times each scalar one without, as far as the order allows."""
    form = rewritten.form
    plain = [matrix for matrix in form.inequalities if matrix.size == 1 and not matrix.names & form.linear]
    sides = {name: sides_of(name, span) for name, span in rewritten.box.items() if name not in form.linear}
    partners = {form.variables[k]: {form.variables[n] for n in others} for k, others in Goal(form).partners.items()}
    products = []
    for matrix in sorted(form.inequalities, key=lambda matrix: -matrix.size):
        if matrix.names & form.linear:
            degree = form.raised_degree(matrix)
            # Both sides of a box imply their product, which uses the order better if the degree is even.
            near = (matrix.names - form.linear).union(*(partners[name] for name in matrix.names & form.linear)) or sides
            pairs = (pair for name, pair in sides.items() if name in near)
            factors = [side for pair in pairs if degree % 2 or len(pair) == 1 for side in pair]
            usable = (one for one in plain if not one.names.isdisjoint(near))
            factors += [one[0, 0] for one in usable if len(one.names) > 1 or (one.degree > 1 and degree % 2 == 0)]
            products += [(factor, matrix) for factor in factors if factor.degree + degree <= 2 * order]
    if not (products := products[: _MOST_MULTIPLES + _MORE_FOR_A_RATIO * len(rewritten.original.denominators)]):
        return rewritten
    added = tuple(matrix.map(factor.times) for factor, matrix in products)
    steps = ({"kind": "multiple", "factor": factor, "matrix": matrix} for factor, matrix in products)
    return rewritten.then(replace(form, inequalities=form.inequalities + added), *steps)
