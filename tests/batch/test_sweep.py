"""Planning and solving sweeps, through `jr.sweep`."""

import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxrel as jr
from jaxrel.batch.execution import runner, solving
from jaxrel.batch.execution.devices import Setting
from jaxrel.batch.spec.planning import load_plan, make_plan
from jaxrel.batch.spec.values import read_values

WEIBULL = {"type": "Weibull", "shape": 1.5, "scale": 2}
EXPONENTIAL = {"type": "Exponential", "rate": 1}
POOL = {"type": "SparePool", "life": EXPONENTIAL, "active": 3, "spares": 1}
MIXTURE = {"type": "Mixture", "lives": [EXPONENTIAL] * 3, "weights": [0.5, 0.125, 0.375]}
TIMES = [0.5, 2]


@pytest.fixture
def solved(monkeypatch):
    """The models that the runner hands to the kernel."""
    models = []

    def record(model, *arguments, **options):
        models.append(model)
        return jr.evaluate(model, *arguments, **options)

    monkeypatch.setattr(solving, "evaluate", record)
    return models


def assert_close(actual, expected):
    expected = expected.broadcast_like(actual).transpose(*actual.dims)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (3, [3]),
        ([3, 1.5, np.inf], [3, 1.5, np.inf]),
        (np.array([2, 1]), [2, 1]),
        (range(3), [0, 1, 2]),
        ({"linspace": [1, 2, 3]}, [1, 1.5, 2]),
        ({"geomspace": [1, 100, 3.0]}, [1, 10, 100]),
        ({"range": [3]}, [0, 1, 2]),
        ({"range": [2, 5]}, [2, 3, 4]),
        ({"range": [6, 0, -3]}, [6, 3]),
    ],
)
def test_forms_of_values(spec, expected):
    np.testing.assert_allclose(read_values(spec, "key"), expected, rtol=1e-15)


def test_pool_sweep_matches_the_poisson_law_in_chunks_of_one_pass(solved, monkeypatch):
    monkeypatch.setattr(runner, "CHUNK_PASSES", 4)
    axes = {"spares": [5, 0, 2], "life.rate": {"linspace": [0.2, 1, 5]}, "active": [1, 4]}
    results = jr.sweep(jr.from_spec(POOL), axes, times=TIMES)

    assert results["reliability"].dims == ("spares", "life.rate", "active", "time")
    assert results["spares"].values.tolist() == [5, 0, 2]
    failures = results["active"] * results["life.rate"] * results["time"]
    exact = xr.apply_ufunc(stats.poisson.cdf, results["spares"], failures)
    assert_close(results["reliability"], exact)
    assert results["ok"].all()
    assert sorted(model.batch_shape for model in solved) == [(2, 3), (4, 3), (4, 3)]
    assert [model.spares.shape for model in solved] == [(3,)] * 3


def test_metrics_free_of_time_have_no_time_dimension():
    metrics = ["unreliability", "mean", "quantile(0.5)"]
    results = jr.sweep(jr.Exponential(rate=1), {"rate": [1, 4]}, times=TIMES, metrics=metrics)
    rate = results["rate"]
    assert list(results) == [name for metric in metrics for name in (metric, f"{metric}_error")] + [
        "ok"
    ]
    assert results["mean"].dims == results["quantile(0.5)_error"].dims == ("rate",)
    assert results["ok"].dims == ("rate", "time")
    assert_close(results["unreliability"], 1 - np.exp(-rate * results["time"]))
    assert_close(results["mean"], 1 / rate)
    assert_close(results["quantile(0.5)"], np.log(2) / rate)


def test_sweep_of_nothing_is_one_point():
    results = jr.sweep({"model": {**EXPONENTIAL, "rate": 4}, "output": {"metrics": ["mean"]}})
    assert results.sizes == {}
    assert float(results["mean"]) == pytest.approx(0.25, rel=1e-8)


def test_file_dict_and_model_give_the_same_dataset(tmp_path):
    text = 'model.type = "Exponential"\nsweep.rate = [1, 4]\noutput.times = [0.5, 2]\n'
    path = tmp_path / "spec.toml"
    path.write_text(text)
    expected = jr.sweep(jr.Exponential(rate=9), {"rate": jax.numpy.array([1, 4])}, times=TIMES)
    for source in (path, str(path), tomllib.loads(text)):
        xr.testing.assert_identical(jr.sweep(source), expected)


def test_paths_reach_into_lists_and_other_weights_share_the_rest():
    axes = tomllib.loads('lives.2.rate = [2, 3]\n"weights.0" = [0, 0.2, 1]')
    results = jr.sweep(jr.from_spec(MIXTURE), axes, times=TIMES)
    first, time = results["weights.0"], results["time"]
    last = 0.75 * (1 - first)
    exact = (1 - last) * np.exp(-time) + last * np.exp(-results["lives.2.rate"] * time)
    assert_close(results["reliability"], exact)


