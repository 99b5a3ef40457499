"""MOSEK without a licence: it holds our data and writes its files, and Clarabel solves what it holds."""

import os
import sys

import clarabel
import numpy as np
import pytest
from helpers import EXPECTED, paper, run_id
from scipy import sparse

import pmo2sdp as pmo
from pmo2sdp.analysis.charging import Charging
from pmo2sdp.backends.solvers import mosek as mosek_solver
from pmo2sdp.backends.solvers.vectors import VectorForm
from pmo2sdp.questions import question_of

mosek = __import__("mosek") if os.environ.get("CI") else pytest.importorskip("mosek")


def solve_in_its_place(task):
    """Read the task's data back, solve it with Clarabel, and store that as the task's own solution."""
    count = task.getnumvar()
    rows, columns, values = task.getafeftrip()
    matrix = sparse.csr_array((values, (rows, columns)), shape=(task.getnumafe(), count))
    shift = np.array(task.getafegslice(0, task.getnumafe()))
    cones, orders, picked = [], [], []
    for number in range(task.getnumacc()):
        members, kind = np.array(task.getaccafeidxlist(number)), task.getdomaintype(task.getaccdomain(number))
        order = np.arange(len(members))
        if kind == mosek.domaintype.svec_psd_cone:
            size = int(np.sqrt(2 * len(members)))
            places = np.zeros((size, size), int)
            places[np.triu_indices(size)] = order
            order = places.T[np.tril_indices(size)]
            cones.append(clarabel.PSDTriangleConeT(size))
        else:
            cones.append(
                (clarabel.ZeroConeT if kind == mosek.domaintype.rzero else clarabel.NonnegativeConeT)(len(members))
            )
        orders.append(order)
        picked += members[order].tolist()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = (np.array(task.getc()), sparse.csc_matrix(-matrix[picked]), shift[picked], cones, settings)
    found = clarabel.DefaultSolver(sparse.csc_matrix((count, count)), *data).solve()
    task.putxx(mosek.soltype.itr, found.x)
    for number, dual in enumerate(np.split(np.array(found.z), np.cumsum([len(order) for order in orders])[:-1])):
        task.putaccdoty(mosek.soltype.itr, number, dual[np.argsort(orders[number])])
    return found.obj_val + task.getcfix()


def test_the_task_that_we_build():
    relaxation = pmo.relax(paper("four_atoms"), order=2, sparsity="correlative,term-block")
    form = VectorForm.of(relaxation._compiled.program, lower=True)
    task = mosek_solver.build_task(form)
    assert solve_in_its_place(task) * form.scale == pytest.approx(-1.25, abs=1e-5)
    question = question_of(relaxation._compiled.moments.rewritten.original, 1e-5)
    solved = question.judge(
        Charging(relaxation._compiled.moments, relaxation._compiled.program), mosek_solver.read_task(task, form)
    )
    assert solved.bound == pytest.approx(-1.25, abs=1e-4)


@pytest.mark.parametrize(
    "run",
    [run for run in EXPECTED["runs"] if run["options"].endswith("none") and run["largest_block"] < 200],
    ids=run_id,
)
def test_mosek_reads_our_cbf(run, tmp_path, report):
    relaxation = report("compile", paper(run["problem"]), "-o", tmp_path / "p.cbf", *run["options"].split())[
        "relaxation"
    ]
    task = mosek.Task()
    task.readdata(str(tmp_path / "p.cbf"))
    assert task.getnumvar() == relaxation["moments"]
    assert max(task.getaccn(k) for k in range(task.getnumacc())) == sum(range(run["largest_block"] + 1))


@pytest.mark.parametrize("suffix", ["sol", "jsol"])
@pytest.mark.parametrize("name", ["four_atoms", "two_atoms"])
def test_mosek_solution_files(name, suffix, tmp_path, refusal):
    program, solution = tmp_path / "p.cbf", tmp_path / f"p.{suffix}"
    pmo.relax(paper(name), order=2, sparsity="correlative,term-block").write(program)
    task = mosek.Task()
    task.readdata(str(program))
    assert solve_in_its_place(task) == pytest.approx(EXPECTED["optima"][name], abs=1e-5)
    task.writejsonsol(str(solution)) if suffix == "jsol" else task.writesolution(mosek.soltype.itr, str(solution))
    result = pmo.analyze(program, solution)
    assert (result.status, result.solver["name"]) == ("optimal", "mosek")
    solution.write_text(solution.read_text()[:-700])
    assert solution.name in refusal("analyze", program, solution)


def test_one_clear_line_without_a_licence_or_the_package(refusal, monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    message = refusal("solve", paper("bivariate"), "--solver", "mosek")
    assert "licence" in message
    assert message.count("\n") == 1
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert "not installed" in refusal("solve", paper("bivariate"), "--solver", "mosek")
