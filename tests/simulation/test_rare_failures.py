"""The estimator of rare failures, against exact values and plain simulation."""

import numpy as np
import pytest
from plant_cases import cases, plant_of
from random_chains import random_chain_plant

import jaxrel as jr

SURE = 1 - 1e-4
thorough = pytest.mark.thorough


def constant(mean):
    return jr.Exponential(rate=1 / np.asarray(mean, float))


def four_pumps(life):
    pump = jr.Repairable(constant(life), constant(24), crew="fitters")
    return jr.Plant(jr.KOutOfN(2, [pump] * 4), {"fitters": 1})


def is_close(found, exact, precision=0.1):
    exact = np.asarray(exact)
    assert np.all((found.low <= exact) & (exact <= found.high)), (found, exact)
    assert np.all(2 * found.standard_error < precision * exact), found


def test_chances_far_below_what_runs_show():
    plant, t = four_pumps([5e4, 5e7]), [1, 1000]
    exact, runs = np.asarray(plant.unreliability(t)), jr.simulate(plant, 0, 2, SURE)
    assert exact[0, 1] == pytest.approx(1e-7, rel=0.1)
    is_close(runs.unreliability(t, rare=True), exact)
    assert runs.reliability(t, rare=True).value == pytest.approx(1 - exact, abs=1e-8)


@thorough
def test_intervals_cover():
    plant = four_pumps(np.full(60, 5e4))
    found, exact = (
        jr.simulate(plant, 1, 2, 0.9).unreliability(1000, rare=True),
        plant.unreliability(1000),
    )
    assert np.mean((found.low <= exact) & (exact <= found.high)) >= 0.8
    assert found.value.mean() == pytest.approx(float(exact[0]), rel=0.01)


@thorough
@pytest.mark.parametrize("seed", range(10))
def test_random_plants(seed):
    plant = random_chain_plant(seed, life=1e4)
    found = jr.simulate(plant, seed, 2, SURE).unreliability([5, 5000], rare=True)
    exact = np.asarray(plant.unreliability([5, 5000]))
    # The fewest runs give 10% down to the least chance that the contract names.
    is_close(found, exact, precision=np.where(exact > 1e-15, 0.1, 0.3))


@thorough
@pytest.mark.parametrize(
    "case", cases("one_crew")[-3:] + cases("plant_independent"), ids=lambda x: x["id"]
)
def test_the_long_run_with_any_times(case):
    plant = plant_of(case["inputs"])
    if case["id"].startswith("plant_independent"):
        plant = jr.Plant(plant.structure)
    runs = jr.simulate(plant, 0, 2, SURE)
    for metric in ("steady_unavailability", "failure_frequency"):
        is_close(getattr(runs, metric)(rare=True), case["values"][metric])


@thorough
def test_causes_of_unlike_kinds_are_all_found():
    """A unit that hardly ever fails, three that often do, and a store that seldom runs out."""
    often = jr.Repairable(constant(1e3), constant(0.3))
    stocked = jr.Repairable(constant(1e4), constant(1e-6), store="s")
    parts = [constant(3e9), jr.Parallel([often] * 3), jr.Parallel([stocked] * 2)]
    plant = jr.Plant(jr.Series(parts), stores={"s": jr.Store(2, constant(100))})
    is_close(
        jr.simulate(plant, 0, 100_000, SURE).unreliability(1000, rare=True),
        plant.unreliability(1000),
    )


@thorough
def test_any_lives_agree_with_plain_runs():
    lives = [
        jr.Gamma(shape=2.5, scale=30),
        jr.Deterministic(value=20),
        jr.Mixture([jr.Deterministic(value=0), jr.Weibull(shape=0.6, scale=90)], [0.1, 0.9]),
    ]
    units = [jr.Repairable(life, 4, crew="c", store="s") for life in lives]
    structure = jr.Series([jr.DutyStandby(1, units[1:], 0.5), jr.Parallel(units[:2])])
    plant = jr.Plant(structure, {"c": 1}, {"s": jr.Store(1, 6)}, stop_when_down=True)
    runs, t = jr.simulate(plant, 0, 30_000), [19, 20, 24, 45]
    rare, plain = runs.unreliability(t, rare=True), runs.unreliability(t)
    error = np.hypot(rare.standard_error, plain.standard_error)
    assert np.all(abs(rare.value - plain.value) <= 4 * error), (rare, plain)


@pytest.mark.parametrize("rare", [False, pytest.param(True, marks=thorough)])
def test_a_disk_array_loses_less_as_its_disks_wear_more(rare):
    shapes, losses = np.array([0.7, 1, 1.12, 2]), np.array([1.7e-3, 6.6e-4, 5.7e-4, 3.6e-4])
    tried = slice(None) if rare else [0, 3]
    rebuild = jr.Shifted(jr.Weibull(shape=2, scale=48), 24)
    disk = jr.Repairable(jr.Weibull(shape=shapes[tried], scale=1e5), rebuild)
    runs = jr.simulate(jr.Plant(jr.KOutOfN(14, [disk] * 16)), 0, 50_000 if rare else 200_000)
    found = runs.unreliability(87_600, rare=rare)
    assert np.all(found.low[:-1] > found.high[1:])
    # The figures have about two digits.
    assert np.all(
        abs(found.value - losses[tried]) < 3 * found.standard_error + 0.03 * losses[tried]
    )


def test_what_cannot_be_forced_is_refused():
    pool = jr.SparePool(jr.Weibull(shape=2, scale=1), 2, 2)
    with pytest.raises(ValueError, match="formula for each life's hazard, which a SparePool lacks"):
        jr.simulate(jr.Plant(pool), 0, 2).unreliability(1, rare=True)
    with pytest.raises(ValueError, match="rare can follow a run for 100,000 events"):
        jr.simulate(four_pumps(1e3), 0, 2).unreliability(1e9, rare=True)
