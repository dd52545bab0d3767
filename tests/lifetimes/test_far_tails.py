"""What is left of a life deep in its tail, or between two humps, against mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as jr


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(150):
        yield


def humps(seed):
    """The shape, scale and weight of each of two Weibull lives that are well apart."""
    random = np.random.default_rng(seed)
    weight, scale = random.uniform(0.05, 0.95), 10 ** random.uniform(-2, 4)
    first, second = random.uniform(6, 25, 2)
    return [(first, scale, weight), (second, scale * random.uniform(4, 9), 1 - weight)]


def mixture(parts):
    return jr.Mixture([jr.Weibull(shape=k, scale=s) for k, s, _ in parts], [x[2] for x in parts])


def survival(parts, t):
    return sum(w * mp.exp(-((mp.mpf(t) / s) ** k)) for k, s, w in parts)


def life_left(parts, t):
    areas = (w * s / k * mp.gammainc(1 / mp.mpf(k), (mp.mpf(t) / s) ** k) for k, s, w in parts)
    return sum(areas) / survival(parts, t)


def assert_covered(found, exact):
    exact = np.array(exact, float)
    assert found.ok.all()
    assert (abs(found.value - exact) <= found.error).all()


@pytest.mark.parametrize("shape", [3, 12, 40])
def test_a_weibull_life_has_a_mean_left_at_any_age(shape):
    ages = 7 * np.geomspace(1, 1e14, 15) ** (1 / shape)
    exact = [life_left([(shape, 7, 1)], age) for age in ages]
    life = jr.Weibull(shape=shape, scale=7)
    assert_covered(jr.evaluate(life, "mean_residual_life", ages), exact)
    assert_covered(jr.evaluate(jr.Aged(life, ages), "mean"), exact)


@pytest.mark.parametrize("seed", range(3))
def test_so_has_a_mixture(seed):
    parts = humps(seed)
    ages = np.geomspace(parts[0][1], 10 * parts[1][1], 7)
    exact = [life_left(parts, age) for age in ages]
    assert_covered(jr.evaluate(jr.Aged(mixture(parts), ages), "mean"), exact)


@pytest.mark.parametrize("shift", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_failures_between_two_humps_keep_their_digits(seed, shift):
    parts = humps(seed)
    scale = parts[0][1]
    life = jr.Shifted(mixture(parts), shift * scale) if shift else mixture(parts)
    times = scale * np.geomspace(1e-7, 30, 12)
    for age in scale * np.array([0.2, 1.5, 2.2, 3, 12]):
        start = mp.mpf(age) - shift * scale
        left = [survival(parts, max(start + t, 0)) / survival(parts, max(start, 0)) for t in times]
        aged = jr.Aged(life, age)
        assert_covered(jr.evaluate(aged, "unreliability", times), [1 - x for x in left])
        assert_covered(jr.evaluate(aged, "cumulative_hazard", times), [-mp.log(x) for x in left])


def test_both_have_derivatives():
    (_, scale, weight), second = parts = humps(0)
    age, t = 1.4 * scale, 0.5 * scale

    def with_shape(shape):
        return [(shape, scale, weight), second]

    def failed(shape):
        return 1 - survival(with_shape(shape), age + t) / survival(with_shape(shape), age)

    slope = jax.grad(lambda x: jr.Aged(mixture(with_shape(x)), age).unreliability(t))(9.0)
    assert_allclose(slope, float(mp.diff(failed, 9)), rtol=1e-6)
    late = 3 * second[1]
    slope = jax.grad(lambda x: jr.Aged(mixture(parts), x).mean())(late)
    assert_allclose(slope, float(mp.diff(lambda x: life_left(parts, x), late)), rtol=1e-6)
