"""Sampled chances, and the spread of the result."""

import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.systems.trees.uncertainty.spread import spread_of


def all_of(common_causes=None, **events):
    gates = {"T": jr.Gate("and", list(events))}
    return jr.FaultTree("T", gates, events, common_causes=common_causes or {})


def lognormal(mean, *factors):
    """The law of a product of independent draws."""
    sigma = np.hypot.reduce(np.log(factors)) / stats.norm.ppf(0.95)
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def test_a_product_of_sampled_chances_has_its_exact_law():
    tree = all_of(A=1e-3, B=2e-4, C=0.5, on=True).sampled({"A": 3, "B": 5}, 20_000, 0)
    law, chances = lognormal(1e-7, 3, 5), tree.probability()
    assert stats.kstest(chances, law.cdf).pvalue > 1e-3
    spread = tree.spread()
    assert abs(spread.mean - 1e-7) < 4 * spread.standard_error
    np.testing.assert_allclose(spread.standard_error, law.std() / np.sqrt(20_000), rtol=0.2)
    np.testing.assert_allclose(spread.quantiles, law.ppf(spread.levels), rtol=0.06)


def test_rates_are_drawn_and_house_events_are_not():
    tree = all_of(A=jr.Exponential(rate=1e-3), B=jr.TestedUnit(1e-5, 720), on=True)
    drawn = tree.sampled(3, 5000, 1).events
    assert stats.kstest(drawn["A"].rate, lognormal(1e-3, 3).cdf).pvalue > 1e-3
    assert stats.kstest(drawn["B"].failure_rate, lognormal(1e-5, 3).cdf).pvalue > 1e-3
    assert drawn["on"] is True


def test_the_members_of_a_group_share_one_draw():
    tree = all_of({"G": jr.CommonCause(["A", "B"], beta=0.1)}, A=1e-3, B=1e-3)
    drawn = tree.sampled({"B": 3}, 100, 0)
    q = np.asarray(drawn.events["A"])
    assert len(np.unique(q)) == 100
    np.testing.assert_allclose(drawn.probability(), 0.1 * q + (1 - 0.1 * q) * (0.9 * q) ** 2)
    with pytest.raises(ValueError, match="share one draw"):
        tree.sampled({"A": 2, "B": 3}, 100, 0)


def test_a_draw_depends_only_on_the_seed_and_the_name():
    one, other = all_of(A=1e-3, B=1e-3), all_of(C=1e-3, A=1e-3)
    a, same, reseeded = (
        tree.sampled(3, 50, seed).events["A"] for tree, seed in ((one, 7), (other, 7), (one, 8))
    )
    np.testing.assert_array_equal(a, same)
    assert not np.any(a == reseeded)


def test_samples_go_before_the_axes_of_a_batch():
    tree = all_of(A=np.array([1e-3, 2e-3]), B=1e-2).sampled(2, 30, 0)
    chances = np.asarray(tree.probability())
    assert chances.shape == (30, 2)
    np.testing.assert_allclose(chances[:, 1], 2 * chances[:, 0])


def test_clipping_warns_only_if_it_matters():
    with pytest.warns(jr.AccuracyWarning, match='lowers the mean of "A"'):
        assert all_of(A=0.5, B=1e-3).sampled(10, 1000, 0).events["A"].max() == 1
    assert all_of(A=0.1).sampled(3, 50_000, 0).events["A"].max() == 1


def test_events_that_cannot_be_drawn_are_named():
    tree = all_of(A=0.001, W=jr.Weibull(shape=2, scale=10))
    with pytest.warns(jr.AccuracyWarning, match='leave "W" fixed'):
        tree.sampled(3, 10, 0)
    for factors, message in [
        ({"W": 3}, 'names "W", but is only for'),
        ({"a": 3}, 'no event of the tree. Did you mean "A"'),
        ({"A": 0.5}, "must be a number from 1 to 1,000"),
        ([2, 3], "must be one fixed number"),
        ({}, "nothing to draw"),
    ]:
        with pytest.raises(ValueError, match=message):
            tree.sampled(factors, 10, 0)


def test_the_intervals_of_quantiles_cover_at_their_level():
    levels = np.array([0.05, 0.5, 0.95])
    spread = spread_of(np.random.default_rng(0).random((400, 3000)) ** 4, levels)
    exact = levels[:, None] ** 4
    covered = np.mean((spread.low <= exact) & (exact <= spread.high), axis=1)
    assert np.all((covered > 0.94) & (covered < 0.985))


def test_a_spread_of_few_or_bad_samples():
    spread = spread_of([[0.3, 0.1], [0.1, np.nan], [0.2, 0.2]], 0.5)
    np.testing.assert_array_equal(spread.quantiles, [0.2, np.nan])
    assert (spread.low[0], spread.high[0]) == (0, 1)
    with pytest.raises(ValueError, match="2 or more samples"):
        all_of(A=0.1).spread()
