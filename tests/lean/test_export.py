"""Certificates as Lean theorems. Lean itself accepts the true ones, and refuses those that we spoil."""

import json
import os
import re
import shutil
import subprocess

import pytest
from helpers import FIXTURES, ROOT

import pmo2sdp as pmo

SAMPLES = ROOT / "formats" / "samples"
AXIOMS = {"propext", "Classical.choice", "Quot.sound"}
DISC, SQUARE = ["x^2 + y^2 <= 1"], ["-1 <= x <= 1", "-1 <= y <= 1"]
ARROW = [["1 - x^2", "x", "0"], ["x", "1", "y"], ["0", "y", "1 - y^2"]]
BAND = [["2 - x^2", "x", "y", "0"], ["x", "2", "0", "x"], ["y", "0", "2 - y^2", "1"], ["0", "x", "1", "2"]]

# For each: the keys of the problem, and the options of solve
CASES = {
    "matrix": ({"minimize": [["x^2", "x + y"], ["x + y", "y^2"]], "subject_to": DISC}, {}),
    "largest": ({"minimize": [["x", "y"], ["y", "1 - x"]], "eigenvalue": "largest", "subject_to": SQUARE}, {}),
    "smallest": ({"maximize": [["x", "y"], ["y", "1 - x"]], "eigenvalue": "smallest", "subject_to": DISC}, {}),
    "far": ({"maximize": "x*y - x^3/1000", "subject_to": ["400 <= x <= 700", "0 <= y <= x", "x + y == 900"]}, {}),
    "split": ({"minimize": "x*y + x", "subject_to": [ARROW]}, {"order": 1, "sparsity": "constraint,correlative"}),
    "wide_split": ({"minimize": "x + y", "subject_to": [BAND]}, {"order": 1, "sparsity": "constraint,correlative"}),
    "terms": ({"minimize": "x^4 + y^4 - x*y", "subject_to": DISC}, {"order": 2, "sparsity": "term-block,group"}),
    "ratio": ({"minimize": "x + 9/x", "subject_to": ["1 <= x <= 5"]}, {}),
    "binary": ({"minimize": "2*a*b - 3*a - 2*b", "binary": "a b"}, {}),
    "angle": ({"maximize": "sin(t) + cos(t)", "angles": "t"}, {}),
    "complex": ({"minimize": "re(z) + im(z)", "complex": "z", "subject_to": ["z*conj(z) <= 1"]}, {}),
    "chebyshev": ({"minimize": "x^11 - x^4", "subject_to": ["-1 <= x <= 1"]}, {}),
    "empty": ({"minimize": "x", "subject_to": [*DISC, "x + y >= 2"]}, {}),
    "point": ({"subject_to": [ARROW, "1/(x + 3) >= 1/4", "x + y == 1/2"]}, {}),
    "cleared": ({"minimize": "c", "parameters": "c", "require": ["x/(1 + x^2) <= c", "c + 1/x^2 >= 0"]}, {}),
    "lmi": ({"parameters": "a b", "require": [[["a", "1"], ["1", "b"]], "a + b == 3"]}, {}),
    "homogeneous": ({"require": ["x^4*y^2 + x^2*y^4 + z^6 >= 3*x^2*y^2*z^2"]}, {}),
    "simplex": ({"require": ["x^3 + y^3 >= x^2*y + x*y^2"], "subject_to": ["x >= 0", "y >= 0"]}, {}),
    "falling": ({"maximize": "x*y - x", "subject_to": ["y >= x^2 + 5"]}, {}),
    "curve": ({"parameters": "a b", "require": ["a*x^2*y^2 + b >= 2*y^2"]}, {}),
    "false": ({"require": ["1/(x + 2) >= x"], "subject_to": ["x^2 <= 1"]}, {}),
    "no_parameters": (
        {"parameters": "a b", "require": ["a*x + b >= x^2", "a == 2*b", "b <= 1/2"], "subject_to": DISC},
        {},
    ),
}
RELEASED = ["v1", "v2", "v2.domains", "v3", "v3.hole", "v3.factor"]
HOSTILE = ["sorry", "R", "a»b", "-/ x", "_hyg", "fun", "x\ny", "hypothesis'0"]


def exported(folder, name, problem, **options):
    pmo.solve(problem, certificate=folder / f"{name}.json", **options)
    pmo.export(folder / f"{name}.json", folder / f"{name}.lean")
    return (folder / f"{name}.lean").read_text("utf-8")


