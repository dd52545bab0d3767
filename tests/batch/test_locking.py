"""One writer at a time, on file systems that have no `flock`."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import files, run

from jaxrel.batch.results import locking
from jaxrel.batch.results.journal import OutputError, open_journal
from jaxrel.batch.results.locking import Busy, HeartbeatLock, lock_folder

pytestmark = pytest.mark.usefixtures("empty_folder")

SPEC = 'model = { type = "Exponential", rate = 2 }\noutput.times = [0.5, 3]'
FOLDER = Path("out.parquet.partial")
HOLDER = f"""
import pathlib
from jaxrel.batch.results import locking
locking.SECONDS_A_BEAT = 0.02
lock = locking.HeartbeatLock(pathlib.Path("{FOLDER}"))
print(flush=True)
input()
print(lock.is_held())
lock.release(remove=True)
"""


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locking, "SECONDS_A_BEAT", 0.02)


@pytest.fixture
def holder():
    """A run on another node."""
    FOLDER.mkdir()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], text=True, **pipes) as process:
        process.stdout.readline()
        yield process
        process.kill()


def age_heartbeat():
    [heartbeat] = FOLDER.glob("*.heartbeat")
    os.utime(heartbeat, (time.time() - 3600,) * 2)


def test_a_run_starts_and_leaves_nothing_behind():
    assert run(SPEC).exit_code == 0 and files() == ["out.parquet", "spec.toml"]


def test_a_live_run_is_respected_and_a_killed_one_is_waited_for(holder, monkeypatch, caplog):
    assert "another run is writing it" in run(SPEC, "out.parquet", "--force").stderr
    holder.kill()
    holder.wait()
    caplog.clear()
    os.utime(next(FOLDER.glob("*.heartbeat")))
    monkeypatch.setattr(locking, "SECONDS_TO_GO_STALE", 1.0)
    lock_folder(FOLDER).release(remove=False)
    assert caplog.text.count("to go stale") == 1
    assert run(SPEC).exit_code == 0 and files() == ["out.parquet", "spec.toml"]


def test_a_suspended_run_loses_its_lock_and_leaves_the_new_one_alone(holder):
    holder.send_signal(signal.SIGSTOP)
    os.waitpid(holder.pid, os.WUNTRACED)
    age_heartbeat()
    lock = lock_folder(FOLDER)
    holder.send_signal(signal.SIGCONT)
    assert holder.communicate("\n")[0] == "False\n" and lock.is_held()
    lock.release(remove=True)


def test_a_run_that_lost_its_lock_writes_no_more(monkeypatch):
    monkeypatch.setattr(locking, "SECONDS_A_BEAT", 10.0)
    with open_journal(Path("out.parquet")) as journal:
        age_heartbeat()
        usurper = lock_folder(FOLDER)
        with pytest.raises(OutputError, match="took it over"):
            journal.save("0", {})
    assert usurper.is_held()
    usurper.release(remove=True)


def test_only_one_of_many_takes_over_a_stale_lock():
    def contend(_):
        try:
            return HeartbeatLock(FOLDER)
        except Busy:
            return None

    FOLDER.mkdir()
    for _ in range(20):
        (FOLDER / "1.heartbeat").touch()
        age_heartbeat()
        with ThreadPoolExecutor(8) as threads:
            [winner] = filter(None, list(threads.map(contend, range(8))))
        assert winner.is_held()
        winner.release(remove=True)
