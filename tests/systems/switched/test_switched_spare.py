"""`SwitchedSpare` against stored values, mpmath, finite differences and its own rules."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import switched_oracles as oracle
from numpy.testing import assert_allclose, assert_array_equal

import jaxrel as jr
from jaxrel.batch.spec.slots import find_slots

CASES = json.loads((Path(__file__).parents[2] / "data" / "switched_cases.json").read_text())
SWEEPS = Path(__file__).parents[3] / "sweeps"
LIVES = oracle.lives()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_case(case):
    truth = np.array(case["value"])
    found = jr.evaluate(jr.from_spec(case["model"]), case["metric"], case.get("t"))
    assert np.all(found.ok)
    assert np.all(abs(found.value - truth) <= 1e-8 * (truth if case["metric"] == "mean" else 1))


def test_independent_lives_keep_six_digits_at_any_switch_time():
    t, switches = [1e-7, 1, 150, 150 * (1 + 1e-11), 700], [0, 150, np.inf]
    lives = oracle.lives(0.3, 1, 20, 1000, 1e15)
    system = jr.SwitchedSpare(*lives, switches, [[1], [2]])
    truth = [[oracle.curves(lives, x, scheme, None, t)[1] for x in switches] for scheme in (1, 2)]
    assert_allclose(system.unreliability(t), truth, rtol=1e-9)
    assert_array_equal(system.unreliability([0, np.inf]), np.broadcast_to([0, 1], (2, 3, 2)))
    system = jr.SwitchedSpare(*LIVES, switches, [[1], [2]])
    oracle.assert_plays_out(system, [100, 700], np.asarray(system.reliability([100, 700])))


@pytest.mark.thorough
def test_gradient_of_the_mean_in_the_switch_time():
    def mean(switch_time):
        return jr.SwitchedSpare(*oracle.lives(1, 1500, 3, 1000, 2000), switch_time).mean()

    # At 0, where the difference is one-sided, the slope is an integral of ∂R/∂τ = R2 Rs / 1500.
    t = np.linspace(0, 5000, 5001)
    at_zero = np.exp(-((t / 1000) ** 3) - t / 2000) / 1500
    at_zero = (at_zero[0] + 4 * at_zero[1::2].sum() + 2 * at_zero[2::2].sum()) / 3
    slopes = jax.grad(lambda x: mean(x).sum())(np.array([0.0, 700.0]))
    assert_allclose(slopes, [at_zero, (mean(700.1) - mean(699.9)) / 0.2], rtol=1e-6)


@pytest.mark.thorough
def test_gradients_under_dependence_and_at_its_limit():
    def reliability(shape, switch_time, theta):
        lives = oracle.lives(shape, 1500, 3, 1000, 2000)
        return jr.SwitchedSpare(*lives, switch_time, 1, jr.Clayton(theta)).reliability(700)

    point = np.array([[0.7, 0.7, 0.7], [400, 400, 700], [2, 0, 2]])
    slopes = jax.grad(lambda point: reliability(*point).sum())(point)
    # One-sided, since theta cannot fall below 0 and the switch at t itself is a corner.
    for slope, step in zip(slopes, np.diag([1e-5, -1e-2, 1e-5]), strict=True):
        a, b, c = (reliability(*(point + n * step[:, None])) for n in range(3))
        assert_allclose(slope, (4 * b - 3 * a - c) / (2 * step.sum()), rtol=1e-6)


@pytest.mark.parametrize(
    ("copula", "indices"),
    [(None, [6, 3, 3]), (jr.Clayton(0.5), [5, 3, 2]), (jr.Gumbel(2), [26**0.5, 5**0.5, 5**0.5])],
)
def test_tail_index_follows_the_dependence(copula, indices):
    def index(switch_time):
        lives = [jr.LogLogistic(shape=shape, scale=1) for shape in (5, 1, 2)]
        return jr.SwitchedSpare(*lives, switch_time, 1, copula)._tail_index()

    assert_allclose(jax.jit(jax.vmap(index))(np.array([0, 1, np.inf])), indices)


def clayton_by_hand(a, b, c, theta):
    hazards = jnp.stack([(a / 1500) ** 0.7, (b / 1000) ** 3, c / 2000])
    return (jnp.sum(jnp.exp(theta * hazards)) - 2) ** (-1 / theta)


def test_a_joint_survival_function_owns_up_to_its_cancellation():
    t = np.array([1e-9, 100, 400, 700, 1500])
    system = jr.SwitchedSpare(
        joint=jr.JointSurvival(clayton_by_hand, 2.0), switch_time=400, scheme=2
    )
    found = jr.evaluate(system, "unreliability", [1e-16, *t])
    truth = oracle.curves(LIVES, 400, 2, jr.Clayton(2), [1e-16, *t])
    assert np.all(abs(found.value - truth[1]) <= found.error)
    assert_array_equal(found.ok, truth[1] > 1e-7)
    oracle.assert_plays_out(system, t[1:], truth[0, 2:], runs=4000)


def test_a_bare_function_may_let_lives_end_together():
    def common_shock(a, b, c):
        return jnp.exp(-2 * a - b - c - jnp.maximum(jnp.maximum(a, b), c))

    # The shock ends the system whatever the spare does.
    t = np.array([0.1, 0.3, 0.6])
    unshocked = oracle.curves(oracle.lives(1, 0.5, 1, 1, 1), 0.2, 1, None, t)[0]
    system = jr.SwitchedSpare(joint=common_shock, switch_time=0.2)
    oracle.assert_plays_out(system, t, unshocked * np.exp(-t), runs=4000)


def test_example_4_holds_between_the_medians_but_is_no_optimum():
    found = jr.sweep(SWEEPS / "jeddi_doostparast-example-4.toml")["reliability"]
    first, second = found.sel(scheme=1), found.sel(scheme=2)
    dominates = (first >= second).all("time")
    assert dominates.sel(switch_time=[0.35, 0.5, 0.69]).all()
    assert not dominates.sel(switch_time=[0, 0.1]).any()
    assert (first <= first.sel(switch_time=np.inf)).all()


def test_example_7_fails_before_its_lives_cross():
    found = jr.sweep(SWEEPS / "jeddi_doostparast-example-7.toml")["reliability"]
    assert ((found.sel(scheme=1) > found.sel(scheme=2)) == (found["time"] > 1))[0].all()
    lives = oracle.lives(3, 10 ** (1 / 3), 1.5, 10 ** (2 / 3), 5)
    truth = oracle.curves(lives, 2.5, 2, jr.Clayton(4), found["time"].values)[0]
    assert_allclose(found.sel({"scheme": 2, "copula.theta": 4}), truth, rtol=1e-12)


def test_window_is_between_the_medians_if_the_lives_are_ordered():
    window = jr.SwitchedSpare(*oracle.lives([2, 3], 1, 2, 3, 1), 1).dominance_window()
    assert_allclose(window.start, [np.log(2) ** 0.5, np.nan])
    assert_allclose(window.end, [3 * np.log(2) ** 0.5, np.nan])
    assert list(window.reason) == ["", "first is not stochastically shorter than second"]
    t = window.violated_at[1].item()
    assert t**3 < (t / 3) ** 2


def test_window_under_dependence():
    """Under FGM, given that the others last, a unit's chance u becomes u (1 + 2θ (1-u) / (1+θ))."""
    units = [jr.Exponential(rate=rate) for rate in ([2, 2, 1.1], 1, 1)]
    window = jr.SwitchedSpare(*units, 1, 1, jr.FGM([0, 0.2, -1 / 3])).dominance_window()
    assert_array_equal(window.failed_hypothesis, [0, 0, 4])
    start, end = np.exp(-2 * np.asarray(window.start)), np.exp(-np.asarray(window.end))
    assert_allclose([start[0], end[0], start[1] * (1 + (1 - start[1]) / 3)], 0.5, rtol=1e-9)
    joined = oracle.copula_function(jr.FGM(0.2))
    u = end[1]
    assert float(joined(u**2, u, u) / joined(u**2, 1, u)) == pytest.approx(0.5, rel=1e-9)


