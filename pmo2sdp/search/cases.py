"""Relaxes and solves the problem on one box."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pmo2sdp.algebra.intervals import Box
from pmo2sdp.algebra.matrix import PolyMatrix
from pmo2sdp.algebra.polynomial import Polynomial, constant
from pmo2sdp.analysis.evidence import Evidence, power_moments
from pmo2sdp.arrays import Array
from pmo2sdp.backends.solvers.choice import least_cost
from pmo2sdp.backends.solvers.cost import Task
from pmo2sdp.budget import Budget
from pmo2sdp.certify.ladder import Aim, certify
from pmo2sdp.certify.solving import RelaxationSolver
from pmo2sdp.compiled import Compiled
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.bases import block_structure, least_order
from pmo2sdp.frontend.plan import plan
from pmo2sdp.frontend.rewrites.conditioning import condition
from pmo2sdp.frontend.rewrites.linear import with_multiples
from pmo2sdp.frontend.rewrites.products import sides_of
from pmo2sdp.frontend.rewrites.subspace import with_projections
from pmo2sdp.frontend.structure import COUNTLESS, BlockStructure
from pmo2sdp.local.points import Start, View
from pmo2sdp.local.smooth import SmoothProblem
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.options import Options, Settings
from pmo2sdp.search import tuning

_OPTIONS = Options(sparsity=frozenset({"sign", "correlative"}), condition=True, share_constraints=True)


def short_number(value: float, size: float) -> Fraction:
    """The next below with few digits beside that size, which keeps the exact arithmetic quick."""
    step = Fraction(10) ** math.floor(math.log10(size * tuning.CUT_DIGITS))
    return math.floor(Fraction(value) / step) * step


@dataclass(frozen=True, eq=False)
class Part:
    """The points of a minimisation within the cuts whose objective is at most the cutoff."""

    whole: Form
    cuts: Box
    cutoff: Fraction | None
    hint: dict[str, float]  # a good point, for the sizes of variables without a box

    @cached_property
    def rewritten(self) -> Rewritten:
        whole = self.whole
        added = [side for name, span in self.cuts.items() for side in sides_of(name, span)]
        if self.cutoff is not None:
            added.append(constant(self.cutoff).minus(whole.targets[0][0, 0]))
        inequalities = (*whole.inequalities, *map(PolyMatrix.scalar, added))
        form = replace(whole, inequalities=inequalities, start={}, statement=None)
        hint = {name: float(min(max(self.hint.get(name, 0), low), high)) for name, (low, high) in self.cuts.items()}
        return condition(Rewritten(form, form), hint, keeps_linear=True, is_part=True)

    @cached_property
    def box(self) -> Box:
        """With the ends that intervals derive, for the variables that were not eliminated."""
        scaling = self.rewritten.scaling
        return {
            name: tuple(scaling[name][0] + scaling[name][1] * end for end in span) if name in scaling else span
            for name, span in self.rewritten.box.items()
        }

    @property
    def raised(self) -> list[str]:
        """The variables worth splitting: with these fixed, the rest is an LMI."""
        return [name for name in self.rewritten.form.variables if name not in self.rewritten.form.linear]

    def size_of(self, name: str) -> float:
        return float(self.rewritten.scaling.get(name, (0, 1))[1])

    @cached_property
    def _projected(self) -> tuple[Rewritten, list[PolyMatrix]]:
        if not self.hint:
            return self.rewritten, []
        best = np.array([self.hint[name] for name in self.whole.variables])
        return with_projections(self.rewritten, self.rewritten.coordinates(best))

    def structure(self, order: int, objective: Polynomial | None = None) -> BlockStructure:
        """Above the least order, a large matrix inequality keeps a constant multiplier, and its projection rises."""
        is_raised = order > least_order(self.rewritten.form)
        rewritten, large = self._projected if is_raised else (self.rewritten, [])
        rewritten = with_multiples(rewritten, order)
        original = rewritten.original
        form = replace(rewritten.form, inequalities=(*rewritten.form.inequalities, *large))
        if objective is not None:
            original = replace(original, objective=PolyMatrix.scalar(objective))
            form = replace(form, objective=PolyMatrix.scalar(objective.substitute(rewritten.values)))
        rewritten = replace(rewritten, original=original, form=form.with_box_of(self.rewritten.form))
        structure = block_structure(rewritten, replace(_OPTIONS, order=order))
        weights = structure.goal.weight_matrices
        cells = [cell._replace(high=0) if weights[cell.weight] in large else cell for cell in structure.cells]
        return replace(structure, cells=cells)

    def predicted_work(self, order: int) -> float:
        structure = self.structure(order)
        if (entries := structure.entries()) > COUNTLESS:
            return math.inf
        cost = least_cost(Task.estimated(structure.sizes(), entries, structure.moments(), True))
        return cost.work + tuning.CASE_OVERHEAD if cost.fits else math.inf


def solve_case(structure: BlockStructure, wanted: float, rough: float, settings: Settings, budget: Budget) -> Evidence:
    """It ends at a bound of `wanted`, or within `rough` of the relaxation's value."""
    budget.spend(tuning.CASE_OVERHEAD)
    relaxation = Compiled.alone(assemble(plan(structure)))
    solver = RelaxationSolver(relaxation, replace(settings, is_case=True), budget)

    def allowed(value: float) -> float:
        distance = abs(wanted - value) if wanted < math.inf else abs(value)
        return rough or tuning.CASE_ACCURACY * distance

    def suffices(found: Evidence) -> bool:
        if not found.is_bound:
            return False
        return (found.rigorous and found.bound >= wanted) or found.uncertainty < allowed(found.bound)

    evidence = solver.solve(budget, suffices)
    if evidence.rigorous or not evidence.is_bound:
        return evidence
    aim = Aim(loss=allowed(evidence.bound))
    return next((claim for claim in certify(evidence, aim, solver, list, budget) if claim.rigorous), evidence)


def start_in(part: Part, case: Evidence, variables: tuple[str, ...]) -> Start:
    """From the solution in that box, whose units suit a local solver better than the whole problem's."""
    rewritten = part.rewritten
    smooth = SmoothProblem(rewritten.form)
    means = power_moments(case.moments, case.solution.primal, 1) if case.has_moments else smooth.centre

    def home(x: Array) -> Array:
        named = dict(zip(rewritten.form.variables, x.tolist(), strict=True))
        return np.array(list(rewritten.restore(named, variables).values()), float)

    sizes = np.array([float(rewritten.scaling.get(name, (0, 1))[1]) for name in variables])
    return Start(np.where(np.isfinite(means), means, smooth.centre), view=View(smooth, home, sizes))
