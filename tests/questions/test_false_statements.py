"""Kinds of problem on which it is easy to say something false, or to answer another problem than the user's."""

import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy
from helpers import validate

import pmo2sdp as pmo
from pmo2sdp import Problem, forall

x, y = pmo.variables("x y")
a, b, c = pmo.parameters("a b c")
u, v = pmo.variables("u v", binary=True)


def certified(problem, tmp_path):
    result = pmo.solve(problem, certificate=tmp_path / "proof.json", time_limit=30)
    validate(json.loads((tmp_path / "proof.json").read_text()), "certificate")
    assert result.rigorous
    assert pmo.verify(tmp_path / "proof.json", problem)
    return result


@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"require": [forall(u * v == 0, on=[u + v <= 1])]}, "verified"),
        ({"require": [forall(x == 1, on=[x >= 2, x <= 1])]}, "verified"),
        ({"require": [forall(x * y == 0, on=[x >= 0, x <= 0])]}, "verified"),
        ({"require": [forall(x**2 == 1 - y**2, on=[x >= 0])], "subject_to": [x**2 + y**2 == 1]}, "verified"),
        ({"require": [forall(a * x + b == 3 * x, on=[(x - 1e6) ** 2 <= 1e-6])]}, "verified"),
        ({"require": [forall(u * v == 0, on=[u + v <= 2])]}, "refuted"),
        ({"require": [forall(a * x == 1, on=[x >= 2, x <= 3])]}, "refuted"),
    ],
)
def test_an_equality_need_only_hold_on_its_domain(keys, status, tmp_path):
    assert certified(Problem(**keys), tmp_path).status == status


def test_designs_with_an_equality_on_a_thin_domain(tmp_path):
    assert certified(Problem(minimize=a, require=[forall(a * x == 1, on=[x >= 2, x <= 2])]), tmp_path).bound == 0.5
    result = certified(Problem(minimize=a, require=[a >= -5, forall(a * u == 0, on=[u <= 0.5])]), tmp_path)
    assert result.limit <= -5 <= result.bound <= -4.9999


def test_a_refuted_identity_says_nothing_on_a_thin_domain(tmp_path):
    assert certified(Problem(require=[u * v == 0]), tmp_path).status == "refuted"
    assert not pmo.verify(tmp_path / "proof.json", Problem(require=[forall(u * v == 0, on=[u + v <= 1])]))


@pytest.mark.parametrize("side", [2**32 - 1, 10**12 + 39, 3])
def test_a_miss_of_one_at_a_corner(side, tmp_path):
    problem = Problem(require=[x * y <= side**2 - 1], subject_to=[x >= 0, x <= side, y >= 0, y <= side])
    result = certified(problem, tmp_path)
    assert (result.status, result.points[0]["x"]) == ("refuted", {"x": side, "y": side})


@pytest.mark.parametrize("big", [10**15, 2**70 + 1])
def test_binary_points_get_no_slack(big):
    result = pmo.solve(Problem(minimize=-u - v, subject_to=[big * u + v <= big]), time_limit=1)
    assert result.bound <= -1
    assert result.value in (-1, None)
    assert not pmo.solve(Problem(subject_to=[big * u + 3 * v == big + 1]), time_limit=1).points
    assert pmo.solve(Problem(require=[u <= 0.5], subject_to=[big * u <= big - 1]), time_limit=1).status != "refuted"


def test_equalities_that_differ_in_their_last_digit():
    assert pmo.solve(Problem(require=[a == 10**15, a == 10**15 + 1])).status == "refuted"
    assert pmo.solve(Problem(subject_to=[x == 10**15, x == 10**15 + 1]), time_limit=1).status != "optimal"
    nearly = [a + b == 1, a + (1 + Fraction(1, 10**15)) * b == 1]
    result = pmo.solve(Problem(minimize=b, require=[*nearly, b >= -5]))
    assert (result.status, result.rigorous, result.exact_parameters) == ("bound", False, {})
    assert "counts as a repeat" in result.message
    result = pmo.solve(Problem(require=[*nearly, b >= 5]))
    assert (result.status, result.rigorous) == ("inconclusive", False)


@pytest.mark.parametrize("function", ["x^2 + 1/(x - 100)", "x^2 + 0.001/(x - 3)"])
def test_no_optimum_beside_a_pole(function):
    result = pmo.solve(Problem(minimize=function), time_limit=1.5)
    assert (result.status, result.bound) == ("no_bound", None)


