"""High degrees, small optima, and other problems that an expert would reformulate."""

import itertools
import json

import numpy as np
import pytest
from helpers import validate
from numpy.polynomial import chebyshev
from scipy.optimize import nnls

import pmo2sdp as pmo

x, y = pmo.variables("x y")
(t,) = pmo.parameters("t")


def proved(problem, tmp_path, **options):
    result = pmo.solve(problem, certificate=tmp_path / "c.json", **options)
    assert result.rigorous and pmo.verify(tmp_path / "c.json", problem)
    validate(json.loads((tmp_path / "c.json").read_text()), "certificate")
    return result


@pytest.mark.parametrize(("degree", "low", "high"), [(60, -1, 1), (36, 400, 700)])
def test_a_minimum_among_many(degree, low, high, tmp_path):
    u, before, last = (2 * x - low - high) / (high - low), x**0, (2 * x - low - high) / (high - low)
    for _ in range(degree - 1):
        before, last = last, 2 * u * last - before
    series = chebyshev.Chebyshev.basis(degree) + chebyshev.Chebyshev.basis(degree - 1) / 2
    least = series(series.deriv().roots().real.clip(-1, 1)).min()
    result = proved(pmo.Problem(minimize=last + before / 2, subject_to=[x >= low, x <= high]), tmp_path)
    assert (result.status, result.relaxation["basis"]) == ("optimal", "chebyshev")
    assert least - 1e-5 <= result.bound <= least


@pytest.mark.parametrize(("degree", "low", "options"), [(24, -1, {}), (12, 0, {"tol": 1e-10})])
def test_the_least_deviation_of_a_monic_polynomial(degree, low, options, tmp_path):
    error = x**degree - pmo.polynomial("p", x, degree=degree - 1)
    problem = pmo.Problem(minimize=t, require=[error <= t, error >= -t], subject_to=[x >= low, x <= 1])
    assert 2**-23 <= proved(problem, tmp_path, **options).bound <= 1.01 * 2**-23  # Chebyshev


def test_a_monotone_fit_far_from_the_origin(tmp_path):
    places, p = np.linspace(-1, 1, 30), pmo.polynomial("p", x, degree=5)
    data = np.tanh(6 * places).round(3)
    cost = sum((p.subs({x: float(550 + 150 * u)}) - float(value)) ** 2 for u, value in zip(places, data, strict=True))
    result = proved(pmo.Problem(minimize=cost, require=[p.diff(x) >= 0], subject_to=[x >= 400, x <= 700]), tmp_path)
    basis, triangle = np.linalg.qr(chebyshev.chebvander(places, 5))
    slopes = np.linalg.solve(triangle.T, chebyshev.chebval(np.linspace(-1, 1, 4001), chebyshev.chebder(np.eye(6))))
    fitted = basis @ (basis.T @ data + slopes @ nnls(slopes, -basis.T @ data)[0])  # monotone on a fine grid
    assert result.bound == pytest.approx(((fitted - data) ** 2).sum(), rel=1e-3)


def test_a_product_of_sums_of_squares(tmp_path):
    first = 2 + (x + 2 * y + 1) ** 2 * (3 + (2 * x - y + 4) ** 2)
    second = 5 + (3 * x - 2 * y - 5) ** 2 * (1 + (4 * x + 5 * y - 7) ** 2)
    result = proved(pmo.Problem(minimize=first * second), tmp_path)
    assert (result.status, result.value) == ("optimal", pytest.approx(10))  # both factors are least at (1, -1)


def test_schur_on_the_orthant(tmp_path):
    v = pmo.variables("v", 3)
    schur = sum(v * (v - np.roll(v, 1)) * (v - np.roll(v, 2)))
    assert proved(pmo.Problem(require=[schur >= 0], subject_to=[v >= 0]), tmp_path).status == "verified"


def test_a_quadratic_assignment():
    flows, distances = (one + one.T for one in np.triu(np.random.default_rng(1).integers(0, 10, (2, 4, 4)), 1))
    placed, ones = pmo.variables("X", (4, 4), binary=True), np.ones(4)
    cost = np.trace(flows @ placed @ distances @ placed.T)
    result = pmo.solve(pmo.Problem(minimize=cost, subject_to=[placed @ ones == ones, ones @ placed == ones]))
    least = min((flows * distances[np.ix_(order, order)]).sum() for order in itertools.permutations(range(4)))
    assert (result.status, result.rigorous, result.value) == ("optimal", True, pytest.approx(least))
