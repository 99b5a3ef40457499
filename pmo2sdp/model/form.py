"""A problem as exact data, and the record of how it was rewritten."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pmo2sdp.algebra.definite import MOST_EXACT_ROWS, exact_rows, is_psd
from pmo2sdp.algebra.dependence import rounded_repeats
from pmo2sdp.algebra.intervals import Bounds, Box, propagate, scalar_consequences
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.minors import Minor, useful_minors
from pmo2sdp.algebra.polynomial import (
    ONE,
    Monomial,
    Polynomial,
    Rational,
    as_float,
    constant,
    power,
    squared_norm,
    total,
    variable,
)
from pmo2sdp.algebra.projection import projections
from pmo2sdp.algebra.ratios import with_reciprocals
from pmo2sdp.algebra.reciprocal_bounds import reciprocal_bounds
from pmo2sdp.arrays import Array
from pmo2sdp.errors import excerpt
from pmo2sdp.files import Record
from pmo2sdp.model.statement import Entry, ProblemData, Statement

_NAMED = 5  # equalities or requirements in one message


@dataclass(frozen=True, eq=False)
class Part:
    """Some of the requirements, and the set on which they have to hold."""

    requirements: tuple[int, ...]
    feasible_set: Form


@dataclass(frozen=True, eq=False)
class Form(ProblemData):
    """A problem of real polynomials. Its constraints also say which variables are binary, and which are reciprocals."""

    notes: tuple[str, ...] = ()  # warnings on how its file was read
    start: dict[str, float] = field(default_factory=dict)  # of variables for the local solver, or of parameters
    linear: frozenset[str] = frozenset()  # variables that a relaxation keeps to their first power
    has_hole: bool = False  # whether a step has shown that the claim cannot fail at the origin
    is_chebyshev: bool = False  # whether a relaxation uses that basis; its box then lies within [-1, 1]
    domains: tuple[Part, ...] = ()  # if there are any, their constraints stand in place of its own
    statement: Statement | None = None  # unless that is just this problem
    origins: dict[int, dict[str, Fraction]] = field(default_factory=dict)  # of those that vanish at a known point
    reserved: frozenset[str] = frozenset()  # the names of the whole problem, if this is a piece of one

    @property
    def bound_sign(self) -> int:
        """The factor between a relaxation's value and the user's bound, or their margin if there is no objective."""
        if self.objective is None:
            return 1
        return -self.sign if self.requirements else self.sign

    @cached_property
    def _repeats(self) -> list[dict[int, list[int]]]:
        return [rounded_repeats(self.equalities), rounded_repeats(self.parameter_equalities)]

    @property
    def without_repeats(self) -> Form:
        """Without the linear equalities that others imply but for a float's rounding."""
        return self._thinned if any(self._repeats) else self

    @cached_property
    def _thinned(self) -> Form:
        on_variables, on_parameters = (
            tuple(equality for number, equality in enumerate(equalities) if number not in repeats)
            for equalities, repeats in zip((self.equalities, self.parameter_equalities), self._repeats, strict=True)
        )
        return replace(self, equalities=on_variables, parameter_equalities=on_parameters)

    @property
    def warnings(self) -> list[str]:
        found = list(self.notes)
        listed = (("subject_to", self.equalities), ("require", self.parameter_equalities))
        for (key, equalities), repeats in zip(listed, self._repeats, strict=True):
            for number, sources in repeats.items():
                listed_numbers = (number, *sources[:_NAMED])
                repeat, *named = (f"equality {k + 1} ({excerpt(equalities[k], 100)} == 0)" for k in listed_numbers)
                if len(sources) > _NAMED:
                    named.append(f"{len(sources) - _NAMED} more")
                others = " and ".join(named)
                found.append(f"{key}: {repeat} agrees with {others} up to a float's rounding, and counts as a repeat.")
        return found

    @property
    def minimisation(self) -> Form:
        """The same problem as the least smallest eigenvalue. The other pairing takes one more variable, the last."""
        form = self.without_repeats
        return form if form.objective is None or (form.sense, form.eigenvalue) == ("min", "smallest") else form._turned

    @cached_property
    def _turned(self) -> Form:
        assert self.objective is not None
        form = replace(self, objective=self.objective.scaled(self.sign), sense="min", eigenvalue="smallest")
        if self.objective.size == 1 or (self.sense, self.eigenvalue) == ("max", "largest"):
            return form
        (name,) = self.fresh_names("t", 1)
        above = PolyMatrix.scalar(variable(name), self.objective.size).plus(self.objective.scaled(-self.sign))
        objective = PolyMatrix.scalar(variable(name))
        variables, inequalities = (*self.variables, name), (*self.inequalities, above)
        return replace(form, objective=objective, variables=variables, inequalities=inequalities)

    @property
    def targets(self) -> tuple[PolyMatrix, ...]:
        """The matrices that a relaxation writes as sums of squares."""
        return self.requirements or ((self.objective,) if self.objective else ())

    @cached_property
    def scale(self) -> float:
        """The size below which differences in the objective count as absolute, not relative."""
        matrices = (self.objective,) if self.objective else self.requirements
        entries = (entry for matrix in matrices for entry in matrix.entries.values())
        largest = 0.0
        for size in (abs(as_float(c)) for entry in entries for monomial, c in entry.terms.items() if monomial):
            if (largest := max(largest, size)) >= 1:
                return 1.0
        return largest or 1.0

    @property
    def parts(self) -> tuple[Part, ...]:
        """Not kept, since a form that held itself could be freed only by Python's slow search for cycles."""
        return self.domains or (Part(tuple(range(len(self.requirements))), self),)

    @cached_property
    def listed_entries(self) -> tuple[Entry, ...]:
        """Where a file kept none, each requirement is one."""
        return self.entries or tuple(Entry(None, (k,)) for k in range(len(self.requirements)))

    def entry_titles(self, places: Iterable[int]) -> str:
        """Those entries of `require`, as a message names them."""
        found = [self.listed_entries[place].title(place + 1) for place in places]
        if len(found) > _NAMED:
            found[_NAMED:] = [f"{len(found) - _NAMED} more"]
        return " and ".join(filter(None, [", ".join(found[:-1]), *found[-1:]]))

    def domain_of(self, requirement: int) -> Form:
        return next(part.feasible_set for part in self.parts if requirement in part.requirements)

    def exact_point(self, x: Array, read: Callable[[float], Fraction] = Fraction) -> dict[str, Fraction]:
        """The reciprocals follow from the other coordinates, and stay as they are where a denominator is 0."""
        point = dict(zip(self.variables, map(read, x.tolist()), strict=True))
        with suppress(ZeroDivisionError):
            return with_reciprocals(point, self.denominators)
        return point

    @property
    def why_not_convex(self) -> str:
        """Of a design whose parameters multiply, or stand in a domain."""
        return self.statement.why_not_convex if self.statement else ""

    @property
    def is_constrained(self) -> bool:
        return bool(self.inequalities or self.equalities)

    @cached_property
    def constraints(self) -> tuple[PolyMatrix, ...]:
        """The inequalities, then the equalities as 1 x 1 matrices."""
        return (*self.inequalities, *map(PolyMatrix.scalar, self.equalities))

    @property
    def monomials(self) -> list[Monomial]:
        """Of each term of its targets and its constraints."""
        matrices = (*self.targets, *self.constraints)
        return [monomial for matrix in matrices for entry in matrix.entries.values() for monomial in entry.terms]

    @cached_property
    def float_bounds(self) -> Bounds:
        return self.bounds(exact=False)

    def with_box_of(self, other: Form) -> Form:
        """For a problem with the same feasible points, whose box need not be derived again."""
        changed = replace(self)
        vars(changed)["float_bounds"] = other.float_bounds
        return changed

    def bounds(self, exact: bool, cutoff: Rational | None = None) -> Bounds:
        """A box round the feasible points; with a cutoff, round those whose scalar objective is no more than that."""
        bounds = Bounds(dict.fromkeys(self.variables, (-math.inf, math.inf)))
        if not self.is_constrained and cutoff is None and not self.denominators:
            return bounds
        known = scalar_consequences(self.inequalities, self.equalities)
        if cutoff is not None and self.has_scalar_objective:
            known.append(constant(cutoff).minus(self.targets[0][0, 0]))
            bounds.steps.append({"kind": "cutoff", "value": str(cutoff)})
        propagate(bounds, known + [minor.polynomial for minor in self._minors], exact)
        used = {id(step.get("inequality")) for step in bounds.steps}
        bounds.steps[:0] = [minor.step for minor in self._minors if id(minor.polynomial) in used]
        for name, denominator in self.denominators.items():
            if found := reciprocal_bounds(name, denominator, bounds.box):
                bounds.steps += found[0]
                propagate(bounds, found[1], exact)
        if self.denominators and not bounds.complete:
            propagate(bounds, known, exact)
        if not bounds.complete and (sums := list(projections(known, bounds.box))):
            bounds.steps += [{"kind": "products", "pairs": pairs} for pairs in sums]
            propagate(bounds, [total(a.times(b) for a, b in pairs) for pairs in sums] + known, exact)
        return bounds

    @cached_property
    def _minors(self) -> list[Minor]:
        return useful_minors(self.inequalities)

    @property
    def has_scalar_objective(self) -> bool:
        return not self.requirements and self.targets[0].size == 1

    def by_parameter(self, matrix: PolyMatrix) -> dict[str | None, PolyMatrix]:
        """The matrix that each parameter multiplies, and under None the rest."""
        return matrix.by_unknown(self.parameters)

    def degrees(self, matrix: PolyMatrix) -> set[int]:
        """The degrees of a matrix's terms in the variables alone."""
        if not self.variables:
            return {0} if matrix.entries else set()
        entries = (entry for part in self.by_parameter(matrix).values() for entry in part.entries.values())
        return set().union(*(map(len, entry.terms) for entry in entries))

    def raised_degree(self, matrix: PolyMatrix) -> int:
        """In the variables that a relaxation raises to powers."""
        if not self.variables:
            return 0
        if not self.linear:
            return max((part.degree for part in self.by_parameter(matrix).values()), default=0)
        monomials = (monomial for entry in matrix.entries.values() for monomial in entry.terms)
        return max((sum(name not in self.linear for name in monomial) for monomial in monomials), default=0)

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether every matrix is a form and every target has even degree, so that scaling x changes no sign."""
        targets = [self.degrees(matrix) for matrix in self.targets]
        constraints = (matrix for part in self.parts for matrix in part.feasible_set.constraints)
        return (
            all(len(degrees) <= 1 and max(degrees, default=0) % 2 == 0 for degrees in targets)
            and any(max(degrees, default=0) for degrees in targets)
            and all(len(degrees := self.degrees(matrix)) == 1 and 0 not in degrees for matrix in constraints)
        )

    @property
    def only_directions_matter(self) -> bool:
        """Homogeneous requirements hold along a whole ray or nowhere on it. A bound would not be homogeneous."""
        return bool(self.requirements) and self.is_homogeneous

    @cached_property
    def vanishes_at_origin(self) -> bool:
        """Whether the origin is feasible, and a requirement has a zero on its diagonal there for all parameters."""
        origin = dict.fromkeys(self.variables, Fraction(0))
        return (
            bool(self.variables)
            and any(
                not any(part[i, i].constant for part in self.by_parameter(matrix).values())
                for matrix in self.requirements
                for i in range(matrix.size)
            )
            and not any(equality.constant for equality in self.equalities)
            and all(g.size <= MOST_EXACT_ROWS and is_psd(exact_rows(g, origin)) for g in self.inequalities)
        )

    def unit(self, target: PolyMatrix) -> PolyMatrix:
        """What a margin is measured in: the identity, times |x|^degree where scaling x changes nothing."""
        half = max(self.degrees(target), default=0) // 2 if self.is_homogeneous else 0
        return PolyMatrix.scalar(power(squared_norm(self.variables), half) if half else ONE, target.size)

    def substitute(self, values: dict[str, Polynomial]) -> Form:
        return replace(
            self,
            objective=self.objective and self.objective.substitute(values),
            inequalities=tuple(matrix.substitute(values) for matrix in self.inequalities),
            equalities=tuple(equality.substitute(values) for equality in self.equalities),
            requirements=tuple(matrix.substitute(values) for matrix in self.requirements),
            parameter_equalities=tuple(equality.substitute(values) for equality in self.parameter_equalities),
            logdet=self.logdet and self.logdet.substitute(values),
            binary=tuple(name for name in self.binary if name not in values),
            denominators=self.denominators if values.keys().isdisjoint(self.variables) else {},
        )

    def fresh_names(self, stem: str, count: int) -> list[str]:
        taken = {*self.variables, *self.parameters, *self.reserved}
        while any(name.startswith(stem) for name in taken):
            stem = f"_{stem}"
        return [f"{stem}{number}" for number in range(1, count + 1)]


@dataclass(frozen=True, eq=False)
class Rewritten:
    """The user's problem, the minimisation that stands for it, and the way back."""

    original: Form
    form: Form
    steps: tuple[Record, ...] = ()  # as formats/certificate.md describes them
    values: dict[str, Polynomial] = field(default_factory=dict)  # the user's names that changed, in the new ones
    scaling: dict[str, tuple[Rational, Rational]] = field(default_factory=dict)  # user's x = offset + scale * new x
    cutoff: Rational | None = None  # the steps assume that the objective is at most this
    box: Box = field(default_factory=dict)  # exact bounds that the steps prove
    factors: dict[int, Rational] = field(default_factory=dict)  # by which requirements were multiplied
    row_factors: dict[int, list[Rational]] = field(default_factory=dict)  # and their rows and columns before that
    numbers: tuple[int, ...] = ()  # of its requirements among the whole problem's; none if they only steer
    unsheared: dict[str, Polynomial] = field(default_factory=dict)  # the variables after a shear, in the user's

    def then(self, form: Form, *steps: Record) -> Rewritten:
        return self if form is self.form and not steps else replace(self, form=form, steps=(*self.steps, *steps))

    def substituted(self, values: dict[str, Polynomial], *steps: Record) -> Rewritten:
        """Replace names everywhere; those that no value mentions leave the problem."""
        gone = set(values) - {name for value in values.values() for name in value.names}
        variables = tuple(name for name in self.form.variables if name not in gone)
        parameters = tuple(name for name in self.form.parameters if name not in gone)
        form = replace(self.form.substitute(values), variables=variables, parameters=parameters)
        back = {**values, **{name: value.substitute(values) for name, value in self.values.items()}}
        return replace(self.then(form, *steps), values=back)

    def restore(self, point: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        """The user's variables or parameters at a point of the rewritten problem."""
        return {name: self.values[name].at(point) if name in self.values else point[name] for name in names}

    @property
    def is_plain(self) -> bool:
        """Whether it has only requirements on the parameters alone, which need no polynomials."""
        return bool(self.original.requirements) and not self.original.variables

    @property
    def moves_origin(self) -> bool:
        """Or has lost variables."""
        kept = set(self.form.variables)
        changed = self.values.keys() & self.original.variables
        return any(name not in kept or self.values[name].constant for name in changed)

    @property
    def is_normalised(self) -> bool:
        return bool(self.factors or self.row_factors)

    def users_margin(self, number: int, margin: Fraction) -> Fraction:
        """What a margin on that requirement, or a miss if it is negative, is at least in the user's units."""
        return min(margin / self.factors.get(number, 1) / row**2 for row in self.row_factors.get(number, [1]))

    def coordinates(self, point: Array, added: float = math.nan) -> Array:
        """A point in the user's variables as one of the rewritten problem, with `added` for the new variables."""
        named = dict(zip(self.original.variables, point.tolist(), strict=True))
        named |= {name: float(value.at(named)) for name, value in self.unsheared.items()}
        scaled = ((named.get(name, added), *self.scaling.get(name, (0, 1))) for name in self.form.variables)
        return np.array([(x - float(offset)) / float(scale) for x, offset, scale in scaled])

    @cached_property
    def in_users_terms(self) -> dict[str, Polynomial]:
        """Each variable that conditioning has changed, as a function of the user's."""
        found = dict(self.unsheared)
        for name, (offset, scale) in self.scaling.items():
            found[name] = found.get(name, variable(name)).minus(constant(offset)).scaled(1 / Fraction(scale))
        return found

    @cached_property
    def is_users(self) -> list[bool]:
        """For each variable of the rewritten problem, whether it stands for one of the user's."""
        users = set(self.original.variables)
        return [name in users for name in self.form.variables]
