"""Rounds a solution to an exact certificate. See formats/certificate.md."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from pmo2sdp.algebra.chebyshev import from_chebyshev
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, constant
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array, offsets
from pmo2sdp.certify.residual import ResidualBound
from pmo2sdp.certify.sum_of_squares import Details, gram_factor, monomials_of
from pmo2sdp.checker import proof
from pmo2sdp.conic.orbits import Component
from pmo2sdp.files import Record
from pmo2sdp.model.codec import encode, encode_form, encode_problem, ratio, version_of
from pmo2sdp.model.form import Form
from pmo2sdp.model.lowering import statement_of
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.objective import objective_at
from pmo2sdp.rounding import safe_float, to_fifteen_digits

_BITS = 48  # of a factor's entries: nearly all that its eigenvectors get right
_BOUND_DIGITS = 12  # of a bound that has been lowered, so that it stays readable
_LEAST_BOUND = 1e-6  # near 0, those digits count from here
_ROOMS = (5e-14, 1e-11, 1e-8)  # of the Gram matrices, left to the remainder; the first is what 48 bits cost
_MOST_WHOLE_ROWS = 200  # of a block; with more, a proof uses the group
_GROUP_ROUNDING = 1e-9  # of a bound: what rounding may cost such a proof, beyond what the floats show
_CUTOFF_STEPS = 100  # a certificate's own cutoff lies one such part of its bound above it


Node = tuple[list[str], int, int]  # a monomial, a row of the targets, and a row of the weight


@dataclass(frozen=True, eq=False)
class Claim:
    kind: str  # as formats/certificate.md lists them
    bound: Fraction
    parameters: dict[str, Fraction] = field(default_factory=dict)
    cutoff: Fraction | None = None  # of the objective, to derive a box from
    unit: float = 1.0  # what the solution must be divided by


def roundings(evidence: Evidence) -> Iterator[Evidence]:
    """The evidence with each certificate that its solution gives. There may be none."""
    if not evidence.is_claim or (check := evidence.check) is None:
        return
    relaxation = evidence.relaxation
    if relaxation.is_minimisation:
        for found in filter(None, map(_bound_certificate, _with_rooms(evidence))):
            bound = safe_float(relaxation.coupling.original.sign * Fraction(found["bound"]), -1)
            proved = evidence.certified(found, check.dual, check.multipliers)
            yield replace(proved, bound=bound) if proved.is_bound else proved
    elif certificate := _requirements_certificate(evidence):
        proved = evidence.certified(certificate, check.dual, check.multipliers)
        has_margin = evidence.rigorous and evidence.bound >= 0  # a certificate itself proves none
        yield proved if has_margin or relaxation.coupling.is_design else replace(proved, bound=0.0)


def _bound_claim(evidence: Evidence) -> Claim:
    assert evidence.check is not None
    goal, rewritten, value = evidence.moments.goal, evidence.moments.rewritten, evidence.check.value
    if evidence.is_infeasible:
        return Claim("infeasible", Fraction(1), unit=value)
    lower, cutoff = to_fifteen_digits(min(0, value) if goal.is_silent_at_origin else value), None
    lower = lower if rewritten.cutoff is None else min(lower, Fraction(rewritten.cutoff))
    if goal.form.has_scalar_objective and not goal.form.float_bounds.complete:
        cutoff = to_fifteen_digits(float(lower) + max(1.0, abs(float(lower))) / _CUTOFF_STEPS)
    return Claim("bound", rewritten.original.sign * lower, cutoff=cutoff)


def _bound_certificate(evidence: Evidence) -> Record | None:
    """What the remainder may cost comes off the bound."""
    form, claim = evidence.moments.rewritten.original, _bound_claim(evidence)
    if "symmetries" in (draft := _draft(evidence, claim)):  # too large to work out twice
        shortfall = Fraction(2 * evidence.charge + _GROUP_ROUNDING * evidence.size)
    elif (shortfall := _settle_remainder(draft, claim, form)) == proof.INFINITY:
        return None
    if shortfall > 0 and evidence.is_infeasible:
        claim = replace(claim, bound=1 - _rounded_up(shortfall, 1))
    elif shortfall > 0:
        lowered = -_rounded_up(shortfall - form.sign * claim.bound, abs(claim.bound) + shortfall)
        claim = replace(claim, bound=form.sign * lowered)
    return checked_certificate(form, claim, draft)


def _requirements_certificate(evidence: Evidence) -> Record | None:
    """With the parameters put in, each identity is a problem of its own."""
    form, values = evidence.relaxation.coupling.original, {name: constant(x) for name, x in evidence.parameters.items()}
    plain_claim, proofs = Claim("requirements", Fraction(0)), {}
    for part in evidence.parts:
        rewritten = part.moments.rewritten
        targets = tuple(form.requirements[k].substitute(values) for k in rewritten.numbers)
        own = replace(rewritten.original, requirements=targets, parameters=())
        drafts = (_draft(one, plain_claim) for one in _with_rooms(part))
        if (found := next((one for one in drafts if _settle_remainder(one, plain_claim, own) <= 0), None)) is None:
            return None
        proofs[rewritten.numbers] = found
    return checked_certificate(form, requirements_claim(form, evidence.parameters), in_parts(proofs, form))


def requirements_claim(form: Form, parameters: dict[str, Fraction]) -> Claim:
    return Claim("requirements", objective_at(statement_of(form), parameters) or Fraction(0), parameters)


def _with_rooms(part: Evidence) -> Iterator[Evidence]:
    """Without a box, the remainder needs a little of each square. A minimisation may get a box from its cutoff."""
    assert part.check is not None
    residual = ResidualBound(*part.relaxation.identities)
    form = residual.form
    if may_have_box := form.float_bounds.complete or form.is_homogeneous or not form.requirements:
        yield part
    for room in _ROOMS:
        if mended := residual.with_room_left(part.check, room * float(abs(part.check.dual).max(initial=0))):
            yield replace(part, check=mended)
    if not may_have_box:
        yield part


def _draft(evidence: Evidence, claim: Claim) -> Record:
    moments, details = evidence.moments, Details(evidence)
    blocks, nodes, squares, components = moments.blocks, nodes_of(moments), [], _components_for_a_proof(evidence)
    for block, weight in enumerate(blocks.weight.tolist()):
        gram = evidence.program.block(details.check.dual, block) / claim.unit
        if (factor := _factor_in(components, block, gram) if components else gram_factor(gram)).size:
            shift = _BITS - math.frexp(abs(factor).max())[1]
            whole = np.rint(np.ldexp(factor, shift)).astype(np.int64).tolist()
            members = nodes[blocks.starts[block] : blocks.starts[block + 1]]
            if moments.goal.form.is_chebyshev:
                members, whole = _in_monomials(members, whole)
            squares.append(square_record(weight, members, whole, [Fraction(4) ** -shift] * factor.shape[1]))
    multiples = [
        (k, i, j, Polynomial({m: to_fifteen_digits(c / claim.unit) for m, c in h.terms.items()}))
        for k, i, j, h in details.equality_multipliers()
    ]
    record = identity_record(moments, squares, multiples, moments.goal.form.bounds(True, claim.cutoff).steps)
    record |= {"basis": "chebyshev"} if moments.goal.form.is_chebyshev else {}
    return record | {"symmetries": _symmetry_records(moments)} if components else record


def _in_monomials(nodes: list[Node], factor: list[list[int]]) -> tuple[list[Node], list[list[int]]]:
    """From nodes in the Chebyshev basis, exactly."""
    rows: dict[tuple[Monomial, int, int], Any] = {}
    for (names, row, inner), numbers in zip(nodes, np.array(factor, object), strict=True):
        for monomial, c in from_chebyshev(Polynomial({tuple(names): 1})).terms.items():
            rows[monomial, row, inner] = rows.get((monomial, row, inner), 0) + c * numbers
    return [(list(monomial), row, inner) for monomial, row, inner in rows], [own.tolist() for own in rows.values()]


def _components_for_a_proof(evidence: Evidence) -> list[Component]:
    """None, unless the whole Gram matrices would make too large a certificate and a box can take the rounding."""
    (identity,) = evidence.relaxation.identities
    form, is_large = identity.moments.goal.form, identity.program.sizes.max(initial=0) > _MOST_WHOLE_ROWS
    can_do_without = identity.reduction and evidence.is_bound and not form.requirements and form.float_bounds.complete
    return identity.reduction.components if identity.reduction and is_large and can_do_without else []


def _factor_in(components: list[Component], block: int, gram: Array) -> Array:
    """Of a matrix of low rank that has the same mean over the group."""
    own = [one for one in components if one.block == block]
    factors = (one.vectors @ gram_factor(one.copies * one.vectors.T @ gram @ one.vectors) for one in own)
    return np.hstack([np.zeros((len(gram), 0)), *factors])


def _symmetry_records(moments: MomentMap) -> list[Record]:
    assert moments.symmetry is not None
    goal, records = moments.goal, []
    _, first_row, first_inner, *_ = goal.first_objects.tolist()
    starts = (first_inner + offsets(goal.weights.sizes)).tolist()
    for one in moments.symmetry.generators:
        pairs = list(zip(one.sign.tolist(), one.image.tolist(), strict=True))
        images = [[sign, goal.form.variables[image - 1]] for sign, image in pairs[1:first_row]]
        rows = [[sign, image - first_row] for sign, image in pairs[first_row:first_inner]]
        inner = [[sign, image - starts[bisect(starts, image) - 1]] for sign, image in pairs[first_inner : starts[-1]]]
        constraints = [inner[a - first_inner : b - first_inner] for a, b in pairwise(starts[1:])]
        variables = dict(zip(goal.form.variables, images, strict=True))
        records.append({"variables": variables, "rows": rows, "constraints": constraints})
    return records


def square_record(weight: int, nodes: Sequence[object], factor: list[list[int]], weights: list[Fraction]) -> Record:
    """Its Gram matrix is factor * diag(weights) * factor'."""
    return {"constraint": weight - 1 if weight else None, "nodes": nodes, "factor": factor, "weights": encode(weights)}


