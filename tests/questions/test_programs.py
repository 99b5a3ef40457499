"""A program is a list of identities: their names, orders and frames, their proofs, and what the user is handed."""

import json
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from helpers import FIXTURES, through_csdp, validate

import pmo2sdp as pmo

sys.path.insert(0, str(FIXTURES / "control"))
import plants
import tasks

x, y = pmo.variables("x y")
a, b = pmo.parameters("a b")


def proved(problem, tmp_path, **flags):
    result = pmo.solve(problem, certificate=tmp_path / "proof.json", **{"time_limit": 60} | flags)
    validate(result.report(), "report")
    validate(record := json.loads((tmp_path / "proof.json").read_text()), "certificate")
    assert result.rigorous
    assert pmo.verify(tmp_path / "proof.json", problem)
    return result, record


def statuses(result):
    return {record["name"]: record["status"] for record in result.requirements}


def two_domains(**orders):
    """The least values are -3/2 and -1/4."""
    return {
        "disc": pmo.forall(3 * x * y >= a, on=[x**2 + y**2 <= 1], order=orders.get("disc")),
        "line": pmo.forall(y**8 - y**4 >= b, on=[y**2 <= 1], order=orders.get("line")),
        "tie": a == 6 * b,
    }


@pytest.mark.parametrize(
    "make",
    [
        lambda: tasks.dense_lyapunov(4, seed=1),
        lambda: tasks.oscillators(7, seed=2),
        lambda: tasks.bisection_step(plants.acrobot(), 1.3),
        lambda: tasks.attraction(plants.acrobot(damping=0.2), guard=0.002),
    ],
    ids=["dense", "chain", "no multiplier", "guard"],
)
def test_families_of_control_tasks(make, tmp_path):
    task = make()
    result, _ = proved(task.problem, tmp_path)
    assert task.is_true(result)
    assert task.is_solved(result)


def test_a_chain_grows_linearly():
    short, long = (pmo.solve(tasks.oscillators(count, seed=3).problem).relaxation for count in (6, 30))
    assert long["largest_block"] == short["largest_block"]
    assert long["moments"] < 6 * short["moments"]


def test_each_requirement_has_its_own_variables_and_order():
    u, (t,) = pmo.variables("u", 6), pmo.parameters("t")
    ball = pmo.forall(u.sum() ** 2 + u[0] + u @ u >= t, on=[u @ u <= 1])
    problem = pmo.Problem(maximize=t, require=[ball, pmo.forall(y**8 - y**3 >= t, on=[y * y <= 1])])
    assert pmo.inspect(problem).relaxation["moments"] == pmo.relax(problem).report()["moments"] == 28 + 9
    result = pmo.solve(problem)
    assert result.rigorous
    assert result.bound == pytest.approx((3 / 8) ** 1.6 - (3 / 8) ** 0.6, rel=1e-5)
    records = [(one["name"], one["status"], one["order"], one["largest_block"]) for one in result.requirements]
    assert records == [(None, "verified", 1, 7), (None, "verified", 4, 5)]


