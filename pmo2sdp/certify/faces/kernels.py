"""From a solution without room to smaller faces, by rational reconstruction of its null space.

Lattice reduction finds the short whole vectors that lie near a subspace (Dostert, de Laat and Moustrou 2021).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpz_mat

from pmo2sdp.algebra.linear import as_fraction, rational_matrix
from pmo2sdp.algebra.polynomial import logarithm
from pmo2sdp.arrays import Array, triangle
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Face, Span, null_basis, without_rows
from pmo2sdp.certify.faces.reduced import Interior, Reduced
from pmo2sdp.certify.faces.system import require_affordable
from pmo2sdp.certify.low_rank import LowRankEquations

_ZERO = 1e-6  # a diagonal entry below this is 0,
_CLEAR = 100  # if its moment is this many times as large
_CUTS = (1e-5, 1e-2, -1e-3, 0)  # of the eigenvalues of moments less Gram matrix; a negative one takes the undecided too
_MOST_LEFT, _MOST_LOW_RANKS = 0.2, 5  # a few squares leave at most this share of the trace to the other eigenvalues
_ACCURACIES = (1e-9, 1e-7, 1e-5, 1e-3)  # of a subspace from a solver
_REFINED_ACCURACY, _REFINED_BITS = 1e-70, -280  # of one that is refined, with digits to spare; and of its residual
_MOST_REFINED = 1200  # unknowns, since the Jacobian is dense
_CONFIRMING = 1e-5  # times the accuracy that the lattice had
_LATTICE_WORK = (2e-5, 1e-7)  # for each entry of a block, and for the fourth power of its size
_CHANCE = 1e-3  # a whole vector that lies this unlikely near to a subspace lies in it

Subspaces = tuple[Any, Any]  # columns that span the kernel, and the image


def smaller_faces(reduced: Reduced, interior: Interior, budget: Budget) -> Iterator[Face]:
    """The surest first: rows that are zero, whole kernels, those after refinement, and then parts and guesses."""
    face, pairs = reduced.face, list(zip(interior.grams, interior.moments, strict=True))
    is_zero = [np.diagonal(gram) < np.minimum(_ZERO, np.diagonal(moments) / _CLEAR) for gram, moments in pairs]
    if any(map(np.any, is_zero)):
        yield without_rows(face, is_zero)
    spectra = [np.linalg.eigh(moments - gram) for gram, moments in pairs]
    choices = dict.fromkeys(tuple(int((values <= cut).sum()) for values, _ in spectra) for cut in _CUTS)
    choices.pop(tuple(reduced.sizes.tolist()), None)
    later, work = list[Face](), float(_LATTICE_WORK[0] * reduced.places + _LATTICE_WORK[1] * (reduced.sizes**4.0).sum())
    for is_refined in (False, True):
        for ranks in choices | _low_ranks(reduced, interior) if is_refined else choices:
            require_affordable(budget, work)
            budget.spend(work)
            if not is_refined:
                found = [
                    (_exact(vectors[:, rank:]), _exact(vectors[:, :rank]))
                    for (_, vectors), rank in zip(spectra, ranks, strict=True)
                ]
            elif factors := _refined_factors(reduced, interior, list(ranks), budget):
                nulls = (null_basis(factor.transpose()) for factor in factors)
                found = [(kernel, null_basis(kernel.transpose())) for kernel in nulls]
            else:
                continue
            accuracies = (_REFINED_ACCURACY,) if is_refined else _ACCURACIES
            kernels = [_rational_kernels(subspaces, accuracies) for subspaces in found]
            sure, guessed = ([span.without(pair[k]) for span, pair in zip(face, kernels, strict=True)] for k in (0, 1))
            if tuple(span.rank for span in sure) == ranks:
                yield sure
            else:
                later = [sure, guessed, *later] if is_refined else [*later, sure, guessed]
    distinct = {tuple(span.rank for span in one): one for one in reversed(later)}
    yield from (one for ranks, one in reversed(distinct.items()) if sum(ranks) < reduced.sizes.sum())


def _refined_factors(reduced: Reduced, interior: Interior, ranks: list[int], budget: Budget) -> list[Any] | None:
    """An exact matrix L of that rank for each block, with digits enough to read a kernel of long numbers off it."""
    rows = reduced.pivots.rows
    if interior.point is None or not 0 < reduced.sizes @ ranks + len(rows) + len(reduced.units) <= _MOST_REFINED:
        return None
    spectra = map(np.linalg.eigh, reduced.blocks(interior.point))
    factors = [(v * np.sqrt(abs(s)))[:, len(s) - rank :] for (s, v), rank in zip(spectra, ranks, strict=True)]
    exact, target = reduced.exact_equations()
    equations = LowRankEquations(exact, reduced.matrix[rows].toarray(), target, factors)
    return equations.refined(interior.point[reduced.places :], interior.weights, _REFINED_BITS, budget)


def _low_ranks(reduced: Reduced, interior: Interior) -> dict[tuple[int, ...], None]:
    """A claim made of a few squares may have no other rational solution. They show as the large eigenvalues."""
    spectra = [np.linalg.eigvalsh(gram) for gram in interior.grams]
    pooled, found = np.sort(np.concatenate(spectra))[::-1], []
    is_enough = np.cumsum(pooled) >= (1 - _MOST_LEFT) * pooled.sum()
    for last in pooled[is_enough & (pooled > _ZERO)][:_MOST_LOW_RANKS]:
        ranks = np.array([(values >= last).sum() for values in spectra])
        if reduced.sizes @ ranks - triangle(ranks - 1).sum() < len(reduced.pivots.rows):  # else it is no single point
            found.append(tuple(ranks.tolist()))
    return dict.fromkeys(found)


def _exact(columns: Array) -> Any:
    return rational_matrix(columns.tolist()) if columns.size else fmpq_mat(*columns.shape)


def _rational_kernels(subspaces: Subspaces, accuracies: tuple[float, ...]) -> tuple[Any, Any]:
    """As rows: what is sure, and a guess. A rational solution can only use the whole vectors of an irrational image."""
    kernel, image = subspaces
    size, count = kernel.nrows(), kernel.ncols()
    if count in (0, size):
        return (Span.of_rows(np.full(size, bool(count))).matrix.transpose(),) * 2
    if (sure := _whole_vectors(image, accuracies)).nrows() == count:
        return sure, sure
    guess = null_basis(_whole_vectors(kernel, accuracies)).transpose()
    return guess if guess.nrows() == count else sure, guess


def _whole_vectors(complement: Any, accuracies: tuple[float, ...]) -> Any:
    """The short ones that are orthogonal to those columns, as rows."""
    size, best = complement.nrows(), list[list[Any]]()
    dimension = size - complement.ncols()
    for accuracy in accuracies:
        # An irrational subspace can lie in a small rational one, which beats chance. Digits to spare tell it apart.
        most = Fraction(accuracy * _CONFIRMING if accuracy == _REFINED_ACCURACY else 1 / _CLEAR)
        scaled = (complement * round(1 / accuracy)).tolist()
        rows = [[int(k == i) for k in range(size)] + [x.floor() for x in row] for i, row in enumerate(scaled)]
        lattice = fmpz_mat(rows)
        short = (row[:size] for row in lattice.lll().tolist()[:dimension])
        if len(best := max(best, [row for row in short if _is_no_chance(row, complement, most)], key=len)) == dimension:
            break
    return fmpq_mat(len(best), size, [x for row in best for x in row])


def _is_no_chance(vector: list[Any], complement: Any, most_angle: Fraction) -> bool:
    """The volume of the cylinder that holds it is about the number of whole vectors that do as well by chance."""
    row, across = fmpq_mat([vector]), complement.ncols()
    length, distance = (as_fraction((one * one.transpose())[0, 0]) for one in (row, row * complement))
    if not distance:
        return True
    is_near = distance < most_angle**2 * length
    return is_near and _log_ball(len(vector) - across, length) + _log_ball(across, distance) < math.log(_CHANCE)


def _log_ball(dimension: int, squared_radius: Any) -> float:
    of_disc = math.log(math.pi) + logarithm(squared_radius, 2) * math.log(2)
    return dimension * of_disc / 2 - math.lgamma(dimension / 2 + 1)
