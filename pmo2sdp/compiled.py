"""A built relaxation: the programs of its identities side by side, joined by one equality for each parameter."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from pmo2sdp.algebra.polynomial import ZERO, as_float
from pmo2sdp.arrays import Array, joined, offsets
from pmo2sdp.conic.decomposition import Decomposed, decompose
from pmo2sdp.conic.orbits import Reduced, Reduction
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.conic.residuals import DualCheck
from pmo2sdp.conic.triplets import Sparse, Triplets, stack
from pmo2sdp.files import Record
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.split import Coupling


@dataclass(frozen=True, eq=False)
class Identity:
    moments: MomentMap
    program: ConicProgram
    reduction: Reduction | None = None  # by its group


@dataclass(frozen=True)
class Section:
    """Where an identity lies in the whole program."""

    variables: slice
    places: slice
    nodes: slice
    parameters: Array
    rows: Array  # those of its parameters, and then of its multiples


@dataclass(frozen=True, eq=False)
class Compiled:
    coupling: Coupling
    identities: tuple[Identity, ...]
    seconds: float = 0.0  # that building it took

    @staticmethod
    def alone(identity: Identity) -> Compiled:
        """With nothing to optimise but a minimisation's bound, and no room."""
        rewritten = identity.moments.rewritten
        return Compiled(Coupling(rewritten.original, rewritten.form.parameters, cost=ZERO), (identity,))

    @property
    def is_minimisation(self) -> bool:
        return not self.coupling.original.requirements

    @cached_property
    def gains(self) -> Array:
        """Of the bound or the parameters, to be maximised."""
        if self.is_minimisation:
            return np.ones(1)
        terms = (self.coupling.cost or ZERO).terms
        return np.array([-as_float(terms.get((name,), 0)) for name in self.coupling.parameters])

    @cached_property
    def scale(self) -> float:
        """The size below which differences in its value count as absolute."""
        if self.is_minimisation:
            return self.identities[0].moments.goal.form.scale
        return min(1.0, float(abs(self.gains).max(initial=0)) or 1.0)

    @cached_property
    def sections(self) -> list[Section]:
        column = {name: k for k, name in enumerate(self.coupling.parameters)}
        found, variable, place, node, row = [], 0, 0, 0, len(self.gains)
        for identity in self.identities:
            moments, program = identity.moments, identity.program
            own = [0] if self.is_minimisation else [column[name] for name in moments.goal.form.parameters]
            parameters, count = np.array(own, np.int64), len(moments.multiples.row)
            ends = variable + program.variables, place + int(program.starts[-1]), node + int(program.sizes.sum())
            spans = map(slice, (variable, place, node), ends)
            found.append(Section(*spans, parameters, joined([parameters, row + np.arange(count)])))  # type: ignore[call-arg, arg-type]
            (variable, place, node), row = ends, row + count
        return found

    @cached_property
    def stacked(self) -> ConicProgram:
        """The identities alone."""
        programs = [identity.program for identity in self.identities]
        if self.is_minimisation:
            return programs[0]
        pairs = list(zip(programs, self.sections, strict=True))
        entries = [(program.equality_entries, section) for program, section in pairs]
        multiples = sum(len(identity.moments.multiples.row) for identity in self.identities)
        row = joined(section.rows[own.row] for own, section in entries)
        column = joined(section.variables.start + own.column for own, section in entries)
        shape = len(self.gains) + multiples, self.sections[-1].variables.stop
        return ConicProgram(
            objective=joined((program.objective for program in programs), float),
            offset=-as_float((self.coupling.cost or ZERO).constant),
            sizes=joined(program.sizes for program in programs),
            place=joined(section.places.start + program.place for program, section in pairs),
            variable=joined(section.variables.start + program.variable for program, section in pairs),
            value=joined((program.value for program in programs), float),
            equality_rows=Triplets(row, column, joined((own.value for own, _ in entries), float), shape),
            constants=np.append(self.gains, np.zeros(multiples)),
        )

    @cached_property
    def diagonal(self) -> Array:
        """An identity matrix in each block of the identities, packed."""
        return np.asarray(2 - self.stacked.multiplicity)

    @cached_property
    def program(self) -> ConicProgram:
        """Room t makes each Gram matrix t I plus a block of the dual. It adds the last variable, block and equality."""
        stacked = self.stacked
        if not self.coupling.asks_for_room:
            return stacked
        traces = np.append(stacked.adjoint(self.diagonal), 1)
        return replace(
            stacked,
            objective=np.append(stacked.objective, 1),
            sizes=np.append(stacked.sizes, 1),
            place=np.append(stacked.place, stacked.starts[-1]),
            variable=np.append(stacked.variable, stacked.variables),
            value=np.append(stacked.value, 1),
            equality_rows=stack(stacked.equality_entries, Triplets.of_row(-traces)),
            constants=np.append(stacked.constants, 1),
        )

    @cached_property
    def decomposed(self) -> Decomposed | Reduced:
        """The program as a solver gets it. Beside a group, no block is split by its pattern."""
        if any(identity.reduction for identity in self.identities):
            return Reduced(self.program, [(one.program, one.reduction) for one in self.identities], self._sharing())
        firsts = offsets([len(identity.program.sizes) for identity in self.identities]).tolist()
        own = zip(firsts, (identity.moments.pieces for identity in self.identities), strict=False)
        return decompose(self.program, {first + block: one for first, pieces in own for block, one in pieces.items()})

    def _sharing(self) -> Sparse:
        """The rows of the parameters come first, and that of the room last."""
        each = [sparse.eye_array(len(self.gains))]
        for one in self.identities:
            own, count = len(one.moments.goal.gains), len(one.moments.multiples.row)
            each.append(one.reduction.sharing[own:, own:] if one.reduction else sparse.eye_array(count))
        return sparse.csr_array(sparse.block_diag([*each, sparse.eye_array(int(self.coupling.asks_for_room))]))

    @cached_property
    def summary(self) -> Record:
        return joint_summary([identity.moments.summary for identity in self.identities])

    def solution_of(self, section: Section, whole: ConicSolution) -> ConicSolution:
        parts = whole.primal[section.variables], whole.dual[section.places], whole.multipliers[section.rows]
        return ConicSolution(whole.solver, whole.status, *parts)

    def check_of(self, section: Section, whole: DualCheck) -> DualCheck:
        residuals = whole.residual[section.variables], whole.rounding[section.variables]
        return DualCheck(whole.dual[section.places], whole.multipliers[section.rows], *residuals, whole.value)


