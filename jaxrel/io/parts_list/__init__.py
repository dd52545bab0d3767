"""Read a parts list as engineers keep it, and say how each column was understood."""

from jaxrel.io.parts_list.reading import PartRow, PartsList, read_parts_list
from jaxrel.io.parts_list.roles import resource_name
from jaxrel.io.parts_list.units import hours

__all__ = ["PartRow", "PartsList", "hours", "read_parts_list", "resource_name"]
