"""Blocks that no Markov chain describes."""

import math

import jax
import mpmath
import numpy as np
import pytest
from crew_oracles import rates_of, states_at, steady_states
from plant_cases import cases, plant_of
from scipy import integrate, stats

import jaxrel as jr

LONG_RUN = ["steady_unavailability", "failure_frequency", "mean_up_time", "mean_down_time"]
OVER_TIME = ["unreliability", "density", "unavailability", "failure_intensity"]
TOTALS = ["expected_failures", "interval_availability"]
GAMMA = jr.Gamma(shape=2, scale=10)
PHASES = jr.PhaseType(initial=[1, 0], generator=[[-0.1, 0.1], [0, -0.1]])
WEIBULL, LOGNORMAL = jr.Weibull(shape=2, scale=100), jr.LogNormal(mu=4, sigma=0.5)


def group(k, n, rate, repair, dormancy=1, stops=False, crew=1):
    unit = jr.Repairable(jr.Exponential(rate=rate), repair, crew="fitters")
    return jr.Plant(jr.DutyStandby(k, [unit] * n, dormancy), {"fitters": crew}, None, stops)


def assert_within_error(model, metric, expected, *t):
    """The value meets the contract, and is as close as it says."""
    found = jr.evaluate(model, metric, *t)
    assert np.all(found.ok), metric
    slack = found.error + 1e-12 * np.abs(expected)
    assert np.all(np.abs(found.value - expected) <= slack), (metric, found.value, expected)


def assert_alike(model, other, metrics, *t):
    for metric in metrics:
        assert_within_error(model, metric, jr.evaluate(other, metric, *t).value, *t)


def assert_refused(plant, metric, reason, *t):
    assert plant.method(metric) == "simulation"
    with pytest.raises(ValueError, match=f"{reason}.*jaxrel.simulate"):
        getattr(plant, metric)(*t)


@pytest.mark.parametrize("case", cases("one_crew"), ids=lambda case: case["id"])
def test_reference_values(case):
    plant = plant_of(case["inputs"])
    for metric, value in case["values"].items():
        assert getattr(plant, metric)() == pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("k", "n", "rate", "dormancy", "stops"),
    [
        (2, 5, 2e-3, 0.3, False),
        (3, 3, 2e-3, 1, False),
        (2, 6, 0.03, 0, True),
        (3, 4, 1e-3, 0.5, True),
        pytest.param(30, 40, 5e-4, 1, False, marks=pytest.mark.thorough),
    ],
)
def test_a_gamma_repair_agrees_with_its_phases(k, n, rate, dormancy, stops):
    plant, chain = (group(k, n, rate, repair, dormancy, stops) for repair in (GAMMA, PHASES))
    assert (plant.method(), chain.method()) == ("one crew", "Markov chain")
    assert_alike(plant, chain, [*LONG_RUN, "mean", "variance"])
    assert_alike(plant, chain, OVER_TIME + TOTALS, np.array([0, 0.01, 15, 1e4]))


def test_many_times_at_once():
    plant, chain = (group(2, 5, 0.02, repair, 0.3) for repair in (GAMMA, PHASES))
    assert_alike(plant, chain, OVER_TIME + TOTALS, np.linspace(0, 2000, 40))
    assert plant.expected_failures(np.inf) == np.inf
    assert plant.interval_availability(np.inf) == pytest.approx(chain.steady_availability())


def test_the_upper_tail_keeps_its_digits():
    plant, chain = (group(2, 5, 0.02, repair, 0.3) for repair in (GAMMA, PHASES))
    assert_alike(plant, chain, ["hazard", "cumulative_hazard"], chain.mean() * np.array([1, 100]))
    assert not jr.evaluate(plant, "hazard", np.inf).ok


def test_a_life_of_1e20_repair_times():
    plant, chain = (group(1, 9, 1e-4, repair) for repair in (GAMMA, PHASES))
    assert chain.mean() > 1e21
    assert_alike(plant, chain, ["unreliability"], chain.mean() * np.array([1e-9, 1, 1e4]))


@pytest.mark.parametrize(
    ("k", "n", "rate"), [(90, 100, 1e-5), (3, 100, 2e-3), (80, 100, 5e-3), (1, 30, 1e-4)]
)
def test_many_units_lose_no_digits(k, n, rate):
    plant, shares = group(k, n, rate, 24), steady_states(n, rate, 24)
    assert_within_error(plant, "steady_unavailability", sum(shares[n - k + 1 :]))
    assert_within_error(plant, "failure_frequency", shares[n - k] * k * rate)


