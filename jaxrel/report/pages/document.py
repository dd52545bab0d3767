"""What a report is made of, and the page that it becomes."""

import base64
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from jaxrel.io.errors import printable
from jaxrel.report.tables import TitledTable

_ROOMY, _WIDEST = 95, 135  # characters across a sheet of paper, in the usual type and in the small
_ROWS_OF_A_SHORT_PAGE = 40
_SHORT, _WRAPPED = 20, 14  # characters of text that is not wrapped, and of a line of text that is


class PageTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    """The others hold numbers, and are set to the right."""

    @property
    def is_wide(self) -> bool:
        return sum(self._widths()) > _ROOMY

    def styles(self) -> list[str]:
        """Each column's classes. Short text such as a part number stays on one line."""
        return [
            "" if at not in self.text_columns else "text" if longest <= _SHORT else "text long"
            for at, longest in enumerate(self._longest_cells())
        ]

    def pieces(self) -> list["PageTable"]:
        """The table in pieces that each fit on paper, and start with the same columns of text."""
        widths, count = self._widths(), len(self.header)
        first = next((at for at in range(1, count) if at not in self.text_columns), count)
        pieces = [list(range(first))]
        for at in range(first, count):
            if len(pieces[-1]) > first and sum(widths[x] for x in (*pieces[-1], at)) > _WIDEST:
                pieces.append(list(range(first)))
            pieces[-1].append(at)
        return [
            PageTable(
                [self.header[at] for at in piece],
                [[row[at] for at in piece] for row in self.rows],
                [place for place, at in enumerate(piece) if at in self.text_columns],
            )
            for piece in pieces
        ]

    def _longest_cells(self) -> list[int]:
        columns = range(len(self.header))
        return [max((len(row[at]) for row in self.rows), default=0) for at in columns]

    def _widths(self) -> list[int]:
        """The fewest characters that each column takes, with its margins."""
        return [
            2 + max([_WRAPPED if "long" in style else longest, *map(len, name.split())])
            for name, style, longest in zip(
                self.header, self.styles(), self._longest_cells(), strict=True
            )
        ]


class Picture(NamedTuple):
    description: str
    svg: bytes

    @property
    def address(self) -> str:
        # As an image it can run nothing, and its ids cannot clash with another figure's.
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


class Section(NamedTuple):
    """A section of a page, whose parts are shown in this order."""

    title: str
    remarks: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    facts: Mapping[str, str] | None = None
    table: PageTable | None = None
    listing: str = ""
    drawings: Sequence[tuple[str, Sequence[Markup]]] = ()
    """Inline SVG, which is shown last: each drawing's title, and its lines."""

    @staticmethod
    def of(table: TitledTable) -> "Section":
        shown = PageTable(table.header, table.cells(), table.text_columns)
        return Section(table.title, table.remarks, table=shown)


class Document(NamedTuple):
    kind: str
    title: str
    headlines: Mapping[str, str]
    warnings: Sequence[str]
    sections: Sequence[Section]

    @property
    def is_long(self) -> bool:
        """Whether it needs links to its sections."""
        return sum(len(x.table.rows) for x in self.sections if x.table) > _ROWS_OF_A_SHORT_PAGE

    def html(self) -> bytes:
        environment = jinja2.Environment(
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            finalize=_visible,
        )
        source = files(__package__).joinpath("page.html").read_text("utf-8")
        written = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
        return environment.from_string(source).render(page=self, written=written).encode()


def _visible(value: object) -> str:
    """Control characters and direction marks are spelled out, so that no text hides another."""
    if isinstance(value, Markup):
        return value
    lines = str(value).expandtabs(4).replace("\xa0", " ").splitlines()
    return "\n".join(line if line.isprintable() else printable(line) for line in lines)
