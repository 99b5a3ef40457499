"""Weights of low rank, refined until no parameters within the range of floats can use what they miss.

Some LMIs are infeasible only by irrational weights, such as those along an unstable eigenvector, so no rational ones
solve the equations of `weights.py`. But `low_rank.py` gets within 1e-330 of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import chain

import numpy as np
from flint import fmpq_mat

from pmo2sdp.algebra.definite import exact_rows
from pmo2sdp.algebra.linear import as_fraction, float_matrix, rational_matrix
from pmo2sdp.algebra.polynomial import Rational
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.certify.low_rank import LowRankEquations, packed_squares
from pmo2sdp.certify.weights import Proof, Scaled

Table = list[list[Fraction]]

_LARGEST_FLOAT = 2**1024
_WANTED_BITS = -1100  # of the residual, in the units of the parameters
_RANKS = (1e-3, 1e-6)  # of the largest weight: smaller eigenvalues are taken for 0
_IDLE = 1e-3  # of the largest singular value: about the error of a factor from a solver
_MOST_ENTRIES = 100_000  # of the exact table
_MOST_WORK = 10  # of all refinements for one proof, even beyond the budget, since part of one is worthless
_FACTOR_WORK = 2e-6  # for each factor of each term that goes into it


def proved_for_floats(
    blocks: list[Scaled], weights: list[Array], cost: Sequence[Rational], units: Array, budget: Budget
) -> Proof | None:
    spectra, largest = [np.linalg.eigh(weight) for weight in weights], max(abs(weight).max() for weight in weights)
    tried, table_of = set(), cache(partial(_exact_table, units=list(map(Fraction, units.tolist())), budget=budget))
    refining = budget.unlimited().part(_MOST_WORK)
    for share in _RANKS:
        factors = [(vectors * np.sqrt(abs(values)))[:, values > share * largest] for values, vectors in spectra]
        used = [(one, factor) for one, factor in zip(blocks, factors, strict=True) if factor.size]
        is_exact = all(one.block.sample.exact is not None for one, _ in used)
        is_small = 0 < sum(one.values.size for one, _ in used) <= _MOST_ENTRIES
        if is_exact and is_small and (ranks := tuple(factor.size for factor in factors)) not in tried:
            tried.add(ranks)
            if proof := _refined(used, [table_of(one) for one, _ in used], cost, units, refining):
                return proof
    return None


def _idle_direction(used: list[tuple[Scaled, Array]]) -> Array:
    """One along which the parameters change nothing that the weights see."""
    products = np.hstack([(one.values[1:] @ factor).reshape(len(one.values) - 1, -1) for one, factor in used])
    values, vectors = np.linalg.eigh(products @ products.T)
    idle = vectors[:, values <= _IDLE**2 * values.max(initial=0)]
    return np.asarray(idle @ np.random.default_rng(0).normal(size=idle.shape[1]))


def _refined(
    used: list[tuple[Scaled, Array]], tables: list[Table], cost: Sequence[Rational], units: Array, budget: Budget
) -> Proof | None:
    constant, *rows = (list(chain(*parts)) for parts in zip(*tables, strict=True))
    exact, exact_units = rational_matrix(rows), list(map(Fraction, units[1:].tolist()))
    wanted = rational_matrix([[c * unit] for c, unit in zip(cost, exact_units, strict=True)])
    equations = LowRankEquations(exact, float_matrix(exact), wanted, [factor for _, factor in used])
    bits, directions = _WANTED_BITS + np.log2(units.min()), (_idle_direction(used), np.zeros(len(cost)))
    refined = (equations.refined(np.zeros(0), direction, bits, budget) for direction in directions)
    if (factors := next(filter(None, refined), None)) is None:
        return None
    weights = fmpq_mat(len(constant), 1, packed_squares(factors))
    misses = zip((wanted - exact * weights).entries(), exact_units, strict=True)
    loss = _LARGEST_FLOAT * sum(abs(as_fraction(miss)) / unit for miss, unit in misses)
    pairs = zip(used, map(float_matrix, factors), strict=True)
    weighted = [(one.block, one.rows[:, None] * factor) for (one, _), factor in pairs]
    return Proof(-as_fraction((rational_matrix([constant]) * weights)[0, 0]) - loss, weighted)


def _exact_table(scaled: Scaled, units: list[Fraction], budget: Budget) -> Table:
    """A row for the constant and for each parameter, with its packed matrix. Entries off the diagonal count twice."""
    polynomials = (entry for part in scaled.block.parts for entry in part.entries.values())
    budget.spend(_FACTOR_WORK * sum(len(monomial) for one in polynomials for monomial in one.terms))
    rows = list(map(Fraction, scaled.rows.tolist()))
    places = [(i, j, rows[i] * rows[j] * (1 + (i != j))) for j in range(len(rows)) for i in range(j + 1)]
    matrices = (exact_rows(part, scaled.block.sample.exact or {}) for part in scaled.block.parts)
    return [[m[i][j] and m[i][j] * x * unit for i, j, x in places] for m, unit in zip(matrices, units, strict=True)]
