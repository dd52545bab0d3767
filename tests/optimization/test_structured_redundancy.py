"""`allocate_redundancy(system=...)`, against brute force and published optima."""

import itertools
import math
from functools import cached_property

import numpy as np
import pytest
from reference import cases
from scipy import stats

import jaxrel as jr
from jaxrel.numerics.diagrams import layered
from jaxrel.numerics.diagrams.structure_functions import Rule
from jaxrel.optimization.allocation.structured import blocks, branch_and_bound, incumbent

PUBLISHED = cases("network_redundancy")
BRIDGE = PUBLISHED["edges"]["system1"]
PATIENCE = 600  # seconds, so that no result depends on the machine's speed
HAZARDS = {
    "usual": (0.1, 0.6),
    "rare": (1e-5, 1e-3),
    "mixed": (1e-9, 2),
    "poor": (0.7, 3),
    "hopeless": (8, 15),
}


def bridge(units):
    return jr.Network(BRIDGE, units)


def random_shape(random, members):
    """A block's number, or a pair: k or a list of edges, and the shapes that it joins."""
    if len(members) == 1:
        return int(members[0])
    count = len(members) if random.random() < 0.5 else random.integers(2, len(members) + 1)
    cuts = np.sort(random.permutation(len(members) - 1)[: count - 1] + 1)
    inner = [random_shape(random, group) for group in np.split(members, cuts)]
    if random.random() < 0.5:
        return int(random.integers(1, count + 1)), inner
    edges = BRIDGE if count >= 5 and random.random() < 0.7 else [("s", "a"), ("a", "t")]
    more = [tuple(random.choice(list("stabc"), 2)) for _ in range(count - len(edges))]
    return [*edges, *more], inner


def built(shape, units):
    if isinstance(shape, int):
        return units[shape]
    rule, inner = shape[0], [built(x, units) for x in shape[1]]
    if isinstance(rule, list):
        return jr.Network(rule, inner)
    return {1: jr.Parallel, len(inner): jr.Series}.get(rule, lambda x: jr.KOutOfN(rule, x))(inner)


def works(shape, state):
    if isinstance(shape, int):
        return state[shape]
    rule, inner = shape[0], [works(x, state) for x in shape[1]]
    if isinstance(rule, int):
        return sum(inner) >= rule
    fed = {"s"}
    for _ in rule:
        fed = fed.union(
            *(edge for edge, up in zip(rule, inner, strict=True) if up and fed & {*edge})
        )
    return "t" in fed


