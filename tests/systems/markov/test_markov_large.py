"""Linear solves, implicit steps and derivatives at a rate of 0, in large sparse chains."""

import jax
import markov_oracles as oracles
import mpmath as mp
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose
from scipy import sparse

import jaxrel as jr
from jaxrel.numerics.chains.elimination import EliminationSteps

thorough = pytest.mark.thorough
UNITS = 12
FAILED = np.bitwise_count(np.arange(2**UNITS))
AGES = 800


def cube(failure, repair, up, **more):
    """Like units, as a chain that fills in too much to be eliminated."""
    moves = [
        (state, state ^ (1 << unit), "mu" if state >> unit & 1 else "lambda")
        for state in range(2**UNITS)
        for unit in range(UNITS)
    ]
    return jr.MarkovChain(
        transitions=moves, up=up, params={"lambda": failure, "mu": repair}, **more
    )


def ageing_pair(failure, repair, ageing):
    """A repairable pair beside a clock that is never reset, so that there are many slow modes."""
    pair = [(0, 1, "2 * lambda"), (1, 0, "mu"), (1, 2, "lambda"), (2, 1, "mu")]
    moves = [(3 * age + i, 3 * age + j, rate) for age in range(AGES) for i, j, rate in pair]
    moves += [(state, state + 3, "ageing") for state in range(3 * AGES - 3)]
    params = {"lambda": failure, "mu": repair, "ageing": ageing}
    return jr.MarkovChain(transitions=moves, up=np.arange(3 * AGES) % 3 < 2, params=params)


def pair_rates(failure, repair):
    return np.diag([2 * failure, failure], 1) + np.diag([repair, repair], -1)


def assert_honest(result, truth, rtol):
    assert np.all(result.ok)
    assert_allclose(result.value, truth, rtol=rtol)
    assert np.all(abs(result.value - truth) <= result.error + 4e-16 * np.abs(truth))


@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=thorough) for x in range(1, 6))])
def test_elimination_and_its_transpose_match_a_dense_solve(seed):
    random = np.random.default_rng(seed)
    rates = random.random((90, 90)) * (random.random((90, 90)) < 0.04) * (1 - np.eye(90))
    exits, b, ends = random.random(90), random.random(90), np.nonzero(rates)
    factors = EliminationSteps.of(*ends, 90).factored(rates[ends], exits)
    matrix = np.diag(exits + rates.sum(axis=1)) - rates
    assert_allclose(factors.times(b), np.linalg.solve(matrix.T, b), rtol=1e-12)
    assert_allclose(factors.totals(b), np.linalg.solve(matrix, b), rtol=1e-12)


def test_iteration_keeps_the_digits_of_a_rare_state():
    failure = np.array([1e-6, 1e-2])
    chain = cube(failure, 1.0, FAILED < 3)
    down = (failure / (1 + failure))[:, None]
    truth = np.sum((down**FAILED * (1 - down) ** (UNITS - FAILED))[:, FAILED >= 3], axis=1)
    assert chain._topology.pattern.between_roots.plan is None
    assert_honest(jr.evaluate(chain, "steady_unavailability"), truth, 1e-10)


@thorough
@pytest.mark.parametrize("failure", [1e-3, 0.3, 3])
def test_moments_by_iteration(failure):
    count = np.arange(UNITS)
    rates = np.diag((UNITS - count) * failure, 1) + np.diag(count + 1.0, -1)
    chain, (mean, variance) = cube(failure, 1.0, FAILED < 8), oracles.moments(rates, 8)
    assert_honest(jr.evaluate(chain, "mean"), mean, 1e-9)
    assert_honest(jr.evaluate(chain, "variance"), variance, 1e-8)


@pytest.mark.parametrize("jit", [False, pytest.param(True, marks=thorough)])
def test_a_mean_of_1e19_fast_events_and_its_gradient(jit):
    def closed_form(rates):
        return (3 * rates[0] + rates[1]) / (2 * rates[0] ** 2)

    rates = np.array([1e-8, 50.0])
    both = jax.value_and_grad(lambda x: ageing_pair(*x, 1e-14).mean())
    found = (jax.jit(both) if jit else both)(rates)
    assert_allclose(found[0], closed_form(rates), rtol=1e-11)
    assert_allclose(found[1], jax.grad(closed_form)(rates), rtol=1e-9)


@thorough
def test_fast_repairs_over_a_long_horizon_with_many_slow_modes():
    # The pair is down only once its clock has run on, so that no one mode describes the tail.
    chain, t = ageing_pair(1e-6, 10.0, 1e-7), np.array([1e7])
    chain = jr.MarkovChain(
        transitions=chain.transitions, params=chain.params, up=np.arange(3 * AGES) != 3 * 2 + 2
    )
    truth = oracles.chances(pair_rates(1e-6, 10.0), t)[:, 2] * np.exp(-1) / 2
    assert_honest(jr.evaluate(chain, "unavailability", t), truth, 1e-8)


def worn_out(ageing, stages=5):
    """The same chain, which is also down once its clock has passed some stages."""
    chain, states = ageing_pair(1e-4, 10.0, ageing), np.arange(3 * AGES)
    up = (states % 3 < 2) & (states < 3 * stages)
    return jr.MarkovChain(transitions=chain.transitions, params=chain.params, up=up)


