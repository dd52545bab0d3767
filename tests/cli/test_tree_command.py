"""The `jaxrel tree` command."""

import csv
import json
import math
import shlex
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

GALILEO = 'toplevel "T";\n"T" or "S" "C";\n"S" wsp "A" "B";\n"A" lambda=0.5 dorm=0;\n'
GALILEO += '"B" lambda=0.5 dorm=0;\n"C" lambda=0.1;\n'


@pytest.fixture(autouse=True)
def folder_with_the_example(empty_folder):
    assert jaxrel("example tree").exit_code == 0
    Path("spare.dft").write_text(GALILEO)


def jaxrel(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def answer(line):
    result = jaxrel(f"tree {line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def spec(gates, events, **rest):
    gates = {name: {"kind": kind, "inputs": inputs} for name, (kind, *inputs) in gates.items()}
    tree = {"type": "FaultTree", "top": next(iter(gates)), "gates": gates, "events": events}
    Path("spec.json").write_text(json.dumps(tree | rest))
    return "spec.json"


def by_hand(beta):
    """The example's chance in 24 hours."""
    pump, power = -math.expm1(-24e-4), -math.expm1(-24 * 5e-5) * 0.04
    train = 1 - (1 - (1 - beta) * pump) * (1 - 3e-3)
    signal = 0.1 * (3 * 0.01**2 - 2 * 0.01**3)
    return 1 - math.prod(1 - x for x in (train**2, beta * pump, power, signal, 1e-5))


def test_the_example_agrees_with_its_formula_and_with_scram():
    found = answer("tree.xml --mission 1d --strict")
    assert found["probability"] == pytest.approx(by_hand(0.05), rel=1e-9)
    # The rest are SCRAM 0.16.2's, which prints six digits.
    assert found["probability"] == pytest.approx(2.35386e-4, rel=3e-6)
    assert found["cut_set_count"] == len(found["cut_sets"]) == 10
    assert found["cut_sets"][1]["events"] == ["Grid", "Diesel"]
    assert found["cut_sets"][1]["probability"] == pytest.approx(4.79712e-5, rel=3e-6)
    event = found["events"][2]
    assert (event.pop("name"), event.pop("label")[:10]) == ("Diesel", "The diesel")
    diesel = {"probability": 0.04, "fussell_vesely": 0.20376, "birnbaum": 0.00119906}
    diesel |= {"achievement_worth": 5.89023, "reduction_worth": 1.2559}
    assert event == pytest.approx(diesel, rel=1e-5)


def test_common_cause_can_be_left_out_and_another_top_chosen():
    found = answer("tree.xml --mission 24 --no-common-cause")
    assert found["probability"] == pytest.approx(by_hand(0), rel=1e-9)
    assert answer("tree.xml --top NoTrip")["probability"] == pytest.approx(2.98e-4, rel=1e-9)


def test_the_hint_and_the_manuals_output_hold():
    hint = jaxrel("example tree --force").stdout.split("jaxrel ")[-1]
    printed = jaxrel(hint).stdout
    manual = (Path(__file__).parents[2] / "docs" / "tree-command.md").read_text("utf-8")
    quoted = manual.split("```text\n")[1].split("```")[0]
    assert set(quoted.splitlines()) - {"…"} <= set(printed.splitlines())
    page = Path("tree.html").read_text("utf-8")
    assert all(
        x in page for x in ("2.35386e-04", ">2.40e-03<", "2 of 3", "95% quantile", 'href="#gate-')
    )


def test_a_dynamic_tree_is_told_of_in_modules():
    found = answer("spare.dft --mission 2")
    assert found["probability"] == pytest.approx(1 - 2 * math.exp(-1.2), rel=1e-8)
    assert found["dynamic_modules"] == ["S"]
    assert [x["events"] for x in found["cut_sets"]] == [["S"], ["C"]]
    assert "each dynamic module is one" in jaxrel("tree spare.dft --mission 2").stdout


def test_negative_and_infinite_importances_keep_the_json_valid():
    file = spec({"T": ["and", "A", "N"], "N": ["not", "B"]}, {"A": 0.1, "B": 0.2})
    found = answer(file)
    events = {x["name"]: x for x in found["events"]}
    assert found["probability"] == pytest.approx(0.08)
    assert events["B"]["birnbaum"] == pytest.approx(-0.1)
    assert events["A"]["reduction_worth"] is None
    printed = jaxrel(f"tree {file} --out a.xlsx --report a.html").stdout
    assert "infinite" in printed
    assert "The tree has negation" in printed


@pytest.mark.parametrize(("house", "count"), [(True, 1), (False, 0)])
def test_a_top_that_is_certain_or_impossible(house, count):
    file = spec({"T": ["or" if house else "and", "A", "H"]}, {"A": 0.1, "H": house})
    found = answer(f"{file} --out a.csv --report a.html")
    assert (found["probability"], found["cut_set_count"]) == (house, count)
    assert jaxrel(f"tree {file}").exit_code == 0


def test_house_events_alone_have_no_importances():
    found = answer(spec({"T": ["or", "H"]}, {"H": True}) + " --out a.csv --report a.html")
    assert (found["probability"], found["events"]) == (1, [])


def test_a_mission_is_put_into_the_specs_unit():
    text = '[model]\ntype = "FaultTree"\nfile = "spare.dft"\n[output]\ntime_unit = "days"\n'
    Path("days.toml").write_text(text)
    found = answer("days.toml --mission 48h --top C --strict")
    assert (found["mission_time"], found["time_unit"]) == (2, "days")
    assert found["probability"] == pytest.approx(-math.expm1(-0.2))


def test_a_spec_may_replace_events_that_are_not_below_the_chosen_top():
    text = 'type = "FaultTree"\nfile = "tree.xml"\nevents = { Grid = 1, SensorA = 0 }'
    Path("own.toml").write_text(text)
    assert answer("own.toml --top NoTrip")["probability"] == pytest.approx(1e-4)


def test_a_unit_of_time_is_doubted_where_the_file_has_none():
    assert "taken as per hour" in answer("spare.dft --mission 2h")["warnings"][0]
    assert jaxrel("tree spare.dft --mission 2h --strict").exit_code == 2


def test_samples_cover_a_lognormals_mean_and_quantiles():
    # The file gives this event the mean 1e-5 and the error factor 10.
    for options, factor in (("", 10), ("--error-factor 2", 2)):
        found = answer(f"tree.xml --top TankEmpty --samples 4000 {options}")["uncertainty"]
        sigma = math.log(factor) / stats.norm.ppf(0.95)
        law = stats.lognorm(sigma, scale=1e-5 * math.exp(-(sigma**2) / 2))
        pairs = [(x["interval"], law.ppf(x["level"])) for x in found["quantiles"]]
        for (low, high), exact in [(found["mean_interval"], 1e-5), *pairs]:
            assert abs(exact - (low + high) / 2) < high - low < 0.3 * exact


def test_the_seed_repeats_the_samples():
    line = "tree.xml --mission 24 --samples 50 --seed"
    first, again, other = (answer(f"{line} {seed}")["uncertainty"]["mean"] for seed in (1, 1, 2))
    assert first == again != other


def test_out_has_every_event_and_a_workbook_the_cut_sets():
    file = spec({"T": ["or", "=A", "B"]}, {"=A": 0.1, "B": 0.2}, labels={"B": "<i>Valve"})
    assert jaxrel(f"tree {file} --out a.csv --report a.html").exit_code == 0
    assert jaxrel(f"tree {file} --out a.xlsx --largest 1").exit_code == 0
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8-sig").splitlines()))
    assert [x["Event"] for x in rows] == ["B", "'=A"]
    assert [float(x["Birnbaum"]) for x in rows] == pytest.approx([0.9, 0.8])
    _, *sets = openpyxl.load_workbook("a.xlsx")["Largest minimal cut sets"].values
    assert sets == [("B", "<i>Valve", 1, pytest.approx(0.2), pytest.approx(0.2 / 0.28))]
    assert "<i>" not in Path("a.html").read_text("utf-8")


def test_any_system_can_be_an_event_of_a_report():
    life = {"type": "Exponential", "rate": 0.1}
    pool = {"type": "SparePool", "life": life, "active": 1, "spares": 1}
    file = spec({"T": ["and", "Pool", "Unit"]}, {"Pool": pool, "Unit": 0.5})
    found = answer(f"{file} --mission 10 --report a.html")
    assert found["probability"] == pytest.approx(0.5 - math.exp(-1))
    assert "SparePool, active 1, spares 1" in Path("a.html").read_text("utf-8")


def test_the_chance_stands_if_the_cut_sets_are_refused(monkeypatch):
    def refuse(_):
        raise ValueError("Too many nodes.")

    monkeypatch.setattr(jr.FaultTree, "cut_set_count", refuse)
    found = answer("tree.xml --mission 24 --out a.xlsx --report a.html")
    assert found["probability"] == pytest.approx(by_hand(0.05))
    assert found["cut_set_count"] is found["cut_sets"] is None
    assert "Too many nodes." in found["warnings"][0]
    assert jaxrel("tree tree.xml --mission 24 --strict").exit_code == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tree.xml", "as in --mission 8760"),
        ("absent.xml", "absent.xml: cannot read"),
        ("tree.xml --mission soon", "--mission"),
        ("tree.xml --mission 1e999", "finite time"),
        ("tree.xml --mission 1 --top NoFlo", 'Did you mean "NoFlow"?'),
        ("tree.xml --mission 1 --error-factor 3", "--samples 10000"),
        ("tree.xml --mission 1 --samples 9 --error-factor 0.5", "1 or more"),
        ("tree.xml --mission 1 --out a.txt", "must end in .csv or .xlsx"),
        ("spare.dft --mission 1 --samples 9", "--error-factor 3"),
        ("spec.json", "make 2 trees"),
        ("spec.json tree.xml", "as the only file"),
        ("life.toml", "expected a FaultTree, got a Exponential"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(line, message):
    spec({"T": ["or", "A"]}, {"A": [0.1, 0.2]})
    Path("life.toml").write_text('type = "Exponential"\nrate = 1')
    result = jaxrel(f"tree {line}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.thorough
def test_a_new_process_loads_no_heavy_package_that_it_does_not_need():
    command = [sys.executable, "-X", "importtime", "-m", "jaxrel", "tree", "tree.xml"]
    run = subprocess.run([*command, "--top", "NoTrip"], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "jax" in loaded
    assert not loaded & {"matplotlib", "jinja2", "pandas", "pyarrow", "scipy.stats", "xarray"}
