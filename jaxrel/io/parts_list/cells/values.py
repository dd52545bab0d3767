"""Read the number columns of a parts list, each by the rules of its role."""

import math
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import NamedTuple

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.cells.times import OF_WEAR, both_readings, clock_for_either, measure_of
from jaxrel.io.parts_list.clocks import Usage, usage_remedy
from jaxrel.io.parts_list.columns.candidates import Column
from jaxrel.io.parts_list.columns.header import HeadedSheet
from jaxrel.io.parts_list.findings import Findings, option, quoted
from jaxrel.io.parts_list.roles import LIVES, holds, unit_in
from jaxrel.io.parts_list.rows.sorting import RawPart, is_blank
from jaxrel.io.parts_list.units import (
    CALENDAR,
    EITHER,
    NO_UNIT,
    RUNNING,
    YEAR,
    canonical,
    hours_in,
    is_currency,
    is_unit_of,
    length_of,
    share_in,
    usage_in,
)
from jaxrel.io.parts_list.vocabulary import ROLES, word
from jaxrel.io.sheets.cells import UNCALCULATED, Cell, Formatted, plain
from jaxrel.io.sheets.numbers import (
    UnclearNumberError,
    Written,
    convention_of,
    marks_shown,
    written_number,
)
from jaxrel.messages import shown

Values = list[float | None]

_DOLLARS = ("CAD", "AUD", "NZD", "SGD", "HKD")
_ABOVE_ZERO = ("mtbf", "scale", "storage_mtbf", "life_limit", "shape", "plant.repair_time")
_MAY_BE_ENDLESS = ("mtbf", "storage_mtbf", "life_limit")
_MAY_BE_UNKNOWN = (*LIVES, "life_limit", "error_factor", "order_quantity")
_HOURS_BY_CUSTOM = ("mtbf", "scale", "storage_mtbf", "plant.repair_time")
_IN_THE_LIFES_UNIT = ("life_limit", "age")
_UNITS = {"time": "h, days or years", "rate": "FIT, per million hours, 1/h or 1/y"}
_AT_LEAST_ONE = ("quantity", "fleet_quantity", "price_unit", "plant.crew_size")


class _Rule(NamedTuple):
    """What a column's cells must hold. `scale` gives the size of a cell's unit, if it is known."""

    wanted: str
    accepts: Callable[[float], bool]
    scale: Callable[[str], float | None]
    remark: str = ""
    finish: Callable[[Values], None] | None = None


class _Cell(NamedTuple):
    written: Cell
    number: Written | None
    unit: str | None
    """The unit in the cell, or in a column of units. None if the cell has no number."""


