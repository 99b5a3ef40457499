"""Ranks, atoms and merging."""

import numpy as np
import pytest
from helpers import assert_checked_points, paper

import pmo2sdp as pmo
from pmo2sdp.algebra.monomials import all_monomials, values_at
from pmo2sdp.analysis.atoms import extract_atoms
from pmo2sdp.analysis.ranks import CliqueRanks, numerical_ranks


@pytest.mark.parametrize("noise", [0, 1e-7])
@pytest.mark.parametrize("seed", range(12))
def test_random_atomic_measures_are_recovered(seed, noise):
    random = np.random.default_rng(seed)
    count, rows = random.integers(2, 4), random.integers(1, 4)
    points = random.permuted(np.tile(np.linspace(-1, 1, 5), (count, 1)), axis=1).T[: random.integers(1, 4)]
    factors = [
        np.linalg.qr(random.normal(size=(rows, random.integers(1, rows + 1))))[0] * random.uniform(0.5, 1)
        for _ in points
    ]
    columns = np.hstack(
        [np.kron(values_at(all_monomials(count, 3), x)[:, None], f) for x, f in zip(points, factors, strict=True)]
    )
    error = random.normal(size=(len(columns),) * 2) * noise
    matrix = columns @ columns.T + error + error.T
    (rank,) = numerical_ranks(np.linalg.svd(matrix)[1][None], max(noise, 1e-12))
    assert rank == columns.shape[1]
    atoms = extract_atoms(CliqueRanks(list(range(count)), list(range(rows)), matrix, [rank] * 4, [], 3, False), 3, 1e-2)
    assert len(atoms) == len(points)
    for point, factor in zip(points, factors, strict=True):
        atom = min(atoms, key=lambda atom: abs(atom.point - point).max())
        assert atom.point == pytest.approx(point, abs=1e-9 + 1000 * noise)
        assert atom.weight == pytest.approx(factor @ factor.T, abs=1e-9 + 1000 * noise)


@pytest.mark.parametrize(
    ("objective", "rule", "count"),
    [
        ("(x - y)^2 + (y - z)^2 + (z - 0.5)^2", "rank-one", 1),
        ("(x^2 - y)^2 + (z^2 - y)^2 + (y - 0.25)^2", "rank-one-mass", 4),
    ],
)
def test_the_rank_one_results(objective, rule, count):
    problem = pmo.Problem(minimize=objective, subject_to=["x^2 + y^2 <= 1", "y^2 + z^2 <= 1"])
    result = pmo.solve(problem, order=3, sparsity="correlative")
    assert (result.merging, result.point_count, len(result.points)) == (rule, count, count)
    assert_checked_points(problem, result)


def test_too_many_points_to_list():
    problem = pmo.Problem(minimize="0", subject_to=[f"x{k}^2 == x{k}" for k in range(20)])
    result = pmo.solve(problem, order=2, sparsity="correlative")
    assert (result.status, result.point_count, len(result.points)) == ("optimal", 2**20, 32)
    assert_checked_points(problem, result)


@pytest.mark.parametrize(
    ("name", "sparsity", "count"),
    [
        ("sign_symmetry", "term-block", 2),
        ("constraint5", "constraint,correlative,term-chordal", 4),
        ("objective5", "objective,term-block", 2),
    ],
)
def test_minimisers_where_moments_are_missing(name, sparsity, count):
    result = pmo.solve(paper(name), order=2, sparsity=sparsity, sparse_order=2)
    assert result.status == "optimal"
    assert len(result.points) >= count
    assert_checked_points(pmo.load(paper(name)), result)
    assert sum(np.trace(point["weight"]) for point in result.points) == pytest.approx(1, abs=1e-3)


def test_labelled_moments_and_singular_values():
    result = pmo.solve(pmo.Problem(minimize="(x - 2)^2 + (y + 1)^2", subject_to=["x^2 + y^2 <= 9"]), order=1)
    assert result.moments == pytest.approx({"1": 1, "x": 2, "y": -1, "x^2": 4, "x*y": -2, "y^2": 1}, abs=1e-4)
    block = result.moment_matrices[0]
    assert [label[0] for label in block.labels] == ["1", "x", "y"]
    assert block.matrix == pytest.approx(np.outer([1, 2, -1], [1, 2, -1]), abs=1e-4)
    assert result.ranks[0]["singular_values"][1] == pytest.approx([6, 0, 0], abs=1e-4)
