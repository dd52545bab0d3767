"""Bad arguments are named, with their value and what is allowed."""

import numpy as np
import pytest

import jaxrel as jr

LIFE = jr.Weibull(shape=1.5, scale=1000)

MISTAKES = {
    "shape is -1, but must be a finite number above 0": lambda: jr.Weibull(shape=-1, scale=1),
    r"scale\[1\] is nan": lambda: jr.Gamma(shape=1, scale=[1, np.nan]),
    "rate is inf": lambda: jr.Exponential(rate=np.inf),
    "rate is '2', but must be a finite number": lambda: jr.Exponential(rate="2"),
    "sigma is None": lambda: jr.LogNormal(mu=0, sigma=None),
    r"sigma is \[\[1, True\]\]": lambda: jr.Rayleigh(sigma=[[1, True]]),
    "sigma has rows of unequal length": lambda: jr.Rayleigh(sigma=[[1], [1, 2]]),
    r"scale has batch shape \(3,\) and shape has \(2,\)": lambda: jr.Weibull(
        shape=[1, 2], scale=[1, 2, 3]
    ),
    r"high has batch shape \(3,\)": lambda: jr.Uniform(low=[1, 2], high=[3, 4, 5]),
    "high is 1, but must be above low": lambda: jr.Uniform(low=1, high=1),
    "shift is -0.5": lambda: jr.Shifted(LIFE, -0.5),
    "life is 1000, but must be a lifetime": lambda: jr.SparePool(1000, 1, 1),
    r"lives is \[\], but must be a list of one or more": lambda: jr.Sum([]),
    "the sum of weights is 0.9, but must be 1": lambda: jr.Mixture([LIFE, LIFE], [0.5, 0.4]),
    "one entry for each of the 2 lives": lambda: jr.Mixture([LIFE, LIFE], [1]),
    r"weights\[0\] is 1.5": lambda: jr.Mixture([LIFE, LIFE], [1.5, -0.5]),
    r"generator\[0, 1\] is -1": lambda: jr.PhaseType(initial=[1, 0], generator=[[-1, -1], [0, -1]]),
    r"row generator\[0\] is 1, but must be 0 or less": lambda: jr.PhaseType(
        initial=[1, 0], generator=[[-1, 2], [0, -1]]
    ),
    "may never end": lambda: jr.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, 0]]),
    r"must be \(2, 2\) to match initial": lambda: jr.PhaseType(initial=[1, 0], generator=[[-1]]),
    "must be a Python function": lambda: jr.CumulativeHazard("t ** 2"),
    "use jax.numpy": lambda: jr.CumulativeHazard(lambda t: np.sqrt(t)),
    "active is 0, but must be a whole number from 1": lambda: jr.SparePool(LIFE, 0, 1),
    "spares is 1.5, but must be a whole number from 0": lambda: jr.SparePool(LIFE, 1, 1.5),
    "spares is 1000000, but must be .* to 10,000": lambda: jr.SparePool(LIFE, 1, 10**6),
    "spares is 9, but must be at most max_spares, 8": lambda: jr.SparePool(
        LIFE, 1, 9, max_spares=8
    ),
    "switch is 95, but must be a probability": lambda: jr.SparePool(LIFE, 1, 1, switch=95),
    r"t\[1\] is -1, but must be a time": lambda: LIFE.reliability([1, -1]),
    "t is None": lambda: jr.evaluate(LIFE, "reliability"),
    "mean takes no time": lambda: jr.evaluate(LIFE, "mean", 5),
    "p is 10, but must be a probability": lambda: LIFE.quantile(10),
    "Did you mean 'reliability'": lambda: jr.evaluate(LIFE, "reliabilty", 1),
    "tolerance is 0": lambda: jr.evaluate(LIFE, "mean", tolerance=0),
    "model is 3": lambda: jr.evaluate(3, "mean"),
    "key is None": lambda: LIFE.sample(None),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_named(message):
    with pytest.raises(ValueError, match=message):
        MISTAKES[message]()


def test_distribution_parameters_are_keyword_only():
    with pytest.raises(TypeError):
        jr.Weibull(1.5, 1000)


def test_models_are_immutable_and_keep_their_own_copy():
    shapes = np.array([1.0, 2.0])
    life = jr.Weibull(shape=shapes, scale=1)
    shapes[0] = -1
    assert life.shape[0] == 1
    with pytest.raises(AttributeError):
        life.shape = 3


def test_repr_reads_like_the_call():
    expected = (
        "SparePool(life=Weibull(shape=1.5, scale=1000.0), active=4, spares=[1, 2], switch=1.0)"
    )
    assert repr(jr.SparePool(LIFE, 4, [1, 2])) == expected


def test_a_whole_number_past_64_bits_is_a_time():
    life = jr.Exponential(rate=1e-20)
    assert life.reliability([10**20, 0]).tolist() == life.reliability([1e20, 0.0]).tolist()
    with pytest.raises(ValueError, match="must be a time"):
        jr.Exponential(rate=1).reliability([10**400, 1])


def test_a_tolerance_beyond_reach_is_not_worked_at():
    pool = jr.SparePool(jr.Weibull(shape=1.5, scale=1), 2, 2)
    with pytest.warns(jr.AccuracyWarning, match="float64 cannot reach") as caught:
        found = jr.evaluate(pool, "reliability", 1.0, tolerance=1e-25)
    assert caught[0].filename == __file__
    assert not found.ok
    assert found.value == pool.reliability(1.0)
