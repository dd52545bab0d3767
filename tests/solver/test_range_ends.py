"""Every model's derivatives, inside and at the ends of its parameters' ranges, and their errors.

The oracle is a one-sided difference of plain values, which shares no derivative code with them.
"""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxrel as jr


def weibull(shape, scale=1.0):
    return jr.Weibull(shape=shape, scale=scale)


def exponential(rate):
    return jr.Exponential(rate=rate)


def chain(moves, up, **options):
    return jr.MarkovChain(transitions=moves, up=up, **options)


def unit(rate, repair=2.0):
    return chain([(0, 1, rate), (1, 0, repair)], [0])


def switched(copula=None, time=0.4):
    return jr.SwitchedSpare(weibull(2.0), weibull(3.0), exponential(0.5), time, copula=copula)


def blend(x, other):
    return jr.Mixture([weibull(2.0), other], [1 - x, x])


def shifted(x):
    return jr.Shifted(weibull(2.0), x)


def from_either_side(x):
    moves = [(0, 1, 1.0), (1, 0, 2.0), (2, 3, 1.0), (3, 2, 1.0)]
    return chain(moves, [0, 2], initial=jnp.array([1 - x, 0, x, 0]))


def only_atom_at_first(x):
    lives = [weibull(2.0), weibull(1.0), jr.Deterministic(value=0.5)]
    return jr.Sum([weibull(1.5), jr.Mixture(lives, [x, 0.0, 1 - x])])


def depot(factor=2.0, rate=1.0, turnaround=1.0, local=0.2):
    options = {"error_factor": factor, "order_quantity": 3}
    return jr.DepotStock(2, [1, 1], jnp.stack([rate, 2.0]), turnaround, 0.1, local, 0.1, **options)


def trip(**options):
    fixed = {"undetected": 0.3, "detected": 0.5, "interval": 0.8, "repair": 0.05, "beta": 0.1}
    fixed |= {"coverage": 0.8, "tests_per_overhaul": 2, "staggered": True}
    return jr.SafetyFunction(2, 3, **fixed | options)


