"""Stock allocation against stored optima, brute force and the models of stock."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from reference import cases
from scipy import stats

import jaxrel as jr
from jaxrel.optimization.stocking.search import assemblies

slow = pytest.mark.thorough
FREE = {"cost": np.inf}
COST = np.array([1, 0, 0])
FACTORIALS = np.cumprod(np.maximum(np.arange(40.0), 1))
OBJECTIVES = ("availability", "backorders", "fill_rate")


def for_each(name):
    chosen = [x for x in cases("stock")["cases"] if x["id"].startswith(f"{name}/")]
    pairs = [(x["inputs"], x["values"]) for x in chosen]
    return pytest.mark.parametrize(("given", "truth"), pairs, ids=[x["id"] for x in chosen])


def part(rate, turnaround=1.0, cost=1.0, **others):
    return jr.StockPart(demand_rate=rate, turnaround=turnaround, uses={"cost": cost}, **others)


def fixed(parts, spares):
    return [replace(x, min_spares=n, max_spares=n) for x, n in zip(parts, spares, strict=True)]


PLAIN = [part(2.0, 1, 3, quantity=2), part(0.5, 3, 5), part(1.0, 0.4, 2, variance_to_mean=2.5)]
NETWORK = [
    part([2.0, 0.5], 0.8, 3, quantity=2, local_share=[0.3, 0], local_time=0.1),
    part(1.5, 0.5, 2),
]
FAMILY = [
    part(1.5, 0.3, 9, name="radar"),
    part(0.6, 2, 2, parent="radar"),
    part(0.5, 1.5, 3, parent="radar"),
    part(0.3, 3, 1, parent="radar"),
    part(1.0, 1, 4),
]
PROBLEMS = {
    "one site": (PLAIN, {"fleet": 6}),
    "depot": (NETWORK, {"fleet": [4, 2], "ship_time": [0.1, 0.3]}),
    "assembly": (FAMILY, {"fleet": 6}),
}


@for_each("best_stock")
def test_stored_optimum(given, truth):
    parts = [part(m, cost=c) for m, c in zip(given["pipelines"], given["costs"], strict=True)]
    objective, field = ("availability",) * 2 if given["fleet"] else ("backorders", "ebo")
    budgets = given["budget"] and {"cost": given["budget"]}
    plan = jr.allocate_stock(
        parts, given["fleet"] or 1, budgets, given["target_ebo"], objective=objective
    )
    assert plan.optimal
    if budgets:
        assert getattr(plan, objective) == pytest.approx(truth[field], rel=1e-9)
    else:
        assert plan.used["cost"] == truth["cost"]
        assert plan.backorders <= given["target_ebo"]


@for_each("best_fill_rate")
def test_stored_fill_rate(given, truth):
    parts = list(map(part, given["rates"], given["turnarounds"], given["costs"]))
    plan = jr.allocate_stock(parts, budgets={"cost": given["budget"]}, objective="fill_rate")
    assert plan.optimal
    assert plan.fill_rate == pytest.approx(truth["fill_rate"], rel=1e-9)


@for_each("best_network_stock")
def test_stored_network(given, truth):
    parts = []
    for own in given["parts"]:
        bases = {key: [base[key] for base in own["bases"]] for key in own["bases"][0]}
        parts.append(part(bases.pop("rate"), own["depot_turnaround"], own["cost"], **bases))
    fleet, budgets = [1] * len(own["bases"]), {"cost": given["budget"]}
    for model, best in truth.items():
        plan = jr.allocate_stock(parts, fleet, budgets, objective="backorders", model=model)
        assert plan.optimal
        assert plan.backorders == pytest.approx(best["ebo"], rel=1e-9)
        assert np.all(plan.depot_spares + plan.base_spares.sum(axis=1) == plan.spares)


@for_each("fleet_availability")
def test_stored_availabilities(given, truth):
    parts = [part(x["pipeline"], quantity=x["per_system"]) for x in given["parts"]]
    plan = jr.allocate_stock(
        fixed(parts, [x["stock"] for x in given["parts"]]), given["fleet"], FREE
    )
    found = {
        "product_formula": plan.availability,
        "scattered_holes": plan.scattered_availability,
        "cannibalised": plan.cannibalised_availability,
        "all_up": plan.all_up,
    }
    assert found == pytest.approx({name: truth[name] for name in found}, rel=1e-9, abs=1e-14)


def short(chances, stock):
    """The distribution of the backorders."""
    return np.bincount(np.maximum(np.arange(len(chances)) - stock, 0), chances, len(chances))


def every_stock(kind):
    """For each shelf with holes, all its stocks as (cost, backorders, unfilled demand)."""
    k = np.arange(40)

    def shelf(chances, stock, rate):
        return np.array(
            [0, short(chances, stock) @ np.arange(len(chances)), rate * chances[stock:].sum()]
        )

    if kind == "assembly":
        options = []
        for own, *inner in itertools.product(range(3), range(11), range(7), range(21)):
            away = stats.poisson.pmf(k, 0.45)
            for mean, stock in zip((1.2, 0.75, 0.9), inner, strict=True):
                away = np.convolve(away, short(np.exp(-mean) * mean**k / FACTORIALS, stock))[:40]
            options.append(shelf(away, own, 1.5) + COST * np.dot([own, *inner], [9, 2, 3, 1]))
        return options, [shelf(stats.poisson.pmf(k, 1), s, 1) + COST * 4 * s for s in range(6)]
    tables = []
    for rates, local, time, cost in (([2, 0.5], [0.3, 0], 0.8, 3), ([1, 0.5], [0, 0], 0.5, 2)):
        sent, options = np.multiply(rates, np.subtract(1, local)), []
        own = np.multiply(rates, local) * 0.1 + sent * [0.1, 0.3]
        for depot in range(11):
            owed = short(stats.poisson.pmf(k, sent.sum() * time), depot)
            shares = [stats.binom.pmf(k[:, None], k, x / sent.sum()) @ owed for x in sent]
            away = [
                np.convolve(stats.poisson.pmf(k, m), x) for m, x in zip(own, shares, strict=True)
            ]
            options += [
                sum(map(shelf, away, bases, rates)) + COST * cost * (depot + sum(bases))
                for bases in itertools.product(range(11), repeat=2)
            ]
        tables.append(options)
    return tables


@pytest.mark.parametrize(("kind", "quantity", "demand"), [("depot", 2, 4), ("assembly", 1, 2.5)])
def test_against_every_stock(kind, quantity, demand):
    first, second = (np.array([x for x in own if x[0] <= 20]) for own in every_stock(kind))
    cost, backorders, unfilled = (first[:, None] + second).transpose(2, 0, 1)
    up = np.outer((1 - first[:, 1] / (6 * quantity)) ** quantity, 1 - second[:, 1] / 6)
    parts, options = PROBLEMS[kind]
    for objective, values in zip(OBJECTIVES, (up, backorders, 1 - unfilled / demand), strict=True):
        best = np.min if objective == "backorders" else np.max
        plan = jr.allocate_stock(parts, budgets={"cost": 10}, objective=objective, **options)
        assert plan.optimal
        assert getattr(plan, objective) == pytest.approx(best(values[cost <= 10]), rel=1e-10)
        curve = plan.frontier
        assert curve.complete
        for budget in range(21):
            found = curve.value[curve.budget <= budget][-1]
            assert found == pytest.approx(best(values[cost <= budget]), rel=1e-10, abs=1e-14)
        target = curve.value[-1] * (1 + (1e-9 if objective == "backorders" else -1e-9))
        cheapest = jr.allocate_stock(parts, target=target, objective=objective, **options)
        assert cheapest.used["cost"] == curve.budget[-1]
        assert getattr(cheapest, objective) == pytest.approx(curve.value[-1], rel=1e-10)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("second_budget", [{}, {"mass": 7}])
def test_thinned_assemblies_state_a_true_gap(monkeypatch, objective, second_budget):
    parts = [
        replace(x, uses={**x.uses, "mass": 1 + i % 2}, max_spares=6) for i, x in enumerate(FAMILY)
    ]
    budgets = {"cost": 31, **second_budget}
    best = jr.allocate_stock(parts, 6, budgets, objective=objective)
    monkeypatch.setattr(assemblies, "_CELLS_IN_A_STEP", (1, 1))
    monkeypatch.setattr(assemblies, "_FEWEST_STATES", 3)
    rough = jr.allocate_stock(parts, 6, budgets, objective=objective)
    assert best.optimal
    assert not rough.optimal
    assert abs(getattr(best, objective) / getattr(rough, objective) - 1) <= rough.gap < np.inf


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_derivatives_agree_with_finite_differences(kind, objective):
    parts, options = PROBLEMS[kind]
    plan = jr.allocate_stock(parts, budgets={"cost": 24}, objective=objective, **options)
    held = fixed(parts, plan.spares.tolist())

    def slope(i, field):
        value, ends = np.array(getattr(parts[i], field)), []
        for factor in (1 + 1e-6, 1 - 1e-6):
            moved = [*held[:i], replace(held[i], **{field: value * factor}), *held[i + 1 :]]
            ends.append(jr.allocate_stock(moved, budgets=FREE, objective=objective, **options))
        return (getattr(ends[0], objective) - getattr(ends[1], objective)) / (2e-6 * value.sum())

    for field, found in (
        ("turnaround", plan.turnaround_derivatives),
        ("demand_rate", plan.failure_rate_derivatives),
    ):
        np.testing.assert_allclose(found, [slope(i, field) for i in range(len(parts))], 1e-6, 1e-9)


@slow
def test_wearing_and_lumpy_parts_agree_with_their_models():
    def life(rate=1.0):
        return jr.Weibull(shape=3, scale=1000 / rate)

    def unfilled(turnaround=1000.0, rate=1.0):
        return float(jr.Stock(4, turnaround / 2, life=life(rate), installed=4).unfilled())

    worn = jr.StockPart(life=life(), quantity=2, turnaround=1000, uses={"cost": 1})
    plan = jr.allocate_stock([worn], 2, {"cost": 4}, usage=0.5, objective="fill_rate")
    assert plan.fill_rate == pytest.approx(0.9648, abs=1e-4)
    assert plan.unfilled == pytest.approx(unfilled(), rel=1e-8)
    by_time = (unfilled(999.99) - unfilled(1000.01)) / 0.02
    by_rate = (unfilled(rate=0.99999) - unfilled(rate=1.00001)) / 2e-5 * float(life().mean())
    assert plan.turnaround_derivatives[0] == pytest.approx(by_time, rel=1e-6)
    assert plan.failure_rate_derivatives[0] == pytest.approx(by_rate, rel=1e-6)
    lumpy, shelf = (
        jr.allocate_stock(PLAIN[2:], 1, {"cost": 8}),
        jr.Stock(4, 0.4, 1, variance_to_mean=2.5),
    )
    assert (lumpy.backorders, lumpy.fill_rate) == pytest.approx(
        np.array([shelf.backorders(), shelf.fill_rate()])
    )


@slow
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("kind", PROBLEMS)
def test_gradient_method_is_within_its_gap(kind, objective):
    parts, options = PROBLEMS[kind]
    for asked in ({"budgets": {"cost": 30}}, {"target": 0.9}):
        exact, found = (
            jr.allocate_stock(parts, objective=objective, method=x, **asked, **options)
            for x in ("exact", "gradient")
        )
        ratio = getattr(exact, objective) / getattr(found, objective)
        if "target" in asked:
            ratio = exact.used["cost"] / found.used["cost"]
        assert found.method == "gradient"
        assert abs(ratio - 1) <= found.gap + 1e-9 < 0.05


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_point_of_a_long_frontier_is_the_best_at_its_cost(objective):
    random = np.random.default_rng(0)
    parts = list(map(part, random.lognormal(0, 1, 80), np.ones(80), random.integers(0, 50, 80)))
    curve = jr.allocate_stock(parts, 50, {"cost": 4000}, objective=objective).frontier
    assert len(curve.budget) > 100
    assert np.all(curve.spares @ [x.uses["cost"] for x in parts] == curve.budget)
    for budget, value in list(zip(curve.budget, curve.value, strict=True))[::45]:
        best = jr.allocate_stock(parts, 50, {"cost": budget}, objective=objective)
        assert getattr(best, objective) == pytest.approx(value, rel=1e-9)


def test_failure_rates_usage_and_stock_on_hand():
    parts = [
        jr.StockPart(
            name="unit", quantity=2, turnaround=100, uses={"cost": 9, "mass": 2}, on_hand=3
        ),
        jr.StockPart(
            failure_rate=1e-4,
            quantity=3,
            turnaround=500,
            uses={"cost": 1, "mass": 1},
            parent="unit",
        ),
    ]
    plan = jr.allocate_stock(parts, 10, {"cost": 2}, usage=0.5)
    assert plan.demand_rates == pytest.approx([0.003, 0.003])
    assert (plan.spares.tolist(), plan.used) == ([3, 2], {"cost": 2, "mass": 8})


def test_part_that_never_fails_gets_no_spares():
    for options in ({}, {"fleet": [1, 2]}):
        plan = jr.allocate_stock([part(0.0), part(0.1)], budgets={"cost": 99}, **options)
        assert (plan.spares[0], plan.part_backorders[0]) == (0, 0)
        assert plan.unavailability < 1e-15


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ([], {}, "one or more jaxrel.StockPart"),
        (PLAIN, {"fleet": 0}, "fleet is 0"),
        (PLAIN, {"usage": 2000}, "usage is 2000"),
        (PLAIN, {"objective": "cost"}, "objective is 'cost'"),
        (PLAIN, {"target": 95}, "target is 95"),
        (PLAIN, {"fleet": 6, "target": 0.999}, "The best within the budgets is 0.69"),
        (PLAIN, {"fleet": [2, 3]}, r"parts\[2\] has a variance_to_mean"),
        (PLAIN, {"model": "metric"}, "for a depot"),
        (NETWORK, {"fleet": [1, 2, 3]}, "2 entries of demand_rate, but fleet has 3"),
        (NETWORK, {"fleet": [1, 2], "ship_time": [1]}, "ship_time has 1 entries"),
        (FAMILY, {"fleet": [1, 2]}, "at one site only"),
        (FAMILY[1:], {}, "no part has that name"),
        ([part(1, name="a", parent="a")], {}, "which has a parent too"),
        ([part(0.1, name="radar"), FAMILY[1]], {}, "fails less often than its sub-parts"),
        ([part(None)], {}, "needs a failure_rate"),
        ([part(1e6, name="bolt")], {}, r"\('bolt'\) has a mean of 1e\+06 units"),
        ([part(1000)] * 100, {"fleet": [1] * 50}, "stock levels to compare"),
        ([part(1, min_spares=20)], {}, "least spares allowed take cost 20"),
    ],
)
def test_bad_problems_are_explained(parts, options, message):
    with pytest.raises(ValueError, match=message):
        jr.allocate_stock(parts, budgets={"cost": 10}, **options)
