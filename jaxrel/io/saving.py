"""Atomic file writes: a file appears complete or not at all."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from jaxrel.io.errors import SpecError


def check_destination(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse a path that `save` could not write, before any work is done for it."""
    if path.suffix.lower() not in suffixes:
        endings = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
        raise SpecError("", f"the name must end in {endings}.", str(path))
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise SpecError("", "there is no such folder.", str(path))
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise SpecError("", "it exists, and is not a file that you may replace.", str(path))
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def check_apart(option: str, path: Path, source: Path, noun: str) -> None:
    """Refuse to write over the file that is being read, under whatever name."""
    if path.exists() and source.exists() and path.samefile(source):
        raise SpecError("", f"is the {noun} itself. Give {option} another name.", str(path))


def save(path: Path, content: bytes) -> None:
    target = Path(os.path.realpath(path))
    try:
        # A folder, because a temporary file would keep its owner-only permissions.
        with tempfile.TemporaryDirectory(prefix=".jaxrel-", dir=target.parent) as beside:
            Path(beside, "draft").write_bytes(content)
            Path(beside, "draft").replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> SpecError:
    return SpecError("", f"it cannot be written: {error.strerror or error}.", str(path))
