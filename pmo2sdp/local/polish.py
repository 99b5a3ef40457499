"""Moves a nearly feasible point onto its equalities and just inside its inequalities, to the last digit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array, nan_to_zero
from pmo2sdp.conic.triplets import Triplets, stack
from pmo2sdp.local.feasibility import EPSILON, LAST_DIGITS, Feasibility, row_scales
from pmo2sdp.local.refine import PROGRESS, as_matrix, least_norm_step

_NEARLY_FEASIBLE = 1e-3  # of the coordinates: a longer way is the local solver's job
_INSIDE = LAST_DIGITS / 5  # more than rounding undoes, and less than two opposite inequalities forgive
_STEPS = 40  # where a constraint has no slope, each step only halves the distance
_ZEROS = (1e-12, 1e-6)  # of a variable's size: what a solver may leave of 0, with and without a slope
_LIFTS = 3  # one is exact for an LMI
_CLUSTER = 100  # times the worst miss: eigenvalues below this would be pushed across 0 if they were left free
_MOST_PRODUCTS = 2e7  # of the eigenvectors of one matrix
_DIGITS = 6  # that a solver gets right where a constraint has no slope


def polished(feasibility: Feasibility, x: Array, sizes: Array) -> Iterator[Array]:
    """Candidates near x, the nearest first. A constraint such as x y = 0 needs its zeros exact."""
    yield _newton(feasibility, x)
    if (feasibility.constraints.terms.sizes > 1).any():
        yield _lifted(feasibility, x)
    starts = [*(np.where(abs(x) < share * sizes, 0.0, x) for share in _ZEROS), to_digits(x, _DIGITS)]
    for start in {start.tobytes(): start for start in starts if (start != x).any()}.values():
        yield _newton(feasibility, start)


def to_digits(x: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in x.tolist()])


def _newton(feasibility: Feasibility, x: Array) -> Array:
    """Steps of least length in the relative change of each coordinate."""
    best, least = x, _NEARLY_FEASIBLE
    if not (len(x) and feasibility.form.is_constrained):
        return x
    for _ in range(_STEPS):
        if (linearised := _linearised(feasibility, x)) is None:
            break
        distances, rows, is_equality = linearised
        worst = np.where(is_equality, abs(distances) - _INSIDE, EPSILON - distances).max()
        if not worst < PROGRESS * least:
            break
        best, least = x, worst
        if worst <= 0:
            break
        active = is_equality | (distances < _INSIDE + worst)
        wanted = np.where(is_equality, 0, np.maximum(distances, _INSIDE))
        x = x + x * least_norm_step(rows[active], (wanted - distances)[active])
    return best


def _lifted(feasibility: Feasibility, x: Array) -> Array:
    """Where an eigenvalue is multiple, as at the solution of an LMI, its whole eigenspace has to move as one."""
    constraints = feasibility.constraints
    for _ in range(_LIFTS):
        entries, errors = constraints.at(x)
        sensitivity = constraints.sensitivity(x) + errors
        if not np.isfinite(sensitivity).all():
            break
        spectra: list[tuple[bool, Array, Array, Array]] = []
        for members, places in constraints.terms.stacks:
            scales = row_scales(entries[places], sensitivity[places])
            values, vectors = np.linalg.eigh(nan_to_zero(entries[places] * scales[:, :, None] * scales[:, None, :]))
            spectra += zip(feasibility.is_equality[members], places, values, vectors * scales[:, :, None], strict=True)
        worst = max(abs(values[0]) if is_equality else -values[0] for is_equality, _, values, _ in spectra)
        if not 0 < worst < _NEARLY_FEASIBLE:
            break
        place, variable, slope = constraints.relative_slopes(x)
        slopes = sparse.csr_array((slope, (place, variable)), shape=(len(entries), len(x)))
        rows, changes = [], []
        for is_equality, places, values, vectors in spectra:
            count = int((values < max(_CLUSTER * worst, _ZEROS[0])).sum())
            if count and (count * len(values)) ** 2 <= _MOST_PRODUCTS:
                i, j = np.triu_indices(count)
                products = (vectors[:, None, i] * vectors[None, :, j]).reshape(places.size, -1)
                rows.append(sparse.csr_array(products.T) @ slopes[places.ravel()])
                changes.append((i == j) * (-values[0] if is_equality else worst + LAST_DIGITS))
        if rows:
            x = x + x * least_norm_step(sparse.vstack(rows, format="csr"), np.concatenate(changes))
    return x


def _linearised(feasibility: Feasibility, x: Array) -> tuple[Array, Any, Array] | None:
    """Each eigenvalue of each constraint over its sensitivity, the derivatives of those, and which must be 0."""
    constraints = feasibility.constraints
    sensitivity = constraints.sensitivity(x)
    entries, errors = constraints.at(x, LAST_DIGITS * sensitivity)
    if not np.isfinite(errors).all():
        return None
    place, variable, slope = constraints.relative_slopes(x)
    slopes = as_matrix(Triplets(place, variable, slope, (len(entries), len(x))))
    values, rows, is_equality = [], [], []
    for members, places in constraints.terms.stacks:
        scales = row_scales(entries[places], LAST_DIGITS * sensitivity[places] + errors[places])
        eigenvalues, vectors = np.linalg.eigh(nan_to_zero(entries[places] * scales[:, :, None] * scales[:, None, :]))
        # Of a matrix, only the eigenvalues near its smallest can matter.
        matrix, which = np.nonzero(eigenvalues <= np.maximum(eigenvalues[:, :1], _NEARLY_FEASIBLE))
        vectors = vectors[matrix, :, which] * scales[matrix]
        products = (vectors[:, :, None] * vectors[:, None, :]).ravel()
        where = np.repeat(np.arange(len(matrix)), places[0].size), places[matrix].ravel()
        rows.append(Triplets(*where, products, (len(matrix), len(entries))))
        values.append(eigenvalues[matrix, which])
        is_equality.append(feasibility.is_equality[members[matrix]])
    weights, value, is_dense = stack(*rows), np.concatenate(values), isinstance(slopes, np.ndarray)
    stacked = (as_matrix(weights) if is_dense else weights.as_sparse()) @ slopes
    lengths = abs(stacked).sum(axis=1)
    if not np.isfinite(lengths).all():
        return None
    units = 1 / np.where(lengths > 0, lengths, np.inf)
    must_vanish = np.concatenate(is_equality)
    is_met = np.where(must_vanish, value == 0, value >= 0)
    distances = np.where(lengths > 0, value * units, np.where(is_met, np.inf, -np.inf))
    scaled = units[:, None] * stacked if is_dense else sparse.diags_array(units) @ stacked
    return distances, scaled, must_vanish & (lengths > 0)
