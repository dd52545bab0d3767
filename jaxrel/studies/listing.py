"""What every study of a parts list needs: each row's life and label, and the list's own columns."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from jaxrel.io.parts_list import Mode, PartRow, PartsList, is_part_number
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.structures.series_parallel import Series

NEVER = 1e-200
"""The rate of a part that never fails, since a lifetime needs one above 0."""


def life_of(row: PartRow) -> Lifetime:
    lives = [_life_of(mode) for mode in row.modes] or [Exponential(rate=NEVER)]
    return lives[0] if len(lives) == 1 else Series(lives)


def _life_of(mode: Mode) -> Lifetime:
    if mode.shape is None:
        return Exponential(rate=1 / mode.mean_life)
    return Weibull(shape=mode.shape, scale=scale_of(mode))


def scale_of(mode: Mode) -> float:
    """The scale of the mode's life as a Weibull."""
    return mode.mean_life * math.exp(-math.lgamma(1 + 1 / (mode.shape or 1)))


@contextmanager
def naming(row: PartRow) -> Iterator[None]:
    """Put the row in front of an error in its model."""
    try:
        yield
    except ArgumentError as error:
        raise ArgumentError(error.argument, f"row {row.row} ({shown(row.name)}): {error}") from None


def labels(rows: Sequence[PartRow]) -> list[str]:
    """A name for each part that no other has."""
    names = [f"{row.group} / {row.name}" if row.group else row.name for row in rows]
    repeated = {name for name, times in Counter(names).items() if times > 1}
    numbered = [f"{name} (row {row.row})" for name, row in zip(names, rows, strict=True)]
    found = [b if a in repeated else a for a, b in zip(names, numbered, strict=True)]
    return found if len(set(found)) == len(found) else numbered


def heading(listed: PartsList, resource: str) -> str:
    unit = listed.units.get(resource)
    return resource.capitalize() + (f" [{unit}]" if unit else "")


def with_own_columns(
    listed: PartsList,
    header: Sequence[str],
    rows: Sequence[Sequence],
    repeated: Collection[str] = ("name", "group", "quantity"),
) -> tuple[list[str], list[list]]:
    """A result with a row for each part, and then the list's columns but for `repeated` roles."""
    same = {listed.roles[role] for role in repeated if role in listed.roles}
    own = [at for at in range(len(listed.headers)) if at not in same or _is_code(listed, at)]
    names = [x + " (listed)" * (x in header) for x in (listed.headers[at] for at in own)]
    return [*header, *names], [
        [*row, *(None if cells[at] == "" else cells[at] for at in own)]
        for row, cells in zip(rows, (listed.cells[x.row] for x in listed.rows), strict=True)
    ]


def _is_code(listed: PartsList, at: int) -> bool:
    """A part number keeps its header even where it serves as the name."""
    return listed.roles.get("name") == at and is_part_number(listed.headers[at])


def summary(facts: Mapping[str, str], warnings: Sequence[str], listed: PartsList) -> list[list]:
    """The second sheet of a workbook."""
    return [
        *([label, fact] for label, fact in facts.items()),
        *(["Warning", warning] for warning in warnings),
        *(["Read as", note] for note in listed.notes),
    ]


def tidy(amount: float) -> float:
    """The amount without the rounding that sums of decimals gather."""
    return float(f"{amount:.13g}")
