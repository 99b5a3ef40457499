"""The one assembler: from what a relaxation means to its numbers."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.arrays import Array, joined, renumber, triangle
from pmo2sdp.compiled import Identity
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.conic.triplets import Triplets, stack
from pmo2sdp.files import Record
from pmo2sdp.frontend.entries import Entries, entries, term_keys
from pmo2sdp.frontend.equalities import multiple_entries
from pmo2sdp.frontend.sparsity.group import reduction_of
from pmo2sdp.frontend.structure import block_counts
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.remembering import remembered

_MOST_REMEMBERED_ENTRIES = 5000  # with more, assembling takes little time beside the solver, and much memory


@dataclass(frozen=True, eq=False)
class _Skeleton:
    """All of a program that does not depend on the coefficients of its targets."""

    table: MonomialTable
    keys: Array  # of the moments, which are the variables
    term_variables: Array
    multiples: Triplets
    in_blocks: tuple[Array, Array, Array]  # the place, variable and value of each entry


def assemble(moments: MomentMap) -> Identity:
    """Minimise L(matrices[0]) with L(matrices[k + 1]) + gains[k] = 0, every multiple 0, and every block PSD."""
    skeleton, terms, gains = _skeleton(moments), moments.goal.terms, moments.goal.gains
    count, values, is_cost = len(skeleton.keys), terms.coefficient * terms.multiplicity, terms.matrix == 0
    of_gains = Triplets(terms.matrix - 1, skeleton.term_variables, values, (len(terms.sizes) - 1, count))
    program = ConicProgram(
        np.bincount(skeleton.term_variables[is_cost], values[is_cost], count).astype(float),
        0.0,
        moments.blocks.sizes,
        *skeleton.in_blocks,
        equality_rows=stack(of_gains.where(~is_cost), skeleton.multiples),
        constants=np.concatenate([gains, np.zeros(skeleton.multiples.shape[0])]),
    )
    summary = moments.summary | {"moments": count}
    moments = replace(moments, table=skeleton.table.copy(), keys=skeleton.keys, summary=summary)
    if reduction := reduction_of(moments):
        sizes: Record = block_counts([one.vectors.shape[1] for one in reduction.components])
        moments = replace(moments, summary=summary | sizes | {"moments": reduction.variables.spreading.shape[1]})
    vars(moments)["term_variables"] = skeleton.term_variables
    return Identity(moments, program, reduction)


def _pattern_of(moments: MomentMap) -> Hashable | None:
    goal, blocks, table = moments.goal, moments.blocks, moments.table
    size = len(table) + int(triangle(blocks.sizes).sum()) * len(goal.weights.row)
    if size > _MOST_REMEMBERED_ENTRIES or len(moments.multiples.row) or not goal.pattern:
        return None
    arrays = (goal.weights.coefficient, blocks.weight, blocks.sizes, blocks.monomial, blocks.row, blocks.inner)
    return goal.pattern, goal.form.is_chebyshev, table.degree, *(one.tobytes() for one in (*arrays, table.rows))


@remembered(_pattern_of)
def _skeleton(moments: MomentMap) -> _Skeleton:
    goal, table = moments.goal, moments.table.copy()
    chunks = list(entries(goal, table, moments.blocks))
    row, multiple_keys, coefficient = multiple_entries(goal, table, moments.multiples)
    in_blocks = (chunk.keys.ravel() for chunk in chunks)
    keys, variable = renumber(joined([term_keys(goal, table, goal.terms), multiple_keys, *in_blocks]))
    of_terms, of_multiples, rest = np.split(variable, [len(goal.terms.row), len(goal.terms.row) + len(row)])
    multiples = Triplets(row, of_multiples.copy(), coefficient, (len(moments.multiples.row), len(keys)))
    return _Skeleton(table, keys, of_terms.copy(), multiples, _written_out(chunks, rest))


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
