"""Local refinement, and the test of a point."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from helpers import assert_checked_points, paper

import pmo2sdp as pmo
from pmo2sdp.algebra.definite import is_psd
from pmo2sdp.budget import Budget
from pmo2sdp.local import refine
from pmo2sdp.local.nonlinear import Monomials
from pmo2sdp.local.points import PointSet


@pytest.mark.parametrize("method", [refine._sequential_quadratic, refine.interior_point])
def test_each_local_method_handles_a_matrix_constraint(method):
    points = PointSet(pmo.Problem(maximize="x + y", subject_to=[[["1 + x", "y"], ["y", "1 - x"]]])._form, 1e-5)
    smooth = points.smooth
    found = refine.restored(smooth, method(smooth, smooth.coordinates(np.array([0.1, -0.5])), Budget()))
    assert points.check(smooth.point(found)).value == pytest.approx(-(2**0.5), abs=1e-6)


def test_a_first_phase_reaches_a_matrix_inequality_from_afar():
    problem = pmo.Problem(minimize="x + y", subject_to=[[["x*y - 50", "x - y"], ["x - 7"]], "x <= 99", "y <= 99"])
    points = PointSet(problem._form, 1e-5)
    smooth = points.smooth
    found = refine.interior_point(smooth, smooth.coordinates(np.array([8.0, 0.0])), Budget())
    x, y = points.check(smooth.point(refine.restored(smooth, found))).x
    assert (x * y - 50) * (x - 7) == pytest.approx((x - y) ** 2, abs=1e-5)
    assert x + y == pytest.approx(2 * 50**0.5, rel=1e-3)


@pytest.mark.parametrize("start", [0.1, 40.0])
def test_the_interior_point_method_takes_matrices_of_several_patterns(start):
    """Each matrix says that its x and y lie in a disc, of the radius 1, 2, ..., 6."""
    shapes = (
        lambda r, x, y: [[f"{r} + {x}", y], [f"{r} - {x}"]],
        lambda r, x, y: [[r, x, y], [r, 0], [r]],
        lambda r, x, y: [[r, 0, x], [r, y], [r]],
    )
    discs = [shapes[r % 3](r, f"x{r}", f"y{r}") for r in range(1, 7)]
    problem = pmo.Problem(minimize=" + ".join(f"3*x{r} + 4*y{r}" for r in range(1, 7)), subject_to=discs)
    points = PointSet(problem._form, 1e-5)
    smooth = points.smooth
    found = refine.interior_point(smooth, smooth.coordinates(np.full(12, start)), Budget())
    assert points.check(smooth.point(refine.restored(smooth, found))).value == pytest.approx(-5 * 21, rel=1e-6)


def test_the_interior_point_methods_derivatives_match_sympy():
    factors = np.array([[1, 1, 2], [3, 0, 0], [2, 3, 3], [0, 0, 0]])
    terms, point = Monomials.of(np.zeros(4, int), factors, np.array([2.0, -1, 0.5, 7])), np.array([0.3, -1.2, 2.0])
    names = x, y, z = sympy.symbols("x y z")
    hessian = sympy.hessian(2 * x**2 * y - z + y * z**2 / 2 + 7, names).subs(dict(zip(names, point, strict=True)))
    slopes, _, by = terms.derivatives(np.ones(3))
    curvatures, first, second = slopes.derivatives(np.ones(3))
    assert np.bincount(3 * by[first] + second, curvatures.values(point), 9) == pytest.approx(
        np.array(hessian, float).ravel()
    )


def test_derivatives_match_differences():
    smooth = PointSet(pmo.load(paper("term5"))._form, 1e-5).smooth
    at, step = np.random.default_rng(0).uniform(-0.5, 0.5, 5), 1e-6 * np.eye(5)
    eigenvalues = smooth.constraints["ineq"]
    jacobian = eigenvalues.jacobian(at)
    for k, h in enumerate(step):
        slope = (smooth.smallest_eigenvalue(at + h) - smooth.smallest_eigenvalue(at - h)) / 2e-6
        assert smooth.gradient(at)[k] == pytest.approx(slope, abs=1e-7)
        slopes = (eigenvalues.values(at + h) - eigenvalues.values(at - h)) / 2e-6
        assert jacobian[:, k] == pytest.approx(slopes, abs=1e-7)


def test_points_are_checked_in_the_constraints_own_scale():
    points = PointSet(pmo.Problem(minimize="x", subject_to=["1e-12*(x - 1) >= 0", "(y - 1e6)^2 <= 1e-4"])._form, 1e-5)
    assert points.check(np.array([1, 1e6 + 0.005]))
    assert not points.check(np.array([0.99, 1e6]))
    assert not points.check(np.array([1, 1e6 + 0.02]))


@pytest.mark.parametrize("seed", range(8))
def test_a_matrix_with_entries_far_apart_is_judged_exactly(seed):
    """D (B B' + x I) D with a singular B B' is PSD just where x >= 0, and its float eigenvalues are noise."""
    random = np.random.default_rng(seed)
    factor = sympy.Matrix(random.integers(-9, 10, (6, 5)))
    scales = sympy.diag(*(10 ** int(k) for k in random.permutation([4, 6, 9, 12, 15, 18])))
    matrix = scales * (factor * factor.T + sympy.Symbol("x") * sympy.eye(6)) * scales
    points = PointSet(pmo.Problem(minimize="x", subject_to=[matrix])._form, 1e-4)
    for x in (1.0, 1e-9, 1e-18, 0.0):
        assert points.check(np.array([x]))
        assert not x or not points.check(np.array([-x]))


def test_an_eigenvalue_beside_huge_ones_has_its_value():
    problem = pmo.Problem(minimize=[["1e18 + x", "1e18"], ["1e18", "1e18 + x"]])
    assert PointSet(problem._form, 1e-5).check(np.array([0.37])).value == pytest.approx(0.37, abs=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_exact_test_of_definiteness_against_sympy(seed):
    random = np.random.default_rng(seed)
    factor = random.integers(-2, 3, (4, random.integers(1, 5)))
    matrix = factor @ factor.T - np.diag(random.random(4) < 0.15)
    rows = [[Fraction(int(entry), 7) for entry in row] for row in matrix]
    assert is_psd(rows) == sympy.Matrix(matrix).is_positive_semidefinite


def test_a_point_where_the_constraint_has_no_slope():
    problem = pmo.Problem(minimize="x", subject_to=["(x^2 - 2)^2 <= 0"])
    result = pmo.solve(problem, time_limit=3)
    assert result.value == pytest.approx(-(2**0.5), abs=1e-13)
    assert_checked_points(problem, result)
