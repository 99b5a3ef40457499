"""From the keywords of `Problem` to a statement, with each mistake named where it stands."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import Any

from pmo2sdp import limits
from pmo2sdp.algebra.angles import angles_in, without_sine_squares
from pmo2sdp.algebra.complex_numbers import as_real
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import ONE, Polynomial, total
from pmo2sdp.algebra.ratios import cleared, used_denominators
from pmo2sdp.errors import Error, excerpt, located, suggestion
from pmo2sdp.model.interior import has_interior
from pmo2sdp.model.statement import Domain, Entry, Statement
from pmo2sdp.model.values import Item, to_entries, to_items, to_objective
from pmo2sdp.model.vocabulary import Vocabulary
from pmo2sdp.modelling.declarations import names_behind

_ZERO = PolyMatrix(1, {})


@limits.few_collections()
def stated(
    vocabulary: Vocabulary, minimize: Any, maximize: Any, subject_to: Any, require: Any, eigenvalue: Any, title: Any
) -> Statement:
    if minimize is not None and maximize is not None:
        raise Error("give minimize or maximize, not both")
    if not isinstance(title, str):
        raise Error("title: expected text")
    key, goal = ("minimize", minimize) if maximize is None else ("maximize", maximize)
    with located(key):
        objective, logdet_sign = (None, 0) if goal is None else to_objective(goal, vocabulary)
    constraints, named = to_items(subject_to, "subject_to", vocabulary), to_entries(require, vocabulary)
    required = [item for _, items in named for item in items]
    if objective is None and not required and not constraints:
        raise Error("the problem needs minimize, maximize, subject_to or require")
    _check_roles(constraints, required, vocabulary)
    with located(key):
        _refuse_bare_angles(objective or _ZERO, vocabulary)
        _check_objective(objective or _ZERO, logdet_sign, key, bool(required), vocabulary.named("parameter"))
    if not vocabulary.names.closed and _has_text([goal, subject_to, require]):
        vocabulary.names.refuse_ambiguity()
    variables, binary = vocabulary.variables(), vocabulary.named("binary")
    limits.require_at_most(len(variables), limits.VARIABLES, "the number of variables")
    inequalities, identities, entries = _sorted_out(named, constraints, vocabulary)
    statement = Statement(
        variables,
        _ZERO if logdet_sign else objective,
        *_constraints(constraints),
        sense=key[:3],
        eigenvalue=_eigenvalue(eigenvalue, key),
        parameters=vocabulary.parameters(),
        requirements=tuple(item.matrix for item in inequalities),
        parameter_equalities=identities,
        title=_encodable(title),
        logdet=objective if logdet_sign else None,
        binary=tuple(name for name in variables if name in binary),
        domains=_domains(inequalities),
        entries=entries if required else (),
        orders={number: item.order for number, item in enumerate(inequalities) if item.order},
    )
    if not vocabulary.denominators:
        return statement
    items = (one for item in (*constraints, *inequalities) for one in (item, *(item.on or ())))
    names = (objective or _ZERO).names.union(*(item.matrix.names for item in items))
    return replace(statement, denominators=used_denominators(names, vocabulary.denominators))


def _constraints(items: list[Item] | tuple[Item, ...]) -> tuple[tuple[PolyMatrix, ...], tuple[Polynomial, ...]]:
    inequalities = tuple(item.matrix for item in items if not item.is_equality)
    return inequalities, tuple(item.matrix[0, 0] for item in items if item.is_equality)


def _encodable(text: str) -> str:
    """Half a surrogate pair is no character, and no file can hold it."""
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _sorted_out(
    named: list[tuple[str | None, list[Item]]], constraints: list[Item], vocabulary: Vocabulary
) -> tuple[list[Item], tuple[Polynomial, ...], tuple[Entry, ...]]:
    """An equality is an identity. Under forall it is two inequalities, unless the domain forces the identity."""
    inequalities, identities, entries = list[Item](), list[Polynomial](), []
    binary, is_solid = vocabulary.named("binary"), cache(partial(_is_solid, constraints, vocabulary))
    for name, items in named:
        before = len(inequalities), len(identities)
        for item in items:
            if not item.is_equality:
                inequalities.append(item)
            elif item.on is not None and not is_solid(item.on):
                inequalities += [replace(item, matrix=item.matrix.scaled(side), is_equality=False) for side in (1, -1)]
            else:
                with located(item.place):
                    identity = _without_powers(cleared(item.matrix, vocabulary.denominators)[0, 0], binary)
                identity = without_sine_squares(identity)
                identities += [identity] if identity.terms else []
        own_inequalities, own_identities = map(range, before, (len(inequalities), len(identities)))
        entries.append(Entry(name and _encodable(name), tuple(own_inequalities), tuple(own_identities)))
    if not inequalities and any(items for _, items in named):
        inequalities.append(Item("require", PolyMatrix.scalar(ONE), False))
    return inequalities, tuple(identities), tuple(entries)


def _is_solid(constraints: list[Item], vocabulary: Vocabulary, on: tuple[Item, ...]) -> bool:
    """Whether we find that the domain holds a ball, for all values of the binary variables."""
    inequalities, equalities = _constraints([*constraints, *on])
    names = names_behind(set().union(*(matrix.names for matrix in inequalities)), vocabulary.denominators)
    has_other_roles = angles_in(names) or names & (vocabulary.named("binary") | vocabulary.named("parameter"))
    if equalities or has_other_roles:
        return False
    return has_interior(list(map(as_real, inequalities)), used_denominators(names, vocabulary.denominators))


def _without_powers(polynomial: Polynomial, binary: set[str]) -> Polynomial:
    if binary.isdisjoint(polynomial.names):
        return polynomial
    return total(
        Polynomial({tuple(name for k, name in enumerate(m) if name not in binary or name not in m[:k]): c})
        for m, c in polynomial.terms.items()
    )


def _domains(requirements: list[Item]) -> tuple[Domain, ...]:
    if not any(item.on for item in requirements):
        return ()
    found: dict[object, list[int]] = {}
    for number, item in enumerate(requirements):
        key = frozenset((one.matrix.size, one.matrix.direction(), one.is_equality) for one in item.on or ())
        found.setdefault(key, []).append(number)
    return tuple(Domain(tuple(numbers), *_constraints(requirements[numbers[0]].on or ())) for numbers in found.values())


def _has_text(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return isinstance(value, str) or any(map(_has_text, items))


def _eigenvalue(choice: Any, key: str) -> str:
    if choice is None:
        return "smallest" if key == "minimize" else "largest"
    word = choice.strip().lower() if isinstance(choice, str) else ""
    if word not in ("smallest", "largest"):
        raise Error(f"eigenvalue: expected 'smallest' or 'largest'{suggestion(word, ['smallest', 'largest'])}")
    return word


def _check_roles(constraints: list[Item], required: list[Item], vocabulary: Vocabulary) -> None:
    """Variables belong in the constraints and requirements, parameters in the requirements and their objective."""
    parameters, denominators = vocabulary.named("parameter"), vocabulary.denominators
    for item in constraints:
        if item.on is not None:
            raise Error(f"{item.place}: forall belongs in require")
        if parameters and (misplaced := names_behind(item.matrix.names, denominators) & parameters):
            advice = "constrain it in require, or give the domain under on in a forall"
            raise Error(f"{item.place}: the parameter '{min(misplaced)}' cannot stand here; {advice}")
    if parameters and not required:
        raise Error("parameters: they need a require that constrains them")
    for item in (*constraints, *required, *(one for holder in required for one in holder.on or ())):
        with located(item.place):
            _refuse_bare_angles(item.matrix, vocabulary)
            if dividing := names_behind(item.matrix.names & denominators.keys(), denominators) & parameters:
                raise Error(f"the unknown {min(dividing)} cannot divide; multiply through, or make it a variable")


def _refuse_bare_angles(matrix: PolyMatrix, vocabulary: Vocabulary) -> None:
    names = names_behind(matrix.names, vocabulary.denominators) if vocabulary.has_angles else set()
    if names and (bare := names & vocabulary.named("angle")):
        name = excerpt(min(bare))
        raise Error(f"the angle {name} may stand only in sin(...) or cos(...); for a range, write cos({name}) >= 0.5")


def _check_objective(objective: PolyMatrix, logdet_sign: int, key: str, is_design: bool, parameters: set[str]) -> None:
    foreign = objective.names - parameters
    if logdet_sign:
        if foreign or not is_design:
            raise Error("logdet takes a real matrix of parameters, beside require")
        if (logdet_sign > 0) != (key == "maximize"):
            raise Error("that is not convex; write maximize=logdet(Q) or minimize=-logdet(Q)")
    elif is_design and foreign:
        name = excerpt(min(foreign))
        raise Error(f"beside require, the objective is a function of the parameters, but it holds {name}")
    elif is_design and objective.size > 1:
        raise Error("beside require, the objective is one polynomial in the parameters or a logdet, and no matrix")
