"""Sums of products of polynomials that share their monomials, as one product of exact matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pmo2sdp.algebra.polynomial import Monomial, Polynomial, simplest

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
    from flint import fmpq

    from pmo2sdp.algebra.linear import as_fraction, rational_matrix

    first, second = (
        rational_matrix([[one.terms.get(monomial, 0) for monomial in monomials] for one in side])
        for side, monomials in ((left, rows), (right, columns))
    )
    terms: dict[Monomial, Any] = {}
    for a, products in zip(rows, (first.transpose() * second).tolist(), strict=True):
        for b, product in zip(columns, products, strict=True):
            key = tuple(sorted(a + b))
            terms[key] = terms.get(key, fmpq(0)) + product
    return Polynomial({monomial: simplest(as_fraction(c)) for monomial, c in terms.items()})
