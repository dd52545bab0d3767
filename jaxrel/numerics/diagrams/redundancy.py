"""Which edges of a network have a way around them."""

from functools import lru_cache

from jaxrel.numerics.diagrams.decision_diagram import SINK, SOURCE, Graph, reached_from


@lru_cache(maxsize=64)
def redundant_edges(graph: Graph) -> frozenset[int]:
    """The edges that lie on some path from the source to the sink, but not on every one."""
    on_a_path = {index for index, (a, b) in enumerate(graph) if a != b}
    outside = -1  # a further node, joined to both terminals
    joined = (*graph, (outside, SOURCE), (outside, SINK))
    # By Menger's theorem, an edge is on no path just if one node cuts it off from both terminals.
    for node in {node for edge in graph for node in edge}:
        reached = reached_from(tuple(edge for edge in joined if node not in edge), outside)
        on_a_path = {i for i in on_a_path if graph[i][0] in reached or graph[i][1] in reached}
    return frozenset(
        i for i in on_a_path if SINK in reached_from(graph[:i] + graph[i + 1 :], SOURCE)
    )
