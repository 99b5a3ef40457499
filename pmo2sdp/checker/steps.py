"""Suppose that a feasible point breaks the claim. Each step shows that there then is one with more known about it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

from pmo2sdp.checker import exact
from pmo2sdp.checker.arithmetic import greatest, inverse, least, plus, power, spend, times
from pmo2sdp.checker.exact import (
    LINE,
    ONE,
    Box,
    Matrix,
    Poly,
    Record,
    add,
    entry,
    mapped,
    multiply,
    require,
    scalar,
    scale,
)

_STEPS_PER_FACT = 10  # it takes about this long to file one, however short it is


class Facts:
    """What holds at that point: every known matrix is PSD, and the point lies in the box."""

    def __init__(self, names: set[str], targets: list[Matrix]) -> None:
        self.names, self.targets = names, targets
        self.known: dict[Any, Matrix] = {}
        self.box: Box = {}
        self.bound: Fraction | None = None  # set when the claim is that the target is at least this
        self.wants_largest = False  # the claim is on the target's largest eigenvalue
        self.breaks_a_requirement = False  # a target is not PSD at the point
        self.not_all_zero: set[str] = set()  # names, if a step has shown that of some
        self.assume(scalar(ONE))

    def copy(self) -> Facts:
        spend(len(self.names) + len(self.known) + len(self.targets))
        twin = copy.copy(self)
        twin.names, twin.targets, twin.known, twin.box = {*self.names}, [*self.targets], {**self.known}, {**self.box}
        return twin

    def declared(self, p: Poly) -> Poly:
        require(all(map(self.names.issuperset, p)), "a variable is not declared")
        return p

    def assume(self, matrix: Matrix) -> None:
        """With the matrix come its quadratic forms at e_i and at e_i +- e_j."""
        spend(_STEPS_PER_FACT)
        mapped(matrix, self.declared)
        self.known[exact.direction(matrix)] = matrix
        if matrix[0] == 1:
            return
        for (i, j), p in matrix[1].items():
            diagonal = [entry(matrix, i, i), entry(matrix, j, j)]
            for form in [p] if i == j else [add([*diagonal, scale(sign, p)]) for sign in (2, -2)]:
                self.assume(scalar(form))

    def assume_zero(self, p: Poly) -> None:
        self.assume(scalar(p))
        self.assume(scalar(scale(-1, p)))

    def recall(self, matrix: Matrix) -> Matrix:
        is_implied = not matrix[1] or exact.direction(matrix) in self.known
        require(is_implied, "a constraint is used that the problem does not imply")
        return matrix

    def recall_sign(self, p: Poly) -> Poly:
        return entry(self.recall(scalar(p)), 0, 0)

    def recall_zero(self, p: Poly) -> Poly:
        self.recall_sign(scale(-1, p))
        return self.recall_sign(p)

    def fresh(self, name: str) -> Poly:
        require(name not in self.names, "a new variable has a name that is in use")
        self.names.add(name)
        return {exact.monomial([name]): Fraction(1)}

    def substitute(self, values: dict[str, Poly]) -> None:
        require(self.names.issuperset(values), "a variable is not declared")
        moved = (key for name in self.not_all_zero & values.keys() for key in values[name])
        if any(map(self.not_all_zero.isdisjoint, moved)):  # else the origin stays where it is
            self.not_all_zero = set()

        def is_touched(matrix: Matrix) -> bool:
            spend(1 + sum(map(len, matrix[1].values())))
            return not all(values.keys().isdisjoint(key) for p in matrix[1].values() for key in p)

        def changed(matrix: Matrix) -> Matrix:
            return mapped(matrix, lambda p: exact.substitute(p, values))

        for matrix in [self.known.pop(key) for key, matrix in list(self.known.items()) if is_touched(matrix)]:
            self.assume(changed(matrix))
        self.targets = [changed(target) if is_touched(target) else target for target in self.targets]


def _epigraph(facts: Facts, step: Record) -> None:
    """t = the largest eigenvalue of the target."""
    require(facts.wants_largest, "an epigraph step needs a claim on the largest eigenvalue")
    t, (target,) = facts.fresh(step["variable"]), facts.targets
    spend(_STEPS_PER_FACT * target[0])
    above = mapped(target, lambda p: scale(-1, p))
    above[1].update({(i, i): add([t, entry(above, i, i)]) for i in range(target[0])})
    facts.assume(above)
    facts.targets, facts.wants_largest = [scalar(t)], False


def _cutoff(facts: Facts, step: Record) -> None:
    """The point has an objective below the bound."""
    value = exact.number(step["value"])
    require(facts.bound is not None and facts.targets[0][0] == 1, "a cutoff needs a bound on a 1 x 1 target")
    require(plus(value, times(-1, facts.bound)) >= 0, "a cutoff is below the bound")
    facts.assume(scalar(add([{(): value}, scale(-1, entry(facts.targets[0], 0, 0))])))


def _bound(facts: Facts, step: Record) -> None:
    """With side * x = value + t, a known inequality would be negative for every t > 0."""
    p = facts.recall_sign(exact.polynomial(step["inequality"]))
    name, side, value = step["variable"], {1: 1, -1: -1}[step["side"]], exact.number(step["value"])
    require(name in facts.names, "a bound is on an unknown variable")
    tops = {0: exact.maximum({key: c for key, c in p.items() if name not in key}, facts.box)}
    for key, c in p.items():
        degree, others = key.count(name), tuple(other for other in key if other != name)
        if not degree:
            continue
        for j in range(degree + 1):
            share = times(times(c, side**degree * math.comb(degree, j)), power(value, degree - j))
            tops[j] = plus(tops.get(j, 0), exact.term_range(others, share, facts.box)[1])
    is_negative = all(top <= 0 for top in tops.values()) and any(top < 0 for top in tops.values())
    require(is_negative, "a bound on a variable does not follow")
    low, high = facts.box.get(name, LINE)
    facts.box[name] = (low, least([high, value])) if side > 0 else (greatest([low, -value]), high)
    facts.assume(scalar(add([{(): value}, {(name,): Fraction(-side)}])))


def _eliminate(facts: Facts, step: Record) -> None:
    """Each variable equals its value at the point, so the value can stand for it."""
    values = {name: exact.polynomial(terms) for name, terms in step["values"].items()}
    for name, value in values.items():
        facts.recall_zero(add([{(name,): Fraction(-1)}, value]))
    facts.substitute(values)


def _rescale(facts: Facts, step: Record) -> None:
    """The old x is offset + scale * the new x."""
    values = {}
    for name, numbers in step["values"].items():
        offset, factor = map(exact.number, numbers)
        require(factor > 0, "a scale is not positive")
        values[name] = add([{(): offset}, {(name,): factor}])
        low, high = (times(plus(end, -offset), inverse(factor)) for end in facts.box.get(name, LINE))
        facts.box[name] = (low, high)
    facts.substitute(values)


def _shear(facts: Facts, step: Record) -> None:
    """The old x is the new x plus a polynomial in variables that come later or not at all, which can be undone."""
    values: dict[str, Poly] = {}
    for name, terms in step["shifts"]:
        require(name not in values, "a shear moves a variable twice")
        values[name] = add([{exact.monomial([name]): Fraction(1)}, shift := facts.declared(exact.polynomial(terms))])
        require(all(values.keys().isdisjoint(key) for key in shift), "a shear cannot be undone")
        facts.box.pop(name, None)
    facts.substitute(values)


def _hole(facts: Facts, step: Record) -> None:
    """A known inequality fails where all its variables are 0."""
    p = facts.recall_sign(exact.polynomial(step["inequality"]))
    require(p.get((), 0) < 0, "an inequality does not rule out the origin")
    facts.not_all_zero = {name for key in p for name in key}


def _factor(facts: Facts, step: Record) -> None:
    """Where a sum of squares times q is negative, q is too, and the sum of squares is not 0."""
    factor = facts.declared(exact.polynomial(step["factor"]))
    has_one_scalar = [size for size, _ in facts.targets] == [1]
    require(facts.breaks_a_requirement and has_one_scalar, "only one scalar requirement has a factor")
    is_even = all(key and value > 0 and key[::2] == key[1::2] for key, value in factor.items())
    require(factor and is_even, "a factor is not a sum of squares that vanishes at the origin")
    facts.targets = [scalar(exact.quotient(entry(facts.targets[0], 0, 0), factor))]
    facts.not_all_zero = {name for key in factor for name in key}


def _simplex(facts: Facts, step: Record) -> None:
    """If all that is known is homogeneous, the point can move along its ray until these variables add up to 1."""
    names = [exact.monomial([name]) for name in step["variables"]]
    for name in names:
        facts.recall_sign({name: Fraction(1)})
    require(facts.breaks_a_requirement and len(set(names)) == len(names), "only requirements can move to a simplex")
    for matrix in (*facts.targets, *facts.known.values()):
        spend(sum(map(len, matrix[1].values())))
        require(len({len(key) for p in matrix[1].values() for key in p}) <= 1, "a matrix is not homogeneous")
    keys = [key for _, entries in facts.targets for p in entries.values() for key in p]
    vanishes = all(key and set(step["variables"]).issuperset(key) for key in keys)
    require(vanishes, "a target need not vanish with the sum")
    facts.box = {}
    facts.assume_zero({(): Fraction(-1)} | dict.fromkeys(names, Fraction(1)))


def _products(facts: Facts, step: Record) -> None:
    """Two factors that are not negative, or positive multiples of each other, have a product that is not negative."""
    pairs = [(exact.polynomial(a), exact.polynomial(b)) for a, b in step["pairs"]]
    for a, b in pairs:
        if exact.direction(scalar(a)) != exact.direction(scalar(b)):
            facts.recall_sign(a)
            facts.recall_sign(b)
    facts.assume(scalar(add(multiply(a, b) for a, b in pairs)))


def _multiple(facts: Facts, step: Record) -> None:
    """A PSD matrix stays so when a number that is not negative multiplies it."""
    factor, matrix = facts.recall_sign(exact.polynomial(step["factor"])), facts.recall(exact.matrix(step["matrix"]))
    facts.assume(mapped(matrix, lambda p: multiply(p, factor)))


def _minor(facts: Facts, step: Record) -> None:
    """Two rows of a PSD matrix have a determinant that is not negative."""
    matrix = facts.recall(exact.matrix(step["matrix"]))
    i, j = (exact.index(row, matrix[0]) for row in step["rows"])
    diagonal, across = multiply(entry(matrix, i, i), entry(matrix, j, j)), entry(matrix, i, j)
    facts.assume(scalar(add([diagonal, scale(-1, multiply(across, across))])))


def _congruence(facts: Facts, step: Record) -> None:
    """With G, T' G T is PSD for every T."""
    matrix = facts.recall(exact.matrix(step["matrix"]))
    users: dict[int, list[tuple[int, Fraction]]] = {}  # for each row of T, its entries
    for k, column in enumerate(step["columns"]):
        for row, text in column:
            users.setdefault(exact.index(row, matrix[0]), []).append((k, exact.number(text)))
    halves: dict[tuple[int, int], list[Poly]] = {}  # G T
    for (i, j), p in matrix[1].items():
        for row, column in {(i, j), (j, i)}:
            for k, value in users.get(column, ()):
                spend(1)
                halves.setdefault((row, k), []).append(scale(value, p))
    parts: dict[tuple[int, int], list[Poly]] = {}
    for (row, j), terms in halves.items():
        half = add(terms)
        for i, value in users.get(row, ()):
            spend(1)
            if i <= j:
                parts.setdefault((i, j), []).append(scale(value, half))
    require(step["columns"], "a congruence needs columns")
    facts.assume((len(step["columns"]), {place: p for place, terms in parts.items() if (p := add(terms))}))


