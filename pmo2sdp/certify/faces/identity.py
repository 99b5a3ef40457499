"""The identities of a relaxation as one exact system, and its solution as a certificate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import ZERO, Rational, as_float
from pmo2sdp.algebra.terms import Terms, exact_coefficients
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array, joined
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Face, Span
from pmo2sdp.certify.faces.infinity import without_fast_growth
from pmo2sdp.certify.faces.projection import Squares
from pmo2sdp.certify.faces.reduction import exact_solution, least_work
from pmo2sdp.certify.faces.system import System, require_affordable
from pmo2sdp.certify.faces.zeros import Zero, without_zeros
from pmo2sdp.certify.requirements import may_have_no_margin
from pmo2sdp.certify.rounding import (
    Claim,
    checked_certificate,
    identity_record,
    in_parts,
    nodes_of,
    requirements_claim,
    square_record,
)
from pmo2sdp.certify.sum_of_squares import equality_multipliers
from pmo2sdp.compiled import Compiled
from pmo2sdp.conic.forced_zeros import usable_rows
from pmo2sdp.conic.presolve import live_rows
from pmo2sdp.errors import NoProof, TooLarge
from pmo2sdp.files import Record
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.rounding import safe_float

_BACK_OFF = 1e-2  # of the value: the face is sought this far from the optimum, where the blocks have real room
_MOST_ENTRIES = 3_000_000  # of a program, each of which takes exact arithmetic


def prove(evidence: Evidence, zeros: Callable[[], list[Zero]], budget: Budget) -> Evidence:
    """What the evidence says, or a little less. Raises NoProof."""
    relaxation, is_empty = evidence.relaxation, evidence.is_infeasible
    program, coupling = relaxation.stacked, relaxation.coupling
    if len(program.place) > _MOST_ENTRIES:
        raise NoProof(f"its relaxation has {limits.amount(len(program.place))} entries, too many for exact arithmetic")
    require_affordable(budget, least_work(program))
    # A bound or a margin that can only be proved as exactly 0 is fixed there.
    if relaxation.is_minimisation:
        is_last_fixed = is_empty or evidence.moments.goal.is_silent_at_origin
    else:
        is_last_fixed = coupling.has_margin and (evidence.bound <= 0 or may_have_no_margin(evidence))
    count = len(relaxation.gains) - is_last_fixed
    system = _system(relaxation, count, is_empty)
    value = evidence.check.value if evidence.check else evidence.bound
    floor = value - _BACK_OFF * max(relaxation.scale, abs(value))
    if coupling.has_margin:
        floor = max(floor, value / 2)
    face = _first_face(relaxation, system, count, zeros(), budget)
    solution = exact_solution(system, face, floor - program.offset, budget)
    free = list(solution.free)
    if is_last_fixed:
        free.insert(count, Fraction(0))
    claim, proved = _claim(relaxation, [-x for x in free[: len(relaxation.gains)]], is_empty)
    proofs, squares = {}, iter(solution.squares)
    for identity, section in zip(relaxation.identities, relaxation.sections, strict=True):
        own = [next(squares) for _ in identity.program.sizes]
        if (numbers := identity.moments.rewritten.numbers) or relaxation.is_minimisation:
            proofs[numbers] = _record(identity.moments, own, [free[k] for k in section.rows[len(section.parameters) :]])
    try:
        certificate = checked_certificate(coupling.original, claim, in_parts(proofs, coupling.original))
    except (TooLarge, ValueError):
        raise NoProof("its numbers would have more digits than a certificate may") from None
    if certificate is None:
        raise NoProof("the checker refused the identity that we found")
    dual = joined(map(_packed_gram, program.sizes.tolist(), solution.squares), float)
    found = evidence.certified(certificate, dual, np.array(list(map(as_float, free))))
    return found if is_empty else replace(found, bound=safe_float(proved, -1))


def _claim(relaxation: Compiled, values: list[Fraction], is_empty: bool) -> tuple[Claim, Fraction]:
    """With the value of the relaxation: the bound, the margin or the linear objective, the higher the better."""
    coupling, cutoff = relaxation.coupling, relaxation.identities[0].moments.rewritten.cutoff
    if is_empty:
        return Claim("infeasible", Fraction(1)), Fraction(0)
    if relaxation.is_minimisation:
        proved = values[0] if cutoff is None else min(values[0], Fraction(cutoff))
        return Claim("bound", coupling.original.sign * proved), proved
    named = dict(zip(coupling.parameters, values, strict=True))
    cost = Fraction((coupling.cost or ZERO).at(named))
    return requirements_claim(coupling.original, coupling.users_parameters(named)), -cost


def _system(relaxation: Compiled, count: int, is_empty: bool) -> System:
    """Only the first `count` parameters are free. To prove emptiness, the target is what the bound multiplies."""
    whole, numbers = relaxation.stacked, list[Rational]([0, 1])
    places, free_count = int(whole.starts[-1]), count + len(whole.constants) - len(relaxation.gains)
    entries: list[tuple[Array, Array, Array, Array]] = []  # row, column, number, and whether it counts twice
    for identity, section in zip(relaxation.identities, relaxation.sections, strict=True):
        moments, first = identity.moments, section.variables.start
        terms, program = _numbered(moments, numbers)
        multiples = program.equalities[len(section.parameters) :].tocoo()
        columns = places + section.rows[len(section.parameters) :] - len(relaxation.gains) + count
        owners = np.append(free_count, np.where(section.parameters < count, section.parameters, -1))
        owner = (np.array([-1, free_count]) if is_empty else owners)[terms.matrix]
        own, is_across = owner >= 0, program.multiplicity[program.place] > 1
        entries += [
            (first + program.variable, section.places.start + program.place, program.value, is_across),
            (first + multiples.col, columns[multiples.row], multiples.data, np.zeros(multiples.nnz)),
            (
                first + moments.term_variables[own],
                places + owner[own],
                terms.coefficient[own],
                (terms.row != terms.column)[own],
            ),
        ]
    row, column, number, is_doubled = map(joined, zip(*entries, strict=True))
    gains = np.append(-relaxation.gains[:count], np.zeros(free_count - count))
    doubled = [2 * x for x in numbers] if is_doubled.any() else []
    number = number + len(numbers) * is_doubled
    return System(whole.sizes, whole.variables, row, column, number, numbers + doubled, gains, count)


def _numbered(moments: MomentMap, numbers: list[Rational]) -> tuple[Terms, Any]:
    """Its terms and its program with the place of each coefficient among `numbers`, which grow, for its value."""

    def numbered(terms: Terms, matrices: Iterable[PolyMatrix]) -> Terms:
        first = len(numbers)
        numbers.extend(exact_coefficients(matrices))
        return replace(terms, coefficient=np.arange(first, len(numbers), dtype=float))

    old, goal = moments.goal, replace(moments.goal)
    weights = numbered(old.weights, old.weight_matrices)
    weights.coefficient[0] = 1  # the assembler takes the constant weight for granted
    equalities = numbered(old.equalities, old.form.constraints[len(old.form.inequalities) :])
    vars(goal).update(terms=old.terms, weights=weights, equalities=equalities)
    return numbered(old.terms, old.matrices), assemble(replace(moments, goal=goal)).program


def _first_face(relaxation: Compiled, system: System, count: int, zeros: list[Zero], budget: Budget) -> Face:
    """Without the rows that the pattern of the identities leaves no use for, and what their zeros rule out."""
    program = relaxation.stacked
    rows = np.append(np.arange(count), np.arange(len(relaxation.gains), len(program.constants)))
    target = system.floats[:, [system.target_column]].toarray().ravel()
    program = replace(program.with_rows(rows.astype(np.int64)), objective=target)
    alive = live_rows(program)[0] if relaxation.is_minimisation else usable_rows(program)
    face: list[Span] = []
    for identity, section in zip(relaxation.identities, relaxation.sections, strict=True):
        starts, own = identity.moments.blocks.starts, alive[section.nodes]
        spans = [Span.of_rows(own[first:last]) for first, last in zip(starts, starts[1:], strict=False)]
        spans = without_fast_growth(spans, identity.moments)
        face += without_zeros(spans, identity.moments, relaxation.coupling.parameters[count:], zeros, budget)
    return face


def _record(moments: MomentMap, each_squares: list[list[Squares]], multipliers: list[Fraction]) -> Record:
    blocks, nodes = moments.blocks, nodes_of(moments)
    squares = [
        square_record(weight, [nodes[first + k] for k in own], factor, weights)
        for first, weight, listed in zip(blocks.starts.tolist(), blocks.weight.tolist(), each_squares, strict=False)
        for own, factor, weights in listed
        if own
    ]
    return identity_record(moments, squares, equality_multipliers(moments, multipliers))


def _packed_gram(size: int, squares: list[Squares]) -> Array:
    gram = np.zeros((size, size))
    for rows, factor, weights in squares:
        if largest := max((abs(x) for row in factor for x in row), default=0):
            roots = [math.sqrt(as_float(weight * largest**2)) for weight in weights]
            columns = np.array([[x / largest for x in row] for row in factor]) * roots
            gram[np.ix_(rows, rows)] += columns @ columns.T
    return np.asarray(gram[np.tril_indices(size)])
