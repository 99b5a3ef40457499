"""The checker against certificates that were written to mislead it."""

import ast
import json
import sys
from fractions import Fraction

import pytest
from helpers import FIXTURES, ROOT, paper

import pmo2sdp as pmo
from pmo2sdp.checker import proof
from pmo2sdp.rounding import safe_float, safe_text

CERTIFICATES = FIXTURES / "certificates"
CHECKER = ROOT / "pmo2sdp" / "checker"


def record_of(name):
    return json.loads((CERTIFICATES / f"{name}.json").read_text())


@pytest.mark.parametrize("path", sorted(CERTIFICATES.glob("false_*")), ids=lambda path: path.stem)
def test_false_certificates_are_refused(path, report):
    assert not report("verify", path, status=1)["valid"]


def test_a_tiny_square_cannot_hide_a_remainder(save):
    record = record_of("false_underflow")
    record["problem"]["variables"].append("w")
    assert "remainder" in pmo.verify(save(json.dumps(record), "c.json")).message


def test_a_bound_beyond_floats_is_accepted(report):
    found = report("verify", CERTIFICATES / "valid_huge_number.json")
    assert found["valid"]
    assert found["bound"] is None or Fraction(found["bound"]) <= Fraction(found["exact_bound"])


def test_a_printed_bound_is_still_a_bound():
    verification = pmo.verify(CERTIFICATES / "valid_two_thirds.json")
    assert "at least 0.666666666666 " in verification.message
    assert Fraction(verification.bound) <= Fraction(2, 3)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("value", [Fraction(2, 3), Fraction(-1, 10), Fraction(1, 10**400), Fraction(10**22 + 1), 0])
def test_rounding_to_either_side(value, side):
    rounded = safe_float(value, side)
    for read in (Fraction(rounded), Fraction(repr(rounded)), Fraction(safe_text(Fraction(value), side, 9))):
        assert 0 <= side * (read - value) <= abs(value) / 10**8 + Fraction(1, 10**320)


def test_too_much_work_is_refused(refusal):
    assert "limit" in refusal("verify", CERTIFICATES / "slow_rescale.json")


@pytest.fixture(scope="module")
def own_certificates(tmp_path_factory):
    path = tmp_path_factory.mktemp("own") / "c.json"
    far = pmo.Problem(minimize="(x*y - 7)^4 + x - y", subject_to=["10 <= x <= 20", "y + z == 1", "z^2 <= 9"])
    runs = [
        (paper("constraint5"), {"sparsity": "constraint,correlative,term-block"}),
        (pmo.Problem(minimize="x^4 + y^4 - 4*x*y"), {}),
        (far, {"order": 4, "condition": True}),
    ]
    records = []
    for problem, options in runs:
        pmo.solve(problem, certificate=path, **options)
        records.append(json.loads(path.read_text()))
        path.unlink()
    return records


def test_our_own_certificates_stay_far_below_the_limit(own_certificates):
    for record in own_certificates:
        work = proof.check(record)
        assert 0 < work.steps < work.limit / 10


def test_no_float_is_written_in_the_checker():
    for path in CHECKER.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            assert not (isinstance(node, ast.Constant) and isinstance(node.value, float)), (path, node.lineno)
            assert not isinstance(node, ast.Div), path  # of two whole numbers, it would give a float
            assert getattr(node, "id", getattr(node, "attr", "")) not in ("float", "inf", "nan", "sqrt"), path


def holds_a_float(value):
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return isinstance(value, float) or any(map(holds_a_float, parts))


def test_no_float_reaches_the_checkers_arithmetic(own_certificates):
    calls = []

    def watch(frame, event, result):
        if event == "return" and frame.f_code.co_filename == str(CHECKER / "arithmetic.py"):
            calls.append(holds_a_float([result, frame.f_locals]))

    sys.setprofile(watch)
    try:
        proof.check(own_certificates[1])
        proof.check(record_of("valid_huge_number"))
        with pytest.raises(proof.Invalid):
            proof.check(record_of("false_bound_step"))
    finally:
        sys.setprofile(None)
    assert calls
    assert not any(calls)


def places_of_numbers(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from places_of_numbers(item, (*path, key))
    elif type(value) is int or (isinstance(value, str) and value[-1:].isdigit() and not value[0].isalpha()):
        yield path


def test_a_float_in_place_of_any_number_is_refused(own_certificates):
    record = own_certificates[1]
    for *path, last in places_of_numbers({key: record[key] for key in record.keys() - {"version"}}):
        spoilt = holder = json.loads(json.dumps(record))
        for key in path:
            holder = holder[key]
        holder[last] = float(Fraction(holder[last]))
        with pytest.raises((proof.Invalid, TypeError, ValueError)):
            proof.check(spoilt)
