"""Correlative sparsity: cliques of variables, and the cliques that each constraint belongs to (Section 5).

The hierarchy converges for a scalar objective (Theorem 5.1), and need not for a matrix.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pmo2sdp.algebra.chordal import Clique, graph_of, merged_chordal_cliques
from pmo2sdp.arrays import Array
from pmo2sdp.errors import Error, excerpt, suggestion
from pmo2sdp.frontend.cliques import CliqueIndex, variables_of_matrices
from pmo2sdp.model.moment_map import Goal
from pmo2sdp.remembering import remembered


def variables_of_terms(rows: Array) -> set[frozenset[int]]:
    return {frozenset(k - 1 for k in row if k) for row in dict.fromkeys(map(tuple, rows.tolist()))}


@remembered(lambda goal, *rest: goal.pattern and (goal.pattern, rest))
def variable_cliques(goal: Goal, merge: float | None, termwise_from: float = np.inf) -> list[Clique]:
    """A constraint of degree `termwise_from` or more has a constant multiplier, so only its terms need cliques."""
    together: list[Iterable[int]] = list(variables_of_terms(goal.raised(goal.terms).monomial))
    together += goal.partners.values()
    for terms in map(goal.raised, (goal.weights, goal.equalities)):
        termwise = terms.degrees >= termwise_from
        together += [used for used, skip in zip(variables_of_matrices(terms), termwise, strict=True) if not skip]
        together += variables_of_terms(terms.monomial[termwise[terms.matrix]])
    cliques = merged_chordal_cliques(graph_of(len(goal.form.variables), together), merge)
    return [clique for clique in cliques if goal.is_raised[clique[0]]] or [[]]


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
    term = "a term of the objective or requirement"
    needs = [(term, frozenset(k - 1 for k in row if k), sum(map(bool, row))) for row in goal.terms.monomial.tolist()]
    for terms in (goal.weights, goal.equalities):
        pairs = zip(variables_of_matrices(terms), terms.degrees.tolist(), strict=True)
        needs += [("a constraint", frozenset(used), degree) for used, degree in pairs]
    for what, used, degree in needs:
        if not any(2 * orders[number] >= degree for number in index.holding(used)):
            listed = excerpt(", ".join(goal.form.variables[k] for k in sorted(used)))
            raise Error(f"cliques: {what} needs a clique of order at least {(degree + 1) // 2} that holds {listed}")
