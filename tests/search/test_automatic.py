"""`solve` with no options, and the honesty of its statuses."""

import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from helpers import EXPECTED, FIXTURES, PUBLIC, assert_checked_points, evaluate, is_feasible, needs_public, paper

import pmo2sdp as pmo
from pmo2sdp import machine
from pmo2sdp.certify.solving import judge

AWKWARD = json.loads((FIXTURES / "awkward" / "expected.json").read_text())
# A second problem of each awkward kind: its objective, its constraints, and its optimum or status.
SIBLINGS = {
    "continuum": ({"minimize": "(x^2 + y^2 - 4)^2 + 1"}, [], 1),
    "two_points": ({"maximize": "7 - x*y + x"}, ["x^2 == 4", "y^2 == y"], 9),
    "first_order_gap": ({"maximize": "x + y"}, ["x <= 0", "y <= 0", "x^2 + y^2 >= 4"], -2),
    "interval": ({"minimize": "x*y - y^2"}, ["-3 <= x <= 1", "0 <= y <= 2"], -10),
    "unbounded": ({"minimize": "x^2 - y"}, ["y <= x^4"], "unbounded"),
    "motzkin": ({"minimize": "x^2*y^2*(x^2 + y^2 - 1) + 5"}, [], 5 - 1 / 27),
    "two_quartics": (
        {"maximize": "x + 2*y"},
        ["y <= x^2*(x - 3)^2", "x^2 + y^2 >= 1", "0 <= x <= 3", "0 <= y <= 4"],
        10,
    ),
    "empty": ({"minimize": "x*y"}, [[["x", 1], [1, "y"]], "x + y <= 1.9"], "infeasible"),
    "far_box": (
        {"minimize": "(x - 50000)^2*(x - 50002)^2 - 1e8*y^2"},
        ["49990 <= x <= 50010", "1e-4 <= y <= 3e-4"],
        -9,
    ),
    "repeated_equalities": (
        {"maximize": "x + 2*y"},
        ["x == y", "x^2 == y^2", "3*y == 3*x", "x*y + z^2 == 4", "z*(x - y) == 0"],
        6,
    ),
}


def assert_optimum(problem, optimum):
    result = pmo.solve(problem, time_limit=60)
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    assert problem._form.sign * (result.bound - optimum) <= 1e-6 * max(1, abs(optimum))
    assert_checked_points(problem, result)
    return result


@pytest.mark.parametrize("name", sorted(set(EXPECTED["optima"]) - {"chain5", "arrow13"}))
def test_the_papers_problems(name):
    assert assert_optimum(pmo.load(paper(name)), EXPECTED["optima"][name]).steps


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name):
    problem, expected = pmo.load(FIXTURES / "awkward" / f"{name}.toml"), AWKWARD[name]
    if "optimum" in expected:
        assert_optimum(problem, expected["optimum"])
    else:
        assert pmo.solve(problem).status in expected["status"]


@pytest.mark.parametrize("name", AWKWARD)
def test_their_siblings(name):
    objective, constraints, expected = SIBLINGS[name]
    problem = pmo.Problem(**objective, subject_to=constraints)
    if isinstance(expected, str):
        result = pmo.solve(problem)
        assert (result.status, result.bound) == (expected, None)
    else:
        assert_optimum(problem, expected)


@needs_public
@pytest.mark.parametrize(
    "name",
    [
        "poema/motzkin_bounded.json",
        "poema/WB2.json",
        "poema/pglib_opf_case14_ieee.json",
        "gams/Bst_e05.gms",
        "gams/mhw4d.gms",
    ],
)
def test_public_problems(name):
    assert_optimum(pmo.load(PUBLIC / name), json.loads((PUBLIC / "expected.json").read_text())[name]["best_known"])


@pytest.mark.parametrize("size", [1e-9, 1e-5, 1e-2, 1])
@pytest.mark.parametrize("seed", range(5))
def test_a_spoilt_solution_never_gives_a_false_bound(size, seed):
    solved = pmo.solve(paper("four_atoms"), order=2, sparsity="correlative,term-block")._solved
    random, solution = np.random.default_rng(seed), solved.solution
    multipliers = solution.multipliers + size * random.normal(size=len(solution.multipliers))
    multipliers[0] = solution.multipliers[0] + size  # the solver overstates
    spoilt = replace(
        solution,
        dual=solution.dual + size * random.normal(size=len(solution.dual)) * (seed > 0),
        multipliers=multipliers,
    )
    judged = judge(solved.relaxation, spoilt, 1e-5)
    assert judged.rigorous
    assert judged.bound <= -1.25


def test_a_higher_order_without_constraints_does_not_drift():
    result = pmo.solve(paper("newton3"), order=3, sparsity="none")
    assert (result.status, result.rigorous, result.region) == ("bound", True, None)
    assert result.bound == pytest.approx(0.2068252, abs=1e-5)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize(
    "keys",
    [
        {"minimize": "y^4 - 2*x*y"},
        {"minimize": "x", "subject_to": ["y >= x^2"]},
        {"minimize": "(x - y)^2 + x"},
        {"minimize": "(x + y)^2 - 1e-8*(x - y)^2"},
    ],
    ids=str,
)
def test_no_number_for_an_unbounded_problem(keys, solver):
    result = pmo.solve(pmo.Problem(**keys), sparsity="none", solver=solver, time_limit=3)
    assert result.status in ("unbounded", "no_bound", "failed")
    assert result.bound is None


