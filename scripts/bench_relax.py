"""`pmo2sdp.relax` beside its peers, on a dense quartic over the unit ball. Needs the extra 'benchmark'."""

import math

import families
import ncpol2sdpa
import ncpoleon
from common import best_of, header, machine, row

import pmo2sdp as pmo


def objective(variables, one):
    return sum(
        math.prod((variables[k] for k in monomial), start=one) * c
        for monomial, c in families.quartic_terms(len(variables))
    )


def time_ncpoleon(n, order):
    x, one = ncpoleon.generate_commutative_variables("x", n, real=True, return_identity=True)
    quartic, ball = objective(x, one), one - sum(v * v for v in x)
    return best_of(
        3 if n == 10 else 1, lambda: ncpoleon.get_relaxation(x, order, quartic, operator_constraints=[ball >= 0])
    )


def time_ncpol2sdpa(n, order):
    x = ncpol2sdpa.generate_variables("x", n, commutative=True)
    quartic, ball = objective(x, 1), 1 - sum(v * v for v in x)
    return best_of(1, lambda: ncpol2sdpa.SdpRelaxation(x).get_relaxation(order, objective=quartic, inequalities=[ball]))


def time_ours(n, order):
    """Each run gets a problem of its own, so that nothing is cached in it."""
    problems = [pmo.Problem(**families.quartic_on_ball(n)) for _ in range(5)]
    return best_of(5, lambda: pmo.relax(problems.pop(), order=order))


machine("ncpoleon", "ncpol2sdpa")
header("variables, order", "pmo2sdp (s)", "ncpoleon (s)", "ratio", "ncpol2sdpa (s)")
for n, order in ((10, 3), (10, 4), (20, 3)):
    ours, theirs = time_ours(n, order), time_ncpoleon(n, order)
    slow = f"{time_ncpol2sdpa(n, order):.1f}" if (n, order) == (10, 3) else None
    row(f"{n}, {order}", f"{ours:.4f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", slow)
