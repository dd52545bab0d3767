"""What a command wants of a list, and what its user has said about the columns."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.roles import LIVES, RESOURCES, STORAGE_LIVES, resource_name, words
from jaxrel.io.parts_list.vocabulary import ROLES
from jaxrel.io.sheets.cells import tidy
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


OF_ANY_PART = (
    *("name", "group", "quantity", *LIVES, "shape", "duty", "k_factor"),
    *("failure_mode", "mode_ratio"),
)
OF_SPARES = ("min_spares", "max_spares", "on_hand", *RESOURCES, "price_unit")
KIT = Purpose((*OF_ANY_PART, *OF_SPARES, *STORAGE_LIVES, "life_limit", "age"))
STOCK = Purpose(
    (*OF_ANY_PART, *OF_SPARES, "demand", "turnaround", "lead_time", "scrap", "parent"),
    lives=(*LIVES, "demand"),
    unmodelled=(*STORAGE_LIVES, "life_limit"),
)
SITES = Purpose(
    ("name", "fleet", "ship_time", "local_share", "local_time"),
    lives=(),
    required=("fleet", "ship_time"),
)
ASSETS = Purpose(
    (*OF_ANY_PART, "age", "planned_cost", "failure_cost"),
    required=("planned_cost", "failure_cost"),
    unmodelled=("life_limit",),
)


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
        return next((x for x in (self.purpose.lives, STORAGE_LIVES) if role in x), (role,))
