"""The folder beside an unfinished output, which holds the chunks solved so far."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np

_MANIFEST, _LOCK = "manifest.json", "lock"
_FORMAT = 1
_OWN = ("*.chunk", "*.draft", _MANIFEST)


class OutputError(ValueError):
    """The results cannot go to the path given."""


class Journal:
    """A chunk's file appears only when it is whole, and has a checksum besides."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.is_fresh = folder, False

    def begin(self, identity: Mapping[str, Any], chunk: int, force: bool) -> int:
        """The chunk size: that of the run to resume, if there is one."""
        if any(self.folder.glob("*.chunk")):
            try:
                return self._size_to_resume(identity)
            except OutputError:
                # A forced run that was stopped must resume too, so only another's work is dropped.
                if not force:
                    raise
        self.clear()
        self.is_fresh = True
        with self._writing(_MANIFEST) as file:
            file.write(json.dumps({"format": _FORMAT, "chunk": chunk, **identity}).encode())
        return chunk

    def has(self, first: int) -> bool:
        return (self.folder / f"{first}.chunk").exists()

    def load(self, first: int) -> dict[str, np.ndarray] | None:
        """None if the file is damaged, so that the chunk is solved again."""
        try:
            with (self.folder / f"{first}.chunk").open("rb") as file, np.load(file) as stored:
                return {str(name): stored[f"arr_{i}"] for i, name in enumerate(stored["names"])}
        except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return None

    def save(self, first: int, columns: Mapping[str, np.ndarray]) -> None:
        with self._writing(f"{first}.chunk") as file:
            np.savez(file, *columns.values(), names=list(columns))

    def clear(self, patterns: tuple[str, ...] = _OWN) -> None:
        for pattern in patterns:
            for path in self.folder.glob(pattern):
                path.unlink()

    def _size_to_resume(self, identity: Mapping[str, Any]) -> int:
        try:
            stored = dict(json.loads((self.folder / _MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            stored = {}
        for name, value in {"format": _FORMAT, **identity}.items():
            if stored.get(name) != value:
                what = {"fingerprint": "spec", "versions": "version of a package"}.get(name, name)
                problem = f"{self.folder.name} holds an unfinished run with a different {what}."
                raise OutputError(f"{problem} Finish that run, or discard it with --force.")
        return int(stored["chunk"])

    @contextmanager
    def _writing(self, name: str) -> Iterator[BinaryIO]:
        draft = self.folder / f"{name}.draft"
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.folder / name)


@contextmanager
def open_journal(target: Path) -> Iterator[Journal]:
    """Hold the journal of an output. It is left behind only if it has chunks to resume from."""
    # A rename is atomic only within one file system, so stay in the target's folder.
    journal = Journal(target.with_name(f"{target.name}.partial"))
    # The system lets go of this kind of lock when a process dies, however it does.
    lock = filelock.FileLock(journal.folder / _LOCK, timeout=0)
    try:
        journal.folder.mkdir(exist_ok=True)
        lock.acquire()
    except (filelock.Timeout, FileNotFoundError):
        raise OutputError(
            "another run is writing it. Wait for that, or choose another name."
        ) from None
    except OSError as error:
        raise OutputError(
            f"cannot make {journal.folder.name} beside it: {error.strerror}."
        ) from None
    try:
        yield journal
    except OutputError:
        # A run that was refused at its first chunk must not stand in the next one's way.
        if journal.is_fresh and len(list(journal.folder.glob("*.chunk"))) == 1:
            journal.clear()
        raise
    finally:
        journal.clear(("*.draft",))
        is_empty = not any(journal.folder.glob("*.chunk"))
        if is_empty:
            journal.clear()
        lock.release()
        if is_empty:
            _remove(journal.folder)


def _remove(folder: Path) -> None:
    """Unless another run has taken it over, or the user keeps something there."""
    with suppress(OSError), filelock.FileLock(folder / _LOCK, timeout=0):
        (folder / _LOCK).unlink()
    with suppress(OSError):
        folder.rmdir()
