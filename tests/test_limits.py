"""Input past a limit is refused before anything large is allocated; and no parser fails in any other way."""

import contextlib
import json
import subprocess
import sys

import pytest
from helpers import ROOT, paper
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_reading import CLEAN, GAMS

import pmo2sdp as pmo
from pmo2sdp import limits
from pmo2sdp.backends.files.formats import read_program
from pmo2sdp.backends.files.solutions import read_solution
from pmo2sdp.model.lowering import statement_of

SAMPLES = ROOT / "formats" / "samples"
CAPPED = (
    "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 << 30,) * 2); from pmo2sdp.cli.main import run; run()"
)
fuzz = settings(
    max_examples=120, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


def refused_under_a_cap(*arguments):
    done = subprocess.run([sys.executable, "-c", CAPPED, *map(str, arguments)], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" not in done.stderr
    assert len(done.stderr) < 700
    return done.stderr


@pytest.mark.parametrize(
    "value",
    [
        '"(x + y + 1)^100000"',
        '"9^9^9^9"',
        '"(a + b + c + d + e + f + g + h + 1)^60"',
        '"' + "*".join(f"(a{k} + b{k})" for k in range(60)) + '"',
        '"' + "(" * 50_000 + "x" + ")" * 50_000 + '"',
        "[" * 50_000 + "]" * 50_000,
        '"1e999999999*x"',
        '"1e200*x"',
        "9" * 10_000,
        '"' + " + ".join(f"x/{k}" for k in range(1, 50_000)) + '"',
    ],
    ids=lambda value: value[:20],
)
def test_huge_expressions(value, save):
    assert "limit" in refused_under_a_cap("solve", save(f"minimize = {value}"))


@pytest.mark.parametrize(
    "text",
    [
        "1000000000\n1\n2\n",
        "1\n1\n1000000000\n1\n",
        "1\n1\n-1000000000\n1\n",
        "VER\n1\nOBJSENSE\nMIN\nVAR\n1000000000 1\nF 1000000000\n",
    ],
)
def test_huge_headers(text, save, tmp_path):
    assert "limit" in refused_under_a_cap("convert", save(text, "a.txt"), tmp_path / "b.cbf")


@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("term5", "--order 5000", "--order 2"),
        ("chain200", "--order 2 --sparsity none", "--sparsity correlative"),
        ("sign_symmetry", "--order 150", "--order 1"),
    ],
)
def test_a_huge_program_is_refused_with_its_size_and_a_way_out(name, flags, advice):
    message = refused_under_a_cap("solve", paper(name), *flags.split())
    assert "largest block has" in message
    assert advice in message


def test_huge_files(tmp_path, refusal):
    path = tmp_path / "huge.json"
    with path.open("wb") as file:
        file.truncate(limits.RECORD_FILE_BYTES + 1)
    assert "limit" in refusal("solve", path)
    assert "limit" in refusal("verify", path)


def test_titles_stay_text(tmp_path):
    title = "<script>alert(1)</script> $\\input{x}$\n1 1 1 1 1\x1b[2J" + "x" * 600
    problem = pmo.Problem(minimize="x^2", title=title)
    for name, mark in (("a.dat-s", '"'), ("a.cbf", "#")):
        pmo.relax(problem).write(tmp_path / name)
        (line,) = [
            line for line in (tmp_path / name).read_text().splitlines() if "script" in line or "1 1 1 1 1?" in line
        ]
        assert line.startswith(mark)
        assert len(line) < 254
    assert "<script>" not in problem._repr_html_()
    assert "\x1b" not in repr(problem)


SPLINTERS = [
    *"0123456789()[]{}+-*/^=<>,.;\"'\n ex_$²≤",
    "**",
    "1e400",
    "nan",
    "99999999999999999999",
    "-1",
    "null",
    "\0",
]


def mutated(text):
    edit = st.tuples(
        st.integers(0, len(text)), st.integers(0, 12), st.lists(st.sampled_from(SPLINTERS), max_size=3).map("".join)
    )

    def apply(edits):
        result = text
        for place, length, new in edits:
            result = result[:place] + new + result[place + length :]
        return result

    return st.lists(edit, min_size=1, max_size=3).map(apply)


def altered(record):
    """The JSON record with one value, anywhere in it, replaced."""
    values = [None, True, -1, 0, 1, 3, 10**9, 0.5, "", "x", "1/0", "-7/3", [], [0], [[]], {}]

    @st.composite
    def alter(draw):
        holder = copy = json.loads(json.dumps(record))
        while True:
            key = draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
            if not (isinstance(holder[key], dict | list) and holder[key] and draw(st.integers(0, 5))):
                holder[key] = draw(st.sampled_from(values))
                return json.dumps(copy)
            holder = holder[key]

    return alter()


