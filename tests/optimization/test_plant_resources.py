"""Crews and spares for plants that are solved exactly, against brute force."""

import itertools
import math

import numpy as np
import pytest

import jaxrel as jr
from jaxrel import progress


def exp(mean):
    return jr.Exponential(rate=1 / mean)


def unit(life, repair, crew=None, store=None):
    return jr.Repairable(exp(life), exp(repair), crew, store)


def station(fitters=1, spares=1):
    pumps = jr.KOutOfN(2, [unit(3000, 24, "fitters", "pumps")] * 3)
    return jr.Plant(pumps, {"fitters": fitters}, {"pumps": jr.Store(spares, exp(1000))})


COSTS = {"crews": {"fitters": 90_000}, "spares": {"pumps": 12_000}}


def random_plant(seed):
    """A function of the counts of a crew and two stores, and their prices."""
    rng = np.random.default_rng(seed)
    lives, repairs, leads = rng.uniform(50, 400, 3), rng.uniform(2, 40, 3), rng.uniform(5, 60, 2)
    a = unit(lives[0], repairs[0], "crew", "a")
    b = unit(lives[1], repairs[1], "crew" if seed % 2 else None, "b")
    c = unit(lives[2], repairs[2])
    structure = [
        jr.Series([jr.KOutOfN(2, [a] * 3), jr.Parallel([b] * 2), c]),
        jr.Series([jr.Parallel([a] * 2), b, c]),
        jr.Series([jr.DutyStandby(1, [a] * 2, 0.2), b]),
        jr.Parallel([jr.Series([a] * 2), b]),
        jr.KOutOfN(2, [jr.Parallel([a] * 2), b, c]),
        jr.Series([a, a, b]),
    ][seed % 6]

    def build(crew, first, second):
        stores = {"a": jr.Store(first, exp(leads[0])), "b": jr.Store(second, exp(leads[1]))}
        return jr.Plant(structure, {"crew": crew}, stores, stop_when_down=seed % 6 == 5)

    return build, rng.integers(1, 6, 3)


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(x, marks=pytest.mark.thorough) for x in range(3, 18))]
)
def test_budgets_targets_and_the_frontier_agree_with_brute_force(seed):
    build, prices = random_plant(seed)
    designs = np.array(list(itertools.product((1, 2), range(3), range(3))))
    down = np.array([float(build(*x).steady_unavailability()) for x in designs])
    spent = (designs - designs[0]) @ prices
    costs = {"crews": {"crew": prices[0]}, "spares": {"a": prices[1], "b": prices[2]}}
    bounds = {"crews": {"crew": (None, 2)}, "spares": {"a": (0, 2), "b": (0, 2)}}
    budget = 0.6 * spent.max()

    plan = jr.allocate_resources(build(1, 0, 0), costs, budget, bounds=bounds)
    assert plan.optimal and plan.gap == 0 and plan.confidence is None and plan.cost <= budget
    assert plan.unavailability == pytest.approx(down[spent <= budget].min(), rel=1e-7)
    assert plan.unavailability == pytest.approx(float(plan.plant.steady_unavailability()), rel=1e-9)
    assert len(plan.next_buys) == 3  # Designs past the bounds must stay off the frontier.
    frontier = plan.frontier
    assert frontier.complete and np.all(np.diff(frontier.unavailability) < 0)
    for cost in np.unique(spent[spent <= budget]):
        best = frontier.unavailability[frontier.cost <= cost][-1]
        assert best == pytest.approx(down[spent <= cost].min(), rel=2e-7)

    allowed = np.sort(down)[5] * 1.0001
    plan = jr.allocate_resources(build(1, 0, 0), costs, target=1 - allowed, bounds=bounds)
    assert plan.optimal and plan.cost == spent[down <= allowed].min()
    assert plan.unavailability == pytest.approx(down[spent <= plan.cost].min(), rel=1e-7)


