"""Redundancy, uncertain rates, order quantities, overhauls and site targets, by brute force."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest
from reference import cases
from scipy import integrate, special, stats

import jaxrel as jr
from jaxrel import progress
from jaxrel.optimization.knapsack.problem import Knapsack
from jaxrel.optimization.knapsack.solve import solve_knapsack
from jaxrel.optimization.stocking.demand import flow, short_pipelines
from jaxrel.optimization.stocking.fleet import PartError
from jaxrel.optimization.stocking.search import cuts, grids, site_search
from jaxrel.optimization.stocking.search.secants import between_levels

slow = pytest.mark.thorough
OBJECTIVES = ("availability", "backorders", "fill_rate")
STORED = cases("stock_planning")["cases"]
BASES = {"fleet": [4, 2], "ship_time": [0.1, 0.3], "usage": [1.0, 0.6], "time_limit": 600}
SITES = {name: BASES[name] for name in ("fleet", "ship_time", "usage")}


def part(rate, turnaround=1.0, cost=1.0, **others):
    return jr.StockPart(demand_rate=rate, turnaround=turnaround, uses={"cost": cost}, **others)


def random_part(random):
    quantity = int(random.integers(1, 4))
    return jr.StockPart(
        failure_rate=random.uniform(0.03, 0.25) / quantity,
        quantity=quantity,
        needed=int(random.integers(1, quantity + 1)),
        turnaround=random.uniform(0.4, 1.2),
        error_factor=random.choice([1, 1.3, 1.8]),
        order_quantity=int(random.choice([1, 1, 3])),
        life_limit=[None, 6.0][random.integers(2)],
        local_share=[random.choice([0, 0.4]), random.choice([0, 0, 1])],
        local_time=0.2,
        uses={"cost": int(random.integers(2, 5))},
    )


def every_shelf(item, most, size=70):
    """Backorders, unfilled demand and the share of systems down, as (depot stock, base, stock)."""
    systems, sigma = np.array(SITES["fleet"]), np.log(item.error_factor) / stats.norm.ppf(0.95)
    failed = -np.expm1(-item.failure_rate * (item.life_limit or np.inf))
    demand = item.failure_rate / failed * item.quantity * systems * SITES["usage"]
    sent = demand * (1 - np.array(item.local_share))
    own = (demand - sent) * item.local_time + sent * SITES["ship_time"]
    z, weights = special.roots_hermitenorm(40)
    factors = 1 - failed + failed * np.exp(sigma * z - sigma**2 / 2)
    weights, k = weights / weights.sum(), np.arange(size)
    at_depot = stats.poisson.pmf(k, factors[:, None] * sent.sum() * item.turnaround)
    found = np.zeros((3, most + 1, 2, most + 1))
    short = np.maximum(k - np.arange(most + 1)[:, None], 0)
    for base, n in enumerate(systems):
        alone = stats.poisson.pmf(k, factors[:, None] * own[base])
        thinning = stats.binom.pmf(k, k[:, None], sent[base] / sent.sum())
        places = n * item.quantity
        holes = np.minimum(short, places)
        down = stats.hypergeom.sf(
            item.quantity - item.needed, places, k.clip(0, places), item.quantity
        )[holes]
        for depot in range(most + 1):
            positions = range(depot - item.order_quantity + 1, depot + 1)
            owed = np.mean([at_depot @ thinning[(k - x).clip(0, size - 1)] for x in positions], 0)
            away = np.array([np.convolve(x, y)[:size] for x, y in zip(alone, owed, strict=True)])
            seen = demand[base] * (weights * factors) @ away
            found[:, depot, base] = (
                short @ (weights @ away),
                np.cumsum(seen[::-1])[::-1][: most + 1],
                down @ (weights @ away),
            )
    return found, demand.sum()


def every_stock(item, most):
    """Rows of stock, with its cost, backorders, unfilled demand, and the three availabilities."""
    (backorders, unfilled, down), demand = every_shelf(item, most)
    stocks = np.array([x for x in itertools.product(range(most + 1), repeat=3) if sum(x) <= most])
    cells, systems = (stocks[:, :1], [0, 1], stocks[:, 1:]), np.array(SITES["fleet"])
    if item.needed < item.quantity:
        sites = 1 - down[cells]
        whole = sites @ systems / systems.sum()
    else:
        sites = np.maximum(1 - backorders[cells] / systems / item.quantity, 0) ** item.quantity
        whole = (1 - backorders[cells].sum(1) / systems.sum() / item.quantity) ** item.quantity
    cost = np.maximum(stocks.sum(axis=1) - item.on_hand, 0) * item.uses["cost"]
    table = np.column_stack([cost, backorders[cells].sum(1), unfilled[cells].sum(1), whole, sites])
    return stocks, table, demand


def every_plan(parts, most):
    tables, demand = [], 0
    for item in parts:
        stocks, table, own = every_stock(item, most)
        totals, demand = stocks.sum(axis=1), demand + own
        allowed = (totals >= max(item.min_spares, item.on_hand)) & (
            totals <= (item.max_spares or most)
        )
        tables.append(table[allowed & (stocks[:, 0] >= item.order_quantity - 1)])
    first, second = tables[0][:, None], tables[1][None]
    cost, backorders, unfilled = (first + second).reshape(-1, 6).T[:3]
    whole, *sites = (first * second).reshape(-1, 6).T[3:]
    values = dict(zip(OBJECTIVES, (whole, backorders, 1 - unfilled / demand), strict=True))
    return cost, values, np.transpose(sites)


@pytest.mark.parametrize("case", STORED, ids=[x["id"] for x in STORED])
def test_stored_values(case):
    given = dict(case["inputs"])
    stock, fleet = given.pop("stock"), given.pop("fleet", 1)
    item = part(given.pop("pipeline", None) or given.pop("mean"), **given)
    seen = jr.evaluate_stock([item], [stock], fleet)
    found = {"unavailability": seen.unavailability, "ebo": seen.backorders}
    found |= {"fill_rate": seen.fill_rate, "more_than_stock": 1 - seen.all_up}
    assert {x: found[x] for x in case["values"]} == pytest.approx(case["values"], rel=1e-8, abs=0)
    assert seen.reorder_points == [stock - item.order_quantity]
    # A base whose depot has no stock has the same pipeline.
    if item.order_quantity == 1:
        far = jr.evaluate_stock([replace(item, turnaround=0.7)], [[stock]], [fleet], ship_time=0.3)
        assert far.unavailability == pytest.approx(seen.unavailability, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", range(8))
def test_any_stock_at_a_depot_and_bases(seed):
    random = np.random.default_rng(seed)
    item = random_part(random)
    stocks, table, demand = every_stock(item, 7)
    for row in [0, *random.integers(len(stocks), size=6)]:
        seen = jr.evaluate_stock([item], stocks[[row], 1:], depot_spares=stocks[[row], 0], **SITES)
        found = [seen.used["cost"], seen.backorders, seen.unfilled * demand, seen.availability]
        np.testing.assert_allclose([*found, *seen.site_availabilities], table[row], 1e-8)
        assert seen.part_unavailabilities == pytest.approx([seen.unavailability])


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(x, marks=slow) for x in range(4, 24))])
def test_plans_against_every_stock(seed):
    random = np.random.default_rng(100 + seed)
    parts = [random_part(random), random_part(random)]
    limits = [{}, {"on_hand": 4}, {"max_spares": 4}, {"min_spares": 3, "max_spares": 3}][seed % 4]
    parts[0] = replace(parts[0], **limits)
    cost, values, sites = every_plan(parts, 14)
    for objective, value in values.items():
        sign = -1 if objective == "backorders" else 1
        ask = {"objective": objective, **BASES}
        best = np.argmax(np.where(cost <= 20, sign * value, -np.inf))
        plan = jr.allocate_stock(parts, budgets={"cost": 20}, **ask)
        assert plan.optimal
        assert getattr(plan, objective) == pytest.approx(value[best], rel=1e-8)
        target = value[best] - sign * 1e-7
        plan = jr.allocate_stock(parts, target=target, **ask)
        assert (plan.optimal, plan.used["cost"]) == (
            True,
            cost[sign * value >= sign * target].min(),
        )

        # The second base is asked for the most that a little less money can give it.
        ask["site_targets"] = [None if seed % 2 else 0.3, sites[cost <= 18, 1].max() - 1e-7]
        met = np.all(sites >= [x or 0 for x in ask["site_targets"]], axis=1)
        plan = jr.allocate_stock(parts, budgets={"cost": 20}, **ask)
        assert plan.optimal
        wanted = sign * np.max(sign * value[met & (cost <= 20)])
        assert getattr(plan, objective) == pytest.approx(wanted, rel=1e-8)
        target = wanted - sign * 1e-7
        plan = jr.allocate_stock(parts, target=target, **ask)
        least = cost[met & (sign * value >= sign * target)].min()
        assert (plan.optimal, plan.used["cost"]) == (True, least)
        plan = jr.allocate_stock(parts, **ask)
        assert (plan.optimal, plan.used["cost"]) == (True, cost[met].min())
        assert plan.site_availabilities[1] >= ask["site_targets"][1]


def lognormal_mean(function, error_factor, around):
    sigma = np.log(error_factor) / stats.norm.ppf(0.95)
    middle = np.log(around) / sigma + sigma / 2
    edges = np.union1d(np.linspace(-9, 14, 24), middle + np.linspace(-0.5, 0.5, 41) / sigma)

    def integrand(z):
        return np.exp(-z * z / 2) * function(np.exp(sigma * z - sigma**2 / 2))

    pieces = (integrate.fixed_quad(integrand, *x, n=200)[0] for x in itertools.pairwise(edges))
    return sum(pieces) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(
    ("mean", "error_factor", "stock"),
    [
        (4000, 2, 9000),
        (3, 1.01, 22),
        (2, 1.5, 30),
        (0.01, 30, 4),
        (2000, 1.05, 2700),
        (50, 10, 3_000_000),
        (0.5, 1000, 6),
        (200, 1000, 900),
    ],
)
def test_uncertain_rates_in_small_tails_and_long_pipelines(mean, error_factor, stock):
    def backorders(x):
        return mean * x * stats.poisson.sf(stock - 1, mean * x) - stock * stats.poisson.sf(
            stock, mean * x
        )

    def unfilled(x):
        return x * stats.poisson.sf(stock - 1, mean * x)

    truth = [lognormal_mean(x, error_factor, stock / mean) for x in (backorders, unfilled)]
    alone = jr.evaluate_stock([part(mean, error_factor=error_factor)], [stock])
    item = part(mean, 0.9, error_factor=error_factor)
    far = jr.evaluate_stock([item], [[stock]], [1], ship_time=0.1)
    # With no shipping time, a lone base's stock might as well be the depot's.
    item = part(mean, error_factor=error_factor)
    split = jr.evaluate_stock([item], [[stock - stock // 3]], [1], depot_spares=[stock // 3])
    for seen in (alone, far, split):
        np.testing.assert_allclose([seen.backorders, seen.unfilled], truth, 1e-6)


def test_vast_stock_at_a_base_agrees_with_the_whole_table(monkeypatch):
    item = part(900, error_factor=4, order_quantity=300)
    ask = {"depot_spares": [2000], "ship_time": 0.1}
    quick = jr.evaluate_stock([item], [[5200, 9_000_000]], [3, 1], **ask)
    monkeypatch.setattr(flow, "_VAST", 6000)
    exact = jr.evaluate_stock([item], [[5200, 9_000_000]], [3, 1], **ask)
    assert quick.backorders != exact.backorders
    assert (quick.backorders, quick.unfilled) == pytest.approx((exact.backorders, exact.unfilled))


@pytest.mark.parametrize("seed", range(10))
def test_quadrature_for_long_pipelines_agrees_with_the_descent(monkeypatch, seed):
    random = np.random.default_rng(seed)
    depot, batch = 10 ** random.uniform(1.5, 2.5), int(random.choice([1, 7, 150]))
    own = depot * np.array([0, 1e-4, 0.03, 0.9]) * random.random(4)
    doubt = flow.RateDoubt(random.choice([0.1, 0.25, 0.7, 1.4]))
    long = flow.PartFlow(own, depot, random.dirichlet([2] * 4), doubt, batch)
    asked = batch - 1 + (depot * np.array([0, 0.5, 1, 3])).astype(int), np.full(4, int(depot) * 2)
    found = long.at_sites(*asked, [0, 1])
    monkeypatch.setattr(flow, "_LONG", np.inf)
    for quick, stepped in zip(found, long.at_sites(*asked, [0, 1]), strict=True):
        assert not np.array_equal(quick, stepped)
        np.testing.assert_allclose(quick[0], stepped[0], 1e-6, 1e-21)
        np.testing.assert_allclose(quick[1, :, :-1], stepped[1, :, :-1], 1e-6, 1e-21)
        np.testing.assert_allclose(quick[..., :-1], stepped[..., :-1], 0, 1e-8)


def test_batches_of_short_pipelines_agree_with_the_descent():
    random, flows, levels = np.random.default_rng(0), [], []
    for i in range(60):
        depot, top = 10 ** random.uniform(-4, 1.4), int(10 ** random.uniform(0, 2))
        own = depot * 10 ** random.uniform(-3, 0, 3) * (random.random(3) > 0.1)
        shares = random.dirichlet([4] * 3) if i % 2 else np.array([0.6, 0.3, 0.1])
        sigma, share = random.choice([0, 0.1, 0.25, 0.7, 2.8]), random.choice([1, 1, 0.3, 1e-3])
        batch = int(random.choice([1, 1, 4, 30]))
        flows.append(flow.PartFlow(own, depot, shares, flow.RateDoubt(sigma, share), batch))
        levels.append(np.arange(random.integers(top + 1), top + 1, random.integers(1, 3)))
    sizes = (10 ** random.uniform(0, 1.5, (60, 3))).astype(int)
    found = dict(short_pipelines.at_sites(flows, levels, sizes, [0, 1]))
    assert sum(x is not None for x in found.values()) > 50
    for i, tails in found.items():
        stepped = flows[i].at_sites(levels[i], sizes[i], [0, 1])
        for quick, own, size in zip(tails or [], stepped, sizes[i], strict=False):
            np.testing.assert_allclose(quick[..., : size + 1], own[..., :-1], 1e-8, 1e-26)
            np.testing.assert_allclose(quick[0, :, size + 1 :].sum(1), own[0, :, -1], 1e-8, 1e-26)


def test_cannibalised_availability_with_uncertain_rates():
    item = part(3, 0.8, quantity=2, error_factor=2)
    seen = jr.evaluate_stock([item], [[2]], [40], ship_time=0.2)
    up = [lognormal_mean(lambda x, n=n: stats.poisson.cdf(n, 3 * x), 2, 1) for n in range(2, 82, 2)]
    assert seen.cannibalised_availability == pytest.approx(np.mean(up), rel=1e-11)


@pytest.mark.parametrize("needed", [1, 2, 3])
def test_measures_of_whole_systems_against_every_placing(needed):
    holes = np.array(list(itertools.product([0, 1], repeat=9))).reshape(-1, 3, 3).sum(axis=2)
    down, count = (holes > 3 - needed).sum(axis=1), holes.sum(axis=1)
    chances = np.diff(stats.poisson.cdf(np.arange(1, 10), 4), prepend=0, append=1)
    weights = chances[count] / special.comb(9, count)
    fewest = np.array([down[count == x].min() for x in range(10)])
    item = part(4, quantity=3, needed=needed)
    for seen in (jr.evaluate_stock([item], [1], 3), jr.evaluate_stock([item], [[1]], [3])):
        assert seen.scattered_availability == pytest.approx(1 - weights @ down / 3)
        assert seen.cannibalised_availability == pytest.approx(1 - chances @ fewest / 3)
        assert seen.all_up == pytest.approx(weights @ (down == 0))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_one_site_against_its_own_assessments(objective):
    parts = [
        part(1.5, 0.3, 4, name="radar", quantity=3, needed=2),
        part(1.0, 2, 2, parent="radar"),
        part(1.0, 1, 3, error_factor=4, order_quantity=2, quantity=2, needed=1),
        part(0.7, 1, 3, variance_to_mean=2, order_quantity=2, quantity=2, needed=1),
    ]
    stocks = [
        x
        for x in itertools.product(range(4), range(7), range(1, 6), range(1, 6))
        if np.dot(x, [4, 2, 3, 3]) <= 18
    ]
    values = [getattr(jr.evaluate_stock(parts, x, 3), objective) for x in stocks]
    plan = jr.allocate_stock(parts, 3, {"cost": 18}, objective=objective, time_limit=600)
    assert plan.optimal
    best = min(values) if objective == "backorders" else max(values)
    assert getattr(plan, objective) == pytest.approx(best, rel=1e-9)
    assert plan.frontier.value[plan.frontier.budget <= 18][-1] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("depot", [False, True])
def test_derivatives_agree_with_finite_differences(objective, depot):
    random = np.random.default_rng(5)
    parts = [random_part(random) for _ in range(6)]
    ask = {"spares": [[1, 1]] * 6, "depot_spares": [2] * 6, **SITES}
    if not depot:
        parts, ask = [replace(x, local_share=0) for x in parts], {"spares": [2] * 6, "fleet": 6}
    seen = jr.evaluate_stock(parts, objective=objective, **ask)

    def slope(i, field):
        value, ends = getattr(parts[i], field), []
        for factor in (1 + 1e-4, 1 - 1e-4):
            moved = [*parts[:i], replace(parts[i], **{field: value * factor}), *parts[i + 1 :]]
            ends.append(getattr(jr.evaluate_stock(moved, **ask), objective))
        return (ends[0] - ends[1]) / (2e-4 * value)

    for field in ("turnaround", "failure_rate"):
        found = getattr(seen, f"{field}_derivatives")
        np.testing.assert_allclose(found, [slope(i, field) for i in range(6)], 1e-5, 1e-9)


@slow
def test_overhauls_of_a_wearing_part():
    def seen(scale):
        item = jr.StockPart(life=jr.Weibull(shape=3, scale=scale), life_limit=800, turnaround=100)
        return jr.evaluate_stock([item], [[1, 1]], [6, 4], objective="backorders")

    mean = integrate.quad(lambda t: np.exp(-((t / 1000) ** 3)), 0, 800)[0]
    found, low, high = seen(1000), seen(1000.1), seen(999.9)
    assert found.demand_rates == pytest.approx([10 / mean])
    slope = (high.backorders - low.backorders) / (high.failure_rates - low.failure_rates)
    assert found.failure_rate_derivatives == pytest.approx(slope, rel=1e-5)


def test_overhauls_of_a_part_that_never_fails_are_certain():
    item = jr.StockPart(failure_rate=0, life_limit=5, turnaround=2, error_factor=10)
    seen = jr.evaluate_stock([item], [6], 10)
    assert seen.unfilled == pytest.approx(stats.poisson.sf(5, 4))


@pytest.mark.parametrize("objective", ["availability", "fill_rate"])
@pytest.mark.parametrize("targets", [None, [0.9, 0.97]])
def test_grids_that_skip_stocks_state_a_true_gap(monkeypatch, objective, targets):
    parts = [part(30, quantity=20, error_factor=2, order_quantity=8), part(2, 1, 9)]
    ask = {"target": 0.95, "objective": objective, "site_targets": targets, **BASES}
    best = jr.allocate_stock(parts, **ask)
    for name, value in (("_CELLS_OF_A_PART", (1, 1)), ("_MOST_CELLS", 1), ("_FEWEST_LEVELS", 4)):
        monkeypatch.setattr(grids, name, value)
    rough = jr.allocate_stock(parts, **ask)
    assert (best.optimal, rough.optimal) == (True, False)
    assert getattr(rough, objective) >= 0.95
    assert 0 <= 1 - best.used["cost"] / rough.used["cost"] <= rough.gap < 1


@pytest.mark.parametrize("sigma", [0, 0.3, 0.7])
def test_secants_bound_every_skipped_depot_stock(sigma):
    long = flow.PartFlow(np.array([9.0, 20]), 150.0, np.array([0.7, 0.3]), flow.RateDoubt(sigma), 9)
    every, levels = np.arange(8, 409), np.array([*range(8, 400, 25), 400, 401, 408])
    tails = np.stack([x[0] for x in long.at_sites(every, np.array([400, 400]), [0])], axis=1)
    values = [[40], [15]] * np.cumsum(tails[..., :0:-1], axis=-1)[..., ::-1] + np.arange(401)
    truth, table = every + values.min(axis=-1).sum(axis=1), values[levels - 8]
    truth = np.minimum.reduceat(truth, np.append(0, levels[:-1] - 7))
    depot, at_bases = between_levels(levels, table, table < 3000)
    bounds = np.min(depot + at_bases.sum(axis=-1), axis=0)
    assert np.all(bounds <= truth * (1 + 1e-9))
    plain = levels[:-1] + 1 + table[1:].min(axis=-1).sum(axis=1)
    assert bounds.min() > plain.min() or not sigma


@pytest.mark.parametrize("budgets", [None, {"cost": 110}])
def test_cuts_tighten_a_gap_and_keep_it_true(monkeypatch, budgets):
    monkeypatch.setattr(cuts, "_MOST_LISTED", 100)
    gaps = np.zeros(2)
    for seed in range(4):
        random = np.random.default_rng(seed)
        bolt = part(random.uniform(15, 25), quantity=8, error_factor=1.5, order_quantity=seed + 1)
        parts = [bolt, part(1, 1, 9), part(0.5, 1, 14, quantity=2, needed=1)]
        ask = {"site_targets": random.uniform(0.85, 0.95, 2), "budgets": budgets, **BASES}
        best = jr.allocate_stock(parts, **ask)
        assert best.optimal
        for i, short in enumerate((0, 40)):
            with monkeypatch.context() as patch:
                patch.setattr(site_search, "_OPTIONS", [30])
                patch.setattr(site_search, "_SHORT", short)
                rough = jr.allocate_stock(parts, **ask)
            assert np.all(rough.site_availabilities >= ask["site_targets"])
            worse = 1 - best.used["cost"] / rough.used["cost"]
            worse = best.availability / rough.availability - 1 if budgets else worse
            assert -1e-9 <= worse <= rough.gap + 1e-9
            gaps[i] += rough.gap
    assert gaps[1] < gaps[0]


@pytest.mark.parametrize("ship_time", [0.1, 3])
def test_a_pooled_stock_bounds_an_uncertain_consumable(monkeypatch, ship_time):
    parts = [part(60, quantity=20, error_factor=2, order_quantity=8), part(2, 1, 9)]
    ask = {"target": 0.95, **BASES, "ship_time": ship_time}
    best = jr.allocate_stock(parts, **ask)
    monkeypatch.setattr(grids, "_POOLED_TOTAL", 100)
    monkeypatch.setattr(grids, "_POOLED_VARIANCE", 1)
    rough = jr.allocate_stock(parts, **ask)
    assert (best.optimal, rough.optimal) == (True, False)
    assert 0 <= 1 - best.used["cost"] / rough.used["cost"] <= rough.gap < 0.03


@slow
def test_consumable_with_a_depot():
    pad = jr.StockPart(failure_rate=1 / 1200, quantity=128, turnaround=2160, uses={"cost": 12})
    plan = jr.allocate_stock([pad], [12, 8], target=0.97, ship_time=[48, 72], time_limit=600)
    assert plan.optimal
    k, depot = np.arange(6000), plan.depot_spares[0]
    owed = np.bincount(np.maximum(k - depot, 0), stats.poisson.pmf(k, 4608))
    k, backorders = k[: len(owed)], 0
    for share, days, stock in zip((0.6, 0.4), (48, 72), plan.base_spares[0], strict=True):
        away = np.convolve(
            stats.binom.pmf(k[:, None], k, share) @ owed,
            stats.poisson.pmf(k, share * days * 4608 / 2160),
        )
        backorders += away @ np.maximum(np.arange(len(away)) - stock, 0)
    assert plan.backorders == pytest.approx(backorders, rel=1e-9)
    assert plan.availability >= 0.97


@pytest.mark.parametrize("ask", [{"fleet": 6}, SITES, {**SITES, "site_targets": [0.9, None]}])
def test_stock_on_hand_is_kept_whatever_its_size(ask):
    parts = [
        part(5, error_factor=3, on_hand=50_000),
        part(1, on_hand=2_000_000),
        part(1, on_hand=9, max_spares=2),
        part(0.2, order_quantity=6),
        part(0.2, order_quantity=6, max_spares=3, quantity=9, needed=1),
    ]
    plan = jr.allocate_stock(parts, target=0.9, time_limit=600, **ask)
    assert plan.spares.tolist() == [50_000, 2_000_000, 9, 5, 3]
    assert plan.reorder_points[3:].tolist() == [-1, -3]
    assert (plan.used, plan.optimal) == ({"cost": 8}, True)


@pytest.mark.parametrize("targets", [None, [0.9, 0.96]])
def test_no_time_still_gives_a_plan_with_a_true_gap(targets):
    random = np.random.default_rng(0)
    parts = [replace(random_part(random), uses={"cost": random.uniform(1, 99)}) for _ in range(12)]
    ask, stages = {"target": 0.95, "site_targets": targets}, set()
    with progress.watched(lambda stage, *_: stages.add(stage)):
        rushed = jr.allocate_stock(parts, time_limit=0, **ask, **SITES)
    best = jr.allocate_stock(parts, **ask, **BASES)
    assert rushed.availability >= 0.95
    assert -1e-12 <= 1 - best.used["cost"] / rushed.used["cost"] <= rushed.gap + 1e-12
    assert len(stages) >= 3


@pytest.mark.parametrize("seed", range(12))
def test_long_knapsack_of_one_resource_against_a_table_of_every_use(monkeypatch, seed):
    random = np.random.default_rng(seed)
    uses = np.arange(12) * np.round(10 ** random.uniform(0, 2.5, (40, 1))).astype(int)
    values = (uses.max() - uses) + random.uniform(0, 3, uses.shape) * np.sqrt(uses[:, 1:2])
    limit = int(uses.sum() / 25)
    table = np.zeros(limit + 1)
    for own, worth in zip(uses, values, strict=True):
        shifted = [np.append(np.full(n, np.inf), table)[: limit + 1] for n in own]
        table = np.min(shifted + worth[:, None], axis=0)
    groups = np.repeat(np.arange(40), 12)
    knapsack = Knapsack(values.ravel(), uses.reshape(-1, 1) * 1.0, groups, np.array([limit * 1.0]))
    found = solve_knapsack(knapsack, 0)
    assert found.proven
    assert knapsack.values[found.pick].sum() == pytest.approx(table[-1], rel=1e-10)
    # A clock that passes the deadline in the middle of the second search.
    monkeypatch.setattr(time, "monotonic", itertools.count().__next__)
    cut = solve_knapsack(knapsack, 0, deadline=45 + seed)
    assert cut.bound <= table[-1] * (1 + 1e-10)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"parent": "radar", "quantity": 2, "needed": 1}, "needed"),
        ({"parent": "radar", "error_factor": 2}, "error_factor"),
        ({"parent": "radar", "order_quantity": 2}, "order_quantity"),
        ({"variance_to_mean": 2, "error_factor": 2}, "error_factor"),
        ({"life_limit": 9}, "life_limit"),
    ],
)
def test_combinations_with_no_model_are_refused(changes, field):
    with pytest.raises(PartError, match=field) as caught:
        jr.evaluate_stock([part(0.1, **changes), part(1, name="radar")], [1, 1])
    assert (caught.value.index, caught.value.field) == (0, field)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: part(1, quantity=2, needed=3), "needed is 3"),
        (lambda: part(1, error_factor=0.5), "error_factor is 0.5"),
        (lambda: part(1, order_quantity=0), "order_quantity is 0"),
        (lambda: jr.evaluate_stock([part(1)], [1], [2, 3]), r"must have \(1, 2\)"),
        (lambda: jr.evaluate_stock([part(1)], [1.5]), "spares"),
        (lambda: jr.evaluate_stock([part(1)], [1], depot_spares=[1]), "there is no depot"),
        (lambda: jr.allocate_stock([part(1)], 3, site_targets=[0.9]), "give target"),
        (lambda: jr.allocate_stock([part(1)], [2, 3], site_targets=[0.9]), "a list of 2"),
        (lambda: jr.allocate_stock([part(1)], [2], site_targets=[95]), r"site_targets\[0\] is 95"),
        (lambda: jr.allocate_stock([part(1)], [2], site_targets=[None]), "Give budgets"),
        (
            lambda: jr.allocate_stock([part(1)], [2], {"cost": 1}, site_targets=[0.99]),
            "the targets take cost 4",
        ),
        (
            lambda: jr.allocate_stock([part(1, max_spares=1)], [2], site_targets=[0.99]),
            "most spares allowed",
        ),
        (
            lambda: jr.allocate_stock([part(1, error_factor=3)], 2, {"cost": 1}, 0.999),
            "Without them, the target takes",
        ),
        (
            lambda: jr.allocate_stock([part(1, error_factor=3)], [2], target=0.9, model="metric"),
            'Use model="exact"',
        ),
    ],
)
def test_bad_problems_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
