"""Read the number columns of a parts list, each by the rules of its role."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.columns import Column, option
from jaxrel.io.parts_list.roles import COUNTS, LIVES, MEANS, NO_UNIT, TEXTS
from jaxrel.io.parts_list.rows import Part
from jaxrel.io.parts_list.units import canonical, hours_in, is_currency, is_unit_of, per_hour
from jaxrel.io.sheets.cells import UNCALCULATED, Sheet
from jaxrel.io.sheets.numbers import (
    UnclearNumberError,
    convention_of,
    marks_shown,
    written_number,
)
from jaxrel.messages import shown

_BLANKS = ("", "-", "--", "–", "—")
# Lists round a rate that they derive from the MTBF, often to two or three digits.
_AGREEMENT = 0.02
_DOLLARS = ("CAD", "AUD", "NZD", "SGD", "HKD")


class _Rule(NamedTuple):
    """What a column's cells must hold. `scale` gives the size of a cell's unit, if it is known."""

    wanted: str
    accepts: Callable[[float], bool]
    scale: Callable[[str], float | None] = lambda unit: 1.0 if NO_UNIT.fullmatch(unit) else None
    optional: bool = False


class ColumnReader:
    """Gives one value for each part, and keeps in `notes` how each role's column was read."""

    def __init__(
        self, sheet: Sheet, parts: list[Part], columns: Mapping[str, Column], decimal: str | None
    ) -> None:
        self.sheet, self.parts, self.columns, self.decimal = sheet, parts, columns, decimal
        self.notes: dict[str, str] = {}
        numeric = [column.position for role, column in columns.items() if role not in TEXTS]
        self.marks = marks_shown(part.row.cell(at) for part in parts for at in numeric)

    def counts(self, role: str) -> list[int | None]:
        least = 1 if role == "quantity" else 0
        wanted = f"a whole number, {least} or more"
        rule = _Rule(wanted, lambda n: n >= least and n.is_integer(), optional=role != "quantity")
        meaning = dict(
            zip(COUNTS, ("number installed", "least spares", "most spares"), strict=True)
        )
        return [None if n is None else int(n) for n in self._read(role, rule, meaning[role])]

    def shapes(self) -> list[float | None]:
        rule = _Rule("a number above zero", lambda shape: shape > 0, optional=True)
        return self._read("shape", rule, "Weibull shape; exponential where empty")

    def mean_lives(self, mean_role: str, rate_role: str) -> list[float | None]:
        """Hours, from whichever of the two columns is filled. If both are, they must agree."""
        in_service = mean_role in LIVES
        means = self._in_hours(mean_role, optional=not in_service or rate_role in self.columns)
        rates = self._in_hours(rate_role, optional=not in_service or mean_role in self.columns)
        lives = []
        for part, mean, rate in zip(self.parts, means, rates, strict=True):
            if in_service and mean is None and rate is None:
                raise self.error(part, mean_role, ". Give it or a failure rate, or remove the row.")
            if mean and rate is not None and not math.isclose(mean * rate, 1, rel_tol=_AGREEMENT):
                implied = f"{1 / rate:.6g} hours" if rate else "no failures"
                choices = (option(r, self.columns[r].header) for r in (mean_role, rate_role))
                conflict = f", but {shown(self.columns[rate_role].header)} gives {implied}."
                raise self.error(part, mean_role, f"{conflict} Choose {' or '.join(choices)}.")
            lives.append(mean or (1 / rate if rate else None))
        return lives

    def resource(self, role: str) -> tuple[list[float], str]:
        """What one spare of each part uses, and the unit: the header's, or that of the cells."""
        column = self.columns[role]
        numbers = [written_number(part.row.cell(column.position)) for part in self.parts]
        in_cells = [number.unit for number in numbers if number]
        unit = column.unit or next((own for own in in_cells if is_unit_of(role, own)), "")
        # Beside "500 g", a bare "2" may well be kilograms.
        bare_is_clear = bool(column.unit) or is_currency(unit)

        def scale(own: str) -> float | None:
            same = canonical(own) == canonical(unit) or (own == "$" and unit in _DOLLARS)
            return 1.0 if same or (not own and bare_is_clear) else None

        in_unit = f" in {unit}" if column.unit else f" followed by {shown(unit)}" if unit else ""
        rule = _Rule(f"a number{in_unit}, 0 or more", lambda amount: amount >= 0, scale)
        meaning = f"{role} of one spare, in {unit or 'no stated unit'} (as is its budget)"
        return [amount or 0.0 for amount in self._read(role, rule, meaning)], unit

    def error(self, part: Part, role: str, problem: str) -> SpecError:
        """An error that quotes the part's cell, and goes on with `problem`."""
        column = self.columns[role]
        cell = f"{column.label} is {part.row.described(column.position)}"
        return self.sheet.error(cell + problem, part.row, part.name)

    def _in_hours(self, role: str, optional: bool) -> list[float | None]:
        """Mean lives in hours, or failure rates per hour."""
        if role not in self.columns:
            return [None] * len(self.parts)
        column, is_mean = self.columns[role], role in MEANS
        size = hours_in if is_mean else per_hour
        unit = column.unit or ("hours" if is_mean else "")
        numbers = [written_number(part.row.cell(column.position)) for part in self.parts]
        if size(unit) is None and (unit or any(number and not number.unit for number in numbers)):
            fault = f"the unknown unit {shown(unit)}" if unit else "no unit"
            examples = ("h", "days, years") if is_mean else ("FIT", "per million hours, 1/h, 1/y")
            fix = f"{option(role, f'{column.header} [{examples[0]}]')} (or {examples[1]})"
            raise self.sheet.error(f"column {shown(column.header)} has {fault}. Give one: {fix}.")
        may_be_zero = not is_mean and role not in LIVES
        wanted = "a number of hours" if size(unit) == 1 and is_mean else f"a number ({unit})"
        rule = _Rule(
            (wanted if unit else "a rate with its unit") + ("" if may_be_zero else " above zero"),
            lambda value: 1e-300 < value < 1e300 or (may_be_zero and value == 0),
            lambda own: size(own or unit),
            optional,
        )
        meaning = ("mean life" if is_mean else "failure rate") + (
            "" if role in LIVES else " in storage"
        )
        if unit:
            meaning += f", unit {unit}" + ("" if column.unit else " (assumed: none is given)")
        if any(number and number.unit for number in numbers):
            meaning += "; cells with their own unit are converted"
        return self._read(role, rule, meaning)

    def _read(self, role: str, rule: _Rule, meaning: str) -> list[float | None]:
        if role not in self.columns:
            return [None] * len(self.parts)
        cells = [part.row.cell(self.columns[role].position) for part in self.parts]
        convention = convention_of(cells, self.marks, self.decimal)
        values: list[float | None] = []
        example = ""
        for part, cell in zip(self.parts, cells, strict=True):
            if rule.optional and cell in _BLANKS:
                values.append(None)
                continue
            number = written_number(cell)
            scale = rule.scale(number.unit) if number else None
            try:
                value = convention.value(number) * scale if number and scale else None
            except UnclearNumberError as doubt:
                raise self.error(part, role, f", {doubt}") from None
            if value is None or not rule.accepts(value):
                otherwise = "leave it empty" if rule.optional else "remove the row"
                fix = f"Give {rule.wanted}, or {otherwise}"
                if cell == UNCALCULATED:
                    fix = "Open the file in a spreadsheet program and save it"
                raise self.error(part, role, f". {fix}.")
            if number and number.is_ambiguous and not example:
                example = f"; {shown(cell)} is {convention.value(number):.15g}"
                example += f", as {convention.reason}"
            values.append(value)
        self.notes[role] = meaning + example
        return values
