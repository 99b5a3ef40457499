"""Sums of products of polynomials that share their monomials, as one product of exact matrices."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from pmo2sdp.algebra.polynomial import Monomial, Polynomial, common_denominator, simplest

_WORTHWHILE_WORK = 50_000  # products of terms; with fewer, loading FLINT takes longer than they do
_WORTHWHILE_SHARING = 4  # products of terms for each pair of monomials


def inner_product(left: Sequence[Polynomial], right: Sequence[Polynomial]) -> Polynomial | None:
    """None unless that is quicker than term by term. It is for a least-squares fit, whose residuals are all alike."""
    work = sum(len(a.terms) * len(b.terms) for a, b in zip(left, right, strict=True))
    if work < _WORTHWHILE_WORK:
        return None
    rows, columns = (list(dict.fromkeys(m for one in side for m in one.terms)) for side in (left, right))
    if work < _WORTHWHILE_SHARING * len(rows) * len(columns):
        return None
    first = _table(left, rows)
    if first is None or (second := first if list(left) == list(right) else _table(right, columns)) is None:
        return None
    terms = defaultdict[Monomial, Any](int)
    for a, products in zip(rows, (first[0].transpose() * second[0]).tolist(), strict=True):
        for b, product in zip(columns, products, strict=True):
            terms[tuple(sorted(a + b))] += product
    unit = first[1] * second[1]
    return Polynomial.of_nonzero({monomial: simplest(Fraction(int(c), unit)) for monomial, c in terms.items() if c})


def _table(side: Sequence[Polynomial], monomials: list[Monomial]) -> tuple[Any, int] | None:
    """The coefficients as a matrix of whole numbers, and their common denominator. None if that is too long."""
    from flint import fmpz_mat

    ratios = [one.terms.get(monomial, 0).as_integer_ratio() for one in side for monomial in monomials]
    denominators = {below for _, below in ratios}
    if (unit := common_denominator(Fraction(1, below) for below in denominators)) is None:
        return None
    factors = {below: unit // below for below in denominators}
    return fmpz_mat(len(side), len(monomials), [above * factors[below] for above, below in ratios]), unit
