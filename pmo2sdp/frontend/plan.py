"""From a problem's block structure to what each variable, block and equality of its relaxation means."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from importlib import import_module

import numpy as np

from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.arrays import Array
from pmo2sdp.conic.decomposition import Pieces
from pmo2sdp.files import Record
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.entries import moments_of, sorted_set, term_keys
from pmo2sdp.frontend.equalities import Ideal, multiple_entries, without_kernel
from pmo2sdp.frontend.sparsity import KINDS, SPLITS
from pmo2sdp.frontend.sparsity.completion import completion_pieces
from pmo2sdp.frontend.sparsity.group import group_of, with_group
from pmo2sdp.frontend.sparsity.newton import basis_sizes
from pmo2sdp.frontend.sparsity.term import split_by_terms
from pmo2sdp.frontend.structure import (
    BlockStructure,
    block_counts,
    entry_count,
    full_blocks,
    require_room,
)
from pmo2sdp.model.moment_map import Blocks, MomentMap
from pmo2sdp.remembering import remembered

_MOST_REMEMBERED_NODES = 200  # for more, the plan takes little time beside the solver, and much memory


def plan(structure: BlockStructure) -> MomentMap:
    goal, kinds, options = structure.goal, structure.kinds, structure.options
    by_terms, by_group = bool(kinds & {"term-block", "term-chordal"}), "group" in kinds
    # No term reaches across sign classes, and the changes of sign are a part of the group.
    splits = tuple(kind for kind in SPLITS if kind in kinds or (kind == "sign" and (by_terms or by_group)))
    table, blocks = _split_blocks(structure, splits)
    table = table.copy()
    notes: Record = {}
    if "newton" in kinds:
        notes["basis_sizes"] = basis_sizes(goal, blocks)
    if by_terms or goal.form.equalities:
        require_room(structure, blocks)
    ideal = Ideal.of(structure, table)
    if by_terms:
        split = split_by_terms(structure, table, blocks, ideal)
        blocks, support = split.blocks, split.support
        notes.update(sparse_order=options.sparse_order, stabilised=split.stabilised)
    else:
        support = moments_of(goal, table, blocks) if goal.form.equalities else blocks.row[:0]
    multiples = ideal.touching(support)
    unpruned, blocks = blocks, without_kernel(ideal, blocks)
    pieces: Pieces = {}
    if ("completion" in kinds or options.lossless) and not (by_group or goal.form.is_chebyshev):
        pieces = completion_pieces(goal, blocks, only_where_it_pays="completion" not in kinds)
    used = kinds | {"completion"} if pieces else kinds
    summary = summary_of(structure, solved_sizes(blocks, pieces).tolist(), used) | notes
    layout = (structure.cliques, structure.orders, structure.row_cliques)
    moments = MomentMap(structure.rewritten, goal, table, blocks, multiples, pieces, *layout, summary)
    if not by_group:
        return moments
    require_room(structure, blocks)
    return with_group(moments, structure.group or group_of(structure), unpruned)


def plan_that_fits(structure: BlockStructure) -> MomentMap:
    """Raises TooLarge if its program could not be assembled."""
    require_room(structure, (moments := plan(structure)).blocks)
    return moments


def _pattern_of(structure: BlockStructure, splits: tuple[str, ...]) -> Hashable | None:
    if sum(structure.sizes()) > _MOST_REMEMBERED_NODES or not (pattern := structure.goal.pattern):
        return None
    return pattern, splits, max(structure.orders), repr(structure.cells)


@remembered(_pattern_of)
def _split_blocks(structure: BlockStructure, splits: tuple[str, ...]) -> tuple[MonomialTable, Blocks]:
    table, blocks = full_blocks(structure)
    for kind in splits:
        blocks = import_module(f"pmo2sdp.frontend.sparsity.{kind}").split(structure, table, blocks)
    return table, blocks


def summary_of(structure: BlockStructure, sizes: list[int], kinds: frozenset[str]) -> Record:
    """The report's `relaxation`, given the final sizes."""
    names, is_users = structure.goal.form.variables, structure.rewritten.is_users
    summary = {
        "order": max(structure.orders),
        "sparsity": [kind for kind in KINDS if kind in kinds],
        **block_counts(sizes),
        "moments": None,
        "cliques": [[names[k] for k in clique if is_users[k]] for clique in structure.cliques],
        "added_variables": is_users.count(False),
        "multiplier": structure.options.multiplier,
        "merge": structure.options.merge,
        "scalarize": structure.options.scalarize,
        "condition": structure.options.condition,
    }
    summary |= {"basis": "chebyshev"} if structure.goal.form.is_chebyshev else {}
    return {**summary, "orders": structure.orders} if len(set(structure.orders)) > 1 else summary


def with_blocks(moments: MomentMap, blocks: Blocks) -> MomentMap:
    pieces = completion_pieces(moments.goal, blocks, only_where_it_pays=True) if moments.pieces else {}
    summary = moments.summary | block_counts(solved_sizes(blocks, pieces).tolist())
    return replace(moments, blocks=blocks, pieces=pieces, summary=summary)


def solved_sizes(blocks: Blocks, pieces: Pieces) -> Array:
    """The sizes of the blocks that a solver sees."""
    if not pieces:
        return blocks.sizes
    split = [len(rows) for parts in pieces.values() for rows, _ in parts]
    return np.concatenate([np.delete(blocks.sizes, list(pieces)), np.array(split, np.int64)])


def counted(structure: BlockStructure, moments: MomentMap, most_entries: float | None = None) -> MomentMap:
    """With the number of moments in its summary, found without assembling the program, unless that takes too long."""
    if moments.symmetry:  # only that shows its sizes
        return assemble(moments).moments
    goal, table, blocks = moments.goal, moments.table, moments.blocks
    is_unsplit = sorted(blocks.sizes.tolist()) == sorted(structure.sizes())
    is_whole = is_unsplit and not any(cell.low for cell in structure.cells)
    if is_whole and len(structure.cliques) == 1:
        pairs = {(i, j) for clique in structure.row_cliques for i in clique for j in clique if i <= j}
        count = math.comb(table.variables + table.degree, table.degree) * len(pairs)
    elif most_entries is not None and entry_count(structure, blocks) > most_entries:
        return moments
    else:
        require_room(structure, blocks)
        others = (term_keys(goal, table, goal.terms), multiple_entries(goal, table, moments.multiples)[1])
        count = len(sorted_set(moments_of(goal, table, blocks), *others))
    return replace(moments, summary={**moments.summary, "moments": count})
