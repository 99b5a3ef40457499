"""Seeded properties of the front end."""

from itertools import product

import numpy as np
import pytest
from helpers import evaluate, is_feasible, paper, random_polynomial, random_problem, symmetric

import pmo2sdp as pmo
from pmo2sdp.algebra.monomials import MonomialTable, all_monomials, values_at
from pmo2sdp.algebra.pair_products import pair_products
from pmo2sdp.arrays import triangle_pairs
from pmo2sdp.conic.residuals import primal_residual, primal_value

COMBINATIONS = [
    ",".join(filter(None, kinds)) or "none"
    for kinds in product(
        ("", "sign", "term-block", "term-chordal"),
        ("", "correlative"),
        ("", "objective"),
        ("", "constraint", "completion"),
    )
]


def products(left, right):
    """The factors of both monomials, in falling order."""
    return np.sort(np.hstack([left, right]), axis=1)[:, ::-1]


def bound(problem, **options):
    return pmo.solve(problem, **options).bound


def feasible_point(problem, random, on_equality):
    while True:
        point = dict(zip("xyz", random.uniform(-1, 1, 3) * [not on_equality, 1, 1], strict=True))
        if is_feasible(problem, point):
            return point


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sparsity", ["none", "correlative,objective,term-chordal"])
@pytest.mark.parametrize("as_large", [False, True])
def test_the_moments_of_a_point_satisfy_the_program(seed, sparsity, as_large, monkeypatch):
    if as_large:
        monkeypatch.setattr("pmo2sdp.frontend.entries._OWN_CHUNK", (1, 0))
        monkeypatch.setattr("pmo2sdp.frontend.assembly._MOST_REMEMBERED_ENTRIES", 0)
    problem, random = random_problem(seed, equality=seed > 2), np.random.default_rng(seed)
    relaxation = pmo.relax(problem, order=2, sparsity=sparsity)
    moments, program = relaxation._compiled.identities[0].moments, relaxation._compiled.program
    point = feasible_point(problem, random, seed > 2)
    vector = random.normal(size=moments.goal.rows)
    vector /= np.linalg.norm(vector)
    monomial, row, column = moments.labels
    values = values_at(moments.table.rows, np.array(list(point.values())))
    primal = values[monomial] * vector[row] * vector[column]
    assert primal_residual(program, primal) < 1e-12
    assert primal_value(program, primal) == pytest.approx(vector @ evaluate(problem._form.objective, point) @ vector)
    blocks = moments.blocks
    assert blocks.sizes.max() >= 3
    for number, weight in enumerate(blocks.weight):
        nodes = slice(*blocks.starts[number : number + 2])
        factor, inner = values[blocks.monomial[nodes]] * vector[blocks.row[nodes]], blocks.inner[nodes]
        expected = (
            np.outer(factor, factor) * evaluate(moments.goal.weight_matrices[weight], point)[np.ix_(inner, inner)]
        )
        assert program.block(program.slack(primal), number) == pytest.approx(expected)


@pytest.mark.parametrize("number", range(len(COMBINATIONS)), ids=COMBINATIONS)
def test_no_combination_bounds_above_a_feasible_value(number):
    has_equality = number % 5 == 0
    problem, random = random_problem(number, has_equality), np.random.default_rng(number)
    result = pmo.solve(problem, order=2, sparsity=COMBINATIONS[number], scalarize=number % 7 == 3)
    points = [feasible_point(problem, random, has_equality) for _ in range(50)]
    sampled = min(np.linalg.eigvalsh(evaluate(problem._form.objective, point))[0] for point in points)
    assert result.rigorous
    assert result._solved.bound <= min(sampled, result.value + 1e-8)  # the report's bound is clipped at the value
    counted = pmo.inspect(problem, order=2, sparsity=COMBINATIONS[number], scalarize=number % 7 == 3)
    assert counted.relaxation == result.relaxation


