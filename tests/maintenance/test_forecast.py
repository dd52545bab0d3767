"""The replacements ahead of used units.

The stored cases' counts come from a lattice with Richardson's extrapolation, and the rest from
quadrature in mpmath.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from reference import allowed_error, assert_gradient_matches_differences, cases

import jaxrel as jr

SEAL = jr.Weibull(shape=3, scale=40)
thorough = pytest.mark.thorough


def assert_counts(found, truth):
    truth = np.asarray(truth, float)
    assert np.all(abs(found - truth) <= allowed_error("expected_failures", truth)), (found, truth)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(x, id=x["id"], marks=() if x["replace_at"] else thorough)
        for x in cases("replacement")
        if x["id"].startswith("aged")
    ],
)
def test_reference_counts(case):
    life, truth = jr.from_spec(case["life"]), case["values"]
    ahead = jr.forecast_replacements(life, case["times"], case["age"], case["replace_at"])
    assert_counts(ahead.failures, truth["failures"])
    assert_counts(ahead.planned, truth["planned"])


@thorough
@pytest.mark.parametrize("case", [x for x in cases("replacement") if x["id"].startswith("aged")])
def test_reference_values(case):
    life, truth = jr.from_spec(case["life"]), case["values"]
    names = "times", "age", "replace_at", "planned_cost", "failure_cost", "discount"
    ahead, left = jr.forecast_replacements(life, *map(case.get, names)), jr.Aged(life, case["age"])
    np.testing.assert_allclose(ahead.present_value, truth["present_value"], rtol=1e-8)
    cost = np.add(truth["planned"], 5 * np.array(truth["failures"]))
    np.testing.assert_allclose(ahead.cost, cost, rtol=1e-7)
    np.testing.assert_allclose(left.reliability(case["times"]), truth["first_unit_survives"], 1e-8)
    np.testing.assert_allclose(left.mean(), truth["mean_residual_life"], rtol=1e-8)


def test_a_constant_hazard_has_closed_forms_even_at_the_planned_times():
    # In binary, 0.1 and two or three periods of 0.3 fall either side of these times.
    life, t = jr.Weibull(shape=1, scale=2), np.array([0, 1e-12, 0.1, 0.2, 0.5, 0.8, 3])
    ahead = jr.forecast_replacements(life, t, [0.1, 0.3, 7], 0.3, 1, 5)
    assert_counts(ahead.failures, np.tile(t / 2, (3, 1)))
    # A renewal at x is followed by a planned one at x + 0.3 n with chance p^n.
    p, n = np.exp(-0.15), np.arange(1, 12)[:, None]
    after_failures = np.sum(p**n * np.maximum(t - 0.3 * n, 0), axis=0) / 2
    for found, due in zip(ahead.planned, [0.2, 0, 0], strict=True):
        unbroken = np.exp(-due / 2) * p ** (n - 1) * (due + 0.3 * (n - 1) <= t + 1e-13)
        assert_counts(found, after_failures + unbroken.sum(axis=0))
    assert np.all(np.isinf(ahead.present_value))


@thorough
@pytest.mark.parametrize("shape", [0.5, 1.2, 3, 8])
def test_new_units_that_run_to_failure_follow_the_renewal_function(shape):
    life, t = jr.Weibull(shape=shape, scale=1), np.array([1e-4, 0.5, 1.5, 7, 40])
    assert_counts(jr.forecast_replacements(life, t).failures, jr.renewal_function(life, t))


@thorough
def test_many_periods_come_at_the_policy_s_rates():
    ahead = jr.forecast_replacements(SEAL, [1e5, 2e5], 12, 30, 1, 5)
    rate = jr.AgeReplacement(SEAL, 30, 1, 5).cost_rate()
    np.testing.assert_allclose(np.diff(ahead.cost) / 1e5, rate, rtol=1e-8)


@thorough
@pytest.mark.parametrize(
    "life",
    [
        jr.Shifted(jr.Weibull(shape=1.5, scale=2), 0.7),
        jr.Uniform(low=1, high=4),
        jr.Mixture([jr.Deterministic(value=1.3), jr.Weibull(shape=2, scale=3)], [0.3, 0.7]),
    ],
    ids=lambda life: type(life).__name__,
)
def test_lives_with_corners_against_simulation(life):
    t, runs = np.array([0.9, 2.4, 6.15]), 100_000
    lives = np.array(life.sample(1, (runs, 14)))
    used = np.ravel(life.sample(2, 2 * runs)) - 0.5
    lives[:, 0] = used[used > 0][:runs]
    limits = np.append(2.0, np.full(13, 2.5))
    past = np.cumsum(np.minimum(lives, limits), axis=1)[..., None] <= t
    ahead = jr.forecast_replacements(life, t, 0.5, 2.5)
    for found, kind in ((ahead.failures, lives <= limits), (ahead.planned, lives > limits)):
        counts = np.sum(past & kind[..., None], axis=1)
        assert np.all(abs(found - counts.mean(0)) <= 4.5 * counts.std(0) / runs**0.5 + 1e-12)


@thorough
def test_gradients():
    def ahead(x):
        life = jr.Weibull(shape=x[0], scale=x[1])
        found = jr.forecast_replacements(life, 45.5, x[2], x[3], 1, 5, x[4])
        return jnp.stack([found.failures, found.planned, found.present_value])

    assert_gradient_matches_differences(ahead, [2.5, 40, 12, 20, 0.04])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": np.inf}, "t is inf, but must be a finite"),
        ({"t": 1, "replace_at": 0}, "replace_at is 0"),
        ({"t": 1, "planned_cost": 1}, "failure_cost is missing"),
        ({"t": 1, "discount": 0.1}, "discount needs"),
        ({"t": 1, "age": [1, 2], "replace_at": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        jr.forecast_replacements(SEAL, **arguments)
