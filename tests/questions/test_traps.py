"""Problems that invite a false statement, each beside a second of its kind."""

import json
from fractions import Fraction

import hunt
import pytest
from helpers import FIXTURES

import pmo2sdp as pmo

TRAPS = json.loads((FIXTURES / "traps" / "expected.json").read_text())
NOT_VERIFIED = {"status": ["refuted", "inconclusive"]}


def largest(requirement, optimum, *constraints):
    keys = {"parameters": "g", "maximize": "g", "require": [requirement], "subject_to": constraints}
    return keys, {"status": ["bound"], "optimum": optimum}


SIBLINGS = {
    "integer_quartic.toml": largest("x^6 - 30000*x^2 + (y - 3*x)^2 >= g", -2e6),
    "wide_quartic.toml": largest("(1000*x - 7000)^4 - 8*(1000*x - 7000)^2 >= 1e-6*g", -16e6),
    "far_box_design.toml": largest(
        "2e6*x^2*y - 1e6*y^3 >= g", 2e6 * 99**2 * 301 - 1e6 * 301**3, "99 <= x <= 101", "299 <= y <= 301"
    ),
    "attraction_in_centimetres.toml": largest(
        "(x^2 + y^2)*((1.5x^2 - x*y + y^2)*1e6 - g) >= 0", 2.304478, "(2x^2*y^2 - x^3*y)*1e12 == (x^2 + y^2)*1e6"
    ),
    "false_margin.toml": ({"parameters": "g", "require": ["(x/1e5)^6 - 3(x/1e5)^2 >= g", "g >= -1.99"]}, NOT_VERIFIED),
    "weakly_unstable.toml": (
        {"parameters": "a", "require": ["a*x^2 >= 1e-9*x^2", "2a*x*(1e-4*x - x^3) <= 0"], "subject_to": ["x^2 <= 1"]},
        NOT_VERIFIED,
    ),
    "plane_twice.toml": (
        {"minimize": "x^2 + y^2", "subject_to": [f"x + {2**0.5}*y == 3", f"{1 / 3}*x + {2**0.5 / 3}*y == 1"]},
        {"status": ["optimal"], "optimum": 3},
    ),
    "rounded_sum.toml": (
        {
            "maximize": "x*y*z",
            "subject_to": ["x - y == 1100.1", "y - z == 2200.2", f"x - z == {1100.1 + 2200.2}", "0 <= z <= 1"],
        },
        {"status": ["optimal"], "optimum": 3301.3 * 2201.2},
    ),
    "tiny_equality.toml": (
        {"require": ["2 + x^3*z^3*y >= 0"], "subject_to": ["x == 1e-90", "z == -1e-80"]},
        NOT_VERIFIED,
    ),
    "tiny_box.toml": (
        {"maximize": "x^6*y + z", "subject_to": ["1e-80 <= x <= 2e-80", "z^2 <= 1"]},
        {"status": ["unbounded", "no_bound", "failed"]},
    ),
    "far_well.toml": (
        {"minimize": "(1 + x^2 + y^2)*((x - 3000)^2 + (y + 4000)^2)/25000000 + 2"},
        {"status": ["optimal", "bound"], "optimum": 2},
    ),
}


def assert_answer(problem, expected, path):
    result = pmo.solve(problem, time_limit=30, certificate=path)
    assert result.status in expected["status"]
    assert not path.exists() or pmo.verify(path, problem)
    if "optimum" in expected:
        assert result.rigorous
        assert result.bound == pytest.approx(expected["optimum"], rel=1e-4)
        side = problem._form.bound_sign
        assert side * (result.bound - expected["optimum"]) <= 3e-7 * abs(expected["optimum"])  # the digits given
        if not problem.parameters:
            assert result.value == pytest.approx(expected["optimum"], rel=1e-6)
    return result


@pytest.mark.parametrize("name", TRAPS)
def test_traps(name, tmp_path):
    assert_answer(pmo.load(FIXTURES / "traps" / name), TRAPS[name], tmp_path / "proof.json")


@pytest.mark.parametrize("name", SIBLINGS)
def test_their_siblings(name, tmp_path):
    keys, expected = SIBLINGS[name]
    assert_answer(pmo.Problem(**keys), expected, tmp_path / "proof.json")