@pytest.mark.parametrize("seed", range(3))
def test_lossless_kinds_and_the_stabilised_closure_give_the_dense_bound(seed):
    problem = random_problem(seed, equality=seed % 3 == 2)
    dense = bound(problem, order=2, sparsity="none")
    for sparsity in ("sign", "completion", None):
        assert bound(problem, order=2, sparsity=sparsity) == pytest.approx(dense, abs=1e-5)
    closed = pmo.solve(problem, order=2, sparsity="term-block", sparse_order=20)
    assert closed.relaxation["stabilised"]
    assert closed.bound == pytest.approx(dense, abs=1e-5)
    if seed % 3 != 2:
        assert closed.relaxation["blocks"] == pmo.inspect(problem, order=2, sparsity="sign").relaxation["blocks"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("closure", ["term-block", "term-chordal"])
def test_bounds_rise_with_the_sparse_order(seed, closure):
    bounds = [bound(random_problem(seed), order=2, sparsity=closure, sparse_order=steps) for steps in (1, 2, 3)]
    assert np.diff(bounds).min() >= -1e-5


@pytest.mark.parametrize("seed", range(5))
def test_newton_gives_the_dense_bound(seed):
    random, x = np.random.default_rng(seed), pmo.variables("x y")
    factor = np.array([[random_polynomial(random, x, 2 - j, 2) for j in range(2)] for _ in range(4)])
    problem = pmo.Problem(minimize=factor.T @ factor + np.diag([x[0] ** 2, 1]))
    reduced, dense = (pmo.solve(problem, order=2, sparsity=kind) for kind in ("newton", "none"))
    assert reduced.relaxation["largest_block"] < dense.relaxation["largest_block"]
    assert reduced.bound == pytest.approx(dense.bound, abs=1e-5)


def test_splitting_with_a_wide_overlap_keeps_the_optimum():
    x = pmo.variables("x y z")
    banded = symmetric(4, lambda i, j: 2 - x[i % 3] ** 2 if i == j else x[(i + j) % 3] if j - i < 3 else 0)
    problem = pmo.Problem(minimize=x[0] * x[1] + x[2], subject_to=[banded])
    split = pmo.solve(problem, order=2, sparsity="constraint,correlative")
    assert split.relaxation["added_variables"] == 3
    assert split.status == "optimal"
    assert split.value == pytest.approx(pmo.solve(problem, order=2).value, abs=1e-6)


def test_own_cliques_and_an_order_for_each():
    cliques = [["x1", "x2"], ["x2", "x3"]]
    result = pmo.solve(paper("two_atoms"), cliques=cliques, order=[1, 2], sparsity="correlative")
    assert result.relaxation["cliques"] == cliques
    assert result.relaxation["blocks"] == {"12": 1, "6": 2, "2": 1}
    assert result.bound == pytest.approx(-3.0642962)
    with pytest.raises(pmo.Error, match=r"a constraint needs a clique .* x2, x3"):
        pmo.relax(pmo.Problem(minimize="x1", subject_to=["x2*x3 <= 1"]), cliques=[["x1", "x2"], ["x3"]])


def test_equalities_leave_no_kernel_and_no_opposite_inequalities():
    problem = pmo.Problem(minimize="x^3*y", subject_to=["x^2 + y^2 == 1", "2*x^2 + 2*y^2 == 2"])
    assert pmo.relax(problem, order=3, sparsity="none").report()["blocks"] == {"7": 1}


def test_the_multipliers():
    motzkin = "x^4*y^2 + x^2*y^4 - 3*x^2*y^2*z^2 + z^6"
    assert pmo.solve(pmo.Problem(minimize=motzkin), order=3).status == "no_bound"
    for objective in (motzkin, motzkin.replace("z", "1")):
        assert bound(pmo.Problem(minimize=objective), order=4, multiplier=1) == pytest.approx(0, abs=1e-5)


def test_the_homogeneous_multiplier_does_not_lose_an_isolated_origin():
    result = pmo.solve(pmo.Problem(minimize="x^2", subject_to=["-x^2 >= 0"]), order=2, multiplier=1)
    assert (result.status, result.bound) == ("optimal", 0)


def test_monomial_keys_stay_exact_with_many_variables_and_through_a_collision():
    class Colliding(MonomialTable):
        def _random_weights(self):
            return np.arange(1, self.variables + 1) if self._draws == 1 else super()._random_weights()

    for table in (MonomialTable(10_000, 6), Colliding(10_000, 6)):
        rows = np.where(all_monomials(4, 3) > 0, all_monomials(4, 3) + 9996, 0)
        numbers = table.add(rows)
        left, right = np.divmod(np.arange(len(rows) ** 2), len(rows))
        found = table.multiply(numbers[left], numbers[right])
        assert np.array_equal(table.rows[found], products(rows[left], rows[right]))
        assert len(set(found.tolist())) == len(table) == 210


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sparsity newton", "only valid without constraints"),
        ("--sparsity term", "the kinds are none, newton, sign"),
        ("--sparsity none,sign", "contradict"),
        ("--sparsity term-block,term-chordal", "the kinds are"),
        ("--order 1", "least order of this problem, which is 2"),
        ("--order 2 --sparse-order 2", "needs --sparsity term-block"),
        ("--solver cplex", "auto, clarabel, scs, qics, csdp, sdpa, dsdp, mosek"),
        ("--tol -1", "positive"),
    ],
)
def test_bad_choices(flags, words, refusal):
    assert words in refusal("solve", paper("term5"), *flags.split())


