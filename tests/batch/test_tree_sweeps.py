"""Fault trees as specs, and in sweeps."""

import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import fact, run

import jaxrel as jr
from jaxrel.batch.spec.planning import make_plan

EXAMPLE = Path(__file__).parents[2] / "sweeps" / "tree.xml"
GATES = {
    "T": {"kind": "or", "inputs": ["Bus.A", "G"]},
    "G": {"kind": "atleast", "inputs": ["P1", "P2", "H"], "k": 2},
}
CHANCES = {"Bus.A": 0.01, "P1": 0.1, "P2": 0.1, "H": False}
CONSTANT = {"type": "FaultTree", "top": "T", "gates": GATES, "events": CHANCES}
WEARING = {"type": "Weibull", "shape": 2.0, "scale": 100.0}
LIVES = {
    "type": "FaultTree",
    "top": "T",
    "gates": {"T": {"kind": "or", "inputs": ["A.1", "B"]}},
    "events": {"A.1": WEARING, "B": WEARING},
}


def swept(model, axes, **output):
    return jr.sweep({"model": model, "sweep": axes, "output": output})


def either(*chances):
    return 1 - math.prod(1 - x for x in chances)


def test_a_tree_goes_through_json_unchanged():
    spec = CONSTANT | {
        "events": CHANCES | {"Bus.A": WEARING},
        "common_causes": {"pumps": {"type": "CommonCause", "members": ["P1", "P2"], "beta": 0.2}},
        "labels": {"T": "No flow"},
    }
    tree = jr.from_spec(spec)
    assert json.loads(json.dumps(jr.to_spec(tree))) == spec
    assert tree.probability(50) == pytest.approx(either(-math.expm1(-0.25), 0.02, 0.08**2))


def test_constant_chances_need_no_times():
    found = jr.sweep(jr.from_spec(CONSTANT), {"events.Bus.A": [0, 0.5], "events.P1": [0.2, 1]})
    exact = either(np.array([[0], [0.5]]), 0.1 * np.array([0.2, 1]))
    np.testing.assert_allclose(found["probability"], exact, rtol=1e-12)
    assert "time" not in found.dims


def test_house_events_and_votes_are_alternatives():
    found = swept(CONSTANT, {"events.H": [False, True], "gates.G.k": [1, 2, 3]})
    exact = either(0.01, np.array([[0.19, 0.01, 0], [1, 0.19, 0.01]]))
    np.testing.assert_allclose(found["probability"], exact, rtol=1e-12)


def test_a_beta_factor_and_its_gradient():
    model = CONSTANT | {"common_causes": {"pumps": {"members": ["P1", "P2"], "beta": 0.1}}}
    path, beta = "common_causes.pumps.beta", np.array([0.05, 0.5])
    found = swept(model, {path: beta}, gradients=[path, "events.Bus.A"])
    alone, both = 0.1 * (1 - beta), 0.1 * beta
    slope = 0.99 * 0.1 * (1 - alone**2 - 2 * alone * (1 - both))
    np.testing.assert_allclose(found["probability"], either(0.01, both, alone**2))
    np.testing.assert_allclose(found[f"probability_derivative({path})"], slope)
    np.testing.assert_allclose(
        found["probability_derivative(events.Bus.A)"], (1 - both) * (1 - alone**2)
    )


def test_one_members_path_moves_its_whole_group():
    model = CONSTANT | {"common_causes": {"pumps": {"members": ["P1", "P2"], "beta": 0.1}}}
    total = np.array([0.2, 0.6])
    found = swept(model, {"events.P2": total}, gradients=["events.P2"])
    alone, both = 0.9 * total, 0.1 * total
    slope = 0.99 * (0.1 * (1 - alone**2) + 1.8 * alone * (1 - both))
    np.testing.assert_allclose(found["probability"], either(0.01, both, alone**2))
    np.testing.assert_allclose(found["probability_derivative(events.P2)"], slope)
    with pytest.raises(ValueError, match="both reach"):
        swept(model, {"events.P1": total, "events.P2": total})


@pytest.mark.parametrize(
    ("model", "given", "meant"),
    [("greek", [0.1, 0.3], [0.5, 0.3]), ("alpha", [0.9, 0.06, 0.04], [0.5, 0.3, 0.2])],
)
def test_only_factors_that_add_up_share_what_is_left(model, given, meant):
    def tree(factors):
        groups = {"all": jr.CommonCause(list("ABC"), **{model: factors})}
        events = dict.fromkeys("ABC", 0.1)
        return jr.FaultTree("T", {"T": jr.Gate("and", list("ABC"))}, events, groups)

    found = jr.sweep(tree(given), {f"common_causes.all.{model}.0": [0.5]})
    assert found["probability"].item() == pytest.approx(float(tree(meant).probability()))