class ColumnReader:
    """Gives one value for each part: None for a cell that is empty, or wrong and so reported.

    Times are in hours, rates per hour and shares fractions. Lives, limits and ages are put on the
    clock of running hours. `meanings` says how each column was read.
    """

    def __init__(
        self,
        table: HeadedSheet,
        parts: list[RawPart],
        columns: Mapping[str, Column],
        decimal: str | None,
        findings: Findings,
        usage: Usage,
        limits: Mapping[str, int],
    ) -> None:
        self.table, self.parts, self.columns, self.decimal = table, parts, columns, decimal
        self.sheet, self.findings, self.usage, self.limits = table.sheet, findings, usage, limits
        self.duties: Values = [None] * len(parts)
        self.clocks: dict[str, list[str]] = {}
        """The clock of each cell of a life, a limit, an age or a usage."""
        self.clocks_seen: set[str] = set()
        self.plain: dict[int, Values] = {}
        """By a column's place, its cells that are just a number, as they were written."""
        self._cells: dict[Column, list[_Cell]] = {}
        self.meanings: dict[str, str] = {}
        self.units: dict[str, str] = {}

    def for_columns(self, columns: Mapping[str, Column]) -> "ColumnReader":
        """A reader of other columns of the same rows."""
        other = copy(self)
        other.columns, other.meanings = columns, {}
        return other

    def for_parts(self, parts: list[RawPart]) -> "ColumnReader":
        """A reader of the same columns of other rows."""
        settings = self.decimal, self.findings, self.usage, self.limits
        return ColumnReader(self.table, parts, self.columns, *settings)

    def read(self, role: str, optional: bool = True) -> Values:
        rules = {
            "count": self._count,
            "number": self._number,
            "share": self._share,
            "time": self._time_or_rate,
            "rate": self._time_or_rate,
            "amount": self._amount,
            "usage": self._usage,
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
        origin = self.table.origins.get(column.position)
        if origin and part.row.number in origin.rows:
            return origin.sheet.error(cell + problem, origin.rows[part.row.number], part.name)
        unmatched = f", as no row of {origin.sheet.place} matches" if origin else ""
        return self.sheet.error(cell + unmatched + problem, part.row, part.name)

    def _count(self, role: str) -> _Rule:
        least, most = int(role in _AT_LEAST_ONE), self.limits.get(role, 1e15)
        return _Rule(
            f"a whole number, {least} or more" + f" and at most {most:,}" * (role in self.limits),
            lambda n: least <= n <= most and n.is_integer(),
            lambda unit: 1.0 if NO_UNIT.fullmatch(unit) else None,
        )

    def _number(self, role: str) -> _Rule:
        bare = 0.01 if self.columns[role].unit == "%" else 1.0
        return _Rule(
            "a number, 1 or more" if role == "error_factor" else "a number above zero",
            lambda number: number >= 1 if role == "error_factor" else number > 0,
            lambda unit: bare if NO_UNIT.fullmatch(unit) else {"%": 0.01}.get(unit),
        )

    def _share(self, role: str) -> _Rule | None:
        column = self.columns[role]
        numbers = [cell.number for cell in self._parsed(role)]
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
        unit, own_units = column.unit, self._own_units(role)
        if {"", "%"} & own_units:
            if not unit and (unit := self._customary_unit(role)):
                self._assume(role, "hours" if unit == "h" else unit, _UNITS[kind])
            elif column.unit_is_guess:
                self._assume(role, unit, "%/y, " * (unit == "1/y") + _UNITS[kind])
        if measure_of(role, unit) is None and (unit or {"", "%"} & own_units):
            return self._ask_for_unit(role, unit, _UNITS[kind])

        either = clock_for_either(role, self.columns, self.usage)
        scales, clocks, doubted = {}, {}, {}
        for own in own_units:
            is_share = own == "%" and kind == "rate"
            said = unit if is_share else own or unit
            if (measure := measure_of(role, said)) is None:
                continue
            clocks[own] = either if measure.clock == EITHER else measure.clock
            if (hours := self.usage.hours_for(clocks[own])) is None:
                problem = f"column {shown(column.header)} is in {said}. {usage_remedy(clocks[own])}"
                self.findings.problems.append(self.sheet.error(problem))
                return None
            scales[own] = measure.size * (hours if kind == "time" else 1 / hours)
            scales[own] *= 0.01 if is_share and not unit.startswith("%") else 1
            if measure.clock == EITHER and self.usage.hours < YEAR:
                doubted[own] = said
        if role in OF_WEAR:
            self.clocks[role] = [clocks.get(x.unit or "", RUNNING) for x in self._parsed(role)]
            self.clocks_seen.update(clocks.values())

        def finish(values: Values) -> None:
            for i, (cell, value) in enumerate(zip(self._parsed(role), values, strict=True)):
                if value and cell.unit in doubted:
                    example, said = (self.parts[i].row.number, value), doubted[cell.unit]
                    warning = both_readings(role, column, said, example, either, self.usage)
                    self.findings.warnings.append(warning)
                    break
            # The calendar goes on while a part rests, so its duty must not stretch such a time.
            for i, clock in enumerate(self.clocks.get(role, ())):
                if clock == CALENDAR and (value := values[i]) and (duty := self.duties[i]):
                    values[i] = value * duty if kind == "time" else value / duty

        positive = role in _ABOVE_ZERO
        wanted = "a number of hours" if hours_in(unit) == 1 else f"a number ({unit})"
        converted = "; cells with their own unit are converted" * bool(own_units - {"", "%"})
        return _Rule(
            (wanted if unit else f"a {kind} with its unit")
            + (" above zero" if positive else ", 0 or more"),
            lambda value: 1e-300 < value < 1e300 or (value == 0 and not positive),
            scales.get,
            f", unit {unit}" * bool(unit) + converted,
            finish,
        )

    def _usage(self, role: str) -> _Rule | None:
        column, choices = self.columns[role], "h/y, h/day or km/y"
        units = [cell.unit or column.unit for cell in self._parsed(role) if cell.number]
        if not all(units) or (column.unit and usage_in(column.unit) is None):
            return self._ask_for_unit(role, column.unit, choices)
        if column.unit_is_guess and column.unit in units:
            self._assume(role, column.unit, choices)
        measures = [usage_in(cell.unit or column.unit) for cell in self._parsed(role)]
        self.clocks[role] = [x.clock if x else RUNNING for x in measures]
        return _Rule(
            "a number above zero",
            lambda use: use > 0,
            lambda own: found.size if (found := usage_in(own or column.unit)) else None,
            f", unit {column.unit}" * bool(column.unit),
        )

    def _amount(self, role: str) -> _Rule | None:
        column = self.columns[role]
        cells = [part.row.cell(column.position) for part in self.parts]
        shown_in = sorted({x.unit for x in cells if isinstance(x, Formatted)} - {"%"})
        if len(set(map(canonical, shown_in))) > 1:
            problem = f"column {shown(column.header)} mixes currencies: {', '.join(shown_in)}."
            self.findings.problems.append(self.sheet.error(f"{problem} Give every price in one."))
            return None
        in_cells = (cell.unit for cell in self._parsed(role))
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

    def _parsed(self, role: str) -> list[_Cell]:
        column = self.columns[role]
        if column not in self._cells:
            cells = [part.row.cell(column.position) for part in self.parts]
            self._cells[column] = [
                _Cell(cell, number, number and self._own_unit(part, column, number))
                for part, cell, number in zip(
                    self.parts, cells, map(written_number, cells), strict=True
                )
            ]
        return self._cells[column]

    def _marks_beside(self, column: Column) -> Iterator[str]:
        """The decimal marks that the number columns of the same file show."""
        sheets = {at: origin.sheet.place for at, origin in self.table.origins.items()}
        numeric = [
            x.position
            for role, x in self.columns.items()
            if holds(role) != "text" and sheets.get(x.position) == sheets.get(column.position)
        ]
        yield from marks_shown(part.row.cell(at) for part in self.parts for at in numeric)

    def _own_unit(self, part: RawPart, column: Column, number: Written) -> str:
        if column.units_at is None:
            return number.unit
        beside = unit_in(plain(part.row.text(column.units_at)))
        is_stated = column.unit and not column.unit_is_guess and not is_currency(beside)
        if is_stated or NO_UNIT.fullmatch(beside) or (number.unit and number.unit != "%"):
            return number.unit
        return beside if beside.startswith("%") or not number.unit else f"%{beside.lstrip('1')}"

    def _own_units(self, role: str) -> set[str]:
        def size(unit: str) -> float | None:
            return found.size if (found := measure_of(role, unit)) else None

        column = self.columns[role]
        texts = {part.row.text(column.units_at) for part in self.parts}
        beside = {size(unit_in(plain(text))) for text in texts}
        if column.unit and not column.unit_is_guess and beside - {None, size(column.unit)}:
            self.findings.warnings.append(
                f"column {shown(column.header)} is read in {column.unit}, but column "
                f"#{(column.units_at or 0) + 1} gives other units. Take it out of the header, "
                f"or give --ignore {quoted(f'#{(column.units_at or 0) + 1}')}."
            )
        return {cell.unit for cell in self._parsed(role) if cell.unit is not None}

    def _customary_unit(self, role: str) -> str:
        if role in _IN_THE_LIFES_UNIT:
            units = (self.columns[life].unit for life in LIVES if life in self.columns)
            others = (unit for unit in units if (x := length_of(unit)) and x.clock != RUNNING)
            return next(others, "h")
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
        column, cells = self.columns[role], self._parsed(role)
        marked = [x.written for x in cells if x.number and _has_mark(x.number)]
        convention = convention_of(
            marked, self._marks_beside(column) if marked else (), self.decimal
        )
        scales = {own: rule.scale(own) for own in {x.unit for x in cells} if own is not None}
        values: Values = [None] * len(cells)
        bare = self.plain[column.position] = list(values)
        example = ""
        for i, (part, (cell, number, own)) in enumerate(zip(self.parts, cells, strict=True)):
            if number is None and optional and is_blank(cell, in_words=role in _MAY_BE_UNKNOWN):
                continue
            if number is None and role in _MAY_BE_ENDLESS and word("never").fullmatch(str(cell)):
                values[i] = math.inf
                continue
            scale = None if own is None else scales[own]
            try:
                written = convention.value(number) if number else math.nan
                value = written * scale if scale else None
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
            if marked and not example and number and number.is_ambiguous:
                example = f"; {shown(cell)} is {convention.value(number):.15g}"
                example += f", as {convention.reason}"
            values[i] = value
            bare[i] = written if number and not number.unit else None
        if rule.finish:
            rule.finish(values)
        meaning = ROLES[role].means if role in ROLES else f"{role} of one spare"
        self.meanings[role] = meaning + rule.remark + example
        return values


def _has_mark(number: Written) -> bool:
    """Whether the number's value depends on the decimal mark."""
    return number.values.get(".") != number.values.get(",")