def test_inspect_compares_the_choices(report):
    choices = {choice["flags"]: choice for choice in report("inspect", paper("arrow13"), "--order", 4)["choices"]}
    assert choices["--sparsity none"]["largest_block"] == 4760
    assert choices["--sparsity correlative,constraint"]["largest_block"] == 140
    assert choices["--sparsity correlative,term-block,constraint"]["largest_block"] == 15


@pytest.mark.parametrize("centre", [0, 0.5, 300])
def test_a_disc_gets_no_bound_products_wherever_it_lies(centre):
    x, y = pmo.variables("x y")
    disc, side = (x - centre) ** 2 + 4 * y**2 <= 3, x - centre >= -0.5

    def blocks(*constraints):
        problem = pmo.Problem(minimize=(x - centre) ** 3 * y + y, subject_to=list(constraints))
        return sum(pmo.relax(problem, order=2, sparsity="none", condition=True).report()["blocks"].values())

    assert blocks(disc) == 2
    assert blocks(disc, side) == 3  # the side itself, or its product with the other one


@pytest.mark.parametrize(("count", "degree", "share"), [(1, 9, 1), (7, 4, 1), (8, 4, 0.7), (30, 2, 0.6), (90, 1, 1)])
def test_the_products_of_all_pairs_are_those_of_their_factors(count, degree, share):
    random, rows = np.random.default_rng(count), all_monomials(count, degree)
    rows = rows[random.integers(len(rows), size=int(share * len(rows)))] if share < 1 else rows
    table = MonomialTable(count, 2 * degree)
    numbers, which = pair_products(table, table.add(rows))
    left, right = triangle_pairs(np.array([0, len(rows)]))
    assert np.array_equal(table.rows[numbers[which]], products(rows[left], rows[right]))
    assert len(set(numbers)) == len(numbers) == len(set(which))


def test_problems_of_one_pattern_share_no_coefficients():
    """Each is least at x = y = -radius / sqrt(2), and the earlier ones leave their plans behind."""
    for slope, square in [(1, 2), (3, 2), (3, 8), (1, 2)]:
        problem = pmo.Problem(minimize=f"{slope}*x + {slope}*y", subject_to=[f"x^2 + y^2 <= {square}"])
        assert bound(problem, order=2) == pytest.approx(-slope * (2 * square) ** 0.5, rel=1e-5)
