"""The solution in the problem's own terms: labelled moments, Gram matrices and the sum of squares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Monomial, Polynomial, Rational, decimal, monomial_text, powers
from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import Array, groups
from pmo2sdp.conic.residuals import DualCheck
from pmo2sdp.errors import Error
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.modelling.expression import Expression

_ROUNDING = 1e-15  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    constraint: str | None  # None for a moment block
    labels: list[tuple[str, int, int]]  # monomial, row of the objective, row of the constraint
    matrix: Array


@dataclass(frozen=True, eq=False)
class Square:
    """<R'R, G>, where column i * q + s of R belongs to row i of the objective and row s of the q x q matrix G."""

    constraint: list[list[Expression]]
    factor: list[list[Expression]]

    def to_sympy(self) -> tuple[Any, Any]:
        """(R, G)"""
        return _matrix_to_sympy(self.factor), _matrix_to_sympy(self.constraint)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """target = the sum of the squares + the sum of H * h over `equalities`, up to `residual` in any coefficient."""

    target: list[list[Expression]]  # multiplier * (F - bound I)
    squares: list[Square]
    equalities: list[tuple[list[list[Expression]], Expression]]
    bound: float  # the solver's, before the residual is charged
    residual: float

    def to_sympy(self) -> tuple[Any, Any]:
        """The two sides of the identity, as matrices."""
        import sympy

        size = len(self.target)
        right = sympy.zeros(size, size)
        for factor, constraint in (square.to_sympy() for square in self.squares):
            q = constraint.rows
            for i in range(size):
                for j in range(size):
                    right[i, j] += (factor[:, i * q : i * q + q] * constraint * factor[:, j * q : j * q + q].T).trace()
        for multiplier, equality in self.equalities:
            right += _matrix_to_sympy(multiplier) * equality.to_sympy()
        return _matrix_to_sympy(self.target), right


def _matrix_to_sympy(rows: list[list[Expression]]) -> Any:
    import sympy

    return sympy.Matrix([[entry.to_sympy() for entry in row] for row in rows])


