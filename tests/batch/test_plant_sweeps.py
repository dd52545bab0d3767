"""Plants in sweeps."""

from pathlib import Path

import jax
import numpy as np
import pyarrow.parquet
import pytest
from commands import fact, files, run
from numpy.testing import assert_allclose

import jaxrel as jr
from jaxrel.batch.execution import solving
from jaxrel.batch.results import writers
from jaxrel.batch.spec.planning import make_plan
from jaxrel.io.toml_files import parse_toml
from jaxrel.systems.plants.layout import PlantLayout

pytestmark = pytest.mark.usefixtures("empty_folder")

STATION = (Path(__file__).parents[2] / "sweeps" / "station.toml").read_text()
MODEL = parse_toml(STATION)["model"]
RATE, SPARES = "structure.units.0.life.rate", "stores.pumps.spares"


def station(rate=3e-4, k=2, dormancy=0.0, fitters=1, spares=1, pumps=3, stop=False):
    pump = jr.Repairable(jr.Exponential(rate=rate), jr.Exponential(rate=0.04), "fitters", "pumps")
    stores = {"pumps": jr.Store(spares, jr.Exponential(rate=0.001))}
    return jr.Plant(jr.DutyStandby(k, [pump] * pumps, dormancy), {"fitters": fitters}, stores, stop)


def spec(axes, model=MODEL, **output):
    return {"model": model, "sweep": axes, "output": {"metrics": "steady_unavailability"} | output}


def test_crews_k_and_rates_give_the_machine_repairmans_chances():
    pump = jr.Repairable(jr.Exponential(rate=1), jr.Exponential(rate=4), "a.b")
    plant = jr.Plant(jr.KOutOfN(1, [pump] * 3), {"a.b": 1})
    rates, path = [0.1, 0.5, 2], "structure.units.*.life.rate"
    axes = {"crews.a.b": [1, 2, 3], "structure.k": [1, 2], path: rates}
    found = jr.sweep(plant, axes, metrics=["steady_unavailability"])["steady_unavailability"]
    for crews, k, i in np.ndindex(found.shape):
        steps = [(3 - down) * rates[i] / 4 / min(down + 1, crews + 1) for down in range(3)]
        weights = np.cumprod([1, *steps])
        assert_allclose(found[crews, k, i], weights[3 - k :].sum() / weights.sum(), rtol=1e-9)


@pytest.mark.thorough
def test_every_metric_is_the_plain_calls():
    calls = {"quantile": "quantile(0.1)"}
    names = [calls.get(name, name) for name in jr.Plant.metrics]
    axes = {SPARES: [0, 2], "structure.dormancy": [0, 0.4]}
    found, plant = jr.sweep(spec(axes, metrics=names, times=[500])), station(spares=2, dormancy=0.4)
    found = found.isel({SPARES: 1, "structure.dormancy": 1, "time": 0})
    for name, metric in plant.metrics.items():
        argument = {None: None, "time": 500, "probability": 0.1}[metric.argument]
        if name != "downtime_shares":
            expected = jr.evaluate(plant, name, argument).value
            assert_allclose(found[calls.get(name, name)], expected, rtol=1e-6, err_msg=name)
    for cause, shares in plant.downtime_shares()._asdict().items():
        columns = [found[f"downtime_shares({cause}.{unit})"] for unit in range(3)]
        assert_allclose(columns, shares, rtol=1e-7)


def test_how_many_units_and_whether_it_stops_are_alternatives():
    axes = {"structure.units.0.count": {"range": [2, 5]}, "stop_when_down": [False, True]}
    found = jr.sweep(spec(axes))["steady_unavailability"]
    plants = [[station(pumps=n, stop=stop) for stop in (False, True)] for n in (2, 3, 4)]
    assert_allclose(found, [[x.steady_unavailability() for x in row] for row in plants], rtol=1e-9)
    assert list(found["stop_when_down"].values) == ["false", "true"]


def test_an_alternative_for_an_entry_keeps_its_count():
    pump = {key: x for key, x in MODEL["structure"]["units"][0].items() if key != "count"}
    found = jr.sweep(spec({"structure.units.0": [pump, pump | {"count": 4}]}))
    expected = [station(pumps=n).steady_unavailability() for n in (3, 4)]
    assert_allclose(found["steady_unavailability"], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "path"), [(MODEL, RATE), (jr.to_spec(station()), RATE.replace("0", "*"))]
)
def test_like_units_stay_one_kind_under_a_derivative(model, path):
    job, kinds = make_plan(spec({}, model, gradients=[path])).jobs[0], []

    def build(rate):
        kinds.extend(PlantLayout.of(job.model_at({path: rate})).kinds)
        return rate

    jax.linearize(build, job.fixed[path])
    assert len(kinds) == 1


