"""The closed forms and bounds of Morrison and David (1960), by their equation numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxrel as jr

N = np.arange(3, 16)


def guaranteed(mu):
    return jr.Shifted(jr.Exponential(rate=1), mu)


def test_2_14_with_its_two_misprints_corrected():
    means, e = jr.SparePool(guaranteed(1), 2, [1, 2, 3, 4]).mean(), np.exp(-1)
    assert_allclose(means[0], 1 + 3 / 2 - e / 2, rtol=1e-8)
    assert_allclose(means[2], 2 + 11 / 4 - e * (7 / 8 + 1 / 4) + e**2 / 4 - e**3 / 8, rtol=1e-8)
    assert_allclose(means[1::2], [3.40011, 5.37994], atol=5e-6)


@pytest.mark.parametrize("mu", [0.05, 1.0])
def test_4_1_and_4_2(mu):
    n = N
    one = mu + (2 * n - 1 - np.exp(-mu * (n - 1))) / (n * (n - 1))
    two = (
        mu
        + (3 * n**2 - 6 * n + 2) / (n * (n - 1) * (n - 2))
        - np.exp(-(n - 2) * mu) * (n - (3 * n - 2) / n**2) / ((n - 1) * (n - 2))
        + np.exp(-(n - 1) * mu) / n
        - np.exp(-2 * (n - 1) * mu) / (n**2 * (n - 1))
    )
    means = jr.SparePool(guaranteed(mu), n, [[1], [2], [3], [4]]).mean()
    assert_allclose(means[:2], [one, two], rtol=1e-8)


@pytest.mark.thorough
def test_4_4_to_4_6_and_relative_advantage():
    n = N
    first = np.exp(special.gammaln(n + 1) - (n + 1) * np.log(n) + n) * special.gammaincc(n + 1, n)
    one = first * (3 / 2 + 1 / (3 * n)) + 1 / (3 * n)
    two = first * (15 / 8 + 5 / (6 * n) + 1 / (18 * n**2) - 2 / (15 * n**3))
    two += 3 / (4 * n) + 11 / (90 * n**2) - 2 / (15 * n**3)
    spares = np.array([[1], [2]])
    pool = jr.SparePool(jr.Gamma(shape=2, scale=1), n, spares)
    assert_allclose(pool.mean(), [one, two], rtol=1e-8)
    assert_allclose(pool.order_statistic_mean(1), [first, first], rtol=1e-8)
    assert_allclose(pool.relative_advantage(), n * [one, two] / ((n + spares) * first), rtol=2e-8)


def test_4_11():
    pool = jr.SparePool(jr.Weibull(shape=2, scale=1), N, 1)
    assert_allclose(pool.mean(), np.sqrt(np.pi / N) / 2 * (1 + N / (2 * N - 1)), rtol=1e-8)


def test_order_statistics_of_exponential_lives():
    pool = jr.SparePool(jr.Exponential(rate=1), 200, 0)
    exact = np.cumsum(1 / np.arange(200, 0, -1))
    assert_allclose(pool.order_statistic_mean([1, 2, 100, 200]), exact[[0, 1, 99, 199]], rtol=1e-8)
    assert pool.order_statistic_mean(201) == np.inf


@pytest.mark.thorough
def test_tables_5_1_and_5_2():
    pool = jr.SparePool(jr.Gamma(shape=[[1], [2]], scale=1), 2, [2, 4, 8])
    bounds = pool.mean_bounds()
    assert_allclose(bounds.wear, [[1.5, 2.5, 4.5], [3, 5, 9]])
    assert_allclose(bounds.total_life, [[2, 3, 5], [4, 6, 10]])
    assert_allclose(bounds.split_store, [[1.25, 2.062, 3.77], [2.906, 4.646, 8.238]], atol=6e-4)
    assert_allclose(bounds.split_store[1, 2], 8.23803, atol=5e-6)  # printed as 8.214


@pytest.mark.thorough
def test_bounds_enclose_the_mean_and_the_wear_bound_is_withheld_without_wear():
    shape, active, spares, switch = np.ix_([0.4, 1, 6], [1, 2, 5], [0, 1, 3, 8], [0.7, 1])
    pool = jr.SparePool(jr.Gamma(shape=shape, scale=1), active, spares, switch)
    bounds, mean = pool.mean_bounds(), pool.mean()
    assert np.all(bounds.first_failure <= bounds.lower * (1 + 2e-8))
    assert np.all(bounds.lower <= mean * (1 + 2e-8))
    assert np.all(mean <= bounds.upper * (1 + 2e-8))
    assert np.all(np.isinf(bounds.order_statistic) == (spares >= active))
    assert np.all(np.isnan(bounds.wear) == ((shape < 1) & (active > 1)))
    assert mean[0, 1, 1, 1] < (1 + 1) * 0.4 / 2  # what the withheld bound would have claimed
