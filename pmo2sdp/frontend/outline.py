"""The blocks of a relaxation before any is split, described without listing a monomial, so that size comes first."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.monomials import MonomialTable, monomials_in
from pmo2sdp.arrays import joined, triangle
from pmo2sdp.errors import Error, TooLarge
from pmo2sdp.frontend import correlative
from pmo2sdp.frontend.chordal import Clique
from pmo2sdp.frontend.conditioning import with_balls
from pmo2sdp.frontend.objective import row_cliques
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.moment_map import Blocks, Goal
from pmo2sdp.model.options import KINDS, Options


class Cell(NamedTuple):
    """A block with every node that its monomials, rows and weight allow."""

    weight: int
    variables: Clique
    low: int  # the degrees of its monomials
    high: int
    rows: Clique


@dataclass(frozen=True, eq=False)
class Outline:
    rewritten: Rewritten
    options: Options
    kinds: frozenset[str]
    goal: Goal
    cliques: list[Clique]
    orders: list[int]
    row_cliques: list[Clique]
    cells: list[Cell]

    def sizes(self) -> list[int]:
        inner = self.goal.weights.sizes.tolist()
        return [_basis_size(cell) * len(cell.rows) * inner[cell.weight] for cell in self.cells]

    def entries(self) -> int:
        """About how many the program has if no block is split."""
        density = terms_per_entry(self.goal)
        return (
            sum(
                triangle(size) * math.ceil(10 * density[cell.weight])
                for cell, size in zip(self.cells, self.sizes(), strict=True)
            )
            // 10
        )

    def summary(self, sizes: list[int], kinds: frozenset[str]) -> dict[str, Any]:
        """The report's `relaxation`, given the final sizes."""
        names, is_users = self.goal.form.variables, self.rewritten.is_users
        summary = {
            "order": max(self.orders),
            "sparsity": [kind for kind in KINDS if kind in kinds],
            "largest_block": max(sizes, default=0),
            "blocks": {str(size): count for size, count in sorted(Counter(sizes).items(), reverse=True)},
            "moments": None,
            "cliques": [[names[k] for k in clique if is_users[k]] for clique in self.cliques],
            "added_variables": is_users.count(False),
            "multiplier": self.options.multiplier,
            "merge": self.options.merge,
            "scalarize": self.options.scalarize,
            "condition": self.options.condition,
        }
        return {**summary, "orders": self.orders} if len(set(self.orders)) > 1 else summary


def terms_per_entry(goal: Goal) -> list[float]:
    weights = goal.weights
    counts = np.bincount(weights.matrix, weights.multiplicity, len(weights.sizes))
    return [max(1.0, count) for count in (counts / weights.sizes**2).tolist()]


def _basis_size(cell: Cell) -> int:
    count = len(cell.variables)
    return math.comb(count + cell.high, count) - (math.comb(count + cell.low - 1, count) if cell.low else 0)