def test_a_spare_that_does_harm_is_not_bought():
    # With spares, a unit that hardly matters keeps the only fitter from one that does.
    minor = jr.Parallel([unit(10, 50, "fitter", "minor"), unit(1e6, 1)])
    structure = jr.Series([unit(100, 1, "fitter"), minor])
    plant = jr.Plant(structure, {"fitter": 1}, {"minor": jr.Store(0, exp(500))})
    plan = jr.allocate_resources(plant, {"spares": {"minor": 1}}, budget=3)
    assert plan.spares == {"minor": 0} and plan.optimal
    assert plan.first_buys[0].gain < -0.01


def test_two_purchases_that_help_only_together_are_found():
    # The spare alone does harm, and the fitter alone gains less than a spare elsewhere.
    def build(fitters, spares, others):
        minor = jr.Parallel([unit(10, 20, "fitter", "minor"), unit(100, 10)])
        structure = jr.Series([unit(100, 1, "fitter"), minor, unit(1000, 1, None, "other")])
        stores = {"minor": jr.Store(spares, exp(300)), "other": jr.Store(others, exp(15))}
        return jr.Plant(structure, {"fitter": fitters}, stores)

    costs = {"crews": {"fitter": 10}, "spares": {"minor": 1, "other": 1}}
    designs = [
        x for x in itertools.product((1, 2), range(13), range(4)) if np.dot(x, (10, 1, 1)) <= 22
    ]
    best = min(designs, key=lambda x: float(build(*x).steady_unavailability()))
    plan = jr.allocate_resources(build(1, 0, 0), costs, 12, bounds={"spares": {"other": (0, 3)}})
    assert (plan.crews["fitter"], *plan.spares.values()) == best


def block_unavailability(load, spares):
    """One unit whose repair takes no time to speak of is Erlang's loss system of its orders."""
    terms = [load**n / math.factorial(n) for n in range(spares + 2)]
    return terms[-1] / sum(terms)


