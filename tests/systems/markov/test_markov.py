"""Small Markov chains against stored values, mpmath, closed forms and simulation."""

import json

import jax
import markov_oracles as oracles
import mpmath as mp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import assert_within_contract
from scipy import linalg, stats

import jaxrel as jr

UP = np.arange(6) < 5


@pytest.mark.parametrize("case", reference.cases("markov"), ids=lambda case: case["id"])
def test_reference_case(case):
    reference.assert_case_holds(case)


def chain_of(rates, **options):
    return jr.MarkovChain(oracles.generator(rates), np.eye(6)[0], UP, **options)


@pytest.mark.parametrize("seed", range(6))
def test_random_stiff_chains_up_to_ten_billion_events(seed):
    rates = oracles.random_stiff_rates(seed)
    chain, t = chain_of(rates), np.array([1e10, 0.3, 1e6, 500]) / rates.sum(axis=1).max()
    into_down = rates[:, 5] * UP
    running, stopped = oracles.chances(rates, t, into_down), oracles.chances(rates * UP[:, None], t)
    assert_allclose(chain.unavailability(t), running[:, 5], rtol=1e-9)
    assert_allclose(chain.unreliability(t), stopped[:, 5], rtol=1e-9)
    assert_allclose(chain.state_probabilities(t), running[:, :6], rtol=1e-9)
    assert_allclose(chain.failure_frequency(t), running[:, :6] @ into_down, rtol=1e-9)
    assert_allclose(chain.expected_failures(t), running[:, 6], rtol=1e-9)
    assert_allclose([chain.mean(), chain.variance()], oracles.moments(rates, 5), rtol=1e-12)
    steady = oracles.chances(rates, [1e12])[0, :6]
    assert_allclose(chain.steady_state_probabilities(), steady, rtol=1e-12)


@pytest.mark.parametrize("first", [0, 1])
def test_even_times_in_a_batch(first):
    rates = np.stack([oracles.random_stiff_rates(seed) for seed in range(3)])
    t = 37.1 * np.arange(first, 12)
    truth = [oracles.chances(each, t[[0, 1, -1]])[:, 5] for each in rates]
    assert_allclose(chain_of(rates).unavailability(t[::-1])[:, [-1, -2, 0]], truth, rtol=1e-10)


def test_a_long_path_keeps_its_digits():
    stages, t = 30, np.array([4.5, 8, 60])
    chain = jr.MarkovChain(oracles.generator(np.eye(stages + 1, k=1)), 0, range(stages))
    assert_within_contract(chain, "unreliability", t, jr.Gamma(shape=30, scale=1).unreliability(t))


def test_two_states_have_every_measure_in_closed_form():
    chain = jr.MarkovChain(
        transitions=[("on", "off", 1), ("off", "on", 4)], up="on", reward={"on": 3, "off": -5}
    )
    t = np.array([1e-3, 2])
    down = -np.expm1(-5 * t) / 5
    downtime = (t - down) / 5
    assert_allclose(chain.interval_availability([0, *t, np.inf]), [1, *(1 - downtime / t), 0.8])
    assert_allclose(chain.expected_reward([0, *t, np.inf]), [3, *(3 - 8 * down), 1.4])
    assert_allclose(chain.accumulated_reward([*t, np.inf]), [*(3 * t - 8 * downtime), np.inf])
    assert_allclose(chain.hazard([0, 2, np.inf]), 1)
    assert_allclose(chain.steady_failure_frequency(), 0.8)


def test_a_reducible_chain_and_one_that_may_never_fail():
    rates = np.zeros((6, 6))
    rates[0, [1, 3, 5]], rates[1, 2], rates[2, 1], rates[3, 4], rates[4, 0] = [1, 2, 3], 4, 1, 1, 7
    chain = chain_of(rates)
    assert_allclose(chain.steady_state_probabilities(), [0, 0.05, 0.2, 0, 0, 0.75], rtol=1e-14)
    assert_allclose(chain.unreliability(np.inf), 0.75)
    assert chain.mean() == chain.variance() == np.inf
    assert chain_of(np.zeros((6, 6))).mean() == np.inf


def test_shares_that_span_more_than_floats_can():
    rates = 1e100 * np.eye(6, k=1) + np.eye(6, k=-1)
    assert_allclose(chain_of(rates).steady_state_probabilities()[3:], [1e-200, 1e-100, 1])


