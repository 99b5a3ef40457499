"""A system on a face, in floats: its most interior solution, its best one, and the projection onto its equations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq_mat
from scipy import sparse
from scipy.sparse.linalg import splu

from pmo2sdp.algebra.linear import rational_matrix
from pmo2sdp.arrays import Array, offsets, square_places, triangle, triangle_pairs, unpacked
from pmo2sdp.backends.solvers.direct import accurate_solution
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Face
from pmo2sdp.certify.faces.pivots import Pivots, pivots_of
from pmo2sdp.certify.faces.system import Column, System, add_multiple
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.conic.triplets import Sparse

_CANCELLED = 1e-13  # of its terms: such an entry is 0
_CONSISTENT = 1e-7  # of the target: a face on which the equations miss by more is the wrong one
_CLEAR_ROOM = 1e-2  # of the room: with a smaller error, a solution can be rounded
_PROJECTIONS = 3  # each mends the rounding of the one before


@dataclass(frozen=True, eq=False)
class Interior:
    """The blocks have the mean eigenvalue 1, and so have the moment blocks that show where they cannot grow."""

    room: float  # the least eigenvalue
    grams: list[Array]
    moments: list[Array]
    weights: Array  # of the independent rows, which give those moments
    point: Array | None  # None if the target has no weight


class Reduced:
    """The unknowns are the packed blocks S, and the free numbers times `units`. The target is divided by `scale`."""

    def __init__(self, system: System, face: Face) -> None:
        self.system, self.face, self.sizes = system, face, np.array([span.rank for span in face], np.int64)
        self.starts = offsets(triangle(self.sizes))
        self.places = int(self.starts[-1])
        lift, whole = sparse.block_diag([span.lift for span in face], format="csc"), system.floats
        gram, free = whole[:, : system.places], whole[:, system.places : -1]
        lifted = gram @ lift
        lifted = lifted.multiply(abs(lifted) > _CANCELLED * (abs(gram) @ abs(lift)))
        target = whole[:, [system.target_column]].toarray().ravel()
        self.scale = float(abs(target).max(initial=0)) or 1.0
        self.target = target / self.scale
        lengths = np.sqrt((free**2).sum(axis=0))
        self.units = np.where(lengths > 0, lengths, 1)
        self.matrix = sparse.csr_array(sparse.hstack([lifted, free @ sparse.diags_array(1 / self.units)]))
        self.matrix.eliminate_zeros()

    @cached_property
    def pivots(self) -> Pivots:
        number = np.arange(self.matrix.shape[1]) - self.places
        return pivots_of(self.matrix, (number >= 0) & (number < self.system.parameters))

    @cached_property
    def _independent(self) -> tuple[Sparse, Array]:
        rows = self.pivots.rows
        matrix = self.matrix[rows]
        units = 1 / np.sqrt((matrix**2).sum(axis=1))
        return sparse.diags_array(units) @ matrix, units * self.target[rows]

    @cached_property
    def _normal(self) -> object:
        matrix = self._independent[0]
        return splu(sparse.csc_array(matrix @ matrix.T))

    def projected(self, point: Array) -> Array:
        matrix, target = self._independent
        if not len(target):
            return point
        for _ in range(_PROJECTIONS):
            point = point + matrix.T @ self._normal.solve(target - matrix @ point)  # type: ignore[attr-defined]
        return point

    @property
    def is_consistent(self) -> bool:
        point = self.projected(np.zeros(self.matrix.shape[1]))
        return bool(abs(self.matrix @ point - self.target).max(initial=0) <= _CONSISTENT * abs(point).max(initial=1))

    def blocks(self, point: Array) -> list[Array]:
        return [point[start + square_places(n)] for start, n in zip(self.starts, self.sizes.tolist(), strict=False)]

    def located(self, column: int) -> tuple[int, tuple[int, int]]:
        """The block of an unknown, and its place there."""
        block = int(np.searchsorted(self.starts, column, side="right")) - 1
        i, j = unpacked(np.array([column - self.starts[block]]))
        return block, (int(i[0]), int(j[0]))

    def exact_column(self, column: int) -> Column:
        """Without `units`."""
        system, found = self.system, Column()
        if column >= self.places:
            return dict(system.exact_column(system.places + column - self.places))
        block, (i, j) = self.located(column)
        columns, start = self.face[block].columns, int(system.starts[block])
        for left, right in {(i, j), (j, i)}:
            for (a, x), (b, y) in product(columns[left].items(), columns[right].items()):
                add_multiple(found, system.exact_column(start + b * (b + 1) // 2 + a) if a <= b else (), x * y)
        return found

    def exact_equations(self) -> tuple[Any, Any]:
        """The independent rows of `matrix` and of `target`."""
        index = {row: k for k, row in enumerate(self.pivots.rows.tolist())}
        units = rational_matrix([[1] * self.places + self.units.tolist() + [self.scale]]).entries()
        matrix = fmpq_mat(len(index), self.matrix.shape[1])
        for column in range(matrix.ncols()):
            for row, value in self.exact_column(column).items():
                if row in index:
                    matrix[index[row], column] = value / units[column]
        target = dict(self.system.exact_column(self.system.target_column))
        return matrix, fmpq_mat(len(index), 1, [target.get(row, 0) for row in index]) / units[-1]

    def gain(self, point: Array) -> float:
        return float(self.system.gains / self.units @ point[self.places :]) * self.scale

    def most_interior(self, floor: float, budget: Budget) -> Interior | None:
        """Maximises the least eigenvalue at a fixed trace. The target gets a weight, which keeps that set bounded.

        That weight, and the gain above the floor, count as two more blocks.
        """
        matrix, target = self._independent
        gram, free, gains = matrix[:, : self.places], matrix[:, self.places :], self.system.gains / self.units
        cone = sparse.hstack([gram, -target[:, None]])
        if gains.any():
            unit = max(abs(gains).max(), abs(floor) / self.scale)
            last = np.append(np.zeros(self.places), [-floor / self.scale / unit, -1])
            cone = sparse.vstack([sparse.hstack([cone, np.zeros((len(target), 1))]), last[None]])
            free = sparse.vstack([free, gains[None] / unit])
        sizes = np.append(self.sizes[self.sizes > 0], [1] * (cone.shape[1] - self.places))
        identity, count = np.equal(*triangle_pairs(offsets(sizes))) * 1.0, int(sizes.sum())
        cone = sparse.vstack([cone, identity[None]], format="csr")
        free = sparse.hstack([(cone @ identity)[:, None], sparse.vstack([free, sparse.csr_array((1, free.shape[1]))])])
        sides, costs = np.append(np.zeros(cone.shape[0] - 1), count), -np.eye(1, free.shape[1])[0] * count
        program = _program(sizes, cone, free, sides, costs)
        found = accurate_solution(program, budget, True, lambda solution: _CLEAR_ROOM * solution.multipliers[0])
        if not found.is_point:
            return None
        room = float(found.multipliers[0])
        blocks, moments = found.dual + room * identity, program.slack(np.nan_to_num(found.primal))
        weight = blocks[self.places]  # of the target
        point = np.append(blocks[: self.places], found.multipliers[1:]) / weight if weight > 0 else None
        weights = np.nan_to_num(found.primal[: len(target)]) / np.sqrt((self.matrix[self.pivots.rows] ** 2).sum(axis=1))
        return Interior(room, self.blocks(blocks), self.blocks(moments), weights, point)

    def best(self, budget: Budget) -> Array | None:
        matrix, target = self._independent
        parts = matrix[:, : self.places], matrix[:, self.places :]
        gains = self.system.gains / self.units
        program = _program(self.sizes[self.sizes > 0], *parts, target, -gains / abs(gains).max())
        found = accurate_solution(program, budget)
        return np.append(found.dual, found.multipliers) if found.is_point else None


def _program(sizes: Array, cone: Sparse, free: Sparse, target: Array, costs: Array) -> ConicProgram:
    """Its dual minimises costs . f with cone @ blocks + free @ f = target."""
    entries, is_diagonal = sparse.coo_array(cone), np.equal(*triangle_pairs(offsets(sizes)))
    row, column = entries.row.astype(np.int64), entries.col.astype(np.int64)
    values = entries.data / np.where(is_diagonal[column], 1, 2)
    return ConicProgram(target, 0.0, sizes, column, row, values, sparse.csr_array(free.T), costs)
