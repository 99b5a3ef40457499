"""Newton bases, for problems without constraints (Section 3.1, Theorems 3.1 and 3.2)."""

from __future__ import annotations

import numpy as np

from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.arrays import find, joined, offsets, renumber, triangle_pairs
from pmo2sdp.frontend.entries import sorted_set
from pmo2sdp.frontend.structure import BlockStructure, require_room
from pmo2sdp.model.moment_map import Blocks, Goal


def split(structure: BlockStructure, table: MonomialTable, blocks: Blocks) -> Blocks:
    blocks = _within_degrees(structure.goal, table, blocks)
    require_room(structure, blocks.gather(*blocks.partition(blocks.row)))
    return _newton_bases(structure.goal, table, blocks)


def basis_sizes(goal: Goal, blocks: Blocks) -> list[int]:
    """How many monomials each row of the targets has."""
    return list(np.bincount(sorted_set(blocks.monomial * goal.rows + blocks.row) % goal.rows).tolist())


def _within_degrees(goal: Goal, table: MonomialTable, blocks: Blocks) -> Blocks:
    """A cheap first cut: a node's square can have no higher degree than its diagonal entry, nor a new variable."""
    terms = goal.terms
    diagonal = terms.row == terms.column
    highest = np.full(goal.rows, -1)
    np.maximum.at(highest, terms.row[diagonal], terms.term_degrees[diagonal])
    factors = table.rows[blocks.monomial]
    present = np.unique(terms.monomial[diagonal].astype(np.int64) * goal.rows + terms.row[diagonal, None])
    known = (factors == 0) | (find(present, factors.astype(np.int64) * goal.rows + blocks.row[:, None]) >= 0)
    return blocks.keep((2 * np.count_nonzero(factors, axis=1) <= highest[blocks.row]) & known.all(axis=1))


def _newton_bases(goal: Goal, table: MonomialTable, blocks: Blocks) -> Blocks:
    """Drop each node whose square is neither a term of its diagonal entry nor a product of two other nodes.

    A vertex of what remains is no such product, so the basis ends up inside half the Newton polytope, and no
    linear program is needed. The terms include those of the bound and of the parameters.
    """
    nodes, sizes = blocks.partition(blocks.row)
    left, right = (nodes[side] for side in triangle_pairs(offsets(sizes)))
    diagonal = goal.terms.row == goal.terms.column
    support = table.add(goal.terms.monomial[diagonal]) * goal.rows + goal.terms.row[diagonal]
    products = table.multiply(blocks.monomial[left], blocks.monomial[right]) * goal.rows + blocks.row[left]
    keys, number = renumber(joined([support, products]))
    support, products = number[: len(support)], number[len(support) :]
    square = np.empty(len(nodes), np.int64)
    square[left[left == right]] = products[left == right]
    alive, useful = np.ones(len(nodes), bool), left != right
    while True:
        reached = np.zeros(len(keys), bool)
        reached[support] = reached[products[useful]] = True
        if reached[square[alive]].all():
            return blocks.keep(alive)
        alive &= reached[square]
        useful &= alive[left] & alive[right]
