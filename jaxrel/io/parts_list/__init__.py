"""Read a parts list as engineers keep it, and say how each column was understood."""

from jaxrel.io.parts_list.clocks import Usage, hours
from jaxrel.io.parts_list.findings import ListError, rows_named
from jaxrel.io.parts_list.reading import read_parts_list
from jaxrel.io.parts_list.records import Mode, PartRow, PartsList
from jaxrel.io.parts_list.request import (
    ASSETS,
    KIT,
    PLANT,
    SITES,
    SPARES,
    STOCK,
    ListSetting,
    Purpose,
)
from jaxrel.io.parts_list.roles import OWNED, is_part_number, resource_name
from jaxrel.io.parts_list.units import RUNNING, YEAR

__all__ = [
    "ASSETS",
    "KIT",
    "OWNED",
    "PLANT",
    "RUNNING",
    "SITES",
    "SPARES",
    "STOCK",
    "YEAR",
    "ListError",
    "ListSetting",
    "Mode",
    "PartRow",
    "PartsList",
    "Purpose",
    "Usage",
    "hours",
    "is_part_number",
    "read_parts_list",
    "resource_name",
    "rows_named",
]
