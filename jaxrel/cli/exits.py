"""How a command ends when it cannot do its work."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from jaxrel.io.errors import SpecError, printable

RUN_FAILED = 1
BAD_INPUT = 2
CHECK_FAILED = 3


def fail(message: str, exit_code: int = BAD_INPUT) -> NoReturn:
    typer.echo(printable(message), err=True)
    raise typer.Exit(exit_code)


@contextmanager
def refusing() -> Iterator[None]:
    """End the command if the work inside finds a mistake in its input."""
    try:
        yield
    except SpecError as error:
        # Its lines are printable already, and there may be many.
        typer.echo(str(error), err=True)
        raise typer.Exit(BAD_INPUT) from None
