"""The relaxations that the strategy can choose from, and the moves between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, IntEnum
from functools import cached_property

from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.frontend.bases import least_order
from pmo2sdp.frontend.rewrites import restructure
from pmo2sdp.frontend.rewrites.constraint_sparsity import pattern_cliques
from pmo2sdp.frontend.rewrites.identities import connected_variables
from pmo2sdp.frontend.rewrites.linear import with_multiples
from pmo2sdp.frontend.rewrites.products import with_linear_products, with_sides_for_products
from pmo2sdp.frontend.sparsity.correlative import variable_cliques
from pmo2sdp.model.form import Rewritten
from pmo2sdp.model.moment_map import Goal
from pmo2sdp.model.options import Options
from pmo2sdp.search import tuning


class TermSparsity(IntEnum):
    """How much of the term sparsity is used, from all to none."""

    CHORDAL, BLOCK, SECOND_BLOCK, SIGNS = range(4)


class Grouping(IntEnum):
    """How the variables and rows are grouped, from the finest to one clique."""

    SPLIT, CLIQUES, MERGED, WHOLE = range(4)


class Move(Enum):
    """How a candidate differs from the one that it follows."""

    FIRST, REPEAT, TERMS, GROUPING, PRODUCTS, DEGREE, ORDER, SOME_ORDERS, CONSTRAINTS, MULTIPLIER, SCALARIZE = range(11)


@dataclass(frozen=True)
class Candidate:
    order: int  # before the multiplier's share
    terms: TermSparsity
    grouping: Grouping
    multiplier: int = 0
    products: bool = False
    scalarize: bool = False
    frame: int = 0  # which of the conditioned problems it relaxes
    cliques: tuple[tuple[str, ...], ...] | None = None  # with `clique_orders`, for higher orders in some only
    clique_orders: tuple[int, ...] | None = None
    kept: frozenset[int] = frozenset()  # inequalities of a degree above the order, each with a clique of its own
    orders: tuple[int, ...] = ()  # of each identity, where there are requirements
    is_odd: bool = False  # with the sides of a box in place of their products, which saves a degree

    def is_within(self, other: Candidate) -> bool:
        """Whether the other's bound is at least as good, as far as theory or experience says."""
        mine, theirs = (
            (one.order, one.terms, one.grouping, one.multiplier, one.products, not one.is_odd, *one.orders)
            for one in (self, other)
        )
        has_my_cliques = other.clique_orders in (None, self.clique_orders)
        is_alike = (self.frame, self.scalarize) == (other.frame, other.scalarize) and has_my_cliques
        keeps_no_more = self.kept <= other.kept or self.order < other.order
        return is_alike and keeps_no_more and all(a <= b for a, b in zip(mine, theirs, strict=True))


Successor = tuple[Move, Candidate]


