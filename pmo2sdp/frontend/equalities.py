"""Equalities: their multiples, and the kernel that those force on the blocks."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pmo2sdp.algebra.monomials import MonomialTable, monomials_in
from pmo2sdp.arrays import Array, distinct, find, joined, matches, offsets, owners, ranges, renumber
from pmo2sdp.conic.elimination import eliminate
from pmo2sdp.frontend.cliques import CliqueIndex
from pmo2sdp.frontend.entries import sorted_set
from pmo2sdp.frontend.structure import BlockStructure, refuse_size
from pmo2sdp.model.moment_map import Blocks, Goal, Multiples


@dataclass(frozen=True, eq=False)
class Ideal:
    """The products monomial * equality that the orders allow, in every clique that holds the equality."""

    goal: Goal
    table: MonomialTable
    equality: Array
    monomial: Array

    @staticmethod
    def of(structure: BlockStructure, table: MonomialTable) -> Ideal:
        if not structure.goal.form.equalities:
            return Ideal(structure.goal, table, *np.zeros((2, 0), np.int64))
        terms, index = structure.goal.raised(structure.goal.equalities), CliqueIndex(structure.cliques)
        shapes: dict[tuple[int, int], list[tuple[int, list[int]]]] = {}
        holders = index.holding_each(structure.goal, structure.goal.equalities)
        for number, degree in enumerate(terms.degrees.tolist()):
            homes = [(structure.cliques[k], 2 * structure.orders[k] - degree) for k in holders[number]]
            for clique, room in [home for home in homes if home[1] > 0] or [([], 0)]:
                shapes.setdefault((len(clique), room), []).append((number, clique))
        lengths = np.bincount(terms.matrix, minlength=len(terms.sizes)).tolist()
        size = sum(math.comb(n + room, n) * lengths[k] for (n, room), items in shapes.items() for k, _ in items)
        refuse_size(structure, size * table.degree // 2, max(structure.sizes()))
        keys = []
        for (count, room), items in shapes.items():
            rows = monomials_in(np.array([clique for _, clique in items]).reshape(len(items), count), room)
            monomial = table.add(rows.reshape(len(items) * rows.shape[1], room))
            keys.append(monomial * len(lengths) + np.repeat([number for number, _ in items], rows.shape[1]))
        monomial, equality = np.divmod(sorted_set(joined(keys)), max(1, len(lengths)))
        return Ideal(structure.goal, table, equality, monomial)

    def touching(self, keys: Array) -> Multiples:
        """The multiples that mention one of these moments."""
        if len(self.equality) == 0:
            return Multiples(*(np.zeros(0, np.int64) for _ in range(4)))
        product, monomial, _ = expanded(self.goal, self.table, self.equality, self.monomial)
        reached, row, column = self.goal.labels(keys)
        term, moment = matches(monomial, reached)
        found = sorted_set(self.goal.keys(product[term], row[moment], column[moment]))
        product, row, column = self.goal.labels(found)
        return Multiples(self.equality[product], self.monomial[product], row, column)

    def keys(self, multiples: Multiples) -> Array:
        return multiple_entries(self.goal, self.table, multiples)[1]


def expanded(goal: Goal, table: MonomialTable, equality: Array, monomial: Array) -> tuple[Array, Array, Array]:
    """The terms of products monomial * equality: the product that each belongs to, its monomial and coefficient."""
    terms = goal.equalities
    counts = np.bincount(terms.matrix, minlength=len(terms.sizes))
    product, term = owners(counts[equality]), ranges(offsets(counts)[equality], counts[equality])
    return product, table.multiply(monomial[product], table.add(terms.monomial)[term]), terms.coefficient[term]


def multiple_entries(goal: Goal, table: MonomialTable, multiples: Multiples) -> tuple[Array, Array, Array]:
    """The equality rows as (row, key of the moment, coefficient)."""
    if len(multiples.row) == 0:
        return multiples.row, multiples.row, np.zeros(0)
    number, monomial, value = expanded(goal, table, multiples.equality, multiples.monomial)
    return number, goal.keys(monomial, multiples.row[number], multiples.column[number]), value


def without_kernel(ideal: Ideal, blocks: Blocks) -> Blocks:
    """A multiple whose monomials are all nodes of a block is in its kernel, so one node for each can go."""
    if len(ideal.equality) == 0:
        return blocks
    product, monomial, value = expanded(ideal.goal, ideal.table, ideal.equality, ideal.monomial)
    counts = np.bincount(product, minlength=len(ideal.equality))
    starts = offsets(counts)
    # A strand is the nodes of one block that differ only in their monomial.
    inner_rows = blocks.inner.max(initial=0) + 1
    strand = renumber((blocks.owner * ideal.goal.rows + blocks.row) * inner_rows + blocks.inner)[1]
    node_keys, nodes, _ = distinct(strand * len(ideal.table) + blocks.monomial)
    nonzero = np.flatnonzero(counts)
    candidate, anchor = matches(monomial[starts[nonzero]], blocks.monomial)
    candidate = nonzero[candidate]
    vector, term = owners(counts[candidate]), ranges(starts[candidate], counts[candidate])
    place = find(node_keys, strand[anchor[vector]] * len(ideal.table) + monomial[term])
    whole = np.bincount(vector, place < 0, len(candidate))[vector] == 0
    if not whole.any():
        return blocks
    vectors, row = renumber(vector[whole])
    kernel = sparse.csr_array((value[term[whole]], (row, nodes[place[whole]])), shape=(len(vectors), len(nodes)))
    kept = np.ones(len(nodes), bool)
    kept[eliminate(kernel, np.zeros(len(vectors))).pivots] = False
    return blocks.keep(kept)
