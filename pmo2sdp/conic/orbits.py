"""Reduces a program by a group that permutes its variables, equalities and rows, with signs.

Variables merge along their orbits (Gatermann and Parrilo 2004). Each block then falls into copies of small ones, which
random matrices that commute with the group reveal (Murota, Kanno, Kojima and Kojima 2010).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import (
    Array,
    components,
    groups,
    joined,
    offsets,
    owners,
    packed,
    square_places,
    triangle,
    triangle_pairs,
)
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.triplets import Sparse

Action = Sequence[tuple[Array, Array]]  # for each generator, the image and the sign of each item

_SAME_EIGENVALUE = 1e-11  # of the largest
_LINKED = 1e-7  # of a vector's length: a smaller part of it in an eigenspace is rounding
_ZERO = 1e-12  # of the largest entry: what rounding leaves where the reduction has a zero
_PROBES = 3  # random matrices; two rounds of them span a representation of any type


@dataclass(frozen=True, eq=False)
class Orbits:
    """An invariant vector has `sign` times one number on each orbit. The sign is 0 where it must vanish."""

    label: Array
    sign: Array

    @staticmethod
    def of(count: int, action: Action) -> Orbits:
        if all((sign > 0).all() for _, sign in action):
            label = components(count, np.tile(np.arange(count), len(action)), joined(image for image, _ in action))
            return Orbits(label, np.ones(count))
        ends = (image + count * (sign * side < 0) for image, sign in action for side in (1, -1))
        own, negated = components(2 * count, np.tile(np.arange(2 * count), len(action)), joined(ends)).reshape(2, -1)
        return Orbits(np.minimum(own, negated), np.sign(negated - own).astype(float))

    @cached_property
    def spreading(self) -> Sparse:
        """From one number for each orbit that need not vanish, in the order of their first items, to all items."""
        items = np.flatnonzero(self.sign)
        _, first, orbit = np.unique(self.label[items], return_index=True, return_inverse=True)
        signs = self.sign[items] * self.sign[items[first]][orbit]
        return sparse.csr_array((signs, (items, np.argsort(np.argsort(first))[orbit])), (len(self.sign), len(first)))

    def mean(self, values: Array) -> Array:
        sums = np.bincount(self.label, values * self.sign) / np.maximum(np.bincount(self.label), 1)
        return np.asarray(sums[self.label] * self.sign)


def place_orbits(sizes: Array, nodes: Action) -> Orbits:
    """Of the packed entries of all blocks, from the action on their rows."""
    firsts, starts, block = offsets(sizes), offsets(triangle(sizes)), owners(sizes)
    left, right = triangle_pairs(firsts)
    action = []
    for image, sign in nodes:
        local, sign = image - firsts[block[image]], sign.astype(np.int8)
        action.append((starts[block[image]][left] + packed(local[left], local[right]), sign[left] * sign[right]))
    return Orbits.of(len(left), action)


@dataclass(frozen=True, eq=False)
class Component:
    """Orthonormal vectors U for one block. An invariant block M is PSD if U' M U is, for all its components."""

    block: int
    vectors: Array
    copies: float  # how often U' M U stands in this block and in its images


def components_of(sizes: Array, nodes: Action, places: Orbits) -> list[Component]:
    """For one block of each orbit of blocks."""
    firsts, starts, block = offsets(sizes), offsets(triangle(sizes)), owners(sizes)
    count = len(block)
    node_orbit = components(count, np.tile(np.arange(count), len(nodes)), joined(image for image, _ in nodes))
    values = np.random.default_rng(0).uniform(-1, 1, (1 + _PROBES, places.label.max(initial=0) + 1))
    found = []
    for alike in groups(np.minimum.reduceat(node_orbit, firsts[:-1]) if count else block):
        first = int(alike[0])
        square = starts[first] + square_places(int(sizes[first]))
        commuting = values[:, places.label[square]] * places.sign[square]
        each = _split(commuting, node_orbit[firsts[first] : firsts[first + 1]])
        found += [Component(first, vectors, len(alike) * rows / vectors.shape[1]) for vectors, rows in each]
    return found


def _split(commuting: Array, orbit: Array) -> Iterator[tuple[Array, int]]:
    """The vectors of each component, and the number of rows that its copies fill.

    The first matrix is diagonalised on each orbit of rows alone, which keeps the vectors sparse. Each eigenspace is
    then one irreducible representation, and the other matrices lead from a vector in it to its twins in the others.
    A complex representation has two twins in each, and so gives the real form of a Hermitian block.
    """
    basis, space, probes = np.zeros(commuting.shape[1:]), np.zeros(len(orbit), np.int64), commuting[1:]
    for rows in groups(orbit):
        values, basis[np.ix_(rows, rows)] = np.linalg.eigh(commuting[0][np.ix_(rows, rows)])
        is_new = np.diff(values, prepend=-np.inf) > _SAME_EIGENVALUE * abs(values).max()
        space[rows] = space.max() + np.cumsum(is_new)
    waiting = dict(enumerate(groups(space)))
    while waiting:
        start = basis[:, next(iter(waiting.values()))[0]]
        once = probes @ start
        reached = np.vstack([start, once, probes @ once.sum(axis=0)])
        reached = reached / np.maximum(np.linalg.norm(reached, axis=1, keepdims=True), _ZERO) @ basis
        twins, filled = [], 0
        for number in [number for number, own in waiting.items() if abs(reached[:, own]).max() > _LINKED]:
            own = waiting.pop(number)
            _, lengths, directions = np.linalg.svd(reached[:, own], full_matrices=False)
            twins.append(basis[:, own] @ directions[lengths > _LINKED].T)
            filled += len(own)
        yield np.hstack(twins), filled


