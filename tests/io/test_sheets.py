"""Tables are read as they were meant, or refused with the cause; written text stays text."""

import csv
import datetime
import zipfile

import openpyxl
import pytest
import xlsxwriter

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets import check_writable, read_number_table, read_sheets, write_table


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return save


def cells(path, **options):
    return {row.number: row.cells for row in read_sheets(path, **options)[0].rows}


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        *((f"utf-{form}", "Насос") for form in ("8", "8-sig", "16", "16-le", "16-be", "32")),
        ("utf-32-be", "Насос"),
        ("cp1252", "Größe"),
        ("cp1251", "Насос охлаждения главного двигателя"),
    ],
)
def test_encodings(saved, encoding, word):
    [sheet] = read_sheets(saved(f"{word},size\n1,2\n3,4\n5,6\n", encoding))
    assert sheet.rows[0].cells == (word, "size")
    assert bool(sheet.notes) == encoding.startswith("cp")


def test_encoding_can_be_given(saved):
    path = saved("Łożysko,b\n", "cp1250")
    assert cells(path, encoding="cp1250") == {1: ("Łożysko", "b")}
    for encoding in ("utf-8", "klingon"):
        with pytest.raises(SpecError, match="--encoding"):
            read_sheets(path, encoding=encoding)


def test_rows_are_numbered_by_their_first_line(saved):
    text = 'sep=;\r\na;b\r\n"x\r\ny";1\r\n;\r\nz;2\r\n'
    assert cells(saved(text)) == {2: ("a", "b"), 3: ("x y", "1"), 6: ("z", "2")}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1,5", "2,845"], [1.5, 2.845]),
        (["0.456", "2.845"], [0.456, 2.845]),
        (["1.234,5", "2.845"], [1234.5, 2845]),
        (["1,234,567", "2,845", "12,34,567"], [1234567, 2845, 1234567]),
        (["1 234,5", "2\xa0845", "3\u202f000", "4’000"], [1234.5, 2845, 3000, 4000]),
        (["1,5E-06", "1e-6", "−2", ",5"], [1.5e-6, 1e-6, -2, 0.5]),
        (["1.234e3", "2×10⁻³", "１２"], [1234, 2e-3, 12]),
    ],
)
def test_the_column_settles_the_decimal_mark(saved, column, expected):
    assert read_number_table(saved("\n".join(["x", *column]))) == {"x": expected}


def test_other_columns_settle_the_decimal_mark_only_if_they_agree(saved):
    assert read_number_table(saved("x;y\n1.234;0,5\n"))["x"] == [1234]
    with pytest.raises(SpecError, match=r'row 2: x is "1.234", which could be 1.234 or 1234'):
        read_number_table(saved("x;y;z\n1.234;0,5;0.5\n"))


def test_decimal_mark_can_be_given(saved):
    path = saved("x\n1,234\n")
    assert read_number_table(path, ",") == {"x": [1.234]}
    assert read_number_table(path, ".") == {"x": [1234]}
    with pytest.raises(SpecError, match="--decimal is"):
        read_number_table(saved("x\n1,5\n"), ".")


def test_percentages_are_fractions(saved):
    assert read_number_table(saved("x;y\n1;5%\n"))["y"] == [0.05]


