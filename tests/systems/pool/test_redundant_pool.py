"""Pools that need only some of their units."""

import jax
import mpmath
import numpy as np
import pytest
from reference import (
    assert_agrees_with_simulation,
    assert_case_holds,
    assert_gradient_matches_differences,
    assert_within_contract,
    cases,
)
from scipy import integrate, stats

import jaxrel as jr
from jaxrel.optimization.allocation.fewest_spares import fewest_spares

thorough = pytest.mark.thorough
CONSTANT = jr.Exponential(rate=1)


def weibull(shape, scale=1.0):
    return jr.Weibull(shape=shape, scale=scale)


def death_chain(active, needed, spares, switch, t):
    """The unreliability and the density at a unit rate."""
    rates = [active] * spares + list(range(active, needed - 1, -1))
    with mpmath.workdps(60):
        generator = mpmath.zeros(len(rates) + 1)
        for i, rate in enumerate(rates):
            onward = mpmath.mpf(switch if i < spares else 1)
            generator[i, i], generator[i, i + 1] = -rate, rate * onward
            generator[i, len(rates)] += rate * (1 - onward)
        now = mpmath.expm(generator * t)
        return float(now[0, len(rates)]), float((now * generator)[0, len(rates)])


@pytest.mark.parametrize("case", cases("redundant_pool"))
def test_reference_cases(case):
    assert_case_holds(case)


@pytest.mark.parametrize("switch", [1, 0.9])
@pytest.mark.parametrize(
    ("life", "ages"),
    [(CONSTANT, None), (weibull(1), None), (weibull(1), 2), (weibull(1), [0, 1, 2, 5])],
)
def test_a_constant_rate_is_a_death_chain_by_every_route(life, ages, switch):
    needed, spares, times = np.array([1, 3, 4]), [0, 3], [0.01, 1, 6]
    pool = jr.SparePool(life, 4, spares, switch, ages=ages, needed=needed[:, None])
    truth = np.array(
        [[[death_chain(4, k, s, switch, t) for t in times] for s in spares] for k in (1, 3, 4)]
    )
    assert_within_contract(pool, "unreliability", times, truth[..., 0])
    assert_within_contract(pool, "density", times, truth[..., 1])
    found = jr.evaluate(pool, "unreliability", times)
    assert np.all(abs(found.value - truth[..., 0]) <= found.error)


@pytest.mark.parametrize("life", [CONSTANT, weibull(1)])
def test_moments_and_limits_of_a_death_chain(life):
    pool, stays = jr.SparePool(life, 4, 2, needed=2), 1 / np.array([4, 4, 4, 3, 2])
    assert_within_contract(pool, "mean", None, stays.sum())
    assert_within_contract(pool, "variance", None, (stays**2).sum())
    assert death_chain(4, 2, 2, 1, float(pool.quantile(0.1)))[0] == pytest.approx(0.1, rel=1e-7)
    assert pool.relative_advantage() == pytest.approx(4 * stays.sum() / (6 * stays[2:].sum()))
    assert pool.hazard(np.inf) == pytest.approx(2)
    assert pool.reliability([0, 1e4, np.inf]).tolist() == [1, 0, 0]


@pytest.mark.parametrize("shape", [0.4, 2.5, 8])
def test_one_of_two_with_one_spare_matches_quadrature(shape):
    law, times = stats.weibull_min(shape), [0.3, 1.2, 2.2]

    def failed(t):
        # The first failure, at its quantile p, takes the spare. Both that and the other unit end.
        def integrand(p):
            return 2 * law.cdf(t - law.ppf(p)) * (law.cdf(t) - p)

        return integrate.quad(integrand, 0, law.cdf(t), epsabs=0, epsrel=1e-10, limit=200)[0]

    pool = jr.SparePool(weibull(shape), 2, 1, needed=1)
    assert_within_contract(pool, "unreliability", times, list(map(failed, times)))


@pytest.mark.parametrize("life", [weibull(0.5), weibull(4), jr.Uniform(low=0.2, high=2)])
def test_no_spares_is_a_binomial_tail(life):
    times = np.array([0.25, 0.9, 1.7])
    truth = stats.binom.sf(3, 5, life.unreliability(times))
    assert_within_contract(jr.SparePool(life, 5, 0, needed=2), "unreliability", times, truth)


