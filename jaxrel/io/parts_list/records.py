"""What a parts list holds, once it has been read."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from jaxrel.io.parts_list.units import RUNNING
from jaxrel.io.sheets.cells import Cell


class Mode(NamedTuple):
    """One way to fail. Its life is exponential if it has no Weibull shape."""

    mean_life: float
    shape: float | None


class Spread(NamedTuple):
    """How a time varies about its mean."""

    family: str
    """"exponential", "fixed", "lognormal", "weibull", "gamma" or "erlang"."""
    shape: float | None = None
    """Of a lognormal time, the standard deviation of its logarithm."""

    def __str__(self) -> str:
        return self.family if self.shape is None else f"{self.family} {self.shape:g}"


class Upkeep(NamedTuple):
    """What a row of an equipment list says of its repairs. None is an empty cell."""

    repair_time: float | None
    repair_distribution: Spread | None
    crew: str
    crew_size: float | None
    crew_cost: float | None
    store: str
    spares: float | None
    lead_time: float | None
    lead_distribution: Spread | None
    cost: float | None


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
    values: Mapping[str, float] = {}
    """The filled cells of the roles that only one command reads."""
    other_modes: tuple[Mode, ...] = ()
    """Modes with other shapes, whose rates cannot be added to the first's."""
    number: str = ""
    """The part number, if the list has them."""
    needed: int | None = None
    """How many of `quantity` must work. None for all."""
    parent: int | None = None
    """The row of its assembly."""
    clock: str = RUNNING
    """What the list measures its life in."""
    members: tuple["PartRow", ...] = ()
    """The rows that were merged into this one, as they have one part number."""
    upkeep: Upkeep | None = None

    def faster(self, factor: float) -> "PartRow":
        """The same part, with its units used up `factor` times as fast."""
        return self._replace(
            mean_life=self.mean_life / factor,
            life_limit=self.life_limit and self.life_limit / factor,
            other_modes=tuple(x._replace(mean_life=x.mean_life / factor) for x in self.other_modes),
        )

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The part fails at the first of them to come."""
        first = [Mode(self.mean_life, self.shape)] * (self.mean_life < math.inf)
        return (*first, *self.other_modes)


class ListedBlock(NamedTuple):
    """Some of a plant, which works while `needed` of its members do. A row stands for one unit."""

    needed: int
    members: tuple["ListedBlock | PartRow", ...]
    names: tuple[str, ...] | None = None
    """None if the members are copies of one."""
    dormancy: float = 1.0


class ListedCrew(NamedTuple):
    size: int
    cost: float | None


class ListedStore(NamedTuple):
    spares: int
    lead_time: float
    lead_distribution: Spread | None
    cost: float | None


class ListedPlant(NamedTuple):
    """An equipment list as a whole. Its rows name their crews and stores by these keys."""

    structure: ListedBlock
    crews: dict[str, ListedCrew]
    stores: dict[str, ListedStore]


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
    """The cells by the row's number, under `headers`. Plain numbers are numbers."""
    roles: dict[str, int]
    """The place of each role's column among the headers."""
    clocks: frozenset[str] = frozenset()
    """The clocks that its lives, limits and ages are on."""
    plant: ListedPlant | None = None
    """Of an equipment list."""