def least_order(form: Form, multiplier: int = 0) -> int:
    target = max(max(form.degrees(matrix), default=0) for matrix in form.targets)
    return max(1, (target + 1) // 2 + multiplier, *((matrix.degree + 1) // 2 for matrix in form.constraints))


def outline(rewritten: Rewritten, options: Options) -> Outline:
    form = rewritten.form
    kinds = _kinds(form, options)
    least = least_order(form, options.multiplier)
    order = least if options.order is None else options.order
    if order < least:
        raise Error(f"--order {order} is below the least order of this problem, which is {least}")
    goal = Goal(form, options.multiplier)
    # With term-chordal, merging is for the cliques of nodes.
    merge = None if "term-chordal" in kinds else options.merge
    cliques = [list(range(len(form.variables)))]
    if options.cliques is not None:
        cliques = correlative.named_cliques(goal, options.cliques, rewritten.original.variables)
    elif "correlative" in kinds:
        cliques = correlative.variable_cliques(goal, merge, 2 * order - 1 if options.share_constraints else np.inf)
    orders = list(options.clique_orders or [order] * len(cliques))
    if len(orders) != len(cliques):
        raise Error(f"order: there are {len(cliques)} cliques but {len(orders)} orders")
    if (options.cliques is not None or options.clique_orders) and not options.share_constraints:
        correlative.require_cover(goal, cliques, orders)
    if options.condition and len(cliques) > 1 and (balled := with_balls(rewritten, cliques)) is not rewritten:
        rewritten, goal = balled, Goal(balled.form, options.multiplier)
    rows = row_cliques(goal, "objective" in kinds, merge)
    homogeneous = "none" not in kinds and _has_homogeneous_basis(goal, max(orders) == least)
    cells = _cells(goal, cliques, orders, rows, homogeneous, options.share_constraints)
    return Outline(rewritten, options, kinds, goal, cliques, orders, [clique for _, clique in rows], cells)


def _kinds(form: Form, options: Options) -> frozenset[str]:
    kinds = options.sparsity or frozenset()
    if "newton" in kinds and form.is_constrained:
        raise Error(
            "the sparsity 'newton' is only valid without constraints, since their terms can cancel monomials outside "
            "the Newton polytope; --scalarize and the other eigenvalue add a constraint too. Try 'sign' or 'term-block'"
        )
    return kinds | {"sign", *([] if form.is_constrained else ["newton"])} if options.lossless else kinds


def _has_homogeneous_basis(goal: Goal, at_least_order: bool) -> bool:
    """A minimisation never has one: F - bound * I is not homogeneous."""
    form = goal.form
    even = all(matrix.degree % 2 == 0 for matrix in form.inequalities)
    return bool(form.requirements) and form.is_homogeneous and even and (at_least_order or not form.is_constrained)


def _cells(
    goal: Goal, cliques: list[Clique], orders: list[int], rows: list[tuple[int, Clique]], homogeneous: bool, share: bool
) -> list[Cell]:
    halves = ((goal.weights.degrees + 1) // 2).tolist()
    homes = [(0, clique, order) for clique, order in zip(cliques, orders, strict=True)]
    index = correlative.CliqueIndex(cliques)
    used = correlative.variables_of_matrices(goal.weights) if len(cliques) > 1 else [set()] * len(halves)
    for weight in range(1, len(halves)):
        able = [k for k in index.holding(used[weight]) if orders[k] > halves[weight]]
        if able and not share:
            able = [max(able, key=lambda k: (orders[k], -len(cliques[k])))]
        homes += [(weight, cliques[k], orders[k]) for k in able] or [(weight, [], halves[weight])]
    exact = [max(goal.form.degrees(target), default=0) // 2 + goal.multiplier_power for target in goal.form.targets]
    cells = [Cell(0, [], 0, 0, clique) for target, clique in rows if goal.is_plain[target]]
    for weight, variables, order in homes:
        for target, clique in rows:
            high = (exact[target] if homogeneous else order) - halves[weight]
            if not goal.is_plain[target] and high >= 0 and (variables or not homogeneous or not high):
                cells.append(Cell(weight, variables, high if homogeneous else 0, high, clique))
    return cells


def refuse_size(sketch: Outline, entries: int, largest: int) -> None:
    needed = entries * limits.BYTES_PER_ENTRY
    if entries > limits.PROGRAM_ENTRIES or not limits.fits_in_memory(needed):
        cause = "the limit" if entries > limits.PROGRAM_ENTRIES else "the free memory"
        raise TooLarge(
            f"the program of order {limits.amount(max(sketch.orders))} is too large for {cause}: its largest block "
            f"has {limits.amount(largest)} rows, and its {limits.amount(entries)} entries need "
            f"{limits.amount(needed >> 20)} MB"
        )


def full_blocks(sketch: Outline) -> tuple[MonomialTable, Blocks]:
    """List the nodes. Cells of one shape share their index work."""
    sizes = sketch.sizes()
    degree = 2 * max(sketch.orders)
    if sum(sizes) * (degree + 20) > limits.PROGRAM_ENTRIES // 2:
        refuse_size(sketch, max(sketch.entries(), sum(sizes) * degree * 3), max(sizes))
    if degree > 2 * limits.DEGREE:
        refuse_size(sketch, sketch.entries(), max(sizes))
    limits.require_at_most(degree // 2, limits.DEGREE, "the order")
    table = MonomialTable(len(sketch.goal.form.variables), degree)
    inner_sizes = sketch.goal.weights.sizes.tolist()
    shapes: dict[tuple[int, ...], list[Cell]] = {}
    for cell in sketch.cells:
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
