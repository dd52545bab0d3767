"""`duplex_mean_bounds` against the paper's forms and a linear programme."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import jaxrel as jr


def mean_for(chance, rate, factor=0.5):
    return 1 / rate + 1 / ((1 + factor) * rate * chance)


def test_up_to_two_moments_give_the_closed_forms():
    rate = np.array([1e-12, 1e-3, 2.0])
    assert_allclose(jr.duplex_mean_bounds(rate, 0.5), [mean_for(1, rate), [np.inf] * 3])
    lower = mean_for(-np.expm1(-8 * rate), rate)
    assert_allclose(jr.duplex_mean_bounds(rate, 0.5, [8]), [lower, [np.inf] * 3], rtol=1e-13)
    upper = mean_for(-np.expm1(-8 * 3 * rate) / 3, rate)
    assert_allclose(jr.duplex_mean_bounds(rate, 0.5, [8, 192]), [lower, upper], rtol=1e-13)


@pytest.mark.parametrize("known", [3, 4, 5])
def test_no_distribution_does_better_or_worse(known):
    """Moments that only a distant speck of mass would mend are limits, not equalities."""
    x, moments = np.linspace(0, 30, 6001), special.factorial(np.arange(known + 1))
    powers = x ** np.arange(known + 1)[:, None] / moments[:, None]
    chances = [
        sign
        * optimize.linprog(sign * -np.expm1(-x), powers[-1:], [1], powers[:-1], np.ones(known)).fun
        for sign in (-1, 1)
    ]
    found = jr.duplex_mean_bounds(1, 0.5, moments[1:])
    assert_allclose(found, mean_for(np.array(chances), 1), rtol=1e-5)


def test_many_moments_close_in_on_the_truth():
    truth, moments = mean_for(0.5, 1), [math.factorial(n) for n in range(1, 41)]
    lower, upper = np.transpose([jr.duplex_mean_bounds(1, 0.5, moments[:n]) for n in range(2, 41)])
    assert np.all((lower <= truth) & (truth <= upper))
    assert np.all(np.diff(upper - lower) <= 0)
    assert upper[-1] - lower[-1] < 1e-7
    nodes, weights = special.roots_laguerre(8)
    assert_allclose(lower[15 - 2], mean_for(weights @ -np.expm1(-nodes), 1), rtol=1e-13)


@pytest.mark.parametrize("values", [[0.1], [0, 0.3], [0.1, 0.7]])
def test_moments_that_only_one_distribution_has(values):
    moments = [np.mean(np.power(values, n)) for n in range(1, 7)]
    truth = mean_for(np.mean(-np.expm1(-2 * np.array(values))), 2)
    assert_allclose(jr.duplex_mean_bounds(2, 0.5, moments), [truth] * 2, rtol=1e-10)


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        ([8, 16], r"moments\[1\] is 16, but no distribution .* at least 64\. Give raw"),
        ([[1, 2, 6], [1, 2, 3]], r"moments\[1, 2\] is 3, .* at least 4"),
        ([2, 4, 9], r"moments\[2\] is 9, .* exactly 8"),
        ([0, 1], r"moments\[1\] is 1, .* exactly 0"),
        ([-1], r"moments\[0\] is -1"),
        (8, "must be a list"),
    ],
)
def test_impossible_moments_are_refused(moments, message):
    with pytest.raises(ValueError, match=message):
        jr.duplex_mean_bounds(1, 0.5, moments)


def test_traced_moments_give_the_same_bounds_and_their_gradients():
    def upper(moments):
        return jr.duplex_mean_bounds(0.3, 0.5, moments).upper

    def closed_form(m):
        return mean_for(-jax.numpy.expm1(-0.3 * m[1] / m[0]) * m[0] ** 2 / m[1], 0.3)

    moments = np.array([1.0, 2, 6])
    assert_allclose(jax.jit(upper)(moments), upper(moments), rtol=1e-12)
    assert_allclose(jax.jit(jax.grad(upper))(moments), jax.grad(closed_form)(moments), atol=1e-10)
    assert np.isnan(jax.jit(upper)(np.array([1.0, 2, 3])))


def test_approximate_reliability():
    bounds = jr.duplex_mean_bounds([1, 2], 0.5, [1])
    lower, upper = bounds.approximate_reliability([0, 3, np.inf])
    assert_allclose(lower, np.exp(-np.array([0, 3, np.inf]) / np.asarray(bounds.lower)[:, None]))
    assert np.all(upper == 1)


def test_the_failure_rate_that_gives_a_mean():
    rates = np.array([1e-9, 1e-3, 50])
    means = mean_for(8 * rates / (1 + 8 * rates), rates)
    assert_allclose(jr.duplex_failure_rate(means, 0.5, jr.Exponential(rate=1 / 8)), rates, 1e-8)
