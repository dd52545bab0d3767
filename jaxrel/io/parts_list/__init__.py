"""Read a parts list as engineers keep it, and say how each column was understood."""

from jaxrel.io.parts_list.findings import ListError
from jaxrel.io.parts_list.reading import read_parts_list
from jaxrel.io.parts_list.records import Mode, PartRow, PartsList
from jaxrel.io.parts_list.request import ASSETS, KIT, SITES, SPARES, STOCK, Purpose
from jaxrel.io.parts_list.roles import is_part_number, resource_name
from jaxrel.io.parts_list.units import hours

__all__ = [
    "ASSETS",
    "KIT",
    "SITES",
    "SPARES",
    "STOCK",
    "ListError",
    "Mode",
    "PartRow",
    "PartsList",
    "Purpose",
    "hours",
    "is_part_number",
    "read_parts_list",
    "resource_name",
]
