"""What an answer says on each entry of `require`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmo2sdp.analysis.evidence import Evidence
from pmo2sdp.arrays import nan_to_zero
from pmo2sdp.conic.presolve import live_rows
from pmo2sdp.files import Record
from pmo2sdp.frontend.plan import solved_sizes
from pmo2sdp.model.form import Form
from pmo2sdp.model.lowering import lowered, statement_of
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.result import Status

_BINDING = 1e-3  # of the heaviest identity's moments: with less, an identity does not hold the answer back


def records(form: Form, statuses: list[Status], shown: Evidence | None) -> list[Record]:
    """The report's `requirements`."""
    sizes: dict[int, tuple[int, int]] = {}
    if shown:
        for identity in shown.relaxation.identities:
            sizes |= _orders_and_blocks(identity.moments)
    found = []
    for entry, status in zip(form.listed_entries, statuses, strict=True):
        own = [(0, 0), *map(sizes.get, entry.requirements)]
        order, block = map(max, zip(*own, strict=True)) if shown else (None, None)
        found.append({"name": entry.name, "status": status.value, "order": order, "largest_block": block})
    return found


def _orders_and_blocks(moments: MomentMap) -> dict[int, tuple[int, int]]:
    rewritten, blocks = moments.rewritten, moments.blocks
    if not rewritten.is_plain:
        size = int(solved_sizes(blocks, moments.pieces).max(initial=0))
        return dict.fromkeys(rewritten.numbers, (max(moments.orders), size))
    largest = np.zeros(len(moments.goal.form.targets), int)
    np.maximum.at(largest, moments.goal.targets_of(blocks.row[blocks.starts[:-1]]), blocks.sizes)
    return {number: (0, size) for number, size in zip(rewritten.numbers, largest.tolist(), strict=False)}


def binding(evidence: Evidence) -> set[int]:
    """The requirements on which its moments, or its ray, have weight. Without either, those that presolve rules out."""
    weights: dict[int, float] = {}
    for part in evidence.parts:
        moments, (_, row, column) = part.moments, part.moments.labels
        on_diagonal = abs(nan_to_zero(part.solution.primal)) * (row == column)
        own = np.bincount(moments.goal.targets_of(row), on_diagonal, len(moments.goal.form.targets))
        is_impossible = not evidence.solution.primal.any() and live_rows(part.program)[1]
        weights |= zip(moments.rewritten.numbers, (own + is_impossible).tolist(), strict=False)
    return {number for number, weight in weights.items() if weight > _BINDING * max(weights.values())}


def blame(form: Form, statuses: list[Status], shown: Evidence | None) -> str:
    """Nothing for a single entry without a name."""
    listed = form.listed_entries
    if len(listed) == 1 and listed[0].name is None:
        return ""
    if refuted := [place for place, status in enumerate(statuses) if status is Status.REFUTED]:
        return f"At fault in require: {form.entry_titles(refuted)}."
    unproved = [place for place, status in enumerate(statuses) if status is not Status.VERIFIED]
    if not unproved or shown is None:
        return ""
    held_back = binding(shown)
    suspects = [place for place in unproved if not held_back.isdisjoint(listed[place].requirements)]
    return f"Not proved in require: {form.entry_titles(suspects or unproved)}."


def without_parameters(form: Form, place: int) -> Form | None:
    """That entry as a problem of its own, unless it has parameters or equalities."""
    statement, entry = statement_of(form), form.listed_entries[place]
    requirements = tuple(statement.requirements[k] for k in entry.requirements)
    domains = [one for one in statement.domains if not set(one.requirements).isdisjoint(entry.requirements)]
    names = set().union(*(one.names for one in requirements), *(one.names for one in domains))
    if entry.equalities or not requirements or not names.isdisjoint(form.parameters):
        return None
    number = {old: new for new, old in enumerate(entry.requirements)}
    kept = tuple(
        replace(one, requirements=tuple(number[k] for k in one.requirements if k in number)) for one in domains
    )
    orders = {number[k]: order for k, order in statement.orders.items() if k in number}
    plain = replace(statement, objective=None, logdet=None, parameters=(), parameter_equalities=(), entries=())
    return lowered(replace(plain, requirements=requirements, domains=kept, orders=orders))
