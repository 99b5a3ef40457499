"""GAMS scalar files with polynomials and ratios, as in SparsePOP and MINLPLib. See formats/problem.md."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from pmo2sdp import limits
from pmo2sdp.algebra import polynomial as poly
from pmo2sdp.algebra.names import Names
from pmo2sdp.algebra.parser import Parser
from pmo2sdp.algebra.polynomial import Polynomial, Rational, Relation
from pmo2sdp.algebra.ratios import Denominators, inverse
from pmo2sdp.errors import Error, excerpt, located, suggestion
from pmo2sdp.files import straighten_quotes
from pmo2sdp.model.problem import Problem, problem_with
from pmo2sdp.modelling.constraints import Constraint, conditions_of
from pmo2sdp.modelling.declarations import declared_ratios
from pmo2sdp.modelling.expression import Expression
from pmo2sdp.readers.gams_directives import compiled_lines

_WORD = r"[^\W\d]\w*"
_DECLARATION = re.compile(rf"(?is)(?:({_WORD})\s+)?(variables?|equations?)\b(?!\s*\.)(.*)")
_DEFINITION = re.compile(rf"(?s)({_WORD})\s*\.\.")
_ASSIGNMENT = re.compile(rf"(?s)({_WORD})\s*\.\s*(\w+)\s*=(.*)")
_MODEL = re.compile(rf"(?is)models?\s+({_WORD})[^/]*/([^/]*)/\s*")
_SENSE = re.compile(rf"(?i)\b(min|max)(?:imi[zs]ing|imi[zs]e)?\s+({_WORD})")
_SIGNS = {"free": (None, None), "positive": (0, None), "nonnegative": (0, None), "negative": (None, 0)}
_SIGNS |= {"binary": (None, None)}
_RELAXED = {"rmip", "rminlp", "rmiqcp"}  # kinds of model in which a binary variable lies anywhere between its bounds


class _CaseBlindNames(Names):
    def __init__(self) -> None:
        super().__init__(closed=True)
        self.by_lower_case: dict[str, str] = {}

    def declare(self, name: str) -> str:
        return self.by_lower_case.setdefault(name.lower(), name)

    def resolve(self, spelling: str) -> str:
        if spelling.lower() not in self.by_lower_case:
            raise Error(f"unknown variable '{excerpt(spelling)}'{suggestion(spelling, self.by_lower_case.values())}")
        return self.known.setdefault(spelling, self.by_lower_case[spelling.lower()])


def _square(arguments: list[Polynomial]) -> Polynomial:
    if len(arguments) != 1:
        raise Error("sqr takes one argument")
    return poly.power(arguments[0], 2)


class _Parser(Parser):
    """It knows ratios."""

    def __init__(self, names: Names) -> None:
        super().__init__(names, {"sqr": _square, "power": self._power})
        self.denominators: Denominators = {}

    def invert(self, divisor: Polynomial) -> Polynomial:
        return inverse(divisor, self.denominators)

    def _power(self, arguments: list[Polynomial]) -> Polynomial:
        if len(arguments) != 2 or arguments[1].degree:
            raise Error("power takes an expression and a whole number")
        base, exponent = arguments[0], arguments[1].constant
        return poly.power(self.invert(base), -exponent) if exponent < 0 else poly.power(base, exponent)


@dataclass
class _Model:
    names: _CaseBlindNames = field(default_factory=_CaseBlindNames)
    declared: dict[str, int] = field(default_factory=dict)  # equations, with their lines
    equations: dict[str, Relation] = field(default_factory=dict)
    lower: dict[str, Rational | None] = field(default_factory=dict)
    upper: dict[str, Rational | None] = field(default_factory=dict)
    binary: set[str] = field(default_factory=set)
    start: dict[str, float] = field(default_factory=dict)
    models: dict[str, list[str] | None] = field(default_factory=dict)
    goal: tuple[str, str, list[str] | None] | None = None

    def __post_init__(self) -> None:
        self.parser = _Parser(self.names)


def read(text: str) -> Problem:
    model = _Model()
    for line, statement in _statements(text):
        if definition := _DEFINITION.match(statement):
            _define(model, definition[1], statement, definition.end(), line)
        else:
            with located(f"line {line}"):
                _apply(model, statement, line)
    if model.goal is None:
        raise Error("there is no Solve statement, so the objective is unknown")
    return _problem(model, *model.goal)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    kept = [re.sub(r"'[^']*'|\"[^\"]*\"", " ", line) for line in compiled_lines(straighten_quotes(text))]
    line_number = 1
    for piece in "\n".join(kept).split(";"):
        if statement := piece.lstrip():
            yield line_number + piece.count("\n", 0, len(piece) - len(statement)), statement.rstrip()
        line_number += piece.count("\n")


def _define(model: _Model, name: str, statement: str, start: int, line: int) -> None:
    with located(f"line {line}"):
        if name.lower() not in model.declared:
            raise Error(f"the equation '{name}' is not declared")
        if name.lower() in model.equations:
            raise Error(f"the equation '{name}' is defined twice")
        signs = list(re.finditer(r"=(\w)=", statement))
        if len(signs) != 1 or signs[0][1].upper() not in "EGL":
            found = f", not {signs[0][0]}" if len(signs) == 1 else ""
            raise Error(f"the equation '{name}' needs one of =E=, =G= and =L={found}")
    sides = []
    for first, last in ((start, signs[0].start()), (signs[0].end(), len(statement))):
        try:
            sides.append(model.parser.polynomial(statement[first:last]))
        except Error as error:
            line += statement.count("\n", 0, first + model.parser.position)
            raise type(error)(f"line {line}, equation {name}: {error}") from None
    sign = signs[0][1].upper()
    difference = sides[0].minus(sides[1])
    model.equations[name.lower()] = Relation(-difference if sign == "L" else difference, sign == "E")


def _apply(model: _Model, statement: str, line: int) -> None:
    keyword = statement.split(None, 1)[0].lower()
    if declaration := _DECLARATION.fullmatch(statement):
        _declare(model, (declaration[1] or "").lower(), declaration[2].lower(), declaration[3], line)
    elif keyword in ("option", "options", "display"):
        return
    elif model.goal:
        raise Error(f"'{excerpt(statement, 30)}' follows the Solve statement; only one solve is supported")
    elif assignment := _ASSIGNMENT.fullmatch(statement):
        if assignment[1].lower() not in model.models and assignment[1].lower() not in model.declared:
            _assign(model, model.names.resolve(assignment[1]), assignment[2].lower(), assignment[3].strip())
    elif listed := _MODEL.fullmatch(statement):
        names = listed[2].lower().replace(",", " ").split()
        model.models[listed[1].lower()] = None if names == ["all"] else names
    elif keyword == "solve":
        sense, words = _SENSE.search(statement), statement.lower().split()
        if not sense or words[1] not in model.models:
            raise Error("expected 'Solve MODEL using NLP minimizing VARIABLE' with a declared model")
        model.goal = (sense[1].lower(), model.names.resolve(sense[2]), model.models[words[1]])
        if _RELAXED.intersection(words[2:]) - model.names.by_lower_case.keys():
            for name in model.binary:
                low, high = model.lower[name], model.upper[name]
                model.lower[name], model.upper[name] = low or 0, 1 if high is None else high
            model.binary.clear()
    else:
        raise Error(f"'{excerpt(statement.split(None, 1)[0], 30)}' is outside the polynomial subset of GAMS")


def _declare(model: _Model, adjective: str, noun: str, listing: str, line: int) -> None:
    if adjective and (adjective not in _SIGNS or noun.startswith("eq")):
        raise Error(f"'{adjective.capitalize()} {noun}' is outside the polynomial subset of GAMS")
    for item in filter(None, map(str.strip, re.split(r"[,\n]", listing))):
        if not re.fullmatch(_WORD, item):
            raise Error(f"'{excerpt(item)}' is no scalar name; sets and unquoted text are outside the subset")
        if noun.startswith("eq"):
            model.declared[item.lower()] = line
        else:
            name = model.names.declare(item)
            if adjective:
                model.lower[name], model.upper[name] = _SIGNS[adjective]
                (model.binary.add if adjective == "binary" else model.binary.discard)(name)


def _assign(model: _Model, name: str, suffix: str, text: str) -> None:
    if suffix not in ("lo", "up", "fx", "l", "m", "scale"):
        raise Error(f"the suffix .{suffix} is outside the polynomial subset of GAMS")
    value = None
    if (suffix, text.lower().replace(" ", "")) not in (("lo", "-inf"), ("up", "inf"), ("up", "+inf")):
        number = model.parser.polynomial(text)
        if number.degree or poly.magnitude(number.constant) > limits.MAGNITUDE:
            raise Error(f"{name}.{suffix} must be a number of ordinary size")
        value = number.constant
    if name in model.binary and suffix in ("lo", "up", "fx") and (value is None or not 0 <= value <= 1):
        raise Error(f"{name}.{suffix} must lie between 0 and 1, since {name} is binary")
    if suffix in ("lo", "fx"):
        model.lower[name] = value
    if suffix in ("up", "fx"):
        model.upper[name] = value
    if suffix == "l" and value is not None:
        model.start[name] = float(value)


def _problem(model: _Model, sense: str, goal: str, listed: list[str] | None) -> Problem:
    for name in model.declared if listed is None else listed:
        if name not in model.equations:
            line = f"line {model.declared[name]}: " if name in model.declared else ""
            raise Error(f"{line}the equation '{excerpt(name)}' is never defined")
    relations = [model.equations[name] for name in (model.declared if listed is None else listed)]
    variables = list(model.names.by_lower_case.values())
    for name in variables:
        low, high, x = model.lower.get(name), model.upper.get(name), poly.variable(name)
        if low is not None:
            relations.append(Relation(x.minus(poly.constant(low)), low == high))
        if high is not None and low != high:
            relations.append(Relation(poly.constant(high).minus(x), False))
    objective = poly.variable(goal)
    denominators = model.parser.denominators
    is_free = goal not in model.binary and not any(goal in q.names for q in denominators.values())
    for number, relation in enumerate(relations):
        terms = relation.polynomial.terms
        if is_free and relation.is_equality and [monomial for monomial in terms if goal in monomial] == [(goal,)]:
            objective = objective.minus(relation.polynomial.scaled(poly.reciprocal(poly.constant(terms[(goal,)]))))
            del relations[number]
            relations = [replace(one, polynomial=one.polynomial.substitute({goal: objective})) for one in relations]
            variables.remove(goal)
            break
    ratios = declared_ratios(denominators)
    goals = (Expression(objective, ratios), None)[:: 1 if sense == "min" else -1]
    constraints = [Constraint(tuple(conditions_of(relation)), ratios) for relation in relations]
    binary = [name for name in variables if name in model.binary]
    stated = Problem(variables=variables, binary=binary, minimize=goals[0], maximize=goals[1], subject_to=constraints)
    form = stated._form
    return problem_with(replace(form, start=model.start))
