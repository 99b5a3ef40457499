"""Turns what users write (text, numbers, lists, NumPy and SymPy objects) into exact polynomials and matrices."""

from __future__ import annotations

from typing import Any

from pmo2sdp import limits
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.parser import Parser
from pmo2sdp.algebra.polynomial import ZERO, Polynomial, Relation, checked_size, constant, magnitude, rational
from pmo2sdp.algebra.symbolic import from_sympy, is_sympy, relations_from_sympy
from pmo2sdp.errors import Error, TooLarge, excerpt, located

_SYMMETRIC = 10**14  # mirrored entries that differ by less than the largest over this differ by rounding alone
_SAFE_BITS = 498  # a coefficient with a smaller binary exponent is within the limit


def as_list(value: Any) -> list[Any] | None:
    if isinstance(value, list | tuple):
        return list(value)
    if getattr(value, "shape", ()) and hasattr(value, "tolist"):
        return list(value.tolist())
    return None


def to_polynomial(value: Any, parser: Parser) -> Polynomial:
    if isinstance(value, str):
        return parser.polynomial(value)
    if isinstance(value, Polynomial):
        renamed = {name: parser.names.resolve(name) for name in value.names}
        if wrong := [name for name, known in renamed.items() if known != name]:
            raise Error(f"unknown name '{wrong[0]}'; did you mean '{renamed[wrong[0]]}'?")
        return value
    if is_sympy(value):
        return from_sympy(value, parser.names)
    if (number := rational(value)) is not None:
        return constant(number)
    raise Error(f"expected a polynomial or a number, not {_described(value)}")


def _described(value: Any) -> str:
    kinds = {list: "a list", dict: "a table", bool: "true or false", type(None): "nothing", Relation: "a constraint"}
    return kinds.get(type(value)) or f"a value of type {type(value).__name__}"


def to_matrix(value: Any, parser: Parser) -> PolyMatrix:
    """One polynomial, a full symmetric matrix, or one triangle of it, whose other half is absent or blank."""
    given = as_list(value)
    if given is None:
        return _within_limits(PolyMatrix.scalar(to_polynomial(value, parser)))
    rows = [row for row in map(as_list, given) if row is not None]
    size = len(given)
    if size == 0 or len(rows) < size:
        raise Error("a matrix is a list of rows, each a list of entries")
    limits.require_at_most(size, limits.MATRIX_ROWS, "the number of rows")
    rows = _squared(rows)
    entries: dict[tuple[int, int], Polynomial] = {}
    blanks: list[tuple[int, int]] = []
    for i, row in enumerate(rows):
        for j in [j for j, entry in enumerate(row) if type(entry) is not str or entry != "0"]:
            if row[j] is None or (type(row[j]) is str and not row[j].strip()):
                blanks.append((i, j))
            elif type(row[j]) is not int or row[j]:
                try:
                    entries[i, j] = to_polynomial(row[j], parser)
                except Error as error:
                    raise type(error)(f"row {i + 1}, column {j + 1}: {error}") from None
    one_side = len({(i > j) - (i < j) for i, j in blanks}) == 1 and blanks[0][0] != blanks[0][1]
    if blanks and not (one_side and len(blanks) == size * (size - 1) // 2):
        raise Error(
            f"row {blanks[0][0] + 1}, column {blanks[0][1] + 1} is blank; write 0, or leave out a whole triangle"
        )
    for (i, j), entry in entries.items() if not blanks else ():
        if (mirror := entries.get((j, i), ZERO)) is not entry and not _mirrors(
            entry, mirror, isinstance(rows[i][j], str)
        ):
            raise Error(
                f"the matrix is not symmetric: row {i + 1}, column {j + 1} is {excerpt(entry)} "
                f"but row {j + 1}, column {i + 1} is {excerpt(mirror)}"
            )
    return _within_limits(PolyMatrix.of(size, entries))


def _mirrors(entry: Polynomial, mirror: Polynomial, typed: bool) -> bool:
    """Text must match exactly; computed matrices such as A @ A.T may differ by floating-point rounding."""
    if entry.terms == mirror.terms or typed:
        return entry.terms == mirror.terms
    largest = max(map(magnitude, entry.terms.values()), default=0)
    return all(magnitude(c) * _SYMMETRIC <= largest for c in entry.minus(mirror).terms.values())


def _squared(rows: list[list[Any]]) -> list[list[Any]]:
    size, lengths = len(rows), [len(row) for row in rows]
    if lengths == list(range(1, size + 1)):
        return [row + [None] * (size - len(row)) for row in rows]
    if lengths == list(range(size, 0, -1)):
        return [[None] * (size - len(row)) + row for row in rows]
    for number, length in enumerate(lengths, 1):
        if length != size:
            raise Error(f"the matrix is ragged or not square: it has {size} rows, but row {number} has length {length}")
    return rows


def to_constraints(value: Any, parser: Parser) -> list[tuple[PolyMatrix, bool]]:
    """The matrices that one constraint asks to be PSD, or to be zero where the flag is set."""
    if isinstance(value, str):
        relations = parser.relations(value)
    elif isinstance(value, Relation):
        relations = [Relation(to_polynomial(value.polynomial, parser), value.is_equality)]
    elif (items := as_list(value)) is not None:
        if items and all(isinstance(item, Relation) for item in items):  # such as A @ x <= b
            return [found for item in items for found in to_constraints(item, parser)]
        return [(to_matrix(items, parser), False)]
    elif is_sympy(value):
        relations = relations_from_sympy(value, parser.names)
    elif isinstance(value, bool):
        raise Error(f"the constraint is just {value}; with SymPy, write an equality as Eq(left, right)")
    else:
        raise Error("a constraint is a comparison with <=, >= or ==, or a matrix")
    return [(_within_limits(PolyMatrix.scalar(found.polynomial)), found.is_equality) for found in relations]


def to_constraint_list(values: Any, key: str, parser: Parser) -> list[tuple[str, PolyMatrix, bool]]:
    """Each constraint under `key`, with its place for messages."""
    is_matrix = len(getattr(values, "shape", ())) == 2
    items = None if is_matrix else as_list(values)
    if items is None:
        single = is_matrix or isinstance(values, str | dict) or not hasattr(values, "__iter__")
        items = [values] if single else list(values)
    found = []
    for number, item in enumerate(items, 1):
        with located(place := f"{key}, entry {number}"):
            found += [(place, matrix, is_equality) for matrix, is_equality in to_constraints(item, parser)]
    return found


def _within_limits(matrix: PolyMatrix) -> PolyMatrix:
    limits.require_at_most(matrix.degree, limits.DEGREE, "the degree")
    for entry in matrix.entries.values():
        for c in entry.terms.values():
            if abs(checked_size(c).numerator.bit_length() - c.denominator.bit_length()) > _SAFE_BITS:
                raise TooLarge(f"a coefficient's size is past the limit of {limits.MAGNITUDE:g} or its reciprocal")
    return matrix
