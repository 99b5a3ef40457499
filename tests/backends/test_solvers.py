"""Every solver through `solve`, the race between them, and what running them must never do."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pytest
from helpers import EXPECTED, FIXTURES, PUBLIC, needs_public, paper, random_problem, run_external

import pmo2sdp as pmo
from pmo2sdp.backends.solvers import choice, race
from pmo2sdp.backends.solvers.cost import Cost, Task
from pmo2sdp.backends.solvers.solver import Solver
from pmo2sdp.budget import Budget
from pmo2sdp.certify.solving import RelaxationSolver
from pmo2sdp.conic import export
from pmo2sdp.model.options import Settings

OUTSIDE = FIXTURES / "outside"
PROGRAMS = {"csdp": "csdp", "sdpa": "sdpa", "dsdp": "dsdp5"}
COMMAND = [
    sys.executable,
    "-P",
    "-c",
    "import logging; logging.basicConfig(level=logging.INFO, format='%(message)s');"
    "from pmo2sdp.cli.main import run; run()",
]


@pytest.fixture
def solver(request):
    if request.param in PROGRAMS and not shutil.which(PROGRAMS[request.param]) and not os.environ.get("CI"):
        pytest.skip(f"{request.param} is not installed")
    return request.param


def each(*names):
    return pytest.mark.parametrize("solver", names, indirect=True)


@each("qics", *PROGRAMS)
def test_each_solver_agrees_with_clarabel(solver, tmp_path):
    problem = random_problem(1, equality=True)
    result = pmo.solve(problem, order=2, solver=solver, certificate=tmp_path / "c.json")
    assert (result.solver["name"], result.rigorous) == (solver, True)
    assert result.bound == pytest.approx(pmo.solve(problem, order=2, solver="clarabel").bound, abs=2e-5)
    assert pmo.verify(tmp_path / "c.json", problem)
    assert pmo.solve(OUTSIDE / "empty_equalities.toml", order=2, solver=solver).status == "infeasible"


@each("sdpa")
def test_a_design_without_an_interior(solver):
    relaxation = pmo.relax(paper("tridiagonal10"), order=5, sparsity="objective,term-block", multiplier=3)._compiled
    found = RelaxationSolver(relaxation, Settings(solver), Budget()).solve(Budget(), lambda _: False)
    assert found.cost == pytest.approx(-9.0933, rel=2e-5)


def test_the_list_of_solvers_and_life_without_the_programs(report, refusal, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    available = {one["name"]: one["available"] for one in report("solvers")["solvers"]}
    assert [available[name] for name in ("clarabel", "scs", "qics", *PROGRAMS)] == [True] * 3 + [False] * 3
    assert "coinor-csdp" in refusal("solve", paper("bivariate"), "--solver", "csdp")
    assert pmo.solve(paper("correlative5")).value == pytest.approx(EXPECTED["optima"]["correlative5"], rel=1e-5)


@each("qics", *PROGRAMS)
@pytest.mark.skipif(os.name != "posix", reason="the planted programs are shell scripts")
def test_nothing_in_the_current_folder_is_run_or_read(solver, tmp_path, monkeypatch):
    marker = tmp_path / "ran"
    for name in ("signal", "random", "pickle", "numpy", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text(f"open({str(marker)!r}, 'w')")
    for name in PROGRAMS.values():
        (tmp_path / name).write_text(f"#!/bin/sh\ntouch {marker}")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "param.csdp").write_text("maxiter=1\n")
    before = set(tmp_path.iterdir())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PATH", f".{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(sys, "path", [*sys.path[:1], "", tmp_path, FIXTURES, *sys.path[1:]])
    assert pmo.solve(paper("four_atoms"), order=2, solver=solver).status == "optimal"
    assert set(tmp_path.iterdir()) == before


def test_running_as_a_module_ignores_the_current_folder(tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit(7)")
    assert subprocess.run([sys.executable, "-m", "pmo2sdp", "solve", paper("bivariate")], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("solver", "ending"),
    [*((name, "ctrl-c") for name in ("clarabel", "scs", "qics", *PROGRAMS)), ("clarabel", "limit"), ("csdp", "limit")],
    indirect=["solver"],
)
def test_no_process_or_file_is_left_behind(solver, ending, tmp_path):
    """Left alone, each of these runs would go on for far longer. Both endings stop a child in the same way."""
    name, order = {"clarabel": ("chain200", "2"), "scs": ("chain200", "3")}.get(solver, ("cliques4", "2"))
    flags = ["--order", order, "--sparsity", "correlative", "--solver", solver]
    flags += ["--time-limit", "2"] * (ending == "limit")
    with subprocess.Popen(
        [*COMMAND, "solve", paper(name), *flags, "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "TMPDIR": str(tmp_path)},
    ) as process:
        next(line for line in process.stderr if line.startswith("solving"))
        while not (children := psutil.Process(process.pid).children()) and process.poll() is None:
            time.sleep(0.01)
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        message = json.loads(process.communicate()[0])["message"]
    assert ("time limit" if ending == "limit" else "Interrupted") in message
    assert not any(child.is_running() for child in children)
    assert not list(tmp_path.iterdir())


def test_ctrl_c_is_not_lost_while_scs_sets_up():
    """SCS holds the signal during its set-up and then forgets it, so the signal is sent from just there."""
    script = f"""
