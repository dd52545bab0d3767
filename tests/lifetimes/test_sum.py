"""The convolution kernel, through `Sum`, on each kind of life that is hard for it."""

import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxrel as jr

pytestmark = pytest.mark.optimized


def weibull(shape, scale=1.0):
    return jr.Weibull(shape=shape, scale=scale)


def uniform(low, high):
    return jr.Uniform(low=low, high=high)


PAIRS = {
    "infinite densities": (weibull(0.3), weibull(0.4, 30), [1e-20, 1e-9, 0.1, 50, 1e5]),
    "sharp": (weibull(20), weibull(20, 3), [1.4, 2.5, 3.9, 4.6]),
    "sharp and far shorter": (weibull(20, 1e-5), weibull(0.5, 1e3), [4e-6, 1e-5, 1e-3, 1e4]),
    "heavy": (jr.LogNormal(mu=0, sigma=2.5), jr.LogNormal(mu=3, sigma=1), [1e-3, 1, 1e3, 1e7]),
    "power tails": (
        jr.Pareto(shape=0.7, scale=1),
        jr.Pareto(shape=2.5, scale=10),
        [5, 11 + 1e-6, 12, 1e3, 1e9],
    ),
    "corner on an infinite density": (uniform(1, 3), weibull(0.3), [1 + 1e-7, 2, 3, 3.001, 1e4]),
    "unlike widths": (uniform(0, 1), uniform(0, 1e-4), [1e-9, 1e-4, 0.5, 1, 1.00005, 1.0002]),
    "mixture with a corner": (
        jr.Mixture([weibull(0.5), jr.Shifted(weibull(0.5), 2)], [0.25, 0.75]),
        weibull(0.8),
        [1e-10, 1, 2, 2 + 1e-6, 30],
    ),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", PAIRS)
def test_two_unlike_lives_match_quadrature(name):
    first, second, t = PAIRS[name]
    sf, cdf, pdf = np.transpose([oracles.sum_of_two(first, second, x) for x in t])
    total = jr.Sum([first, second])
    oracles.assert_meets_contract(total, t, sf, cdf, slack=1e-11)
    assert_allclose(total.reliability(t), sf, rtol=1e-6, atol=1e-30)
    assert_allclose(total.density(t), pdf, rtol=1e-6, atol=1e-30)


@pytest.mark.parametrize(
    "shapes",
    [
        (0.3, 0.3, 0.3),
        (0.3, 2, 20),
        (20, 20, 20),
        (90, 50, 400),
    ],
)
@pytest.mark.thorough
def test_gamma_lives_keep_six_digits_in_both_tails(shapes):
    total = jr.Sum([jr.Gamma(shape=shape, scale=7) for shape in shapes])
    exact = stats.gamma(sum(shapes), scale=7)
    tails = 10.0 ** -np.arange(1, 31, 2)
    t = np.concatenate([exact.ppf(tails), exact.isf(tails)])
    oracles.assert_meets_contract(total, t, exact.sf(t), exact.cdf(t), slack=1e-11)
    assert_allclose(total.unreliability(t[:8]), exact.cdf(t[:8]), rtol=1e-6)
    late = t[15:23]
    assert_allclose(total.hazard(late), exact.pdf(late) / exact.sf(late), rtol=1e-6)


@pytest.mark.thorough
def test_quantiles_moments_and_samples():
    total = jr.Sum([jr.Exponential(rate=0.5), jr.Gamma(shape=0.3, scale=2)])
    exact, chances = stats.gamma(1.3, scale=2), [1e-15, 0.1, 0.5, 1 - 1e-12]
    assert_allclose(total.quantile(chances), exact.ppf(chances), rtol=1e-7)
    assert_allclose([total.mean(), total.variance()], exact.stats(), rtol=1e-14)
    assert stats.kstest(total.sample(3, 4000), exact.cdf).pvalue > 1e-3


def test_density_at_zero_is_its_limit():
    total = jr.Sum([weibull(0.5), weibull([0.3, 0.5, 0.7])])
    assert_allclose(total.density(0), [np.inf, np.pi / 4, 0], rtol=1e-9)
    assert_array_equal(total.unreliability(0), 0)


def test_fixed_times_add_exactly():
    tenth = jr.Deterministic(value=0.1)
    assert_array_equal(jr.Sum([tenth] * 3).reliability([0.2999999, 0.3]), [1, 0])
    later = jr.Sum([tenth, weibull(0.3), tenth])
    assert_allclose(later.unreliability(0.25), weibull(0.3).unreliability(0.05), rtol=1e-14)


@pytest.mark.parametrize("count", [3, pytest.param(9, marks=pytest.mark.thorough)])
def test_uniform_lives_match_irwin_hall(count):
    t = count + np.array([1e-4, 0.1, 0.5, 0.9, 1, 1.5, 1.95]) * count
    failed = [oracles.uniform_sums(1, 3, x)(count) for x in t]
    sf, cdf = [float(1 - x) for x in failed], [float(x) for x in failed]
    oracles.assert_meets_contract(jr.Sum([uniform(1, 3)] * count), t, sf, cdf)


@pytest.mark.thorough
def test_atoms_and_densities_together():
    life = jr.Mixture([jr.Deterministic(value=1), jr.Exponential(rate=1)], [0.5, 0.5])
    t = np.array([0.5, 1, 1.5, 2, 4])
    cdf = (t >= 2) / 4 + stats.expon.cdf(t - 1) / 2 + stats.gamma(2).cdf(t) / 4
    oracles.assert_meets_contract(jr.Sum([life, life]), t, 1 - cdf, cdf)


@pytest.mark.thorough
def test_many_unlike_lives():
    rates = [mp.mpf(2) ** (n / 2) for n in range(12)]
    t = [0.02, 0.3, 3, 30]

    def survives(x):
        return sum(mp.exp(-r * x) * mp.fprod(s / (s - r) for s in rates if s != r) for r in rates)

    total = jr.Sum([jr.Exponential(rate=float(rate)) for rate in rates])
    sf, cdf = [float(survives(x)) for x in t], [float(1 - survives(x)) for x in t]
    oracles.assert_meets_contract(total, t, sf, cdf)


@pytest.mark.thorough
def test_a_miss_warns_and_is_covered_by_its_estimate():
    needle = jr.LogNormal(mu=0, sigma=1e-7)
    total, t = jr.Sum([needle, needle]), 2 + 1e-7
    found = jr.evaluate(total, "reliability", t)
    assert not found.ok
    assert abs(found.value - stats.norm.sf(0.5**0.5)) < found.error
    with pytest.warns(jr.AccuracyWarning, match="1 of 1 values miss.*jaxrel.evaluate"):
        total.reliability(t)