class Hierarchy:
    """The candidates for one identity."""

    def __init__(self, base: Rewritten, chosen: Options) -> None:
        self.base, self.form, self.chosen = base, base.form, chosen
        self.least_order = least_order(self.form)
        # A relaxation of an LMI, or of requirements without variables, is that very problem.
        self._has_linear_ratios = bool(self.form.linear and base.original.denominators)
        self._is_one_solve = (bool(self.form.linear) and not self._has_linear_ratios) or not self.form.variables
        self.has_matrix = any(target.size > 1 for target in self.form.targets)

    @cached_property
    def _with_products(self) -> Rewritten:
        has_linear = any(matrix.size == matrix.degree == 1 for matrix in self.base.original.inequalities)
        return with_linear_products(self.base, tuning.MOST_PRODUCTS) if has_linear else self.base

    @cached_property
    def _has_sparse_targets(self) -> bool:
        return any(len(pattern_cliques(target)) > 1 for target in self.form.targets)

    @cached_property
    def _rests_on_emptiness(self) -> bool:
        """A requirement has constraints in other variables only if they may contradict each other."""
        form = self.base.original
        if not (form.requirements and form.is_constrained):
            return False
        return len(set(connected_variables(form, form.requirements).values())) > 1

    @cached_property
    def _scalarizing_can_help(self) -> bool:
        is_candidate = self.has_matrix and self.form.is_constrained and not self.form.requirements
        return is_candidate and len(variable_cliques(Goal(self.form), None)) > 1

    def first(self) -> list[Candidate]:
        """Inequalities of high degree may be left out: that is a relaxation too, and often a tight one."""
        if self._is_one_solve or self._has_linear_ratios:
            return [Candidate(self.least_order, TermSparsity.SIGNS, Grouping.CLIQUES)]
        if self.form.has_hole or self.form.is_chebyshev:  # the multiplier, or the products of the basis, join all terms
            return [Candidate(self.least_order, TermSparsity.SIGNS, Grouping.WHOLE)]
        lowest = least_order(replace(self.form, inequalities=()))
        multiplier, scalarize = self.chosen.multiplier, self.chosen.scalarize
        start = Candidate(self.least_order, TermSparsity.BLOCK, Grouping.CLIQUES, multiplier, scalarize=scalarize)
        found = [start]
        if any(len(pattern_cliques(matrix)) > 1 for matrix in self.form.inequalities):
            found.append(replace(start, grouping=Grouping.SPLIT))
        if lowest < self.least_order and any(0 < matrix.degree <= 2 * lowest for matrix in self.form.constraints):
            found.append(replace(start, order=lowest, terms=TermSparsity.SIGNS))
        return found

    def after(self, last: Candidate) -> list[Successor]:
        found: list[Successor] = []
        if last.clique_orders or last.kept or self._is_one_solve:
            return found
        if self._has_linear_ratios:
            if last.grouping < Grouping.WHOLE:
                found.append((Move.GROUPING, replace(last, grouping=Grouping(last.grouping + 1))))
            if last.order < self.least_order + tuning.MORE_ORDERS:
                found.append((Move.ORDER, replace(last, order=last.order + 1)))
            return found
        if last.terms < TermSparsity.SIGNS:
            coarser = TermSparsity(last.terms + 1), TermSparsity.SIGNS
            found += [(Move.TERMS, replace(last, terms=terms)) for terms in coarser]
        # At order 1 with a scalar objective, cliques lose nothing: the moment matrix has a PSD completion.
        if last.grouping < Grouping.WHOLE and (last.order > 1 or self.has_matrix or last.grouping == Grouping.SPLIT):
            found.append((Move.GROUPING, replace(last, grouping=Grouping(last.grouping + 1))))
        if not last.products and self._with_products is not self.base:
            found.append((Move.PRODUCTS, replace(last, products=True)))
        is_dense = self.form.has_hole or self.form.is_chebyshev
        higher = replace(last, terms=TermSparsity.SIGNS if is_dense else min(last.terms, TermSparsity.BLOCK))
        # Without constraints a higher order gains nothing, and only a multiplier can.
        if self.form.is_constrained and last.order < self.least_order + tuning.MORE_ORDERS:
            found += [(Move.ORDER, replace(higher, order=last.order + 1, products=x)) for x in {False, last.products}]
        is_open = not (self.form.float_bounds.complete or self.form.has_hole)
        if is_open and last.multiplier < self.chosen.multiplier + tuning.MOST_MULTIPLIER:
            found.append((Move.MULTIPLIER, replace(higher, multiplier=last.multiplier + 1)))
        # With a matrix objective, cliques need not converge at any order; scalarized they do.
        if last.grouping < Grouping.WHOLE and last.terms == TermSparsity.SIGNS and self._scalarizing_can_help:
            found.append((Move.SCALARIZE, replace(last, scalarize=True)))
        return found

    def rewritten(self, candidate: Candidate) -> tuple[Rewritten, Options]:
        """The problem that the candidate relaxes, and how."""
        kinds = {"correlative"} if candidate.grouping < Grouping.WHOLE and not self._rests_on_emptiness else set()
        kinds |= {"objective"} if candidate.grouping < Grouping.WHOLE and self._has_sparse_targets else set()
        kinds |= {"constraint"} if candidate.grouping == Grouping.SPLIT else set()
        if candidate.terms < TermSparsity.SIGNS:
            kinds.add("term-chordal" if candidate.terms == TermSparsity.CHORDAL else "term-block")
        kinds = set() if self.form.is_chebyshev else kinds
        clique_merging = tuning.CLIQUE_MERGING if candidate.grouping == Grouping.MERGED else None
        options = Options(
            sparsity=frozenset(kinds),
            sparse_order=2 if candidate.terms == TermSparsity.SECOND_BLOCK else 1,
            merge=tuning.NODE_MERGING if candidate.terms == TermSparsity.CHORDAL else clique_merging,
            multiplier=candidate.multiplier,
            scalarize=candidate.scalarize,
            condition=True,
            cliques=candidate.cliques,
            clique_orders=candidate.clique_orders,
            lossless=True,
            share_constraints=True,
        )
        rewritten = self._with_products if candidate.products else self.base
        if candidate.is_odd:
            rewritten = with_sides_for_products(rewritten)
        if candidate.order < self.least_order:
            form = rewritten.form
            inequalities = tuple(matrix for matrix in form.inequalities if matrix.degree <= 2 * candidate.order)
            rewritten = rewritten.then(replace(form, inequalities=inequalities))
            if candidate.kept:
                kept = [form.inequalities[k] for k in sorted(candidate.kept)]
                return _with_own_cliques(rewritten, kept, candidate.order, options)
        rewritten = with_multiples(rewritten, candidate.order) if self._has_linear_ratios else rewritten
        rewritten = restructure(rewritten, options)
        order = max(candidate.order + candidate.multiplier, least_order(rewritten.form, candidate.multiplier))
        if rewritten.form.has_hole:  # the highest power that the order has room for
            half_degree = (rewritten.form.raised_degree(rewritten.form.targets[0]) + 1) // 2
            options = replace(options, multiplier=order - half_degree)
        return rewritten, replace(options, order=order)


def _with_own_cliques(
    rewritten: Rewritten, matrices: list[PolyMatrix], order: int, options: Options
) -> tuple[Rewritten, Options]:
    """The relaxation of that order, and beside it each of these inequalities at the order that it needs."""
    form = rewritten.form
    cliques = variable_cliques(Goal(form), options.merge, 2 * order - 1)
    orders = {tuple(sorted(form.variables[k] for k in clique)): order for clique in cliques}
    for matrix in matrices:
        names = tuple(sorted(matrix.names))
        orders[names] = max(orders.get(names, 0), (matrix.degree + 1) // 2)
    rewritten = rewritten.then(replace(form, inequalities=(*form.inequalities, *matrices)))
    named = replace(options, order=max(orders.values()), cliques=tuple(orders), clique_orders=tuple(orders.values()))
    return rewritten, named
