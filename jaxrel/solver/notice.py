"""Tell a person at a terminal or in a notebook what a long first call is doing."""

import contextlib
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

SECONDS = 2.0
"""A shorter wait passes in silence."""
_BETWEEN_UPDATES = 0.5
_ONE_AT_A_TIME = threading.Lock()
_COMPILING: list[None] = []


@contextlib.contextmanager
def waiting_for(what: str | None) -> Iterator[None]:
    """The line is wiped when the wait ends. With None, calls inside it stay silent too."""
    stream = sys.stderr
    if not _is_watched(stream) or not _ONE_AT_A_TIME.acquire(blocking=False):
        yield
        return
    done = threading.Event()
    teller = threading.Thread(target=_tell, args=(stream, what, done), daemon=True)
    try:
        teller.start()
        yield
    finally:
        done.set()
        _ONE_AT_A_TIME.release()
        teller.join()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """For the time in which a kernel is traced or compiled."""
    _COMPILING.append(None)
    try:
        with waiting_for("this model"):
            yield
    finally:
        _COMPILING.pop()


def _is_watched(stream: TextIO | None) -> bool:
    if stream is None or os.environ.get("JAXREL_QUIET"):
        return False
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return type(stream).__module__.startswith("ipykernel") or stream.isatty()
    return False


def _tell(stream: TextIO, what: str | None, done: threading.Event) -> None:
    if what is None or done.wait(SECONDS):
        return
    shown, widest = "", shutil.get_terminal_size().columns - 1

    def show(line: str) -> None:
        stream.write(f"\r{line:<{len(shown)}}" + "\r" * (not line))
        stream.flush()

    with contextlib.suppress(OSError, ValueError):
        while True:
            doing = (
                f"compiling {what}, for this first call only" if _COMPILING else f"solving {what}"
            )
            if (line := f"jaxrel: {doing}..."[:widest]) != shown:
                show(line)
                shown = line
            if done.wait(_BETWEEN_UPDATES):
                return show("")
