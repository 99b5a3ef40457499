"""At a feasible point where a requirement is singular for all parameters, every square in its proof vanishes."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any

from pmo2sdp.algebra.definite import exact_rows
from pmo2sdp.algebra.linear import as_fraction, rational_matrix
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Face, null_basis, without_kernels
from pmo2sdp.certify.sum_of_squares import monomials_of
from pmo2sdp.local.feasibility import holds_exactly
from pmo2sdp.model.moment_map import MomentMap

Zero = dict[str, float]  # a point that may be near one, in the user's variables
Point = dict[str, Fraction]

_ERRORS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8)  # of a variable's size: a local search can end this far from a flat zero
_MOST_DIGITS = 17  # of a denominator


def without_zeros(
    face: Face, moments: MomentMap, fixed: Collection[str], zeros: Iterable[Zero], budget: Budget
) -> Face:
    """The face of one identity. The `fixed` parameters are 0."""
    form, kernels = moments.goal.form, [list[list[Fraction]]() for _ in face]
    parts = [form.by_parameter(target) for target in form.requirements]
    free = [[part for name, part in one.items() if name not in fixed] for one in parts]
    if not (form.requirements and form.variables and all(moments.rewritten.is_users)):
        return face
    for point in _candidates(moments, zeros):
        if budget.deadline.passed():
            break
        for number, matrices in enumerate(free):
            if matrices and (vectors := _common_kernel(matrices, point)) and holds_exactly(form, point):
                for block, kernel in _kernels(moments, number, point, vectors):
                    kernels[block].append(kernel)
    return without_kernels(face, kernels)


def _common_kernel(matrices: list[PolyMatrix], point: Point) -> list[list[Any]] | None:
    """Its rows. Most points have none, and the first few matrices show that."""
    vectors = None
    for matrix in matrices:
        rows = rational_matrix(exact_rows(matrix, point))
        vectors = null_basis(rows) if vectors is None else vectors * null_basis(rows * vectors)
        if not vectors.ncols():
            return None
    return None if vectors is None else list(vectors.tolist())


def _candidates(moments: MomentMap, zeros: Iterable[Zero]) -> Iterator[Point]:
    """Simple fractions in the user's units, as points of the rewritten problem. The origin is always one."""
    rewritten, names, seen = moments.rewritten, moments.goal.form.variables, set()
    frames = [tuple(map(Fraction, rewritten.scaling.get(name, (0, 1)))) for name in names]
    for zero, error in product(({}, *zeros), _ERRORS):
        point = {}
        for name, (offset, scale) in zip(names, frames, strict=True):
            x = Fraction(zero.get(name, 0))
            point[name] = _simple_fraction(x, error * max(abs(scale), abs(x - offset)))
        if (key := tuple(point.values())) not in seen:
            seen.add(key)
            yield point | {name: Fraction(value.at(point)) for name, value in rewritten.in_users_terms.items()}


def _simple_fraction(x: Fraction, error: float) -> Fraction:
    fractions = (x.limit_denominator(10**digits) for digits in range(_MOST_DIGITS))
    return next((fraction for fraction in fractions if abs(fraction - x) <= error), x)


def _kernels(moments: MomentMap, number: int, point: Point, vectors: Any) -> Iterator[tuple[int, list[Fraction]]]:
    """A block's nodes at the point, along a column of the null vectors and one of the block's constraint."""
    blocks, goal = moments.blocks, moments.goal
    first, last = goal.target_starts[number : number + 2].tolist()
    by_row = [{k: as_fraction(x) for k, x in enumerate(row) if x} for row in vectors]
    for block, weight in enumerate(blocks.weight.tolist()):
        own = slice(blocks.starts[block], blocks.starts[block + 1])
        if first <= blocks.row[own.start] < last:
            values = [math.prod(map(point.__getitem__, m)) for m in monomials_of(moments, blocks.monomial[own])]
            nodes = list(zip(values, (blocks.row[own] - first).tolist(), blocks.inner[own].tolist(), strict=True))
            if used := sorted({k for value, row, _ in nodes if value for k in by_row[row]}):
                for k, column in product(used, exact_rows(goal.weight_matrices[weight], point)):
                    yield block, [value * by_row[row].get(k, 0) * column[inner] for value, row, inner in nodes]