def test_gradients_move_all_the_pumps():
    metrics = ["steady_unavailability", "downtime_shares(repair.0)"]
    found = jr.sweep(
        spec({SPARES: [0, 2]}, metrics=metrics, gradients=[RATE, "structure.dormancy"])
    )
    assert found["ok"].all()
    for path, name, at, step in (
        (RATE, "rate", 3e-4, 1e-10),
        ("structure.dormancy", "dormancy", 0, 1e-6),
    ):
        plants = station(spares=np.array([[0], [2]]), **{name: [at, at + step]})
        values = plants.steady_unavailability(), plants.downtime_shares().repair[..., 0]
        for metric, pair in zip(metrics, values, strict=True):
            slope = found[f"{metric}_derivative({path})"]
            assert_allclose(slope, np.diff(pair)[:, 0] / step, rtol=1e-4)
            assert np.all(found[f"{metric}_derivative({path})_error"] > 0)


@pytest.mark.thorough
def test_the_error_of_an_integrals_derivative_is_positive():
    unit = jr.Repairable(jr.Gamma(shape=2, scale=50), jr.Exponential(rate=0.1))
    path, plant = "structure.units.*.life.scale", jr.Plant(jr.Parallel([unit] * 2))
    found = jr.sweep(plant, times=[100], metrics=["interval_availability"], gradients=[path])
    assert found[f"interval_availability_derivative({path})"] > 0
    assert found[f"interval_availability_derivative({path})_error"] > 0


def test_fixed_times_sweep_and_sample_as_numbers():
    plant = jr.Plant(jr.Series([jr.Repairable(jr.Exponential(rate=0.01), 5)] * 2))
    sample = {"count": 8, "structure.units.0.repair": {"uniform": [1, 9]}}
    found = jr.sweep(plant, {"sample": sample}, metrics=["steady_availability"])
    expected = 100 / (100 + found["structure.units.0.repair"]) * 100 / 105
    assert_allclose(found["steady_availability"], expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["type", "range", "a.b", "scale"])
def test_a_crew_or_store_may_have_any_name(name):
    pump = jr.Repairable(jr.Exponential(rate=1), jr.Exponential(rate=4), name, name)
    lead_times = [jr.Exponential(rate=1), jr.Exponential(rate=2)]

    def plant(crew, spares, lead):
        return jr.Plant(jr.Parallel([pump] * 2), {name: crew}, {name: jr.Store(spares, lead)})

    own = {"lead_time": lead_times, "spares": [3]}
    axes = {"crews": {name: [1, 2]}, "stores": {name: own}}
    found = jr.sweep(plant(1, 0, lead_times[0]), axes, metrics=["failure_frequency"])
    expected = [plant([1, 2], 3, lead).failure_frequency() for lead in lead_times]
    assert_allclose(found["failure_frequency"][..., 0], expected, rtol=1e-9)


def test_a_plant_inside_a_structure():
    system = jr.Series([station(), jr.Exponential(rate=1e-4)])
    found = jr.sweep(system, {"units.0.stores.pumps.spares": [0, 2]}, times=[900])
    expected = station(spares=[0, 2]).reliability(900) * np.exp(-0.09)
    assert_allclose(found["reliability"][:, 0], expected, atol=1e-8)


def test_a_k_above_the_units_is_an_invalid_point():
    with pytest.warns(jr.AccuracyWarning, match="sweep.structure.k: k is 4"):
        found = jr.sweep(spec({"structure.k": [1, 4, 3]}))["steady_unavailability"]
    one, three = station(k=[1, 3]).steady_unavailability()
    assert_allclose(found, [one, np.nan, three], rtol=1e-9)


WEARING = """
[model]
type = "Plant"
crews.fitters = 3
structure.type = "Parallel"
structure.units = [
  { type = "Repairable", count = 3, life = { type = "Rayleigh", sigma = 9 }, repair = 1, crew = "fitters" },
]
[sweep]
"crews.fitters" = [3, 2]
[output]
metrics = ["steady_availability"]
"""  # noqa: E501


def test_a_plant_with_no_exact_method_is_refused_before_any_work():
    result = run(WEARING)
    assert (result.exit_code, files()) == (2, ["spec.toml"])
    for words in (
        '"steady_availability" cannot be solved at crews.fitters = 2',
        "Rayleigh",
        "simulate",
    ):
        assert words in result.stderr
    inside = {"type": "Series", "units": [parse_toml(WEARING)["model"]]}
    assert jr.sweep(spec({}, inside))["ok"]
    with pytest.raises(ValueError, match=r'output.metrics: "mean" cannot be solved. This plant'):
        make_plan(spec({}, inside, metrics=["mean"]))


