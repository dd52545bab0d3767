"""Laws that hold at any parameter values."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrel as jr


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


shapes, actives, switches = log_uniform(0.3, 20), st.integers(1, 60), st.sampled_from([1, 0.9])
times = st.lists(log_uniform(1e-5, 1e3), min_size=1, max_size=5).map(np.sort)
families = st.sampled_from(
    [
        lambda shape, scale: jr.Weibull(shape=shape, scale=scale),
        lambda shape, scale: jr.LogNormal(mu=np.log(scale), sigma=0.75 / shape),
        lambda shape, scale: jr.Pareto(shape=shape, scale=scale),
        lambda shape, scale: jr.Uniform(low=scale / shape, high=scale / shape + scale),
    ]
)
SPARES = np.arange(5)


@pytest.mark.thorough
@given(families, shapes, actives, switches, times)
def test_reliability_falls_from_one_and_a_spare_never_hurts(family, shape, active, switch, t):
    reliability = jr.SparePool(family(shape, 1), active, SPARES, switch).reliability([0, *t])
    assert np.all(reliability[:, 0] == 1)
    assert np.all(reliability >= 0)
    assert np.all(np.diff(reliability, axis=1) <= 1e-10)
    assert np.all(np.diff(reliability, axis=0) >= -1e-15)


@pytest.mark.thorough
@given(families, shapes, actives, switches, times)
def test_reliability_and_unreliability_add_to_one(family, shape, active, switch, t):
    pool = jr.SparePool(family(shape, 1), active, SPARES, switch)
    assert np.all(abs(pool.reliability(t) + pool.unreliability(t) - 1) <= 1e-8)


@pytest.mark.thorough
@given(families, shapes, actives, times, log_uniform(1e-9, 1e12))
def test_the_unit_of_time_does_not_matter(family, shape, active, t, unit):
    plain = jr.SparePool(family(shape, 1), active, SPARES).unreliability(t)
    scaled = jr.SparePool(family(shape, unit), active, SPARES).unreliability(unit * t)
    # Just after a corner, rounding the rescaled times is itself a visible change.
    rounding = 1e-13 * active
    assert np.all(
        abs(plain - scaled) <= np.minimum(1e-6 * plain + rounding * (plain[0] < 1e-9), 1e-8) + 1e-21
    )


@given(log_uniform(0.3, 200), actives, st.integers(5, 8), switches, log_uniform(1e-4, 5))
def test_error_estimate_covers_the_error_of_a_pool(shape, active, spares, switch, fraction):
    t = fraction * shape * max(1, spares / active)
    pool = jr.SparePool(oracles.on_grid(jr.Gamma(shape=shape, scale=1)), active, spares, switch)
    truth = oracles.pool(oracles.gamma_sums(shape, 1, t), active, spares, switch)
    oracles.assert_meets_contract(pool, t, *truth)


@given(shapes, shapes, log_uniform(1e-9, 30))
def test_error_estimate_covers_the_error_of_a_sum(first, second, fraction):
    t = fraction * (first + second)
    total = jr.Sum([jr.Gamma(shape=first, scale=1), jr.Gamma(shape=second, scale=1)])
    truth = oracles.pool(oracles.gamma_sums(first + second, 1, t), active=1, spares=0)
    oracles.assert_meets_contract(total, t, *truth, slack=1e-13)


@given(st.sampled_from([0, 0.25, 40]), st.integers(1, 4), st.integers(1, 5), st.floats(0, 1))
def test_error_estimate_covers_the_error_near_corners(low, active, lives, fraction):
    t = lives * (low + round(fraction, 3))
    pool = jr.SparePool(jr.Uniform(low=low, high=low + 1), active, SPARES)
    sums = oracles.uniform_sums(low, low + 1, t)
    truth = np.transpose([oracles.pool(sums, active, spares) for spares in SPARES.tolist()])
    oracles.assert_meets_contract(pool, t, *truth)
