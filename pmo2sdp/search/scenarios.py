"""The other side of a design: what no parameters can beat, or that none work.

The requirements are imposed at finitely many feasible points. Each round solves that LMI, and adds the points at which
its parameters fail worst. Only `certify/weights.py` turns a solution into a claim.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import chain, count, islice, product

import numpy as np

from pmo2sdp.algebra.polynomial import Rational
from pmo2sdp.arrays import Array
from pmo2sdp.budget import Budget
from pmo2sdp.certify.sampled import Solved, solve_sampled
from pmo2sdp.certify.weights import Proof, Refutation
from pmo2sdp.conic.program import SolverStatus
from pmo2sdp.files import Record
from pmo2sdp.frontend.rewrites.minimisation import as_minimisation
from pmo2sdp.frontend.rewrites.objectives import with_linear_objective
from pmo2sdp.local.counterexamples import Counterexamples
from pmo2sdp.local.multipliers import implied_requirements
from pmo2sdp.local.points import PointSet, Start
from pmo2sdp.local.polish import to_digits
from pmo2sdp.local.samples import Block, Sample, Samples, evaluated, linear_parts
from pmo2sdp.local.scales import starts_at_all_scales
from pmo2sdp.model.form import Form
from pmo2sdp.rounding import as_printed

_MOST_PARAMETERS = 400  # the LMI is dense
_QUICKLY_PROVED = 40  # parameters; with more, a limit that settles nothing waits until there is work to spare
_MOST_ENTRIES = 1e6  # of all blocks; beyond, only those in use are kept
_WORKING_ENTRIES = (3000, 10)  # of the blocks of one LMI, and more for each parameter
_LEAST_WORKING = 4  # blocks
_CUBE_WORK = 1e-6  # of one LMI, for the cube of each block's rows; a solve cannot be stopped, so it is sized first
_SMALL_SOLVE = 0.5  # work by which one may overrun the budget
_REMEMBERED = 3  # sets of parameters, so that the working set does not cycle
_MOST_ROUNDS = 20  # in one call
_FIRST_POINTS = (12, 2)  # of each domain, and more for each parameter
_STARTS = (3, 16)  # of a search, at least and at most; one for each parameter in between
_APART = 0.05  # of the sizes: nearer starts would end in the same point
_INWARDS, _INWARD_TRIES, _SHORT_DIGITS = (1e-2, 1e-3, 1e-5), 10, 7  # steps, in shares of each coordinate
_BELOW_ZERO = 1e-9  # a margin of the scaled blocks that is worth a proof
_STALLED = 1e-7  # of the value: two rounds that gain less are the last


class ScenarioBound:
    def __init__(self, form: Form, budget: Budget) -> None:
        self.value: Fraction | float = -math.inf  # of the linear objective, which is minimised
        self.refutation: Refutation | None = None
        self._count, self._entries = len(form.requirements), form.listed_entries
        plain = as_minimisation(form).form
        lifted = len(plain.parameters) <= _MOST_PARAMETERS and with_linear_objective(plain, True)
        self._form = linear = lifted or plain
        self._is_too_large = len(linear.parameters) > _MOST_PARAMETERS
        self.can_give_value = linear.objective is not None and linear.objective.degree <= 1 and not self._is_too_large
        parts = () if self._is_too_large else linear.parts
        self._samples = [Samples(linear, part, self._count, budget) for part in parts]
        self._own = len(plain.parameters)
        self._recent: list[Callable[[Block], float]] = []  # the room that each set of parameters leaves a block
        self._unproved: Solved | None = None  # the best; a change of the working set can lower the value
        self._examined: dict[str, Fraction] | None = None
        self._has_begun = self.is_exhausted = self._has_tried_multipliers = False

    def seek_refutation(self, budget: Budget) -> None:
        if budget.is_spent:
            return
        if not self._has_tried_multipliers and not self._is_too_large:
            self._has_tried_multipliers = True
            for blocks in self._blocks_beyond_multipliers(budget):
                solved = solve_sampled(blocks, None, budget)
                if not isinstance(solved, SolverStatus) and self._refutes(solved, budget):
                    return
        for _ in self._rounds(budget):
            solved = solve_sampled(self._working_set(), None, budget)
            if isinstance(solved, SolverStatus) or self._refutes(solved, budget):
                return
            if not self._add_worst(solved.parameters, budget):
                self.is_exhausted = not budget.is_spent
                return

    def seek_value(self, best: dict[str, Fraction], wanted: float, budget: Budget) -> None:
        """It ends at a value of `wanted`. The `best` parameters touch the requirements where those bind."""
        if not self.can_give_value or self.value >= wanted or budget.is_spent:
            return
        assert self._form.objective is not None
        terms, values = self._form.objective[0, 0].terms, [-math.inf] * 2
        cost, offset = [terms.get((name,), 0) for name in self._form.parameters], terms.get((), 0)
        if best != self._examined:
            self._begin(budget)
            self._examined, self.is_exhausted = best, False
            examined = np.array([best.get(name, 0) for name in self._form.parameters], float)
            self._add_worst(examined, budget, is_best=True)
        unproved = self._unproved
        for _ in self._rounds(budget):
            blocks = (working := self._working_set()) + self._steering_blocks()
            if _CUBE_WORK * sum(len(block.values[0]) ** 3 for block in blocks) > budget.left + _SMALL_SOLVE:
                break
            solved = solve_sampled(blocks, np.array(cost, float), budget)
            if solved is SolverStatus.INFEASIBLE:
                return self.seek_refutation(budget)
            if isinstance(solved, SolverStatus):
                self._add_random(budget)
                if self._working_set() == working:  # the same LMI would fail again
                    break
                continue
            values.append(max(solved.value, values[-1]))
            unproved = solved if unproved is None or solved.value > unproved.value else unproved
            if solved.value + offset >= wanted:
                unproved = self._unproved = None
                self._prove(solved, cost, offset, budget)
                if self.value >= wanted:
                    return
            has_stalled = values[-1] - values[-3] <= _STALLED * abs(values[-1])
            if has_stalled or not self._add_worst(solved.parameters, budget):
                self.is_exhausted = not budget.is_spent
                break
        self._unproved = unproved
        if unproved and not budget.deadline.passed() and (self._own <= _QUICKLY_PROVED or not budget.is_spent):
            self._unproved = None
            self._prove(unproved, cost, offset, budget)

    def add_points(self, points: Iterable[dict[str, float]], budget: Budget) -> None:
        """Each goes to the domains that have its variables."""
        for point, samples in product(points, self._samples):
            if samples.varies and point.keys() <= set(samples.variables) and not budget.is_spent:
                x = np.array([point.get(name, 0.0) for name in samples.variables])
                self.is_exhausted &= not samples.add_with_neighbours(x)

    def _prove(self, solved: Solved, cost: list[Rational], offset: Rational, budget: Budget) -> None:
        proof = solved.proof(cost, budget) if any(cost) else Proof(Fraction(0), [])
        if proof and proof.limit + offset > self.value:
            self.value = proof.limit + offset

    # Points

    @property
    def _blocks(self) -> list[Block]:
        return [block for samples in self._samples for block in samples.blocks]

    def _working_set(self) -> list[Block]:
        """Of large matrices, only as many as solve quickly: those that the recent parameters leave the least room."""
        blocks, most = self._blocks, _WORKING_ENTRIES[0] + _WORKING_ENTRIES[1] * self._own
        if sum(block.values[0].size for block in blocks) <= most:
            return blocks
        ranks = [np.argsort(np.argsort(list(map(room, blocks)))) for room in self._recent]
        order = np.argsort(np.min([*ranks, np.arange(len(blocks)) + len(blocks)], axis=0), kind="stable")
        entries = np.cumsum([blocks[k].values[0].size for k in order])
        chosen = set(order[: max(_LEAST_WORKING, int((entries <= most).sum()))].tolist())
        return [block for k, block in enumerate(blocks) if k in chosen or not any(part.names for part in block.parts)]

    def _steering_blocks(self) -> list[Block]:
        """Those that make the objective linear."""
        nowhere, numbers = Sample(np.zeros(0), {}, np.zeros(0)), range(self._count, len(self._form.requirements))
        return [block for k in numbers for block in evaluated(k, linear_parts(self._form, k, ()), nowhere)]

    def _rounds(self, budget: Budget) -> Iterator[int]:
        self._begin(budget)
        if self._is_too_large or self.is_exhausted:
            return
        for number in range(_MOST_ROUNDS):
            if sum(block.values.size for block in self._blocks) > _MOST_ENTRIES:
                kept = set(self._working_set())
                for samples in self._samples:
                    samples.blocks = [block for block in samples.blocks if block in kept]
            if (number and budget.is_spent) or sum(block.values.size for block in self._blocks) > _MOST_ENTRIES:
                return
            yield number

    def _begin(self, budget: Budget) -> None:
        if not self._has_begun:
            self._has_begun = True
            self._add_random(budget.part(budget.left / 2))
            for samples in self._samples:
                samples.add_axes()
                samples.add_origin()

    def _add_random(self, budget: Budget) -> None:
        for samples in self._samples:
            count = _FIRST_POINTS[0] + _FIRST_POINTS[1] * self._own
            samples.add_random(count, budget.part(budget.left / len(self._samples)))

    def _blocks_beyond_multipliers(self, budget: Budget) -> Iterator[list[Block]]:
        """For each point where a requirement fails whatever its multipliers are."""
        for implied in implied_requirements(self._form):
            search = Counterexamples(implied, [0], {})
            search.search(_wide_starts, budget, search.misses)
            for miss in search.misses()[:1]:
                for x in _inwards(search.point_sets[0], miss.point.x):
                    known, named = set(self._blocks), dict(zip(implied.variables, x.tolist(), strict=True))
                    for samples in self._samples:
                        samples.add_near(np.array([named.get(name, 0.0) for name in samples.variables]), precision=0)
                    yield [block for block in self._blocks if block not in known]

    def _add_worst(self, parameters: Array, budget: Budget, is_best: bool = False) -> bool:
        """Whether a new point breaks them. For the best parameters, any local minimum is worth having."""
        if not np.isfinite(parameters).all() or not any(samples.varies for samples in self._samples):
            return False
        values = dict(zip(self._form.parameters, map(as_printed, parameters.tolist()), strict=True))
        search, has_grown = Counterexamples(self._form, range(self._count), values), False
        room: Callable[[Block], float] = cache(partial(_room, point=np.append(1, parameters)))
        self._recent = [room, *self._recent][:_REMEMBERED]
        ordered = sorted(self._blocks, key=room)
        for one in search.searches:
            samples, points = self._samples[one.part], one.points
            own = (block.sample for block in ordered if block.requirement in one.numbers and not block.sample.ray)
            starts = map(Start, islice(_apart(own, samples.sizes), min(max(_STARTS[0], self._own), _STARTS[1])))
            points.search(chain(starts, points.random_starts(1)), budget)
            if not one.numbers:
                continue
            for found in points.points:
                if is_best or found.value < 0:
                    has_grown |= samples.add_with_neighbours(found.x)
        return has_grown

    # No parameters work

    def _refutes(self, solved: Solved, budget: Budget) -> bool:
        if not (proof := self._contradiction(solved, budget)):
            return False
        for entry in self._entries:  # an entry that the contradiction can do without is not at fault
            others = [one.block for one in solved.blocks if one.block.requirement not in entry.requirements]
            if 0 < len(others) < len(solved.blocks):
                solved, proof = self._first_contradiction([others], budget) or (solved, proof)
        # Few points explain more, and a ray is only for where points will not do.
        ranked = [solved.blocks[k].block for k in np.argsort([-np.trace(weight) for weight in solved.weights])]
        finite = [block for block in ranked if not block.sample.ray]
        choices = (pool[:size] for pool in (finite, ranked) for size in _growing(len(pool)))
        solved, proof = self._first_contradiction(choices, budget) or (solved, proof)
        points = [_reported(block, factor, np.append(1, solved.parameters)) for block, factor in proof.factors]
        self.refutation = Refutation(points, [block for block, _ in proof.factors])
        return True

    def _first_contradiction(self, choices: Iterable[list[Block]], budget: Budget) -> tuple[Solved, Proof] | None:
        for solved in (solve_sampled(choice, None, budget.unlimited()) for choice in choices):
            if not isinstance(solved, SolverStatus) and (proof := self._contradiction(solved, budget)):
                return solved, proof
        return None

    def _contradiction(self, solved: Solved, budget: Budget) -> Proof | None:
        proof = solved.proof([0] * len(solved.near), budget) if solved.value < -_BELOW_ZERO else None
        return proof if proof and proof.limit > 0 else None


def _wide_starts(points: PointSet) -> Iterator[Start]:
    return chain(points.random_starts(_STARTS[1]), starts_at_all_scales(points))


def _inwards(points: PointSet, x: Array) -> Iterator[Array]:
    """The lowest point lies where a multiplier's factor is 0 but for rounding. A little inside, its sign is clear."""
    random = np.random.default_rng(0)
    moves = (step * random.normal(size=len(x)) for step in _INWARDS for _ in range(_INWARD_TRIES))
    near = (points.check(to_digits(x * (1 + move), _SHORT_DIGITS)) for move in moves)
    yield from islice((point.x for point in near if point and point.value < 0), _STARTS[0])
    yield x


