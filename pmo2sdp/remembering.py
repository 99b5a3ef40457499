"""Keeps the latest results of functions that see only where a problem has terms, and not their coefficients.

A user's loop, the rounds of a design and the boxes of a branching all solve one pattern of terms again and again.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_KEPT = 64  # results of each function; only small ones have a key


def remembered(
    key_of: Callable[..., Hashable | None],
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """`key_of` gives all of the arguments that decides the result, or None not to keep it. Never change a result."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @lru_cache(_KEPT)
        def slot(key: Hashable) -> list[_Result]:
            return []

        @wraps(function)
        def recalled(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            found = [] if (key := key_of(*arguments, **keywords)) is None else slot(key)
            if not found:
                found.append(function(*arguments, **keywords))
            return found[0]

        return recalled

    return decorate
