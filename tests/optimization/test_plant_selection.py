"""Crews and spares for simulated plants: the claims hold as often as they say."""

import math
from contextlib import suppress

import numpy as np
import pytest
from scipy import special

import jaxrel as jr
from jaxrel.optimization.plants import shortlist
from jaxrel.optimization.plants.selection import Missed, Rounds, cheapest_meeting, most_available
from jaxrel.simulation.confidence_intervals import Interval

REPEATS = 1000
DESIGNS = [(i,) for i in range(40)]
ROUNDS = Rounds(4096, math.inf, 0.2)
# A procedure that is wrong one time in five passes this with a chance of 0.999.
MOST_WRONG = 240


def noisy(truth, rng):
    """Normal runs with a standard deviation of 1, whose intervals are exact."""

    def trial(designs, runs, risk, reference=None):
        def interval(value, error):
            half = -special.ndtri(risk) * error
            return Interval(value, value - half, value + half, error)

        errors = np.full(len(designs), runs**-0.5)
        means = rng.normal(truth[np.ravel(designs)], errors)
        if reference is None:
            return interval(means, errors), None
        paired = errors * 2**0.5 * (np.arange(len(designs)) != reference)
        return interval(means, errors), interval(means - means[reference], paired)

    return trial


@pytest.mark.parametrize("lead", [0.0, 0.01, 0.05, 0.2])
def test_the_gap_and_the_interval_hold_among_many_near_ties(lead):
    truth = np.append(np.full(39, 0.5), 0.5 - lead)
    trial = noisy(truth, np.random.default_rng(0))
    found = [most_available(trial, DESIGNS, ROUNDS) for _ in range(REPEATS)]
    assert sum(truth[x.place] - truth.min() > x.gap for x in found) <= MOST_WRONG
    inside = (x.unavailability.low <= truth[x.place] <= x.unavailability.high for x in found)
    assert REPEATS - sum(inside) <= MOST_WRONG
    bias = np.mean([x.unavailability.value - truth[x.place] for x in found])
    assert abs(bias) < 4 / math.sqrt(4096 * REPEATS)
    assert lead < 0.2 or sum(x.place == 39 for x in found) > 0.95 * REPEATS


def test_many_designs_that_just_miss_a_target_are_not_taken_to_meet_it():
    truth, costs = np.append(np.full(38, 0.5001), [0.499, 0.3]), np.arange(40.0)
    trial = noisy(truth, np.random.default_rng(1))
    found = [cheapest_meeting(trial, DESIGNS, costs, 0.5, ROUNDS) for _ in range(REPEATS)]
    plans = [x for x in found if not isinstance(x, Missed)]
    assert len(plans) > 0.95 * REPEATS
    assert sum(truth[x.place] > 0.5 or costs[x.place] - x.gap > 38 for x in plans) <= MOST_WRONG


def test_with_no_time_there_is_still_a_fresh_last_round():
    sizes = list(Rounds(4096, -math.inf, 0.05).over(np.ones(3, bool)))
    assert sizes == [(256, False), (256, True)]


def station(fitters=1, pumps=0, valves=0):
    def exp(mean):
        return jr.Exponential(rate=1 / mean)

    pump = jr.Repairable(exp(300), exp(24), "fitters", "pumps")
    valve = jr.Repairable(exp(900), exp(10), "fitters", "valves")
    stores = {"pumps": jr.Store(pumps, exp(100)), "valves": jr.Store(valves, exp(60))}
    return jr.Plant(jr.Series([jr.KOutOfN(2, [pump] * 3), valve]), {"fitters": fitters}, stores)


COSTS = {"crews": {"fitters": 4}, "spares": {"pumps": 2, "valves": 1}}
BOUNDS = {"crews": {"fitters": (1, 2)}, "spares": {"pumps": (0, 3), "valves": (0, 2)}}


def both(runs=256, **asked):
    return [
        jr.allocate_resources(station(), COSTS, bounds=BOUNDS, method=x, runs=runs, **asked)
        for x in ("simulation", "exact")
    ]


