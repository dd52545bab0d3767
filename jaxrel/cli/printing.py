"""Tables and labelled facts on standard output, with the user's text shown as it is."""

import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from jaxrel.io.errors import printable


def plain_console() -> Console:
    # In a narrow window Rich would cut digits and exponents off the numbers.
    return Console(markup=False, emoji=False, highlight=False, soft_wrap=True, width=10_000)


def print_facts(facts: Mapping[str, str]) -> None:
    console = plain_console()
    for label, fact in facts.items():
        console.print(printable(f"{label:<21} {fact}"))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 0
) -> None:
    """The first `text_columns` are set to the left, and the numbers after them to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(_showable(name), justify="left" if position < text_columns else "right")
    for row in rows:
        table.add_row(*map(_showable, row))
    plain_console().print(table)


def _showable(text: str) -> str:
    """Escaped here already, so that the columns line up."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
