"""Each dynamic gate against its closed form, and random trees against all their histories."""

import math
import warnings

import jax
import numpy as np
import pytest
from dynamic_trees import Histories, random_tree
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.systems.trees.dynamic.chains import building

G = jr.Gate
T = np.array([1e-4, 0.3, 2.0])
SPARE = {"T": G("spare", ["A", "B"])}


def tree_of(gates, dormancy=None, **events):
    """Whole numbers and floats above 1 are rates. Other floats are chances."""

    def event(x):
        is_rate = type(x) is int or (type(x) is float and x > 1)
        return jr.Exponential(rate=x) if is_rate else x

    return jr.FaultTree("T", gates, {k: event(x) for k, x in events.items()}, dormancy=dormancy)


def failed(rate, t=T):
    return -np.expm1(-rate * t)


def integral(density):
    return [integrate.quad(density, 0, t, args=(t,), epsabs=0, epsrel=1e-12)[0] for t in T]


def warm_spare(a, b, dormancy):
    return integral(lambda s, t: a * np.exp(-a * s) * failed(b, dormancy * s + t - s))


def assert_chances(tree, expected):
    np.testing.assert_allclose(tree.probability(T), expected, rtol=1e-9)


def sharing(rates, spares=("S",)):
    """Gates G0, G1, ... below an and-gate, which all have the same spares."""
    gates = {f"G{i}": G("spare", [f"P{i}", *spares]) for i in range(len(rates))}
    lives = {f"P{i}": jr.Exponential(rate=x) for i, x in enumerate(rates)}
    return gates | {"T": G("and", list(gates))}, lives


@pytest.mark.parametrize("dormancy", [0.0, 0.3, 1.0, 2.5])
def test_a_spare_ages_by_its_dormancy_while_it_waits(dormancy):
    assert_chances(tree_of(SPARE, {"A": 0, "B": dormancy}, A=1, B=2), warm_spare(1, 2, dormancy))


def test_a_spare_with_no_dormancy_is_hot():
    assert_chances(tree_of(SPARE, A=1, B=2), failed(1) * failed(2))


def test_a_shared_spare_goes_to_the_first_gate_that_needs_it():
    gates = {"T": G("or", ["G", "H"]), "G": G("spare", ["A", "S"]), "H": G("spare", ["B", "S"])}
    assert_chances(tree_of(gates, {"S": 0}, A=1, B=1, S=1), stats.gamma(2, scale=1 / 2).cdf(T))


def test_a_gate_that_the_top_does_not_use_still_takes_a_spare():
    tree = tree_of(SPARE | {"R": G("spare", ["C", "B"])}, {"B": 0}, A=1, B=1, C=1)
    assert_chances(tree, integral(lambda s, t: 2 * np.exp(-2 * s) * failed(1, t - s)))


def test_every_phase_of_a_cold_spare_waits():
    tree = tree_of(SPARE, {"B": 0}, A=1, B=jr.Gamma(shape=3, scale=1))
    assert_chances(tree, stats.gamma(4).cdf(T))


def test_a_spare_that_is_joined_to_the_top_works_from_the_start():
    gates = {"T": G("or", ["S", "P"]), "S": G("spare", ["A", "G"]), "G": G("or", ["B", "P"])}
    with pytest.warns(jr.AccuracyWarning, match='dormancy of "B" has no effect.* "G"'):
        tree = tree_of(gates, {"B": 0}, A=1, B=2, P=3)
        assert_chances(tree, failed(3) + np.exp(-3 * T) * failed(1) * failed(2))
    # The warning's remedy.
    gates = {"T": G("or", ["S", "P"]), "S": G("spare", ["A", "B"]), "F": G("fdep", ["P", "B"])}
    tree = tree_of(gates, {"B": 0}, A=1, B=2, P=3)
    assert_chances(tree, failed(3) + np.exp(-3 * T) * warm_spare(1, 2, 0))


def test_priority_gates():
    pand = integral(lambda s, _: 2 * np.exp(-2 * s) * failed(1, s))
    assert_chances(tree := tree_of({"T": G("pand", ["A", "B"])}, A=1, B=2), pand)
    assert tree.mean() == np.inf
    assert tree.probability(np.inf) == pytest.approx(1 / 3)
    assert_chances(tree_of({"T": G("por", ["A", "B"])}, A=1, B=2), failed(3) / 3)


@pytest.mark.parametrize("kind", ["pand", "por"])
@pytest.mark.parametrize("exclusive", [False, True])
def test_inputs_that_fail_together_are_in_order_unless_exclusive(kind, exclusive):
    gates = {"T": G(kind, ["A", "G"], exclusive=exclusive), "G": G("or", ["A", "B"])}
    assert_chances(tree_of(gates, A=1, B=2), 0 * T if exclusive else failed(3) / 3)


