"""Where the entries of a program's blocks lie in the one vector that holds them all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmo2sdp.arrays import Array, groups, offsets, ranges, stacked_places, triangle, triangle_pairs
from pmo2sdp.remembering import remembered

_MOST_SHARED_ROWS = 200  # of all blocks; programs with no more share the layout for their sizes


@dataclass(frozen=True, eq=False)
class Layout:
    sizes: Array

    @cached_property
    def starts(self) -> Array:
        return offsets(triangle(self.sizes))

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The row and the column of each place, counted through all blocks."""
        return triangle_pairs(offsets(self.sizes))

    @cached_property
    def multiplicity(self) -> Array:
        """How often each packed entry stands in its full matrix: the weights of the trace inner product."""
        weights = np.full(self.starts[-1], 2.0)
        index = ranges(np.zeros_like(self.sizes), self.sizes)
        weights[np.repeat(self.starts[:-1], self.sizes) + triangle(index + 1) - 1] = 1
        return weights

    @cached_property
    def stacks(self) -> list[Array]:
        """For each block size, the packed places of those blocks as a stack of square matrices."""
        return [stacked_places(self.starts, self.sizes, members) for members in groups(self.sizes)]


@remembered(lambda sizes: tuple(sizes.tolist()) if sizes.sum() <= _MOST_SHARED_ROWS else None)
def layout_of(sizes: Array) -> Layout:
    return Layout(sizes)
