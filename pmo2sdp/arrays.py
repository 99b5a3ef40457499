"""Array tricks with names, for ragged lists and packed triangles."""

from __future__ import annotations

import sys
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_LONG = 2000  # items, from which the time of a sort is more than that of calling it


def offsets(counts: Any) -> Array:
    """Where each run starts, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(np.asarray(counts, np.int64), out=starts[1:])
    return starts


def ranges(starts: Array, counts: Array) -> Array:
    """range(start, start + count) for each pair, joined."""
    before = offsets(counts)
    return (starts - before[:-1]).repeat(counts) + np.arange(before[-1])


def owners(counts: Any) -> Array:
    """For each item of a ragged list, the number of its run."""
    return np.arange(len(counts)).repeat(counts)


def joined(parts: Any, dtype: Any = np.int64) -> Array:
    """np.concatenate that also takes no parts."""
    parts = list(parts)
    if len(parts) == 1:
        return np.asarray(parts[0], dtype)
    return np.concatenate(parts).astype(dtype, copy=False) if parts else np.zeros(0, dtype)


def nan_to_zero(values: Array, infinity: float = sys.float_info.max) -> Array:
    """np.nan_to_num, which is slow even where there is nothing to do."""
    if np.isfinite(values).all():
        return values
    return np.asarray(np.nan_to_num(values, posinf=infinity, neginf=-infinity))


def distinct(keys: Array) -> tuple[Array, Array, Array]:
    """The sorted distinct keys, one place where each occurs, and each key's rank among them."""
    order, ordered = _sorted(keys)
    is_new, rank = np.empty(len(keys), bool), np.empty(len(keys), np.int64)
    is_new[:1] = False
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    rank[order] = is_new.cumsum()
    is_new[:1] = True
    first = is_new.nonzero()[0]
    return ordered[first], order[first], rank


def _sorted(keys: Array) -> tuple[Array, Array]:
    """The order and the result. A plain sort is far quicker than argsort, so spare bits of a key carry its place."""
    bits = len(keys).bit_length()
    if len(keys) < _LONG or keys.dtype.kind not in "iu" or keys.min() < 0 or int(keys.max()).bit_length() + bits > 63:
        order = keys.argsort()
        return order, keys[order]
    tagged = keys.astype(np.int64)
    tagged <<= bits
    tagged |= np.arange(len(keys))
    tagged.sort()
    return tagged & (2**bits - 1), (tagged >> bits).astype(keys.dtype, copy=False)


def renumber(keys: Array) -> tuple[Array, Array]:
    """The sorted distinct keys and each key's rank, without a sort where the keys are small and not negative."""
    if len(keys) == 0 or (largest := keys.max()) > 8 * len(keys):
        values, _, rank = distinct(keys)
        return values, rank
    used = np.zeros(largest + 1, bool)
    used[keys] = True
    values = used.nonzero()[0]
    return values, keys.astype(np.int64, copy=False) if len(values) == len(used) else (used.cumsum() - 1)[keys]


def find(sorted_keys: Array, keys: Array) -> Array:
    """The place of each key among the sorted keys, or -1."""
    if len(sorted_keys) == 0:
        return np.full(np.shape(keys), -1)
    place = np.minimum(sorted_keys.searchsorted(keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[place] == keys, place, -1)


def groups(labels: Array) -> list[Array]:
    """The places of each label, by rising label."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    cuts = ((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist()
    return [order[first:last] for first, last in pairwise([0, *cuts, len(order)])] if len(order) else []


def triangle(size: Any) -> Any:
    """The number of entries in a triangle of that size."""
    return size * (size + 1) // 2


def packed(row: Any, column: Any) -> Any:
    """The place of an entry in its upper triangle stored by columns: 00, 01, 11, 02, 12, 22."""
    return triangle(np.maximum(row, column)) + np.minimum(row, column)


def unpacked(place: Array) -> tuple[Array, Array]:
    """The (row, column) of each packed place, with row <= column."""
    column = ((np.sqrt(8.0 * place + 1) - 1) / 2).astype(np.int64)
    return place - triangle(column), column


def square_places(size: int) -> Array:
    """The packed place of each entry of a full symmetric matrix."""
    index = np.arange(size)
    return np.asarray(packed(index[:, None], index[None, :]))


def stacked_places(starts: Array, sizes: Array, members: Array) -> Array:
    """The packed places of those matrices, which all have one size, as a stack of square ones."""
    return np.asarray(starts[members, None, None] + square_places(int(sizes[members[0]])))


def triangle_pairs(starts: Array) -> tuple[Array, Array]:
    """All pairs a <= b within each run, in packed order."""
    first = starts[:-1].repeat(starts[1:] - starts[:-1])
    item = np.arange(starts[0], starts[-1])
    counts = item - first + 1
    return ranges(first, counts), item.repeat(counts)


def psd_part(matrices: Array) -> Array:
    """The nearest positive semidefinite matrix to each of a stack."""
    if matrices.shape[-1] == 1:
        return np.maximum(matrices, 0)
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(-1, -2))


def components(count: int, left: Array, right: Array) -> Array:
    """The number of each node's connected component."""
    if not len(left):
        return np.arange(count)
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    graph = sparse.csr_array((np.ones(len(left), bool), (left, right)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def matches(keys: Array, others: Array) -> tuple[Array, Array]:
    """All pairs of places (i, j) with keys[i] == others[j]."""
    order = np.argsort(others, kind="stable")
    first, last = (np.searchsorted(others[order], keys, side) for side in ("left", "right"))  # type: ignore[call-overload]
    return owners(last - first), order[ranges(first, last - first)]
