"""Kits whose parts need only some of their units, and the limits on a kit's search."""

import itertools

import numpy as np
import pytest
from scipy import linalg, stats

import jaxrel as jr
from jaxrel import progress

LIFE, COST = jr.Weibull(shape=2.5, scale=1), {"cost": 1}


def generator(rate, quantity, needed, spares, shelf_rate=0.0):
    """Of the chain that counts the live units, installed or not, while enough are left."""
    live = np.arange(quantity + spares, needed - 1, -1)
    rates = rate * np.minimum(live, quantity) + shelf_rate * np.maximum(live - quantity, 0)
    return np.diag(-rates) + np.diag(rates[:-1], 1)


def lasts(*part, t=1.0):
    return linalg.expm(generator(*part) * t)[0].sum()


def with_fixed_spares(spares, t, *arguments, **options):
    part = jr.Part(*arguments, COST, min_spares=spares, max_spares=spares, **options)
    return jr.allocate_spares([part], t, {"cost": 99})


@pytest.mark.parametrize("budget", [3, 11, 30])
def test_kits_match_brute_force(budget):
    rows, costs = [(0.9, 2, 1), (0.4, 5, 3), (0.6, 2, 2)], np.array([3, 2, 1])
    lives = [jr.Exponential(rate=0.9), jr.Weibull(shape=1, scale=2.5), jr.Exponential(rate=0.6)]
    parts = [
        jr.Part(life, quantity, {"cost": cost}, needed=needed, max_spares=8)
        for life, (_, quantity, needed), cost in zip(lives, rows, costs, strict=True)
    ]
    tables = np.array([[lasts(*row, spares) for spares in range(9)] for row in rows])
    kits = np.array([x for x in itertools.product(range(9), repeat=3) if costs @ x <= budget])
    chances = tables[range(3), kits].prod(axis=1)
    kit = jr.allocate_spares(parts, 1, {"cost": budget})
    assert kit.optimal
    assert kit.spares.tolist() == kits[chances.argmax()].tolist()
    assert kit.reliability == pytest.approx(chances.max(), abs=1e-9)


def test_spares_are_bought_until_the_risk_is_negligible():
    part = jr.Part(jr.Exponential(rate=0.05), 4, COST, needed=2)
    risks = jr.SparePool(part.life, 4, np.arange(20), needed=2).unreliability(1)
    assert jr.allocate_spares([part], 1, {"cost": 99}).spares == np.argmax(risks <= 1e-18)


def test_spares_that_die_on_the_shelf_match_a_markov_chain():
    life, storage = jr.Exponential(rate=0.8), jr.Exponential(rate=0.3)
    kit = with_fixed_spares(3, 1, life, 3, needed=2, storage=storage)
    assert kit.reliability == pytest.approx(lasts(0.8, 3, 2, 3, 0.3), abs=1e-9)


def test_active_spares_are_a_binomial_tail():
    kit = with_fixed_spares(2, 0.9, LIFE, 4, needed=2, active=True)
    assert kit.unreliability == pytest.approx(stats.binom.cdf(1, 6, LIFE.reliability(0.9)))


@pytest.mark.parametrize(("ages", "stored"), [([0, 0.3, 0.8], False), (0, True)])
def test_two_failure_modes_match_a_simulation(ages, stored):
    random, runs, shapes, scales = np.random.default_rng(0), 200_000, [0.7, 3], [6, 1]

    def lives(age):
        age = np.asarray(age)[..., None]
        total = (age / scales) ** shapes + random.exponential(size=(*age.shape[:-1], 2))
        return (scales * total ** (1 / np.array(shapes)) - age).min(axis=-1)

    due = lives(np.zeros((runs, 3)) + ages)
    for _ in range(3):
        usable = 2 * random.weibull(1.5, runs) > due.min(axis=1) if stored else True
        due[range(runs), due.argmin(axis=1)] += usable * lives(np.zeros(runs))
    life = jr.Series([jr.Weibull(shape=k, scale=x) for k, x in zip(shapes, scales, strict=True)])
    storage = jr.Weibull(shape=1.5, scale=2) if stored else None
    kit = with_fixed_spares(3, 1.3, life, 3, needed=2, ages=ages, storage=storage)
    assert kit.reliability == pytest.approx(np.mean(np.median(due, axis=1) > 1.3), abs=0.005)


@pytest.mark.thorough
def test_the_longest_mean_life_matches_brute_force():
    rows = [(0.9, 2, 1), (0.4, 3, 2)]

    def mean(spares):
        first, second = (generator(*row, own) for row, own in zip(rows, spares, strict=True))
        both = np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)
        return np.linalg.solve(-both, np.ones(len(both)))[0]

    parts = [jr.Part(jr.Exponential(rate=x), n, COST, needed=k) for x, n, k in rows]
    kit = jr.allocate_spares(parts, budgets={"cost": 4}, objective="mean")
    assert kit.optimal
    assert kit.mean == pytest.approx(max(mean((i, 4 - i)) for i in range(5)), rel=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"needed": 4}, "needed is 4, but must be a whole number from 1 to 3"),
        ({"life_limit": 2}, "'Fan'.*life_limit. Leave out needed"),
        ({"ages": 1, "storage": LIFE}, "'Fan'.*both ages and storage"),
        ({"life": jr.Deterministic(value=1)}, "'Fan'.*fixed time"),
    ],
)
def test_refusals_name_the_part(options, message):
    with pytest.raises(ValueError, match=message):
        jr.Part(**{"life": LIFE, "quantity": 3, "name": "Fan", "needed": 2} | options)


def test_needing_every_unit_is_no_redundancy():
    assert jr.Part(LIFE, 3, life_limit=2, needed=3).needed is None


def test_stock_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"min_spares is 2000000.*10,000"):
        jr.Part(LIFE, min_spares=2_000_000)


@pytest.mark.thorough
def test_a_kit_at_the_limit_warns():
    part = jr.Part(jr.Exponential(rate=9900), uses=COST, name="Filter")
    with pytest.warns(jr.AccuracyWarning, match="10,000 spares of.*Filter"):
        jr.allocate_spares([part], 1, {"cost": 20_000})


def test_a_search_that_is_cut_short_reports_progress_and_states_its_gap():
    parts = [jr.Part(jr.Exponential(rate=x), 1, COST, max_spares=8) for x in (3, 4, 5, 6, 7)]

    def solve(seconds):
        def system(units):
            return jr.Series([jr.Parallel(units[:2]), *units[2:]])

        return jr.allocate_spares(parts, 1, {"cost": 28}, system=system, time_limit=seconds)

    reports = []
    with progress.watched(lambda *report: reports.append(report)):
        quick = solve(0)
    best = solve(1e6)
    assert (quick.optimal, best.optimal) == (False, True)
    assert quick.used["cost"] <= 28
    assert quick.reliability <= best.reliability <= quick.reliability * (1 + quick.gap)
    assert ("Solving parts with up to 8 spares", 5, 5) in reports
    assert [done for stage, done, _ in reports if stage == "Trying every kit"] == [0]
