"""The `jaxrel plant` command."""

import csv
import json
import math
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from plant_cases import cases, plant_of
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from jaxrel.io.parts_list.equipment.upkeep import spread_in
from jaxrel.report.plants.diagram import block_diagram
from jaxrel.report.plants.facts import chance_text
from jaxrel.studies.plants.from_list import _duration
from jaxrel.studies.plants.outcome import Measured

STATION, STOPPING, STANDBY = cases("plant_chain")[:3]
PAIR = "Part,Qty,Needed,MTBF [h],MTTR [h],Crew,Crew size\nPump,2,1,100,10,Fitters,1\n"
SPEC = """
[model]
type = "Parallel"
[[model.units]]
type = "Repairable"
count = 2
life = { type = "Exponential", rate = 0.1 }
repair = { type = "Exponential", rate = 1 }
[output]
time_unit = "days"
"""


@pytest.fixture(autouse=True)
def folder_with_the_example(empty_folder):
    assert jaxrel("example plant").exit_code == 0
    Path("pair.csv").write_text(PAIR)
    Path("spec.toml").write_text(SPEC)


def jaxrel(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def answer(line):
    result = jaxrel(f"plant {line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def agrees(found, case):
    values = case["values"]
    assert found["unavailability"] == pytest.approx(values["steady_unavailability"], rel=1e-6)
    assert found["failure_frequency"] == pytest.approx(values["failure_frequency"], rel=1e-6)


def test_the_example_is_the_reference_station():
    found = answer("plant.csv --mission 4000")
    agrees(found, STATION)
    assert found["unreliability"] == pytest.approx(STATION["values"]["unreliability"], rel=1e-6)
    assert found["method"] == "Markov chain" and "unavailability_interval" not in found
    assert [x["name"] for x in found["causes"]][:2] == [
        "Pumping / Pump",
        "Compression / Compressor",
    ]
    assert sum(x["share"] for x in found["causes"]) == pytest.approx(1)
    agrees(answer("plant.csv --stop-when-down"), STOPPING)


def test_standby_and_counts_from_options():
    header, pumps, *rest = Path("plant.csv").read_text().splitlines()
    rows = [f"{header},Standby", f"{pumps},cold", *(f"{x}," for x in rest)]
    Path("plant.csv").write_text("\n".join(rows))
    agrees(answer("plant.csv --crew fitters=2 --spares pump=0"), STANDBY)


def test_what_it_prints():
    # A pair with one repairer is a birth and death chain with weights 1, 0.2 and 0.02.
    printed = jaxrel("plant pair.csv").stdout
    assert re.search(r"Availability +98\.361%\n", printed)
    assert re.search(rf"Down a year +{8760 * 0.02 / 1.22:.1f} h\n", printed)
    assert re.search(rf"Stops a year +{876 * 0.02 / 1.22:.2f}\nMean stop +10.00 h", printed)
    assert re.search(r"Pump +2 +100.0% +50.0% +50.0% +0.0%", printed)


def test_assumptions_are_told_only_where_they_matter():
    assert "taken as exponential" in answer("pair.csv")["warnings"][0]
    assert jaxrel("plant pair.csv --strict").exit_code == 2
    assert answer("pair.csv --repair-times exponential --strict")["warnings"] == []
    apart = answer("pair.csv --crew Fitters=2 --strict")
    assert apart["unavailability"] == pytest.approx(1 / 121)
    assert jaxrel("plant pair.csv --crew Fitters=2 --mission 1y --strict").exit_code == 2


@pytest.mark.parametrize(
    "text", ["exponential", "lognormal 0.8", "weibull 2", "gamma 3", "erlang 3"]
)
def test_a_distribution_keeps_the_lists_mean(text):
    assert _duration(24.0, spread_in(text)).mean() == pytest.approx(24)


def test_specs():
    found = answer("spec.toml --mission 48h --strict")
    assert found["unavailability"] == pytest.approx(1 / 121)
    assert found["failure_frequency"] == pytest.approx(2 / 121)
    assert found["stops_a_year"] == pytest.approx(730 / 121)
    assert (found["mission_time"], found["causes"][0]["units"]) == (2, 2)
    Path("station.json").write_text(json.dumps(jr.to_spec(plant_of(STATION["inputs"]))))
    found = answer("station.json")
    agrees(found, STATION)
    assert "taken as hours" in found["warnings"][0]


def test_a_plant_that_is_never_repaired():
    life = {"type": "Exponential", "rate": 0.1}
    Path("lives.json").write_text(json.dumps({"type": "Parallel", "units": [life] * 2}))
    found = answer("lives.json --mission 5 --report lives.html")
    assert found["reliability"] == pytest.approx(1 - math.expm1(-0.5) ** 2)
    assert found["unavailability"] == 1 and "never repaired" in found["warnings"][0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("pair.csv --crew Fitters=0", "a whole number from 1"),
        ("pair.csv --spares Pump=1", 'no store "Pump"'),
        ("pair.csv --budget 100", "nothing to buy"),
        ("pair.csv --budget mass=100", "of money"),
        ("pair.csv --repair-times lognormal", "lognormal SIGMA"),
        ("pair.csv --usage 4000h", "runs all year"),
        ("pair.csv --out pair.csv", "pair.csv"),
        ("spec.toml --repair-times fixed", "only for an equipment list"),
        ("spec.toml --time-unit h", "Give only one"),
        ("batch.toml", "make 2 plants"),
        ("crew.toml", 'type = "Plant"'),
        ("twice.json", "given twice"),
        ("missing.json", "cannot read"),
    ],
)
def test_refusals(line, cause):
    Path("batch.toml").write_text(SPEC.replace("rate = 1", "rate = [1, 2]"))
    Path("crew.toml").write_text(SPEC.replace("count = 2", 'crew = "fitters"'))
    Path("twice.json").write_text('{"type": "Plant", "type": "Series"}')
    result = jaxrel(f"plant {line}")
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


def test_buying():
    found = answer("pair.csv --crew-cost Fitters=500 --target 99%")
    assert found["unavailability"] == pytest.approx(0.02 / 1.22)
    assert (found["plan"]["crews"], found["plan"]["cost"]) == ({"Fitters": 2}, 500)
    assert found["plan"]["unavailability"] == pytest.approx(1 / 121)
    assert found["one_more"][0]["gain"] == pytest.approx(0.02 / 1.22 - 1 / 121)
    assert re.search(
        "Buy +nothing", jaxrel("plant pair.csv --crew-cost Fitters=500 --budget 0").stdout
    )


def holds(interval, value):
    """Within twice the interval, so that no choice of seed matters."""
    low, high = interval
    return low < high and abs(value - (low + high) / 2) < high - low


def test_simulation_reaches_its_precision_and_can_be_repeated():
    found = answer("pair.csv --simulate --precision 3% --seed 5")
    low, high = found["unavailability_interval"]
    assert found["method"] == "simulation" and high - low <= 0.06 * found["unavailability"]
    assert holds((low, high), 0.02 / 1.22)
    assert holds(found["failure_frequency_interval"], 0.002 / 1.22)
    runs = found["runs"]["steady_unavailability"]
    assert answer(f"pair.csv --simulate --runs {runs} --seed 5") == found
    hurried = answer("pair.csv --simulate --precision 0.01% --time-limit 0")
    assert "the time ran out after 256 runs" in hurried["warnings"][-1]


@pytest.mark.thorough
def test_only_what_has_no_exact_method_is_simulated():
    Path("worn.csv").write_text("Part,Qty,Needed,MTBF [h],Shape,MTTR [h]\nPump,2,1,100,2,10\n")
    found = answer("worn.csv --mission 500 --runs 2000 --report worn.html")
    assert found["unavailability"] == pytest.approx(1 / 121)
    assert (found["method"], found["runs"]) == ("independent units", {"unreliability": 2000})
    assert "for the mission, simulation" in Path("worn.html").read_text("utf-8")


@pytest.mark.thorough
def test_buying_by_simulation():
    found = answer("pair.csv --simulate --runs 512 --crew-cost Fitters=500 --budget 500")
    assert (found["plan"]["crews"], found["plan"]["optimal"]) == ({"Fitters": 2}, False)
    assert holds(found["one_more"][0]["gain_interval"], 0.02 / 1.22 - 1 / 121)


def test_files_keep_text_as_text():
    Path("pair.csv").write_text(PAIR.replace("Pump", "=1+<script>").replace("Fitters", "</svg>&"))
    assert jaxrel("plant pair.csv --out o.csv --report o.html").exit_code == 0
    [row] = csv.DictReader(Path("o.csv").read_text("utf-8-sig").splitlines())
    assert (row["Equipment"], float(row["Waiting for a crew"])) == (
        "'=1+<script>",
        pytest.approx(0.5),
    )
    page = Path("o.html").read_text("utf-8")
    [picture] = re.findall("<svg.*?</svg>", page)
    assert "<script" not in page and "=1+<script> 2" in ElementTree.fromstring(picture).itertext()
    jaxrel("plant pair.csv --out o.xlsx")
    book = openpyxl.load_workbook("o.xlsx")
    assert book.sheetnames[1:] == ["Summary", "Equipment", "Crews"]
    assert dict(book["Summary"].values)["Unavailability, in full"] == pytest.approx(0.02 / 1.22)


def test_a_large_diagram_fits_the_paper_and_has_every_unit():
    def units(count):
        return [jr.Repairable(jr.Exponential(rate=1 + i), 1.0) for i in range(count)]

    ladder = [(i, i + step) for i in range(10) for step in (1, 2)]
    bridge = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
    blocks = {
        "Vote": jr.KOutOfN(30, units(70)),
        "Ladder": jr.Network(ladder, units(20)),
        "Bridge": jr.Network(bridge, [*units(4), jr.Series(units(9))]),
        "Line": jr.Series(units(60)),
        "Train": jr.DutyStandby(1, [jr.Series(units(20)), jr.Series(units(21))]),
    }
    plant = jr.Plant(jr.Series(list(blocks.values()), list(blocks)))
    drawings = block_diagram(plant, np.zeros(len(plant.unit_names)))
    pictures = [ElementTree.fromstring(line) for drawing in drawings for line in drawing.lines]
    sizes = np.array([x.get("viewBox").split()[2:] for x in pictures], float)
    assert (sizes.max(axis=0) < (970, 720)).all()
    hints = [x.text for picture in pictures for x in picture.iter("title")]
    assert sorted(x.split(";")[0] for x in hints if ";" in x) == sorted(plant.unit_names)


@pytest.mark.parametrize(
    ("rest", "text"),
    [(0.5, "50.00%"), (1.234e-7, "99.99998766%"), (1e-14, ">99.999999999%"), (1, "0%")],
)
def test_an_availability_keeps_its_digits(rest, text):
    assert chance_text(Measured.of(rest)) == text


def test_an_interval_shows_its_width():
    assert chance_text(Measured(0.14, 0.138, 0.1421)) == "86.00% (85.79% to 86.20%)"
    assert chance_text(Measured(0.0, 0.0, 3e-7)) == "100.000000% (99.999970% to 100.000000%)"
