"""Simulated plants, against reference values, the exact methods and runs worked out on paper."""

import tracemalloc

import jax
import numpy as np
import pytest
from plant_cases import cases, plant_of
from random_chains import random_chain_plant
from scipy import stats

import jaxrel as jr
from jaxrel.systems.plants.runs import draws

SURE = 1 - 1e-5
LONG_RUN = ("steady_unavailability", "failure_frequency", "mean_up_time", "mean_down_time")
thorough = pytest.mark.thorough


def constant(mean):
    return jr.Exponential(rate=1 / np.asarray(mean, float))


def fixed(life, repair, **shared):
    return jr.Repairable(jr.Deterministic(value=life), repair, **shared)


def pumps(life=10, k=2, crews=1, spares=1, repair=1):
    """One layout for many tests, so that it compiles once."""
    pump = jr.Repairable(constant(life), constant(repair), crew="fitters", store="pumps")
    stores = {"pumps": jr.Store(spares, constant(4))}
    return jr.Plant(jr.KOutOfN(k, [pump] * 3), {"fitters": crews}, stores)


def holds(found, exact):
    exact = np.asarray(exact)
    assert found.value.shape == exact.shape
    assert np.all(
        (found.low <= exact * (1 + 1e-6) + 1e-9) & (exact * (1 - 1e-6) - 1e-9 <= found.high)
    ), (found, exact)


@pytest.mark.parametrize("case", cases("plant_simulated"), ids=lambda x: x["id"])
def test_reference_values(case):
    runs = jr.simulate(plant_of(case["inputs"]), 0, 30_000)
    for metric, (mean, error) in case["values"].items():
        found = getattr(runs, metric)(case["inputs"]["time"])
        assert abs(found.value - mean) < 4 * np.hypot(error, found.standard_error), metric


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(x, marks=thorough) for x in range(2, 24))])
def test_random_plants_agree_with_the_exact_methods(seed):
    is_all_repaired = seed % 2
    plant = random_chain_plant(seed, repaired=1 if is_all_repaired else 0.7)
    runs, t = jr.simulate(plant, seed, 20_000, SURE), [3.0, 25.0]
    for metric in ("unreliability", "availability", "interval_availability", "expected_failures"):
        holds(getattr(runs, metric)(t), getattr(plant, metric)(t))
    # Each run lasts until the plant fails, so a very reliable one gets fewer.
    mean = float(plant.mean())
    holds(jr.simulate(plant, seed, int(min(20_000, 2e7 / mean)), SURE).mean(), mean)
    if is_all_repaired:
        runs = jr.simulate(plant, seed, 4000, SURE)
        for metric in LONG_RUN:
            holds(getattr(runs, metric)(), getattr(plant, metric)())
        for found, exact in zip(runs.downtime_shares(), plant.downtime_shares(), strict=True):
            holds(found, exact)


def test_counts_and_rates_batch_without_compiling_again(compilations):
    jr.simulate(pumps(), 0, 10).unavailability(1)
    plant = pumps(life=[[[8]], [[20]]], k=[[1], [3]], crews=[1, 2, 3], spares=[0, 4, 2])
    before = len(compilations)
    found = jr.simulate(plant, 0, 4000, SURE).unavailability([[30, 0], [2, 30]])
    assert len(compilations) == before
    holds(found, plant.unavailability([[30, 0], [2, 30]]))


def test_a_key_gives_the_same_runs_whatever_is_asked():
    runs = jr.simulate(pumps(life=[10, 10]), 7, 1500)
    assert np.array_equal(runs.samples[:, :600], jr.simulate(pumps([10, 10]), 7, 600).samples)
    assert np.array_equal(runs.unreliability(9).value, np.mean(runs.samples <= 9, axis=1))
    assert runs.mean().value == pytest.approx(runs.samples.mean(1))
    assert abs(np.corrcoef(runs.samples)[0, 1]) < 0.1
    assert not np.array_equal(runs.samples, jr.simulate(pumps([10, 10]), 8, 1500).samples)


def test_common_numbers_narrow_a_difference():
    plant = pumps(crews=[1, 2, 1], spares=[3, 3, 4])
    paired, apart = (jr.simulate(plant, 0, 2000, 0.999, common_numbers=x) for x in (True, False))
    for metric, *t in [("interval_availability", 200), ("mean",), *zip(LONG_RUN)]:
        exact = np.asarray(getattr(plant, metric)(*t))
        found, noisy = (x.differences(metric, *t, reference=2) for x in (paired, apart))
        holds_either_sign = (x.low <= exact - exact[2] for x in (found, noisy))
        assert np.all([*holds_either_sign, found.high >= exact - exact[2]]), metric
        assert found.standard_error[0] < 0.75 * noisy.standard_error[0]
        assert not np.array(found)[:, 2].any()


def test_designs_that_no_run_tells_apart_may_still_differ():
    runs = jr.simulate(pumps(life=1e4, crews=[1, 2]), 0, 1000, common_numbers=True)
    found = runs.differences("unreliability", 10)
    assert found.value[1] == 0 and found.low[1] < -2e-3 and found.high[1] > 2e-3


