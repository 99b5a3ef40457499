"""Builds one named relaxation, and writes it for an external solver."""

from __future__ import annotations

import logging
import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pmo2sdp import limits
from pmo2sdp.backends import formats
from pmo2sdp.conic.decomposition import Decomposed, decompose
from pmo2sdp.driver import manifest
from pmo2sdp.errors import Error, TooLarge
from pmo2sdp.files import FilePath, require_writable, write_files
from pmo2sdp.frontend.assembly import assemble
from pmo2sdp.frontend.outline import Outline, least_order, outline
from pmo2sdp.frontend.plan import plan, require_room, rewrite
from pmo2sdp.model.form import Form
from pmo2sdp.model.moment_map import MomentMap
from pmo2sdp.model.options import Options
from pmo2sdp.model.problem import Problem
from pmo2sdp.model.result import REPORT_VERSION, describe_relaxation
from pmo2sdp.readers import form_of

log = logging.getLogger("pmo2sdp")


class Relaxation:
    """A relaxation with its program fully built. `relax` makes one."""

    def __init__(self, planned: MomentMap) -> None:
        self._moments, self._program = assemble(planned)
        self._seconds = 0.0

    @cached_property
    def _decomposed(self) -> Decomposed:
        return decompose(self._program, self._moments.pieces)

    def report(self) -> dict[str, Any]:
        """The report's `relaxation`: order, sparsity, blocks, moments and cliques."""
        return dict(self._moments.summary)

    def write(self, path: FilePath) -> dict[str, Any]:
        """Write the program as `.dat-s` or `.cbf`, and its manifest beside it. Returns the report of `compile`."""
        began = time.perf_counter()
        target, form, problem = Path(path), formats.format_of(path), self._moments.rewritten.original
        require_writable(target)
        log.info("writing %s", target)
        exported, layout = formats.export(self._decomposed.program, form)
        negated = problem.bound_sign < 0
        meaning = "the margin of the requirements" if problem.objective is None else "the bound"
        meaning = f"the negative of {meaning}" if negated else meaning
        comments = [
            f"pmo2sdp program, version {manifest.VERSION}; its optimum is {meaning}",
            *filter(None, [problem.title]),
        ]
        beside = manifest.path_beside(target)
        write_files(
            {
                beside: [manifest.dumps(self._moments, exported, layout)],
                target: formats.text_of(exported, form, comments),
            }
        )
        name, solution = shlex.quote(str(target)), shlex.quote(str(target.with_suffix(".sol")))
        solve = f"csdp {name} {solution}" if form == "sdpa" else f"mosek {name} -itro {solution}"
        return {
            "relaxation": self.report(),
            "program": str(target),
            "manifest": str(beside),
            "negated": negated,
            "next": [solve, f"pmo2sdp analyze {name} {solution}"],
            "seconds": {"compile": self._seconds, "write": time.perf_counter() - began},
            "warnings": problem.warnings,
            "message": f"The solver's optimum is {meaning}; analyze reports your own value.",
            "version": REPORT_VERSION,
        }

    def __repr__(self) -> str:
        return f"Relaxation({describe_relaxation(self._moments.summary)})"


def relax(
    problem: Problem | FilePath,
    *,
    order: int | Sequence[int] | None = None,
    sparsity: str | Sequence[str] | None = None,
    sparse_order: int | None = None,
    merge: float | None = None,
    multiplier: int | None = None,
    scalarize: bool = False,
    condition: bool = False,
    cliques: Sequence[Sequence[Any]] | None = None,
) -> Relaxation:
    """Build the relaxation that the keywords name. They are the flags of `compile`; docs/reference.md lists them."""
    options = Options.checked(order, sparsity, sparse_order, merge, multiplier, scalarize, condition, cliques)
    return build(form_of(problem), options)


def build(form: Form, options: Options) -> Relaxation:
    began = time.perf_counter()
    log.info("building the relaxation")
    with advice_on_size(form, options):
        sketch = outline(rewrite(form, options), options)
        planned = plan(sketch)
        require_room(sketch, planned.blocks)
    relaxation = Relaxation(planned)
    relaxation._seconds = time.perf_counter() - began
    return relaxation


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
                if (order, smaller.sparsity) != (options.order or least, options.sparsity) and _fits(
                    outline(rewrite(form, smaller), smaller)
                ):
                    without = ", without --multiplier" if options.multiplier else ""
                    return f"It would fit with --order {order} --sparsity {kinds}{without}"
    return "No flags that we tried would make it fit; lower the degree, or make the constraints share fewer variables"


def _fits(sketch: Outline) -> bool:
    return sketch.entries() < limits.PROGRAM_ENTRIES / 20 and limits.fits_in_memory(sketch.entries() * 1000)
