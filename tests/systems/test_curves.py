"""Systems solved onto curves, at random lives, counts and times: no value is `ok` and wrong.

The oracles are incomplete gamma and beta functions, a power series and nested quadrature.
"""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracles
import pytest
import standby_oracles
from honesty import POINTS, TIMES, assert_honest, gamma_pools
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxrel as jr


@pytest.mark.parametrize("shifted", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_pools_of_gamma_lives(spread, shifted):
    shape, scale, shift = spread(0.3, 30), spread(0.02, 1), shifted * spread(0.01, 1)
    active, spares = spread(1, 7).astype(int), spread(1, 9).astype(int)
    switch = np.where(np.arange(POINTS) % 2, 1, 1 - spread(1e-9, 0.5))
    life = oracles.on_grid(jr.Gamma(shape=shape, scale=scale))
    pool = jr.SparePool(jr.Shifted(life, shift) if shifted else life, active, spares, switch)
    _, failed, density = gamma_pools(shape, scale, shift, active, spares, switch)
    assert_honest(pool, "unreliability", failed)
    assert_honest(pool, "density", density[:, 1:], TIMES[1:], 1e-11)


@pytest.mark.thorough
def test_pools_of_weibull_lives(spread):
    shape, t = spread(0.4, 4, 6), np.linspace(0.02, 1.8, 12)
    truth = [[oracles.pool(oracles.weibull_sums(k, x, 5, 130), 2, 4)[1] for x in t] for k in shape]
    pool = jr.SparePool(jr.Weibull(shape=shape, scale=1), 2, 4)
    assert_honest(pool, "unreliability", np.array(truth), t)


@pytest.mark.thorough
def test_sums_of_unlike_gamma_lives(spread):
    shapes, scale = spread(0.3, 20, (3, POINTS)), spread(0.02, 1)
    total = jr.Sum([jr.Gamma(shape=shape, scale=scale) for shape in shapes])
    law = stats.gamma(shapes.sum(axis=0)[:, None], scale=scale[:, None])
    assert_honest(total, "reliability", law.sf(TIMES))
    assert_honest(total, "density", law.pdf(TIMES))


@pytest.mark.thorough
def test_standby_with_proportional_hazards(spread):
    """Weiss's incomplete beta function holds for any shape, in the cumulative hazard."""
    shape, scale, ratio = spread(0.4, 5), spread(0.3, 5), spread(0.01, 10)
    spares = spread(1, 5).astype(int)
    life, store = (jr.Weibull(shape=shape, scale=scale * x) for x in (1, ratio ** (-1 / shape)))
    system = jr.Standby(life, spares, store, "calendar_age")
    k, alpha, n = shape[:, None], ratio[:, None], spares[:, None] + 1
    stored = alpha * (TIMES / scale[:, None]) ** k
    failed = np.where(
        stored < 1,
        special.betainc(n, 1 / alpha, -np.expm1(-stored)),
        special.betaincc(1 / alpha, n, np.exp(-stored)),
    )
    # Where exp(-stored) underflows, so does the oracle.
    usable = stored < 600
    found = np.asarray(jr.evaluate(system, "unreliability", TIMES).value)
    assert usable.mean() > 0.8
    assert_honest(system, "unreliability", np.where(usable, failed, found))


@pytest.mark.parametrize(
    ("installed", "shifted"),
    [
        ("new", False),
        ("equivalent_age", False),
        ("new", True),
        pytest.param("equivalent_age", True, marks=pytest.mark.thorough),
        pytest.param("calendar_age", True, marks=pytest.mark.thorough),
    ],
)
def test_standby_matches_nested_quadrature(spread, installed, shifted):
    shape, sigma, median, shift = (
        spread(*ends, 4) for ends in [(0.6, 3), (0.7, 1.5), (1, 5), (0.1, 0.3)]
    )
    shift, t = shifted * shift, np.array([0.05, 0.7, 1.6])
    truth = [
        [
            standby_oracles.unreliability(
                [stats.weibull_min(k, loc=wait)] * 3,
                [stats.lognorm(s, scale=m)] * 2,
                installed,
                x,
                0.97,
                cuts=[x - wait, x - 2 * wait] * (installed == "new"),
                size=61,
            )
            for x in t
        ]
        for k, s, m, wait in zip(shape, sigma, median, shift, strict=True)
    ]
    life, store = jr.Weibull(shape=shape, scale=1), jr.LogNormal(mu=np.log(median), sigma=sigma)
    system = jr.Standby(jr.Shifted(life, shift) if shifted else life, 2, store, installed, 0.97)
    assert_honest(system, "unreliability", np.array(truth), t, oracle_error=1e-9)


@pytest.mark.thorough
def test_nested_systems_their_moments_and_quantiles():
    """Exponential lives in disguise: the pool is an Erlang life, and the standby a chain."""
    life = jr.Weibull(shape=1, scale=1)
    system = jr.Series(
        [jr.SparePool(life, 2, 2), jr.Standby(life, 2, jr.Weibull(shape=1, scale=2))]
    )

    def lasts(t):
        warm = mp.betainc(2, 3, 0, mp.exp(-t / 2), regularized=True)
        return warm * mp.gammainc(3, 2 * t, regularized=True)

    assert_honest(system, "reliability", np.array([float(lasts(t)) for t in TIMES]))
    assert_honest(system, "mean", np.array(float(mp.quad(lasts, [0, 1, 5, 60]))), None)
    median = float(mp.findroot(lambda t: lasts(t) - 0.5, 1))
    assert_honest(system, "quantile", np.array(median), 0.5)


@pytest.mark.parametrize("weight", [0.3, 1e-7, 1e-13])
@pytest.mark.thorough
def test_a_peak_between_the_nodes_is_not_passed_over(weight):
    needle = jr.LogNormal(mu=np.log(4e-3), sigma=1e-5)
    life = jr.Mixture([needle, jr.Weibull(shape=1, scale=1)], [weight, 1 - weight])
    t = np.geomspace(0.02, 20, 12)
    # The needle is so narrow that it only delays what follows it.
    failed = weight**2 + 2 * weight * (1 - weight) * stats.expon.cdf(t - 4e-3)
    failed += (1 - weight) ** 2 * stats.gamma.cdf(t, 2)
    found = jr.evaluate(jr.Sum([life, life]), "unreliability", t)
    assert not np.any(found.ok & (abs(found.value - failed) > np.clip(1e-6 * failed, 1e-21, 1e-8)))


def test_a_hidden_early_term_still_decides_the_density_at_zero():
    """The switch's tiny share starts as t^0.5, under a far larger term that starts as t^1.5."""
    pool = jr.SparePool(jr.Weibull(shape=0.5, scale=1), 1, 2, switch=[1, 1 - 1e-15])
    np.testing.assert_array_equal(pool.density(np.linspace(0, 2, 9))[:, 0], [0, np.inf])


@pytest.mark.thorough
@pytest.mark.parametrize("metric", ["reliability", "density"])
def test_many_times_under_jit_in_any_order_and_with_bad_ones(metric):
    t = np.array([*np.linspace(4, 0.25, 13), np.inf, -1, np.nan])

    @jax.jit
    def evaluate(scale, t):
        return jr.evaluate(jr.SparePool(jr.Weibull(shape=1, scale=scale), 2, 2), metric, t)

    found, law = evaluate(jnp.array([1.0, -1.0]), t), stats.gamma(3, scale=0.5)
    truth = law.sf(t[:13]) if metric == "reliability" else law.pdf(t[:13])
    np.testing.assert_allclose(found.value[0, :14], [*truth, 0], rtol=1e-7, atol=1e-9)
    np.testing.assert_array_equal(found.ok, [np.arange(16) < 14, np.zeros(16, bool)])
    assert np.all(np.isnan(found.value[~found.ok]))


def test_derivatives_on_curves():
    t = np.linspace(0.1, 3, 16)

    def failed(x):
        life, store = jr.Weibull(shape=x[0], scale=x[1]), jr.Weibull(shape=x[0], scale=x[2])
        return jr.Standby(life, 2, store, "calendar_age").unreliability(t)

    def exact(time, shape, scale, keeps):
        stored = (time / keeps) ** shape
        return mp.betainc(3, (keeps / scale) ** shape, 0, -mp.expm1(-stored), regularized=True)

    point, orders = (1.7, 1.0, 2.0), np.eye(4, dtype=int)[1:].tolist()
    truth = [[float(mp.diff(exact, (x, *point), order)) for order in orders] for x in t]
    np.testing.assert_allclose(jax.jacfwd(failed)(np.array(point)), truth, rtol=1e-6)


@pytest.mark.parametrize("spares", [40, 64])
def test_a_long_pool_of_constant_rates_is_a_gamma_life(spares):
    pool = jr.SparePool(jr.Weibull(shape=1, scale=1), 20, spares)
    times, exact = np.linspace(0.25, 5, 20), stats.gamma(spares + 1, scale=1 / 20)
    assert pool._methods().curves_from < np.inf
    assert_allclose(pool.density(times), exact.pdf(times), rtol=1e-6, atol=1e-13)
    assert_allclose(pool.unreliability(times), exact.cdf(times), rtol=1e-6, atol=1e-21)


@pytest.mark.thorough
@pytest.mark.parametrize("sigma", [0.19, 0.23])
def test_narrow_standby_lives_against_the_trapezoid_rule(sigma):
    """Every density here is smooth and starts flat, so that rule converges exponentially."""
    step, t = 1 / 2048, np.arange(8193) / 2048
    life, alive = stats.lognorm(sigma).pdf(t), np.exp(-((t / 4) ** 1.5))
    calls, ended = life, 0 * t
    for _ in range(5):
        ended += 0.01 * alive * calls
        calls = (1 - alive) * calls + 0.99 * step * np.convolve(alive * calls, life)[: len(t)]
    exact = integrate.cumulative_simpson(ended + calls, dx=step, initial=0)[128::128]
    store = jr.Weibull(shape=1.5, scale=4)
    system = jr.Standby(jr.LogNormal(mu=0, sigma=sigma), 5, store, switch=0.99)
    assert_allclose(system.unreliability(t[128::128]), exact, rtol=0, atol=1e-8)


@pytest.mark.parametrize("installed", ["new", "calendar_age"])
def test_means_of_lives_that_may_outlast_their_likely_end(spread, installed):
    """With a falling hazard, a spare as old as the system lasts far longer than a new one."""
    shape = spread(0.4, 4, 8)
    life, keeps = jr.Weibull(shape=shape, scale=1), jr.Weibull(shape=1, scale=1e16)
    aged = special.gamma(5 + 1 / shape) / special.gamma(5)
    exact = 5 * special.gamma(1 + 1 / shape) if installed == "new" else aged
    assert_honest(jr.Standby(life, 4, keeps, installed), "mean", exact, None)


def test_the_residual_life_of_a_pool_far_past_its_bulk():
    t, law = np.linspace(0.25, 12, 48), stats.gamma(9, scale=0.25)
    exact = 9 / 4 * stats.gamma.sf(t, 10, scale=0.25) / law.sf(t) - t
    pool = jr.SparePool(jr.Weibull(shape=1, scale=1), 4, 8)
    assert_allclose(pool.mean_residual_life(t), exact, rtol=1e-8)
