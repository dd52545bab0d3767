"""A workbook's cell means what it shows, and a file that cannot be read says why."""

import io
import random
import re
import zipfile
from pathlib import Path

import pytest
import xlsxwriter

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list import read_parts_list
from jaxrel.io.sheets import read_number_table, read_sheets
from jaxrel.io.sheets.cells import UNCALCULATED, tidy, tidy_row
from jaxrel.io.sheets.numbers import marks_shown, written_number

LISTS = Path(__file__).parents[1] / "data" / "parts_lists"


@pytest.fixture
def read(tmp_path):
    """The first sheet of a file, which is given as its bytes or as the parts of a zip archive."""

    def first_sheet(content):
        (tmp_path / "book").write_bytes(content if isinstance(content, bytes) else zipped(content))
        return read_sheets(tmp_path / "book")[0]

    return first_sheet


def zipped(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return data.getvalue()


def column(sheet):
    return [row.text(0) for row in sheet.rows]


def xlsx(*cells, fill=lambda sheet: None, **options):
    """The parts of a workbook with these values and formats down its first column."""
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, options) as book:
        sheet = book.add_worksheet()
        for row, (value, code) in enumerate(cells):
            sheet.write(row, 0, value, book.add_format({"num_format": code}))
        fill(sheet)
    archive = zipfile.ZipFile(data)
    return {name: archive.read(name).decode() for name in archive.namelist()}


def with_cells(xml, calculation=""):
    parts = xlsx((1, 0))
    sheet, book = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
    parts[sheet] = re.sub("<row.*</row>", f'<row r="1">{xml}</row>', parts[sheet])
    parts[book] = parts[book].replace('fullCalcOnLoad="1"', calculation)
    return parts


EURO_ACCOUNTS = r'_-* #,##0.00\ "€"_-;\-* #,##0.00\ "€"_-;_-* "-"??\ "€"_-;_-@_-'


@pytest.mark.parametrize(
    ("stored", "code", "typed"),
    [
        (5.25, '0.0"%"', "5.25%"),
        (5, r"0.0\%", "5%"),
        (0.07, "0.0%", "7%"),
        (0.07, "%0", "7%"),
        (0.07, '0%" per year"', "7% per year"),
        (0.07, 10, "7%"),
        (2.845, '0.0" years"', "2.845 years"),
        (2.5, 'General" d"', "2.5 d"),
        (2.5, r"0.0\ \d\a\y\s", "2.5 days"),
        (120000, '#,##0 "km"', "120000 km"),
        (3, '0 "h;x";-0 "d"', "3 h;x"),
        (-3, '0 "h";[Red]-0 "d"', "-3 d"),
        (-3, "#,##0_);(#,##0)", "-3"),
        (0, '0 "h";-0 "h";"-"', "0 h"),
        (0, '0;-0;"n/a"', "n/a"),
        (4, ";;;", "4"),
        (1, '[=1]0" year";0" months"', "1 year"),
        (2, '[=1]0" year";0" months"', "2 months"),
        (9.5, "#,##0.00 [$€-407]", "9.5 €"),
        (9.5, "[$-409]0.0", "9.5"),
        (9.5, EURO_ACCOUNTS, "9.5 €"),
        (0, EURO_ACCOUNTS, "0 €"),
        (9.5, 44, "9.5 $"),
        (9.5, 7, "9.5 $"),
        (9.5, 43, "9.5"),
        (9.5, '0 "Ft"', "9.5"),
        (9, '0",-"', "9"),
        (2500, "#,##0,", "2.5"),
        (2500, '0.0," k€"', "2.5 k€"),
        (2500, '0.0,"k"', "2500"),
        (2.5e6, '[>=1000000]"$"0.0,,"M";[>=1000]"$"0.0,"k";"$"0', "2500000 $"),
        (2.5, '0.0"E-6"', "2.5E-6"),
        (2.5e-6, '0.00E+00" /h"', "2.5e-06 /h"),
        (2.5, '# ?/8" y"', "2.5 y"),
        (2.5, '"<"0.0', "<2.5"),
        (1.5, "[h]:mm", "36 h"),
        (0.125, 46, "3 h"),
        (0.125, "h:mm", "03:00:00 (a date or time)"),
        (0.125, "mm:ss.00", "03:00:00 (a date or time)"),
        (45413, 14, "2024-05-01 (a date or time)"),
        (45413.5, "[$-F800]dddd, mmmm dd, yyyy", "2024-05-01 12:00:00 (a date or time)"),
        (123, "00000", "00123"),
        (12, '"P-"0000', "P-0012"),
        (1234, '"P-"0000', "P-1234"),
        (253001234, "0000-00-000", "2530-01-234"),
        ("5", '@" years"', "5 years"),
        ("Pump", EURO_ACCOUNTS, "Pump"),
    ],
)
def test_a_cell_is_what_its_user_would_have_typed(read, stored, code, typed):
    [row] = read(xlsx((stored, code))).rows
    assert row.text(0) == typed
    number, expected = written_number(row.cell(0)), written_number(typed)
    assert (number and (number.values["."], number.unit)) == (
        expected and (expected.values["."], expected.unit)
    )


