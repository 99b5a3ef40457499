"""Files as other people write them: gzipped, commented, with integers, in other code pages; and solving programs."""

import gzip
import json
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import FIXTURES, PUBLIC, needs_public, run_external, validate

import pmo2sdp as pmo
from pmo2sdp import limits
from pmo2sdp.backends.files import tables
from pmo2sdp.backends.files.formats import read_program
from pmo2sdp.conic.export import fingerprint

# Minimise x + y with [[x, 2], [2, y]] PSD, x >= 4 and y >= 0: the optimum is 5, at (4, 1).
EXAMPLE = "2\n2\n2 -2\n1 1\n0 1 1 2 -2\n0 2 1 1 4\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n2 2 2 2 1\n"
PROBLEM = FIXTURES / "example.toml"


def cbf(text):
    return f"VER|3|OBJSENSE|{text}|".replace("|", "\n")


@pytest.mark.parametrize("comment", [" * 1 2 = three", '\t"a remark', " #"])
def test_comments_after_entries(comment, save):
    commented = read_program(save(EXAMPLE.replace("\n", comment + "\n"), "a"))
    assert fingerprint(commented.program) == fingerprint(read_program(save(EXAMPLE, "b")).program)


@pytest.mark.parametrize("heading", ["*INTEGER", "*INTEGERS*", "* integer "])
def test_integers_survive_both_formats(heading, save, tmp_path, report):
    pmo.convert(save(f"{EXAMPLE}{heading}\n*2\n", "a.dat-s"), tmp_path / "b.cbf")
    assert "INT\n1\n1\n" in (tmp_path / "b.cbf").read_text()
    pmo.convert(tmp_path / "b.cbf", tmp_path / "c.dat-s")
    assert (tmp_path / "c.dat-s").read_text().endswith("*INTEGER\n*2\n")
    found = report("solve", tmp_path / "c.dat-s", status=1)
    assert (found["status"], found["value"]) == ("inconclusive", None)
    assert found["dual_objective"] == pytest.approx(5)
    assert "continuous relaxation" in found["warnings"][0]


