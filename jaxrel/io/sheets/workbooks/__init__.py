"""Read the sheets of XLSX, XLSB, XLS and ODS workbooks."""

import io
import struct
import zipfile
import zlib
from xml.etree import ElementTree
from xml.parsers import expat

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import Sheet, tidy
from jaxrel.io.sheets.workbooks import ods, salvage, xls, xlsx
from jaxrel.io.sheets.workbooks.grid import Book, Damaged, Locked, Oversized
from jaxrel.io.sheets.workbooks.package import Package
from jaxrel.messages import shown, suggestion

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_BROKEN_FILE = (
    *(Damaged, LookupError, ValueError, ArithmeticError, struct.error, RecursionError),
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError),
    *(ElementTree.ParseError, expat.ExpatError),
)


def read_workbook(data: bytes, file: str, wanted: str | None) -> list[Sheet]:
    """The sheet named `wanted`, or all that are visible."""
    try:
        book = _opened(data)
        names = book.visible if wanted is None else [_named(wanted, book.names, file)]
        if not names:
            raise Damaged
        return [book.grid(name).as_sheet(file, name) for name in names]
    except SpecError:
        raise
    except Locked:
        raise SpecError("", "it has a password. Save a copy without one.", file) from None
    except (Oversized, MemoryError):
        problem = "it has too many cells to read. Copy the table alone into a new workbook."
        raise SpecError("", problem, file) from None
    except _BROKEN_FILE:
        problem = "it is damaged, or is not a workbook. Save it again as XLSX or CSV."
        raise SpecError("", problem, file) from None


def _opened(data: bytes) -> Book:
    if not data.startswith(SIGNATURES[0]):
        return xls.opened(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    has_zip_password = any(member.flag_bits & 1 for member in archive.infolist())
    if has_zip_password or "encrypted-package" in names:
        raise Locked
    if "content.xml" in names:
        return ods.opened(archive)
    package = Package(archive)
    return salvage.opened(data) if package.workbook.endswith(".bin") else xlsx.opened(package)


def _named(wanted: str, names: list[str], file: str) -> str:
    for name in names:
        if tidy(name).casefold() == tidy(wanted).casefold():
            return name
    raise SpecError("", f"there is no sheet {shown(wanted)}. {suggestion(wanted, names)}", file)
