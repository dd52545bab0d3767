"""`jaxrel stock` with stock that is owned: today, the orders, the surplus and what if."""

import itertools
import json
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from commands import fact
from scipy import stats
from typer.testing import CliRunner

from jaxrel.cli import app
from jaxrel.studies.stocking.orders import Orders

pytestmark = pytest.mark.usefixtures("empty_folder")

FLEET = "--fleet 20 --usage 8760"
QUANTITIES, COSTS = np.array([1, 2, 4]), np.array([5000, 1000, 300])
PIPELINES = np.array([1.0, 4.0, 2.0])
SITES = "Site,Fleet,Shipping time [days]\nNorth,12,2\nSouth,8,5\n"
HOLDINGS = (
    "Part number,Site,On hand,In repair\nP-1,South,1,0\nF-2,South,6,3\nD-3,Depot,1,0\n"
    "D-3,North,20,0\n"
)


def listed(owned=None):
    rows = [
        "Part number,Part,Qty,MTBF [h],Turnaround [days],Cost",
        "P-1,Pump,1,9600,20,5000",
        "F-2,Fan,2,4800,20,1000",
        "D-3,Door,4,19200,20,300",
    ]
    if owned is not None:
        rows = [f"{row},{n}" for row, n in zip(rows, ["On hand", *owned], strict=True)]
    return "\n".join(rows)


def stock(text, options):
    for name, content in (("parts", text), ("sites", SITES), ("holdings", HOLDINGS)):
        if name == "parts" or not Path(f"{name}.csv").exists():
            Path(f"{name}.csv").write_text(content)
    return CliRunner().invoke(app, ["stock", "parts.csv", *options.split()], catch_exceptions=False)


