"""What every study of a parts list needs: each row's life and label, and the list's own columns."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import TypeVar

from jaxrel.io.parts_list import Mode, PartRow, PartsList, is_part_number
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.structures.series_parallel import Series

T = TypeVar("T")

NEVER = 1e-200
"""The rate of a part that never fails, since a lifetime needs one above 0."""


def life_of(row: PartRow) -> Lifetime:
    lives = [_life_of(mode) for mode in row.modes] or [Exponential(rate=NEVER)]
    return lives[0] if len(lives) == 1 else Series(lives)


def _life_of(mode: Mode) -> Lifetime:
    if mode.shape is None:
        return Exponential(rate=1 / mode.mean_life)
    return Weibull(shape=mode.shape, scale=scale_of(mode))


def time_in_place(row: PartRow) -> float:
    """The mean time until a unit fails or reaches its limit."""
    if not row.modes:
        return row.life_limit or 1 / NEVER
    if row.life_limit:
        return float(life_of(row).restricted_mean(row.life_limit))
    return float(life_of(row).mean()) if row.other_modes else row.mean_life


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


def at_cell(listed: PartsList, file: str, row: PartRow, role: str, problem: str) -> str:
    """The problem is worded to follow the name of a part or a site."""
    at = listed.roles.get(role)
    column = "" if at is None else f", column {shown(listed.headers[at])}"
    return f"{file}, row {row.row}{column}: {shown(row.name)} {problem}"


def by_part(listed: PartsList, values: Iterable[T]) -> dict[str, T]:
    """The values by each part's label. One that is on several rows goes by its name alone."""
    return dict(zip(labels(listed.rows), values, strict=True))


def by_row(listed: PartsList, counts: Iterable[int]) -> dict[str, int]:
    """The counts by each row's label. A part's total is shared among its rows by quantity."""
    shared = []
    for row, count in zip(listed.rows, counts, strict=True):
        own = row.members or (row,)
        ends = list(accumulate((x.quantity for x in own), initial=0))
        given = [-(-int(count) * end // ends[-1]) for end in ends]
        shared += [(x, b - a) for x, (a, b) in zip(own, pairwise(given), strict=True)]
    shared.sort(key=lambda pair: pair[0].row)
    return dict(zip(labels([x for x, _ in shared]), (n for _, n in shared), strict=True))


def labels(rows: Sequence[PartRow]) -> list[str]:
    """A name for each part that no other has."""
    names = [f"{x.group} / {x.name}" if x.group and not x.members else x.name for x in rows]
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
