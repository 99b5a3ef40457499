"""Objective sparsity: the cliques of the targets' rows (Section 6.1, Theorems 6.1 and 6.2, Corollary 6.3)."""

from __future__ import annotations

from pmo2sdp.algebra.chordal import Clique, graph_of, merged_chordal_cliques
from pmo2sdp.model.moment_map import Goal


def row_cliques(goal: Goal, by_pattern: bool, merge: float | None) -> list[tuple[int, Clique]]:
    """Each clique with the number of its target. Without the pattern, a target is one clique."""
    found = []
    for number, (target, first) in enumerate(zip(goal.form.targets, goal.target_starts.tolist(), strict=False)):
        cliques = [list(range(target.size))]
        if by_pattern:
            cliques = merged_chordal_cliques(graph_of(target.size, target.entries), merge)
        found += [(number, [first + row for row in clique]) for clique in cliques]
    return found
