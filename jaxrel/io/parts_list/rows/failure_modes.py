"""Join the rows of a FMECA that give the failure modes of one part."""

import math
from collections.abc import Mapping, Sequence
from itertools import takewhile

from jaxrel.io.parts_list.cells.values import ColumnReader
from jaxrel.io.parts_list.columns.candidates import Column
from jaxrel.io.parts_list.findings import Findings
from jaxrel.io.parts_list.records import Mode, PartRow
from jaxrel.io.parts_list.roles import LIVES, spaced, words
from jaxrel.io.parts_list.rows.doubts import warn_of_repeats
from jaxrel.io.parts_list.rows.sorting import RawPart
from jaxrel.io.parts_list.vocabulary import word
from jaxrel.io.sheets.cells import Sheet
from jaxrel.messages import shown

_AGREEMENT = 0.02
_OF_THE_PART = (
    *("quantity", "uses", "on_hand", "min_spares", "max_spares"),
    *("storage_life", "life_limit", "age", "values", "needed", "upkeep"),
)


def with_modes_joined(
    rows: list[PartRow],
    reader: ColumnReader,
    parents: Mapping[int, int],
    merges: bool,
    rate_of: str | None,
) -> list[PartRow]:
    """One row for each part. A list with no modes is warned of any rows that may be some."""
    ratios, findings = reader.read("mode_ratio"), reader.findings
    if not reader.columns.keys() & {"failure_mode", "mode_ratio"}:
        warn_of_repeats(reader.parts, parents, merges, findings)
    elif not findings.problems:
        joiner = ModeJoiner(reader.sheet, reader.columns, rate_of, findings)
        return joiner.joined(reader.parts, rows, ratios)
    return rows


class ModeJoiner:
    """`rate_of` is "mode" or "part", if the user has said whose rate each row gives."""

    def __init__(
        self, sheet: Sheet, columns: Mapping[str, Column], rate_of: str | None, findings: Findings
    ) -> None:
        self.sheet, self.columns, self.findings = sheet, columns, findings
        header = " ".join(spaced(columns[role].header) for role in LIVES if role in columns)
        by_header = (x for x in ("mode", "part") if word(f"rate_of_{x}").search(header))
        self.rate_of = rate_of or next(by_header, None)
        self.is_said = rate_of is not None

    def joined(
        self, parts: Sequence[RawPart], rows: Sequence[PartRow], ratios: Sequence[float | None]
    ) -> list[PartRow]:
        members: dict[tuple[str, ...], list[int]] = {}
        for i, part in enumerate(parts):
            members.setdefault(part.identity, []).append(i)
        return [
            self._one([parts[i] for i in own], [rows[i] for i in own], [ratios[i] for i in own])
            for own in members.values()
        ]

    def _one(
        self, parts: list[RawPart], rows: list[PartRow], ratios: list[float | None]
    ) -> PartRow:
        first = rows[0]
        if len(rows) == 1:
            return first
        for part, row in zip(parts[1:], rows[1:], strict=True):
            for field in (x for x in _OF_THE_PART if getattr(row, x) != getattr(first, x)):
                what = {"uses": "cost or size", "values": "other data"}.get(field, field)
                problem = f"this is a failure mode of the part in row {first.row}, but its "
                problem += f"{what.replace('_', ' ')} differs. Make them agree, or rename one."
                self.findings.problems.append(self.sheet.error(problem, part.row, part.name))
        modes = [mode for row in self._counted(parts, rows, ratios) for mode in row.modes]
        constant = sum(1 / mode.mean_life for mode in modes if mode.shape in (None, 1))
        wearing = [mode for mode in modes if mode.shape not in (None, 1)]
        self._note(first, f"has {len(rows)} rows of failure modes, and one stock of spares")
        modes = [Mode(1 / constant, None), *wearing] if constant else wearing
        (mean_life, shape), *others = modes or [Mode(math.inf, None)]
        return first._replace(mean_life=mean_life, shape=shape, other_modes=tuple(others))

    def _counted(
        self, parts: list[RawPart], rows: list[PartRow], ratios: list[float | None]
    ) -> list[PartRow]:
        """The rows whose rates add up to the part's."""
        mode = self.columns.get("failure_mode")
        names = [words(part.row.text(mode and mode.position)) for part in parts]
        rates = [_rate(row) for row in rows]
        is_whole = [bool(word("all_modes").fullmatch(name)) and any(names) for name in names]
        kept = [i for i in range(len(rows)) if not is_whole[i] and not _heads(i, names, rates)]
        if wholes := [i for i in range(len(rows)) if is_whole[i] and rates[i]]:
            whole, total = rows[wholes[0]], sum(rates[i] for i in kept)
            if math.isclose(_rate(whole), total, rel_tol=_AGREEMENT) and not names[wholes[0]]:
                return [rows[i] for i in kept]
            is_repeated = all(rates[i] in (0, _rate(whole)) for i in kept)
            if len(wholes) == 1 and (names[wholes[0]] or is_repeated or _rate(whole) > total):
                if not (is_repeated or math.isclose(_rate(whole), total, rel_tol=_AGREEMENT)):
                    self._warn(
                        whole,
                        f"is taken as the part's whole rate, though its modes add up to "
                        f"{total / _rate(whole):.0%} of it. If it is a mode of its own, name it.",
                    )
                return [whole]
            kept += wholes
        rows, ratios = [rows[i] for i in kept], [ratios[i] for i in kept]
        if len({row.modes for row in rows}) > 1 or len(rows) < 2 or not rows[0].modes:
            if self.is_said and self.rate_of == "part" and len({x.modes for x in rows}) > 1:
                problem = "its rows differ in rate, so they cannot each give the part's."
                error = self.sheet.error(
                    f"{problem} Give --rate-of mode.", parts[0].row, parts[0].name
                )
                self.findings.problems.append(error)
            return rows
        has_ratios = None not in ratios
        rate_of = self.rate_of or ("part" if has_ratios else "mode")
        if not self.rate_of and len(set(ratios)) == 1:
            self._warn(
                rows[0],
                f"has the same rate for each of its {len(rows)} modes, which is taken as that of "
                f"the {rate_of}. To settle it, give --rate-of mode or --rate-of part.",
            )
        return rows[:1] if rate_of == "part" else rows

    def _note(self, row: PartRow, what: str) -> None:
        self.findings.notes.append(f"Row {row.row} ({shown(row.name)}): {what}.")

    def _warn(self, row: PartRow, what: str) -> None:
        self.findings.warnings.append(f"row {row.row} ({shown(row.name)}) {what}")


def _rate(row: PartRow) -> float:
    return sum(1 / mode.mean_life for mode in row.modes)


def _heads(i: int, names: list[str], rates: list[float]) -> bool:
    """Whether a row heads others, as OREDA's "Critical", which is the sum of the modes under it."""
    is_class = word("classes_of_mode").fullmatch
    below = takewhile(
        lambda j: not is_class(names[j]) and not word("all_modes").fullmatch(names[j]),
        range(i + 1, len(names)),
    )
    total = sum(rates[j] for j in below) if is_class(names[i]) else math.nan
    return math.isclose(rates[i], total, rel_tol=_AGREEMENT)
