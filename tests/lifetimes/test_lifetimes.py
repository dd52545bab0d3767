"""Each life against mpmath, in both tails and at the edges."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxrel as jr

LIVES = [
    jr.Exponential(rate=1e-6),
    *(jr.Weibull(shape=shape, scale=1000) for shape in (0.3, 1.5, 20, 500)),
    jr.Rayleigh(sigma=3),
    *(jr.Gamma(shape=shape, scale=50) for shape in (0.05, 1, 3, 17.5, 2e4)),
    *(jr.LogNormal(mu=5, sigma=sigma) for sigma in (0.01, 2.5)),
    jr.Pareto(shape=2.5, scale=10),
    jr.BurrXII(c=0.7, k=6, scale=20),
    jr.LogLogistic(shape=8, scale=1e-3),
    *(jr.TruncatedNormal(mu=mu, sigma=2) for mu in (-60, -3, 1, 40)),
    jr.Uniform(low=1, high=3),
    jr.Shifted(jr.Weibull(shape=2, scale=5), 0.25),
    jr.Mixture([jr.Weibull(shape=0.5, scale=10), jr.Weibull(shape=6, scale=1e4)], [0.25, 0.75]),
]
CHANCES = np.array([1e-15, 1e-9, 1e-3, 0.3, 0.5, 0.9, 1 - 1e-6, 1 - 1e-12])


@pytest.mark.parametrize("life", LIVES, ids=repr)
def test_curves_and_quantiles_match_mpmath(life):
    law = oracles.law(life)
    chances = CHANCES[CHANCES > 1e-6] if life.quantile(1e-15) < 1e-250 else CHANCES
    t = np.asarray(life.quantile(chances))
    sf, cdf, pdf = (np.array([curve(mp.mpf(x)) for x in t]) for curve in law[:3])
    # A quantile is right if it is within a rounding of the time that has the chance asked for.
    missed = np.where(chances < 0.5, cdf - chances, sf - (1 - chances))
    assert np.all(abs(missed) <= 1e-11 * t * pdf)
    oracles.assert_meets_contract(life, t, sf.astype(float), cdf.astype(float))
    assert_allclose(life.reliability(t), sf.astype(float), rtol=1e-10)
    assert_allclose(life.density(t), pdf.astype(float), rtol=1e-10)
    assert_allclose(life.hazard(t), (pdf / sf).astype(float), rtol=1e-10)
    assert_allclose(life.cumulative_hazard(t), [float(-mp.log(x)) for x in sf], rtol=1e-10)


@pytest.mark.thorough
@pytest.mark.parametrize("life", LIVES, ids=repr)
def test_moments_match_mpmath(life):
    assert_allclose([life.mean(), life.variance()], oracles.moments(life), rtol=1e-9)


@pytest.mark.parametrize("life", LIVES, ids=repr)
def test_zero_and_infinity(life):
    t = [0, np.inf]
    assert_array_equal(life.reliability(t), [1, 0])
    assert_array_equal(life.unreliability(t), [0, 1])
    assert_array_equal(life.cumulative_hazard(t), [0, np.inf])
    assert life.density(np.inf) == 0


@pytest.mark.parametrize("life", list({type(life): life for life in LIVES}.values()), ids=repr)
def test_samples_follow_the_law(life):
    draws = life.sample(jax.random.key(1), 4000)
    assert stats.kstest(draws, life.unreliability).pvalue > 1e-3


@pytest.mark.parametrize(
    ("life", "at_zero", "at_infinity"),
    [
        (jr.Weibull(shape=[0.99, 1, 1.01], scale=4), [np.inf, 0.25, 0], [0, 0.25, np.inf]),
        (jr.Gamma(shape=[0.3, 1, 2], scale=4), [np.inf, 0.25, 0], [0.25] * 3),
        (jr.LogNormal(mu=0, sigma=2.5), 0, 0),
        (jr.BurrXII(c=1, k=3, scale=2), 1.5, 0),
        (jr.TruncatedNormal(mu=0, sigma=1), np.sqrt(2 / np.pi), np.inf),
        (jr.Uniform(low=0, high=2), 0.5, np.inf),
    ],
    ids=repr,
)
def test_hazard_takes_its_limits(life, at_zero, at_infinity):
    assert_allclose(life.hazard(0), at_zero, rtol=1e-12)
    assert_allclose(life.density(0), at_zero, rtol=1e-12)
    assert_allclose(life.hazard(np.inf), at_infinity, rtol=1e-12)


@pytest.mark.parametrize(
    "life",
    [
        jr.Gamma(shape=3, scale=1),
        jr.LogNormal(mu=0, sigma=0.1),
        jr.TruncatedNormal(mu=1, sigma=2),
        jr.Mixture([jr.Weibull(shape=1, scale=1), jr.Weibull(shape=1, scale=1.001)], [0.5, 0.5]),
    ],
    ids=repr,
)
def test_hazard_is_right_after_reliability_underflows(life):
    law, t = oracles.law(life), mp.mpf(2000)
    assert life.reliability(2000) == 0
    assert_allclose(life.hazard(2000), float(law.pdf(t) / law.sf(t)), rtol=1e-10)
    assert_allclose(life.cumulative_hazard(2000), float(-mp.log(law.sf(t))), rtol=1e-10)


def test_moments_that_do_not_exist_are_infinite():
    life = jr.Pareto(shape=[0.5, 1, 1.5, 2, 3], scale=1)
    assert_allclose(life.mean(), [np.inf, np.inf, 3, 2, 1.5])
    assert_allclose(life.variance(), [np.inf] * 4 + [0.75])
    rare = jr.Mixture([jr.Exponential(rate=1), jr.Pareto(shape=0.5, scale=1)], [[1, 0], [0.9, 0.1]])
    assert_allclose(rare.mean(), [1, np.inf])
    assert_allclose(rare.variance(), [1, np.inf])


def test_deterministic_life_is_a_step():
    life = jr.Deterministic(value=2)
    assert_array_equal(life.reliability([0, 1.999, 2, 3]), [1, 1, 0, 0])
    assert_array_equal(life.quantile([0, 0.4, 1]), [2, 2, 2])
    assert_array_equal(life.hazard([1, 2]), [0, np.inf])
    assert_array_equal([life.mean(), life.variance(), life.sample(0)], [2, 0, 2])


def test_quantiles_land_on_atoms_and_before_gaps():
    life = jr.Mixture([jr.Uniform(low=0, high=1), jr.Deterministic(value=5)], [0.5, 0.5])
    assert_allclose(life.quantile([0, 0.25, 0.5, 0.6, 1]), [0, 0.5, 1, 5, 5], rtol=1e-13)


STIFF = np.array([[-2e-6, 2e-6, 0], [10, -10 - 2**-19, 2**-19], [0, 10, -10.5]])


def test_stiff_phase_type_matches_mpmath():
    life = jr.PhaseType(initial=[1, 0, 0], generator=STIFF)
    generator, t = mp.matrix(STIFF.tolist()), [1e-1, 1, 1e4, 1e9, 1e14, 1e15]
    with mp.workdps(80):
        rows = [mp.expm(generator * x)[0, :] for x in t]
        mean = sum((-(generator**-1))[0, :])
        variance = 2 * sum((generator**-2)[0, :]) - mean**2
        sf, cdf = [float(sum(row)) for row in rows], [float(1 - sum(row)) for row in rows]
    oracles.assert_meets_contract(life, t, sf, cdf)
    assert_allclose(life.unreliability(t), cdf, rtol=1e-11)
    assert_allclose(life.density(t), [float(row[2] / 2) for row in rows], rtol=1e-11)
    assert_allclose([life.mean(), life.variance()], [float(mean), float(variance)], rtol=1e-12)


def test_phase_type_of_equal_stages_is_erlang():
    life = jr.PhaseType(initial=np.eye(3)[0], generator=2 * (np.eye(3, k=1) - np.eye(3)))
    erlang, t = jr.Gamma(shape=3, scale=0.5), [0, 1e-7, 1, 200, 5000, np.inf]
    for metric in ("reliability", "unreliability", "density", "hazard", "cumulative_hazard"):
        assert_allclose(getattr(life, metric)(t), getattr(erlang, metric)(t), rtol=1e-10)
    assert_allclose(life.quantile(CHANCES), erlang.quantile(CHANCES), rtol=1e-10)


@pytest.mark.parametrize(
    ("function", "params"),
    [
        (lambda t, p: (t / p["scale"]) ** p["shape"], {"shape": 0.6, "scale": 40.0}),
        (lambda t, shape, scale: (t / scale) ** shape, [0.6, 40.0]),
        (lambda t, p: (t / p[1]) ** p[0], np.array([0.6, 40.0])),
    ],
)
def test_cumulative_hazard_takes_its_parameters_in_any_usual_way(function, params):
    life = jr.CumulativeHazard(function, params)
    assert_allclose(life.reliability(7), np.exp(-((7 / 40) ** 0.6)), rtol=1e-14)


def test_cumulative_hazard_has_numerical_moments_and_quantiles():
    shapes = np.array([0.3, 1, 20])
    life = jr.CumulativeHazard(lambda t, shape: (t / 1e5) ** shape, shapes)
    weibull = jr.Weibull(shape=shapes, scale=1e5)
    assert_allclose(life.mean(), weibull.mean(), rtol=1e-8)
    assert_allclose(life.variance(), weibull.variance(), rtol=1e-7)
    assert_allclose(life.quantile(CHANCES), weibull.quantile(CHANCES), rtol=1e-10)


def test_cumulative_hazard_with_a_heavy_tail():
    lomax = jr.CumulativeHazard(lambda t, index: index * jnp.log1p(t), np.array([1, 1.02, 3]))
    assert_allclose(lomax.mean(), [np.inf, 50, 0.5], rtol=1e-8)


def test_life_that_may_never_end():
    cured = jr.CumulativeHazard(lambda t, total: -total * jnp.expm1(-t), 0.5)
    assert_allclose(cured.reliability(np.inf), np.exp(-0.5))
    assert cured.mean() == np.inf
    assert_allclose(cured.quantile([0.2, 0.5]), [-np.log1p(2 * np.log(0.8)), np.inf])


def test_falling_cumulative_hazard_is_reported():
    with pytest.warns(jr.AccuracyWarning, match="nan"):
        assert np.isnan(jr.CumulativeHazard(lambda t: jnp.sin(t)).reliability(2.0))
