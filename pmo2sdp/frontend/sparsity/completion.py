"""A localizing block splits along the cliques of its constraint's pattern (Theorem A.1, Proposition A.2)."""

from __future__ import annotations

import numpy as np

from pmo2sdp.algebra.chordal import Clique, chordal_cliques, clique_parents, graph_of
from pmo2sdp.arrays import triangle
from pmo2sdp.conic.decomposition import Pieces
from pmo2sdp.model.moment_map import Blocks, Goal

_LEAST_ROWS = 16  # a smaller block costs a solver less than the variables that join its pieces
_LEAST_SAVING = 2  # in the cubes of the sizes


def completion_pieces(goal: Goal, blocks: Blocks, only_where_it_pays: bool) -> Pieces:
    matrices = goal.weight_matrices
    is_sparse = np.array([sum(i != j for i, j in m.entries) < triangle(m.size - 1) for m in matrices])
    if not is_sparse.any():
        return {}
    known: dict[tuple[int, tuple[int, ...]], tuple[list[Clique], list[int]]] = {}
    pieces: Pieces = {}
    for block in np.flatnonzero(is_sparse[blocks.weight] & (blocks.sizes > 1)).tolist():
        weight = int(blocks.weight[block])
        present, inner = np.unique(blocks.inner[blocks.starts[block] : blocks.starts[block + 1]], return_inverse=True)
        if (key := (weight, tuple(present.tolist()))) not in known:
            local = {row: k for k, row in enumerate(key[1])}
            edges = [(local[i], local[j]) for i, j in matrices[weight].entries if i in local and j in local]
            cliques = chordal_cliques(graph_of(len(local), edges))
            known[key] = cliques, clique_parents(cliques)
        cliques, parents = known[key]
        if len(cliques) > 1:
            rows = [np.flatnonzero(np.isin(inner, clique)) for clique in cliques]
            pays = len(inner) >= _LEAST_ROWS and _LEAST_SAVING * sum(len(part) ** 3 for part in rows) < len(inner) ** 3
            if pays or not only_where_it_pays:
                pieces[block] = list(zip(rows, parents, strict=True))
    return pieces
