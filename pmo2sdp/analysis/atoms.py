"""The atoms of a flat matrix-valued moment matrix (the flat extension theorem, Theorem 2.1 in the paper)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pmo2sdp.algebra.chebyshev import chebyshev_products
from pmo2sdp.algebra.monomials import MonomialTable, all_monomials
from pmo2sdp.analysis.ranks import CliqueRanks
from pmo2sdp.arrays import Array

_COMBINATIONS = 3  # one may put two atoms close together by chance


@dataclass(frozen=True, eq=False)
class Atom:
    point: Array
    weight: Array  # a PSD matrix of any rank


@lru_cache(maxsize=32)
def _shifts(count: int, order: int, is_chebyshev: bool) -> Array:
    """For each variable, the places of its products with the monomials below `order`; each is the mean of two."""
    table = MonomialTable(count, order, all_monomials(count, order))
    lower = np.arange(math.comb(count + order - 1, count))
    factors = np.repeat(np.arange(1, count + 1), len(lower)), np.tile(lower, count)
    places = np.tile(table.multiply(*factors), (2, 1))
    if is_chebyshev:
        pair, monomial, _ = chebyshev_products(table, *factors)
        places[1, pair[places.shape[1] :]] = monomial[places.shape[1] :]
    return places.reshape(2, count, -1)


def extract_atoms(clique: CliqueRanks, order: int, tolerance: float) -> list[Atom]:
    """From a moment matrix that has the same rank at `order` and one below.

    With M = V V', multiplying by a variable acts on V's columns as a symmetric matrix. These matrices commute, so
    the Schur form of a random combination is diagonal for them all. A weight of rank k gives k equal points.
    """
    count, rows, rank = len(clique.variables), len(clique.rows), clique.ranks[order]
    size = math.comb(count + order, order) * rows
    values, vectors = np.linalg.eigh(clique.matrix[:size, :size])
    factor = (vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0))).reshape(-1, rows, rank)
    shifts = _shifts(count, order, clique.is_chebyshev)
    shifted = factor[shifts].mean(axis=0).reshape(count, -1, rank)
    actions = np.linalg.pinv(factor[: shifts.shape[2]].reshape(-1, rank)) @ shifted
    actions = (actions + actions.swapaxes(1, 2)) / 2
    # Of a few combinations, the one that leaves least off the diagonals separates the atoms best.
    bases = np.linalg.eigh(np.tensordot(_combinations(count), actions, 1))[1]
    diagonals = np.einsum("bia,kij,bja->bak", bases, actions, bases)
    best = (diagonals**2).sum(axis=(1, 2)).argmax()
    points, directions = diagonals[best], (factor[0] @ bases[best]).T
    atoms, waiting = [], np.ones(rank, bool)
    while waiting.any():
        first = points[waiting.argmax()]
        same = waiting & (abs(points - first) <= tolerance * np.maximum(1, abs(first))).all(axis=1)
        same[waiting.argmax()] = True
        atoms.append(Atom(points[same].mean(axis=0), directions[same].T @ directions[same]))
        waiting &= ~same
    return atoms


@lru_cache(maxsize=32)
def _combinations(count: int) -> Array:
    return np.random.default_rng(0).normal(size=(_COMBINATIONS, count))
