"""Refines a solution of low rank to many digits, by Newton's method with exact residuals.

The equations are matrix @ (the packed blocks L L', free numbers) = target. Without an interior their root is singular.
It becomes regular if we also ask for weights y of the equations whose moment blocks M(y) vanish on L.
"""

from __future__ import annotations

from itertools import count
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from pmo2sdp.algebra.linear import as_fraction, float_matrix, rational_matrix
from pmo2sdp.algebra.polynomial import logarithm
from pmo2sdp.arrays import Array, offsets, square_places, triangle, triangle_pairs
from pmo2sdp.budget import Budget

_NEAR_BITS = -40  # of the residual: from here the Jacobian is as good as at the root
_STALLED_BITS = -24  # from here a step without gain shows that we left out a small singular value that matters
_DIVERGED_BITS = 20
_RANKS = (1e-7, 1e-10)  # of the Jacobian, which is singular along the solutions: far from the root, and near it
_FIRST_STEPS, _LEAST_GAIN = 8, 3  # after those, a step that gains fewer bits shows that the ranks are wrong
_MOST_GAIN = 53  # bits of one step, since it is solved in floats
_STEP_WORK = (5e-5, 3e-10)  # for each unknown, and for the cube of their number


def packed_squares(factors: list[Any]) -> list[Any]:
    """The upper triangle of each L L', by columns."""
    squares = ((factor * factor.transpose()).tolist() for factor in factors)
    return [x for square in squares for j, row in enumerate(square) for x in row[: j + 1]]


class LowRankEquations:
    """In the factors, the free numbers and the weights, one after the other. `matrix` is `exact` in floats."""

    def __init__(self, exact: Any, matrix: Array, target: Any, factors: list[Array]) -> None:
        self._exact, self._matrix, self._target, self._first_factors = exact, matrix, target, factors
        self._shapes, sizes = [factor.shape for factor in factors], np.array(list(map(len, factors)), np.int64)
        self._starts, self._places = offsets([one.size for one in factors]).tolist(), offsets(triangle(sizes)).tolist()
        self._multiplicity = 2 - np.equal(*triangle_pairs(offsets(sizes)))

    def refined(self, free: Array, weights: Array, wanted_bits: float, budget: Budget) -> list[Any] | None:
        """An exact matrix L for each block, with which the residual is below 2^wanted_bits.

        A step cannot be stopped, so none begins unless the budget affords all those that are still needed.
        """
        start = np.concatenate([*(factor.ravel() for factor in self._first_factors), free, weights])
        exact, last_bits, is_near, patient_until = rational_matrix(start[:, None].tolist()), np.inf, False, _FIRST_STEPS
        step_work = _STEP_WORK[0] * len(start) + _STEP_WORK[1] * len(start) ** 3
        for step in count():
            residual = self._residual(exact)
            largest = as_fraction(max(map(abs, residual.entries())))
            if not largest or (bits := round(logarithm(largest, 2))) < wanted_bits:
                break
            if not is_near and (bits < _NEAR_BITS or last_bits <= bits < _STALLED_BITS):
                is_near, patient_until = True, step + _FIRST_STEPS
            has_failed = bits > (last_bits - _LEAST_GAIN if step > patient_until else _DIVERGED_BITS)
            if has_failed or not budget.affords(step_work * max(1, (bits - wanted_bits) / _MOST_GAIN)):
                return None
            budget.spend(step_work)
            last_bits, unit = bits, fmpq(2) ** bits
            jacobian = self._jacobian(float_matrix(exact).ravel())
            change = linalg.lstsq(jacobian, float_matrix(residual / unit), _RANKS[is_near], lapack_driver="gelsy")[0]
            exact += rational_matrix(change.tolist()) * unit
        return self._factors(exact)

    def _factors(self, unknowns: Any) -> list[Any]:
        entries, spans = unknowns.entries(), zip(self._shapes, self._starts, self._starts[1:], strict=False)
        return [fmpq_mat(shape[0], shape[1], entries[start:end]) for shape, start, end in spans]

    def _residual(self, unknowns: Any) -> Any:
        factors, entries = self._factors(unknowns), unknowns.entries()
        first_weight = len(entries) - len(self._matrix)
        point = packed_squares(factors) + entries[self._starts[-1] : first_weight]
        found = (self._target - self._exact * fmpq_mat(len(point), 1, point)).entries()
        products = (-fmpq_mat(1, len(self._matrix), entries[first_weight:]) * self._exact).entries()
        for start, factor in zip(self._places, factors, strict=False):
            places = (start + square_places(factor.nrows())).ravel().tolist()
            moments = [products[k] / int(self._multiplicity[k]) for k in places]
            found += (fmpq_mat(factor.nrows(), factor.nrows(), moments) * factor).entries()
        found += products[self._places[-1] :]
        return fmpq_mat(len(found), 1, found)

    def _jacobian(self, unknowns: Array) -> Array:
        rows, (entries, free) = len(self._matrix), np.hsplit(self._matrix, self._places[-1:])
        entries, slopes, turns = entries / self._multiplicity, [], []
        for first, start, (size, rank) in zip(self._places, self._starts, self._shapes, strict=False):
            blocks, factor = entries[:, first + square_places(size)], unknowns[start : start + size * rank]
            slopes.append((blocks @ factor.reshape(size, rank)).reshape(rows, size * rank))
            turns.append(np.kron(np.tensordot(unknowns[len(unknowns) - rows :], blocks, 1), np.eye(rank)))
        slope, blank = np.hstack(slopes), np.zeros((sum(map(len, turns)) + free.shape[1], free.shape[1]))
        by_factors = np.pad(linalg.block_diag(*turns), ((0, free.shape[1]), (0, 0)))
        return np.block([[2 * slope, free, np.zeros((rows, rows))], [by_factors, blank, np.hstack([slope, free]).T]])
