"""The blocks of a relaxation before any is split, described without listing a monomial, so that size comes first."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.chordal import Clique
from pmo2sdp.algebra.groups import Group
from pmo2sdp.algebra.monomials import MonomialTable, monomials_in
from pmo2sdp.arrays import joined, triangle
from pmo2sdp.errors import TooLarge
from pmo2sdp.files import Record
from pmo2sdp.machine import fits_in_memory
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.moment_map import Blocks, Goal
from pmo2sdp.model.options import Options

COUNTLESS = 10**15  # entries or rows: beyond this a count is not worth showing, and may be too large for a float
_NODE_OVERHEAD = 20  # integers that listing a node takes, beside its monomial
_ENTRIES_PER_FACTOR = 3  # what a refusal counts for each factor of each node


class Cell(NamedTuple):
    """A block with every node that its monomials, rows and weight allow."""

    weight: int
    variables: Clique
    low: int  # the degrees of its monomials
    high: int
    rows: Clique


@dataclass(frozen=True, eq=False)
class BlockStructure:
    rewritten: Rewritten
    options: Options
    kinds: frozenset[str]
    goal: Goal
    cliques: list[Clique]
    orders: list[int]
    row_cliques: list[Clique]
    cells: list[Cell]
    group: Group | None = None  # if it has been found already

    def sizes(self) -> list[int]:
        inner = self.goal.weights.sizes.tolist()
        return [_basis_size(cell) * len(cell.rows) * inner[cell.weight] for cell in self.cells]

    def entries(self) -> int:
        """About how many the program has if no block is split."""
        tenths = [math.ceil(10 * terms) for terms in terms_per_entry(self.goal)]  # whole, as sizes may pass any float
        blocks = zip(self.cells, self.sizes(), strict=True)
        return sum(triangle(size) * tenths[cell.weight] for cell, size in blocks) // 10

    def moments(self) -> int:
        """At most how many the program has: cliques share some."""
        cells = (cell for cell in self.cells if cell.weight == 0)
        doubled = (cell._replace(low=2 * cell.low, high=2 * cell.high) for cell in cells)
        return (1 + len(self.goal.form.linear)) * sum(_basis_size(cell) * triangle(len(cell.rows)) for cell in doubled)


def terms_per_entry(goal: Goal) -> list[float]:
    weights = goal.weights
    counts = np.bincount(weights.matrix, weights.multiplicity, len(weights.sizes))
    return [max(1.0, count) for count in (counts / weights.sizes**2).tolist()]


def _basis_size(cell: Cell) -> int:
    count = len(cell.variables)
    return math.comb(count + cell.high, count) - (math.comb(count + cell.low - 1, count) if cell.low else 0)


def entry_count(structure: BlockStructure, blocks: Blocks) -> int:
    return int(triangle(blocks.sizes) @ np.array(terms_per_entry(structure.goal))[blocks.weight])


def require_room(structure: BlockStructure, blocks: Blocks) -> None:
    refuse_size(structure, entry_count(structure, blocks), int(blocks.sizes.max(initial=0)))


def refuse_size(structure: BlockStructure, entries: int, largest: int) -> None:
    needed = entries * limits.BYTES_PER_ENTRY
    if entries > limits.PROGRAM_ENTRIES or not fits_in_memory(needed):
        cause = "the limit" if entries > limits.PROGRAM_ENTRIES else "the free memory"
        raise TooLarge(
            f"the program of order {limits.amount(max(structure.orders))} is too large for {cause}: its largest block "
            f"has {limits.amount(largest)} rows, and its {limits.amount(entries)} entries need "
            f"{limits.amount(needed >> 20)} MB"
        )


def full_blocks(structure: BlockStructure) -> tuple[MonomialTable, Blocks]:
    """List the nodes. Cells of one shape share their index work."""
    sizes = structure.sizes()
    degree = 2 * max(structure.orders)
    if sum(sizes) * (degree + _NODE_OVERHEAD) > limits.PROGRAM_ENTRIES // 2:
        refuse_size(structure, max(structure.entries(), sum(sizes) * degree * _ENTRIES_PER_FACTOR), max(sizes))
    if degree > 2 * limits.DEGREE:
        refuse_size(structure, structure.entries(), max(sizes))
    limits.require_at_most(degree // 2, limits.DEGREE, "the order")
    table = MonomialTable(len(structure.goal.form.variables), degree + bool(structure.goal.form.linear))
    inner_sizes = structure.goal.weights.sizes.tolist()
    shapes: dict[tuple[int, ...], list[Cell]] = {}
    for cell in structure.cells:
        shape = (len(cell.variables), cell.low, cell.high, len(cell.rows), inner_sizes[cell.weight])
        shapes.setdefault(shape, []).append(cell)
    parts = []
    for (count, _, high, height, inner), cells in shapes.items():
        length = _basis_size(cells[0])
        rows = monomials_in(np.array([cell.variables for cell in cells]).reshape(len(cells), count), high)[:, -length:]
        monomial = table.add(rows.reshape(len(cells) * length, high)).reshape(len(cells), 1, 1, length)
        row = np.array([cell.rows for cell in cells])[:, :, None, None]
        nodes = np.broadcast_arrays(monomial, row, np.arange(inner)[:, None])
        weights = [cell.weight for cell in cells]
        parts.append((weights, np.full(len(cells), length * height * inner), *(array.ravel() for array in nodes)))
    return table, Blocks(*(joined(column) for column in zip(*parts, strict=True)))


def block_counts(sizes: list[int]) -> Record:
    """As the report has them."""
    counts = {str(size): count for size, count in sorted(Counter(sizes).items(), reverse=True)}
    return {"largest_block": max(sizes, default=0), "blocks": counts}
