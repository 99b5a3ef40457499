"""The one assembler: from what a relaxation means to its numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.arrays import Array, joined, renumber, triangle
from pmo2sdp.compiled import Identity
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.conic.triplets import Triplets
from pmo2sdp.files import Record
from pmo2sdp.frontend.entries import Entries, entries, term_keys
from pmo2sdp.frontend.equalities import multiple_entries
from pmo2sdp.frontend.sparsity.group import reduction_of
from pmo2sdp.frontend.structure import block_counts
from pmo2sdp.model.moment_map import MomentMap


def assemble(moments: MomentMap) -> Identity:
    """Minimise L(matrices[0]) with L(matrices[k + 1]) + gains[k] = 0, every multiple 0, and every block PSD."""
    goal, table = moments.goal, moments.table
    chunks = list(entries(goal, table, moments.blocks))
    terms = goal.terms
    row, multiple_keys, coefficient = multiple_entries(goal, table, moments.multiples)
    in_blocks = (chunk.keys.ravel() for chunk in chunks)
    keys, variable = renumber(joined([term_keys(goal, table, terms), multiple_keys, *in_blocks]))
    head = len(terms.row) + len(row)
    own = joined([terms.matrix, len(terms.sizes) + row]) - 1  # the equality of each term, and -1 for the objective
    values = np.concatenate([terms.coefficient * terms.multiplicity, coefficient])
    linear = Triplets(own, variable[:head], values, (len(terms.sizes) - 1 + len(moments.multiples.row), len(keys)))
    place, in_block, value = _written_out(chunks, variable[head:])
    program = ConicProgram(
        objective=np.bincount(linear.column[own < 0], values[own < 0], len(keys)).astype(float),
        offset=0.0,
        sizes=moments.blocks.sizes,
        place=place,
        variable=in_block,
        value=value,
        equalities=linear.where(own >= 0).as_sparse(),
        constants=np.concatenate([goal.gains, np.zeros(len(moments.multiples.row))]),
    )
    moments = replace(moments, keys=keys)
    sizes: Record = {"moments": len(keys)}
    if reduction := reduction_of(moments):
        sizes = block_counts([one.vectors.shape[1] for one in reduction.components])
        sizes["moments"] = reduction.variables.spreading.shape[1]
    return Identity(replace(moments, summary=moments.summary | sizes), program, reduction)


def _written_out(chunks: list[Entries], variables: Array) -> tuple[Array, Array, Array]:
    """The place, variable and value of each entry, given the variable of each key of each chunk.

    They are written where they belong, since fresh memory for a copy would cost as much as the arithmetic.
    """
    counts = [len(chunk.pair) * chunk.keys.shape[1] for chunk in chunks]
    whole = np.empty(sum(counts), np.int64), np.empty(sum(counts), np.int64), np.empty(sum(counts))
    first_entry = first_key = first_place = 0
    for chunk, count in zip(chunks, counts, strict=True):
        place, variable, value = (one[first_entry:][:count].reshape(-1, chunk.keys.shape[1]) for one in whole)
        np.add(chunk.pair[:, None], first_place, out=place)
        own = variables[first_key:][: chunk.keys.size].reshape(chunk.keys.shape)
        own.take(chunk.which, axis=0, out=variable, mode="clip")  # any other mode makes a copy
        value[:] = chunk.value
        first_entry, first_key = first_entry + count, first_key + chunk.keys.size
        first_place += int(triangle(chunk.nodes[1:] - chunk.nodes[:-1]).sum())
    return whole
