"""Runs each program in examples/, and checks its answer from outside."""

import runpy
from itertools import product

import numpy as np
import pytest
import sympy
from helpers import ROOT
from scipy import linalg, optimize

import pmo2sdp as pmo


def run(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def grid(reach, count=41):
    return np.meshgrid(*[np.linspace(-reach, reach, count)] * 2)


def symbols(variables):
    return [one.to_sympy() for one in variables]


def values(expression, names, points):
    return np.broadcast_to(sympy.lambdify(names, expression)(*points), points[0].shape)


def along(expression, field, names):
    return sum((expression.diff(name) * speed for name, speed in zip(names, field, strict=True)), 0 * expression)


def least_eigenvalues(matrix, names, points):
    entries = np.array([values(entry, names, points).ravel() for entry in matrix], float)
    return np.linalg.eigvalsh(entries.T.reshape(-1, *matrix.shape))[:, 0]


def assert_is_lyapunov(found, points):
    names, function = symbols(found["x"]), found["result"][found["V"]].to_sympy()
    squares = points[0] ** 2 + points[1] ** 2
    assert found["result"].status == "verified"
    assert (values(function, names, points) >= squares).all()
    assert (values(along(function, found["f"].to_sympy(), names), names, points) <= -0.1 * squares).all()


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in (ROOT / "examples").glob("*.py"))


def test_lyapunov():
    found = run("lyapunov")
    for reach in (1e-3, 3, 1e3):
        assert_is_lyapunov(found, grid(reach))


def test_a_local_lyapunov_function_and_its_file(tmp_path, report):
    x = pmo.variables("x", 2)
    f = pmo.matrix([-x[1], x[0] + (x[0] ** 2 - 1) * x[1]])
    V = pmo.polynomial("V", x, degree=4, min_degree=2)
    problem = pmo.Problem(require=[x @ x <= V, pmo.forall(pmo.jacobian(V, x) @ f <= -0.1 * (x @ x), on=[x @ x <= 1])])
    assert_is_lyapunov({"x": x, "f": f, "V": V, "result": pmo.solve(problem)}, grid(0.7))
    problem.save(tmp_path / "stable.toml")
    assert report("solve", tmp_path / "stable.toml")["status"] == "verified"


def test_region_of_attraction():
    found, points = run("region_of_attraction"), grid(2, 801)
    names, function = symbols(found["x"]), found["V"].to_sympy()
    levels = values(function, names, points)
    rising = (values(along(function, found["f"].to_sympy(), names), names, points) >= 0) & (levels > 0)
    assert found["result"].bound <= levels[rising].min() <= found["result"].bound + 0.01


def test_barrier():
    found = run("barrier")
    names, barrier = symbols([found["x"], found["y"]]), found["result"][found["B"]].to_sympy()
    x, y = points = grid(4, 201)
    heights, slopes = (values(one, names, points) for one in (barrier, along(barrier, found["f"].to_sympy(), names)))
    assert (found["result"].status, found["result"].rigorous) == ("verified", True)
    assert heights[(x - 1.5) ** 2 + y**2 <= 0.25].max() <= -1
    assert heights[(x + 1) ** 2 + (y + 1) ** 2 <= 0.16].min() >= 1
    assert (slopes + heights)[x**2 + y**2 <= 16].max() <= 0


def test_parameter_dependent_lyapunov():
    found = run("parameter_dependent_lyapunov")
    for k in np.linspace(1, 10, 19):
        system, form = np.array([[0, 1], [-k, -1]]), np.array(found["result"][found["P"]].subs({found["k"]: k}), float)
        assert np.linalg.eigvalsh(form)[0] >= 1
        assert np.linalg.eigvalsh(system.T @ form + form @ system)[-1] <= -1


def test_contraction_metric():
    found = run("contraction_metric")
    names, metric, field = symbols(found["x"]), found["result"][found["M"]].to_sympy(), found["f"].to_sympy()
    rate = field.jacobian(names).T * metric + metric * field.jacobian(names) + along(metric, field, names)
    assert found["result"].status == "verified"
    for points in (grid(3), grid(30)):
        assert min(least_eigenvalues(one, names, points).min() for one in (metric, -rate)) >= 1


def test_least_ellipse():
    found = run("least_ellipse")
    result, steiner = found["result"], 4 * np.pi / 27**0.5 * 4  # times the triangle's area
    assert np.pi / np.exp(result.limit) <= steiner <= np.pi / np.exp(result.bound) <= steiner * (1 + 1e-5)
    assert result.gap <= 1e-5
    assert result[pmo.logdet(found["Q"])] == pytest.approx(result.bound)
    for corner in ([0, 0], [4, 0], [0, 2]):
        assert np.linalg.norm(result[found["Q"]] @ corner + result[found["c"]]) <= 1


def test_state_feedback():
    found = run("state_feedback")

    def cost(gain):
        return np.trace(linalg.solve_continuous_lyapunov((found["A"] + found["B"] @ gain).T, -np.eye(2)))

    gain, stable = found["result"][found["K"]], np.linspace(-1, -0.05, 20)
    assert (found["result"].status, gain.shape, gain.dtype) == ("optimal", (1, 2), float)
    assert found["result"].value == pytest.approx(cost(gain))
    assert cost(gain) == pytest.approx(min(cost(np.array([pair])) for pair in product(stable, stable)))


def test_hermitian_pencil():
    found = run("hermitian_pencil")

    def largest(z):
        return np.linalg.eigvalsh(z * found["A"] + np.conj(z * found["A"]).T)[-1] / 2

    assert found["result"].status == "optimal"
    assert found["result"].value == pytest.approx(max(map(largest, np.exp(1j * np.linspace(0, 2 * np.pi, 5000)))))
    assert largest(found["result"][found["z"]]) == pytest.approx(found["result"].value)


def test_sum_of_ratios(monkeypatch):
    monkeypatch.delattr("pmo2sdp.search.branching.Branching.run")  # to shrink the box first would take minutes
    found = run("sum_of_ratios")

    def total(x):
        return ((x[:-1] - x[1:]) / (1 + x[:-1] ** 2 + x[1:] ** 2) + x[1:] / (2 + x[1:] ** 2)).sum()

    result, starts = found["result"], np.random.default_rng(0).uniform(-2, 0, (5, 12))
    searched = min(optimize.minimize(total, start, bounds=[(-2, 2)] * 12).fun for start in starts)
    assert (result.status, result.value) == ("optimal", pytest.approx(searched))
    assert total(result[found["x"]]) == pytest.approx(result.value)
    assert max(map(len, result.relaxation["cliques"])) == 2


def test_max_cut():
    found = run("max_cut")

    def cut(sides):
        return sum(sides[i] != sides[j] for i, j in found["edges"])

    sides = found["result"][found["side"]]
    assert set(sides.tolist()) == {0, 1}
    assert (found["result"].status, cut(sides)) == ("optimal", max(map(cut, product((0, 1), repeat=10))))
