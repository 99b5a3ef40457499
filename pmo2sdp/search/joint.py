"""The hierarchies of all identities together: one candidate gives each its own order, and all one kind of sparsity."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, partial

from pmo2sdp.certify.solving import needs_accuracy
from pmo2sdp.frontend.bases import block_structure
from pmo2sdp.frontend.relaxation import own_order
from pmo2sdp.frontend.rewrites.margin import with_margin
from pmo2sdp.frontend.rewrites.objectives import with_linear_cost
from pmo2sdp.frontend.sparsity.group import group_of
from pmo2sdp.frontend.structure import BlockStructure
from pmo2sdp.model.moment_map import Goal
from pmo2sdp.model.options import Options
from pmo2sdp.model.split import Coupling, Split
from pmo2sdp.search import tuning
from pmo2sdp.search.hierarchy import Candidate, Grouping, Hierarchy, Move, Successor, TermSparsity

_PLAIN = Candidate(1, TermSparsity.SIGNS, Grouping.CLIQUES)  # for requirements without variables


@dataclass(frozen=True, eq=False)
class Structures:
    coupling: Coupling
    each: list[BlockStructure]

    def sizes(self) -> list[int]:
        return [size for one in self.each for size in one.sizes()]

    def entries(self) -> int:
        return sum(one.entries() for one in self.each)

    def moments(self) -> int:
        return sum(one.moments() for one in self.each)


class JointHierarchy:
    """The candidates for one conditioned problem."""

    def __init__(self, base: Split, chosen: Options) -> None:
        self.base = base = with_linear_cost(base)
        self.members = [Hierarchy(piece, chosen) for piece in base.pieces]
        self.needs_accuracy = any(needs_accuracy(piece.form) for piece in base.pieces)
        self._is_minimisation = not base.coupling.original.requirements
        self._varying = [k for k, piece in enumerate(base.pieces) if piece.form.variables] or [0]
        self._own_orders = [own_order(base.coupling.original, piece, chosen.multiplier) for piece in base.pieces]
        self._chosen, self._goal_of = chosen, cache(Goal.of)
        self._without_group = set[int]()  # identities in which we have found no symmetry

    def first(self) -> list[Candidate]:
        if self._is_minimisation:
            return self.members[0].first()
        each = {k: self.members[k].first() for k in self._varying}
        least = [member.least_order for member in self.members]
        lowest = [min(one.order for one in each[k]) if k in each else order for k, order in enumerate(least)]
        kinds = (one for own in each.values() for one in own)
        found = [
            self._at(one, least if one.terms < TermSparsity.SIGNS or one.grouping == Grouping.WHOLE else lowest)
            for one in kinds
        ]
        odd = replace(found[0], is_odd=True)
        has_odd = any(map(self._is_odd, self._varying))
        is_worth_odd = has_odd and self.structure(odd).entries() > tuning.WORTH_AN_ODD_DEGREE
        return list(dict.fromkeys([odd] if is_worth_odd else found))

    def without_term_sparsity(self) -> Candidate:
        """At the least orders that keep every constraint."""
        first = self.members[0].first()[0]
        return self.raised(replace(first, order=1, terms=TermSparsity.SIGNS), 0)

    def _is_odd(self, k: int) -> bool:
        form = self.members[k].form
        is_boxed = form.float_bounds.complete and not form.is_chebyshev
        return max(map(form.raised_degree, form.targets)) % 2 == 1 and is_boxed

    def _at(self, candidate: Candidate, orders: list[int]) -> Candidate:
        pairs = zip(self._own_orders, orders, strict=True)
        orders = [own - self._chosen.multiplier if own else order for own, order in pairs]
        return replace(candidate, order=max(orders), orders=tuple(orders))

    def raised(self, candidate: Candidate, more: int) -> Candidate:
        """With that many orders more for each identity that can use them."""
        orders = candidate.orders or (candidate.order,) * len(self.members)
        pairs = zip(orders, self.members, strict=True)
        higher = [max(order, one.least_order) + more * one.form.is_constrained for order, one in pairs]
        found = self._at(candidate, higher)
        return replace(found, orders=()) if self._is_minimisation else found

    def after(self, last: Candidate, binding: Collection[int] = ()) -> list[Successor]:
        """Of the requirements, only those in `binding` gain from a higher order. None listed means any may."""
        if self._is_minimisation:
            return self.members[0].after(last)
        moves: dict[Successor, None] = {(Move.DEGREE, replace(last, is_odd=False)): None} if last.is_odd else {}
        kinds, able = dict[Candidate, None](), dict[int, None]()
        for k in self._varying:
            for name, own in self.members[k].after(self._of_member(last, k)):
                own = replace(own, order=last.order, orders=last.orders, is_odd=last.is_odd)
                if name is Move.ORDER and not self._own_orders[k]:
                    kinds[own] = able[k] = None
                elif name is not Move.ORDER and own.multiplier >= last.multiplier:
                    moves[name, own] = None
        chosen = [k for k in able if not set(self.base.pieces[k].numbers).isdisjoint(binding)] or list(able)
        for members in (self._cheap(last, chosen), chosen):
            orders = [order + (k in members) for k, order in enumerate(last.orders)]
            moves |= {(Move.ORDER, self._at(kind, orders)): None for kind in kinds if members}
        return list(moves)

    def _cheap(self, last: Candidate, members: list[int]) -> list[int]:
        """Those that would cost less at their next order than the others do now."""
        if len(members) < 2:
            return []
        now, then = (self.structure(one).each for one in (last, self.raised(last, 1)))
        return [k for k in members if then[k].entries() <= max(one.entries() for one in now)]

    def _of_member(self, candidate: Candidate, k: int) -> Candidate:
        if self._is_minimisation:
            return candidate
        if self.base.pieces[k].is_plain:
            return _PLAIN
        is_fixed = self._own_orders[k] or self.members[k].form.float_bounds.complete
        multiplier = self._chosen.multiplier if is_fixed else candidate.multiplier
        is_odd = candidate.is_odd and self._is_odd(k)
        return replace(candidate, order=candidate.orders[k], orders=(), multiplier=multiplier, is_odd=is_odd)

    def with_groups(self, structures: Structures, most_work: float) -> Structures | None:
        """With each identity reduced by its group, as far as that much work finds it. None if no identity has one."""
        each = list(structures.each)
        for k, one in enumerate(each):
            if k in self._without_group or not _affords_a_group(one):
                continue
            is_whole, work = len(one.cliques) == len(one.row_cliques) == 1, most_work / len(each)
            # Cliques can only break symmetries, and most problems have none to begin with.
            if not (group := group_of(one if is_whole else replace(one, cells=[]), work)).generators:
                self._without_group.add(k)
            elif is_whole or (group := group_of(one, work)).generators:
                each[k] = replace(one, kinds=one.kinds | {"group"}, group=group)
        return replace(structures, each=each) if any("group" in one.kinds for one in each) else None

    def structure(self, candidate: Candidate) -> Structures:
        own = (member.rewritten(self._of_member(candidate, k)) for k, member in enumerate(self.members))
        pieces, options = zip(*own, strict=True)
        first = replace(options[0], prefers_room=self._chosen.prefers_room)
        split = with_margin(replace(self.base, pieces=pieces), first)
        plain = replace(options[-1], order=None, multiplier=0)
        each = map(partial(block_structure, goal_of=self._goal_of), split.pieces, (*options, plain))
        return Structures(split.coupling, list(each))


def _affords_a_group(structure: BlockStructure) -> bool:
    goal = structure.goal
    if not goal.form.variables or structure.entries() > tuning.MOST_GROUP_ENTRIES:
        return False
    return len(goal.terms.row) + len(goal.weights.row) + len(goal.equalities.row) <= tuning.MOST_GROUP_TERMS
