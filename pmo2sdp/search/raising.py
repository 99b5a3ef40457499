"""Raises the order only where the last solution shows the need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.analysis.minimisers import Extraction
from pmo2sdp.arrays import Array, square_places
from pmo2sdp.search import tuning
from pmo2sdp.search.hierarchy import Candidate, Hierarchy, Move, Successor, TermSparsity


def raised_where_not_flat(candidate: Candidate, extraction: Extraction) -> list[Successor]:
    """One order more in the cliques whose moments are furthest from those of a single point."""
    evidence, moments = extraction.evidence, extraction.evidence.moments
    is_plain = all(moments.rewritten.is_users) and len(moments.row_cliques) == 1 and not moments.goal.multiplier_power
    has_all_moments = evidence.is_bound and candidate.terms == TermSparsity.SIGNS and not candidate.kept
    if not (is_plain and has_all_moments) or len(moments.cliques) < tuning.MANY_CLIQUES:
        return []
    distances = np.array([clique.distance_from_flat for clique in extraction.cliques])
    if len(distances) != len(moments.cliques):
        return []
    distances *= np.array(moments.orders) == min(moments.orders)
    is_raised = distances > tuning.FAR_FROM_FLAT * distances.max()
    if not 0 < is_raised.sum() <= tuning.MOST_RAISED * len(is_raised):
        return []
    names = moments.goal.form.variables
    cliques = tuple(tuple(names[k] for k in clique) for clique in moments.cliques)
    orders = tuple((np.array(moments.orders) + is_raised).tolist())
    return [(Move.SOME_ORDERS, replace(candidate, order=max(orders), cliques=cliques, clique_orders=orders))]


def raised_where_broken(
    candidate: Candidate, hierarchy: Hierarchy, evidence: Evidence, best: Array | None
) -> list[Successor]:
    """Takes back the inequalities of high degree that the solution breaks, or that hold the best point back."""
    form, rewritten = hierarchy.form, evidence.moments.rewritten
    if candidate.order >= hierarchy.least_order or candidate.clique_orders or evidence.moments.goal.rows > 1:
        return []
    if not all(rewritten.is_users) or not evidence.has_moments or candidate.products:
        return []
    at = None if best is None else rewritten.coordinates(best[: len(rewritten.original.variables)])
    point = None if at is None else dict(zip(form.variables, at.tolist(), strict=True))
    number = {name: k for k, name in enumerate(form.variables, 1)}
    wanted = set()
    for k, matrix in enumerate(form.inequalities):
        names = sorted(matrix.names)
        if matrix.degree > 2 * candidate.order and k not in candidate.kept and len(names) <= tuning.MOST_KEPT_VARIABLES:
            guesses = _guessed_points(evidence, np.array([0, *(number[name] for name in names)]))
            at_best = None if point is None else np.array([point[name] for name in names])
            is_active = at_best is not None and _slack(matrix, names, [at_best]) < tuning.ACTIVE
            if is_active or _slack(matrix, names, guesses) < 0:
                wanted.add(k)
    return [(Move.CONSTRAINTS, replace(candidate, kept=candidate.kept | wanted))] if wanted else []


def _slack(matrix: PolyMatrix, names: list[str], points: list[Array]) -> float:
    """The least eigenvalue at the points, beside the matrix's size at the origin."""
    terms, places = Terms.of([matrix], names), square_places(matrix.size)
    size = abs(terms.at(np.zeros(len(names)))).max() or abs(terms.coefficient).max()
    return float(min(np.linalg.eigvalsh(np.nan_to_num(terms.at(point))[places])[0] for point in points) / size)


def _guessed_points(evidence: Evidence, factors: Array) -> list[Array]:
    """On both sides of the mean, with all variance along its main axis. `factors` starts with 0, the constant."""
    moments = evidence.moments
    pairs = np.sort(np.stack(np.meshgrid(factors, factors), axis=-1).reshape(-1, 2), axis=1)[:, ::-1]
    variable = moments.variables_of(moments.table.lookup(pairs), 0, 0)
    matrix = np.append(evidence.solution.primal, np.nan)[variable].reshape(len(factors), -1)
    mean = np.nan_to_num(matrix[0, 1:])
    spread = matrix[1:, 1:] - np.outer(mean, mean)
    is_whole, known = ~np.isnan(spread).any(axis=0), np.nan_to_num(spread)
    completed = known[:, is_whole] @ np.linalg.pinv(known[np.ix_(is_whole, is_whole)], hermitian=True) @ known[is_whole]
    spread = np.where(np.isnan(spread), completed, spread)
    axis = np.linalg.eigh(spread)[1][:, -1] * np.sqrt(max(np.trace(spread), 0))
    return [mean + axis, mean - axis]
