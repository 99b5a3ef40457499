"""A relaxation with its program built."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from pmo2sdp import limits
from pmo2sdp.compiled import Compiled, joint_summary
from pmo2sdp.errors import Error, TooLarge
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.bases import block_structure, least_order
from pmo2sdp.frontend.forced import without_forced_zeros
from pmo2sdp.frontend.plan import plan_that_fits, summary_of
from pmo2sdp.frontend.rewrites import rewrite
from pmo2sdp.frontend.sparsity.correlative import named_cliques
from pmo2sdp.frontend.structure import BlockStructure
from pmo2sdp.log import log
from pmo2sdp.machine import fits_in_memory
from pmo2sdp.model.form import Form, Rewritten
from pmo2sdp.model.moment_map import Goal, MomentMap
from pmo2sdp.model.options import Options
from pmo2sdp.model.split import Coupling, Split

# We only advise flags that fit with much to spare, since the count before splitting is rough.
_ADVISED_ENTRIES = limits.PROGRAM_ENTRIES / 20
_ADVISED_BYTES_PER_ENTRY = 1000


def build(form: Form, options: Options) -> Compiled:
    began = time.perf_counter()
    log.info("building the relaxation")
    with advice_on_size(form, options):
        coupling, structures = structures_of(form, options)
        planned = list(map(plan_that_fits, structures))
    return replace(compiled(coupling, planned, options.lossless), seconds=time.perf_counter() - began)


def compiled(coupling: Coupling, planned: Iterable[MomentMap], drops_zeros: bool = True) -> Compiled:
    """A solver's presolve is enough for a minimisation, whose one parameter forces nothing."""
    whole = Compiled(coupling, tuple(map(assemble, planned)))
    return without_forced_zeros(whole) if drops_zeros and not whole.is_minimisation else whole


def structures_of(form: Form, options: Options) -> tuple[Coupling, list[BlockStructure]]:
    """Of the relaxation that the options name, one for each identity."""
    if form.why_not_convex:
        raise Error(
            f"this design is not one SDP, since {form.why_not_convex}. solve answers it by a sequence of SDPs; "
            "to write or inspect one of them, put in values for enough parameters to make it convex"
        )
    split = rewrite(form, options)
    if not form.requirements:
        return split.coupling, [block_structure(split.pieces[0], options)]
    if options.clique_orders and options.cliques is None:
        options = replace(options, cliques=_common_cliques(split, options))
    if options.cliques is not None:
        named_cliques(Goal(form), options.cliques, form.variables)  # for its errors
    without_own = (piece.form for piece in split.pieces if not own_order(form, piece))
    least = max((least_order(one, options.multiplier) for one in without_own), default=0)
    if options.order is not None and options.order < least:
        raise Error(f"--order {options.order} is below the least order of this problem, which is {least}")
    return split.coupling, [block_structure(piece, _options_for(piece, form, options)) for piece in split.pieces]


def own_order(form: Form, piece: Rewritten, multiplier: int = 0) -> int | None:
    """The one that `forall` gave its requirement."""
    if piece.is_plain or not piece.numbers or (order := form.orders.get(piece.numbers[0])) is None:
        return None
    if order < (least := least_order(piece.form, multiplier)):
        places = (k for k, one in enumerate(form.listed_entries) if piece.numbers[0] in one.requirements)
        place = f"require, {form.entry_titles(places)}"
        raise Error(f"{place}: the order {order} is below the least order of this requirement, which is {least}")
    return order


def _options_for(piece: Rewritten, form: Form, options: Options) -> Options:
    if piece.is_plain:
        return replace(options, order=None, multiplier=0, cliques=None, clique_orders=None)
    if options.cliques is not None:
        names, orders = set(piece.original.variables), options.clique_orders
        cliques = [tuple(name for name in clique if name in names) for clique in options.cliques]
        if orders and len(orders) != len(cliques):
            raise Error(f"order: there are {len(cliques)} cliques but {len(orders)} orders")
        kept = [k for k, clique in enumerate(cliques) if clique] or [0]
        orders = orders and tuple(orders[k] for k in kept)
        options = replace(options, cliques=tuple(cliques[k] for k in kept), clique_orders=orders)
    order = own_order(form, piece, options.multiplier)
    return options if order is None else replace(options, order=order, clique_orders=None)


def _common_cliques(split: Split, options: Options) -> tuple[tuple[str, ...], ...]:
    """A list of orders is for the cliques of all identities together."""
    plain = replace(options, clique_orders=None)
    structures = (block_structure(piece, plain) for piece in split.pieces if not piece.is_plain)
    summaries = [summary_of(structure, [], structure.kinds) for structure in structures]
    return tuple(map(tuple, joint_summary(summaries)["cliques"])) if summaries else ((),)


@contextmanager
def advice_on_size(form: Form, options: Options) -> Iterator[None]:
    """Add to a refusal the flags that would make the program fit."""
    try:
        yield
    except TooLarge as error:
        raise TooLarge(f"{error}. {_flags_that_fit(form, options)}") from None


def _flags_that_fit(form: Form, options: Options) -> str:
    plain = Options(scalarize=options.scalarize)
    least = max(least_order(piece.form) for piece in rewrite(form, plain).pieces)
    orders = dict.fromkeys([min(max(options.order or least, least), limits.DEGREE), least])
    for order in orders:
        for kinds in ("sign", "correlative", "correlative,objective,constraint"):
            with suppress(Error):
                smaller = replace(plain, order=order, sparsity=frozenset(kinds.split(",")))
                is_new = (order, smaller.sparsity) != (options.order or least, options.sparsity)
                if is_new and _fits(structures_of(form, smaller)[1]):
                    without = ", without --multiplier" if options.multiplier else ""
                    return f"It would fit with --order {order} --sparsity {kinds}{without}"
    return "No flags that we tried would make it fit; lower the degree, or make the constraints share fewer variables"


def _fits(structures: list[BlockStructure]) -> bool:
    entries = sum(structure.entries() for structure in structures)
    return entries < _ADVISED_ENTRIES and fits_in_memory(entries * _ADVISED_BYTES_PER_ENTRY)
