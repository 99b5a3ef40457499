"""The other side of a design: its limit, and the points that no parameters can serve together."""

import hunt
import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from scipy.optimize import linprog

import pmo2sdp as pmo
from pmo2sdp.budget import Budget
from pmo2sdp.certify.low_rank import LowRankEquations, packed_squares
from pmo2sdp.certify.sampled import solve_sampled
from pmo2sdp.readers import form_of
from pmo2sdp.search.scenarios import ScenarioBound

x, y = pmo.variables("x y")
a, b = pmo.parameters("a b")


@pytest.mark.parametrize(("unit", "centre", "weight"), [(1, 0, 1), (1e-3, 0, 1e6), (50, 400, 1e-5)])
def test_the_best_approximation_meets_its_limit(unit, centre, weight):
    t = (x - centre) / unit
    error = weight * t**5 - pmo.polynomial("p", t, degree=4)
    result = pmo.solve(pmo.Problem(minimize=a, require=[error <= a, -error <= a], subject_to=[t**2 <= 1]))
    assert result.limit <= weight / 16 <= result.bound  # Chebyshev
    assert (result.status, result.gap <= 1e-5, len(result.steps)) == ("bound", True, 1)
    assert ("They meet the limit" in result.message) == (result.bound - result.limit <= 1e-5 * result.bound)


def test_a_weak_relaxation_shows_its_gap():
    v = pmo.variables("v", 3)
    result = pmo.solve(pmo.Problem(maximize=a, require=[v @ np.roll(v, 1) >= a], subject_to=[v**2 <= 1]), order=1)
    assert result.bound == pytest.approx(-1.5)
    assert -1 <= result.limit < -1 + 1e-6
    assert result.gap == pytest.approx((result.limit - result.bound) / max(1, -result.bound))


def test_a_later_and_weaker_round_does_not_lower_the_limit(monkeypatch):
    values = []

    def forgetful(blocks, cost, budget):
        solved = solve_sampled(blocks[:2] if values else blocks, cost, budget)
        values.append(solved.value)
        return solved

    monkeypatch.setattr("pmo2sdp.search.scenarios.solve_sampled", forgetful)
    monkeypatch.setattr(ScenarioBound, "_add_worst", lambda *_, **__: True)
    limit = ScenarioBound(form_of(pmo.Problem(minimize=a, require=[x - x**3 <= a], subject_to=[x**2 <= 1])), Budget())
    limit.seek_value({"a": 1.0}, np.inf, Budget())
    assert values[-1] < values[0] - 1e-3
    assert limit.value == pytest.approx(values[0], abs=1e-6)


def test_a_limit_on_a_curve_whose_points_are_no_floats():
    result = pmo.solve(pmo.Problem(minimize=a, require=[x + y <= a], subject_to=[x**2 + y**2 == 3]))
    assert 6**0.5 - 1e-5 <= result.limit <= 6**0.5 <= result.bound


@pytest.mark.parametrize("objective", [{}, {"minimize": a}])
def test_no_line_lies_between_two_curves(objective):
    line = a * x + b
    result = pmo.solve(pmo.Problem(require=[line >= x**2, line <= x**2 + 0.99], subject_to=[x**2 <= 1], **objective))
    assert (result.status, result.rigorous, result.parameters) == ("infeasible" if objective else "refuted", True, {})
    places = np.array([point["x"]["x"] for point in result.points])
    sides = np.array([1 if point["requirement"] == 2 else -1 for point in result.points])
    assert abs(places).max() <= 1
    rows, ends = sides[:, None] * np.column_stack([places, places**0]), sides * places**2 + 0.99 * (sides > 0)
    assert linprog([0, 0], rows, ends, bounds=(None, None)).status == 2


def test_a_line_that_only_just_fits_is_not_refuted():
    line = a * x + b
    problem = pmo.Problem(require=[line >= x**2, line <= x**2 + 1 + 1e-12], subject_to=[x**2 <= 1])
    assert pmo.solve(problem, time_limit=3).status != "refuted"


