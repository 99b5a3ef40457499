"""Ratios, complex and binary variables, domains, identities and curved objectives, from the model to the proof."""

import json
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy
from helpers import certificate_text, run_external, through_csdp, validate

import pmo2sdp as pmo
from pmo2sdp.checker import proof

x, y = pmo.variables("x y")
(z,) = pmo.variables("z", complex=True)
a, b = pmo.parameters("a b")
v, bits = pmo.variables("v", 2), pmo.variables("s", 3, binary=True)
Q = pmo.parameters("Q", (2, 2), symmetric=True)
p = pmo.polynomial("p", x, degree=2)

FORMS = {  # each with its optimum
    "ratio": ({"minimize": x / (1 + x**2), "subject_to": [x**2 <= 9]}, -0.5),
    "ratio with a sign from the box": ({"minimize": (x + 1) / (x - 3), "subject_to": [x >= 0, x <= 2]}, -3),
    "reciprocals of sizes": ({"minimize": 1 / x + 4 / y, "subject_to": [x >= 0, y >= 0, x + y <= 1]}, 9),
    "ratio in a constraint": ({"maximize": x, "subject_to": [1 / (1 + (x - y) ** 2) >= 0.2, y**2 <= 1]}, 3),
    "ratio in a requirement": ({"minimize": a, "require": [1 / (x - 3) >= -a], "subject_to": [x**2 <= 4]}, 1),
    "complex": ({"maximize": ((3 + 4j) * z**2).real, "subject_to": [z * z.conj() <= 4]}, 20),
    "hermitian": ({"minimize": pmo.matrix([[1, z + 1j], [z.conj() - 1j, 1]]), "subject_to": [z * z.conj() <= 1]}, -1),
    "binary": ({"minimize": (bits @ [3, 5, 9] - 7) ** 2}, 1),
    "domains": (
        {
            "minimize": a - b,
            "require": [pmo.forall(x <= a, on=[(x - 900) ** 2 <= 4]), pmo.forall(x >= b, on=[x**2 <= 1])],
        },
        903,
    ),
    "identity": ({"minimize": a, "require": [p == (x - 1) * (b * x + a), p.subs({x: 2}) == 4, b <= 1]}, 2),
    "equality on a circle": ({"minimize": a, "require": [pmo.forall(a * (v @ v) == 2, on=[v @ v == 4])]}, 0.5),
    "quadratic": ({"minimize": (a - 3) ** 2 + (a + b) ** 2, "require": [a * x**2 <= 1], "subject_to": [x**2 <= 1]}, 4),
    "concave": ({"maximize": -(a**2) - a * b - b**2, "require": [a + b >= 2 * x], "subject_to": [x**2 <= 1]}, -3),
    "logdet": ({"maximize": pmo.logdet(Q), "require": [v @ Q @ v <= 1], "subject_to": [v**2 <= [1, 4]]}, -np.log(16)),
}


@pytest.mark.parametrize("name", FORMS)
def test_from_the_file_to_the_certificate(name, tmp_path, report):
    (keys, optimum), path, certificate = FORMS[name], tmp_path / "p.toml", tmp_path / "c.json"
    problem = pmo.Problem(**keys)
    problem.save(path)
    found = report("solve", path, "--certificate", certificate)
    validate(found, "report")
    validate(json.loads(certificate.read_text()), "certificate")
    is_design = "require" in keys
    side = (1 if "minimize" in keys else -1) * (-1 if is_design else 1)
    assert (found["status"], found["rigorous"]) == ("bound" if is_design else "optimal", True)
    for bound in (found["bound"], report("verify", certificate, "--problem", path)["bound"]):
        assert -1e-15 <= side * (optimum - bound) <= 2e-5 * max(1, abs(optimum))
    if is_design:
        assert -1e-15 <= side * (found["limit"] - optimum) <= 2e-5 * max(1, abs(optimum))
    else:
        assert len(found["points"][0]["x"]) == len(problem.variables) + ("z" in problem.variables)


@pytest.mark.parametrize("name", FORMS)
def test_through_a_program_file(name, tmp_path):
    keys, optimum = FORMS[name]
    result = through_csdp(pmo.Problem(**keys), tmp_path, order=3, condition=True)
    if name != "reciprocals of sizes":  # which has a box only below a known value
        assert result.bound == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("name", ["quadratic", "logdet"])
def test_curved_objectives_reach_every_solver_and_format(name, tmp_path):
    problem, optimum = pmo.Problem(**FORMS[name][0]), FORMS[name][1]
    for solver in (one["name"] for one in pmo.solvers() if one["available"] and one["name"] not in ("mosek", "qics")):
        assert pmo.solve(problem, order=2, solver=solver).bound == pytest.approx(optimum, rel=1e-4), solver
    written = pmo.relax(problem, order=2).write(tmp_path / "p.cbf")
    pmo.convert(tmp_path / "p.cbf", tmp_path / "p.dat-s")
    value = float(run_external("csdp", tmp_path / "p.dat-s")[1].split("Dual objective value:")[1].split()[0])
    value *= -1 if written["negated"] else 1
    assert value == pytest.approx(np.exp(optimum / 2) if name == "logdet" else optimum, rel=1e-5)


