"""Local refinement with SciPy or Uno. Its points are only candidates until `points` has checked them."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.conic.triplets import Triplets, stack
from pmo2sdp.local.lifting import interior_point
from pmo2sdp.local.smooth import SmoothProblem

_DENSE_VARIABLES = 150  # SLSQP's work is cubic; beyond this only the sparse method runs
_DENSE_ROWS = 1500  # of constraints, likewise
_DENSE_ENTRIES = 30_000  # of a matrix of slopes
_DENSE_WORK = 2e-9  # of one of its steps, for each product
_SLSQP_OPTIONS = {"maxiter": 120, "ftol": 1e-12}  # it converges fast or not at all
_FLAT = 1e-3  # a slope below this ends SLSQP too soon
_MOST_ZOOM = 1e6  # beyond this the objective's rounding would steer
_RESTORING_STEPS = 30  # enough for the linear convergence at a constraint without slope
PROGRESS = 0.9  # a step that leaves more than this of the violation has reached the rounding
_RESTORED = 1e-16  # the rounding of a constraint with the slope 1
_RANK = 1e-9  # of the largest singular value: constraints nearer to parallel count as one
_DAMPING, _LEAST_DIAGONAL = 1e-12, 1e-20  # for the same in the sparse case


def refinements(problem: SmoothProblem, start: Array, budget: Budget) -> Iterator[Array]:
    """Local minimisers from one start, by ever slower and surer methods. The caller stops at a feasible one."""
    u = problem.coordinates(np.clip(start, problem.low, problem.high))
    if len(u) == 0:
        yield problem.point(u)
        return
    is_small = len(u) <= _DENSE_VARIABLES and problem.rows <= _DENSE_ROWS and len(problem.equalities.sizes) <= len(u)
    for method in (_sequential_quadratic, interior_point)[0 if is_small else 1 :]:
        with np.errstate(all="ignore"):
            found = restored(problem, method(problem, u, budget))
        yield problem.point(found)


@cache
def load_in_background() -> None:
    """Importing the optimisers takes as long as a small conic solve, which leaves Python's lock and a core free."""
    threading.Thread(target=import_module, args=["scipy.optimize"]).start()


def _minimize(problem: SmoothProblem, u: Array, zoom: float, budget: Budget) -> Any:
    """SLSQP on the objective times `zoom`, with every eigenvalue of a matrix constraint as an inequality."""
    from scipy import optimize

    def stop_when_late(*_: Any) -> None:
        budget.spend(problem.step_work + _DENSE_WORK * len(u) ** 2 * (len(u) + problem.rows))
        if budget.deadline.passed():
            raise StopIteration

    constraints = [{"type": kind, "fun": one.values, "jac": one.jacobian} for kind, one in problem.constraints.items()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        return optimize.minimize(
            lambda at: zoom * problem.smallest_eigenvalue(at),
            u,
            method="SLSQP",
            jac=lambda at: zoom * problem.gradient(at),
            bounds=optimize.Bounds(problem.coordinates(problem.low), problem.coordinates(problem.high)),
            constraints=constraints,
            callback=stop_when_late,
            options=dict(_SLSQP_OPTIONS),
        )


def _sequential_quadratic(problem: SmoothProblem, u: Array, budget: Budget) -> Array:
    u = _minimize(problem, u, 1.0, budget).x
    steepest = abs(problem.gradient(u)).max()
    if 0 < steepest < _FLAT:  # in a flat valley or a wide box the first unit was too coarse
        again = _minimize(problem, u, min(1 / steepest, _MOST_ZOOM), budget)
        u = again.x if again.success else u
    return u


def restored(problem: SmoothProblem, u: Array) -> Array:
    """Gauss-Newton steps of least length onto the constraints that a point just misses."""
    sets = problem.constraints.values()
    low, high = problem.coordinates(problem.low), problem.coordinates(problem.high)
    equalities = len(problem.equality_units)
    is_equality = np.arange(equalities + problem.inequalities.sizes.sum()) < equalities
    best, least = u, np.inf
    if not sets:
        return u
    for _ in range(_RESTORING_STEPS):
        values = np.concatenate([one.values(u) for one in sets])
        misses = np.where(is_equality, values, np.minimum(values, 0))
        worst = abs(misses).max()
        if not worst < PROGRESS * least:
            break
        best, least = u, worst
        if worst < _RESTORED:
            break
        rows = stack(*(Triplets(one.rows, one.columns, one.slopes(u), (one.count, len(u))) for one in sets))
        active = is_equality | (values < worst)
        rows = rows.where(((u > low) & (u < high))[rows.column] & active[rows.row])
        if not np.isfinite(rows.value).all():
            break
        u = np.clip(u - least_norm_step(as_matrix(rows)[active], misses[active]), low, high)
    return best


def as_matrix(entries: Triplets) -> Any:
    """Dense where that is small, since SciPy's checks of a sparse matrix would take longer than the work on it."""
    height, width = entries.shape
    if width > _DENSE_VARIABLES or height * width > _DENSE_ENTRIES:
        return entries.as_sparse()
    summed = np.bincount(entries.row * width + entries.column, entries.value, height * width)
    return summed.astype(float, copy=False).reshape(height, width)


def least_norm_step(rows: Any, misses: Array) -> Array:
    if rows.shape[1] <= _DENSE_VARIABLES:
        dense = rows if isinstance(rows, np.ndarray) else rows.toarray()
        return np.asarray(np.linalg.lstsq(dense, misses, rcond=_RANK)[0])
    from scipy.sparse.linalg import splu

    normal = rows @ rows.T
    damping = _DAMPING * max(normal.diagonal().max(), _LEAST_DIAGONAL) * sparse.eye_array(len(misses))
    return np.asarray(rows.T @ splu(sparse.csc_array(normal + damping)).solve(misses))
