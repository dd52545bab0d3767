"""Static trees of constant chances, against enumeration and closed forms."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from static_trees import chance_of, fatal_sets, minimal, random_gates

import jaxrel as jr
from jaxrel.numerics.boolean import building, diagram
from jaxrel.systems.trees.direct import blocks

VOTE = {"T": jr.Gate("or", ["A", "G"]), "G": jr.Gate("atleast", ["A", "B", "C"], k=2)}


def random_tree(seed, events=7):
    random = np.random.default_rng(seed)
    gates = random_gates(random, events, int(random.integers(2, 9)), negation=seed % 2)
    chances = 10 ** random.uniform(-7 if seed % 3 else -1, 0, events)
    chances = np.where(random.random(events) < 0.15, 1 - chances, chances)
    return jr.FaultTree("top", gates, {f"e{i}": x for i, x in enumerate(chances)})


def enumerated(tree):
    """The top's chance, and the same with each event sure and impossible."""
    sets = fatal_sets(tree.top, tree.gates, tree.names)
    chances = {name: float(x) for name, x in tree.events.items()}
    pinned = [[chance_of(sets, chances | {x: state}) for x in tree.names] for state in (1, 0)]
    return sets, chance_of(sets, chances), *map(np.array, pinned)


@pytest.mark.parametrize("seed", range(60))
def test_random_trees_agree_with_enumeration(seed):
    tree = random_tree(seed)
    sets, top, sure, never = enumerated(tree)
    found = jr.evaluate(tree, "probability")
    assert found.ok
    assert abs(found.value - float(top)) <= found.error
    assert_allclose(tree.availability(0), float(1 - top), rtol=1e-13)
    ranks = tree.importances()
    assert_allclose(ranks.birnbaum, (sure - never).astype(float), rtol=1e-9, atol=1e-28)
    if top:
        assert_allclose(ranks.fussell_vesely, (1 - never / top).astype(float), 1e-9, 1e-25)
        assert_allclose(ranks.achievement_worth, (sure / top).astype(float), rtol=1e-6)
        assert_allclose(1 / ranks.reduction_worth, (never / top).astype(float), rtol=1e-6)
    least = minimal(sets)
    assert tree.cut_set_count() == len(least)
    assert {frozenset(x.events) for x in tree.cut_sets()} == set(map(frozenset, least))
    sizes = sorted((math.prod(tree.events[x] for x in own) for own in least), reverse=True)
    assert_allclose([x.probability for x in tree.cut_sets(largest=3)], sizes[:3], rtol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_derivatives_are_birnbaum_importances(seed):
    tree = random_tree(seed)
    _, top, sure, never = enumerated(tree)

    def chance(values):
        return tree.with_events(dict(zip(tree.names, values, strict=True))).probability()

    value, slopes = jax.value_and_grad(chance)([float(x) for x in tree.events.values()])
    assert_allclose(value, float(top), rtol=1e-12)
    assert_allclose(slopes, (sure - never).astype(float), rtol=1e-7, atol=1e-13 * float(top))


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_for_many_samples_agrees_with_numpy(seed, monkeypatch):
    random, tree = np.random.default_rng(seed), random_tree(seed, events=12)
    draws = 10 ** random.uniform(-6, 0, (12, 100))
    draws[:, :20] = np.clip(random.uniform(-0.3, 1.3, (12, 20)), 0, 1)
    draws[:, 20:30] = 1 - draws[:, 20:30]
    tree = tree.with_events(dict(zip(tree.names, draws, strict=True)))
    plain = tree.probability(), tree.availability(0), *tree.importances()[1:]
    monkeypatch.setattr(blocks, "_WORTH_COMPILING", -1)
    found = jr.evaluate(tree, "probability")
    assert found.ok.all()
    assert (abs(found.value - plain[0]) <= 2 * found.error).all()
    for fast, slow in zip((tree.availability(0), *tree.importances()[1:]), plain[1:], strict=True):
        assert_allclose(fast, slow, rtol=1e-6, atol=1e-20)


def test_a_new_tree_compiles_nothing(compilations):
    gates = random_gates(np.random.default_rng(1), 100, 60, negation=False)
    lives = {f"e{i}": jr.Exponential(rate=1e-4 * (1 + i)) for i in range(100)}
    tree = jr.FaultTree("top", gates, lives)
    assert 0 < float(tree.probability(10.0)) < 1
    assert tree.importances(10.0).birnbaum.shape == (100,)
    assert tree.cut_sets(10.0)
    assert not compilations


def test_a_vote_has_the_binomial_tail_and_count():
    names = [f"e{i}" for i in range(200)]
    tree = jr.FaultTree("T", {"T": jr.Gate("atleast", names, k=30)}, dict.fromkeys(names, 0.03))
    assert_allclose(tree.probability(), stats.binom.sf(29, 200, 0.03), rtol=1e-11)
    assert tree.cut_set_count() == math.comb(200, 30)
    assert_allclose(tree.importances().birnbaum, stats.binom.pmf(29, 199, 0.03), rtol=1e-11)
    assert [len(x.events) for x in tree.cut_sets(largest=5)] == [30] * 5


def test_a_tiny_importance_beside_a_large_chance_keeps_its_digits():
    gates = {"T": jr.Gate("or", ["G", "H"]), "G": jr.Gate("and", ["B", "C", "D"])}
    gates["H"] = jr.Gate("atleast", ["A", "C", "D", "E"], k=3)
    tree = jr.FaultTree("T", gates, {"A": 0.5, "B": 1e-9, "C": 1e-7, "D": 1e-7, "E": 1 - 1e-6})
    _, _, sure, never = enumerated(tree)
    assert_allclose(tree.importances().birnbaum, (sure - never).astype(float), rtol=1e-9)


@pytest.mark.parametrize("shared", [False, True])
def test_a_tree_may_be_very_deep(shared):
    depth, gates, exact = 3000, {}, 0.25
    for i in range(depth):
        kind = ("or", "and")[i % 2]
        gates[f"g{i + 1}"] = jr.Gate(kind, [f"e{i}", f"g{i}", *["S"] * (shared and kind == "or")])
        exact = exact * 0.75 if kind == "and" else 0.75 + 0.25 * exact
    events = {f"e{i}": 0.75 for i in range(depth)} | {"g0": 0.25, "S": 0.0}
    assert_allclose(jr.FaultTree(f"g{depth}", gates, events).probability(), exact, rtol=1e-11)


def test_house_events_switch_branches():
    gates = {"T": jr.Gate("or", ["A", "G"]), "G": jr.Gate("and", ["H", "B"])}
    tree = jr.FaultTree("T", gates, {"A": 0.1, "B": 0.2, "H": False})
    assert_allclose(tree.probability(), 0.1)
    assert [x.events for x in tree.cut_sets()] == [("A",)]
    assert_allclose(tree.with_events({"H": True}).probability(), 0.28)
    sure = tree.with_events({"H": True, "B": True, "A": False})
    assert (sure.probability(), sure.cut_set_count(), sure.cut_sets()) == (1, 1, [((), 1.0)])
    never = sure.with_events({"B": False})
    assert (never.probability(), never.cut_set_count(), never.cut_sets()) == (0, 0, [])


def test_the_top_may_be_an_event_and_the_rest_is_dropped():
    tree = jr.FaultTree("A", VOTE, {"A": 0.1, "B": 0.2, "C": 0.3}, labels={"A": "Pump", "G": "x"})
    assert (tree.probability(), tree.gates, tree.labels) == (0.1, {}, {"A": "Pump"})
    assert tree.importances().reduction_worth == np.inf


def test_batches_broadcast():
    a, b = np.array([0.1, 0.2, 0.3])[:, None], np.array([0.4, 0.5])
    tree = jr.FaultTree("T", VOTE, {"A": a, "B": b, "C": jr.Exponential(rate=b)})
    t = np.array([[1.0, 2.0, 3.0, 4.0]])
    both = b[:, None, None] * -np.expm1(-b[:, None, None] * t)
    assert_allclose(tree.probability(t), 1 - (1 - a[..., None, None]) * (1 - both))
    assert tree.importances(t).birnbaum.shape == (3, 2, 1, 4, 3)
    assert tree.probability([]).shape == (3, 2, 0)


def test_like_events_are_stacked_and_come_back_in_order():
    chances = np.random.default_rng(0).uniform(0, 0.02, (50, 3))
    events = {f"e{i}": x if i % 7 else x[0] for i, x in enumerate(chances)}
    tree = jr.FaultTree("T", {"T": jr.Gate("or", list(events))}, events)
    given = np.array([np.broadcast_to(x, 3) for x in events.values()])
    assert_allclose(tree.probability(), 1 - np.prod(1 - given, axis=0))
    assert_allclose(tree.importances().probability, given.T)
    assert all(np.array_equal(tree.events[name], x) for name, x in events.items())


def test_a_tangled_tree_is_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr(building, "_FEW_NODES", 64)
    monkeypatch.setattr(diagram, "MOST_WORK", 20)
    gates = random_gates(np.random.default_rng(77), 40, 50, negation=False)
    tree = jr.FaultTree("top", gates, {f"e{i}": 0.1 for i in range(40)})
    with pytest.raises(ValueError, match=r"too tangled .* Solve its subtrees apart"):
        tree.probability()


EVENTS = {"A": 0.1, "B": 0.2, "C": 0.3}
LOOP = {"T": jr.Gate("or", ["G"]), "G": jr.Gate("and", ["A", "T"])}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jr.FaultTree("t", VOTE, EVENTS), 'no gate or event. Did you mean "T"'),
        (lambda: jr.FaultTree("T", VOTE, {"A": 0.1, "B": 0.1}), '"G" has the input "C", which'),
        (lambda: jr.FaultTree("T", LOOP, EVENTS), 'cycle: "T" → "G" → "T"'),
        (lambda: jr.FaultTree("T", VOTE, EVENTS | {"G": 0.1}), "both a gate and an event"),
        (lambda: jr.FaultTree("T", VOTE, EVENTS | {"B": 1.5}), r"events.B is 1.5, but must be a"),
        (lambda: jr.FaultTree("T", VOTE, EVENTS | {"B": "x"}), r"events.B is 'x', but must be a"),
        (lambda: jr.FaultTree("T", VOTE, [0.1]), "must be a dict"),
        (lambda: jr.FaultTree("T", {"T": "or"}, EVENTS), "must be a jaxrel.Gate"),
        (lambda: jr.FaultTree("T", VOTE, EVENTS, dormancy={"D": 0}), "which is no event"),
        (lambda: jr.FaultTree("T", VOTE, EVENTS | {"A": [0, 1], "B": [0] * 3}), "events.B has"),
        (lambda: jr.FaultTree("T", VOTE, EVENTS).with_events({"a": 0}), 'Did you mean "A"'),
        (lambda: jr.FaultTree("T", VOTE, EVENTS | {"A": [0, 1]}).cut_sets(), "at one point"),
        (lambda: jr.Gate("atleast", ["A", "B"], k=3), "from 1 to the number of inputs"),
        (lambda: jr.Gate("xor", ["A", "A"]), '"A" 2 times'),
        (lambda: jr.Gate("nand", ["A"]), 'Did you mean "'),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