def test_an_order_of_its_own():
    def orders(own, **flags):
        result = pmo.solve(pmo.Problem(maximize=a, require=two_domains(**own)), **flags)
        assert result.bound == pytest.approx(-1.5, rel=1e-5)
        return [record["order"] for record in result.requirements]

    assert orders({}) == [1, 4, 0]
    assert orders({"disc": 3}) == [3, 4, 0]
    assert orders({"disc": 2}, order=5) == [2, 5, 0]
    assert orders({"line": 4}, order=2) == [2, 4, 0]
    with pytest.raises(pmo.Error, match=r"'line'.*order 2 is below.*4"):
        orders({"line": 2})
    with pytest.raises(pmo.Error, match=r"'disc'.*order must be a whole number"):
        orders({"disc": 1.5})


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_names_and_orders_in_the_problem_file(suffix, tmp_path):
    odd = 'a "name" = [é]\n'
    require = two_domains(disc=2) | {odd: [pmo.matrix([a, b]) <= 5, pmo.forall(x >= a, on=[x >= 0]), 2 * a == 12 * b]}
    problem = pmo.Problem(maximize=a, require=require)
    problem.save(path := tmp_path / f"p.{suffix}")
    result, _ = proved(pmo.load(path), tmp_path)
    assert pmo.verify(tmp_path / "proof.json", problem)
    assert [(one["name"], one["order"]) for one in result.requirements] == [
        ("disc", 2),
        ("line", 4),
        ("tie", 0),
        (odd, 1),
    ]
    pmo.load(path).save(again := tmp_path / f"again.{suffix}")
    assert again.read_text() == path.read_text()
    if suffix == "json":
        validate(json.loads(path.read_text()), "problem")


@pytest.mark.parametrize(
    ("require", "words"),
    [({1: x >= 0}, "named by text"), ({"on": x >= 0}, "key forall"), ({"p": "x >"}, "require, 'p'")],
)
def test_mistakes_in_names(require, words):
    with pytest.raises(pmo.Error, match=words):
        pmo.Problem(require=require)


def test_through_a_program_file_with_names(tmp_path):
    problem = pmo.Problem(maximize=a, require=two_domains())
    result = through_csdp(problem, tmp_path, condition=True)
    validate(json.loads((tmp_path / "program.dat-s.manifest.json").read_text()), "manifest")
    assert result.bound == pytest.approx(-1.5, rel=1e-5)
    assert [(one["name"], one["order"]) for one in result.requirements] == [("disc", 1), ("line", 4), ("tie", 0)]


def test_an_external_solution_proves_a_lyapunov_function(tmp_path):
    task = tasks.oscillators(3, seed=4)
    result = through_csdp(task.problem, tmp_path, tmp_path / "proof.json")
    assert task.is_true(result)
    assert task.is_solved(result)
    assert pmo.verify(tmp_path / "proof.json", task.problem)


def test_the_requirement_at_fault_is_named():
    result = pmo.solve(pmo.Problem(require={"true": x**2 + 1 >= x, "false": x**4 >= y, "open": a >= x * x - x**4}))
    assert statuses(result) == {"true": "verified", "false": "refuted", "open": "inconclusive"}
    assert "At fault in require: 'false'." in result.message
    require = {"easy": pmo.forall(a >= x, on=[x**2 <= 1]), "hard": b * x**2 <= -1, "also easy": b <= 3}
    result = pmo.solve(pmo.Problem(minimize=a, require=require))
    assert (result.status, statuses(result)["hard"]) == ("infeasible", "refuted")
    assert "At fault in require: 'hard'." in result.message
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 2
    result = pmo.solve(pmo.Problem(require={"square": x**2 + 1 >= 0, "motzkin": motzkin >= 0}), order=3)
    assert statuses(result) == {"square": "verified", "motzkin": "inconclusive"}
    assert "Not proved in require: 'motzkin'." in result.message


def assert_is_identity(decomposition, target):
    left, right = decomposition.to_sympy()
    assert (left - sympy.Matrix(target)).expand().is_zero_matrix
    sizes = [abs(c) for entry in left.expand() for c in entry.as_coefficients_dict().values()]
    misses = [abs(c) for entry in (left - right).expand() for c in entry.as_coefficients_dict().values()]
    assert max(misses) <= 1e-7 * max(sizes)