def test_lives_give_the_metrics_of_a_lifetime():
    scales, metrics = np.array([50, 200]), ["probability", "reliability", "mean"]
    found = swept(LIVES, {"events.A.1.scale": scales}, times=[30], metrics=metrics)
    joint = (scales**-2.0 + 100**-2.0) ** -0.5
    np.testing.assert_allclose(found["reliability"][:, 0], np.exp(-((30 / joint) ** 2)))
    np.testing.assert_allclose(found["probability"] + found["reliability"], 1)
    np.testing.assert_allclose(found["mean"], joint * math.gamma(1.5), rtol=1e-7)


def test_sobol_indices_of_a_product_of_uniform_chances():
    model = CONSTANT | {"top": "G"}
    sample = {"events.P1": {"uniform": [0, 1]}, "events.P2": {"uniform": [0, 1]}}
    found = swept(model, {"sample": sample | {"count": 1024, "sobol_indices": True}})
    np.testing.assert_allclose(found["probability_first_order"], 3 / 7, atol=0.02)
    np.testing.assert_allclose(found["probability_total_order"], 4 / 7, atol=0.02)


def test_a_spec_names_a_file_beside_it_and_replaces_events(tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    model = {"type": "FaultTree", "file": "tree.xml", "top": "NoSignal", "events": {"SensorA": 1}}
    text = "[model]\ntype = 'FaultTree'\nfile = 'tree.xml'\ntop = 'NoSignal'\nevents.SensorA = 1\n"
    (tmp_path / "spec.toml").write_text(text + "[sweep]\n'events.Operator' = [0.5, 1]")
    found = jr.sweep(tmp_path / "spec.toml")["probability"]
    np.testing.assert_allclose(found, either(0.01, 0.01) * np.array([0.5, 1]))

    before = make_plan({"model": model}, tmp_path).fingerprint
    (tmp_path / "tree.xml").write_text(EXAMPLE.read_text().replace('"1e-2"', '"2e-2"'))
    assert make_plan({"model": model}, tmp_path).fingerprint != before


def test_replacing_one_member_of_a_files_group_replaces_all():
    model = {"type": "FaultTree", "file": EXAMPLE, "top": "TrainB"}
    events = {"PumpA": 0.2, "ValveB": 0, "Grid": 0}
    found = swept(model | {"events": events}, {})["probability"]
    assert found.item() == pytest.approx(either(0.19, 0.01))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LIVES, 'output.times: missing. "probability" needs times'),
        (CONSTANT | {"events": CHANCES | {"P1": 1.5}}, "model.events.P1: P1 is 1.5"),
        (CONSTANT | {"events": CHANCES | {"P1": [0.1, 0.2]}}, "not a batch"),
        (CONSTANT | {"events": CHANCES | {"Bus": {"A": 0.1}}}, 'in quotes: "Bus.A"'),
        (CONSTANT | {"events": CHANCES | {"P1": {"type": "Store"}}}, "a number or a Lifetime"),
        (CONSTANT | {"gates": GATES | {"G": {"kind": "nor", "inputs": ["P1"]}}}, '"nor"'),
        (LIVES | {"events": LIVES["events"] | {"B.scale": 0.1}}, "two numbers have this path"),
        ({"type": "FaultTree", "file": "absent.xml"}, "model.file: absent.xml: cannot read"),
        ({"type": "FaultTree", "file": 3}, "expected the name of a file"),
        ({"type": "FaultTree", "file": EXAMPLE, "events": {"Dieesel": 0}}, 'mean "Diesel"?'),
        ({"type": "FaultTree", "file": EXAMPLE, "gates": {"NoTrp": GATES["G"]}}, 'mean "NoTrip"?'),
    ],
)
def test_mistakes_are_named(model, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        swept(model, {})


@pytest.mark.thorough
@pytest.mark.parametrize("top", ["NoCooling", "NoTrip"])
def test_the_check_simulates_the_probability(empty_folder, top):
    text = f"[model]\ntype = 'FaultTree'\nfile = '{EXAMPLE}'\ntop = '{top}'\n"
    text += "[sweep]\n'events.SensorA' = [0.2, 0.9]\n"
    result = run(text + "[output]\ntimes = [5000]" * (top == "NoCooling"), "out.csv", "--check")
    assert fact(result, "Check").startswith("passed: the simulator agrees with 2 values")
