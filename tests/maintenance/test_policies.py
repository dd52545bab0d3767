"""Replacement policies and their best times.

The stored cases were solved in mpmath, from the stationary conditions.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import assert_agrees_with_simulation, assert_gradient_matches_differences, cases
from scipy import optimize, special

import jaxrel as jr

WEIBULL = jr.Weibull(shape=2.5, scale=1000)
POLICIES = {
    "age": jr.AgeReplacement,
    "block": jr.BlockReplacement,
    "minimal_repair": jr.MinimalRepair,
}
thorough = pytest.mark.thorough


def marked(case):
    quick = case["life"]["type"] == "Weibull" and not case.get("discount")
    quick &= not case["id"].startswith("block")
    return pytest.param(case, id=case["id"], marks=() if quick else thorough)


@pytest.mark.parametrize(
    "case", [marked(x) for x in cases("replacement") if not x["id"].startswith("aged")]
)
def test_reference_cases(case):
    name = case["id"].partition("/")[0].removesuffix("_replacement")
    life, truth = jr.from_spec(case["life"]), case["values"]
    costs = [case[x] for x in ("replacement_cost", "repair_cost") if x in case]
    costs = costs or [case["planned_cost"], case["failure_cost"]]
    discount = {"discount": case["discount"]} if "discount" in case else {}
    time = truth.get("age", truth.get("interval")) or np.inf
    best = jr.optimize_replacement(life, *costs, name, **discount)
    np.testing.assert_allclose(best.time, time, rtol=1e-8)
    for field in truth.keys() & {"cost_rate", "run_to_failure_rate", "saving"}:
        np.testing.assert_allclose(getattr(best, field), truth[field], rtol=1e-8)
    rate = POLICIES[name](life, time, *costs, **discount).cost_rate()
    np.testing.assert_allclose(rate, truth["cost_rate"], rtol=1e-8)


def test_minimal_repair_of_weibull_lives_has_a_closed_form():
    shape, cost = np.array([1.001, 1.1, 2, 30, 300])[:, None], np.array([1e-7, 0.2, 50, 1e6])
    best = jr.optimize_replacement(jr.Weibull(shape=shape, scale=7), cost, 1, "minimal_repair")
    np.testing.assert_allclose(best.time, 7 * (cost / (shape - 1)) ** (1 / shape), rtol=1e-7)
    never = jr.optimize_replacement(jr.Weibull(shape=[0.5, 1], scale=8), 1, 2, "minimal_repair")
    np.testing.assert_allclose(never[:3], [[np.inf] * 2, [0, 0.25], [0, 0]], rtol=1e-9)


@thorough
def test_random_weibull_assets_in_any_unit():
    def exact(shape, cost):
        def excess(total):
            worked = special.gamma(1 / shape) * special.gammainc(1 / shape, total)
            return total ** (1 - 1 / shape) * worked + np.expm1(-total) - 1 / (cost - 1)

        if excess(30) < 0:
            return np.inf
        return optimize.brentq(excess, 1e-30, 30, xtol=1e-300, rtol=1e-15) ** (1 / shape)

    random = np.random.default_rng(0)
    shape, cost, scale = (10 ** random.uniform(*x, 1000) for x in ((-0.3, 2), (-2, 7), (-9, 12)))
    best = jr.optimize_replacement(jr.Weibull(shape=shape, scale=scale), 1, 1 + cost)
    truth = np.vectorize(exact)(shape, 1 + cost)
    clear = np.isinf(truth) | (truth**shape < 10)
    np.testing.assert_allclose((best.time / scale)[clear], truth[clear], rtol=1e-7)


@thorough
def test_a_saving_that_only_refinement_finds_comes_with_its_time():
    shape, cost = np.array([11.8, 13, 13.25, 20]), np.array([1.0112, 1.0106, 1.0102, 1.007])
    best = jr.optimize_replacement(jr.Weibull(shape=shape, scale=1), 1, cost)
    # At a minimum, the cost rate equals the marginal cost.
    np.testing.assert_allclose((cost - 1) * shape * best.time ** (shape - 1), best.cost_rate, 1e-6)
    np.testing.assert_allclose(best.saving, 1 - best.cost_rate / best.run_to_failure_rate, 1e-4)


@thorough
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "life",
    [
        jr.LogNormal(mu=0, sigma=[0.02, 0.3, 0.7, 1, 2]),
        jr.Shifted(jr.Weibull(shape=[0.7, 1, 1.5, 3], scale=1), 0.4),
        jr.Mixture(
            [jr.Weibull(shape=[0.5, 6, 40], scale=0.1), jr.Weibull(shape=5, scale=2)], [0.1, 0.9]
        ),
    ],
    ids=lambda life: type(life).__name__,
)
def test_no_time_is_cheaper_than_the_best(life, policy):
    cost, times = np.array([3, 12, 200])[:, None], np.append(np.geomspace(0.02, 4, 40), np.inf)
    discount = [[0.2], []][policy == "block"]
    best = jr.optimize_replacement(life, 1, cost, policy, *discount)
    near = np.asarray(best.time) * np.array([1, 0.999, 1.001])[:, None, None]
    times = np.concatenate([near, times[:, None, None] + np.zeros(best.time.shape)])
    rates = jr.evaluate(POLICIES[policy](life, times, 1, cost, *discount), "cost_rate")
    np.testing.assert_allclose(rates.value[0], best.cost_rate, rtol=1e-8)
    assert np.all(rates.value + rates.error >= best.cost_rate * (1 - 1e-8))


@thorough
@pytest.mark.parametrize("policy", POLICIES)
def test_a_fixed_life_is_replaced_just_before_it_ends(policy):
    def best(value):
        return jr.optimize_replacement(jr.Deterministic(value=value), 2, 5, policy)[:2]

    (time, rate), slopes = jax.jvp(best, (10.0,), (1.0,))
    assert 10 - 1e-11 < time < 10
    np.testing.assert_allclose([rate, *slopes], [0.2, 1, -0.02], rtol=1e-8)


@thorough
def test_a_uniform_life_and_a_system():
    # For lives from 0 to 1, the rate is (1 + 4 T) / (T - T² / 2).
    best = jr.optimize_replacement(jr.Uniform(low=0, high=1), 1, 5)
    np.testing.assert_allclose(best[:2], [0.5, 8], rtol=1e-8)
    unit = jr.Mixture([jr.Exponential(rate=0.1)], [1.0])
    best = jr.optimize_replacement(jr.SparePool(unit, active=1, spares=1), 1, 5)
    np.testing.assert_allclose(best[:2], [13.051617731059627, 0.22647638674788445], rtol=1e-7)


@thorough
def test_failures_that_outrun_the_discount_cost_without_limit():
    life = jr.CumulativeHazard(lambda t, growth: jnp.expm1(growth * t), np.array([0.05, 0.2]))
    rates = jr.MinimalRepair(life, np.inf, 1, 2, discount=0.1).cost_rate()
    np.testing.assert_allclose(rates, [0.2, np.inf], rtol=1e-8)


@thorough
@pytest.mark.parametrize("policy", POLICIES)
def test_against_simulation(policy):
    discount = [[np.array([0, 1e-3])[:, None]], []][policy == "block"]
    times = [400, 2500] + [np.inf] * (policy != "minimal_repair")
    assert_agrees_with_simulation(POLICIES[policy](WEIBULL, times, 1, 5, *discount), ["cost_rate"])


def test_a_cycle_without_end_is_not_simulated():
    with pytest.raises(ValueError, match="Give a shorter interval"):
        jr.simulate(jr.MinimalRepair(WEIBULL, np.inf, 1, 5), 0, 100).cost_rate()


@thorough
@pytest.mark.parametrize("policy", POLICIES)
def test_gradients(policy):
    def best(x):
        found = jr.optimize_replacement(jr.Weibull(shape=x[0], scale=x[1]), *x[2:4], policy, *x[4:])
        # The share saved can be free of the scale, and differences of it would be only rounding.
        return jnp.stack([found.time, found.cost_rate, found.saving * found.run_to_failure_rate])

    point = [2.5, 40, 1, 5, 0.04]
    assert_gradient_matches_differences(best, point[:4] if policy == "block" else point)


@thorough
def test_derivatives_of_never_and_under_jit():
    def best(discount):
        life = jr.Weibull(shape=[0.5, 3], scale=1)
        return jr.optimize_replacement(life, 1, 5, discount=discount)[:2]

    (time, _), (time_slope, rate_slope) = jax.jit(lambda x: jax.jvp(best, (x,), (1.0,)))(0.0)
    assert time[0] == np.inf
    assert time_slope[0] == 0
    # The first life has a mean of 2 and a variance of 20.
    np.testing.assert_allclose(rate_slope[0], 5 * (20 / 4 - 1) / 2, rtol=1e-6)


def test_a_sweep_finds_the_best_at_each_point():
    model = {"type": "AgeReplacement", "life": jr.to_spec(WEIBULL), "planned_cost": 1}
    output = {"metrics": ["best_time", "best_cost_rate", "best_saving"]}
    found = jr.sweep({"model": model, "sweep": {"failure_cost": [1, 5]}, "output": output})
    np.testing.assert_allclose(found["best_time"], [np.inf, 493.0469575966341], rtol=1e-8)
    np.testing.assert_allclose(found["best_saving"], [0, 0.3856509486446063], rtol=1e-8)
    with pytest.raises(ValueError, match="chooses it"):
        jr.sweep({"model": model | {"failure_cost": 5}, "sweep": {"age": [1, 2]}, "output": output})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((WEIBULL, 1, 5, "periodic"), "must be one of 'age', 'block', 'minimal_repair'"),
        ((WEIBULL, 1, 5, "block", 0.1), "takes no discount"),
        ((WEIBULL, 0, 5), "planned_cost is 0"),
        ((WEIBULL, [1, 2], [5, 6, 7]), "do not broadcast"),
        ((1000, 1, 5), "must be a lifetime"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        jr.optimize_replacement(*arguments)
