"""Lives with corners and atoms, in pools, sums and stores, against closed forms."""

import itertools
import math

import jax
import mpmath as mp
import numpy as np
import oracles
import pytest
import standby_oracles
from honesty import TIMES, assert_honest, assert_slopes, pool_of
from scipy import stats

import jaxrel as jr

thorough, compiled = pytest.mark.thorough, pytest.mark.compiled
BOTH_WAYS = pytest.mark.parametrize(
    "how", ["host", pytest.param("kernel", marks=[thorough, compiled])]
)
EVEN = np.linspace(0, 4, 33)[1:]


def humps(shapes, scale, shifts, weight):
    """A shape of None is an atom."""
    lives = [
        jr.Shifted(oracles.on_grid(jr.Gamma(shape=shape, scale=scale)), shift)
        if shape is not None
        else jr.Deterministic(value=shift)
        for shape, shift in zip(shapes, shifts, strict=True)
    ]
    return jr.Mixture(lives, jax.numpy.stack([weight, 1 - weight], axis=-1))


def sums_of_humps(shapes, scale, shifts, weight, most, t):
    """Gamma lives of one scale add their shapes, so each binomial term is a shifted gamma life."""
    found = np.zeros((3, most, len(t)))
    for first, second in itertools.product(range(most + 1), repeat=2):
        if 0 < (n := first + second) <= most:
            left, shape = t - np.dot([first, second], shifts), np.dot([first, second], shapes)
            law = stats.gamma(shape, scale=scale)
            if shape:
                terms = law.cdf(left), law.sf(left), np.where(left > 0, law.pdf(left), 0)
            else:
                terms = left >= 0, left < 0, 0 * t
            found[:, n - 1] += stats.binom.pmf(first, n, weight) * np.array(terms)
    return found


@BOTH_WAYS
@pytest.mark.parametrize("atom", [False, True])
def test_pools_of_two_shifted_humps(spread, atom, how):
    shapes, shifts = spread(0.5, 8, (2, 12)) * [[1], [not atom]], spread(0.02, 1, (2, 12))
    scale, weight = spread(0.05, 1, 12), spread(0.02, 0.98, 12)
    active, spares = spread(1, 7, 12).astype(int), spread(1, 9, 12).astype(int)
    switch = np.where(np.arange(12) % 2, 1, 1 - spread(1e-9, 0.5, 12))
    _, failed, density = np.moveaxis(
        [
            pool_of(*sums_of_humps(*point, k + 1, TIMES), n, p)
            for *point, n, k, p in zip(
                shapes.T, scale, shifts.T, weight, active, spares, switch, strict=True
            )
        ],
        1,
        0,
    )
    life = humps([shapes[0], None if atom else shapes[1]], scale, shifts, weight)
    pool = jr.SparePool(life, active, spares, switch)
    assert_honest(pool, "unreliability", failed)
    assert_honest(pool, "density", density, oracle_error=1e-11)


def test_humps_are_on_curves_with_their_moments_and_sums(methods):
    point = [1.3, 2.5], 0.4, [0.21, 0.53], np.array(0.7)
    life, sums = humps(*point), sums_of_humps(*point, 5, EVEN)
    assert_honest(jr.SparePool(life, 3, 4), "unreliability", pool_of(*sums, 3, 1.0)[1], EVEN)
    assert_honest(jr.Sum([life, life, life]), "density", sums[2, 2], EVEN)

    def lasts(t):
        return pool_of(*sums_of_humps(*point, 3, t), 2, 1.0)[0]

    corners = sorted({0.21 * i + 0.53 * j for i in range(4) for j in range(4 - i)} | {4, 30})
    nodes, weights = standby_oracles.tanh_sinh(81)
    mean = sum(
        (b - a) * lasts(a + (b - a) * nodes) @ weights for a, b in itertools.pairwise(corners)
    )
    assert_honest(jr.SparePool(life, 2, 2), "mean", np.array(mean), None, 1e-11)
    assert methods == {"curves"}


