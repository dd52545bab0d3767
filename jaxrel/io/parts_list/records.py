"""What a parts list holds, once it has been read."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from jaxrel.io.sheets.cells import Cell


class Mode(NamedTuple):
    """One way to fail. Its life is exponential if it has no Weibull shape."""

    mean_life: float
    shape: float | None


class PartRow(NamedTuple):
    """One part. Times are in hours of the system's running, so they allow for a duty cycle."""

    row: int
    name: str
    group: str
    quantity: int
    mean_life: float
    """The mean life: infinite if the part never fails, or the list gives its demand in place of a
    life.
    """
    shape: float | None
    storage_life: float | None
    """The mean. None if spares keep."""
    min_spares: int
    max_spares: int | None
    uses: dict[str, float]
    """What one spare takes of each resource."""
    on_hand: int = 0
    life_limit: float | None = None
    age: float | None = None
    values: Mapping[str, float | str] = {}
    """The filled cells of the roles that only one command reads."""
    other_modes: tuple[Mode, ...] = ()
    """Modes with other shapes, whose rates cannot be added to the first's."""

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The part fails at the first of them to come."""
        first = [Mode(self.mean_life, self.shape)] * (self.mean_life < math.inf)
        return (*first, *self.other_modes)


class PartsList(NamedTuple):
    rows: list[PartRow]
    units: dict[str, str]
    """The unit of each resource or cost that was read."""
    notes: list[str]
    """How the file was read."""
    warnings: list[str]
    """What was assumed or passed over that could change the answer."""
    skipped: list[str]
    """The rows with no rate, which the user asked to leave out."""
    headers: list[str]
    cells: dict[int, list[Cell]]
    """The cells by the row's number, as they were written under `headers`."""
    roles: dict[str, int]
    """The place of each role's column among the headers."""
