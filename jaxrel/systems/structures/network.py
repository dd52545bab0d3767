"""A two-terminal block diagram of any shape."""

from collections.abc import Collection, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.diagrams import decision_diagram
from jaxrel.numerics.diagrams.decision_diagram import SINK, SOURCE, Graph
from jaxrel.numerics.diagrams.redundancy import redundant_edges
from jaxrel.numerics.diagrams.structure_functions import Connected, Rule
from jaxrel.solver.arguments.checks import ArgumentError, shortened
from jaxrel.systems.structures.base import Structure

Node = str | int
Edges = tuple[tuple[Node, Node], ...]

_USUAL_TERMINALS = (
    ("s", "t"),
    ("source", "sink"),
    ("source", "target"),
    ("in", "out"),
    ("input", "output"),
    ("start", "end"),
)


class Network(Structure):
    """Works while a path of working units joins `source` to `sink`. It is exact, bridges included.

    Args:
        edges: pairs of node names, which are strings or whole numbers. An edge conducts both ways,
            and several may join the same nodes. Nodes never fail.
        units: independent lifetimes, one for each edge.
        source: one terminal. By default the terminals are the nodes called "s" and "t", "source"
            and "sink", "in" and "out" or the like; or, if all are numbers, the least and greatest.
        sink: the other terminal.
        names: one for each unit, to label figures.

    Example:
        >>> import jaxrel as jr
        >>> edges = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
        >>> print(f"{jr.Network(edges, [jr.Exponential(rate=1)] * 5).reliability(0.1):.6f}")
        0.980559
    """

    edges: Edges = eqx.field(static=True)
    source: Node = eqx.field(static=True)
    sink: Node = eqx.field(static=True)

    def __init__(
        self,
        edges: Sequence[Sequence[Node]],
        units: Sequence[Lifetime],
        source: Node | None = None,
        sink: Node | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.edges = _checked_edges(edges)
        self._set_units(units, names)
        if len(units) != len(self.edges):
            needed = f"one for each of the {len(self.edges):,} edges"
            raise ArgumentError("units", f"units has {len(units):,} lives, but must have {needed}.")
        self.source, self.sink = _terminals(self.edges, source, sink)
        _check_solvable(self._graph(), self.source, self.sink)

    def _graph(self) -> Graph:
        numbers = {self.source: SOURCE, self.sink: SINK}
        return tuple(
            (numbers.setdefault(a, len(numbers)), numbers.setdefault(b, len(numbers)))
            for a, b in self.edges
        )

    def _rule(self) -> Rule:
        return Connected(self._graph())

    def _redundant(self) -> Collection[int]:
        return redundant_edges(self._graph())

    def _end(self, lives: Array) -> Array:
        a, b = np.transpose(self._graph())
        tails, heads, lives = np.append(a, b), np.append(b, a), jnp.tile(lives, 2)

        def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            """A node is fed for as long as any neighbour is, and the edge between them lasts."""
            fed_until = carry[0].at[heads].max(jnp.minimum(carry[0][tails], lives))
            return fed_until, jnp.any(fed_until > carry[0])

        start = jnp.zeros(tails.max() + 1).at[SOURCE].set(jnp.inf)
        fed_until, _ = lax.while_loop(lambda c: c[1], spread, (start, jnp.ones((), bool)))
        return fed_until[SINK]


def _as_node(name: Any) -> Node | None:
    name = name.item() if isinstance(name, np.generic) else name
    return name if isinstance(name, str | int) and not isinstance(name, bool) else None


def _checked_edges(edges: Any) -> Edges:
    edges = edges.tolist() if isinstance(edges, np.ndarray) else edges
    if not isinstance(edges, list | tuple) or not edges:
        allowed = 'a list of pairs of nodes, such as [("s", "a"), ("a", "t")]'
        raise ArgumentError("edges", f"edges is {shortened(edges)}, but must be {allowed}.")
    pairs = []
    for index, edge in enumerate(edges):
        given = edge.tolist() if isinstance(edge, np.ndarray) else edge
        is_pair = isinstance(given, list | tuple) and len(given) == 2
        a, b = map(_as_node, given) if is_pair else (None, None)
        if a is None or b is None:
            allowed = "a pair of node names, each a string or a whole number"
            problem = f"edges[{index}] is {shortened(edge)}, but must be {allowed}."
            raise ArgumentError("edges", problem)
        pairs.append((a, b))
    return tuple(pairs)


def _terminals(edges: Edges, source: Any, sink: Any) -> tuple[Node, Node]:
    nodes = list(dict.fromkeys(node for edge in edges for node in edge))
    choices, found = _usual_terminals(nodes), []
    for side, (name, given) in enumerate({"source": source, "sink": sink}.items()):
        options = {pair[side] for pair in choices} if given is None else {_as_node(given)}
        if len(options) != 1:
            problem = f"{name} is not given, and the nodes {shortened(nodes)} do not make it clear."
            remedy = 'Give source and sink, or call the terminals "s" and "t".'
            raise ArgumentError(name, f"{problem} {remedy}")
        (node,) = options
        if node is None or node not in nodes:
            allowed = f"one of the nodes {shortened(nodes)}"
            raise ArgumentError(name, f"{name} is {shortened(given)}, but must be {allowed}.")
        found.append(node)
    if found[0] == found[1]:
        raise ArgumentError("sink", f"sink is {found[1]!r}, but must differ from source.")
    return found[0], found[1]


def _usual_terminals(nodes: list[Node]) -> list[tuple[Node, Node]]:
    if all(isinstance(node, int) for node in nodes):
        return [(min(nodes), max(nodes))]

    def called(name: str) -> list[Node]:
        return [node for node in nodes if str(node).lower() == name]

    return [(a, b) for one, other in _USUAL_TERMINALS for a in called(one) for b in called(other)]


def _check_solvable(graph: Graph, source: Node, sink: Node) -> None:
    if SINK not in decision_diagram.reached_from(graph, SOURCE):
        problem = f"edges has no path from {source!r} to {sink!r}, but must join source to sink."
        raise ArgumentError("edges", problem)
    try:
        decision_diagram.diagram_of(graph)
    except decision_diagram.TooTangledError:
        limits = (
            f"{decision_diagram.MAX_STATES_A_STEP:,} states for one edge, and "
            f"{decision_diagram.MAX_STATES:,} for all"
        )
        raise ArgumentError(
            "edges",
            f"edges has {len(graph):,} edges that are too tangled to solve exactly: their decision "
            f"diagram may have {limits}. Put parts that hang on two nodes into units of their own.",
        ) from None