@pytest.mark.parametrize(
    "keys",
    [
        {"require": [1 / ((2 - x * x) ** 2 + 8e-10 * x * x) <= 3.125e8], "subject_to": [x >= 0, x <= 3]},
        {"require": [1 / (1e-10 + (x * x - 2) ** 2) <= 1e9], "subject_to": [x * x <= 4]},
    ],
)
def test_a_narrow_peak_is_not_verified(keys):
    assert pmo.solve(Problem(**keys), time_limit=2).status in ("refuted", "inconclusive")


def test_an_empty_domain_verifies_anything(tmp_path):
    empty = [x**2 + y**2 == 1, x * y >= 0.6]
    assert certified(Problem(require=["-1 >= 0"], subject_to=empty), tmp_path).status == "verified"
    (z,) = pmo.variables("z")
    result = certified(Problem(require=[forall(z >= 0, on=empty), forall(x >= 1, on=[x >= 2])]), tmp_path)
    assert result.status == "verified"
    assert pmo.solve(Problem(require=[forall(z >= 0, on=empty), forall(x >= 3, on=[x >= 2])])).status == "refuted"


@pytest.mark.parametrize(
    "keys",
    [
        {"minimize": a - 2 * c, "require": [pmo.matrix([[a, b], [b, c]]) >> 0]},
        {"maximize": a, "require": [forall(b * x**2 + 1 >= a * x, on=[x >= 1]), b == 2 * c + 7]},
    ],
)
def test_an_unbounded_design(keys, tmp_path):
    result = certified(Problem(**keys), tmp_path)
    assert (result.status, result.bound, result.ray.keys()) == ("unbounded", None, {"a", "b", "c"})
    near, far = ({name: sympy.sympify(line).subs("t", t) for name, line in result.ray.items()} for t in (0, 100))
    objective = (keys["minimize"] if "minimize" in keys else -keys["maximize"]).to_sympy()
    assert objective.subs(far) < objective.subs(near) - 50


def test_a_bounded_design_with_no_feasible_parameters_is_not_unbounded():
    assert pmo.solve(Problem(minimize=a, require=[b >= 1, b * x**2 <= 0, a <= 0]), time_limit=10).status == "infeasible"


def test_two_unknowns_of_one_name():
    (p,) = pmo.parameters("x")
    with pytest.raises(pmo.Error, match="'x' is both a real variable and a parameter"):
        Problem(require=[p >= x])
    assert Problem(require=[p >= y**2 - y**4]).parameters == ("x",)
    first, second = pmo.polynomial("V", [x], degree=1), pmo.polynomial("V", [y], degree=1)
    for require in ([first == x, second == 2 * y], [first - second >= 0]):
        with pytest.raises(pmo.Error, match="two different unknown polynomials are named 'V'"):
            Problem(require=require)
    assert len(Problem(require=[first >= 0, pmo.polynomial("V", [x], degree=1) <= 1]).parameters) == 2


def test_sympy_assumptions_and_dummies():
    k, q, r = sympy.Symbol("k", integer=True), sympy.Symbol("q", positive=True), sympy.Symbol("r", real=True)
    warnings = pmo.solve(Problem(minimize=k**2 - k + (q + 1) ** 2 + r**2)).warnings
    assert sorted(warning.split(",")[0] for warning in warnings) == [
        "SymPy assumes that k is integer",
        "SymPy assumes that q is positive",
    ]
    result = pmo.solve(Problem(minimize=(sympy.Dummy("d") - 1) ** 2 + (sympy.Dummy("d") + 1) ** 2))
    assert (result.value, len(result.points[0]["x"])) == (pytest.approx(0, abs=1e-8), 2)


def test_calculus_on_repeated_and_complex_names():
    X, (z,) = pmo.variables("X", (2, 2), symmetric=True), pmo.variables("z", complex=True)
    assert float(pmo.integral(1, {X: (0, 2)})) == 8
    assert (repr((z * z).diff("z")), complex((z * z).subs({"z": 2j}))) == ("2*z", -4)
    for wrong, words in (
        (lambda: pmo.integral(1, {X: (0, np.array([[1, 2], [3, 4]]))}), "two different ranges"),
        (lambda: pmo.integral(z, {"z": (0, 1)}), "must be a real variable"),
        (lambda: X[0, 0].diff("X"), "whole array"),
        (lambda: X[0, 0].subs({"X": 1}), "whole array"),
    ):
        with pytest.raises(pmo.Error, match=words):
            wrong()


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("kind", [np.matrix, scipy.sparse.csr_matrix])
def test_a_star_beside_a_matrix_class_is_refused(kind):
    A, P = kind([[-1.0, 10], [10, -1]]), pmo.parameters("P", (2, 2), symmetric=True)
    with pytest.raises(pmo.Error, match="write @"):
        P * A
    assert pmo.solve(Problem(require=[P >> np.eye(2), P @ A + (P @ A).T << -np.eye(2)])).status == "refuted"