def test_lone_other_chance_takes_the_rest_even_from_zero():
    life = jr.PhaseType(initial=[1, 0], generator=[[-2, 1], [0, -4]])
    results = jr.sweep(life, {"initial.0": [0, 0.5]}, metrics=["mean"])
    np.testing.assert_allclose(results["mean"], [0.25, (0.25 + 0.625) / 2], rtol=1e-8)


def test_path_reaches_into_a_matrix():
    life = jr.PhaseType(initial=[1, 0], generator=[[-2, 1], [0, -4]])
    results = jr.sweep(life, {"generator.0.1": [0, 2]}, metrics=["mean"])
    np.testing.assert_allclose(results["mean"], [0.5, 0.75], rtol=1e-8)


def test_path_reaches_into_the_params_of_a_function():
    life = jr.CumulativeHazard(function=lambda t, p: p["rate"] * t, params={"rate": 1.0})
    results = jr.sweep(life, {"params.rate": [1, 3]}, times=TIMES)
    assert_close(results["reliability"], np.exp(-results["params.rate"] * results["time"]))


def test_inner_pool_keeps_one_structure_across_chunks():
    spec = {"model": {**POOL, "life": POOL}, "sweep": {"life.spares": [0, 40]}}
    plan = make_plan({**spec, "output": {"times": TIMES}})
    first, last = (plan.model_at(np.array([index])) for index in (0, 1))
    assert first.life.max_spares == 40
    assert jax.tree.structure(first) == jax.tree.structure(last)


def test_chunks_shrink_when_points_have_many_rows():
    sweep = {"life.rate": {"linspace": [1, 2, 1000]}, "spares": {"range": [500]}}
    plan = make_plan({"model": POOL, "sweep": sweep, "output": {"times": {"range": [100]}}})
    roomy = Setting.of("cpu")._replace(memory=2**36)
    assert runner.CHUNK_ROWS / 2 < runner.chunk_size(plan, roomy) * 500 * 100 <= runner.CHUNK_ROWS
    assert runner.chunk_size(plan, roomy._replace(memory=2**28)) == 1
    assert runner.chunk_size(plan, roomy._replace(accelerated=True)) > 50


def test_missed_accuracy_is_stored_and_warned_of():
    with pytest.warns(jr.AccuracyWarning, match="4 of 4 results"):
        results = jr.sweep(jr.Exponential(rate=1), {"rate": [1, 4]}, times=TIMES, tolerance=1e-30)
    assert not results["ok"].any()


def test_example_has_at_least_100_000_points():
    plan, _ = load_plan(Path(__file__).parents[2] / "sweeps" / "example.toml")
    assert plan.point_count >= 100_000


