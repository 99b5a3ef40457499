"""Sparse linear equations over GF(2)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pmo2sdp.arrays import Array

CONSTANT = 0  # the unknown that stands for the number 1


class ParitySystem:
    """Equations that each say: these unknowns add up to 0. Unknowns count from 1."""

    def __init__(self) -> None:
        self._solved: dict[int, set[int]] = {}  # an unknown, as a sum of free ones
        self._users: dict[int, set[int]] = {}  # a free unknown: the solved ones that mention it

    def __len__(self) -> int:
        """The number of independent equations."""
        return len(self._solved)

    def __bool__(self) -> bool:
        return True

    def impose(self, unknowns: Iterable[int]) -> bool:
        """Add an equation, unless the earlier ones imply or contradict it. False for a contradiction."""
        rest: set[int] = set()
        for unknown in unknowns:
            rest ^= self._solved.get(unknown, {unknown})
        if not rest - {CONSTANT}:
            return not rest
        # Solving for the least used unknown keeps the total work near linear, as in union by size.
        pivot = min(rest - {CONSTANT}, key=lambda unknown: (len(self._users.get(unknown, ())), -unknown))
        changed = self._users.pop(pivot, set()) | {pivot}
        self._solved[pivot] = {pivot}
        for unknown in changed:
            self._solved[unknown] ^= rest
        for free in rest - {pivot}:
            self._users.setdefault(free, set()).symmetric_difference_update(changed)
        return True

    def solution(self, choice: Array | Sequence[int]) -> Array:
        """All unknowns, given the free ones in their places. Each bit of the integers is a solution of its own."""
        chosen = np.asarray(choice, np.uint64).tolist()
        values = list(chosen)
        for unknown, parts in self._solved.items():
            values[unknown] = 0
            for part in parts:
                values[unknown] ^= chosen[part]
        return np.array(values, np.uint64)
