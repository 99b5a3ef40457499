"""A relaxation: the variable graph with its cliques, and the block pattern beside the dense one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection

from pmo2sdp.algebra.chordal import graph_of
from pmo2sdp.errors import excerpt
from pmo2sdp.frontend.cliques import variables_of_matrices
from pmo2sdp.frontend.sparsity.correlative import variables_of_terms
from pmo2sdp.model.moment_map import MomentMap

_MOST_VARIABLES = 120
_BLOCK = "#00798c"


def draw(figure: Any, moments: MomentMap) -> None:
    figure.set_size_inches(11, 3.9)
    graph, sparse, dense = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])
    if moments.goal.form.title:
        figure.suptitle(excerpt(moments.goal.form.title))
    _variable_graph(graph, moments)
    sizes = [int(size) for size, count in moments.summary["blocks"].items() for _ in range(count)]
    _pattern(sparse, sizes, "+".join(moments.summary["sparsity"]), _BLOCK)
    _pattern(dense, _dense_sizes(moments), "dense", "0.55")


def _dense_sizes(moments: MomentMap) -> list[int]:
    form, order = moments.rewritten.original.minimisation, max(moments.orders)
    weights = [(1, 0), *((matrix.size, (matrix.degree + 1) // 2) for matrix in form.inequalities)]
    count = len(form.variables)
    sizes = (t.size * q * math.comb(count + max(order - d, 0), count) for t in form.targets for q, d in weights)
    return sorted(sizes, reverse=True)


def _pattern(axes: Any, sizes: list[int], name: str, colour: str) -> None:
    ends = np.cumsum(np.array([0, *sizes], float))
    squares = [[(a, a), (a, b), (b, b), (b, a)] for a, b in zip(ends, ends[1:], strict=False)]
    axes.add_collection(PolyCollection(squares, facecolors=colour, edgecolors=colour, linewidths=0.4))
    axes.spines[:].set_visible(True)
    title = f"{name}\n{len(sizes):,} blocks, the largest {max(sizes, default=0):,}"
    axes.set(xlim=(0, ends[-1] or 1), ylim=(ends[-1] or 1, 0), aspect="equal", title=title)


def _variable_graph(axes: Any, moments: MomentMap) -> None:
    import networkx

    goal, is_users = moments.goal, moments.rewritten.is_users
    shown = [k for k, own in enumerate(is_users) if own][:_MOST_VARIABLES]
    of_constraints = [*variables_of_matrices(goal.weights), *variables_of_matrices(goal.equalities)]
    together = [*variables_of_terms(goal.terms.monomial), *of_constraints]
    neighbours = graph_of(len(is_users), (set(shown) & set(group) for group in together))
    graph = networkx.Graph({k: neighbours[k] for k in shown})
    is_connected = len(shown) > 2 and networkx.is_connected(graph)
    place = networkx.kamada_kawai_layout(graph) if is_connected else networkx.circular_layout(graph)
    size = min(1.0, 3 / math.sqrt(len(shown) or 1))
    for number, clique in enumerate(moments.cliques):
        if len(corners := np.array([place[k] for k in clique if k in place])):
            around = corners - corners.mean(axis=0)
            ring = corners[np.argsort(np.arctan2(around[:, 1], around[:, 0]))]
            colour = colormaps["tab10"](number % 10)
            width = size * (26 + 4 * (number % 3))
            axes.fill(*ring.T, color=colour, alpha=0.22, linewidth=width, joinstyle="round", clip_on=False)
    axes.add_collection(LineCollection([(place[a], place[b]) for a, b in graph.edges], colors="0.3", linewidths=0.7))
    for k in shown:
        axes.plot(*place[k], "o", color="white", markeredgecolor="0.2", markersize=18 * size)
        if len(shown) <= 40:
            axes.text(*place[k], excerpt(goal.form.variables[k], 8), ha="center", va="center", fontsize=4 + 4 * size)
    cut = f" (the first {_MOST_VARIABLES} variables)" if sum(is_users) > _MOST_VARIABLES else ""
    axes.set_title(f"Variables, in {len(moments.cliques):,} clique{'s' * (len(moments.cliques) > 1)}{cut}")
    axes.margins(0.12)
    axes.set_axis_off()
