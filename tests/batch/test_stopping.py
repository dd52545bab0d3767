"""Ctrl-C and SIGTERM end the command's process, whatever it is doing."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from commands import fact, files, run

pytestmark = pytest.mark.usefixtures("empty_folder")

SPEC = """
model = { type = "Weibull", scale = 2 }
sweep.shape = { linspace = [1, 4, 3000] }
output.times = [0.5, 3]
"""
LINE = "Stopped. The same command resumes.\n"

IN_A_COLLECTION = """
import gc, signal, sys
def interrupt(phase, info):
    if "jax" in sys.modules:
        gc.callbacks.remove(interrupt)
        signal.raise_signal(signal.SIGINT)
gc.callbacks.append(interrupt)
"""
ENDLESS_THIRD_CHUNK = """
import pathlib, jaxrel, jax
from jaxrel.batch.execution import devices
solve = devices.solve_chunk
def endless(job, values, count):
    if values["shape"][0] > 2.9:
        def turn(x):
            jax.debug.callback(pathlib.Path("busy").touch)
            return jax.lax.while_loop(lambda x: x < 2, jax.numpy.sin, x)
        jax.jit(turn)(1.0).block_until_ready()
    return solve(job, values, count)
devices.solve_chunk = endless
"""


@pytest.fixture
def start():
    """In a process group of its own, as a terminal starts it."""
    started = []

    def start(preamble, *options):
        Path("spec.toml").write_text(SPEC)
        # A shell's background job, as the tests may be, inherits an ignored Ctrl-C.
        script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        script += f"{preamble}\nfrom jaxrel.__main__ import main; main()"
        command = [sys.executable, "-c", script, "run", "spec.toml", "--out", "out.parquet"]
        process = psutil.Popen(
            [*command, *options], stderr=subprocess.PIPE, text=True, start_new_session=True
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def chunks():
    return list(Path("out.parquet.partial").glob("*.chunk"))


def assert_stopped_by(number, process):
    # The pipe closes only when every process that shares it has ended.
    assert process.communicate(timeout=120)[1] == LINE
    assert process.returncode == 128 + number


def test_ctrl_c_in_a_callback_of_the_garbage_collector_is_not_lost(start):
    assert_stopped_by(signal.SIGINT, start(IN_A_COLLECTION))
    assert files() == ["spec.toml"]


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.thorough)]
)
def test_a_stop_does_not_wait_for_compiled_code_and_keeps_the_solved_chunks(start, number):
    process = start(ENDLESS_THIRD_CHUNK, "--chunk", "1000")
    wait_until(lambda: Path("busy").exists() and len(chunks()) == 2, process)
    process.send_signal(number)
    assert_stopped_by(number, process)
    assert not list(Path("out.parquet.partial").glob("*.draft"))
    assert fact(run(SPEC), "Resumed").startswith("2,000 points")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGTERM)],
    ids=["ctrl-c", "kill", "queue"],
)
@pytest.mark.parametrize("moment", ["starting", "solving"])
def test_workers_end_with_the_command_and_say_nothing(start, send, number, moment):
    process = start("", "--workers", "2", "--chunk", "1")
    wait_until(chunks if moment == "solving" else lambda: len(process.children()) > 1, process)
    listening = [
        x.laddr.ip
        for each in (process, *process.children())
        for x in each.net_connections()
        if x.status == psutil.CONN_LISTEN
    ]
    send(process.pid, number)
    assert_stopped_by(number, process)
    assert set(listening) == {"127.0.0.1"}


def test_a_stop_removes_the_draft_of_any_saved_file():
    script = """
import os, pathlib, signal
from jaxrel.io.saving import save
from jaxrel.stopping import stopping_at_once
os.fsync = lambda descriptor: signal.raise_signal(signal.SIGTERM)
with stopping_at_once():
    save(pathlib.Path("kit.csv"), b"new")
"""
    Path("kit.csv").write_text("old")
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (143, "Stopped.\n")
    assert files() == ["kit.csv"] and Path("kit.csv").read_text() == "old"