@pytest.mark.parametrize("chance", [1.0, 0.3])
def test_a_dependency_acts_on_all_of_its_events_or_on_none(chance):
    gates = {"T": G("and", ["A", "B"]), "F": G("fdep", ["C", "A", "B"], chance=chance)}
    acts = chance * failed(3)
    assert_chances(tree_of(gates, A=1, B=2, C=3), acts + (1 - acts) * failed(1) * failed(2))


def test_a_constraint_among_the_inputs_of_a_gate_is_left_out():
    gates = {"T": G("and", ["A", "F"]), "F": G("fdep", ["C", "A"])}
    assert_chances(tree_of(gates, A=1, C=3), failed(4))


def test_sequences_and_mutexes():
    gates = {"T": G("and", ["A", "B"]), "Q": G("seq", ["A", "B"])}
    assert_chances(tree_of(gates, A=1, B=2), warm_spare(1, 2, 0))
    assert_chances(tree_of(gates, A=1, B=0.3), 0.3 * failed(1))
    assert_chances(tree_of(gates, A=1, B=True), failed(1))
    gates = {"T": G("or", ["A"]), "M": G("mutex", ["A", "B"])}
    assert_chances(tree_of(gates, A=1, B=2), failed(3) / 3)


def test_constant_chances_and_house_events_in_a_module():
    assert_chances(tree_of(SPARE, A=1, B=0.25), 0.25 * failed(1))
    assert_chances(tree_of(SPARE, {"B": 0}, A=True, B=2), failed(2))
    assert_chances(tree_of(SPARE, {"B": 0}, A=False, B=2), 0 * T)


def test_a_trigger_that_fails_whole_spare_gates_leaves_them_independent():
    gates = {f"G{i}": G("spare", [f"A{i}", f"B{i}"]) for i in range(30)}
    events = {f"{x}{i}": rate for i in range(30) for x, rate in (("A", 1), ("B", 2))}
    gates |= {"T": G("atleast", list(gates), k=3), "F": G("fdep", ["P", *events])}
    tree = tree_of(gates, dict.fromkeys(events, 0.5), P=3, **events)
    assert len(tree.names) == 31
    alone = stats.binom(30, warm_spare(1, 2, 0.5)).sf(2)
    assert_chances(tree, failed(3) + np.exp(-3 * T) * alone)


def test_like_units_are_counted_and_not_told_apart():
    gates, lives = sharing([1.0] * 20, ["R", "S"])
    tree = tree_of(gates, {"R": 0, "S": 0}, R=1, S=1, **lives)
    assert tree.units[0].method == "a Markov chain of 23 states"
    assert tree.units[0].mean() == pytest.approx(2 / 20 + sum(1 / n for n in range(1, 21)))


def test_an_order_that_the_tree_does_not_fix_gets_a_warning_only_if_it_matters():
    together = {"F": G("fdep", ["C", "A", "B"])}
    with pytest.warns(jr.AccuracyWarning, match='"F" makes "A" fail together with "B"'):
        tree_of({"T": G("pand", ["A", "B"])} | together, A=1, B=2, C=3).probability(1)
    gates = {"T": G("and", ["G", "H"]), "G": G("spare", ["A", "S"]), "H": G("spare", ["B", "S"])}
    assert 0 < tree_of(gates | together, A=1, B=1, C=3, S=1).probability(1) < 1


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.thorough)]
)
def test_random_trees_agree_with_every_history(seeds, monkeypatch):
    """With no warning, the order within an instant must not matter to the histories either."""
    compared = 0
    for seed in seeds:
        monkeypatch.setattr(building, "_FOR_ANY_NUMBERS", 48 * (seed % 2))
        gates, rates, dormancy = random_tree(np.random.default_rng(seed), 4 + seed % 2)
        lives = {name: jr.Exponential(rate=x) for name, x in rates.items()}
        tree = jr.FaultTree("T", gates, lives, dormancy=dormancy)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = tree.probability(1.3)
        if not any("which is first" in str(x.message) for x in caught):
            compared += 1
            for backwards in False, True:
                expected = Histories(gates, rates, dormancy, backwards).unreliability(1.3)
                assert found == pytest.approx(expected, abs=1e-10), seed
    assert compared > 0.9 * len(seeds)


def test_rates_and_dormancies_may_be_batches():
    rates, dormancies = np.array([1.0, 2.0]), np.array([0.0, 0.4, 1.0])
    tree = tree_of(SPARE, {"B": dormancies[:, None]}, A=jr.Exponential(rate=rates), B=2)
    assert_chances(tree, [[warm_spare(a, 2, x) for a in rates] for x in dormancies])
    other = tree.with_events({"A": jr.Exponential(rate=3)})
    assert_chances(other, [[warm_spare(3, 2, x)] for x in dormancies])


