"""The warnings of the commands that read a parts list, before and while they solve.

Each warning goes to standard error as soon as it is known, and stands beside the result too. Where
both streams lead to one place, such as a terminal, only the second is shown.
"""

import ctypes
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import typer

from jaxrel.cli.exits import fail
from jaxrel.cli.progress_bar import showing_progress
from jaxrel.io.errors import SpecError, printable

if TYPE_CHECKING:
    from jaxrel.io.parts_list import PartsList


def announce(listed: "PartsList | None", others: Sequence[str], strict: bool) -> list[str]:
    """Print the warnings before any work, and return them to stand beside the result too."""
    doubts = [*(listed.warnings if listed else ()), *others]
    lines = [*doubts, *(listed.skipped if listed else ())]
    if (strict and doubts) or not _streams_meet():
        print_warnings(lines, err=True)
    if strict and doubts:
        fail("With --strict, warnings are errors. Settle each as it says.")
    return lines


def print_warnings(lines: Sequence[str], err: bool = False) -> None:
    for line in lines:
        typer.echo(f"Warning: {printable(line)}", err=err)


@contextmanager
def solving(announced: Sequence[str], strict: bool) -> Iterator[list[str]]:
    """Gives those warnings and, once it is done, those of the work inside.

    A `ValueError` ends the command.
    """
    lines, held = list(announced), _streams_meet()
    try:
        with working("Solving") as found:
            yield lines
    except BaseException as error:
        if held:  # There will be no result for them to stand beside.
            print_warnings(lines, err=True)
        if isinstance(error, ValueError) and not isinstance(error, SpecError):
            fail(str(error))
        raise
    lines += found
    if not held or (strict and found):
        print_warnings(lines if held else found, err=True)
    if strict and found:
        fail("With --strict, warnings are errors.")


@contextmanager
def working(stage: str) -> Iterator[list[str]]:
    """Gives the warnings of the work inside, once it is done. Meanwhile only its progress shows."""
    lines: list[str] = []
    with _without_output(), showing_progress(stage), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield lines
    lines += dict.fromkeys(str(warning.message) for warning in caught)


def _streams_meet() -> bool:
    with suppress(AttributeError, OSError, ValueError):
        if sys.stdout.isatty() and sys.stderr.isatty():
            return True
        out, err = (os.fstat(x.fileno()) for x in (sys.stdout, sys.stderr))
        # On Windows every pipe has the inode 0.
        return bool(out.st_ino) and os.path.samestat(out, err)
    return False


@contextmanager
def _without_output() -> Iterator[None]:
    """HiGHS sometimes prints notes on its own workings from C, which would spoil the JSON."""
    sys.stdout.flush()
    _flush_c()
    saved, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        _flush_c()  # Or C would keep those lines in its buffer, and write them at exit.
        os.dup2(saved, 1)
        os.close(saved)
        os.close(nowhere)


def _flush_c() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
