"""Two-terminal network reliability: a binary decision diagram, built by frontier-based search.

The edges are decided one at a time. All that the rest need to know is which nodes on the frontier,
those with edges on both sides of the step, are already joined: that pattern is the state.
"""

from collections import Counter, defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

Graph = tuple[tuple[int, int], ...]
"""Undirected edges between numbered nodes."""
Pattern = tuple[int, ...]
"""For each node on the frontier, a label that it shares with the nodes joined to it."""

SOURCE, SINK = 0, 1  # as nodes, and as the labels of all that is joined to them
MAX_STATES_A_STEP = 10_000
MAX_STATES = 1_000_000

_CUT, _JOINED = 0, 1  # the first two states of every step


class TooTangledError(Exception):
    """The decision diagram would have more states than its limits allow."""


class DecisionDiagram(NamedTuple):
    order: Int[np.ndarray, " step"]
    """The edge that each step decides."""
    successors: Int[np.ndarray, "step 2 state"]
    """The next state if that edge is down, and if it is up."""
    root: int


class Forks(NamedTuple):
    """Pairs of states that differ in one earlier edge.

    That edge decides the system if one ends cut and the other joined. Following the pair gives the
    chance of that without a subtraction. Fork 0 has merged, and fork 1 has ended so.
    """

    opened: Int[np.ndarray, "step state"]
    """The fork of a state's two successors."""
    successors: Int[np.ndarray, "step 2 fork"]


def reached_from(graph: Graph, start: int) -> dict[int, int]:
    """The nodes that can be reached, each with its rank in a breadth-first search."""
    neighbours = defaultdict(list)
    for a, b in graph:
        neighbours[a].append(b)
        neighbours[b].append(a)
    ranks, queue = {start: 0}, [start]
    for node in queue:
        for other in neighbours[node]:
            if other not in ranks:
                ranks[other] = len(queue)
                queue.append(other)
    return ranks


@lru_cache(maxsize=64)
def diagram_of(graph: Graph) -> DecisionDiagram:
    """The diagram of a graph in which the sink can be reached.

    Edges that cannot be reached are left out.
    """
    order = _good_order(graph)
    steps = _steps([graph[edge] for edge in order])

    # From the last step back, merge the states that have the same future.
    merged = np.array([_CUT, _JOINED])
    for i in reversed(range(len(steps))):
        steps[i], merged = _distinct(merged[steps[i]], [[_CUT, _JOINED]] * 2)
    return DecisionDiagram(np.array(order), _padded(steps), int(merged[2]))


@lru_cache(maxsize=64)
def forks_of(graph: Graph) -> Forks:
    ends = [[_CUT, _CUT], [_CUT, _JOINED]]
    forks, opened, successors = np.array(ends), [], []
    for step in diagram_of(graph).successors:
        pairs = np.hstack([step[0][forks], step[1][forks], step])
        before = forks.shape[1]
        forks, index = _distinct(np.where(pairs[0] == pairs[1], _CUT, pairs), ends)
        successors.append(index[: 2 * before].reshape(2, before))
        opened.append(index[2 * before :])
    return Forks(np.array(opened, np.int32), _padded(successors))


def _distinct(pairs: np.ndarray, first: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct columns, starting with the two in `first`, and where each column went."""
    pairs = np.hstack([first, pairs]).astype(np.int64)
    keys = pairs[0] << 32 | pairs[1]
    _, where, index = np.unique(np.where(keys == keys[1], 1, 2 * keys), True, True)
    return pairs[:, where], index[2:]


def _padded(steps: list[np.ndarray]) -> np.ndarray:
    width = max(step.shape[1] for step in steps)
    return np.array([np.pad(step, ((0, 0), (0, width - step.shape[1]))) for step in steps], "i4")


def _steps(edges: list[tuple[int, int]]) -> list[np.ndarray]:
    """For each edge, every state's two successors."""
    last_use = {node: i for i, edge in enumerate(edges) for node in edge}
    frontier, steps = [SOURCE, SINK], []
    states: dict[Pattern, int] = {(SOURCE, SINK): 2}
    for i, edge in enumerate(edges):
        new = [node for node in dict.fromkeys(edge) if node not in frontier]
        nodes, fresh = frontier + new, tuple(-node for node in new)
        a, b = map(nodes.index, edge)
        kept = [place for place, node in enumerate(nodes) if last_use[node] > i]

        following: dict[Pattern, int] = {}
        step = [(_CUT, _CUT), (_JOINED, _JOINED)]
        for pattern in states:
            labels = pattern + fresh
            # The terminals' labels must outlive a merge.
            stays, goes = (labels[a], labels[b])[:: 1 if labels[a] in (SOURCE, SINK) else -1]
            down = _state([labels[place] for place in kept], following)
            joined = [stays if labels[place] == goes else labels[place] for place in kept]
            up = _JOINED if {stays, goes} == {SOURCE, SINK} else _state(joined, following)
            step.append((down, up))
        if len(following) > min(MAX_STATES_A_STEP, MAX_STATES / len(edges)):
            raise TooTangledError
        steps.append(np.array(step).T)
        frontier, states = [nodes[place] for place in kept], following
    return steps


def _state(labels: list[int], states: dict[Pattern, int]) -> int:
    """The number of the state with this pattern, which is added if it is new."""
    if SOURCE not in labels or SINK not in labels:
        return _CUT
    names = {SOURCE: SOURCE, SINK: SINK}
    pattern = tuple([names.setdefault(label, len(names)) for label in labels])
    return states.setdefault(pattern, len(states) + 2)


def _good_order(graph: Graph) -> list[int]:
    """The order of the edges, of a few tried, that keeps the frontier narrowest."""
    orders = []
    for start in (SOURCE, SINK):
        ranks = reached_from(graph, start)
        as_given = [i for i, (node, _) in enumerate(graph) if node in ranks]
        in_waves = sorted(as_given, key=lambda i: sorted(ranks[node] for node in graph[i]))
        orders += [in_waves, _greedy(graph, in_waves, start), as_given]
    return min(orders, key=lambda order: _breadth(graph, order))


def _greedy(graph: Graph, edges: list[int], start: int) -> list[int]:
    """An order that takes always the edge at the frontier that widens it least; in a tie, the first
    in `edges`.
    """
    waiting = defaultdict(set)
    for place, edge in enumerate(edges):
        for node in graph[edge]:
            waiting[node].add(place)
    seen, candidates, order = {SOURCE, SINK}, set(waiting[start]), []

    def growth(place: int) -> tuple[int, int]:
        inner = {*graph[edges[place]]} - {SOURCE, SINK}
        return sum((node not in seen) - (len(waiting[node]) == 1) for node in inner), place

    while candidates:
        best = min(candidates, key=growth)
        order.append(edges[best])
        for node in graph[edges[best]]:
            waiting[node].discard(best)
            candidates |= waiting[node]
            seen.add(node)
        candidates.remove(best)
    return order


def _breadth(graph: Graph, order: list[int]) -> int:
    """A rough count of the states that this order needs."""
    left = Counter(node for edge in order for node in graph[edge])
    frontier: set[int] = set()
    total = 0
    for edge in order:
        left.subtract(graph[edge])
        frontier = {node for node in (*frontier, *graph[edge]) if left[node]} - {SOURCE, SINK}
        total += 4 ** len(frontier)
    return total