import os, signal, threading, scs, pmo2sdp as pmo
setup = scs.SCS.__init__
def set_up_and_interrupt(*arguments, **keywords):
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    setup(*arguments, **keywords)
scs.SCS.__init__ = set_up_and_interrupt
print(pmo.solve({str(OUTSIDE / "block78.toml")!r}, order=3, sparsity="none", solver="scs").message, flush=True)
os._exit(0)
"""
    assert "Interrupted" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout


def test_a_worker_ends_with_a_parent_that_is_killed(tmp_path):
    arguments = [*COMMAND, "solve", paper("chain13"), "--order", "2", "--sparsity", "correlative", "--solver", "qics"]
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, text=True, env={**os.environ, "TMPDIR": str(tmp_path)}
    ) as process:
        next(line for line in process.stderr if line.startswith("qics"))
        (child,) = psutil.Process(process.pid).children()
        process.kill()
    while child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.05)
    assert not list(tmp_path.iterdir())


def test_no_thread_of_a_worker_waits_on_standard_input(tmp_path):
    """On Windows that blocks the loading of BLAS. Here a second thread that touches the input ends the process."""
    script = f"""
import io, os, pickle, sys, threading
import pmo2sdp as pmo
from pmo2sdp.budget import Budget
from pmo2sdp.certify.solving import RelaxationSolver
from pmo2sdp.model.options import Settings
from pmo2sdp.backends.solvers import worker
from pmo2sdp.commands.relax import compiled_of

class Input(io.BytesIO):
    def __getattribute__(self, name):
        if threading.current_thread() is not threading.main_thread():
            os._exit(3)
        return super().__getattribute__(name)

