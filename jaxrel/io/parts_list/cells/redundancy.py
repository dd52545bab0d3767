"""How many of a part's units must work, from a count or from words such as "2oo3" and "N+1"."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.findings import Findings, option, rows_named
from jaxrel.io.parts_list.rows.sorting import RawPart, is_blank
from jaxrel.io.parts_list.vocabulary import word
from jaxrel.io.sheets.cells import plain
from jaxrel.messages import shown

_K_OF_N = re.compile(r"(\d+)[ -]?(?:oo|of|out[ -]of|aus|von|v|sur|de|/|取)[ -]?(\d+)d?")
_PLUS = re.compile(r"(\d+|n) ?(?:duty|w)? ?\+ ?(\d+) ?(?:stand-?by|spare|s)?")
_SIZED = re.compile(r"(\d+) ?[x×] ?(\d+(?:\.\d+)?) ?%")


class Voting(NamedTuple):
    """`spare` units may be missing, out of `of`. None is the row's own quantity."""

    spare: int
    of: int | None


@lru_cache(maxsize=1024)
def voting_in(text: str) -> Voting | None:
    """The redundancy that words such as "2oo3", "2 of 3", "N+1" or "3 x 50%" state."""
    text = plain(text).lower()
    if found := _K_OF_N.fullmatch(text):
        k, n = int(found[1]), int(found[2])
    elif (found := _SIZED.fullmatch(text)) and float(found[2]):
        # "4 x 33%" needs three.
        k, n = math.ceil(98 / float(found[2])), int(found[1])
    elif found := _PLUS.fullmatch(text):
        if found[1] == "n":
            return Voting(int(found[2]), None)
        k, n = int(found[1]), int(found[1]) + int(found[2])
    else:
        return None
    return Voting(n - k, n) if 0 < k <= n else None


def redundancies(
    reader: ColumnReader, quantities: list[int | None], takes_counts: bool
) -> list[tuple[int, int | None]]:
    """Each part's quantity, and the number needed if that is fewer.

    A bare number is the number needed only if `takes_counts`: under "Redundancy", 1 may mean one
    spare, one needed or just yes.
    """
    column = reader.columns.get("needed")
    if column is None:
        return [(x or 1, None) for x in quantities]
    found, unread, in_sets = [], [], []
    for part, quantity in zip(reader.parts, quantities, strict=True):
        text = part.row.text(column.position)
        if quantity is None and "quantity" in reader.columns:
            text = ""  # The quantity has been refused, so nothing can be checked against it.
        voting, problem = voting_in(text), ""
        if voting is None and takes_counts and re.fullmatch(r"\d+([.,]0+)?", text):
            voting = Voting((quantity or 1) - int(re.split("[.,]", text)[0]), None)
        elif text.endswith("(a date or time)"):
            problem = ', which a spreadsheet may have made of "1/2". Write such as 1oo2.'
        elif voting is None and not (is_blank(text, True) or word("all_needed").fullmatch(text)):
            unread.append(part)
        spare, of = voting or (0, None)
        quantity = quantity or of or 1
        if quantity % (of or quantity) or not 0 <= spare < quantity:
            problem = f", but the quantity is {quantity}. Make them agree."
        elif spare and quantity > (of or quantity):
            in_sets.append(part)
        if problem:
            reader.findings.problems.append(reader.error(part, "needed", problem))
        found.append((quantity, quantity - spare if spare and not problem else None))
    reader.meanings["needed"] = "number that must work; all where empty"
    counts = f", or if its numbers are those needed, give {option('needed', column.header)}"
    _warn(
        reader.findings,
        unread,
        f"column {shown(column.header)} is not understood, so every unit is taken to be needed. "
        f"Write such as 1oo2 or N+1{counts * (not takes_counts)}.",
    )
    _warn(
        reader.findings,
        in_sets,
        "the units are several redundant sets. To be safe, they are taken to allow only as many "
        "missing units as one set does. Write k of n for the whole quantity to settle it.",
    )
    return found


def _warn(findings: Findings, parts: list[RawPart], what: str) -> None:
    if parts:
        findings.warnings.append(f"{rows_named([x.place for x in parts])}: {what}")