def nodes_of(moments: MomentMap) -> list[Node]:
    blocks, monomials = moments.blocks, map(list, monomials_of(moments, moments.blocks.monomial))
    return list(zip(monomials, blocks.row.tolist(), blocks.inner.tolist(), strict=True))


def identity_record(
    moments: MomentMap,
    squares: list[Record],
    multiples: list[tuple[int, int, int, Polynomial]],
    box_steps: Sequence[Record] = (),
) -> Record:
    rewritten, goal = moments.rewritten, moments.goal
    multipliers = [goal.multiplier.scaled(rewritten.factors.get(k, 1)) for k in range(len(goal.form.targets))]
    return {
        "steps": encode([*rewritten.steps, *box_steps]),
        "multipliers": encode(multipliers),
        "constraints": encode(goal.form.inequalities),
        "equalities": encode(goal.form.equalities),
        "squares": squares,
        "multiples": encode([{"equality": k, "row": i, "column": j, "multiplier": h} for k, i, j, h in multiples]),
    }


def in_parts(proofs: dict[tuple[int, ...], Record], form: Form) -> Record:
    """Each identity is listed with its requirements, unless one is about all of them."""
    if list(proofs) == [tuple(range(len(form.requirements)))] and not form.domains:
        return next(iter(proofs.values()))
    return {"parts": [{"requirements": list(numbers), **one} for numbers, one in proofs.items()]}


