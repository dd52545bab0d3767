"""Read and write tables as spreadsheet programs and their users save them."""

from jaxrel.io.sheets.number_table import read_number_table
from jaxrel.io.sheets.reading import read_sheets
from jaxrel.io.sheets.writing import check_writable, write_table

__all__ = ["check_writable", "read_number_table", "read_sheets", "write_table"]
