"""Compiles a design that is not convex, once, so that each round of its search only has to put in new numbers.

A domain's constraint gets its multiplier as in any relaxation: it weighs a block, whose Gram matrix is that multiplier.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from pmo2sdp.algebra.balance import balanced_radii
from pmo2sdp.algebra.dependence import solved_equalities
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import ONE, Polynomial, constant, variable
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, joined, offsets
from pmo2sdp.compiled import Compiled
from pmo2sdp.conic.forced_zeros import usable_rows
from pmo2sdp.conic.parametric import ParametricProgram
from pmo2sdp.conic.triplets import Sparse
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.bases import block_structure
from pmo2sdp.frontend.plan import plan, with_blocks
from pmo2sdp.frontend.rewrites.conditioning import condition_each
from pmo2sdp.frontend.rewrites.equilibrium import moved_to, natural_origin
from pmo2sdp.frontend.rewrites.identities import connected_variables, within
from pmo2sdp.frontend.structure import BlockStructure, require_room
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.lowering import coefficients_by_monomial
from pmo2sdp.model.moment_map import Goal, MomentMap
from pmo2sdp.model.nonconvex import nonconvex_requirements, substituted
from pmo2sdp.model.options import Options
from pmo2sdp.model.split import Coupling, Split
from pmo2sdp.rounding import as_printed

_NUDGE = 1e-3  # of a coefficient, or of its polynomial if it is 0: how far from the point its sign still counts
_FAR = 4  # a unit that is wrong by less costs little room


@dataclass(frozen=True, eq=False)
class Piece:
    """One requirement on its domain, in a frame. Each number in its form is one more than a coefficient's index."""

    coded: Form
    number: int | None  # of the requirement; none for one that only stands for the objective
    is_convex: bool


class Pieces:
    """The requirements in frames that suit one point, with their coefficients as polynomials in the parameters."""

    def __init__(self, form: Form, steering: Sequence[PolyMatrix], fixed: Mapping[str, float]) -> None:
        """`fixed` has values for enough parameters to make the design convex."""
        self.parameters, self.coefficients, self._groups = form.parameters, [ONE], [0]
        plain = [(None, Form((), None, requirements=(matrix,))) for matrix in steering]
        values = {name: constant(as_printed(x)) for name, x in fixed.items()}
        own, hard = _on_their_domains(form), nonconvex_requirements(form)
        self.origins = {number: found for number, one in own.items() if (found := natural_origin(one, values))}
        framed = _framed(form, {k: moved_to(one, self.origins.get(k, {})) for k, one in own.items()}, values)
        self.each = [Piece(self._coded(one), number, number not in hard) for number, one in (*framed, *plain)]
        self.equalities = [self._added([equality])[0] for equality in form.parameter_equalities]
        self.groups = np.array(self._groups)  # the coefficients of one matrix are scaled together
        self.terms = Terms.of(list(map(PolyMatrix.scalar, self.coefficients)), self.parameters)

    def _added(self, coefficients: list[Polynomial]) -> range:
        self._groups += [self._groups[-1] + 1] * len(coefficients)
        self.coefficients += coefficients
        return range(len(self.coefficients) - len(coefficients), len(self.coefficients))

    def _coded(self, form: Form) -> Form:
        def coded(matrix: PolyMatrix) -> PolyMatrix:
            parts = {place: coefficients_by_monomial(p, set(self.parameters)) for place, p in matrix.entries.items()}
            codes = iter(self._added([one for terms in parts.values() for one in terms.values()]))
            entries = {place: Polynomial({m: next(codes) + 1 for m in terms}) for place, terms in parts.items()}
            return PolyMatrix(matrix.size, entries)

        inequalities = tuple(map(coded, form.inequalities))
        equalities = tuple(coded(PolyMatrix.scalar(equality))[0, 0] for equality in form.equalities)
        return Form(form.variables, None, inequalities, equalities, requirements=tuple(map(coded, form.requirements)))

    def sizes(self, point: Array) -> Array:
        """For each coefficient, the largest in its matrix, before any terms cancel."""
        each = np.bincount(self.terms.matrix, abs(self.terms.term_values(point)), len(self.groups))
        largest = np.zeros(self.groups[-1] + 1)
        np.maximum.at(largest, self.groups, each)
        return np.asarray(np.where(largest > 0, largest, 1)[self.groups])

    def depths(self, point: Array) -> Array:
        """For each scalar inequality of a domain, its constant over its largest other coefficient."""
        values, found = self.terms.at(point), []
        for terms in (g[0, 0].terms for piece in self.each for g in piece.coded.inequalities if g.size == 1):
            others = [abs(values[int(code) - 1]) for monomial, code in terms.items() if monomial]
            found.append(values[int(terms[()]) - 1] / max(others) if () in terms and any(others) else 0.0)
        return np.array(found)

    def slopes(self, point: Array) -> Sparse:
        """Of each coefficient by each parameter."""
        factors = self.terms.monomial
        places = np.repeat(self.terms.matrix, factors.shape[1]), factors.ravel()
        shape = len(self.groups), len(self.parameters) + 1
        return sparse.csr_array((self.terms.slopes(point).ravel(), places), shape=shape)[:, 1:]

    def reach(self, point: Array) -> Sparse:
        """The slopes of the scaled coefficients, with a row for each cofactor so that products cannot cancel."""
        terms, factors = self.terms, self.terms.monomial
        others = [np.column_stack([terms.matrix, np.delete(factors, k, axis=1)]) for k in range(factors.shape[1])]
        rows = np.unique(np.vstack(others), axis=0, return_inverse=True)[1]
        values = terms.slopes(point) / self.sizes(point)[terms.matrix, None]
        shape = rows.max() + 1, len(self.parameters) + 1
        return sparse.csr_array((values.T.ravel(), (rows, factors.T.ravel())), shape=shape)[:, 1:]

    def by_product(self, point: Array) -> Sparse:
        """The scaled coefficients, as linear functions of the products of parameters."""
        products = np.unique(self.terms.monomial, axis=0, return_inverse=True)[1]
        values = self.terms.coefficient / self.sizes(point)[self.terms.matrix]
        return sparse.csr_array((values, (self.terms.matrix, products)), (len(self.groups), products.max() + 1))

    def nudged(self, point: Array) -> tuple[Array, Array]:
        """The scaled coefficients on either side of the point, with no zeros that are there by chance."""
        draw = np.random.default_rng(0)
        values, varies = self.terms.at(point) / self.sizes(point), self.terms.degrees > 0
        steps = _NUDGE * varies * np.where(values == 0, 1, values) * draw.uniform(0.5, 1, len(values))
        steps *= draw.choice([-1, 1], len(values))
        return values + steps, values - steps

    def structures(self, orders: Sequence[int], options: Options) -> list[BlockStructure]:
        pairs = zip(self.each, orders, strict=True)
        return [block_structure(Rewritten(one.coded, one.coded), replace(options, order=k)) for one, k in pairs]


