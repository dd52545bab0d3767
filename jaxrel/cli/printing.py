"""Tables and labelled facts on standard output, with the user's text shown as it is."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

import typer
from rich.cells import cell_len, chop_cells
from rich.console import Console

from jaxrel.io.errors import printable

if TYPE_CHECKING:
    from jaxrel.report.tables import TitledTable

_PAGE = 120
"""The width for prose, and for a table of it, that goes to a file."""
_GAP = 3
_NARROWEST_TEXT = 18


def plain_console() -> Console:
    # In a narrow window Rich would cut digits and exponents off the numbers.
    return Console(markup=False, emoji=False, highlight=False, soft_wrap=True, width=10_000)


def print_facts(facts: Mapping[str, str]) -> None:
    console = plain_console()
    for label, fact in facts.items():
        console.print(printable(f"{label:<21} {fact}"))


def print_titled(table: "TitledTable", with_title: bool = True) -> None:
    """Print a table under its title, with its remarks and an empty line after it."""
    width = _window() or _PAGE
    if with_title:
        typer.secho(table.title, bold=True)
    texts = table.text_columns
    print_table(table.header, table.cells(), texts, width if table.is_prose else None)
    for remark in table.remarks:
        print_prose(remark)
    typer.echo()


def print_prose(text: str) -> None:
    typer.echo(textwrap.fill(printable(text), min(_window() or _PAGE, _PAGE)))


def print_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    text_columns: int | Collection[int] = 0,
    width: int | None = None,
) -> None:
    """Text is set to the left, and numbers to the right. A count stands for the first columns.

    To fit the width, or a terminal's, headers and then text are wrapped. If that is not enough the
    table is printed in pieces, each with the text that starts its rows. Nothing is ever cut off.
    Rich's own tables would cut, and take a minute for a long list.
    """
    texts = range(text_columns) if isinstance(text_columns, int) else text_columns
    columns = [list(map(_showable, x)) for x in zip(header, *rows, strict=True)]
    room = width or _window() or sys.maxsize
    widths = _widths(columns, texts, room)
    for number, piece in enumerate(_pieces(widths, texts, room)):
        forms = [(widths[at], at in texts) for at in piece]
        head, *body = zip(*(columns[at] for at in piece), strict=True)
        typer.secho("\n" * bool(number) + _line(head, forms, is_header=True), bold=True)
        rule = "─" if _showable("─") == "─" else "-"
        lines = [rule * _span(widths[at] for at in piece), *(_line(x, forms) for x in body)]
        typer.echo("\n".join(lines))


def _window() -> int | None:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def _span(widths: Iterable[int]) -> int:
    return sum(width + _GAP for width in widths) - _GAP


def _widths(columns: list[list[str]], texts: Collection[int], room: int) -> list[int]:
    widths = [max(1, *map(cell_len, column)) for column in columns]
    if _span(widths) <= room:
        return widths
    widths = [max(1, *map(cell_len, [*name.split(), *cells])) for name, *cells in columns]
    while texts and _span(widths) > room:
        widest = max(texts, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_TEXT:
            break
        widths[widest] -= 1
    return widths


def _pieces(widths: list[int], texts: Collection[int], room: int) -> list[list[int]]:
    """The columns of each piece."""
    first = next((at for at in range(1, len(widths)) if at not in texts), len(widths))
    pieces = [list(range(first))]
    for at in range(first, len(widths)):
        if len(pieces[-1]) > first and _span(widths[x] for x in (*pieces[-1], at)) > room:
            pieces.append(list(range(first)))
        pieces[-1].append(at)
    return pieces


def _line(cells: Sequence[str], forms: list[tuple[int, bool]], is_header: bool = False) -> str:
    """One row, on as many lines as its cells take. A header's cells stand on the last."""
    step = -1 if is_header else 1
    wrapped = [_wrapped(x, width)[::step] for x, (width, _) in zip(cells, forms, strict=True)]
    lines = [
        (" " * _GAP).join(_padded(x, *form) for x, form in zip(line, forms, strict=True)).rstrip()
        for line in zip_longest(*wrapped, fillvalue="")
    ]
    return "\n".join(lines[::step])


def _wrapped(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    # A Chinese character takes two cells, which `textwrap` does not know.
    lines = textwrap.wrap(text, width, break_on_hyphens=False)
    return [piece for line in lines for piece in chop_cells(line, width)]


def _padded(text: str, width: int, is_text: bool) -> str:
    spaces = " " * (width - cell_len(text))
    return text + spaces if is_text else spaces + text


def _showable(text: str) -> str:
    """Escaped here already, so that the columns line up."""
    if text.isascii() and text.isprintable():
        return text
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