def test_labels_name_the_units_and_their_shares():
    plan = make_plan(
        spec({RATE: [1e-3]}, metrics=["downtime_shares(waiting_for_crew)"], time_unit="h")
    )
    columns = [f"downtime_shares(waiting_for_crew.{unit})" for unit in range(3)]
    assert [(x.column, x.entry) for x in plan.metrics] == list(zip(columns, [3, 4, 5], strict=True))
    assert plan.labels["text"][columns[1]] == "Pump 2: share of downtime, waiting for crew"
    assert plan.labels["text"][RATE] == "Pump: life.rate"
    assert plan.labels["units"][RATE] == "per h"


@pytest.mark.parametrize(
    ("axes", "output", "message"),
    [
        ({"crews.fitters": [0, 1]}, {}, "sweep.crews.fitters: fitters is 0"),
        ({"crews.fiters": [1]}, {}, 'Did you mean "crews.fitters"'),
        ({"structure.units.0.count": [2.5]}, {}, "units.0.count: expected one whole number"),
        ({}, {"gradients": [SPARES]}, "is a count"),
        ({}, {"metrics": ["downtime_shares(repair.3)"]}, "a unit from 0 to 2"),
        ({RATE: [1], RATE.replace("0", "*"): [2]}, {}, f"both reach {RATE}"),
        ({RATE.replace("0", "*"): [-1]}, {}, r"sweep.structure.units.\*.life.rate: rate is -1"),
    ],
)
def test_mistakes(axes, output, message):
    with pytest.raises(ValueError, match=message):
        make_plan(spec(axes, **output))


def test_units_that_differ_have_no_one_derivative():
    pair = jr.Series([jr.Exponential(rate=1), jr.Exponential(rate=2)])
    with pytest.raises(ValueError, match="the units differ"):
        jr.sweep(pair, times=[1], gradients=["units.*.rate"])
    found = jr.sweep(pair, {"units.*.rate": [3]}, times=[1], gradients=["units.*.rate"])
    assert_allclose(found["reliability_derivative(units.*.rate)"], -2 * np.exp(-6))


def test_the_example_resumes(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(writers.Encoder, "write", stop)
        assert run(STATION, "out.parquet", "--chunk", "60").exit_code == 130
    assert fact(run(STATION), "Resumed") == "60 points were already solved"
    rows = pyarrow.parquet.read_table("out.parquet").to_pydict()
    plants = station(rows[RATE], fitters=rows["crews.fitters"], spares=rows[SPARES])
    assert_allclose(rows["mean_down_time"], plants.mean_down_time(), rtol=1e-9)


def checked(axes, metrics):
    model = STATION.partition("[sweep]")[0]
    text = f"{model}[sweep]\n{axes}\n[output]\ntimes = [3000]\nmetrics = {metrics}"
    return run(text, "out.csv", "--check")


@pytest.mark.thorough
def test_the_simulator_agrees():
    metrics = ["unreliability", "mean", "quantile(0.1)", "availability", "expected_failures"]
    metrics += ["steady_unavailability", "failure_frequency", "mean_down_time", "downtime_shares"]
    result = checked(f'"{SPARES}" = [0, 2]', [*metrics, "failure_intensity"])
    assert fact(result, "Check").startswith(
        "passed: the simulator agrees with 34 values at 2 points"
    )
    assert fact(result, "Not checked") == "failure_intensity: cannot be simulated"


def test_a_wrong_long_run_value_is_caught(monkeypatch):
    def spoilt(*arguments, **options):
        result = jr.evaluate(*arguments, **options)
        return result._replace(value=1.15 * result.value)

    monkeypatch.setattr(solving, "evaluate", spoilt)
    result = checked("", ["steady_unavailability", "downtime_shares(waiting_for_spare.0)"])
    assert result.exit_code == 3
    assert fact(result, "Check").startswith("FAILED for 2 of 2 values")


@pytest.mark.thorough
def test_a_sweep_on_dask_workers():
    axes = {"crews.fitters": [1, 2], "structure.units.*.life.rate": [1e-4, 1e-3]}
    found = jr.sweep(spec(axes), workers=1)["steady_unavailability"]
    plants = station([1e-4, 1e-3], fitters=np.array([[1], [2]]))
    assert_allclose(found, plants.steady_unavailability(), rtol=1e-9)
