"""Exact proofs of claims that are tight somewhere."""

import json
import runpy
from fractions import Fraction

import families
import numpy as np
import pytest
import tight_squares
from helpers import FIXTURES, ROOT

import pmo2sdp as pmo
from pmo2sdp.checker import proof

TIGHT = FIXTURES / "tight"
x, y = pmo.variables("x y")


def proved(problem, path, **flags):
    result = pmo.solve(problem, certificate=path, **flags)
    assert result.certificate["file"], result.warnings
    assert result.rigorous
    assert pmo.verify(path, problem)
    return result, json.loads(path.read_text())


@pytest.mark.parametrize("name", ["boxed_squares", "choi_matrix", "horn_copositive", "local_lyapunov"])
def test_no_margin_is_proved_without_being_asked(name, tmp_path):
    result = pmo.solve(TIGHT / f"{name}.toml")
    assert (result.status, result.rigorous, result.region, result.bound) == ("verified", True, None, 0)
    proved(TIGHT / f"{name}.toml", tmp_path / "c.json")


@pytest.mark.parametrize("name", ["lyapunov", "barrier", "contraction_metric", "parameter_dependent_lyapunov"])
def test_the_examples_have_certificates(name, tmp_path):
    problem = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["problem"]
    result, record = proved(problem, tmp_path / "c.json")
    assert result.parameters == {name: float(Fraction(text)) for name, text in record["parameters"].items()}


def test_a_design_is_backed_off_only_as_far_as_its_proof_needs(tmp_path):
    result, record = proved(TIGHT / "parameter_equality.toml", tmp_path / "c.json")
    a, b = map(Fraction, record["parameters"].values())
    assert (a + b, Fraction(record["bound"])) == (1, a)
    assert -1 - 1e-7 <= a <= -1
    assert (result.bound, result.parameters["a"]) == (pytest.approx(a, rel=1e-15), float(a))


def test_the_tridiagonal_family(tmp_path):
    flags = {"order": 4, "multiplier": 2, "sparsity": "objective,term-block"}
    result = proved(pmo.Problem(**families.tridiagonal(3)), tmp_path / "c.json", **flags)[0]
    assert result.limit <= result.bound < -9.6


@pytest.mark.parametrize("seed", range(5))
def test_planted_zeros_get_a_proof_and_a_lowered_claim_never(seed, tmp_path):
    assert proved(pmo.Problem(**tight_squares.generate(seed)), tmp_path / "c.json")[0].status == "verified"
    lowered = pmo.Problem(**tight_squares.generate(seed, lowered=Fraction(1, 10**12)))
    result = pmo.solve(lowered, certificate=tmp_path / "d.json", time_limit=3)
    assert result.status != "verified"
    assert not result.certificate["file"] or pmo.verify(tmp_path / "d.json").claim == "refuted"


@pytest.mark.parametrize(
    ("seed", "is_moved"),
    [
        pytest.param(471, False, id="a few squares with irrational zeros on a circle"),
        pytest.param(3175, False, id="a zero that random starts miss"),
        pytest.param(42, True, id="an ellipse far from the origin"),
        pytest.param(263, True, id="zeros along an irrational bound"),
    ],
)
def test_harder_planted_zeros(seed, is_moved, tmp_path):
    proved(pmo.Problem(**tight_squares.generate(seed, is_moved=is_moved)), tmp_path / "c.json")


@pytest.mark.parametrize(
    "keys",
    [
        {"require": [(x**3 - 2) ** 2 + (y - x) ** 2 >= 0]},  # whose one real zero is irrational
        {"require": [(x - 700) ** 2 * (y + 0.003) ** 2 + (x - 700) ** 4 >= 0], "subject_to": [x >= 600, x <= 701]},
        {
            "require": [
                pmo.forall((x - 2010) ** 2 * (x - 1) >= 0, on=[(x - 2000) ** 2 <= 100, x >= 2010]),  # one point
                pmo.forall((7 * x - 300) ** 2 * (x + 20) >= 0, on=[x >= -10, x <= 100]),
            ]
        },
        {"require": [1 - x * y >= 0], "subject_to": [x**2 + y**2 == 2]},
        {"minimize": (x * y - 1) ** 2 + (x - y) ** 2 * (1 + x**2) + 3},
        {"minimize": x + y, "subject_to": [pmo.matrix([[x, 1], [1, y]]) >> 0]},
        {"minimize": x, "subject_to": [x - y**2 >= 1, y**2 - x >= 0]},
    ],
)
def test_other_tight_or_unboxed_claims(keys, tmp_path):
    proved(pmo.Problem(**keys), tmp_path / "c.json")


def test_the_reason_when_there_is_no_proof(tmp_path, monkeypatch):
    """Scheiderer's quartic (2016) is a sum of squares of real polynomials, and of no rational ones."""
    quartic = "x^4 + x*y^3 + y^4 - 3*x^2*y*z - 4*x*y^2*z + 2*x^2*z^2 + x*z^3 + y*z^3 + z^4 >= 0"
    problem = pmo.Problem(require=[quartic], subject_to=["x^2 + y^2 + z^2 <= 1"])
    monkeypatch.setattr("pmo2sdp.search.decide.DecisionSearch.needs_a_proof", False)  # with a multiplier it has a proof
    result = pmo.solve(problem, order=2, certificate=tmp_path / "c.json")
    assert (result.status, result.rigorous, result.certificate["file"]) == ("inconclusive", False, None)
    assert "hold numerically" in result.message
    assert "no rational form" in result.warnings[0]
    assert "box" not in " ".join(result.warnings)
    monkeypatch.undo()
    proved(problem, tmp_path / "c.json")


def test_a_claim_that_is_changed_into_a_false_one_is_refused(tmp_path):
    """Each number of the problem and the parameters in turn. A grid says which changes make the claim false."""
    record = proved(TIGHT / "local_lyapunov.toml", tmp_path / "c.json")[1]
    problem, (s, t), refused = record["problem"], np.mgrid[-3:3:121j, -3:3:121j], 0
    matrices = problem["requirements"] + problem["inequalities"]
    places = [(term, 0) for matrix in matrices for term in matrix["entries"][0][2]]
    places += [(record["parameters"], name) for name in record["parameters"]]

    def on_the_grid(matrix):
        known = {"x": s, "y": t} | {name: float(Fraction(text)) for name, text in record["parameters"].items()}
        return sum(
            float(Fraction(c)) * np.prod([known[name] + 0 * s for name in names], axis=0)
            for c, *names in matrix["entries"][0][2]
        )

    for (holder, key), change in ((place, change) for place in places for change in (-100, -3, 3, 100)):
        kept, holder[key] = holder[key], str(Fraction(holder[key]) + change)
        is_inside = on_the_grid(problem["inequalities"][0]) > 1e-9
        if any((on_the_grid(matrix)[is_inside] < -1e-9).any() for matrix in problem["requirements"]):
            with pytest.raises(proof.Invalid):
                proof.check(record)
            refused += 1
        holder[key] = kept
    assert refused > len(places)