@thorough
def test_implicit_steps_give_each_measure_and_derivatives():
    t, rates = np.array([0, 3e6, 1e7]), pair_rates(1e-4, 10.0)
    pair = 1 - oracles.chances(rates * [[1], [1], [0]], t)[:, 2]
    young = np.array([float(mp.gammainc(5, 2e-7 * x, regularized=True)) for x in t])
    assert_honest(jr.evaluate(worn_out(2e-7), "reliability", t), pair * young, 1e-8)
    slope = -pair[2] * 1e7 * np.exp(-2) * 2**4 / 24
    for wrap in (lambda f: f, jax.jit):
        found = wrap(jax.grad(lambda x: worn_out(x).reliability(1e7)))(2e-7)
        assert_allclose(found, slope, rtol=1e-6)

    chain = ageing_pair(1e-4, 10.0, 2e-7)
    each = oracles.chances(rates, t, np.array([0, 1e-4, 0]))
    assert_allclose(chain.expected_failures(t), each[:, -1], rtol=1e-8, atol=1e-22)
    by_pair = np.asarray(chain.state_probabilities(t)).reshape(3, AGES, 3)
    assert_allclose(by_pair[:, 0], each[:, :3] * np.exp(-2e-7 * t)[:, None], rtol=0, atol=1e-9)


@thorough
def test_a_lasting_oscillation_is_not_damped_away():
    size, t = 3000, 3e5
    ring = sparse.diags_array([1.0, -1.0, 1.0], offsets=[1 - size, 0, 1], shape=(size, size))
    each = np.fft.ifft(np.exp(t * np.expm1(-2j * np.pi * np.arange(size) / size))).real
    found = jr.evaluate(jr.MarkovChain(ring, 0, np.arange(size) < 1000), "availability", t)
    assert found.ok
    assert_allclose(found.value, each[:1000].sum(), rtol=0, atol=1e-8)


@thorough
def test_several_closed_classes_and_totals_over_all_time():
    # A fair walk ends at its top with a chance of start / top, after start * (top - start) jumps.
    top, inner = 3000, range(1, 3000)
    moves = [(i, i + step, 0.5) for i in inner for step in (-1, 1)]
    moves += [(top, top + 1, 1.0), (top + 1, top, 3.0)]
    states = np.arange(top + 2)
    chain = jr.MarkovChain(
        transitions=moves, initial=30, up=states <= top, reward=1.0 * np.isin(states, inner)
    )
    assert_honest(jr.evaluate(chain, "steady_unavailability"), 0.01 / 4, 1e-10)
    assert_honest(jr.evaluate(chain, "unreliability", np.inf), 0.01, 1e-10)
    assert_honest(jr.evaluate(chain, "accumulated_reward", np.inf), 30 * 2970, 1e-10)


@pytest.mark.parametrize(
    ("metric", "t", "slope"),
    [
        ("steady_unavailability", None, UNITS / 2),
        pytest.param("unavailability", 1e6, UNITS / 2, marks=thorough),
        pytest.param("unreliability", 50.0, UNITS * 50, marks=thorough),
        pytest.param("expected_failures", 50.0, UNITS * 50, marks=thorough),
    ],
)
def test_derivative_at_a_failure_rate_of_zero(metric, t, slope):
    def value(failure):
        found = jr.evaluate(cube(failure, 2.0, FAILED == 0), metric, t)
        return found.value, found.ok

    found, ok = jax.grad(value, has_aux=True)(0.0)
    assert ok
    assert_allclose(found, slope, rtol=1e-8)


@thorough
@pytest.mark.parametrize("metric", ["unreliability", "failure_frequency"])
def test_a_derivative_outlasts_a_value_that_is_zero_from_the_start(metric):
    def value(rate):
        moves = [(i, i + 1, 1.0) for i in range(70)] + [(70, 71, "rate")]
        chain = jr.MarkovChain(transitions=moves, up=np.arange(72) < 71, params={"rate": rate})
        return getattr(chain, metric)(500.0)

    assert_allclose(jax.grad(value)(0.0), 430 if metric == "unreliability" else 1, rtol=1e-8)


@thorough
def test_a_trap_behind_a_rate_of_zero_has_no_steady_derivative():
    def value(leak):
        moves = [(i, (i + 1) % 2100, 1.0) for i in range(2100)] + [(0, 2100, "leak")]
        chain = jr.MarkovChain(transitions=moves, up=np.arange(2101) < 7, params={"leak": leak})
        found = jr.evaluate(chain, "steady_availability")
        return found.value, found.ok

    assert not jax.grad(value, has_aux=True)(0.0)[1]


@thorough
@pytest.mark.parametrize("units", [7, UNITS])
def test_the_adjoint_gives_the_gradient_in_every_rate(units):
    failure, repair = np.linspace(0, 0.1, units), np.linspace(1, 2, units)
    pattern = sparse.coo_array(oracles.independent_units(failure + 1, repair))
    ends, flips = np.stack([pattern.row, pattern.col], axis=1), pattern.col - pattern.row
    rates = oracles.independent_units(failure, repair).toarray()[pattern.row, pattern.col]

    def down(data):
        matrix = BCOO((data, ends), shape=pattern.shape)
        return jr.MarkovChain(matrix, 0, np.arange(2**units) == 0).steady_unavailability()

    slopes = np.asarray(jax.grad(down)(rates))
    truth = np.prod(repair / (failure + repair)) / (failure + repair)
    assert_allclose([slopes[flips == 2**unit].sum() for unit in range(units)], truth, rtol=1e-9)


@thorough
def test_a_stiff_chain_that_cannot_be_eliminated_is_right_or_misses():
    failure, repair = [1e-9, *[1.0] * 11], [3e-9, *[50.0] * 11]
    chain = jr.MarkovChain(oracles.independent_units(failure, repair), 0, np.arange(4096) % 2 == 0)
    for found, truth in [
        (jr.evaluate(chain, "steady_unavailability"), 0.25),
        (jr.evaluate(chain, "unavailability", 1e9), -np.expm1(-4) / 4),
    ]:
        assert abs(found.value - truth) <= found.error
