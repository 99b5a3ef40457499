"""Opens a manifest of version 1 or 2 for a problem with requirements, as a list of identities.

Such a program has all requirements along one diagonal. Each domain has copies of the variables, named x@2 and so on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.algebra.polynomial import ONE, Polynomial, power, squared_norm
from pmo2sdp.arrays import Array, joined, ranges, triangle
from pmo2sdp.compiled import Compiled
from pmo2sdp.conic.program import ConicSolution, WayBack
from pmo2sdp.files import Record
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.plan import with_blocks
from pmo2sdp.frontend.rewrites.identities import connected_variables, piece_of, within
from pmo2sdp.model import codec
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.moment_map import Goal, MomentMap, Multiples
from pmo2sdp.model.split import Coupling


def rewritten_of(record: Record, form: Form) -> Rewritten:
    """Of the joined problem."""
    if not form.domains:
        return codec.decode_rewritten(record, form)
    copies, requirements = list[Form](), list(form.requirements)
    for part, suffix in zip(form.domains, _suffixes(form), strict=True):
        own = replace(part.feasible_set, requirements=tuple(requirements[k] for k in part.requirements))
        copy = _renamed(own, {name: name + suffix for name in own.variables})
        copies += [copy] if _has_variables(form, part.requirements) else []
        for k, matrix in zip(part.requirements, copy.requirements, strict=True):
            requirements[k] = matrix
    keys = ("variables", "inequalities", "equalities")
    lists: Record = {key: tuple(item for copy in copies for item in getattr(copy, key)) for key in keys}
    return codec.decode_rewritten(record, replace(form, requirements=tuple(requirements), domains=(), **lists))


def _has_variables(form: Form, numbers: tuple[int, ...]) -> bool:
    return any(form.requirements[k].names - set(form.parameters) for k in numbers)


def _suffixes(form: Form) -> list[str]:
    """The first domain whose requirements have variables keeps the user's names."""
    parts = form.parts
    first = next((part for part in parts if _has_variables(form, part.requirements)), None)
    return ["" if part is first else f"@{number}" for number, part in enumerate(parts, 1)]


def _renamed(form: Form, names: dict[str, str]) -> Form:
    def renamed(polynomial: Polynomial) -> Polynomial:
        return polynomial.renamed({name: names.get(name, name) for name in polynomial.names})

    return replace(
        form,
        variables=tuple(names[name] for name in form.variables),
        inequalities=tuple(matrix.map(renamed) for matrix in form.inequalities),
        equalities=tuple(map(renamed, form.equalities)),
        requirements=tuple(matrix.map(renamed) for matrix in form.requirements),
    )


