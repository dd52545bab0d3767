"""`restricted_mean` and `mean_residual_life` at many times, against incomplete gamma functions."""

import jax
import mpmath as mp
import numpy as np
import oracles
import pytest
from scipy import special

import jaxrel as jr

TIMES = np.concatenate([[0, 1e-12, 1e-3], np.arange(1, 25) / 4])
METRICS = ["restricted_mean", "mean_residual_life"]


def gamma_parts(t, shape, scale, shift=0):
    """The reliability and the area after t."""
    x = max(t - shift, 0) / mp.mpf(scale)
    # For so large a shape mpmath takes minutes.
    lasts, weighted = (
        mp.gammainc(a, x, regularized=True) if a < 1e3 else mp.mpf(special.gammaincc(a, float(x)))
        for a in (shape, shape + 1)
    )
    return lasts, shape * scale * weighted + (shift - t) * lasts


def truth(metric, t, *parts):
    """For a mixture, whose parts are a weight and then the arguments of `gamma_parts`."""
    with mp.workdps(60):
        lasts, after, mean = (
            sum(weight * gamma_parts(time, *law)[i] for weight, *law in parts)
            for time, i in [(mp.mpf(t), 0), (mp.mpf(t), 1), (0, 1)]
        )
        return mean - after if metric == "restricted_mean" else after / lasts


def assert_honest(life, metric, points, t=TIMES):
    value, error, ok = map(np.asarray, jr.evaluate(life, metric, t))
    exact = np.array([[float(truth(metric, x, *parts)) for x in t] for parts in points])
    assert ok.all()
    assert np.all(np.abs(value - exact) <= np.minimum(error + 1e-15 * exact, 1e-8 * exact))


@pytest.fixture
def laws():
    random = np.random.default_rng(5)
    shape, scale = np.exp(random.uniform(np.log([0.3, 0.1]), np.log([20, 3]), (12, 2))).T
    return shape, scale, random.choice([0, 0.25, 0.7], 12)


@pytest.mark.parametrize("metric", METRICS)
def test_shifted_lives_with_times_on_the_corner(laws, metric):
    life = jr.Shifted(jr.Gamma(shape=laws[0], scale=laws[1]), laws[2])
    assert_honest(life, metric, [[(1, *law)] for law in zip(*laws, strict=True)])


@pytest.mark.parametrize(
    "metric", [METRICS[0], pytest.param(METRICS[1], marks=pytest.mark.thorough)]
)
def test_systems_on_curves(laws, metric):
    shape, scale, shift = laws[0], laws[1] + 0.5, laws[2]
    unit = jr.Shifted(oracles.on_grid(jr.Gamma(shape=shape / 3, scale=scale)), shift)
    points = [[(1, *law)] for law in zip(shape, scale, 3 * shift, strict=True)]
    assert_honest(jr.SparePool(unit, 1, 2), metric, points)


@pytest.mark.thorough
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    "rare", [(1e-12, 2, 1e9), (1e-7, 1e6, 2.1e-6), (0.3, 1e6, 2.1e-6)], ids=str
)
def test_a_distant_bump_or_a_narrow_drop_is_not_passed_over(metric, rare):
    weight, shape, scale = rare
    lives = [jr.Gamma(shape=2, scale=1), jr.Gamma(shape=shape, scale=scale)]
    life = jr.Mixture(lives, [1 - weight, weight])
    assert_honest(life, metric, [[(1 - mp.mpf(weight), 2, 1), rare]])


def test_a_heavy_tail_is_followed_to_a_vast_time():
    t = np.geomspace(4, 1e30, 8)
    np.testing.assert_allclose(
        jr.Pareto(shape=0.5, scale=1).restricted_mean(t), 2 * t**0.5 - 1, 1e-8
    )


@pytest.mark.thorough
def test_atoms_ends_and_heavy_tails():
    fixed, pareto = jr.Deterministic(value=2), jr.Pareto(shape=[[0.9], [1.5], [4]], scale=1)
    np.testing.assert_allclose(fixed.restricted_mean(TIMES), np.minimum(TIMES, 2), rtol=1e-9)
    np.testing.assert_allclose(fixed.mean_residual_life(TIMES), np.maximum(2 - TIMES, 0), rtol=1e-9)
    left = jr.Uniform(low=0, high=3).mean_residual_life(TIMES)
    np.testing.assert_allclose(left, np.maximum(3 - TIMES, 0) / 2, rtol=1e-8)
    late = TIMES + 1
    expected = [np.inf * late, 2 * late, late / 3]
    np.testing.assert_allclose(pareto.mean_residual_life(late)[:, 0], expected, rtol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shift", [0.0, 0.25])
def test_derivatives_in_a_shift_at_zero_or_on_a_time(metric, shift):
    def of(x):
        return getattr(jr.Shifted(jr.Gamma(shape=x[0], scale=x[1]), x[2]), metric)(TIMES[2:])

    def slope(t, direction):
        with mp.workdps(60):
            point, step = np.array([mp.mpf(2.5), mp.mpf(0.8), mp.mpf(shift)]), mp.mpf(1e-25)
            ends = (truth(metric, t, (1, *(point + x * direction))) for x in (step, 0))
            return float((next(ends) - next(ends)) / step)

    exact = [[slope(t, direction) for direction in np.eye(3)] for t in TIMES[2:]]
    for slopes in (jax.jacfwd(of), jax.jit(jax.jacfwd(of))):
        np.testing.assert_allclose(slopes(np.array([2.5, 0.8, shift])), exact, 1e-6, 1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("metric", METRICS)
def test_a_markov_chain_at_traced_times_in_any_order(metric):
    chain = jr.MarkovChain([[-2, 2, 0], [0, -2, 2], [0, 0, 0]], 0, [True, True, False])
    found = jax.jit(lambda t: getattr(chain, metric)(t))(np.append(TIMES[::-1], np.inf))
    limit = 1 if metric == "restricted_mean" else 0.5
    exact = [*(float(truth(metric, t, (1, 2, 0.5))) for t in TIMES[::-1]), limit]
    np.testing.assert_allclose(found, exact, rtol=1e-8)
