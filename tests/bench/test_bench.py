"""`jaxrel bench`. Nothing here depends on how long anything takes."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxrel.bench import records, tables, timing
from jaxrel.bench.suite import SUITE
from jaxrel.cli import app

pytestmark = pytest.mark.usefixtures("empty_folder")


def bench(*options):
    return CliRunner().invoke(app, ["bench", *options], catch_exceptions=False)


def made_up(device, rates):
    return [
        records.BenchRow("pool", device, "x", "float64", 8**i, 1, rate, 0, False)
        for i, rate in enumerate(rates)
    ]


@pytest.mark.thorough
def test_both_precisions_are_run_written_and_drawn():
    result = bench("--case", "SwitchedSpare", "--device", "cpu", "--quick")
    rows = records.read_rows(Path("bench.json"))
    assert result.exit_code == 0 and "Points/s" in result.stdout
    assert [row.batch for row in rows if row.precision == "float32"][:2] == [1, 8]
    assert all(
        row.error < 1e-14 if row.precision == "float64" else 1e-9 < row.error < 1e-6 for row in rows
    )
    assert Path("bench.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.thorough
@pytest.mark.parametrize("name", SUITE)
def test_each_case_meets_its_reference(name):
    [row] = timing.measure(SUITE[name], [1])
    assert row["error"] < 1e-8 and not row["warned"]


def test_the_gpu_wins_only_from_where_it_stays_ahead():
    rows = made_up("cpu", [10, 80, 100]) + made_up("gpu", [11, 40, 300, 900])
    header, (cpu, gpu) = tables.summary(records.curves_of(rows))
    assert (header[-2:], cpu[-2:], gpu[-2:]) == (
        ["GPU / CPU", "GPU wins from"],
        ["", ""],
        ["9.00", "64"],
    )


def test_the_compile_time_is_not_that_of_a_batch_solved_on_the_host():
    rows = made_up("cpu", [10, 80, 100])
    rows = [x._replace(compile_seconds=s) for x, s in zip(rows, [0.0, 6.5, 0.1], strict=True)]
    header, [row] = tables.summary(records.curves_of(rows))
    assert row[header.index("Compile, s")] == "6.5"


def test_two_machines_are_compared_at_their_fastest():
    Path("a.json").write_bytes(records.as_json(made_up("cpu", [10, 100])))
    Path("b.json").write_bytes(records.as_json(made_up("gpu", [5, 250]) + made_up("cpu", [9, 9])))
    result = bench("--compare", "a.json", "b.json", "--out", "both.svg")
    assert result.stdout.splitlines()[-1].split()[2:] == [
        "100",
        "(cpu)",
        "250",
        "(gpu)",
        "2.50",
        "8",
    ]
    assert "2: b gpu float64" in Path("both.svg").read_text()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[]", "does not hold"),
        ("", "does not hold"),
        (json.dumps({"format_version": 2}), "later jaxrel"),
    ],
)
def test_other_files_are_refused(content, message):
    Path("a.json").write_text(content)
    result = bench("--compare", "a.json", "a.json")
    assert result.exit_code == 2 and message in result.stderr


def test_an_unknown_case_is_refused():
    assert 'Did you mean "SparePool"' in bench("--case", "sparepol").stderr