F, M, S, U = "unreliability", "mean", "steady_unavailability", "unavailability"
B, N = "backorders", "unfilled"
BOTH, LOW = (0, 1), (0,)
# The model of x in 0..1, the ends to try, a metric for `make test`, and the others.
CASES = {
    "coverage": (lambda x: jr.RepairableKOutOfN(2, 3, 0.1, 1.0, coverage=x), BOTH, [S], [M, F]),
    "repair": (lambda x: jr.RepairableKOutOfN(2, 2, 0.5, x), LOW, [], [S, U]),
    "storage": (lambda x: jr.RepairableKOutOfN(2, 3, 0.1, 1.0, 2, x), LOW, [], [S, M]),
    "failure rate": (unit, LOW, [S], [U, F]),
    "repair rate": (lambda x: unit(1.0, x), LOW, [S], [U]),
    "initial": (from_either_side, BOTH, [], [S]),
    "way out": (
        lambda x: chain([(0, 1, 1), (0, 2, x), (1, 3, 1), (3, 1, 4)], [0, 1]),
        LOW,
        [],
        [S, M],
    ),
    "varying": (lambda x: chain([(0, 1, "t"), (0, 2, x), (2, 1, 1)], [0, 2]), LOW, [], [F, M]),
    "periodic": (lambda x: chain([(0, 1, "t < 0.5"), (1, 0, x)], [0], period=1), LOW, [], [U, S]),
    "phase": (lambda x: jr.PhasedMission([unit(1.0), unit(0.1)], [x]), LOW, [], [F, M]),
    "phase type": (
        lambda x: jr.PhaseType(initial=[1, 0], generator=jnp.array([[-1 - x, x], [0, -0.2]])),
        LOW,
        [F],
        [M, "hazard"],
    ),
    "piece": (lambda x: jr.PiecewiseExponential(times=[x], rates=[1, 2]), LOW, [M], [F]),
    "piece's rate": (lambda x: jr.PiecewiseExponential(times=[0.5], rates=[x, 2]), LOW, [], [M, F]),
    "weight": (lambda x: blend(x, weibull(3.0, 1.5)), BOTH, ["hazard"], [F, M, "variance"]),
    "weight in a pool": (lambda x: jr.SparePool(blend(x, weibull(3.0, 4)), 2, 2), BOTH, [], [F, M]),
    "weight beside an atom": (only_atom_at_first, LOW, [], [F]),
    "pool's switch": (lambda x: jr.SparePool(weibull(1.5), 2, 2, x), BOTH, [], [F, M, "density"]),
    "redundant pool's switch": (
        lambda x: jr.SparePool(weibull(1.5), 3, 2, x, needed=2),
        BOTH,
        [],
        [F],
    ),
    "pool's shift": (lambda x: jr.SparePool(shifted(x / 2), 2, 2), LOW, [], [F, M]),
    "low": (lambda x: jr.SparePool(jr.Uniform(low=x, high=2), 2, 1), LOW, [], [F, M]),
    "shift in series": (lambda x: jr.Series([shifted(x), weibull(2.0)]), LOW, [M], [F]),
    "standby": (lambda x: jr.Standby(weibull(1.5), 2, weibull(1.2, 3), switch=x), BOTH, [], [F, M]),
    "closed standby": (
        lambda x: jr.Standby(exponential(1), 2, exponential(0.3), switch=x),
        BOTH,
        [],
        [F, M],
    ),
    "standby's shift": (lambda x: jr.Standby(shifted(x / 2), 1, weibull(1.2, 3)), LOW, [], [F, M]),
    "switch time": (lambda x: switched(time=x), LOW, [], [F, M]),
    "schedule": (
        lambda x: jr.SwitchedSeries([weibull(1.0), weibull(2.0)], exponential(0.5), [0, 1], [x]),
        LOW,
        [],
        [F, M],
    ),
    "Gumbel": (lambda x: switched(jr.Gumbel(1 + x)), LOW, [], [F]),
    "Clayton": (lambda x: switched(jr.Clayton(x)), LOW, [], [F]),
    "Frank": (lambda x: switched(jr.Frank(x)), LOW, [], [F]),
    "FGM": (lambda x: switched(jr.FGM(x)), BOTH, [], [F]),
    "Gaussian": (lambda x: switched(jr.Gaussian(x / 2)), LOW, [], [F]),
    "standby factor": (
        lambda x: jr.RepairableDuplex(1.0, x, weibull(2.0, 0.3)),
        BOTH,
        [],
        [F, M, U],
    ),
    "repair's shift": (lambda x: jr.RepairableDuplex(1.0, 0.3, shifted(x / 4)), LOW, [], [M, S]),
    "parallel": (lambda x: jr.RepairableParallel(shifted(x / 4), 2, weibull(2.0)), LOW, [], [S, U]),
    "network": (
        lambda x: jr.Network([("a", "b"), ("a", "b")], [shifted(x), weibull(1.0)], "a", "b"),
        LOW,
        [],
        [F, M],
    ),
    "hidden rate": (lambda x: trip(undetected=x), LOW, [], [S, U]),
    "detected rate": (lambda x: trip(detected=x), LOW, [], [S, U]),
    "test's coverage": (lambda x: trip(coverage=x), BOTH, [], [S, U]),
    "beta": (lambda x: trip(undetected=weibull(2.0, 3), beta=x), BOTH, [], [S, U]),
    "time to mend": (lambda x: trip(repair=x / 9), LOW, [], [S, U]),
    "test time": (lambda x: trip(test_time=x / 20), LOW, [], [S, U]),
    "error factor": (lambda x: jr.Stock(3, 2, 1, error_factor=1 + x), LOW, [B], [N]),
    "uncertain rate": (lambda x: jr.Stock(1, 1, x / 9, error_factor=2), LOW, [N], [B]),
    "lots": (lambda x: jr.Stock(2, x, 1, order_quantity=5), LOW, [B], [N]),
    "depot's error factor": (lambda x: depot(factor=1 + x), LOW, [], [B, N]),
    "base's rate": (lambda x: depot(rate=x), LOW, [], [B, N]),
    "depot's lead time": (lambda x: depot(turnaround=x), LOW, [], [B, N]),
    "local share": (lambda x: depot(local=jnp.stack([x, 0.2])), BOTH, [], [B, N]),
}


