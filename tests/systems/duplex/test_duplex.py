"""`RepairableDuplex` against Markov chains in mpmath, a delay equation and its simulation."""

import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import reference
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose
from reference import assert_within_contract

import jaxrel as jr


@pytest.mark.parametrize("case", reference.cases("duplex"), ids=lambda case: case["id"])
def test_reference_case(case):
    reference.assert_case_holds(case)


def two_stage_chain(rate, factor, stage, t, repairs_when_down):
    """The chances of 0, 1 and 2 failed units, if a repair is two exponential stages."""
    with mp.workdps(60):
        rate, speed, moves = mp.mpf(rate), 1 / mp.mpf(stage), mp.zeros(5)
        links = {
            (0, 1): (1 + factor) * rate,
            (1, 2): speed,
            (2, 0): speed,
            (1, 3): rate,
            (2, 4): rate,
        }
        if repairs_when_down:
            links |= {(3, 4): speed, (4, 1): speed}
        for (i, j), value in links.items():
            moves[i, j] += value
            moves[i, i] -= value
        rows = [mp.expm(moves * x)[0, :] for x in t]
        return np.array([[p[0], p[1] + p[2], p[3] + p[4]] for p in rows], float)


@pytest.mark.thorough
@pytest.mark.parametrize(("rate", "factor"), [(1e-8, 1), (1e-4, 0), (0.1, 0.3), (30, 1)])
def test_any_stiffness_matches_the_markov_chain(rate, factor):
    system = jr.RepairableDuplex(rate, factor, jr.Gamma(shape=2, scale=4))
    t = [0, 1e-5, 0.3, 8, 500, 1e5, 1e7, 1e10]
    stopped, going_on = (two_stage_chain(rate, factor, 4, t, flag) for flag in (False, True))
    assert_within_contract(system, "reliability", t, stopped[:, :2].sum(axis=1))
    assert_within_contract(system, "unreliability", t, stopped[:, 2])
    assert_within_contract(system, "unavailability", t, going_on[:, 2])
    steady = two_stage_chain(rate, factor, 4, [1e13], True)
    assert_within_contract(system, "steady_unavailability", None, steady[0, 2])
    assert_within_contract(system, "state_probabilities", [*t, np.inf], [*going_on, *steady])


@pytest.mark.thorough
def test_hazard_far_into_the_tail_and_at_infinity():
    system = jr.RepairableDuplex(0.1, 0.3, jr.Gamma(shape=2, scale=4))
    t = [0.01, 20, 2000]
    chances = two_stage_chain(0.1, 0.3, 4, t, False)
    hazard = 0.1 * chances[:, 1] / chances[:, :2].sum(axis=1)
    assert_allclose(system.hazard([0, *t, np.inf]), [0, *hazard, hazard[-1]], rtol=1e-6)


def fixed_repair(rate, factor, length, t, repairs_when_down):
    """The same chances by the method of steps: one polynomial for each repair's length of time."""
    both, spared = (1 + factor) * rate, math.exp(-rate * length)

    def fit(function):
        return Chebyshev.interpolate(function, 30, [0, length])

    grow, age = fit(lambda x: np.exp(both * x)), fit(lambda x: np.exp(rate * x))
    sound_at_start, starts, states = 1.0, fit(np.zeros_like), {}
    for step in range(int(max(t) / length) + 1):
        earlier = starts
        inflow = (grow * earlier * spared).integ(lbnd=0)
        sound = fit(lambda x, p=sound_at_start, f=inflow: np.exp(-both * x) * (p + f(x)))
        starts = both * sound + repairs_when_down * (1 - spared) * earlier
        for x in (x for x in t if int(x / length) == step):
            into = x - step * length
            recent, old = (age * starts).integ(lbnd=0), (age * earlier).integ(lbnd=length)
            one = math.exp(-rate * into) * (recent(into) - spared * old(into))
            states[x] = [sound(into), one, 1 - sound(into) - one]
        sound_at_start = sound(length)
    return np.array([states[x] for x in t])


