"""`as_lifetime`, against the survival functions of the real packages."""

import re
from pathlib import Path

import lifelines
import numpy as np
import pytest
import surpyval
from reliability import Distributions, Fitters, Nonparametric
from relife import lifetime_models as relife
from scipy import stats

import jaxrel as jr

TIMES = np.array([0.5, 4.0, 11.0, 30.0, 70.0, 110.0, 180.0, 400.0])
FAILURES = 10 + 100 * np.random.default_rng(0).weibull(1.8, 60)
QUIET = {"show_probability_plot": False, "print_results": False}


def assert_same(x, survival):
    life, expected = jr.as_lifetime(x), np.asarray(survival(TIMES))
    assert np.ptp(expected) > 0.1
    np.testing.assert_allclose(life.reliability(TIMES), expected, rtol=0, atol=1e-12)
    return life


def assert_refused(x, words):
    with pytest.raises(ValueError, match=words) as caught:
        jr.as_lifetime(x)
    assert caught.value.argument == "x"


@pytest.mark.parametrize(
    "x",
    [
        stats.burr12(2, 0.7, scale=60),
        stats.chi2(df=5, scale=9),
        stats.erlang(3, 0, 20),
        stats.expon(scale=50),
        stats.fisk(2.5, scale=60),
        stats.gamma(0.4, scale=90),
        stats.genpareto(0.3, scale=40),
        stats.genpareto(0, scale=40),
        stats.gibrat(scale=30),
        stats.gompertz(0.2, scale=60),
        stats.halfnorm(scale=70),
        stats.lognorm(0.8, scale=60),
        stats.lomax(1.5, scale=60),
        stats.pareto(1.5, scale=20),
        stats.pareto(1.5, loc=-20, scale=20),
        stats.rayleigh(scale=60),
        stats.truncnorm(-70.3 / 30.1, np.inf, loc=70.3, scale=30.1),
        stats.truncnorm(-1, 1000, loc=70, scale=30),
        stats.uniform(10, 150),
        stats.weibull_min(c=1.7, scale=90),
        stats.weibull_min(0.6, 10, 90),
    ],
    ids=lambda x: x.dist.name,
)
def test_frozen_scipy(x):
    assert_same(x, x.sf)


@pytest.mark.parametrize(
    "x",
    [
        stats.weibull_min([1, 2, 3], loc=[[0], [8]], scale=90),
        stats.weibull_min(2, loc=[0, 0], scale=90),
        stats.truncnorm([-1, -2], np.inf, loc=[30, 60], scale=30),
    ],
)
def test_array_parameters_make_a_batch(x):
    times = TIMES.reshape(-1, *[1] * np.ndim(x.median()))
    life = assert_same(x, lambda _: np.moveaxis(x.sf(times), 0, -1))
    assert life.batch_shape == np.shape(x.median())


def test_scipy_random_variables():
    weibull = stats.make_distribution(stats.weibull_min)
    for x in (
        90 * weibull(c=1.7) + 10,
        stats.Uniform(a=10, b=160),
        2 * stats.exp(stats.Normal(mu=3, sigma=0.7)),
        stats.Mixture([20 * weibull(c=0.8), 150 * weibull(c=4.0)], weights=[0.3, 0.7]),
    ):
        assert_same(x, x.ccdf)
    # This one's own ccdf is a quadrature.
    cut = stats.truncate(stats.Normal(mu=70, sigma=30), lb=0)
    assert_same(cut, lambda t: stats.norm.sf(t, 70, 30) / stats.norm.sf(0, 70, 30))
    assert_refused(stats.Normal(mu=50, sigma=1), "Normal allows times below 0")
    assert_refused(stats.truncate(weibull(c=2.0), ub=3), "truncate.*no exact counterpart")
    assert_refused(5 - weibull(c=2.0), "no exact counterpart")


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (stats.norm(100, 1), "scipy's norm allows times below 0.*TruncatedNormal"),
        (stats.weibull_min(2, loc=[1, -1e-9]), "weibull_min starts at -1e-09"),
        (stats.uniform(-1, 5), "uniform starts at -1"),
        (stats.truncnorm(0, 3), "truncnorm.*upper limit"),
        (stats.truncnorm(-np.inf, np.inf), "truncnorm allows times below 0"),
        (stats.genpareto(-0.5), "genpareto.*c is above 0"),
        (stats.beta(2, 3), "beta has no exact counterpart"),
        (stats.poisson(3), "poisson has no exact counterpart"),
        (stats.gamma, "gamma is not frozen"),
        (stats.gamma(-2), "shape is -2"),
        (stats.expon(scale=0), "scale is 0"),
        (stats.multivariate_normal([0, 0]), "multivariate_normal_frozen is not a continuous"),
        (1000.0, "x is 1000.0, but must be a frozen SciPy"),
    ],
)
def test_scipy_refusals(x, words):
    assert_refused(x, words)


@pytest.mark.parametrize(
    "name", ["Exponential", "Gamma", "Gompertz", "LogLogistic", "LogNormal", "Rayleigh", "Weibull"]
)
def test_surpyval(name):
    fitted = getattr(surpyval, name).fit(FAILURES)
    assert_same(fitted, fitted.sf)


