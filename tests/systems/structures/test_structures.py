"""Series, Parallel and KOutOfN against closed forms, enumeration in mpmath and simulation."""

import itertools
import json

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as jr


def weibull(shape, scale=1.0):
    return jr.Weibull(shape=shape, scale=scale)


def exponentials(rates):
    return [jr.Exponential(rate=rate) for rate in rates]


@mp.workdps(400)
def enumerated(works, units, t):
    """R, F, the density and both importances, from a list of all the units' states."""
    laws, t = [oracles.law(unit) for unit in units], mp.mpf(t)
    up = [law.sf(t) for law in laws]

    def chance(up):
        states = filter(works, itertools.product((0, 1), repeat=len(up)))
        return sum(mp.fprod(p if x else 1 - p for p, x in zip(up, s, strict=True)) for s in states)

    birnbaum = [
        chance([*up[:i], 1, *up[i + 1 :]]) - chance([*up[:i], 0, *up[i + 1 :]])
        for i in range(len(up))
    ]
    density = sum(b * law.pdf(t) for b, law in zip(birnbaum, laws, strict=True))
    criticality = [b * (1 - p) / (1 - chance(up)) for b, p in zip(birnbaum, up, strict=True)]
    return np.array([chance(up), 1 - chance(up), density, *birnbaum, *criticality], float)


UNLIKE = [weibull(0.5, 3), weibull(2, 30), weibull(1, 2), weibull(4, 50)]
TIMES = [1e-30, 1e-8, 0.3, 4, 100]


def test_every_k_matches_enumeration_in_both_tails():
    system = jr.KOutOfN([1, 2, 3, 4], UNLIKE)
    exact = np.array(
        [[enumerated(lambda s, k=k: sum(s) >= k, UNLIKE, t) for t in TIMES] for k in range(1, 5)]
    )
    oracles.assert_meets_contract(system, TIMES, exact[..., 0], exact[..., 1])
    assert_allclose(system.reliability(TIMES), exact[..., 0], rtol=1e-12)
    assert_allclose(system.density(TIMES), exact[..., 2], rtol=1e-12)
    assert_allclose(system.birnbaum_importance(TIMES), exact[..., 3:7], rtol=1e-12)
    assert_allclose(system.criticality_importance(TIMES), exact[..., 7:], rtol=1e-11)


def test_a_nest_matches_enumeration():
    a, b, c, d = UNLIKE
    system = jr.KOutOfN(2, [a, jr.Series([b, c]), d])
    exact = np.array(
        [enumerated(lambda s: s[0] + s[1] * s[2] + s[3] > 1, UNLIKE, t) for t in TIMES]
    )
    assert_allclose(system.unreliability(TIMES), exact[:, 1], rtol=1e-12)


def test_a_series_of_1000_weibulls_is_a_weibull():
    shape, scales = np.array([0.3, 1.5, 20]), np.geomspace(1, 1e6, 1000)
    series = jr.Series([weibull(shape, scale) for scale in scales])
    scale = np.sum(scales[:, None] ** -shape, axis=0) ** (-1 / shape)
    assert len(jax.tree.leaves(series)) == 2
    assert_allclose(series.variance(), stats.weibull_min.var(shape, scale=scale), rtol=1e-8)


def test_the_hazard_of_a_series_outlives_an_underflow():
    assert_allclose(jr.Series(exponentials([1, 3])).hazard([0, 1e30, np.inf]), 4, rtol=1e-14)


def test_like_units_are_traced_together():
    def traces_for(count):
        series = jr.Series([jr.CumulativeHazard(lambda t, x: jnp.sinh(t / x), 1.0)] * count)
        return str(jax.make_jaxpr(series.reliability)(jnp.ones(()))).count("sinh")

    assert 0 < traces_for(1000) == traces_for(2)


def test_the_corners_of_many_shifted_units():
    starts, rate = np.linspace(1, 2, 64), 0.1
    series = jr.Series([jr.Shifted(jr.Exponential(rate=rate), start) for start in starts])
    hazards, widths = rate * np.arange(1, 65), np.append(np.diff(starts), np.inf)
    alive = np.exp(-np.append(0, np.cumsum(hazards * widths)[:-1]))
    assert_allclose(series.mean(), 1 - np.sum(alive * np.expm1(-hazards * widths) / hazards), 1e-10)


def test_the_limits_of_the_hazard():
    first, second = np.transpose([(0.5, 0.5), (0.3, 0.7), (0.3, 0.5), (0.5, 0.7), (1, 1)])
    pair = jr.Parallel([weibull(first), weibull(second, 4)])
    # Near 0, F = t^first (t / 4)^second.
    assert_allclose(pair.hazard(0), [0.5, 4**-0.7, np.inf, 0, 0], rtol=1e-9)
    assert_allclose(pair.hazard([1e4, np.inf])[-1], 0.25, rtol=1e-9)


def test_heavy_tails_add_along_a_path():
    found = jr.Series([jr.BurrXII(c=1, k=[0.4, 0.5, 0.51, 1.2], scale=1)] * 2).mean()
    assert_allclose(found, [np.inf, np.inf, 50, 1 / 1.4], rtol=1e-8)


def test_atoms_and_ends():
    pair = jr.Parallel([jr.Deterministic(value=[3, 1, 0]), jr.Uniform(low=0.5, high=2)])
    assert_allclose(pair.variance(), [0, 1 / 9, 3 / 16], rtol=1e-9)


def test_gradients_match_finite_differences():
    def risk(shape):
        return jr.KOutOfN([1, 2, 3, 4], [weibull(shape), *UNLIKE[1:]]).unreliability(0.3)

    assert_allclose(jax.jacrev(risk)(0.7), (risk(0.7001) - risk(0.6999)) / 2e-4, rtol=1e-6)


