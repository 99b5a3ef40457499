"""Exact data as JSON, the way that manifests and certificates hold it. See formats/certificate.md."""

from __future__ import annotations

import re
from dataclasses import replace
from fractions import Fraction
from typing import Any

from pmo2sdp import limits
from pmo2sdp.algebra.angles import angles_in, trig_names
from pmo2sdp.algebra.complex_numbers import IMAGINARY
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, Rational, simplest
from pmo2sdp.files import Record
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.lowering import lowered, plain_form
from pmo2sdp.model.split import Coupling
from pmo2sdp.model.statement import Domain, Entry, ProblemData, Statement

_RATIONAL = re.compile(r"(-?[0-9]+)(?:/([1-9][0-9]*))?")
_FIRST_STEPS = {"epigraph", "cutoff", "bound", "products", "eliminate", "rescale", "scalarize", "split"}
_THIRD_STEPS = {"shear", "hole", "factor", "simplex"}


def version_of(form: Form, proof: Record) -> int:
    """The lowest version of the certificate or the manifest that can hold them, which older releases may open."""
    kinds = {step["kind"] for step in proof.get("steps", ())}
    if not {"parts", "symmetries", "basis"}.isdisjoint(proof):
        return 3
    if not kinds.isdisjoint(_THIRD_STEPS) or form.why_not_convex or angles_in(form.variables):
        return 3
    return 2 if form.statement or "cases" in proof or not kinds <= _FIRST_STEPS else 1


def ratio(value: Rational) -> str:
    return f"{value.numerator}/{value.denominator}"


def encode(value: Any) -> Any:
    """Polynomials, matrices and fractions wherever they stand in lists and tables."""
    if isinstance(value, Polynomial):
        return [[str(c), *monomial] for monomial, c in value.terms.items()]
    if isinstance(value, PolyMatrix):
        return {"size": value.size, "entries": [[i, j, encode(entry)] for (i, j), entry in value.entries.items()]}
    if isinstance(value, Fraction):
        return str(value)
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value


def encode_form(form: ProblemData) -> Record:
    names = ("title", "variables", "parameters", "sense", "eigenvalue", "objective", "inequalities", "equalities")
    record = {name: encode(getattr(form, name)) for name in (*names, "requirements", "parameter_equalities")}
    return record | {"logdet": encode(form.logdet)} if form.logdet else record


def encode_problem(form: Form) -> Record:
    """The user's problem, as it was stated."""
    if (statement := form.statement) is None:
        return encode_form(form)
    extras = {
        "binary": statement.binary,
        "circles": list(map(trig_names, statement.angles)),
        "imaginary": statement.has_imaginary_unit and IMAGINARY,
        "reciprocals": list(statement.denominators.items()),
        "domains": [vars(domain) for domain in statement.domains],
    }
    return encode_form(statement) | {key: encode(value) for key, value in extras.items() if value}


def encode_coupling(coupling: Coupling) -> Record:
    entries = [vars(entry) for entry in coupling.original.listed_entries]
    shared = {key: getattr(coupling, key) for key in ("parameters", "values", "cost")}
    return dict(encode({"entries": entries, **shared}))


def encode_rewritten(rewritten: Rewritten) -> Record:
    is_as_stated = rewritten.form is rewritten.original and not rewritten.form.requirements
    return {
        "relaxed": None if is_as_stated else encode_form(rewritten.form),
        "steps": encode(rewritten.steps),
        "values": encode(rewritten.values),
        "scaling": {name: [str(number) for number in pair] for name, pair in rewritten.scaling.items()},
    }


# The decoders raise ValueError, TypeError or KeyError on damaged data; their callers name the file.


def decode_rational(text: str) -> Rational:
    match = _RATIONAL.fullmatch(text)
    if not match or len(text) > 4 * limits.NUMBER_DIGITS:
        raise ValueError("a number is not of the form p/q, or is too long")
    return simplest(Fraction(int(match[1]), int(match[2]))) if match[2] else int(match[1])


def _polynomial(terms: list[list[str]], names: set[str]) -> Polynomial:
    polynomial = Polynomial({tuple(sorted(term[1:])): decode_rational(term[0]) for term in terms})
    if polynomial.degree > limits.DEGREE or not polynomial.names <= names:
        raise ValueError("a polynomial has an unknown name, or a degree above the limit")
    return polynomial