class Designs:
    """Every design of a random problem, from every state of its blocks."""

    def __init__(self, seed, regime, size=None, shape=None):
        self.random = random = np.random.default_rng(seed)
        size = size or int(random.integers(3, 8))
        self.shape = shape or random_shape(random, random.permutation(size))
        self.most, self.mixing = {3: 5, 4: 4, 5: 3}.get(size, 2), bool(random.random() < 0.8)
        self.rates = np.exp(random.uniform(*np.log(HAZARDS[regime]), (size, 2)))
        # Better units cost more, or dominance would leave little to search.
        better = np.argsort(np.argsort(-self.rates))[..., None]
        self.uses = (random.uniform(1, 4, (size, 2, 3)) + better).round(random.choice([0, 2]))
        if random.random() < 0.4:
            like = random.integers(0, 2, size)
            self.rates, self.uses = self.rates[like], self.uses[like]
        self.mixes = [
            list(x)
            for x in itertools.product(range(self.most + 1), repeat=2)
            if 1 <= sum(x) <= self.most and (self.mixing or 0 in x)
        ]
        self.used = np.zeros(3)
        for own in self.uses:
            self.used = self.used[..., None, :] + self.mixes @ own
        low, high = np.quantile(self.used.reshape(-1, 3), [0, 1], axis=0)
        limits = (low + random.uniform(0.2, 0.7) * (high - low)).round()
        self.budgets = dict(zip("abc"[: random.integers(1, 4)], limits.tolist(), strict=False))

    @cached_property
    def losses(self):
        size = len(self.rates)
        states = itertools.product((0, 1), repeat=size)
        up = np.reshape([1.0 * works(self.shape, x) for x in states], (2,) * size)
        tails = np.stack([1 - up, up], axis=-1)
        for rates in self.rates:
            each = np.where(rates < 1, np.log(-np.expm1(-rates)), np.log1p(-np.exp(-rates)))
            logs = self.mixes @ each
            tails = np.tensordot(tails, [np.exp(logs), -np.expm1(logs)], (0, 0))
        return np.where(tails[0] < 0.5, -np.log1p(-np.minimum(tails[0], 0.5)), -np.log(tails[1]))

    def fit(self, budgets):
        limits = np.array([budgets.get(name, np.inf) for name in "abc"])
        return np.all(self.used <= limits + 1e-9, axis=-1)

    def index(self, counts):
        return tuple(map(self.mixes.index, counts))

    def solve(self, budgets, time_limit=PATIENCE, **more):
        options = [
            [
                jr.Option(jr.Exponential(rate=rate), dict(zip("abc", use, strict=True)))
                for rate, use in zip(rates, uses, strict=True)
            ]
            for rates, uses in zip(self.rates, self.uses, strict=True)
        ]
        more |= {"time_limit": time_limit, "system": lambda units: built(self.shape, units)}
        return jr.allocate_redundancy(options, 1, budgets, self.most, self.mixing, **more)


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def check_against_brute_force(designs):
    losses, fit = designs.losses, designs.fit(designs.budgets)
    if not fit.any():
        with pytest.raises(ValueError, match="No kit fits"):
            designs.solve(designs.budgets)
        return
    best = designs.solve(designs.budgets)
    at, least = designs.index(best.counts), losses[fit].min()
    assert (best.optimal, best.gap, fit[at]) == (True, 0, True)
    assert losses[at] == exactly(least)
    assert best.unreliability == exactly(-np.expm1(-least))
    assert best.reliability == exactly(np.exp(-least))
    assert list(best.used.values()) == exactly(designs.used[at])

    target = math.exp(-least - designs.random.uniform(0.1, 2) * min(least, 1))
    if target < 1:
        cheapest = designs.solve(designs.budgets, target=target, minimize="b")
        enough, costs = fit & (losses <= -math.log(target)), designs.used[..., 1]
        tied = enough & (costs <= costs[enough].min() + 1e-9)
        at = designs.index(cheapest.counts)
        assert (cheapest.optimal, tied[at]) == (True, True)
        assert losses[at] == exactly(losses[tied].min())


@pytest.fixture
def bounds_alone(monkeypatch):
    """With no local search and no fusing, a wrong bound cuts off an optimum not yet found."""
    monkeypatch.setattr(incumbent.Incumbent, "descend", lambda *_: None)
    monkeypatch.setattr(incumbent.Incumbent, "rebalance", lambda *_: None)
    monkeypatch.setattr(blocks, "_MOST_PAIRS", 0)


def seeds(quick, thorough):
    slow = (pytest.param(x, marks=pytest.mark.thorough) for x in range(quick, thorough))
    return [*range(quick), *slow]


@pytest.mark.parametrize("regime", HAZARDS)
@pytest.mark.parametrize("seed", seeds(3, 20))
def test_random_structures(seed, regime):
    check_against_brute_force(Designs([seed, len(regime), ord(regime[0])], regime))


@pytest.mark.usefixtures("bounds_alone")
@pytest.mark.parametrize("regime", HAZARDS)
@pytest.mark.parametrize("seed", seeds(3, 20))
def test_bounds_keep_the_optimum(seed, regime):
    check_against_brute_force(Designs([seed, ord(regime[0])], regime))


@pytest.mark.usefixtures("bounds_alone")
@pytest.mark.parametrize("regime", HAZARDS)
@pytest.mark.parametrize("seed", seeds(1, 10))
def test_stages_in_series(seed, regime):
    shape = (3, [0, (BRIDGE, [1, 2, 3, 4, 5]), 6]), (3, [(2, [0, 1, 2]), 3, (1, [4, 5, 6])])
    check_against_brute_force(Designs(seed, regime, 7, shape[seed % 2]))