def _on_their_domains(form: Form) -> dict[int, Form]:
    """Each requirement, with the constraints that its variables lead to."""
    own = {}
    for part in form.parts:
        domain = part.feasible_set.without_repeats
        labels = connected_variables(domain)
        for number in part.requirements:
            reached = {labels[name] for name in form.requirements[number].names if name in labels}
            names = {name for name, label in labels.items() if label in reached}.union(form.parameters)
            own[number] = replace(within(domain, names), requirements=(form.requirements[number],))
    return own


def _framed(form: Form, own: dict[int, Form], values: dict[str, Polynomial]) -> list[tuple[int, Form]]:
    """A domain that moves takes only the change of variables from its conditioning."""
    each = ((number, substituted(replace(one, parameters=form.parameters), values)) for number, one in own.items())
    pieces = [Rewritten(one, one, numbers=(number,)) for number, one in each]
    guides = [g.map(_up_to_quadratic) for piece in pieces for g in piece.form.inequalities if g.degree > 2]
    conditioned = condition_each(Split(Coupling(form), tuple(pieces)), guides).pieces
    found = []
    for (number, one), piece in zip(own.items(), conditioned, strict=True):
        if any(not matrix.names.isdisjoint(values) for matrix in one.constraints):
            one = _in_frame(one, piece)
        else:
            one = replace(piece.form, requirements=(one.requirements[0].substitute(piece.values),))
        found.append((number, one.substitute(_further_units(piece.form))))
    return found


def _further_units(form: Form) -> dict[str, Polynomial]:
    """Without a box, room is asked of the constant and of the highest terms alike, so they have to balance."""
    if form.float_bounds.complete or form.is_homogeneous:
        return {}
    parts = [*form.by_parameter(form.requirements[0]).values(), *form.constraints]
    radii = balanced_radii(Terms.of(parts, form.variables), len(form.variables)).tolist()
    far = ((name, radius) for name, radius in zip(form.variables, radii, strict=True) if not 1 / _FAR < radius < _FAR)
    return {name: Polynomial({(name,): Fraction(f"{radius:.1g}")}) for name, radius in far}


