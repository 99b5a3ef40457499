"""Term sparsity: support extension and closure (Sections 3.2 and 4).

The bounds rise with the sparse order (Proposition 4.1). The block closure ends at the blocks of the sign symmetries
(Theorem 4.6), and so at the dense bound (Theorem 3.3).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmo2sdp.algebra.chordal import graph_of, merge_cliques, minimum_degree_cliques
from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.arrays import (
    Array,
    components,
    find,
    groups,
    joined,
    offsets,
    ranges,
    renumber,
    triangle_pairs,
)
from pmo2sdp.frontend.entries import entries, moments_of, sorted_set, term_keys
from pmo2sdp.frontend.equalities import Ideal
from pmo2sdp.frontend.structure import BlockStructure
from pmo2sdp.model.moment_map import Blocks, Goal


@dataclass(frozen=True, eq=False)
class TermSplit:
    blocks: Blocks
    support: Array  # the keys of the moments that are reached
    stabilised: bool  # one more step would change nothing


def split_by_terms(structure: BlockStructure, table: MonomialTable, blocks: Blocks, ideal: Ideal) -> TermSplit:
    """Keep the entries of each block that the problem's terms can reach in `sparse_order` rounds."""
    goal, merge, chordal = structure.goal, structure.options.merge, "term-chordal" in structure.kinds
    left, right, keys, moment = _pattern(goal, table, blocks)
    support = _first_support(goal, table, blocks)
    # The paper starts without the constraints' terms. Equalities need theirs, and the strategy gains from the rest.
    for terms in (goal.equalities, goal.weights)[: 1 + (structure.options.share_constraints and goal.rows == 1)]:
        rows = np.arange(goal.rows)
        support = sorted_set(support, goal.keys(np.unique(table.add(terms.monomial))[:, None], rows, rows).ravel())
    if chordal and len(structure.row_cliques) > len(goal.form.targets):
        support = sorted_set(support, _spread_over_row_cliques(structure, table))

    def edges() -> tuple[Array, Array]:
        active = (find(support, keys) >= 0)[moment]
        return left[active].astype(np.int64), right[active].astype(np.int64)

    count, reached = len(blocks.row), edges()
    for _ in range(structure.options.sparse_order):
        labels = components(count, *reached)
        nodes, sizes = _chordal_closure(labels, *reached, merge) if chordal else blocks.partition(labels)
        pieces = blocks.gather(nodes, sizes)
        closed = support = sorted_set(support, moments_of(goal, table, pieces))
        support = sorted_set(support, ideal.keys(ideal.touching(support)))
        reached = edges()
        if chordal:
            first, second = (nodes[side] for side in triangle_pairs(offsets(sizes)))
            # Where a constraint has a zero, no term brings the closure's edge back, so it is carried over.
            reached = joined([reached[0], first[first != second]]), joined([reached[1], second[first != second]])
            covered = find(sorted_set(first * count + second), reached[0] * count + reached[1]) >= 0
        else:
            covered = labels[reached[0]] == labels[reached[1]]
        stabilised = bool(covered.all()) and len(ideal.touching(support).row) == len(ideal.touching(closed).row)
        if stabilised:
            break
    return TermSplit(pieces, closed, stabilised)


def _pattern(goal: Goal, table: MonomialTable, blocks: Blocks) -> tuple[Array, Array, Array, Array]:
    """The off-diagonal entries: their two nodes, the distinct keys, and which key each has."""
    left, right, keys = [], [], []
    for chunk in entries(goal, table, blocks):
        first, second = (side.astype(np.int32)[chunk.pair] for side in triangle_pairs(chunk.nodes))
        off, width = first != second, chunk.keys.shape[1]
        left.append(first[off].repeat(width))
        right.append(second[off].repeat(width))
        keys.append(chunk.keys[chunk.which[off]].ravel())
    return joined(left, np.int32), joined(right, np.int32), *renumber(joined(keys))


def _first_support(goal: Goal, table: MonomialTable, blocks: Blocks) -> Array:
    """The terms of the targets, and the squares of the nodes of the moment blocks."""
    plain = blocks.weight[blocks.owner] == 0
    monomial, row = blocks.monomial[plain], blocks.row[plain]
    return sorted_set(term_keys(goal, table, goal.terms), goal.keys(table.multiply(monomial, monomial), row, row))


def _spread_over_row_cliques(structure: BlockStructure, table: MonomialTable) -> Array:
    """Each monomial of the targets, at every entry of every clique of rows.

    Cutting both the rows and the nodes into cliques leaves too little for the pieces to cancel on their overlaps.
    The paper's table for `objective` widens the support likewise; see docs/paper.md.
    """
    rows = joined(structure.row_cliques)
    first, second = triangle_pairs(offsets([len(clique) for clique in structure.row_cliques]))
    monomials = np.unique(table.add(structure.goal.terms.monomial))
    return structure.goal.keys(monomials[:, None], rows[first], rows[second]).ravel()


def _chordal_closure(labels: Array, left: Array, right: Array, merge: float | None) -> tuple[Array, Array]:
    """Runs of nodes: the cliques of each component's extension. Components of one shape share the work."""
    nodes = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    starts = offsets(sizes)
    local = np.empty(len(labels), np.int64)
    local[nodes] = ranges(np.zeros_like(sizes), sizes)
    left, right = np.divmod(sorted_set(left * len(labels) + right), len(labels))
    is_complete = np.bincount(labels[left], minlength=len(sizes)) == sizes * (sizes - 1) // 2
    runs, lengths = [nodes[ranges(starts[:-1][is_complete], sizes[is_complete])]], [sizes[is_complete]]
    left, right = left[~is_complete[labels[left]]], right[~is_complete[labels[left]]]
    known: dict[bytes, tuple[Array, Array]] = {}
    for members in groups(labels[left]):
        label = labels[left[members[0]]]
        pairs = np.column_stack([local[left[members]], local[right[members]]])
        if (shape := pairs.tobytes()) not in known:
            cliques = minimum_degree_cliques(graph_of(sizes[label], pairs.tolist()))
            cliques = cliques if merge is None else merge_cliques(cliques, merge)
            known[shape] = joined(cliques), np.array([len(clique) for clique in cliques])
        runs.append(nodes[starts[label] + known[shape][0]])
        lengths.append(known[shape][1])
    return joined(runs), joined(lengths)