@dataclass(frozen=True, eq=False)
class Reduction:
    """Of one program, which is invariant once its blocks and its equalities are divided by their units."""

    sizes: Array
    variables: Orbits
    rows: Orbits  # of the equalities
    places: Orbits
    components: list[Component]
    block_units: Array
    row_units: Array

    @cached_property
    def reading(self) -> Sparse:
        """From the entries of invariant blocks to those of the components. M U = U X, so a few rows of M give X."""
        from scipy.linalg import qr

        starts, parts = offsets(triangle(self.sizes)), []
        for one in self.components:
            size, count = one.vectors.shape
            rows = qr(one.vectors.T, mode="r", pivoting=True)[1][:count]
            product = sparse.kron(_cleaned(np.linalg.inv(one.vectors[rows])), _cleaned(one.vectors.T), format="csr")
            column, row = np.tril_indices(count)
            entries = product[row * count + column].tocoo()
            place = starts[one.block] + packed(rows[entries.col // size], entries.col % size)
            values = entries.data / self.block_units[one.block]
            parts.append(sparse.csr_array((values, (entries.row, place)), shape=(len(row), starts[-1])))
        return sparse.vstack(parts, format="csr") if parts else sparse.csr_array((0, starts[-1]))

    @property
    def sharing(self) -> Sparse:
        """From the multiplier of each orbit of equalities to equal shares for its members."""
        spreading = self.rows.spreading
        return sparse.diags_array(1 / self.row_units) @ spreading @ sparse.diags_array(1 / abs(spreading).sum(axis=0))

    def lifted(self, dual: Array) -> Array:
        """The mean over the group of the sum of U Z U'."""
        starts, first = offsets(triangle(self.sizes)), 0
        whole, squares = np.zeros(starts[-1]), dict[int, list[tuple[Array, Array]]]()
        for one in self.components:
            count = one.vectors.shape[1]
            squares.setdefault(one.block, []).append((one.vectors @ dual[first + square_places(count)], one.vectors))
            first += triangle(count)
        for block, pairs in squares.items():
            left, right = map(np.hstack, zip(*pairs, strict=True))
            whole[starts[block] : starts[block + 1]] = (left @ right.T)[np.tril_indices(len(left))]
        return self.places.mean(whole) / np.repeat(self.block_units, triangle(self.sizes))


def _cleaned(matrix: Array | Sparse) -> Sparse:
    found = sparse.csr_array(matrix)
    found.data[abs(found.data) <= _ZERO * abs(found.data).max(initial=0)] = 0
    found.eliminate_zeros()
    return found


@dataclass(frozen=True, eq=False)
class Reduced:
    """Programs that stand side by side in a whole one, each with its reduction if it has one. See `Decomposed`."""

    whole: ConicProgram
    parts: list[tuple[ConicProgram, Reduction | None]]  # what follows them in the whole stays as it is
    sharing: Sparse  # of the multipliers, for the whole

    @cached_property
    def _spreading(self) -> Sparse:
        each = [own.variables.spreading if own else sparse.eye_array(part.variables) for part, own in self.parts]
        return _with_the_rest(each, self.whole.variables - sum(part.variables for part, _ in self.parts))

    @cached_property
    def program(self) -> ConicProgram:
        whole, spreading = self.whole, self._spreading
        readings = [sparse.eye_array(part.starts[-1]) if own is None else own.reading for part, own in self.parts]
        reading = _with_the_rest(readings, whole.starts[-1] - sum(part.starts[-1] for part, _ in self.parts))
        entries = _without_cancelled(reading, whole.matrix @ spreading).tocoo()
        sizes = [[one.vectors.shape[1] for one in own.components] if own else part.sizes for part, own in self.parts]
        return ConicProgram(
            objective=spreading.T @ whole.objective,
            offset=whole.offset,
            sizes=joined([*sizes, whole.sizes[sum(len(part.sizes) for part, _ in self.parts) :]]),
            place=entries.row.astype(np.int64),
            variable=entries.col.astype(np.int64),
            value=entries.data,
            equality_rows=_without_cancelled(self.sharing.T @ whole.equalities, spreading),
            constants=self.sharing.T @ whole.constants,
        )

    def costs(self, objective: Array) -> Array:
        return np.asarray(self._spreading.T @ objective)

    def guess(self, primal: Array) -> Array:
        return np.asarray(self._spreading.T @ primal / abs(self._spreading).sum(axis=0))

    def restore(self, solution: ConicSolution) -> ConicSolution:
        rest, duals = solution.dual, []
        for part, own in self.parts:
            dual, rest = np.split(rest, [part.starts[-1] if own is None else own.reading.shape[0]])
            duals.append(dual if own is None else own.lifted(dual))
        primal, multipliers = self._spreading @ solution.primal, self.sharing @ solution.multipliers
        return replace(solution, primal=primal, dual=joined([*duals, rest], float), multipliers=multipliers)


def _with_the_rest(blocks: list[Sparse], rest: int) -> Sparse:
    return sparse.csr_array(sparse.block_diag([*blocks, sparse.eye_array(rest)], format="csr"))


def _without_cancelled(left: Sparse, right: Sparse) -> Sparse:
    """Their product, with an exact zero wherever its terms cancel."""
    product = sparse.csr_array(left @ right)
    product = sparse.csr_array(product.multiply(abs(product) > _ZERO * (abs(left) @ abs(right))))
    product.eliminate_zeros()
    return product