@pytest.mark.parametrize(("k", "n", "rate", "dormancy"), [(2, 4, 4e-3, 0.3), (3, 3, 0.02, 1)])
def test_a_fixed_repair_at_its_kinks_and_between(k, n, rate, dormancy):
    plant, times = group(k, n, rate, 24, dormancy), np.array([5, 24, 25, 48, 60, 240, 1300])
    rates, down = rates_of(k, n, rate, dormancy), n - k + 1
    running = np.array([states_at(rates, 24, t) for t in times])
    assert_within_error(plant, "unavailability", running[:, down:].sum(axis=1), times)
    assert_within_error(plant, "failure_intensity", running[:, down - 1] * k * rate, times)
    if k < n:
        first = np.array([states_at([*rates[:down], 0], 24, t, absorbs=True) for t in times])
        assert_within_error(plant, "unreliability", first[:, -1], times)
        assert_within_error(plant, "density", first[:, -2] * k * rate, times)


@pytest.mark.thorough
def test_repairs_that_stay_in_step_are_not_averaged_silently():
    """The crew is hardly ever idle, so the chances still swing after 200 repairs."""
    plant, t = group(1, 4, 0.25, 24), 200.3 * 24
    found = jr.evaluate(plant, "unavailability", t, tolerance=1e-3)
    expected = states_at(rates_of(1, 4, 0.25), 24, t)[-1]
    assert abs(expected - plant.steady_unavailability()) > 0.01
    assert abs(found.value - expected) <= found.error


def test_repairs_that_take_no_time_or_have_no_mean():
    instant, endless = (group(2, 4, 1e-3, x) for x in (0, jr.LogLogistic(shape=0.8, scale=10)))
    assert (instant.steady_unavailability(), instant.mean()) == (0, np.inf)
    assert (endless.steady_unavailability(), endless.failure_frequency()) == (1, 0)


@pytest.mark.parametrize("repair", [jr.Deterministic(value=24), LOGNORMAL])
def test_two_units_are_a_repairable_duplex(repair):
    plant, duplex = group(1, 2, 1e-3, repair, 0.2), jr.RepairableDuplex(1e-3, 0.2, repair)
    assert plant.method() == "one crew"
    assert_alike(plant, duplex, ["steady_unavailability", "mean", "variance"])
    assert_alike(plant, duplex, OVER_TIME[:3], np.array([10, 1000]))


def test_a_duplex_is_a_unit_of_a_plant():
    plant, chain = jr.Plant(jr.RepairableDuplex(1e-3, 0.2, GAMMA)), group(1, 2, 1e-3, PHASES, 0.2)
    assert_alike(plant, chain, LONG_RUN)
    for times in (np.array([0, 30]), np.linspace(0, 300, 30)):
        assert_alike(plant, chain, ["failure_intensity", "expected_failures"], times)


def test_own_crews_serve_until_a_second_repair_starts():
    plant, chain = (group(4, 5, 1e-3, repair, crew=5) for repair in (GAMMA, PHASES))
    assert (plant.method("mean"), plant.method()) == ("one crew", "independent units")
    assert_alike(plant, chain, ["mean"])
    assert_refused(group(3, 5, 1e-3, GAMMA, crew=2), "mean", "is a Gamma")
    assert_refused(group(4, 5, 1e-3, GAMMA, stops=True, crew=2), LONG_RUN[0], "is a Gamma")


def station(repair):
    pump = jr.Repairable(jr.Exponential(rate=3e-3), repair, crew="fitters")
    fan = jr.Repairable(jr.Exponential(rate=1e-3), repair, crew="wiremen")
    valve = jr.Repairable(jr.Exponential(rate=1e-5), repair)
    structure = jr.Series([jr.KOutOfN(2, [pump] * 4), jr.Parallel([fan] * 2), valve])
    return jr.Plant(structure, {"fitters": 1, "wiremen": 1})


def test_blocks_join_and_share_the_downtime():
    plant, chain = station(GAMMA), station(PHASES)
    assert plant.method() == "independent units and one crew"
    assert_alike(plant, chain, [*LONG_RUN, "downtime_shares"])
    assert_alike(plant, chain, OVER_TIME, np.array([10, 1000]))


def test_what_one_crew_cannot_answer():
    assert_refused(group(2, 4, 1e-3, 24, dormancy=0.5), "downtime_shares", "unequally often")
    assert_refused(group(100, 200, 1e-3, 24), "steady_unavailability", "may have only 128")
    assert group(190, 200, 1e-5, 24).method("mean") == "one crew"
    worn = jr.Repairable(WEIBULL, 24, crew="fitters")
    assert_refused(jr.Plant(jr.Parallel([worn] * 3), {"fitters": 1}), "mean", "is a Weibull")