def test_derivatives_in_a_rate_and_in_a_dormancy_of_zero():
    def chance(rate, dormancy):
        return tree_of(SPARE, {"B": dormancy}, A=jr.Exponential(rate=rate), B=2).probability(T[2])

    by_rate = integral(lambda s, t: (1 - 2 * s) * np.exp(-2 * s) * failed(2, t - s))
    by_dormancy = integral(lambda s, t: 4 * s * np.exp(-2 * t))
    found = jax.grad(chance, argnums=(0, 1))(2.0, 0.0)
    np.testing.assert_allclose(found, [by_rate[2], by_dormancy[2]], rtol=1e-7)


def test_a_derivative_in_one_of_several_equal_rates(monkeypatch):
    monkeypatch.setattr(building, "_FOR_ANY_NUMBERS", 0)

    def tree_with(rate):
        gates, lives = sharing([rate, 1.0, 1.0])
        return tree_of(gates, {"S": 0}, S=1, **lives)

    def exact(rate):
        rates = {"P0": rate, "P1": 1, "P2": 1, "S": 1}
        return Histories(sharing([1] * 3)[0], rates, {"S": 0}).unreliability(1.0)

    expected = (exact(1 + 1e-5) - exact(1 - 1e-5)) / 2e-5
    assert jax.grad(lambda x: tree_with(x).probability(1.0))(1.0) == pytest.approx(expected)
    # This chain was built for equal rates, so it cannot tell, and must not guess.
    with pytest.warns(jr.AccuracyWarning, match="derivatives miss"):
        slopes = jax.grad(lambda tree: tree.probability(1.0))(tree_with(1.0))
    assert math.isnan(slopes.events["P1"].rate)


@pytest.mark.thorough
def test_a_large_chain_is_sparse_in_a_batch_and_has_the_same_values():
    def tree_with(rate):
        gates, lives = sharing([rate, *np.linspace(1.1, 2, 6)])
        return tree_of(gates, {"S": 0.5}, S=3, **lives)

    rates = np.linspace(0.5, 1, 100)
    alone, batch = tree_with(rates[7]), tree_with(rates)
    assert (alone.units[0]._is_sparse, batch.units[0]._is_sparse) == (False, True)
    np.testing.assert_allclose(batch.probability(T[1:])[7], alone.probability(T[1:]), rtol=1e-6)


@pytest.mark.thorough
def test_simulated_lives_of_a_chain_have_its_distribution():
    gates = {"T": G("pand", ["C", "S"]), "S": G("spare", ["A", "B"])}
    tree = tree_of(gates, {"B": 0.5}, A=1, B=2, C=1)
    lives = np.asarray(tree.sample(jax.random.key(0), 20_000))
    expected = Histories(dict(reversed(gates.items())), {"A": 1, "B": 2, "C": 1}, {"B": 0.5})
    assert np.mean(lives <= 1.5) == pytest.approx(expected.unreliability(1.5), abs=0.015)


def test_a_module_with_too_many_states_is_refused(monkeypatch):
    monkeypatch.setattr(building, "MOST_STATES", 300)
    gates, lives = sharing(np.linspace(1, 2, 12))
    with pytest.raises(ValueError, match=r'module "T", of 13 events, is too large.* 300 states'):
        tree_of(gates, S=3, **lives)


@pytest.mark.parametrize(
    ("gates", "event", "message"),
    [
        ({"T": G("pand", ["A", "N"]), "N": G("not", ["B"])}, 2, 'not gate "N" is in the dynamic'),
        (SPARE, jr.MonitoredUnit(1.0, 5.0), '"B" is repaired'),
        (SPARE | {"F": G("fdep", ["B", "T"])}, 2, '"F" acts on "T", which is a gate'),
        ({"T": G("seq", ["A", "B"])}, 2, "only constrains other events"),
    ],
)
def test_what_has_no_meaning_in_a_dynamic_tree_is_refused(gates, event, message):
    with pytest.raises(ValueError, match=message):
        tree_of(gates, A=1, B=event)


def test_a_deep_tree_above_and_below_a_dynamic_gate():
    gates = {f"G{i}": G("or", [f"G{i + 1}"]) for i in range(3000)}
    gates |= {"T": G("or", ["G0"]), "G1500": G("spare", ["B", "G1501"]), "G3000": G("or", ["A"])}
    assert_chances(tree_of(gates, {"A": 0}, A=2, B=1), warm_spare(1, 2, 0))
