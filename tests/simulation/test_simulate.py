"""`simulate`: its estimates against closed forms, and its intervals against their definitions."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.numerics.order_statistics import for_quantile
from jaxrel.simulation import confidence_intervals, replications

SURE = 1 - 1e-6
RATES = np.array([[0.5, 1.0, 2.0], [3.0, 4.0, 5.0]])


def assert_holds(found, exact, width):
    assert all(np.shape(field) == np.shape(exact) for field in found)
    assert np.all((found.low <= exact) & (exact <= found.high))
    assert np.all((found.low <= found.value) & (found.value <= found.high))
    assert np.all(found.high - found.low <= width)


def duplex(failure_rate, repair_rate):
    repair = jr.Exponential(rate=repair_rate)
    return jr.RepairableDuplex(failure_rate=failure_rate, standby_factor=1, repair=repair)


def test_first_failures_of_a_batch():
    runs = jr.simulate(jr.Exponential(rate=RATES), 0, 20_001, SURE)
    t, p = np.array([[0, 0.3], [1, np.inf]]), np.array([0.2, 0.9])
    reliability = np.exp(-RATES[..., None, None] * t)
    assert runs.samples.shape == (2, 3, 20_001)
    assert_holds(runs.reliability(t), reliability, 0.04)
    assert_holds(runs.unreliability(t), 1 - reliability, 0.04)
    assert_holds(runs.mean(), 1 / RATES, 0.08 / RATES)
    assert_holds(runs.variance(), 1 / RATES**2, 0.3 / RATES**2)
    assert_holds(runs.quantile(p), -np.log1p(-p) / RATES[..., None], 0.3 / RATES[..., None])
    np.testing.assert_allclose(runs.mean().standard_error, stats.sem(runs.samples, axis=-1))
    np.testing.assert_allclose(runs.variance().value, runs.samples.var(axis=-1, ddof=1))


def test_histories_of_one_repaired_unit():
    rate, repair, t = np.array([[0.5], [2.0]]), 3.0, np.array([0.2, 4.0])
    unit = jr.RepairableParallel(
        life=jr.Exponential(rate=rate[:, 0]), units=1, repair=jr.Exponential(rate=repair)
    )
    runs, total = jr.simulate(unit, 0, 20_001, SURE), rate + repair
    up = (repair + rate * np.exp(-total * t)) / total
    uptime = (repair * t - rate * np.expm1(-total * t) / total) / total
    assert_holds(runs.availability(t), up, 0.04)
    assert_holds(runs.unavailability(t), 1 - up, 0.04)
    assert_holds(runs.state_probabilities(t), np.stack([up, 1 - up], axis=-1), 0.04)
    assert_holds(runs.interval_availability(t), uptime / t, 0.03)
    assert_holds(runs.expected_failures(t), rate * uptime, 0.15)
    assert_holds(runs.interval_availability(0), np.ones(2), 1e-3)
    assert "samples" not in vars(runs)

    # No run has failed yet, and the intervals still hold the truth.
    assert_holds(runs.expected_failures(1e-9), rate[:, 0] * 1e-9, 1e-3)
    assert_holds(runs.interval_availability(1e-9), 1 - rate[:, 0] * 5e-10, 1e-3)
    with pytest.raises(ValueError, match=r"about .* repairs by t = 1e\+12"):
        runs.availability(1e12)


def test_a_system_that_hardly_ever_fails_is_followed_only_up_to_t():
    runs = jr.simulate(duplex(1e-9, 1.0), 0, 2000)
    assert runs.unreliability(1e10).value == 0
    with pytest.raises(ValueError, match="repairs before its first failure"):
        runs.mean()
    # Two units in parallel with one repairer: the Markov chain's two decay rates.
    slow, fast = np.sort(np.roots([1, -(3 * 0.01 + 1), 2 * 0.01**2]))
    exact = (fast * np.exp(-slow * 900) - slow * np.exp(-fast * 900)) / (fast - slow)
    assert_holds(jr.simulate(duplex(0.01, 1.0), 0, 20_000, SURE).reliability(900), exact, 0.03)


def test_totals_of_blocks_are_those_of_the_whole():
    values = np.random.default_rng(0).poisson(0.5, (1, 25)) + 0.0
    blocks = [replications.Totals.of(part) for part in np.split(values, [10, 20], axis=1)]
    pooled = replications._pooled(
        replications.Totals(*np.stack(blocks, -1)), np.array([0.4, 0.4, 0.2])
    )
    np.testing.assert_allclose(pooled, replications.Totals.of(values))


def test_runs_are_repeatable_and_all_different():
    lives = jr.Exponential(rate=[1.0, 1.0])
    samples = jr.simulate(lives, 7, 300_000).samples
    assert np.unique(samples).size == samples.size  # 32-bit seeds would repeat 40 times
    assert abs(np.corrcoef(samples)[0, 1]) < 0.01
    for key in (7, np.int64(7), jax.random.key(7), jax.random.PRNGKey(7)):
        np.testing.assert_array_equal(jr.simulate(lives, key, 1500).samples, samples[:, :1500])
    assert not np.isin(jr.simulate(lives, 8, 1500).samples, samples).any()


def test_moments_that_do_not_exist_have_no_upper_limit():
    runs = jr.simulate(jr.Pareto(shape=[0.5, 2, 4, 5], scale=1), 0, 5000)
    assert np.isinf(runs.mean().high).tolist() == [True, True, False, False]
    assert np.isinf(runs.variance().standard_error).tolist() == [True, True, True, False]
    assert 1 < runs.mean().low[1] < 2


def test_lives_that_never_end():
    life = jr.CumulativeHazard(lambda t, top: -top * jax.numpy.expm1(-t), 1.0)
    runs = jr.simulate(life, 0, 2000, SURE)
    assert_holds(runs.reliability(np.inf), np.exp(-1), 0.11)
    assert runs.mean().low == runs.variance().low == runs.quantile(0.9).low == np.inf


def test_a_fixed_life():
    runs = jr.simulate(jr.Deterministic(value=0.1), 0, 3000)
    assert_holds(runs.mean(), 0.1, 2e-4)
    assert runs.variance() == (0, 0, 0, 0)
    assert runs.reliability(0.1).value == 0


@pytest.mark.parametrize("hits", [0, 1, 17, 50])
def test_share_is_clopper_pearson(hits):
    found = confidence_intervals.for_share(np.array(hits), 50, 0.05)
    assert found[1:3] == pytest.approx(stats.binomtest(hits, 50).proportion_ci(0.9), abs=1e-10)


@pytest.mark.parametrize("p", [0.1, 0.5, 0.97])
def test_quantile_limits_are_the_order_statistics(p):
    values = np.arange(1.0, 201)
    found = for_quantile(values[None], np.array([p]), 0.025)
    expected = stats.quantile_test(values, p=p).confidence_interval(0.95)
    assert np.ravel(found[:3]).tolist() == [round(200 * p), *expected]


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.uniform(), stats.weibull_min(0.7), stats.poisson(0.01)]
)
def test_interval_for_a_mean_covers(law):
    values = law.rvs((4000, 300), random_state=0)
    unseen = np.maximum(values.max(1) - values.mean(1), values.max(1) == 0)
    found = confidence_intervals.for_mean(values.mean(1), values.var(1), unseen, 300, 0.025)
    assert 0.94 < np.mean((found.low <= law.mean()) & (law.mean() <= found.high)) < 0.995


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda life: jr.simulate(3, 0, 10), "model is 3"),
        (lambda life: jr.simulate(life, 0.5, 10), "key is 0.5"),
        (lambda life: jr.simulate(life, np.zeros(3, np.uint32), 10), "one JAX random key"),
        (lambda life: jr.simulate(life, 0, 1), "n is 1"),
        (lambda life: jr.simulate(life, 0, [5, 6]), "n is .* one number"),
        (lambda life: jr.simulate(life, 0, 10, confidence=95), "confidence is 95"),
        (lambda life: jr.simulate(life, 0, 10).reliability(-1), "t is -1"),
        (lambda life: jr.simulate(life, 0, 10).quantile(2), "p is 2"),
        (lambda life: jr.simulate(life, 0, 10).availability(np.inf), "t is inf.*finite"),
        (lambda life: jr.simulate(life, 0, 10).state_probabilities(1), "no state_probabilities"),
        (jax.jit(lambda life: jr.simulate(life, 0, 10)), "model is traced.*sample"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(ValueError, match=words):
        call(jr.Exponential(rate=1))
