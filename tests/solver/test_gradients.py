"""Derivatives against closed forms, with and without `jit`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxrel as jr

both_ways = pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])


def gamma_cdf(shape, scale, t):
    return mp.gammainc(shape, 0, t / scale, regularized=True)


def gradient(function, point):
    """By mpmath, in each argument."""
    return [
        float(mp.diff(function, point, order)) for order in np.eye(len(point), dtype=int).tolist()
    ]


@both_ways
def test_gamma_in_shape_scale_and_time(wrap):
    slopes = wrap(jax.grad(lambda a, s, t: jr.Gamma(shape=a, scale=s).unreliability(t), (0, 1, 2)))
    for point in [(0.3, 2.0, 1e-9), (1.0, 2.0, 1.0), (3.0, 2.0, 40.0), (400.0, 1.0, 390.0)]:
        assert_allclose(slopes(*point), gradient(gamma_cdf, point), rtol=1e-10)


@pytest.mark.thorough
def test_second_derivatives_of_gamma():
    def unreliability(x):
        return jr.Gamma(shape=x[0], scale=x[1]).unreliability(x[2])

    point, orders = (2.0, 1.5, 9.0), np.eye(3, dtype=int)
    exact = [[float(mp.diff(gamma_cdf, point, (a + b).tolist())) for a in orders] for b in orders]
    assert_allclose(jax.hessian(unreliability)(jnp.array(point)), exact, rtol=1e-9)
    assert_allclose(jax.jacrev(jax.jacrev(unreliability))(jnp.array(point)), exact, rtol=1e-9)


@pytest.mark.thorough
@both_ways
@pytest.mark.parametrize("disguise", [lambda life: life, oracles.on_grid], ids=["closed", "grid"])
def test_pool_in_shape_scale_switch_and_time(wrap, disguise):
    def exact(shape, scale, switch, t):
        one, two = (gamma_cdf(j * shape, scale, t) for j in (1, 2))
        return (1 - one) ** 3 + 3 * switch * (1 - one) ** 2 * (one - two)

    def reliability(shape, scale, switch, t):
        life = disguise(jr.Gamma(shape=shape, scale=scale))
        return jr.SparePool(life, 3, 1, switch).reliability(t)

    slopes = wrap(jax.grad(reliability, (0, 1, 2, 3)))
    for point in [(0.3, 2.0, 0.9, 0.5), (2.0, 2.0, 1.0, 0.01), (20.0, 1.0, 0.9, 25.0)]:
        assert_allclose(slopes(*point), gradient(exact, point), rtol=1e-6)


@both_ways
@pytest.mark.thorough
def test_mean_of_a_weibull_pool(wrap):
    def exact(shape, scale):
        # With no spare the system is itself a Weibull life.
        return scale * 4 ** (-1 / shape) * mp.gamma(1 + 1 / shape)

    def mean(shape, scale):
        return jr.SparePool(jr.Weibull(shape=shape, scale=scale), 4, [0, 2]).mean()

    slopes = wrap(jax.jacfwd(mean, (0, 1)))
    for shape in (0.6, 1.5, 2.5):
        by_shape, by_scale = slopes(shape, 1000.0)
        assert_allclose([by_shape[0], by_scale[0]], gradient(exact, (shape, 1000.0)), rtol=1e-6)
        assert_allclose(by_scale, mean(shape, 1000.0) / 1000, rtol=1e-6)
        near = mean(shape * (1 + 1e-3 * np.array([[-2], [-1], [1], [2]])), 1000.0)
        assert_allclose(by_shape, np.array([1, -8, 8, -1]) @ near / (12e-3 * shape), rtol=1e-6)


@pytest.mark.thorough
def test_many_times_at_once():
    t = np.linspace(0, 6, 25)

    def reliability(scale):
        return jr.SparePool(jr.Weibull(shape=1, scale=scale), 2, 2).reliability(t)

    assert_allclose(jax.jacfwd(reliability)(1.0), t * stats.gamma.pdf(t, 3, scale=0.5), rtol=1e-6)


@pytest.mark.thorough
def test_second_derivative_through_the_kernel():
    def unreliability(shape):
        return jr.Sum([jr.Gamma(shape=shape, scale=1), jr.Exponential(rate=1)]).unreliability(0.7)

    exact = mp.diff(lambda shape: gamma_cdf(shape + 1, 1, 0.7), 0.4, 2)
    assert_allclose(jax.hessian(unreliability)(0.4), float(exact), rtol=1e-6)


@pytest.mark.thorough
def test_corners_move_with_their_parameters():
    def guaranteed(mu):
        return jr.SparePool(jr.Shifted(jr.Exponential(rate=1), mu), 3, 1).mean()

    assert_allclose(jax.grad(guaranteed)(0.3), 1 + np.exp(-0.6) / 3, rtol=1e-6)

    def fixed(value):
        return jr.SparePool(jr.Deterministic(value=value), 2, 4)

    assert_allclose(jax.grad(lambda value: fixed(value).mean())(0.7), 3, rtol=1e-6)
    assert_allclose(jax.grad(lambda value: fixed(value).quantile(0.5))(0.7), 3, rtol=1e-6)


def test_quantile_by_implicit_differentiation():
    def quantile(shape, p):
        return jr.Gamma(shape=shape, scale=1).quantile(p)

    def exact(shape, p):
        return mp.findroot(lambda t: gamma_cdf(shape, 1, t) - p, 0.8)

    assert_allclose(jax.grad(quantile, (0, 1))(2.5, 0.1), gradient(exact, (2.5, 0.1)), rtol=1e-9)
    assert_allclose(jax.hessian(quantile)(2.5, 0.1), float(mp.diff(exact, (2.5, 0.1), (2, 0))))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("life", "density_at_zero"),
    [
        (jr.Exponential(rate=2), 2),
        (jr.Weibull(shape=0.5, scale=2), np.inf),
        (jr.Weibull(shape=1, scale=2), 0.5),
        (jr.Weibull(shape=1.5, scale=2), 0),
        (jr.Gamma(shape=1, scale=2), 0.5),
        (jr.LogNormal(mu=0, sigma=1), 0),
        (jr.LogLogistic(shape=1, scale=2), 0.5),
        (jr.TruncatedNormal(mu=0, sigma=1), np.sqrt(2 / np.pi)),
        (jr.Uniform(low=1, high=2), 0),
        (jr.Pareto(shape=2, scale=1), 0),
        (jr.PhaseType(initial=[1, 0], generator=[[-3, 1], [0, -1]]), 2),
        (jr.SparePool(jr.Weibull(shape=1, scale=2), 3, 1, switch=0.9), 0.15),
    ],
    ids=repr,
)
def test_gradients_at_zero_and_infinity(life, density_at_zero):
    by_parameter = eqx.filter_grad(lambda life: life.reliability([0, np.inf]).sum())(life)
    for slope in jax.tree.leaves(by_parameter):
        assert_array_equal(slope, 0)
    assert_allclose(jax.grad(life.reliability)(0.0), -density_at_zero, rtol=1e-9)


def test_curvature_at_zero():
    assert_allclose(jax.hessian(jr.Weibull(shape=2, scale=1).reliability)(0.0), -2)
    assert_allclose(jax.grad(jr.Exponential(rate=3).density)(0.0), -9)


def test_vector_and_matrix_parameters():
    def mean(share, generator):
        stages = jr.PhaseType(initial=[1, 0], generator=generator)
        return jr.Mixture([stages, jr.Exponential(rate=1)], [share, 1 - share]).mean()

    generator = np.array([[-2.0, 1.5], [0.5, -4.0]])
    inverse = np.linalg.inv(generator)
    by_share, by_rate = jax.grad(mean, (0, 1))(0.25, generator)
    assert_allclose(by_share, -inverse[0].sum() - 1)
    assert_allclose(by_rate, 0.25 * np.outer(inverse[0], inverse.sum(axis=1)))


def test_samples_are_differentiable():
    def total(scale):
        return jr.SparePool(jr.Weibull(shape=2, scale=scale), 2, 1).sample(0, 10).sum()

    assert_allclose(jax.grad(total)(3.0), total(3.0) / 3)