@pytest.mark.thorough
@pytest.mark.parametrize("rate", [1e-3, 0.25])
def test_fixed_repair_at_and_between_its_corners(rate):
    system = jr.RepairableDuplex(rate, 0.5, jr.Deterministic(value=8))
    t = [3, 8, 8.001, 16, 21, 24, 400]
    stopped, going_on = (fixed_repair(rate, 0.5, 8, t, flag) for flag in (False, True))
    assert_within_contract(system, "unreliability", t, stopped[:, 2])
    assert_within_contract(system, "unavailability", t, going_on[:, 2])


@pytest.mark.parametrize(("rate", "latest"), [(1e-7, 1e9), (1e-3, 4e3), (0.3, 1e3)])
def test_a_wait_before_the_repair_keeps_its_digits_however_short_it_is(rate, latest):
    def unavailability(s):
        def under_repair(s):
            return -mp.expm1(-2 * s) / s + mp.exp(-2 * s) / (s + 0.25)

        spared, both = under_repair(s + rate), 1.5 * rate
        struck = under_repair(s) - spared
        return both * struck / s / (1 + (both - rate) * spared + (s + both) * struck)

    system = jr.RepairableDuplex(rate, 0.5, jr.Shifted(jr.Exponential(rate=0.25), 2))
    t = np.linspace(latest / 3, latest, 6)
    with mp.workdps(40):
        down = np.array([float(mp.invertlaplace(unavailability, x)) for x in t])
    assert_within_contract(system, "unavailability", t, down)


def test_many_times_share_grids():
    system, t = jr.RepairableDuplex(0.1, 0.3, jr.Gamma(shape=2, scale=4)), np.linspace(0, 90, 25)
    assert_within_contract(
        system, "reliability", t, 1 - two_stage_chain(0.1, 0.3, 4, t, False)[:, 2]
    )
    assert_within_contract(
        system, "availability", t, 1 - two_stage_chain(0.1, 0.3, 4, t, True)[:, 2]
    )


def test_gain_limit_and_a_repair_that_takes_no_time():
    system = jr.RepairableDuplex(0.01, 0.5, jr.Deterministic(value=[8, 0]))
    mean = 100 + 1 / (0.015 * -math.expm1(-0.08))
    assert_allclose(system.mean(), [mean, np.inf], rtol=1e-9)
    assert_allclose(system.repair_gain(), [mean / (100 + 1 / 0.015), np.inf], rtol=1e-9)
    assert_allclose(system.exponential_limit(500), [math.exp(-500 / mean), 1], rtol=1e-9)
    assert system.unreliability(1e9)[1] == 0


@pytest.mark.thorough
def test_agrees_with_its_simulation():
    system = jr.RepairableDuplex(0.1, 0.3, jr.Gamma(shape=0.6, scale=9))
    metrics = ["reliability", "availability", "state_probabilities"]
    reference.assert_agrees_with_simulation(system, metrics, [4, 30, 100])
    reference.assert_agrees_with_simulation(system, ["mean", "variance"])


@pytest.mark.parametrize(
    "metric", ["unreliability", pytest.param("unavailability", marks=pytest.mark.thorough)]
)
def test_gradients(metric):
    def chance(p):
        return getattr(jr.RepairableDuplex(p[0], p[1], jr.Deterministic(value=p[2])), metric)(p[3])

    reference.assert_gradient_matches_differences(chance, [0.1, 0.4, 8, 13])


def test_a_standby_factor_above_one_is_refused():
    with pytest.raises(ValueError, match="standby_factor is 2, but must be from 0"):
        jr.RepairableDuplex(1, 2, jr.Exponential(rate=1))


def test_the_bundled_study():
    study = jr.sweep(Path(__file__).parents[3] / "sweeps" / "mokaddis_duplex.toml")
    rate, both = study["failure_rate"], study["failure_rate"] * (1 + study["standby_factor"])
    mean = 1 / rate + 1 / (both * (1 - (1 + rate / 2) ** -2))
    assert_allclose(study["repair_gain"], mean / (1 / rate + 1 / both), rtol=1e-8)
    assert_allclose(study["reliability"][0], study["exponential_limit"][0], atol=1e-7)
