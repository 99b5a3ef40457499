"""The manifest: what a written program means, and its layout, as JSON. See formats/manifest.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from pmo2sdp import limits
from pmo2sdp.algebra.groups import SignedPermutation
from pmo2sdp.algebra.monomials import MonomialTable
from pmo2sdp.arrays import Array
from pmo2sdp.compiled import Compiled, Identity
from pmo2sdp.conic.export import Layout, fingerprint
from pmo2sdp.conic.program import ConicProgram, ConicSolution
from pmo2sdp.errors import Error
from pmo2sdp.files import FilePath, Record, read_record, without_gz
from pmo2sdp.frontend import joined_manifest
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.rewrites.identities import piece_of, within
from pmo2sdp.frontend.structure import terms_per_entry
from pmo2sdp.machine import fits_in_memory
from pmo2sdp.model import codec
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.moment_map import Blocks, Goal, MomentMap, Multiples, Symmetry
from pmo2sdp.model.result import describe_relaxation

VERSION = 3  # which lists the identities of a problem with requirements
PROGRAM_VERSION = 1
DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError, StopIteration)


@dataclass(frozen=True, eq=False)
class Manifest:
    """The program is built again from the manifest, so no claim rests on the numbers in the program's file."""

    written: Compiled
    layout: Layout
    relaxation: Compiled  # the same, unless the file is older than the list of identities
    moved: Callable[[ConicSolution], ConicSolution]  # from the one to the other

    def __post_init__(self) -> None:
        describe_relaxation(self.relaxation.summary)  # so that damage shows here, not when the result is printed


def path_beside(program: FilePath) -> Path:
    """The same for a program and its gzipped copy."""
    return Path(f"{without_gz(program)}.manifest.json")


def found_beside(program: FilePath) -> Path:
    """The manifest may have been gzipped too."""
    plain = path_beside(program)
    return next((path for path in (plain, Path(f"{plain}.gz")) if path.exists()), plain)


def dumps(relaxation: Compiled, exported: ConicProgram, layout: Layout) -> bytes:
    import orjson

    form = relaxation.coupling.original
    each = [_identity_record(identity.moments) | _group_record(identity) for identity in relaxation.identities]
    if relaxation.is_minimisation:
        version, body = max(codec.version_of(form, each[0]), 1 + bool(len(layout.paired))), each[0]
        version = VERSION if "group" in body else version
    else:
        for record, piece in zip(each, (identity.moments.rewritten for identity in relaxation.identities), strict=True):
            record |= {"requirements": piece.numbers, "variables": piece.original.variables}
        version = VERSION
        body = {"relaxation": relaxation.summary, **codec.encode_coupling(relaxation.coupling), "identities": each}
    record = {"format": "pmo2sdp-manifest", "version": version, "fingerprint": fingerprint(exported)}
    record |= {"problem": codec.encode_problem(form), **body}
    record["layout"] = {name: values for name, values in _columns(layout).items() if name != "paired" or len(values)}
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE)


def _columns(record: Any) -> dict[str, Array]:
    return {item.name: np.ascontiguousarray(getattr(record, item.name)) for item in fields(record)}


def _identity_record(moments: MomentMap) -> Record:
    return {
        "relaxation": moments.summary,
        **codec.encode_rewritten(moments.rewritten),
        "multiplier": moments.goal.multiplier_power,
        "cliques": moments.cliques,
        "orders": moments.orders,
        "row_cliques": moments.row_cliques,
        "monomials": moments.table.rows,
        "moments": dict(zip(("monomial", "row", "column"), map(np.ascontiguousarray, moments.labels), strict=True)),
        "blocks": _columns(moments.blocks),
        "multiples": _columns(moments.multiples),
        "pieces": [{"block": block, "pieces": parts} for block, parts in moments.pieces.items()],
    }


def _group_record(identity: Identity) -> Record:
    """The vectors of the components depend on rounding, so they cannot be found again."""
    if identity.reduction is None or identity.moments.symmetry is None:
        return {}
    components = [vars(one) | {"vectors": np.ascontiguousarray(one.vectors)} for one in identity.reduction.components]
    generators = list(map(_columns, identity.moments.symmetry.generators))
    return {"group": {"generators": generators, "components": components}}


def _symmetry(record: Record, moments: MomentMap) -> Symmetry:
    count, sizes = int(moments.goal.first_objects[-1]), moments.blocks.sizes
    generators = [
        SignedPermutation(_indices(one["image"], count), np.array(one["sign"])) for one in record["generators"]
    ]
    kinds = np.searchsorted(moments.goal.first_objects, np.arange(count), side="right")
    for one in generators:
        if len(set(one.image)) != count or (kinds[one.image] != kinds).any() or (abs(one.sign) != np.ones(count)).any():
            raise ValueError("a generator is no signed permutation")
    components = [
        (int(_indices(one["block"], len(sizes))), np.array(one["vectors"], float), float(one["copies"]))
        for one in record["components"]
    ]
    if not all(0 < vectors.shape[1] <= len(vectors) == sizes[block] for block, vectors, _ in components):
        raise ValueError("a component does not fit its block")
    return Symmetry(generators, components)


