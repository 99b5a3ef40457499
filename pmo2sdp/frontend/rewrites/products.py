"""Adds products of known inequalities, which change no feasible set and make relaxations tighter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from pmo2sdp.algebra.intervals import Interval, is_positive_on
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, constant, total, variable
from pmo2sdp.frontend.rewrites.tidying import normalised
from pmo2sdp.model.form import Rewritten

_SAME_WIDTH = Fraction(101, 100)  # a derived bound is rounded, or a little tighter for another reason


def sides_of(name: str, span: Interval) -> list[Polynomial]:
    """x - low and high - x, where they are finite."""
    x = variable(name)
    return [x.minus(constant(end)).scaled(sign) for end, sign in zip(span, (1, -1), strict=True) if abs(end) < math.inf]


def _held_by_squares(matrices: Iterable[PolyMatrix]) -> set[str]:
    """Variables that a quadratic such as 1 - x^2 - y^2 on a diagonal bounds already."""
    diagonal = (entry for matrix in matrices for (i, j), entry in matrix.entries.items() if i == j)
    balls = [e for e in diagonal if all(c < 0 and len(m) % 2 == 0 and m[0] == m[-1] for m, c in e.terms.items() if m)]
    return {name for entry in balls for name in entry.names}


def _filling_the_box(rewritten: Rewritten) -> set[str]:
    """Variables whose bounds are those of an ellipsoid, centred anywhere. Their product would nearly repeat it."""
    found = set()
    for entry in (matrix[0, 0] for matrix in rewritten.form.inequalities if matrix.size == 1 and matrix.degree == 2):
        curvatures = {name: -Fraction(entry.terms.get((name, name), 0)) for name in entry.names}
        if min(curvatures.values()) > 0 and all(len(set(monomial)) < 2 for monomial in entry.terms):
            peak = entry.at({name: entry.terms.get((name,), 0) / (2 * a) for name, a in curvatures.items()})
            for name, a in curvatures.items():
                low, high = rewritten.box.get(name, (-math.inf, math.inf))
                if high - low < math.inf and 4 * peak <= a * (_SAME_WIDTH * Fraction(high - low)) ** 2:
                    found.add(name)
    return found


def with_bound_products(rewritten: Rewritten, trusts_balls: bool = True) -> Rewritten:
    """(x - low)(high - x) >= 0 bounds the highest moments, and implies both bounds at every order."""
    form = rewritten.form
    held = _held_by_squares(form.inequalities) | _filling_the_box(rewritten) if trusts_balls else set()
    held |= {name for value in rewritten.unsheared.values() if len(value.names) > 1 for name in value.names}
    skipped = held | form.linear
    sides = {name: sides_of(name, span) for name, span in rewritten.box.items() if name not in skipped}
    boxed = {name: pair for name, pair in sides.items() if len(pair) == 2}

    def is_implied(matrix: PolyMatrix) -> bool:
        if matrix.size == 1 and matrix.degree > 2 and is_positive_on(matrix[0, 0], rewritten.box):
            return all(name in boxed or name in held for name in matrix.names)
        if matrix.size > 1 or matrix.degree != 1 or len(matrix.names) > 1 or not matrix.names <= boxed.keys():
            return False
        (name,) = matrix.names
        return all(matrix[0, 0].at({name: end}) >= 0 for end in rewritten.box[name])

    kept = tuple(matrix for matrix in form.inequalities if not is_implied(matrix))
    form = form if kept == form.inequalities else replace(form, inequalities=kept)
    return _with_sums(rewritten.then(form), [[pair] for pair in boxed.values()])


def with_sides_for_products(rewritten: Rewritten) -> Rewritten:
    """Squares times linear sides have odd degree. For a target of odd degree, the highest squares then drop out."""
    form = rewritten.form
    sides = {name: pair for name, span in rewritten.box.items() if len(pair := sides_of(name, span)) == 2}
    products = {PolyMatrix.scalar(low.times(high)).direction(): (low, high) for low, high in sides.values()}
    factors = ((matrix, products.get(matrix.direction())) for matrix in form.inequalities)
    each = ([matrix] if own is None else map(PolyMatrix.scalar, own) for matrix, own in factors)
    return rewritten.then(replace(form, inequalities=tuple(matrix for own in each for matrix in own)))


def with_balls(rewritten: Rewritten, cliques: Sequence[Sequence[int]]) -> Rewritten:
    """A ball for each clique with a variable that none of the clique's own constraints mentions."""
    form = rewritten.form
    users: dict[str, list[frozenset[str]]] = {name: [] for name in form.variables}
    for matrix in form.constraints:
        for name in matrix.names:
            users[name].append(matrix.names)
    sums = []
    for clique in cliques:
        names = [form.variables[k] for k in clique]
        if not all(any(used.issubset(names) for used in users[name]) for name in names):
            sides = [sides_of(name, rewritten.box.get(name, (-math.inf, math.inf))) for name in names]
            sums += [sides] if all(len(pair) == 2 for pair in sides) else []
    return _with_sums(rewritten, sums)


def with_linear_products(rewritten: Rewritten, most: int) -> Rewritten:
    """Products of pairs of linear constraints and bounds, those of bounds only where the two variables multiply."""
    form = rewritten.form
    pairs = {monomial for monomial in form.monomials if len(set(monomial)) == len(monomial) == 2}
    sides = {name: sides_of(name, span) for name, span in rewritten.box.items()}
    products = [[a, b] for x, y in sorted(pairs) if x in sides and y in sides for a in sides[x] for b in sides[y]]
    linear = [matrix[0, 0] for matrix in form.inequalities if matrix.size == 1 and matrix.degree == 1]
    factors = linear + [side for pair in sides.values() for side in pair]
    if len(products) + len(linear) * len(factors) <= most:
        products += [[a, b] for k, a in enumerate(linear) for b in factors[k + 1 :]]
    return _with_sums(rewritten, [[pair] for pair in products[:most]])


def _with_sums(rewritten: Rewritten, sums: list[list[list[Polynomial]]]) -> Rewritten:
    """Add each sum of products of two known inequalities as a constraint."""
    if not sums:
        return rewritten
    added = tuple(normalised(PolyMatrix.scalar(total(a.times(b) for a, b in pairs))) for pairs in sums)
    form = replace(rewritten.form, inequalities=rewritten.form.inequalities + added)
    return rewritten.then(form, *({"kind": "products", "pairs": pairs} for pairs in sums))
