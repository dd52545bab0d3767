"""Lists with levels, shared part numbers, redundancy, other clocks, dates and second files."""

import math
import re
import shlex
from datetime import date

import openpyxl
import pytest

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list import ASSETS, KIT, SITES, STOCK, ListSetting, Usage, read_parts_list


@pytest.fixture
def save(tmp_path):
    def save_text(text, name="parts.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n"), "utf-8")
        return tmp_path / name

    return save_text


@pytest.fixture
def read(save):
    def read_text(text, purpose=KIT, usage=(), as_of=None, fleet=1, bases=(), join=(), **options):
        joins = [(save(x, f"other{i}.csv"), None) for i, x in enumerate(join)]
        setting = ListSetting(Usage.of(usage), as_of, fleet, bases)
        return read_parts_list(save(text), purpose=purpose, setting=setting, joins=joins, **options)

    return read_text


def quantities(listed):
    return {row.name: row.quantity for row in listed.rows}


def remedies(warning):
    return [
        dict([shlex.split(x)[0].split("=")]) for x in re.findall(r'--column ("[^"]+")', warning)
    ]


@pytest.mark.parametrize(
    ("header", "cell", "usage"),
    [
        ("Base_FIT", "50000", ()),
        ("base_failure_rate_fpmh", "50", ()),
        ("AvgAnnualFailureRate", "0.438", ()),
        ("PredictedMTBFHours", "20000", ()),
        ("λref [FIT]", "50000", ()),
        ("λref", "50000", ()),
        ("MDBF [km]", "800000", ("5000", "200000km")),
        ("MDBF [1000 km]", "800", ("5000h", "200000 km/y")),
        ("Mean miles between failures", "100000", ("5000", "40233.6km")),
        ("MTBF (cycles)", "4000", ("10h/day", "2 cycles a day")),
        ("Failures per million km", "1.25", ("5000", "200000km")),
        ("MTBF", "800000 km", ("5000", "200000km")),
        ("Failure rate [per calendar year]", "0.25", ("5000",)),
        ("MTBF [calendar years]", "4", ("5000",)),
        ("MTBF [operating days]", "833.33333333", ("5000",)),
    ],
)
def test_20000_running_hours(read, header, cell, usage):
    listed = read(f"Sub-component,Qty,{header} / Pump,4,{cell}", usage=usage)
    assert listed.rows[0].mean_life == pytest.approx(20000)
    assert len(listed.warnings) == (header == "λref")


def test_a_clock_needs_its_own_usage(read):
    with pytest.raises(SpecError, match='--usage "NUMBER landings"'):
        read("Part,Qty,MTBF [landings] / Tyre,4,200", usage=["900 cycles"])
    with pytest.raises(SpecError, match="unknown unit"):
        read("Part,Qty,MTBF [h],Turnaround [km] / Tyre,4,200,3", STOCK, usage=["900km"])


@pytest.mark.parametrize(
    ("header", "cell", "field", "taken", "other"),
    [
        ("Failures per unit per year", 0.5, "mean_life", 8760, 17520),
        ("MTBF [years]", 2, "mean_life", 17520, 8760),
        ("MTBF [h],Age [years]", "9,4", "age", 17520, 35040),
        ("MTBF [h],TBO [months]", "9,24", "life_limit", 8760, 17520),
    ],
)
def test_years_may_be_on_either_clock(read, header, cell, field, taken, other):
    text = f"Part,Qty,{header} / Pump,1,{cell}"
    listed = read(text, usage=["4380"])
    [warning] = listed.warnings
    assert getattr(listed.rows[0], field) == pytest.approx(taken)
    assert re.search(f"{taken:,} running hours.*{other:,}", warning)
    for columns, hours in zip(remedies(warning), (taken, other), strict=True):
        settled = read(text, usage=["4380"], columns=columns)
        assert (getattr(settled.rows[0], field), settled.warnings) == (pytest.approx(hours), [])
    assert read(text).warnings == []


def test_the_calendar_ignores_a_duty_and_runs_in_storage(read):
    text = "Part,Qty,Duty,MTBF [calendar years],TBO [h],Storage MTBF [h] / Pump,1,25%,2,100,8000"
    [pump] = read(text, usage=["4380"]).rows
    assert (pump.mean_life, pump.life_limit, pump.storage_life) == pytest.approx((8760, 400, 4000))


