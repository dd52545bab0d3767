"""`allocate_spares` and `allocate_redundancy`, against published optima and brute force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import cases
from scipy import integrate, linalg, stats

import jaxrel as jr
from jaxrel.optimization.knapsack.problem import Knapsack
from jaxrel.optimization.knapsack.solve import solve_knapsack

FYFFE = cases("allocation")["fyffe"]
BRIDGE = [("s", "a"), ("a", "t"), ("s", "b"), ("b", "t"), ("a", "b")]


class Kits:
    """Every kit of some exponential parts, from the Poisson law."""

    def __init__(self, seed, size=5, most=6, rarity=1.0):
        random = np.random.default_rng(seed)
        self.rates, self.quantities = (
            rarity * random.uniform(0.02, 0.6, size),
            random.integers(1, 4, size),
        )
        uses = random.uniform(1, 20, (size, 2))
        least = random.integers(0, 5, size) // 4
        self.parts = [
            jr.Part(
                jr.Exponential(rate=r), q, {"cost": c, "mass": m}, min_spares=low, max_spares=most
            )
            for r, q, (c, m), low in zip(self.rates, self.quantities, uses, least, strict=True)
        ]
        self.spares = np.array(list(itertools.product(*(range(low, most + 1) for low in least))))
        self.each = stats.poisson.sf(self.spares, self.rates * self.quantities)
        self.failure = -np.expm1(np.log1p(-self.each).sum(axis=1))
        self.cost, self.mass = (self.spares @ uses).T
        self.budgets = dict(
            zip(("cost", "mass"), uses.sum(0) * random.uniform(1.5, 3, 2), strict=True)
        )
        self.fit = (self.cost <= self.budgets["cost"]) & (self.mass <= self.budgets["mass"])


@pytest.mark.parametrize("rarity", [1, 1e-4])
@pytest.mark.parametrize("seed", range(10))
def test_random_kits_match_brute_force(seed, rarity):
    kits = Kits(seed, rarity=rarity)
    least = kits.failure[kits.fit].min()
    exact = jr.allocate_spares(kits.parts, 1, kits.budgets, method="exact")
    assert exact.optimal and exact.gap == 0
    assert exact.unreliability == pytest.approx(least, rel=1e-9, abs=0)
    rough = jr.allocate_spares(kits.parts, 1, kits.budgets, method="gradient")
    assert least * (1 - 1e-9) <= rough.unreliability <= 1.01 * least
    assert all(rough.used[name] <= limit for name, limit in kits.budgets.items())

    target = 1 - 2 * least
    meets = (kits.failure <= 1 - target) & (kits.mass <= kits.budgets["mass"])
    for method, slack in (("exact", 1e-12), ("gradient", 0.02)):
        kit = jr.allocate_spares(
            kits.parts, 1, {"mass": kits.budgets["mass"]}, target, method=method
        )
        assert kit.used["cost"] == pytest.approx(kits.cost[meets].min(), rel=slack)
        assert kit.reliability >= target


@pytest.mark.parametrize(
    ("beams", "seconds"), [(3, 0), (0, 60), (1, 0)], ids=["core", "HiGHS", "narrow"]
)
@pytest.mark.parametrize("scale", [1, 1e-13])
def test_each_solver_alone_on_knapsacks_with_no_structure(beams, seconds, scale):
    random, groups = np.random.default_rng(1), np.repeat(range(6), 5)
    picks = np.array(list(itertools.product(range(5), repeat=6))) + 5 * np.arange(6)
    for _ in range(15):
        values, uses = scale * random.exponential(size=30), random.exponential(size=(30, 3))
        knapsack = Knapsack(values, uses, groups, random.uniform(2.5, 6, 3))
        fit = np.all(uses[picks].sum(axis=1) <= knapsack.limits, axis=1)
        least, found = (
            values[picks[fit]].sum(axis=1).min(initial=np.inf),
            solve_knapsack(knapsack, seconds, beams),
        )
        assert found.bound <= least * (1 + 1e-9) and (found.proven or beams == 1)
        if found.proven:
            assert least == (np.inf if found.pick is None else values[found.pick].sum())


def test_frontier_shares_and_marginal_values():
    kits = Kits(3)
    kit = jr.allocate_spares(kits.parts, 1, kits.budgets)
    allowed = (kits.mass <= kits.budgets["mass"]) & (kits.cost <= 2 * kits.budgets["cost"])
    order = np.flatnonzero(allowed)[np.argsort(kits.cost[allowed])]
    steps = order[kits.failure[order] <= np.minimum.accumulate(kits.failure[order])]
    assert kit.frontier.complete and kit.frontier.resource == "cost"
    np.testing.assert_array_equal(kit.frontier.counts, kits.spares[steps])
    np.testing.assert_allclose(kit.frontier.unreliability, kits.failure[steps], rtol=1e-9)
    hazards = -stats.poisson.logcdf(kit.spares, kits.rates * kits.quantities)
    np.testing.assert_allclose(kit.risk_shares, hazards / hazards.sum(), rtol=1e-9)

    many = Kits(0).parts * 40
    low, middle, high = (jr.allocate_spares(many, 1, {"cost": x}) for x in (9900, 10_000, 10_100))
    slope = (high.reliability - low.reliability) / 200
    assert middle.marginal_values["cost"] == pytest.approx(slope, rel=0.25)


def test_decimal_costs_that_exactly_fill_the_budget_fit():
    part = jr.Part(jr.Exponential(rate=1), uses={"cost": 0.1})
    assert jr.allocate_spares([part], 1, {"cost": 0.3}).spares.tolist() == [3]


@pytest.mark.thorough
def test_hundreds_of_spares():
    part = jr.Part(jr.Exponential(rate=20), 4, {"cost": 1})
    assert jr.allocate_spares([part], 1, target=1 - 1e-6).spares == stats.poisson.isf(1e-6, 80)


def test_spares_that_fail_in_storage_match_a_markov_chain():
    part = jr.Part(jr.Exponential(rate=0.4), 3, {"cost": 1}, storage=jr.Exponential(rate=0.3))
    rates = 1.2 + 0.3 * np.arange(6, -1, -1)
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    kit = jr.allocate_spares([part], 2, {"cost": 6})
    assert kit.reliability == pytest.approx(linalg.expm(2 * generator)[0].sum(), abs=1e-12)


@pytest.mark.thorough
def test_stored_weibull_spares_shared_by_two_units_match_a_simulation():
    part = jr.Part(
        jr.Weibull(shape=2, scale=1), 2, {"cost": 1}, storage=jr.Weibull(shape=1.5, scale=2)
    )
    random, runs = np.random.default_rng(0), np.arange(400_000)
    due, shelf = random.weibull(2, (len(runs), 2)), 2 * random.weibull(1.5, (5, len(runs)))
    for keeps in shelf:
        now, first = due.min(axis=1), due.argmin(axis=1)
        due[runs, first] += (keeps > now) * random.weibull(2, len(runs))
    kit = jr.allocate_spares([part], 1.5, {"cost": 5})
    assert kit.reliability == pytest.approx(np.mean(due.min(axis=1) > 1.5), abs=3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_bridge_matches_brute_force(seed):
    kits = Kits(seed, rarity=3)
    states = np.array(list(itertools.product([False, True], repeat=5)))
    cut = ~np.any(
        [states[:, path].all(axis=1) for path in ([0, 1], [2, 3], [0, 4, 3], [2, 4, 1])], axis=0
    )
    chances = np.where(states[cut][:, None], 1 - kits.each[kits.fit], kits.each[kits.fit])
    least = chances.prod(axis=-1).sum(axis=0).min()
    for method, slack in (("auto", 1e-9), ("gradient", 0.01)):
        kit = jr.allocate_spares(
            kits.parts, 1, kits.budgets, method=method, system=lambda u: jr.Network(BRIDGE, u)
        )
        assert kit.unreliability == pytest.approx(least, rel=slack)
        assert (
            kit.optimal == (method == "auto")
            and kit.reliability * (1 + kit.gap) >= 1 - least - 1e-12
        )


@pytest.mark.thorough
def test_mean_life_of_a_nested_system_with_active_spares_and_a_fixed_unit():
    rates, costs = np.array([1, 2, 0.5]), np.array([2, 1, 3])
    parts = [
        jr.Part(jr.Exponential(rate=r), uses={"cost": c}, active=True)
        for r, c in zip(rates, costs, strict=True)
    ]

    def mean(spares):
        def reliability(t):
            a, b, c = (-np.expm1(-rates * t)) ** (np.array(spares) + 1)
            return (1 - a * b) * (1 - c) * np.exp(-0.1 * t)

        return integrate.quad(reliability, 0, np.inf, epsrel=1e-11)[0]

    best = max((x for x in itertools.product(range(10), repeat=3) if costs @ x <= 9), key=mean)
    kit = jr.allocate_spares(
        parts,
        budgets={"cost": 9},
        objective="mean",
        system=lambda u: jr.Series([jr.Parallel(u[:2]), jr.Exponential(rate=0.1), u[2]]),
    )
    assert tuple(kit.spares) == best and kit.optimal
    assert kit.mean == pytest.approx(mean(best), rel=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["bridge", "series"])
def test_designs_reach_the_best_known_values(name):
    problem = cases("allocation")["reliability_redundancy"]["problems"][name]

    def part(alpha, v, w):
        def cost(spares, r):
            return alpha * (-1000 / jnp.log(r)) ** 1.5 * (spares + 1 + np.exp((spares + 1) / 4))

        uses = {
            "C": cost,
            "V": lambda spares: v * (spares + 1) ** 2,
            "W": lambda spares: w * (spares + 1) * np.exp((spares + 1) / 4),
        }
        return jr.Part(
            lambda r: jr.Exponential(rate=-jnp.log(r)),
            uses=uses,
            active=True,
            max_spares=9,
            design={"r": (0.5, 0.999999)},
        )

    kit = jr.allocate_spares(
        list(map(part, problem["alpha"], problem["v"], problem["w"])),
        1,
        {key: problem[key] for key in "CVW"},
        system=(lambda units: jr.Network(BRIDGE, units)) if name == "bridge" else None,
        time_limit=1e6,
    )
    assert round(kit.reliability, len(str(problem["best_known"])) - 2) == problem["best_known"]
    assert (kit.spares + 1).tolist() == problem["best_known_n"] and kit.used["C"] <= problem["C"]


@pytest.mark.parametrize("mixing", [True, False])
@pytest.mark.parametrize("optimum", FYFFE["optima"], ids=lambda x: str(x["weight"]))
def test_fyffe(optimum, mixing):
    options = [
        [
            jr.Option(jr.Exponential(rate=-np.log(r)), uses={"cost": c, "weight": w})
            for r, c, w in row
        ]
        for row in FYFFE["subsystems"]
    ]
    best = jr.allocate_redundancy(options, 1, {"cost": 130, "weight": optimum["weight"]}, 8, mixing)
    assert best.optimal
    assert best.reliability == pytest.approx(optimum["mixing" if mixing else "one_type"], abs=1e-12)
    rows = [(np.array(row).T, n) for row, n in zip(FYFFE["subsystems"], best.counts, strict=True)]
    assert best.reliability == pytest.approx(
        np.prod([1 - np.prod((1 - x[0]) ** n) for x, n in rows])
    )
    assert best.used["weight"] == sum(x[2] @ n for x, n in rows) <= optimum["weight"]


def test_cold_mixes_match_phase_type_laws():
    rates, costs = np.array([0.9, 0.25]), np.array([1, 2.6])
    row = [
        jr.Option(jr.Exponential(rate=r), {"cost": c}) for r, c in zip(rates, costs, strict=True)
    ]

    def reliability(counts):
        chain = np.repeat(rates, counts)
        return linalg.expm(np.diag(-chain) + np.diag(chain[:-1], 1))[0].sum()

    mixes = [x for x in itertools.product(range(4), repeat=2) if 1 <= sum(x) <= 3]
    pairs = [(a, b) for a in mixes for b in mixes if costs @ a + costs @ b <= 9.3]
    best = jr.allocate_redundancy([row, row], 1, {"cost": 9.3}, 3, strategy="cold")
    assert best.reliability == pytest.approx(
        max(reliability(a) * reliability(b) for a, b in pairs), abs=1e-9
    )
    assert best.counts == [[2, 1], [2, 1]]


def one_part(**changes):
    return [jr.Part(**{"life": jr.Exponential(rate=1), "uses": {"cost": 10, "mass": 1}, **changes})]


@pytest.mark.parametrize(
    ("part", "call", "message"),
    [
        ({"min_spares": 3}, {"budgets": {"cost": 20}}, "One does if cost is at least 30"),
        (
            {},
            {"budgets": {"mass": 1}, "target": 0.99},
            r"best within the budgets is 0.7357.*takes mass 4",
        ),
        ({"max_spares": 0}, {"target": 0.5}, "most units allowed is 0.3678"),
        ({}, {"budgets": {"cots": 1}}, 'Did you mean "cost"'),
        ({}, {}, "Give budgets, a target or both"),
        ({}, {"target": 1}, "below 1"),
        ({}, {"budgets": {"cost": -1}}, "0 or more"),
        ({"quantity": 1.5}, {}, "quantity is 1.5"),
        ({"uses": {"cost": np.nan}}, {}, "uses.'cost'. is nan"),
        ({"life": jr.Exponential(rate=[1, 2])}, {}, "a single lifetime"),
        ({}, {"target": 0.9, "system": lambda u: jr.Parallel(u * 2)}, "part 0 2 times"),
        ({}, {"target": 0.9, "system": lambda u: jr.Standby(u[0], 1)}, "into Standby"),
    ],
)
def test_refusals_name_the_cause(part, call, message):
    with pytest.raises(ValueError, match=message):
        jr.allocate_spares(one_part(**part), 1, **call)


def test_a_part_with_no_use_of_a_budgeted_resource_is_not_taken_as_free():
    with pytest.raises(ValueError, match=r"parts\[1\] \('Fan'\) gives no use of 'mass'"):
        jr.allocate_spares(one_part() + one_part(uses={"cost": 1}, name="Fan"), 1, {"mass": 3})


def test_a_traced_life_is_refused():
    with pytest.raises(ValueError, match="cannot run under jit or grad"):
        jax.grad(lambda rate: one_part(life=jr.Exponential(rate=rate)))(1.0)
