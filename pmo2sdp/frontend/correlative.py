"""Correlative sparsity: cliques of variables, and the cliques that each constraint belongs to."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array
from pmo2sdp.errors import Error, excerpt, suggestion
from pmo2sdp.frontend.chordal import Clique, graph_of, merged_chordal_cliques
from pmo2sdp.model.moment_map import Goal


def variables_of_matrices(terms: Terms) -> list[set[int]]:
    found: list[set[int]] = [set() for _ in terms.sizes]
    for matrix, row in zip(terms.matrix.tolist(), terms.monomial.tolist(), strict=True):
        found[matrix].update(k - 1 for k in row if k)
    return found


def variables_of_terms(rows: Array) -> set[frozenset[int]]:
    return {frozenset(k - 1 for k in row if k) for row in rows.tolist()}


def variable_cliques(goal: Goal, merge: float | None, termwise_from: float = np.inf) -> list[Clique]:
    """A constraint of degree `termwise_from` or more has a constant multiplier, so only its terms need cliques."""
    together: list[Iterable[int]] = list(variables_of_terms(goal.terms.monomial))
    for terms in (goal.weights, goal.equalities):
        termwise = terms.degrees >= termwise_from
        together += [used for used, skip in zip(variables_of_matrices(terms), termwise, strict=True) if not skip]
        together += variables_of_terms(terms.monomial[termwise[terms.matrix]])
    return merged_chordal_cliques(graph_of(len(goal.form.variables), together), merge) or [[]]


class CliqueIndex:
    def __init__(self, cliques: Sequence[Clique]) -> None:
        self._sets = [set(clique) for clique in cliques]
        self._holders: dict[int, list[int]] = {}
        for number, clique in enumerate(cliques):
            for variable in clique:
                self._holders.setdefault(variable, []).append(number)

    def holding(self, variables: set[int] | frozenset[int]) -> list[int]:
        """The cliques that have all these variables; for none, the first clique."""
        candidates = min((self._holders.get(variable, []) for variable in variables), key=len, default=[0])
        return [number for number in candidates if variables <= self._sets[number]]


def named_cliques(goal: Goal, names: Sequence[Sequence[str]], users: Sequence[str]) -> list[Clique]:
    """The user's cliques. Variables that a rewrite added join every one."""
    index = {name: number for number, name in enumerate(goal.form.variables)}
    for name in (name for clique in names for name in clique if name not in users):
        raise Error(f"cliques: unknown variable '{excerpt(name)}'{suggestion(name, users)}")
    if not names:
        raise Error("cliques: give at least one")
    added = {index[name] for name in index.keys() - set(users)}
    return [sorted({index[name] for name in clique if name in index} | added) for clique in names]


def require_cover(goal: Goal, cliques: Sequence[Clique], orders: Sequence[int]) -> None:
    """Every term of the targets and every constraint needs a clique that holds it, at a high enough order."""
    index = CliqueIndex(cliques)
    needs = [
        ("a term of the objective or requirement", frozenset(k - 1 for k in row if k), sum(map(bool, row)))
        for row in goal.terms.monomial.tolist()
    ]
    for terms in (goal.weights, goal.equalities):
        pairs = zip(variables_of_matrices(terms), terms.degrees.tolist(), strict=True)
        needs += [("a constraint", frozenset(used), degree) for used, degree in pairs]
    for what, used, degree in needs:
        if not any(2 * orders[number] >= degree for number in index.holding(used)):
            listed = excerpt(", ".join(goal.form.variables[k] for k in sorted(used)))
            raise Error(f"cliques: {what} needs a clique of order at least {(degree + 1) // 2} that holds {listed}")