def test_one_crew_batches():
    rates, dormancy, k = np.array([1e-3, 5e-3])[:, None], np.array([0, 0.4, 1]), np.array([2, 3, 1])
    plant, chain = (group(k, 4, rates, repair, dormancy) for repair in (GAMMA, PHASES))
    assert_alike(plant, chain, ["steady_unavailability", "mean"])
    assert_alike(plant, chain, ["unavailability"], np.array([50, 500]))


@pytest.mark.parametrize(
    ("metric", "t"), [("steady_unavailability", ()), ("mean", ()), ("unreliability", (100.0,))]
)
def test_derivatives_agree_with_the_chain(metric, t):
    def ask(x, in_phases):
        generator = jax.numpy.array([[-1.0, 1], [0, -1]]) / x[2]
        phases = jr.PhaseType(initial=[1, 0], generator=generator)
        repair = phases if in_phases else jr.Gamma(shape=2, scale=x[2])
        return getattr(group(2, 4, x[0], repair, x[1]), metric)(*t)

    point = np.array([2e-3, 0.0, 10.0])
    np.testing.assert_allclose(*(jax.grad(ask)(point, x) for x in (False, True)), rtol=1e-6)


def test_derivatives_in_a_fixed_repair_time():
    def oracle(length):
        return states_at(rates_of(2, 4, 4e-3), length, 50.0)[3:].sum()

    found = jax.grad(lambda x: group(2, 4, 4e-3, x).unavailability(50.0))(24.0)
    assert found == pytest.approx((oracle(24.0001) - oracle(23.9999)) / 2e-4, rel=1e-6)
    found = jax.grad(lambda x: group(2, 4, 4e-3, x).steady_unavailability())(24.0)
    low, high = (sum(steady_states(4, 4e-3, x)[3:]) for x in (23.9999, 24.0001))
    assert found == pytest.approx((high - low) / 2e-4, rel=1e-6)


def test_one_crew_as_a_unit_of_a_structure():
    plant, chain = (jr.Series([group(2, 4, 3e-3, x), WEIBULL]) for x in (GAMMA, PHASES))
    assert_alike(plant, chain, ["unreliability", "unavailability"], 80.0)


@pytest.mark.thorough
def test_one_crew_under_jit():
    def ask(rate):
        plant = group(2, 4, rate, 24)
        return plant.steady_unavailability(), plant.mean(), plant.unavailability(48.0)

    np.testing.assert_allclose(jax.jit(ask)(4e-3), ask(4e-3), rtol=1e-9)


def line(lives, repairs, crew=None):
    units = [jr.Repairable(*times, crew=crew) for times in zip(lives, repairs, strict=True)]
    return jr.Plant(jr.Series(units), {"fitters": 1}, stop_when_down=True)


@pytest.mark.parametrize("crew", [None, "fitters"])
def test_a_stopping_series_depends_on_the_means_alone(crew):
    lives, repairs = [WEIBULL, LOGNORMAL, WEIBULL, jr.Deterministic(value=500)], [3, GAMMA, 3, 7]
    plant = line(lives, repairs, crew)
    rates = 1 / np.array([50 * math.pi**0.5, math.exp(4.125), 50 * math.pi**0.5, 500])
    lost = rates * [3, 20, 3, 7]
    assert plant.method() == "mean times"
    assert_within_error(plant, "steady_unavailability", lost.sum() / (1 + lost.sum()))
    assert_within_error(plant, "failure_frequency", rates.sum() / (1 + lost.sum()))
    assert_within_error(plant, "mean_down_time", lost.sum() / rates.sum())
    np.testing.assert_allclose(plant.downtime_shares().repair, lost / lost.sum(), rtol=1e-12)
    assert plant.method("reliability") == "independent units"
    assert_refused(plant, "availability", "only in the long run", 100)


def test_a_stopping_series_within_a_plant():
    def whole(time):
        inner = line([time, jr.Exponential(rate=[0.01, 0.02])], [jr.Exponential(rate=1), time])
        return jr.Plant(jr.Parallel([inner, jr.Repairable(time, time)]))

    assert_alike(whole(GAMMA), whole(PHASES), [*LONG_RUN, "downtime_shares"])


def test_a_stopping_series_as_a_unit_of_a_structure():
    plant = line([WEIBULL, LOGNORMAL], [3, GAMMA])
    pair = jr.Parallel([plant, plant])
    assert_within_error(pair, "steady_unavailability", plant.steady_unavailability() ** 2)
    with pytest.raises(ValueError, match="only in the long run"):
        pair.availability(10)


def test_a_stopping_series_has_derivatives():
    def down(hours):
        return line([WEIBULL, LOGNORMAL], [hours, 0]).steady_unavailability()

    life = 50 * math.pi**0.5
    assert jax.grad(down)(3.0) == pytest.approx(life / (life + 3) ** 2, rel=1e-12)