def checked_certificate(form: Form, claim: Claim, body: Record) -> Record | None:
    return checked(headed(encode_problem(form), claim, body) | {"version": version_of(form, body)})


def checked(certificate: Record) -> Record | None:
    """None if the checker refuses it."""
    try:
        proof.check(certificate)
    except proof.Invalid:
        return None
    return certificate


def headed(problem: Record, claim: Claim, body: Record) -> Record:
    parameters = {name: ratio(value) for name, value in claim.parameters.items()}
    head = {"format": "pmo2sdp-certificate", "version": 1, "claim": claim.kind, "bound": ratio(claim.bound)}
    return head | {"problem": problem, "parameters": parameters} | body


def _settle_remainder(draft: Record, claim: Claim, form: Form) -> Any:
    """Puts into further squares what no box holds, and gives how far the rest can fall below 0."""
    try:
        remainder, box = proof.remainder_of(headed(encode_form(form), claim, draft))
    except proof.Invalid:
        return proof.INFINITY
    draft["squares"] += _absorb(remainder, box, has_bound=claim.kind != "requirements")
    return proof.shortfall(remainder, box, "basis" in draft)


def _rounded_up(value: Fraction, size: Any) -> Fraction:
    step = Fraction(10) ** (math.floor(math.log10(max(size, _LEAST_BOUND))) - _BOUND_DIGITS)
    return math.ceil(value / step) * step


def _absorb(remainder: proof.Remainder, box: proof.Box, has_bound: bool) -> list[Record]:
    """Take each term r * a * b that the box cannot bound into a square (a +- b)^2 * |r| / 2.

    A square that the box bounds is paid for by the bound, or else by a constant in the remainder.
    """

    def is_boxed(monomial: Monomial) -> bool:
        return all(end not in proof.LINE for name in monomial for end in box.get(name, proof.LINE))

    def room(node: tuple[Monomial, int]) -> Any:
        square, diagonal = tuple(sorted(node[0] * 2)), remainder.get((node[1], node[1]), {})
        is_paid_for = is_boxed(square) and (has_bound or diagonal.get((), 0) > 0)
        return proof.INFINITY if is_paid_for else diagonal.get(square, 0)

    squares = []
    for (i, j), terms in list(remainder.items()):
        for monomial, value in list(terms.items()):
            if not value or is_boxed(monomial) or (i == j and monomial[::2] == monomial[1::2]):
                continue
            splits = [((a, i), (b, j)) for a, b in _splits(monomial)]
            nodes = max(splits, key=lambda pair: min(room(pair[0]), room(pair[1])))
            del terms[monomial]
            for half, row in nodes:
                diagonal, square = remainder.setdefault((row, row), {}), tuple(sorted(half * 2))
                diagonal[square] = diagonal.get(square, 0) - abs(value) / 2
            factor = [[1], [1 if value > 0 else -1]]
            listed = [[list(half), row, 0] for half, row in nodes]
            squares.append(square_record(0, listed, factor, [abs(value) / 2]))
    return squares


def _splits(monomial: Monomial) -> list[tuple[Monomial, Monomial]]:
    found: set[tuple[Monomial, Monomial]] = {((), ())}
    for name in monomial:
        found = {pair for a, b in found for pair in (((*a, name), b), (a, (*b, name)))}
    return sorted(found)