@pytest.mark.parametrize(
    ("header", "levels"),
    [
        ("Level", "1 2 3 2 1"),
        ("BOM level", "0 1 2 1 0"),
        ("Lvl", ".1 ..2 ...3 ..2 .1"),
        ("Indenture", "A B C B A"),
        ("Item", "1 1.1 1.1.1 1.2 2"),
        ("WBS", "1.0 1.1 1.1.1 1.10 2.0"),
        ("", "1. 1.1. 1.1.1. 1.2. 2."),
    ],
)
def test_quantities_multiply_down_the_levels(read, header, levels):
    rows = ["Car,2,", "Door,3,", "Motor,2,900", "Fan,5,800", "Horn,1,700"]
    body = " / ".join(map(",".join, zip(levels.split(), rows, strict=True)))
    listed = read(f"{header},Part,Qty,MTBF [h] / {body}")
    assert (quantities(listed), listed.warnings) == ({"Motor": 12, "Fan": 10, "Horn": 1}, [])


@pytest.mark.parametrize(
    "text",
    [
        "Level,Part,Qty,MTBF [h] / 1,Door,4,100 / 2,Drive,3, / 3,Motor,2,9000",
        "Parent,Part,Qty,MTBF [h] / Drive,Motor,2,9000 / ,Door,4,100 / Door,Drive,3,",
    ],
)
def test_an_assembly_with_a_rate_is_a_parent_or_a_doubt(read, text):
    rows = {row.name: row for row in read(text, STOCK).rows}
    assert (rows["Motor"].quantity, rows["Motor"].parent) == (6, rows["Door"].row)
    assert quantities(read(text)) == {"Door": 4, "Motor": 24}
    assert "both are counted" in read(text).warnings[0]


@pytest.mark.parametrize("levels", ["O I D", "2 1 3", "1 3 2"])
def test_other_levels_are_not_an_indent(read, levels):
    listed = read(
        "Level,Part,Qty,MTBF [h] / {},A,2,9 / {},B,2,9 / {},C,2,9".format(*levels.split())
    )
    assert set(quantities(listed).values()) == {2}
    assert "not read as the levels" in listed.warnings[0]


def test_parents_in_a_circle(read):
    with pytest.raises(SpecError, match="part of itself"):
        read("Parent,Part,Qty,MTBF [h] / B,A,1,9 / A,B,1,9")


def test_one_part_number_is_one_part(read):
    listed = read(
        "Group,Part,P/N,Qty,MTBF [h],Cost,On hand / A,Fan,f-1,1,1000,5,3 / B,Fan,F-1 ,3,3000,5,"
        " / A,Clip,n/a,1,9,1, / B,Pin,n/a,1,9,1,"
    )
    fan = listed.rows[0]
    assert quantities(listed) == {"Fan": 4, "Clip": 1, "Pin": 1}
    assert (fan.mean_life, fan.on_hand, listed.warnings) == (pytest.approx(2000), 3, [])


@pytest.mark.parametrize(
    ("header", "first", "second", "count", "warning"),
    [
        ("On hand", "3", "3", 1, "counted once"),
        ("On hand", "3", "4", 1, "added up"),
        ("Cost", "3", "4", 1, "largest is taken"),
        ("Needed", "1", "2", 1, "no more than 0 of their 4"),
        ("Weibull shape", "2", "3", 2, "each has its own stock"),
    ],
)
def test_rows_of_one_part_that_differ(read, header, first, second, count, warning):
    listed = read(f"Group,Part number,Qty,MTBF [h],{header} / A,7,2,90,{first} / B,7,2,90,{second}")
    assert len(listed.rows) == count
    assert warning in listed.warnings[0]


def test_an_assembly_listed_twice_has_its_parts_once(read):
    text = "Level,Part,P/N,Qty,MTBF [h] / 1,Car A,,1, / 2,Door,D,2,100 / 3,Motor,M,2,9000"
    door, motor = read(f"{text} / 1,Car B,,1, / 2,Door,D,4,100 / 3,Motor,M,2,9000", STOCK).rows
    assert (door.quantity, motor.quantity, motor.parent) == (6, 2, door.row)
    assert motor.mean_life == pytest.approx(9000)
    door, motor = read(f"{text} / 1,Car B,,1, / 2,Door,D,4,100", STOCK).rows
    assert door.quantity * motor.quantity / motor.mean_life == pytest.approx(4 / 9000)


