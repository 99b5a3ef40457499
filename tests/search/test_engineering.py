"""Matrix problems as engineers write them: in any units, without a box, and with variables that are only linear."""

import json

import numpy as np
import pytest
import scipy.linalg
from helpers import FIXTURES, assert_checked_points, paper, symmetric
from units import in_other_units

import pmo2sdp as pmo
from pmo2sdp import machine
from pmo2sdp.search import tuning

APPLICATIONS = FIXTURES / "applications"
CLOSED_FORMS = {
    "frame": ("optimal", (1 + 7 ** (1 / 3)) ** 1.5 / 3**0.5),
    "frame_without_box": ("optimal", (1 + 7 ** (1 / 3)) ** 3 / 21),
    "output_feedback": ("optimal", 18),
    "decay_rate": ("optimal", 0.5),
    "robust_stability": ("verified", None),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_other_units_give_the_same_answer(name):
    path, (status, value) = APPLICATIONS / f"{name}.toml", CLOSED_FORMS[name]
    result = pmo.solve(pmo.Problem(**in_other_units(path, seed=1)), time_limit=60)
    assert (result.status, result.value) == (status, value and pytest.approx(value, rel=2e-5))
    if value:
        assert (result.bound - value) * (1 if result.sense == "min" else -1) <= 1e-12 * value


def test_scaled_rows_of_a_requirement_reach_its_certificate(tmp_path):
    problem, path = (
        pmo.Problem(require=[[["1e8(2 + x^2)", "x"], ["1e-8(2 - x)"]]], subject_to=["x^2 <= 1"]),
        tmp_path / "c.json",
    )
    result = pmo.solve(problem, certificate=path)
    assert 0 < result.bound <= 1e-8 * (1 - 1 / 3)  # the smallest eigenvalue at x = 1
    assert pmo.verify(path, problem)
    record = json.loads(path.read_text())
    (step,) = (step for step in record["steps"] if step["kind"] == "rows")
    step["factors"][0] = "0"
    path.write_text(json.dumps(record))
    assert "positive" in pmo.verify(path).message


@pytest.mark.parametrize("size", [3, 6])
def test_a_linear_matrix_inequality_is_one_solve(size):
    random = np.random.default_rng(size)
    system = np.round(random.normal(size=(size, size)), 2) - size * np.eye(size)
    unknown = np.array(symmetric(size, lambda i, j: pmo.variables(f"p{i}_{j}")[0]))
    decay = -(system.T @ unknown + unknown @ system) - np.eye(size)
    result = pmo.solve(pmo.Problem(minimize=np.trace(unknown), subject_to=[decay.tolist()]))
    least = np.trace(scipy.linalg.solve_continuous_lyapunov(system.T, -np.eye(size)))
    assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-5))
    assert (len(result.steps), result.relaxation["largest_block"]) == (1, size)


def test_a_design_without_variables_is_one_solve():
    result = pmo.solve(pmo.Problem(parameters="a b", minimize="a + 4*b", require=[[["a", 1], [1, "b"]]]))
    assert (len(result.steps), result.bound) == (1, pytest.approx(4, rel=1e-5))


def test_a_minor_bounds_a_variable(tmp_path):
    problem = pmo.Problem(minimize="x*y^3 - x^3", subject_to=[[[4, "x"], ["x", 1]], [[1, "y"], ["y", "9 - x^2"]]])
    result = pmo.solve(problem, certificate=tmp_path / "c.json")
    x = np.linspace(-2, 2, 400_001)
    assert (result.status, result.value) == ("optimal", pytest.approx((-abs(x) * (9 - x**2) ** 1.5 - x**3).min()))
    assert pmo.verify(tmp_path / "c.json", problem)


def test_a_quartic_limit_is_added_only_where_it_is_broken():
    x = pmo.variables(" ".join(f"x{k}" for k in range(40)))
    limits = [a**4 <= (0.0625 if k == 7 else 16) for k, a in enumerate(x)]
    ring = [a**2 + b**2 <= 2 for a, b in zip(x[::2], x[1::2], strict=True)]
    coupling = sum((a - b) ** 2 for k, (a, b) in enumerate(zip(x, x[1:], strict=False)) if k not in (5, 6, 7))
    problem = pmo.Problem(minimize=coupling - sum(x), subject_to=limits + ring)
    result = pmo.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(-38.5 - 1.75**0.5, rel=1e-5))
    assert_checked_points(problem, result)


def test_an_open_gap_names_the_variables_without_a_box():
    result = pmo.solve(pmo.Problem(minimize="x + z", subject_to=["x*y == 1", "z^2 <= 1", "y <= 5"]), time_limit=2)
    assert result.status not in ("optimal", "unbounded")
    assert "no box for x, y (from below)." in result.message


def test_an_open_gap_names_the_memory(monkeypatch):
    monkeypatch.setattr(machine, "_SURELY_FREE", 0)
    monkeypatch.setattr(machine, "free_memory", lambda: 3e5 / 0.8)
    monkeypatch.setattr(tuning, "MOST_BRANCHED", 0)
    monkeypatch.setattr(tuning, "LAST_STARTS", 1)
    result = pmo.solve(paper("term5"), solver="clarabel")
    assert result.status != "optimal"
    assert "does not fit in memory" in result.message