@pytest.mark.parametrize("metric", ["unreliability", "mean"])
def test_gradient_in_every_rate(metric):
    """With 36 entries this is in reverse mode."""
    rates, step = oracles.random_stiff_rates(1), mp.mpf(10) ** -20

    def truth(i, j, move):
        matrix = oracles.exact(rates)[:5, :5]
        matrix[i, i] -= move
        if j < 5:
            matrix[i, j] += move
        return -mp.fsum((matrix**-1 if metric == "mean" else mp.expm(matrix * 1e4))[0, :])

    def value(rates):
        generator = rates - jax.numpy.diag(rates.sum(axis=1))
        return getattr(jr.MarkovChain(generator, 0, UP), metric)(*[1e4] * (metric != "mean"))

    found, places = jax.grad(value)(rates), [(0, 1), (1, 0), (3, 2), (4, 5)]
    with mp.workdps(90):
        slopes = [float((truth(*x, step) - truth(*x, -step)) / (2 * step)) for x in places]
    assert_allclose([found[x] for x in places], slopes, rtol=1e-6)


@pytest.mark.thorough
def test_derivatives_in_named_rates_and_time_under_jit():
    def down(p):
        moves = [(0, 1, "a"), (1, 0, "b")]
        chain = jr.MarkovChain(transitions=moves, up=[0], params={"a": p[0], "b": p[1]})
        return chain.unavailability(p[2])

    def closed_form(p):
        return -p[0] / (p[0] + p[1]) * jax.numpy.expm1(-(p[0] + p[1]) * p[2])

    gradient = jax.jit(jax.grad(down))
    for point in np.array([[1e-9, 2, 0.7], [0.3, 2, 0], [1e-5, 100, 1e8]]):
        assert_allclose(gradient(point), jax.grad(closed_form)(point), rtol=1e-6, atol=1e-18)
    assert np.isnan(gradient(np.array([-1.0, 2, 1]))).all()


def test_a_sweep_varies_named_rates_and_a_spec_round_trips():
    spec = {
        "type": "MarkovChain",
        "initial": "both",
        "up": ["both", "one"],
        "transitions": [
            ["both", "one", "2 * lambda"],
            ["one", "both", 1],
            ["one", "none", "lambda"],
        ],
        "params": {"lambda": 1},
    }
    saved = json.loads(json.dumps(jr.to_spec(jr.from_spec(spec))))
    assert jr.to_spec(jr.from_spec(saved)) == saved
    rate = np.array([1e-6, 0.1])
    study = jr.sweep(
        {"model": saved, "sweep": {"params.lambda": rate}, "output": {"metrics": "mean"}}
    )
    assert_allclose(study["mean"], (3 * rate + 1) / (2 * rate**2), rtol=1e-12)


def test_k_out_of_n_with_a_crew_for_each_unit_is_binomial():
    system = jr.RepairableKOutOfN([2, 5], 5, 0.01, 0.5, crews=5)
    down = 0.01 / 0.51 * -np.expm1(-0.51 * 3)
    assert_allclose(system.unavailability(3), stats.binom.sf([3, 0], 5, down), rtol=1e-10)


def test_k_out_of_n_without_repair_is_a_pool_or_a_warm_standby():
    system = jr.RepairableKOutOfN([4, 1], [4, 1], 1, 0, 3, storage_rate=[0, 0.3], coverage=0.9)
    life = jr.Exponential(rate=1)
    others = (
        jr.SparePool(life, 4, 3, switch=0.9),
        jr.Standby(life, 3, jr.Exponential(rate=0.3), switch=0.9),
    )
    assert_allclose(system.reliability(1.3), [x.reliability(1.3) for x in others], rtol=1e-10)


@pytest.mark.thorough
def test_k_out_of_n_with_coverage_agrees_with_its_simulation():
    system = jr.RepairableKOutOfN(2, 3, 0.3, 0.5, spares=1, storage_rate=0.1, crews=2, coverage=0.8)
    metrics = ["reliability", "interval_availability", "state_probabilities", "expected_failures"]
    reference.assert_agrees_with_simulation(system, metrics, [1, 6])