def test_a_formatted_number_has_no_doubtful_decimal_mark(read):
    [row] = read(xlsx((2.845, '0" y"'))).rows
    assert not written_number(row.cell(0)).is_ambiguous


def test_a_table_of_numbers_takes_prices_but_not_units(tmp_path):
    path = tmp_path / "points.xlsx"
    path.write_bytes(zipped(xlsx(("x", 0), (5, '0 "€"'), (5, '0"%"'))))
    assert read_number_table(path) == {"x": [5, 0.05]}
    path.write_bytes(zipped(xlsx(("x", 0), (5, '0" years"'))))
    with pytest.raises(SpecError, match='"5 years"'):
        read_number_table(path)


def test_days_may_count_from_1904(read):
    assert column(read(xlsx((43951, 14), date_1904=True))) == ["2024-05-01 (a date or time)"]


def test_parts_are_found_through_their_relationships(read):
    parts = xlsx(("Pump", 0), (5, '0"%"'))
    moves = {
        "xl/workbook.xml": "a/b/Book.xml",
        "xl/_rels/workbook.xml.rels": "a/b/_rels/Book.xml.rels",
        "xl/styles.xml": "a/my looks.xml",
        "xl/sharedStrings.xml": "words.xml",
        "xl/worksheets/sheet1.xml": "c/one.xml",
    }
    parts["_rels/.rels"] = parts["_rels/.rels"].replace("xl/workbook.xml", "/a/b/book.xml")
    parts["xl/_rels/workbook.xml.rels"] = (
        parts["xl/_rels/workbook.xml.rels"]
        .replace("styles.xml", "../my%20looks.xml")
        .replace("sharedStrings.xml", "/words.xml")
        .replace("worksheets/sheet1.xml", "./../../c/one.xml")
    )
    assert column(read({moves.get(name, name): x for name, x in parts.items()})) == ["Pump", "5%"]


@pytest.mark.parametrize(
    "respelt",
    [
        lambda xml: xml,
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: xml.replace('"', "'"),
        lambda xml: xml.replace("><", ">\n <").replace("<v>\n </v>", "<v/>"),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("UTF-8", "UTF-16").encode("utf-16"),
    ],
)
def test_the_spelling_of_the_xml_does_not_matter(read, respelt):
    parts = with_cells(
        '<c r="A1" t="inlineStr"><is><t>A &amp;amp; B</t></is></c><c r="B1"/>'
        '<c r="C1"><f>1&lt;2</f><v>2.5</v></c><c r="D1" t="e"><v>#N/A</v></c>'
        '<c r="E1" t="b"><v>1</v></c><c r="F1" t="str"><f>""</f><v></v></c><c r="G1"><f/></c>'
    )
    parts["xl/worksheets/sheet1.xml"] = respelt(parts["xl/worksheets/sheet1.xml"])
    assert read(parts).rows[0].cells == ("A &amp; B", "", 2.5, "#N/A", "True", "", UNCALCULATED)


