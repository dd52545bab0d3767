"""`SparePool` against stored reference values and mpmath."""

import json
from math import comb
from pathlib import Path

import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import jaxrel as jr

CASES = json.loads((Path(__file__).parents[2] / "data" / "pool_cases.json").read_text())


def marked(case):
    slow = case["id"].endswith("variance") and case["id"] != "pool-weibull/variance"
    return pytest.param(case, id=case["id"], marks=[pytest.mark.thorough] * slow)


@pytest.mark.parametrize("case", [marked(case) for case in CASES])
def test_reference_case(case):
    truth = np.array(case["value"])
    allowed = {
        "reliability": 1e-8,
        "unreliability": np.minimum(1e-8, 1e-6 * truth),
        "mean": 1e-8 * truth,
        "variance": 1e-7 * truth,
    }[case["metric"]]
    found = jr.evaluate(jr.from_spec(case["model"]), case["metric"], case.get("t"))
    assert np.all(found.ok)
    assert np.all(abs(found.value - truth) <= allowed)


def check(life, sums_at, active, spares, t, switch=1):
    sf, cdf = np.transpose([oracles.pool(sums_at(x), active, spares, switch) for x in t])
    oracles.assert_meets_contract(jr.SparePool(life, active, spares, switch), t, sf, cdf)


@pytest.mark.parametrize(
    ("shape", "active", "t"),
    [(0.3, 1, [1e-6, 1e-3, 1, 1e3]), (0.3, 5000, [1e-17, 1e-13, 1e-10]), (20, 5, [0.7, 0.9, 1.1])],
)
def test_weibull_matches_its_power_series(shape, active, t):
    life = jr.Weibull(shape=shape, scale=1)
    check(life, lambda x: oracles.weibull_sums(shape, x, 8, terms=120), active, 7, t)


@pytest.mark.parametrize(("shape", "active"), [(0.3, 1), (0.3, 6), (2.5, 3), (20, 1), (20, 4)])
@pytest.mark.parametrize("switch", [1, 1 - 1e-12, 0.9])
@pytest.mark.thorough
def test_many_times_over_nine_decades(shape, active, switch):
    t = np.concatenate([np.geomspace(1e-6, 1e3, 19), np.linspace(0, 8, 25) * shape])
    life = oracles.on_grid(jr.Gamma(shape=shape, scale=1))
    check(life, lambda x: oracles.gamma_sums(shape, 1, x), active, 6, t, switch)


@pytest.mark.parametrize(
    ("shape", "active", "spares"), [(0.3, 1, 500), (20, 3, 500), (2, 900, 400)]
)
@pytest.mark.thorough
def test_hundreds_of_spares(shape, active, spares):
    life = jr.Gamma(shape=shape, scale=1)
    t = np.asarray(jr.SparePool(life, active, spares).quantile([1e-15, 1e-7, 0.5]))
    check(oracles.on_grid(life), lambda x: oracles.gamma_sums(shape, 1, x), active, spares, t)


@pytest.mark.thorough
def test_guarantee_before_an_infinite_density():
    life = jr.Shifted(oracles.on_grid(jr.Gamma(shape=0.3, scale=1)), 0.5)
    t = [0.4, 0.5, 1, 1 + 2**-24, 1.01, 1.5, 2.1, 6]
    check(life, lambda x: oracles.gamma_sums(0.3, 1, x, shift=0.5), 2, 3, t)


@pytest.mark.thorough
@pytest.mark.parametrize(("low", "high", "active"), [(0, 1, 1), (1, 3, 3), (1000, 1001, 2)])
def test_uniform_lives_with_many_spares(low, high, active):
    rounds = 60 // active + 1
    t = rounds * (low + (high - low) * np.array([0.12, 0.25, 0.4, 0.5, 0.7]))
    life = jr.Uniform(low=low, high=high)
    check(life, lambda x: oracles.uniform_sums(low, high, x), active, 60, t)


@pytest.mark.thorough
def test_uniform_lives_with_hundreds_of_spares():
    life, t = jr.Uniform(low=1, high=3), [4, 160, 180, 200]
    check(life, lambda x: oracles.uniform_sums(1, 3, x), 2, 200, t)


@pytest.mark.parametrize("fixed", [0, 1.5])
@pytest.mark.thorough
def test_life_with_an_atom(fixed):
    def sums_at(t):
        def failed_by(j):
            rest = [oracles.gamma_sums(0.5, 1, t - i * fixed)(j - i) for i in range(j)]
            return (
                sum(comb(j, i) * x for i, x in enumerate([*rest, t >= j * fixed])) / mp.mpf(2) ** j
            )

        return failed_by

    smooth = oracles.on_grid(jr.Gamma(shape=0.5, scale=1))
    life = jr.Mixture([jr.Deterministic(value=fixed), smooth], [0.5, 0.5])
    check(life, sums_at, 2, 4, [0, 1e-4, 1.5, 2, 3, 4.5, 9])


@pytest.mark.thorough
def test_fixed_lives_fail_in_rounds():
    pool = jr.SparePool(jr.Deterministic(value=0.1), 3, [5, 6, 8])
    assert_array_equal(pool.reliability([0.19, 0.2, 0.3]), [[1, 0, 0], [1, 1, 0], [1, 1, 0]])
    assert_allclose(pool.mean(), [0.2, 0.3, 0.3], rtol=1e-13)
    assert_allclose(pool.quantile(0.5), [0.2, 0.3, 0.3], rtol=1e-13)
    assert_array_equal(pool.variance(), 0)