@pytest.mark.parametrize(
    ("name", "metric"),
    [
        pytest.param(name, metric, marks=[] if metric in quick else pytest.mark.thorough)
        for name, (_, _, quick, others) in CASES.items()
        for metric in quick + others
    ],
)
def test_derivatives_match_one_sided_differences(name, metric):
    model, ends, *_ = CASES[name]
    times = [] if metric in (M, S, B, N, "variance") else [1.3]

    def value(x):
        return getattr(model(x), metric)(*times)

    inside = np.random.default_rng(list(name.encode())).uniform(0.1, 0.9, 2)
    for x in map(float, [*ends, *inside]):
        step = 5e-4 if x < 0.5 else -5e-4
        near = np.array([value(x + i * step) for i in range(5)])
        # The values' own errors, over the step, limit what differences can confirm.
        exact = np.array([-25 / 12, 4, -3, 4 / 3, -1 / 4]) @ near / step
        assert_allclose(jax.grad(value)(x), exact, rtol=2e-6, atol=2e-6 * abs(near[0]) + 1e-9)


def test_coverage_of_one_and_a_failure_rate_of_zero():
    def down(coverage):
        return jr.RepairableKOutOfN(2, 3, 1e-4, 0.1, coverage=coverage).steady_unavailability()

    assert_allclose(jax.grad(down)(1.0), -2.98503893e-3, rtol=1e-8)
    assert_allclose(jax.grad(lambda rate: unit(rate).steady_unavailability())(0.0), 0.5)
    pumps = jr.RepairableKOutOfN(2, 3, 1e-4, 0.1)
    results = jr.sweep(pumps, {"coverage": [0.9, 1]}, metrics=[S], gradients=["coverage"])
    assert_allclose(results[f"{S}_derivative(coverage)"][1], -2.98503893e-3, rtol=1e-8)
    assert 0 < results[f"{S}_derivative(coverage)_error"][1] < 1e-12
    assert results.ok.all()


@pytest.mark.thorough
def test_a_limit_that_jumps_has_a_vast_derivative_that_is_not_ok():
    assert jax.grad(lambda rate: unit(rate, 0.0).steady_unavailability())(0.0) > 1e80
    model = chain([(0, 1, "rate")], [0], params={"rate": 1})
    with pytest.warns(jr.AccuracyWarning):
        results = jr.sweep(model, {"params.rate": [0, 1]}, metrics=[S], gradients=["params.rate"])
    assert results.ok.values.tolist() == [False, True]
    assert results[f"{S}_derivative(params.rate)_error"][0] > 1e80


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_rates_held_at_zero_between_closed_classes_do_no_harm(wrap):
    def down(x):
        generator = jnp.zeros((3, 3)).at[0].set(jnp.array([-1 - x, 1, x]))
        return jr.MarkovChain(generator, up=[0, 1]).steady_unavailability()

    assert_allclose(wrap(jax.grad(down))(3.0), 1 / 16)


@pytest.mark.thorough
def test_a_derivative_that_misses_warns_although_its_value_is_right():
    def mean(value):
        lives = [jr.Deterministic(value=value), exponential(1.0)]
        return jr.Series([jr.Mixture(lives, [0.5, 0.5]), exponential(1.0)]).mean()

    assert_allclose(mean(0.0), 0.25)
    with pytest.warns(jr.AccuracyWarning, match="1 of 1 derivatives miss") as caught:
        jax.grad(mean)(0.0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("count", [1, pytest.param(32, marks=pytest.mark.thorough)])
def test_a_derivatives_error_covers_its_true_error(count):
    """One position's life with 3 spares is a sum of 4 gamma lives, so it is a gamma life too."""
    from jaxrel.solver.linear import giving

    rng = np.random.default_rng(count)
    shape, scale = np.exp(rng.uniform([-1, -0.5], [2.5, 0.5], (100, 2)).T)
    scale, t = scale / shape, np.sort(rng.uniform(0.5, 7, count))

    def unreliability(scale):
        life = oracles.on_grid(jr.Gamma(shape=shape, scale=scale))
        return jr.evaluate(jr.SparePool(life, 1, 3), F, t).value

    _, linear = jax.linearize(unreliability, scale)
    slopes = linear(np.ones(100))
    with giving("slope_error"):
        errors = linear(np.ones(100))
    a, x = 4 * shape[:, None], t / scale[:, None]
    exact = -np.exp(a * np.log(x) - x - special.gammaln(a)) / scale[:, None]
    assert np.all(np.abs(slopes - exact) <= errors + 1e-13 * np.abs(exact))
    assert np.median(errors / np.abs(exact)) < 1e-6