@pytest.mark.parametrize("flag", ['fullCalcOnLoad="1"', 'fullCalcOnLoad="true"', ""])
@pytest.mark.parametrize("value", ["<v>0</v>", "<v>0.0</v>", "<v>0E0</v>", "<v></v>", "<v/>", ""])
def test_a_placeholder_is_not_a_result(read, flag, value):
    parts = with_cells(f'<c r="A1"><f>1/5000</f>{value}</c><c r="B1"><v>0</v></c>', flag)
    is_a_result = "0" in value and not flag
    assert read(parts).rows[0].cells == (0 if is_a_result else UNCALCULATED, 0)


def test_no_cell_of_an_uncalculated_array_is_zero(read):
    parts = xlsx(fill=lambda sheet: sheet.write_array_formula("A1:A3", "{=B1:B3/2}"))
    assert column(read(parts)) == [UNCALCULATED] * 3


def test_a_stray_cell_and_a_huge_declared_size_take_no_memory(read):
    sheet = read(xlsx(("x", 0), (1, 0), fill=lambda sheet: sheet.write("XFD1048576", "oops")))
    assert [row.cells for row in sheet.rows] == [("x",), (1,)]
    assert "XFD1048576" in sheet.warnings[0]


def ods(cells, styles="", columns=""):
    rows = "".join(f"<table:table-row>{cell}</table:table-row>" for cell in cells)
    return {
        "styles.xml": f"<o><office:styles>{styles}</office:styles></o>",
        "content.xml": f'<o><table:table table:name="S">{columns}{rows}</table:table></o>',
    }


def ods_cell(value, shown=None, more="", kind="float"):
    stored = "" if value is None else f'office:value-type="{kind}" office:value="{value}"'
    text = "" if shown is None else f"<text:p>{shown}</text:p>"
    return f"<table:table-cell {stored} {more}>{text}</table:table-cell>"


def test_formats_in_an_open_document(read):
    def style(name, pieces, kind="number"):
        return (
            f'<number:{kind}-style style:name="N{name}">{pieces}</number:{kind}-style>'
            f'<style:style style:name="{name}" style:data-style-name="N{name}"/>'
        )

    number, text = "<number:number/>", "<number:text>{}</number:text>".format
    if_large = '<style:map style:condition="value()&gt;=2" style:apply-style-name="Ny"/>'
    styles = (
        style("y", number + text(" years"))
        + style("sign", number + text("%"))
        + style("share", number + text(" %"), "percentage")
        + style("k", '<number:number number:display-factor="1000"/>' + text(" kh"))
        + style("if", number + text(" year") + if_large)
        + '<style:style style:name="child" style:parent-style-name="y"/>'
        + '<number:time-style style:name="T" number:truncate-on-overflow="false"/>'
        + '<style:style style:name="long" style:data-style-name="T"/>'
    )
    named = 'table:style-name="{}"'.format
    cells = {
        "2.54 years": ods_cell(2.54, "2.5 years"),
        "5%": ods_cell(5, more=named("sign")),
        "5 %": ods_cell(0.05, more=named("share"), kind="percentage"),
        "2.5 kh": ods_cell(2500, more=named("k")),
        "1 year": ods_cell(1, more=named("if")),
        "3 years": ods_cell(3, more=named("if")),
        "4 years": ods_cell(4, more=named("child")),
        "2.5 h": ods_cell(0, more=f'{named("long")} office:time-value="PT02H30M00S"', kind="time"),
        "7.25 km": ods_cell(7.25, "7 km", named("unknown")),
        "8%": ods_cell(0.08, "8%", named("unknown")),
        "9%": ods_cell(9, "9%", named("unknown")),
    }
    columns = '<table:table-column table:default-cell-style-name="y"/>'
    assert column(read(ods(cells.values(), styles, columns))) == list(cells)


