"""Models to and from plain data, and the reading of spec files."""

import codecs
import json
import pickle

import equinox as eqx
import jax
import numpy as np
import pytest
from model_specs import EXPONENTIAL, POOL, SPECS, WEIBULL

import jaxrel as jr
from jaxrel.io.registry import MODELS
from jaxrel.io.toml_files import parse_toml, read_text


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


PLANT_TOML = """
type = "Plant"
crews = { type = 1, "north.2" = 2 }
stores.type = { spares = 1, lead_time = 1008 }
[structure]
type = "KOutOfN"
k = 2
names = ["Pump", "Fan"]
[[structure.units]]
type = "Repairable"
count = 2
life = { type = "Exponential", rate = 0.1 }
repair = 24
crew = "type"
store = "type"
[[structure.units]]
type = "Exponential"
rate = 0.1
"""


def test_a_plant_in_toml_is_the_constructors():
    life = jr.Exponential(rate=0.1)
    pump = jr.Repairable(life, 24, crew="type", store="type")
    structure = jr.KOutOfN(2, [pump, pump, life], ["Pump 1", "Pump 2", "Fan"])
    plant = jr.Plant(structure, {"type": 1, "north.2": 2}, {"type": jr.Store(1, 1008)})
    assert eqx.tree_equal(jr.from_spec(parse_toml(PLANT_TOML)), plant)
    saved = json.loads(json.dumps(jr.to_spec(plant)))
    assert saved["stores"] == {"type": {"type": "Store", "spares": 1, "lead_time": 1008}}
    assert [unit.get("repair") for unit in saved["structure"]["units"]] == [24, 24, None]
    assert eqx.tree_equal(jr.from_spec(saved), plant)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type = 1,", "type = 0,", "crews.type: type is 0, but must be a whole number"),
        ("type = 1,", "typ = 1,", "crews: .* names the crew 'type'"),
        ('"north.2"', "north.2", 'crews.north: .* in quotes: "north.2"'),
        ("crews = {", "crews = 3 #", "crews: expected a table"),
        ("{ spares = 1, lead_time = 1008 }", "2", "stores.type: expected a table"),
        ("spares = 1,", "spare = 1,", 'stores.type.spare: .* Did you mean "spares"'),
        ("spares = 1,", 'type = "Weibull",', "stores.type: expected a Store"),
        ("1008", "-1", "stores.type.lead_time: lead_time is -1"),
        ("24", '"24 h"', "structure.units.0.repair: .* a lifetime or a time"),
        ("count = 2", "count = 0", "structure.units.0.count: expected one whole number"),
        ("count = 2", "count = true", "structure.units.0.count: expected one whole number"),
        ("k = 2", "k = 2\ncount = 2", "structure.count: .* an entry of a list"),
        ('["Pump", "Fan"]', '["Pump"]', "structure.names: .* 3 in all"),
    ],
)
def test_mistake_in_a_plant_names_its_key(old, new, message):
    with pytest.raises(ValueError, match=f"^{message}"):
        jr.from_spec(parse_toml(PLANT_TOML.replace(old, new)))


def test_a_count_serves_any_list_of_models():
    total = jr.from_spec({"type": "Sum", "lives": [EXPONENTIAL | {"count": 3}, WEIBULL]})
    assert eqx.tree_equal(
        total, jr.from_spec({"type": "Sum", "lives": [EXPONENTIAL] * 3 + [WEIBULL]})
    )


def test_counts_inside_counts_have_a_limit():
    inner = {"type": "Series", "units": [EXPONENTIAL | {"count": 1000}], "count": 1000}
    with pytest.raises(ValueError, match=r"units.0.count: .* 1,000,000 units"):
        jr.from_spec({"type": "Parallel", "units": [inner]})


def test_a_users_argument_called_count_keeps_its_meaning():
    class Strands(jr.Distribution):
        count: jax.Array = jr.parameter(above=0)

        def cumulative_hazard_formula(self, t):
            return self.count * t

    (unit,) = jr.from_spec({"type": "Series", "units": [{"type": "Strands", "count": 3}]}).units
    assert unit.count == 3
