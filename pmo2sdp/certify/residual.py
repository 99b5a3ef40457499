"""What the residual of a solution costs its claim: everywhere if that can be shown, and else within a region.

The dual gives target - bound = weighted squares + residual. On a box, Gershgorin's theorem bounds the residual
matrix from below, so a sloppy solution proves a weaker claim and never a false one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmo2sdp.algebra.intervals import Bounds, Interval, ends_of
from pmo2sdp.algebra.monomials import are_squares, values_at
from pmo2sdp.analysis.evidence import power_moments
from pmo2sdp.arrays import Array, triangle_pairs
from pmo2sdp.certify.absorption import absorbed
from pmo2sdp.certify.region import users_region, with_added_variables
from pmo2sdp.compiled import Identity
from pmo2sdp.conic.presolve import live_rows
from pmo2sdp.conic.program import ConicSolution
from pmo2sdp.conic.residuals import DualCheck
from pmo2sdp.model.way_back import Region

TRUSTED = 1e-3  # without a box, a solution less accurate than this is not worth a region
DIVERGED = 1e100  # a value or a parameter beyond this is no answer
_REGIONS = (1.1, 2.0, 4.0, 10.0, 100.0)  # in multiples of the size that the solution suggests
_WIDE_BOX = 4.0  # a radius from which the Gram matrices may take the residual for less than the box does


@dataclass(frozen=True, eq=False)
class Regional:
    charges: Array
    region: Region
    distant_charge: float  # the charge at twice the solution's size: a large one marks a solution that means nothing


class ResidualBound:
    """For the solutions of one identity. Charges say how far the residual can fall below 0, for each row."""

    def __init__(self, identity: Identity) -> None:
        moments = self.moments = identity.moments
        self.program, self.form = identity.program, moments.goal.form
        monomial, self._row, self._column = moments.labels
        self._factors = moments.table.rows[monomial]
        is_even = monomial == 0 if self.form.is_chebyshev else are_squares(self._factors)
        self._is_square = (self._row == self._column) & is_even
        self._is_constant = self._is_square & (monomial == 0)

    @cached_property
    def room_direction(self) -> Array:
        """The squares of all nodes. A solution for the objective less a little of these has definite Gram matrices."""
        moments, blocks = self.moments, self.moments.blocks
        live = live_rows(self.program)[0] & (blocks.weight[blocks.owner] == 0)
        if self.form.is_chebyshev:  # on its box, room in the constant pays for all
            return self._is_constant * 1.0
        squares = moments.table.multiply(blocks.monomial[live], blocks.monomial[live])
        direction = np.zeros(self.program.variables)
        direction[moments.variables_of(squares, blocks.row[live], blocks.row[live])] = 1
        return direction + self.program.adjoint(self._linear_diagonal) if self.form.linear else direction

    @cached_property
    def _linear_diagonal(self) -> Array:
        """A linear variable has no square. If it has no box either, its constraints' Gram matrices need the room."""
        blocks, box = self.moments.blocks, self.form.float_bounds.box
        unboxed = {name for name in self.form.linear if box[name][1] - box[name][0] == np.inf}
        needs_room = np.array([not unboxed.isdisjoint(weight.names) for weight in self.moments.goal.weight_matrices])
        left, right = triangle_pairs(blocks.starts)
        return ((left == right) & (live_rows(self.program)[0] & needs_room[blocks.weight[blocks.owner]])[left]) * 1.0

    def given_room(self, solution: ConicSolution, room: float) -> ConicSolution:
        """A solution for the objective less that much room, with the room on the diagonals that need it put there."""
        if not (room and self.form.linear) or not solution.is_point:
            return solution
        return replace(solution, dual=solution.dual + room * self._linear_diagonal)

    def _charges(self, check: DualCheck, sizes: Array) -> Array:
        """`sizes` bound the monomials."""
        loss = np.where(self._is_square, -check.residual, abs(check.residual)) + check.rounding
        loss = np.where(self._is_constant, loss, np.maximum(loss, 0))
        halves = np.where(loss != 0, loss * sizes / 2, 0)
        rows = self.moments.goal.rows
        charges = np.bincount(self._row, halves, rows) + np.bincount(self._column, halves, rows)
        return np.where(np.isnan(charges), np.inf, np.maximum(charges, -np.finfo(float).max))

    def _radii(self, box: Array) -> Array:
        """A Chebyshev polynomial reaches 1 on its interval, however far the box lies within that."""
        return np.ones(len(box)) if self.form.is_chebyshev else np.asarray(abs(box).max(axis=1))

    def everywhere(self, check: DualCheck, bounds: Bounds, affordable: float) -> Array:
        """Infinite where nothing is proved. A charge within `affordable` is not worth more work."""
        radius = self._radii(ends_of(bounds.box))
        sizes = values_at(self._factors, radius)
        found = [self._charges(check, sizes)]
        choices = [] if np.isfinite(sizes).all() else [~np.isfinite(sizes)]
        is_finite = np.isfinite(radius)
        if is_finite.any() and (not affordable > 0 or radius[is_finite].max() > _WIDE_BOX):
            choices.append(np.count_nonzero(self._factors, axis=1) > 0)
        for is_open in choices:
            if found[-1].max() <= affordable:
                break
            if mended := absorbed(self.program, check, is_open, len(self.moments.goal.gains), bool(self.form.linear)):
                found.append(self._charges(mended, sizes))
        return min(found, key=np.max)

    def without_residual(self, check: DualCheck) -> DualCheck:
        """With all of it but the constants put into the Gram matrices, if they have room."""
        return self.with_room_left(check, 0) or check

    def spare_squares(self, check: DualCheck) -> Array:
        """The part of the residual that is itself a sum of squares of monomials."""
        return np.asarray(np.maximum(check.residual, 0) * self._is_square)

    def with_room_left(self, check: DualCheck, room: float) -> DualCheck | None:
        """With the Gram matrices changed to leave a residual of `room` on each square, and of 0 on other monomials."""
        is_open = np.count_nonzero(self._factors, axis=1) > 0
        wanted = replace(check, residual=check.residual - room * self.room_direction * is_open) if room else check
        return absorbed(self.program, wanted, is_open, len(self.moments.goal.gains))

    def in_region(
        self, check: DualCheck, primal: Array, bounds: Bounds, affordable: float, value: Interval | None = None
    ) -> Regional:
        """The widest region that costs little more than the least. `value` spans the objective where that matters."""
        ends = ends_of(bounds.box)
        seen = np.sqrt(np.nan_to_num(abs(power_moments(self.moments, primal, 2))))
        if self.form.linear:  # these have no squares
            seen = np.fmax(seen, abs(power_moments(self.moments, primal, 1)))
        suggested = np.maximum(np.maximum(seen, 1), np.where(np.isfinite(ends), abs(ends), 0).max(axis=1))
        if np.isnan(primal).all():  # or x y >= 1e12 would look empty
            goal = self.moments.goal
            suggested *= 2 * np.maximum(goal.weights.reach(len(ends)), goal.equalities.reach(len(ends)))

        def clipped(stretch: float) -> Array:
            return np.where(np.isfinite(ends), ends, stretch * np.outer(suggested, (-1, 1)))

        def sizes_in(box: Array) -> Array:
            return values_at(self._factors, self._radii(box))

        distant = sizes_in(clipped(2))
        is_open = ~np.isfinite(sizes_in(ends))
        distant_charge = self._charges(check, np.where(is_open, np.fmax(distant, abs(primal)), distant)).max()
        found: list[tuple[Array, Array]] = []
        for stretch in _REGIONS[: 1 if bounds.complete else None]:
            box = with_added_variables(self.moments.rewritten, clipped(stretch), ends, value)
            charges = self._charges(check, sizes_in(box))
            if found and not charges.max() <= max(affordable, 2 * found[0][0].max()):
                break
            found.append((charges, box))
        charges, box = found[-1]
        if self.moments.rewritten.unsheared:  # the box is then none in the user's variables
            return Regional(np.full(len(charges), np.inf), {}, np.inf)
        return Regional(charges, users_region(self.moments.rewritten, box, box == ends), float(distant_charge))
