"""The life that is left at an age, and the two means that go with it."""

import jax
import mpmath as mp
import numpy as np
import oracles
import pytest
from reference import (
    assert_agrees_with_simulation,
    assert_gradient_matches_differences,
    assert_within_contract,
)
from scipy import special

import jaxrel as jr

SEAL = jr.Weibull(shape=3, scale=40)
thorough = pytest.mark.thorough


def conditional(reliability, age, times):
    with mp.workdps(80):
        left = [reliability(mp.mpf(age) + mp.mpf(t)) / reliability(mp.mpf(age)) for t in times]
        return np.array(left, float), np.array([1 - x for x in left], float)


@pytest.mark.parametrize(
    ("life", "ages"),
    [
        (jr.Weibull(shape=3, scale=40), [0, 1e-3, 30, 165, 600]),
        (jr.Weibull(shape=0.5, scale=40), [0, 1e-3, 30, 2e5]),
        pytest.param(jr.Gamma(shape=4.5, scale=10), [0, 30, 900], marks=thorough),
        pytest.param(jr.LogNormal(mu=3, sigma=0.3), [0, 20, 650], marks=thorough),
        pytest.param(jr.Shifted(jr.Weibull(shape=2, scale=9), 5), [0, 3, 5, 80], marks=thorough),
        pytest.param(jr.Uniform(low=5, high=50), [0, 5, 45], marks=thorough),
    ],
)
def test_both_tails_keep_their_digits_at_any_age(life, ages):
    t = np.array([0, 1e-12, 1e-7, 1e-3, 0.05, 0.5, 3, 20])
    for age in ages:
        reliability, unreliability = conditional(oracles.law(life).sf, age, t)
        assert_within_contract(jr.Aged(life, age), "reliability", t, reliability)
        assert_within_contract(jr.Aged(life, age), "unreliability", t, unreliability)


def test_the_means_of_a_weibull_life_are_incomplete_gammas():
    t = np.array([0, 1e-6, 12, 30, 165])
    for shape in (0.6, 3):
        life, total = jr.Weibull(shape=shape, scale=40), (t / 40) ** shape
        mean = 40 * special.gamma(1 + 1 / shape)
        left = mean * special.gammaincc(1 / shape, total) * np.exp(total)
        np.testing.assert_allclose(life.mean_residual_life(t), left, rtol=1e-9)
        worked = mean * special.gammainc(1 / shape, total)
        np.testing.assert_allclose(life.restricted_mean(t), worked, rtol=1e-9)
        np.testing.assert_allclose(life.restricted_mean([1e9, np.inf]), mean, rtol=1e-9)


@thorough
def test_the_means_at_corners_and_in_heavy_tails():
    fixed, pareto = jr.Deterministic(value=10), jr.Pareto(shape=1.5, scale=2)
    t = np.array([0, 3.3, 9.9, 10, 12, np.inf])
    np.testing.assert_allclose(fixed.restricted_mean(t), np.minimum(t, 10), rtol=1e-9)
    np.testing.assert_allclose(fixed.mean_residual_life(t), np.maximum(10 - t, 0), rtol=1e-9)
    np.testing.assert_allclose(pareto.mean_residual_life([1, 1e6]), [5, 2e6], rtol=1e-8)
    assert jr.Pareto(shape=0.9, scale=2).mean_residual_life(5) == np.inf
    assert jr.Gamma(shape=3, scale=7).mean_residual_life(np.inf) == pytest.approx(7)
    slopes = jax.vmap(jax.grad(SEAL.restricted_mean))(np.array([0.0, 30.0]))
    np.testing.assert_allclose(slopes, SEAL.reliability([0, 30]), rtol=1e-7)


@thorough
def test_an_aged_life_is_a_full_lifetime():
    left, p = jr.Aged(SEAL, 165), np.array([1e-9, 0.5, 0.999])
    start = (165 / 40) ** 3
    quantiles = 165 * np.expm1(np.log1p(-np.log1p(-p) / start) / 3)
    np.testing.assert_allclose(left.quantile(p), quantiles, rtol=1e-7)
    np.testing.assert_allclose(left.hazard([0, 2]), SEAL.hazard([165, 167]), rtol=1e-9)
    np.testing.assert_allclose(jr.Aged(jr.Aged(SEAL, 100), 65).mean(), left.mean(), rtol=1e-8)
    assert_agrees_with_simulation(jr.Aged(SEAL, [20, 165]), ["mean", "variance"])
    memoryless = jr.Aged(jr.Exponential(rate=1), 70)
    t = np.geomspace(1e-4, 9, 16)
    assert_within_contract(jr.Sum([memoryless] * 2), "unreliability", t, special.gammainc(2, t))


@thorough
@pytest.mark.parametrize("times", [3, 20])
def test_an_aged_system(times):
    pool = jr.SparePool(oracles.on_grid(jr.Exponential(rate=1)), active=2, spares=2)
    t = np.geomspace(1e-9, 5, times)
    for age in (0.5, 6):
        truth = conditional(lambda x: mp.gammainc(3, 2 * x, regularized=True), age, t)
        assert_within_contract(jr.Aged(pool, age), "reliability", t, truth[0])
        assert_within_contract(jr.Aged(pool, age), "unreliability", t, truth[1])
    # Three phases of mean 1/2, of which 0, 1 or 2 are over, with odds 1 : 2 : 2.
    assert pool.mean_residual_life(1) == pytest.approx(0.9, rel=1e-8)


@thorough
def test_gradients():
    def metrics(x):
        life = jr.Weibull(shape=x[0], scale=x[1])
        left = jr.Aged(life, x[2]).unreliability(np.array([1e-3, 5]))
        return jax.numpy.hstack([left, life.mean_residual_life(x[2]), life.restricted_mean(x[2])])

    assert_gradient_matches_differences(metrics, [2.5, 40, 30])


def test_an_age_that_cannot_be_survived_is_an_error():
    with pytest.raises(ValueError, match=r"age\[1\] is 50, but must be below 50, by when every"):
        jr.Aged(jr.Uniform(low=5, high=50), [10, 50])
    with pytest.raises(ValueError, match="age is -1"):
        jr.Aged(SEAL, -1)
