"""Stopped runs, runs that meet, several devices and lost workers."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import psutil
import pyarrow.parquet
import pytest
from commands import fact, files, run

import jaxrel as jr
from jaxrel.batch.execution import solving
from jaxrel.batch.results import writers

pytestmark = [pytest.mark.usefixtures("empty_folder"), pytest.mark.optimized]

SPEC = """
model = { type = "Weibull", scale = 2 }
sweep.shape = { linspace = [1, 4, 600] }
output.times = [0.5, 3]
"""
OTHER = SPEC.replace("scale = 2", "scale = 3")
CHUNKS = Path("out.parquet.partial")


def assert_same_as_an_unbroken_run(out="out.parquet"):
    run(SPEC, whole := f"whole{Path(out).suffix}")
    if out.endswith(".csv"):
        assert Path(out).read_bytes() == Path(whole).read_bytes()
    else:
        assert pyarrow.parquet.read_table(out).equals(pyarrow.parquet.read_table(whole))
    assert not Path(f"{out}.partial").exists()


@pytest.fixture
def start():
    """Start the command as a process, and wait until it is under way."""
    started = []

    def start(*options, **environment):
        Path("spec.toml").write_text(SPEC)
        command = [
            sys.executable,
            "-m",
            "jaxrel",
            "run",
            "spec.toml",
            "--out",
            "out.parquet",
            "--chunk",
            "1",
        ]
        process = subprocess.Popen(
            [*command, *options], env=os.environ | environment, stdout=subprocess.PIPE, text=True
        )
        started.append(process)
        while len(list(CHUNKS.glob("*.chunk"))) < 5:
            assert process.poll() is None
            time.sleep(0.002)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()


def stop_at_third_chunk(monkeypatch, mishap, spec, out, *options):
    calls, write = itertools.count(), writers.Encoder.write
    with monkeypatch.context() as patch:
        patch.setattr(
            writers.Encoder, "write", lambda *x: mishap() if next(calls) == 2 else write(*x)
        )
        return run(spec, out, "--chunk", "100", *options)


def fill_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("out", ["out.parquet", "out.csv"])
@pytest.mark.parametrize(
    ("mishap", "exit_code"),
    [
        (fill_disk, 1),
        (lambda: signal.raise_signal(signal.SIGTERM), 143),
        (lambda: signal.default_int_handler(signal.SIGINT, None), 130),
    ],
    ids=["full-disk", "sigterm", "ctrl-c"],
)
def test_a_stopped_run_keeps_the_old_file_and_resumes(monkeypatch, out, mishap, exit_code):
    Path(out).write_text("earlier results")
    assert stop_at_third_chunk(monkeypatch, mishap, SPEC, out, "--force").exit_code == exit_code
    assert Path(out).read_text() == "earlier results"
    assert fact(run(SPEC, out, "--force"), "Resumed").startswith("300 points")
    assert_same_as_an_unbroken_run(out)


def test_a_real_failure_to_write_is_one_line_and_resumes():
    limited = (
        "import resource, signal; from jaxrel.cli import app;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); app()"
    )
    Path("spec.toml").write_text(SPEC)
    arguments = ["run", "spec.toml", "--out", "out.parquet", "--chunk", "50"]
    result = subprocess.run(
        [sys.executable, "-B", "-c", limited, *arguments], capture_output=True, text=True
    )
    assert result.returncode == 1 and len(result.stderr.splitlines()) == 1
    assert files() == ["out.parquet.partial", "spec.toml"]
    assert fact(run(SPEC), "Resumed")
    assert_same_as_an_unbroken_run()


def test_a_second_run_is_refused_and_a_killed_one_resumes_past_a_damaged_chunk(start):
    process = start()
    process.send_signal(signal.SIGSTOP)
    assert "another run is writing it" in run(SPEC, "out.parquet", "--force").stderr
    process.kill()
    process.wait()
    assert not Path("out.parquet").exists()
    kept, damaged = len(list(CHUNKS.glob("*.chunk"))), bytearray((CHUNKS / "2.chunk").read_bytes())
    damaged[damaged.index(b"\n", damaged.index(b"arr_0")) + 3] ^= 1
    (CHUNKS / "2.chunk").write_bytes(damaged)
    assert fact(run(SPEC), "Resumed").startswith(f"{kept - 1} points")
    assert_same_as_an_unbroken_run()


@pytest.mark.parametrize("out", ["out.parquet", "out.csv"])
def test_another_specs_output_is_neither_mixed_in_nor_replaced(monkeypatch, out):
    stop_at_third_chunk(monkeypatch, fill_disk, OTHER, out)
    assert "an unfinished run with a different spec" in run(SPEC, out).stderr
    assert run(OTHER, out).exit_code == 0
    before, refused = Path(out).read_bytes(), run(SPEC, out)
    assert refused.exit_code == 2 and "--force" in refused.stderr
    assert run("# The same.\n" + OTHER, out).exit_code == 0
    assert Path(out).read_bytes() == before and files() == [out, "spec.toml"]
    stop_at_third_chunk(monkeypatch, fill_disk, OTHER.replace("3]", "5]"), out, "--force")
    assert run(SPEC, out, "--force").exit_code == 0
    assert_same_as_an_unbroken_run(out)


def test_a_finished_run_is_not_solved_again(monkeypatch):
    run(SPEC)
    monkeypatch.setattr(solving, "evaluate", None)
    assert "already holds" in run(SPEC).stdout


@pytest.mark.thorough
def test_a_lost_worker_changes_no_row(start):
    process = start("--workers", "2", "--chunk", "5")
    workers = [
        x for x in psutil.Process(process.pid).children() if "spawn_main" in " ".join(x.cmdline())
    ]
    assert len(workers) == 2 and process.poll() is None
    max(workers, key=lambda worker: worker.cpu_times().user).kill()
    assert "2 Dask workers" in process.communicate(timeout=120)[0] and process.returncode == 0
    assert_same_as_an_unbroken_run()


def test_an_existing_cluster_is_joined():
    from distributed import LocalCluster

    mixture, axes = (
        jr.Mixture([jr.Exponential(rate=1), jr.Exponential(rate=2)], [0.5, 0.5]),
        {"weights.0": [0, 1]},
    )
    with LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        found = jr.sweep(mixture, axes, metrics=["mean"], scheduler=cluster.scheduler_address)
    assert found["mean"].values.tolist() == [0.5, 1]


def test_chunks_are_spread_over_all_devices():
    Path("spec.toml").write_text(SPEC)
    script = """
import atexit, jax
from jaxrel.batch.execution import solving
from jaxrel.cli import app
seen, evaluate = set(), solving.evaluate
def watched(*arguments, **options):
    result = evaluate(*arguments, **options)
    seen.update(device.id for device in result.value.devices())
    return result
solving.evaluate = watched
atexit.register(lambda: print(sorted(seen)))
app(["run", "spec.toml", "--out", "out.parquet", "--chunk", "50", "--device", "cpu"])
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert "cpu × 3" in printed and printed.endswith("[0, 1, 2]\n")
    assert_same_as_an_unbroken_run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        pytest.param(
            ["--device", "gpu"],
            "finds no GPU",
            marks=pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is one"),
        ),
        (["--device", "tpu9"], '"cpu" or "gpu"'),
        (["--workers", "0"], "from 1 to"),
        (["--workers", "2", "--scheduler", "x"], "not both"),
    ],
)
def test_what_cannot_be_had_is_refused(options, message):
    result = run(SPEC, "out.parquet", *options)
    assert result.exit_code == 2 and message in result.stderr and files() == ["spec.toml"]
