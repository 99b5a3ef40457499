"""Zeros at infinity. On a hyperplane where a target has a lower degree, so has every square in its proof.

Such hyperplanes are parallel to the linear factors of the target's highest terms, as in a product of squares.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from typing import Any

from pmo2sdp.algebra.linear import as_fraction
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational, constant, variable
from pmo2sdp.certify.faces.face import Face, Span, without_kernels
from pmo2sdp.certify.sum_of_squares import monomials_of
from pmo2sdp.model.form import Form
from pmo2sdp.model.moment_map import MomentMap

_MOST_TERMS = 3000  # of a target whose highest terms are factored


def slow_hyperplanes(form: Form) -> Iterator[dict[str, Polynomial]]:
    """Each as one variable in terms of the others. Only for one scalar target, with no constraints."""
    target = form.targets[0][0, 0]
    parameters = set(form.parameters)  # one that only shifts the constant, as a margin does, changes no degree
    if form.is_constrained or [one.size for one in form.targets] != [1] or len(target.terms) > _MOST_TERMS:
        return
    if target.degree < 2 or any(len(m) > 1 and not parameters.isdisjoint(m) for m in target.terms):
        return
    highest = Polynomial({m: c for m, c in target.terms.items() if len(m) == target.degree})
    for normal in _linear_factors([highest], form.variables):
        if len(normal.terms) == 1:  # the pattern of the terms shows that one
            continue
        name = min(normal.names)
        slanted = variable(name).scaled(2).minus(normal.scaled(1 / Fraction(normal.terms[name,])))
        family = target.substitute({name: slanted})  # in which that name says which of the parallel planes it is
        degree, leading = max(len(m) - m.count(name) for m in family.terms), dict[Monomial, dict[Monomial, Rational]]()
        for m, c in family.terms.items():
            if len(rest := tuple(other for other in m if other != name)) == degree:
                leading.setdefault(rest, {})[(name,) * m.count(name)] = c
        factors = _linear_factors(map(Polynomial, leading.values()), (name,))
        roots = [-Fraction(factor.constant) / factor.terms[name,] for factor in factors]
        for level in (*roots, *range(target.degree)):
            yield {name: slanted.substitute({name: constant(level)})}


def _linear_factors(polynomials: Any, names: tuple[str, ...]) -> list[Polynomial]:
    """That they have in common."""
    from flint import fmpq, fmpq_mpoly_ctx

    ring = fmpq_mpoly_ctx.get(("x", len(names)))
    each = ({tuple(map(m.count, names)): fmpq(*c.as_integer_ratio()) for m, c in p.terms.items()} for p in polynomials)
    factors = reduce(lambda a, b: a.gcd(b), map(ring.from_dict, each)).factor()[1]
    linear = (factor.to_dict().items() for factor, _ in factors if factor.total_degree() == 1)
    return [Polynomial({(names[e.index(1)],) if any(e) else (): as_fraction(c) for e, c in terms}) for terms in linear]


def without_fast_growth(face: Face, moments: MomentMap) -> list[Span]:
    goal, blocks, kernels = moments.goal, moments.blocks, [list[list[Rational]]() for _ in face]
    for plane in slow_hyperplanes(goal.form):
        degree = goal.multiplied(goal.form.targets)[0, 0].substitute(plane).degree
        degree = max(degree, goal.multiplier.substitute(plane).degree)
        for block, rows in enumerate(kernels):
            nodes = monomials_of(moments, blocks.monomial[blocks.starts[block] : blocks.starts[block + 1]])
            on_plane = [Polynomial({node: 1}).substitute(plane).terms for node in nodes]
            too_high = sorted({m for terms in on_plane for m in terms if 2 * len(m) > degree})
            rows += ([terms.get(m, 0) for terms in on_plane] for m in too_high)
    return without_kernels(face, kernels)