def test_stochastic_order_sees_both_tails_and_a_narrow_step():
    shapes, scales = np.array([[2, 2, 2, 1.99, 2.01], [1, 0.9, 1.1, 0.5, 0.5]])
    order = jr.stochastic_order(
        jr.Weibull(shape=shapes, scale=scales), jr.Weibull(shape=2, scale=1)
    )
    assert_array_equal(order.holds, [True, True, False, False, False])
    t = np.asarray(order.violated_at)[2:]
    assert np.all((t / scales[2:]) ** shapes[2:] < t**2)

    first = jr.Uniform(low=0, high=1)
    assert jr.stochastic_order(first, jr.Deterministic(value=1))
    order = jr.stochastic_order(first, jr.Deterministic(value=1 - 1e-10))
    assert not order
    assert 1 - 1e-10 <= order.violated_at < 1


def test_specs_round_trip_and_name_what_can_be_swept():
    matrix = [[1, 0.5, 0.2], [0, 1, 0.3], [0, 0, 1]]
    for copula, path in (
        (jr.Frank(theta=2), "copula.theta"),
        (jr.Gaussian(0.3), "copula.correlation"),
        (jr.Gaussian(matrix), "copula.correlation.0.2"),
    ):
        spec = jr.to_spec(jr.SwitchedSpare(*LIVES, 400, 2, copula))
        assert jr.to_spec(jr.from_spec(json.loads(json.dumps(spec)))) == spec
        assert {path, "scheme", "switch_time"} <= {slot.path for slot in find_slots(spec)}
    assert jr.Gaussian([matrix, matrix]).batch_shape == jr.Gaussian([0.1, 0.2]).batch_shape == (2,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheme": 3}, "scheme is 3, but must be 1 or 2"),
        ({"switch_time": -1}, "switch_time is -1"),
        ({"switch_time": None}, "switch_time is None"),
        ({"spare": 3}, "spare is 3, but must be a lifetime"),
        ({"copula": "Clayton"}, "copula is 'Clayton'"),
        ({"joint": clayton_by_hand}, "first is .* must be left out"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = dict(zip(["first", "second", "spare"], LIVES, strict=True), switch_time=1)
    with pytest.raises(ValueError, match=message):
        jr.SwitchedSpare(**arguments | change)
