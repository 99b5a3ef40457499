"""The symmetry group: found whole, exact, and without loss."""

import itertools
import json
import math
from fractions import Fraction

import numpy as np
import pytest
from helpers import random_polynomial, run_external, validate

import pmo2sdp as pmo


def group_order(problem, order=2):
    return pmo.relax(problem, order=order, sparsity="group").report()["group_order"]


def elements(generators):
    """Each is a tuple of signed indices, counted from 1."""
    found = [tuple(range(1, len(generators[0]) + 1))]
    for known in found:
        products = {tuple(int(np.sign(k)) * one[abs(k) - 1] for k in known) for one in generators}
        found += products - set(found)
    return found


def moved(p, x, element):
    return p.subs({x[k]: int(np.sign(image)) * x[abs(image) - 1] for k, image in enumerate(element)})


def keeps(element, terms):
    """Whether that signed permutation leaves the polynomial with these coefficients as it is."""
    return all(
        terms.get(tuple(powers[abs(k) - 1] for k in element))
        == c * (-1) ** sum(powers[-k - 1] for k in element if k < 0)
        for powers, c in terms.items()
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_group_is_found_and_loses_nothing(seed):
    random, x = np.random.default_rng(seed), pmo.variables("x", 4)
    signs = [1, -1] if seed % 2 else [1]
    planted = elements([tuple(random.choice(signs, 4) * (1 + random.permutation(4))) for _ in range(1 + seed % 3 // 2)])
    seedling = random_polynomial(random, x, 4, 40)
    objective = sum(moved(seedling, x, element) for element in planted)

    def stabiliser(p):
        orders, flips = itertools.permutations(range(1, 5)), itertools.product([1, -1], repeat=4)
        candidates = (np.multiply(*pair) for pair in itertools.product(orders, flips))
        terms = p.coefficients(x)
        return sum(keeps(one.tolist(), terms) for one in candidates)

    problem = pmo.Problem(minimize=objective, subject_to=[x @ x <= 1])
    assert group_order(problem) == stabiliser(objective) >= len(planted)
    reduced, plain = (pmo.solve(problem, order=2, sparsity=kind) for kind in ("group", "none"))
    assert reduced.bound == pytest.approx(plain.bound, rel=1e-5, abs=1e-6)
    nudged = objective + Fraction(1, 10**12) * x[0] ** 2 * x[1] * x[2]
    assert group_order(pmo.Problem(minimize=nudged, subject_to=[x @ x <= 1])) == stabiliser(nudged)


def coupled(count, links):
    x = pmo.variables("x", count)
    energy = sum(a**4 - a**3 + a / 3 for a in x) + sum(x[i] ** 2 * x[j] for i, j in links)
    return pmo.Problem(minimize=energy, subject_to=[x @ x <= 1])


GRID = [(a, b) for a, b in itertools.permutations(range(9), 2) if abs(a // 3 - b // 3) + abs(a % 3 - b % 3) == 1]


@pytest.mark.parametrize(
    ("count", "links", "order"),
    [(5, [(k, (k + 1) % 5) for k in range(5)], 5), (9, GRID, 8), (5, list(itertools.permutations(range(5), 2)), 120)],
    ids=["a ring, with complex representations", "a grid", "all pairs"],
)
def test_the_way_back_gives_points_and_a_certificate(count, links, order, tmp_path):
    problem, path = coupled(count, links), tmp_path / "c.json"
    result = pmo.solve(problem, order=2, sparsity="group", certificate=path)
    assert (result.relaxation["group_order"], result.status) == (order, "optimal")
    assert result.bound == pytest.approx(pmo.solve(problem, order=2, sparsity="none").bound, rel=2e-5)
    assert pmo.verify(path, problem)
    validate(json.loads(path.read_text()), "certificate")


def test_a_large_group_is_never_listed():
    assert group_order(coupled(14, itertools.permutations(range(14), 2))) == math.factorial(14)


def test_constraints_that_differ_only_in_signs():
    """Trying all ways to exchange the 24 pairs would use up the search before it comes to the group of x."""
    x, y = pmo.variables("x", 3), pmo.variables("y", 25)
    pairs = [(k + 2) * (1 - y[k] * y[k + 1]) >= sign * y[0] * y[k + 1] for k in range(24) for sign in (1, -1)]
    problem = pmo.Problem(minimize=sum(x**2 - x) + y @ y, subject_to=pairs)
    assert group_order(problem, order=1) == math.factorial(3) * 2


def test_rows_move_with_the_variables():
    x = pmo.variables("x", 4)
    rows = [[x[i] ** 2 - x[i] if i == j else x[i] * x[j] + x[i] + x[j] for j in range(4)] for i in range(4)]
    problem = pmo.Problem(minimize=rows, subject_to=[x**2 <= 1])
    reduced, plain = (pmo.solve(problem, order=2, sparsity=kind) for kind in ("group", "none"))
    assert (reduced.relaxation["group_order"], reduced.bound) == (24, pytest.approx(plain.bound, rel=1e-5))


@pytest.mark.parametrize("links", [[(k, (k + 1) % 5) for k in range(5)], list(itertools.permutations(range(5), 2))])
def test_a_reduced_program_through_a_file(links, tmp_path):
    problem, program = coupled(5, links), tmp_path / "p.dat-s"
    pmo.relax(problem, order=2, sparsity="group").write(program)
    validate(json.loads((tmp_path / "p.dat-s.manifest.json").read_text()), "manifest")
    result = pmo.analyze(program, run_external("csdp", program)[0], certificate=tmp_path / "c.json")
    assert result.status == "optimal"
    assert result.bound == pytest.approx(pmo.solve(problem, order=2, sparsity="none").bound, rel=2e-5)
    assert pmo.verify(tmp_path / "c.json", problem)
