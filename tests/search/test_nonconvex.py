"""Designs in which unknowns multiply or stand in a domain, against closed forms and the tasks' own judges."""

import json
import logging
import signal
import sys
from fractions import Fraction
from itertools import count
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from designs import TASKS
from helpers import validate

import pmo2sdp as pmo
from pmo2sdp.deadline import Deadline

a, b, c = pmo.parameters("a b c")
(t,) = pmo.variables("t")
x = pmo.variables("x", 2)


def proved(problem, tmp_path, **flags):
    result = pmo.solve(problem, certificate=tmp_path / "proof.json", **flags)
    assert result.rigorous and result.limit is None
    assert pmo.verify(tmp_path / "proof.json", problem)
    validate(result.report(), "report")
    validate(json.loads((tmp_path / "proof.json").read_text()), "certificate")
    return result


@pytest.mark.parametrize("name", ["van_der_pol", "decay_rate", "cart_pole_level"])
def test_tasks(name, tmp_path):
    task = TASKS[name]()
    result = proved(task.problem, tmp_path, start=task.start)
    assert task.is_true(result) and task.is_solved(result)
    assert result.status == "bound" and {one["status"] for one in result.requirements} == {"verified"}


@pytest.mark.parametrize(
    ("keys", "best"),
    [
        ({"minimize": a + b, "require": [a * b >= 1, a >= 0]}, 2),
        ({"minimize": a + 4 * b, "require": [a * b == 1, a >= 0]}, 4),
        ({"maximize": a * b, "require": [a + 2 * b <= 4, a >= 0, b >= 0]}, 2),
        ({"minimize": a, "require": [a * a <= 4]}, -2),
        ({"maximize": a, "require": [pmo.forall(t**3 - t <= 6, on=[t >= 0, t <= a])]}, 2),
        ({"maximize": a, "require": [pmo.forall(t**2 <= 1e8, on=[t**2 <= a])]}, 1e8),
        ({"maximize": a, "require": [pmo.forall(t**2 <= 1e-8, on=[t**2 <= a])]}, 1e-8),
        ({"maximize": pmo.logdet([[b]]), "require": [a * b <= 6, a >= 2]}, np.log(3)),
    ],
)
def test_closed_forms(keys, best, tmp_path):
    result = proved(pmo.Problem(**keys), tmp_path)
    assert result.bound == pytest.approx(best, rel=2e-4)
    assert result.bound <= best if "maximize" in keys else result.bound >= best


def test_a_controller_and_its_cost_meet_riccati(tmp_path):
    A, B = np.array([[0, 1], [1, 0]]), np.array([[0], [1]])
    K, P = pmo.parameters("K", (1, 2)), pmo.parameters("P", (2, 2), symmetric=True)
    falling = (A + B @ K).T @ P + P @ (A + B @ K) << -np.eye(2) - K.T @ K
    result = proved(pmo.Problem(minimize=np.trace(P), require=[P >> 0, falling]), tmp_path)
    assert result.bound == pytest.approx(np.trace(scipy.linalg.solve_continuous_are(A, B, np.eye(2), 1)), rel=1e-3)
    assert proved(pmo.Problem(require=[P >> 0, falling]), tmp_path).status == "verified"


def test_no_start_in_other_units_and_far_from_the_origin(tmp_path):
    """The field is -y + y^3 in each coordinate, so no ball beyond the radius 1 is attracted."""
    y = 50 * (x - np.array([3, -20]))
    V = pmo.polynomial("V", y, degree=2, min_degree=2)
    falling = pmo.forall(pmo.jacobian(V, x) @ (y**3 - y) / 50 <= -1e-6 * (y @ y), on=[V <= 1])
    require = [V - 1e-6 * (y @ y) >= 0, falling, pmo.forall(V <= 1, on=[y @ y <= b])]
    assert 0.999 < proved(pmo.Problem(maximize=b, require=require), tmp_path).bound < 1


def test_words_without_parameters_that_work(tmp_path):
    result = pmo.solve(pmo.Problem(require=[a * b >= 1, a * b <= -1]))
    assert (result.status, result.rigorous, result.parameters) == ("inconclusive", False, {})
    assert "start=" in result.message
    result = proved(pmo.Problem(maximize=a, require={"product": a * b >= 1, "never": c * t**2 <= -1}), tmp_path)
    assert result.status == "infeasible" and "'never'" in result.message


