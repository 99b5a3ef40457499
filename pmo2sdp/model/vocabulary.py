"""The names of one problem and what each stands for, gathered from its lists, its text and its expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra import complex_numbers as parts
from pmo2sdp.algebra.angles import cosine_and_sine, trig_names
from pmo2sdp.algebra.complex_numbers import IMAGINARY
from pmo2sdp.algebra.names import Names
from pmo2sdp.algebra.parser import Parser
from pmo2sdp.algebra.polynomial import Polynomial, natural_order, powers, variable
from pmo2sdp.algebra.ratios import Denominators, inverse
from pmo2sdp.errors import Error, excerpt, located
from pmo2sdp.modelling.declarations import Declaration, Declared, denominators_in, names_behind
from pmo2sdp.modelling.expression import Expression
from pmo2sdp.modelling.symbols import listed_names

_WORDS = {"variable": "a real variable", "binary": "a binary variable", "complex": "a complex variable"}
_WORDS |= {"angle": "an angle", "parameter": "a parameter"}


class Vocabulary(Parser):
    """A parser that knows ratios, complex numbers and angles."""

    def __init__(self, variables: Any, parameters: Any, binary: Any, complex: Any, angles: Any = ()) -> None:
        listed = {}
        lists = {"parameters": parameters, "variables": variables, "binary": binary, "complex": complex}
        for key, given in (*lists.items(), ("angles", angles)):
            with located(key):
                listed[key] = () if given is None else listed_names(given)
        self._order = None if variables is None else listed["variables"]
        self._listed = dict.fromkeys(listed["variables"], "variable")
        roles = {"binary": "binary", "complex": "complex", "angles": "angle", "parameters": "parameter"}
        for key, role in roles.items():
            for name in listed[key]:
                if (other := self._listed.get(name)) and (other != "variable" or role == "parameter"):
                    raise Error(f"'{name}' is listed in both {'variables' if other == 'variable' else other} and {key}")
                self._listed[name] = role
        self._roles = dict(self._listed)
        self._made_as: dict[str, str] = {}  # the roles that expressions have brought along
        self._monomials: dict[str, object] = {}  # of the unknown polynomial that a coefficient belongs to
        self._compared: set[Declaration] = set()
        self._adopted: set[Declaration] = set()
        self.denominators: Denominators = {}
        changes = {"re": parts.real_part, "im": parts.imaginary_part, "conj": parts.conjugate}
        functions = {name: partial(self._of_complex, name, change) for name, change in changes.items()}
        functions |= {name: partial(self._of_angle, name) for name in ("cos", "sin")}
        super().__init__(Names(self._roles, closed=variables is not None), {**functions, "sqrt": _imaginary_unit})
        self._has_complex = "complex" in self._roles.values()
        for expression in _expressions_in(list(lists.values())):
            self.adopt(expression._polynomial.names, expression._declared)

    # Text

    def finish(self, polynomial: Polynomial) -> Polynomial:
        names = (name for name in polynomial.names if self._roles.get(name) == "complex") if self._has_complex else ()
        if values := {name: parts.complex_variable(name) for name in names}:
            made = sum(math.prod(1 + k for name, k in powers(m) if name in values) for m in polynomial.terms)
            limits.require_at_most(made, limits.EXPANSION_WORK, "the number of terms in the expansion")
            polynomial = polynomial.substitute(values)
        return parts.reduced(polynomial)

    def invert(self, divisor: Polynomial) -> Polynomial:
        return inverse(self.finish(divisor), self.denominators) if divisor.degree else super().invert(divisor)

    def _of_complex(
        self, name: str, change: Callable[[Polynomial], Polynomial], arguments: list[Polynomial]
    ) -> Polynomial:
        """Without complex variables, Re(x + 1) is more likely a product."""
        if len(arguments) != 1 or not self._has_complex:
            raise Error(f"{name}(...) takes one expression, and needs names under complex; for a product write *")
        return change(self.finish(arguments[0]))

    def _of_angle(self, name: str, arguments: list[Polynomial]) -> Polynomial:
        if len(arguments) != 1:
            raise Error(f"{name}(...) takes one sum of angles")
        return cosine_and_sine(arguments[0], self.named("angle"))[name == "sin"]

    # Expressions

    def adopt(self, names: set[str], declared: Declared) -> None:
        """Learn the roles of an expression's names."""
        ratios = self.denominators
        ratios |= denominators_in(declared)
        used = {parts.whole_name(name) for name in names_behind(names, ratios) if name not in ratios} - {IMAGINARY}
        for declaration in sorted(declared - self._compared, key=lambda one: one.role, reverse=True):
            self._refuse_clash(declaration)
        for declaration in declared - self._adopted:
            own: Iterable[str] = declaration.members & used
            if own and (declaration.role == "parameter" or not declaration.is_array):
                own = declaration.names
                self._adopted.add(declaration)
            for name in own:
                self._note(name, declaration.role)
        for name in sorted(used):
            if (known := self.names.resolve(name)) != name:
                raise Error(f"unknown name '{name}'; did you mean '{known}'?")

    def _refuse_clash(self, declaration: Declaration) -> None:
        """Even for names that no term has any more: two unknowns of one name may have cancelled."""
        self._compared.add(declaration)
        for name in declaration.names:
            if (other := self._made_as.setdefault(name, declaration.role)) != declaration.role:
                raise _both(name, other, declaration.role)
            monomials = declaration.monomials
            if monomials and self._monomials.setdefault(name, monomials) != monomials:
                stem = excerpt(name.rpartition("[")[0])
                raise Error(f"two different unknown polynomials are named '{stem}'; rename one")

    def _note(self, name: str, role: str) -> None:
        """A list may say more of a plain variable, as released programs do for their parameters."""
        listed = self._listed.get(name)
        is_refined = listed is None or listed == role or (listed == "variable" and role != "parameter")
        if not (is_refined or (role == "variable" and listed not in ("complex", "angle"))):
            raise _both(name, str(listed), role)
        if role != "variable":
            self._roles[name] = role
            self._has_complex = self._has_complex or role == "complex"
        if role == "parameter" or not self.names.closed:
            self.names.add(name)

    # The outcome

    def named(self, role: str) -> set[str]:
        return {name for name, own in self._roles.items() if own == role}

    @cached_property
    def has_angles(self) -> bool:
        """Ask only once the whole problem has been read."""
        return bool(self.named("angle"))

    def parameters(self) -> tuple[str, ...]:
        listed = [name for name, role in self._listed.items() if role == "parameter"]
        return (*listed, *sorted(self.named("parameter") - set(listed), key=natural_order))

    def variables(self) -> tuple[str, ...]:
        """A complex one stands as its two parts, and an angle as its cosine and its sine."""
        found = set(self.names.known.values()) - self.named("parameter") - set(self._order or ())
        ordered = (*(self._order or ()), *sorted(found, key=natural_order))
        pairs = {name: parts.part_names(name) for name in self.named("complex")}
        pairs |= {name: trig_names(name) for name in self.named("angle")}
        return tuple(part for name in ordered for part in pairs.get(name, [name]))


def _both(name: str, *roles: str) -> Error:
    first, second = (_WORDS[role] for role in roles)
    return Error(f"'{excerpt(name)}' is both {first} and {second}; give them different names")


def _expressions_in(value: Any) -> list[Expression]:
    if isinstance(value, list | tuple | np.ndarray):
        return [found for item in value if not isinstance(item, str) for found in _expressions_in(item)]
    return [value] if isinstance(value, Expression) else []


def _imaginary_unit(arguments: list[Polynomial]) -> Polynomial:
    if [argument.terms for argument in arguments] != [{(): -1}]:
        raise Error("the function sqrt(...) is not a polynomial; only sqrt(-1), the imaginary unit, is known")
    return variable(IMAGINARY)
