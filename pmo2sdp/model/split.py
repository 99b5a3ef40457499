"""A problem as a list of identities, which share nothing but the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, natural_order, variable
from pmo2sdp.model.form import Form, Rewritten


@dataclass(frozen=True, eq=False)
class Coupling:
    """The parameters of a relaxation, and the way back to the user's. A minimisation has none."""

    original: Form
    parameters: tuple[str, ...] = ()
    values: dict[str, Polynomial] = field(default_factory=dict)  # the user's parameters that changed, in those
    cost: Polynomial | None = None  # to be minimised
    logdet: PolyMatrix | None = None  # to be maximised, until a rewrite has made the cost stand for it

    @property
    def asks_for_room(self) -> bool:
        """With nothing to optimise, a relaxation maximises the least eigenvalue of its Gram matrices, up to 1."""
        return bool(self.original.requirements) and self.cost is None

    @property
    def is_design(self) -> bool:
        return bool(self.original.requirements) and self.original.objective is not None

    @property
    def has_margin(self) -> bool:
        """Whether the last parameter is a margin on all requirements."""
        return self.original.objective is None and self.cost is not None

    def substituted(self, values: Mapping[str, Polynomial]) -> Coupling:
        """Parameters that no value mentions leave."""
        gone = set(values).difference(*(value.names for value in values.values()))
        return replace(
            self,
            parameters=tuple(name for name in self.parameters if name not in gone),
            values={**values, **{name: value.substitute(values) for name, value in self.values.items()}},
            cost=self.cost and self.cost.substitute(values),
            logdet=self.logdet and self.logdet.substitute(values),
        )

    def users_parameters(self, point: Mapping[str, Fraction]) -> dict[str, Fraction]:
        values = {name: self.values.get(name, variable(name)) for name in self.original.parameters}
        return {name: Fraction(value.at(point)) for name, value in values.items()}

    def relaxed(self, users: Mapping[str, Fraction]) -> dict[str, Fraction]:
        """The way forth, for the parameters that stand for one of the user's in other units."""
        found = {}
        for name in users.keys() & set(self.parameters):
            if (terms := self.values.get(name, variable(name)).terms).keys() == {(name,)}:
                found[name] = users[name] / terms[name,]
        return found


@dataclass(frozen=True, eq=False)
class Split:
    """A piece is the problem of one identity: an objective, a requirement, or all those without variables."""

    coupling: Coupling
    pieces: tuple[Rewritten, ...]

    @staticmethod
    def of_minimisation(rewritten: Rewritten) -> Split:
        return Split(Coupling(rewritten.original), (rewritten,))

    def each(self, rewrite: Callable[[Rewritten], Rewritten]) -> Split:
        return replace(self, pieces=tuple(one if one.is_plain else rewrite(one) for one in self.pieces))

    def with_steering(self, names: Sequence[str], cost: Polynomial, requirements: Sequence[PolyMatrix]) -> Split:
        """With new parameters, and requirements on parameters alone that only steer a solver and need no proof."""
        parameters = (*self.coupling.parameters, *names)
        used = frozenset().union(*(matrix.names for matrix in requirements))
        own = tuple(name for name in parameters if name in used)
        form = Form((), None, parameters=own, requirements=tuple(requirements))
        coupling = replace(self.coupling, parameters=parameters, cost=cost, logdet=None)
        return Split(coupling, (*self.pieces, Rewritten(form, form)))

    def substituted(self, values: Mapping[str, Polynomial]) -> Split:
        """Of parameters."""
        return Split(self.coupling.substituted(values), tuple(with_parameters(one, values) for one in self.pieces))

    @property
    def is_homogeneous(self) -> bool:
        varying = [piece.form.is_homogeneous for piece in self.pieces if piece.form.variables]
        return bool(varying) and all(varying)


def with_parameters(piece: Rewritten, values: Mapping[str, Polynomial]) -> Rewritten:
    """The piece with those values put in for its parameters. The coupling keeps the way back."""
    form = piece.form
    if values.keys().isdisjoint(form.parameters):
        return piece
    requirements = tuple(matrix.substitute(values) for matrix in form.requirements)
    names = set().union(*(matrix.names for matrix in requirements)) - set(form.variables)
    return piece.then(replace(form, requirements=requirements, parameters=tuple(sorted(names, key=natural_order))))
