"""The blocks of the sign symmetries."""

from __future__ import annotations

from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.model.moment_map import Blocks, Goal


def split_by_signs(goal: Goal, table: MonomialTable, blocks: Blocks) -> Blocks:
    """Two nodes stay together when every symmetry flips both or neither."""
    signs = goal.signs
    inner = signs.inner[signs.inner_starts[blocks.weight[blocks.owner]] + blocks.inner]
    return blocks.gather(
        *blocks.partition(signs.of_monomials(table.rows)[blocks.monomial] ^ signs.rows[blocks.row] ^ inner)
    )