@pytest.mark.parametrize("name", ["integer_quartic", "wide_quartic", "far_box_design", "attraction_in_centimetres"])
def test_a_named_relaxation_is_not_rescaled_and_still_not_false(name):
    result = pmo.solve(FIXTURES / "traps" / f"{name}.toml", order=3, time_limit=2)
    optimum = TRAPS[f"{name}.toml"]["optimum"]
    bounds = [result.bound, *(step["bound"] for step in result.steps)]
    assert all(bound is None or bound <= optimum + 1e-6 * abs(optimum) for bound in bounds)


def test_a_slice_of_the_hunt():
    found = [hunt.examine(seed, time_limit=1) for seed in range(5000, 5016)]
    assert {one["question"] for one in found} == {"decide", "design", "optimize"}
    assert not [one for one in found if one["faults"]]


def test_a_claim_that_is_not_proved_everywhere_says_where(monkeypatch):
    problem = pmo.Problem(minimize="(x - y)^4 + (x - y)^2 + 1", subject_to=["x + y >= 2"])
    proved = pmo.solve(problem)
    assert (proved.status, proved.rigorous, proved.region) == ("optimal", True, None)
    assert 1 - 1e-5 <= proved.bound <= 1
    monkeypatch.setattr("pmo2sdp.certify.faces.identity._MOST_ENTRIES", 0)  # as if too large for an exact proof
    result = pmo.solve(problem)
    assert (result.status, result.rigorous) == ("optimal", False)
    assert list(result.region) == ["x", "y"]
    assert all(low < result.points[0]["x"][name] < high for name, (low, high) in result.region.items())
    assert "region" in result.message
    assert "\nregion " in repr(result)


def test_a_region_is_in_the_users_variables(monkeypatch):
    monkeypatch.setattr("pmo2sdp.certify.faces.identity._MOST_ENTRIES", 0)
    far = ["x + y >= 2e6", "z == 2*x", "y <= 1.5e6"]
    result = pmo.solve(pmo.Problem(minimize="(x - y - w)^4 + (x - y - w)^2", subject_to=far), time_limit=10)
    assert result.status == "optimal"
    (x_low, x_high), (z_low, z_high) = result.region["x"], result.region["z"]
    assert 5e5 - 1 <= x_low < x_high
    assert (z_low, z_high) == pytest.approx((2 * x_low, 2 * x_high))


@pytest.mark.parametrize(
    "keys",
    [
        {"minimize": "x^4 + y^4 - 4*x*y"},
        {"minimize": [["x^2", "x - y"], ["x - y", "y^2 + 1"]]},
        {"minimize": "x^2 + y^2", "subject_to": ["x*y == 1"]},
        {"require": ["x^4 + y^4 - 4*x*y + 3 >= 0"]},
        {"minimize": "x", "subject_to": ["y >= x^2 + 1", "y <= -x^2"]},
    ],
    ids=str,
)
def test_claims_without_a_box_are_proved_everywhere(keys):
    result = pmo.solve(pmo.Problem(**keys))
    assert result.status in ("optimal", "verified", "infeasible")
    assert (result.rigorous, result.region) == (True, None)


def test_the_report_claims_no_more_than_its_certificate(tmp_path):
    result = pmo.solve(FIXTURES / "traps" / "far_well.toml", tol=1e-9, time_limit=3, certificate=tmp_path / "c.json")
    assert result.status == "bound"
    assert Fraction(result.bound) <= Fraction(result.certificate["bound"])


def test_near_repeats_are_named_and_distinct_equalities_stay(tmp_path):
    (warning,) = pmo.solve(FIXTURES / "traps" / "rounded_sum.toml").warnings
    assert all(f"equality {number} (" in warning for number in (1, 2, 3))
    assert pmo.relax(FIXTURES / "traps" / "rounded_sum.toml").write(tmp_path / "p.dat-s")["warnings"] == [warning]
    apart = pmo.solve(pmo.Problem(minimize="x*y", subject_to=["x == 0.1", "y == 0.2", "x + y == 0.30000000000004"]))
    assert (apart.status, apart.warnings) == ("infeasible", [])
    keys = {"parameters": "a b", "maximize": "a", "require": ["x^2 + 1 >= a", "a == 3*b", f"{1 / 3}*a == b"]}
    assert pmo.solve(pmo.Problem(**keys)).bound == pytest.approx(1)


@pytest.mark.parametrize("gap", ["1e-6", "1e-12"])
def test_a_barely_empty_set_has_no_optimum(gap):
    assert (
        pmo.solve(pmo.Problem(minimize="x", subject_to=["199 <= x <= 201", f"x <= 199 - {gap}"])).status == "infeasible"
    )