def test_twins_without_part_numbers(read):
    text = "Group,Part,Qty,MTBF [h],Cost / A,Fan,1,900,5 / B,Fan,2,900,5"
    [columns] = remedies(read(text).warnings[0])
    assert quantities(read(text, columns=columns)) == {"Fan": 3}
    assert read(text, columns={"part_number": ""}).warnings == []


@pytest.mark.parametrize(
    "cell", ["2oo3", "2 of 3", "2 out of 3", "2/3", "2v3", "N+1", "2+1", "3x50%"]
)
def test_two_of_three(read, cell):
    listed = read(f"Part,Qty,Redundancy,MTBF [h] / Pump,3,{cell},9 / Tank,2,none,9 / Fan,2,,9")
    assert ([x.needed for x in listed.rows], listed.warnings) == ([2, None, None], [])


@pytest.mark.parametrize(
    ("header", "cell", "needed", "warning"),
    [
        ("Redundancy", "yes", None, "not understood"),
        ("Redundancy", "1", None, "needed=Redundancy"),
        ("Redundancy", "1oo2", 3, "several redundant sets"),
        ("Notes", "3oo4", None, "needed=Notes"),
        ("Standby", "yes", None, "is not read"),
    ],
)
def test_redundancy_in_doubt(read, header, cell, needed, warning):
    listed = read(f"Part,Qty,{header},MTBF [h] / Pump,4,{cell},9")
    assert listed.rows[0].needed == needed
    assert warning in listed.warnings[0]


@pytest.mark.parametrize("cell", ["2oo3", "5", "0", "N+4"])
def test_redundancy_must_fit_the_quantity(read, cell):
    with pytest.raises(SpecError, match=r"row 2.*the quantity is 4"):
        read(f"Part,Qty,Needed,MTBF [h] / Pump,4,{cell},9")


def test_a_fleets_quantity_is_shared(read):
    pump, winch = read("Part,Fleet qty,MTBF [h] / Pump,40,900 / Winch,5,900", STOCK, fleet=20).rows
    assert (pump.quantity, pump.mean_life, winch.quantity, winch.mean_life) == (2, 900, 1, 3600)


@pytest.mark.parametrize(
    "cells",
    ["2021-01-13", "13.01.2021", "13/01/2021", "1/13/2021", "13 Jan 2021", "2021-01-13T08:00:00"],
)
def test_ages_from_dates(read, cells):
    text = f"Asset,Qty,MTBF [h],Shape,Cp,Cf,Install date / Gear,1,9e4,2,1,5,{cells}"
    listed = read(text, ASSETS, usage=["3650"], as_of=date(2021, 1, 23))
    assert (listed.rows[0].age, listed.warnings) == (pytest.approx(100), [])
    assert "--as-of" in read(text, ASSETS).warnings[0]


@pytest.mark.parametrize(
    ("cell", "problem"),
    [("02/01/2021", "could be"), ("2031-01-01", "after"), ("old", "Give a date")],
)
def test_bad_dates(read, cell, problem):
    with pytest.raises(SpecError, match=f"row 2.*{problem}"):
        read(f"Part,Qty,MTBF [h],Shape,Installed on / Gear,1,9,2,{cell}", as_of=date(2025, 1, 1))


@pytest.mark.parametrize(
    ("purpose", "header", "cells"),
    [
        (STOCK, "Repairable", "Y N"),
        (STOCK, "Customs delay [days]", "3 4"),
        (STOCK, "Site", "North South"),
        (STOCK, "Distribution", "Weibull Lognormal"),
        (KIT, "Error factor", "3 10"),
        (KIT, "On order", "0 2"),
        (ASSETS, "Downtime cost [EUR/h]", "100 200"),
        (ASSETS, "Labour cost", "100 200"),
    ],
)
def test_other_columns_that_could_matter_are_named(read, purpose, header, cells):
    text = "Part,Qty,MTBF [h],Cp,Cf,{} / A,1,9,1,2,{} / B,1,9,1,2,{}".format(header, *cells.split())
    [warning] = read(text, purpose).warnings
    assert header in warning


def test_zeros_are_named(read):
    text = "Part,Qty,FIT,Cost / A,1,0,5 / B,1,9,0 / C,1,0,1"
    rate, cost = read(text, needed=["cost"]).warnings
    assert 'rows 2 ("A") and 4 ("C"): the rate is 0' in rate
    assert 'row 3 ("B"): the cost is 0' in cost
    assert read(text, needed=["cost"], allow_zeros=True).warnings == []


