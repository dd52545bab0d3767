"""Standby against closed forms, Markov chains, nested quadrature and its own simulation."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import linalg, special, stats
from standby_oracles import unreliability

import jaxrel as jr

CASES = json.loads((Path(__file__).parents[2] / "data" / "standby_cases.json").read_text())
SWEEPS = Path(__file__).parents[3] / "sweeps"
MODES = ["new", "equivalent_age", "calendar_age"]


def weibull(shape, scale=1.0):
    return jr.Weibull(shape=shape, scale=scale)


def exponential(rate):
    return jr.Exponential(rate=rate)


def assert_meets_contract(model, metric, t, truth):
    truth = np.asarray(truth, float)
    allowed = {
        "unreliability": np.clip(1e-6 * truth, 1e-21, 1e-8),
        "first_passage_densities": 1e-6 * truth + 1e-13,
        "mean": 1e-8 * truth,
        "variance": 1e-7 * truth,
    }.get(metric, 1e-8)
    found = jr.evaluate(model, metric, t)
    assert np.all(found.ok)
    assert np.all(abs(np.asarray(found.value) - truth) <= allowed)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_case(case):
    assert_meets_contract(jr.from_spec(case["model"]), case["metric"], case.get("t"), case["value"])


@pytest.mark.parametrize("alpha", [1e-4, 0.3, 1e3, 1e12])
@pytest.mark.parametrize("switch", [1, 1 - 1e-9, 0.5, 0])
def test_exponential_lives_keep_small_tails(alpha, switch):
    def failed(t):
        with mp.workdps(80):
            t, p = mp.mpf(t), mp.mpf(switch)
            works = mp.betainc(p / alpha, 5, 0, mp.exp(-alpha * t), regularized=True) if p else 1
            return 1 - mp.exp((p - 1) * t) * works

    t = np.array([1e-3, 0.1, 1, 3, 12]) / (1 + alpha)
    system = jr.Standby(exponential(1), 4, exponential(alpha), switch=switch)
    assert_meets_contract(system, "unreliability", t, [failed(x) for x in t])


def chain(rates, storage_rates, switch):
    """The generator, and the units left in each state: the unit in service, and who else lives."""
    units = len(rates)
    generator = np.zeros((2**units, 2**units))
    for mask in range(1, 2**units):
        serving, *waiting = (i for i in range(units) if mask >> i & 1)
        generator[mask, mask ^ 1 << serving] += switch * rates[serving]
        generator[mask, 0] += (1 - switch) * rates[serving]
        for i in waiting:
            generator[mask, mask ^ 1 << i] += storage_rates[i - 1]
    generator -= np.diag(generator.sum(axis=1))
    return generator, np.eye(units + 1)[[mask.bit_count() for mask in range(2**units)]]


def test_states_of_like_units_match_a_markov_chain():
    generator, left = chain([1e-3] * 3, [3e-4] * 2, 0.9)
    t = [0, 400, 3000]
    system = jr.Standby(exponential(1e-3), 2, exponential(3e-4), switch=0.9)
    truth = [linalg.expm(generator * x)[-1] @ left for x in t] + [[1, 0, 0, 0]]
    assert_meets_contract(system, "state_probabilities", [*t, np.inf], truth)


@pytest.mark.thorough
def test_first_passages_of_unlike_units_match_a_markov_chain():
    rates, storage_rates, t = [1, 2, 0.7], [0.3, 0.1], [0, 0.4, 3]
    generator, left = chain(rates, storage_rates, 0.9)
    system = jr.Standby(
        [*map(exponential, rates)], storage=[*map(exponential, storage_rates)], switch=0.9
    )
    truth = [np.cumsum(linalg.expm(generator * x)[-1] @ generator @ left)[:-1] for x in t]
    assert_meets_contract(system, "first_passage_densities", t, truth)


def test_no_spares_leave_the_first_unit():
    system = jr.Standby(exponential(2), 0, exponential(1))
    assert_meets_contract(system, "first_passage_densities", 1, [2 * np.exp(-2)])


def test_moments_with_an_imperfect_switch_match_a_markov_chain():
    waits = np.linalg.inv(-chain([1] * 5, [0.3] * 4, 0.8)[0][1:, 1:])
    mean = waits[-1].sum()
    system = jr.Standby(exponential(1), 4, exponential(0.3), switch=0.8)
    assert_meets_contract(system, "mean", None, mean)
    assert_meets_contract(system, "variance", None, 2 * (waits @ waits)[-1].sum() - mean**2)


@pytest.mark.parametrize("installed", MODES)
@pytest.mark.parametrize(("shape", "storage_shape"), [(0.4, 0.5), (2, 3)])
def test_one_spare_matches_quadrature(installed, shape, storage_shape):
    t = [1e-6, 0.05, 0.8]
    laws = [stats.weibull_min(shape)] * 2, [stats.weibull_min(storage_shape, scale=3)]
    truth = [1 - unreliability(*laws, installed, x, 0.9) for x in t]
    system = jr.Standby(weibull(shape), 1, weibull(storage_shape, 3), installed, 0.9)
    assert_meets_contract(system, "reliability", t, truth)


@pytest.mark.thorough
def test_a_shifted_life_and_a_shelf_life_match_quadrature_on_and_off_their_corners():
    t = [0.3, 0.6, 1, 1.3, 1.5]
    laws = [stats.weibull_min(1.5, loc=0.3)] * 3, [stats.randint(1, 2)] * 2
    truth = [
        unreliability(*laws, "new", x, cuts=[0.3, 0.6, 0.7, 1, x - 0.3, x - 0.6], size=41)
        for x in t
    ]
    system = jr.Standby(jr.Shifted(weibull(1.5), 0.3), 2, jr.Deterministic(value=1))
    assert_meets_contract(system, "unreliability", t, truth)


@pytest.mark.thorough
def test_fixed_lives_give_every_count_in_one_pass():
    """The system outlasts time 0.1 k only if k spares have been found alive in turn."""
    spares, t = np.arange(13), np.arange(1, 9) / 10
    failed = np.zeros((13, 8))
    calls = np.eye(14)[1]
    for count in spares:
        failed[count] = np.cumsum(calls)[1:9]
        alive = np.exp(-np.arange(14) / 10)
        calls = calls * (1 - alive) + np.roll(calls * alive, 1)
    system = jr.Standby(jr.Deterministic(value=0.1), spares, exponential(1))
    assert_meets_contract(system, "unreliability", t, failed)


@pytest.mark.thorough
def test_a_heavy_tail_has_its_variance_or_infinity():
    def variance(shape):
        """The spare adds a new life if it has outlasted the first."""
        alive, weighted = (shape * mp.expint(shape + 1 - j, 0.2) for j in (0, 1))
        mean, square = shape / (shape - 1), shape / (shape - 2)
        return float(square * (1 + alive) + 2 * mean * weighted - (mean * (1 + alive)) ** 2)

    system = jr.Standby(jr.Pareto(shape=[1.5, 2.2, 4], scale=1), 1, exponential(0.2))
    np.testing.assert_allclose(system.variance(), [np.inf, variance(2.2), variance(4)], rtol=1e-7)


def as_old_as_the_system(tau, x):
    return jnp.exp(tau**2 - (tau + x) ** 2)


def test_a_function_matches_quadrature():
    laws, t = ([stats.weibull_min(2)] * 2, [stats.expon(scale=3)]), [0.2, 1, 2]
    truth = [1 - unreliability(*laws, "calendar_age", x) for x in t]
    system = jr.Standby(weibull(2), 1, exponential(1 / 3), as_old_as_the_system)
    assert_meets_contract(system, "reliability", t, truth)


@pytest.mark.parametrize("installed", [*MODES, as_old_as_the_system])
def test_simulation_agrees(installed):
    mode = "calendar_age" if callable(installed) else installed
    laws = [stats.weibull_min(2)] * 3, [stats.weibull_min(1.2, scale=3)] * 2
    system = jr.Standby(weibull(2), 2, weibull(1.2, 3), installed, 0.9)
    found = jr.simulate(system, 0, 50_000).unreliability(1.4)
    assert abs(found.value - unreliability(*laws, mode, 1.4, 0.9)) < 4 * found.standard_error


def test_simulated_states_agree():
    system = jr.Standby(exponential(1e-3), 2, exponential(3e-4), switch=0.9)
    found = jr.simulate(system, 0, 50_000).state_probabilities(1000)
    assert np.all(abs(found.value - system.state_probabilities(1000)) < 4 * found.standard_error)


def test_gradients_match_finite_differences():
    def reliability(x):
        system = jr.Standby(weibull(x[0]), 2, weibull(1.2, x[1]), "new", x[2])
        return system.reliability(x[3])

    x, steps = np.array([1.5, 3, 0.9, 0.6]), 1e-4 * np.eye(4)
    differences = [(reliability(x + step) - reliability(x - step)) / 2e-4 for step in steps]
    np.testing.assert_allclose(jax.grad(reliability)(x), differences, rtol=1e-6)


def test_figure_1_is_the_papers_mean():
    data = jr.sweep(SWEEPS / "weiss_figure_1.toml")
    for spares in (1, 2, 4):
        truth = sum(1 / (1 + j * data["storage.rate"].values) for j in range(spares + 1))
        np.testing.assert_allclose(data["mean"].sel(spares=spares), truth, rtol=1e-12)


def test_figure_2_is_the_incomplete_beta_function():
    curves = jr.sweep(SWEEPS / "weiss_figure_2.toml")["reliability"]
    alpha, spares, t = np.meshgrid(*(curves[axis] for axis in curves.dims), indexing="ij")
    truth = special.betaincc(spares + 1, 1 / alpha, -np.expm1(-alpha * t))
    np.testing.assert_allclose(curves, truth, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    "system",
    [
        jr.Standby(weibull(2), [1, 3], exponential(0.1), "calendar_age", 0.9, max_spares=5),
        jr.Standby([weibull(2), exponential(1)], storage=[jr.Deterministic(value=2)]),
        jr.Standby(weibull(2), 2),
    ],
)
def test_spec_round_trip(system):
    assert repr(jr.from_spec(json.loads(json.dumps(jr.to_spec(system))))) == repr(system)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "spares is missing"),
        ({"spares": -1}, "spares is -1"),
        ({"spares": 1, "switch": 2}, "switch is 2"),
        ({"spares": 1, "storage": 0.1}, "storage is 0.1"),
        ({"spares": 1, "installed": "old"}, "installed is 'old', but must be 'new'"),
        ({"spares": 1, "installed": lambda x: x}, r"installed must take \(tau, x\)"),
        ({"spares": 1, "installed": lambda tau, x: jnp.stack([tau, x])}, "returns shape"),
        ({"life": [weibull(2)] * 2, "spares": 2}, "spares is 2, but must be at most 1"),
        ({"life": [weibull(2)] * 2, "max_spares": 2}, "max_spares is 2, but must be at most 1"),
        ({"life": [weibull(2)] * 2, "storage": [weibull(2)] * 2}, "storage has 2 lives"),
        ({"life": [weibull(2)] * 2, "installed": as_old_as_the_system}, "life is a list"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jr.Standby(**{"life": weibull(2), **arguments})


@pytest.mark.parametrize("installed", ["new", "equivalent_age", "calendar_age"])
def test_the_oracle_gives_the_incomplete_beta_function(installed):
    found = unreliability([stats.expon()] * 3, [stats.expon(scale=4)] * 2, installed, 1.5)
    assert found == pytest.approx(special.betainc(3, 4, -np.expm1(-1.5 / 4)), rel=1e-12)
