"""A relaxation with its program built."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

from pmo2sdp import limits
from pmo2sdp.conic.decomposition import Decomposed, decompose
from pmo2sdp.conic.program import ConicProgram
from pmo2sdp.errors import Error, TooLarge
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.bases import block_structure, least_order
from pmo2sdp.frontend.plan import plan
from pmo2sdp.frontend.rewrites import rewrite
from pmo2sdp.frontend.structure import BlockStructure, require_room
from pmo2sdp.log import log
from pmo2sdp.model.form import Form
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.options import Options

# We only advise flags that fit with much to spare, since the count before splitting is rough.
_ADVISED_ENTRIES = limits.PROGRAM_ENTRIES / 20
_ADVISED_BYTES_PER_ENTRY = 1000


@dataclass(frozen=True, eq=False)
class Compiled:
    moments: MomentMap
    program: ConicProgram
    seconds: float = 0.0  # that building it took

    @staticmethod
    def of(planned: MomentMap) -> Compiled:
        return Compiled(*assemble(planned))

    @cached_property
    def decomposed(self) -> Decomposed:
        return decompose(self.program, self.moments.pieces)


def build(form: Form, options: Options) -> Compiled:
    began = time.perf_counter()
    log.info("building the relaxation")
    with advice_on_size(form, options):
        structure = block_structure(rewrite(form, options), options)
        planned = plan(structure)
        require_room(structure, planned.blocks)
    return Compiled(*assemble(planned), seconds=time.perf_counter() - began)


@contextmanager
def advice_on_size(form: Form, options: Options) -> Iterator[None]:
    """Add to a refusal the flags that would make the program fit."""
    try:
        yield
    except TooLarge as error:
        raise TooLarge(f"{error}. {_flags_that_fit(form, options)}") from None


def _flags_that_fit(form: Form, options: Options) -> str:
    plain = Options(scalarize=options.scalarize)
    least = least_order(rewrite(form, plain).form)
    orders = dict.fromkeys([min(max(options.order or least, least), limits.DEGREE), least])
    for order in orders:
        for kinds in ("sign", "correlative", "correlative,objective,constraint"):
            with suppress(Error):
                smaller = replace(plain, order=order, sparsity=frozenset(kinds.split(",")))
                is_new = (order, smaller.sparsity) != (options.order or least, options.sparsity)
                if is_new and _fits(block_structure(rewrite(form, smaller), smaller)):
                    without = ", without --multiplier" if options.multiplier else ""
                    return f"It would fit with --order {order} --sparsity {kinds}{without}"
    return "No flags that we tried would make it fit; lower the degree, or make the constraints share fewer variables"


def _fits(structure: BlockStructure) -> bool:
    return structure.entries() < _ADVISED_ENTRIES and limits.fits_in_memory(
        structure.entries() * _ADVISED_BYTES_PER_ENTRY
    )