def test_a_far_feasible_set_is_not_called_empty():
    problem = pmo.Problem(minimize="x^2 + y^2", subject_to=["x*y >= 1e12"])
    assert pmo.solve(problem, order=2).status != "infeasible"
    assert_optimum(problem, 2e12)


def test_a_far_minimum_is_not_missed():
    result = pmo.solve(pmo.Problem(minimize="x^2 - 1e-10*x^4 + 1e-21*x^6"), order=3)
    assert result.bound is None or result.bound < -1e10


def test_a_tiny_objective_is_judged_in_its_own_scale():
    problem = pmo.Problem(minimize="1e-9*x", subject_to=["x >= 0", "x^2 >= 1"])
    assert pmo.solve(problem, order=1).status == "bound"


def test_the_other_eigenvalue():
    matrix, disc = [["x", "y"], ["y", "1 - x"]], ["x^2 + y^2 <= 1"]
    assert_optimum(pmo.Problem(minimize=matrix, eigenvalue="largest", subject_to=disc), 0.5)
    assert_optimum(pmo.Problem(maximize=matrix, eigenvalue="smallest", subject_to=disc), 0.5)
    assert_optimum(pmo.Problem(maximize=matrix, subject_to=disc), 2)


def test_requirements(save, report):
    def text(entry):
        return f'require = ["x + 3 >= 0", [[1, "{entry}"], ["{entry}", 1]]]\nsubject_to = ["x^2 <= 1"]'

    assert report("solve", save(text("x/2")))["status"] == "verified"
    path = save(text("1.001*x"))
    found = report("solve", path)
    (point,), problem = found["points"], pmo.load(path)
    assert (found["status"], point["requirement"]) == ("refuted", 2)
    assert is_feasible(problem, point["x"], 1e-9)
    assert (
        np.array(point["eigenvector"]) @ evaluate(problem._form.requirements[1], point["x"]) @ point["eigenvector"] < 0
    )
    motzkin = save('require = ["x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1.5 >= 0"]')
    assert report("solve", motzkin, "--order", 3, status=1)["status"] == "inconclusive"


@pytest.mark.parametrize("miss", ["1e-8", "1e-10"])
def test_a_requirement_that_fails_by_a_hair_is_not_verified(miss):
    for keys in (
        {"require": [f"x^2 <= 1 - {miss}"], "subject_to": ["x^2 <= 1"]},
        {"require": [f"(x^2 - 2)^2 >= {miss}"]},
    ):
        assert pmo.solve(pmo.Problem(**keys), time_limit=5).status in ("refuted", "inconclusive")


def test_parameters_satisfy_their_requirements():
    problem = pmo.Problem(
        parameters="a b",
        minimize="b - 10*a",
        require=[[["b*x^2 + 1", "a*x"], ["a*x", 1]], "b <= 4"],
        subject_to=["x^2 <= 1"],
    )
    result = pmo.solve(problem)
    a, b = result.parameters.values()
    assert (result.status, result.rigorous) == ("bound", True)
    assert a**2 <= b + 1 <= 5
    assert result.bound == pytest.approx(4 - 10 * 5**0.5)


def test_the_time_limit_ends_a_long_solve():
    result = pmo.solve(paper("term5"), order=3, sparsity="none", solver="scs", time_limit=1)
    assert "time limit" in result.message
    assert result.bound is None or result.bound <= EXPECTED["optima"]["term5"]


def test_ctrl_c_gives_the_best_answer_so_far():
    script = (
        "import logging, sys; logging.basicConfig(level=logging.INFO, format='%(message)s');"
        "from pmo2sdp.cli.main import run; run()"
    )
    arguments = ["solve", str(paper("term5")), "--order", "2", "--sparsity", "none", "--solver", "clarabel", "--json"]
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        next(line for line in process.stderr if line.startswith("solving"))
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in json.loads(process.communicate()[0])["message"]


def test_no_step_starts_that_would_exhaust_memory(monkeypatch):
    monkeypatch.setattr(machine, "free_memory", lambda: 10**8)
    with pytest.raises(pmo.Error, match="Clarabel would need about"):
        pmo.solve(paper("term5"), order=2, sparsity="none", solver="clarabel")
    assert pmo.solve(paper("term5")).status == "optimal"


def test_the_order_rises_only_in_the_cliques_that_need_it():
    """A convex chain with one concave clique at its head."""
    x = pmo.variables("x", 45)
    chain = sum((x[k] - 0.3 * x[k + step] - 0.1) ** 2 for step in (1, 2) for k in range(45 - step))
    head = 3 * (x[0] * x[1] + x[1] * x[2] + x[0] * x[2]) - 5 * (x[:3] @ x[:3])
    result = pmo.solve(pmo.Problem(minimize=chain / 100 + head, subject_to=[one**2 <= 1 for one in x]))
    orders = result.relaxation["orders"]
    assert result.status == "optimal" and result.rigorous and orders.count(2) < 5 < orders.count(1)


def test_a_refusal_names_flags_that_fit():
    problem = pmo.Problem(minimize=" + ".join(f"w{k}^4 + w{k}*w{k + 1}" for k in range(30)))
    with pytest.raises(pmo.Error, match="It would fit with --order 4 --sparsity correlative"):
        pmo.relax(problem, order=4, sparsity="none")
    assert pmo.relax(problem, order=4, sparsity="correlative").report()["largest_block"] == 15
