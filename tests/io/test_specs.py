"""Models to and from plain data, and the reading of spec files."""

import codecs
import json
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.io.registry import MODELS
from jaxrel.io.toml_files import parse_toml, read_text

WEIBULL = {"type": "Weibull", "shape": 1.5, "scale": 1000}
EXPONENTIAL = {"type": "Exponential", "rate": 0.1}
POOL = {"type": "SparePool", "life": WEIBULL, "active": 4, "spares": 2, "switch": 0.9}
STANDBY_DEFAULTS = {"installed": "new", "switch": 1}
GAUSSIAN = {"type": "Gaussian", "correlation": [[1, 0.5, 0.2], [0, 1, 0.1], [0, 0, 1]]}
THREE_UNITS = {"first": WEIBULL, "second": WEIBULL, "spare": EXPONENTIAL}
SCHEDULE = {"order": [0, 1, 0], "switch_times": [100, 200]}
CHAIN = {
    "type": "MarkovChain",
    "generator": [[-1, 1], [2, -2]],
    "initial": [1, 0],
    "up": [True, False],
}
STORE = {"spares": 1, "storage_rate": 0.1, "crews": 2, "coverage": 0.99}
SPECS = [
    EXPONENTIAL,
    WEIBULL,
    {"type": "Gamma", "shape": [[0.5], [2]], "scale": [1, 2, 3]},
    {"type": "LogNormal", "mu": -1, "sigma": 0.5},
    {"type": "Rayleigh", "sigma": 2},
    {"type": "Pareto", "shape": 3, "scale": 2},
    {"type": "BurrXII", "c": 2, "k": 3, "scale": 4},
    {"type": "LogLogistic", "shape": 3, "scale": 2},
    {"type": "TruncatedNormal", "mu": 1, "sigma": 2},
    {"type": "Uniform", "low": 1, "high": 2},
    {"type": "Deterministic", "value": 3},
    {"type": "Shifted", "life": WEIBULL, "shift": 5},
    {"type": "Sum", "lives": [WEIBULL, EXPONENTIAL]},
    {"type": "Mixture", "lives": [WEIBULL, EXPONENTIAL], "weights": [0.25, 0.75]},
    {"type": "PhaseType", "initial": [1, 0], "generator": [[-2, 1], [0, -3]]},
    POOL,
    {**POOL, "life": POOL, "spares": [0, 1, 5], "max_spares": 8},
    {"type": "Standby", "life": WEIBULL, "spares": 2, "storage": EXPONENTIAL} | STANDBY_DEFAULTS,
    {"type": "Clayton", "theta": 2},
    {"type": "Gumbel", "theta": 2},
    {"type": "Frank", "theta": 2},
    {"type": "FGM", "theta": 0.5},
    GAUSSIAN,
    {"type": "SwitchedSpare", "switch_time": 400, "scheme": 2, "copula": GAUSSIAN} | THREE_UNITS,
    {"type": "SwitchedSeries", "units": [WEIBULL, WEIBULL], "spare": EXPONENTIAL} | SCHEDULE,
    {"type": "RepairableDuplex", "failure_rate": 0.1, "standby_factor": 0.5, "repair": WEIBULL},
    {"type": "RepairableParallel", "life": WEIBULL, "units": 3, "repair": EXPONENTIAL},
    {"type": "Series", "units": [WEIBULL, POOL]},
    {"type": "Parallel", "units": [WEIBULL, POOL]},
    {"type": "KOutOfN", "k": 2, "units": [WEIBULL, EXPONENTIAL, POOL]},
    {"type": "Network", "edges": [["a", "b"]], "units": [WEIBULL], "source": "a", "sink": "b"},
    CHAIN,
    {"type": "PhasedMission", "phases": [CHAIN, CHAIN], "durations": [2, 3]},
    {"type": "RepairableKOutOfN", "k": 2, "units": 3, "failure_rate": 1, "repair_rate": 9} | STORE,
]


def power_hazard(t, params):
    return (t / params["scale"]) ** params["shape"]


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec["type"])
def test_spec_round_trips_through_json(spec):
    model = jr.from_spec(spec)
    saved = json.loads(json.dumps(jr.to_spec(model), allow_nan=False))
    assert type(model) is MODELS[spec["type"]]
    assert saved == spec
    assert eqx.tree_equal(jr.from_spec(saved), model)


def test_every_model_has_a_round_trip_case():
    assert {spec["type"] for spec in SPECS} | {"CumulativeHazard", "JointSurvival"} == set(MODELS)


