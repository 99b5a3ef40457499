"""The identity that no point breaking the claim can satisfy.

For a vector v, v' multiplier * (target - bound I) v = weighted squares + multiples of equalities + remainder,
and the remainder is not negative on the box.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from operator import mul

from pmo2sdp import limits
from pmo2sdp.checker import exact, witnesses
from pmo2sdp.checker.arithmetic import INFINITY, Work, counting, spend, steps_for, times
from pmo2sdp.checker.cases import check_cases
from pmo2sdp.checker.exact import (
    LINE,
    ONE,
    Box,
    Invalid,
    Matrix,
    Poly,
    Record,
    add,
    entry,
    index,
    multiply,
    require,
    scalar,
    scale,
)
from pmo2sdp.checker.rays import claims_along_ray
from pmo2sdp.checker.remainder import Remainder, Symmetry, mean_shortfall, shortfall
from pmo2sdp.checker.statement import starting_facts, statement
from pmo2sdp.checker.steps import Facts, apply_steps

__all__ = ["INFINITY", "LINE", "Box", "Invalid", "Remainder", "check", "remainder_of", "shortfall", "statement"]

Node = tuple[exact.Monomial, int, int]  # with its row of the targets, and its row of the constraint

_INTEGER_PRODUCTS_PER_STEP = 20  # an inner product of whole numbers runs this much faster than fractions do


def allowance(record: Record) -> int:
    """Of steps, for all work on that record."""
    return limits.CHECKER_STEPS + limits.CHECKER_STEPS_PER_BYTE * len(json.dumps(record, separators=(",", ":")))


def check(certificate: Record) -> Work:
    """Raises Invalid or TooLarge, or one of Python's own errors if the file has the wrong shape."""
    with counting(allowance(certificate)) as work:
        if certificate["version"] > 2 and "direction" in certificate:
            for along in claims_along_ray(certificate):
                _check_proof(along)
        elif certificate["claim"] in witnesses.CLAIMS:
            witnesses.check_witnesses(certificate)
        else:
            _check_proof(certificate)
    return work


def _check_proof(certificate: Record) -> None:
    if certificate["version"] > 2 and "parts" in certificate:
        groups = [part["requirements"] for part in certificate["parts"]]
    elif "domains" in certificate["problem"]:
        groups = [domain["requirements"] for domain in certificate["problem"]["domains"]]
        require(len(certificate["parts"]) == len(groups), "a domain has no part of the proof")
    else:
        (facts,) = starting_facts(certificate)
        if certificate["version"] > 1 and "cases" in certificate:
            require(certificate["claim"] != "requirements", "requirements have no proof by cases")
            apply_steps(facts, certificate["steps"])
            check_cases(certificate["cases"], facts, _check_identity)
        else:
            _check_identity(certificate, facts)
        return
    require(certificate["claim"] == "requirements", "the claim does not fit the problem")
    for part, facts in zip(certificate["parts"], starting_facts(certificate, groups), strict=True):
        _check_identity(part | {"claim": "requirements"}, facts)


def _check_identity(proof: Record, facts: Facts) -> None:
    remainder, box, symmetries = _remainder(proof, facts)
    is_chebyshev = {"monomial": False, "chebyshev": True}[proof.get("basis", "monomial")]
    worst = mean_shortfall(remainder, box, symmetries) if symmetries else shortfall(remainder, box, is_chebyshev)
    require(worst <= 0, "the identity leaves a remainder that can be negative")


def remainder_of(certificate: Record) -> tuple[Remainder, Box]:
    return _remainder(certificate, starting_facts(certificate)[0])[:2]


def _remainder(certificate: Record, facts: Facts) -> tuple[Remainder, Box, list[Symmetry]]:
    apply_steps(facts, certificate["steps"])
    remainder, rows = _left_side(certificate, facts)
    constraints = [facts.recall(exact.matrix(record)) for record in certificate["constraints"]]
    equalities = [facts.recall_zero(exact.polynomial(terms)) for terms in certificate["equalities"]]
    symmetries = [Symmetry(record, facts.names, rows) for record in certificate.get("symmetries", ())]
    for symmetry in symmetries:
        symmetry.require_invariant(remainder, constraints, equalities)
    for square in certificate["squares"]:
        number = square["constraint"]
        weight = scalar(ONE) if number is None else constraints[index(number, len(constraints))]
        subtract_square(remainder, *_square(square, weight, rows, facts), weight)
    for multiple in certificate["multiples"]:
        equality = equalities[index(multiple["equality"], len(equalities))]
        product = multiply(facts.declared(exact.polynomial(multiple["multiplier"])), equality)
        _add(remainder, index(multiple["row"], rows), index(multiple["column"], rows), (), Fraction(-1), product)
    return remainder, facts.box, symmetries