@pytest.mark.thorough
def test_a_pool_can_be_a_life():
    inner = jr.SparePool(jr.Exponential(rate=1), active=2, spares=1)
    check(inner, lambda x: oracles.gamma_sums(2, 0.5, x), 3, 2, [0.005, 0.3, 2])


@pytest.mark.thorough
def test_unit_with_exponential_life_in_disguise_gives_erlang_curves():
    pool = jr.SparePool(jr.Weibull(shape=1, scale=2), active=4, spares=8)
    exact, t = stats.gamma(9, scale=0.5), np.array([0.05, 0.5, 4, 20, 60])
    assert_allclose(pool.density(t), exact.pdf(t), rtol=1e-6)
    assert_allclose(pool.hazard(t), exact.pdf(t) / exact.sf(t), rtol=1e-6)
    assert_allclose(pool.cumulative_hazard(t), -exact.logsf(t), rtol=1e-6)
    assert_allclose(pool.quantile([1e-12, 0.5, 0.999]), exact.ppf([1e-12, 0.5, 0.999]), rtol=1e-7)
    assert_array_equal(pool.reliability([0, np.inf]), [1, 0])


def test_imperfect_switch_gives_a_mixture_of_erlangs():
    pool = jr.SparePool(jr.Weibull(shape=1, scale=1), [[1], [3]], 5, switch=0.8)
    stages, t, active = np.arange(1, 7), np.array([0, 0.1, 2, 9]), np.array([[1], [3]])
    chances = 0.8 ** (stages - 1) * np.where(stages < 6, 0.2, 1)
    density = stats.gamma.pdf(t[:, None], stages, scale=1 / active[..., None]) @ chances
    mean = stages @ chances / active
    assert_allclose(pool.density(t)[:, 0], density, rtol=1e-6)
    assert_allclose(pool.mean(), mean, rtol=1e-8)
    assert_allclose(
        pool.variance(), stages * (stages + 1) @ chances / active**2 - mean**2, rtol=1e-7
    )


@pytest.mark.thorough
def test_far_hazard_is_right_or_flagged():
    life, t = jr.Gamma(shape=0.347, scale=1), np.array([50, 200, 396, 600])
    found = jr.evaluate(jr.SparePool(oracles.on_grid(life), 1, 5), "hazard", t)
    exact = stats.gamma(6 * 0.347)
    assert np.all(found.ok[:2])
    assert not np.any(abs(found.value - exact.pdf(t) / exact.sf(t)) > found.error)


@pytest.mark.parametrize("index", [0.4, 0.55, 1.05, 3])
@pytest.mark.thorough
def test_moments_of_power_tails(index):
    pool = jr.SparePool(jr.Pareto(shape=index, scale=10), active=2, spares=[0, 1])
    first_failure = jr.Pareto(shape=2 * index, scale=10)
    assert_allclose(pool.mean()[0], first_failure.mean(), rtol=1e-8)
    assert_allclose(pool.variance()[0], first_failure.variance(), rtol=1e-7)
    assert np.isinf(pool.mean()[1]) == (index < 0.5)


@pytest.mark.thorough
def test_moments_of_a_wide_lognormal():
    # With two units and one spare the life is min(X, Y) + min(|X - Y|, Z); condition on X and Y.
    sigma, z = 2.5, np.arange(-9, 12, 0.05)
    first, gap = np.meshgrid(np.exp(sigma * z), np.exp(sigma * np.arange(-16, 12, 0.05)))
    life, scaled = stats.lognorm(sigma), np.log(gap) / sigma
    weights = 2 * life.pdf(first) * life.pdf(first + gap) * first * gap * (0.05 * sigma) ** 2
    rest, rest_squared = (
        np.exp((n * sigma) ** 2 / 2) * special.ndtr(scaled - n * sigma) + gap**n * life.sf(gap)
        for n in (1, 2)
    )
    mean = np.sum(weights * (first + rest))
    square = np.sum(weights * (first**2 + 2 * first * rest + rest_squared))
    pool = jr.SparePool(jr.LogNormal(mu=0, sigma=sigma), active=2, spares=1)
    assert_allclose(pool.mean(), mean, rtol=1e-8)
    assert_allclose(pool.variance(), square - mean**2, rtol=1e-7)


def test_mean_counts_a_rare_and_very_long_life():
    rates, weights = np.array([1, 1e-12]), np.array([1 - 1e-6, 1e-6])
    life = jr.Mixture([jr.Weibull(shape=1, scale=1 / rate) for rate in rates], weights)
    no_spares = weights @ (1 / np.add.outer(rates, rates)) @ weights
    assert_allclose(jr.SparePool(life, 2, [0, 1]).mean()[0], no_spares, rtol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize(("active", "spares", "switch"), [(1, 3, 1), (4, 3, 0.8), (50, 4, 1)])
def test_simulated_lives_follow_the_reliability(active, spares, switch):
    pool = jr.SparePool(jr.Weibull(shape=1.5, scale=10), active, spares, switch)
    assert stats.kstest(pool.sample(7, 5000), pool.unreliability).pvalue > 1e-3
