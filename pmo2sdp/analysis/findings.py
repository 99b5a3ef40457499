"""All that is known about one problem so far, from any number of relaxations."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from pmo2sdp.algebra.matrix import PolyMatrix, block_diagonal
from pmo2sdp.algebra.polynomial import ONE, Polynomial, constant, squared_norm
from pmo2sdp.analysis.evidence import Solved
from pmo2sdp.analysis.minimisers import FEW_VARIABLES, Extraction
from pmo2sdp.analysis.points import Point, PointSet
from pmo2sdp.analysis.rays import find_ray
from pmo2sdp.deadline import Deadline
from pmo2sdp.model.form import Form, Rewritten

MARGIN_TOLERANCE = 1e-7  # requirements that hold only just, to this share of their coefficients, count as verified


def _counterexample_search(form: Form) -> Form | None:
    """Minimise the smallest eigenvalue of the requirements that no parameter can mend."""
    fixed = [matrix for matrix in form.requirements if not matrix.names & set(form.parameters)]
    if form.objective is not None or not fixed:
        return None
    ball = (PolyMatrix.scalar(ONE.minus(squared_norm(form.variables))),) if form.is_homogeneous else ()
    return Form(form.variables, block_diagonal(fixed), form.inequalities + ball, form.equalities)


class Findings:
    def __init__(self, form: Form, tol: float) -> None:
        self.form, self.tol = form, tol
        searched = _counterexample_search(form) if form.requirements else form
        self.points = None if searched is None else PointSet(searched, tol)
        self.solved: list[Solved] = []  # only those that may still matter
        self._extraction: Extraction | None = None
        self.ray: dict[str, Polynomial] | None = None
        self.steps: list[dict[str, Any]] = []
        self.seconds = {"compile": 0.0, "solve": 0.0, "analyze": 0.0}
        self.warnings: list[str] = []
        self.summary: dict[str, Any] | None = None  # of the last relaxation, even if it was never solved
        self.ending = ""  # why the work stopped short, if it did
        self._starts = itertools.count()
        self._random = np.random.default_rng(1)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Time spent in an inner phase counts for that one alone."""
        began = time.perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - sum(self.seconds.values()) - began

    def record(self, solved: Solved) -> None:
        """Keep the newest, the best, and the best rigorous one, in case a point refutes the best."""
        known = [*(one for one in self.solved if one is not solved), solved]
        bounds = sorted((one for one in known if one.outcome == "bound"), key=_quality)
        wanted = [solved, *bounds[-1:], *[one for one in bounds if one.rigorous][-1:]]
        wanted += [one for one in known if one.outcome == "no_bound"][-1:]
        self.solved = [one for one in known if one in wanted or one.outcome == "infeasible"]

    @property
    def is_small(self) -> bool:
        return len(self.form.variables) <= FEW_VARIABLES

    @property
    def value(self) -> float:
        return self.points.value if self.points else np.inf

    def feasible_points(self) -> list[Point]:
        return self.points.points if self.points else []

    @property
    def best(self) -> Solved | None:
        """The strongest result that no checked point contradicts."""
        if not self.feasible_points():
            for solved in self.solved:
                if solved.outcome == "infeasible":
                    return solved
        bounds = [one for one in self.solved if one.outcome == "bound" and not self._is_contradicted(one)]
        return max(bounds, key=_quality, default=None)

    def _is_contradicted(self, solved: Solved) -> bool:
        if self.form.requirements or self.points is None:
            return False
        return self.ray is not None or solved.bound > self.value + self.points.slack(self.value)

    def meets(self, bound: float) -> bool:
        """Whether a checked point meets that bound."""
        return self.points is not None and self.value < np.inf and self.value - bound <= self.points.slack(self.value)

    @property
    def counterexample(self) -> Point | None:
        """A feasible point where a requirement is negative, in exact arithmetic too."""
        if not self.form.requirements or self.points is None or not self.value < 0:
            return None
        searched = self.points.form
        for point in sorted(self.points.points, key=lambda point: point.value):
            exact = dict(zip(searched.variables, map(Fraction, point.x.tolist()), strict=True))
            vector = {k: constant(Fraction(entry)) for k, entry in enumerate(point.eigenvectors[:, 0].tolist())}
            # A point that is only nearly feasible must miss the requirement by far more than that could explain.
            doubt = 10 * point.violation**0.5 * float(searched.targets[0].largest_coefficient)
            if point.value < -doubt and searched.targets[0].quadratic_form(vector).at(exact) < 0:
                return point
        return None

    def _holds_only_just(self, solved: Solved) -> bool:
        """The margin is zero to the solver's accuracy, and no point comes out below zero by more than rounding."""
        rounding = (1e-13 * self.form.scale + 10 * point.violation for point in self.feasible_points())
        clean = all(point.value >= -error for point, error in zip(self.feasible_points(), rounding, strict=True))
        return clean and solved.bound >= -MARGIN_TOLERANCE * self.form.scale

    @property
    def status(self) -> str:
        best = self.best
        if self.form.objective is None:
            if self.counterexample:
                return "refuted"
            return "verified" if best and (best.bound >= 0 or self._holds_only_just(best)) else "inconclusive"
        if self.ray:
            return "unbounded"
        if best is None:
            return "no_bound" if any(one.outcome == "no_bound" for one in self.solved) else "failed"
        return "optimal" if best.outcome == "bound" and self.meets(best.bound) else best.outcome

    @property
    def is_settled(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded", "verified", "refuted")

    def extraction_of(self, solved: Solved) -> Extraction:
        if self._extraction is None or self._extraction.solved is not solved:
            self._extraction = Extraction(solved)
        return self._extraction

    def search_near(self, solved: Solved, deadline: Deadline, patience: float = np.inf) -> None:
        """Look for points where the moments say that they are. After `patience` seconds no new start is taken."""
        if self.points is not None and solved.has_moments and (not self.form.requirements or solved.bound < 0):
            self.extraction_of(solved).search(self.points, deadline, deadline.within(patience))
            self._drop_doubtful_points()

    def search_at_random(self, count: int, deadline: Deadline, patience: float = np.inf) -> None:
        """Stops early once a search has settled the problem."""
        if self.points is None:
            return
        smooth, was_settled, starting = self.points.smooth, self.is_settled, deadline.within(patience)
        for _ in range(count):
            if starting.passed() or (self.is_settled and not was_settled):
                break
            # Far from the origin, where a small leading term takes over, a bound without a box is least safe.
            reaches = (1, smooth.objective.reach(len(smooth.centre)) * 2, 3, 10)
            start = smooth.random_points(self._random, 1, reaches[next(self._starts) % 4])[0]
            self.points.refine(start[: len(self.form.variables)], deadline)
            self._drop_doubtful_points()

    def search_for_ray(self, rewritten: Rewritten, deadline: Deadline) -> None:
        """`rewritten` is the problem with no added variable but that of the other eigenvalue."""
        if self.form.requirements or self.ray:
            return
        points = sorted(self.feasible_points(), key=lambda point: point.value)
        self.ray = find_ray(rewritten, [rewritten.coordinates(point.x, point.value) for point in points], deadline)

    def _drop_doubtful_points(self) -> None:
        """A point below a rigorous bound owes its value to its small violation."""
        floor = max((one.bound for one in self.solved if one.rigorous and one.outcome == "bound"), default=-np.inf)
        if self.points is not None and not self.form.requirements and floor > -np.inf:
            floor -= self.points.slack(floor)
            self.points.points = [point for point in self.points.points if point.value >= floor or not point.violation]


def _quality(solved: Solved) -> tuple[bool, float]:
    """Parameters that are proved to satisfy their requirements beat better ones that nearly do."""
    has_objective = solved.moments.rewritten.original.objective is not None
    return bool(solved.parameters) and has_objective and solved.charge <= 0, solved.bound
