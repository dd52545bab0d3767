"""The cells of an equipment list that say how each row is repaired."""

import re
from collections.abc import Sequence

from jaxrel.io.parts_list.cells.values import ColumnReader, Values
from jaxrel.io.parts_list.findings import option, quoted
from jaxrel.io.parts_list.records import PartRow, Spread, Upkeep
from jaxrel.io.parts_list.rows.sorting import RawPart, is_blank, is_zero
from jaxrel.io.parts_list.units import canonical, is_currency
from jaxrel.io.sheets.cells import plain
from jaxrel.messages import shown

SPREADS = "exponential, fixed, lognormal SIGMA, weibull SHAPE, gamma SHAPE or erlang STAGES"

_FAMILIES = {
    "exponential": "exp|exponential",
    "fixed": "fixed|deterministic",
    "lognormal": "log[ -]?normal",
    "weibull": "weibull",
    "gamma": "gamma",
    "erlang": "erlang",
}
_SHAPE = r"[ (:-]*(?:(?:sigma|σ|shape|beta|β|k) ?=? ?)?(\d+(?:[.,]\d+)?)\)?"
_SHAPES = {"lognormal": (0.01, 3), "weibull": (0.2, 100), "gamma": (0.05, 1e4), "erlang": (1, 50)}
_OF_UPKEEP = ("plant.repair_time", "plant.crew", "plant.store", "plant.spares", "lead_time")


def spread_in(text: str) -> Spread:
    """The distribution in words such as "fixed" or "lognormal 0.8".

    Raises:
        ValueError: with the remedy.
    """
    for family, names in _FAMILIES.items():
        shape = _SHAPE * (family in _SHAPES)
        if not (found := re.fullmatch(f"(?:{names}){shape}", plain(text).strip().lower())):
            continue
        if not shape:
            return Spread(family)
        value, (least, most) = float(found[1].replace(",", ".")), _SHAPES[family]
        if not least <= value <= most or (family == "erlang" and value % 1):
            whole = "whole " * (family == "erlang")
            raise ValueError(f"Give {family} a {whole}number from {least:g} to {most:g}.")
        is_exponential = value == 1 and family != "lognormal"
        return Spread("exponential") if is_exponential else Spread(family, value)
    raise ValueError(f'Write {SPREADS}, as in "lognormal 0.8".')


def text_of(reader: ColumnReader, part: RawPart, role: str) -> str:
    """The row's cell for a role. It is empty for a dash, "n/a" and the like."""
    text = part.row.text(reader.columns[role].position) if role in reader.columns else ""
    return "" if is_blank(text, in_words=True) else text


def upkeep_of(reader: ColumnReader, rows: Sequence[PartRow]) -> list[Upkeep]:
    repairs = reader.read("plant.repair_time")
    for part, row in zip(reader.parts, rows, strict=True):
        column = reader.columns.get("plant.repair_time")
        if column and row.modes and is_blank(part.row.cell(column.position)):
            problem = ". Give the mean time of a repair, or remove the row."
            reader.findings.problems.append(reader.error(part, "plant.repair_time", problem))
    pieces = reader.read("price_unit")
    columns = (
        repairs,
        _spreads(reader, "plant.repair_distribution"),
        [text_of(reader, part, "plant.crew") for part in reader.parts],
        reader.read("plant.crew_size"),
        reader.read("plant.crew_cost"),
        [text_of(reader, part, "plant.store") for part in reader.parts],
        _spares(reader),
        reader.read("lead_time"),
        _spreads(reader, "plant.lead_distribution"),
        [x and x / (n or 1) for x, n in zip(reader.read("cost"), pieces, strict=True)],
    )
    currencies = {canonical(x): x for x in reader.units.values() if x}
    if len(currencies) > 1 and all(map(is_currency, currencies.values())):
        problem = f"the costs mix currencies: {', '.join(currencies.values())}. Give them in one."
        reader.findings.problems.append(reader.sheet.error(problem))
    return list(map(Upkeep._make, zip(*columns, strict=True)))


def refuse_upkeep(reader: ColumnReader, assemblies: Sequence[RawPart]) -> None:
    """An assembly with no life is never repaired itself, and its parts inherit nothing."""
    for part in assemblies:
        for role in (*_OF_UPKEEP, "on_hand", "plant.crew_size", "duty", "k_factor"):
            if (text := text_of(reader, part, role)) and not is_zero(text):
                problem = ", but the row has no life. Give one, or move this to its parts' rows."
                reader.findings.problems.append(reader.error(part, role, problem))


def _spreads(reader: ColumnReader, role: str) -> list[Spread | None]:
    found: list[Spread | None] = []
    for part in reader.parts:
        try:
            found.append(spread_in(text) if (text := text_of(reader, part, role)) else None)
        except ValueError as remedy:
            found.append(None)
            reader.findings.problems.append(reader.error(part, role, f". {remedy}"))
    return found


def _spares(reader: ColumnReader) -> Values:
    """The stock on hand serves in a list that gives no other."""
    if "plant.spares" not in reader.columns:
        return reader.read("on_hand")
    if "on_hand" in reader.columns:
        read, other = (reader.columns[x].header for x in ("plant.spares", "on_hand"))
        reader.findings.warnings.append(
            f"column {shown(other)} is not read, as {shown(read)} gives the spares. To read it, "
            f"give {option('plant.spares', other)}; if not, --ignore {quoted(other)}."
        )
    return reader.read("plant.spares")