def test_twenty_blocks_in_series_agree_with_a_closed_form_and_take_few_solves():
    rng = np.random.default_rng(0)
    loads, prices = rng.uniform(0.02, 0.3, 20), rng.integers(1, 9, 20)
    names = [f"store {i}" for i in range(20)]
    units = [unit(1, 1e-11, None, name) for name in names]
    stores = {name: jr.Store(0, exp(x)) for name, x in zip(names, loads, strict=True)}
    costs, budget = {"spares": dict(zip(names, prices, strict=True))}, 120
    solved = []
    with progress.watched(lambda stage, done, _: solved.append(done)):
        plan = jr.allocate_resources(jr.Plant(jr.Series(units), stores=stores), costs, budget)
    best = np.ones(budget + 1)
    for load, price in zip(loads, prices, strict=True):
        up = [1 - block_unavailability(load, n) for n in range(12)]
        best = [
            max(best[money - n * price] * up[n] for n in range(min(money // price + 1, 12)))
            for money in range(budget + 1)
        ]
    assert plan.optimal and plan.unavailability == pytest.approx(1 - best[-1], rel=1e-7)
    assert 20 < max(solved) < 120


def test_the_tables_give_the_gain_of_one_more_of_each():
    plan = jr.allocate_resources(station(), COSTS, budget=24_000)
    assert (plan.crews, plan.spares, plan.cost) == ({"fitters": 1}, {"pumps": 3}, 24_000)
    for table, spares in ((plan.first_buys, 1), (plan.next_buys, 3)):
        now, *more = station([1, 1, 2], [spares, spares + 1, spares]).steady_unavailability()
        assert [(x.kind, x.name) for x in table] == [("spares", "pumps"), ("crews", "fitters")]
        assert [x.gain for x in table] == pytest.approx([float(now - x) for x in more], rel=1e-6)
        assert all(x.gain_per_cost == x.gain / x.cost and x.low == x.high for x in table)


def test_bounds_force_purchases_and_allow_sales():
    forced = jr.allocate_resources(station(), COSTS, 110_000, bounds={"crews": {"fitters": (2, 3)}})
    assert (forced.crews, forced.spares, forced.cost) == ({"fitters": 2}, {"pumps": 2}, 102_000)
    sold = jr.allocate_resources(station(2), COSTS, 0, bounds={"crews": {"fitters": (1, None)}})
    assert (sold.crews, sold.spares, sold.cost) == ({"fitters": 1}, {"pumps": 8}, -6_000)


def test_money_that_buys_nothing_is_kept_and_other_counts_stay():
    plant = jr.Plant(station().structure, {"fitters": 1, "idle": 4}, station().stores)
    plan = jr.allocate_resources(plant, {"crews": {"fitters": 5, "idle": 1}}, math.inf)
    assert (plan.crews, plan.spares, plan.cost) == ({"fitters": 3, "idle": 4}, {"pumps": 1}, 10)
    assert list(plan.frontier.crews["fitters"]) == [1, 2, 3]


def test_a_horizon_needs_fewer_spares_since_the_shelf_starts_full():
    plan = jr.allocate_resources(station(), COSTS, target=0.999, horizon=1000)
    up = np.asarray(station(1, np.arange(1, 5)).interval_availability(1000))
    assert plan.spares["pumps"] == 1 + np.argmax(up >= 0.999) < 4
    assert plan.availability == pytest.approx(up[plan.spares["pumps"] - 1], abs=1e-9)


def test_a_search_cut_short_says_so_and_its_gap_holds():
    best = jr.allocate_resources(station(), COSTS, 36_000)
    plan = jr.allocate_resources(station(), COSTS, 36_000, time_limit=0)
    assert not plan.optimal and "time_limit" in plan.statement and not plan.frontier.complete
    assert 0 < plan.unavailability - best.unavailability <= plan.gap
    with pytest.raises(ValueError, match="within time_limit"):
        jr.allocate_resources(station(), COSTS, target=0.999, time_limit=0)


def test_designs_with_too_many_states_leave_the_result_unproven(monkeypatch):
    from jaxrel.systems.plants.exact import blocks

    real = blocks.graph_of
    monkeypatch.setattr(blocks, "graph_of", lambda rules, _: real(rules, 20))
    plan = jr.allocate_resources(station(), COSTS, 80_000)
    assert not plan.optimal and plan.gap > 0 and "no exact method" in plan.statement


def test_a_target_out_of_reach_names_the_best_that_can_be_had():
    best = 1 - float(station(1, 2).steady_unavailability())
    with pytest.raises(ValueError, match=rf"best is {best:.10g}, with 2 in the store 'pumps', at"):
        jr.allocate_resources(station(), COSTS, budget=20_000, target=0.999)
    # With no waiting at all, the three pumps are independent.
    up = 3000 / 3024
    with pytest.raises(
        ValueError, match=rf"within the bounds .* best is {up**2 * (3 - 2 * up):.7f}"
    ):
        jr.allocate_resources(station(), COSTS, target=0.9999)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"plant": exp(1)}, "must be a jaxrel.Plant"),
        ({"plant": station([1, 2])}, "batch shape"),
        ({"budget": None}, "Give a budget, a target or both"),
        ({"budget": -1}, "the least that the bounds allow costs 0"),
        ({"budget": math.nan}, "budget is nan"),
        ({"target": 99.9}, "target is 99.9"),
        ({"costs": {}}, "nothing to buy"),
        ({"costs": {"fitters": 1}}, "must be a dict such as"),
        ({"costs": {"stores": {"pumps": 1}}}, "'crews' and 'spares'"),
        ({"costs": {"spares": {"pump": 1}}}, "not one of the plant's stores.*pumps"),
        ({"costs": {"spares": {"pumps": -1}}}, r"costs\['spares'\]\['pumps'\] is -1"),
        ({"costs": {"spares": {"pumps": 1}}, "bounds": {"crews": {"fitters": (1, 2)}}}, "no cost"),
        ({"bounds": {"spares": {"pumps": 3}}}, "must be a pair"),
        ({"bounds": {"spares": {"pumps": (3, 2)}}}, "at most 2, but at least 3"),
        ({"bounds": {"spares": {"pumps": (None, 0)}}}, "the plant has 1"),
        ({"bounds": {"crews": {"fitters": (0, 2)}}}, "is 0, but must be a whole number from 1"),
        ({"horizon": 0}, "horizon is 0"),
        ({"method": "fast"}, "method is 'fast'"),
        ({"runs": 2}, "runs is 2"),
        ({"confidence": 95}, "confidence is 95"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        jr.allocate_resources(**{"plant": station(), "costs": COSTS, "budget": 1} | given)
