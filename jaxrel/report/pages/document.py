"""What a report is made of, and the page that it becomes."""

import base64
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.resources import files
from typing import NamedTuple

import jinja2

from jaxrel.io.errors import printable


class PageTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    """The others hold numbers, and are set to the right."""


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


class Document(NamedTuple):
    kind: str
    title: str
    headlines: Mapping[str, str]
    warnings: Sequence[str]
    sections: Sequence[Section]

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
    lines = str(value).expandtabs(4).replace("\xa0", " ").splitlines()
    return "\n".join(line if line.isprintable() else printable(line) for line in lines)
