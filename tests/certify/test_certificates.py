"""Exact certificates, and the numerical sum of squares."""

import json
from fractions import Fraction

import pytest
import sympy
from helpers import EXPECTED, FIXTURES, paper, random_problem, through_csdp

import pmo2sdp as pmo

DESIGN = {
    "parameters": "a b",
    "minimize": "b - 10*a",
    "require": [[["b*x^2 + 1", "a*x"], ["a*x", "1"]], "b <= 4"],
    "subject_to": ["x^2 <= 1"],
}


def proved(problem, path, **options):
    result = pmo.solve(problem, certificate=path, **options)
    verification = pmo.verify(path, problem)
    assert verification.valid
    return result, verification


@pytest.mark.parametrize("name", sorted(set(EXPECTED["optima"]) - {"chain7", "chain13", "arrow13", "wide20"}))
def test_the_papers_examples(name, tmp_path):
    optimum = EXPECTED["optima"][name]
    assert optimum - 1e-4 <= proved(paper(name), tmp_path / "c.json")[1].bound <= optimum + 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"sparsity": "completion"},
        {"sparsity": "constraint,correlative,objective,term-chordal"},
        {"sparsity": "correlative,term-block", "scalarize": True},
        {"sparsity": "sign", "multiplier": 1},
        {"condition": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("equality", [False, True])
def test_every_sparsity(options, equality, tmp_path):
    result, verification = proved(random_problem(1, equality), tmp_path / "c.json", order=2, **options)
    assert verification.bound == pytest.approx(result.bound, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "bound"),
    [
        ({"maximize": [["x", "y"], ["y", "1 - x"]], "eigenvalue": "smallest", "subject_to": ["x^2 + y^2 <= 1"]}, 0.5),
        ({"minimize": "x + y", "subject_to": ["x^2 + x*y + y^2 <= 3"]}, -2),
        ({"maximize": "x^2 + y^2", "subject_to": ["-1 <= x + y <= 1", "-1 <= x - y <= 1"]}, 1),
        ({"minimize": "x*y", "subject_to": ["x + y + z == 1000", "z == 400", "100 <= x <= 450"]}, 50_000),
        ({"minimize": "x^4 + y^4 - 4*x*y"}, -2),
        (DESIGN, 4 - 10 * 5**0.5),
        ({"parameters": "a b", "maximize": "a", "require": ["x^4 - 2*x^2 >= a - b", "a + b == 1"]}, 0),
        ({"require": [[[1, "x"], ["x", 1]]], "subject_to": ["x^2 <= 1"]}, 0),
        ({"require": ["x^4*y^2 + x^2*y^4 - 3*x^2*y^2*z^2 + z^6 >= 0"]}, 0),
    ],
)
def test_other_kinds_of_problem(keys, bound, tmp_path):
    assert proved(pmo.Problem(**keys), tmp_path / "c.json")[1].bound == pytest.approx(bound, rel=1e-5, abs=1e-5)


def test_infeasibility(tmp_path):
    assert proved(FIXTURES / "awkward" / "empty.toml", tmp_path / "c.json")[1].claim == "infeasible"


def test_after_analyze(tmp_path, report):
    through_csdp(paper("four_atoms"), tmp_path, tmp_path / "c.json", order=2, sparsity="correlative")
    found = report("verify", tmp_path / "c.json", "--problem", paper("four_atoms"))
    assert found["valid"]
    assert -1.25001 < Fraction(found["exact_bound"]) <= Fraction(-5, 4)


def test_no_file_where_there_is_no_proof(tmp_path):
    result = pmo.solve(FIXTURES / "awkward" / "motzkin.toml", order=3, certificate=tmp_path / "c.json")
    assert "No certificate was written" in result.warnings[0]
    assert not list(tmp_path.iterdir())


def raise_bound(record):
    record["bound"] = str(Fraction(record["bound"]) + Fraction(1, 10**7))


def alter_gram(record):
    record["squares"][0]["factor"][0][-1] += 10**9


def make_indefinite(record):
    """A negative square and its positive twin leave the identity as it was."""
    record["squares"] += [
        {"constraint": None, "nodes": [[[], 0, 0]], "factor": [[1]], "weights": [w]} for w in ("1", "-1")
    ]


def widen(matrix):
    for term in matrix["entries"][0][2]:
        term[0] = str(Fraction(term[0]) * (2 if len(term) == 1 else 1))


def tighten_box(record):
    next(step for step in record["steps"] if step["kind"] == "bound")["value"] = "1/2"


def assume_cutoff(record):
    record["steps"].insert(0, {"kind": "cutoff", "value": "-100"})


def reuse_variable(record):
    record["steps"][0]["variables"][0] = "x1"


def drop_clique_row(record):
    record["steps"][0]["cliques"][0].pop()


def negate_multiplier(record):
    record["multipliers"] = [[["-1"]]]


TAMPERINGS = {
    "remainder": raise_bound,
    "remainder that": alter_gram,
    "not positive semidefinite": make_indefinite,
    "does not imply": lambda record: widen(record["problem"]["inequalities"][0]),
    "problem does not": lambda record: widen(record["constraints"][0]),
    "does not follow": tighten_box,
    "cutoff": assume_cutoff,
    "in use": reuse_variable,
    "miss an entry": drop_clique_row,
    "not a sum of squares": negate_multiplier,
}


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("certificate") / "c.json"
    proved(paper("constraint5"), path, sparsity="constraint,correlative,term-block")
    return path


@pytest.mark.parametrize("words", TAMPERINGS)
def test_tampering_is_rejected(words, certificate, save, report):
    record = json.loads(certificate.read_text())
    TAMPERINGS[words](record)
    found = report("verify", save(json.dumps(record), "c.json"), status=1)
    assert (found["valid"], found["bound"]) == (False, None)
    assert words in found["message"]


@pytest.mark.parametrize(("old", "new"), [("+ 0.5", "+ 0.4"), ("1 - x5^2", "2 - x5^2"), ("minimize", "maximize")])
def test_a_proof_about_another_problem(old, new, certificate, save, report):
    other = save(paper("constraint5").read_text().replace(old, new))
    assert "another problem" in report("verify", certificate, "--problem", other, status=1)["message"]


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (paper("sign_symmetry"), {"order": 2}),
        (
            pmo.Problem(minimize=[["x", "y"], ["y", 1]], subject_to=[[[1, "x"], ["x", "2 - y^2"]], "x*y == 0.2"]),
            {"order": 1},
        ),
        (pmo.Problem(maximize="x^2 - x", subject_to=["10 <= x <= 20"]), {}),
    ],
)
def test_the_sum_of_squares_adds_up_in_sympy(problem, options):
    decomposition = pmo.solve(problem, **options).sos()
    left, right = decomposition.to_sympy()
    errors = [abs(c) for entry in left - right for c in sympy.expand(entry).as_coefficients_dict().values()]
    assert max(errors) < 1e-6
    assert decomposition.residual < 1e-6


def test_equalities_that_leave_no_block(tmp_path):
    b = pmo.variables("b", 5, binary=True)
    cost = b[0] * (4 * b[2] - 5 * b[3] - 7 * b[1] - 2) + b[2] - 8 * b[3] * (1 + b[4])
    problem = pmo.Problem(minimize=10**6 * cost, subject_to=[b @ [3, 1, 1, 3, 2] == 10.5])
    assert pmo.solve(problem, certificate=tmp_path / "c.json").status == "infeasible"
    assert pmo.verify(tmp_path / "c.json", problem)
