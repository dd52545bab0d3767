"""`jaxrel stock`, from the list to the files that it writes."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

pytestmark = pytest.mark.usefixtures("empty_folder")

TWO = "Part,Qty,MTBF [h],Turnaround [days],Cost\nPump,1,9600,20,5000\nFan,2,4800,20,1000\n"
SITES = "Site,Fleet,Shipping time [days]\nNorth,12,2\nSouth,8,5\n"
FLEET = "--fleet 20 --usage 8760 --budget cost=17000"


def stock(text, options=FLEET, sites=None):
    Path("parts.csv").write_text(text)
    if sites:
        Path("sites.csv").write_text(sites)
        options += " --sites sites.csv"
    return CliRunner().invoke(app, ["stock", "parts.csv", *options.split()], catch_exceptions=False)


def answer(text, options=FLEET, sites=None):
    result = stock(text, f"{options} --json", sites)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TWO, FLEET),
        (TWO.replace(",20,", ",40,"), FLEET.replace("8760", "4380")),
        (
            "Part,Qty,MTBF [h],Cost\nPump,1,9600,5000\nFan,2,4800,1000\n",
            f"{FLEET} --turnaround 20d",
        ),
        ("Part,Qty,Annual demand,TAT [h],Cost\nPump,1,18.25,480,5000\nFan,2,73,480,1000\n", FLEET),
        (
            "Part,Qty,MTBF [h],Repair cycle [days],Scrap [%],Lead time [days],Cost\n"
            "Pump,1,9600,10,10,110,5000\nFan,2,4800,,,20,1000\n",
            FLEET,
        ),
    ],
)
def test_every_way_to_give_pipelines_of_one_and_four(text, options):
    found = answer(text, options)
    assert found["spares"] == {"Pump": 2, "Fan": 7}
    assert found["backorders"] == pytest.approx(0.18839892657469032, rel=1e-10)
    pump = 3 / np.e - 1
    up = (1 - pump / 20) * (1 - (found["backorders"] - pump) / 40) ** 2
    assert found["availability"] == pytest.approx(up, rel=1e-12)
    assert (found["used"], found["optimal"], found["warnings"]) == ({"cost": 17000}, True, [])


def test_targets():
    options = "--fleet 20 --usage 8760 --objective"
    assert answer(TWO, f"{options} backorders --target 0.19")["used"] == {"cost": 17000}
    assert answer(TWO, f"{options} backorders --target 6")["used"] == {"cost": 0}
    assert 0.9 <= answer(TWO, f"{options} fill_rate --target 90%")["fill_rate"] < 0.93


def test_sites_agree_with_the_library():
    found = answer(TWO, "--usage 8760 --budget cost=30000", SITES)
    parts = [
        jr.StockPart(failure_rate=1 / life, quantity=n, turnaround=480, uses={"cost": cost})
        for life, n, cost in ((9600, 1, 5000), (4800, 2, 1000))
    ]
    plan = jr.allocate_stock(parts, [12, 8], {"cost": 30000}, ship_time=[48, 120])
    assert found["availability"] == pytest.approx(plan.availability, rel=1e-12)
    assert list(found["depot_spares"].values()) == plan.depot_spares.tolist()
    assert list(found["base_spares"]["South"].values()) == plan.base_spares[:, 1].tolist()


def test_parent_by_its_part_number():
    text = "Part number,Name,Qty,Annual demand,TAT [y],Cost,Parent,Min spares,Max spares\n"
    text += (
        "100,Radar,1,16,0.0625,9,-,4,4\n101,Card,1,8,1,1,100,10,10\n102,Tube,1,8,1,1,radar,10,10\n"
    )
    assert answer(text)["backorders"] == pytest.approx(0.20273360800185206, rel=1e-10)


def test_stock_on_hand_is_free():
    text = TWO.replace("Cost", "Cost,On hand").replace("5000", "5000,2").replace("1000", "1000,1")
    found = answer(text, FLEET.replace("17000", "6000"))
    assert (found["spares"], found["to_buy"]) == ({"Pump": 2, "Fan": 7}, {"Pump": 0, "Fan": 6})


@pytest.mark.parametrize(
    ("text", "options", "sites", "warning"),
    [
        (TWO, "--fleet 20 --budget cost=1e4", None, "--usage 8760"),
        (TWO, f"{FLEET} --turnaround 3d", None, "--turnaround is not used"),
        (TWO.replace("Turnaround", "Lead time"), FLEET, None, "taken to be bought again"),
        (
            "Part,Qty,MTBF [h],Annual demand,TAT [h],Cost\nFan,1,9,3,2,1\n",
            FLEET,
            None,
            "and not the life",
        ),
        (
            "Part,Qty,MTBF [h],Weibull shape,TAT [h],Cost\nFan,1,900,3,2,1\n",
            FLEET,
            SITES,
            "constant rate",
        ),
        (TWO.replace("9600", "96"), FLEET, None, "the availability is 0"),
    ],
)
def test_assumptions_are_warnings(text, options, sites, warning):
    [line] = answer(text, options, sites)["warnings"]
    assert warning in line
    assert stock(text, f"{options} --strict", sites).exit_code == 2


@pytest.mark.parametrize(
    ("text", "options", "sites", "message"),
    [
        (TWO, "--budget cost=1", None, "--fleet 20"),
        (TWO, "--fleet 20", None, "Give a budget"),
        (TWO, "--fleet 20 --target 95", None, "below 1"),
        (TWO, f"{FLEET} --objective uptime", None, "--objective is"),
        (TWO, FLEET.replace("8760", "0.5"), None, "hours a year"),
        (TWO, f"{FLEET} --target 0.9999", None, "The best within the budgets is 0.99"),
        (TWO.replace("Turnaround [days]", "MTTR [h]"), FLEET, None, "MTTR"),
        (TWO.replace("Turnaround [days]", "Bin"), FLEET, None, "--turnaround 30d"),
        (TWO.replace("4800,20", "4800,"), FLEET, None, 'row 3, column "Turnaround [days]": "Fan"'),
        (TWO.replace("4800", "0.001"), FLEET, None, '"Fan" has a mean of 1.92e+07 units'),
        ("Part,MTBF [h],TAT [h],Scrap [%],Cost\nFan,90,2,5,1\n", FLEET, None, "needs a lead time"),
        ("Part,MTBF [h],TAT [h],Parent,Cost\nFan,90,2,Rdar,1\n", FLEET, None, 'column "Parent"'),
        (TWO, FLEET, SITES.replace("12", "13"), "has 21 systems"),
        (TWO, FLEET, SITES.replace("8,5", "8,"), "sites.csv, row 3"),
        (TWO, FLEET, SITES.replace("Fleet", "Trams"), "Change the file itself"),
        (TWO, f"{FLEET} --out sites.csv", SITES, "list of sites"),
    ],
)
def test_bad_input_is_explained(text, options, sites, message):
    result = stock(text, options, sites)
    assert result.exit_code == 2
    assert message in result.stderr


def test_files_keep_the_users_text_as_text():
    text, sites = TWO.replace("Pump", "=1+<b>"), SITES.replace("North", "<i>$x$")
    assert stock(text, f"{FLEET} --out s.xlsx --report s.html", sites).exit_code == 0
    header, first, _ = openpyxl.load_workbook("s.xlsx").worksheets[0].iter_rows()
    assert [cell.value for cell in header[:5]] == [
        "Part",
        "Qty",
        "Spares",
        "At the depot",
        "At <i>$x$",
    ]
    assert (first[0].value, first[0].data_type) == ("=1+<b>", "s")
    page = Path("s.html").read_text()
    assert "<b>" not in page
    assert "<i>" not in page
    assert page.index("Availability against the budget") < page.index("What to improve")


def test_bundled_examples():
    for name in ("fleet", "sites"):
        hint = CliRunner().invoke(app, ["example", name]).stdout.split("jaxrel ")[-1]
        result = CliRunner().invoke(app, [*hint.split("--report")[0].split(), "--strict"])
        assert "Optimal               proven" in result.stdout
    for name in ("trains", "holdings"):
        hint = CliRunner().invoke(app, ["example", name]).stdout.split("jaxrel ")[-1]
        assert CliRunner().invoke(app, [*hint.split(), "--strict"]).exit_code == 0