@pytest.mark.parametrize("cell", ["nan", "inf", "1e999", "1.2.3", "12 34", "10⁶", "1-2", ""])
def test_not_numbers(saved, cell):
    with pytest.raises(SpecError, match="row 2: y is"):
        read_number_table(saved(f"x;y\n1;{cell}\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("1;2\n3;4\n", "no name"),
        ("x,x\n1,2\n", "two columns"),
        ("x;y\n1,5;1\n2.5;1\n", "row 3.*one way"),
        ("x,y\n1,2\n1,5,2\n", "row 3: it has 3 cells"),
        ('x,y\n1,"2\n3,4\n5,6\n', "row 2: a quote"),
        ("<html><table>", "not CSV"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_refusals(saved, content, cause):
    with pytest.raises(SpecError, match=cause):
        read_number_table(saved(content))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("#DIV/0!", "#DIV/0!"),
        ("=1+1", "no stored value"),
        (datetime.date(2024, 5, 1), "a date"),
        (True, "True"),
    ],
)
def test_workbook_cells_that_are_not_numbers(tmp_path, value, cause):
    book = openpyxl.Workbook()
    book.active["AB3"], book.active["AB4"] = "x", value
    book.save(tmp_path / "misnamed.csv")
    with pytest.raises(SpecError, match=f"row 4: x is .*{cause}"):
        read_number_table(tmp_path / "misnamed.csv")


def test_a_formula_counts_only_if_it_was_calculated(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_formula("A1", "=1+1", value=2)
        sheet.write_formula("B1", "=1+1")
    assert cells(tmp_path / "a.xlsx") == {1: (2, "a formula with no stored value")}


def test_open_document(tmp_path):
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    content = (
        '<office:document-content><table:table table:name="S"><table:table-row>'
        '<table:table-cell office:value-type="string"><text:p>x</text:p></table:table-cell>'
        '</table:table-row><table:table-row><table:table-cell office:value-type="float" '
        'office:value="2.845"/></table:table-row></table:table></office:document-content>'
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", kind)
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", content)
    assert read_number_table(tmp_path / "a.ods") == {"x": [2.845]}


FORMULAS = ["=1+1", "+5 V supply", "-A1", "@SUM(A1)", "\t=1", "\r=1", " =1"]


def test_csv_text_is_never_a_formula(tmp_path):
    path = tmp_path / "kit.csv"
    write_table(path, ["=h", "Régulateur"], [[text, -1.5, None] for text in FORMULAS])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=h", "Régulateur"]
    assert rows == [[f"'{text}", "-1.5", ""] for text in FORMULAS]


def test_xlsx_text_is_never_a_formula(tmp_path):
    write_table(tmp_path / "kit.XLSX", ["=h", "n"], [["{=1}", 2], ["007", None], ["=1+1", 0.5]])
    rows = list(openpyxl.load_workbook(tmp_path / "kit.XLSX").active)
    assert {row[0].data_type for row in rows} == {"s"}
    values = [[cell.value for cell in row] for row in rows]
    assert values == [["=h", "n"], ["{=1}", 2], ["007", None], ["=1+1", 0.5]]


def test_further_sheets_keep_numbers_and_text_apart(tmp_path):
    row = ["00123", "1E5", "<r>&</r>", 3, 0.25]
    names = ["Buy", "buy", "summary", "'Depot: [A/B]?'", "", "x" * 40, "x" * 41]
    sheets = dict.fromkeys(names, (list("abcde"), [row]))
    write_table(tmp_path / "a.xlsx", ["h"], [[1]], [["Cost", 2]], sheets=sheets)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == [
        *("Sheet1", "Summary", "Buy", "buy (2)", "summary (2)", "Depot A B", "Sheet"),
        *("x" * 31, "x" * 27 + " (2)"),
    ]
    assert list(book["Buy"].values) == [tuple("abcde"), tuple(row)]
    write_table(tmp_path / "a.csv", ["h"], [[1]], sheets=sheets)
    assert cells(tmp_path / "a.csv") == {1: ("h",), 2: ("1",)}


@pytest.mark.parametrize("row", [[0] * 16_385, ["x" * 32_768]])
def test_a_workbook_is_never_cut_short(tmp_path, row):
    with pytest.raises(SpecError, match="cannot hold"):
        write_table(tmp_path / "a.xlsx", ["h"], [row])
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_file(saved):
    path = saved("old")
    with pytest.raises(UnicodeError):
        write_table(path, ["a"], [["\ud800"]])
    assert path.read_text() == "old"
    write_table(path, ["a"], [[1]])
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cause"), [("kit.txt", "must end"), ("no/kit.csv", "folder"), ("d.csv", "not a file")]
)
def test_check_writable(tmp_path, name, cause):
    (tmp_path / "d.csv").mkdir()
    with pytest.raises(SpecError, match=cause):
        check_writable(tmp_path / name)


def test_a_windows_line_break_in_a_workbooks_header_is_a_space(tmp_path):
    """Excel saves its carriage return as `_x000D_`."""
    with xlsxwriter.Workbook(tmp_path / "list.xlsx") as book:
        book.add_worksheet().write_row(0, 0, ["Unit\r\ncost", "Part"])
    assert cells(tmp_path / "list.xlsx") == {1: ("Unit cost", "Part")}