def test_only_a_ray_shows_that_no_parameters_work():
    """At x = 0 it is b - 2 y^2, which a large b keeps positive at any finite set of points."""
    result = pmo.solve(pmo.Problem(require=[a * x**2 * y**2 - 2 * y**2 + b >= 0]))
    assert (result.status, result.ray["x"], result.ray["y"].lstrip("-")) == ("refuted", "0", "t")


def test_no_barrier_parts_sets_that_meet():
    barrier = pmo.polynomial("B", [x, y], degree=2)
    discs = [x**2 + y**2 <= 1], [(x - 1.5) ** 2 + y**2 <= 1]
    result = pmo.solve(
        pmo.Problem(require=[pmo.forall(barrier <= -1, on=discs[0]), pmo.forall(barrier >= 1, on=discs[1])])
    )
    assert result.status == "refuted"
    for point in result.points:
        assert (point["x"]["x"] - 1.5 * (point["requirement"] - 1)) ** 2 + point["x"]["y"] ** 2 <= 1


@pytest.mark.parametrize("seed", range(6))
def test_a_lyapunov_matrix_exists_exactly_for_a_stable_system(seed):
    """With one unstable mode, only the irrational weights along its eigenvector refute all matrices."""
    size = 2 + seed % 3
    system = np.random.default_rng(seed).normal(size=(size, size)).round(2) - 0.5 * np.eye(size)
    P = pmo.parameters("P", (size, size), symmetric=True)
    result = pmo.solve(pmo.Problem(require=[P >> np.eye(size), system.T @ P + P @ system << 0]))
    assert result.status == ("verified" if np.linalg.eigvals(system).real.max() < 0 else "refuted")


@pytest.mark.parametrize(("size", "is_affordable"), [(3, True), (40, False)])
def test_a_refinement_begins_only_if_the_budget_affords_its_end(size, is_affordable):
    """L L' = 2 I, from a factor with three digits. Of size 40 it has 2,420 unknowns, and each step takes seconds."""
    packed = np.eye(size)[np.tril_indices(size)]
    matrix, target = np.eye(len(packed)), fmpq_mat(len(packed), 1, [2 * int(entry) for entry in packed])
    equations = LowRankEquations(fmpq_mat(matrix.astype(int).tolist()), matrix, target, [1.414 * np.eye(size)])
    budget = Budget().part(10)
    factors = equations.refined(np.zeros(0), np.zeros(len(packed)), -1100, budget)
    if is_affordable:
        assert all(abs(miss) < fmpq(2) ** -1099 for miss in np.subtract(packed_squares(factors), target.entries()))
    else:
        assert (factors, budget.done) == (None, 0)


@pytest.mark.parametrize("damping", [1e-6, 1e-10, 1e-14])
def test_huge_parameters_are_not_taken_for_none(damping):
    system, P = np.array([[0, 1], [-1, -damping]]), pmo.parameters("P", (2, 2), symmetric=True)
    assert pmo.solve(pmo.Problem(require=[P >> np.eye(2), system.T @ P + P @ system << -np.eye(2)])).status != "refuted"


@pytest.mark.parametrize("flags", [{}, {"order": 1}])
def test_an_identity_that_cannot_hold(flags):
    result = pmo.solve(pmo.Problem(require=[a * x + b == x**2]), **flags)
    assert (result.status, len({point["x"]["x"] for point in result.points})) == ("refuted", 3)
    assert pmo.solve(pmo.Problem(require=[(x + y) ** 2 == x**2 + 2 * x * y + y**2])).status == "verified"


def test_a_slice_of_the_hunt_on_the_new_forms():
    found = [hunt.examine(seed, time_limit=1, new_forms=True) for seed in range(5000, 5012)]
    assert "forall" in {one["question"] for one in found}
    assert not [one for one in found if one["faults"]]
