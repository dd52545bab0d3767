"""The warnings of the commands that read a parts list, before and while they solve."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from jaxrel.cli.exits import fail
from jaxrel.io.errors import SpecError, printable

if TYPE_CHECKING:
    from jaxrel.io.parts_list import PartsList


def announce(listed: "PartsList", others: Sequence[str], strict: bool) -> list[str]:
    """Print the warnings before any work, and return them to stand beside the result too."""
    doubts = [*listed.warnings, *others]
    print_warnings([*doubts, *listed.skipped], err=True)
    if strict and doubts:
        fail("With --strict, warnings are errors. Settle each as it says.")
    return [*doubts, *listed.skipped]


def print_warnings(lines: Sequence[str], err: bool = False) -> None:
    for line in lines:
        typer.echo(f"Warning: {printable(line)}", err=err)


@contextmanager
def solving(strict: bool = False) -> Iterator[list[str]]:
    """Gives the warnings of the work inside, once it is done. A `ValueError` ends the command.

    HiGHS sometimes prints from C, which would spoil the JSON, so that goes to standard error.
    """
    lines: list[str] = []
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield lines
    except SpecError:
        raise
    except ValueError as error:
        fail(str(error))
    finally:
        os.dup2(saved, 1)
        os.close(saved)
    lines += dict.fromkeys(str(warning.message) for warning in caught)
    print_warnings(lines, err=True)
    if strict and lines:
        fail("With --strict, warnings are errors.")
