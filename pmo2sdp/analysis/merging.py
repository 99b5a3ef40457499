"""Joins the atoms of the cliques into points, by the paper's four results on correlative sparsity.

The rules are `product` (Theorem 5.2), `rank-one-mass` (Corollary 5.3), `matching-weights` (Theorem 5.4) and `rank-one`
(Corollary 5.5).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from pmo2sdp.analysis.atoms import Atom, extract_atoms
from pmo2sdp.analysis.ranks import LEAST_ATOM_ERROR, MOST_ATOM_ERROR, CliqueRanks, atom_error
from pmo2sdp.arrays import Array
from pmo2sdp.local.points import MOST_POINTS


@dataclass(frozen=True, eq=False)
class Merged:
    rule: str | None  # None: no result applies, and the points are only guesses
    points: list[Array]  # NaN for variables in no clique
    weights: list[Array]
    count: int


def merge_atoms(cliques: list[CliqueRanks], variables: int, noise: float) -> Merged | None:
    """None unless each clique's rank stops growing at some order."""
    tolerance = min(max(atom_error(noise), LEAST_ATOM_ERROR), MOST_ATOM_ERROR)
    steady = (next((t for t in range(1, len(c.ranks)) if c.ranks[t] == c.ranks[t - 1]), 0) for c in cliques)
    orders = [clique.flat_order or order for clique, order in zip(cliques, steady, strict=True)]
    if not orders or not all(orders):
        return None
    atoms = [extract_atoms(clique, order, tolerance) for clique, order in zip(cliques, orders, strict=True)]
    mass = np.sum([atom.weight for atom in atoms[0]], axis=0)
    if len(cliques) > 1 and _are_independent(cliques, atoms, variables, mass, tolerance):
        choices = list(islice(product(*atoms), MOST_POINTS))
        weights = [mass * math.prod(atom.weight.trace() / mass.trace() for atom in choice) for choice in choices]
        count = math.prod(map(len, atoms))
        name = "product" if cliques[0].ranks[0] > 1 else "rank-one-mass" if count > 1 else "rank-one"
        merged = Merged(name, [_joined(cliques, choice, variables) for choice in choices], weights, count)
    else:
        merged = _matching(cliques, atoms, variables, tolerance)
    is_proved = all(clique.flat_order and not clique.guessed for clique in cliques)
    return merged if is_proved else Merged(None, merged.points, merged.weights, merged.count)


def _joined(cliques: list[CliqueRanks], choice: tuple[Atom, ...], variables: int) -> Array:
    point = np.full(variables, np.nan)
    for clique, atom in zip(cliques, choice, strict=True):
        point[clique.variables] = atom.point
    return point


def _are_independent(
    cliques: list[CliqueRanks], atoms: list[list[Atom]], variables: int, mass: Array, tolerance: float
) -> bool:
    """Whether each shared variable has one value and each weight is a multiple of S_0, so that atoms combine freely."""
    uses = np.bincount(np.concatenate([clique.variables for clique in cliques]), minlength=variables)
    for clique, found in zip(cliques, atoms, strict=True):
        shared = np.array([atom.point[uses[clique.variables] > 1] for atom in found])
        if (np.ptp(shared, axis=0) > tolerance * np.maximum(1, abs(shared[0]))).any():
            return False
        if any(abs(a.weight - mass * a.weight.trace() / mass.trace()).max() > tolerance * mass.trace() for a in found):
            return False
    return True


def _matching(cliques: list[CliqueRanks], atoms: list[list[Atom]], variables: int, tolerance: float) -> Merged:
    """Extend each atom of the first clique by the atom of the next that agrees best in point and weight."""
    points = np.full((len(atoms[0]), variables), np.nan)
    weights = np.array([atom.weight for atom in atoms[0]])
    exact = True
    for clique, found in zip(cliques, atoms, strict=True):
        candidates = np.array([atom.point for atom in found])
        apart = np.nan_to_num(abs(points[:, None, clique.variables] - candidates) / np.maximum(1, abs(candidates)))
        unlike = abs(weights[:, None] - np.array([atom.weight for atom in found])).max(axis=(2, 3))
        distance = apart.max(axis=2) + unlike
        taken = np.zeros(len(found))
        for number, row in enumerate(distance):
            best = (row + 2 * tolerance * taken).argmin()
            exact &= bool(row[best] <= tolerance and not taken[best] and len(found) == len(points))
            taken[best] = 1
            points[number, clique.variables] = candidates[best]
    rule = "one-clique" if len(cliques) == 1 else "matching-weights" if exact else None
    return Merged(rule, list(points[:MOST_POINTS]), list(weights[:MOST_POINTS]), len(points))
