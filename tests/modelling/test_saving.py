"""`load` after `save` gives the same problem."""

import json
import tomllib

import numpy as np
import pytest
from helpers import FIXTURES, symmetric, validate

import pmo2sdp as pmo
from pmo2sdp.model.codec import encode_problem

TITLES = ["", 'a "quoted" \\ title\n# = [', "α ≤ 1 \x7f\x00\u2028 😀", "version = 3"]


def canonical(problem):
    """With the terms and the entries in order."""

    def ordered(value):
        if isinstance(value, dict):
            return {
                key: sorted(map(ordered, item)) if key == "entries" else ordered(item) for key, item in value.items()
            }
        is_polynomial = (
            isinstance(value, list)
            and value
            and all(
                isinstance(term, list) and term and str(term[0])[-1].isdigit() and isinstance(term[0], str)
                for term in value
            )
        )
        return sorted(value) if is_polynomial else list(map(ordered, value)) if isinstance(value, list) else value

    return ordered(encode_problem(problem._form))


def random_problem(seed):
    random = np.random.default_rng(seed)
    x, (z,), bits = pmo.variables("x", 2), pmo.variables("ζ", complex=True), pmo.variables("b", (1, 2), binary=True)
    pieces = [
        1,
        x[0],
        x[1] ** 3,
        x[0] * x[1] / 3,
        1e-17 * x[0],
        z,
        z * z.conj(),
        bits[0, 1],
        1 / (x[0] - 2),
        x[1] / (1 + 1 / z),
    ]
    pieces = [piece + 0 * x[0] for piece in pieces[: random.integers(4, len(pieces) + 1)]]

    def entry():
        return sum(random.normal() * pieces[k] for k in random.choice(len(pieces), 2))

    def hermitian(size):
        square = pmo.matrix([[entry() for _ in range(size)] for _ in range(size)])
        return square + square.conj().T

    def constraints():
        return [
            [entry().real >= 0, hermitian(2) >> 0, entry() == 1][k] for k in random.integers(3, size=random.integers(3))
        ]

    keys = {"title": TITLES[seed % len(TITLES)], "subject_to": [x @ x <= 1, *constraints()]}
    if seed % 2:
        goal = [{}, {"minimize": hermitian(3), "eigenvalue": "largest"}, {"maximize": entry().real}][seed % 3]
        return pmo.Problem(**keys, **goal)
    V, Q = pmo.polynomial("V", x, degree=1), pmo.parameters("Q", (2, 2), symmetric=True)
    shared = constraints()
    require = [pmo.forall([V * entry().real >= 1, hermitian(2) >> Q], on=shared), Q[0, 0] * x[0] == V * entry(), Q >> 0]
    require += [pmo.forall(V == 2, on=constraints()), pmo.forall(V <= 3, on=shared)]
    goals = [
        {},
        {"maximize": pmo.logdet(Q)},
        {"minimize": -pmo.logdet(Q)},
        {"minimize": (Q**2).sum() / 7},
        {"maximize": Q[0, 1]},
    ]
    return pmo.Problem(**keys, **goals[seed % 5], require=require)


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("seed", range(15))
def test_load_after_save(seed, suffix, tmp_path):
    problem, path = random_problem(seed), tmp_path / f"problem.{suffix}"
    problem.save(path)
    loaded = pmo.load(path)
    assert canonical(loaded) == canonical(problem)
    assert (loaded.variables, loaded.parameters, repr(loaded)) == (problem.variables, problem.parameters, repr(problem))
    validate((tomllib if suffix == "toml" else json).loads(path.read_text("utf-8")), "problem")


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("[ot]*/*.*ml")) + sorted(FIXTURES.glob("*/*.gms")), ids=lambda p: p.stem
)
def test_older_files_survive_saving(path, tmp_path):
    pmo.load(path).save(tmp_path / "again.toml")
    assert canonical(pmo.load(tmp_path / "again.toml")) == canonical(pmo.load(path))


def test_a_failed_save_loses_nothing(save):
    path = save("kept", "x.gms")
    with pytest.raises(pmo.Error, match=r"\.toml or \.json"):
        pmo.Problem(minimize="x").save(path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('require = [{forall = "x >= 0", om = []}]', ["require, entry 1", "did you mean 'on'"]),
        ('require = [{forall = ["x >= 0"], on = ["x >"]}]', ["require, entry 1, on, entry 1"]),
        ('require = [{forall = [{forall = "x >= 0"}]}]', ["require", "table"]),
        ('maximize = {logdt = "a"}\nparameters = ["a"]\nrequire = ["a <= 1"]', ["maximize", "logdet = MATRIX"]),
        ('minimize = "Re(x + 1)"', ["needs names under complex"]),
        ('complex = ["z"]\nminimize = "z"', ["minimize", "not real"]),
        ('complex = ["z"]\nbinary = ["z"]\nminimize = "re(z)"', ["both binary and complex"]),
        ('parameters = ["a"]\nrequire = ["x/(1 + a) >= 0"]', ["entry 1", "a cannot divide"]),
        ('minimize = "sqrt(x)"', ["sqrt(-1)"]),
    ],
)
def test_mistakes_in_a_file(text, words, save, refusal):
    message = refusal("solve", save(text))
    assert all(word in message for word in words), message


def test_a_matrix_of_lists_is_still_a_constraint():
    (x,) = pmo.variables("x")
    problem = pmo.Problem(maximize=x, subject_to=[symmetric(2, lambda i, j: 1 if i == j else x)])
    assert pmo.solve(problem).value == pytest.approx(1)