@pytest.mark.parametrize(
    ("change", "key", "hint"),
    [
        ({"sweeps": {}}, "sweeps", '"sweep"'),
        ({"sweep": [1]}, "sweep", "expected a table"),
        ({"model": {**POOL, "active": [1, 2]}}, "model.active", "[sweep]"),
        ({"model": {**POOL, "active": {"range": [1, 3]}}}, "model.active", "[sweep]"),
        ({"model": {**POOL, "life": jr.Exponential(rate=[1, 2])}}, "model.life", "a table"),
        ({"model": {**POOL, "active": 0}}, "model.active", "0"),
        ({"model": {**POOL, "active": "3"}, "sweep": {"active": [1]}}, "model.active", "'3'"),
        (
            {"model": {**MIXTURE, "weights": 1}, "sweep": {"weights.0": [1]}},
            "model.weights",
            "each",
        ),
        ({"sweep": {"life.rat": [1]}}, "sweep.life.rat", '"life.rate"'),
        ({"sweep": {"life": {"rat": [1]}}}, "sweep.life.rat", '"life.rate"'),
        ({"sweep": {"rate": [1]}}, "sweep.rate", '"life.rate"'),
        ({"sweep": {"life": [1]}}, "sweep.life", '"life.rate"'),
        ({"sweep": {"life.type": ["Gamma"]}}, "model.life.rate", "Gamma has no such"),
        ({"sweep": {"max_spares": [3]}}, "sweep.max_spares", "not a number"),
        ({"sweep": {"life.rate": [1], "life": {"rate": [2]}}}, "sweep.life.rate", "twice"),
        ({"sweep": {"life.rate": [-3, 0]}}, "sweep.life.rate", "rate is -3"),
        ({"sweep": {"spares": [1, 2.5]}}, "sweep.spares", "2.5"),
        ({"sweep": {"spares": [1, 1e30]}}, "sweep.spares", "1e+30"),
        ({"sweep": {"spares": [1, "2"]}}, "sweep.spares", '"2"'),
        ({"sweep": {"spares": [1, True]}}, "sweep.spares", "true"),
        ({"sweep": {"spares": [1, [2]]}}, "sweep.spares", "flat list"),
        ({"sweep": {"spares": []}}, "sweep.spares", "0 values"),
        ({"sweep": {"switch": [np.nan]}}, "sweep.switch", "nan"),
        ({"sweep": {"switch": {"linspce": [0, 1, 3]}}}, "sweep.switch.linspce", '"linspace"'),
        ({"sweep": {"switch": {}}}, "sweep.switch", "exactly one"),
        ({"sweep": {"switch": {"linspace": [0, 1]}}}, "sweep.switch.linspace", "count"),
        ({"sweep": {"switch": {"linspace": [0, 1, 0.1]}}}, "sweep.switch.linspace", "0.1"),
        ({"sweep": {"switch": {"linspace": [0, 1, 1e12]}}}, "sweep.switch.linspace", "10,000,000"),
        ({"sweep": {"switch": {"linspace": [0, np.inf, 3]}}}, "sweep.switch.linspace", "finite"),
        ({"sweep": {"switch": {"geomspace": [0, 1, 3]}}}, "sweep.switch.geomspace", "linspace"),
        ({"sweep": {"switch": {"range": [0, 1, 0.1]}}}, "sweep.switch.range", "linspace"),
        ({"sweep": {"spares": {"range": [0, 5, 0]}}}, "sweep.spares.range", "step"),
        ({"sweep": {"spares": {"range": [5, 5]}}}, "sweep.spares.range", "empty"),
        ({"sweep": dict.fromkeys(["active", "life.rate"], range(1, 10**5))}, "sweep", "limit"),
        (
            {"sweep": {"spares": range(500)}, "output": {"times": range(10**5)}},
            "sweep.spares",
            "limit",
        ),
        ({"output": {}}, "output.times", "missing"),
        ({"output": {"time": [1]}}, "output.time", '"times"'),
        ({"output": {"times": [1, -1]}}, "output.times", "-1"),
        ({"output": {"metrics": []}}, "output.metrics", "expected a list"),
        ({"output": {"metrics": ["reliabilty"]}}, "output.metrics", '"reliability"'),
        ({"output": {"metrics": [3]}}, "output.metrics", "no metric 3"),
        ({"output": {"metrics": ["mean", "mean"]}}, "output.metrics", "twice"),
        ({"output": {"metrics": ["hazard(3)"]}}, "output.metrics", "output.times"),
        ({"output": {"metrics": ["quantile"]}}, "output.metrics", '"quantile(0.1)"'),
        ({"output": {"metrics": ["quantile(10)"]}}, "output.metrics", "from 0 to 1"),
        ({"output": {"metrics": ["order_statistic_mean(1.5)"]}}, "output.metrics", "whole"),
        ({"output": {"times": 1, "tolerance": 0}}, "output.tolerance", "above 0"),
        ({"output": {"times": 1, "tolerance": "1e-9"}}, "output.tolerance", '"1e-9"'),
        ({"model": {**POOL, "life": 5}, "sweep": {"life.rate": [1]}}, "model.life", "lifetime"),
        ({"model": {**MIXTURE, "weights": [1, "0", 0]}}, "model.weights", "probability"),
        (
            {"model": MIXTURE, "sweep": {"weights.0": 0.7, "weights.1": 0.7}},
            "sweep.weights.0",
            "1.4",
        ),
        ({"model": MIXTURE, "sweep": {"weights.3": [1]}}, "sweep.weights.3", '"weights.'),
        ({"model": MIXTURE, "sweep": {"weights.1": [1.5]}}, "sweep.weights.1", "1.5"),
    ],
)
def test_mistake_names_its_key_before_any_work(solved, change, key, hint):
    with pytest.raises(ValueError) as caught:
        jr.sweep({"model": POOL, "output": {"times": TIMES}, **change})
    assert str(caught.value).startswith(f"{key}: ")
    assert hint in str(caught.value)
    assert solved == []


def test_invalid_points_are_nan_and_the_rest_are_solved():
    with pytest.warns(jr.AccuracyWarning, match=r"4 of 9 results .*low is -1"):
        results = jr.sweep(
            jr.Uniform(low=0, high=9), {"low": [0, -1, 3], "high": [5, 4, 2]}, metrics=["mean"]
        )
    np.testing.assert_allclose(results["mean"], [[2.5, 2, 1], [np.nan] * 3, [4, 3.5, np.nan]])
    np.testing.assert_array_equal(results["ok"], results["mean"].notnull())
    with pytest.raises(ValueError, match=r"^sweep\.high: high is 2, .* at low = 3\.$"):
        jr.sweep(jr.Uniform(low=0, high=9), {"low": [3], "high": [2, 1]}, times=TIMES)


def test_spec_and_arguments_do_not_mix():
    with pytest.raises(ValueError, match="times goes with a model"):
        jr.sweep({"model": WEIBULL}, times=TIMES)
    with pytest.raises(ValueError, match="source must be"):
        jr.sweep(3)