@pytest.mark.parametrize("asks_for_certificate", [False, True])
@pytest.mark.parametrize(
    "f", [[y / 3, -x - x**3 - y], [y, (-x - x**3 - y) / 3], [-y - 1.5 * x**2 - 0.5 * x**3, 3 * x - y]]
)
def test_what_is_handed_over_is_what_was_proved(f, asks_for_certificate, tmp_path):
    def conditions(V):
        return {"positive": V - x**2 - y**2, "falling": -pmo.jacobian(V, [x, y]) @ pmo.matrix(f) - (x**2 + y**2) / 100}

    def stable(V):
        return pmo.Problem(require={name: left >= 0 for name, left in conditions(V).items()})

    V = pmo.polynomial("V", [x, y], degree=4, min_degree=2)
    result, record = proved(stable(V), tmp_path) if asks_for_certificate else (pmo.solve(stable(V)), None)
    assert record is None or record["parameters"] == result.exact_parameters
    assert {name: float(Fraction(text)) for name, text in result.exact_parameters.items()} == result.parameters
    assert (result[V] - V.subs({name: Fraction(c) for name, c in result.exact_parameters.items()})).to_sympy() == 0
    assert pmo.solve(stable(result[V])).status == "verified"
    for index, (name, left) in enumerate(conditions(result[V]).items()):
        assert_is_identity(result.sos(name), [left.to_sympy()])
        assert_is_identity(result.sos(index), [left.to_sympy()])
    assert_is_identity(result.sos(), sympy.diag(*(left.to_sympy() for left in conditions(result[V]).values())))


def test_squares_are_in_the_users_names_and_units():
    matrix = pmo.matrix([[1e6 * (a + x), 30 * x], [30 * x, 1e-2 * (1 + y**2)]])
    require = {
        "far": pmo.forall(a * 1e-5 >= y * 1e-9, on=[y >= 400, y <= 700]),
        "rows": pmo.forall(matrix >> 0, on=[x**2 <= 9]),
    }
    result = pmo.solve(pmo.Problem(minimize=a, require=require))
    assert result.bound == pytest.approx(3.81, rel=1e-5)
    exact = {a: Fraction(result.exact_parameters["a"])}
    assert_is_identity(result.sos("rows"), matrix.subs(exact).to_sympy())
    assert_is_identity(result.sos("far"), [(a * 1e-5 - y * 1e-9).subs(exact).to_sympy()])
    for wrong, words in (("row", "did you mean 'rows'"), (2, "from 0 to 1")):
        with pytest.raises(pmo.Error, match=words):
            result.sos(wrong)


def test_a_design_verifies_when_it_is_put_back():
    def above(p):
        return pmo.forall(p >= x**5 - x * y, on=[x**2 <= 1, y**2 <= 1])

    p = pmo.polynomial("p", [x, y], degree=2)
    result = pmo.solve(pmo.Problem(minimize=pmo.integral(p, {x: (-1, 1), y: (-1, 1)}), require=[above(p)]), order=3)
    assert pmo.solve(pmo.Problem(require=[above(result[p])])).status == "verified"


def test_a_thin_ellipsoid_becomes_a_ball(tmp_path):
    """On the ball in u = 1000 (x - y) and v = x + y, u^3 v is at most 27^(1/2) / 16."""
    u, v = 1000 * (x - y), x + y
    result, record = proved(pmo.Problem(minimize=a, require=[u**3 * v <= a], subject_to=[u**2 + v**2 <= 1]), tmp_path)
    assert result.bound == pytest.approx(27**0.5 / 16, rel=1e-5)
    assert (record["version"], record["steps"][0]["kind"]) == (3, "shear")


@pytest.mark.parametrize("low", [-1, 400, 10**6])
def test_a_fit_is_as_good_far_from_the_origin(low, tmp_path):
    """The best sextic misses t^7 by 2^-6 on [-1, 1] (Chebyshev)."""
    t, p = (x - low - 150) / 150, pmo.polynomial("p", [x], degree=6)
    problem = pmo.Problem(minimize=a, require=[p - t**7 <= a, t**7 - p <= a], subject_to=[x >= low, x <= low + 300])
    assert proved(problem, tmp_path)[0].bound == pytest.approx(2**-6, rel=1e-5)


