"""`SwitchedSeries` against mpmath, `SwitchedSpare`'s oracle and its own rules."""

import jax
import mpmath as mp
import numpy as np
import pytest
import switched_oracles as oracle
from numpy.testing import assert_allclose

import jaxrel as jr

SPARE = jr.Exponential(rate=1 / 2000)
SHAPES, ORDER = [0.7, 3, 5], [0, 2, 0, 1]


def system(times, order=ORDER, scales=(1500, 1000, 1200)):
    units = [jr.Weibull(shape=k, scale=s) for k, s in zip(SHAPES, scales, strict=True)]
    return jr.SwitchedSeries(units, SPARE, order, times)


def reliability(times, t):
    def left(unit, x):
        return mp.exp(-((mp.mpf(x) / (1500, 1000, 1200)[unit]) ** SHAPES[unit]))

    edges = [min(x, t) for x in (0, *times, mp.inf)]
    shares = [(left(i, edges[j]) - left(i, edges[j + 1])) / left(i, t) for j, i in enumerate(ORDER)]
    return mp.fprod(left(i, t) for i in range(3)) * (
        1 + mp.exp(-t * mp.mpf(1 / 2000)) * sum(shares)
    )


def test_matches_mpmath_and_reduces_to_a_switched_spare():
    at = oracle.snapshots()
    t = [1e-6, 1, 200, 450, 900, 3000]
    for times in ([200, 500, 800], [0, 500, 500], [200, np.inf, np.inf]):
        found = at(system(times), np.array(t))
        with mp.workdps(80):
            step = mp.mpf("1e-30")
            now, later = (
                np.array([reliability(times, mp.mpf(x) + h) for x in t]) for h in (0, step)
            )
            truth = np.array([now, 1 - now, (now - later) / step], float)
        assert_allclose([found.reliability, found.unreliability, found.density], truth, rtol=1e-11)
        assert np.all(abs(found.unreliability - truth[1]) <= found.error + 1e-15 * truth[1])

    found = at(system([400, np.inf, np.inf], [1, 0, 2, 2], (1500, 1000, 1e30)), np.array(t))
    truth = oracle.curves(oracle.lives(), 400, 2, None, t)
    assert_allclose([found.reliability, found.unreliability, found.density], truth, rtol=1e-11)


def test_agrees_with_simulation():
    schedules, t = [[200, 500, 800], [0, 500, 500]], [100, 450, 900, 1300]
    truth = np.array([[reliability(times, x) for x in t] for times in schedules], float)
    oracle.assert_plays_out(system(schedules), t, truth)


def test_gradient_in_the_switch_times():
    times = np.array([200.0, 500, 1000])
    slopes = jax.grad(lambda times: system(times).reliability(900))(times)
    truth = [
        (reliability(times + step, 900) - reliability(times - step, 900)) / 2e-3
        for step in 1e-3 * np.eye(3)
    ]
    assert_allclose(slopes, np.array(truth, float), rtol=1e-8)


def test_spec_round_trip():
    spec = jr.to_spec(system([[200, 500, 800], [0, 1, 2]]))
    assert jr.to_spec(jr.from_spec(spec)) == spec


@pytest.mark.parametrize(
    ("order", "times", "message"),
    [
        ([0, 3], [1], r"order\[1\] is 3, but must be a unit's position, from 0 to 2"),
        ([], [], "one unit or more"),
        ([0, 1], [1, 2], "one fewer than order"),
        ([0, 1, 2], [2, 1], r"switch_times\[0\] is 2, but must be no later than the next"),
    ],
)
def test_bad_schedules_are_named(order, times, message):
    with pytest.raises(ValueError, match=message):
        system(times, order)
