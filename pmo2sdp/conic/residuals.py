"""Our own measure of a solution, whatever the solver says of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmo2sdp import limits
from pmo2sdp.arrays import Array, nan_to_zero, psd_part
from pmo2sdp.conic.program import ConicProgram, ConicSolution

ROUNDING = 8 * float(np.finfo(float).eps)  # of the terms of a sum


@dataclass(frozen=True, eq=False)
class DualCheck:
    """For every y that is feasible, objective . y + offset >= value + residual . y, up to `rounding`."""

    dual: Array  # exactly the solver's, less its negative eigenvalues
    multipliers: Array
    residual: Array
    rounding: Array  # a ceiling on the floating-point error of each residual
    value: float


def check_dual(program: ConicProgram, solution: ConicSolution, objective: Array | None = None) -> DualCheck:
    """`objective` replaces the program's own; for a ray it is zero."""
    cost = program.objective if objective is None else objective
    dual = np.empty_like(solution.dual)
    for places in program.stacks:
        blocks = solution.dual[places]
        used = np.asarray(blocks.any(axis=2))  # rows that presolve left at zero stay exactly so
        dual[places] = psd_part(blocks) * (used[:, :, None] & used[:, None, :])
    ceiling = entry_ceilings(program, dual)  # the rounding of an entry is relative to this
    weighted = dual * program.multiplicity
    in_blocks, in_equalities = program.block_entries.transposed, program.equality_entries.transposed
    residual = cost - in_blocks.times(weighted) - in_equalities.times(solution.multipliers)
    sizes = abs(cost) + abs(in_blocks).times(ceiling * program.multiplicity)
    sizes += abs(in_equalities).times(abs(solution.multipliers))
    rounding = ROUNDING * sizes + limits.TINY * (sizes > 0)
    value = -program.constant @ weighted - program.constants @ solution.multipliers
    offset = program.offset if objective is None else 0
    return DualCheck(dual, solution.multipliers, residual, rounding, float(value + offset))


def entry_ceilings(program: ConicProgram, packed: Array) -> Array:
    """For PSD blocks: the geometric mean of each entry's two diagonal entries, which it cannot exceed."""
    ceiling = np.empty_like(packed)
    for places in program.stacks:
        roots = np.sqrt(packed[np.diagonal(places, axis1=1, axis2=2)])
        ceiling[places] = roots[:, :, None] * roots[:, None, :]
    return ceiling


def primal_residual(program: ConicProgram, primal: Array) -> float:
    """The largest violation of an equality or a block, relative to the entries. Undetermined rows are left out."""
    slack = program.slack(primal)
    worst = float(np.abs(program.equality_entries.times(nan_to_zero(primal)) + program.constants).max(initial=0))
    for places in program.stacks:
        blocks = slack[places]
        known = ~np.isnan(np.diagonal(blocks, axis1=1, axis2=2))
        blocks = nan_to_zero(blocks) * (known[:, :, None] & known[:, None, :])
        worst = max(worst, -float(np.linalg.eigvalsh(blocks)[:, 0].min()))
    return worst / max(1.0, float(np.abs(nan_to_zero(slack)).max(initial=0)))


def primal_value(program: ConicProgram, primal: Array) -> float:
    return float(program.objective @ nan_to_zero(primal) + program.offset)


def accuracy(program: ConicProgram, solution: ConicSolution, check: DualCheck) -> dict[str, float]:
    """The relative residuals and gap that the report shows."""
    upper = primal_value(program, solution.primal)
    return {
        "primal_residual": primal_residual(program, solution.primal),
        "dual_residual": float(np.abs(check.residual).max(initial=0) / np.abs(program.objective).max(initial=1)),
        "gap": abs(upper - check.value) / max(1.0, abs(upper), abs(check.value)),
    }