def test_the_level_set_with_a_norm_for_a_factor(tmp_path):
    """For each x, V is at least 100/101 x^2. So V = x^4 first holds, off the origin, at x^2 = 100/101."""
    V = 100 * (x - y) ** 2 + y**2
    problem = pmo.Problem(maximize=a, require=[(V - a) * (x**2 + y**2) >= 0], subject_to=[x**4 == V])
    result, record = proved(problem, tmp_path)
    assert result.bound == pytest.approx((100 / 101) ** 2, rel=1e-5)
    assert record["steps"][0]["kind"] == "factor"


def test_a_long_sum_of_squares_is_exact():
    data = np.random.default_rng(0).integers(-9, 9, (80, 31)) / 4
    misses = data[:, 1:] @ pmo.parameters("c", 30) - data[:, 0]
    assert (misses @ misses - sum(miss * miss for miss in misses)).to_sympy() == 0


def test_an_entry_that_the_contradiction_does_not_need_is_not_blamed():
    x, y = pmo.variables("x y")
    V, (c,) = pmo.polynomial("V", [x, y], degree=2, min_degree=2), pmo.parameters("c")
    require = {
        "true": pmo.forall(x**4 + x**2 >= 0, on=[x**2 <= 1]),
        "positive": x**2 + y**2 <= V,
        "loose": c * (x**2 + y**2) >= V,
        "falling": V.diff(x) * y + V.diff(y) * (y / 10 - x) <= 0,
    }
    result = pmo.solve(pmo.Problem(require=require))
    assert result.status == "refuted"
    assert [one["name"] for one in result.requirements if one["status"] == "refuted"] == ["positive", "falling"]


def test_the_moments_lead_to_the_point_that_refutes_all_parameters():
    """From the hunt: a sum of squares with its least value far out in a narrow valley, where g cannot be so large."""
    valley = (
        "2e6*x^2 - 4*x*y*z - 100*x*y - 94000*x*z - 2247280*x + 9e-12*y^4 + 9e-7*y^3 - 2e-6*y^2*z^2 - 1e-4*y^2*z"
        " + 0.03250196*y^2 - 0.112*y*z^2 - 5.70624*y*z + 489.9412*y + z^4 + 100*z^3 + 2209.68*z^2 - 17011.04*z"
        " + 2883697.5992"
    )
    result = pmo.solve(pmo.Problem(parameters=["g"], require=[f"{valley} >= 1000*g", "g >= -0.002699"]))
    assert result.status == "refuted"


def test_the_moments_of_a_design_show_where_it_binds():
    """x y is largest on the disc at x = y, and there the second requirement has room to spare."""
    require = [x * y <= a, [[a + 1, x], [x, a + 1 + y]]]
    result = pmo.solve(pmo.Problem(minimize=a, require=require, subject_to=[x**2 + y**2 <= 1]))
    assert np.diagonal(result.moments["1"]) == pytest.approx([1, 0, 0], abs=1e-5)
    assert [result.moments[name][0, 0] for name in ("x^2", "x*y", "y^2")] == pytest.approx([0.5] * 3, abs=1e-4)
    for moments, gram in zip(result.moment_matrices, result.gram_matrices, strict=True):
        assert moments.labels == gram.labels and {row for _, row, _ in gram.labels} <= {0, 1, 2}
        assert np.nansum(moments.matrix * gram.matrix) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("cliques", [None, [["x", "y"], ["y", "z"]]])
def test_requirements_take_an_order_for_each_clique(cliques):
    (z,) = pmo.variables("z")
    problem = pmo.Problem(minimize=a, require=[x * y + y * z <= a], subject_to=[x**2 <= 1, y**2 <= 1, z**2 <= 1])
    result = pmo.solve(problem, order=[1, 2], sparsity="correlative", cliques=cliques)
    assert result.relaxation["orders"] == [1, 2] and result.bound == pytest.approx(2, abs=1e-4)