def test_an_integer_is_neither_eliminated_nor_renumbered_wrongly(save, tmp_path):
    """x0 is unused, x2 is whole, and x1 = 2 x2 >= 3."""
    text = cbf("MIN|VAR|3 1|F 3|INT|1|2|CON|2 2|L= 1|L+ 1|OBJACOORD|1|1 1|ACOORD|3|0 1 1|0 2 -2|1 1 1|BCOORD|1|1 -3")
    pmo.convert(save(text, "a.cbf"), tmp_path / "a.dat-s")
    (whole,) = read_program(tmp_path / "a.dat-s").integers
    assert pmo.solve(tmp_path / "a.dat-s").x[whole] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.dat-s", EXAMPLE + "*INTEGER\n*3\n", "line 11: in *INTEGER"),
        ("a.cbf", "\n", "is empty"),
        ("a.dat-s", EXAMPLE + "*RANK1\n*1\n", "ranks"),
        ("a.dat-s", EXAMPLE + "*INTEGER\n*1\n*RANK1\n*1\n", "ranks"),
        ("a.dat-s", EXAMPLE + "2 1 1 1 2*3\n", "line 11"),
        ("a.cbf", cbf("MIN|VAR|1 1|F 1|INT|1|1"), "INT names a variable"),
        ("a.cbf", cbf("MIN|POWCONES|1 2"), "POWCONES is not supported"),
        ("a.cbf", cbf("MIN|POW*CONES|1 2"), "POW*CONES is not supported"),
        ("a.json", '{"type": "sdp", "nvar": 1}', ".dat-s or .cbf"),
        ("a.json", '{"type": "moment", "nvar": 1}', "forall"),
        ("a.dat-s.gz", gzip.compress(EXAMPLE.encode())[:-9], "cut off"),
        ("a.toml.gz", gzip.compress(b"minimize = 'x'")[:-8] + bytes(8), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(name, text, words, save, refusal):
    message = refusal("solve", save(text, name))
    assert words in message
    assert "did you mean" not in message


def test_the_limit_holds_after_unpacking(save, refusal, monkeypatch):
    monkeypatch.setattr(limits, "PROBLEM_FILE_BYTES", 1000)
    assert "unpacked" in refusal("solve", save(gzip.compress(b" " * 1001), "a.toml.gz"))


def test_gzip_all_the_way(tmp_path, report, save):
    problem, program, proof = tmp_path / "a.json.gz", tmp_path / "p.dat-s.gz", tmp_path / "proof.json.gz"
    pmo.load(PROBLEM).save(problem)
    assert report("compile", problem, "--order", 2, "-o", program)["next"][0].startswith("gzip -dk ")
    solution = run_external("csdp", save(gzip.decompress(program.read_bytes()), "p.dat-s"))[0]
    assert report("analyze", tmp_path / "p.dat-s", solution)["status"] == "optimal"
    for path in (solution, tmp_path / "p.dat-s.manifest.json"):
        save(gzip.compress(path.read_bytes()), f"{path.name}.gz")
        path.unlink()
    assert report("analyze", program, f"{solution}.gz", "--certificate", proof)["status"] == "optimal"
    assert json.loads(gzip.decompress(proof.read_bytes()))["claim"] == "bound"
    assert pmo.verify(proof, problem)


def test_gzipped_batch_results_survive_a_crash(tmp_path, save):
    output = tmp_path / "results.jsonl.gz"
    problems = [save(gzip.compress(f"minimize = 'x^2 + {k}'".encode()), f"{k}.toml.gz") for k in (1, 2)]
    with ThreadPoolExecutor(1) as executor:
        first, _ = pmo.batch(problems, executor=executor, output=output)
        output.write_bytes(output.read_bytes()[:-100])
        again = list(pmo.batch(problems, executor=executor, output=output))
    lines = gzip.decompress(output.read_bytes()).splitlines()
    assert [json.loads(lines[0]), json.loads(lines[-1])] == again
    assert again[0] == first


@pytest.mark.parametrize(
    ("title", "encoding"), [("控制器", "gbk"), ("제어기", "cp949"), ("制御表", "shift_jis"), ("、", "shift_jis")]
)
def test_a_guessed_encoding_is_called_one(title, encoding, save, command):
    text = f'title = "{title}"\nminimize = "x^2"\n'
    assert "save it as UTF-8" in "".join(command("solve", save(text.encode(encoding)))[1:])
    assert pmo.solve(save(text)).warnings == []


@pytest.mark.parametrize("seed", range(4))
def test_the_quick_reader_agrees_with_the_careful_one(seed, monkeypatch):
    def outcome(data, bulk):
        monkeypatch.setattr(tables, "_BULK", bulk)
        try:
            return [column.tolist() for column in tables.read_table(data, 2, 1)]
        except pmo.Error as error:
            return str(error)

    draw = random.Random(seed)
    for _ in range(500):
        values = [repr(draw.gauss() * 10.0 ** draw.randint(-320, 300)), str(draw.randrange(10**25)), "-0", "1e999"]
        ending = draw.choice(["\n", " \n"])
        text = "".join(f"{k} 7 {draw.choice(values[:3] * 5 + values)}{ending}" for k in range(4))
        place = draw.randrange(len(text))
        data = (text[:place] + draw.choice(["", "", *" \n.e+-0,*"]) + text[place + draw.randint(0, 1) :]).encode()
        assert outcome(data, 20) == outcome(data, 1 << 30), data


@pytest.mark.parametrize("solver", ["auto", "scs", "qics"])
def test_solving_a_program(solver, save, report):
    found = report("solve", save(EXAMPLE, "a.dat-s"), "--solver", solver)
    validate(found, "report")
    assert (found["status"], found["bound"], found["rigorous"]) == ("optimal", None, False)
    assert [found["primal_objective"], found["dual_objective"], *found["x"]] == pytest.approx([5, 5, 4, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "status", "value"),
    [
        (
            "MAX|VAR|2 2|L+ 1|L- 1|CON|1 1|L- 1|OBJACOORD|2|0 1|1 1|OBJBCOORD|2|ACOORD|1|0 0 1|BCOORD|1|0 -3",
            "optimal",
            5,
        ),
        ("MIN|VAR|1 1|L+ 1|CON|1 1|L- 1|ACOORD|1|0 0 1|BCOORD|1|0 1", "infeasible", None),
        ("MAX|VAR|2 1|Q 2|OBJACOORD|1|1 1", "unbounded", None),
        # The first variable could grow for ever, if the second had a feasible value.
        ("MAX|VAR|2 1|L+ 2|CON|1 1|L- 1|OBJACOORD|1|0 1|ACOORD|1|0 1 1|BCOORD|1|0 1", "infeasible", None),
    ],
)
def test_each_ending_of_a_program(text, status, value, save):
    result = pmo.solve(save(cbf(text), "a.cbf"), time_limit=10)
    assert (result.status, result.value) == (status, pytest.approx(value))


@pytest.mark.parametrize("unit", [1e-12, 1e-9, 1e-5, 1e5, 1e9, 1e12])
@pytest.mark.parametrize("sign", [1, -1])
def test_bad_scaling_gives_no_false_status(unit, sign, save):
    """Minimise sign * x with sign * (unit * x - 1) >= 0."""
    result = pmo.solve(save(f"1\n1\n-1\n{sign}\n0 1 1 1 {sign}\n1 1 1 1 {sign * unit}\n", "a.dat-s"), time_limit=1)
    assert result.status in ("optimal", "inconclusive", "failed")
    assert result.value is None or np.isclose(result.value, sign / unit, rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("seed", range(20))
def test_planted_programs_in_any_units(seed, save):
    """Complementary X and Z make a point optimal. Then each variable and each row gets another unit."""
    draw, size, count = np.random.default_rng(seed), 4, 5
    slopes = draw.normal(size=(count, size, size))
    slopes, basis = slopes + slopes.transpose(0, 2, 1), np.linalg.qr(draw.normal(size=(size, size)))[0]
    slack, dual = (part @ part.T for part in (basis[:, :2], basis[:, 2:]))
    point, cost = draw.normal(size=count), (slopes * dual).sum(axis=(1, 2))
    units, rows = 10 ** draw.uniform(-seed / 3, seed / 3, count), 10 ** draw.uniform(-seed / 6, seed / 6, size)
    matrices = np.array([np.tensordot(point, slopes, 1) - slack, *slopes * units[:, None, None]]) * np.outer(rows, rows)
    entries = [f"{k} 1 {i + 1} {j + 1} {x}" for (k, i, j), x in np.ndenumerate(matrices) if i <= j]
    text = "\n".join([f"{count}\n1\n{size}", " ".join(map(str, cost * units)), *entries])
    result = pmo.solve(save(text, "a.dat-s"), time_limit=2)
    if seed < 10 or result.status != "inconclusive":
        assert (result.status, result.value) == ("optimal", pytest.approx(cost @ point, rel=2e-5, abs=2e-5))


def test_a_program_takes_no_flags_of_a_relaxation(save, refusal):
    assert "takes only" in refusal("solve", save(EXAMPLE, "a.dat-s"), "--order", 2)


@needs_public
@pytest.mark.parametrize("name", ["truss1", "control1", "theta1"])
def test_sdplib(name):
    result = pmo.solve(PUBLIC / "sdplib" / f"{name}.dat-s")
    published = json.loads((PUBLIC / "expected.json").read_text())[f"sdplib/{name}.dat-s"]["best_known"]
    assert (result.status, result.value) == ("optimal", pytest.approx(published, rel=1e-5))
