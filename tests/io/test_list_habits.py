"""The vocabulary, layouts and doubts of published parts lists."""

import math
import re
import shlex

import openpyxl
import pytest

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list import read_parts_list


@pytest.fixture
def read(tmp_path):
    """Read a list given as text, with " / " for a line break."""

    def read_text(text, *arguments, **options):
        (tmp_path / "parts.csv").write_text(text.replace(" / ", "\n"), "utf-8")
        return read_parts_list(tmp_path / "parts.csv", *arguments, **options)

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "Model,Qty per aircraft,MTBUR [FH],Prix unitaire / Pump,4,20000,9",
        "Subassembly,QPEI,λp [FPMH],Standard price / Pump,4,50,9",
        "Item,num_units,Annual failure rate,cost_usd / Pump,4,0.438,9",
        "Part,Qty,AFR,Cost / Pump,4,43.8%,9",
        "Part,Qty,AFR (%),Cost / Pump,4,43.8,9",
        "Repuesto;Cantidad;Tasa de fallos [1/año];Precio unitario / Pump;4;0,438;9",
        "Benennung;Stückzahl;Ausfallrate [FIT];Preis;Preiseinheit / Pump;4;50000;900;100",
        "Désignation;Quantité;Taux de défaillance (par million d'heures);Coût / Pump;4;50;9",
        "部件名称,数量,平均故障间隔时间(小时),单价(元) / Pump,4,20000,9",
        "Part,Qty,Failure rate per flight hour,Cost / Pump,4,5e-5,9",
        "Part,Qty,Failures per 1000 operating hours,Cost / Pump,4,0.05,9",
        "Part,Qty,Failure rate,Unit,Cost / Pump,4,50,FPMH,9",
        ",,years, / Part,Qty,MTBF,Cost / Pump,4,2.283105022831,9",
        "Part,Qty,Failure rate (per 10^6 hours),,,Cost / ,,Lower,Mean,Upper, / Pump,4,1,50,200,9",
        "Part,Qty,MTBF [h],Cost, / ,,,Total,Each / Pump,4,20000,36,9",
        "Part,Qty,MTBF [h],Duty cycle,K factor,Cost / Pump,4,10000,25%,2,9",
        "Part,Qty,MTBF [h],Duty [h/day],Cost / Pump,4,10000,12,9",
        "Part,Qty,Failure rate [FPMH],Total failure rate [FPMH],Cost / Pump,4,50,200,9",
        "Part,Qty,Weibull scale [h],Weibull shape,Cost / Pump,4,22567.58334191,2,9",
        "Part,Qty,Failure mode,Failure rate [FPMH],Cost / Pump,4,Leak,30,9 / ,,Seizure,20,",
        "Part,Qty,Failure mode,Failure rate [FPMH],Cost / Pump,4,Leak,30,9 / PUMP.,4,Jam,20,9",
        "Part,Qty,Failure mode,λp [FPMH],α,Cost / Pump,4,Leak,50,0.5,9 / Pump,4,Jam,50,0.5,9",
        "Part,Qty,Failure mode,Failure rate [FPMH],Mode ratio,Cost"
        " / Pump,4,Leak,50,70%,9 / ,,Jam,,30%,",
        "Part,Qty,Failure mode,Failure rate [FPMH],Cost / Pump,4,,50,9 / ,,Leak,30, / ,,Jam,20,",
        "Part,Qty,Failure mode,Failure rate [FPMH],Cost / Pump,4,,,9 / ,,Leak,30, / ,,Jam,20,",
        "Part,Qty,Failure mode,Failure rate [FPMH],Cost / Pump,4,Critical,30,9 / ,,Leak,10,"
        " / ,,Jam,20, / ,,Degraded,20, / ,,Noise,20, / ,,All modes,50,",
    ],
)
def test_four_pumps_of_20000_hours(read, text):
    [pump] = read(text, ["cost"]).rows
    assert (pump.name, pump.quantity, pump.uses) == ("Pump", 4, {"cost": 9})
    assert pump.mean_life == pytest.approx(20000)


@pytest.mark.parametrize(
    ("header", "cells", "role"),
    [
        ("πE", ("4", "6"), "k_factor"),
        ("Swap interval", ("5000", "12000"), "life_limit"),
        ("Running share", ("0.3", "1"), "duty"),
    ],
)
def test_unread_numbers_are_warned_of_and_either_remedy_settles_it(read, header, cells, role):
    text = "Part,Qty,MTBF [h],{},Cost / A,1,900,{},1 / B,2,800,{},1".format(header, *cells)
    [warning] = read(text).warnings
    column, ignore = (shlex.split(x)[1] for x in re.findall(r'--\w+ "[^"]+"', warning))
    assert column.startswith(role)
    assert read(text, ignored=[ignore]).warnings == []
    assert read(text, columns=dict([column.split("=")])).rows != read(text).rows


