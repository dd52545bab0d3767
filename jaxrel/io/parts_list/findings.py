"""What reading a list turns up: routine notes, warnings, and problems that stop it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from jaxrel.io.errors import SpecError, printable
from jaxrel.io.parts_list.vocabulary import spoken
from jaxrel.io.sheets.cells import Row
from jaxrel.messages import shown

_MOST_TOLD = 500
_MOST_NAMED = 20


class ListError(SpecError):
    """Everything that is wrong with a list, a line for each."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__("", problems[0])
        more = len(problems) - _MOST_TOLD
        self.lines = problems[:_MOST_TOLD] + [f"And {more:,} more."] * (more > 0)

    def __str__(self) -> str:
        return "\n".join(map(printable, self.lines))


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Whatever was assumed or passed over that could change the answer."""
    problems: list[SpecError] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def skip(self, row: Row, name: str) -> None:
        self.skipped.append(f"{rows_named([(row.number, name)])} has no rate, and is left out.")

    def refuse_if_any(self) -> None:
        def row_of(error: SpecError) -> int:
            found = re.search(r", row (\d+)", error.file)
            return int(found[1]) if found else 0

        if self.problems:
            raise ListError(list(dict.fromkeys(map(str, sorted(self.problems, key=row_of)))))


def rows_named(rows: Sequence[tuple[int, str]]) -> str:
    """Such as 'rows 2 ("Pump") and 5 ("Fan")', from each row's number and name."""
    named = [f"{row}" + f" ({shown(name)})" * bool(name) for row, name in rows[:_MOST_NAMED]]
    named += [f"{len(rows) - _MOST_NAMED:,} more"] * (len(rows) > _MOST_NAMED)
    *others, last = named
    return f"rows {', '.join(others)} and {last}" if others else f"row {last}"


def option(role: str, header: str) -> str:
    """The option that gives `role` to `header`, ready to paste."""
    role = spoken(role)
    return f"--column {quoted(f'{role}={header}')}" if header else f"--column {role}="


def quoted(text: str) -> str:
    """The text, quoted for a shell.

    Double quotes also serve on Windows, so they are used where they are safe.
    """
    if set(text).isdisjoint('"$`\\!'):
        return f'"{text}"'
    return "'" + text.replace("'", "'\\''") + "'"
