"""Completes the squares in a polynomial, by an L D L' on the roots of its square terms."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pmo2sdp.algebra.polynomial import Monomial, Polynomial, as_float, bit_size, total
from pmo2sdp.arrays import Array

_ROUNDING = 1e-12  # of the diagonal: what floats leave of an entry that is 0
_MOST_BITS = 4000  # of an exact pivot; a dense matrix of 40 rows of floats reaches this in about a second
_MOST_STEP_BITS = 10**7  # of all the entries that one exact pivot changes
_MOST_EXACT_ROOTS = 2000  # a matrix of fractions has an object for each entry


@dataclass(frozen=True)
class Squares:
    """The sum of weight * root^2 with positive weights, and a rest of degree at most 1."""

    terms: list[tuple[Fraction, Polynomial]]
    rest: Polynomial


@lru_cache(maxsize=1)  # stating a problem and relaxing it ask for the same
def completed_squares(polynomial: Polynomial, exact: bool) -> Squares | None:
    """None if this way finds none; a convex quadratic has them. Unless `exact`, the sum holds up to rounding."""
    if (found := _gram_matrix(polynomial, exact)) is None:
        return None
    roots, gram = found
    noise = np.zeros(len(roots)) if exact else np.sqrt(_ROUNDING * abs(gram.diagonal()))
    terms = []
    for k in 1 + np.argsort([np.count_nonzero(row) for row in gram[1:]], kind="stable"):  # sparse rows fill the least
        if (pivot := gram[k, k]) <= noise[k] ** 2:
            continue
        used = np.flatnonzero(gram[k])
        if exact and (bit_size(pivot) > _MOST_BITS or bit_size(pivot) * len(used) ** 2 > _MOST_STEP_BITS):
            return None
        shares = gram[k, used] / pivot
        root = {roots[j]: Fraction(share) for j, share in zip(used.tolist(), shares.tolist(), strict=True)}
        terms.append((Fraction(pivot), Polynomial(root)))
        gram[np.ix_(used, used)] -= np.outer(shares, gram[k, used])
        gram[k, used] = gram[used, k] = 0
    left = ((i, j) for i, j in np.argwhere(gram).tolist() if i <= j and abs(gram[i, j]) > noise[i] * noise[j])
    rest = total(
        Polynomial({tuple(sorted(roots[i] + roots[j])): Fraction(gram[i, j]) * (1 + (i != j))}) for i, j in left
    )
    return Squares(terms, rest) if rest.degree <= 1 else None


def _gram_matrix(polynomial: Polynomial, exact: bool) -> tuple[list[Monomial], Array] | None:
    """The roots, of which the first is 1, and a matrix in which each term has gone to one pair of them."""
    squared = (m[::2] for m, c in polynomial.terms.items() if m[::2] == m[1::2] and c > 0)
    roots = list(dict.fromkeys([(), *squared, *(m for m in polynomial.terms if len(m) == 1)]))
    if exact and not _is_quick_in_fractions(polynomial, len(roots)):
        return None
    number, gram = {root: k for k, root in enumerate(roots)}, np.zeros((len(roots),) * 2, object if exact else float)
    for monomial, c in polynomial.terms.items():
        a, b = monomial[::2], monomial[1::2]
        if a not in number or b not in number:
            pairs = ((root, tuple((Counter(monomial) - Counter(root)).elements())) for root in roots)
            fitting = (pair for pair in pairs if pair[1] in number and len(pair[0] + pair[1]) == len(monomial))
            if (halves := next(fitting, None)) is None:
                return None
            a, b = halves
        value = Fraction(c) if exact else as_float(c)
        gram[number[a], number[b]] = gram[number[b], number[a]] = value / (1 + (a != b))
    return roots, gram


def _is_quick_in_fractions(polynomial: Polynomial, roots: int) -> bool:
    """Each pivot of a dense row adds about half the bits of the longest coefficient."""
    longest, row_length = max(map(bit_size, polynomial.terms.values()), default=0), 2 * len(polynomial.terms) / roots
    return roots <= _MOST_EXACT_ROOTS and longest * row_length / 2 <= _MOST_BITS