def test_intervals_stay_open_when_no_failure_is_seen():
    plant = pumps(life=1e4, k=1)
    runs = jr.simulate(plant, 0, 200)
    for metric in LONG_RUN:
        holds(getattr(runs, metric)(), getattr(plant, metric)())
    assert runs.steady_unavailability().value == 0 and np.isnan(runs.mean_down_time().value)
    assert np.all(runs.downtime_shares().repair.high == 1)


@thorough
@pytest.mark.parametrize("life", [10, 3000])
def test_long_run_intervals_cover(life):
    plant = pumps(life=np.full(200, life))
    runs = jr.simulate(plant, 0, 300, 0.9)
    for metric in LONG_RUN:
        found, exact = getattr(runs, metric)(), np.asarray(getattr(plant, metric)())
        assert np.mean((found.low <= exact) & (exact <= found.high)) > 0.83, metric


def test_lives_that_stay_in_step_leave_no_bias():
    unit = jr.Repairable(jr.Weibull(shape=[4, 12], scale=100), 20)
    plant = jr.Plant(jr.Series([unit, fixed(70, 7)]))
    runs = jr.simulate(plant, 0, 20_000, SURE)
    for metric in LONG_RUN:
        holds(getattr(runs, metric)(), getattr(plant, metric)())


@thorough
def test_a_unit_that_mostly_rests_is_given_time_to_age():
    duty = jr.Repairable(constant(50), constant(1))
    stages = 4 * (np.eye(4, k=1) - np.eye(4)) / 50
    spare = jr.Repairable(jr.PhaseType(initial=[1, 0, 0, 0], generator=stages), constant(1))
    plant = jr.DutyStandby(1, [duty, spare])
    holds(jr.simulate(plant, 0, 1000, SURE).failure_frequency(), plant.failure_frequency())


def test_a_short_horizon_warns():
    with pytest.warns(jr.AccuracyWarning, match="has not settled in runs of length 4"):
        jr.simulate(pumps(), 0, 5000).steady_unavailability(horizon=4)


def test_ties_go_to_the_unit_listed_first_and_queues_keep_their_order():
    # All fail at 10. The first takes the spare, and is back at 11. The others' spares come at 15:
    # the second is back at 17, and the third, which waits for the crew, at 21.
    units = [fixed(10, x, crew="c", store="s") for x in (1, 2, 4)]
    plant = jr.Plant(jr.KOutOfN([1, 2, 3], units), {"c": 1}, {"s": jr.Store(1, 5)})
    runs = jr.simulate(plant, 0, 2)
    assert 20.5 * (1 - runs.interval_availability(20.5).value) == pytest.approx([1, 7, 10.5])
    assert runs.availability([10, 11, 17]).value.tolist() == [[0, 1, 1], [0, 0, 1], [0, 0, 0]]


def test_a_repair_that_ends_as_the_other_unit_fails_is_in_time():
    plant = jr.DutyStandby(1, [fixed(0.1 + 0.2, [0.3, 0.31]), fixed(0.3, 0.1 + 0.2)])
    assert jr.simulate(plant, 0, 2).unreliability(1000).value.tolist() == [0, 1]


def test_a_unit_at_the_end_of_its_life_fails_although_the_plant_has_stopped():
    plant = jr.Plant(jr.Series([fixed(10, 1), fixed(10, 3)]), stop_when_down=True)
    runs = jr.simulate(plant, 0, 2)
    assert runs.expected_failures(130).value == 10
    assert runs.interval_availability(130).value == pytest.approx(10 / 13)


@pytest.mark.parametrize(
    "time",
    [
        jr.LogNormal(mu=1, sigma=0.7),
        jr.Gamma(shape=0.3, scale=2),
        jr.PhaseType(initial=[0.3, 0.7], generator=[[-2, 1], [0.5, -1]]),
        jr.Mixture([jr.Gamma(shape=7, scale=1), jr.Uniform(low=1, high=2)], [0.6, 0.4]),
        pytest.param(jr.Sum([constant(1), jr.LogNormal(mu=0, sigma=1)]), marks=thorough),
        pytest.param(jr.Shifted(jr.TruncatedNormal(mu=1, sigma=2), 3), marks=thorough),
    ],
    ids=lambda x: type(x).__name__,
)
def test_draws_have_their_distribution(time):
    words = draws.branch(np.ones(1, np.uint64), np.arange(50_000))
    found = np.asarray(jax.jit(jax.vmap(draws.drawn, (None, 0)))(time, words))
    edges = np.linspace(0, 1, 21)
    counts, _ = np.histogram(found, np.asarray(time.quantile(edges)))
    assert stats.chisquare(counts).pvalue > 1e-4


class SometimesCovered(jr.Composite):
    coverage: jax.Array = jr.parameter(at_least=0, at_most=1)

    def combine(self, up, down):
        one = up[0] * down[1] + down[0] * up[1]
        return up[0] * up[1] + self.coverage * one, down[0] * down[1] + (1 - self.coverage) * one


