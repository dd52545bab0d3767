"""A safety function as an event of a fault tree."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from proof_test_oracles import Design

import jaxrel as jr


def channel(rate, interval=100):
    return jr.SafetyFunction(1, 1, rate, interval=interval)


def both(first, second):
    return jr.FaultTree("top", {"top": jr.Gate("and", ["a", "b"])}, {"a": first, "b": second})


def test_a_shared_function_is_one_event_with_its_pfd():
    sensors = Design(2, 3, 500, 2.5, beta=0.1, coverage=0.8, tests_per_overhaul=2, staggered=True)
    gates = {
        "top": jr.Gate("and", ["first", "second"]),
        "first": jr.Gate("or", ["sensors", "valve"]),
        "second": jr.Gate("or", ["sensors", "operator"]),
    }
    events = {"sensors": sensors.model(), "valve": channel(1e-3, 70), "operator": 0.1}
    tree, t = jr.FaultTree("top", gates, events), np.array([5.0, 95, 190, 1234])
    blind, stuck = sensors.pfd(t), -np.expm1(-1e-3 * (t % 70))
    found = jr.evaluate(tree, "probability", t)
    assert found.ok.all()
    assert_allclose(found.value, blind + (1 - blind) * stuck * 0.1, rtol=1e-7)
    ranked = tree.importances(t)
    birnbaum = np.asarray(ranked.birnbaum)[:, ranked.names.index("sensors")]
    assert_allclose(birnbaum, 1 - stuck * 0.1, rtol=1e-7)


def test_the_mean_of_a_tree_is_not_the_tree_of_the_means():
    x, weights = np.polynomial.legendre.leggauss(6)
    chances = both(channel(1e-9), channel(1e-9)).probability(50 * (x + 1))
    assert_allclose(np.asarray(chances) @ weights / 2, 1e-14 / 3, rtol=1e-6)


@pytest.mark.parametrize("other", [0.1, channel(1e-3)], ids=["a chance", "another"])
def test_a_tree_never_takes_the_mean_in_place_of_a_time(other):
    tree = both(channel(1e-3), other)
    with pytest.raises(ValueError, match="time"):
        tree.probability()
    with pytest.raises(ValueError, match="never settles"):
        tree.steady_unavailability()
    with pytest.raises(ValueError, match="never settles"):
        tree.probability(np.inf)


def test_a_trees_batch_and_derivative_reach_the_function():
    def chance(rate):
        return both(channel(rate), 0.1).probability(130)

    rates = np.array([1e-3, 2e-3])
    assert_allclose(chance(rates), -0.1 * np.expm1(-30 * rates), rtol=1e-12)
    assert_allclose(jax.grad(chance)(1e-3), 3 * np.exp(-0.03), rtol=1e-9)
