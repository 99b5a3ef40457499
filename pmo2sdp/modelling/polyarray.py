"""Arrays of expressions. They are NumPy arrays of objects, whose comparisons make constraints."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.bilinear import inner_product
from pmo2sdp.algebra.complex_numbers import reduced
from pmo2sdp.algebra.polynomial import Relation
from pmo2sdp.errors import Error, NotANumber, ShapeError, excerpt
from pmo2sdp.modelling.constraints import Constraint, conditions_of, hermitian, mirror_miss
from pmo2sdp.modelling.declarations import joined
from pmo2sdp.modelling.expression import Expression, as_expression, cos_and_sin, sum_of
from pmo2sdp.modelling.sparse_products import leave_products_to

_ENTRYWISE: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.absolute: abs,
    np.conjugate: Expression.conj,
    np.square: lambda entry: entry * entry,
    np.reciprocal: lambda entry: 1 / entry,
    np.cos: lambda entry: cos_and_sin(entry)[0],
    np.sin: lambda entry: cos_and_sin(entry)[1],
    np.less: operator.lt,
    np.greater: operator.gt,
    np.not_equal: operator.ne,
}
_POLYNOMIAL_LINALG = {"matrix_power", "multi_dot", "trace", "outer", "matmul", "vecdot", "tensordot", "cross"}
_POLYNOMIAL_LINALG |= {"diagonal", "matrix_transpose"}
# These ask which entries are 0, which only numbers can tell
_TESTS_FOR_ZERO = {"count_nonzero", "nonzero", "flatnonzero", "argwhere", "any", "all", "where", "trim_zeros"}
_AMBIGUOUS_PRODUCT = (
    "* is the matrix product for np.matrix and SciPy's sparse matrices, but entry by entry for our arrays; "
    "write @ for the one, or pmo2sdp.matrix(A) for the other"
)


class PolyArray(np.ndarray[Any, Any]):
    """`pmo2sdp.matrix` makes one. `>>` and `<<` compare matrices, and `<=`, `>=` and `==` their entries."""

    __array_priority__ = 100
    __hash__ = object.__hash__  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return applied(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return called(function, arguments, keywords)

    def __eq__(self, other: Any) -> Any:
        return _compared(self, other, "==")

    def __pow__(self, exponent: Any) -> Any:  # type: ignore[override]
        return applied(np.power, "__call__", (self, exponent), {})

    def __setitem__(self, place: Any, value: Any) -> None:
        entries = entries_of(value)
        super().__setitem__(place, entries if entries.ndim else entries[()])

    def _mapped(self, change: Callable[[Expression], Expression]) -> Any:
        return wrapped(np.frompyfunc(change, 1, 1)(entries_of(self)))

    def conj(self) -> Any:
        """The complex conjugate of each entry."""
        return self._mapped(Expression.conj)

    conjugate = conj

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return self._mapped(lambda entry: entry.real)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return self._mapped(lambda entry: entry.imag)

    def nonzero(self) -> Any:
        return called(np.nonzero, (self,), {})

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return called(np.dot, (self, other), {})

    def astype(self, dtype: Any, *arguments: Any, **keywords: Any) -> Any:  # type: ignore[override]
        return wrapped(np.asarray(self).astype(dtype, *arguments, **keywords))

    def diff(self, variable: Any) -> Any:
        """The derivative of each entry by one variable."""
        return self._mapped(lambda entry: entry.diff(variable))

    def subs(self, values: Mapping[Any, Any]) -> Any:
        """With numbers or expressions put in for names or whole arrays, all at once."""
        from pmo2sdp.modelling.substitution import Substitution

        return self._mapped(Substitution.of(values))

    def degree(self, variables: Any = None) -> int:
        """The highest among its entries."""
        return max((entry.degree(variables) for entry in entries_of(self).flat), default=0)

    def to_sympy(self) -> Any:
        """A SymPy matrix, in which a vector is a column; or a SymPy array, for more than two axes."""
        import sympy

        entries = [entry.to_sympy() for entry in entries_of(self).flat]
        return sympy.Array(entries, self.shape) if self.ndim > 2 else sympy.Matrix(*(*self.shape, 1, 1)[:2], entries)

    def __repr__(self) -> str:
        return f"matrix({np.array2string(np.asarray(self), separator=', ', prefix='matrix(')})"

    def __str__(self) -> str:
        return np.array2string(np.asarray(self), separator=", ")


leave_products_to(PolyArray)


def entries_of(value: Any) -> Any:
    """A plain array of expressions, with no axes for a single one."""
    try:
        plain = np.asarray(value.toarray() if hasattr(value, "toarray") else value, object)
    except ValueError:
        raise ShapeError("the parts of an array have different shapes; join blocks with pmo2sdp.matrix") from None
    entries = np.empty(plain.size, object)
    entries[:] = [entry if type(entry) is Expression else _entry(entry) for entry in plain.flat]
    return entries.reshape(plain.shape)


def _entry(value: Any) -> Expression:
    if (found := as_expression(int(value) if isinstance(value, bool | np.bool_) else value)) is not None:
        return found
    if isinstance(value, list | tuple | np.ndarray):
        raise ShapeError("the rows of an array have different lengths")
    raise NotANumber(f"expected a polynomial or a number, not {excerpt(repr(value))}")


def wrapped(value: Any) -> Any:
    """What NumPy gave back, with its arrays of objects as ours."""
    if type(value) in (list, tuple):
        return type(value)(map(wrapped, value))
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    return entries_of(value).view(PolyArray) if value.ndim else entries_of(value)[()]


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value) if isinstance(value, PolyArray | Expression) else value


def called(function: Any, arguments: Any, keywords: dict[str, Any]) -> Any:
    """One of NumPy's functions, on arguments of which some are ours."""
    if function in (np.real, np.imag):
        return getattr(arguments[0], function.__name__)
    if function is np.linalg.det:
        from pmo2sdp.modelling.calculus import det

        return det(*arguments)
    if function.__name__ in _TESTS_FOR_ZERO and arguments and isinstance(arguments[0], PolyArray | Expression):
        return wrapped(function(np.asarray(arguments[0]).astype(complex), *_plain(arguments[1:]), **keywords))
    if function is np.sum and arguments and isinstance(arguments[0], PolyArray):
        return arguments[0].sum(*arguments[1:], **keywords)
    if function.__module__ == "numpy.linalg" and function.__name__ not in _POLYNOMIAL_LINALG:
        raise NotANumber(f"numpy.linalg.{function.__name__} needs numbers; convert with np.array(..., float)")
    if function is np.dot and not keywords and all(np.ndim(factor) in (1, 2) for factor in arguments):
        return _matrix_product(*arguments)
    try:
        return wrapped(function(*_plain(arguments), **{key: _plain(value) for key, value in keywords.items()}))
    except ValueError as error:
        raise ShapeError(f"{function.__name__}: {error}") from None


