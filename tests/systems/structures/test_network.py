"""Network against a list of all its states, in exact fractions."""

import itertools
import json
from fractions import Fraction

import jax
import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from jaxrel.numerics.diagrams.decision_diagram import diagram_of

BRIDGE = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]


def network(edges, rates=None, **terminals):
    rates = np.ones(len(edges)) if rates is None else rates
    return jr.Network(edges, [jr.Exponential(rate=rate) for rate in rates], **terminals)


def joins(edges, state, source, sink):
    reached = {source}
    for _ in edges:
        for edge in itertools.compress(edges, state):
            reached |= set(edge) if reached & set(edge) else set()
    return sink in reached


def enumerated(edges, down, source, sink):
    """The chance of failure, and Birnbaum's importances."""
    down = [Fraction(q) for q in down]
    failed, importances = 0, [0] * len(edges)
    for state in itertools.product((0, 1), repeat=len(edges)):
        if not joins(edges, state, source, sink):
            chances = [1 - q if up else q for q, up in zip(down, state, strict=True)]
            chance = np.prod(chances)
            failed += chance
            for i, up in enumerate(state):
                importances[i] += (-chance if up else chance) / chances[i]
    return float(failed), np.array(importances, float)


def random_edges(rng, nodes, count):
    """With loops, repeats, dead ends and islands."""
    while True:
        edges = rng.integers(nodes, size=(count, 2)).tolist()
        if joins(edges, [1] * count, 0, nodes - 1):
            return edges


def grid(rows, columns):
    nodes = np.arange(rows * columns).reshape(rows, columns)
    sides = (nodes[:, :-1], nodes[:, 1:]), (nodes[:-1], nodes[1:])
    return [edge for a, b in sides for edge in zip(a.flat, b.flat, strict=True)]


def test_the_diagrams_of_random_graphs_decide_every_state():
    rng = np.random.default_rng(0)
    for nodes in [*range(2, 9)] * 6:
        edges = random_edges(rng, nodes, 8)
        order, successors, root = diagram_of(network(edges, source=0, sink=nodes - 1)._graph())
        for state in itertools.product((0, 1), repeat=8):
            at = root
            for edge, step in zip(order, successors, strict=True):
                at = step[state[edge], at]
            assert at == joins(edges, state, 0, nodes - 1)


def test_a_random_network_keeps_the_digits_of_tiny_importances():
    rng = np.random.default_rng(1)
    edges = [*grid(2, 3), (0, 4), (1, 0), (2, 2)]
    rates, t = 10.0 ** rng.uniform(-9, 0, len(edges)), np.array([1e-6, 2])
    down = -np.expm1(-np.outer(t, rates))
    exact = [enumerated(edges, q, 0, 5) for q in down]
    failed, birnbaum = map(np.array, zip(*exact, strict=True))
    system = network(edges, rates)
    assert_allclose(system.unreliability(t), failed, rtol=1e-12)
    assert_allclose(system.birnbaum_importance(t), birnbaum, rtol=1e-12)


def test_a_self_dual_grid_of_61_edges_works_half_the_time():
    # Between two sides of an n by n + 1 grid, a path of working edges and a cut of failed ones are
    # equally likely when each edge works half the time.
    def side(node):
        return {0: "in", 6: "out"}.get(node % 7, node)

    edges = [(side(a), side(b)) for a, b in grid(6, 7) if side(a) != side(b)]
    assert len(edges) == 61
    assert_allclose(network(edges).reliability(np.log(2)), 0.5, rtol=1e-13)


def test_the_tail_follows_the_lightest_path():
    bridge = jr.Network(BRIDGE, [jr.Pareto(shape=shape, scale=1) for shape in (1, 9, 2, 9, 4)])
    assert jax.jit(jr.Network._tail_index)(bridge) == 1 + 2 + 4


def test_simulation_agrees():
    rates = np.arange(1.0, 6)
    found = jr.simulate(network(BRIDGE, rates), 0, 20_000, 0.9999).unreliability(0.2)
    assert found.low < enumerated(BRIDGE, -np.expm1(-0.2 * rates), "s", "t")[0] < found.high


def test_a_sweep_of_one_unit_has_a_column_for_each_importance(tmp_path):
    study, output = tmp_path / "study.toml", tmp_path / "results.parquet"
    units = ", ".join(['{ type = "Exponential", rate = 1 }'] * 5)
    study.write_text(
        f'[model]\ntype = "Network"\nedges = {json.dumps(BRIDGE)}\nunits = [{units}]\n'
        '[sweep]\n"units.0.rate" = [1, 3]\n'
        '[output]\ntimes = [0.5]\nmetrics = ["birnbaum_importance"]\n'
    )
    assert CliRunner().invoke(app, ["run", str(study), "--out", str(output)]).exit_code == 0
    for row in pq.read_table(output).to_pylist():
        down = -np.expm1(-0.5 * np.array([row["units.0.rate"], 1, 1, 1, 1]))
        found = [row[f"birnbaum_importance({i})"] for i in range(5)]
        assert_allclose(found, enumerated(BRIDGE, down, "s", "t")[1], rtol=1e-12)


def test_specs_round_trip():
    spec = json.loads(json.dumps(jr.to_spec(network(BRIDGE, source="a"))))
    assert (spec["edges"][2], spec["source"], spec["sink"]) == (["a", "b"], "a", "t")
    assert jr.to_spec(jr.from_spec(spec)) == spec


@pytest.mark.parametrize(
    ("edges", "terminals"),
    [
        (np.array([[5, 9], [2, 5]]), (2, 9)),
        ([("OUT", 1), (1, "IN")], ("IN", "OUT")),
        ([("source", "t"), ("t", "sink")], ("source", "sink")),
    ],
)
def test_default_terminals(edges, terminals):
    assert (network(edges).source, network(edges).sink) == terminals


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: network([]), "edges is .*a list of pairs"),
        (lambda: network(["st"]), r"edges\[0\] is 'st'"),
        (lambda: network([(0, 1), (1, 2.5)]), r"edges\[1\] is \(1, 2.5\)"),
        (lambda: network(BRIDGE, [1, 1]), "units has 2 lives, .* 5 edges"),
        (lambda: network([("a", "b")]), "source is not given"),
        (lambda: network([("s", "in"), ("in", "out"), ("out", "t")]), "source is not given"),
        (lambda: network(BRIDGE, sink="z"), "sink is 'z', but must be one of the nodes"),
        (lambda: network(BRIDGE, sink="s"), "must differ from source"),
        (lambda: network([(0, 1), (2, 3)]), "no path from 0 to 3"),
        (lambda: network(grid(20, 20)), "760 edges that are too tangled"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()
