"""The problem as users state it."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable
from typing import Any

from pmo2sdp import limits
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.names import NAME, Names, checked_name
from pmo2sdp.algebra.parser import Parser
from pmo2sdp.algebra.polynomial import Polynomial, natural_order, variable
from pmo2sdp.errors import Error, excerpt, located, suggestion
from pmo2sdp.model.form import Form
from pmo2sdp.model.values import as_list, to_constraint_list, to_matrix

_SHOWN_ROWS = 6  # of a matrix that is printed in full


def variables(names: str | Iterable[str]) -> tuple[Polynomial, ...]:
    """One polynomial for each name: `x, y = variables("x y")`."""
    return tuple(map(variable, _declared(names, "variables")))


class Problem:
    """A polynomial matrix optimization problem. The keywords are the keys of the problem file."""

    def __init__(
        self,
        *,
        minimize: Any = None,
        maximize: Any = None,
        subject_to: Any = (),
        require: Any = (),
        variables: Any = None,
        parameters: Any = (),
        eigenvalue: str | None = None,
        title: str = "",
    ) -> None:
        if minimize is not None and maximize is not None:
            raise Error("give minimize or maximize, not both")
        if not isinstance(title, str):
            raise Error("title: expected text")
        unknowns = _declared(parameters, "parameters")
        declared = () if variables is None else _declared(variables, "variables")
        if both := set(declared) & set(unknowns):
            raise Error(f"'{min(both)}' is listed in both variables and parameters")
        parser = Parser(Names((*declared, *unknowns), closed=variables is not None))
        key, goal = ("minimize", minimize) if maximize is None else ("maximize", maximize)
        with located(key):
            objective = None if goal is None else to_matrix(goal, parser)
        constraints = to_constraint_list(subject_to, "subject_to", parser)
        required = to_constraint_list(require, "require", parser)
        _check_roles(key, objective, constraints, required, set(unknowns))
        if variables is None:
            if _has_text([goal, subject_to, require]):
                parser.names.refuse_ambiguity()
            declared = tuple(sorted(set(parser.names.known.values()) - set(unknowns), key=natural_order))
        limits.require_at_most(len(declared), limits.VARIABLES, "the number of variables")
        requirements = tuple(matrix for _, matrix, is_equality in required if not is_equality)
        self._form = Form(
            variables=declared,
            objective=objective,
            inequalities=tuple(matrix for _, matrix, is_equality in constraints if not is_equality),
            equalities=tuple(matrix[0, 0] for _, matrix, is_equality in constraints if is_equality),
            sense=key[:3],
            eigenvalue=_eigenvalue(eigenvalue, key),
            parameters=unknowns,
            requirements=requirements or ((PolyMatrix.scalar(Polynomial({(): 1})),) if required else ()),
            parameter_equalities=tuple(matrix[0, 0] for _, matrix, is_equality in required if is_equality),
            title=title,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return self._form.variables

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._form.parameters

    def _rows(self) -> list[tuple[str, PolyMatrix, str]]:
        form = self._form
        rows = []
        if form.objective:
            which = f" the {form.eigenvalue} eigenvalue of" if form.objective.size > 1 else ""
            rows.append((f"{form.sense}imize{which}", form.objective, ""))
        for label, matrices, equalities in (
            ("require", form.requirements, form.parameter_equalities),
            ("subject to", form.inequalities, form.equalities),
        ):
            listed = [(label, matrix, ">= 0" if matrix.size == 1 else "is PSD") for matrix in matrices[:12]]
            rows += listed + [(label, PolyMatrix.scalar(equality), "== 0") for equality in equalities[:12]]
        return rows

    def _heading(self) -> str:
        form = self._form
        counts = f"variables: {len(form.variables)}, constraints: {len(form.inequalities) + len(form.equalities)}"
        return f"{excerpt(form.title, 200) or 'Problem'} ({counts})"

    def __repr__(self) -> str:
        lines = [f"  {label} {_brief(matrix)} {ending}".rstrip() for label, matrix, ending in self._rows()]
        return "\n".join([self._heading(), *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{label}</th><td>{_matrix_html(matrix)}</td><td>{html.escape(ending)}</td></tr>"
            for label, matrix, ending in self._rows()
        )
        return f'<table class="tex2jax_ignore"><caption>{html.escape(self._heading())}</caption>{rows}</table>'


def exact_form(problem: Problem) -> Form:
    return problem._form


def problem_with(form: Form) -> Problem:
    problem = Problem.__new__(Problem)
    problem._form = form
    return problem


def _brief(matrix: PolyMatrix) -> str:
    return excerpt(matrix, 160) if matrix.size <= _SHOWN_ROWS else f"a {matrix.size} x {matrix.size} matrix"


def _matrix_html(matrix: PolyMatrix) -> str:
    if not 1 < matrix.size <= _SHOWN_ROWS:
        return f"<code>{html.escape(_brief(matrix))}</code>"
    span = range(matrix.size)
    cells = ("".join(f"<td><code>{html.escape(excerpt(matrix[i, j]))}</code></td>" for j in span) for i in span)
    return (
        '<table style="border-left:1px solid;border-right:1px solid"><tr>' + "</tr><tr>".join(cells) + "</tr></table>"
    )


def _has_text(value: Any) -> bool:
    return isinstance(value, str) or any(map(_has_text, value if isinstance(value, list | tuple) else ()))


def _declared(names: Any, key: str) -> tuple[str, ...]:
    with located(key):
        if isinstance(names, str):
            items = re.findall(rf"{NAME}(?![^\s,])|[^\s,]+", names)
        elif isinstance(names, dict) or not hasattr(names, "__iter__"):
            raise Error("expected a list of names")
        else:
            items = list(names)
        if any(as_list(item) is not None or isinstance(item, dict | bool | None) for item in items):
            raise Error("expected a list of names")
        found: dict[str, None] = {}
        for name in (checked_name(str(item)) for item in items):
            if name in found:
                raise Error(f"'{name}' is listed twice")
            found[name] = None
        return tuple(found)


def _eigenvalue(choice: Any, key: str) -> str:
    if choice is None:
        return "smallest" if key == "minimize" else "largest"
    word = choice.strip().lower() if isinstance(choice, str) else ""
    if word not in ("smallest", "largest"):
        raise Error(f"eigenvalue: expected 'smallest' or 'largest'{suggestion(word, ['smallest', 'largest'])}")
    return word


def _check_roles(
    key: str,
    objective: PolyMatrix | None,
    constraints: list[tuple[str, PolyMatrix, bool]],
    required: list[tuple[str, PolyMatrix, bool]],
    parameters: set[str],
) -> None:
    """Variables belong in the constraints and requirements, parameters in the requirements and their objective."""
    if objective is None and not required:
        raise Error("the problem needs minimize, maximize or require")
    if parameters and not required:
        raise Error("parameters: they need a require that constrains them")
    if required and objective and (objective.size > 1 or objective.degree > 1 or objective.names - parameters):
        raise Error(f"{key}: beside require, the objective must be one linear function of the parameters")
    for place, matrix, _ in constraints:
        if misplaced := matrix.names & parameters:
            raise Error(f"{place}: the parameter '{min(misplaced)}' cannot stand here; constrain it in require")
    for place, matrix, is_equality in required:
        if is_equality and (not matrix.names or matrix.names - parameters):
            raise Error(f"{place}: an equality here may only hold parameters; write one for each coefficient")
        for entry in matrix.entries.values():
            for monomial in entry.terms:
                if len(found := [name for name in monomial if name in parameters]) > 1:
                    raise Error(f"{place}: parameters must enter linearly, but {'*'.join(found)} occurs")
