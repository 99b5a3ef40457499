"""Paths, the external solver programs, and random problems."""

import json
import os
import shutil
import subprocess
import tempfile
from fractions import Fraction
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from referencing import Registry, Resource

import pmo2sdp as pmo

ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "fixtures"
PUBLIC = ROOT.parent / "shared" / "public"
EXPECTED = json.loads((FIXTURES / "paper" / "expected.json").read_text())

needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public problem files are absent")


def validate(record, name):
    schemas = {path.name: json.loads(path.read_text()) for path in ROOT.glob("formats/*.schema.json")}
    registry = Registry().with_resources((key, Resource.from_contents(schema)) for key, schema in schemas.items())
    Draft202012Validator(schemas[f"{name}.schema.json"], registry=registry).validate(record)


def paper(name):
    return FIXTURES / "paper" / f"{name}.toml"


def certificate_text(problem):
    with tempfile.TemporaryDirectory() as folder:
        result = pmo.solve(problem, certificate=Path(folder) / "c.json")
        assert result.certificate["file"], result.warnings
        return (Path(folder) / "c.json").read_text()


def run_id(run):
    return f"{run['problem']} {run['options']}"


def assert_meets(run, bound):
    """Recomputed rows match to 1e-5; the paper's digits to 2e-4, or a better bound that is still valid."""
    if run["recomputed"]:
        assert bound == pytest.approx(run["bound"], rel=1e-5, abs=1e-6)
    elif run["problem"] in EXPECTED["optima"]:
        assert run["bound"] - 2e-4 * abs(run["bound"]) <= bound <= EXPECTED["optima"][run["problem"]] + 1e-6
    else:
        assert bound == pytest.approx(run["bound"], rel=2e-4)


def run_external(solver, program, settings=None):
    """Run a real solver program in the program's folder. Gives the solution file and what it printed."""
    if shutil.which(solver) is None:
        assert not os.environ.get("CI"), f"{solver} must be installed in CI"
        pytest.skip(f"{solver} is not installed")
    solution = program.with_suffix(f".{solver}")
    source, target = program.name, solution.name  # DSDP cuts long paths short
    arguments = {
        "csdp": [source, target],
        "dsdp5": [source, "-save", target, "-gaptol", "1e-8"],
        "sdpa": [
            "-ds",
            source,
            "-o",
            target,
            *([] if settings == "default" else ["-p", ROOT / "formats" / "param.sdpa"]),
        ],
    }[solver]
    done = subprocess.run([solver, *arguments], cwd=program.parent, capture_output=True, text=True, timeout=200)
    return solution, done.stdout


def csdp_value(program):
    printed = run_external("csdp", program)[1]
    return float(printed.split("Dual objective value:")[1].split()[0])


def through_csdp(problem, folder, certificate=None, **options):
    program = folder / "program.dat-s"
    pmo.relax(problem, **options).write(program)
    return pmo.analyze(program, run_external("csdp", program)[0], certificate=certificate)


def random_polynomial(random, variables, degree, terms):
    monomials = [m for d in range(degree + 1) for m in combinations_with_replacement(variables, d)]
    chosen = random.choice(len(monomials), min(terms, len(monomials)), replace=False)
    return sum(round(random.normal(), 2) * np.prod([1, *monomials[k]]) for k in chosen) + 0 * variables[0]


def symmetric(size, entry):
    upper = {(i, j): entry(i, j) for i, j in combinations_with_replacement(range(size), 2)}
    return [[upper[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]


def random_problem(seed, equality=False):
    """A banded objective and a banded constraint on a chain of three variables. The origin is feasible."""
    random = np.random.default_rng(seed)
    x = pmo.variables("x y z")
    pairs = [x[:2], x[1:]]

    def objective(i, j):
        return random_polynomial(random, pairs[random.integers(2)], 2, 2) if j - i < 2 else 0

    def constraint(i, j):
        return 1 - x[i] ** 2 if i == j else random_polynomial(random, pairs[i], 1, 1) * x[1] if j - i == 1 else 0

    size = 2 + seed % 2
    extra = [x[0] * x[1] + round(random.normal(), 1) * x[0] ** 2 == 0] if equality else []
    return pmo.Problem(
        minimize=symmetric(size, objective), subject_to=[symmetric(3, constraint), *extra], variables="x y z"
    )


def evaluate(matrix, point):
    """Exact evaluation, apart from the product's arrays."""
    point = {name: Fraction(x) for name, x in point.items()}
    return np.array([[float(matrix[i, j].at(point)) for j in range(matrix.size)] for i in range(matrix.size)])


def is_feasible(problem, point, slack=0.0):
    form = problem._form
    return all(np.linalg.eigvalsh(evaluate(matrix, point))[0] >= -slack for matrix in form.inequalities) and all(
        abs(equality.at(point)) <= slack for equality in form.equalities
    )


def assert_checked_points(problem, result):
    form = problem._form
    assert result.points
    for point in result.points:
        assert list(point["x"]) == list(problem.variables)
        assert is_feasible(problem, point["x"], 1e-6)
        matrix, vector = evaluate(form.objective, point["x"]), np.array(point["eigenvector"])
        value = np.linalg.eigvalsh(matrix)[0 if form.eigenvalue == "smallest" else -1]
        assert value == pytest.approx(point["value"], rel=1e-6, abs=1e-6)
        assert value == pytest.approx(result.value, rel=1e-5, abs=1e-5)
        assert matrix @ vector == pytest.approx(value * vector, rel=1e-6, abs=1e-6)