def _left_side(certificate: Record, facts: Facts) -> tuple[Remainder, int]:
    """The targets, less the bound and times their multipliers, along one diagonal."""
    bound, first = facts.bound or Fraction(0), 0
    remainder: Remainder = {}
    if certificate["claim"] == "infeasible":
        bound, facts.targets = exact.number(certificate["bound"]), [(facts.targets[0][0], {})]
        require(bound > 0, "a proof of infeasibility needs a positive bound")
    spend(sum(size for size, _ in facts.targets))
    for (size, entries), terms in zip(facts.targets, certificate["multipliers"], strict=True):
        entries = entries | {(i, i): add([entries.get((i, i), {}), {(): -bound}]) for i in range(size)}
        multiplier = facts.declared(exact.polynomial(terms))
        _require_positive(multiplier, (size, entries), facts)
        for (i, j), p in entries.items():
            remainder[first + i, first + j] = scale(1 + (i != j), multiply(multiplier, p))
        first += size
    return remainder, first


def _require_positive(multiplier: Poly, target: Matrix, facts: Facts) -> None:
    """The multiplier is positive, except perhaps where all the target's variables are 0 and it plainly holds."""
    is_sum_of_squares = all(value > 0 and key[::2] == key[1::2] for key, value in multiplier.items())
    require(is_sum_of_squares, "a multiplier is not a sum of squares")
    covered = {key[0] for key in multiplier if key and key[0] == key[-1]}
    if () not in multiplier and not (facts.not_all_zero and facts.not_all_zero <= covered):
        for (i, j), p in target[1].items():
            at_origin = p.get((), 0)
            require(all(map(covered.issuperset, p)), "a multiplier vanishes away from the origin")
            require(at_origin >= 0 if i == j else at_origin == 0, "the claim does not plainly hold at the origin")


def _add(remainder: Remainder, i: int, j: int, shift: exact.Monomial, factor: Fraction, p: Poly) -> None:
    terms = remainder.setdefault((min(i, j), max(i, j)), {})
    for key, value in p.items():
        exact.add_term(terms, tuple(sorted(shift + key)), times(factor, value))


def _square(
    square: Record, weight: Matrix, rows: int, facts: Facts
) -> tuple[list[Node], list[list[int]], list[Fraction]]:
    """Its Gram matrix is factor * diag(weights) * factor', which is PSD when no weight is negative."""
    nodes = [(exact.monomial(names), index(i, rows), index(s, weight[0])) for names, i, s in square["nodes"]]
    require(all(facts.names.issuperset(names) for names, _, _ in nodes), "a variable is not declared")
    weights, factor = [exact.number(text) for text in square["weights"]], square["factor"]
    require(all(value >= 0 for value in weights), "a Gram matrix is not positive semidefinite")
    has_shape = len(factor) == len(nodes) and all(len(row) == len(weights) for row in factor)
    require(has_shape, "a factor has the wrong shape")
    require(all(type(value) is int for row in factor for value in row), "a factor holds more than whole numbers")
    return nodes, factor, weights


def subtract_square(
    remainder: Remainder, nodes: list[Node], factor: list[list[int]], weights: Sequence[Fraction | int], weight: Matrix
) -> None:
    common = 1
    for value in weights:
        spend(steps_for(common.bit_length(), value.denominator.bit_length()))
        common = math.lcm(common, value.denominator)
    whole = [times(value, common).numerator for value in weights]
    factor_bits = max((value.bit_length() for row in factor for value in row), default=0)
    gram_bits = 2 * factor_bits + max((value.bit_length() for value in whole), default=0)
    inner_product = len(whole) * steps_for(gram_bits, factor_bits) // _INTEGER_PRODUCTS_PER_STEP
    spend(math.comb(len(nodes) + 1, 2) * (inner_product + steps_for(gram_bits, common.bit_length())))
    product = cache(lambda left: cache(lambda right: tuple(sorted(left + right))))
    sums: dict[tuple[exact.Monomial, int, int, int, int], int] = {}  # of the Gram entries with the same term
    for a, (left, i, s) in enumerate(nodes):
        weighted, times_left, twice = list(map(mul, factor[a], whole)), product(left), 1
        for (right, j, t), other in zip(nodes[a:], factor[a:], strict=True):
            if gram := sum(map(mul, weighted, other)):
                key = (times_left(right), i, j, s, t) if i <= j else (times_left(right), j, i, s, t)
                sums[key] = sums.get(key, 0) + twice * gram
            twice = 2
    for (shift, i, j, s, t), gram in sums.items():
        _add(remainder, i, j, shift, Fraction(-gram, common), entry(weight, s, t))