program = compiled_of(pmo.relax({str(paper("bivariate"))!r})).program
sys.stdin = io.TextIOWrapper(Input(pickle.dumps((os.getppid(), "clarabel", program, 60, 1, None))))
worker.serve()
"""
    ended = subprocess.run([sys.executable, "-c", script], stdin=subprocess.DEVNULL, capture_output=True, cwd=tmp_path)
    assert ended.returncode == 0
    assert pickle.loads(ended.stdout).status == "solved"


def test_an_interrupted_problem_of_a_batch_is_solved_again(tmp_path, monkeypatch):
    import scs

    output, flags, solve = tmp_path / "results.jsonl", {"order": 2, "solver": "scs"}, scs.SCS.solve

    def interrupted(*arguments, **keywords):
        found = solve(*arguments, **keywords)
        found["info"]["status_val"] = -5  # what SCS says when it has taken Ctrl-C
        return found

    with ThreadPoolExecutor(1) as threads:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(scs.SCS, "solve", interrupted)
            list(pmo.batch([paper("four_atoms")], executor=threads, output=output, **flags))
        assert not output.exists() or not output.read_text()
        (record,) = pmo.batch([paper("four_atoms")], executor=threads, output=output, **flags)
        output.write_text(
            json.dumps(record | {"status": "failed", "message": "Interrupted: this is the best answer so far."})
        )
        (again,) = pmo.batch([paper("four_atoms")], executor=threads, output=output, **flags)
    assert record["status"] == again["status"] == "optimal"


def analyzed(problem, program, folder, **options):
    pmo.relax(problem, **options).write(folder / "p.dat-s")
    return pmo.analyze(folder / "p.dat-s", run_external(program, folder / "p.dat-s")[0])


@pytest.mark.parametrize("program", ["sdpa", "dsdp5"])
def test_a_solver_that_did_badly_is_not_taken_for_another_program(program, tmp_path):
    result = analyzed(OUTSIDE / "far_quartic.toml", program, tmp_path)
    assert result.status == "failed" or result.bound < 299.53
    assert "--condition" in result.warnings[0]
    advised = pmo.solve(OUTSIDE / "far_quartic.toml", solver=program[:4], condition=True)
    assert (advised.status, advised.value) == ("optimal", pytest.approx(299.5275296))


@needs_public
def test_dsdp_near_its_bound_on_the_variables(tmp_path):
    result = analyzed(PUBLIC / "other" / "ex3_1_1.gms", "dsdp5", tmp_path)
    assert result.bound == pytest.approx(2100, rel=1e-4)


@pytest.mark.parametrize("program", PROGRAMS.values())
def test_every_programs_output_shows_an_empty_set(program, tmp_path):
    assert analyzed(OUTSIDE / "empty_equalities.toml", program, tmp_path, order=2).status == "infeasible"


@pytest.mark.parametrize("growth", [0, 1.0, 1.3])
@pytest.mark.parametrize("seed", range(2))
def test_equalities_that_stay_as_pairs_give_the_same_bound(growth, seed, tmp_path, monkeypatch):
    keys = {"minimize": f"x*y - {seed}*z + x*z^2", "subject_to": ["x^2 + y^2 + z^2 == 2", "x*y + y*z + x - z == 0.3"]}
    problem = pmo.Problem(**keys)
    monkeypatch.setattr(export, "_GROWTH", growth)
    monkeypatch.setattr(export, "_SMALL_PROGRAM", 0)
    result = analyzed(problem, "csdp", tmp_path, order=3)
    assert result.bound == pytest.approx(pmo.solve(problem, order=3, solver="clarabel").bound, abs=1e-5)
    assert growth or json.loads((tmp_path / "p.dat-s.manifest.json").read_text())["version"] == 2


@needs_public
def test_equalities_do_not_blow_a_file_up(tmp_path):
    problem = PUBLIC / "poema" / "pglib_opf_case14_ieee.json"
    relaxation = pmo.relax(problem, order=2, sparsity="correlative,term-block", condition=True)
    lines = {}
    for suffix in ("cbf", "dat-s"):
        relaxation.write(tmp_path / f"p.{suffix}")
        lines[suffix] = (tmp_path / f"p.{suffix}").read_bytes().count(b"\n")
    assert lines["dat-s"] <= 3 * lines["cbf"]


def test_the_schedule_follows_the_predictions_and_the_time():
    def names(sizes, variables, remaining, needs_accuracy=False):
        task = Task.estimated(np.array(sizes), sum(n * n for n in sizes), variables, needs_accuracy)
        chosen = choice.schedule(task, "auto", remaining)
        return [attempt.solver.name for attempt in chosen.attempts], chosen.challenger and chosen.challenger.solver.name

    assert names([4, 3], 15, 100)[0][0] == "clarabel"
    attempts, challenger = names([136, 100], 5000, 1000, needs_accuracy=True)
    assert (attempts[0] in ("qics", "sdpa", "csdp"), challenger) == (True, "scs")
    assert names([600], 100_000, 100) == (["scs"], None)


@pytest.mark.parametrize(("cores", "errors", "is_dropped"), [(2, "stuck", True), (2, "near", False), (1, "near", True)])
def test_a_challenger_is_dropped_when_it_cannot_win_or_has_no_core(cores, errors, is_dropped, monkeypatch):
    monkeypatch.setattr(race, "available_cores", lambda: cores)
    quick = choice.Attempt(Solver("quick", "", None), False, Cost(1.0, 0))
    sure, runs = replace(quick, solver=Solver("sure", "", None)), {}

    def start(attempt, run):
        runs[attempt.solver.name] = run
        while not run.deadline.passed():
            yield attempt.solver.name

    entries = race.race(choice.Schedule([sure], quick, head_start=0.05, trial=0.05), start, Budget())
    for entry in entries:
        entry.pace.note(1e6 if errors == "stuck" else 5)
        if entry.solution == "sure" and len(entry.pace.errors) > 20:
            break
    assert runs["quick"].deadline.passed() == is_dropped
    entries.close()
    assert all(run.deadline.passed() for run in runs.values())
