"""A result: the feasible set with the minimisers, the singular values, and the bound closing on the value."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pmo2sdp.algebra.angles import angles_in
from pmo2sdp.algebra.matrix import PolyMatrix, block_diagonal
from pmo2sdp.arrays import Array
from pmo2sdp.errors import excerpt
from pmo2sdp.model.form import Form
from pmo2sdp.model.result import Result, problem_of

_POINT, _BOUND = "#d1495b", "#00798c"
_MOST_CLIQUES = 40


def draw(figure: Any, result: Result) -> None:
    form = problem_of(result)
    is_plain = not (form.domains or form.denominators or angles_in(form.variables))
    panels = [_feasible_set] if 1 <= len(form.variables) <= 2 and is_plain else []
    panels += [_singular_values] if result.ranks else []
    panels.append(_closing)
    figure.set_size_inches(3.7 * len(panels), 3.5)
    figure.suptitle(f"{excerpt(form.title)}: {result.status}" if form.title else result.status)
    for number, panel in enumerate(panels, 1):
        panel(figure.add_subplot(1, len(panels), number), result)


def _eigenvalues(matrix: PolyMatrix, grid: dict[str, Any], shape: tuple[int, ...]) -> Array:
    values = np.zeros((*shape, matrix.size, matrix.size))
    for (i, j), entry in matrix.entries.items():
        terms = (
            float(c) * np.prod([np.broadcast_to(grid[name], shape) for name in m], axis=0)
            for m, c in entry.terms.items()
        )
        values[..., i, j] = values[..., j, i] = sum(terms)
    return np.asarray(np.linalg.eigvalsh(np.nan_to_num(values)))


def _window(form: Form, name: str, found: Array) -> tuple[float, float]:
    low, high = form.float_bounds.box[name]
    reach = 0.6 * max(1.0, float(np.ptp(found)) if len(found) else 3.0)
    centre = found if len(found) else np.array([np.clip(0, low, high)])
    low = low if np.isfinite(low) else centre.min() - reach
    high = high if np.isfinite(high) else centre.max() + reach
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def _feasible_set(axes: Any, result: Result) -> None:
    form = problem_of(result)
    names = form.variables
    found = np.array([[point["x"][name] for name in names] for point in result.points]).reshape(-1, len(names))
    target = block_diagonal(form.targets)
    steps = int(np.clip(3000 / max(matrix.size for matrix in (target, *form.inequalities)), 20, 300))
    lines = [np.linspace(*_window(form, name, found[:, k]), steps) for k, name in enumerate(names)]
    mesh = np.meshgrid(*lines)
    grid = {**dict.fromkeys(form.parameters, 0.0), **result.parameters, **dict(zip(names, mesh, strict=True))}
    shape = mesh[0].shape
    values = _eigenvalues(target, grid, shape)[..., -1 if form.eigenvalue == "largest" and not form.requirements else 0]
    room = np.min([np.full(shape, np.inf), *(_eigenvalues(m, grid, shape)[..., 0] for m in form.inequalities)], axis=0)
    zeros = [_eigenvalues(PolyMatrix.scalar(equality), grid, shape)[..., 0] for equality in form.equalities]
    inside = np.ma.masked_where(room < 0, values)
    label = "counterexample" if form.requirements else "optimum" if result.status == "optimal" else "best point"
    axes.set_xlabel(names[0])
    if len(names) == 1:
        axes.plot(lines[0], values, color="0.8")
        for zero in zeros:
            inside = np.ma.masked_where(np.append(zero[1:] * zero[:-1] > 0, True), inside)
        axes.plot(lines[0], inside, color=_BOUND, marker="o" if zeros else None, label="feasible")
        heights = [point["value"] for point in result.points]
    else:
        if inside.count() > 3 and np.ptp(inside) > 0:
            levels = np.unique(np.quantile(inside.compressed(), np.linspace(0, 1, 13)))
            axes.figure.colorbar(axes.contourf(*mesh, inside, levels, cmap="YlGnBu_r", alpha=0.85), format="%.3g")
        for curve in (*zeros, *([room] if form.inequalities else [])):
            if curve.min() < 0 < curve.max():
                axes.contour(*mesh, curve, [0], colors="0.15", linewidths=1)
        axes.set_ylabel(names[1])
        heights = found[:, 1].tolist()
    shown = label if heights else None
    axes.plot(found[:, 0], heights, "*", color=_POINT, markersize=14, markeredgecolor="white", label=shown)
    has_objective = form.objective and not form.requirements
    axes.set_title("Objective on the feasible set" if has_objective else "Least eigenvalue required")
    if heights:
        axes.legend(loc="best")


def _singular_values(axes: Any, result: Result) -> None:
    for number, clique in enumerate(result.ranks[:_MOST_CLIQUES]):
        for order, (rank, values) in enumerate(zip(clique["by_order"], clique["singular_values"], strict=True)):
            heights = np.log10(np.maximum(values, 1e-17))
            places = order + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
            first = number == order == 0
            axes.plot(places[:rank], heights[:rank], "o", color=_BOUND, label="counted" if first else None)
            axes.plot(places[rank:], heights[rank:], "x", color="0.55", label="noise" if first else None)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"1e{power:.0f}"))
    ranks = ", ".join(map(str, result.ranks[0]["by_order"]))
    title = f"Singular values: ranks {ranks}" if len(result.ranks) == 1 else "Singular values, all cliques"
    axes.set(xlabel="order", title=title)
    axes.legend(loc="center left")


def _closing(axes: Any, result: Result) -> None:
    steps = np.arange(1, len(result.steps) + 1)
    for key, colour, style, label in (("value", _POINT, "s--", "best value"), ("bound", _BOUND, "o-", "bound")):
        heights = np.array([step[key] for step in result.steps], float)
        axes.plot(steps, heights, style, color=colour, label=label, markersize=9 if key == "value" else 5)
    if len(steps) <= 8:
        names = ["order {order}\nblock {largest_block}".format(**step["relaxation"]) for step in result.steps]
        axes.set_xticks(steps, names)
    if result.bound is not None and np.ptp(axes.get_ylim()) < 0.02 * max(1, abs(result.bound)):
        axes.set_ylim(result.bound + np.array([-0.01, 0.01]) * max(1, abs(result.bound)))
    axes.ticklabel_format(axis="y", useOffset=False)
    title = "Bound and value" + ("" if result.gap is None else f": gap {result.gap:.0e}")
    axes.set(xlim=(0.5, len(steps) + 0.6), title=title)
    axes.legend(loc="best")
