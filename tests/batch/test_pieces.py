"""A point that is too long for one chunk is solved in pieces of its times."""

import errno
import itertools
from pathlib import Path

import pyarrow.parquet
import pytest
from commands import fact, run
from numpy.testing import assert_allclose

from jaxrel.batch.execution import pieces
from jaxrel.batch.results.journal import Journal
from jaxrel.batch.spec.planning import load_plan
from jaxrel.cli.summary import Summary

pytestmark = pytest.mark.usefixtures("empty_folder")

ONE_POINT = """
model = { type = "Weibull", shape = 1.5, scale = 2 }
output.times = [3, 0.5, 7, 1, 0, 2, 2, 4]
"""
MIXED = """
model = { type = "Weibull", scale = 2 }
sweep.shape = [1, -1, 2.5]
[output]
times = [3, 0.5, 7, 1, 0.1, 2, 2, 4]
metrics = ["mean", "reliability", "hazard"]
gradients = ["scale"]
"""
SPARES = """
model = { type = "SparePool", life = { type = "Exponential", rate = 1 }, active = 2 }
sweep.spares = [0, 1, 2]
output = { times = [3, 0.5, 7, 1], metrics = ["reliability", "fewest_spares(0.9)"] }
"""


def split_finely(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_MICROSECONDS", 0)
    monkeypatch.setattr(pieces, "_MOST_OVERHEAD", float("inf"))


@pytest.mark.parametrize(
    "spec", [MIXED, pytest.param(SPARES, marks=pytest.mark.thorough)], ids=["mixed", "spares"]
)
def test_pieces_join_into_the_rows_of_the_whole(monkeypatch, spec):
    run(spec, "whole.parquet")
    split_finely(monkeypatch)
    assert len(pieces.pieces_of(load_plan(Path("spec.toml"))[0].jobs[0])) >= 4
    run(spec, "split.parquet")
    whole, split = (pyarrow.parquet.read_table(f"{x}.parquet") for x in ("whole", "split"))
    assert split.schema.names == whole.schema.names
    for name in whole.schema.names:
        assert_allclose(split[name], whole[name], rtol=1e-12, err_msg=name)


def test_one_point_shows_progress_and_resumes(monkeypatch):
    split_finely(monkeypatch)
    shown, saved, save = [], itertools.count(), Journal.save

    def until_the_disk_is_full(*arguments):
        if next(saved) == 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(*arguments)

    monkeypatch.setattr(Summary, "advance", lambda _, passes: shown.append(passes))
    monkeypatch.setattr(Journal, "save", until_the_disk_is_full)
    assert run(ONE_POINT, "out.csv").exit_code == 1
    assert shown == [done / 8 for done in range(1, 7)]
    assert fact(run(ONE_POINT, "out.csv"), "Resumed").startswith("75% of the work")
    assert next(saved) == 9
    run(ONE_POINT, "whole.csv")
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.thorough
@pytest.mark.parametrize("metric", ["reliability", "density"])
def test_many_spares_at_many_times_are_split(metric):
    Path("spec.toml").write_text(f"""
output.times.linspace = [8000, 10000, 1000]
output.metrics = ["{metric}"]
[model]
type = "SparePool"
life = {{ type = "Weibull", shape = 1.5, scale = 1 }}
active = 1
spares = 10000
""")
    [job] = load_plan(Path("spec.toml"))[0].jobs
    costs = [piece.job.estimated_cost() for piece in pieces.pieces_of(job)]
    assert len(costs) >= 4 and sum(costs) < 1.5 * job.estimated_cost()
