"""No value or derivative of a random nested plant is `ok` and wrong."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from random_plants import DIGITS, by_enumeration, random_plant
from scipy import integrate

import jaxrel as jr
from jaxrel.solver.linear import giving

TIMES = np.geomspace(0.01, 3, 16)
STEP = mp.mpf(10) ** -20


def seeds(quick, every):
    return [pytest.param(i, marks=[pytest.mark.thorough] * (i >= quick)) for i in range(every)]


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(DIGITS):
        yield


def slope(function):
    return (function(STEP) - function(-STEP)) / (2 * STEP)


def exact_metrics(plant, scales, t):
    up, chances = plant.reliability(scales, t), [x.reliability(scales, t) for x in plant.units]
    density = -slope(lambda h: plant.reliability(scales, t + h))

    def given(i, state):
        return by_enumeration(plant.works, [*chances[:i], state, *chances[i + 1 :]])

    birnbaum = [given(i, 1) - given(i, 0) for i in range(len(chances))]
    return {
        "reliability": up,
        "unreliability": 1 - up,
        "density": density,
        "hazard": density / up if up else mp.inf,
        "cumulative_hazard": -mp.log(up),
        "birnbaum_importance": birnbaum,
    }


def assert_honest(value, error, exact):
    """A second difference of 90 digits, with this `STEP`, has none below 1e-48."""
    exact = np.array(exact, float)
    slack = error + 4e-16 * np.abs(np.where(exact < np.inf, exact, 0)) + 1e-48
    assert np.all((value == exact) | (jnp.abs(value - exact) <= slack))


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_every_value_is_ok_and_within_its_error(seed):
    plant, scales = random_plant(seed)
    scales_mp, model = [mp.mpf(x) for x in scales], plant.model(scales)
    exact = [exact_metrics(plant, scales_mp, mp.mpf(t)) for t in TIMES]
    for name in exact[0]:
        # Few times take other methods than many do.
        for some in (slice(None), slice(seed % 8, None, 8)):
            found = jr.evaluate(model, name, TIMES[some])
            assert found.ok.all(), name
            assert_honest(found.value, found.error, [x[name] for x in exact[some]])


@pytest.mark.parametrize("metric", ["reliability", "unreliability", "density"])
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_every_derivative_is_within_its_error_and_the_contract(seed, metric):
    plant, scales = random_plant(100 + seed)

    def exact(i, t):
        def up(h, later=0):
            return plant.reliability(
                [mp.mpf(x) + h * (j == i) for j, x in enumerate(scales)], t + later
            )

        if metric == "density":
            return -slope(lambda h: slope(lambda later: up(h, later)))
        return slope(up) * (1 if metric == "reliability" else -1)

    _, linear = jax.linearize(lambda s: jr.evaluate(plant.model(s), metric, TIMES).value, scales)
    for i in np.random.default_rng(seed).choice(len(scales), 2, replace=False):
        direction = np.eye(len(scales))[i]
        with giving("slope_error"):
            error = linear(direction)
        with giving("slope_allowed"):
            assert np.all(error <= linear(direction))
        assert_honest(linear(direction)[::3], error[::3], [exact(i, mp.mpf(t)) for t in TIMES[::3]])


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_the_mean_and_a_quantile(seed):
    plant, scales = random_plant(200 + seed, ("gamma pool", "standby", "sum", "life"))
    model = plant.model(scales)

    def up(t):
        with mp.workdps(25):
            return float(plant.reliability(scales, mp.mpf(t)))

    mean = integrate.quad(
        lambda x: up(np.exp(x)) * np.exp(x), -30, 7, epsabs=0, epsrel=1e-11, points=[-3, 0, 2]
    )
    assert model.mean() == pytest.approx(mean[0], rel=1e-8)
    assert up(float(model.quantile(0.3))) == pytest.approx(0.7, abs=1e-7)