@pytest.mark.parametrize("regime", HAZARDS)
def test_with_every_heuristic_in_every_batch(regime, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_EXPLORE_EVERY", 1)
    monkeypatch.setattr(branch_and_bound, "_FEW_BLOCKS", 0)
    check_against_brute_force(Designs(2, regime, 6, (4, list(range(6)))))


@pytest.mark.usefixtures("bounds_alone")
@pytest.mark.parametrize("regime", HAZARDS)
def test_depth_first_and_without_forks(regime, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_MOST_BYTES", 0)
    monkeypatch.setattr(layered, "_MOST_FORKS", 0)
    check_against_brute_force(Designs(1, regime, 5, (BRIDGE, list(range(5)))))


@pytest.mark.usefixtures("bounds_alone")
@pytest.mark.parametrize("regime", HAZARDS)
def test_a_search_cut_short_states_a_true_gap(regime):
    designs = Designs(3, regime, 7, (4, list(range(7))))
    budgets = {"a": float(np.median(designs.used[..., 0]))}
    best, least = designs.solve(budgets, 0), designs.losses[designs.fit(budgets)].min()
    assert not best.optimal
    assert best.gap >= np.expm1(designs.losses[designs.index(best.counts)] - least) * (1 - 1e-9)
    assert best.gap > 0

    target = math.exp(-np.median(designs.losses))
    cheapest = designs.solve(None, 0, target=min(target, 1 - 1e-15), minimize="a")
    enough = designs.losses <= -math.log(min(target, 1 - 1e-15))
    assert cheapest.used["a"] * (1 - cheapest.gap) <= designs.used[enough, 0].min() + 1e-9


@pytest.mark.parametrize("resources", [1, 2, 3, 12])
def test_dominance_keeps_just_the_pareto_set(resources):
    random = np.random.default_rng(resources)
    uses = random.integers(0, 40, (900, resources)).astype(float)
    hazards = np.exp(-uses.mean(axis=1) + random.normal(size=900))
    beaten = np.any((hazards[:, None] < hazards) & np.all(uses[:, None] <= uses, axis=-1), axis=0)
    kept = blocks.Block.of(0, hazards, uses).worthwhile(np.full(resources, np.inf))
    assert kept.choices[0].tolist() == [i for i in np.argsort(hazards) if not beaten[i]]


QUICK = ("system1/rrap_ns5_nh4", "system7/rrap_ns8_nh4", "system11/rrap_ns12_nh4")


@pytest.mark.parametrize(
    "case",
    [x for x in PUBLISHED["cases"] if x["id"].removesuffix("_m2_seed2") in QUICK],
    ids=lambda x: x["id"],
)
def test_published_networks(case):
    edges, uses = PUBLISHED["edges"][case["id"].split("/")[0]], np.moveaxis(case["uses"], 0, -1)
    options = [
        [
            jr.Option(jr.Exponential(rate=-math.log(r)), {"a": a, "b": b})
            for r, (a, b) in zip(*row, strict=True)
        ]
        for row in zip(case["reliability"], uses, strict=True)
    ]
    budgets = dict(zip("ab", case["budgets"], strict=True))
    best = jr.allocate_redundancy(
        options, 1, budgets, time_limit=PATIENCE, system=lambda units: jr.Network(edges, units)
    )
    assert best.optimal
    assert round(best.reliability, 6) >= case["published_value"]
    assert np.all(np.einsum("ih,ihr->r", best.counts, uses) <= np.add(case["budgets"], 1e-9))
    down = np.prod((1 - np.array(case["reliability"])) ** best.counts, axis=1)
    states = itertools.product((0, 1), repeat=len(edges))
    joined = [x for x in states if works((edges, range(len(edges))), x)]
    assert best.reliability == exactly(np.where(joined, 1 - down, down).prod(axis=1).sum())


def test_the_frontier_holds_every_best_design():
    designs = Designs(5, "usual", 4, (3, [0, 1, 2, 3]))
    costs = designs.used[..., 0].round(9)
    budget = float(costs.min()) + 2
    frontier = designs.solve({"a": budget}).frontier
    amounts = np.unique(costs[costs <= 2 * budget])
    least = np.array([designs.losses[costs <= x].min() for x in amounts])
    steps = np.append(True, least[1:] < least[:-1] * (1 - 1e-9))
    assert frontier.complete
    assert frontier.budget == exactly(amounts[steps])
    assert frontier.unreliability == exactly(-np.expm1(-least[steps]))
    assert [designs.losses[designs.index(x.tolist())] for x in frontier.counts] == exactly(
        least[steps]
    )


def unit(rate, cost=1):
    return jr.Option(jr.Exponential(rate=rate), {"cost": cost})


def test_cold_spares_beside_a_fixed_unit():
    rates, costs, limits = np.array([0.5, 0.9, 0.2]), np.array([2, 1, 3]), [3, 5, 4]

    def system(units):
        return jr.Series([jr.Parallel([units[0], jr.Exponential(rate=0.3), units[2]]), units[1]])

    def reliability(counts):
        a, b, c = stats.poisson.cdf(np.subtract(counts, 1), rates)
        return (1 - (1 - a) * (1 - c) * -math.expm1(-0.3)) * b

    designs = itertools.product(*(range(1, most + 1) for most in limits))
    truth = max((x for x in designs if costs @ x <= 14), key=reliability)
    options = [[unit(*x)] for x in zip(rates, costs, strict=True)]
    best = jr.allocate_redundancy(options, 1, {"cost": 14}, limits, strategy="cold", system=system)
    assert best.counts == [[x] for x in truth]
    assert best.reliability == exactly(reliability(truth))
    assert best.risk_shares.shape == (3,)


def test_risk_shares_are_elasticities():
    rates = np.array([1e-4, 3e-4, 2e-4, 5e-4, 1e-3])
    best = jr.allocate_redundancy([[unit(x)] for x in rates], 1, {"cost": 9}, system=bridge)
    hazards = -np.log1p(-((-np.expm1(-rates)) ** np.ravel(best.counts)))
    states = itertools.product((0, 1), repeat=5)
    cuts = np.array([x for x in states if not works((BRIDGE, range(5)), x)])

    def unreliability(hazards):
        return np.where(cuts, np.exp(-hazards), -np.expm1(-hazards)).prod(axis=1).sum()

    shares = np.array([unreliability(hazards * (1 + 1e-9j * x)).imag for x in np.eye(5)])
    assert best.unreliability == exactly(unreliability(hazards))
    assert best.risk_shares == pytest.approx(shares / shares.sum(), rel=1e-8, abs=1e-15)
    assert best.marginal_values["cost"] > 0


def test_a_series_in_disguise_is_solved_as_a_series():
    options = [
        [jr.Option(jr.Exponential(rate=-math.log(r)), {"cost": c, "mass": m}) for r, c, m in row]
        for row in cases("allocation")["fyffe"]["subsystems"][:8]
    ]
    plain, chained = (
        jr.allocate_redundancy(options, 1, {"cost": 70, "mass": 100}, 5, system=x)
        for x in (None, lambda units: jr.Network(list(itertools.pairwise(range(9))), units))
    )
    assert chained.counts == plain.counts
    assert chained.risk_shares == exactly(plain.risk_shares)
    assert chained.marginal_values == pytest.approx(plain.marginal_values, rel=1e-4)


def test_blocks_that_make_no_difference_get_one_cheap_unit():
    edges = [("s", "t"), ("t", "dead end"), ("far", "away")]
    options = [[unit(0.1, 2), unit(0.5)]] * 3
    best = jr.allocate_redundancy(options, 1, {"cost": 99}, system=lambda x: jr.Network(edges, x))
    assert best.counts == [[8, 0], [0, 1], [0, 1]]


def test_units_that_never_fail_or_never_work():
    sure, dead = (
        jr.Option(jr.Deterministic(value=x), {"cost": cost}) for x, cost in ((2, 3), (0.5, 0))
    )
    for budget, reliability in ((0, 0), (4, math.exp(-1)), (6, 1)):
        options = [[sure, dead, unit(1)]] * 5
        best = jr.allocate_redundancy(options, 1, {"cost": budget}, 1, system=bridge)
        assert best.optimal
        assert best.reliability == pytest.approx(reliability, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system": jr.Series([jr.Exponential(rate=1)])}, "system must be a function"),
        ({"system": lambda x: jr.Parallel(x[:4])}, "uses part 4 0 times"),
        ({"system": lambda x: jr.Parallel([*x, x[1]])}, "uses part 1 2 times"),
        ({"system": lambda x: jr.Sum(x)}, "puts a part into Sum"),
        ({"budgets": {"cost": 4}}, "No kit fits within cost 4. One does if cost is at least 5"),
        ({"target": 0.99}, "No kit reaches a reliability of 0.99. The best within the budgets is"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        jr.allocate_redundancy(
            [[unit(1)]] * 5, 1, **{"budgets": {"cost": 8}, "system": bridge} | changes
        )


def test_a_rule_without_a_decision_diagram_is_refused(monkeypatch):
    class First(Rule):
        def chances(self, up, down, ring=None):
            return up[0], down[0]

        def flow(self, up, down, rates, ring=None):
            return rates[0]

    monkeypatch.setattr(jr.Parallel, "_rule", lambda self: First())
    with pytest.raises(ValueError, match="system holds a structure with a rule of its own"):
        jr.allocate_redundancy([[unit(1)]] * 2, 1, {"cost": 8}, system=jr.Parallel)
