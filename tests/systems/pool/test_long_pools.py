"""Pools with up to 1,000 spares, against incomplete gamma functions multiplied out term by term."""

import jax
import numpy as np
import oracles
import pytest
from honesty import TIMES, assert_honest, assert_slopes, gamma_pools
from scipy import stats

import jaxrel as jr

thorough, compiled = pytest.mark.thorough, pytest.mark.compiled


def pool_of_gammas(shape, scale, active, spares, switch=1.0, shift=None):
    life = oracles.on_grid(jr.Gamma(shape=shape, scale=scale))
    return jr.SparePool(life if shift is None else jr.Shifted(life, shift), active, spares, switch)


@pytest.mark.parametrize(
    "most",
    [32, 256, pytest.param(1000, marks=thorough), pytest.param(200, marks=[thorough, compiled])],
)
def test_random_pools_in_both_tails(spread, most):
    shape, active = spread(0.3, 12, 8), spread(1, 400, 8).astype(int)
    spares = np.append(most, spread(most / 4, most, 7)).astype(int)
    switch = np.where(np.arange(8) % 2, 1 - spread(1e-13, 1e-2, 8), 1)
    # The bulk is then among the times.
    share = spares / active
    scale = spread(1, 5, 8) / stats.gamma(shape * np.maximum(share, 1)).ppf(
        np.minimum(share, 1) / 2
    )
    pool = pool_of_gammas(shape, scale, active, spares, switch)
    lasts, failed, density = gamma_pools(shape, scale, 0, active, spares, switch)
    assert_honest(pool, "reliability", lasts, oracle_error=2e-12)
    assert_honest(pool, "unreliability", failed, oracle_error=1e-10)
    assert_honest(pool, "density", density[:, 1:], TIMES[1:], 1e-10)


@pytest.mark.parametrize("spares", [[150, 200], np.arange(100, 200, 7)])
def test_an_axis_of_spares(spares):
    t = np.linspace(1.5, 4.5, 13)
    lasts, failed, _ = gamma_pools(2.0, 0.03, 0, 3, spares, 1.0, t)
    pool = pool_of_gammas(2.0, 0.03, 3, spares)
    assert_honest(pool, "reliability", lasts, t)
    assert_honest(pool, "unreliability", failed, t, 1e-11)


@thorough
@pytest.mark.parametrize(("shape", "shift"), [(0.02, None), (1e4, None), (1.5, 0.7)])
def test_lives_that_are_very_wide_or_narrow_or_shifted(shape, shift):
    t, mean = np.linspace(0.25, 4, 16), 0.02
    wait = mean * (shift or 0)
    scale = (mean - wait) / shape
    pool = pool_of_gammas(shape, scale, 3, 300, shift=shift and wait)
    lasts, failed, _ = gamma_pools(shape, scale, wait, 3, 300, 1.0, t)[:, 0]
    assert_honest(pool, "reliability", lasts, t)
    assert_honest(pool, "unreliability", failed, t, 1e-10)


@pytest.mark.parametrize(("active", "spares", "shapes"), [(1, 1000, (20, 60)), (2, 300, (40, 90))])
def test_narrow_sums_still_share_bands(spread, methods, active, spares, shapes):
    shape, t = spread(*shapes, 3), np.linspace(0.97, 1.03, 32) * spares / active
    lasts = gamma_pools(shape, 1 / shape, 0, active, spares, 1.0, t)[0]
    pool = pool_of_gammas(shape, 1 / shape, active, spares)
    assert_honest(pool, "reliability", lasts, t, 2e-12)
    assert methods == {"bands"}


@pytest.mark.parametrize("spares", [32, 128])
def test_a_density_far_in_the_upper_tail_keeps_its_digits(spares):
    t = np.linspace(1, 1.8, 33) * spares / 4
    density = gamma_pools(6.0, 1 / 6, 0, 4, spares, 1.0, t)[2, 0]
    assert density.min() < 1e-13
    assert_honest(pool_of_gammas(6.0, 1 / 6, 4, spares), "density", density, t, 1e-11)


@pytest.mark.parametrize("how", ["host", pytest.param("kernel", marks=[thorough, compiled])])
@pytest.mark.parametrize(("metric", "row"), [("reliability", 0), ("unreliability", 1)])
def test_derivatives(metric, row, how):
    t = np.linspace(2.2, 3.6, 8) if row else np.linspace(2.8, 3.4, 8)
    assert_slopes(
        lambda x: getattr(pool_of_gammas(*x, 5, 260), metric)(t),
        lambda x: gamma_pools(*x, 0, 5, 260, 1.0, t)[row, 0],
        [2.0, 0.03],
    )


def test_the_derivative_in_a_switch_that_never_fails():
    """Long before the spares run out, it is minus the mean number of failures."""
    t = np.array([0.5, 2.0])
    slope = jax.jacfwd(lambda p: pool_of_gammas(1.0, 0.1, 5, 260, p).unreliability(t))(1.0)
    np.testing.assert_allclose(slope, -50 * t, rtol=1e-6)


@thorough
def test_the_mean_of_constant_rates():
    assert_honest(pool_of_gammas(1.0, 2.0, 7, 700), "mean", np.array(2 * 701 / 7), None)


@pytest.mark.parametrize("traced", [False, pytest.param(True, marks=thorough)])
def test_fixed_lives_which_no_tilt_can_spread(traced):
    def failed(t):
        return jr.SparePool(jr.Deterministic(value=1), 3, 150).unreliability(t)

    t = np.array([10, 49.5, 50, 50.5, 51, 70])
    np.testing.assert_allclose((jax.jit(failed) if traced else failed)(t), t >= 51, 1e-12, 1e-21)
