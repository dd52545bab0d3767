"""`optimize` and `optimize_switch_time`."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from reference import cases
from scipy import optimize, stats

import jaxrel as jr

CROSSING = jr.from_spec(cases("switch_optimum")[0]["model"])


@pytest.mark.thorough
def test_thousands_of_constrained_problems_match_their_closed_form():
    """Two units in series share a budget. Each one's rate is its constant over what it gets."""
    budgets, ratios = np.geomspace(1e2, 1e13, 50)[:, None], np.linspace(1, 30, 40)

    def failure(share, budget, ratio):
        return jr.Exponential(rate=(1 / share[0] + ratio / share[1]) / budget).unreliability(1.0)

    best = jr.optimize(
        failure,
        {"share": ([0.01, 0.01], 1)},
        maximize=False,
        constraints={"money": lambda share: 1 - share.sum(), "idle": lambda share: share},
        given={"budget": budgets, "ratio": ratios},
        starts=2,
    )
    assert best.converged.shape == (50, 40) and best.converged.all()
    np.testing.assert_allclose(best.optimum["share"][..., 0] * (1 + ratios**0.5), 1, rtol=1e-6)
    np.testing.assert_allclose(
        best.value, -np.expm1(-((1 + ratios**0.5) ** 2) / budgets), rtol=1e-7
    )
    assert np.all((best.slack["money"] >= 0) & (best.slack["money"] < 1e-8))
    np.testing.assert_allclose(best.slack["idle"], best.optimum["share"])


def test_bounds_peaks_kinks_and_impossible_constraints():
    def bumps(x, y, kink):
        return jnp.where(kink, -jnp.abs(x - 3.3), jnp.sin(5 * x) + x / 10) + y

    best = jr.optimize(
        bumps,
        {"x": (0, 10), "y": (1e-3, lambda top: top)},
        maximize=True,
        constraints=lambda y, least: y - least,
        given={"top": [7, 7, 7, 1e-4], "least": [0, 8, 0, 0], "kink": [0, 0, 1, 0]},
        starts=32,
    )
    peak = (np.arccos(-0.02) + 14 * np.pi) / 5
    assert best.optimum["x"][0] == pytest.approx(peak, abs=1e-7) and best.optimum["y"][0] == 7
    assert best.converged[0] and not best.converged[1] and best.slack[1] == -1
    assert best.optimum["x"][2] == pytest.approx(3.3, abs=1e-7)
    assert np.isnan(best.value[3]) and not best.converged[3]


def test_a_narrow_curved_valley_and_too_few_steps():
    def valley(x):
        return jnp.sum(1e4 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    bounds = {"x": (np.full(3, -2), 3)}
    best = jr.optimize(valley, bounds, maximize=False)
    assert best.converged and best.slack is None
    np.testing.assert_allclose(best.optimum["x"], 1, atol=1e-6)
    assert not jr.optimize(valley, bounds, maximize=False, max_steps=5).converged


@pytest.mark.thorough
def test_whole_numbers_reach_the_best_known_series_design():
    problem = cases("allocation")["reliability_redundancy"]["problems"]["series"]
    alpha, v, w = (np.array(problem[key]) for key in ("alpha", "v", "w"))
    best = jr.optimize(
        lambda r, n: jnp.prod(1 - (1 - r) ** n),
        {"r": (np.full(5, 0.5), 0.999999), "n": (np.ones(5), 10)},
        maximize=True,
        integers=["n"],
        constraints=[
            lambda n: problem["V"] - v @ n**2,
            lambda n: problem["W"] - w @ (n * jnp.exp(n / 4)),
            lambda r, n: (
                problem["C"] - alpha @ ((-1000 / jnp.log(r)) ** 1.5 * (n + jnp.exp(n / 4)))
            ),
        ],
    )
    assert round(float(best.value), 6) == problem["best_known"] and min(best.slack) >= 0
    assert best.optimum["n"].tolist() == problem["best_known_n"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": {"x": (2, 1)}}, "lower end of bounds.'x'. is 2"),
        ({"bounds": {"x": (0, np.inf)}}, "must be a finite number"),
        ({"bounds": [(0, 1)]}, "must name each variable"),
        ({"objective": lambda xx: xx}, "takes 'xx'.*Did you mean"),
        ({"objective": lambda x: jnp.ones(2) * x}, "must return one number"),
        ({"given": {"a": [1, 2], "b": [1, 2, 3]}}, "do not broadcast"),
        ({"integers": ["y"]}, "integers has 'y'"),
        ({"start": {"y": 1}}, "a value for x"),
    ],
)
def test_bad_problems_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        jr.optimize(**{"objective": lambda x: x, "bounds": {"x": (0, 1)}, **changes}, maximize=True)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case, id=case["id"], marks=[pytest.mark.thorough] * ("copula" in case["model"])
        )
        for case in cases("switch_optimum")
    ],
)
def test_reference_switch_optima(case):
    best = jr.optimize_switch_time(jr.from_spec(case["model"]), case["mission_time"])
    assert best.value == pytest.approx(case["value"], abs=1e-10)
    assert best.never_switch == (case["switch_time"] == 0) == (best.gain == 0)
    if best.never_switch:
        assert (best.switch_time, best.scheme) == (np.inf, 3 - case["scheme"])
        assert best.window.start == pytest.approx(np.log(2) / 0.002)
    else:
        assert best.scheme == case["scheme"]
        assert best.switch_time == pytest.approx(case["switch_time"], rel=1e-6)