def read(path: FilePath, written: ConicProgram, name: FilePath) -> Manifest:
    """For the program of that name. Raises one of `DAMAGE` where the file has the wrong shape."""
    record = read_record(path, "manifest", VERSION)
    form = codec.decode_problem(record["problem"])
    layout = Layout(**{name: _indices(values, limits.PROGRAM_ENTRIES) for name, values in record["layout"].items()})
    if str(record["fingerprint"]) != fingerprint(written):
        raise Error(f"the manifest was written for another program than {name}")
    if not form.requirements:
        relaxation = Compiled.alone(_assembled(_moment_map(record, codec.decode_rewritten(record, form))))
    elif record["version"] < VERSION:
        joined = joined_manifest.Joined(form, _moment_map(record, joined_manifest.rewritten_of(record, form)))
        whole = Compiled(joined.coupling, (_assembled(joined.multiplied),))
        return Manifest(whole, layout, joined.relaxation, joined.way_from(whole))
    else:
        coupling = codec.decode_coupling(record, form)
        each = (_moment_map(one, _piece(one, coupling.original)) for one in record["identities"])
        relaxation = Compiled(coupling, tuple(map(_assembled, each)))
        numbers = sorted(k for identity in relaxation.identities for k in identity.moments.rewritten.numbers)
        if numbers != list(range(len(form.requirements))):
            raise ValueError("the identities do not share out the requirements")
    return Manifest(relaxation, layout, relaxation, lambda solution: solution)


def _piece(record: Record, form: Form) -> Rewritten:
    if not (numbers := tuple(_indices(record["requirements"], len(form.requirements)).tolist())):
        steering = codec.decode_form(record["relaxed"])
        return Rewritten(steering, steering)
    names = set(record["variables"])
    domain = within(form.domain_of(numbers[0]).without_repeats, names) if names else Form((), None)
    piece = codec.decode_rewritten(record, piece_of(domain, form, numbers).original)
    if len(piece.form.requirements) != len(numbers):
        raise ValueError("an identity has other requirements than it lists")
    return replace(piece, numbers=numbers)


def _assembled(moments: MomentMap) -> Identity:
    if not np.array_equal((identity := assemble(moments)).moments.keys, moments.keys):
        raise ValueError("the moments do not fit the blocks")
    return identity


def _moment_map(record: Record, rewritten: Rewritten) -> MomentMap:
    goal = Goal.of(rewritten.form, int(_indices(record["multiplier"], limits.DEGREE)))
    count = len(goal.form.variables)
    orders = _indices(record["orders"], limits.DEGREE + 1).tolist()
    rows = _indices(record["monomials"], count + 1)
    if rows.shape[1] != 2 * max(orders) or len(orders) != len(record["cliques"]) or rows[0].any():
        raise ValueError("the orders do not fit the monomials or the cliques")
    if (np.diff(rows) > 0).any():
        raise ValueError("a monomial's variables are not in falling order")
    table = MonomialTable(count, rows.shape[1], rows)
    ends = {"monomial": len(table), "row": goal.rows, "column": goal.rows, "equality": len(goal.form.equalities)}
    ends |= {"weight": len(goal.weight_matrices), "sizes": limits.MATRIX_ROWS, "inner": limits.MATRIX_ROWS}
    blocks, multiples, labels = (
        {name: _indices(values, ends[name]) for name, values in record[key].items()}
        for key in ("blocks", "multiples", "moments")
    )
    moments = MomentMap(
        rewritten,
        goal,
        table,
        _checked_blocks(Blocks(**blocks), goal),
        Multiples(**multiples),
        {
            int(item["block"]): [(_indices(part, limits.MATRIX_ROWS), int(up)) for part, up in item["pieces"]]
            for item in record["pieces"]
        },
        [sorted(set(_indices(clique, count).tolist())) for clique in record["cliques"]],
        orders,
        [sorted(set(_indices(clique, goal.rows).tolist())) for clique in record["row_cliques"]],
        record["relaxation"],
        goal.keys(**labels),
    )
    if not all(moments.row_cliques):
        raise ValueError("a clique has no rows")
    return replace(moments, symmetry=_symmetry(record["group"], moments)) if "group" in record else moments


def _indices(values: Any, end: int) -> Array:
    array = np.array(values)
    if array.size and (array.dtype.kind != "i" or array.min() < 0 or array.max() >= end):
        raise ValueError("an index is out of range")
    return array.astype(np.int64)


def _checked_blocks(blocks: Blocks, goal: Goal) -> Blocks:
    if not blocks.sizes.all() or blocks.sizes.sum() != len(blocks.monomial):
        raise ValueError("the block sizes do not add up")
    if (blocks.inner >= goal.weights.sizes[blocks.weight[blocks.owner]]).any():
        raise ValueError("a node lies outside its constraint")
    entries = blocks.sizes**2 / 2 @ np.array(terms_per_entry(goal))[blocks.weight]
    limits.require_at_most(entries, limits.PROGRAM_ENTRIES, "the number of entries")
    if not fits_in_memory(entries * limits.BYTES_PER_ENTRY):
        raise Error(f"its {limits.amount(entries)} entries do not fit the free memory")
    return blocks
