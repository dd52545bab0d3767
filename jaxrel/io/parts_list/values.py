"""Read the number columns of a parts list, each by the rules of its role."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.candidates import Column
from jaxrel.io.parts_list.findings import Findings, option, quoted
from jaxrel.io.parts_list.roles import LIVES, holds, unit_in
from jaxrel.io.parts_list.rows import RawPart, is_blank
from jaxrel.io.parts_list.units import (
    NO_UNIT,
    canonical,
    hours_in,
    is_currency,
    is_unit_of,
    per_hour,
    share_in,
)
from jaxrel.io.parts_list.vocabulary import ROLES, word
from jaxrel.io.sheets.cells import UNCALCULATED, Formatted, Sheet, plain
from jaxrel.io.sheets.numbers import (
    UnclearNumberError,
    convention_of,
    marks_shown,
    written_number,
)
from jaxrel.messages import shown

Values = list[float | None]

_DOLLARS = ("CAD", "AUD", "NZD", "SGD", "HKD")
_ABOVE_ZERO = ("mtbf", "scale", "storage_mtbf", "life_limit", "shape")
_MAY_BE_ENDLESS = ("mtbf", "storage_mtbf", "life_limit")
_HOURS_BY_CUSTOM = ("mtbf", "scale", "storage_mtbf")
_IN_THE_LIFES_UNIT = ("life_limit", "age")
_UNITS = {"time": "h, days or years", "rate": "FIT, per million hours, 1/h or 1/y"}


class _Rule(NamedTuple):
    """What a column's cells must hold. `scale` gives the size of a cell's unit, if it is known."""

    wanted: str
    accepts: Callable[[float], bool]
    scale: Callable[[str], float | None]
    remark: str = ""


class ColumnReader:
    """Gives one value for each part: None for a cell that is empty, or wrong and so reported.

    Times are in hours, rates per hour and shares fractions. `meanings` says how each was read.
    """

    def __init__(
        self,
        sheet: Sheet,
        parts: list[RawPart],
        columns: Mapping[str, Column],
        decimal: str | None,
        findings: Findings,
    ) -> None:
        self.sheet, self.parts, self.columns, self.decimal = sheet, parts, columns, decimal
        self.findings = findings
        self.meanings: dict[str, str] = {}
        self.units: dict[str, str] = {}
        numeric = [x.position for role, x in columns.items() if holds(role) != "text"]
        self.marks = marks_shown(part.row.cell(at) for part in parts for at in numeric)

    def read(self, role: str, optional: bool = True) -> Values:
        rules = {
            "count": self._count,
            "number": self._number,
            "share": self._share,
            "time": self._time_or_rate,
            "rate": self._time_or_rate,
            "amount": self._amount,
        }
        rule = rules[holds(role)](role) if role in self.columns else None
        return self._values(role, rule, optional) if rule else [None] * len(self.parts)

    def read_if_sound(self, role: str, optional: bool) -> tuple[Values, str]:
        """The values of an optional column, and its first fault in place of a refusal."""
        kept, self.findings = self.findings, Findings()
        values, found = self.read(role, optional), self.findings
        self.findings = kept
        if not found.problems:
            kept.warnings += found.warnings
            return values, ""
        first = found.problems[0]
        place = first.file.removeprefix(self.sheet.place).removeprefix(", ")
        return [None] * len(values), f"in {place} " * bool(place) + first.problem.split(". Give")[0]

    def error(self, part: RawPart, role: str, problem: str) -> SpecError:
        """An error that quotes the part's cell, and goes on with `problem`."""
        column = self.columns[role]
        cell = f"{column.label} is {part.row.described(column.position)}"
        return self.sheet.error(cell + problem, part.row, part.name)

    def _count(self, role: str) -> _Rule:
        least = int(role in ("quantity", "price_unit"))
        return _Rule(
            f"a whole number, {least} or more",
            lambda n: n >= least and n.is_integer(),
            lambda unit: 1.0 if NO_UNIT.fullmatch(unit) else None,
        )

    def _number(self, role: str) -> _Rule:
        bare = 0.01 if self.columns[role].unit == "%" else 1.0
        return _Rule(
            "a number above zero",
            lambda number: number > 0,
            lambda unit: bare if NO_UNIT.fullmatch(unit) else {"%": 0.01}.get(unit),
        )

    def _share(self, role: str) -> _Rule | None:
        column = self.columns[role]
        numbers = [written_number(part.row.cell(column.position)) for part in self.parts]
        largest = max((min(x.values.values()) for x in numbers if x and not x.unit), default=0)
        bare = share_in(column.unit) if column.unit not in ("", "fraction") else 1.0
        if bare is None:
            return self._ask_for_unit(role, column.unit, "%, h/day or fraction")
        if not column.unit and largest > 1:
            bare = 0.01
            if role != "mode_ratio":
                self._assume(role, "percentages", "%, h/day or fraction")
        return _Rule(
            "a share from 0 to 1, or from 0% to 100%",
            lambda share: 0 <= share <= 1 + 1e-9,
            lambda unit: share_in(unit) if unit else bare,
        )

    def _time_or_rate(self, role: str) -> _Rule | None:
        column, kind = self.columns[role], holds(role)
        size, unit = hours_in if kind == "time" else per_hour, column.unit
        own_units = self._own_units(role)
        if {"", "%"} & own_units:
            if not unit and (unit := self._customary_unit(role)):
                self._assume(role, "hours" if unit == "h" else unit, _UNITS[kind])
            elif column.unit_is_guess:
                self._assume(role, unit, "%/y, " * (unit == "1/y") + _UNITS[kind])
        if size(unit) is None and (unit or {"", "%"} & own_units):
            return self._ask_for_unit(role, unit, _UNITS[kind])

        def scale(own: str) -> float | None:
            if own == "%" and kind == "rate":
                return per_hour(unit) if unit.startswith("%") else 0.01 * (per_hour(unit) or 0)
            return size(own or unit)

        positive = role in _ABOVE_ZERO
        wanted = "a number of hours" if hours_in(unit) == 1 else f"a number ({unit})"
        converted = "; cells with their own unit are converted" * bool(own_units - {"", "%"})
        return _Rule(
            (wanted if unit else f"a {kind} with its unit")
            + (" above zero" if positive else ", 0 or more"),
            lambda value: 1e-300 < value < 1e300 or (value == 0 and not positive),
            scale,
            f", unit {unit}" * bool(unit) + converted,
        )

    def _amount(self, role: str) -> _Rule | None:
        column = self.columns[role]
        cells = [part.row.cell(column.position) for part in self.parts]
        shown_in = sorted({x.unit for x in cells if isinstance(x, Formatted)} - {"%"})
        if len(set(map(canonical, shown_in))) > 1:
            problem = f"column {shown(column.header)} mixes currencies: {', '.join(shown_in)}."
            self.findings.problems.append(self.sheet.error(f"{problem} Give every price in one."))
            return None
        in_cells = (self._own_unit(part, role) for part in self.parts)
        unit = column.unit or next((own for own in in_cells if own and is_unit_of(role, own)), "")
        self.units[role] = unit
        # Beside "500 g", a bare "2" may well be kilograms.
        bare_is_clear = bool(column.unit) or is_currency(unit)

        def scale(own: str) -> float | None:
            same = canonical(own) == canonical(unit) or (own == "$" and unit in _DOLLARS)
            return 1.0 if same or (not own and bare_is_clear) else None

        in_unit = f" in {unit}" if bare_is_clear else f" followed by {shown(unit)}" if unit else ""
        remark = f", in {unit or 'no stated unit'}"
        return _Rule(f"a number{in_unit}, 0 or more", lambda amount: amount >= 0, scale, remark)

    def _own_unit(self, part: RawPart, role: str) -> str | None:
        """The unit in the cell, or in a column of units. None if the cell has no number."""
        column = self.columns[role]
        if (number := written_number(part.row.cell(column.position))) is None:
            return None
        beside = unit_in(plain(part.row.text(column.units_at)))
        is_stated = column.unit and not column.unit_is_guess and not is_currency(beside)
        if is_stated or NO_UNIT.fullmatch(beside) or (number.unit and number.unit != "%"):
            return number.unit
        return beside if beside.startswith("%") or not number.unit else f"%{beside.lstrip('1')}"

    def _own_units(self, role: str) -> set[str]:
        column, size = self.columns[role], hours_in if holds(role) == "time" else per_hour
        beside = {size(unit_in(plain(part.row.text(column.units_at)))) for part in self.parts}
        if column.unit and not column.unit_is_guess and beside - {None, size(column.unit)}:
            self.findings.warnings.append(
                f"column {shown(column.header)} is read in {column.unit}, but column "
                f"#{(column.units_at or 0) + 1} gives other units. Take it out of the header, "
                f"or give --ignore {quoted(f'#{(column.units_at or 0) + 1}')}."
            )
        return {own for part in self.parts if (own := self._own_unit(part, role)) is not None}

    def _customary_unit(self, role: str) -> str:
        if role in _IN_THE_LIFES_UNIT:
            units = (self.columns[life].unit for life in LIVES if life in self.columns)
            return next((unit for unit in units if (hours_in(unit) or 0) >= 24), "h")
        return "h" * (role in _HOURS_BY_CUSTOM)

    def _assume(self, role: str, unit: str, choices: str) -> None:
        header = self.columns[role].header
        self.findings.warnings.append(
            f"column {shown(header)} has no unit, and is read in {unit}. To settle it, give "
            f"{option(role, f'{header} [UNIT]')}, with a unit such as {choices}."
        )

    def _ask_for_unit(self, role: str, unit: str, choices: str) -> _Rule | None:
        column = self.columns[role]
        fault = f"the unknown unit {shown(unit)}" if unit else "no unit"
        fix = f"{option(role, f'{column.header} [UNIT]')}, with a unit such as {choices}"
        problem = f"column {shown(column.header)} has {fault}. Give one: {fix}."
        self.findings.problems.append(self.sheet.error(problem))
        return None

    def _values(self, role: str, rule: _Rule, optional: bool) -> Values:
        cells = [part.row.cell(self.columns[role].position) for part in self.parts]
        convention = convention_of(cells, self.marks, self.decimal)
        values: Values = [None] * len(cells)
        example = ""
        for i, (part, cell) in enumerate(zip(self.parts, cells, strict=True)):
            if optional and is_blank(cell, in_words=role in (*LIVES, "life_limit")):
                continue
            if role in _MAY_BE_ENDLESS and word("never").fullmatch(str(cell)):
                values[i] = math.inf
                continue
            number, own = written_number(cell), self._own_unit(part, role)
            scale = None if own is None else rule.scale(own)
            try:
                value = convention.value(number) * scale if number and scale else None
            except UnclearNumberError as doubt:
                self.findings.problems.append(self.error(part, role, f", {doubt}"))
                continue
            if value is None or not rule.accepts(value):
                otherwise = "leave it empty" if optional and role not in LIVES else "remove the row"
                fix = f". Give {rule.wanted}, or {otherwise}."
                if cell == UNCALCULATED:
                    fix = ". Open the file in a spreadsheet program and save it."
                elif number and own and scale is None:
                    mixed = is_currency(own) and is_currency(self.units.get(role, ""))
                    fix = (
                        f" in {own}" * (own != number.unit)
                        + ", which mixes currencies" * mixed
                        + fix
                    )
                self.findings.problems.append(self.error(part, role, fix))
                continue
            if number and number.is_ambiguous and not example:
                example = f"; {shown(cell)} is {convention.value(number):.15g}"
                example += f", as {convention.reason}"
            values[i] = value
        meaning = ROLES[role].means if role in ROLES else f"{role} of one spare"
        self.meanings[role] = meaning + rule.remark + example
        return values
