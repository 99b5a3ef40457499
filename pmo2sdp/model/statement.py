"""A problem as it was written, before ratios, complex numbers, binary variables and domains are rewritten away."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from pmo2sdp.algebra.angles import angles_in
from pmo2sdp.algebra.complex_numbers import IMAGINARY, whole_name
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import ZERO, Monomial, Polynomial
from pmo2sdp.algebra.ratios import Denominators
from pmo2sdp.algebra.squares import completed_squares
from pmo2sdp.errors import excerpt


@dataclass(frozen=True, eq=False)
class Domain:
    """Where some of the requirements have to hold, within the problem's own constraints."""

    requirements: tuple[int, ...]
    inequalities: tuple[PolyMatrix, ...] = ()
    equalities: tuple[Polynomial, ...] = ()

    @property
    def names(self) -> set[str]:
        return set().union(*(one.names for one in self.inequalities), *(one.names for one in self.equalities))


@dataclass(frozen=True)
class Entry:
    """One item of `require`, by the numbers of the conditions that it makes."""

    name: str | None
    requirements: tuple[int, ...]
    equalities: tuple[int, ...] = ()

    def title(self, number: int) -> str:
        return f"entry {number}" if self.name is None else f"'{excerpt(self.name)}'"


@dataclass(frozen=True, eq=False)
class ProblemData:
    """What a problem has both as it was written and as `lowering` leaves it."""

    variables: tuple[str, ...]  # a complex one stands as its two parts, and an angle as its cosine and its sine
    objective: PolyMatrix | None
    inequalities: tuple[PolyMatrix, ...] = ()
    equalities: tuple[Polynomial, ...] = ()
    sense: str = "min"
    eigenvalue: str = "smallest"
    parameters: tuple[str, ...] = ()
    requirements: tuple[PolyMatrix, ...] = ()
    parameter_equalities: tuple[Polynomial, ...] = ()
    title: str = ""
    logdet: PolyMatrix | None = None  # whose log det, times -sign, is the objective; `objective` is then 0
    binary: tuple[str, ...] = ()
    denominators: Denominators = field(default_factory=dict)  # by the name of each reciprocal
    entries: tuple[Entry, ...] = ()
    orders: dict[int, int] = field(default_factory=dict)  # of the requirements that have one of their own

    @property
    def sign(self) -> int:
        """The factor that turns the objective into one to minimise."""
        return 1 if self.sense == "min" else -1


@dataclass(frozen=True, eq=False)
class Statement(ProblemData):
    """Its polynomials may hold the imaginary unit and the names of reciprocals, which are no variables.

    A parameter equality that has variables is an identity in them.
    """

    domains: tuple[Domain, ...] = ()  # none, or one for each requirement, shared where they are the same

    @property
    def users_variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(whole_name, self.variables)))

    @property
    def angles(self) -> list[str]:
        return angles_in(self.variables)

    @property
    def asks_for_a_point(self) -> bool:
        return self.objective is None and not self.requirements

    @cached_property
    def has_imaginary_unit(self) -> bool:
        own = (matrix for domain in self.domains for matrix in domain.inequalities)
        matrices = (*filter(None, [self.objective]), *self.inequalities, *self.requirements, *own)
        return any(matrix.size > 1 and IMAGINARY in matrix.names for matrix in matrices)

    @cached_property
    def why_not_convex(self) -> str:
        """Nothing for a problem without parameters, or one that is convex in them."""
        parameters = set(self.parameters)
        if not parameters:
            return ""
        for domain in self.domains:
            if found := parameters & domain.names:
                return f"the parameter {excerpt(min(found))} stands under on"
        equalities = map(PolyMatrix.scalar, self.parameter_equalities)
        matrices = (*self.requirements, *filter(None, [self.logdet]), *equalities)
        for product in (one for matrix in matrices for one in products_in(matrix, parameters)):
            first, second = map(excerpt, product[:2])
            if first == second:
                return f"the parameter {first} is squared"
            return f"the parameters {first} and {second} multiply"
        cost = self.objective[0, 0].scaled(self.sign) if self.objective else ZERO
        if cost.degree > 2 or (cost.degree == 2 and not completed_squares(cost, exact=False)):
            return f"the objective is not {'convex' if self.sense == 'min' else 'concave'} in the parameters"
        return ""

    @property
    def has_identities(self) -> bool:
        parameters = set(self.parameters)
        return not all(equality.names and equality.names <= parameters for equality in self.parameter_equalities)

    @property
    def is_plain(self) -> bool:
        """Whether version 1 of our files can hold it."""
        has_curved_cost = bool(self.requirements and self.objective and (self.logdet or self.objective.degree > 1))
        has_parts = any(name.endswith(")") for name in self.variables)
        extras = (self.binary, self.denominators, self.domains, has_parts, has_curved_cost, self.asks_for_a_point)
        return not (any(extras) or self.has_imaginary_unit or self.has_identities or self.why_not_convex)


def products_in(matrix: PolyMatrix, parameters: set[str]) -> Iterator[Monomial]:
    """The parameters of each term that has several."""
    for entry in matrix.entries.values():
        for monomial in entry.terms:
            if len(found := [name for name in monomial if name in parameters]) > 1:
                yield tuple(found)