@fuzz
@given(
    st.lists(st.sampled_from([*SPLINTERS, "x", "y", "(x+y)", "<="]), max_size=14).map("".join) | st.text(max_size=20)
)
def test_fuzz_expressions(text):
    with contextlib.suppress(pmo.Error):
        pmo.Problem(minimize="x", subject_to=[text])
    with contextlib.suppress(pmo.Error):
        problem = pmo.Problem(minimize=text)
        polynomial = statement_of(problem._form).objective[0, 0]
        again = pmo.Problem(minimize=repr(polynomial), variables=problem.variables)
        assert statement_of(again._form).objective[0, 0].terms == polynomial.terms


POEMA = {
    "type": "polynomial",
    "nvar": 2,
    "variables": ["x", "y"],
    "objective": {"set": "inf", "polynomial": {"terms": [[1, [2], [1]], [0.5, [1, 1]], [3]]}},
    "constraints": [{"set": [0, 1], "polynomial": {"coeftype": "Int64", "terms": [[1, [1], [2]]]}}],
}
NATIVE = {
    "variables": ["x"],
    "parameters": ["a"],
    "eigenvalue": "smallest",
    "minimize": "a",
    "require": [[["a", "x"], ["x", 1]]],
}


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("a.toml", mutated(CLEAN)),
        ("a.gms", mutated(GAMS)),
        ("a.json", altered(POEMA) | altered(NATIVE) | mutated(json.dumps(POEMA))),
    ],
)
@fuzz
@given(st.data())
def test_fuzz_problem_files(name, texts, save, data):
    with contextlib.suppress(pmo.Error):
        assert isinstance(pmo.load(save(data.draw(texts), name)), pmo.Problem)


@pytest.mark.parametrize(("source", "target"), [("v1.dat-s", "b.cbf"), ("v1.cbf", "b.dat-s")])
@fuzz
@given(st.data())
def test_fuzz_programs(source, target, save, tmp_path, data):
    with contextlib.suppress(pmo.Error):
        pmo.convert(save(data.draw(mutated((SAMPLES / source).read_text())), source), tmp_path / target)
        assert (tmp_path / target).stat().st_size


@pytest.mark.parametrize(
    ("program", "solution"),
    [("v1.dat-s", "v1.csdp.sol"), ("v1.dat-s", "v1.sdpa.out"), ("v1.cbf", "v1.mosek.sol"), ("v1.cbf", "v1.mosek.jsol")],
)
@fuzz
@given(st.data())
def test_fuzz_solutions(program, solution, save, data):
    written = read_program(SAMPLES / program)[0]
    with contextlib.suppress(pmo.Error):
        found = read_solution(save(data.draw(mutated((SAMPLES / solution).read_text())), solution), written)
        assert len(found.solution.dual) == written.starts[-1]


def test_a_decimal_comma_in_a_mosek_solution(save):
    text = (SAMPLES / "v1.mosek.sol").read_text().replace("4.9659608131703e-18", "4,9659608131703e-18")
    with pytest.raises(pmo.Error, match="activities of conic constraints"):
        pmo.analyze(SAMPLES / "v1.cbf", save(text, "a.sol"))


def analysed_with(manifest, name, save):
    save(manifest, "a.dat-s.manifest.json")
    return pmo.analyze(save((SAMPLES / f"{name}.dat-s").read_text(), "a.dat-s"), SAMPLES / f"{name}.csdp.sol")


@settings(fuzz, max_examples=40)
@given(st.data())
def test_fuzz_manifests(save, data):
    manifest = data.draw(altered(json.loads((SAMPLES / "v1.dat-s.manifest.json").read_text())))
    with contextlib.suppress(pmo.Error):
        assert repr(analysed_with(manifest, "v1", save))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("v2.model", lambda record: record["relaxation"].update(added_variables=None)),
        ("v3", lambda record: record["identities"][1]["relaxation"].update(cliques=3)),
        ("v2.model", lambda record: record["values"].update(b=[["1", "x"]])),
        ("v3", lambda record: record["problem"].update(objective="")),
    ],
)
def test_a_damaged_manifest_of_several_identities(name, damage, save):
    damage(record := json.loads((SAMPLES / f"{name}.dat-s.manifest.json").read_text()))
    with pytest.raises(pmo.Error, match="damaged"):
        analysed_with(json.dumps(record), name, save)


@fuzz
@given(st.data())
def test_fuzz_certificates(save, data):
    text = data.draw(altered(json.loads((SAMPLES / "v1.certificate.json").read_text())))
    with contextlib.suppress(pmo.Error):
        verification = pmo.verify(save(text, "c.json"), SAMPLES / "v1.toml")
        assert not verification.valid or verification.bound is None or verification.bound <= -0.5
