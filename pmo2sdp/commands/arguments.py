"""Checks the keywords that the public functions share."""

from __future__ import annotations

import math
import numbers
from typing import Any

from pmo2sdp import limits
from pmo2sdp.backends.solvers import SOLVERS
from pmo2sdp.errors import Error, excerpt, suggestion
from pmo2sdp.frontend.sparsity import KINDS
from pmo2sdp.model.options import DEFAULT_TOLERANCE, Options, Settings

_MOST_MERGE = 30.0  # a higher exponent merges nothing more, and its powers could overflow


def checked_options(
    order: Any = None,
    sparsity: Any = None,
    sparse_order: Any = None,
    merge: Any = None,
    multiplier: Any = None,
    scalarize: bool = False,
    condition: bool = False,
    cliques: Any = None,
) -> Options:
    kinds = None if sparsity is None else _kinds(sparsity)
    by_terms = bool(kinds and kinds & {"term-block", "term-chordal"})
    if sparse_order not in (None, 1) and not by_terms:
        raise Error("--sparse-order needs --sparsity term-block or term-chordal")
    if cliques is not None:
        if kinds is not None and "correlative" not in kinds:
            raise Error("cliques need the sparsity 'correlative'")
        cliques = tuple(tuple(map(str, c.split() if isinstance(c, str) else c)) for c in cliques)
    if merge is not None and not (cliques or (kinds and kinds & {"term-chordal", "correlative", "objective"})):
        raise Error("--merge needs a sparsity whose cliques overlap: term-chordal, correlative or objective")
    each = isinstance(order, list | tuple)
    return Options(
        order=None if each or order is None else whole(order, "--order", 0),
        sparsity=frozenset({"correlative"}) if cliques is not None and kinds is None else kinds,
        sparse_order=1 if sparse_order is None else whole(sparse_order, "--sparse-order", 1),
        merge=None if merge is None else min(positive(merge, "--merge"), _MOST_MERGE),
        multiplier=0 if multiplier is None else whole(multiplier, "--multiplier", 0, limits.DEGREE // 2),
        scalarize=bool(scalarize),
        condition=bool(condition),
        cliques=cliques,
        clique_orders=tuple(whole(one, "an order", 0) for one in order) if each else None,
        lossless=kinds is None,
    )


def checked_settings(solver: Any = "auto", tol: Any = DEFAULT_TOLERANCE, time_limit: Any = None) -> Settings:
    name, names = str(solver).lower(), ("auto", *SOLVERS)
    if name not in names:
        raise Error(f"unknown solver '{excerpt(solver)}' (they are {', '.join(names)}){suggestion(name, names)}")
    return Settings(name, positive(tol, "--tol"), None if time_limit is None else positive(time_limit, "--time-limit"))


def _kinds(sparsity: Any) -> frozenset[str]:
    words = [sparsity] if isinstance(sparsity, str) else list(sparsity)
    kinds = {part.strip().lower().replace("_", "-") for word in words for part in str(word).split(",")} or {"none"}
    valid = f"the kinds are {', '.join(KINDS)}"
    for kind in sorted(kinds - set(KINDS)):
        raise Error(f"unknown sparsity '{excerpt(kind)}' ({valid}){suggestion(kind, KINDS)}")
    for first, second in (("term-block", "term-chordal"), *(("none", kind) for kind in KINDS[1:])):
        if {first, second} <= kinds:
            raise Error(f"the sparsities '{first}' and '{second}' contradict each other, so choose one ({valid})")
    return frozenset(kinds)


def whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise Error(f"{name} must be a whole number of at least {least}, not {excerpt(value)}")
    limits.require_at_most(int(value), most, name)
    return int(value)


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise Error(f"{name} must be a positive number, not {excerpt(value)}")
    return float(value)
