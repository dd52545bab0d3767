"""How a command ends when it cannot do its work."""

from typing import NoReturn

import typer

from jaxrel.io.errors import printable

RUN_FAILED = 1
BAD_INPUT = 2
CHECK_FAILED = 3


def fail(message: str, exit_code: int = BAD_INPUT) -> NoReturn:
    typer.echo(printable(message), err=True)
    raise typer.Exit(exit_code)