def test_each_round_shows_as_progress(caplog):
    with caplog.at_level(logging.INFO, "pmo2sdp"):
        pmo.solve(pmo.Problem(minimize=a + b, require=[a * b >= 4, a >= 0]))
    assert "round 2 at order" in caplog.text


def test_the_time_limit_gives_a_proved_round():
    task = TASKS["genesio"]()
    result = pmo.solve(task.problem, start=task.start, time_limit=4)
    assert task.is_true(result) and result.rigorous == (result.status == "bound")


def test_the_checker_puts_the_parameters_into_the_domain(tmp_path):
    problem = pmo.Problem(maximize=a, require=[pmo.forall(t**2 <= 4, on=[t**2 <= a])])
    proved(problem, tmp_path)
    record = json.loads((tmp_path / "proof.json").read_text())
    for forged in (
        record | {"bound": "5", "parameters": {"a": "5"}},
        record | {"claim": "unbounded", "direction": record | {"parameters": {"a": "1"}}},
    ):
        (tmp_path / "forged.json").write_text(json.dumps(forged))
        assert not pmo.verify(tmp_path / "forged.json")


def test_a_start_chooses_among_local_optima_and_is_saved(tmp_path, report):
    keys = {"minimize": b, "require": [a * a >= 1, b >= (a - 0.5) ** 2]}
    assert pmo.solve(pmo.Problem(**keys), start={a: -3, b: 20}).bound == pytest.approx(2.25, rel=1e-3)
    pmo.Problem(**keys, start={"a": 3, "b": 20}).save(tmp_path / "design.toml")
    found = report("solve", tmp_path / "design.toml")
    assert found["bound"] == pytest.approx(0.25, rel=1e-3) and Fraction(found["exact_parameters"]["a"]) >= 1


V, K = pmo.polynomial("V", x, degree=2, min_degree=2), pmo.parameters("K", 2)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ([1, 2], "expected a dict"),
        ({K: [1, 2, 3]}, r"start, K: it has the shape \(2,\)"),
        ({"K": [[1, 2]]}, r"has the shape \(1, 2\)"),
        ({V: x[0] ** 3}, "start, V: it cannot equal"),
        ({c: 1}, "no parameter of this problem"),
        ({x[0]: 1}, "no parameter of this problem"),
        ({a: K[0]}, "cannot hold the parameter"),
        ({a: float("nan")}, "not a finite number"),
        ({a * K[0]: 1}, "not to a product"),
    ],
)
def test_a_bad_start(start, words):
    with pytest.raises(pmo.Error, match=words):
        pmo.solve(pmo.Problem(require=[a * V >= (K @ x) ** 2]), start=start)


def test_it_is_not_one_sdp():
    problem = pmo.Problem(require=[a * b >= t**2 - t**4])
    for call in (pmo.relax, pmo.inspect, lambda problem: pmo.solve(problem, quick=True)):
        with pytest.raises(pmo.Error, match=r"one SDP.* the parameters a and b multiply"):
            call(problem)


def test_quick_is_one_solve():
    holds, fails = (pmo.solve(pmo.Problem(require=[a <= 1, a * t**4 >= t**2 - k]), quick=True) for k in (0.3, 0.2))
    assert (holds.status, holds.rigorous, len(holds.steps)) == ("verified", True, 1)
    assert (fails.status, fails.points, list(fails.parameters)) == ("inconclusive", [], ["a"])
    design = pmo.solve(pmo.Problem(minimize=a, require=[a >= t**2 - t**4]), quick=True)
    assert (design.status, design.limit) == ("bound", None) and 0.25 <= design.bound < 0.2501
    optimum = pmo.solve(pmo.Problem(minimize=t**4 - t**2, subject_to=[t**2 <= 4]), quick=True)
    assert (optimum.status, optimum.points) == ("bound", []) and -0.2501 < optimum.bound <= -0.25


def test_ctrl_c_ends_a_loop_of_quick_solves():
    """Even while the solver runs, which calls back into Python at each step."""
    problem, passed, calls = pmo.Problem(require=[a <= 1, a * t**4 >= t**2 - 0.3]), Deadline.passed, count()

    def interrupted(deadline):
        if sys._getframe(1).f_code.co_filename.endswith("clarabel.py") and next(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return passed(deadline)

    with mock.patch.object(Deadline, "passed", interrupted), pytest.raises(KeyboardInterrupt):
        pmo.solve(problem, quick=True)