def test_a_batch_of_systems_and_missions_meets_the_stationary_condition():
    """At an inner optimum f1(τ) S2(t) = S1(t) f2(τ), also where failure is very rare."""
    scales, missions = np.array([2500, 2.5e16]), np.array([1000, 1500])
    first = jr.Weibull(shape=0.6, scale=scales)
    second = jr.Weibull(shape=4, scale=np.array([1100, 1.1e5]))
    best = jr.optimize_switch_time(jr.SwitchedSpare(first, second, CROSSING.spare, 1), missions)
    one, two = (
        stats.weibull_min(0.6, 0, scales[:, None]),
        stats.weibull_min(4, 0, second.scale[:, None]),
    )
    tau = best.switch_time
    np.testing.assert_allclose(
        one.pdf(tau) * two.sf(missions), two.pdf(tau) * one.sf(missions), 1e-5
    )
    wrong_way = jr.SwitchedSpare(CROSSING.first, CROSSING.second, CROSSING.spare, 1, scheme=2)
    kept = jr.optimize_switch_time(wrong_way, 1000, keep_order=True)
    assert kept.never_switch and kept.scheme == 2
    assert best.gain[0, 0] == pytest.approx(best.value[0, 0] - kept.value)


@pytest.mark.thorough
def test_best_mean_life_beats_its_neighbours():
    best = jr.optimize_switch_time(CROSSING)
    times = best.switch_time * np.array([1, 0.999, 1.001, 0.3, 3, 1e-9, np.inf])
    means = jr.SwitchedSpare(
        CROSSING.first, CROSSING.second, CROSSING.spare, times, [[1], [2]]
    ).mean()
    assert np.argmax(means) == 0 and best.scheme == 1
    assert best.value == pytest.approx(float(means[0, 0]), rel=1e-12)


@pytest.mark.parametrize("mission", [300, 900])
def test_schedule_matches_a_search_over_every_order(mission):
    shapes = (0.5, 1, 4)
    system = jr.SwitchedSeries(
        [jr.Weibull(shape=k, scale=1000) for k in shapes], CROSSING.spare, [2, 0, 1], [1, 2]
    )
    lives = stats.weibull_min(shapes, 0, 1000)

    def reliability(times, order):
        edges = np.hstack([0, np.sort(np.clip(times, 0, mission)), mission])
        saved = np.diff(lives.cdf(edges[:, None]), axis=0) / lives.sf(mission)
        return lives.sf(mission).prod() * (
            1 + np.exp(-mission / 3000) * saved[range(3), order].sum()
        )

    def searched(order):
        return -optimize.brute(
            lambda x: -reliability(x, order), [(0, mission)] * 2, Ns=8, full_output=True
        )[1]

    best = jr.optimize_switch_time(system, mission)
    assert best.value == pytest.approx(reliability(best.switch_time, best.scheme), abs=1e-13)
    assert best.value == pytest.approx(
        max(map(searched, itertools.permutations(range(3)))), abs=1e-9
    )
    kept = jr.optimize_switch_time(system, mission, keep_order=True)
    assert kept.scheme.tolist() == [2, 0, 1]
    assert kept.value == pytest.approx(searched((2, 0, 1)), abs=1e-9)


def test_sweeps_find_an_optimum_at_each_point():
    spec = jr.to_spec(CROSSING)
    del spec["switch_time"]
    output = {"times": [1000], "metrics": ["best_switch_time", "best_scheme", "best_reliability"]}
    found = jr.sweep({"model": spec, "sweep": {"first.scale": [900, 2500]}, "output": output})
    assert found["best_switch_time"][1, 0] == pytest.approx(478.435926, rel=1e-6)
    assert found["best_reliability"][1, 0] == pytest.approx(0.5807385505277533, abs=1e-12)
    with pytest.raises(ValueError, match="chooses it"):
        jr.sweep({"model": spec, "sweep": {"scheme": [1, 2]}, "output": output})

    rates, times = np.array([0.1, 1, 9]), np.array([0.5, 2])
    pool = jr.SparePool(jr.Exponential(rate=1), active=2, spares=0)
    axes = {"life.rate": rates, "switch": [1, 0.5]}
    fewest = jr.sweep(pool, axes, times=times, metrics=["fewest_spares(0.999)"])[
        "fewest_spares(0.999)"
    ]
    np.testing.assert_array_equal(
        fewest[:, 0], stats.poisson.ppf(0.999, 2 * rates[:, None] * times)
    )
    assert np.isinf(fewest[:, 1]).all()