def _rows(facts: Facts, step: Record) -> None:
    """T is PSD exactly if D T D is, for a positive diagonal D."""
    k, factors = exact.index(step["target"], len(facts.targets)), [exact.number(text) for text in step["factors"]]
    size, entries = facts.targets[k]
    require(facts.bound is None, "the rows of an objective cannot be scaled")
    require(len(factors) == size and all(factor > 0 for factor in factors), "a row has no positive factor")
    facts.targets[k] = size, {(i, j): scale(times(factors[i], factors[j]), p) for (i, j), p in entries.items()}


def _reciprocal(facts: Facts, step: Record) -> None:
    """With w q = 1 and side * q >= least >= 0, side * w is positive, and times least it is at most 1."""
    side, least = {1: 1, -1: -1}[step["side"]], exact.number(step["least"])
    w, q = {exact.monomial([step["variable"]]): Fraction(side)}, scale(side, exact.polynomial(step["denominator"]))
    facts.recall_zero(add([multiply(w, q), scale(-1, ONE)]))
    require(least >= 0, "a denominator can change its sign")
    if exact.maximum(below := add([{(): least}, scale(-1, q)]), facts.box) > 0:
        facts.recall_sign(scale(-1, below))
    facts.assume(scalar(w))
    facts.assume(scalar(add([ONE, scale(-least, w)])))


