"""Lists with the habits of published ones give the right kit, or say what is in doubt.

The kits were found with SciPy's Poisson distribution and `milp`.
"""

import csv
import json
import re
import shlex
from pathlib import Path

import openpyxl
import pytest
from scipy import stats
from typer.testing import CliRunner

from jaxrel.cli import app

LISTS = Path(__file__).parents[1] / "data" / "parts_lists"
BASE = [4, 6, 5], 5460


def kit(name, *options, goal=("--target", "0.95")):
    path = name if isinstance(name, Path) else next(LISTS.glob(f"{name}*"))
    arguments = ["kit", str(path), "--mission", "1y", *goal, *map(str, options)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def answer(*arguments, **options):
    result = kit(*arguments, "--json", **options)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def spares_and_cost(found):
    return list(found["spares"].values()), found["used"]["cost"]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "parts.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return tmp_path / "parts.csv"

    return save


@pytest.mark.parametrize(
    "name",
    [
        *(f"01_percent_cells{end}" for end in (".ods", ".xls", ".xlsx", "_as_text.csv")),
        *("04_", "04b", "05_", "06b", "09_", "11_", "11b", "11c", "12_", "14_"),
    ],
)
def test_the_plain_list_in_other_forms(name):
    found = answer(LISTS / name if "." in name else name, "--strict")
    assert spares_and_cost(found) == BASE
    assert found["reliability"] == pytest.approx(0.952435, abs=1e-6)
    assert found["warnings"] == []


@pytest.mark.parametrize(
    ("name", "right"),
    [("03b", ([7, 9, 10], 9840)), ("07_", ([1, 1, 1], 1260)), ("07b", ([1, 1, 1], 1260))],
)
def test_factors_and_units(name, right):
    assert spares_and_cost(answer(name, "--strict")) == right


@pytest.mark.parametrize("name", ["02_", "02b"])
def test_a_likely_quantity_is_refused_with_a_remedy_that_works(name):
    refusal = kit(name)
    assert refusal.exit_code == 2
    remedy = re.search(r"give (--column .*);", refusal.stderr)[1]
    assert spares_and_cost(answer(name, *shlex.split(remedy))) == BASE


def test_a_life_limit_uses_spares():
    assert answer("03_")["spares"]["Pump"] >= 32


def test_a_warning_stands_beside_every_form_of_the_result(tmp_path):
    found = answer("06_")
    assert spares_and_cost(found) == BASE
    [warning] = found["warnings"]
    assert '"Beta"' in warning
    result = kit("06_", "--out", tmp_path / "kit.xlsx", "--report", tmp_path / "kit.html")
    assert result.stdout.splitlines()[-1] == f"Warning: {warning}"
    summary = list(openpyxl.load_workbook(tmp_path / "kit.xlsx")["Summary"].values)
    assert {("Warning", warning), ("Mission", "8,760 h"), ("Spares", "15")} <= set(summary)
    assert "chance of the effect" in (tmp_path / "kit.html").read_text("utf-8")
    assert kit("06_", "--strict").exit_code == 2
    assert kit("06_", "--strict", "--ignore", "Beta").exit_code == 0


def test_with_no_cost_the_spares_are_fewest():
    found = answer("08_")
    assert found["used"] == {"spares": 15}
    assert "fewest spares" in found["warnings"][0]
    assert answer("14_", "--minimize", "spares", "--strict")["used"]["spares"] == 15
    assert sum(answer("08_", goal=("--budget", "spares=12"))["spares"].values()) == 12


def test_unrated_rows_are_all_named_and_can_be_skipped():
    lines = kit("10_").stderr.splitlines()
    assert [re.search(r'\("(\w+)"\)', line)[1] for line in lines] == ["Bracket", "Tank"]
    found = answer("10_", "--skip-unrated", "--strict")
    assert spares_and_cost(found) == BASE
    assert all(map(str.__contains__, found["warnings"], ["Bracket", "Tank"]))
    assert len(found["warnings"]) == 2


def test_the_order_keeps_the_lists_own_columns(tmp_path):
    kit("12_", "--out", tmp_path / "kit.csv")
    with (tmp_path / "kit.csv").open(encoding="utf-8-sig") as file:
        rows = [(x["Part number"], x["Part"], x["Spares"]) for x in csv.DictReader(file)]
    assert rows == [("ZX-101", "Pump", "4"), ("ZX-102", "Fan", "6"), ("ZX-103", "Valve", "5")]


def test_a_list_with_no_header():
    assert re.search("no header row was found.*Part,Qty", kit("13_").stderr)


def test_a_budget_with_two_readings():
    [warning] = answer("14_", goal=("--budget", "cost=9.000"))["warnings"]
    assert "read as 9, not as 9000" in warning


def test_stock_on_hand_is_free_and_a_rate_of_zero_never_fails(saved):
    path = saved("Part,Qty,Rate [1/y],Cost,On hand / Pump,1,2,10,3 / Fan,1,1,1,40 / Frame,1,0,1,")
    found = answer(path, "--column", "failure_rate=Rate", goal=("--budget", "cost=25"))
    assert found["spares"] == {"Pump": 5, "Fan": 40, "Frame": 0}
    assert found["to_buy"] == {"Pump": 2, "Fan": 0, "Frame": 0}
    assert found["used"] == {"cost": 20}
    assert found["reliability"] == pytest.approx(stats.poisson.cdf(5, 2), abs=1e-12)


@pytest.mark.thorough
def test_ages_and_modes_of_several_shapes(saved):
    path = saved(
        "Part,Qty,Failure mode,Eta [y],Weibull shape,Hours since new,Cost"
        " / Pump,2,Wear,4,3,17520,9 / ,,Leak,20,1,,"
    )
    found = answer(path, "--strict", goal=("--budget", "cost=0"))
    hazard = (3 / 4) ** 3 - (2 / 4) ** 3 + 1 / 20
    assert found["reliability"] == pytest.approx(stats.poisson.pmf(0, 2 * hazard), abs=1e-9)


def test_decimals_line_up(saved):
    table = kit(saved("Part,Qty,MTBF [y],Cost / A,1,1,10.25 / B,1,1,1000")).stdout.splitlines()
    assert len({line.index(".") for line in table[2:4]}) == 1