@BOTH_WAYS
def test_derivatives_of_humps(how):
    def point(x):
        return x[:2], x[2], x[3:5], x[5]

    assert_slopes(
        lambda x: jr.SparePool(humps(*point(x)), 3, 4).unreliability(EVEN),
        lambda x: pool_of(*sums_of_humps(*point(x), 5, EVEN), 3, 1.0)[1],
        [1.3, 2.5, 0.4, 0.2137, 0.5311, 0.7],
        step=5e-5,
    )


@pytest.mark.parametrize("most", [8, 23, pytest.param(50, marks=thorough)])
def test_pools_of_uniform_lives(spread, most):
    low, width = spread(1e-3, 1, 6) * (np.arange(6) > 0), spread(0.05, 2, 6)
    active, spares = spread(1, 5, 6).astype(int), np.append(most, spread(1, most, 5)).astype(int)
    for a, b, n, k in zip(low, low + width, active.tolist(), spares.tolist(), strict=True):
        t = (k // n + 1) * (a + (b - a) * np.array([1e-3, 0.1, 0.3, 0.5, 0.6, 0.9, 0.999]))
        truth = np.transpose([oracles.pool(oracles.uniform_sums(a, b, x), n, k) for x in t])
        pool = jr.SparePool(jr.Uniform(low=a, high=b), n, k, max_spares=most)
        oracles.assert_meets_contract(pool, t, *truth)


def test_densities_and_derivatives_of_uniform_lives():
    t = np.array([1.25, 1.5, 2.0, 3.1, 3.75, 5.0, 6.2])

    def pool(x):
        return jr.SparePool(jr.Uniform(low=x[0], high=x[1]), 1, 4)

    def failed(low, high, time):
        return oracles.uniform_sums(low, high, time)(5)

    def slopes(*orders):
        return np.array([float(mp.diff(failed, (0.25, 1.25, x), orders, h=1e-9)) for x in t])

    with mp.workdps(60):
        assert_honest(pool([0.25, 1.25]), "density", slopes(0, 0, 1) * (t > 1.25), t, 1e-12)
        found = jax.jacfwd(lambda x: pool(x).unreliability(t))(np.array([0.25, 1.25]))
        np.testing.assert_allclose(found.T, [slopes(1, 0, 0), slopes(0, 1, 0)], 1e-9, 1e-30)


def shelved(spares, times, rates, switch, t):
    """F and f for lives of rate 1, if spares die at `rates[i]` from `times[i]` on.

    The count of live spares is a chain, whose uniformised series has only positive terms.
    """
    chances, found, now = np.eye(spares + 2)[-1], {}, 0.0
    waiting = np.arange(spares + 1)

    def step(p, rate, fastest):
        working, moved = p[1:], p * (1 - np.append(0, 1 + waiting * rate) / fastest)
        moved[:-1] += working * (switch + waiting * rate) / fastest
        moved[0] += (1 - switch) * working.sum() / fastest
        return moved

    for end in sorted({*t, *times}):
        rate = [0.0, *rates][np.searchsorted(times, now, side="right")]
        fastest = 1 + spares * rate
        events, total = fastest * (end - now), 0.0
        for weight in stats.poisson.pmf(np.arange(int(events + 10 * events**0.5 + 40)), events):
            total, chances = total + weight * chances, step(chances, rate, fastest)
        chances, now = total, end
        found[end] = chances[0], switch * chances[1] + (1 - switch) * chances[1:].sum()
    return np.transpose([found[x] for x in t])


STEADY = jr.Weibull(shape=1, scale=1)


@BOTH_WAYS
def test_a_shelf_life_against_a_chain(spread, how):
    shelf, rate, spares = spread(1e-3, 10, 12), spread(0.05, 5, 12), spread(1, 9, 12).astype(int)
    shelf[:3] = 0, TIMES[10], 500
    switch, t = np.where(np.arange(12) % 2, 1, 1 - spread(1e-9, 0.5, 12)), TIMES[1:-1]
    points = zip(spares, shelf[:, None], rate[:, None], switch, strict=True)
    failed, density = np.moveaxis([shelved(*point, t) for point in points], 1, 0)
    system = jr.Standby(STEADY, spares, jr.Shifted(jr.Exponential(rate=rate), shelf), "new", switch)
    assert_honest(system, "unreliability", failed, t)
    assert_honest(system, "density", density, t)


def test_several_corners_in_store_are_on_curves(methods):
    times, rates = [0.5, 1.3, 2.0], [2.0, 0.1, 1.0]
    system = jr.Standby(STEADY, 3, jr.PiecewiseExponential(times=times, rates=[0, *rates]))
    failed, density = shelved(3, times, rates, 1.0, EVEN)
    assert_honest(system, "unreliability", failed, EVEN)
    assert_honest(system, "density", density, EVEN)
    np.testing.assert_allclose(system.state_probabilities(EVEN)[:, 0], failed, rtol=1e-6)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    mean = sum(
        (b - a)
        / 2
        * (1 - shelved(3, times, rates, 1.0, a + (b - a) * (nodes + 1) / 2)[0])
        @ weights
        for a, b in itertools.pairwise([0, *times, 10, 40])
    )
    assert_honest(system, "mean", np.array(mean), None, 1e-11)
    assert methods == {"curves"}


def test_spares_that_all_expire_at_once(methods):
    """From then on, the unit in service is the last. The density jumps there."""
    system, before = jr.Standby(STEADY, 2, jr.Deterministic(value=1.5)), np.minimum(EVEN, 1.5)
    lasts = stats.gamma.sf(before, 3) * np.exp(before - EVEN)
    assert_honest(system, "reliability", lasts, EVEN)
    assert_honest(system, "density", np.where(EVEN < 1.5, stats.gamma.pdf(EVEN, 3), lasts), EVEN)
    assert methods == {"curves"}


@pytest.mark.parametrize("installed", ["new", "equivalent_age", "calendar_age"])
def test_unlike_lives_and_stores_against_nested_quadrature(spread, installed):
    shapes, (shape, shelf, width), t = (
        spread(0.6, 3, 3),
        spread(0.6, 1.5, 3),
        np.array([0.7, 1.7, 3.4]),
    )
    truth = [
        standby_oracles.unreliability(
            [stats.weibull_min(k) for k in shapes],
            [stats.weibull_min(shape, loc=shelf / 2, scale=2), stats.uniform(shelf, 2 * width)],
            installed,
            x,
            0.97,
            cuts=[shelf / 2, shelf, shelf + 2 * width],
            size=61,
        )
        for x in t
    ]
    stores = [
        jr.Shifted(jr.Weibull(shape=shape, scale=2), shelf / 2),
        jr.Uniform(low=shelf, high=shelf + 2 * width),
    ]
    system = jr.Standby([jr.Weibull(shape=k, scale=1) for k in shapes], 2, stores, installed, 0.97)
    assert system._methods().curves_from < math.inf
    assert_honest(system, "unreliability", np.array(truth), t, oracle_error=1e-9)


@BOTH_WAYS
def test_derivatives_of_a_shelf_life(how):
    def failed(x):
        store = jr.Shifted(jr.Exponential(rate=x[1]), x[0])
        return jr.Standby(STEADY, 3, store, switch=x[2]).unreliability(EVEN)

    assert_slopes(failed, lambda x: shelved(3, x[:1], x[1:2], x[2], EVEN)[0], [0.7, 0.8, 0.9])


@thorough
@pytest.mark.parametrize("shelf", [0.0, 0.5])
def test_one_sided_derivatives_in_a_shelf_life_of_zero_or_on_a_time(shelf):
    t, step = np.array([0.25, 0.5, 2.0]), 1e-4

    def failed(x):
        return jr.Standby(STEADY, 2, jr.Shifted(jr.Exponential(rate=0.8), x)).unreliability(t)

    values = [shelved(2, [shelf + i * step], [0.8], 1.0, t)[0] for i in range(4)]
    exact = np.dot([-11, 18, -9, 2], values) / (6 * step)
    np.testing.assert_allclose(jax.jacfwd(failed)(shelf), exact, rtol=1e-6, atol=1e-9)


def test_a_fixed_repair_between_its_kinks():
    """A hot duplex by the method of steps: a repair that starts at u ends at u + 0.4."""
    step, per_repair = 0.4 / 400, 400

    def down(step, per_repair):
        count = 5 * per_repair
        t = step * np.arange(count + 1)
        idle, starts, spared = np.zeros((2, count + 1)), np.zeros((2, count + 1)), np.exp(-0.4)
        idle[:, 0], starts[:, 0] = 1, [0, 2]
        # The rate of starts jumps at each multiple of the repair, so both its limits are kept.
        for i in range(1, count + 1):
            ends = starts[:, i - per_repair] if i >= per_repair else np.zeros(2)
            earlier = starts[1, i - 1 - per_repair] if i > per_repair else 0.0
            gain = step / 2 * spared * (ends[0] + earlier)
            idle[:, i] = ((1 - step) * idle[0, i - 1] + gain) / (1 + step)
            starts[:, i] = 2 * idle[0, i] + (1 - spared) * ends
        both = -np.expm1(-t[per_repair::-1])
        return np.array(
            [
                step
                / 2
                * (
                    starts[1, i - per_repair : i] @ both[:-1]
                    + starts[0, i - per_repair + 1 : i + 1] @ both[1:]
                )
                for i in range(per_repair, count + 1, per_repair // 4)
            ]
        )

    exact = (4 * down(step / 2, 2 * per_repair) - down(step, per_repair)) / 3
    duplex = jr.RepairableDuplex(1, 1, jr.Deterministic(value=0.4))
    np.testing.assert_allclose(duplex.unavailability(np.linspace(0.4, 2, 17)), exact, 0, 1e-9)


@pytest.mark.parametrize("shape", [0.2, 0.5, 1.0])
def test_the_density_at_the_very_end_of_a_shelf_life(shape):
    """No spare has died yet, however steeply they then begin to."""
    t, store = np.linspace(0.25, 4, 16), jr.Shifted(jr.Weibull(shape=shape, scale=1), 0.5)
    found = jr.evaluate(jr.Standby(STEADY, 2, store), "density", t)
    assert found.ok[1] or shape < 0.5
    assert abs(found.value[1] - stats.gamma.pdf(0.5, 3)) <= found.error[1]


def test_derivatives_of_an_area_in_shelf_lives_that_are_zero_or_equal():
    """An area is integrated on a curve of its own, which no doubt about a derivative reaches."""
    (nodes, weights), step = np.polynomial.legendre.leggauss(30), 1e-4

    def area(shelf):
        return (
            sum(
                (b - a)
                / 2
                * (1 - shelved(2, [shelf], [0.8], 1.0, a + (b - a) * (nodes + 1) / 2)[0])
                for a, b in [(0, shelf), (shelf, 4)]
                if b > a
            )
            @ weights
        )

    def found(shelves):
        stores = [jr.Shifted(jr.Exponential(rate=0.8), shelf) for shelf in shelves]
        return jr.Standby(STEADY, 2, stores).restricted_mean(EVEN)[-1]

    for shelf in (0.0, 0.7):
        exact = np.dot([-11, 18, -9, 2], [area(shelf + i * step) for i in range(4)]) / (6 * step)
        np.testing.assert_allclose(jax.jacfwd(found)(np.full(2, shelf)).sum(), exact, rtol=1e-6)


@pytest.mark.parametrize("shape", [0.25, 0.5, 1.0, 2.0])
@pytest.mark.parametrize("dead", [0.5, 1e-4])
def test_units_that_are_dead_on_arrival_fail_at_time_zero(shape, dead):
    """Some part of each sum may start as the first power of time, whose limit no curve knows."""
    life, t = humps([shape, None], 1.0, [0.0, 0.0], np.array(1 - dead)), np.append(0, EVEN)
    assert jr.Sum([life, life]).unreliability(t)[0] == pytest.approx(dead**2, rel=1e-9, abs=0)
    exact = stats.nbinom.sf(2, 2, 1 - dead)
    assert jr.SparePool(life, 2, 2).unreliability(t)[0] == pytest.approx(exact, rel=1e-9, abs=0)