def test_errors_and_missing_values_in_an_open_document(read):
    formula = 'table:formula="of:=1/0"'
    cells = [
        (ods_cell(0, "#DIV/0!", formula), "#DIV/0!"),
        (ods_cell(0, "#NV"), "#NV"),
        (ods_cell(0, "Err:502", formula), "Err:502"),
        (ods_cell(0, "", formula, "error"), "#ERROR"),
        (ods_cell(0, None, formula), UNCALCULATED),
        (ods_cell("", "", formula), UNCALCULATED),
        (ods_cell(None, None, formula), UNCALCULATED),
        (ods_cell(0, "0", formula), "0"),
        (ods_cell(3, "###", formula), "3"),
    ]
    assert column(read(ods(xml for xml, _ in cells))) == [text for _, text in cells]


def test_an_open_document_that_repeats_a_cell_without_end(read):
    parts = ods([ods_cell(1, more='table:number-columns-repeated="999999999"')])
    with pytest.raises(SpecError, match="too many cells"):
        read(parts)


def test_formats_errors_and_missing_values_in_the_old_binary_format():
    assert column(read_sheets(LISTS / "formats.xls")[0]) == [
        *("2.5 years", "5%", "36 h", "7 $", "2024-05-01 (a date or time)"),
        *(UNCALCULATED, "#DIV/0!"),
    ]


def test_a_password_is_not_called_damage(read):
    old = (LISTS / "formats.xls").read_bytes()
    for content in (
        old.replace(b"\xe1\0\x02\0\xb0\x04", b"\x2f\0\x02\0\0\0", 1),  # a FILEPASS record
        old[:512] + "EncryptedPackage\0".encode("utf-16-le"),
        {"content.xml": b"\x9f", "META-INF/manifest.xml": "<manifest:encryption-data/>"},
        {"mimetype": "", "encrypted-package": b"\x9f"},
    ):
        with pytest.raises(SpecError, match="password"):
            read(content)


def test_bare_values_are_salvaged_with_a_warning(read, monkeypatch):
    monkeypatch.setattr("xlrd.open_workbook", None)
    sheet = read((LISTS / "formats.xls").read_bytes())
    assert column(sheet)[:2] == ["2.5", "5"]
    assert "formats cannot be seen" in sheet.warnings[0]


@pytest.mark.parametrize(
    ("name", "rate"), [("30_literal_percent", 0.146 / 8760), ("31_unit_in_format", 1 / 60_000)]
)
def test_a_list_is_read_in_the_units_that_it_shows(name, rate):
    part = read_parts_list(LISTS / f"{name}.xlsx").rows[1]
    assert 1 / part.mean_life == pytest.approx(rate)


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_a_file_that_is_cut_short_is_refused_quietly(read, capfd, suffix):
    data = (LISTS / f"01_percent_cells.{suffix}").read_bytes()
    for size in (8, 600, len(data) // 2):
        with pytest.raises(SpecError, match="damaged"):
            read(data[:size])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("32_error_cells.ods", {(2, 2): "#DIV/0!", (4, 3): "#DIV/0!"}),
        ("33_uncalculated_true.xlsx", {(2, 2): UNCALCULATED}),
        ("34_uncalculated_zero.xlsx", {(2, 2): UNCALCULATED}),
    ],
)
def test_lists_with_gaps_that_are_stored_as_zero(name, wrong):
    rows = {row.number: row for row in read_sheets(LISTS / name)[0].rows}
    assert {(row, at): rows[row].cell(at) for row, at in wrong} == wrong


def test_the_short_cuts_agree_with_the_long_way():
    draw = random.Random(0)
    for _ in range(3000):
        texts = ["".join(draw.choices("0012.,", k=draw.randint(1, 7))) for _ in range(3)]
        # A plus sign takes a number off the quick path.
        numbers = [written_number(f"+{text}") for text in texts]
        assert [written_number(text) for text in texts] == numbers
        sure = [(*x.values, text) for x, text in zip(numbers, texts, strict=True) if x]
        assert marks_shown(texts) == dict(x for x in reversed(sure) if len(x) == 2)
        row = ["".join(draw.choices("aaae \xa0\u0301\n", k=draw.randint(0, 3))) for _ in range(3)]
        assert tidy_row(row) == tuple(map(tidy, row))