def _up_to_quadratic(polynomial: Polynomial) -> Polynomial:
    return Polynomial({monomial: c for monomial, c in polynomial.terms.items() if len(monomial) <= 2})


def _in_frame(form: Form, conditioned: Rewritten) -> Form:
    for step in conditioned.steps:
        if step["kind"] == "shear":
            form = form.substitute({name: variable(name).plus(shift) for name, shift in step["shifts"]})
    return form.substitute({name: Polynomial({(): a, (name,): b}) for name, (a, b) in conditioned.scaling.items()})


def compiled(pieces: Pieces, structures: list[BlockStructure], point: Array) -> ParametricProgram:
    """It leaves out the nodes that no solution near the point can use."""
    sides, planned = pieces.nudged(point), []
    for structure in structures:
        numeric = _with_numbers(structure.goal.form, sides[0])  # equalities have a kernel that depends on their numbers
        moments = plan(replace(structure, goal=Goal(numeric)) if numeric.equalities else structure)
        require_room(structure, moments.blocks)
        planned.append(replace(moments, goal=structure.goal))
    whole = _stacked(pieces, planned)
    if (alive := _usable(whole, sides, pieces.by_product(point))).all() or not alive.any():
        return whole
    starts = offsets([len(moments.blocks.row) for moments in planned])
    spans = zip(planned, starts, starts[1:], strict=False)
    return _stacked(pieces, [with_blocks(one, one.blocks.keep(alive[first:last])) for one, first, last in spans])


def _with_numbers(coded: Form, coefficients: Array) -> Form:
    def decoded(polynomial: Polynomial) -> Polynomial:
        return Polynomial({m: Fraction(coefficients[int(code) - 1]) for m, code in polynomial.terms.items()})

    return replace(coded, equalities=tuple(map(decoded, coded.equalities)))


def _stacked(pieces: Pieces, planned: list[MomentMap]) -> ParametricProgram:
    """An equality on the parameters is one more equation, which no block reaches."""
    identities = tuple(map(assemble, planned))
    whole = Compiled(Coupling(planned[0].goal.form), identities)
    program, count = whole.stacked, len(pieces.equalities)
    pairs = list(zip((identity.moments for identity in identities), whole.sections, strict=True))
    moment = [section.variables.start + own.term_variables for own, section in pairs]
    coefficient = [own.goal.terms.coefficient - 1 for own, _ in pairs]
    times = joined([*(own.goal.terms.multiplicity for own, _ in pairs), np.ones(count)], float)
    places = joined([*moment, program.variables + np.arange(count)]), joined([*coefficient, pieces.equalities])
    targets = sparse.csr_array((times, places), shape=(program.variables + count, len(pieces.groups)))
    multiples = sparse.hstack([program.equalities, sparse.csr_array((len(program.constants), count))], format="csr")
    coded = replace(program, objective=np.zeros(targets.shape[0]), equality_rows=multiples)
    is_convex = np.repeat([piece.is_convex for piece in pieces.each], [one.program.starts[-1] for one in identities])
    return ParametricProgram(coded, targets, is_convex)


def _usable(program: ParametricProgram, sides: tuple[Array, Array], linear: Sparse) -> Array:
    """A node goes only if the blocks force it to zero on both sides of the point, whatever the targets' parameters."""
    one, other = map(program.at, sides)
    both = replace(
        one,
        objective=np.zeros(one.variables),
        sizes=np.tile(one.sizes, 2),
        place=np.append(one.place, one.starts[-1] + other.place),
        variable=np.tile(one.variable, 2),
        value=np.append(one.value, other.value),
        equality_rows=sparse.vstack([one.equalities, other.equalities, (program.targets @ linear).T], format="csr"),
    )
    return np.asarray(usable_rows(both).reshape(2, -1).any(axis=0))


def forced_values(pieces: Pieces, program: ParametricProgram) -> dict[str, Polynomial] | None:
    """What the linear equations that no block and no multiple reaches say of the parameters. None for a clash."""
    coded, equalities = program.coded, []
    is_reached = np.bincount(joined([coded.variable, coded.equalities.indices]), minlength=coded.variables) > 0
    for index in program.targets[np.flatnonzero(~is_reached)].indices.tolist():
        if pieces.coefficients[index].degree <= 1:
            equalities.append(pieces.coefficients[index])
    return solved_equalities(sorted(equalities, key=lambda equality: len(equality.terms)))
