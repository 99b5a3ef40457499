"""Splits blocks with a chordal pattern into overlapping pieces, and completes the dual on the way back.

These are the theorems of Agler et al. and of Grone et al., Theorems 2.2 and 2.3 in the paper.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, joined, offsets, packed, ranges, square_places, triangle
from pmo2sdp.conic.program import ConicProgram, ConicSolution

# For each block that is split: its pieces as (rows, parent), parents first, with -1 for a root.
Pieces = dict[int, list[tuple[Array, int]]]
_OVERSHOOT = 1.1  # times the most negative eigenvalue, so that each part ends up definite
_LEAST_SHIFT = 1e-13  # of the largest entry: above the rounding of the completion
_RANK = 1e-15  # of the largest singular value of an overlap


@dataclass(frozen=True, eq=False)
class Decomposed:
    """The blocks that stay whole come first, then the pieces. New variables share out the overlaps."""

    whole: ConicProgram
    pieces: Pieces
    program: ConicProgram

    def costs(self, objective: Array) -> Array:
        """An objective in the whole program's variables, in this one's."""
        return np.pad(objective, (0, self.program.variables - self.whole.variables))

    def guess(self, primal: Array) -> Array:
        return self.costs(primal)

    def restore(self, solution: ConicSolution) -> ConicSolution:
        if not self.pieces:
            return solution
        intact = _intact_blocks(self.whole, self.pieces)
        places = ranges(self.whole.starts[intact], triangle(self.whole.sizes[intact]))
        dual = np.zeros(self.whole.starts[-1])
        dual[places] = solution.dual[: len(places)]
        number = len(intact)
        for block, pieces in self.pieces.items():
            parts = [(rows, self.program.block(solution.dual, number + k)) for k, (rows, _) in enumerate(pieces)]
            size = int(self.whole.sizes[block])
            dual[self.whole.starts[block] + square_places(size)] = _completed(size, parts)
            number += len(pieces)
        return replace(solution, primal=solution.primal[: self.whole.variables], dual=dual)


def _intact_blocks(program: ConicProgram, pieces: Pieces) -> Array:
    return np.delete(np.arange(len(program.sizes)), list(pieces))


def decompose(program: ConicProgram, pieces: Pieces) -> Decomposed:
    if not pieces:
        return Decomposed(program, pieces, program)
    intact = _intact_blocks(program, pieces)
    sizes = np.concatenate([program.sizes[intact], [len(rows) for parts in pieces.values() for rows, _ in parts]])
    starts = offsets(triangle(sizes))
    home = np.full(program.starts[-1], -1)
    home[ranges(program.starts[intact], triangle(program.sizes[intact]))] = np.arange(starts[len(intact)])
    own, parents = [], []
    number = len(intact)
    for block, parts in pieces.items():
        for k, (rows, parent) in enumerate(parts):
            right, left = np.tril_indices(len(rows))
            source = program.starts[block] + packed(rows[left], rows[right])
            target = starts[number + k] + np.arange(len(source))
            shared = home[source] >= 0
            home[source[~shared]] = target[~shared]
            if shared.any():
                within = np.searchsorted(parts[parent][0], rows)
                own.append(target[shared])
                parents.append(starts[number + parent] + packed(within[left[shared]], within[right[shared]]))
        number += len(parts)
    count = sum(map(len, own))
    added = program.variables + np.arange(count)
    split = replace(
        program,
        objective=np.concatenate([program.objective, np.zeros(count)]),
        sizes=sizes,
        place=joined([home[program.place], *own, *parents]),
        variable=joined([program.variable, added, added]),
        value=np.concatenate([program.value, np.ones(count), -np.ones(count)]),
        equality_rows=sparse.hstack(
            [program.equalities, sparse.csr_array((len(program.constants), count))], format="csr"
        ),
    )
    return Decomposed(program, pieces, split)


def _completed(size: int, parts: list[tuple[Array, Array]]) -> Array:
    """A PSD matrix that agrees with the parts, up to the small shift that makes each of them definite."""
    matrix = np.zeros((size, size))
    for rows, part in reversed(parts):
        matrix[np.ix_(rows, rows)] = part
    lowest = min(np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])[0] for rows, _ in parts)
    used = np.flatnonzero(np.diagonal(matrix))
    matrix[used, used] += max(0, -_OVERSHOOT * lowest) + _LEAST_SHIFT * abs(matrix).max()
    done = np.zeros(size, bool)
    for rows, _ in parts:
        shared, new = rows[done[rows]], rows[~done[rows]]
        done[shared] = False
        earlier = np.flatnonzero(done)
        link = np.linalg.lstsq(matrix[np.ix_(shared, shared)], matrix[np.ix_(shared, new)], rcond=_RANK)[0]
        matrix[np.ix_(earlier, new)] = matrix[np.ix_(earlier, shared)] @ link
        matrix[np.ix_(new, earlier)] = matrix[np.ix_(earlier, new)].T
        done[rows] = True
    return matrix
