"""What a solution proves once its residual is charged to it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pmo2sdp.algebra.intervals import Bounds
from pmo2sdp.algebra.monomials import are_squares, values_at
from pmo2sdp.algebra.terms import Terms
from pmo2sdp.arrays import Array
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import DualCheck, accuracy, check_dual, primal_value
from pmo2sdp.model.moment_map import MomentMap

if TYPE_CHECKING:
    from pmo2sdp.analysis.details import Details

_TRUSTED = 1e-3  # without a box, a solution less accurate than this proves nothing
_SATISFIED = 1e-6  # parameters that miss their requirements by more, relative to the data, are no answer


@dataclass(frozen=True, eq=False)
class Solved:
    """A solution of a relaxation, and what follows from it for the rewritten problem."""

    moments: MomentMap
    program: ConicProgram
    solution: ConicSolution
    outcome: str  # bound, infeasible, no_bound or failed
    check: DualCheck | None = None
    bound: float = -math.inf  # for parameters, minus their objective: the higher the better in every case
    charge: float = 0.0  # what the residual costs; for parameters, how far the requirements may be missed
    rigorous: bool = False
    parameters: dict[str, float] = field(default_factory=dict)
    digits: int = 17

    @cached_property
    def accuracy(self) -> dict[str, float]:
        if self.check is None or self.outcome == "infeasible":
            return {}
        return accuracy(self.program, self.solution, self.check)

    @property
    def estimate(self) -> float:
        """The value of the relaxation by its moments, which proves nothing."""
        return primal_value(self.program, self.solution.primal)

    @property
    def has_moments(self) -> bool:
        return self.outcome in ("bound", "failed") and bool(np.nan_to_num(self.solution.primal).any())

    @cached_property
    def details(self) -> Details:
        from pmo2sdp.analysis.details import Details

        return Details(self)


def power_moments(moments: MomentMap, primal: Array, power: int) -> Array:
    """The mean of x_k^power for each variable, NaN where that is unknown."""
    count = moments.table.variables
    monomial = moments.table.lookup(np.repeat(np.arange(count + 1)[:, None], power, axis=1))
    wanted, row, column = moments.labels
    diagonal = (row == column) & ~np.isnan(primal)
    traces = np.append(np.bincount(wanted[diagonal], primal[diagonal], len(moments.table)), np.nan)
    traces[:-1][np.bincount(wanted[diagonal], minlength=len(moments.table)) == 0] = np.nan
    return np.asarray(traces[monomial[1:]] / (traces[0] if traces[0] > 1e-9 else 1.0))


class Judge:
    """Judges solutions of one program.

    The dual gives target - bound = weighted squares + residual. On a box, Gershgorin's theorem bounds the residual
    matrix from below, so a sloppy solution proves a weaker bound and never a false one. A variable without a box
    is given the size that the solution suggests, and the result is then not rigorous.
    """

    def __init__(self, moments: MomentMap, program: ConicProgram) -> None:
        self.moments, self.program, self.form = moments, program, moments.goal.form
        monomial, self._row, self._column = moments.labels
        self._factors = moments.table.rows[monomial]
        self._is_square = (self._row == self._column) & are_squares(self._factors)
        self._is_constant = self._is_square & (monomial == 0)
        self._cut: tuple[float, Bounds] | None = None

    def __call__(self, solution: ConicSolution, margin: float = 0.0) -> Solved:
        """`margin` says that the solution is for requirements tightened by that much."""
        unproved = Solved(self.moments, self.program, solution, "failed")
        if solution.status == "failed":
            return unproved
        if solution.status == "unbounded" or (solution.status == "infeasible" and self.form.requirements):
            return replace(unproved, outcome="no_bound")
        with np.errstate(all="ignore"):
            if solution.status == "infeasible":
                return self._judge_ray(unproved)
            if self.form.requirements:
                return self._judge_parameters(unproved, margin)
            return self._judge_bound(unproved)

    def as_claimed(self, solution: ConicSolution) -> Solved:
        """Without any judgement, for rounding to a certificate, whose exact check decides."""
        check = check_dual(self.program, solution)
        parameters = dict(zip(self.form.parameters, (-check.multipliers).tolist(), strict=False))
        return Solved(self.moments, self.program, solution, "bound", check, parameters=parameters)

    @cached_property
    def margin_direction(self) -> Array:
        """What one unit of margin on the requirements takes off the objective."""
        goal = self.moments.goal
        terms = Terms.of([goal.multiplied(map(self.form.unit, self.form.targets))], self.form.variables)
        variable = self.moments.variables_of(self.moments.table.lookup(terms.monomial), terms.row, terms.column)
        return np.bincount(variable[variable >= 0], terms.coefficient[variable >= 0], self.program.variables)

    def _charges(
        self, check: DualCheck, primal: Array, bounds: Bounds, stretch: Array | float | None = None
    ) -> tuple[Array, bool]:
        """For each row, how far the residual can fall below zero; and whether the box covers all of it.

        With `stretch`, guessed sizes grow by that factor and to the solution's own moments: a test of trust.
        """
        ends = np.abs(np.array(list(bounds.box.values()), float).reshape(-1, 2))
        radius = np.ones(len(ends)) if self.form.requirements and self.form.is_homogeneous else ends.max(axis=1)
        loss = np.where(self._is_square, -check.residual, abs(check.residual)) + check.rounding
        loss = np.where(self._is_constant, loss, np.maximum(loss, 0))
        sizes = values_at(self._factors, radius)
        is_open = ~np.isfinite(sizes)
        if is_open.any():
            seen = np.sqrt(np.nan_to_num(abs(power_moments(self.moments, primal, 2))))
            guess = np.maximum(np.maximum(seen, 1), np.where(np.isfinite(ends), ends, 0).max(axis=1))
            guessed = values_at(
                self._factors, np.where(np.isfinite(radius), radius, guess * (1 if stretch is None else stretch))
            )
            sizes = np.where(is_open, guessed if stretch is None else np.fmax(guessed, abs(primal)), sizes)
        halves = np.where(loss != 0, loss * sizes / 2, 0)
        rows = self.moments.goal.rows
        charges = np.bincount(self._row, halves, rows) + np.bincount(self._column, halves, rows)
        return np.nan_to_num(charges, nan=np.inf, posinf=np.inf), not loss[is_open].any()

    def _box_below(self, value: float) -> Bounds:
        """A bound below `value` need only hold where the objective is below it, and that set may have a box."""
        if self.form.float_bounds.complete or not self.form.has_scalar_objective or not abs(value) < 1e100:
            return self.form.float_bounds
        if self._cut is None or not value <= self._cut[0] <= value + max(1, abs(value)):
            cutoff = value + 0.01 * max(1, abs(value))
            self._cut = cutoff, self.form.bounds(exact=False, cutoff=Fraction(cutoff))
        return self._cut[1]

    def _judge_bound(self, solved: Solved) -> Solved:
        check, primal = check_dual(self.program, solved.solution), solved.solution.primal
        bounds = self._box_below(check.value)
        charges, rigorous = self._charges(check, primal, bounds)
        charge = max(0.0, float(charges.max()))
        bound = check.value - charge
        if self.moments.goal.multiplier.constant == 0:  # |x|^2 vanishes at the origin, where the objective is 0
            bound, rigorous = min(bound, 0.0), False
        if (cutoff := self.moments.rewritten.cutoff) is not None:
            bound = min(bound, float(cutoff))
        solved = replace(solved, check=check, charge=charge)
        if not rigorous:
            doubt = max(self._charges(check, primal, bounds, stretch=2)[0].max(), abs(solved.estimate - check.value))
            if not doubt <= _TRUSTED * max(self.form.scale, abs(check.value)):
                return solved
        return replace(solved, outcome="bound", bound=bound, rigorous=rigorous) if math.isfinite(bound) else solved

    def _judge_ray(self, solved: Solved) -> Solved:
        check = check_dual(self.program, solved.solution, np.zeros(self.program.variables))
        unknown = np.full(self.program.variables, np.nan)
        goal, count = self.moments.goal, len(self.form.variables)
        reach = np.maximum(goal.weights.reach(count), goal.equalities.reach(count))  # or x y >= 1e12 would look empty
        charges, rigorous = self._charges(check, unknown, self.form.float_bounds, stretch=2 * reach)
        holds = check.value > 0 and check.value * (1 if rigorous else _TRUSTED) > charges.max()
        if not holds or self.moments.rewritten.cutoff is not None:
            return solved
        if self.moments.goal.multiplier.constant == 0:  # only the origin is feasible
            return replace(solved, outcome="bound", check=check, bound=0.0)
        return replace(solved, outcome="infeasible", check=check, rigorous=rigorous)

    def _judge_parameters(self, solved: Solved, margin: float) -> Solved:
        objective = self.program.objective - margin * self.margin_direction if margin else None
        check = check_dual(self.program, solved.solution, objective)
        charges, boxed = self._charges(check, solved.solution.primal, self.form.float_bounds)
        values = -check.multipliers[: len(self.form.parameters)]
        parameters = dict(zip(self.form.parameters, values.tolist(), strict=True))
        bound = float(self.moments.goal.gains @ values + self.program.offset)
        solved = replace(solved, check=replace(check, value=bound), parameters=parameters)
        if self.moments.rewritten.original.objective is None:  # the last row only caps the margin
            charge = max(0.0, float(charges[:-1].max()))
            doubt = self._charges(check, solved.solution.primal, self.form.float_bounds, stretch=2)[0].max()
            if not (boxed or doubt <= _TRUSTED * max(self.form.scale, abs(bound))) or not math.isfinite(charge):
                return solved
            return replace(solved, outcome="bound", bound=bound - charge, charge=charge, rigorous=boxed)
        charge = float(charges.max()) - margin
        data = float(max(target.largest_coefficient for target in self.form.targets)) * abs(values).max(initial=1)
        if not charge <= _SATISFIED * data:
            return replace(solved, charge=charge)
        return replace(solved, outcome="bound", bound=bound, charge=max(charge, 0), rigorous=boxed and charge <= 0)