@pytest.mark.parametrize("header", ["Env", "Swap out", "", "B10 life", "Days of stock"])
def test_no_role_is_guessed_for_an_unread_column(read, header):
    text = f"Part,Qty,MTBF [h],{header},Cost / A,1,900,3,1 / B,2,800,7,1"
    [warning] = read(text).warnings
    [ignore] = (shlex.split(x) for x in re.findall(r'--\w+ "[^"]+"', warning))
    assert ignore[0] == "--ignore"
    assert read(text, ignored=ignore[1:]).warnings == []


@pytest.mark.parametrize(
    "header", ["MTTR [h]", "Part number", "Lead time [days]", "Severity", "Total cost"]
)
def test_numbers_that_change_nothing_are_no_warning(read, header):
    assert read(f"Name,Qty,MTBF [h],{header} / A,1,900,7 / B,2,800,3").warnings == []


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Part,MTBF [h] / A,900", "one of each"),
        ("Part,Qty,MTBF / A,1,900", "is read in hours"),
        ("Part,Qty,MTBF [y],Age / A,1,9,3", '"Age" has no unit, and is read in y'),
        ("Part,Qty,AFR / A,1,0.5", "read in 1/y"),
        ("Part,Qty,MTBF [h],Duty / A,1,900,30", "percentages"),
        ("Part,Qty,MTBF [h] / A,1,900 / A,1,800", "named as row 2"),
        ("Part,Qty,MTBF [h] / A,1,900 / B,1,800 / ,2,700", "skipped as a total"),
        ("Part,Qty,MTBF [h],MTBUR [h] / A,1,900,500", '"MTBUR \\[h\\]" is not read'),
        ("Part,Qty,MTBF [h],Unit / A,1,900,days", "gives other units"),
        ("Part,Qty,Failure mode,FIT / A,1,Leak,9 / A,1,Jam,9", "--rate-of"),
    ],
)
def test_assumptions(read, text, warning):
    [found] = read(text).warnings
    assert re.search(warning, found)


def test_the_user_says_whose_rate_a_row_gives(read):
    text = "Part,Qty,Failure mode,FPMH / A,1,Leak,10 / A,1,Jam,10"
    lives = [read(text, rate_of=whose).rows[0].mean_life for whose in ("mode", "part")]
    assert lives == pytest.approx([5e4, 1e5])


def test_a_duty_cycle_stretches_the_limit_and_the_age(read):
    [part] = read("Part,Qty,FIT,Duty,TBO [h],Hours since new / A,1,0,50%,1000,300").rows
    assert (part.mean_life, part.life_limit, part.age) == (math.inf, 2000, 600)


def test_one_run_names_everything(read):
    with pytest.raises(SpecError) as raised:
        read("Part,Qty,MTBF [h] / A,x,900 / B,1,-4 / ,3,5 / D,1,", ["cost", "mass"])
    wanted = ["the cost", "the mass", "row 2.*Qty", "row 3.*MTBF", "row 4.*name", "row 5.*MTBF"]
    lines = str(raised.value).splitlines()
    assert all(re.search(x, line) for x, line in zip(wanted, lines, strict=True))


def test_a_remedy_leaves_a_blank_for_the_unit(read):
    with pytest.raises(SpecError, match=r'--column "failure_rate=Failure rate \[UNIT\]"'):
        read("Part,Qty,Failure rate / A,1,3")


@pytest.mark.parametrize(
    "rows", ["Cost / A,1,9,€5 / B,1,9,$5", "Cost,Currency / A,1,9,5,EUR / B,1,9,5,USD"]
)
def test_mixed_currencies(read, rows):
    with pytest.raises(SpecError, match=r"row 3.*mixes currencies"):
        read(f"Part,Qty,MTBF [h],{rows}", ["cost"])


def workbook(path, **cells):
    book = openpyxl.Workbook()
    for row in (["Part", "Qty", "MTBF [h]", "Cost"], ["A", 1, 900, 5], ["B", 2, 800, 6]):
        book.active.append(row)
    for place, (value, form) in cells.items():
        book.active[place], book.active[place].number_format = value, form
    book.save(path / "parts.xlsx")
    return path / "parts.xlsx"


def test_currencies_mixed_in_the_formats_of_cells(tmp_path):
    path = workbook(tmp_path, D2=(5, "[$€-407] 0.00"), D3=(6, '"$"0.00'))
    with pytest.raises(SpecError, match="mixes currencies"):
        read_parts_list(path, ["cost"])


@pytest.mark.parametrize("place", ["Z1048576", "XFD1048576"])
def test_a_stray_cell_is_named_and_the_table_read(tmp_path, place):
    listed = read_parts_list(workbook(tmp_path, **{place: (7, "General")}))
    assert [row.mean_life for row in listed.rows] == [900, 800]
    assert place in listed.warnings[0]