def joint_summary(summaries: Sequence[Record]) -> Record:
    """The report's `relaxation`, from those of the identities."""
    if len(summaries) == 1:
        return summaries[0]
    blocks = sum((Counter(summary["blocks"]) for summary in summaries), Counter[str]())
    moments = [summary["moments"] for summary in summaries]
    varying = [summary for summary in summaries if any(summary["cliques"])] or summaries
    cliques: dict[tuple[str, ...], int] = {}
    for summary in varying:
        orders = summary.get("orders", [summary["order"]] * len(summary["cliques"]))
        for clique, order in zip(map(tuple, summary["cliques"]), orders, strict=True):
            cliques[clique] = max(order, cliques.get(clique, 0))
    found = {key: value for summary in reversed(varying) for key, value in summary.items() if key != "orders"}
    found |= {key: max(one[key] for one in summaries) for key in ("order", "largest_block", "multiplier")}
    found |= {
        "sparsity": list(dict.fromkeys(chain(*sorted((one["sparsity"] for one in varying), key=len, reverse=True)))),
        "blocks": dict(sorted(blocks.items(), key=lambda item: -int(item[0]))),
        "moments": None if None in moments else sum(moments),
        "cliques": list(map(list, cliques)),
        "added_variables": sum(summary["added_variables"] for summary in summaries),
    }
    if "group_order" in found:
        found["group_order"] = max(summary.get("group_order", 1) for summary in summaries)
    if "stabilised" in found:
        found["stabilised"] = all(summary.get("stabilised", True) for summary in summaries)
    if "basis_sizes" in found:
        found["basis_sizes"] = [size for summary in summaries for size in summary.get("basis_sizes", ())]
    return found | {"orders": list(cliques.values())} if len(set(cliques.values())) > 1 else found