def test_a_batch_and_a_picture_serve_the_new_forms(tmp_path):
    problems = [pmo.Problem(**FORMS[name][0]) for name in ("binary", "domains")]
    records = sorted(pmo.batch(problems, workers=1), key=lambda record: record["problem"])
    assert [record["bound"] for record in records] == pytest.approx([1, 903], rel=1e-5)
    for name in ("ratio", "hermitian", "domains"):
        assert pmo.plot(pmo.solve(pmo.Problem(**FORMS[name][0]))).axes


def test_sympy_may_give_ratios_and_complex_numbers():
    w, t = sympy.symbols("w t")
    goal = sympy.re(sympy.I * w) + t / (1 + t**2)
    result = pmo.solve(pmo.Problem(minimize=goal, subject_to=["w*conj(w) <= 1", t**2 <= 4], complex="w"))
    assert (result.value, result["w"]) == (pytest.approx(-1.5), pytest.approx(1j, abs=1e-4))


@pytest.mark.parametrize(
    "flags", [{}, {"order": 2}, {"order": 2, "sparsity": "correlative,term-block", "condition": True}]
)
@pytest.mark.parametrize("empty", [[x**2 <= -1], [x == 1, x == 2], [x >= 1, x + y <= 0, y >= 0]])
def test_an_empty_domain_proves_nothing_on_another(empty, flags):
    require = [pmo.forall(x >= 5, on=empty), pmo.forall(x + y >= 0, on=[x + y >= -1, x <= 1, y <= 1])]
    result = pmo.solve(pmo.Problem(require=require), **flags)
    (point,) = result.points
    assert (result.status, point["requirement"], list(point["x"])) == ("refuted", 2, ["x", "y"])
    assert -1 <= sum(point["x"].values()) < 0


def test_a_pole_is_not_feasible():
    result = pmo.solve(pmo.Problem(minimize=(x - 1) ** 2, subject_to=[x * (x - 1) == 0, x / (x - 1) <= 5]))
    assert (result.status, result.value) == ("optimal", 1)
    assert pmo.solve(pmo.Problem(require=[-1 / x**2 >= -1], subject_to=[x * (x - 2) == 0]), order=3).status != "refuted"
    refuted = pmo.solve(pmo.Problem(require=[1 / x >= 1], subject_to=[x >= 0.5, x <= 4]))
    assert refuted.value == pytest.approx(1 / refuted.points[0]["x"]["x"] - 1)
    assert (
        "denominator x may come near 0"
        in pmo.solve(pmo.Problem(minimize=1 / x, subject_to=[x**2 <= 1]), time_limit=1).message
    )


def test_constraints_alone_ask_for_a_point(tmp_path):
    result = pmo.solve(pmo.Problem(subject_to=[z**3 == 8j, z.real <= -1]))
    assert (result.status, result[z]) == ("optimal", pytest.approx(-(3**0.5) + 1j))
    empty = pmo.Problem(subject_to=[bits @ [2, 4, 6] == 5])
    assert pmo.solve(empty, certificate=tmp_path / "c.json").status == "infeasible"
    assert pmo.verify(tmp_path / "c.json", empty)


@cache
def certificate_of(name):
    return certificate_text(pmo.Problem(**FORMS[name][0]))


def move(holder, key, change):
    holder[key] = str(Fraction(holder[key]) + Fraction(change))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("ratio", lambda record: move(record["problem"]["reciprocals"][0][1][1], 0, -0.5)),
        ("ratio", lambda record: record["problem"]["variables"].append(record["problem"].pop("reciprocals")[0][0])),
        ("ratio", lambda record: move(next(s for s in record["steps"] if s["kind"] == "reciprocal"), "least", 1)),
        ("ratio in a requirement", lambda record: move(record["problem"]["reciprocals"][0][1][0], 0, -0.01)),
        ("hermitian", lambda record: record["problem"].pop("imaginary")),
        ("hermitian", lambda record: record["problem"]["objective"]["entries"][0][2].append(["1", "sqrt(-1)"])),
        ("binary", lambda record: record["problem"]["binary"].pop()),
        ("domains", lambda record: record["parts"].pop()),
        ("domains", lambda record: record["problem"]["domains"].pop()),
        ("domains", lambda record: record["problem"]["domains"][0]["requirements"].append(1)),
        ("domains", lambda record: record["problem"]["domains"][1].update(inequalities=[])),
        ("identity", lambda record: move(record["parameters"], "p[1]", 1e-9)),
        ("quadratic", lambda record: move(record, "bound", -1e-9)),
        ("logdet", lambda record: move(record, "bound", 1e-9)),
        ("logdet", lambda record: record["parameters"].update({"Q[0,0]": "-1", "Q[1,1]": "-1"})),
    ],
)
def test_a_spoilt_certificate_is_refused(name, spoil):
    record = json.loads(certificate_of(name))
    spoil(record)
    with pytest.raises(proof.Invalid):
        proof.check(record)


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("binary", {"minimize": (pmo.variables("s", 3) @ [3, 5, 9] - 7) ** 2}),
        ("logdet", FORMS["logdet"][0] | {"maximize": pmo.logdet(2 * Q)}),
        ("domains", {"minimize": a - b, "require": [x <= a, pmo.forall(x >= b, on=[x**2 <= 1])]}),
    ],
)
def test_a_certificate_is_about_its_own_problem(name, other, save):
    assert "another problem" in pmo.verify(save(certificate_of(name), "c.json"), pmo.Problem(**other)).message