def test_a_stopping_series_of_like_units_is_known_over_time():
    plant, chain = (line([jr.Exponential(rate=0.01)] * 3, [x] * 3) for x in (GAMMA, PHASES))
    assert_alike(plant, chain, ["unavailability", "expected_failures"], np.array([5, 200]))


def test_fixed_lives_that_may_end_together_are_refused():
    fixed = jr.Deterministic(value=100)
    sudden = jr.Mixture([fixed, WEIBULL], [0.5, 0.5])
    assert_refused(line([fixed, sudden], [3, 4]), "failure_frequency", "the same instant")
    shifted = jr.Shifted(WEIBULL, 10)
    assert line([shifted, jr.Uniform(low=1, high=9), fixed], [3, 4, 5]).method() == "mean times"


def test_cold_standby_of_any_lives():
    like = jr.DutyStandby(2, [GAMMA] * 4)
    unlike = jr.DutyStandby(1, [GAMMA, jr.Gamma(shape=[0.7, 3], scale=10)])
    assert like.method("mean") == unlike.method() == "convolution"
    times = np.array([0.1, 40])
    assert_alike(like, jr.DutyStandby(2, [PHASES] * 4), [*OVER_TIME, *TOTALS], times)
    assert_alike(like, jr.DutyStandby(2, [PHASES] * 4), ["mean", "steady_unavailability"])
    assert_alike(unlike, jr.Gamma(shape=[2.7, 5], scale=10), ["unreliability", "density"], times)


@pytest.mark.parametrize(("k", "like", "dormancy"), [(2, True, 0), (1, False, 0), (1, False, 0.4)])
def test_standby_of_structures(k, like, dormancy):
    def trains(life):
        train = jr.Series([life, jr.Exponential(rate=0.02)])
        members = [train] * 3 if like else [jr.Parallel([life] * 2), train]
        return jr.DutyStandby(k, members, dormancy)

    assert trains(GAMMA).method("mean") == "convolution"
    assert_alike(trains(GAMMA), trains(PHASES), ["unreliability"], np.array([1, 40]))


def test_warm_standby_agrees_with_the_chain():
    def spares(life):
        return jr.DutyStandby(1, [life, jr.Exponential(rate=0.03), life], [0, 0.3, 1])

    assert_alike(spares(GAMMA), spares(PHASES), ["unreliability", "density"], np.array([1, 60]))
    assert_alike(spares(GAMMA), spares(PHASES), ["mean"])


def test_a_warm_spare_ages_although_it_cannot_yet_have_failed():
    spare, dormancy, t = stats.lognorm(0.05, scale=100), 0.1, 150.0
    pair = jr.DutyStandby(1, [WEIBULL, jr.LogNormal(mu=math.log(100), sigma=0.05)], dormancy)

    def failed(called):
        return stats.weibull_min.pdf(called, 2, scale=100) * spare.cdf(t - (1 - dormancy) * called)

    expected = integrate.quad(failed, 0, t, epsabs=0, epsrel=1e-13, points=[40, 55, 70])[0]
    assert_within_error(pair, "unreliability", expected, t)


def test_warm_standby_has_a_derivative_in_its_dormancy():
    def failed(dormancy):
        def lives(called):
            first = called / 5000 * mpmath.exp(-((called / 100) ** 2))
            return first * -mpmath.expm1(-(((120 - (1 - dormancy) * called) / 100) ** 2))

        return mpmath.quad(lives, [0, 120])

    found = jax.grad(lambda x: jr.DutyStandby(1, [WEIBULL] * 2, x).unreliability(120.0))
    for dormancy in (0.0, 0.3):
        assert found(dormancy) == pytest.approx(float(mpmath.diff(failed, dormancy)), rel=1e-6)


def test_several_warm_spares_have_derivatives_with_no_warning():
    def mean(scale, dormancy):
        return jr.DutyStandby(1, [jr.Weibull(shape=1, scale=scale)] * 4, dormancy).mean()

    # While i spares rest, the next failure comes at the rate (1 + i * dormancy) / scale.
    resting = np.arange(4)
    waits = 1 / (1 + 0.3 * resting)
    expected = waits.sum(), -100 * np.sum(resting * waits**2)
    assert jax.grad(mean, (0, 1))(100.0, 0.3) == pytest.approx(expected, rel=1e-6)


def test_standby_with_no_exact_method():
    unlike = jr.DutyStandby(2, [WEIBULL, LOGNORMAL, WEIBULL])
    assert_refused(unlike, "mean", "is a Weibull")
    assert_refused(jr.DutyStandby(1, [jr.Shifted(WEIBULL, 10)] * 2, 0.5), "mean", "is a Shifted")
