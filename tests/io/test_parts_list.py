"""However a parts list is saved, it gives the same parts or a message that names the cause."""

import csv
import io
import re
from pathlib import Path

import openpyxl
import pytest

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list import PartRow, hours, read_parts_list, resource_name

SAMPLE = Path(__file__).parents[1] / "data" / "parts.csv"
GRID = list(csv.reader(io.StringIO(SAMPLE.read_text(encoding="utf-8"))))
NUMBER = re.compile(r"[\d.]+")


@pytest.fixture
def read(tmp_path):
    """Read a list given as text, with " / " for a line break."""

    def read_text(text, *arguments, saved_as="utf-8", **options):
        (tmp_path / "parts.csv").write_bytes(text.replace(" / ", "\n").encode(saved_as))
        return read_parts_list(tmp_path / "parts.csv", *arguments, **options)

    return read_text


def as_text(grid, separator=",", line_end="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(grid)
    return text.getvalue()


def assert_is_sample(parts):
    assert [row[1:] for row in parts.rows] == [row[1:] for row in read_parts_list(SAMPLE).rows]


def workbook(path, **grids):
    book = openpyxl.Workbook()
    for name, grid in grids.items():
        sheet = book.create_sheet(name)
        for row in grid:
            sheet.append([float(cell) if NUMBER.fullmatch(cell) else cell or None for cell in row])
    book.save(path)
    return book


def test_sample():
    rows, units, notes, *_ = read_parts_list(SAMPLE, ["mass"])
    uses = {"cost": 59.57, "mass": 2.845}
    assert len(rows) == 20
    assert rows[1] == PartRow(3, "Fan", "Cooling", 1, 291400, None, None, 0, None, uses)
    assert [row.group for row in rows if row.name == "Pump"] == ["Cooling", "Hydraulics"]
    assert units == {"cost": "EUR", "mass": "kg"}
    assert all(header in note for header, note in zip(GRID[0], notes, strict=True))
    with pytest.raises(SpecError, match=r'parts.csv, row 3 \("Fan"\): Volume is empty'):
        read_parts_list(SAMPLE, ["volume"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_ways_of_saving(read, encoding, separator, line_end):
    assert_is_sample(read(as_text(GRID, separator, line_end), saved_as=encoding))


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "\xa0,", "'."])
@pytest.mark.parametrize("separator", ",;")
def test_ways_of_writing_numbers(read, marks, separator):
    def rewritten(cell):
        return f"{float(cell):,g}".translate(str.maketrans(",.", marks))

    grid = [[rewritten(cell) if NUMBER.fullmatch(cell) else cell for cell in row] for row in GRID]
    assert_is_sample(read(as_text(grid, separator)))


@pytest.mark.parametrize(
    "grid",
    [
        [["Spares; rev. 2, draft"], ["Part", "list"], [], *GRID, [], ["* MTBF from field data"]],
        [*GRID[:7], ["", "Cooling total", "8", "9000"], [""] * 8, *GRID[7:], ["TOTAL", "", "34"]],
        [*GRID[:7], ["", "", "8", "", "", "4158.01"], GRID[0], *GRID[7:]],
        [*GRID[:7], ["Power"], ["", *GRID[7][1:]], *GRID[8:]],
        [["remarks", *row[::-1]] for row in GRID],
        [[cell.upper() for cell in GRID[0]], *GRID[1:]],
    ],
)
def test_layouts(read, tmp_path, grid):
    assert_is_sample(read(as_text(grid)))
    workbook(tmp_path / "parts.xlsx", Parts=grid, About=[["Issued", "May"]])
    assert_is_sample(read_parts_list(tmp_path / "parts.xlsx"))


@pytest.mark.parametrize(
    ("header", "cell", "mean_life"),
    [
        ("MTBF", "500", 500),
        ("MTBF (days)", "10", 240),
        ("mttf_years", "2", 17520),
        ("MTBF/y", "2", 17520),
        ("MTBF [1000 h]", "2", 2000),
        ("MTBF [h]", "5 y", 43800),
        ("Failure rate (FIT)", "500", 2e6),
        ("FIT", "500", 2e6),
        ("Failures per million hours", "4", 250_000),
        ("Failure rate (per 1,000,000 hours)", "4", 250_000),
        ("λ [10⁻⁶/h]", "4", 250_000),
        ("Failure rate /10⁶ h", "4", 250_000),
        ("Failure rate [h⁻¹]", "1e-4", 1e4),
        ("Failure rate [1/year]", "0,5", 17520),
        ("Failure rate (%/1000h)", "2", 50_000),
        ("Failure rate", "500 FIT", 2e6),
    ],
)
def test_lives(read, header, cell, mean_life):
    assert read(f"Part;{header} / Fan;{cell}").rows[0].mean_life == pytest.approx(mean_life)


def test_every_role(read):
    parts = read(
        "Item;Description;Number in system;MTBF;Beta;Dormant failure rate (FIT);Min spares;"
        "Max. spares;Total cost;Price;Weight;Power [W] / "
        "1;Fan;2 pcs;100;1,5;1000;1;3;10;€5;2 kg;40 / 2;Pump;1;200;-;0;;;7;7 EUR;3 kg;0",
        ["power"],
    )
    fan, pump = parts.rows
    assert fan[1:9] == ("Fan", "", 2, 100, 1.5, pytest.approx(1e6), 1, 3)
    assert pump[1:10] == (
        "Pump",
        "",
        1,
        200,
        None,
        None,
        0,
        None,
        {"cost": 7, "mass": 3, "power": 0},
    )
    assert parts.units == {"cost": "€", "mass": "kg", "power": "W"}


def test_rows_of_units_and_qualifiers(read):
    parts = read(",,Storage,Total / Part,MTBF,MTBF,Cost / ,days,y,EUR / Fan,2,1,9")
    assert parts.rows == [PartRow(4, "Fan", "", 1, 48, None, 8760, 0, None, {})]


def test_headings_name_groups(read):
    parts = read("Part,MTBF / Cooling, / Fan,1 / Power / Fan,2 /  / Checked in May")
    assert [(row.group, row.name) for row in parts.rows] == [("Cooling", "Fan"), ("Power", "Fan")]


def test_parts_that_sound_like_totals(read):
    names = ["Totalizer", "Sum amplifier", "Total pressure probe", "Mean well supply"]
    parts = read(" / ".join(["Part,MTBF,Cost", *(f"{name},9,5" for name in names), "Total,2,20"]))
    assert [row.name for row in parts.rows] == names


@pytest.mark.parametrize(
    ("columns", "mean_life", "shape"),
    [
        ({"mtbf": "life in years"}, 17520, 3),
        ({"mtbf": "MTBF [h] [days]", "shape": ""}, 24, None),
        ({"mtbf": "MTBF (field) [days]"}, 96, 3),
        ({"failure_rate": "Rate (FIT)"}, 2e8, 3),
    ],
)
def test_columns_can_be_given(read, columns, mean_life, shape):
    text = "Part,MTBF [h],Life in years,MTBF (field),Rate,Shape / Fan,1,2,4,5,3"
    assert read(text, (), columns).rows[0][4:6] == (pytest.approx(mean_life), shape)


def test_mtbf_and_failure_rate_complete_each_other(read):
    parts = read("Part,MTBF,FPMH / A,300000,3.33 / B,,4 / C,7,")
    assert [row.mean_life for row in parts.rows] == pytest.approx([300_000, 250_000, 7])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Part,MTBF / Blower,n/a", r'row 2 \("Blower"\): MTBF is "n/a". Give a number of hours'),
        ("Part,MTBF / Fan,-5", "above zero"),
        ("Part,MTBF / Fan,5 m", '"5 m"'),
        ("Part;MTBF / Fan;20.000", "could be 20 or 20000.*--decimal"),
        ("Part,MTBF (furlongs) / Fan,5", "unknown unit"),
        ("Part,MTBF (thousands) / Fan,5", "unknown unit"),
        ("Part,MTBF,Cost / A,5,1 / B,5,2 / System,2,3", "a part or a total"),
        ("Group,Part,MTBF / Amplifier,A,5 / ,Sum amplifier,2", "a part or a total"),
        ("Part,Failure rate / Fan,5", "no unit.*--column"),
        ("Part,Failure rate (per 10E6 h) / Fan,5", "unknown unit"),
        ("Part,MTBF,MTTF / Fan,5,6", 'both "MTBF" and "MTTF".*--column'),
        ("Part,MTBF,FIT / Fan,5,6", '"FIT" gives.*--column'),
        ("Part,Qty / Fan,5", "no column gives the mtbf"),
        ("Part,MTBF", "no parts"),
        ("Part,MTBF,Qty / Fan,5,0", "whole number"),
        ("Part,MTBF,Qty / Fan,5,2.5", "whole number"),
        ("Part,MTBF,Qty / Fan,5,", "Qty is empty"),
        ("Part,MTBF,Qty per ship / Fan,5,2", "may be the quantity"),
        ("Part,MTBF,Standby MTBF / Fan,5,2", "may be the storage_mtbf"),
        ("Part,MTBF,Min spares,Max spares / Fan,5,3,2", "above the most"),
        ("Part,MTBF / Fan,5 / ,6", "row 3: the name is empty"),
        ("Part,MTBF / Fan,5 / Pump, / Hose,6", "Pump.*no numbers"),
        ("Part,Qty,MTBF / Fan,1,5 / Total air probe,4,", "MTBF is empty"),
        ("Part,MTBF,Cost / A,5,1 / B,5,2 / Total rotating,2,3", "a part or a total"),
        ("Part,MTBF,Cost,Notes / A,5,1, / B,5,2,50,", "row 3: it has 5 cells"),
        ("Part,MTBF,Shape,Cost / A,5,1,1 / B,5,2", "row 3: it has 3 cells"),
        ("Group,Part,Qty,MTBF / G,A,1,5 / G;B;1;5 / G,C,1,5", "in one cell"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(SpecError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "header",
    [
        "Total cost",
        "Extended price",
        "Cost (total)",
        "Cost total [EUR]",
        "Price [EUR/kg]",
        "Price/kg",
    ],
)
def test_only_the_cost_of_one_part_is_its_cost(read, header):
    with pytest.raises(SpecError, match="no column gives the cost of one part"):
        read(f"Part,MTBF,{header} / Fan,5,6", ["cost"])


@pytest.mark.parametrize("cells", [("500 g", "2"), ("500 g", "2 kg"), ("1", "-2"), ("5%", "6%")])
def test_a_doubtful_resource_is_refused_only_if_needed(read, cells):
    text = "Part,MTBF,Mass / A,5,{} / B,5,{}".format(*cells)
    assert [row.uses for row in read(text).rows] == [{}, {}]
    with pytest.raises(SpecError, match="Mass is"):
        read(text, ["mass"])


def test_sheets_and_merged_cells(tmp_path):
    path = tmp_path / "parts.xlsx"
    book = workbook(path, Old=GRID[:3], New=GRID)
    book["New"].merge_cells("A2:A7")
    book["Old"].merge_cells("E2:E3")
    book.save(path)
    assert_is_sample(read_parts_list(path, sheet="new"))
    for sheet, cause in [(None, "--sheet"), ("Nw", "Did you mean"), ("Old", "shape is merged")]:
        with pytest.raises(SpecError, match=cause):
            read_parts_list(path, sheet=sheet)


def test_resource_name():
    names = [resource_name(text) for text in ("Weight", " Price", "unit_cost", "Power")]
    assert names == ["mass", "cost", "cost", "power"]


def test_hours():
    times = {"8760": 8760, "2y": 17520, "90d": 2160, "36 months": 26280, "1.5e4 h": 15000}
    assert {text: hours(text) for text in times} == times
    for text in ("5m", "8,760", "0", "-1y", "nan", "soon", "2 fortnights", "1y 2d", "5 ms", ""):
        with pytest.raises(SpecError):
            hours(text)