def _scalarize(facts: Facts, step: Record) -> None:
    """y = a unit eigenvector of a target that breaks the claim."""
    y = [facts.fresh(name) for name in step["variables"]]
    require(y, "scalarize needs variables")
    facts.assume_zero(add([scale(-1, ONE), *(multiply(p, p) for p in y)]))
    facts.wants_largest = False  # a bound on the smallest eigenvalue is one on the largest too
    for k, (size, entries) in enumerate(facts.targets):
        spend(1)
        require(size <= len(y), "scalarize has too few variables")
        terms = (scale(1 + (i != j), multiply(p, multiply(y[i], y[j]))) for (i, j), p in entries.items())
        facts.targets[k] = scalar(add(terms)) if size > 1 else facts.targets[k]


def _split(facts: Facts, step: Record) -> None:
    """A PSD matrix with a chordal pattern is a sum of PSD pieces on its cliques (Agler et al., 1988).

    Each new matrix of variables is what a subtree adds on its overlap. That is PSD, so one entry can be a square.
    """
    for piece in split_pieces(facts.recall(exact.matrix(step["matrix"])), step, facts.fresh)[2]:
        facts.assume(piece)


def split_pieces(
    matrix: Matrix, step: Record, fresh: Callable[[str], Poly]
) -> tuple[list[list[int]], list[dict[tuple[int, int], str]], list[Matrix]]:
    """For each clique: its rows, the variables on its overlap, and its piece."""
    names = iter(step["variables"])
    cliques = [sorted({exact.index(row, matrix[0]) for row in clique}) for clique in step["cliques"]]
    spend(sum(len(clique) ** 2 for clique in cliques))
    pieces = [{pair: entry(matrix, *pair) for pair in combinations_with_replacement(rows, 2)} for rows in cliques]
    require(set(matrix[1]) <= {pair for piece in pieces for pair in piece}, "the cliques of a split miss an entry")
    seen, overlaps = set(cliques[0]), [dict[tuple[int, int], str]() for _ in cliques]
    for k in range(1, len(cliques)):
        parent = exact.index(step["parents"][k], k)
        overlap = [row for row in cliques[k] if row in seen]
        is_in_parent = all((row, row) in pieces[parent] for row in overlap)
        require(is_in_parent, "the cliques of a split do not form a clique tree")
        seen.update(cliques[k])
        for pair in combinations_with_replacement(overlap, 2):
            overlaps[k][pair] = next(names)
            z = fresh(overlaps[k][pair])
            pieces[k][pair] = multiply(z, z) if len(overlap) == 1 else z
            pieces[parent][pair] = add([pieces[parent][pair], scale(-1, pieces[k][pair])])
    matrices = []
    for rows, piece in zip(cliques, pieces, strict=True):
        local = {row: k for k, row in enumerate(rows)}
        matrices.append((len(rows), {(local[i], local[j]): p for (i, j), p in piece.items() if p}))
    return cliques, overlaps, matrices


RULES = {
    "epigraph": _epigraph,
    "cutoff": _cutoff,
    "bound": _bound,
    "eliminate": _eliminate,
    "rescale": _rescale,
    "shear": _shear,
    "hole": _hole,
    "factor": _factor,
    "simplex": _simplex,
    "products": _products,
    "scalarize": _scalarize,
    "split": _split,
    "multiple": _multiple,
    "minor": _minor,
    "congruence": _congruence,
    "rows": _rows,
    "reciprocal": _reciprocal,
}


def apply_steps(facts: Facts, steps: list[Record]) -> None:
    for step in steps:
        RULES[step["kind"]](facts, step)
