"""Monomials as rows of an array, and a table that numbers them and multiplies them in bulk.

A row lists the monomial's variables, counted from 1, in falling order and as often as their power, padded
with 0: x1^2 x3 is [3, 1, 1, 0].
"""

from __future__ import annotations

from copy import copy
from functools import lru_cache

import numpy as np

from pmo2sdp.arrays import Array, distinct, find, owners, ranges


@lru_cache(maxsize=32)
def all_monomials(count: int, degree: int) -> Array:
    """Every monomial of variables 1..count up to `degree`, lowest degree first. The result is shared."""
    layers = [np.zeros((1, degree), np.int32)]
    for filled in range(degree):
        last = layers[-1]
        lowest = np.maximum(last[:, 0], 1).astype(np.int64)
        choices = count + 1 - lowest
        layer = np.zeros((choices.sum(), degree), np.int32)
        layer[:, 0] = ranges(lowest, choices)
        layer[:, 1 : filled + 1] = last[owners(choices), :filled]
        layers.append(layer)
    return np.concatenate(layers)


def monomials_in(cliques: Array, degree: int) -> Array:
    """`all_monomials` in the variables of each clique, given as rows of rising indices from 0."""
    renamed = np.concatenate([np.zeros((len(cliques), 1), np.int32), cliques.astype(np.int32) + 1], axis=1)
    return renamed[:, all_monomials(cliques.shape[1], degree)]


def widened(rows: Array, width: int) -> Array:
    result = np.zeros((len(rows), width), np.int32)
    result[:, : rows.shape[1]] = rows[:, :width]
    return result


def are_squares(rows: Array) -> Array:
    even = widened(rows, rows.shape[1] + rows.shape[1] % 2)
    return np.asarray((even[:, ::2] == even[:, 1::2]).all(axis=1))


def values_at(rows: Array, point: Array) -> Array:
    return np.asarray(np.concatenate([[1.0], point])[rows].prod(axis=1))


class MonomialTable:
    """Numbers the monomials up to a degree as they are met. Number 0 is the constant.

    A monomial's key is the sum of its variables' weights, so keys add when monomials multiply. The weights are
    the digits of a positional system where that fits 64 bits. Otherwise they are random, every match of keys is
    checked against the rows, and a collision draws new weights.
    """

    def __init__(self, variables: int, degree: int, rows: Array | None = None) -> None:
        self.variables, self.degree = variables, degree
        self.rows = np.zeros((1, degree), np.int32) if rows is None else widened(rows, degree)
        self._exact = variables < 64 and (degree + 1) ** variables < 2**64
        self._draws = 0
        self._draw_weights()

    def __len__(self) -> int:
        return len(self.rows)

    def copy(self) -> MonomialTable:
        """It can share the arrays, since they are replaced and never changed."""
        return copy(self)

    def _random_weights(self) -> Array:
        return np.random.default_rng(self._draws).integers(0, 2**64, self.variables, np.uint64)

    def _draw_weights(self) -> None:
        while True:
            self._draws += 1
            digits = [(self.degree + 1) ** k for k in range(self.variables)] if self._exact else self._random_weights()
            self._weights = np.concatenate([np.zeros(1, np.uint64), np.asarray(digits, np.uint64)])
            self._keys = self._keys_of(self.rows)
            self._sorted, self._numbers, rank = distinct(self._keys)
            if np.array_equal(self.rows[self._numbers[rank]], self.rows):
                return

    def _keys_of(self, rows: Array) -> Array:
        return np.asarray(self._weights[rows].sum(axis=1, dtype=np.uint64))

    def add(self, rows: Array) -> Array:
        """The number of each row, adding those that are new."""
        rows = widened(rows, self.degree)
        while True:
            keys, example, rank = distinct(self._keys_of(rows))
            numbers = self._known(keys)
            if not self._exact:
                examples = np.where((numbers >= 0)[:, None], self.rows[numbers], rows[example])
                if not np.array_equal(examples[rank], rows):
                    self._draw_weights()
                    continue
            new = numbers < 0
            numbers[new] = self._append(keys[new], rows[example[new]])
            return np.asarray(numbers[rank])

    def lookup(self, rows: Array) -> Array:
        """The number of each row, or -1."""
        fits = ~rows[:, self.degree :].any(axis=1)
        rows = widened(rows, self.degree)
        numbers = self._known(self._keys_of(rows))
        return np.where(fits & (self.rows[numbers] == rows).all(axis=1), numbers, -1)

    def multiply(self, left: Array, right: Array) -> Array:
        """The number of each product; none may exceed the table's degree."""
        if not self._exact:
            _, example, rank = distinct(left * len(self) + right)
            return np.asarray(self.add(self._products(left[example], right[example]))[rank])
        keys, example, rank = distinct(self._keys[left] + self._keys[right])
        numbers = self._known(keys)
        if len(new := np.flatnonzero(numbers < 0)):
            numbers[new] = self._append(keys[new], self._products(left[example[new]], right[example[new]]))
        return np.asarray(numbers[rank])

    def _products(self, left: Array, right: Array) -> Array:
        """As rows. One factor, reversed, fits into the padding of the other."""
        return np.sort(self.rows.take(left, axis=0) + self.rows[:, ::-1].take(right, axis=0), axis=1)[:, ::-1]

    def _known(self, keys: Array) -> Array:
        place = find(self._sorted, keys)
        return np.where(place >= 0, self._numbers[place], -1)

    def _append(self, sorted_keys: Array, rows: Array) -> Array:
        numbers = len(self) + np.arange(len(rows))
        if len(rows):
            keys = np.concatenate([self._sorted, sorted_keys])
            order = keys.argsort(kind="stable")  # which merges two sorted runs in linear time
            self._sorted, self._numbers = keys[order], np.concatenate([self._numbers, numbers])[order]
            self._keys = np.concatenate([self._keys, sorted_keys])
            self.rows = np.concatenate([self.rows, rows])
        return numbers
