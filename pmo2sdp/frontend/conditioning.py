"""Rewrites that keep the answer and make the relaxation tighter and kinder to solvers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pmo2sdp import limits
from pmo2sdp.algebra.intervals import Interval, is_positive_on
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, Rational, as_float, constant, logarithm, simplest, total, variable
from pmo2sdp.frontend.minimisation import solved_for
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.frame import OFF_CENTRE, Frame

Spans = dict[str, tuple[Any, Any]]  # the centre and the radius of each variable

_FEW_VARIABLES = 30  # up to here, substituting a long equality cannot spoil much sparsity
_ROUNDS = 40
_LOOSE_BOX = 10  # a box this much wider than a frame says less on the scale than the frame does


def condition(
    rewritten: Rewritten,
    hint: dict[str, float] | None = None,
    cutoff: Rational | None = None,
    frame: Frame | None = None,
) -> Rewritten:
    """`cutoff` is above the optimum. A `frame`, or else `hint`, a good point, sets the scale where a box does not."""
    keeps_origin = bool(rewritten.form.requirements) and rewritten.form.is_homogeneous
    rewritten = rewritten.then(_tidied(rewritten.form))
    names = rewritten.form.variables
    spans = dict(zip(names, zip(frame.centre, frame.radius, strict=True), strict=True)) if frame else {}
    if keeps_origin and frame is None:
        return rewritten
    if keeps_origin:
        rewritten = _rescaled(rewritten, {name: (0, radius) for name, (_, radius) in spans.items()})
    else:
        rewritten = _eliminated(_bounded(rewritten, cutoff))
        rewritten = _with_bound_products(_rescaled(rewritten, _spans(rewritten, hint or {}, spans)))
    form = _tidied(rewritten.form)
    inequalities = tuple(map(_normalised, form.inequalities))
    equalities = tuple(_normalised(PolyMatrix.scalar(equality))[0, 0] for equality in form.equalities)
    return rewritten.then(replace(form, inequalities=inequalities, equalities=equalities))


def _tidied(form: Form) -> Form:
    """Without repeats and plain truths, and with g >= 0 beside -g >= 0 as one equality."""
    inequalities = {matrix.direction(): matrix for matrix in form.inequalities if not _is_plainly_true(matrix)}
    candidates = [PolyMatrix.scalar(equality) for equality in form.equalities if equality.terms]
    candidates += [m for m in inequalities.values() if m.size == 1 and m.scaled(-1).direction() in inequalities]
    equalities: dict[frozenset[object], Polynomial] = {}
    for matrix in candidates:
        directions = (matrix.direction(), matrix.scaled(-1).direction())
        if directions[1] not in equalities:
            equalities[directions[0]] = matrix[0, 0]
        for direction in directions:
            inequalities.pop(direction, None)
    return replace(form, inequalities=tuple(inequalities.values()), equalities=tuple(equalities.values()))


def _is_plainly_true(matrix: PolyMatrix) -> bool:
    return matrix.degree == 0 and all(i == j and entry.constant > 0 for (i, j), entry in matrix.entries.items())


def _normalised(matrix: PolyMatrix) -> PolyMatrix:
    return matrix.scaled(simplest(Fraction(2) ** -round(logarithm(matrix.largest_coefficient, 2))))


def _bounded(rewritten: Rewritten, cutoff: Rational | None) -> Rewritten:
    form = rewritten.form
    cutoff = cutoff if form.has_scalar_objective else None
    bounds = form.bounds(exact=True, cutoff=cutoff)
    return replace(rewritten.then(form, *bounds.steps), box=bounds.box, cutoff=cutoff)


def _sides(name: str, span: Interval) -> list[Polynomial]:
    """x - low and high - x, where they are finite."""
    x = variable(name)
    return [x.minus(constant(end)).scaled(sign) for end, sign in zip(span, (1, -1), strict=True) if abs(end) < math.inf]


def _eliminated(rewritten: Rewritten) -> Rewritten:
    """Substitute fixed variables and linear equalities, in rounds of pivots that do not meet."""
    values = {name: constant(low) for name, (low, high) in rewritten.box.items() if low == high}
    for _ in range(_ROUNDS):
        values = values or _linear_pivots(rewritten.form)
        if not values:
            break
        rewritten = rewritten.substituted(values, {"kind": "eliminate", "values": values})
        box = {name: rewritten.box[name] for name in rewritten.form.variables}
        rewritten, values = replace(rewritten.then(_tidied(rewritten.form)), box=box), {}
    return rewritten


def _linear_pivots(form: Form) -> dict[str, Polynomial]:
    linear = [
        h for h in form.equalities if h.degree == 1 and (len(form.variables) <= _FEW_VARIABLES or len(h.names) <= 2)
    ]
    if not linear:
        return {}
    entries = [entry for matrix in (*form.targets, *form.constraints) for entry in matrix.entries.values()]
    uses = Counter(name for entry in entries for monomial in entry.terms if len(monomial) > 1 for name in monomial)
    values: dict[str, Polynomial] = {}
    mentioned: set[str] = set()
    for equality in linear:
        sizes = {name: abs(as_float(equality.terms[(name,)])) for name in sorted(equality.names)}
        name = min((n for n in sizes if sizes[n] * 1000 >= max(sizes.values())), key=lambda n: (uses[n], -sizes[n]))
        if name not in mentioned and not equality.names & values.keys():
            values[name] = solved_for(name, equality)
            mentioned |= equality.names
    return values


def _linearly_bounded(form: Form) -> set[str]:
    return {name for matrix in form.inequalities if matrix.size == 1 and matrix.degree == 1 for name in matrix.names}


def _spans(rewritten: Rewritten, hint: dict[str, float], framed: Spans) -> Spans:
    centred = _linearly_bounded(rewritten.form)
    spans: Spans = {}
    for name, (low, high) in rewritten.box.items():
        near = hint.get(name, 0.0)
        if name in framed and high - low > _LOOSE_BOX * float(framed[name][1]):
            centre, radius = map(float, framed[name])
            centre = min(max(centre, low), high)
            centre = centre if abs(centre) > OFF_CENTRE * radius else 0
        elif high - low < math.inf and not (name in hint and high - low > 1e4 * max(1, abs(near))):
            shift = name in centred or not low <= 0 <= high
            centre, radius = ((low + high) / 2, (high - low) / 2) if shift else (0, max(-low, high))
        else:
            centre = near if abs(near) > 30 else 0
            radius = 1 if centre else max(1, abs(near))
        spans[name] = centre, radius
    return spans


def _rescaled(rewritten: Rewritten, spans: Spans) -> Rewritten:
    """Bring each variable to about [-1, 1]. Those that are near it already stay, and keep their sparsity."""
    scaling: dict[str, tuple[Rational, Rational]] = {}
    for name, (centre, radius) in spans.items():
        rounded = Fraction(f"{max(float(radius), limits.TINY):.2g}")
        scale = 1 if 0.7 <= radius <= 1.5 or not radius else simplest(rounded)
        offset = simplest(Fraction(round(Fraction(centre) * 20 / scale), 20) * scale)
        if (offset, scale) != (0, 1):
            scaling[name] = (offset, scale)
    if not scaling:
        return rewritten
    values = {name: Polynomial({(): offset, (name,): scale}) for name, (offset, scale) in scaling.items()}
    box = dict(rewritten.box)
    for name in scaling.keys() & box.keys():
        offset, scale = scaling[name]
        low, high = (end if abs(end) == math.inf else simplest((end - offset) / Fraction(scale)) for end in box[name])
        box[name] = (low, high)
    step = {"kind": "rescale", "values": {name: [str(offset), str(scale)] for name, (offset, scale) in scaling.items()}}
    return replace(rewritten.substituted(values, step), box=box, scaling=scaling)


def _held_by_squares(matrices: Iterable[PolyMatrix]) -> set[str]:
    """Variables that a quadratic such as 1 - x^2 - y^2 on a diagonal bounds already."""
    diagonal = (entry for matrix in matrices for (i, j), entry in matrix.entries.items() if i == j)
    balls = [e for e in diagonal if all(c < 0 and len(m) % 2 == 0 and m[0] == m[-1] for m, c in e.terms.items() if m)]
    return {name for entry in balls for name in entry.names}


def _with_bound_products(rewritten: Rewritten) -> Rewritten:
    """(x - low)(high - x) >= 0 bounds the highest moments, and implies both bounds at every order."""
    form = rewritten.form
    held = _held_by_squares(form.inequalities)
    sides = {name: _sides(name, span) for name, span in rewritten.box.items() if name not in held}
    boxed = {name: pair for name, pair in sides.items() if len(pair) == 2}

    def is_implied(matrix: PolyMatrix) -> bool:
        if matrix.size == 1 and matrix.degree > 2 and is_positive_on(matrix[0, 0], rewritten.box):
            return all(name in boxed or name in held for name in matrix.names)
        if matrix.size > 1 or matrix.degree != 1 or len(matrix.names) > 1 or not matrix.names <= boxed.keys():
            return False
        (name,) = matrix.names
        return all(matrix[0, 0].at({name: end}) >= 0 for end in rewritten.box[name])

    kept = tuple(matrix for matrix in form.inequalities if not is_implied(matrix))
    return _with_sums(rewritten.then(replace(form, inequalities=kept)), [[pair] for pair in boxed.values()])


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
            sides = [_sides(name, rewritten.box.get(name, (-math.inf, math.inf))) for name in names]
            sums += [sides] if all(len(pair) == 2 for pair in sides) else []
    return _with_sums(rewritten, sums)


def with_linear_products(rewritten: Rewritten, most: int) -> Rewritten:
    """Products of pairs of linear constraints and bounds, those of bounds only where the two variables multiply."""
    form = rewritten.form
    entries = [entry for matrix in (*form.targets, *form.constraints) for entry in matrix.entries.values()]
    pairs = {monomial for entry in entries for monomial in entry.terms if len(set(monomial)) == len(monomial) == 2}
    sides = {name: _sides(name, span) for name, span in rewritten.box.items()}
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
    added = tuple(_normalised(PolyMatrix.scalar(total(a.times(b) for a, b in pairs))) for pairs in sums)
    form = replace(rewritten.form, inequalities=rewritten.form.inequalities + added)
    return rewritten.then(form, *({"kind": "products", "pairs": pairs} for pairs in sums))