def test_more_positions_than_binomial_coefficients_can_hold():
    truth = stats.binom.sf(600, 1200, -np.expm1(-0.7))
    assert_within_contract(jr.SparePool(CONSTANT, 1200, 0, needed=600), "unreliability", 0.7, truth)


@thorough
def test_a_hundred_spares():
    times = [12, 25, 35]
    truth = jr.SparePool(CONSTANT, 4, 100, needed=2).unreliability(times)
    pool = jr.SparePool(weibull(1), 4, 100, needed=2)
    assert_within_contract(pool, "unreliability", times, truth)


@pytest.mark.parametrize(
    "pool",
    [
        jr.SparePool(weibull(2.5), 4, 3, 0.95, needed=[4, 3, 1]),
        pytest.param(jr.SparePool(weibull(3), 3, 2, ages=[0, 0.5, 1], needed=2), marks=thorough),
        pytest.param(jr.SparePool(jr.Shifted(weibull(1.5), 0.4), 3, 2, needed=2), marks=thorough),
        pytest.param(jr.SparePool(weibull(0.8), 60, 2, needed=15), marks=thorough),
    ],
)
def test_simulation_agrees(pool):
    assert_agrees_with_simulation(pool, ["unreliability"], [0.7, 1.2, 1.6, 2.2])


def test_a_bounded_life_has_the_right_ends():
    pool = jr.SparePool(jr.Uniform(low=1, high=2), 3, [0, 1, 2], needed=2)
    assert np.array(pool._support()).tolist() == [[1, 1, 2], [2, 2, 4]]


def test_a_heavy_tail_counts_only_the_units_that_are_needed():
    means = jr.SparePool(jr.Pareto(shape=0.8, scale=1), 2, 0, needed=[1, 2]).mean()
    assert means.tolist() == [np.inf, pytest.approx(1.6 / 0.6)]


def test_gradient_of_a_structure():
    def failed(x):
        pool = jr.SparePool(weibull(x[0], x[1]), 3, 2, x[2], needed=2)
        return jr.Series([pool, weibull(2, 9)]).unreliability(1.1)

    assert_gradient_matches_differences(failed, [2.0, 1.2, 0.97])


@pytest.mark.parametrize("life", [CONSTANT, pytest.param(weibull(2), marks=thorough)])
def test_traced_counts_agree_with_the_host_and_bad_ones_are_nan(life):
    def failed(needed):
        return jr.SparePool(life, 3, 2, needed=needed).unreliability(1.1)

    found = jax.jit(failed)(np.array([1, 2, 3, 4]))
    np.testing.assert_allclose(found, [*failed([1, 2, 3]), np.nan], rtol=1e-9)


def test_fewest_spares_counts_on_the_redundancy():
    found = fewest_spares(jr.SparePool(CONSTANT, 3, 0, needed=[1, 3]), np.array([1.0]), 0.99)
    truth = [next(s for s in range(20) if death_chain(3, k, s, 1, 1)[0] < 0.01) for k in (1, 3)]
    assert found.value.ravel().tolist() == truth


def test_a_spec_holds_needed_only_if_it_was_given():
    assert "needed" not in jr.to_spec(jr.SparePool(CONSTANT, 3, 1))
    assert jr.from_spec(jr.to_spec(jr.SparePool(CONSTANT, 3, 1, needed=2))).needed == 2


@pytest.mark.parametrize(
    ("life", "active", "needed", "message"),
    [
        (CONSTANT, 3, [2, 4], r"needed\[1\] is 4, but must be at most active"),
        (CONSTANT, 3, 0, "needed is 0"),
        (CONSTANT, 10_001, 2, "at most 10,000"),
        (jr.Mixture([jr.Deterministic(value=[0, 1]), CONSTANT], [0.1, 0.9]), 3, 2, "fixed time"),
        (jr.Series([jr.Deterministic(value=1), CONSTANT]), 3, 2, "fixed time"),
    ],
)
def test_refusals(life, active, needed, message):
    with pytest.raises(ValueError, match=message):
        jr.SparePool(life, active, 1, needed=needed)


def test_mean_bounds_are_refused():
    with pytest.raises(ValueError, match="Leave out needed"):
        jr.SparePool(CONSTANT, 3, 1, needed=2).mean_bounds()


def test_a_fixed_life_is_taken_if_every_unit_is_needed():
    pool = jr.SparePool(jr.Deterministic(value=1), 2, 2, needed=2)
    assert pool.reliability([1.5, 2.5]).tolist() == [1, 0]
