"""What each row of an equipment list says of its redundancy."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxrel.io.parts_list.cells.redundancy import voting_in
from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.equipment.upkeep import text_of
from jaxrel.io.parts_list.findings import option, rows_named
from jaxrel.io.parts_list.request import ListRequest
from jaxrel.io.parts_list.roles import FURTHER, words
from jaxrel.io.parts_list.rows.sorting import RawPart
from jaxrel.io.parts_list.vocabulary import word
from jaxrel.io.sheets.numbers import written_number


class Wanted(NamedTuple):
    """A cell of the numbers needed. "2" has only `k`, "N+1" only `spare`, and "2oo3" all three."""

    k: int | None = None
    spare: int | None = None
    of: int | None = None

    def among(self, units: int) -> int | None:
        """How many of so many units are needed, or None if it cannot be said of them."""
        k = units - (self.spare or 0) if self.k is None else self.k
        return k if 0 < k <= units and self.of in (None, units) else None


class Need(NamedTuple):
    part: RawPart
    quantity: int | None
    """None if the list does not say."""
    wanted: Wanted
    dormancy: float | None


def needs_of(reader: ColumnReader, parts: list[RawPart], request: ListRequest) -> dict[int, Need]:
    """The needs by row. Of a row whose quantity has been refused, nothing else is checked."""
    column = reader.columns.get("needed")
    takes_counts = "needed" in request.headers or (column is not None and column.rank < FURTHER)
    rated = {part.row.number for part in reader.parts}
    assemblies = [part for part in parts if part.row.number not in rated]
    quantities = dict(zip(assemblies, reader.for_parts(assemblies).read("quantity"), strict=True))
    quantities |= zip(reader.parts, reader.read("quantity", optional=False), strict=True)
    needs, guessed = {}, list[RawPart]()
    for part in parts:
        quantity = quantities[part]
        is_due = part.row.number in rated or text_of(reader, part, "quantity")
        if quantity is None and "quantity" in reader.columns and is_due:
            needs[part.row.number] = Need(part, 1, Wanted(), None)
            continue
        wanted = _wanted(reader, part, takes_counts)
        dormancy = _dormancy(reader, part, "plant.dormancy" in request.headers, guessed)
        needs[part.row.number] = Need(part, int(quantity) if quantity else None, wanted, dormancy)
    reader.meanings["needed"] = "number that must work; all where empty"
    _warn_of_guesses(reader, guessed)
    return needs


def _wanted(reader: ColumnReader, part: RawPart, takes_counts: bool) -> Wanted:
    text = text_of(reader, part, "needed")
    if voting := voting_in(text):
        return Wanted(voting.of and voting.of - voting.spare, voting.spare, voting.of)
    if not text or word("all_needed").fullmatch(text):
        return Wanted()
    problem = ". Write a number, or such as 2oo3 or N+1, with no more needed than there are."
    if re.fullmatch(r"\d{1,9}([.,]0+)?", text):
        if takes_counts:
            return Wanted(int(re.split("[.,]", text)[0]))
        remedy = option("needed", reader.columns["needed"].header)
        problem = f". Write such as 1oo2 or N+1, or if it is the number needed, give {remedy}."
    elif text.endswith("(a date or time)"):
        problem = ', which a spreadsheet may have made of "1/2". Write such as 1oo2.'
    reader.findings.problems.append(reader.error(part, "needed", problem))
    return Wanted()


def _dormancy(
    reader: ColumnReader, part: RawPart, is_named: bool, guessed: list[RawPart]
) -> float | None:
    text = text_of(reader, part, "plant.dormancy")
    if word("on_standby").fullmatch(words(text)) or (
        not text and re.search("stand ?by|duty", words(text_of(reader, part, "needed")))
    ):
        guessed.append(part)
        return 0.0
    if not text or word("hot").fullmatch(words(text)):
        return 1.0 if text else None
    if word("cold").fullmatch(words(text)):
        return 0.0
    column = reader.columns["plant.dormancy"]
    number = written_number(re.sub(r"(?i)^warm[ (:]*|\)$", "", text))
    value, is_share = math.nan, False
    if number and number.unit in ("", "%"):
        is_share = "%" in number.unit + column.header
        value = min(number.values.values()) / (100 if is_share else 1)
    problem = ". Write cold, hot, or the speed at which it ages on standby, such as 0.2 or 20%."
    if value % 1 == 0 and not (is_share or is_named or column.rank == 0):
        # Under "Standby", 1 is likelier to count the units than to say that they are hot.
        problem = f", which may count units. Give the quantity and the number needed{problem}"
    elif 0 <= value <= 1:
        return value
    reader.findings.problems.append(reader.error(part, "plant.dormancy", problem))
    return None


def _warn_of_guesses(reader: ColumnReader, parts: Sequence[RawPart]) -> None:
    if parts:
        reader.findings.warnings.append(
            f"{rows_named([x.place for x in parts])}: a unit on standby is taken not to age. To "
            'settle it, write cold, hot or a speed such as 0.2 in a column "Standby".'
        )
