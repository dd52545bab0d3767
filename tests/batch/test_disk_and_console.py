"""What a kill or a power cut leaves on the disk, and names that the console cannot show."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from commands import files, run

from jaxrel.batch.results.writers import ResultsFile
from jaxrel.io.errors import SpecError
from jaxrel.io.saving import save

pytestmark = pytest.mark.usefixtures("empty_folder")

SPEC = """
model = { type = "Weibull", scale = 2 }
sweep.shape = [1, 2, 3]
output.times = [0.5, 3]
"""


def leave_as_if_killed_after_publishing(monkeypatch, spec, out):
    publish = ResultsFile.publish
    with monkeypatch.context() as patch:
        patch.setattr(
            ResultsFile, "publish", lambda x: (publish(x), shutil.copytree(f"{out}.partial", "x"))
        )
        run(spec, out, "--chunk", "1", "--force")
    Path("x").rename(f"{out}.partial")


@pytest.mark.parametrize("out", ["out.parquet", "out.csv"])
@pytest.mark.parametrize("gone", [[], ["0.chunk"], ["*.chunk"], ["*.chunk", "*.json"], ["*"]])
def test_the_folder_left_beside_a_finished_file_goes_with_the_next_run(monkeypatch, out, gone):
    leave_as_if_killed_after_publishing(monkeypatch, SPEC, out)
    for pattern in gone:
        for path in Path(f"{out}.partial").glob(pattern):
            path.unlink()
    before = Path(out).read_bytes()
    assert run(SPEC, out).exit_code == 0
    assert files() == [out, "spec.toml"] and Path(out).read_bytes() == before


def test_another_runs_chunks_are_not_taken_for_leftovers(monkeypatch):
    run(SPEC, "first.parquet")
    leave_as_if_killed_after_publishing(monkeypatch, SPEC.replace("= 2", "= 3"), "out.parquet")
    Path("first.parquet").replace("out.parquet")
    assert "already holds" in run(SPEC).stdout
    assert len(list(Path("out.parquet.partial").glob("*.chunk"))) == 3


@pytest.mark.parametrize(
    ("write", "renames"),
    [(lambda: run(SPEC, "out.csv", "--chunk", "1"), 5), (lambda: save(Path("kit.csv"), b"1"), 1)],
    ids=["run", "save"],
)
def test_a_file_and_its_folder_are_synced_around_each_rename(monkeypatch, write, renames):
    events, replace = [], os.replace

    def state(of):
        found = os.stat(of)  # noqa: PTH116 (also of a descriptor)
        return found.st_ino, stat.S_ISREG(found.st_mode) and found.st_size

    def renaming(old, new):
        events.append([state(old), state(Path(old).parent), state(Path(new).parent)])
        replace(old, new)

    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(state(descriptor)))
    monkeypatch.setattr(os, "replace", renaming)
    write()
    places = [i for i, event in enumerate(events) if isinstance(event, list)]
    assert len(places) == renames
    for i in places:
        assert [*events[i - 2 : i], events[i + 1]] == events[i]


def test_a_folder_need_not_sync_but_a_file_must(monkeypatch):
    def failing(is_kind, number):
        def fsync(descriptor):
            if is_kind(os.fstat(descriptor).st_mode):
                raise OSError(number, os.strerror(number))

        return fsync

    monkeypatch.setattr(os, "fsync", failing(stat.S_ISDIR, errno.EINVAL))
    save(Path("kit.csv"), b"old")
    monkeypatch.setattr(os, "fsync", failing(stat.S_ISREG, errno.EIO))
    with pytest.raises(SpecError, match="cannot be written"):
        save(Path("kit.csv"), b"new")
    assert files() == ["kit.csv"] and Path("kit.csv").read_bytes() == b"old"


@pytest.mark.parametrize("page", ["cp1252", pytest.param("ascii", marks=pytest.mark.thorough)])
def test_a_name_that_the_code_page_lacks_is_escaped(page):
    Path("泵.toml").write_text(SPEC)
    script = """
from contextlib import suppress
from jaxrel.cli import app
for out in ["\\u6cf5.parquet", "\\u6cf5.parquet", "\\u6cf5.txt"]:
    with suppress(SystemExit):
        app(["run", "\\u6cf5.toml", "--out", out])
"""
    environment = os.environ | {"PYTHONIOENCODING": page}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert result.returncode == 0 and b"already holds" in result.stdout
    assert rb"\u6cf5.parquet (6 rows)" in result.stdout and b"must end in" in result.stderr
