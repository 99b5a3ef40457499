"""Constraint sparsity: a sparse matrix inequality becomes one small inequality for each clique of its pattern.

This is Section 6.2 of the paper, and rests on Theorem 2.2. A piece has new variables where it overlaps its parent, and
the parent subtracts them. An overlap of one row takes z^2, a larger one a symmetric matrix of variables.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from pmo2sdp.algebra.chordal import Clique, chordal_cliques, graph_of
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, total
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.options import Options


def pattern_cliques(matrix: PolyMatrix) -> list[Clique]:
    return [[0]] if matrix.size == 1 else chordal_cliques(graph_of(matrix.size, matrix.entries))


def apply(rewritten: Rewritten, options: Options) -> Rewritten:
    if "constraint" not in (options.sparsity or ()):
        return rewritten
    form = rewritten.form
    stem = form.fresh_names("z", 1)[0][:-1]
    names: list[str] = []

    def fresh() -> Iterator[str]:
        while True:
            names.append(f"{stem}{len(names) + 1}")
            yield names[-1]

    inequalities, steps = [], []
    for matrix in form.inequalities:
        cliques = pattern_cliques(matrix)
        if len(cliques) == 1:
            inequalities.append(matrix)
            continue
        before = len(names)
        cliques, parents = _clique_tree(matrix, cliques)
        inequalities += _pieces(matrix, cliques, parents, fresh())
        added = names[before:]
        steps.append({"kind": "split", "matrix": matrix, "cliques": cliques, "parents": parents, "variables": added})
    if not steps:
        return rewritten
    return rewritten.then(replace(form, variables=(*form.variables, *names), inequalities=tuple(inequalities)), *steps)


def _pairs(rows: Clique) -> Iterator[tuple[int, int]]:
    return combinations_with_replacement(rows, 2)


def _clique_tree(matrix: PolyMatrix, cliques: list[Clique]) -> tuple[list[Clique], list[int]]:
    """A clique tree, root first, that keeps the cliques of variables small.

    Prim's method on the overlaps gives a clique tree however ties fall. We break them towards neighbours that
    share variables, and then towards a path. Shared entries stay nearest the root, so it is the clique that has
    most of their variables already.
    """
    holders = Counter(pair for clique in cliques for pair in _pairs(clique))

    def names_in(clique: list[int], is_shared: bool) -> set[str]:
        return {name for pair in _pairs(clique) if (holders[pair] > 1) == is_shared for name in matrix[pair].names}

    own, shared = ([names_in(clique, is_shared) for clique in cliques] for is_shared in (False, True))
    users: dict[object, list[int]] = {}  # by row and by variable
    for number, clique in enumerate(cliques):
        for key in (*clique, *own[number]):
            users.setdefault(key, []).append(number)
    members = {key: np.array(numbers) for key, numbers in users.items()}
    best, parent = np.zeros(len(cliques)), np.full(len(cliques), -1)
    waiting = np.ones(len(cliques), bool)
    order = [max(range(len(cliques)), key=lambda k: (len(own[k] & shared[k]), k))]
    while len(order) < len(cliques):
        waiting[order[-1]] = False
        score = np.zeros(len(cliques))
        for key in (*cliques[order[-1]], *own[order[-1]]):
            score[members[key]] += 1 if isinstance(key, str) else len(users)
        better = waiting & (score >= best)
        best[better], parent[better] = score[better], len(order) - 1
        order.append(int(np.argmax(np.where(waiting, best, -1))))
    return [cliques[k] for k in order], [int(parent[k]) for k in order]


def _pieces(matrix: PolyMatrix, cliques: list[Clique], parents: list[int], fresh: Iterator[str]) -> list[PolyMatrix]:
    parts = [{pair: [matrix[pair]] for pair in _pairs(clique)} for clique in cliques]
    for number in range(1, len(cliques)):
        overlap = sorted(set(cliques[number]) & set(cliques[parents[number]]))
        for pair in _pairs(overlap):
            share = Polynomial({(next(fresh),) * (2 if len(overlap) == 1 else 1): 1})
            parts[number][pair][0] = share
            parts[parents[number]][pair].append(-share)
    pieces = []
    for clique, part in zip(cliques, parts, strict=True):
        local = {row: k for k, row in enumerate(clique)}
        entries = {(local[i], local[j]): total(terms) for (i, j), terms in part.items()}
        pieces.append(PolyMatrix.of(len(clique), entries))
    return pieces
