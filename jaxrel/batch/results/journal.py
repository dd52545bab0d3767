"""The folder beside an unfinished output, which holds the chunks solved so far."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxrel.batch.results.locking import Busy, lock_folder
from jaxrel.io.saving import move_into_place, sync_file, sync_folder
from jaxrel.stopping import on_stop

_MANIFEST = "manifest.json"
_FORMAT = 1
_OWN = ("*.chunk", "*.draft", _MANIFEST)


class OutputError(ValueError):
    """The results cannot go to the path given."""


class Journal:
    """A chunk's file appears only when it is whole, and has a checksum besides."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.is_fresh = folder, False
        self._lock = lock_folder(folder)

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
        sync_folder(self.folder.parent)
        self.is_fresh = True
        with self._writing(_MANIFEST) as file:
            file.write(json.dumps({"format": _FORMAT, "chunk": chunk, **identity}).encode())
        return chunk

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.chunk").exists()

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """A stored chunk, or None if its file is damaged, so that it is solved again."""
        try:
            with (self.folder / f"{name}.chunk").open("rb") as file, np.load(file) as stored:
                return {str(key): stored[f"arr_{i}"] for i, key in enumerate(stored["names"])}
        except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return None

    def save(self, name: str, columns: Mapping[str, np.ndarray]) -> None:
        with self._writing(f"{name}.chunk") as file:
            np.savez(file, *columns.values(), names=list(columns))

    def clear(self, patterns: tuple[str, ...] = _OWN) -> None:
        self.check_held()
        for pattern in patterns:
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def drop_if_of(self, identity: Mapping[str, Any]) -> None:
        """Another run's chunks are kept."""
        with suppress(OutputError):
            self._size_to_resume(identity)
            self.clear()

    def check_held(self) -> None:
        if not self._lock.is_held():
            raise OutputError("another run took it over while this one was suspended.")

    def close(self) -> None:
        """The folder is left behind only if it has chunks to resume from, or a user's files."""
        is_empty = False
        if self._lock.is_held():
            is_empty = not any(self.folder.glob("*.chunk"))
            self.clear(_OWN if is_empty else ("*.draft",))
        self._lock.release(remove=is_empty)
        if is_empty:
            with suppress(OSError):
                self.folder.rmdir()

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
        self.check_held()
        draft = self.folder / f"{name}.draft"
        with draft.open("wb") as file:
            yield file
            sync_file(file)
        move_into_place(draft, self.folder / name)


def journal_folder(target: Path) -> Path:
    # A rename is atomic only within one file system, so stay in the target's folder.
    return target.with_name(f"{target.name}.partial")


@contextmanager
def open_journal(target: Path) -> Iterator[Journal]:
    """Hold the journal of an output."""
    folder = journal_folder(target)
    try:
        folder.mkdir(exist_ok=True)
        journal = Journal(folder)
    except (Busy, FileNotFoundError):
        raise OutputError(
            "another run is writing it. Wait for that, or choose another name."
        ) from None
    except OSError as error:
        raise OutputError(f"cannot make {folder.name} beside it: {error.strerror}.") from None
    with on_stop(journal.close):
        try:
            # A run that has lost the lock may still have its draft open.
            journal.clear(("*.draft",))
            yield journal
        except OutputError:
            # A run that was refused at its first chunk must not stand in the next one's way.
            firsts = {path.name.partition(".")[0] for path in folder.glob("*.chunk")}
            if journal.is_fresh and len(firsts) == 1:
                journal.clear()
            raise
        finally:
            journal.close()