@thorough
def test_a_composite_a_large_network_and_a_repaired_group():
    unit = jr.Repairable(jr.Weibull(shape=2, scale=10), constant(2))
    ladder = [(i, i + step) for i in range(7) for step in (1, 2)][:-1]
    group = jr.RepairableParallel(constant(10), 2, constant(1))
    covered = SometimesCovered([unit] * 2, coverage=[0.5, 1])
    plant = jr.Plant(jr.Series([covered, jr.Network(ladder, [unit] * 13), group]))
    runs = jr.simulate(plant, 0, 5000, SURE)
    holds(runs.unavailability([8, 30]), plant.unavailability([8, 30]))
    holds(runs.expected_failures(30), plant.expected_failures(30))
    with pytest.raises(ValueError, match="leaves it to chance"):
        jr.simulate(jr.Plant(covered), 0, 2).unreliability(5, rare=True)


@thorough
def test_two_hundred_units():
    def block(i):
        unit = jr.Repairable(constant(200 + i), constant(1), crew=f"c{i}", store=f"s{i}")
        return jr.DutyStandby(8, [unit] * 10, 0.2)

    crews, stores = (
        {f"{x}{i}": y for i in range(20)} for x, y in [("c", 1), ("s", jr.Store(1, constant(9)))]
    )
    plant = jr.Plant(jr.Series([block(i) for i in range(20)]), crews, stores)
    runs = jr.simulate(plant, 0, 2000, SURE)
    holds(runs.expected_failures(200), plant.expected_failures(200))
    holds(runs.steady_unavailability(horizon=800), plant.steady_unavailability())


def test_a_plant_with_no_exact_method_is_a_unit_like_any_other():
    # The second unit rests at half speed until 10, and has 5 left.
    pair = jr.DutyStandby(1, [fixed(10, 100), fixed(10, 100)], dormancy=0.5)
    assert pair.method("mean") == "simulation"
    assert np.all(jr.simulate(jr.SparePool(pair, 1, 2), 0, 4).samples == 45)
    runs = jr.simulate(jr.Series([pair, constant(20)]), 0, 4000, SURE)
    holds(runs.availability([14, 16, 111]), np.exp(-np.array([14, np.inf, 111]) / 20))


@thorough
def test_a_plant_in_a_structure_has_the_life_that_it_has_alone():
    plant = plant_of(cases("plant_simulated")[0]["inputs"])
    alone = jr.simulate(plant, 0, 3000).samples
    within = jr.simulate(jr.Series([plant, jr.Deterministic(value=1e12)]), 0, 3000)
    assert within.mean().high < np.inf
    for other in (within.samples, np.asarray(plant.sample(1, 3000))):
        assert stats.ks_2samp(alone, other).pvalue > 1e-4


def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        jr.simulate(pumps(), 0, runs).mean()
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(2)
    assert peak(400_000) < peak(140_000) + 1e6


@thorough
def test_float32_keeps_short_repairs_in_long_runs():
    with jax.enable_x64(False):
        plant = jr.Plant(jr.Repairable(constant(1e6), 0.01))
        found = jr.simulate(plant, 0, 1000).interval_availability(1e8)
    assert 1 - found.value == pytest.approx(1e-8, rel=0.02)


def test_a_run_without_end_is_refused():
    with pytest.raises(ValueError, match=r"about 2e\+11 events by t = 1e\+12"):
        jr.simulate(pumps(), 0, 10).availability(1e12)


@thorough
def test_a_run_in_which_no_time_passes_is_cut_short():
    with pytest.raises(ValueError, match="events before its first failure"):
        jr.simulate(jr.Plant(jr.Parallel([fixed(0, 0), constant(1)])), 0, 2).mean()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: x.differences("speed"), "metric is 'speed', but must be one of"),
        (lambda x: x.differences("availability"), "availability needs a time"),
        (lambda x: x.differences("mean", 3), "mean takes no time"),
        (lambda x: x.differences("mean", reference=1), "reference"),
        (lambda x: x.differences("mean", horizon=5), "horizon is for the long run"),
        (lambda x: x.failure_frequency(horizon=0), "horizon"),
        (lambda x: x.availability(np.inf), "a run has to end"),
        (lambda x: x.unreliability(1, rare="yes"), "True or False"),
        (lambda _: jr.simulate(constant(1), 0, 9, common_numbers=True), "only for a Plant"),
        (
            lambda _: jr.simulate(jr.Plant(jr.RepairableDuplex(1, 1, constant(1))), 0, 9),
            "'unit 1' is a RepairableDuplex, which has repairs of its own",
        ),
        (
            lambda _: jr.simulate(
                jr.Plant(jr.Repairable(jr.LogLogistic(shape=1.5, scale=9), 1)), 0, 9
            ).mean_up_time(),
            "horizon is needed",
        ),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(jr.simulate(pumps(), 0, 10))
