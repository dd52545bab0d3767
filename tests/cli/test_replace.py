"""The `jaxrel replace` command."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from commands import fact
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

MEAN = 1000 * math.gamma(1.4)
BEST_AGE, BEST_RATE = 493.0469575966341, 0.0034620427387892687
LIST = f"""Asset,Qty,Mean life [h],Shape,Hours since new,Planned cost [EUR],Failure cost [EUR]
=1+1,2,{MEAN},2.5,100,1,5
<b>Pump,3,{MEAN},2.5,600,1,5
Relay,4,2000,,900,1,5
"""


@pytest.fixture(autouse=True)
def folder_with_a_list(empty_folder):
    Path("assets.csv").write_text(LIST)


def jaxrel(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_json():
    answer = json.loads(jaxrel("replace assets.csv --usage 300h --years 3 --json --strict").stdout)
    young, old, relay = answer["assets"].values()
    assert [x["overdue"] for x in (young, old, relay)] == [False, True, False]
    assert young["replace_at"] == pytest.approx(BEST_AGE)
    assert relay["replace_at"] is None
    assert relay["failures"] == pytest.approx([4 * 300 / 2000] * 3)
    assert (young["planned"][0], old["planned"][0]) == pytest.approx((0, 3))
    assert answer["yearly_cost"] == pytest.approx(300 * (5 * BEST_RATE + 4 * 5 / 2000))
    assert answer["yearly_saving"] == pytest.approx(300 * 5 * (5 / MEAN - BEST_RATE))
    life = jr.Weibull(shape=2.5, scale=1000)
    ahead = jr.forecast_replacements(life, 900, [100, 600], BEST_AGE, 1, 5)
    total = np.dot([2, 3], ahead.cost) + 5 * 4 * 900 / 2000
    assert sum(year["cost"] for year in answer["forecast"]) == pytest.approx(total)


def test_the_table_and_the_files():
    result = jaxrel("replace assets.csv --usage 300h --years 3 --out plan.xlsx --report plan.html")
    assert fact(result, "<b>Pump").split()[:5] == ["overdue", "3", "600", "493", "0"]
    assert fact(result, "Relay").startswith("run to failure")
    assert fact(result, "Overdue") == "3 of 9 units, which cost 3 to replace now"
    first = openpyxl.load_workbook("plan.xlsx").worksheets[0]["A2"]
    assert (first.value, first.data_type) == ("=1+1", "s")
    page = Path("plan.html").read_text("utf-8")
    assert "Yearly forecast" in page
    assert "&lt;b&gt;Pump" in page

    jaxrel("replace assets.csv --usage 300h --years 3 --in-years --out plan.csv")
    with Path("plan.csv").open(encoding="utf-8-sig") as file:
        young, _, relay = csv.DictReader(file)
    assert float(young["Due in [y]"]) == pytest.approx((BEST_AGE - 100) / 300, rel=1e-5)
    assert (relay["Replace at [y]"], relay["Spares in year 3"]) == ("", "0.6")


@pytest.mark.thorough
def test_the_example_with_a_discount():
    assert "jaxrel replace assets.csv" in jaxrel("example assets --force").stdout
    answer = json.loads(
        jaxrel("replace assets.csv --usage 1y --discount 4% --json --strict").stdout
    )
    module = answer["assets"]["PLC module"]
    assert module["present_value"] == pytest.approx(12 * 9000 * 8760 / 400_000 / math.log(1.04))
    assert answer["assets"]["Gearbox"]["overdue"]


@pytest.mark.thorough
def test_failure_modes_compete():
    Path("assets.csv").write_text(
        "Part,Failure mode,MTBF [h],Shape,Age [h],Planned cost,Failure cost\n"
        f"Pump,Wear,{MEAN},2.5,100,1,5\nPump,Shock,5000,,100,1,5\n"
    )
    result = jaxrel("replace assets.csv --usage 300h --rate-of mode --json")
    (pump,) = json.loads(result.stdout)["assets"].values()
    life = jr.Series([jr.Weibull(shape=2.5, scale=1000), jr.Exponential(rate=1 / 5000)])
    rates = jr.AgeReplacement(
        life, pump["replace_at"] * np.array([1, 0.999, 1.001]), 1, 5
    ).cost_rate()
    assert np.argmin(rates) == 0
    assert pump["yearly_cost"] == pytest.approx(300 * float(rates[0]))


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("", "", "--strict", "taken to run all year"),
        ("", "", "--usage 2y", "a year at most"),
        ("", "", "--discount 4", "as in 0.04 or 4%"),
        (",600,", ",,", "--usage 1y --strict", "no age was read for row 3"),
        ("2.5", "", "--usage 1y --strict", "no Weibull shape was read"),
        ("900,1,5", "900,0,5", "", 'row 4 ("Relay"): the planned cost is 0'),
        ("900,1,5", "900,1,", "", "row 4"),
    ],
)
def test_bad_input(old, new, options, message):
    Path("assets.csv").write_text(LIST.replace(old, new))
    result = jaxrel(f"replace assets.csv {options}")
    assert result.exit_code == 2
    assert message in result.stderr
