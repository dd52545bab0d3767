"""`RepairableParallel` and `renewal_function` against sums over cycles and the paper."""

import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from reference import assert_within_contract
from scipy import linalg, special

import jaxrel as jr

CYCLES = np.array([0, 1e-6, 0.1, 0.5, 1, 1.5, 2.5, 20.25, 300.1, 3000.5])


@pytest.mark.parametrize("case", reference.cases("parallel"), ids=lambda case: case["id"])
def test_reference_case(case):
    reference.assert_case_holds(case)


def gamma_cycles(up, down, fixed, t):
    """Unavailability and expected failures, if all times but a fixed wait are gamma of scale 1."""
    k = np.arange(int(2 * max(t) / (up + down + fixed)) + 400)[:, None]
    failure = (k + 1) * up + k * down, np.maximum(t - k * fixed, 0)
    restart = (k + 1) * (up + down), np.maximum(t - (k + 1) * fixed, 0)
    failed, waiting = special.gammainc(*failure), special.gammaincc(*restart)
    early, late = failed - special.gammainc(*restart), waiting - special.gammaincc(*failure)
    return np.where(failed < waiting, early, late).sum(axis=0), failed.sum(axis=0)


def gamma(shape):
    return jr.Gamma(shape=shape, scale=1)


@pytest.mark.thorough
@pytest.mark.parametrize(("up", "down"), [(0.3, 0.3), (1, 1e-4), (20, 0.5)])
def test_thousands_of_cycles_and_very_short_repairs(up, down):
    system, t = jr.RepairableParallel(gamma(up), 1, gamma(down)), CYCLES * (up + down)
    unavailability, failures = gamma_cycles(up, down, 0, t)
    assert_within_contract(system, "unavailability", t, unavailability)
    assert_within_contract(system, "expected_failures", t, failures)


@pytest.mark.thorough
@pytest.mark.parametrize(("up", "fixed"), [(0.3, 0.1), (1, 1e-4), (1, 30), (400, 1)])
def test_fixed_repairs_at_their_corners_and_in_deep_troughs(up, fixed):
    system = jr.RepairableParallel(gamma(up), 1, jr.Deterministic(value=fixed))
    t = np.append(CYCLES[:-1] * (up + fixed), fixed * np.array([1, 1.001, 2, 3]))
    assert_within_contract(system, "unavailability", t, gamma_cycles(up, 0, fixed, t)[0])


@pytest.mark.thorough
def test_a_swing_too_fast_for_the_first_grids_is_not_averaged_away():
    """A fixed repair is exact on any grid, so nothing but the swing calls for a finer one."""
    system = jr.RepairableParallel(gamma(1), 1, jr.Deterministic(value=100))
    t = 101 * np.array([60, 60.5, 500, 500.5])
    truth = gamma_cycles(1, 0, 100, t)[0]
    assert np.all(abs(truth - 100 / 101) > 1e-3)
    assert_within_contract(system, "unavailability", t, truth)


def paper_states(units, rate, repair_rate, t):
    """Virtanen's transforms, with the alternating sums, inverted at 40 digits."""

    def state(s, n):
        terms = (math.comb(n, j) * (-1) ** j / (s + (units - n + j) * rate) for j in range(n + 1))
        return math.comb(units, n) * mp.fsum(terms)

    def transform(s, n):
        restart = s * state(s, units) * repair_rate / (s + repair_rate)
        here = state(s, n) - (n == units) * restart / s
        return here / (1 - restart)

    with mp.workdps(40):
        return [
            [float(mp.invertlaplace(lambda s, n=n: transform(s, n), x)) for n in range(units + 1)]
            for x in t
        ]


def test_state_probabilities_match_the_paper():
    system = jr.RepairableParallel(gamma(1), [4, 2], jr.Gamma(shape=1, scale=0.5))
    t = [0.2, 3, 11]
    steady = [np.array([1 / 4, 1 / 3, 1 / 2, 1, 0.5]), np.array([1 / 2, 1, 0.5, 0, 0])]
    truth = [
        [[1, 0, 0, 0, 0], *np.pad(paper_states(n, 1, 2, t), [(0, 0), (0, 4 - n)]), p / p.sum()]
        for n, p in zip([4, 2], steady, strict=True)
    ]
    assert_within_contract(system, "state_probabilities", [0, *t, np.inf], truth)


