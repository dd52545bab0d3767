"""Pools whose units in service are not new."""

import numpy as np
import pytest
from reference import (
    assert_agrees_with_simulation,
    assert_gradient_matches_differences,
    assert_within_contract,
)
from scipy import integrate, special, stats

import jaxrel as jr

GAMMA, WEIBULL = jr.Gamma(shape=2.5, scale=1), jr.Weibull(shape=3, scale=4)
thorough = pytest.mark.thorough


def failed_by(age, spares, t):
    """The chance that a used gamma unit and that many new ones have all failed."""
    law = stats.gamma(2.5)

    def integrand(x):
        return law.pdf(age + x) * (special.gammainc(2.5 * spares, t - x) if spares else 1)

    return integrate.quad(integrand, 0, t, epsabs=0, epsrel=1e-11)[0] / law.sf(age)


def unreliability(ages, spares, switch, t):
    counts, size = np.ones(1), spares + 12
    for age in ages:
        at_least = [1, *(failed_by(age, j, t) for j in range(size))]
        counts = np.convolve(counts, -np.diff(at_least, append=0))
    failures = np.arange(len(counts))
    return counts @ np.where(failures > spares, 1, 1 - switch**failures)


@pytest.mark.parametrize(
    ("ages", "switch", "times"),
    [
        ([0, 2, 80], 1, 2),
        pytest.param([0, 2, 80], 0.9, 2, marks=thorough),
        pytest.param([0, 2, 80], 1, 16, marks=thorough),
        pytest.param([3], 1, 16, marks=thorough),
        pytest.param([3], 0.9, 2, marks=thorough),
    ],
)
def test_against_direct_integration(ages, switch, times):
    t, spares = np.geomspace(0.003, 5, times), [0, 3]
    truth = np.array(
        [[unreliability(np.broadcast_to(ages, 3), k, switch, x) for x in t] for k in spares]
    )
    pool = jr.SparePool(GAMMA, 3, spares, switch, ages=ages)
    assert_within_contract(pool, "unreliability", t, truth)


@thorough
@pytest.mark.parametrize(
    "life",
    [
        WEIBULL,
        jr.Weibull(shape=0.7, scale=4),
        jr.Shifted(WEIBULL, 1),
        jr.Uniform(low=1, high=5),
        jr.Deterministic(value=3.5),
    ],
)
def test_against_simulation(life):
    pool = jr.SparePool(life, 2, 2, 0.95, ages=[3, 0.5])
    assert_agrees_with_simulation(pool, ["reliability"], np.linspace(0, 9.1, 16))
    assert_agrees_with_simulation(pool, ["mean"])


@thorough
def test_ages_of_zero_are_new_units():
    t = np.linspace(0, 9, 16)
    new, aged = (jr.SparePool(WEIBULL, 2, 2, 0.9, ages=ages) for ages in (None, [0, 0]))
    np.testing.assert_allclose(aged.density(t), new.density(t), rtol=2e-6)


@thorough
def test_the_support_and_a_lone_position():
    pool = jr.SparePool(jr.Uniform(low=1, high=5), 2, [0, 1, 2], ages=[3, 0.5])
    np.testing.assert_allclose(pool.quantile([0, 1]), [[0, 2], [0.5, 4.5], [1, 7]])
    alone = jr.SparePool(WEIBULL, 1, 2, ages=3).mean()
    np.testing.assert_allclose(alone, WEIBULL.mean_residual_life(3) + 2 * WEIBULL.mean(), 1e-8)


@thorough
def test_gradients():
    def risk(x):
        return jr.SparePool(jr.Weibull(shape=x[0], scale=4), 2, 1, ages=x[1:]).unreliability(2)

    assert_gradient_matches_differences(risk, [2.5, 3, 0.5])


@thorough
def test_sweeps_keep_the_ages():
    life = {"type": "Weibull", "shape": 3}
    model = {"type": "SparePool", "life": life, "active": 2, "spares": 2, "ages": [3, 0.5]}
    scales = [2.0, 3.0, 4.0, 5.0]
    output = {"metrics": ["mean", "fewest_spares(0.99)"], "times": [2]}
    found = jr.sweep({"model": model, "sweep": {"life.scale": scales}, "output": output})
    lives = jr.Weibull(shape=3, scale=np.array(scales)[:, None])
    pools = jr.SparePool(lives, 2, np.arange(8), ages=[3, 0.5])
    np.testing.assert_allclose(np.squeeze(found["mean"]), pools.mean()[:, 2], rtol=1e-8)
    fewest = np.argmax(pools.reliability(2) >= 0.99, axis=1)
    np.testing.assert_array_equal(np.squeeze(found["fewest_spares(0.99)"]), fewest)


def test_bad_ages():
    with pytest.raises(ValueError, match="active is 3, but must be 2, the length of the last axis"):
        jr.SparePool(WEIBULL, 3, 1, ages=[1, 2])
    with pytest.raises(ValueError, match=r"ages\[1\] is 6, but must be below 5"):
        jr.SparePool(jr.Uniform(low=1, high=5), 2, 1, ages=[1, 6])
    pool = jr.SparePool(WEIBULL, 2, 1, ages=[1, 2])
    for method in (pool.mean_bounds, pool.relative_advantage, lambda: pool.order_statistic_mean(1)):
        with pytest.raises(ValueError, match="for new units only"):
            method()
