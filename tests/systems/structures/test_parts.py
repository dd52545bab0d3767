"""A structure is solved part by part: each part once, by its own best method."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxrel as jr
from jaxrel.solver import interpreter
from jaxrel.solver.parts import like_parts, solving
from jaxrel.systems.structures import recorded

TIMES = np.linspace(0.05, 3, 32)
LIFE, STORE = jr.Weibull(shape=1.5, scale=1), jr.Weibull(shape=1.2, scale=6)
POOL, PAIR = jr.SparePool(LIFE, 2, 4), jr.Standby(LIFE, 1, STORE)


@pytest.fixture
def solved(monkeypatch):
    """For each solution of parts: their class, the method and its level, and how many they are."""
    calls, solve = [], like_parts.solve_rung

    def spy(problem, rung, pending, found):
        kind = problem.task.structure.node_data()[0].__name__
        calls.append((kind, rung.effort.method, rung.effort.level, problem.points))
        solve(problem, rung, pending, found)

    monkeypatch.setattr(like_parts, "solve_rung", spy)
    return calls


def poisson_pool(scale, spares=3):
    """Two positions with a constant hazard, which is solved on a grid all the same."""
    return jr.SparePool(jr.Weibull(shape=1, scale=scale), 2, spares)


def test_edits_compile_nothing(compilations):
    other = jr.SparePool(jr.LogNormal(mu=0, sigma=0.6), 3, 19)
    for units in ([POOL, PAIR, LIFE], [PAIR, jr.Parallel([other, POOL])]):
        plant = jr.Series(units)
        for ask in (plant.reliability, plant.density, plant.birnbaum_importance):
            ask(TIMES), ask(1.0)
        plant.mean(), plant.quantile(0.1)
    assert not compilations


@pytest.mark.compiled
def test_in_a_large_batch_a_new_arrangement_compiles_only_its_rule(compilations):
    pools = jr.SparePool(jr.Weibull(shape=np.linspace(1, 2, 99), scale=1), 2, 2)
    first = jr.Series([pools, LIFE]).reliability(TIMES)
    compilations.clear()
    assert_allclose(jr.Series([LIFE, pools]).reliability(TIMES), first, rtol=1e-14)
    assert len(compilations) == 1


def test_each_part_is_solved_on_its_own_axes(solved):
    shapes, scales = np.linspace(1, 2, 5)[:, None], np.linspace(1, 2, 3)
    units = [
        jr.SparePool(jr.Weibull(shape=shapes, scale=1), 2, 4),
        jr.Standby(jr.Weibull(shape=1.5, scale=scales), 1, STORE),
        *[POOL] * 20,
    ]
    found = jr.Series(units).reliability(TIMES)
    own = [np.asarray(x.reliability(TIMES)) for x in units[:3]]
    assert_allclose(found, own[0] * own[1] * own[2] ** 20, rtol=0, atol=1e-9)
    assert [x[-1] for x in solved[:3]] == [5, 3, 1]


def test_a_sweep_solves_an_untouched_block_once(solved, small_chunks):
    plant = jr.Series([poisson_pool(1.25), jr.Exponential(rate=1)])
    rates = np.linspace(1, 2, 9)
    found = jr.sweep(plant, {"units.1.rate": rates}, times=TIMES, metrics=["reliability"])
    exact = stats.poisson.cdf(3, 2 * TIMES / 1.25) * np.exp(-np.outer(rates, TIMES))
    assert_allclose(found["reliability"], exact, rtol=0, atol=1e-8)
    assert [x for x in solved if x[0] == "SparePool"] == [("SparePool", "bands", 0, 1)]


@pytest.mark.parametrize(
    ("metric", "cut_short"),
    [
        ("mean", False),
        pytest.param("quantile(0.1)", False, marks=pytest.mark.thorough),
        pytest.param("variance", False, marks=pytest.mark.thorough),
        pytest.param("mean", True, marks=pytest.mark.thorough),
    ],
)
def test_a_sweep_of_a_moment_solves_untouched_blocks_once(
    metric, cut_short, monkeypatch, small_chunks
):
    """Curves that are cut short make the means miss, and the plant is then solved whole."""
    blocks = [poisson_pool(1.5), *(poisson_pool(x, 1) for x in np.linspace(9, 20, 8))]
    rates, records, record = np.linspace(0.2, 0.3, 5), [], recorded._record
    recorded._recorded.cache_clear()
    monkeypatch.setattr(recorded, "_record", lambda *x: records.append(1) or record(*x))
    monkeypatch.setattr(interpreter, "_SMALL_SWEEP_MICROSECONDS", 0)
    if cut_short:
        monkeypatch.setattr(recorded, "_REST", 0.3)
        monkeypatch.setattr(recorded, "_LARGEST_ERROR", np.inf)
    plant = jr.Series([jr.Exponential(rate=1), *blocks])
    found = jr.sweep(plant, {"units.0.rate": rates}, metrics=[metric])

    def up(t, rate):
        each = (stats.poisson.cdf(x.spares, 2 * t / x.life.scale) for x in blocks)
        return np.exp(-rate * t) * np.prod(list(each))

    def moment(order, rate):
        return integrate.quad(
            lambda t: order * t ** (order - 1) * up(t, rate), 0, 60, epsrel=1e-12
        )[0]

    exact = {
        "mean": lambda rate: moment(1, rate),
        "variance": lambda rate: moment(2, rate) - moment(1, rate) ** 2,
        "quantile(0.1)": lambda rate: optimize.brentq(
            lambda t: up(t, rate) - 0.9, 0, 9, xtol=1e-14
        ),
    }[metric]
    assert_allclose(found[metric], list(map(exact, rates)), rtol=1e-8)
    assert len(records) == 2 and found["ok"].all()


def test_an_awkward_block_is_refined_alone(solved):
    narrow = jr.Sum([jr.LogNormal(mu=0, sigma=0.02), jr.LogNormal(mu=0.1, sigma=0.03)])
    assert jr.evaluate(jr.Series([POOL, narrow, PAIR]), "reliability", TIMES).ok.all()
    kinds = [x[0] for x in solved]
    assert kinds.count("Sum") > 1 == kinds.count("SparePool") == kinds.count("Standby")


@pytest.mark.parametrize("metric", ["reliability", "unreliability", "hazard"])
def test_a_point_has_the_same_value_in_any_batch(metric, monkeypatch):
    def plant(sigma):
        narrow = jr.SparePool(jr.LogNormal(mu=0, sigma=sigma), 1, 2)
        return jr.Parallel([jr.Series([POOL, narrow]), PAIR])

    sigmas = np.array([0.05, 0.9, 0.15, 0.4])
    alone = [jr.evaluate(plant(x), metric, TIMES).value for x in sigmas]
    assert_allclose(jr.evaluate(plant(sigmas), metric, TIMES).value, alone, rtol=1e-11)
    monkeypatch.setattr(solving, "_NUMBERS_IN_A_SLAB", 1)
    assert_allclose(jr.evaluate(plant(sigmas), metric, TIMES).value, alone, rtol=1e-11)


@pytest.mark.parametrize("count", [20, 70])
def test_the_gradient_in_every_scale_of_many_pools(count):
    def up(scales):
        return jr.Series([poisson_pool(x) for x in scales]).reliability(TIMES).sum()

    scales = np.linspace(5, 9, count)
    events = 2 * TIMES / scales[:, None]
    each = stats.poisson.cdf(3, events)
    slopes = stats.poisson.pmf(3, events) * events / scales[:, None] * each.prod(axis=0) / each
    assert_allclose(jax.grad(up)(scales), slopes.sum(axis=1), rtol=1e-6)


def test_stacks_within_stacks_and_the_slope_in_time():
    scales = np.linspace(4, 9, 48).reshape(4, 12)

    def down(scales, t):
        lines = [jr.Series([poisson_pool(x, 1) for x in row]) for row in scales]
        return jr.Parallel(lines).unreliability(t)

    def exact(scales, t):
        events = 2 * t / scales
        return jnp.prod(1 - jnp.prod((1 + events) * jnp.exp(-events), axis=1))

    found, expected = (jax.grad(f, (0, 1))(scales, 0.7) for f in (down, exact))
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6)


def test_limits_that_need_the_parts_at_other_times():
    sudden = jr.Weibull(shape=0.5, scale=1)
    # F is √t for each, so the pair's is t.
    assert jr.Parallel([jr.SparePool(sudden, 1, 0), sudden]).density(0) == pytest.approx(1)
    plant = jr.Series([jr.SparePool(jr.Exponential(rate=2), 3, 1), jr.Exponential(rate=1)])
    assert_allclose(plant.hazard([0, np.inf]), [1, 7])
    heavy = jr.Parallel([POOL, jr.LogLogistic(shape=0.05, scale=1)])
    assert heavy.reliability(np.inf) == 0 and heavy.cumulative_hazard(np.inf) == np.inf


def test_a_subclass_that_asks_its_units_about_other_times_is_solved_whole():
    class HalfTime(jr.Series):
        def _snapshot(self, t, effort):
            return super()._snapshot(t / 2, effort)

    found = jr.Series([HalfTime([poisson_pool(1.0)]), poisson_pool(2.0)]).reliability(1.0)
    assert found == pytest.approx(stats.poisson.cdf(3, 1) ** 2, abs=1e-8)


def test_a_bad_part_spoils_only_its_own_point():
    def up(scales):
        return jr.Series([poisson_pool(scales), PAIR]).reliability(TIMES)

    found, _ = jax.jvp(up, (np.array([1.0, -1.0]),), (np.ones(2),))
    assert np.isfinite(found[0]).all() and np.isnan(found[1]).all()
