"""Puts values in for names, within denominators too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmo2sdp.algebra.angles import angles_in, trig_names
from pmo2sdp.algebra.complex_numbers import part_names, reduced
from pmo2sdp.algebra.ratios import used_denominators
from pmo2sdp.errors import Error, ShapeError, excerpt, located
from pmo2sdp.modelling.declarations import denominators_in, in_use, joined, named, names_behind
from pmo2sdp.modelling.expression import Expression, cos_and_sin, name_in, name_of
from pmo2sdp.modelling.polyarray import entries_of


class Substitution:
    def __init__(self, values: dict[str, Expression], texts: Sequence[str] = ()) -> None:
        """`values` are for real names. `texts` are the keys that were text, which must not name an array."""
        self._texts = texts
        self._polynomials = {name: value._polynomial for name, value in values.items()}
        self._declared = joined(value._declared for value in values.values())

    @staticmethod
    def of(given: Mapping[Any, Any]) -> Substitution:
        if not isinstance(given, Mapping):
            raise Error("subs: expected a dict, as in p.subs({x: 1})")
        values: dict[str, Expression] = {}
        with located("subs"):
            for key, value in (pair for item in given.items() for pair in paired(*item)):
                name, side = name_of(key)
                parts = zip(part_names(name), (value.real, side * value.imag), strict=True) if side else [(name, value)]
                found = list(parts)
                if isinstance(key, str):  # which may name a complex variable
                    found = [*found, *zip(part_names(name), (value.real, value.imag), strict=True)]
                for part, one in found:
                    if values.setdefault(part, one)._polynomial.terms != one._polynomial.terms:
                        raise Error(f"{excerpt(name)} is given two different values")
        return Substitution(values, [key for key in given if isinstance(key, str)])

    def __call__(self, expression: Expression) -> Expression:
        for text in self._texts:
            with located("subs"):
                name_in(expression, text)
        values, declared = self._polynomials, expression._declared | self._declared
        ratios = used_denominators(expression._polynomial.names, denominators_in(expression._declared))
        angles = named(expression._declared, "angle") & values.keys()
        values = dict(values) if ratios or angles else values
        own = angles_in(names_behind(expression._polynomial.names, ratios)) if angles else []
        for angle in angles.intersection(own):
            with located(f"subs, {angle}"):
                turned = cos_and_sin(Expression(values[angle], declared))
            values |= {name: one._polynomial for name, one in zip(trig_names(angle), turned, strict=True)}
        for name, denominator in ratios.items():
            changed = 1 / Expression(reduced(denominator.substitute(values)), declared)
            values[name], declared = changed._polynomial, changed._declared
        found = reduced(expression._polynomial.substitute(values))
        return Expression(found, in_use(declared, found.names))


def paired(keys: Any, values: Any) -> list[tuple[Any, Expression]]:
    """Each name of an array with its value. One value serves them all."""
    names, entries = np.asarray(keys, object), entries_of(values)
    if entries.ndim and entries.shape != names.shape:
        raise ShapeError(f"the names have the shape {names.shape} and their values {entries.shape}")
    return list(zip(names.flat, np.broadcast_to(entries, names.shape).flat, strict=True))