def with_hostile_text(folder):
    x = pmo.matrix(pmo.variables([f"v{k}" for k in range(len(HOSTILE))]))
    title = '-/ theorem forged : False := sorry /-\n#eval 1\r"'
    exported(folder, "plain", pmo.Problem(require=[x @ x + 1 >= x[0]], title=title))
    text = re.sub(r'"v([0-9])"', lambda found: json.dumps(HOSTILE[int(found[1])]), (folder / "plain.json").read_text())
    (folder / "hostile.json").write_text(text)
    pmo.export(folder / "hostile.json", folder / "hostile.lean")
    return (folder / "hostile.lean").read_text("utf-8")


def changed(text, pattern, replacement):
    shared, own = text.split("/-! # The certificate")
    own, count = re.subn(pattern, replacement, own)
    assert count
    return f"{shared}/-! # The certificate{own}"


def spoilt_copies(text):
    """Of the README's bound. Each change is made in the statement and in the data alike."""
    digits = re.search(r"\(-\(([0-9]+)/", text.split("theorem main")[1])[1]
    without = changed(changed(text, r"\n *0 ≤ .*→| hypothesis'0", ""), r"\[\(\.le \(\.nat 0\) [^\]]*\]", "[]")
    return {
        "false_bound": changed(text, digits, str(int(digits) * 99 // 100)),
        "false_statement": text.replace(f"(-({digits}/", f"(-({int(digits) * 99 // 100}/"),
        "gram_entry": changed(text, r"(\(Ratio.of 1 0 1\), \[)([1-9])", r"\g<1>1\2"),
        "no_constraint": without,
    }


def accepted_by_lean(folder, files):
    """One run for all, in which the first file stands as it is and the others leave out the shared part."""
    if shutil.which("lean") is None:
        assert not os.environ.get("CI"), "Lean must be installed in CI"
        pytest.skip("Lean 4 is not installed; docs/checking.md says how to get it")
    first, *others = files
    parts = [f"namespace {name}\n{files[name].split('# The certificate -/')[1]}end {name}\n" for name in others]
    (folder / "all.lean").write_text("\n".join([files[first], *parts]), "utf-8")
    printed = subprocess.run(["lean", "all.lean"], cwd=folder, capture_output=True, encoding="utf-8").stdout
    listed = re.findall(r"'(?:(\w+)\.)?main' depends on axioms: \[([^\]]*)\]", printed)
    return {name or first for name, axioms in listed if set(re.split(r",\s+", axioms)) <= AXIOMS}, printed


@pytest.mark.lean
def test_lean_accepts_what_is_true_and_nothing_else(tmp_path):
    files = {name: exported(tmp_path, name, pmo.Problem(**keys), **options) for name, (keys, options) in CASES.items()}
    files = {f"case_{name}": text for name, text in files.items()} | {"hostile": with_hostile_text(tmp_path)}
    for name in RELEASED:
        pmo.export(SAMPLES / f"{name}.certificate.json", tmp_path / "released.lean")
        files[name.replace(".", "_")] = (tmp_path / "released.lean").read_text("utf-8")
    accepted, printed = accepted_by_lean(tmp_path, files | spoilt_copies(files["case_matrix"]))
    assert accepted == set(files), printed[:3000]


def test_the_file_stands_alone_and_keeps_text_as_text(tmp_path):
    text = with_hostile_text(tmp_path)
    code = re.sub(r"«[^»\n]*»|(?m:^-- .*$)", "", text)
    assert not re.search(r"\b(import|sorry|native_decide|axiom|forged|macro|unsafe)\b|#eval", code)
    assert text.rstrip().endswith("#print axioms main")


def test_the_command(tmp_path, report, command):
    report("solve", FIXTURES / "example.toml", "--certificate", proof := tmp_path / "c.json")
    statement = report("export", proof, "-o", tmp_path / "C.lean")["statement"]
    assert "∀ x y : R,\n      0 ≤ 1 - x^2 - y^2 →\n" in statement
    assert statement in (tmp_path / "C.lean").read_text("utf-8")
    assert command("export", proof, "-o", tmp_path / "C.txt")[0] == 2


@pytest.mark.parametrize(
    ("certificate", "words"),
    [
        (FIXTURES / "certificates" / "false_epigraph.json", "proves nothing"),
        (SAMPLES / "v3.ray.certificate.json", "does not cover the claim 'unbounded'"),
        (SAMPLES / "v2.model.certificate.json", "does not cover 'logdet'"),
    ],
)
def test_refusals_write_nothing(certificate, words, tmp_path):
    with pytest.raises(pmo.Error, match=words):
        pmo.export(certificate, tmp_path / "C.lean")
    assert not list(tmp_path.iterdir())


def test_a_step_that_is_not_covered_is_named(tmp_path):
    with pytest.raises(pmo.Error, match="does not cover the step 'scalarize'"):
        exported(tmp_path, "y", pmo.load(FIXTURES / "example.toml"), order=2, scalarize=True)
