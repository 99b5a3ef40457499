"""Predicted seconds and bytes of each solver, with constants fitted to runs on two cores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmo2sdp import limits
from pmo2sdp.arrays import Array, triangle

# Guesses: the true count depends on conditioning, and ranges from 100 to never.
_SCS_ITERATIONS = 300
_DELICATE_ITERATIONS = 20_000


@dataclass(frozen=True)
class Cost:
    seconds: float
    size: float  # bytes

    @property
    def fits(self) -> bool:
        return limits.fits_in_memory(self.size)


def clarabel_cost(sizes: Array) -> Cost:
    """Each step factors a dense matrix with a row for each entry of a block."""
    entries = triangle(sizes).astype(float)
    seconds = 0.002 + 1e-4 * len(sizes) + 1.6e-6 * (entries**2).sum() + 2e-10 * (entries**3).sum()
    return Cost(float(seconds), float(90 * (entries**2).sum() + 2000 * entries.sum()))


def scs_cost(sizes: Array, entries: int, is_delicate: bool) -> Cost:
    """Each step takes the eigenvalues of every block and solves one sparse system."""
    rows = sizes[sizes > 1].astype(float)
    step = 2e-5 + 2e-8 * entries + (3e-6 + 7e-8 * rows**2 + 2e-10 * rows**3).sum()
    return Cost(
        float(step * (_DELICATE_ITERATIONS if is_delicate else _SCS_ITERATIONS)),
        float(1000 * entries + 100 * np.max(rows, initial=0) ** 2),
    )


def least_cost(sizes: Array, entries: int, is_delicate: bool) -> Cost:
    costs = [clarabel_cost(sizes), scs_cost(sizes, entries, is_delicate)]
    return min(costs, key=lambda cost: (not cost.fits, cost.seconds))
