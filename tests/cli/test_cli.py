"""The `jaxrel` command."""

import importlib.metadata
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from commands import fact, files, run
from scipy import stats
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.batch.execution import solving
from jaxrel.cli import app

ROOT = Path(__file__).parents[2]
POOL = """
[model]
type = "SparePool"
active = 3
life = { type = "Exponential", rate = 1 }
[sweep]
spares = [2, 0]
life.rate = [1, 2, 3, 4, 5]
[output]
times = [0.5, 0.25]
metrics = ["reliability", "mean"]
"""
UNIT = """
model = { type = "Exponential" }
sweep.rate = [1, 2, 3, 4]
[output]
times = [0.5, 0.25]
"""


pytestmark = pytest.mark.usefixtures("empty_folder", "small_chunks")


@pytest.mark.parametrize(
    ("out", "read"), [("a.parquet", pyarrow.parquet.read_table), ("a.CSV", pyarrow.csv.read_csv)]
)
def test_file_has_a_row_for_each_point_and_time(out, read):
    result = run(POOL, out)
    assert (result.exit_code, result.stderr) == (0, "")
    assert files() == [out, "spec.toml"]

    table = read(out).to_pydict()
    assert list(table) == [
        *("spares", "life.rate", "time"),
        *("reliability", "mean", "reliability_error", "mean_error", "ok"),
    ]
    rows = itertools.product([1, 2, 3, 4, 5], [2, 0], [0.5, 0.25])
    rate, spares, time = np.transpose(list(rows))
    np.testing.assert_array_equal([table["life.rate"], table["spares"]], [rate, spares])
    np.testing.assert_array_equal(table["time"], time)
    exact = stats.poisson.cdf(spares, 3 * rate * time)
    np.testing.assert_allclose(table["reliability"], exact, rtol=0, atol=1e-8)
    np.testing.assert_allclose(table["mean"], (spares + 1) / (3 * rate), rtol=1e-8)
    assert table["ok"] == [True] * 20

    assert fact(result, "Points") == "10"
    assert fact(result, "Rows not ok") == "0"
    assert f"mean {max(table['mean_error']):.1e}" in fact(result, "Worst error estimate")
    assert f"{exact[-1]:.7g}" in result.stdout.splitlines()[-1]


def test_parquet_has_fixed_column_types_and_records_its_origin():
    run(POOL)
    schema = pyarrow.parquet.read_schema("out.parquet")
    assert [str(kind) for kind in schema.types] == ["int64", *["double"] * 6, "bool"]
    about = json.loads(schema.metadata[b"jaxrel"])
    assert about["format_version"] == 1
    assert about["spec"] == POOL
    assert about["versions"]["jaxrel"] == jr.__version__
    assert about["versions"]["numpy"] == np.__version__


def test_spec_without_sweep_or_times_gives_one_row():
    run('model = { type = "Exponential", rate = 4 }\noutput.metrics = ["mean"]')
    [row] = pyarrow.parquet.read_table("out.parquet").to_pylist()
    assert list(row) == ["mean", "mean_error", "ok"]
    assert row["mean"] == pytest.approx(0.25, rel=1e-8)


def test_rows_that_are_not_ok_are_written_and_counted():
    result = run(UNIT + "tolerance = 1e-30")
    assert result.exit_code == 0
    assert fact(result, "Rows not ok") == "8"
    assert pyarrow.parquet.read_table("out.parquet")["ok"].to_pylist() == [False] * 8


def test_terminal_gets_a_progress_bar(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "4/4" in run(UNIT).stderr


def test_file_name_is_not_read_as_markup():
    assert fact(run(UNIT, "[red]a:x:.csv"), "Output") == "[red]a:x:.csv (8 rows)"


@pytest.mark.parametrize(
    ("old", "new", "start", "hint"),
    [
        ("life.rate", "life.rat", "sweep.life.rat", '"life.rate"'),
        ('"SparePool"', '"SparPool"', "model.type", '"SparePool"'),
        ("[1, 2, 3, 4, 5]", "[-5]", "sweep.life.rate", "-5"),
        ("active = 3", "active = three", "not valid TOML", "line 4"),
        ("active = 3", r'"[/b]\n" = 3', r"model.[/b]\n", "active"),
        (POOL, "", "model", "missing"),
    ],
)
def test_mistake_gets_one_line_and_leaves_no_output(old, new, start, hint):
    result = run(POOL.replace(old, new))
    [line] = result.stderr.splitlines()
    assert result.exit_code == 2
    assert line.startswith(f"spec.toml: {start}: ")
    assert hint in line
    assert files() == ["spec.toml"]


def test_missing_spec_gets_one_line():
    result = CliRunner().invoke(app, ["run", "none.toml", "--out", "out.csv"])
    assert result.exit_code == 2
    assert result.stderr == "none.toml: cannot read the file: No such file or directory.\n"


@pytest.mark.parametrize(
    ("out", "hint"),
    [("out.xlsx", ".parquet or .csv"), ("none/out.csv", "folder"), ("dir.csv", "regular file")],
)
def test_bad_output_path_is_refused_before_any_work(monkeypatch, out, hint):
    monkeypatch.setattr(solving, "evaluate", lambda *_, **__: pytest.fail("work was started"))
    Path("dir.csv").mkdir()
    result = run(UNIT, out)
    [line] = result.stderr.splitlines()
    assert result.exit_code == 2
    assert line.startswith(f"{out}: ")
    assert hint in line


def test_output_through_a_link_replaces_the_file_it_points_to():
    Path("real.csv").write_text("earlier results")
    Path("link.csv").symlink_to("real.csv")
    run(UNIT, "link.csv", "--force")
    assert Path("link.csv").is_symlink()
    assert pyarrow.csv.read_csv("real.csv").num_rows == 8


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "jaxrel", *arguments]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "Usage: jaxrel" in result.stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pyarrow", "rich", "xarray"}


def test_version_is_the_packaged_one():
    version = importlib.metadata.version("jaxrel")
    assert CliRunner().invoke(app, ["--version"]).stdout == f"jaxrel {version}\n"


@pytest.mark.compiled
@pytest.mark.skipif(sys.platform != "linux", reason="the cache's folder is set by XDG_CACHE_HOME")
def test_the_command_keeps_kernels_in_the_users_cache_and_loads_them_quietly(tmp_path):
    (tmp_path / "spec.toml").write_text(POOL.replace(', "mean"', ""))
    environment = {
        k: x for k, x in os.environ.items() if "_CACHE" not in k and k != "TF_CPP_MIN_LOG_LEVEL"
    }
    kept = []
    for out in ("a.csv", "b.csv"):
        result = subprocess.run(
            [sys.executable, "-m", "jaxrel", "run", "spec.toml", "--out", out],
            cwd=tmp_path,
            env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
            capture_output=True,
        )
        assert (result.returncode, result.stderr) == (0, b"")
        kept.append({path: path.stat().st_ino for path in tmp_path.glob("jaxrel/*/solve-*")})
    assert kept[0] and kept[0] == kept[1]
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


@pytest.mark.parametrize(("command", "missing"), [("kit parts.csv", "--mission"), ("run", "SPEC")])
def test_a_missing_option_is_named(command, missing):
    Path("parts.csv").write_bytes((ROOT / "sweeps" / "parts.csv").read_bytes())
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert (result.exit_code, "Missing" in result.output, missing in result.output) == (2, 1, 1)
