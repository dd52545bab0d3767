"""Safety functions in batches, under JAX, in sweeps and in other models, and with bad input."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from reference import assert_gradient_matches_differences

import jaxrel as jr

WEAR = jr.Weibull(shape=2, scale=800)
NUMBERS = {"detected": 2e-3, "interval": 100.0, "repair": 4.0, "beta": 0.1, "beta_detected": 0.05}
NUMBERS |= {"coverage": 0.8, "test_time": 1.0}
each_kind = pytest.mark.parametrize("undetected", [1e-3, WEAR], ids=["rate", "wear"])


def trip(**options):
    fixed = {"needed": 2, "channels": 3, "undetected": 1e-3, "tests_per_overhaul": 2}
    return jr.SafetyFunction(**fixed | NUMBERS | {"staggered": True} | options)


def answers(model):
    return np.stack([model.pfd_average(), model.pfd_peak(), model.pfd(157.3)], axis=-1)


@pytest.mark.parametrize("undetected", [1e-3, pytest.param(WEAR, marks=pytest.mark.thorough)])
def test_a_batch_may_mix_its_counts(undetected):
    counts = {"needed": [1, 1, 2, 4], "channels": [1, 2, 3, 4], "tests_per_overhaul": [3, 1, 2, 1]}
    together = answers(trip(undetected=undetected, **counts))
    for i, found in enumerate(together):
        alone = trip(undetected=undetected, **{k: x[i] for k, x in counts.items()})
        assert_allclose(found, answers(alone), rtol=1e-9)


def test_shapes_are_the_batch_and_then_the_times():
    model = trip(interval=np.array([[50], [100]]), beta=[0, 0.1, 0.2])
    assert model.pfd_average().shape == model.sil().shape == (2, 3)
    assert model.pfd(np.ones((4, 5))).shape == (2, 3, 4, 5)
    assert trip(interval=np.zeros(0)).pfd_peak().shape == (0,)


def test_availability_is_the_complement():
    model, t = trip(), [20, 133]
    assert_allclose(np.add(model.availability(t), model.pfd(t)), 1, rtol=1e-15)
    assert_allclose(model.unavailability(t), model.pfd(t), rtol=1e-15)
    assert_allclose(1 - float(model.steady_availability()), model.steady_unavailability())


@pytest.mark.thorough
@pytest.mark.parametrize("metric", ["pfd_average", "pfd_peak", "pfd"])
@pytest.mark.parametrize("wears", [False, True])
def test_gradients_in_every_number(metric, wears):
    def value(x):
        life = jr.Weibull(shape=2, scale=1 / x[0]) if wears else x[0]
        model = trip(undetected=life, **{k: x[i + 1] for i, k in enumerate(NUMBERS)})
        return getattr(model, metric)(*[157.3] * (metric == "pfd"))

    assert_gradient_matches_differences(value, [1e-3, *NUMBERS.values()])


@each_kind
@pytest.mark.parametrize("how", ["host", pytest.param("jit", marks=pytest.mark.thorough)])
def test_the_slope_at_an_instant_repair_is_that_of_brief_ones(undetected, how):
    """Rounding decides whether an error here shows, so many intervals are tried."""
    intervals = np.random.default_rng(0).uniform(50, 200, 6)

    def mean(repair):
        return trip(undetected=undetected, interval=intervals, repair=repair).pfd_average()

    def slope(repair):
        return jax.jvp(mean, (repair,), (1.0,))[1]

    slope = jax.jit(slope) if how == "jit" else slope
    assert_allclose(slope(0.0), slope(1e-8), rtol=1e-6)


@pytest.mark.thorough
def test_traced_counts_and_bad_points():
    @jax.jit
    def mean(needed, channels, tests):
        limits = {"max_channels": 3, "max_tests_per_overhaul": 2}
        return trip(
            needed=needed, channels=channels, tests_per_overhaul=tests, **limits
        ).pfd_average()

    assert_allclose(mean(1, 2, 2), trip(needed=1, channels=2).pfd_average(), rtol=1e-10)
    assert np.isnan([mean(3, 2, 2), mean(1, 4, 2), mean(1, 2, 3)]).all()


def test_a_sweep_gives_values_levels_and_derivatives():
    spec = {"type": "SafetyFunction", "needed": 1, "channels": 1, "undetected": 1e-6}
    axes = {"interval": [1000, 5000], "tests_per_overhaul": [1, 2]}
    output = {"metrics": ["pfd_average", "sil"], "gradients": ["interval"]}
    found = jr.sweep({"model": spec, "sweep": axes, "output": output})
    found, x = found.sel(tests_per_overhaul=2), np.array([1e-3, 5e-3])
    assert_allclose(found.pfd_average, 1 + np.expm1(-x) / x, rtol=1e-9)
    slopes = 1e-6 * (-np.expm1(-x) - x * np.exp(-x)) / x**2
    assert_allclose(found["pfd_average_derivative(interval)"], slopes, rtol=1e-8)
    assert found.sil.values.tolist() == [3, 2]
    assert found.ok.all()


def test_a_fixed_life_does_not_come_back_from_a_spec_as_a_rate():
    model = jr.SafetyFunction(1, 1, jr.Deterministic(value=75), interval=100)
    assert_allclose(jr.from_spec(jr.to_spec(model)).pfd_average(), 0.25)


def test_a_structure_combines_them_at_each_time():
    channel, t = jr.SafetyFunction(1, 1, 1e-3, interval=100), np.array([30.0, 180.0])
    pair = jr.Parallel([channel, channel])
    assert_allclose(pair.unavailability(t), np.expm1(-1e-3 * (t % 100)) ** 2, rtol=1e-12)
    with pytest.raises(ValueError, match="never settles"):
        pair.unavailability(np.inf)


@pytest.mark.thorough
def test_a_traced_time_in_a_structure_is_nan_only_if_endless():
    pair = jr.Parallel([jr.SafetyFunction(1, 1, 1e-3, interval=100)] * 2)
    found = jax.jit(pair.unavailability)(np.array([130, np.inf]))
    assert_allclose(found, [np.expm1(-0.03) ** 2, np.nan], rtol=1e-12)


def test_a_plant_never_takes_its_mean():
    pump = jr.Repairable(WEAR, jr.Exponential(rate=1))
    with pytest.warns(jr.AccuracyWarning):
        assert np.isnan(jr.Plant(jr.Parallel([trip(), pump])).steady_unavailability())


@pytest.mark.parametrize("other", [WEAR, trip()], ids=["a life", "another"])
def test_a_structure_never_combines_their_means(other):
    with pytest.raises(ValueError, match="never settles"):
        jr.Parallel([trip(), other]).steady_unavailability()


@pytest.mark.parametrize(
    "question",
    [
        lambda model: model.reliability(5),
        lambda model: model.mean(),
        lambda model: jr.Series([model, WEAR]).unreliability(5),
        lambda model: trip(undetected=model).pfd_average(),
    ],
)
def test_it_has_no_life(question):
    with pytest.raises(ValueError, match=r"no time to first failure.*pfd_average"):
        question(trip())


def test_it_plots_a_whole_cycle():
    model = trip()
    t, curve = model.plot(ax=Figure().subplots()).lines[0].get_data()
    assert t[-1] == 303
    assert_allclose(curve.max(), model.pfd_peak(), rtol=0.01)


def test_coverage_with_no_overhaul_warns():
    with pytest.warns(jr.AccuracyWarning, match="coverage is below 1, but has no effect") as caught:
        model = jr.SafetyFunction(1, 1, 1e-3, interval=100, coverage=0.5)
    assert caught[0].filename == __file__
    assert_allclose(model.pfd_peak(), -np.expm1(-0.1))


PLAIN = {"method": "iec", "staggered": False, "test_time": 0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"needed": [1, 4]}, "needed.* 4, but must be at most channels"),
        ({"needed": 0}, "needed is 0"),
        ({"channels": 2.5}, "channels is 2.5"),
        ({"undetected": -1}, "undetected is -1"),
        ({"interval": 0}, "interval is 0"),
        ({"beta": 2}, "beta is 2"),
        ({"coverage": np.nan}, "coverage is nan"),
        ({"staggered": "no"}, "must be True or False"),
        ({"method": "IEC"}, 'must be "exact" or "iec"'),
        ({"channels": 64, "tests_per_overhaul": 10_000}, "at most 24 fit in memory"),
        (PLAIN | {"staggered": True}, 'staggered tests. Use method="exact"'),
        (PLAIN | {"test_time": 1}, 'test_time is 1.*Use method="exact"'),
        (PLAIN | {"undetected": WEAR}, 'rate varies.*Use method="exact"'),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        trip(**options)


def test_an_endless_time_points_to_the_mean():
    with pytest.raises(ValueError, match="ask for pfd_average"):
        trip().pfd(np.inf)