def test_bad_traced_numbers_spoil_only_their_own_point():
    def chance(k, rate):
        return jr.KOutOfN(k, exponentials([1] + [rate] * 40)).reliability(np.log(2))

    found = jax.jit(jax.vmap(chance))(np.array([21, 42, 0, 21]), np.array([1.0, 1, 1, -1]))
    assert_allclose(found, [0.5, np.nan, np.nan, np.nan])


def test_a_structure_is_a_life_and_a_pool_is_a_unit():
    t = np.array([1e-5, 0.5, 3])
    pool = jr.SparePool(jr.Series(exponentials([1, 2])), active=2, spares=1)
    assert_allclose(pool.unreliability(t), stats.gamma.cdf(6 * t, 2), rtol=1e-7)
    t = np.linspace(0.5, 2, 8)  # close enough to share a grid
    pools = jr.Series([jr.SparePool(weibull(1, scale), 2, 1) for scale in (1, 2)])
    both = stats.gamma.sf(2 * t, 2) * stats.gamma.sf(t, 2)
    assert_allclose(pools.reliability(t), both, rtol=0, atol=1e-8)


def test_availability_of_repaired_units():
    rates, t = np.array([1e-7, 2e-7]), np.array([0.5, 50])
    units = [jr.RepairableParallel(life, 1, jr.Exponential(rate=1)) for life in exponentials(rates)]
    down = rates / (1 + rates) * -np.expm1(-np.outer(t, 1 + rates))
    assert_allclose(jr.Parallel(units).unavailability(t), down.prod(axis=1), rtol=1e-6)


def test_availability_at_many_times_with_units_of_every_kind():
    """So many times share their transforms. The pool is an Erlang life, and is not repaired."""
    rates, t = np.array([[0.5], [1e-4]]), np.append(np.linspace(4, 0, 21), np.inf)
    repaired = jr.RepairableParallel(jr.Exponential(rate=rates[:, 0]), 1, jr.Exponential(rate=1))
    chain = jr.MarkovChain([[-0.1, 0.1], [2, -2]], 0, [True, False])
    pool = jr.SparePool(weibull(1, 3), 2, 1)
    system = jr.Parallel([jr.Series([repaired, chain, repaired]), pool, repaired])
    own, other = rates / (1 + rates) * -np.expm1(-t * (1 + rates)), -np.expm1(-2.1 * t) / 21
    down = -np.expm1(2 * np.log1p(-own) + np.log1p(-other)) * stats.gamma.cdf(t / 1.5, 2) * own
    assert_allclose(system.unavailability(t), down, rtol=1e-6)
    assert_allclose(system.availability(t), 1 - down, rtol=0, atol=1e-8)


def test_availability_without_repair_is_reliability():
    pair, t = jr.Series(exponentials([1, 3])), np.array([1e-15, 1, np.inf])
    up = np.exp(-np.outer(t, [1, 3]))
    shares = up[:, ::-1] * np.expm1(-np.outer(t, [1, 3])) / np.expm1(-4 * t)[:, None]
    assert_allclose(pair.availability_criticality_importance(t), shares, rtol=1e-12)


def test_simulation_agrees():
    def agrees(found, exact):
        return np.all((found.low <= exact) & (exact <= found.high))

    runs = jr.simulate(jr.KOutOfN([1, 2, 3], exponentials([1] * 3)), 0, 20_000, 0.9999)
    up = stats.binom.sf(np.arange(3), 3, np.exp(-0.5))
    assert agrees(runs.availability(0.5), up)
    assert agrees(runs.expected_failures(0.5), 1 - up)
    assert agrees(runs.interval_availability(100), np.array([11, 5, 2]) / 600)


def test_specs_keep_the_units_as_given():
    lives = [weibull([1, 2] if i == 7 else 1.5, 1.0 + i) for i in range(40)]
    banks = [jr.KOutOfN(1 + i, exponentials(range(1 + i, 41 + i))) for i in range(3)]
    system = jr.Series([*lives[:20], *banks, jr.Parallel(lives[:2]), *lives[20:]])
    spec = json.loads(json.dumps(jr.to_spec(system)))
    assert spec["units"][:20] + spec["units"][24:] == [jr.to_spec(life) for life in lives]
    assert [unit["units"][5]["rate"] for unit in spec["units"][20:23]] == [6, 7, 8]
    assert jr.to_spec(jr.from_spec(spec)) == spec
    assert system.batch_shape == (2,)
    expected = "KOutOfN(k=1, units=[Exponential(rate=2.0)])"
    assert repr(jr.KOutOfN(1, exponentials([2]))) == expected


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jr.Series([]), "units is .*one or more lifetimes"),
        (lambda: jr.Parallel([weibull(1), 3]), "units is 3"),
        (lambda: jr.KOutOfN(0, UNLIKE), "k is 0"),
        (lambda: jr.KOutOfN([2, 5], UNLIKE), r"k\[1\] is 5, but must be at most .* 4"),
        (lambda: jr.Series([weibull([1, 2]), weibull([1, 2, 3])]), r"^units.1.shape has batch"),
        (lambda: jr.KOutOfN([1, 1], [weibull([1, 2, 3])]), r"^k has batch .* and units.0.shape"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_aged_structure_has_the_hazards_of_its_units():
    wearing, steady = jr.Weibull(shape=2, scale=1), jr.Exponential(rate=0.5)
    aged = jr.Aged(jr.Series([jr.Series([wearing, steady]), steady]), age=1.0)
    assert_allclose(aged.reliability(0.5), np.exp(-(1.5**2 - 1) - 0.5), rtol=1e-9)
