"""The products of all pairs in a list of monomials, as a large block of a relaxation needs them.

Sorting the products to find the equal ones would take most of the time of a build. So each monomial is cut into its
part in the higher variables and its part in the lower ones. A dense basis has few different parts. Two small tables
then hold their products, and the sum of an entry from each identifies the product of two whole monomials.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.arrays import Array, offsets, renumber, triangle, triangle_pairs

_PAIRS_PER_PRODUCT = 4  # of parts; with fewer pairs than this for each, the two tables save nothing


@dataclass(frozen=True, eq=False)
class _PartProducts:
    numbers: Array  # of the distinct products of two parts, by rising degree
    degrees: Array
    which: Array  # of those, for each pair of distinct parts

    @staticmethod
    def of(table: MonomialTable, parts: Array) -> _PartProducts:
        numbers, which = renumber(table.multiply(parts.repeat(len(parts)), np.tile(parts, len(parts))))
        degrees = np.count_nonzero(table.rows[numbers], axis=1)
        order = np.argsort(degrees, kind="stable")
        return _PartProducts(numbers[order], degrees[order], np.argsort(order)[which].reshape(len(parts), -1))


def pair_products(table: MonomialTable, monomials: Array) -> tuple[Array, Array]:
    """The numbers of the distinct products, and for each pair in packed order the place of its product among them."""
    rows, count = table.rows[monomials], len(monomials)
    variables = np.unique(rows)
    is_high = rows > variables[len(variables) // 2]
    parts = table.add(np.concatenate([rows * is_high, np.sort(rows * ~is_high, axis=1)[:, ::-1]]))
    (high_parts, high_part), (low_parts, low_part) = renumber(parts[:count]), renumber(parts[count:])
    if _PAIRS_PER_PRODUCT * (len(high_parts) ** 2 + len(low_parts) ** 2) > triangle(count):
        left, right = triangle_pairs(np.array([0, count]))
        return renumber(table.multiply(monomials[left], monomials[right]))
    high, low = _PartProducts.of(table, high_parts), _PartProducts.of(table, low_parts)
    # Each high product gets a run of labels, one for each low product that the degree leaves room for.
    degree = 2 * np.count_nonzero(rows, axis=1).max()
    starts = offsets(np.searchsorted(low.degrees, degree - high.degrees, side="right"))
    by_high, by_low = list(starts[high.which].take(high_part, axis=1)), list(low.which.take(low_part, axis=1))
    labels, first = np.empty(triangle(count), np.int64), 0
    for length, (a, b) in enumerate(zip(high_part.tolist(), low_part.tolist(), strict=True), 1):
        np.add(by_high[a][:length], by_low[b][:length], out=labels[first : first + length])
        first += length
    used, which = renumber(labels)
    run = np.searchsorted(starts, used, side="right") - 1
    return table.multiply(high.numbers[run], low.numbers[used - starts[run]]), which