def _room(block: Block, point: Array) -> float:
    """The least eigenvalue, beside the terms."""
    terms = np.tensordot(abs(point), abs(block.values), 1).max()
    return float(np.linalg.eigvalsh(np.nan_to_num(np.tensordot(point, block.values, 1) / terms))[0])


def _growing(most: int) -> Iterator[int]:
    for size in (2**k for k in count()):
        if most:
            yield min(size, most)
        if size >= most:
            return


def _apart(samples: Iterator[Sample], sizes: Array) -> Iterator[Array]:
    taken: list[Array] = []
    for x in (sample.x for sample in samples):
        if all((abs(x - other) > _APART * sizes).any() for other in taken):
            taken.append(x)
            yield x


def _reported(block: Block, factor: Array, parameters: Array) -> Record:
    """Its value is for the parameters that fail least."""
    sample = block.sample
    values, vectors = np.linalg.eigh(np.tensordot(parameters, block.values, 1))
    return {
        "x": dict(zip(block.variables, (sample.x + 0.0).tolist(), strict=True)),
        "value": float(values[0]),
        "violation": 0.0 if sample.exact is not None else float(sample.distance.max()),
        "eigenvector": vectors[:, 0].tolist(),
        "weight": (factor @ factor.T).tolist(),
        "requirement": block.requirement + 1,
    } | ({"ray": {name: repr(line) for name, line in sample.ray.items()}} if sample.ray else {})
