"""Safety functions against stored cases, closed forms, Kolmogorov's equations and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from proof_test_oracles import Design
from reference import cases
from scipy import integrate, stats

import jaxrel as jr

STORED = cases("proof_test")["cases"]
ALL_OPTIONS = {"detected": 4e-3, "beta": 0.1, "beta_detected": 0.05, "coverage": 0.8}
ALL_OPTIONS |= {"tests_per_overhaul": 3, "staggered": True, "test_time": 2.0}
DESIGNS = {
    "all options": Design(2, 3, 900, **ALL_OPTIONS),
    "all options and wear": Design(2, 3, 500, 2.5, **ALL_OPTIONS),
    "together": Design(1, 2, 900, **ALL_OPTIONS | {"staggered": False}),
    "tests that overlap": Design(1, 4, 400, **ALL_OPTIONS | {"test_time": 45.0}),
    "early failures": Design(1, 2, 3000, 0.6, beta=0.05, coverage=0.9, tests_per_overhaul=2),
    "a peak between tests": Design(1, 2, 2000, detected=0.05, repair=60.0, staggered=True),
}


def family(name):
    chosen = [case for case in STORED if case["id"].startswith(name)]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["id"])


def assert_honest(model, metric, truth, t=None, oracle=1e-12):
    """Within the contract, and within its own estimate of the error."""
    value, error, ok = map(np.asarray, jr.evaluate(model, metric, t))
    assert ok.all()
    assert np.all(error <= np.clip(1.0001e-6 * truth, 1e-21, 1e-8))
    assert np.all(np.abs(value - truth) <= error + oracle * truth), (value, truth, error)


@family("pfd_iec")
@pytest.mark.parametrize("method", ["exact", "iec"])
def test_stored_cases_with_repair(case, method):
    names = {"lambda_du": "undetected", "lambda_dd": "detected", "beta_d": "beta_detected"}
    model = jr.SafetyFunction(
        **{names.get(k, k): x for k, x in case["inputs"].items()}, method=method
    )
    assert_honest(model, "pfd_average", case["values"][method])
    if printed := case.get("published", {}).get(method):
        digits = len(printed.partition("e")[0]) - 2
        assert float(f"{model.pfd_average():.{digits}e}") == float(printed)


@family("pfd_hidden")
def test_stored_cases_of_hidden_failures(case):
    inputs, values = dict(case["inputs"]), case["values"]
    shape, scale = (inputs["life"][k] for k in ("shape", "scale"))
    del inputs["life"]
    for undetected in [jr.Weibull(shape=shape, scale=scale)] + [1 / scale] * (shape == 1):
        model = jr.SafetyFunction(undetected=undetected, **inputs)
        assert_honest(model, "pfd_average", values["pfd_avg"])
        assert_honest(model, "pfd_peak", values["pfd_max"])
        if standard := values.get("iec_with_8h_repair"):
            model = jr.SafetyFunction(undetected=undetected, repair=8, method="iec", **inputs)
            assert_honest(model, "pfd_average", standard)


@family("test_interval")
def test_stored_best_intervals_are_least(case):
    (rate, pause), values = case["inputs"].values(), case["values"]
    intervals = values["interval"] * np.array([1, 1 - 1e-4, 1 + 1e-4])
    means = np.asarray(
        jr.SafetyFunction(1, 1, rate, interval=intervals, test_time=pause).pfd_average()
    )
    assert_allclose(means[0], values["unavailability"], rtol=1e-12)
    assert means[0] < means[1:].min()


@pytest.mark.thorough
def test_optimize_finds_the_stored_best_intervals():
    chosen = [case for case in STORED if case["id"].startswith("test_interval")]
    given = {k: np.array([case["inputs"][k] for case in chosen]) for k in ("rate", "test_time")}

    def mean(interval, rate, test_time):
        return jr.SafetyFunction(1, 1, rate, interval=interval, test_time=test_time).pfd_average()

    best = jr.optimize(mean, {"interval": (1, 1e5)}, maximize=False, given=given)
    assert best.converged.all()
    assert_allclose(best.optimum["interval"], [x["values"]["interval"] for x in chosen], rtol=1e-6)
    assert_allclose(best.value, [x["values"]["unavailability"] for x in chosen], rtol=1e-10)


@pytest.mark.thorough
def test_optimize_finds_the_longest_interval_for_a_level():
    def margin(interval):
        model = jr.SafetyFunction(1, 2, 5e-6, interval=interval, repair=8, beta=0.05)
        return 1 - model.pfd_average() / 1e-3

    bounds = {"interval": (100, 1e5)}
    best = jr.optimize(lambda interval: interval, bounds, maximize=True, constraints=margin)
    design = Design(1, 2, 2e5, interval=float(best.value), repair=8.0, beta=0.05)
    assert best.converged
    assert_allclose(design.mean(), 1e-3, rtol=1e-6)


def assert_solves_the_equations(design):
    model, t = design.model(), np.random.default_rng(0).uniform(0, 2 * design.cycle, 12)
    assert_honest(model, "pfd_average", design.mean(), oracle=1e-9)
    assert_honest(model, "pfd_peak", design.peak(), oracle=1e-9)
    assert_honest(model, "pfd", design.pfd(t), t, oracle=1e-9)


@pytest.mark.parametrize("name", DESIGNS)
def test_options_together_solve_kolmogorovs_equations(name):
    assert_solves_the_equations(DESIGNS[name])


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(40))
def test_random_designs_solve_kolmogorovs_equations(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    channels = one_of(1, 2, 3, 4)
    design = Design(
        needed=int(rng.integers(1, channels + 1)),
        channels=channels,
        scale=10 ** rng.uniform(1.7, 5),
        shape=one_of(None, None, 0.5, 0.8, 1.5, 3.0),
        detected=one_of(0, 10 ** rng.uniform(-5, -1.3)),
        repair=10 ** rng.uniform(-1.3, 2),
        beta=one_of(0, 0.02, 0.1, 1),
        beta_detected=one_of(0, 0.05),
        coverage=one_of(0, 0.8, 0.99, 1),
        tests_per_overhaul=one_of(1, 2, 3),
        staggered=one_of(True, False),
        test_time=one_of(0, 0, 2.0, 45.0),
    )
    assert_solves_the_equations(design)


@pytest.mark.parametrize("name", ["all options and wear", "together"])
def test_options_together_agree_with_played_events(name):
    design, runs = DESIGNS[name], 20_000
    t = (np.arange(25) + 0.3) / 25 * design.cycle
    failed = runs * design.played(t, runs, np.random.default_rng(1))
    low, high = stats.binom.interval(1 - 1e-5, runs, np.asarray(design.model().pfd(t)))
    assert np.all((low <= failed + 0.5) & (failed - 0.5 <= high))


@pytest.mark.parametrize(
    ("needed", "channels", "staggered", "power", "mean", "peak"),
    [
        (1, 1, False, 1, 1 / 2, 1),
        (1, 2, False, 2, 1 / 3, 1),
        (1, 2, True, 2, 5 / 24, 1 / 2),
        (2, 3, False, 2, 1, 3),
    ],
)
def test_rare_failures_keep_their_digits(needed, channels, staggered, power, mean, peak):
    x = np.array([1e-7, 1e-12])
    model = jr.SafetyFunction(needed, channels, x / 50, interval=50, staggered=staggered)
    assert_allclose(model.pfd_average(), mean * x**power, rtol=1e-6)
    assert_allclose(model.pfd_peak(), peak * x**power, rtol=1e-6)


def mixed_with_atoms(t):
    return 0.97 * np.exp(-((t / 500) ** 2)) + 0.02 * (t <= 100) if t else 1.0


LIVES = {
    "uniform": (jr.Uniform(low=30, high=450), stats.uniform(30, 420).sf),
    "shifted": (
        jr.Shifted(jr.Weibull(shape=0.6, scale=900), 120),
        stats.weibull_min(0.6, 120, 900).sf,
    ),
    "dead on arrival, or at a test": (
        jr.Mixture(
            [
                jr.Weibull(shape=2, scale=500),
                jr.Deterministic(value=0),
                jr.Deterministic(value=100),
            ],
            [0.97, 0.01, 0.02],
        ),
        mixed_with_atoms,
    ),
    "pool": (jr.SparePool(jr.Exponential(rate=1e-3), 2, 1), stats.gamma(2, scale=500).sf),
}


@pytest.mark.parametrize("name", LIVES)
def test_any_life_follows_the_formula_in_its_hazard(name):
    life, survival = LIVES[name]

    def pfd(t):
        return (1 - survival(t) / survival(t // 100 * 100) ** 0.8) ** 2

    cuts = [30, 100, 120, 200]
    area = integrate.quad(pfd, 0, 300, points=cuts, epsabs=0, epsrel=1e-11, limit=200)[0]
    model = jr.SafetyFunction(1, 2, life, interval=100, coverage=0.8, tests_per_overhaul=3)
    assert_honest(model, "pfd_average", area / 300, oracle=1e-10)
    t = np.array([50.0, 170.0, 299.0])
    assert_honest(model, "pfd", np.array([pfd(x) for x in t]), t, oracle=1e-10)


def test_at_a_test_it_is_the_chance_just_after():
    model = jr.SafetyFunction(1, 1, 1e-3, interval=0.1)
    assert np.all(model.pfd(0.1 * np.arange(50)) == 0)
    paused = jr.SafetyFunction(1, 1, 1e-3, interval=90, test_time=10)
    assert_allclose(paused.pfd([0, 89, 90, 99, 100]), [0, -np.expm1(-0.089), 1, 1, 0])


def test_common_cause_with_no_redundancy():
    """The standard leaves it out for a rate. A life's hazard is split all the same."""

    def peak(undetected):
        return jr.SafetyFunction(2, 2, undetected, interval=100, beta=0.2).pfd_peak()

    assert_allclose([peak(1e-3), peak(jr.Exponential(rate=1e-3))], -np.expm1(-0.2), rtol=1e-12)
    assert_allclose(peak(jr.Weibull(shape=2, scale=1000)), -np.expm1(-0.018), rtol=1e-10)


def test_the_standards_curve_has_its_mean_and_stops_at_one():
    model = jr.SafetyFunction(2, 3, 5e-6, 2e-5, interval=8760, repair=8, beta=0.02, method="iec")
    x, weights = np.polynomial.legendre.leggauss(5)
    assert_allclose(np.asarray(model.pfd(4380 * (x + 1))) @ weights / 2, model.pfd_average())
    assert_allclose(model.pfd(8760 - 1e-7), model.pfd_peak())
    assert jr.SafetyFunction(1, 1, 1e-3, interval=8760, method="iec").pfd_average() == 1


def test_a_mean_on_a_limit_has_the_lower_level():
    means = np.array([0.5, 0.1, 0.099, 1e-2, 2e-3, 1e-3, 9.9e-4, 1e-4, 9.9e-5, 1e-9])
    levels = jr.SafetyFunction(1, 1, 2 * means / 1000, interval=1000, method="iec").sil()
    assert levels.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]


def test_a_time_that_has_lost_its_place_in_the_cycle_is_not_ok():
    found = jr.evaluate(jr.SafetyFunction(1, 2, 1e-5, interval=8760), "pfd", [8e6, 1e17])
    assert found.ok.tolist() == [True, False]