def applied(ufunc: Any, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """One of NumPy's operators, on operands of which some are ours."""
    (target,) = keywords.pop("out", (None,))
    if ufunc is np.multiply and any(map(_multiplies_as_matrix, inputs)) and all(map(np.ndim, inputs)):
        raise ShapeError(_AMBIGUOUS_PRODUCT)
    keywords = {key: value for key, value in keywords.items() if not _changes_nothing(key, value)}
    is_plain_call = method == "__call__" and not keywords
    if is_plain_call and ufunc in _WHOLE:
        found = _WHOLE[ufunc](*inputs)
    elif ufunc in _WHOLE and ufunc is not np.matmul:
        raise NotANumber(f"{ufunc.__name__} makes a constraint only from two operands and nothing else")
    elif ufunc not in _ENTRYWISE and ufunc not in (np.matmul, np.vecdot, np.matvec, np.vecmat):
        raise NotANumber(f"{ufunc.__name__} gives no polynomial; convert numbers with np.array(..., float)")
    elif is_plain_call and ufunc in _ENTRYWISE:
        found = wrapped(np.frompyfunc(_ENTRYWISE[ufunc], ufunc.nin, 1)(*_broadcast(*inputs)))
    elif method == "reduce" and ufunc is np.add and keywords.keys() <= {"axis", "keepdims"}:
        found = _summed(entries_of(inputs[0]), keywords.get("axis", 0), keywords.get("keepdims", False))
    else:
        if method == "__call__" and "where" in keywords:  # the other places keep what `out` has
            if target is None:
                raise NotANumber(f"{ufunc.__name__} with where= needs out=")
            keywords["out"] = entries_of(target)
        found = wrapped(getattr(ufunc, method)(*_plain(inputs), **keywords))
    if target is None or target.dtype != object or isinstance(found, Constraint):
        return found  # so A += X rebinds an array of floats, which could not hold the sum
    target[...] = found
    return target


def _changes_nothing(keyword: str, value: Any) -> bool:
    if keyword == "dtype":
        return value is None or np.dtype(value) == np.dtype(object)
    return keyword in ("casting", "order", "subok") or (keyword == "where" and value is True)


def _multiplies_as_matrix(operand: Any) -> bool:
    """NumPy's and SciPy's matrix classes do under *, and their arrays do not."""
    return isinstance(operand, np.matrix) or any(kind.__name__ == "spmatrix" for kind in type(operand).__mro__)


def _broadcast(*operands: Any) -> Any:
    arrays = [entries_of(operand) for operand in operands]
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        raise ShapeError(f"the shapes {' and '.join(str(array.shape) for array in arrays)} do not fit") from None


def _summed(entries: Any, axis: Any, keeps_axes: bool) -> Any:
    axes = np.lib.array_utils.normalize_axis_tuple(range(entries.ndim) if axis is None else axis, entries.ndim)
    moved = np.moveaxis(entries, axes, range(len(axes)))
    sums = np.empty(moved.shape[len(axes) :], object)
    for place in np.ndindex(sums.shape):
        sums[place] = sum_of(moved[(..., *place)].flat)
    return wrapped(np.expand_dims(sums, axes) if keeps_axes else sums)


@limits.few_collections()
def _matrix_product(first: Any, second: Any) -> Any:
    a, b = entries_of(first), entries_of(second)
    if not a.ndim or not b.ndim:
        raise ShapeError("@ needs an array on both sides; multiply by a single polynomial with *")
    if a.shape[-1] != (rows := b.shape[max(-2, -b.ndim)]):
        raise ShapeError(f"the shapes {a.shape} and {b.shape} do not fit for @: {a.shape[-1]} columns meet {rows} rows")
    if max(a.ndim, b.ndim) > 2:
        return wrapped(a @ b)
    left = [[(k, entry) for k, entry in enumerate(row) if entry._polynomial.terms] for row in np.atleast_2d(a)]
    columns = np.atleast_2d(b.T).tolist()
    pairs = ([(a, column[k]) for k, a in row if column[k]._polynomial.terms] for row in left for column in columns)
    sums = list(map(_sum_of_products, pairs))
    return wrapped(entries_of(sums).reshape(a.shape[:-1] + b.shape[1:]))


def _sum_of_products(pairs: list[tuple[Expression, Expression]]) -> Expression:
    found = inner_product([a._polynomial for a, _ in pairs], [b._polynomial for _, b in pairs])
    if found is None:
        return sum_of(a * b for a, b in pairs)
    return Expression(reduced(found), joined(factor._declared for pair in pairs for factor in pair))


def places_of(square: Any) -> dict[tuple[int, int], Any]:
    return {place: entry._polynomial for place, entry in np.ndenumerate(square) if entry._polynomial.terms}


def _compared(larger: Any, smaller: Any, sign: str) -> Constraint:
    difference = entries_of(applied(np.subtract, "__call__", (larger, smaller), {}))
    is_square = difference.ndim == 2 and difference.shape[0] == difference.shape[1] > 1
    if is_square and mirror_miss(places_of(difference)) is None:
        if sign != "==":
            raise Error(
                f"{sign} on a square symmetric array is ambiguous: write A {sign[0] * 2} B for a semidefinite "
                f"difference, or A.ravel() {sign} B.ravel() to compare entry by entry"
            )
        difference = difference[np.triu_indices(len(difference))]
    relations = (Relation(entry._polynomial, sign == "==") for entry in difference.flat)
    conditions = (condition for relation in relations for condition in conditions_of(relation))
    return Constraint(tuple(conditions), joined(entry._declared for entry in difference.flat))


def _semidefinite(larger: Any, smaller: Any) -> Constraint:
    sides = entries_of(larger), entries_of(smaller)
    shapes = [side.shape for side in sides if side.ndim or side[()]._polynomial.terms]
    if max(side.size for side in sides) > 1:
        if () in shapes:
            raise ShapeError(">> and << compare a matrix with a matrix or with 0; write c * np.eye(n) for a number c")
        if len(set(shapes)) > 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
            raise ShapeError(f">> and << need square matrices of one size, not {' and '.join(map(str, shapes))}")
    difference = np.atleast_2d(entries_of(sides[0] - sides[1]))
    if difference.shape != (len(difference),) * 2 or not difference.size:
        raise ShapeError(f">> and << need square matrices, not {difference.shape}")
    declared = joined(entry._declared for entry in difference.flat)
    return Constraint(((hermitian(len(difference), places_of(difference)), False),), declared)


_WHOLE: dict[Any, Callable[[Any, Any], Any]] = {
    np.matmul: _matrix_product,
    np.greater_equal: lambda a, b: _compared(a, b, ">="),
    np.less_equal: lambda a, b: _compared(b, a, "<="),
    np.equal: lambda a, b: _compared(a, b, "=="),
    np.right_shift: _semidefinite,
    np.left_shift: lambda a, b: _semidefinite(b, a),
}


def matrix(rows: Any) -> Any:
    """An array of ours, from a list or nested lists of entries or blocks. Beside blocks, 0 is a block of zeros.

    >>> x, y = pmo.variables("x y")
    >>> M = pmo.matrix([[1, x], [x, y]])
    >>> pmo.matrix([[M, 0], [0, np.eye(3)]]).shape
    (5, 5)
    """
    if not isinstance(rows, list | tuple):
        return wrapped(entries_of(rows))
    if not rows or not all(isinstance(row, list | tuple) for row in rows):
        parts = [entries_of(item) for item in rows]
        if len({part.shape for part in parts}) > 1 and max(part.ndim for part in parts) == 1:
            return wrapped(np.hstack(parts))
        return wrapped(entries_of([part.tolist() for part in parts]))
    if not any(getattr(item, "shape", ()) for row in rows for item in row):
        return wrapped(entries_of(rows))
    return wrapped(_from_blocks([[entries_of(item) for item in row] for row in rows]))


def _from_blocks(rows: list[list[Any]]) -> Any:
    """A vector is a column, unless its row of blocks has the height 1."""

    def is_zero(block: Any) -> bool:
        return not block.ndim and not block[()]._polynomial.terms

    heights = []
    for row in rows:
        heights.append(next((len(block) for block in row if block.ndim == 2), 1))
        for k, block in enumerate(row):
            if not is_zero(block) and block.ndim < 2:
                row[k] = block.reshape((1, -1) if heights[-1] == 1 else (-1, 1))
    for row, height in zip(rows, heights, strict=True):
        for k in (k for k, block in enumerate(row) if is_zero(block)):
            widths = (other[k].shape[1] for other in rows if len(other) == len(row) and other[k].ndim == 2)
            row[k] = np.zeros((height, next(widths, 1)), object)
    try:
        return np.block(rows)
    except ValueError:
        shapes = [[block.shape for block in row] for row in rows]
        raise ShapeError(f"the blocks do not fit: their shapes are {shapes}") from None
