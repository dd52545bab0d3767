"""One writer for a folder, also on the file systems of clusters, which often lack `flock`."""

import errno
import logging
import os
import secrets
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import filelock

SECONDS_A_BEAT = 1.0
SECONDS_TO_GO_STALE = 60.0

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


class Busy(Exception):
    """Another process has the lock."""


def lock_folder(folder: Path) -> "SystemLock | HeartbeatLock":
    # Where there is a heartbeat, some other node has no flock.
    if _has_flock(folder) and not _heartbeats(folder):
        return SystemLock(folder)
    return HeartbeatLock(folder)


class SystemLock:
    """The system lets go of it when a process dies, however it does."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "lock"
        self._lock = filelock.FileLock(self._path, timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise Busy from None

    def is_held(self) -> bool:
        return self._lock.is_locked

    def release(self, remove: bool) -> None:
        if remove:
            with suppress(OSError):  # Windows cannot, and filelock does it there.
                self._path.unlink()
        self._lock.release()


class HeartbeatLock:
    """A file that its holder keeps touching, and that anyone may take over once that stops.

    Each takeover creates the file with the next number, which only one contender can do.
    """

    def __init__(self, folder: Path) -> None:
        earlier = _heartbeats(folder)
        if earlier:
            _wait_until_stale(earlier[max(earlier)])
        self._path = folder / f"{max(earlier, default=0) + 1}.heartbeat"
        self._token, self._released = secrets.token_hex().encode(), threading.Event()
        try:
            with self._path.open("xb") as file:
                file.write(self._token)
        except FileExistsError:
            raise Busy from None
        if set(_heartbeats(folder).values()) - {self._path, *earlier.values()}:
            self._path.unlink(missing_ok=True)
            raise Busy
        for path in earlier.values():
            path.unlink(missing_ok=True)
        threading.Thread(target=self._beat, daemon=True).start()

    def is_held(self) -> bool:
        """A process that was suspended for long may have lost it."""
        try:
            return self._path.read_bytes() == self._token
        except FileNotFoundError:
            return False

    def release(self, remove: bool) -> None:
        self._released.set()
        if self.is_held():
            self._path.unlink(missing_ok=True)
            if remove:
                self._path.with_name("lock").unlink(missing_ok=True)

    def _beat(self) -> None:
        while not self._released.wait(SECONDS_A_BEAT):
            with suppress(OSError):
                os.utime(self._path)


def _heartbeats(folder: Path) -> dict[int, Path]:
    return {int(path.stem): path for path in folder.glob("*.heartbeat") if path.stem.isdecimal()}


def _wait_until_stale(heartbeat: Path) -> None:
    """Waiting, where a refusal would be simpler, lets a job that is queued again resume."""
    if (last := _last_beat(heartbeat)) is None:
        return
    # By the file server's clock, since the nodes' own may disagree.
    with tempfile.TemporaryFile(dir=heartbeat.parent) as probe:
        age = max(os.fstat(probe.fileno()).st_mtime - last, 0)
    deadline, has_said = time.monotonic() + SECONDS_TO_GO_STALE - age, False
    while (left := deadline - time.monotonic()) > 0:
        if not has_said and SECONDS_TO_GO_STALE - left > 3 * SECONDS_A_BEAT:
            message, has_said = "Waiting %.0f s for the lock of an earlier run to go stale.", True
            logging.getLogger("jaxrel").warning(message, left)
        time.sleep(SECONDS_A_BEAT / 2)
        if (latest := _last_beat(heartbeat)) is None:
            return
        if latest != last:
            raise Busy


def _last_beat(heartbeat: Path) -> float | None:
    try:
        # Opening it makes NFS ask the server, where `stat` would answer from a cache.
        with heartbeat.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None


def _has_flock(folder: Path) -> bool:
    """Asked directly: filelock's own fallback differs by version, and never goes stale."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            return False
    return True
