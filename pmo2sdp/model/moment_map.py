"""What each variable, block and equality of a relaxation means."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmo2sdp.algebra.chebyshev import from_chebyshev, to_chebyshev
from pmo2sdp.algebra.groups import SignedPermutation
from pmo2sdp.algebra.matrix import PolyMatrix, block_diagonal
from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.algebra.polynomial import ONE, Polynomial, power, squared_norm
from pmo2sdp.algebra.symmetry import Signs, sign_symmetries
from pmo2sdp.algebra.terms import Terms, joint_pattern
from pmo2sdp.arrays import Array, find, offsets, owners, packed, triangle, unpacked
from pmo2sdp.files import Record
from pmo2sdp.model.form import Form, Rewritten

_ONLY_WEIGHT_ONE = Terms.of([PolyMatrix.scalar(ONE)], ())


@dataclass(frozen=True, eq=False)
class Blocks:
    """A block is a weight and a list of nodes. A node is a monomial, a row of the targets and a row of the weight.

    The entry for nodes (a, i, s) and (b, j, t) is the moment (i, j) of a * b * weight[s, t].
    """

    weight: Array  # 0 for the constant 1, k for inequality k
    sizes: Array
    monomial: Array
    row: Array
    inner: Array

    @cached_property
    def starts(self) -> Array:
        return offsets(self.sizes)

    @cached_property
    def owner(self) -> Array:
        """The block of each node."""
        return owners(self.sizes)

    def gather(self, nodes: Array, sizes: Array) -> Blocks:
        """New blocks from runs of nodes, each run within one old block."""
        weight = self.weight[self.owner[nodes[offsets(sizes)[:-1]]]]
        return Blocks(weight, sizes, self.monomial[nodes], self.row[nodes], self.inner[nodes])

    def keep(self, kept: Array) -> Blocks:
        sizes = np.bincount(self.owner[kept], minlength=len(self.sizes))
        return self.gather(np.flatnonzero(kept), sizes[sizes > 0])

    def partition(self, labels: Array) -> tuple[Array, Array]:
        """Runs for `gather` that split every block by the labels of its nodes."""
        nodes = np.lexsort((labels, self.owner))
        is_first = np.ones(len(nodes), bool)
        is_first[1:] = (labels[nodes][1:] != labels[nodes][:-1]) | (np.diff(self.owner[nodes]) != 0)
        return nodes, np.diff(np.flatnonzero(is_first), append=len(nodes))


@dataclass(frozen=True, eq=False)
class Multiples:
    """Each item says that the moment (row, column) of monomial * equality is zero."""

    equality: Array
    monomial: Array
    row: Array
    column: Array


@dataclass(frozen=True, eq=False)
class Goal:
    """One identity: matrices[0] + sum of p[k] * matrices[k + 1] is PSD on the feasible set.

    For a minimisation p is the bound, and else the identity's own parameters. The matrices are the targets,
    block-diagonal, times the multiplier, and in the relaxation's basis.
    """

    form: Form
    multiplier_power: int = 0
    multiplier: Polynomial = ONE

    @staticmethod
    def of(form: Form, multiplier_power: int) -> Goal:
        """With that power of 1 + |x|^2 for a multiplier, or of |x|^2 if the problem is homogeneous or has a hole."""
        if not (multiplier_power and form.variables):
            return Goal(form, multiplier_power)
        norm = squared_norm(form.variables)
        base = norm if form.is_homogeneous or form.has_hole else norm.plus(ONE)
        return Goal(form, multiplier_power, power(base, multiplier_power))

    @property
    def is_silent_at_origin(self) -> bool:
        """Whether the multiplier vanishes at a point that may be feasible. A bound can then be no more than 0."""
        return not (self.multiplier.constant or self.form.has_hole)

    def multiplied(self, targets: Any) -> PolyMatrix:
        whole = block_diagonal(targets)
        return whole if self.multiplier is ONE else whole.map(self.multiplier.times)

    @cached_property
    def matrices(self) -> list[PolyMatrix]:
        whole = self.multiplied(self.form.targets)
        if not self.form.requirements:
            return [self.in_basis(whole), self.in_basis(PolyMatrix.scalar(-self.multiplier, whole.size))]
        parts = self.form.by_parameter(whole)
        return [self.in_basis(parts.get(name, PolyMatrix(whole.size, {}))) for name in (None, *self.form.parameters)]

    def in_basis(self, matrix: PolyMatrix) -> PolyMatrix:
        return matrix.map(to_chebyshev) if self.form.is_chebyshev else matrix

    def in_monomials(self, polynomial: Polynomial) -> Polynomial:
        """The way back from the relaxation's basis."""
        return from_chebyshev(polynomial) if self.form.is_chebyshev else polynomial

    @cached_property
    def gains(self) -> Array:
        """Of p, to be maximised. The objective of a design belongs to no single identity."""
        return np.zeros(len(self.form.parameters)) if self.form.requirements else np.ones(1)

    @cached_property
    def target_starts(self) -> Array:
        return offsets([target.size for target in self.form.targets])

    def targets_of(self, rows: Array) -> Array:
        return np.asarray(np.searchsorted(self.target_starts, rows, side="right") - 1)

    @property
    def rows(self) -> int:
        return int(self.target_starts[-1])

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.matrices, self.form.variables)

    @cached_property
    def weight_matrices(self) -> list[PolyMatrix]:
        return [PolyMatrix.scalar(ONE), *self.form.inequalities]

    @cached_property
    def weights(self) -> Terms:
        if not self.form.inequalities:
            return _ONLY_WEIGHT_ONE
        return Terms.of(list(map(self.in_basis, self.weight_matrices)), self.form.variables)

    @cached_property
    def equalities(self) -> Terms:
        return Terms.of(self.form.constraints[len(self.form.inequalities) :], self.form.variables)

    @cached_property
    def pattern(self) -> tuple[object, ...] | None:
        """A key for where it has terms, whatever their coefficients. None if it is large."""
        pattern = joint_pattern(self.terms, self.weights, self.equalities)
        return pattern and (pattern, self.is_raised.tobytes())

    @cached_property
    def is_raised(self) -> Array:
        """For each variable, whether it stands in the bases. The others keep their first power."""
        return np.array([name not in self.form.linear for name in self.form.variables], bool)

    def raised(self, terms: Terms) -> Terms:
        """The terms without their linear variables: what decides their degrees and their cliques."""
        if not self.form.linear:
            return terms
        factors = terms.monomial * np.append(False, self.is_raised)[terms.monomial]
        return replace(terms, monomial=np.sort(factors, axis=1)[:, ::-1])

    @cached_property
    def partners(self) -> dict[int, set[int]]:
        """For each linear variable, the raised ones that multiply it. All count from 0."""
        found: dict[int, set[int]] = {k: set() for k in np.flatnonzero(~self.is_raised).tolist()}
        if not found:
            return found
        for terms in (self.terms, self.weights, self.equalities):
            for factors in ({k - 1 for k in row if k} for row in terms.monomial.tolist()):
                for k in factors & found.keys():
                    found[k] |= factors - {k}
        return found

    @cached_property
    def signs(self) -> Signs:
        return sign_symmetries(len(self.form.variables), self.terms, self.weights, self.equalities)

    @cached_property
    def first_objects(self) -> Array:
        """What a symmetry permutes is numbered: 0, the variables, the rows, the rows of the weights, the equalities."""
        counts = [1, len(self.form.variables), self.rows, int(self.weights.sizes.sum()), len(self.form.equalities)]
        return offsets(counts)[1:]

    def keys(self, monomial: Array, row: Any, column: Any) -> Array:
        """One integer for each moment."""
        return np.asarray(monomial if self.rows == 1 else monomial * triangle(self.rows) + packed(row, column))

    def labels(self, keys: Array) -> tuple[Array, Array, Array]:
        monomial, place = np.divmod(keys, triangle(self.rows))
        return monomial, *unpacked(place)


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Generators that map an identity's blocks onto each other. `Goal.first_objects` says what they permute."""

    generators: list[SignedPermutation]
    components: list[tuple[int, Array, float]] | None = None  # as a manifest has them; else they are still to be found


@dataclass(frozen=True, eq=False)
class MomentMap:
    """The program's variables are the moments in order of their keys; its equalities are one for each
    parameter, then one for each multiple."""

    rewritten: Rewritten
    goal: Goal
    table: MonomialTable
    blocks: Blocks
    multiples: Multiples
    pieces: dict[int, list[tuple[Array, int]]]  # of blocks that `completion` splits
    cliques: list[list[int]]  # variables, counted from 0
    orders: list[int]
    row_cliques: list[list[int]]
    summary: Record  # the report's `relaxation`
    keys: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # known once the program is assembled
    symmetry: Symmetry | None = None

    @cached_property
    def labels(self) -> tuple[Array, Array, Array]:
        """The monomial, row and column of each variable."""
        return self.goal.labels(self.keys)

    @cached_property
    def term_variables(self) -> Array:
        """The program's variable for each of the goal's terms."""
        terms = self.goal.terms
        return self.variables_of(self.table.lookup(terms.monomial), terms.row, terms.column)

    def variables_of(self, monomial: Array, row: Any, column: Any) -> Array:
        """The program's variable for each moment, or -1. A monomial may be -1 too."""
        return find(self.keys, self.goal.keys(monomial, row, column))
