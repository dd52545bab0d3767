"""The stock that is owned today, by part and place."""

from typing import NamedTuple

import numpy as np

from jaxrel.io.parts_list import OWNED, ListError, PartsList
from jaxrel.limits import MOST_STOCK
from jaxrel.studies.listing import at_cell


class Holdings(NamedTuple):
    """Counts of shape (part, place). With bases, the first place is the depot."""

    on_hand: np.ndarray
    in_repair: np.ndarray
    on_order: np.ndarray

    @property
    def owned(self) -> np.ndarray:
        return self.on_hand + self.in_repair + self.on_order


def holdings_of(listed: PartsList, file: str, bases: int) -> tuple[Holdings | None, list[str]]:
    """The holdings if the list has any column for them, and the warnings.

    What a part's total has beyond the stock at named places is at the depot.
    """
    is_placed = any("@" in key for row in listed.rows for key in row.values)
    if not is_placed and listed.roles.keys().isdisjoint(OWNED):
        return None, []
    counts, problems = np.zeros((len(OWNED), len(listed.rows), 1 + bases), int), []
    for i, row in enumerate(listed.rows):
        for key, value in row.values.items():
            role, _, place = key.partition("@")
            if place:
                counts[OWNED.index(role), i, int(place)] = value
        for role, own in zip(OWNED, counts[:, i], strict=True):
            total = int(row.values.get(role, row.on_hand if role == "on_hand" else 0))
            if 0 < total < own.sum():
                problem = f"has {total:,} in all, but {own.sum():,} at its sites. Make them agree."
                problems.append(at_cell(listed, file, row, role, problem))
            own[0] += max(total - own.sum(), 0)
        if (owned := counts[:, i].sum()) > MOST_STOCK:
            problem = (
                f"has a stock of {owned:,}, but the limit is {MOST_STOCK:,}. Count it in packs."
            )
            problems.append(at_cell(listed, file, row, "on_hand", problem))
    if problems:
        raise ListError(problems)
    unplaced = (
        "the list does not say where its stock is, so today's is taken to be at the depot. Add "
        'columns such as "On hand Depot" and "On hand SITE", or --join a file with a column "Site".'
    )
    return Holdings(*counts), [unplaced] * bool(bases and not is_placed and counts.any())
