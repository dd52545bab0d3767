"""What a command wants of a list, and what its user has said about the columns."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.clocks import Usage
from jaxrel.io.parts_list.roles import LIVES, OWNED, RESOURCES, STORAGE_LIVES, resource_name, words
from jaxrel.io.parts_list.vocabulary import ROLES, is_private, spoken
from jaxrel.io.sheets.cells import tidy
from jaxrel.limits import MOST_BASES, MOST_SPARES, MOST_STOCK, MOST_UNITS
from jaxrel.messages import shown, suggestion

SPARES = "spares"
"""The resource that needs no column: each spare takes one."""


class Purpose(NamedTuple):
    """The roles that a command reads. Columns with any other known role do not bear on it."""

    roles: tuple[str, ...]
    lives: tuple[str, ...] = LIVES
    """Every row needs one of these."""
    required: tuple[str, ...] = ()
    supplied: tuple[str, ...] = ()
    """The user has given these on the command line, so no column need be asked about."""
    unmodelled: tuple[str, ...] = ()
    """Roles that would change the answer, but the command cannot allow for them."""
    doubts: tuple[str, ...] = ()
    """The entries of the vocabulary's `doubts` that bear on the command."""
    limits: Mapping[str, int] = {}
    """The most that a count may be."""
    most_rows: int = 50_000
    holds_stock: bool = False
    """Whether rows with one part number are one part."""
    nests: bool = False
    """Whether a sub-part stays under its assembly, with its quantity for one assembly."""
    is_equipment: bool = False
    """Whether the rows are the blocks of a plant."""


OF_ANY_PART = (
    *("name", "part_number", "group", "quantity", *LIVES, "shape", "duty", "k_factor"),
    *("failure_mode", "mode_ratio", "level", "parent"),
)
OF_SPARES = ("needed", "min_spares", "max_spares", "on_hand", *RESOURCES, "price_unit")
_STOCKS = ("min_spares", "max_spares", *OWNED, "order_quantity")
KIT = Purpose(
    (*OF_ANY_PART, *OF_SPARES, *STORAGE_LIVES, "life_limit", "age", "installed_on"),
    unmodelled=("error_factor", "order_quantity", "in_repair", "on_order"),
    doubts=("redundancy", "distribution"),
    limits=dict.fromkeys(_STOCKS, MOST_SPARES),
    holds_stock=True,
)
STOCK = Purpose(
    (
        *(*OF_ANY_PART, *OF_SPARES, "fleet_quantity", "demand", "error_factor", "life_limit"),
        *("turnaround", "lead_time", "ship_time", "scrap", "in_repair", "on_order"),
        "order_quantity",
    ),
    lives=(*LIVES, "demand"),
    unmodelled=(*STORAGE_LIVES, "local_share", "local_time"),
    doubts=("redundancy", "distribution", "resupply", "sites"),
    limits=dict.fromkeys(_STOCKS, MOST_STOCK) | {"quantity": 1_000_000},
    holds_stock=True,
    nests=True,
)
SITES = Purpose(
    ("name", "fleet", "ship_time", "local_share", "local_time", "usage", "target"),
    lives=(),
    required=("fleet", "ship_time"),
    unmodelled=(*OWNED, "turnaround", "lead_time", "scrap"),
    doubts=("resupply",),
    limits={"fleet": 1_000_000},
    most_rows=MOST_BASES,
)
ASSETS = Purpose(
    (*OF_ANY_PART, "age", "installed_on", "planned_cost", "failure_cost", "downtime_cost"),
    required=("planned_cost", "failure_cost"),
    unmodelled=("life_limit", "error_factor"),
    doubts=("distribution", "money"),
)
PLANT = Purpose(
    (
        *OF_ANY_PART,
        "needed",
        "on_hand",
        "lead_time",
        "cost",
        "price_unit",
        *filter(is_private, ROLES),
    ),
    required=("plant.repair_time",),
    unmodelled=(
        *(*STORAGE_LIVES, "life_limit", "age", "error_factor", "order_quantity", "turnaround"),
        *("ship_time", "min_spares", "max_spares", "in_repair", "on_order", "demand"),
    ),
    doubts=("redundancy", "distribution", "resupply", "sites", "upkeep"),
    limits=dict.fromkeys(("quantity", "plant.crew_size"), MOST_UNITS)
    | dict.fromkeys(("plant.spares", "on_hand"), MOST_SPARES),
    most_rows=MOST_UNITS,
    is_equipment=True,
)


class ListSetting(NamedTuple):
    """What the command knows of the systems, and a list may depend on."""

    usage: Usage = Usage()
    as_of: date | None = None
    """The day on which ages are taken. None for today, with a warning."""
    fleet: int = 1
    bases: Sequence[str] = ()
    crews: Mapping[str, int] = {}
    """The sizes of a plant's crews, which come before those in the list."""


class ListRequest(NamedTuple):
    purpose: Purpose
    needed: tuple[str, ...]
    """The resources that must have a column."""
    headers: dict[str, str]
    """The headers that the user gave for roles. An empty one turns the role off."""
    ignored: tuple[str, ...] = ()

    @staticmethod
    def of(
        purpose: Purpose,
        needed: Collection[str],
        columns: Mapping[str, str],
        ignored: Collection[str],
    ) -> "ListRequest":
        needed = tuple(name for name in needed if name != SPARES)
        for name in needed:
            if not words(name) or (name in ROLES and name not in RESOURCES):
                raise SpecError("", f"{shown(name)} is not a resource. Try cost, mass or volume.")
        roles = {words(spoken(role)): role for role in (*purpose.roles, *needed)}
        headers = {}
        for typed, header in columns.items():
            if (role := roles.get(words(resource_name(typed)))) is None:
                known = list(map(spoken, roles.values()))
                problem = f"{shown(typed)} is not a role. {suggestion(typed, known)}"
                raise SpecError("--column", problem)
            headers[role] = tidy(header)
        return ListRequest(purpose, needed, headers, tuple(map(tidy, ignored)))

    @property
    def extras(self) -> tuple[str, ...]:
        """The user's own resources."""
        return tuple(name for name in self.needed if name not in RESOURCES)

    @property
    def own_roles(self) -> tuple[str, ...]:
        """The roles that headers are matched to for this request alone."""
        return (*self.extras, *filter(is_private, self.purpose.roles))

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.purpose.roles, *self.extras)

    def alternatives(self, role: str) -> tuple[str, ...]:
        counts = ("quantity", "fleet_quantity")
        return next((x for x in (self.purpose.lives, STORAGE_LIVES, counts) if role in x), (role,))
