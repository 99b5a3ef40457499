"""The front end from top to bottom: rewrite the problem, list its blocks, and split them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pmo2sdp.arrays import Array, triangle
from pmo2sdp.conic.decomposition import Pieces
from pmo2sdp.frontend.completion import completion_pieces
from pmo2sdp.frontend.conditioning import condition
from pmo2sdp.frontend.constraint import split_constraints
from pmo2sdp.frontend.entries import moments_of, sorted_set, term_keys
from pmo2sdp.frontend.equalities import Ideal, multiple_entries, without_kernel
from pmo2sdp.frontend.minimisation import as_minimisation, with_margin
from pmo2sdp.frontend.newton import newton_bases, within_degrees
from pmo2sdp.frontend.outline import Outline, full_blocks, refuse_size, terms_per_entry
from pmo2sdp.frontend.scalarize import scalarize
from pmo2sdp.frontend.sign import split_by_signs
from pmo2sdp.frontend.term import split_by_terms
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.moment_map import Blocks, MomentMap
from pmo2sdp.model.options import Options


def rewrite(form: Form, options: Options) -> Rewritten:
    rewritten = as_minimisation(form)
    return restructure(condition(rewritten) if options.condition else rewritten, options)


def restructure(rewritten: Rewritten, options: Options) -> Rewritten:
    """The rewrites that follow conditioning."""
    if "constraint" in (options.sparsity or ()):
        rewritten = split_constraints(rewritten)
    if options.scalarize:
        rewritten = scalarize(rewritten)
    return with_margin(rewritten)


def plan(sketch: Outline) -> MomentMap:
    goal, kinds, options = sketch.goal, sketch.kinds, sketch.options
    by_terms = bool(kinds & {"term-block", "term-chordal"})
    table, blocks = full_blocks(sketch)
    notes: dict[str, Any] = {}
    if "newton" in kinds:
        blocks = within_degrees(goal, table, blocks)
        require_room(sketch, blocks.gather(*blocks.partition(blocks.row)))
        blocks = newton_bases(goal, table, blocks)
        notes["basis_sizes"] = np.bincount(sorted_set(blocks.monomial * goal.rows + blocks.row) % goal.rows).tolist()
    if "sign" in kinds or by_terms:  # no term reaches across sign classes, so this only saves work there
        blocks = split_by_signs(goal, table, blocks)
    if by_terms or goal.form.equalities:
        require_room(sketch, blocks)
    ideal = Ideal.of(sketch, table)
    if by_terms:
        split = split_by_terms(sketch, table, blocks, ideal)
        blocks, support = split.blocks, split.support
        notes.update(sparse_order=options.sparse_order, stabilised=split.stabilised)
    else:
        support = moments_of(goal, table, blocks) if goal.form.equalities else blocks.row[:0]
    multiples = ideal.touching(support)
    blocks = without_kernel(ideal, blocks)
    pieces: Pieces = {}
    if "completion" in kinds or options.lossless:
        pieces = completion_pieces(goal, blocks, only_where_it_pays="completion" not in kinds)
    summary = (
        sketch.summary(solved_sizes(blocks, pieces).tolist(), kinds | ({"completion"} if pieces else set())) | notes
    )
    layout = (sketch.cliques, sketch.orders, sketch.row_cliques)
    return MomentMap(sketch.rewritten, goal, table, blocks, multiples, pieces, *layout, summary)


def entry_count(sketch: Outline, blocks: Blocks) -> int:
    return int(triangle(blocks.sizes) @ np.array(terms_per_entry(sketch.goal))[blocks.weight])


def require_room(sketch: Outline, blocks: Blocks) -> None:
    refuse_size(sketch, entry_count(sketch, blocks), int(blocks.sizes.max(initial=0)))


def solved_sizes(blocks: Blocks, pieces: Pieces) -> Array:
    """The sizes of the blocks that a solver sees."""
    split = [len(rows) for parts in pieces.values() for rows, _ in parts]
    return np.concatenate([np.delete(blocks.sizes, list(pieces)), np.array(split, np.int64)])


def counted(sketch: Outline, moments: MomentMap, most_entries: float | None = None) -> MomentMap:
    """With the number of moments in its summary, found without assembling the program, unless that takes too long."""
    goal, table, blocks = moments.goal, moments.table, moments.blocks
    is_whole = sorted(blocks.sizes.tolist()) == sorted(sketch.sizes()) and not any(cell.low for cell in sketch.cells)
    if is_whole and len(sketch.cliques) == 1 and not any(goal.is_plain):
        pairs = {(i, j) for clique in sketch.row_cliques for i in clique for j in clique if i <= j}
        count = math.comb(table.variables + table.degree, table.degree) * len(pairs)
    elif most_entries is not None and entry_count(sketch, blocks) > most_entries:
        return moments
    else:
        require_room(sketch, blocks)
        others = (term_keys(goal, table, goal.terms), multiple_entries(goal, table, moments.multiples)[1])
        count = len(sorted_set(moments_of(goal, table, blocks), *others))
    return replace(moments, summary={**moments.summary, "moments": count})
