"""Open a table file, telling its format from its content."""

import re
from pathlib import Path

from jaxrel.io.errors import SpecError
from jaxrel.io.sheets.cells import Sheet
from jaxrel.io.sheets.decoding import decode
from jaxrel.io.sheets.delimited import read_delimited
from jaxrel.io.sheets.workbooks import SIGNATURES, read_workbook
from jaxrel.memory import without_collection

_OTHER_FORMATS = re.compile(r"\s*(%PDF|<\?xml|<!doctype|<html|<table|\{\\rtf|PAR1\x15)", re.I)


@without_collection()
def read_sheets(
    path: Path, *, encoding: str | None = None, sheet: str | None = None
) -> list[Sheet]:
    """The sheets of a text file or a workbook that have something in them: one or more."""
    file = str(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise SpecError("", f"it cannot be read: {error.strerror}.", file) from None
    if data.startswith(SIGNATURES):
        sheets = read_workbook(data, file, sheet)
    elif sheet is not None:
        raise SpecError("", "it is a text file, which has no sheets. Leave out --sheet.", file)
    else:
        text, notes = decode(data, encoding, file)
        if _OTHER_FORMATS.match(text):
            raise SpecError("", "it is not CSV or a workbook. Save it as CSV or XLSX.", file)
        sheets = [read_delimited(text, file, notes)]
    if filled := [found for found in sheets if found.rows]:
        return filled
    raise SpecError("", "it is empty.", sheets[0].place if len(sheets) == 1 else file)
