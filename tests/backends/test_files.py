"""Program files, the real external solvers, and the way back."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    EXPECTED,
    FIXTURES,
    PUBLIC,
    assert_meets,
    csdp_value,
    needs_public,
    paper,
    random_problem,
    run_external,
    run_id,
    through_csdp,
)

import pmo2sdp as pmo
from pmo2sdp.backends.files import formats, tables
from pmo2sdp.conic.export import fingerprint

DENSE = [
    run
    for run in EXPECTED["runs"]
    if run["options"] in ("--order 1 --sparsity none", "--order 2 --sparsity none")
    and run["problem"] not in ("term5", "split_demo")  # they take the solvers seconds, and show nothing else
]
EXAMPLE = "2\n2\n2 -2\n1 1\n0 1 1 2 -2\n0 2 1 1 4\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n2 2 2 2 1\n"


@pytest.fixture
def program(tmp_path):
    path = tmp_path / "small.dat-s"
    pmo.relax(paper("sign_symmetry"), order=2, sparsity="none").write(path)
    return path


@pytest.mark.parametrize(
    ("run", "solver"),
    [pytest.param(run, solver, id=f"{run_id(run)}-{solver}") for run in DENSE for solver in ("csdp", "sdpa", "dsdp5")],
)
def test_round_trip(run, solver, tmp_path, report):
    problem, program = shutil.copy(paper(run["problem"]), tmp_path / "gone.toml"), tmp_path / "p.dat-s"
    assert report("compile", problem, "-o", program, *run["options"].split())["next"][0].startswith("csdp ")
    problem.unlink()
    found = report("analyze", program, run_external(solver, program)[0])
    assert_meets(run, found["bound"])
    assert found["solver"]["name"] == solver.rstrip("5")
    assert not found["warnings"]


@pytest.mark.parametrize(
    "options",
    [
        {"sparsity": "completion"},
        {"sparsity": "constraint,correlative,objective,term-chordal"},
        {"sparsity": "correlative,term-block", "scalarize": True},
        {"condition": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("equality", [False, True])
def test_every_rewrite_comes_back_through_a_file(options, equality, tmp_path):
    problem = random_problem(3, equality)
    result = through_csdp(problem, tmp_path, order=2, **options)
    assert result.bound == pytest.approx(pmo.solve(problem, order=2, **options).bound, abs=2e-5)
    assert list(result.points[0]["x"]) == ["x", "y", "z"]


def test_the_printed_optimum_is_the_bound(tmp_path):
    path = tmp_path / "p.dat-s"
    assert not pmo.relax(pmo.Problem(minimize="x^2 - 2*x + 8", subject_to=["x*y == 1"])).write(path)["negated"]
    assert csdp_value(path) == pytest.approx(7, abs=1e-5)
    assert pmo.relax(FIXTURES / "awkward" / "two_points.toml").write(path)["negated"]
    assert csdp_value(path) == pytest.approx(-2)
    assert pmo.analyze(path, path.with_suffix(".csdp")).bound == pytest.approx(2)


def test_conditioning_comes_back_through_the_manifest(tmp_path):
    result = through_csdp(FIXTURES / "awkward" / "far_box.toml", tmp_path, condition=True)
    assert result.bound == pytest.approx(-3, abs=1e-3)
    assert min(abs(result.points[0]["x"]["x"] - x) for x in (1000, 1010)) < 0.01


def test_parameters_through_a_file(tmp_path):
    result = through_csdp(paper("tridiagonal10"), tmp_path, order=5, sparsity="objective,term-block", multiplier=3)
    assert (result.status, result.bound) == ("bound", pytest.approx(-9.0933, rel=2e-4))
    assert result.parameters["l2"] - 10 * result.parameters["l1"] == pytest.approx(result.bound)


@pytest.mark.parametrize(
    ("name", "statuses"),
    [("empty", {"infeasible"}), ("unbounded", {"unbounded"}), ("motzkin", {"no_bound"}), ("interval", {"no_bound"})],
)
def test_no_number_from_a_file_that_has_none(name, statuses, tmp_path):
    result = through_csdp(FIXTURES / "awkward" / f"{name}.toml", tmp_path, sparsity="none")
    assert result.status in statuses
    assert result.bound is None


def test_a_solver_that_drifts_past_its_certificate_is_not_believed(tmp_path):
    result = through_csdp(paper("newton3"), tmp_path, order=3, sparsity="none")
    assert result.status != "optimal"
    assert result.bound is None or result.bound < 0.20683


@pytest.mark.parametrize("iterations", [2, 5, 8])
def test_a_sloppy_solve_gives_a_weaker_bound(iterations, program):
    (program.parent / "param.csdp").write_text(f"maxiter={iterations}\n")
    result = pmo.analyze(program, run_external("csdp", program)[0])
    assert result._solved.bound < -0.9142135
    assert result.status == "bound" or iterations == 8


def test_few_digits_are_warned_of(program):
    result = pmo.analyze(program, run_external("sdpa", program, "default")[0])
    assert "only 4 significant digits" in result.warnings[0]
    assert -0.92 < result.bound <= -0.9142135


@pytest.mark.parametrize("solver", ["csdp", "sdpa", "dsdp5"])
def test_cut_off_solutions_are_refused(solver, program, refusal):
    solution = run_external(solver, program)[0]
    data = solution.read_bytes()
    end = data.rindex(b"}") if solver == "sdpa" else len(data) - 8
    for length in (0, 30, end // 3, data.rindex(b"\n", 0, end * 3 // 4) + 1, end):
        solution.write_bytes(data[:length])
        assert solution.name in refusal("analyze", program, solution)


@pytest.mark.parametrize("solver", ["csdp", "sdpa"])
@pytest.mark.parametrize("change", [("x1^2", "3*x1^2 - x2"), ("1 - x1^2", "2 - x1^2"), ("order", "")])
def test_another_programs_solution_is_refused(solver, change, program, save, refusal):
    other = program.with_name("other.dat-s")
    problem = save(paper("sign_symmetry").read_text().replace(f'"{change[0]}', f'"{change[1]}'))
    pmo.relax(problem, order=3 if change[0] == "order" else 2, sparsity="none").write(other)
    assert "another program" in refusal("analyze", program, run_external(solver, other)[0])


def test_a_missing_wrong_or_newer_manifest(program, refusal):
    solution, manifest = run_external("csdp", program)[0], program.with_name(f"{program.name}.manifest.json")
    record = json.loads(manifest.read_text())
    for change, words in (
        ({"fingerprint": "0"}, "another program"),
        ({"version": 4}, "version 4"),
        ({"blocks": {}}, "damaged"),
        ({"monomials": [*record["monomials"], [0, 0, 0, 1]]}, "falling order"),
    ):
        manifest.write_text(json.dumps(record | change))
        assert words in refusal("analyze", program, solution)
    manifest.unlink()
    assert "manifest is missing" in refusal("analyze", program, solution)


@pytest.mark.parametrize("solver", ["csdp", "sdpa"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_that_went_through_windows(solver, encoding, program):
    solution = run_external(solver, program)[0]
    expected = pmo.analyze(program, solution).bound
    for path in program.parent.iterdir():
        path.write_bytes(path.read_text().replace("\n", " \r\n").encode(encoding))
    assert pmo.analyze(program, solution).bound == expected


@pytest.mark.parametrize("form", ["sdpa", "cbf"])
@pytest.mark.parametrize("bulk", [0, 1 << 30])
def test_every_number_is_read_back_exactly(form, bulk, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BULK", bulk)
    program = pmo.relax(random_problem(1, True), order=3, sparsity="none")._compiled.program
    sizes = np.exp(np.random.default_rng(0).normal(size=len(program.value)) * 20)
    exported = formats.export(replace(program, value=program.value * sizes), form)[0]
    (tmp_path / "p").write_bytes(b"".join(formats.text_of(exported, form, ["a title\n1 1 1 1 1"])))
    read = formats.read_program(tmp_path / "p")[0]
    assert (read.matrix != exported.matrix).nnz == 0
    assert fingerprint(read) == fingerprint(exported)


@needs_public
@pytest.mark.parametrize("name", ["truss1", "control1", "theta1", "arch0"])
def test_sdplib_survives_conversion(name, tmp_path, report):
    report("convert", PUBLIC / "sdplib" / f"{name}.dat-s", tmp_path / "a.cbf")
    report("convert", tmp_path / "a.cbf", tmp_path / "b.dat-s")
    published = json.loads((PUBLIC / "expected.json").read_text())[f"sdplib/{name}.dat-s"]["best_known"]
    assert csdp_value(tmp_path / "b.dat-s") == pytest.approx(published, rel=2e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        # The least eigenvalue of [[2, 1], [1, 2]], through a matrix variable of trace 1.
        (
            "MIN|PSDVAR|1|2|CON|1 1|L= 1|OBJFCOORD|3|0 0 0 2|0 1 0 1|0 1 1 2|"
            "FCOORD|2|0 0 0 0 1|0 0 1 1 1|BCOORD|1|0 -1",
            1,
        ),
        ("MIN|VAR|3 1|Q 3|CON|2 1|L= 2|OBJACOORD|1|0 1|OBJBCOORD|2|ACOORD|2|0 1 1|1 2 1|BCOORD|2|0 -3|1 -4", 7),
        ("MIN|VAR|3 1|QR 3|CON|2 1|L= 2|OBJACOORD|1|0 1|ACOORD|2|0 1 1|1 2 1|BCOORD|2|0 -2|1 -4", 4),
        ("MAX|VAR|2 2|L+ 1|L- 1|CON|1 1|L- 1|OBJACOORD|2|0 1|1 1|ACOORD|1|0 0 1|BCOORD|1|0 -3", -3),
    ],
)
def test_other_peoples_cbf(text, value, save, tmp_path):
    save("perturbobj=0\n", "param.csdp")  # on a tiny linear program, CSDP ends before its perturbation has faded
    assert pmo.convert(save(f"VER|3|OBJSENSE|{text}|".replace("|", "\n"), "a.cbf"), tmp_path / "a.dat-s") == (
        "MAX" in text
    )
    assert csdp_value(tmp_path / "a.dat-s") == pytest.approx(value, abs=1e-6)


def test_the_spellings_of_sdpa(save):
    loose = (
        '* remark\n"another\n2 = mDIM\n2 = nBLOCK\n(2, -2) = bLOCKsTRUCT\n{+1.0,\n1}\n\n0,1,2,1,-0.2D+01\n* remark\n'
    )
    loose += EXAMPLE.split("\n", 5)[5].replace(" ", "\t") + "2 1 1 1 0"
    assert fingerprint(formats.read_program(save(loose, "a"))[0]) == fingerprint(
        formats.read_program(save(EXAMPLE, "b"))[0]
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 1 1 1 2", "twice"),
        ("3 1 1 1 1", "from 0 to 2"),
        ("1 1 1 3 1", "outside"),
        ("1 2 1 2 1", "off the diagonal"),
        ("1 1 1 2 nan", "finite"),
        ("1 1 1 2 1,5", "point"),
        ("1 1", "cut off"),
    ],
)
def test_faulty_sdpa(line, words, save, refusal, tmp_path):
    message = refusal("convert", save(EXAMPLE + line, "a.dat-s"), tmp_path / "a.cbf")
    assert "a.dat-s: line 11" in message
    assert words in message


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_spoils_nothing(failure, program, monkeypatch):
    def failing(*_):
        yield b"half"
        raise failure

    before = {path: path.read_bytes() for path in program.parent.iterdir()}
    monkeypatch.setattr(formats, "text_of", failing)
    with pytest.raises((KeyboardInterrupt, pmo.Error)):
        pmo.relax(paper("bivariate")).write(program)
    assert {path: path.read_bytes() for path in program.parent.iterdir()} == before
