"""A duplex's `restricted_mean`, against its chain and against quadrature of its reliability."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxrel as jr


def by_chain(rate, factor, repair_rate, t):
    """With exponential repairs: the two working states, and a third that adds up their time."""
    with mp.workdps(60):
        one, both, mend = mp.mpf(rate), (1 + mp.mpf(factor)) * rate, mp.mpf(repair_rate)
        moves = mp.matrix([[-both, both, 1], [mend, -mend - one, 1], [0, 0, 0]])
        return float(mp.expm(moves * t)[0, 2])


@pytest.mark.parametrize("count", [3, 24])
@pytest.mark.parametrize("seed", range(4))
def test_exponential_repairs_from_the_first_instant_to_long_past_the_mean(seed, count):
    random = np.random.default_rng(seed)
    rate, factor = 10 ** random.uniform(-6, 1), random.uniform()
    mend = rate * 10 ** random.uniform(-1, 5)
    duplex = jr.RepairableDuplex(rate, factor, jr.Exponential(rate=mend))
    mean = float(duplex.mean())
    times = np.concatenate([[0, 1e-9 / rate], np.geomspace(0.05, 30, count) * mean, [1e6 * mean]])
    found = jr.evaluate(duplex, "restricted_mean", times)
    assert found.ok.all()
    assert (
        abs(found.value - np.array([by_chain(rate, factor, mend, t) for t in times])) <= found.error
    ).all()


@pytest.mark.parametrize(
    "repair",
    [
        jr.Deterministic(value=0.5),
        jr.Shifted(jr.Weibull(shape=0.7, scale=1), 0.5),
        jr.Uniform(low=0.5, high=1),
    ],
)
def test_repairs_with_corners_on_them_and_off(repair):
    duplex, times = jr.RepairableDuplex(1, 0.3, repair), np.arange(1, 13) / 4
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = (nodes + 1) / 2
    # The cube crowds the nodes towards each corner, from which the curve may leave steeply.
    lasts = duplex.reliability(times[:, None] + (x**3 - 1) / 4)
    exact = np.cumsum(lasts @ (3 * x**2 * weights / 8))
    assert_allclose(duplex.restricted_mean(times), exact, rtol=2e-8)
    assert_allclose(duplex.restricted_mean(times[1]), exact[1], rtol=2e-8)


def test_its_derivatives():
    def worked(rate, t):
        return jr.RepairableDuplex(rate, 0.3, jr.Exponential(rate=5)).restricted_mean(t)

    exact = (by_chain(1 + 1e-5, 0.3, 5, 2) - by_chain(1 - 1e-5, 0.3, 5, 2)) / 2e-5
    lasts = jr.RepairableDuplex(1, 0.3, jr.Exponential(rate=5)).reliability(2)
    assert_allclose(jax.grad(worked, (0, 1))(1.0, 2.0), [exact, lasts], rtol=1e-6)
    assert jax.grad(worked, 1)(1.0, 0.0) == 1
