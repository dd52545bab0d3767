"""Common-cause groups and shared blocks, against their definitions."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from static_trees import chance_of, fatal_sets

import jaxrel as jr

TWO_OF_THREE = {"T": jr.Gate("atleast", ["A", "B", "C"], k=2)}
BOTH = {"T": jr.Gate("and", ["A", "B"])}
LIFE, OTHER = jr.Weibull(shape=1.5, scale=1), jr.Exponential(rate=0.3)
TIMES = np.array([0.0, 1e-6, 0.5, 3.0])


def grouped(gates, event, members="AB", **model):
    return jr.FaultTree("T", gates, {"A": event}, {"G": jr.CommonCause(list(members), **model)})


def by_hand(gates, chances):
    """With an event for each subset of A, B and C, whose chance depends on its size."""
    subsets = ["".join(x) for n in (1, 2, 3) for x in itertools.combinations("abc", n)]
    members = {x: jr.Gate("or", [s for s in subsets if x.lower() in s]) for x in "ABC"}
    sets = fatal_sets("T", gates | members, subsets)
    return float(chance_of(sets, {x: chances[len(x) - 1] for x in subsets}))


@pytest.mark.parametrize(
    ("model", "shares"),
    [
        ({"beta": 0.1}, [0.9, 0, 0.1]),
        ({"greek": [0.1, 0.3]}, [0.9, 0.035, 0.03]),
        ({"alpha": [0.9, 0.07, 0.03]}, [0.9 / 1.13, 0.07 / 1.13, 0.09 / 1.13]),
        ({"phi": [0.8, 0.15, 0.05]}, [0.8, 0.15, 0.05]),
    ],
)
@pytest.mark.parametrize("gates", [TWO_OF_THREE, BOTH])
def test_each_model_divides_the_chance(model, shares, gates):
    tree = grouped(gates, 0.01, "ABC", **model)
    assert_allclose(tree.probability(), by_hand(gates, 0.01 * np.array(shares)), rtol=1e-12)
    of_lives = tree.with_events({"B": LIFE})
    exact = by_hand(gates, -np.expm1(-(0.5**1.5) * np.array(shares)))
    assert_allclose(of_lives.probability(0.5), exact, rtol=1e-12)
    assert_allclose(jr.Series([of_lives]).unreliability(0.5), exact, rtol=1e-12)


def test_a_pair_of_lives_has_the_closed_form():
    tree = grouped(BOTH, jr.Exponential(rate=2), beta=np.array([0, 0.1, 1]))
    pair = 2 * (2 - np.array([0, 0.1, 1]))[:, None]
    assert_allclose(tree.reliability(TIMES), 2 * np.exp(-2 * TIMES) - np.exp(-pair * TIMES))
    density = 4 * np.exp(-2 * TIMES) - pair * np.exp(-pair * TIMES)
    assert_allclose(tree.density(TIMES), density, rtol=1e-8)
    assert_allclose(tree.mean(), 1 - 1 / pair[:, 0], rtol=1e-8)
    assert tree.names == ("A", "B", "G: A, B")


def test_derivatives_in_the_factor_and_the_life():
    def mean(beta, rate):
        return grouped(BOTH, jr.Exponential(rate=rate), beta=beta).mean()

    assert_allclose(jax.grad(mean, (0, 1))(0.1, 1.0), [-1 / 1.9**2, 1 / 1.9 - 2], rtol=1e-7)
    tree = grouped(BOTH, 0.01, beta=0.1)
    slopes = jax.grad(lambda x: x.probability())(tree)
    assert_allclose(slopes.common_causes["G"].beta, 0.01 * (1 - 0.009**2) - 0.999 * 0.018 * 0.01)


@pytest.mark.parametrize("split", ["chance", "hazard"])
def test_members_may_be_pools(split):
    pool = jr.SparePool(jr.Weibull(shape=1, scale=1), 1, 2)
    tree, twin = (
        grouped(BOTH, x, beta=0.2, split=split) for x in (pool, jr.Gamma(shape=3, scale=1))
    )
    assert_allclose(tree.probability(TIMES), twin.probability(TIMES), rtol=2e-6)
    assert_allclose(tree.density(TIMES[2:]), twin.density(TIMES[2:]), rtol=2e-6)
    failed = np.asarray(jr.Gamma(shape=3, scale=1).unreliability(3.0))
    own, common = (x * failed if split == "chance" else 1 - (1 - failed) ** x for x in (0.8, 0.2))
    assert_allclose(twin.probability(3.0), common + (1 - common) * own**2)


@pytest.mark.parametrize("metric", ["quantile", "restricted_mean"])
def test_such_a_group_is_solved_on_curves(metric):
    pool = jr.SparePool(jr.Weibull(shape=1, scale=1), 1, 2)
    tree, twin = (grouped(BOTH, x, beta=0.2) for x in (pool, jr.Gamma(shape=3, scale=1)))
    at = np.linspace(0.1, 0.9, 9)
    assert_allclose(getattr(tree, metric)(at), getattr(twin, metric)(at), rtol=2e-7)


def test_a_mean_warns_if_the_chance_of_a_life_is_divided():
    with pytest.warns(jr.AccuracyWarning, match="may never fail"):
        assert grouped(BOTH, LIFE, beta=0.1, split="chance").mean() == np.inf


def test_repaired_members_divide_their_unavailability():
    unit = jr.Repairable(jr.Exponential(rate=1), jr.Exponential(rate=9))
    tree = grouped(BOTH, unit, beta=0.1)
    exact = 0.01 + 0.99 * 0.09**2
    assert_allclose([tree.probability(50.0), tree.steady_unavailability()], exact, rtol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("split", ["chance", "hazard"])
def test_simulated_groups_agree(split):
    tree = grouped(TWO_OF_THREE, LIFE, "ABC", greek=[0.3, 0.5], split=split)
    exact, draws = tree.probability(0.6), np.asarray(tree.sample(0, 40_000))
    assert abs(np.mean(draws <= 0.6) - exact) < 4 * np.sqrt(exact * (1 - exact) / 40_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jr.CommonCause(["A"], beta=0.1), "two or more different names"),
        (lambda: jr.CommonCause(["A", "B"]), "but has none"),
        (lambda: jr.CommonCause(["A", "B"], beta=0.1, greek=[0.1]), "has beta and greek"),
        (lambda: jr.CommonCause(list("ABC"), greek=[0.1]), "must have 2 along its last axis"),
        (lambda: jr.CommonCause(["A", "B"], phi=[0.5, 0.1]), "the sum of phi is 0.6"),
        (lambda: jr.CommonCause(list("ABCDEFGHIJKLM"), alpha=[0.1] * 13), "at most 12"),
        (lambda: grouped(BOTH, 0.1, beta=0.1).with_events({"A": 0.1, "B": 0.2}), "must be alike"),
        (lambda: grouped(BOTH, True, beta=0.1), "is a house event"),
        (
            lambda: grouped(BOTH, jr.RepairableParallel(LIFE, 1, LIFE), beta=0, split="hazard"),
            "rep",
        ),
    ],
)
def test_bad_groups_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def trains(left=OTHER, right=OTHER):
    one = jr.Series([left, LIFE], names=["Power", "Pump 1"])
    other = jr.Series([right, LIFE], names=["Power", "Pump 2"])
    return jr.Parallel([one, other], names=["Left", "Right"])


def test_a_shared_block_is_one_unit():
    tree = jr.FaultTree.from_diagram(trains(), shared=["Power"])
    exact = jr.Series([OTHER, jr.Parallel([LIFE, LIFE])])
    assert tree.names == ("Power", "Pump 1", "Pump 2")
    assert_allclose(tree.unreliability(TIMES), exact.unreliability(TIMES), rtol=1e-12)
    apart = jr.FaultTree.from_diagram(trains())
    assert apart.names == ("Left / Power", "Pump 1", "Right / Power", "Pump 2")
    assert_allclose(apart.unreliability(TIMES), trains().unreliability(TIMES), rtol=1e-12)


def test_a_diagram_takes_common_causes():
    pumps = {"Pumps": jr.CommonCause(["Pump 1", "Pump 2"], beta=0.1)}
    tree = jr.FaultTree.from_diagram(trains(), ["Power"], pumps)
    total = TIMES**1.5
    exact = np.exp(-0.3 * TIMES) * (2 * np.exp(-total) - np.exp(-1.9 * total))
    assert_allclose(tree.reliability(TIMES), exact)


@pytest.mark.parametrize("seed", range(6))
def test_votes_and_networks_become_gates(seed):
    random = np.random.default_rng(seed)
    edges = [(0, 1), (1, 4), (7, 8), *(tuple(random.choice(5, 2, False)) for _ in range(6))]
    lives = [jr.Exponential(rate=x) for x in random.uniform(0.1, 1, 9)]
    diagram = jr.KOutOfN(1 + seed % 3, [jr.Network(edges, lives, 0, 4), LIFE, OTHER, LIFE])
    found = jr.FaultTree.from_diagram(diagram).unreliability(TIMES)
    assert_allclose(found, diagram.unreliability(TIMES), rtol=1e-12)


HIDDEN = jr.Series([jr.KOutOfN([1, 2], trains().units), OTHER], names=["Vote", "Power"])


@pytest.mark.parametrize(
    ("diagram", "shared", "members", "message"),
    [
        (LIFE, [], None, "must be a Series"),
        (trains(), "Power", None, "must be a list of names"),
        (trains(), ["power"], None, 'no block has that name. Did you mean "Power"'),
        (trains(), ["Pump 1"], None, "only one block has"),
        (trains(right=LIFE), ["Power"], None, "the blocks of that name differ"),
        (trains(), [], ["Power", "Pump 1"], '2 blocks are called "Power"'),
        (trains(), [], ["Pump 1", "Pump 3"], 'No block is called "Pump 3"'),
        (HIDDEN, ["Power"], None, '"Power" lies inside "Vote"'),
    ],
)
def test_bad_sharing_is_refused(diagram, shared, members, message):
    causes = members and {"G": jr.CommonCause(members, beta=0.1)}
    with pytest.raises(ValueError, match=message):
        jr.FaultTree.from_diagram(diagram, shared, causes)
