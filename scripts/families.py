"""The paper's families of problems at any size, as the keys of a problem file."""

import json
import random
import re
from itertools import combinations_with_replacement

from common import PAPER


def names(count):
    return [f"x{k}" for k in range(1, count + 1)]


def symmetric(size, entries):
    rows = [["0"] * size for _ in range(size)]
    for (i, j), entry in entries.items():
        rows[i][j] = rows[j][i] = entry
    return rows


def chain(n):
    def products(first, last, step):
        return " + ".join(f"x{k}*x{k + step}" for k in range(first, last + 1))

    diagonal = {(i, i): products(i + 1, n - 2 + i, 0) for i in range(3)}
    objective = symmetric(3, {**diagonal, (0, 1): products(1, n - 1, 1), (0, 2): "1", (1, 2): products(1, n - 2, 2)})
    links = [
        {(0, 0): f"1 - x{k}^2 - x{k + 1}^2", (0, 1): f"x{k + 1} + 0.5", (1, 1): f"1 - x{k + 2}^2"}
        for k in range(1, n - 1)
    ]
    return {"variables": names(n), "minimize": objective, "subject_to": [symmetric(2, link) for link in links]}


def arrow(n):
    entries = {(k, k): f"1 - x{k + 1}^4" for k in range(n)} | {(k, n - 1): f"x{k + 1}*x{k + 2}" for k in range(n - 1)}
    return {
        "variables": names(n),
        "minimize": [["1", "x1*x2"], ["x1*x2", f"1 + x{n}^2"]],
        "subject_to": [symmetric(n, entries)],
    }


def tridiagonal(omega):
    entries = {}
    for k in range(3 * omega):
        this, following = f"x{k % 3 + 1}", f"x{(k + 1) % 3 + 1}"
        entries[k, k] = f"l2*{this}^4 + {following}^4"
        if k + 1 < 3 * omega:
            entries[k, k + 1] = f"l{k % 2 + 1}*{this}^2*{following}^2"
    return {
        "variables": names(3),
        "parameters": ["l1", "l2"],
        "minimize": "l2 - 10*l1",
        "require": [symmetric(3 * omega, entries)],
    }


def wide(p):
    draw = random.Random(p).random
    entries = {
        (i, j): "1 - x1^2 - x2^2 + " * (i == j) + f"{draw():.4f}*(x1^2 - x3^2) + {draw():.4f}*(x1^2*x3^2 - 2*x2^2)"
        for i, j in combinations_with_replacement(range(p), 2)
    }
    return {
        "variables": names(3),
        "minimize": symmetric(p, entries),
        "subject_to": [[["1 - x1^2 - x2^2", "x2*x3"], ["x2*x3", "1 - x3^2"]]],
    }


def cliques(t):
    rng = random.Random(t)
    groups = [names(3 * t + 2)[3 * k : 3 * k + 5] for k in range(t)]
    places = list(combinations_with_replacement(range(4), 2))

    def term(group):
        return f"{rng.gauss(0, 1):+.4f}*{rng.choice(group)}*{rng.choice(group)}"

    constraints = []
    for group in groups:
        norm = " + ".join(f"{name}^2" for name in group)
        constraints += [
            symmetric(4, {(i, j): term(group) + f" + 2*({norm})" * (i == j) for i, j in places}),
            f"{norm} <= 1",
        ]
    objective = symmetric(4, {place: " ".join(map(term, groups)) for place in places})
    return {"variables": names(3 * t + 2), "minimize": objective, "subject_to": constraints}


def quartic_terms(n):
    """Every monomial of degree at most 4, as indices from 0, with a random coefficient."""
    rng = random.Random(n)
    return [(m, round(rng.gauss(0, 1), 6)) for d in range(5) for m in combinations_with_replacement(range(n), d)]


def quartic_on_ball(n):
    objective = " ".join(f"{c:+.6f}" + "".join(f"*x{k + 1}" for k in m) for m, c in quartic_terms(n))
    return {
        "variables": names(n),
        "minimize": objective,
        "subject_to": [" + ".join(f"{x}^2" for x in names(n)) + " <= 1"],
    }


def save(keys, path):
    """Write the problem as TOML, whose arrays of strings are spelt like JSON's."""
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def problem_file(name, folder):
    """One of the paper's, or a member of a family, such as chain40."""
    if (PAPER / f"{name}.toml").exists():
        return PAPER / f"{name}.toml"
    family, size = re.fullmatch(r"([a-z_]+)(\d+)", name).groups()
    return save(globals()[family](int(size)), folder / f"{name}.toml")