@pytest.mark.thorough
def test_hundreds_of_units_match_the_markov_chain():
    units, t = 250, [1, 7, 15]
    rates = np.append(np.arange(units, 0, -1.0), 2)
    generator = np.roll(np.diag(rates), 1, axis=1) - np.diag(rates)
    truth = np.array([linalg.expm(generator * x)[0] for x in t])
    system = jr.RepairableParallel(gamma(1), units, jr.Gamma(shape=1, scale=0.5))
    assert_within_contract(system, "state_probabilities", t, truth)
    assert_within_contract(system, "steady_state_probabilities", None, 1 / rates / sum(1 / rates))
    assert_within_contract(system, "unreliability", [2.2, 7], (-np.expm1([-2.2, -7])) ** units)


def test_interval_availability_of_the_two_state_chain():
    t = np.array([1e-3, 1, 40, 5000])
    system = jr.RepairableParallel(gamma(1), 1, jr.Gamma(shape=1, scale=0.25))
    truth = 0.8 - 0.2 * np.expm1(-5 * t) / (5 * t)
    assert_within_contract(system, "interval_availability", [0, *t, np.inf], [1, *truth, 0.8])


def test_fixed_lives_and_repairs_run_like_clockwork():
    system = jr.RepairableParallel(jr.Deterministic(value=0.2), 3, jr.Deterministic(value=0.1))
    t = [0, 0.2, 0.3, 3000.25]
    assert_allclose(system.availability(t), [1, 0, 1, 0])
    assert_allclose(system.expected_failures(t), [0, 1, 1, 10001])
    assert_allclose(system.interval_availability(t), [1, 1, 2 / 3, 2000.2 / 3000.25])


@pytest.mark.thorough
def test_agrees_with_its_simulation():
    system = jr.RepairableParallel(gamma(1.5), 3, gamma(0.4))
    metrics = ["availability", "interval_availability", "expected_failures"]
    reference.assert_agrees_with_simulation(system, metrics, [3.1, 9.7, 30])


def test_gradients():
    def down(p):
        life = jr.Weibull(shape=p[0], scale=p[1])
        return jr.RepairableParallel(life, 2, jr.Exponential(rate=p[2])).unavailability(p[3])

    reference.assert_gradient_matches_differences(down, [2, 100, 0.1, 170])


@pytest.mark.thorough
def test_renewal_function_of_two_stages_from_the_first_instant_to_a_million_cycles():
    t = np.append(np.geomspace(1e-7, 2e6, 80), 0)
    truth = [float((2 * x + mp.expm1(-2 * x)) / 4) for x in map(mp.mpf, t)]
    truth = np.where(t < 1e-3, t**2 / 2 - t**3 / 3 + t**4 / 6, truth)
    found = jr.renewal_function(gamma(2), t)
    assert np.all(abs(found - truth) <= reference.allowed_error("expected_failures", truth))


@pytest.mark.thorough
def test_renewal_function_of_a_uniform_life_at_its_corners():
    found = jr.renewal_function(jr.Uniform(low=0, high=1), [0.5, 1, 2, 100, np.inf])
    truth = [math.exp(0.5) - 1, math.e - 1, math.e**2 - math.e - 1, 200 - 1 / 3, np.inf]
    assert_allclose(found, truth, rtol=1e-8)


@pytest.mark.thorough
def test_the_bundled_study():
    study = jr.sweep(Path(__file__).parents[3] / "sweeps" / "virtanen_parallel.toml")
    stored = {case["id"]: case for case in reference.cases("parallel")}
    case = stored["parallel-rayleigh/availability"]
    found = study["availability"].sel(units=3, time=case["t"][1:])
    assert_allclose(found, case["value"][1:], rtol=0, atol=1e-8)


@pytest.mark.thorough
def test_a_sweep_gives_each_state_a_column():
    system = jr.RepairableParallel(gamma(1), 1, jr.Gamma(shape=1, scale=0.5))
    study = jr.sweep(system, {"units": [4, 2]}, times=[3], metrics=["state_probabilities"])
    found = [study[f"state_probabilities({n})"].sel(units=2).item() for n in range(5)]
    assert_allclose(found, [*paper_states(2, 1, 2, [3])[0], 0, 0], rtol=0, atol=1e-8)
    with pytest.raises(ValueError, match="past the last entry, 1"):
        jr.sweep(system, times=[3], metrics=["state_probabilities(2)"])
