"""Trees whose events are lives and systems, against structures that say the same."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from static_trees import chance_of, fatal_sets

import jaxrel as jr

TIMES = np.array([0.0, 1e-4, 0.3, 1.0, 4.0])
LIFE = jr.Weibull(shape=1.5, scale=1)
POOL = jr.SparePool(LIFE, 2, 2)
LIVES = [LIFE, jr.Exponential(rate=0.5), jr.Gamma(shape=2, scale=1), jr.Rayleigh(sigma=2), POOL]
EDGES = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
CUTS = {"w": "AB", "x": "DE", "y": "ACE", "z": "BCD"}
BRIDGE = {"T": jr.Gate("or", list(CUTS))} | {k: jr.Gate("and", list(x)) for k, x in CUTS.items()}
ONLY_ONE = {"T": jr.Gate("xor", ["A", "B"])}


def bridge(lives):
    return jr.FaultTree("T", BRIDGE, dict(zip("ABCDE", lives, strict=True)))


@pytest.mark.parametrize(
    "metric",
    ["reliability", "unreliability", "density", "hazard", "birnbaum_importance", "restricted_mean"],
)
def test_a_bridge_of_cut_sets_is_the_network(metric):
    found = getattr(bridge(LIVES), metric)(TIMES)
    assert_allclose(found, getattr(jr.Network(EDGES, LIVES), metric)(TIMES), rtol=2e-6, atol=1e-20)


def test_it_is_a_lifetime():
    tree = bridge([jr.Exponential(rate=1)] * 5)
    assert_allclose(tree.mean(), 49 / 60, rtol=1e-8)
    assert_allclose(tree.unreliability(tree.quantile(0.1)), 0.1, rtol=1e-7)
    assert_allclose(jr.Parallel([tree, tree]).unreliability(1), tree.probability(1) ** 2)
    outer = jr.FaultTree("T", {"T": jr.Gate("and", ["A", "B"])}, {"A": tree, "B": 0.25})
    assert_allclose(outer.probability(TIMES), tree.probability(TIMES) / 4)
    assert outer.mean() == np.inf


@pytest.mark.parametrize("times", [[1e-3, 0.5, 2.0], np.linspace(0.1, 3, 30)])
def test_errors_cover_those_of_the_events(times):
    """A pool of exponentials is a gamma life."""
    pool = jr.SparePool(jr.Weibull(shape=1, scale=1), 2, 3)
    found = jr.evaluate(bridge([pool] * 5), "probability", times)
    exact = bridge([jr.Gamma(shape=4, scale=0.5)] * 5).probability(times)
    assert found.ok.all()
    assert (abs(found.value - exact) <= found.error + 1e-13 * exact).all()


def test_a_repaired_event_counts_by_its_unavailability():
    unit = jr.Repairable(jr.Exponential(rate=1), jr.Exponential(rate=9))
    tree, t = bridge([unit] * 5), np.array([0.1, 2.0, np.inf])
    sets = fatal_sets("T", BRIDGE, "ABCDE")
    exact = [float(chance_of(sets, dict.fromkeys("ABCDE", x))) for x in -0.1 * np.expm1(-10 * t)]
    assert_allclose(tree.probability(t), exact, rtol=1e-7)
    assert_allclose(tree.steady_unavailability(), exact[-1], rtol=1e-9)
    with pytest.warns(jr.AccuracyWarning, match="credits no repair"):
        tree.unreliability(1.0)


def test_in_a_plant_its_units_share_a_crew():
    unit = jr.Repairable(jr.Exponential(rate=1), jr.Exponential(rate=4), crew="fitter")
    tree = jr.FaultTree("T", {"T": jr.Gate("and", ["A", "B"])}, {"A": unit, "B": unit})
    plant = jr.Plant(tree, crews={"fitter": 1})
    assert_allclose(plant.steady_unavailability(), 0.125 / 1.625, rtol=1e-9)
    assert_allclose(plant.mean(), 3.5, rtol=1e-9)


@pytest.mark.parametrize("changes", [{"common_causes": {"G": jr.CommonCause(["A", "B"], 0.1)}}, {}])
def test_a_plant_cannot_open_a_tree_with_groups_or_negation(changes):
    unit = jr.Repairable(jr.Exponential(rate=1), jr.Exponential(rate=4), crew="fitter")
    gates = {"T": jr.Gate("and" if changes else "xor", ["A", "B"])}
    tree = jr.FaultTree("T", gates, {"A": unit, "B": unit}, **changes)
    with pytest.raises(ValueError, match="FaultTree"):
        jr.Plant(tree, crews={"fitter": 1}).steady_unavailability()


def test_with_negation_it_has_a_chance_but_no_life():
    tree = jr.FaultTree("T", ONLY_ONE, {"A": jr.Exponential(rate=1), "B": jr.Exponential(rate=2)})
    t = np.array([1e-9, 1.0, 30.0])
    a, b = np.exp(-t), np.exp(-2 * t)
    assert_allclose(tree.probability(t), -np.expm1(-t) * b - np.expm1(-2 * t) * a, rtol=1e-12)
    assert_allclose(tree.importances(t).birnbaum, np.transpose([2 * b - 1, 2 * a - 1]), rtol=1e-12)
    assert_allclose(jr.Series([tree, tree]).availability(t), (1 - tree.probability(t)) ** 2)
    for call in (tree.mean, lambda: tree.reliability(1), lambda: jr.Series([tree]).density(1)):
        with pytest.raises(ValueError, match="no lifetime"):
            call()


def test_a_mission_time_is_never_assumed():
    with pytest.raises(ValueError, match='the chance of "A" depends on the time'):
        bridge(LIVES).probability()


def test_gradients_reach_the_events():
    def slope(build):
        return jax.grad(
            lambda x: build([jr.Weibull(shape=1.5, scale=x), *LIVES[1:4], LIFE]).unreliability(0.5)
        )

    assert_allclose(slope(bridge)(1.0), slope(lambda x: jr.Network(EDGES, x))(1.0), rtol=1e-9)


@pytest.mark.thorough
def test_it_works_under_jit_and_vmap():
    def answers(rate):
        tree = bridge([jr.Exponential(rate=rate), *LIVES[1:4], LIFE])
        return tree.probability(0.5), *tree.importances(0.5)[1:]

    rates = np.array([0.1, 2.0])
    for traced, known in zip(jax.jit(jax.vmap(answers))(rates), answers(rates), strict=True):
        assert_allclose(traced, known, rtol=1e-9)
    tree = bridge(LIVES)
    assert_allclose(jax.jit(lambda x: x * tree.probability(0.5))(1.0), tree.probability(0.5))


@pytest.mark.thorough
@pytest.mark.parametrize("gates", [BRIDGE, ONLY_ONE])
def test_simulation_agrees(gates):
    unit = jr.RepairableParallel(LIFE, 1, jr.Exponential(rate=2))
    tree = jr.FaultTree("T", gates, dict(zip("ABCDE", [unit, 0.3, *LIVES[:3]], strict=True)))
    found = jr.simulate(tree, 1, 40_000).unavailability(1.0)
    assert abs(found.value - tree.probability(1.0)) < 2 * (found.high - found.value)
