"""Certificates for `refuted`, `unbounded`, "no parameters work" and a feasible point."""

import json
from functools import cache

import numpy as np
import pytest
from helpers import FIXTURES, certificate_text, validate

import pmo2sdp as pmo
from pmo2sdp.checker import proof

x, y = pmo.variables("x y")
a, b = pmo.parameters("a b")
(z,) = pmo.variables("z", complex=True)
B, P = pmo.polynomial("B", [x, y], degree=2), pmo.parameters("P", (2, 2), symmetric=True)
SADDLE = np.array([[0, 1], [1, 1]])

CASES = {
    "point": ("refuted", {"require": [pmo.matrix([[1, x], [x, y]]) >> 0], "subject_to": [x**2 + y**2 <= 1, y >= 0.5]}),
    "on a circle": ("refuted", {"require": [x + 2 * y <= 3], "subject_to": [x**2 + y**2 == 2]}),
    "on a graph": ("refuted", {"require": [y <= 1 / (3 + x)], "subject_to": [3 * y == x**3 - x, x**2 <= 2.5]}),
    "complex": (
        "refuted",
        {"require": [pmo.matrix([[1, z + 1j], [z.conj() - 1j, 1]]) >> 0], "subject_to": [z * z.conj() <= 1]},
    ),
    "line": (
        "refuted",
        {"minimize": a, "require": [a * x + b >= x**2, a * x + b <= x**2 + 0.9], "subject_to": [x**2 <= 1]},
    ),
    "ray": ("refuted", {"require": [a * x**2 * y**2 - 2 * y**2 + b >= 0]}),
    "barrier": (
        "refuted",
        {"require": [pmo.forall(B <= -1, on=[x**2 + y**2 <= 1]), pmo.forall(B >= 1, on=[x >= 0.5])]},
    ),
    "equality": ("refuted", {"require": [a * x**2 >= 1, a + b == 1, b >= 1], "subject_to": [x >= 1, x <= 2]}),
    "identity": ("refuted", {"require": [a * x + b == x**2]}),
    "valley": ("unbounded", {"minimize": -y, "subject_to": [y <= x**2, pmo.matrix([[x, 1], [1, y]]) >> 0]}),
    "largest": ("unbounded", {"minimize": [[x, 1], [1, x + y]], "eigenvalue": "largest", "subject_to": [y**2 <= 1]}),
    "upwards": ("unbounded", {"maximize": [[x, y], [y, -x]], "subject_to": [y**2 <= 1]}),
    "feasible": ("feasible", {"subject_to": [x**2 + y**2 == 5, x * y >= 2.2]}),
}


@cache
def certificate_of(name):
    return certificate_text(pmo.Problem(**CASES[name][1]))


@pytest.mark.parametrize("name", CASES)
def test_a_witness_proves_it(name, save):
    verification = pmo.verify(save(certificate_of(name), "c.json"), pmo.Problem(**CASES[name][1]))
    assert (verification.valid, verification.claim, verification.bound) == (True, CASES[name][0], None)
    validate(json.loads(certificate_of(name)), "certificate")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"require": [x >= 0], "subject_to": [x**2 == 2]}, "no point with rational coordinates"),
        ({"require": [P >> np.eye(2), SADDLE.T @ P + P @ SADDLE << 0]}, "no rational weights"),
    ],
)
def test_no_rational_witness(keys, words, tmp_path):
    result = pmo.solve(pmo.Problem(**keys), certificate=tmp_path / "c.json")
    assert (result.status, result.certificate["file"]) == ("refuted", None)
    assert words in result.warnings[0]


def first(record):
    return record["witnesses"][0]


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("point", lambda record: first(record)["curve"].update(x=["2"])),
        ("point", lambda record: first(record)["curve"].update(x=["0"])),
        ("point", lambda record: first(record)["curve"].pop("y")),
        ("point", lambda record: first(record).update(vectors=[["1", "0"]], weights=["-1"])),
        ("on a circle", lambda record: first(record)["curve"].update(x=["1"], y=["1001/1000"])),
        ("line", lambda record: record["witnesses"].pop()),
        ("line", lambda record: record["problem"]["inequalities"].append(record["problem"]["requirements"][0])),
        ("ray", lambda record: first(record).update(power=0)),
        ("ray", lambda record: first(record)["curve"].update(a=["0"], b=["-1"])),
        (
            "barrier",
            lambda record: record["problem"]["domains"][0]["inequalities"].append(
                {"size": 1, "entries": [[0, 0, [["-1", "x"]]]]}
            ),
        ),
        ("equality", lambda record: record.update(multiples=[])),
        ("valley", lambda record: first(record)["curve"].update(x=["1"])),
        ("valley", lambda record: first(record)["curve"].update(x=["0", "-1"], y=["0", "1"])),
        ("valley", lambda record: record["problem"].update(sense="max")),
        ("largest", lambda record: first(record).update(ceiling=["0", "0", "0", "0", "-1"])),
        ("feasible", lambda record: first(record)["curve"].update(x=["1"], y=["2"])),
        ("feasible", lambda record: record.update(claim="unbounded", witnesses=[first(record) | {"vector": ["1"]}])),
    ],
)
def test_a_spoilt_witness_is_refused(name, spoil):
    record = json.loads(certificate_of(name))
    spoil(record)
    with pytest.raises(proof.Invalid):
        proof.check(record)


def test_the_frozen_witness_opens():
    assert pmo.verify(
        FIXTURES.parent / "formats/samples/v2.witness.certificate.json", FIXTURES / "tight/no_parameters_work.toml"
    )
