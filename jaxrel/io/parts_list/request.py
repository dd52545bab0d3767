"""What a command wants of a list, and what its user has said about the columns."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.clocks import Usage
from jaxrel.io.parts_list.roles import LIVES, OWNED, RESOURCES, STORAGE_LIVES, resource_name, words
from jaxrel.io.parts_list.vocabulary import ROLES
from jaxrel.io.sheets.cells import tidy
from jaxrel.limits import MOST_BASES, MOST_SPARES, MOST_STOCK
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


class ListSetting(NamedTuple):
    """What the command knows of the systems, and a list may depend on."""

    usage: Usage = Usage()
    as_of: date | None = None
    """The day on which ages are taken. None for today, with a warning."""
    fleet: int = 1
    bases: Sequence[str] = ()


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
        roles = {words(role): role for role in (*purpose.roles, *needed)}
        headers = {}
        for typed, header in columns.items():
            if (role := roles.get(words(resource_name(typed)))) is None:
                problem = f"{shown(typed)} is not a role. {suggestion(typed, list(roles.values()))}"
                raise SpecError("--column", problem)
            headers[role] = tidy(header)
        return ListRequest(purpose, needed, headers, tuple(map(tidy, ignored)))

    @property
    def extras(self) -> tuple[str, ...]:
        """The user's own resources."""
        return tuple(name for name in self.needed if name not in RESOURCES)

    @property
    def roles(self) -> tuple[str, ...]:
        return (*self.purpose.roles, *self.extras)

    def alternatives(self, role: str) -> tuple[str, ...]:
        counts = ("quantity", "fleet_quantity")
        return next((x for x in (self.purpose.lives, STORAGE_LIVES, counts) if role in x), (role,))