@pytest.mark.thorough
def test_surpyval_variants():
    mixture = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
    mixture.fit(np.append(FAILURES, 300 + FAILURES))
    for x in (
        mixture,
        surpyval.Uniform.from_params([10, 160]),
        surpyval.Gompertz.from_params([-0.01, 0.02]),
        surpyval.Hypoexponential.from_params([0.02, 0.05]),
        surpyval.ExactEventTime.from_params([30]),
        surpyval.Weibull.from_params([90, 1.7], gamma=10),
        surpyval.Weibull.from_params([90, 1.7], gamma=10, lfp_p=0.7, f0=0.1),
    ):
        assert_same(x, x.sf)
    assert_refused(surpyval.Normal.fit(FAILURES), "surpyval's Normal allows times below 0")
    assert_refused(surpyval.Weibull.from_params([9, 2], gamma=-1), "Weibull starts at -1")
    assert_refused(surpyval.Beta.from_params([2, 3]), "Beta has no exact counterpart")
    assert_refused(surpyval.KaplanMeier.fit(FAILURES), "NonParametric is not one parametric")
    assert_refused(surpyval.Weibull, "Weibull has not been fitted")
    assert_refused(surpyval.MixtureModel(dist=surpyval.Weibull, m=2), "has not been fitted")


@pytest.mark.parametrize(
    "name",
    ["Exponential_1P", "Gamma_2P", "Loglogistic_2P", "Lognormal_2P", "Weibull_2P", "Weibull_3P"],
)
def test_reliability(name):
    fitted = getattr(Fitters, f"Fit_{name}")(failures=FAILURES, **QUIET)
    assert_same(fitted, lambda t: fitted.distribution.SF(t, show_plot=False))


def test_reliability_variants():
    early = Distributions.Weibull_Distribution(alpha=200, beta=0.8)
    late = Distributions.Weibull_Distribution(alpha=150, beta=4)
    for x in (
        Distributions.Mixture_Model([early, late], [0.3, 0.7]),
        Distributions.Competing_Risks_Model([early, late]),
        Distributions.DSZI_Model(late, DS=0.8),
    ):
        assert_same(x, lambda t, x=x: x.SF(t, show_plot=False))
    normal = Distributions.Normal_Distribution(mu=100, sigma=10)
    assert_refused(Distributions.Mixture_Model([early, normal]), "Normal_Distribution allows")
    steps = Nonparametric.KaplanMeier(failures=FAILURES, show_plot=False, print_results=False)
    assert_refused(steps, "reliability's KaplanMeier is not one parametric")
    assert_refused(Fitters.Fit_Weibull_2P, "Fit_Weibull_2P is a class")


@pytest.mark.parametrize("name", ["Exponential", "LogLogistic", "LogNormal", "Weibull"])
def test_lifelines(name):
    fitted = getattr(lifelines, f"{name}Fitter")().fit(FAILURES)
    assert_same(fitted, fitted.survival_function_at_times)


def test_lifelines_variants():
    times = np.append(FAILURES, np.full(30, 600.0))
    cure = lifelines.MixtureCureFitter(lifelines.WeibullFitter()).fit(times, times < 600)
    life = assert_same(cure, cure.survival_function_at_times)
    assert life.reliability(np.inf) == pytest.approx(cure.cured_fraction_, abs=1e-12)
    assert_refused(lifelines.WeibullFitter(), "lifelines's WeibullFitter has not been fitted")
    assert_refused(lifelines.KaplanMeierFitter().fit(FAILURES), "KaplanMeierFitter is not one")
    assert_refused(lifelines.WeibullAFTFitter(), "WeibullAFTFitter is not one")
    assert_refused(lifelines.GeneralizedGammaFitter(), "GeneralizedGammaFitter has no exact")


@pytest.mark.parametrize("name", ["Exponential", "Gamma", "Gompertz", "LogLogistic", "Weibull"])
def test_relife(name):
    fitted = getattr(relife, name)().fit(FAILURES)
    assert_same(fitted, fitted.sf)


def test_relife_refusals():
    assert_refused(relife.Weibull(), "relife's Weibull has not been fitted")
    regression = relife.ParametricProportionalHazard(relife.Weibull(2, 0.01), coefficients=(0.5,))
    assert_refused(regression, "ParametricProportionalHazard is not one parametric")


def test_limited_population_keeps_small_chances():
    life = jr.as_lifetime(surpyval.Weibull.from_params([100, 2], lfp_p=0.25))
    assert life.unreliability(1e-5) == pytest.approx(0.25e-14, rel=1e-9, abs=0)


def test_a_changed_convention_is_caught(monkeypatch):
    monkeypatch.setattr(relife.Weibull, "sf", lambda self, t: np.exp(-((t / 0.01) ** 2)))
    assert_refused(relife.Weibull(2, 0.01), r"relife's Weibull has R\(.*conventions")


def test_a_lifetime_passes_through():
    life = jr.Exponential(rate=1)
    assert jr.as_lifetime(life) is life


def test_the_packages_are_not_imported():
    source = "\n".join(path.read_text("utf-8") for path in Path(jr.__file__).parent.rglob("*.py"))
    imported = set(re.findall(r"^ *(?:import|from) (\w+)", source, re.MULTILINE))
    assert "jax" in imported
    assert not imported & {"surpyval", "reliability", "lifelines", "relife"}