def gram_factor(gram: Array) -> Array:
    """L with L L' = gram, whose columns leave out what is rounding."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > _ROUNDING * max(values[-1], limits.TINY)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]) * gram.any(axis=1, keepdims=True))


def monomials_of(moments: MomentMap, numbers: Array) -> list[Monomial]:
    names = moments.goal.form.variables
    return [tuple(sorted(names[k - 1] for k in row if k)) for row in moments.table.rows[numbers].tolist()]


def equality_multipliers(moments: MomentMap, values: Sequence[Rational]) -> list[tuple[int, int, int, Polynomial]]:
    """(equality, row, column, multiplier), where the multiplier belongs to the product v[row] * v[column]."""
    multiples, found = moments.multiples, dict[tuple[int, int, int], dict[Monomial, Rational]]()
    places = zip(multiples.equality.tolist(), multiples.row.tolist(), multiples.column.tolist(), strict=True)
    for place, monomial, value in zip(places, monomials_of(moments, multiples.monomial), values, strict=True):
        found.setdefault(place, {})[monomial] = value
    return [(*place, Polynomial(terms)) for place, terms in found.items()]


@dataclass(frozen=True, eq=False)
class Details:
    evidence: Evidence

    @property
    def check(self) -> DualCheck:
        if self.evidence.check is None:
            raise Error("the solver gave no dual solution")
        return self.evidence.check

    def monomials(self, numbers: Array) -> list[Monomial]:
        return monomials_of(self.evidence.moments, numbers)

    @property
    def _unscaled(self) -> dict[str, Polynomial]:
        return self.evidence.moments.rewritten.in_users_terms

    def _labels(self, numbers: Array) -> list[str]:
        shown = {name: f"({value})" for name, value in self._unscaled.items()}
        if self.evidence.moments.goal.form.is_chebyshev:
            each = (
                [f"T{k}({self._unscaled.get(name, name)})" for name, k in powers(m)] for m in self.monomials(numbers)
            )
            return ["*".join(factors) or "1" for factors in each]
        return [monomial_text(tuple(shown.get(name, name) for name in m)) for m in self.monomials(numbers)]

    def rows(self, matrix: PolyMatrix) -> list[list[Expression]]:
        matrix = matrix.substitute(self._unscaled)
        return [[Expression(matrix[i, j]) for j in range(matrix.size)] for i in range(matrix.size)]

    def moments(self) -> dict[str, Any]:
        monomial, row, column = self.evidence.moments.labels
        numbers, which = np.unique(monomial, return_inverse=True)
        size = self.evidence.moments.goal.rows
        values = np.full((len(numbers), size, size), np.nan)
        values[which, row, column] = values[which, column, row] = self.evidence.solution.primal
        return dict(zip(self._labels(numbers), values if size > 1 else values.ravel().tolist(), strict=True))

    def _labelled(self, packed: Array) -> list[LabelledMatrix]:
        blocks, weights = self.evidence.moments.blocks, self.evidence.moments.goal.weight_matrices
        labels = list(zip(self._labels(blocks.monomial), blocks.row.tolist(), blocks.inner.tolist(), strict=True))
        names = [None, *(repr(matrix.substitute(self._unscaled)) for matrix in weights[1:])]
        program, starts = self.evidence.program, blocks.starts
        each = ((names[weight], labels[starts[k] : starts[k + 1]]) for k, weight in enumerate(blocks.weight.tolist()))
        return [LabelledMatrix(name, own, program.block(packed, k)) for k, (name, own) in enumerate(each)]

    def moment_matrices(self) -> list[LabelledMatrix]:
        return self._labelled(self.evidence.program.slack(self.evidence.solution.primal))

    def gram_matrices(self) -> list[LabelledMatrix]:
        return self._labelled(self.check.dual)

    def decomposition(self, requirement: Any = None) -> Decomposition:
        if requirement is not None:
            raise Error("sos: this problem has no require, so it takes no name or index")
        goal, multipliers = self.evidence.moments.goal, self.check.multipliers
        target = goal.matrices[0] if self.evidence.is_bound else PolyMatrix(goal.rows, {})
        for direction, multiplier in zip(goal.matrices[1:], multipliers.tolist(), strict=False):
            target = target.plus(direction.scaled(-decimal(repr(multiplier))))
        target = target.map(goal.in_monomials)
        bound = self.check.value * self.evidence.moments.rewritten.original.bound_sign
        residual = float(abs(self.check.residual).max(initial=0))
        return Decomposition(self.rows(target), self.squares(), self.equality_terms(), bound, residual)

    def squares(self) -> list[Square]:
        return [one for one in map(self._square, groups(self.evidence.moments.blocks.weight)) if one.factor]

    def _square(self, members: Array) -> Square:
        moments, blocks = self.evidence.moments, self.evidence.moments.blocks
        weight = moments.goal.weight_matrices[blocks.weight[members[0]]]
        rows = []
        for block in members:
            nodes = slice(blocks.starts[block], blocks.starts[block + 1])
            places = (blocks.row[nodes] * weight.size + blocks.inner[nodes]).tolist()
            monomials = self.monomials(blocks.monomial[nodes])
            for column in gram_factor(self.evidence.program.block(self.check.dual, block)).T.tolist():
                terms: list[dict[Monomial, Any]] = [{} for _ in range(moments.goal.rows * weight.size)]
                for place, monomial, value in zip(places, monomials, column, strict=True):
                    terms[place][monomial] = decimal(repr(value))
                entries = (moments.goal.in_monomials(Polynomial(entry)) for entry in terms)
                rows.append([Expression(entry.substitute(self._unscaled)) for entry in entries])
        return Square(self.rows(weight), rows)

    def equality_multipliers(self) -> list[tuple[int, int, int, Polynomial]]:
        values = self.check.multipliers[len(self.check.multipliers) - len(self.evidence.moments.multiples.row) :]
        return equality_multipliers(self.evidence.moments, [decimal(repr(value)) for value in values.tolist()])

    def equality_terms(self) -> list[tuple[list[list[Expression]], Expression]]:
        goal = self.evidence.moments.goal
        entries: list[dict[tuple[int, int], Polynomial]] = [{} for _ in goal.form.equalities]
        for equality, i, j, multiplier in self.equality_multipliers():
            entries[equality][i, j] = multiplier if i == j else multiplier.scaled(Fraction(1, 2))
        return [
            (self.rows(PolyMatrix.of(goal.rows, found)), Expression(equality.substitute(self._unscaled)))
            for found, equality in zip(entries, goal.form.equalities, strict=True)
        ]
