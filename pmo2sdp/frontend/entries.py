"""The entries of a list of blocks, in bulk. Term sparsity and the assembler both read them from here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmo2sdp.algebra.chebyshev import chebyshev_products
from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.algebra.pair_products import pair_products
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array, distinct, joined, offsets, owners, packed, ranges, triangle, triangle_pairs
from pmo2sdp.model.moment_map import Blocks, Goal

_CHUNK = 1 << 18  # pairs of nodes; this bounds the working memory
_LARGE_BLOCK = 100  # rows, from which moment blocks are kept apart from those that a weight expands
_OWN_CHUNK = (10_000, 1 / 8)  # entries, and the share of all, from which a block is worth a chunk of its own


@dataclass(frozen=True, eq=False)
class Entries:
    """Those of some blocks in a row. Item k has one entry for each column of `keys`, all at the same place."""

    nodes: Array  # where each of the blocks starts, and where the last ends
    pair: Array  # of nodes, for each item; the pairs of these blocks count from 0 in packed order
    keys: Array  # of the moments
    which: Array  # for each item, its row of `keys`
    value: Array  # for each item or for each column, in a shape that broadcasts to both


def entries(goal: Goal, table: MonomialTable, blocks: Blocks) -> Iterator[Entries]:
    """A chunk at a time, in order of place."""
    if not len(blocks.sizes):
        return
    weights = goal.weights
    monomials, pairs = table.add(weights.monomial), triangle(blocks.sizes)
    counts = pairs * np.bincount(weights.matrix, minlength=len(weights.sizes))[blocks.weight]
    least = max(_OWN_CHUNK[0], min(_CHUNK, _OWN_CHUNK[1] * counts.sum()))
    is_alone = (counts >= least) & (weights.sizes[blocks.weight] == 1) & (not goal.form.is_chebyshev)
    is_large = (blocks.weight == 0) & (blocks.sizes > _LARGE_BLOCK)
    stretch = offsets(pairs)[:-1] // _CHUNK
    is_cut = (stretch[1:] > stretch[:-1]) | (is_large[1:] != is_large[:-1]) | is_alone[1:] | is_alone[:-1]
    for first, last in pairwise([0, *(np.flatnonzero(is_cut) + 1).tolist(), len(pairs)]):
        nodes = blocks.starts[first : last + 1]
        if is_alone[first]:
            terms = weights.matrix == blocks.weight[first]
            yield _of_one_block(goal, table, blocks, nodes, monomials[terms], weights.coefficient[terms])
        else:
            yield _of_any_blocks(goal, table, blocks, nodes, monomials)


def _of_one_block(
    goal: Goal, table: MonomialTable, blocks: Blocks, nodes: Array, monomials: Array, coefficients: Array
) -> Entries:
    """Its weight is one polynomial with those terms, which multiply each distinct product of two nodes just once."""
    products, which = pair_products(table, blocks.monomial[nodes[0] : nodes[1]])
    if monomials.any():
        products = table.multiply(products.repeat(len(monomials)), np.tile(monomials, len(products)))
    keys, pair = products.reshape(-1, len(monomials)), np.arange(len(which))
    if goal.rows > 1:
        left, right = (blocks.row[side, None] for side in triangle_pairs(nodes))
        keys, which = goal.keys(keys[which], left, right), pair
    return Entries(nodes, pair, keys, which, coefficients)


def _of_any_blocks(goal: Goal, table: MonomialTable, blocks: Blocks, nodes: Array, monomials: Array) -> Entries:
    """`monomials` are those of the terms of all weights."""
    weights, (left, right) = goal.weights, triangle_pairs(nodes)
    if not (blocks.weight[blocks.owner[nodes[:-1]]].any() or goal.form.is_chebyshev):
        pair, value = np.arange(len(left)), np.ones(1)
        product = table.multiply(blocks.monomial[left], blocks.monomial[right])
    else:
        term_starts = offsets(np.bincount(weights.place, minlength=weights.starts[-1]))
        entry = weights.starts[blocks.weight[blocks.owner[left]]] + packed(blocks.inner[left], blocks.inner[right])
        counts = term_starts[entry + 1] - term_starts[entry]
        pair, term = owners(counts), ranges(term_starts[entry], counts)
        if goal.form.is_chebyshev:
            factors = blocks.monomial[left[pair]], blocks.monomial[right[pair]], monomials[term]
            pair, product, value = _in_chebyshev(table, pair, factors, weights.coefficient[term])
        else:
            product = table.multiply(blocks.monomial[left], blocks.monomial[right])
            product, value = table.multiply(product[pair], monomials[term]), weights.coefficient[term]
    keys = product if goal.rows == 1 else goal.keys(product, blocks.row[left[pair]], blocks.row[right[pair]])
    return Entries(nodes, pair, keys[:, None], np.arange(len(pair)), value[:, None])


def _in_chebyshev(
    table: MonomialTable, pair: Array, factors: tuple[Array, Array, Array], coefficient: Array
) -> tuple[Array, Array, Array]:
    """The terms of products of three, with those of one pair of nodes and one monomial added up."""
    first, product, half = chebyshev_products(table, *factors[:2])
    second, product, share = chebyshev_products(table, product, factors[2][first])
    keys, _, which = distinct(pair[first][second] * len(table) + product)
    values = np.bincount(which, (coefficient[first] * half)[second] * share)
    return *np.divmod(keys[values != 0], len(table)), values[values != 0]


def moments_of(goal: Goal, table: MonomialTable, blocks: Blocks) -> Array:
    """The sorted keys of the moments that the blocks use."""
    return sorted_set(joined(sorted_set(chunk.keys.ravel()) for chunk in entries(goal, table, blocks)))


def term_keys(goal: Goal, table: MonomialTable, terms: Terms) -> Array:
    return goal.keys(table.add(terms.monomial), terms.row, terms.column)


def sorted_set(*parts: Array) -> Array:
    keys = np.sort(joined(parts))
    return np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])
