"""Small lists with the habits of real ones give the answer of their plain twin, or say why not."""

import json
from pathlib import Path

import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

LISTS = Path(__file__).parents[1] / "data" / "planning_lists"
STOCK = "stock --fleet 20 --usage 5000 --target 0.97"
KIT = "kit --mission 1y --target 0.95"
REPLACE = "replace --usage 3000h"


def run(name, command, *more):
    verb, *options = command.split()
    path = name if isinstance(name, Path) else next(LISTS.glob(f"{name}*"))
    arguments = [verb, str(path), *options, *map(str, more)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def answer(name, command=STOCK, *more):
    result = run(name, command, *more, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("name", "options", "named"),
    [
        ("fleet_plain", "", []),
        ("01_", "", []),
        ("02_", "", []),
        ("04_", "", ["Transit time"]),
        ("05_", "", ["calendar time or in operating time"]),
        ("06_", "", []),
        ("08_", "--usage 200000km", []),
        ("08_", "--usage 5000h,200000km", []),
        ("08_", "--usage 5000,200000km", []),
        ("09_", "--skip-unrated", ["row 5", "Label"]),
    ],
)
def test_the_plain_fleet(name, options, named):
    found = answer(name, f"{STOCK} {options}")
    assert list(found.get("totals", found["spares"]).values()) == [3, 3, 6]
    assert (found["used"], sum(found["spares"].values())) == ({"cost": 23100}, 12)
    assert found["availability"] == pytest.approx(0.970871, abs=1e-6)
    assert all(x in y for x, y in zip(named, found["warnings"], strict=True))


def test_distance_alone_needs_no_hours():
    found = answer("08_", "stock --fleet 20 --usage 200000km --target 0.97 --strict")
    assert found["used"] == {"cost": 23100}


def test_rows_of_one_part_keep_their_keys():
    for command, cost in ((STOCK, 23100), (KIT, 28500)):
        found = answer("01_", command)
        assert found["used"] == {"cost": cost}
        both = found["spares"]["Car A / Compressor"] + found["spares"]["Car B / Compressor"]
        assert both == found["totals"]["Compressor"]


def test_levels_give_parents():
    assert answer("02b_levels") == answer("02b_twin")
    assert answer("02b_levels")["used"] == {"cost": 19400}


@pytest.mark.parametrize("command", [STOCK, KIT])
def test_redundancy_is_cheaper(command):
    found = answer("03_", command, "--strict")
    assert found == answer("03b", command)
    assert found["used"]["cost"] < answer("fleet_plain", command)["used"]["cost"]


def test_the_stores_columns_are_read():
    found = answer("07_", STOCK, "--strict")
    assert list(found["today"]["spares"].values()) == [3, 10, 3]


def test_overhauls_make_demands():
    found = answer("10_", "stock --fleet 20 --usage 5000 --budget cost=0 --strict")
    mean = stats.expon(scale=9000).cdf(3000) * 9000
    away = 40 * 45 / mean + 160 * 30 / 60000 + 80 * 60 / 25000
    assert found["backorders"] == pytest.approx(away * 5000 / 365)


def test_a_consumable_with_a_depot():
    found = answer("11_", STOCK, "--sites", LISTS / "sites_plain.csv")
    assert found["availability"] >= 0.97
    assert found["spares"]["Brake pad"] > 2500


def parts():
    listed = ((2, 9000, 45, 4000), (8, 60000, 30, 700), (4, 25000, 60, 1500))
    return [
        jr.StockPart(quantity=n, failure_rate=1 / life, turnaround=24 * days, uses={"cost": cost})
        for n, life, days, cost in listed
    ]


def test_each_site_has_its_usage(tmp_path):
    usage = [7000 / 8760, 2000 / 8760]
    plan = jr.allocate_stock(parts(), [12, 8], target=0.97, usage=usage, ship_time=[48, 72])
    in_km = tmp_path / "sites.csv"
    in_km.write_text("Site,Fleet,Transit [d],Annual km\nNorth,12,2,280000\nHarbour,8,3,80000\n")
    for name, sites in (("fleet_plain", LISTS / "sites_hours.csv"), ("08_", in_km)):
        found = answer(name, "stock --target 0.97 --strict", "--sites", sites)
        assert found["availability"] == pytest.approx(plan.availability, rel=1e-10)


def test_a_sites_remedy_acts_on_the_sites(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("Site,Trams,Shipping time [days],Sheds\nNorth,12,2,3\nHarbour,8,3,4\n")
    assert '--site-column "fleet=HEADER"' in run("fleet_plain", STOCK, "--sites", sites).stderr
    options = "--sites", sites, "--site-column", "fleet=Trams"
    [warning] = answer("fleet_plain", STOCK, *options)["warnings"]
    assert '--site-ignore "Sheds"' in warning
    assert answer("fleet_plain", STOCK, *options, "--site-ignore", "Sheds")["warnings"] == []


def test_a_kits_mission_is_in_calendar_time_with_a_usage():
    half = answer("fleet_plain", "kit --mission 2y --usage 4380 --target 0.95")
    distance = answer("08_", "kit --mission 350400km --usage 1000km --target 0.95")
    assert half == answer("fleet_plain", KIT)
    assert distance["spares"] == half["spares"]


@pytest.mark.parametrize(
    ("name", "options", "warnings"),
    [("20_", "", 1), ("21_", "", 1), ("22_", "--as-of 2024-12-31", 0)],
)
def test_the_plain_gearbox(name, options, warnings):
    found = answer(name, f"{REPLACE} {options}")
    gearbox = found["assets"]["Gearbox"]
    assert (round(gearbox["replace_at"]), gearbox["overdue"]) == (16646, False)
    plain = answer("assets_plain", REPLACE)["assets"]["Gearbox"]
    assert gearbox["failures"] == pytest.approx(plain["failures"])
    assert len(found["warnings"]) == warnings


def test_redundancy_with_a_life_limit_errs_on_the_safe_side(tmp_path):
    (path := tmp_path / "parts.csv").write_text(
        "Part,Qty,Needed,MTBF [h],TBO [h],Cost\nA,2,1,9e3,3e3,1"
    )
    found, plain = answer(path, KIT), answer(path, KIT, "--ignore", "Needed")
    assert found["spares"] == plain["spares"]
    assert "every unit is taken to be needed" in found["warnings"][0]