@pytest.mark.parametrize("horizon", [500, pytest.param(None, marks=pytest.mark.thorough)])
def test_a_simulated_budget_agrees_with_the_exact_one(horizon):
    plan, exact = both(1024, budget=7, horizon=horizon, confidence=0.999)
    assert (plan.method, plan.optimal, plan.confidence) == ("simulation", False, 0.999)
    assert plan.statement.startswith("With 99.9% confidence, no design within the budget")
    up = plan.plant.interval_availability(horizon) if horizon else plan.plant.steady_availability()
    assert plan.interval[0] <= 1 - up <= plan.interval[1]
    assert exact.availability - up <= plan.gap + 1e-9 < 0.1 * exact.unavailability
    gains = {x.name: x.gain for x in exact.first_buys}
    assert all(x.low <= gains[x.name] <= x.high for x in plan.first_buys)
    assert plan.first_buys[0].name == exact.first_buys[0].name
    assert plan.frontier.unavailability[[0, -1]] == pytest.approx(
        exact.frontier.unavailability[[0, -1]], rel=0.1
    )


def test_a_simulated_target_is_met_and_its_gap_holds():
    plan, exact = both(target=0.92, confidence=0.999, horizon=2000)
    assert plan.plant.interval_availability(2000) >= 0.92 and plan.interval[1] <= 1 - 0.92
    assert plan.cost - plan.gap <= exact.cost <= plan.cost <= exact.cost + 2


def test_a_simulated_target_out_of_reach_names_the_best_found():
    with pytest.raises(ValueError, match=r"With 95% confidence, no design .* has about 0\.9"):
        both(target=0.999, horizon=2000)


@pytest.mark.thorough
def test_a_shortlist_claims_nothing_of_the_other_designs(monkeypatch):
    monkeypatch.setattr(shortlist, "MOST_DESIGNS", 8)
    plan, exact = both(budget=7)
    assert "of the 8 compared" in plan.statement and plan.gap == plan.interval[1]
    assert plan.cost <= 7 and plan.plant.steady_unavailability() < 1.1 * exact.unavailability


@pytest.mark.thorough
def test_claims_hold_as_often_as_stated_when_runs_are_too_few_to_tell():
    asked = {"bounds": BOUNDS, "horizon": 300, "runs": 64, "confidence": 0.9}
    best = jr.allocate_resources(station(), COSTS, 10, **asked)
    cheapest = jr.allocate_resources(station(), COSTS, target=0.92, **asked)
    wrong = np.zeros(2)
    for key in range(30):
        asked |= {"key": key, "method": "simulation"}
        plan = jr.allocate_resources(station(), COSTS, 10, **asked)
        wrong[0] += best.availability - plan.plant.interval_availability(300) > plan.gap + 1e-9
        with suppress(ValueError):  # It claims nothing if no design is shown to meet the target.
            plan = jr.allocate_resources(station(), COSTS, target=0.92, **asked)
            misses = plan.plant.interval_availability(300) < 0.92
            wrong[1] += misses or plan.cost - plan.gap > cheapest.cost
    assert wrong.max() <= 9  # With one in ten wrong, more has a chance of 0.0005.


@pytest.mark.thorough
def test_a_plant_with_no_exact_method_is_simulated_unless_that_is_forbidden():
    pump = jr.Repairable(jr.Weibull(shape=2, scale=300), 24, "fitters", "pumps")
    plant = jr.Plant(jr.KOutOfN(2, [pump] * 3), {"fitters": 1}, {"pumps": jr.Store(0, 100)})
    costs = {"spares": {"pumps": 1}}
    plan, again = (jr.allocate_resources(plant, costs, 2, runs=256, key=3) for _ in range(2))
    assert (plan.method, plan.spares) == ("simulation", {"pumps": 2})
    assert plan.interval == again.interval
    with pytest.raises(ValueError, match="no exact method"):
        jr.allocate_resources(plant, costs, 2, method="exact")