@dataclass(frozen=True, eq=False)
class Joined:
    form: Form  # the user's
    moments: MomentMap

    @cached_property
    def coupling(self) -> Coupling:
        relaxed, values = self.moments.goal.form, self.moments.rewritten.values
        assert relaxed.objective is not None
        own = {name: values[name] for name in self.form.parameters if name in values}
        if not all(value.names.issubset(relaxed.parameters) for value in own.values()):
            raise ValueError("a parameter depends on a variable")
        return Coupling(self.form, relaxed.parameters, own, relaxed.objective[0, 0])

    @cached_property
    def _domains(self) -> list[Form]:
        """Of each target that has variables: all, or if there are domains, what is joined to its variables."""
        relaxed = self.moments.goal.form
        as_one = dict.fromkeys(relaxed.variables, 0)
        labels = connected_variables(relaxed, relaxed.targets) if self.form.domains else as_one
        reached = ({labels[name] for name in target.names if name in labels} for target in relaxed.targets)
        each = ({name for name in labels if labels[name] in own} if own else None for own in reached)
        return [Form((), None) if names is None else within(relaxed, names) for names in each]

    def _multiplier(self, variables: tuple[str, ...]) -> Polynomial:
        goal, norm = self.moments.goal, squared_norm(variables)
        return power(norm if goal.form.is_homogeneous else norm.plus(ONE), goal.multiplier_power) if variables else ONE

    @property
    def multiplied(self) -> MomentMap:
        """As it was assembled: each target has a multiplier in the variables of its own domain."""
        relaxed = self.moments.goal.form
        pairs = zip(relaxed.targets, self._domains, strict=True)
        targets = tuple(target.map(self._multiplier(domain.variables).times) for target, domain in pairs)
        return replace(self.moments, goal=Goal(replace(relaxed, requirements=targets)))

    @cached_property
    def relaxation(self) -> Compiled:
        return Compiled(self.coupling, tuple(assemble(self._identity(k)) for k in range(len(self._domains))))

    def way_from(self, whole: Compiled) -> WayBack:
        """Within each target, the moments, the blocks and the multiples keep their order."""
        moments, program, count = self.moments, whole.program, len(whole.gains)
        each_rows = moments.labels[1], moments.blocks.row[moments.blocks.starts[:-1]], moments.multiples.row
        variables, blocks, multiples = (np.argsort(moments.goal.targets_of(rows), kind="stable") for rows in each_rows)
        places = ranges(program.starts[blocks], triangle(program.sizes[blocks]))
        rows = joined([np.arange(count), count + multiples])
        if len(variables) != self.relaxation.program.variables:
            raise ValueError("the moments do not fit the requirements")

        def moved(old: ConicSolution) -> ConicSolution:
            return replace(old, primal=old.primal[variables], dual=old.dual[places], multipliers=old.multipliers[rows])

        return moved

    def _identity(self, number: int) -> MomentMap:
        old, domain, rewritten = self.moments, self._domains[number], self._piece(number)
        relaxed, first = old.goal.form, old.goal.target_starts[number]
        variable = _places(relaxed.variables, domain.variables, first=1)
        rows = variable[old.table.rows]
        monomial = np.where(is_own := (rows >= 0).all(axis=1), np.cumsum(is_own) - 1, -1)
        blocks = old.blocks.keep(old.goal.targets_of(old.blocks.row) == number)
        weight = _places(relaxed.inequalities, domain.inequalities, first=1)[blocks.weight]
        blocks = replace(blocks, weight=weight, monomial=monomial[blocks.monomial], row=blocks.row - first)
        is_kept = old.goal.targets_of(old.multiples.row) == number
        equality, factor, row, column = (part[is_kept] for part in vars(old.multiples).values())
        equality = _places(relaxed.equalities, domain.equalities, first=0)[equality]
        if min(part.min(initial=0) for part in (weight, blocks.monomial, equality, monomial[factor])) < 0:
            raise ValueError("a requirement uses the variables of another domain")
        goal = Goal(rewritten.form, old.goal.multiplier_power, self._multiplier(rewritten.form.variables))
        table = MonomialTable(len(domain.variables), old.table.degree, rows[is_own])
        multiples = Multiples(equality, monomial[factor], row - first, column - first)
        layout = [list(range(len(domain.variables)))], [max(old.orders)], [list(range(goal.rows))]
        return with_blocks(MomentMap(rewritten, goal, table, blocks, multiples, {}, *layout, old.summary), blocks)

    def _piece(self, number: int) -> Rewritten:
        old, domain = self.moments.rewritten, self._domains[number]
        names = {name: _users_name(name) for name in domain.variables}
        relaxed = _renamed(piece_of(domain, old.form, (number,)).form, names)
        if number >= len(self.form.requirements):
            return Rewritten(relaxed, relaxed)
        parts = zip(self.form.parts, _suffixes(self.form), strict=True)
        suffix = next(own for part, own in parts if number in part.requirements)
        copies = {name + suffix: name for name in self.form.domain_of(number).variables if domain.variables}
        known = {name: value for name, value in old.values.items() if name in copies and value.names <= names.keys()}
        values = {copies[name]: value.renamed(names) for name, value in known.items()}
        original = within(self.form.domain_of(number), {*relaxed.variables, *values}) if copies else Form((), None)
        steps = tuple(map(_with_users_names, _own_steps(old.steps, set(copies))))
        scaling = {names[name]: pair for name, pair in old.scaling.items() if name in names}
        piece = piece_of(original, self.form, (number,))
        return replace(piece, form=relaxed, steps=steps, values=values, scaling=scaling)


def _places(every: tuple[Any, ...], kept: tuple[Any, ...], first: int) -> Array:
    """The new number of each item, or -1. They count from `first`, and numbers below stay."""
    new = {item: k for k, item in enumerate(kept, first)}
    return np.array([*range(first), *(new.get(item, -1) for item in every)], np.int64)


def _own_steps(steps: tuple[Record, ...], names: set[str]) -> Iterator[Record]:
    """Those that act on these variables."""
    for step in steps:
        if "values" in step:
            if values := {name: value for name, value in step["values"].items() if name in names}:
                yield step | {"values": values}
        elif (names and step["kind"] == "scalarize") or not names.isdisjoint(_texts(step | {"kind": None})):
            names.update(step.get("variables", ()))
            yield step


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _users_name(name: str) -> str:
    return name.partition("@")[0]


def _with_users_names(value: Any) -> Any:
    if isinstance(value, dict):
        return {_users_name(key): _with_users_names(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_users_names, value))
    return _users_name(value) if isinstance(value, str) else value