def answer(text, options):
    result = stock(text, f"{options} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def counts(by_part):
    return np.array(list(by_part.values()))


def availability(spares, scale=1.0, fleet=20):
    """Sherbrooke's product, from the Poisson loss function. Parts run along the last axis."""
    mean = scale * PIPELINES
    short = mean * stats.poisson.sf(spares - 1, mean) - spares * stats.poisson.sf(spares, mean)
    return np.prod((1 - short / (fleet * QUANTITIES)) ** QUANTITIES, axis=-1)


def test_today_needs_no_goal():
    found = answer(listed([1, 3, 10]), f"{FLEET} --evaluate")
    assert set(found) == {"today", "warnings"}
    assert found["today"]["availability"] == pytest.approx(availability(np.array([1, 3, 10])))
    assert found["today"]["spares"] == {"Pump": 1, "Fan": 3, "Door": 10}
    assert found["today"]["value"] == 11_000
    assert answer(listed([1, 3, 10]), f"{FLEET} --target 0.97")["today"] == found["today"]
    result = stock(listed([1, 3, 10]), f"{FLEET} --evaluate --out s.xlsx --report s.html")
    assert fact(result, "Spares") == "14 owned, worth 11,000"
    assert "Optimal" not in result.stdout + Path("s.html").read_text("utf-8")


@pytest.mark.parametrize("owned", [[1, 3, 10], [6, 12, 10], [0, 0, 0], [5, 2, 0]])
@pytest.mark.parametrize("goal", ["--target 0.97", "--budget cost=3000"])
def test_the_surplus_is_the_most_that_can_go(owned, goal):
    found = answer(listed(owned), f"{FLEET} {goal}")
    spares, bought = counts(found["spares"]), counts(found["to_buy"])
    assert np.array_equal(spares, owned + bought)
    floor = 0.97 if "target" in goal else 1 - 1.01 * (1 - availability(spares))
    ranges = [[n] if more else range(n + 1) for n, more in zip(spares, bought, strict=True)]
    stocks = np.array(list(itertools.product(*ranges)))
    least = (stocks[availability(stocks) >= floor] @ COSTS).min()
    kept = counts(found["without_surplus"]["spares"])
    assert found["without_surplus"]["availability"] == pytest.approx(availability(kept))
    assert availability(kept) >= floor
    assert found["orders"]["surplus"]["value"] == (spares - kept) @ COSTS == spares @ COSTS - least
    assert found["orders"]["buy"]["value"] == found["used"]["cost"]


def test_the_orders_lead_to_a_stock_that_meets_the_targets():
    Path("sites.csv").write_text(
        "Site,Fleet,Shipping time [days],Target [%]\nNorth,12,2,\nSouth,8,5,98\n"
    )
    options = "--sites sites.csv --usage 8760 --join holdings.csv"
    found = answer(listed(), f"{options} --target 0.97")
    numbers = dict(zip(found["totals"], ("P-1", "F-2", "D-3"), strict=True))
    held = Counter(
        {("P-1", "South"): 1, ("F-2", "South"): 9, ("D-3", "the depot"): 1, ("D-3", "North"): 20}
    )
    assert all(orders["lots"] for orders in found["orders"].values())
    for lot in (lot for orders in found["orders"].values() for lot in orders["lots"]):
        for end, sign in (("from", -1), ("to", 1)):
            if end in lot:
                held[numbers[lot["part"]], lot[end]] += sign * lot["units"]
    rows = [f"{part},{place.replace('the d', 'D')},{n}" for (part, place), n in held.items()]
    Path("holdings.csv").write_text("\n".join(["Part number,Site,On hand", *rows]))
    then = answer(listed(), f"{options} --evaluate")["today"]
    assert then["availability"] == pytest.approx(found["without_surplus"]["availability"])
    assert then["availability"] >= 0.97
    assert then["site_availabilities"]["South"] >= found["site_targets"]["South"] == 0.98


@pytest.mark.parametrize(
    "goal", ["", "--objective backorders --target 0.5", "--objective fill_rate --target 0.8"]
)
def test_the_targets_of_sites_hold_without_the_surplus(goal):
    Path("sites.csv").write_text(
        "Site,Fleet,Shipping time [days],Target [%]\nNorth,12,2,90\nSouth,8,5,98\n"
    )
    found = answer(listed(), f"--sites sites.csv --usage 8760 --join holdings.csv {goal}")
    assert found["orders"]["surplus"]["units"] > 5
    for stock_found in (found, found["without_surplus"]):
        assert np.all(counts(stock_found["site_availabilities"]) >= [0.9, 0.98])
        assert "backorders" not in goal or stock_found["backorders"] <= 0.5
        assert "fill_rate" not in goal or stock_found["fill_rate"] >= 0.8


def test_no_unit_is_moved_for_nothing():
    owned, wanted, away = np.random.default_rng(0).integers(0, 4, (3, 200, 5))
    shelf = np.maximum(owned - away, 0)
    orders, then, taken = Orders.between(owned, shelf, wanted), owned.copy(), 0 * owned
    for part, source, destination, units, on_hand in itertools.chain(*orders):
        if source is not None:
            then[part, source] -= units
            taken[part, source] += on_hand
        if destination is not None:
            then[part, destination] += units
    assert np.array_equal(then, wanted)
    assert np.array_equal(taken, np.minimum(shelf, np.maximum(owned - wanted, 0)))
    short, over = (np.maximum(x, 0).sum(axis=1) for x in (wanted - owned, owned - wanted))
    assert sum(x.units for x in orders.move) == np.minimum(short, over).sum()


def test_what_if():
    cases = "--what-if fleet=+20% --what-if rates=1.5,turnarounds=0.8"
    found = answer(listed([1, 3, 10]), f"{FLEET} --target 0.97 {cases}")
    stocks = np.array(list(itertools.product(range(1, 8), range(3, 15), range(10, 13))))
    for case, fleet in zip(found["what_if"], (24, 20), strict=True):
        assert case["fleet"] == fleet
        for name, spares in (("today", found["today"]["spares"]), ("plan", found["spares"])):
            expected = availability(counts(spares), 1.2, fleet)
            assert case[name]["availability"] == pytest.approx(expected)
        enough = stocks[availability(stocks, 1.2, fleet) >= 0.97]
        assert case["best"]["used"]["cost"] == ((enough - [1, 3, 10]) @ COSTS).min()


@pytest.mark.parametrize(
    ("header", "cells", "scaled", "case", "options"),
    [
        ("Annual demand", "50", "75", "fleet=1.5", "--fleet 30 --usage 8760"),
        ("MTBF [h],Weibull shape", "3000,2.5", "2000,2.5", "rates=1.5", FLEET),
    ],
)
def test_a_case_is_the_list_edited(header, cells, scaled, case, options):
    text = f"Part,Qty,TAT [days],Cost,{header}\nFan,2,20,10,"
    [found] = answer(text + cells, f"{FLEET} --target 0.97 --what-if {case}")["what_if"]
    edited = answer(text + scaled, f"{options} --target 0.97")
    assert found["best"]["spares"] == edited["spares"]
    assert found["best"]["availability"] == pytest.approx(edited["availability"], rel=1e-9)


def test_a_case_with_no_stock_says_why():
    options = f"{FLEET} --target 0.97 --budget cost=20000 --what-if rates=3"
    [case] = answer(listed(), options)["what_if"]
    assert (case["best"], "No stock reaches" in case["problem"]) == (None, True)
    assert "With rates=3: No stock reaches" in stock(listed(), options).stdout


def test_the_plan_without_the_doubt():
    found = answer(listed(), f"{FLEET} --target 0.97 --error-factor 3")
    certain = availability(counts(found["spares"]))
    assert found["without_doubt"]["availability"] == pytest.approx(certain)
    assert 0.97 <= found["availability"] < certain


def test_reorder_points():
    text = "Part,Qty,MTBF [h],TAT [days],Cost,Order quantity\nFan,2,900,20,10,6\nPump,1,9000,9,50,"
    found = answer(text, f"{FLEET} --target 0.97")
    assert found["reorder_points"] == {"Fan": found["spares"]["Fan"] - 6}
    assert "Reorder point" in stock(text, f"{FLEET} --target 0.97").stdout


def test_every_form_has_the_orders_and_the_cases():
    options = "--sites sites.csv --usage 8760 --join holdings.csv --target 0.97"
    options += " --what-if rates=+50%"
    found = answer(listed(), options)
    printed = stock(listed(), f"{options} --out s.xlsx --report s.html").stdout
    book, page = openpyxl.load_workbook("s.xlsx"), Path("s.html").read_text("utf-8")
    for title in ("To buy", "To move", "Surplus", "Today against the plan", "What if"):
        assert f"\n{title}\n" in printed
        assert f"<h2>{title}</h2>" in page
        assert title in book.sheetnames
    for title, name in (("To buy", "buy"), ("To move", "move"), ("Surplus", "surplus")):
        assert (
            sum(row[-1] for row in list(book[title].values)[1:]) == found["orders"][name]["value"]
        )
    assert ">D-3<" in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--evaluate", "On hand"),
        ("--target 0.9 --what-if fleet=24", "not a number of systems"),
        ("--target 0.9 --what-if rates=20%", "+20%"),
        ("--target 0.9 --what-if rates=-100%", "from 0.001"),
        ("--target 0.9 --what-if rates=1,5", "Write 1.5"),
        ("--target 0.9 --what-if rates=nan", "a factor such as"),
        ("--target 0.9 --what-if rates=2,rate=3", "twice"),
        ("--target 0.9 --what-if cost=2", "only fleet, rates and turnarounds"),
        ("--target 0.9 --out s.xlsx --report absent/s.html", "no such folder"),
    ],
)
def test_bad_input_is_explained(options, message):
    result = stock(listed(), f"{FLEET} {options}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not Path("s.xlsx").exists()
