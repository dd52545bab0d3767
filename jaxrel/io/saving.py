"""Atomic file writes: a file appears complete or not at all."""

import errno
import os
import secrets
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from jaxrel.io.errors import SpecError
from jaxrel.stopping import on_stop

# Windows and some network file systems cannot sync a folder, nor can one that is unreadable be.
_CANNOT_SYNC = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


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
    # Not from tempfile, whose files would keep their owner-only permissions.
    draft = target.with_name(f".jaxrel-{secrets.token_hex(8)}.draft")
    with on_stop(draft.unlink):
        try:
            with draft.open("xb") as file:
                file.write(content)
                sync_file(file)
            move_into_place(draft, target)
        except OSError as error:
            raise _unwritable(path, error) from None
        finally:
            with suppress(OSError):
                draft.unlink()


def sync_file(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def move_into_place(draft: Path, target: Path) -> None:
    """Replace the target with a draft that is synced.

    After a power cut the target is the old file or the new.
    """
    sync_folder(draft.parent)
    draft.replace(target)
    sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _unwritable(path: Path, error: OSError) -> SpecError:
    return SpecError("", f"it cannot be written: {error.strerror or error}.", str(path))