def test_limits_name_the_row(read):
    with pytest.raises(SpecError, match=r"row 3.*On hand.*at most 10,000"):
        read("Part,Qty,FIT,On hand / A,1,9,3 / B,1,9,2000000")
    with pytest.raises(SpecError, match=r"row 5.*4 entries, but the limit is 3"):
        read("Part,Qty,FIT" + "".join(f" / P{i},1,9" for i in range(4)), KIT._replace(most_rows=3))


@pytest.mark.parametrize(
    "band", ["Details,Values", "Details,Values,", "Details,Values / Owner,Rail / ,", "Site,All"]
)
def test_a_band_above_the_sites(read, band):
    listed = read(f"{band} / Site,Fleet,Shipping time [days] / North,12,2", SITES)
    assert [(x.name, x.values) for x in listed.rows] == [("North", {"fleet": 12, "ship_time": 48})]


PARTS = "Part,Part number,Qty,MTBF [h] / Pump,007,1,900 / Fan,F-2,2,800"


def test_a_second_file_is_joined_by_part_number(read):
    prices = "Price list / Description;Material no;Price / Blower;f-2;1,5 / Pump;7;20 / Hose;H;3"
    listed = read(PARTS, needed=["cost"], join=[prices])
    assert [(x.name, x.uses["cost"]) for x in listed.rows] == [("Pump", 20), ("Fan", 1.5)]
    [warning] = listed.warnings
    assert 'other0.csv, row 5 ("H"): nothing matches' in warning


@pytest.mark.parametrize(
    ("other", "problem"),
    [
        (
            "P/N,Price / 007,5",
            r'row 3 \("Fan"\): Price is empty, as no row of .*other0.csv matches',
        ),
        ("P/N,Price / 007,5 / F-2,x", r"other0.csv, row 3.*Price is \"x\""),
        ("P/N,Price / 007,5 / F-2,1 / 007,6", r"rows 2 .* and 4 .* each give"),
        ("P/N,Price / 9,5", "no entry under"),
        ("Colour,Price / red,5", "no column of part numbers"),
        ("P/N,Price / 007,5,5 / F-2,1", "it has 3 cells"),
    ],
)
def test_bad_joins(read, other, problem):
    with pytest.raises(SpecError, match=problem):
        read(PARTS, needed=["cost"], join=[other])


def test_each_file_has_its_own_decimal_mark(read):
    with pytest.raises(SpecError, match="could be"):
        read(PARTS.replace("900", "900.5"), needed=["cost"], join=["P/N;Price / 007;1.250 / F-2;3"])


def test_a_sheet_of_the_same_workbook_is_joined(tmp_path):
    book = openpyxl.Workbook()
    for name, rows in (
        ("Parts", [["Part number", "Qty"], ["A-1", 2], ["B-2", 1]]),
        ("Rates", [["Part number", "MTBF [h]"], ["B-2", 800], ["A-1", 900]]),
    ):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    rows = read_parts_list(path, joins=[(path, "Rates")]).rows
    assert [(x.name, x.quantity, x.mean_life) for x in rows] == [("A-1", 2, 900), ("B-2", 1, 800)]


def test_stock_by_site(read):
    stores = "P/N,Site,Qty,In repair / 007,North,1,0 / 007,Depot,2,1 / F-2,north,4,0 / F-2,North,1,"
    wide = "P/N,Stock at depot,North on hand,In repair (Depot) / 007,2,1,1 / F-2,,5,"
    for other in (stores, wide):
        listed = read(PARTS, STOCK, bases=["North", "South"], join=[other])
        held = [{key: n for key, n in row.values.items() if n} for row in listed.rows]
        assert held == [{"on_hand@0": 2, "on_hand@1": 1, "in_repair@0": 1}, {"on_hand@1": 5}]
        assert listed.warnings == []
    assert [row.on_hand for row in read(PARTS, join=[stores]).rows] == [3, 5]
    with pytest.raises(SpecError, match=r'row 2: the site is "North"'):
        read(PARTS, STOCK, bases=["East"], join=[stores])


def test_the_lists_own_numbers_are_numbers(read):
    listed = read(
        "Part;P/N;Qty;MTBF [h];Bin;Shelf no / 1E5;0012;2;1,5;007;12", ignored=["Shelf no"]
    )
    assert listed.cells == {2: ["1E5", "0012", 2, 1.5, "007", 12]}
    assert math.isclose(listed.rows[0].mean_life, 1.5)
