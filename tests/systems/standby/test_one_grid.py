"""Lives with corners in service, whose grid is solved once for all the times."""

import jax
import numpy as np
import pytest
import standby_oracles
from honesty import assert_honest, assert_slopes
from scipy import integrate, stats

import jaxrel as jr

thorough, compiled = pytest.mark.thorough, pytest.mark.compiled
TIMES = np.concatenate([[0, 1e-6], np.linspace(0.25, 5, 20), [30, 1e4]])


def unlike(shapes, shifts, scale, switch):
    pairs = zip(shapes, shifts, strict=True)
    lives = [jr.Shifted(jr.Gamma(shape=shape, scale=scale), shift) for shape, shift in pairs]
    return jr.Standby(lives, switch=switch)


def of_unlike(shapes, shifts, scale, switch, t=TIMES):
    """F and f. Gamma lives of one scale add their shapes."""
    law = stats.gamma(np.cumsum(shapes)[:, None], np.cumsum(shifts)[:, None], scale)
    last = np.append([(1 - switch) * switch**i for i in range(len(shapes) - 1)], 0.0)
    last[-1] = switch ** (len(shapes) - 1)
    return last @ law.cdf(t), last @ law.pdf(t)


@pytest.mark.parametrize("how", ["host", pytest.param("kernel", marks=[thorough, compiled])])
def test_unlike_shifted_lives_against_a_closed_form(spread, methods, how):
    for switch in (1.0, 0.9) if how == "host" else (1.0, 0.9, 0.5, 1 - 1e-9, 1.0, 1.0):
        point = spread(0.6, 5, 3), spread(0.02, 1, 3), spread(0.1, 1, ()), switch
        failed, density = of_unlike(*point)
        assert_honest(unlike(*point), "unreliability", failed, TIMES)
        if how == "kernel":
            assert_honest(unlike(*point), "density", density, TIMES, oracle_error=1e-11)
    assert "curves" in methods


def test_quantiles_and_the_mean_of_a_structure_need_one_grid(methods):
    point = [1.5, 2.0, 1.2], [0.3, 0.1, 0.45], 0.5, 1.0
    law, chances = stats.gamma(4.7, 0.85, 0.5), np.array([0.01, 0.5, 0.99])
    assert_honest(unlike(*point), "quantile", law.ppf(chances), chances)
    mean = sum(
        integrate.quad(lambda t: law.sf(t) * np.exp(-0.2 * t), *ends, epsabs=1e-13)[0]
        for ends in [(0, 0.85), (0.85, 5), (5, 60)]
    )
    series = jr.Series([unlike(*point), jr.Exponential(rate=0.2)])
    assert_honest(series, "mean", np.array(mean), None, 1e-11)
    assert methods == {"curves"}


@pytest.mark.parametrize("kind", ["uniform", pytest.param("shelved", marks=thorough)])
def test_like_lives_in_store_against_nested_quadrature(spread, methods, kind):
    (low, width, shape), t = spread(0.6, 1.5, 3) * [0.3, 1, 1], np.array([0.6, 1.1, 1.9, 2.7])
    if kind == "uniform":
        life, law, ages = jr.Uniform(low=low, high=low + width), stats.uniform(low, width), 2
    else:
        life, ages = jr.Shifted(jr.Weibull(shape=2 * shape, scale=width), low), 1
        law = stats.weibull_min(2 * shape, low, width)
    shelf = 0.7 * (kind == "shelved")
    store, stored = jr.Weibull(shape=shape, scale=2), stats.weibull_min(shape, shelf, 2)
    ages = np.array([0, low, low + width][: ages + 1])
    sums = np.add.outer(ages, ages).ravel()
    truth = [
        standby_oracles.unreliability(
            [law] * 3, [stored] * 2, "new", x, 0.97, {*(x - sums), *(shelf - ages)}, size=61
        )
        for x in t
    ]
    system = jr.Standby(life, 2, jr.Shifted(store, shelf) if shelf else store, switch=0.97)
    assert_honest(system, "unreliability", np.array(truth), t, oracle_error=1e-9)
    assert "curves" in methods


@thorough
def test_derivatives_on_and_off_the_corners():
    """The times 0.5 and 0.75 are where the second and the third unit may first fail."""
    t = np.linspace(0.25, 4, 16)

    def point(x):
        return [x[0], 4.0, 3.0], [x[1], 0.25, 0.25], x[2], x[3]

    assert_slopes(
        lambda x: unlike(*point(x)).unreliability(t[1:]),
        lambda x: of_unlike(*point(x), t[1:])[0],
        [2.5, 0.25, 0.3, 0.9],
    )


def differenced(failed, x, step=1e-7):
    values = np.asarray(failed(x + step * np.array([-1, 1])))
    return (values[1] - values[0]) / (2 * step)


@thorough
@pytest.mark.parametrize(
    "t", [np.array([1.0, 1.25]), np.linspace(0.5, 1.75, 6)], ids=["few", "many"]
)
def test_the_derivative_at_a_time_that_a_corner_passes(t):
    """It is at 0.25 + 0.75 in one system, and at 0.3 + 0.95 in the other."""

    def of_low(low):
        store = jr.Uniform(low=0.75, high=1.9)
        return jr.Standby(jr.Uniform(low=low, high=1.1), 2, store, switch=0.9).unreliability(t)

    def of_high(high):
        store = jr.Deterministic(value=1.15)
        return jr.Standby(jr.Uniform(low=0.3, high=high), 2, store, switch=0.9).unreliability(t)

    for function, x in [(of_low, 0.25), (of_high, 0.95)]:
        exact = differenced(function, x)
        np.testing.assert_allclose(jax.jacfwd(function)(x), exact, rtol=1e-5, atol=1e-6)


@thorough
def test_a_jump_that_parts_from_a_corner_has_no_derivative_and_warns():
    def failed(shelf):
        life = jr.Uniform(low=0.25, high=1.0)
        return jr.Standby(life, 1, jr.Deterministic(value=shelf)).unreliability(1.5)

    with pytest.warns(jr.AccuracyWarning, match="derivative"):
        jax.grad(failed)(1.0)