def test_spec_builds_the_model_that_the_constructors_do():
    life = jr.Weibull(shape=1.5, scale=1000)
    assert eqx.tree_equal(jr.from_spec(POOL), jr.SparePool(life, active=4, spares=2, switch=0.9))


@pytest.mark.parametrize(
    "params",
    [
        {"shape": 2.0, "scale": np.array([1.0, 2.0])},
        {"shape": 2.0, "scale": 3.0, "more": (1.0, 2.0)},
    ],
)
def test_cumulative_hazard_keeps_its_function_and_the_structure_of_its_params(params):
    model = jr.CumulativeHazard(function=power_hazard, params=params)
    spec = jr.to_spec(model)
    assert spec["function"] is power_hazard
    assert eqx.tree_equal(jr.from_spec(spec), model)


def test_gradient_passes_through_a_spec():
    slope = jax.grad(lambda rate: jr.from_spec({**EXPONENTIAL, "rate": rate}).mean())(2.0)
    assert slope == pytest.approx(-0.25, rel=1e-6)


@pytest.mark.parametrize(
    ("spec", "key", "hint"),
    [
        ({"shape": 1}, "type", "Weibull"),
        ({**WEIBULL, "type": "weibul"}, "type", 'Did you mean "Weibull"?'),
        ({**WEIBULL, "type": ["Weibull"]}, "type", "unknown type"),
        ({**POOL, "spare": 1}, "spare", 'Did you mean "spares"?'),
        ({**POOL, "life": {**WEIBULL, "beta": 1}}, "life.beta", "shape, scale"),
        ({**POOL, "life": {"type": "Weibull", "shape": 1}}, "life.scale", "missing"),
        ({**POOL, "life": {**WEIBULL, "shape": -2}}, "life.shape", "-2"),
        ({**POOL, "life": "Weibull"}, "life", "Weibull"),
        ({**POOL, "spares": 2.5}, "spares", "2.5"),
        ({**POOL, "spares": True}, "spares", "True"),
        ({**POOL, "spares": [1, True]}, "spares.1", "true"),
        ({**WEIBULL, "shape": "1.5"}, "shape", "1.5"),
        ({**WEIBULL, "shape": None}, "shape", "None"),
        ({**WEIBULL, "shape": EXPONENTIAL}, "shape", "Exponential"),
        ({**WEIBULL, "shape": [[1], [1, 2]]}, "shape", "[1, 2]"),
        ({"type": "Sum", "lives": [WEIBULL, {**EXPONENTIAL, "rat": 1}]}, "lives.1.rat", '"rate"'),
        ({"type": "Sum", "lives": [WEIBULL, 3]}, "lives.1", "expected a table"),
        ({"type": "CumulativeHazard", "function": "math.exp", "params": 1}, "function", "math.exp"),
    ],
)
def test_mistake_names_its_key(spec, key, hint):
    with pytest.raises(ValueError) as caught:
        jr.from_spec(spec)
    message = str(caught.value)
    assert message.startswith(f"{key}: ")
    assert hint in message
    assert "\n" not in message
    assert str(pickle.loads(pickle.dumps(caught.value))) == message


def test_spec_that_contains_itself_is_refused():
    spec = {"type": "Shifted", "shift": 1}
    spec["life"] = spec
    with pytest.raises(ValueError, match="nested more than 64 levels"):
        jr.from_spec(spec)


def test_only_a_model_has_a_spec():
    with pytest.raises(ValueError, match="model must be one of"):
        jr.to_spec(WEIBULL)


TEXT = '# Kühlpumpe\n[model]\ntype = "Exponential"\nrate = 0.1\n'


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        codecs.BOM_UTF8 + TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\r\n").encode(),
        TEXT.replace(" ", "\xa0").encode(),
    ],
    ids=[
        "bom",
        "two-boms",
        "utf16",
        "utf16-be",
        "no-bom",
        "utf32",
        "cp1252",
        "cr",
        "cr-cr-lf",
        "nbsp",
    ],
)
def test_file_reads_the_same_however_it_was_saved(tmp_path, data):
    path = tmp_path / "spec.toml"
    path.write_bytes(data)
    assert parse_toml(read_text(path)) == {"model": EXPONENTIAL}


def test_syntax_error_quotes_its_line():
    with pytest.raises(ValueError, match=r'line 2.* in "rate = 0,1"'):
        parse_toml("[model]\nrate = 0,1\n")


def test_endless_brackets_are_a_syntax_error():
    with pytest.raises(ValueError, match="not valid TOML"):
        parse_toml("a = " + "[" * 5000)
