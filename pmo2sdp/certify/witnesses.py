"""Certificates that show points or curves: for `refuted`, `unbounded`, and a feasible point."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from pmo2sdp.algebra.definite import exact_rows
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational, constant
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Span
from pmo2sdp.certify.faces.reduction import exact_solution
from pmo2sdp.certify.faces.system import OUT_OF_TIME, System
from pmo2sdp.certify.rounding import Claim, checked, headed
from pmo2sdp.errors import NoProof, TooLarge
from pmo2sdp.files import Record
from pmo2sdp.local.counterexamples import Miss
from pmo2sdp.local.rational import rational_points
from pmo2sdp.local.rays import Ray
from pmo2sdp.local.samples import Block
from pmo2sdp.model.codec import encode, encode_problem, version_of
from pmo2sdp.model.form import Form
from pmo2sdp.model.lowering import statement_of

Curve = Mapping[str, Polynomial]  # in t

_NO_POINT = "we found no point with rational coordinates that is exactly feasible and shows it"
_NO_WEIGHTS = "we found no rational weights on rational points that rule out all parameters"


def _certificate(form: Form, claim: str, witnesses: list[Record], multiples: Any = ()) -> Record | None:
    with suppress(TooLarge, ValueError):
        body = {"version": max(2, version_of(form, {})), "witnesses": encode(witnesses), "multiples": encode(multiples)}
        return checked(headed(encode_problem(form), Claim(claim, Fraction(0)), body))
    return None


def _coefficients(polynomial: Polynomial) -> list[str]:
    return [str(polynomial.terms.get(("t",) * k, 0)) for k in range(polynomial.degree + 1)]


def _shown(form: Form, curve: Curve) -> dict[str, list[str]]:
    """A variable that a domain does not have can be anything."""
    given = {name: _coefficients(value) for name, value in curve.items()}
    return {name: ["1" if name.startswith("cos(") else "0"] for name in statement_of(form).variables} | given


def _points(form: Form, x: Any) -> Iterator[Curve]:
    for point in rational_points(form, dict(zip(form.variables, x.tolist(), strict=True))):
        yield {name: constant(value) for name, value in point.items()}


def feasible_point(form: Form, x: Any) -> Record:
    for point in _points(form, x):
        if found := _certificate(form, "feasible", [{"curve": _shown(form, point)}]):
            return found
    raise NoProof(_NO_POINT)


def unbounded(form: Form, ray: Ray) -> Record:
    witness: Record = {"curve": _shown(form, ray.curve), "vector": list(map(str, ray.vector))}
    witness |= {"ceiling": _coefficients(ray.ceiling)} if ray.ceiling else {}
    if found := _certificate(form, "unbounded", [witness]):
        return found
    raise NoProof("the curve breaks a repeated equality by a float's rounding")


def counterexample(form: Form, miss: Miss) -> Record:
    vector = [str(Fraction(x)) for x in miss.point.eigenvectors[:, 0].tolist()]
    for point in _points(form.domain_of(miss.requirement), miss.point.x):
        witness = {"requirement": miss.requirement, "curve": _shown(form, point), "power": 0}
        if found := _certificate(form, "refuted", [witness | {"vectors": [vector], "weights": ["1"]}]):
            return found
    raise NoProof(_NO_POINT)


def no_parameters(form: Form, blocks: list[Block], budget: Budget) -> Record:
    """Solves exactly for weights on the blocks' points, and for multiples of the equalities on the parameters."""
    for choice in (0, -1):  # the shortest points, and then the nearest
        near = (_points(form.domain_of(block.requirement), block.sample.x) for block in blocks)
        curves = [block.sample.ray or _chosen(points, choice) for block, points in zip(blocks, near, strict=True)]
        known = [(block, curve) for block, curve in zip(blocks, curves, strict=True) if curve is not None]
        try:
            if found := _weighted(form, known, budget):
                return found
        except NoProof:
            continue
    raise NoProof(OUT_OF_TIME if budget.deadline.passed() else _NO_WEIGHTS)


def _chosen(points: Iterator[Curve], choice: int) -> Curve | None:
    return next(points, None) if choice == 0 else [None, *points][-1]


def _weighted(form: Form, known: list[tuple[Block, Curve]], budget: Budget) -> Record | None:
    rows = {name: k for k, name in enumerate((None, *form.parameters))}
    entries: list[tuple[int, int, Rational]] = []
    witnesses, scales, column = [], [], 0
    for block, curve in known:
        parts = form.by_parameter(form.requirements[block.requirement])
        along = {name: part.substitute(curve) for name, part in parts.items()}
        top = ("t",) * max((part.degree for part in along.values()), default=0)
        leading = {name: exact_rows(_coefficient(part, top), {}) for name, part in along.items()}
        scales.append(scale := _row_scales(list(leading.values())))
        for j in range(len(scale)):
            for i in range(j + 1):
                factor = scale[i] * scale[j] * (1 + (i != j))
                entries += [(rows[name], column, m[i][j] * factor) for name, m in leading.items() if m[i][j]]
                column += 1
        witnesses.append({"requirement": block.requirement, "curve": _shown(form, curve), "power": len(top)})
    multiples = _equalities(form)
    for terms in multiples.values():
        entries += [(rows[name], column, c) for name, c in terms.items()]
        column += 1
    row, place, numbers = zip(*entries, (0, column, -1), strict=True)
    sizes = np.array([*map(len, scales), 1])  # the last block is unused, and keeps the list from being empty
    place_of = np.array(place) + (np.array(place) >= column - len(multiples))
    free = np.zeros(len(multiples))
    system = System(sizes, len(rows), np.array(row), place_of, np.arange(len(row)), numbers, free, 0)
    solution = exact_solution(system, [Span.of_rows(np.ones(size, bool)) for size in sizes], 0, budget)
    for witness, scale, squares in zip(witnesses, scales, solution.squares, strict=False):
        columns = [dict(zip(own, one, strict=True)) for own, factor, _ in squares for one in zip(*factor, strict=True)]
        witness["vectors"] = [[str(one.get(k, 0) * x) for k, x in enumerate(scale)] for one in columns]
        witness["weights"] = [weight for own, _, weights in squares if own for weight in weights]
    pairs = zip(multiples, solution.free, strict=True)
    listed = [{"equality": k, "monomial": m, "multiplier": x} for (k, m), x in pairs]
    return _certificate(form, "refuted", [witness for witness in witnesses if witness["weights"]], listed)


def _coefficient(matrix: PolyMatrix, monomial: Monomial) -> PolyMatrix:
    return matrix.map(lambda entry: constant(entry.terms.get(monomial, 0)))


def _row_scales(matrices: list[list[list[Fraction]]]) -> list[Fraction]:
    """Powers of two that bring the largest entry of each diagonal place to about 1."""
    tops = [max(abs(matrix[i][i]) for matrix in matrices) or Fraction(1) for i in range(len(matrices[0]))]
    return [Fraction(2) ** ((top.denominator.bit_length() - top.numerator.bit_length()) // 2) for top in tops]


def _equalities(form: Form) -> dict[tuple[int, Monomial], dict[str | None, Rational]]:
    """The coefficient of each monomial in each identity."""
    parameters, found = set(form.parameters), dict[tuple[int, Monomial], dict[str | None, Rational]]()
    for number, equality in enumerate(statement_of(form).parameter_equalities):
        for monomial, c in equality.terms.items():
            rest = tuple(name for name in monomial if name not in parameters)
            found.setdefault((number, rest), {})[next((name for name in monomial if name in parameters), None)] = c
    return found
