"""The paper's tables and worked examples. The slow rows are left to scripts/paper_tables.py."""

import numpy as np
import pytest
from helpers import EXPECTED, assert_checked_points, assert_meets, paper, run_id, through_csdp

import pmo2sdp as pmo

SLOW = ("tridiagonal10", "tridiagonal50", "cliques4")  # the first is solved in test_files.py
LARGER_SIBLINGS = ("chain7", "chain13", "arrow13")  # of chain5 and arrow5
EXACT_AT_ORDER_2 = ("term5", "objective5", "correlative5", "constraint5")  # higher orders only take longer
QUICK = [
    run
    for run in EXPECTED["runs"]
    if run["problem"] not in (*SLOW, *LARGER_SIBLINGS)
    and run["largest_block"] <= 105
    and ("order 2" in run["options"] or run["largest_block"] <= 16 or run["problem"] not in EXACT_AT_ORDER_2)
]


@pytest.mark.parametrize("run", EXPECTED["runs"], ids=run_id)
def test_block_ceiling(run, report):
    relaxation = report("inspect", paper(run["problem"]), *run["options"].split())["relaxation"]
    assert relaxation["largest_block"] <= run["largest_block"]


@pytest.mark.parametrize("run", QUICK, ids=run_id)
def test_bound_and_status(run, report):
    found = report("solve", paper(run["problem"]), *run["options"].split())
    assert_meets(run, found["bound"])
    optimum = EXPECTED["optima"].get(run["problem"])
    is_exact = optimum is not None and abs(optimum - run["bound"]) < 6e-5
    assert found["status"] == ("optimal" if is_exact else "bound")
    if is_exact:
        assert found["value"] == pytest.approx(optimum, abs=1e-6)


def test_newton_bases():
    assert pmo.inspect(paper("newton3"), sparsity="newton").relaxation["basis_sizes"] == [7, 4, 3]
    (gram,) = pmo.solve(paper("newton3"), sparsity="newton").gram_matrices
    assert {monomial for monomial, row, _ in gram.labels if row == 2} == {"1", "x1*x2", "x3"}


def test_sign_symmetry_blocks():
    blocks = pmo.solve(paper("sign_symmetry"), order=2, sparsity="sign").moment_matrices
    found = {frozenset((m, row) for m, row, _ in block.labels) for block in blocks if block.constraint is None}
    even, odd = ("1", "x1^2", "x1*x2", "x2^2"), ("x1", "x2")
    assert found == {frozenset([*((m, row) for m in even), *((m, 1 - row) for m in odd)]) for row in (0, 1)}


def test_scalarizing_improves_the_counterexample():
    result = pmo.solve(paper("counterexample"), order=3, sparsity="correlative", scalarize=True)
    assert 0.4 < result.bound <= 0.5 + 1e-7
    assert list(result.points[0]["x"]) == ["x1", "x2"]


def test_the_arrow_splits_along_a_path():
    relaxation = pmo.inspect(paper("arrow13"), order=4, sparsity="constraint,correlative").relaxation
    assert sorted(relaxation["cliques"]) == sorted([f"x{k}", f"x{k + 1}"] for k in range(1, 13))
    assert relaxation["added_variables"] == 11


def solved_by(source, name, tmp_path):
    options = {"order": 2, "sparsity": "correlative"}
    return (
        through_csdp(paper(name), tmp_path, **options)
        if source == "csdp"
        else pmo.solve(paper(name), solver=source, **options)
    )


@pytest.mark.parametrize("source", ["scs", "clarabel", "csdp"])
def test_two_atoms(source, tmp_path):
    result = solved_by(source, "two_atoms", tmp_path)
    assert (result.status, result.merging) == ("optimal", "matching-weights")
    assert [(rank["by_order"], rank["flat"]) for rank in result.ranks] == [([1, 2, 2], True)] * 2
    points = np.array(sorted(list(point["x"].values()) for point in result.points))
    assert points == pytest.approx(np.outer([-1, 1], [0.2732, 0.2561, -0.9666]), abs=2e-4)
    for point in result.points:
        assert np.array(point["weight"]) == pytest.approx(np.array([[0.2338, -0.2494], [-0.2494, 0.2661]]), abs=2e-4)


@pytest.mark.parametrize("source", ["scs", "clarabel", "csdp"])
def test_four_atoms(source, tmp_path):
    result = solved_by(source, "four_atoms", tmp_path)
    assert (result.status, result.merging, result.point_count) == ("optimal", "product", 4)
    assert_checked_points(pmo.load(paper("four_atoms")), result)
    points = sorted(np.round(list(point["x"].values()), 3).tolist() for point in result.points)
    assert points == [[a, -0.5, b] for a in (-0.866, 0.866) for b in (-0.866, 0.866)]
    assert sum(np.array(point["weight"]) for point in result.points) == pytest.approx(result.moments["1"], abs=1e-4)