@pytest.mark.thorough
def test_weiss_rates_that_vary_agree_with_standby():
    def generator(t, p):
        working, stored = p["shape"] * t ** (p["shape"] - 1), 0.4 * t
        rates = jax.numpy.diag(working + stored * np.arange(2, -1, -1), 1)
        return rates - jax.numpy.diag(rates.sum(axis=1))

    shapes, t = np.array([0.4, 2.5]), [0, 1e-3, 0.7, 3]
    chain = jr.MarkovChain(generator, 0, [0, 1, 2], params={"shape": shapes})
    storage = jr.Weibull(shape=2, scale=5**0.5)
    standby = jr.Standby(jr.Weibull(shape=shapes, scale=1), 2, storage, installed="calendar_age")
    assert_within_contract(chain, "unreliability", t, standby.unreliability(t))


def test_varying_rates_have_moments_even_with_a_power_tail():
    chain = jr.MarkovChain(transitions=[(0, 1, "a / (1 + t)")], up=[0], params={"a": [0.7, 1.5, 4]})
    assert_allclose(chain.mean(), [np.inf, 2, 1 / 3], rtol=1e-8)


def test_stiff_rates_with_a_jump_agree_with_phases():
    early, late = oracles.random_stiff_rates(2), oracles.random_stiff_rates(3)
    both = oracles.generator(early), oracles.generator(late)
    varying = jr.MarkovChain(lambda t: jax.numpy.where(t < 1234.5, *both), 0, UP)
    with mp.workdps(60):
        first = mp.expm(oracles.exact(early) * 1234.5)
        truth = [float((first * mp.expm(oracles.exact(late) * x))[0, 5]) for x in (0.5, 1e7)]
    t = 1234.5 + np.array([0.5, 1e7])
    assert_within_contract(varying, "unavailability", t, truth)
    phased = jr.PhasedMission([chain_of(early), chain_of(late)], [1234.5])
    assert_within_contract(phased, "unavailability", t, truth)


@pytest.mark.thorough
def test_a_phase_that_needs_more_fails_what_it_inherits():
    moves = [(0, 1, 0.4), (1, 0, 1), (1, 2, 0.2), (2, 1, 1)]
    relaxed, strict = (jr.MarkovChain(transitions=moves, up=up) for up in ([0, 1], [0]))
    mission = jr.PhasedMission([relaxed, strict, relaxed], [2, 1, 4])
    inner = np.array([[-0.4, 0.4], [1, -1.2]])
    sound = linalg.expm(2 * inner)[0, 0]
    later = sound * np.exp(-0.4) * linalg.expm(3 * inner)[0].sum()
    assert_within_contract(
        mission, "reliability", [2, 2.5, 6, np.inf], [sound, sound * np.exp(-0.2), later, 0]
    )
    reference.assert_agrees_with_simulation(mission, ["expected_failures"], [1, 2.5, 6])


GOOD = {"transitions": [("a", "b", 1), ("b", "a", 2)], "up": ["a"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"generator": [[1, -1], [2, -2]], "up": [0]}, r"generator\[0, 1\] is -1"),
        ({"generator": [[-1, 1], [2, -3]], "up": [0]}, r"row generator\[1\] is -1, .* diagonal"),
        ({"generator": [[-1, 2], [1, -2]], "up": [0]}, "give the transpose"),
        ({"generator": [[-1, 1, 0], [2, -2, 0]], "up": [0]}, "must be square"),
        (GOOD | {"initial": [0.5, 0.4]}, "the sum of initial is 0.9"),
        (GOOD | {"initial": [1.5, -0.5]}, r"initial\[0\] is 1.5"),
        (GOOD | {"initial": "c"}, "initial is 'c', which is no state"),
        (GOOD | {"up": ["a", "bb"]}, r"up\[1\] is 'bb', which is no state. Did you mean 'b'"),
        (GOOD | {"up": [True]}, "an entry for each of the 2 states"),
        (GOOD | {"up": None}, "up is missing"),
        (GOOD | {"states": ["a"]}, r"transitions\[0\]\[1\] is 'b', which is no state"),
        (GOOD | {"transitions": [("a", "b", -1)]}, r"transitions\[0\] \('a' to 'b'\) is -1"),
        (GOOD | {"transitions": [("a", "b", "mu")], "params": {"mu": -2}}, r"'b'\) is -2"),
        (GOOD | {"transitions": [("a", "b", "lamda")], "params": {"lambda": 1}}, "mean 'lambda'"),
        (GOOD | {"transitions": [("a", "b", "open('x')")]}, "may hold only numbers"),
        (GOOD | {"transitions": [("a", "b")]}, r"must be \(from, to, rate\)"),
    ],
)
def test_bad_input_names_the_entry(arguments, message):
    with pytest.raises(ValueError, match=message):
        jr.MarkovChain(**arguments)
