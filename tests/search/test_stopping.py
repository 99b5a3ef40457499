"""Why a search stops, and that the clock has no say in it."""

import time
from dataclasses import replace

import numpy as np
import pytest

import pmo2sdp as pmo
from pmo2sdp.budget import Budget
from pmo2sdp.certify.solving import RelaxationSolver
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.questions.progress import Stop
from pmo2sdp.readers import form_of
from pmo2sdp.search import search_for, tuning
from pmo2sdp.search.loop import answer
from pmo2sdp.search.patience import Standing
from pmo2sdp.search.state import Search

MOTZKIN = "x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1"


def searched(problem, options=Options(), settings=Settings()):  # noqa: B008
    with np.errstate(all="ignore"):
        answer(search := search_for(form_of(problem), options, settings, Budget()))
    return search


def large_design():
    """With too many parameters for a few points to give its limit."""
    x = pmo.variables("x", 2)
    above = pmo.polynomial("p", x, degree=6)
    covers = [above >= 0, pmo.forall(above >= 1, on=[x @ x <= 0.25])]
    return pmo.Problem(minimize=pmo.integral(above, {x: (-1, 1)}), require=covers, subject_to=[x**2 <= 1])


def test_it_stops_at_once_when_the_gap_is_closed():
    search = searched(pmo.Problem(minimize="x^4 - x*y + y^2", subject_to=["x^2 + y^2 <= 1"]))
    assert (search.progress.stop, len(search.progress.steps)) == (Stop.SETTLED, 1)


def test_a_named_relaxation_is_the_only_one():
    result = pmo.solve(pmo.Problem(minimize=MOTZKIN), order=3)
    assert (result.status, len(result.steps)) == ("no_bound", 1)
    assert "the relaxation that you named" in result.message


def test_it_says_when_more_work_has_ceased_to_help():
    result = pmo.solve(large_design())
    assert (result.status, result.rigorous) == ("bound", True)
    assert "More work had ceased to help" in result.message


def test_a_long_time_limit_asks_for_more_work():
    usual, long = (
        search_for(form_of(large_design()), Options(), replace(Settings(), time_limit=limit), Budget())
        for limit in (None, 3000)
    )
    for search in (usual, long):
        search.budget.spend(10)
    assert usual.patience.most_work(Standing.GOOD) < 0 < long.patience.most_work(Standing.GOOD)


@pytest.mark.parametrize("problem", [pmo.Problem(minimize=MOTZKIN), large_design()], ids=["optimum", "design"])
def test_a_slow_machine_takes_the_same_steps(problem, monkeypatch):
    def course():
        search = searched(problem, settings=Settings(solver="clarabel"))
        return search.progress.stop, search.budget.done, [step.bound for step in search.progress.steps]

    quick, take_step = course(), Search.take_step
    monkeypatch.setattr(Search, "take_step", lambda *arguments: time.sleep(0.3) or take_step(*arguments))
    assert course() == quick


def test_the_clock_does_not_cut_the_runs_of_scs(monkeypatch):
    """A new run takes another course, so a run that ended by the clock would make the answer depend on the machine."""
    import scs

    runs, update = [], scs.SCS.update
    monkeypatch.setattr(scs.SCS, "update", lambda solver, **given: runs.append(given) or update(solver, **given))
    monkeypatch.setattr("pmo2sdp.backends.solvers.scs._LONGEST_SHARED_RUN", 1e-3)
    result = pmo.solve(
        pmo.Problem(maximize="x*y", subject_to=["x^2 + y^2 <= 1"]), order=3, solver="scs", time_limit=900
    )
    assert result.bound == pytest.approx(0.5, rel=1e-4)
    assert all(run["time_limit_secs"] > 600 and run["max_iters"] < 100 for run in runs)


def test_a_solver_that_ran_out_of_its_share_of_time_is_blamed_on_the_time_limit(monkeypatch):
    monkeypatch.setattr("pmo2sdp.search.tuning.SOLVING_SHARE", 0.0)
    result = pmo.solve(large_design(), solver="scs")
    assert "time limit of 300 s ended the work" in result.message


@pytest.fixture
def margins(monkeypatch):
    """The Gram margin of each solve, where every solve counts as costly."""
    found, best_of = [], RelaxationSolver._best_of

    def noted(solver, chosen, budget, suffices, room, start=None):
        found.append(room)
        return best_of(solver, chosen, budget, suffices, room, start)

    monkeypatch.setattr(tuning, "MARGIN_AT_ONCE", 0.0)
    monkeypatch.setattr(RelaxationSolver, "_best_of", noted)
    return found


@pytest.mark.parametrize("tol", [1e-5, 1e-8])
def test_a_costly_named_design_is_proved_by_one_solve_unless_the_last_digits_count(margins, tol):
    problem = pmo.Problem(maximize="c", parameters="c", require=["x^4 + y^4 - 4*x*y >= c"])
    result = pmo.solve(problem, order=2, tol=tol)
    assert result.rigorous and result.bound == pytest.approx(-2, abs=1e-5)
    assert [room > 0 for room in margins] == [True] if tol == 1e-5 else margins[0] == 0
