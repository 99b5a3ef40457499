"""A bound that is proved box by box. The boxes are in the variables of the problem's minimisation."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pmo2sdp.algebra.intervals import Box
from pmo2sdp.analysis.evidence import Evidence, Outcome
from pmo2sdp.compiled import Compiled, Identity
from pmo2sdp.model.form import Form


@dataclass(frozen=True, eq=False)
class Case:
    """A solved relaxation for the points in a box whose objective is at most the cutoff. It is proved everywhere."""

    evidence: Evidence
    cutoff: Fraction | None

    @property
    def ceiling(self) -> float:
        """It says nothing on the points above this."""
        return math.inf if self.cutoff is None else math.nextafter(float(self.cutoff), -math.inf)

    @property
    def bound(self) -> float:
        return min(math.inf if self.evidence.is_infeasible else self.evidence.bound, self.ceiling)


@dataclass(frozen=True, eq=False)
class Lemma:
    """The case's own objective, a variable or its negative, is at least `bound`."""

    case: Case
    bound: Fraction


@dataclass(eq=False)
class Node:
    cuts: Box  # the ends that branches and lemmas have given it, its own lemmas included
    inherited: float = -math.inf  # the bound of the boxes round it
    ceiling: float = math.inf  # the least cutoff that those lemmas assume
    lemmas: list[Lemma] = field(default_factory=list)
    proof: Case | None = None  # of its own bound
    branch: tuple[str, Fraction] | None = None  # the first child lies below that value of that variable
    children: tuple[Node, ...] = ()

    @property
    def own_bound(self) -> float:
        return min(self.proof.bound, self.ceiling) if self.proof else -math.inf

    @property
    def bound(self) -> float:
        return min(max(self.inherited, self.own_bound), self.ceiling)

    def split(self, name: str, value: Fraction) -> tuple[Node, ...]:
        low, high = self.cuts[name]
        halves = ({**self.cuts, name: span} for span in ((low, value), (value, high)))
        self.branch, self.children = (name, value), tuple(Node(cuts, self.bound, self.ceiling) for cuts in halves)
        return self.children

    def unsplit(self) -> Node:
        """A copy, so that the evidence which holds this tree stays as it is."""
        return replace(self, lemmas=list(self.lemmas), branch=None, children=())

    def cover(self, bound: float) -> Iterator[Node]:
        """In preorder, the least part of the tree that proves a bound which its leaves have reached."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            if node.own_bound < bound:
                waiting += reversed(node.children)


@dataclass(frozen=True, eq=False)
class Tree:
    root: Node
    bound: float  # infinite if every box is empty
    weakest: Evidence  # the relaxation that a report shows
    boxes: int

    @staticmethod
    def of(root: Node, bound: float) -> Tree:
        proofs = [node.proof for node in root.cover(bound) if node.proof and node.own_bound >= bound]
        weakest = min(proofs, key=lambda case: (not case.evidence.is_bound, case.bound))
        return Tree(root, bound, weakest.evidence, len(proofs))

    def evidence_on(self, form: Form) -> Evidence:
        """As a claim on the user's problem."""
        moments = self.weakest.moments
        summary = moments.summary | {"boxes": self.boxes}
        moments = replace(moments, rewritten=replace(moments.rewritten, original=form), summary=summary)
        shown = replace(self.weakest, relaxation=Compiled.alone(Identity(moments, self.weakest.program)))
        outcome, bound = (Outcome.BOUND, self.bound) if self.bound < math.inf else (Outcome.INFEASIBLE, -math.inf)
        return shown.proving(None, outcome=outcome, bound=bound, charge=0.0, tree=replace(self, weakest=shown))
