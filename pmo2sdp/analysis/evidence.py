"""A solution of a relaxation, and what follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from enum import Enum, StrEnum
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pmo2sdp.arrays import Array, nan_to_zero
from pmo2sdp.compiled import Compiled
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import DualCheck, accuracy, check_dual, primal_value
from pmo2sdp.files import Record
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.objective import cost_of
from pmo2sdp.model.way_back import Region

if TYPE_CHECKING:
    from pmo2sdp.analysis.tree import Tree

_LEAST_MASS = 1e-9  # moments with less are not divided by it


class Outcome(StrEnum):
    """Of one relaxation, from the least informative."""

    FAILED = "failed"
    NO_BOUND = "no_bound"
    BOUND = "bound"
    INFEASIBLE = "infeasible"


class Scope(Enum):
    """Where a claim is proved."""

    EVERYWHERE = "at every feasible point"
    REGION = "in its region"
    NUMERICAL = "nowhere: it rests on the solver's tolerance"


@dataclass(frozen=True, eq=False)
class Evidence:
    relaxation: Compiled
    solution: ConicSolution
    scope: Scope
    outcome: Outcome = Outcome.FAILED
    check: DualCheck | None = None
    bound: float = -math.inf  # on the program's value, so the higher the better for every question
    charge: float = 0.0  # what the residual has cost the bound
    miss: float = 0.0  # how far the requirements may be missed
    region: Region | None = None  # for that scope
    parameters: dict[str, Fraction] = field(default_factory=dict)  # the user's
    proved: frozenset[int] = frozenset()  # requirements that those meet everywhere, even if others are unproved
    cost: float = math.inf  # a design's own objective at them, negated if it is maximised, and rounded up
    digits: int = 17
    tree: Tree | None = None  # that proves the outcome; the solution is then that of its weakest box
    certificate: Record | None = None  # that proves it exactly

    @staticmethod
    def unjudged(relaxation: Compiled, solution: ConicSolution) -> Evidence:
        return Evidence(relaxation, solution, Scope.NUMERICAL)

    def proving(self, region: Region | None, **changes: Any) -> Evidence:
        """The one way to a scope that is more than numerical. No region means everywhere."""
        return replace(self, scope=Scope.EVERYWHERE if region is None else Scope.REGION, region=region, **changes)

    def certified(self, certificate: Record, dual: Array, multipliers: Array) -> Evidence:
        """With an exact proof, whose Gram matrices and multipliers in floats replace the solver's."""
        program, coupling = self.program, self.relaxation.coupling
        dual = np.pad(dual, (0, program.starts[-1] - len(dual)))
        multipliers = np.pad(multipliers, (0, len(program.constants) - len(multipliers)))
        solution = replace(self.solution, dual=dual, multipliers=multipliers)
        parameters = {name: Fraction(text) for name, text in certificate["parameters"].items()}
        cost = cost_of(coupling.original, Fraction(certificate["bound"])) if coupling.is_design else math.inf
        proved = replace(self, solution=solution, check=check_dual(program, solution), parameters=parameters, cost=cost)
        return proved.proving(None, certificate=certificate, miss=0.0, charge=0.0)

    @property
    def moments(self) -> MomentMap:
        """Of its only identity."""
        (identity,) = self.relaxation.identities
        return identity.moments

    @property
    def program(self) -> ConicProgram:
        return self.relaxation.program

    @cached_property
    def parts(self) -> list[Evidence]:
        """Its share for each identity that does more than steer the solver."""
        whole = self.relaxation
        if whole.is_minimisation:
            return [self]
        return [
            replace(
                self,
                relaxation=Compiled.alone(identity),
                solution=whole.solution_of(section, self.solution),
                check=self.check and whole.check_of(section, self.check),
            )
            for identity, section in zip(whole.identities, whole.sections, strict=True)
            if identity.moments.rewritten.numbers
        ]

    @property
    def is_bound(self) -> bool:
        return self.outcome is Outcome.BOUND

    @property
    def is_infeasible(self) -> bool:
        return self.outcome is Outcome.INFEASIBLE

    @property
    def is_claim(self) -> bool:
        return self.is_bound or self.is_infeasible

    @property
    def strength(self) -> float:
        """Higher for a better claim on the same question."""
        return math.inf if self.is_infeasible else -self.cost if self.relaxation.coupling.is_design else self.bound

    @property
    def rigorous(self) -> bool:
        return self.is_claim and self.scope is Scope.EVERYWHERE

    @cached_property
    def accuracy(self) -> dict[str, float]:
        if self.check is None or self.is_infeasible:
            return {}
        return accuracy(self.program, self.solution, self.check)

    @property
    def estimate(self) -> float:
        """The value of the relaxation by its moments, which proves nothing."""
        return primal_value(self.program, self.solution.primal)

    @property
    def size(self) -> float:
        """What errors in the bound are relative to."""
        return max(self.relaxation.scale, abs(self.bound))

    @property
    def uncertainty(self) -> float:
        """About how far the relaxation's true value may lie from the bound."""
        if not self.is_bound:
            return np.inf
        return abs(self.estimate - self.bound) + self.miss + self.size * self.accuracy["primal_residual"]

    @property
    def has_moments(self) -> bool:
        return self.outcome in (Outcome.BOUND, Outcome.FAILED) and bool(nan_to_zero(self.solution.primal).any())


def power_moments(moments: MomentMap, primal: Array, power: int) -> Array:
    """The mean of x_k^power for each variable, NaN where that is unknown. The power is 1 or 2."""
    count = moments.table.variables
    monomial = moments.table.lookup(np.repeat(np.arange(count + 1)[:, None], power, axis=1))
    wanted, row, column = moments.labels
    diagonal = (row == column) & ~np.isnan(primal)
    traces = np.append(np.bincount(wanted[diagonal], primal[diagonal], len(moments.table)), np.nan)
    traces[:-1][np.bincount(wanted[diagonal], minlength=len(moments.table)) == 0] = np.nan
    means = traces[monomial[1:]] / (traces[0] if traces[0] > _LEAST_MASS else 1.0)
    return np.asarray((means + 1) / 2 if moments.goal.form.is_chebyshev and power == 2 else means)
