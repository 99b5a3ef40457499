"""Rounds a solution with room, and solves exactly for what the equations force (Peyrl and Parrilo 2008).

Each block becomes L L' plus a diagonally dominant rest, so it is a sum of squares as it stands.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from pmo2sdp.algebra.linear import as_fraction
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.certify.faces.face import Span
from pmo2sdp.certify.faces.reduced import Reduced
from pmo2sdp.certify.faces.system import Column, add_multiple, require_affordable

Squares = tuple[list[int], list[list[int]], list[Fraction]]  # rows of a block, a factor on them, and its weights

_LEAST_ROOM = 1e-13  # of the largest entry: less is lost in the rounding of floats
_ERRORS = (1e-4, 1e-8)  # of the room: what rounding may cost; the first gives short numbers
_SOLVING_WORK = 2e-8  # for each product of an exact dense solve
_DIGITS = 15  # at most, of a free number, so that a float can print it


@dataclass(frozen=True, eq=False)
class Solution:
    squares: list[list[Squares]]  # for each block
    free: list[Fraction]


def rounded(reduced: Reduced, point: Array, budget: Budget) -> Solution | None:
    """`point` solves the equations up to the rounding of floats."""
    blocks = [block * reduced.scale for block in reduced.blocks(point)]
    rooms = [float(np.linalg.eigvalsh(block)[0]) / 2 if len(block) else math.inf for block in blocks]
    if not (least := min(*rooms, reduced.scale)) > _LEAST_ROOM * reduced.scale * abs(point).max(initial=0):
        return None
    free = point[reduced.places :] * reduced.scale / reduced.units
    work = _SOLVING_WORK * sum(len(rows) ** 3 for rows, _ in reduced.pivots.cores)
    for error in _ERRORS:
        require_affordable(budget.unlimited(), work)
        budget.spend(work)
        numbers = [_decimal(x, error * least / unit) for x, unit in zip(free.tolist(), reduced.units, strict=True)]
        rests = [
            {(i, i): _decimal(room, room / 10) for i in range(len(block))}
            for block, room in zip(blocks, rooms, strict=True)
        ]
        factors = [_factor(block, rest, error * least) for block, rest in zip(blocks, rests, strict=True)]
        if (changes := _changes(reduced, _residual(reduced, factors, rests, numbers))) is None:
            return None
        for column, change in changes.items():
            if column >= reduced.places:
                numbers[column - reduced.places] += change
            else:
                block, place = reduced.located(column)
                rests[block][place] = rests[block].get(place, 0) + change
        squares = [_squares(*parts) for parts in zip(reduced.face, factors, rests, strict=True)]
        if None not in squares:
            return Solution([one or [] for one in squares], list(map(as_fraction, numbers)))
    return None


def _decimal(value: float, error: float) -> Any:
    step = Fraction(10) ** max(math.floor(math.log10(error)), math.ceil(math.log10(abs(value) or error)) - _DIGITS)
    return fmpq(*(round(Fraction(value) / step) * step).as_integer_ratio())


def _factor(block: Array, rest: dict[tuple[int, int], Any], error: float) -> Any:
    if not len(block):
        return fmpq_mat(0, 0)
    lower = np.linalg.cholesky(block - float(rest[0, 0]) * np.eye(len(block)))
    largest = abs(lower).max()
    shift = min(math.ceil(math.log2(len(block) * largest / error)), 60 - math.frexp(largest)[1])
    return fmpq_mat(fmpz_mat(np.rint(np.ldexp(lower, shift)).astype(np.int64).tolist())) * fmpq(2) ** -shift


def _residual(reduced: Reduced, factors: list[Any], rests: list[dict[Any, Any]], numbers: list[Any]) -> Column:
    system, residual = reduced.system, dict(reduced.system.exact_column(reduced.system.target_column))
    for column, number in enumerate(numbers, system.places):
        add_multiple(residual, system.exact_column(column), -number)
    for start, span, factor, rest in zip(system.starts.tolist(), reduced.face, factors, rests, strict=False):
        if span.rank:
            lifted = span.matrix * factor
            gram = (lifted * lifted.transpose() + span.matrix * span.matrix.transpose() * rest[0, 0]).tolist()
            for column, entry in enumerate((x for j, row in enumerate(gram) for x in row[: j + 1]), start):
                add_multiple(residual, system.exact_column(column) if entry else (), -entry)
    return residual


def _changes(reduced: Reduced, residual: Column) -> Column | None:
    """Of the pivots' unknowns, which leave no residual at all. None if the other rows do not follow."""
    changes = {}
    for rows, numbers in ((rows.tolist(), numbers.tolist()) for rows, numbers in reduced.pivots.cores):
        columns, index = [reduced.exact_column(number) for number in numbers], {row: k for k, row in enumerate(rows)}
        square = fmpq_mat(len(rows), len(rows))
        for k, column in enumerate(columns):
            for row in column.keys() & index.keys():
                square[index[row], k] = column[row]
        try:
            solved = square.solve(fmpq_mat(len(rows), 1, [residual.get(row, 0) for row in rows])).entries()
        except ZeroDivisionError:
            return None
        for number, column, change in zip(numbers, columns, solved, strict=True):
            changes[number] = change
            add_multiple(residual, column.items(), -change)
    for row, number in reduced.pivots.singles:
        column = reduced.exact_column(number)
        changes[number] = change = residual.get(row, 0) / column[row]
        add_multiple(residual, column.items(), -change)
    return None if any(residual.values()) else changes


def _squares(span: Span, factor: Any, rest: dict[tuple[int, int], Any]) -> list[Squares] | None:
    """None unless the rest is diagonally dominant."""
    if not span.rank:
        return []
    diagonal, found = [rest[i, i] for i in range(span.rank)], []
    for (i, j), entry in rest.items():
        if i != j and entry:
            diagonal[i], diagonal[j] = diagonal[i] - abs(entry), diagonal[j] - abs(entry)
            vector = dict(span.columns[i])
            add_multiple(vector, span.columns[j].items(), 1 if entry > 0 else -1)
            found.append(_whole([vector], abs(entry)))
    if min(diagonal) < 0:
        return None
    found += (_whole([column], weight) for column, weight in zip(span.columns, diagonal, strict=True))
    columns = [dict(enumerate(column)) for column in (span.matrix * factor).transpose().tolist()]
    return [_whole(columns, fmpq(1)), *found]


def _whole(columns: list[Column], weight: Any) -> Squares:
    rows = sorted({row for column in columns for row, x in column.items() if x})
    common = math.lcm(*(int(x.q) for x in _entries(columns)))
    factor = [[int(column.get(row, 0) * common) for column in columns] for row in rows]
    return rows, factor, [as_fraction(weight) / common**2] * len(columns)


def _entries(columns: list[Column]) -> Iterator[Any]:
    return (x for column in columns for x in column.values())