def _matrix(record: Record, names: set[str]) -> PolyMatrix:
    size = record["size"]
    entries = {(i, j): _polynomial(terms, names) for i, j, terms in record["entries"]}
    indices = [size - 1, *(index for place in entries for index in place)]
    if size > limits.MATRIX_ROWS or not all(type(index) is int and 0 <= index < size for index in indices):
        raise ValueError("a matrix has a size above the limit, or an entry outside it")
    return PolyMatrix.of(size, entries)


def _statement(record: Record) -> Statement:
    variables, parameters = tuple(map(str, record["variables"])), tuple(map(str, record["parameters"]))
    real, denominators = set(variables), {}
    for name, terms in record.get("reciprocals", ()):
        denominators[str(name)] = _polynomial(terms, real)
        real.add(str(name))
    plain = real | ({IMAGINARY} if record.get("imaginary") else set())
    names = {*plain, *parameters}

    def constraints(holder: Record) -> Record:
        return {
            "inequalities": tuple(_matrix(matrix, plain) for matrix in holder["inequalities"]),
            "equalities": tuple(_polynomial(terms, real) for terms in holder["equalities"]),
        }

    statement = Statement(
        variables=variables,
        parameters=parameters,
        objective=None if record["objective"] is None else _matrix(record["objective"], names),
        **constraints(record),
        requirements=tuple(_matrix(matrix, names) for matrix in record["requirements"]),
        parameter_equalities=tuple(_polynomial(terms, names) for terms in record["parameter_equalities"]),
        sense={"min": "min", "max": "max"}[record["sense"]],
        eigenvalue={"smallest": "smallest", "largest": "largest"}[record["eigenvalue"]],
        title=str(record["title"]),
        logdet=_matrix(record["logdet"], set(parameters)) if "logdet" in record else None,
        binary=tuple(map(str, record.get("binary", ()))),
        denominators=denominators,
        domains=tuple(Domain(tuple(one["requirements"]), **constraints(one)) for one in record.get("domains", ())),
    )
    has_repeats = len({*real, *parameters}) < len(variables) + len(parameters) + len(denominators)
    if has_repeats:
        raise ValueError("the problem repeats a name")
    placed = sorted(number for domain in statement.domains for number in domain.requirements)
    if statement.domains and placed != list(range(len(statement.requirements))):
        raise ValueError("the domains do not share out the requirements")
    return statement


def decode_problem(record: Record) -> Form:
    return lowered(_statement(record))


def decode_form(record: Record) -> Form:
    return plain_form(_statement(record))


def _entry(record: Record) -> Entry:
    numbers = (tuple(map(int, record[key])) for key in ("requirements", "equalities"))
    return Entry(None if record["name"] is None else str(record["name"]), *numbers)


def decode_coupling(record: Record, form: Form) -> Coupling:
    parameters = tuple(map(str, record["parameters"]))
    values = {name: _polynomial(terms, set(parameters)) for name, terms in record["values"].items()}
    if not set(form.parameters) <= {*parameters, *values}:
        raise ValueError("a parameter has no way back")
    entries = tuple(map(_entry, record["entries"]))
    if not all(0 <= number < len(form.requirements) for entry in entries for number in entry.requirements):
        raise ValueError("an entry has an unknown requirement")
    cost = None if record["cost"] is None else _polynomial(record["cost"], set(parameters))
    return Coupling(replace(form, entries=entries), parameters, values, cost)


def decode_rewritten(record: Record, original: Form) -> Rewritten:
    form = original if record["relaxed"] is None else decode_form(record["relaxed"])
    if not form.targets:
        raise ValueError("the relaxed problem has no objective")
    names = {*form.variables, *form.parameters}
    values = {name: _polynomial(terms, names) for name, terms in record["values"].items()}
    if not set(original.variables) <= names | set(values):
        raise ValueError("a variable has no way back")
    scaling = {name: (decode_rational(a), decode_rational(b)) for name, (a, b) in record["scaling"].items()}
    return Rewritten(original, form, tuple(record["steps"]), values, scaling)
