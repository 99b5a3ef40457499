"""Chordal extensions, their maximal cliques, and merging of cliques."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence

Graph = list[set[int]]
Clique = list[int]
_LEAST_GAIN = 1e-9  # a smaller one is a tie, which rounding would break differently on each machine


def graph_of(count: int, complete_sets: Iterable[Iterable[int]]) -> Graph:
    graph: Graph = [set() for _ in range(count)]
    for members in map(set, complete_sets):
        for node in members:
            graph[node] |= members
    for node, neighbours in enumerate(graph):
        neighbours.discard(node)
    return graph


def chordal_cliques(graph: Graph) -> list[Clique]:
    """The maximal cliques of the graph if it is chordal, or else of its minimum-degree extension.

    Their order has the running intersection property.
    """
    search = _maximum_cardinality_search(graph)
    if not _is_perfect(search, graph):
        search = _maximum_cardinality_search(graph_of(len(graph), minimum_degree_cliques(graph)))
    cliques: list[Clique] = []
    for k, (node, earlier) in enumerate(search):
        if k + 1 == len(search) or len(search[k + 1][1]) <= len(earlier):
            cliques.append(sorted([*earlier, node]))
    return cliques


def _maximum_cardinality_search(graph: Graph) -> list[tuple[int, list[int]]]:
    """Each node in visiting order, with its neighbours that were visited before it."""
    earlier: list[list[int]] = [[] for _ in graph]
    heap = [(0, node) for node in range(len(graph))]
    visited: dict[int, list[int]] = {}
    while heap:
        node = heapq.heappop(heap)[1]
        if node not in visited:
            visited[node] = earlier[node]
            for other in graph[node]:
                if other not in visited:
                    earlier[other].append(node)
                    heapq.heappush(heap, (-len(earlier[other]), other))
    return list(visited.items())


def _is_perfect(search: list[tuple[int, list[int]]], graph: Graph) -> bool:
    return all(graph[earlier[-1]].issuperset(earlier[:-1]) for _, earlier in search if earlier)


def minimum_degree_cliques(graph: Graph) -> list[Clique]:
    """The maximal cliques that eliminating a node of least degree, the first among equals, leaves behind."""
    graph = [set(neighbours) for neighbours in graph]
    heap = [(len(neighbours), node) for node, neighbours in enumerate(graph)]
    heapq.heapify(heap)
    left = set(range(len(graph)))
    holders: list[list[set[int]]] = [[] for _ in graph]
    cliques = []
    while heap:
        degree, node = heapq.heappop(heap)
        if node not in left or degree != len(graph[node]):
            continue
        clique = graph[node] | {node}
        if not any(clique <= other for other in holders[node]):
            cliques.append(sorted(clique))
            for other in clique:
                holders[other].append(clique)
        if len(clique) == len(left):
            break
        left.remove(node)
        for other in graph[node]:
            graph[other] |= clique
            graph[other] -= {node, other}
            heapq.heappush(heap, (len(graph[other]), other))
    return cliques


def merge_cliques(cliques: Sequence[Clique], power: float) -> list[Clique]:
    """Join overlapping cliques while that lowers the sum of size ** power, the largest gain first."""
    sets = dict(enumerate(map(set, cliques)))
    holders: dict[int, set[int]] = {}
    heap: list[tuple[float, int, int]] = []

    def enter(number: int) -> None:
        clique = sets[number]
        for other in set().union(*(holders.get(node, ()) for node in clique)) & sets.keys():
            gain = len(clique) ** power + len(sets[other]) ** power - len(clique | sets[other]) ** power
            if gain > _LEAST_GAIN:
                heapq.heappush(heap, (-gain, other, number))
        for node in clique:
            holders.setdefault(node, set()).add(number)

    for number in range(count := len(cliques)):
        enter(number)
    while heap:
        _, first, second = heapq.heappop(heap)
        if first in sets and second in sets:
            sets[count] = sets.pop(first) | sets.pop(second)
            enter(count)
            count += 1
    return [sorted(clique) for clique in sets.values()]


def merged_chordal_cliques(graph: Graph, power: float | None) -> list[Clique]:
    cliques = chordal_cliques(graph)
    return cliques if power is None else chordal_cliques(graph_of(len(graph), merge_cliques(cliques, power)))


def clique_parents(cliques: Sequence[Clique]) -> list[int]:
    """For cliques in running intersection order: an earlier one that holds each overlap, or -1."""
    first: dict[int, int] = {}
    parents = []
    for number, clique in enumerate(cliques):
        parents.append(max((first[node] for node in clique if node in first), default=-1))
        for node in clique:
            first.setdefault(node, number)
    return parents
