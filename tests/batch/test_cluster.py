"""Dask clusters that are not as they should be, as real processes on loopback."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pyarrow.parquet
import pytest
from commands import fact, files, run

from jaxrel.batch.execution import cluster

pytestmark = pytest.mark.usefixtures("empty_folder")

SPEC = """
model = { type = "Weibull", scale = 2 }
sweep.shape = { linspace = [1, 4, 12] }
output.times = [3]
"""
# What a process runs before it becomes a scheduler or a worker.
NO_JAXREL = "import sys; sys.modules['jaxrel'] = None"
NO_EQUINOX = "import sys; sys.modules['equinox'] = None"
OLD_JAXREL = "import jaxrel; jaxrel.__version__ = '0.0.9'"
ON_CPU = "import os; os.environ['JAX_PLATFORMS'] = 'cpu'"
AS_A_GPU = """
from jaxrel.batch.execution.devices import Setting
own = Setting.of(None)._replace(device="A100", accelerated=True)
Setting.of = lambda kind: own
"""


class Machines:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        note = folder / "scheduler.json"
        self._start(NO_JAXREL, "scheduler", "--port", "0", "--scheduler-file", note)
        while not (note.exists() and note.read_text().endswith("}")):
            assert self.processes[0].poll() is None
            time.sleep(0.02)
        self.address = json.loads(note.read_text())["address"]

    def add_worker(self, preamble=ON_CPU):
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            before = set(client.nthreads())
            self._start(preamble, "worker", self.address, "--nthreads", "1", "--no-nanny")
            while not (new := set(client.nthreads()) - before):
                assert self.processes[-1].poll() is None
                time.sleep(0.05)
        return new.pop()

    def kill_workers(self):
        for process in self.processes[1:]:
            process.kill()
            process.wait()

    def run(self, *options):
        return run(SPEC, "out.parquet", "--scheduler", self.address, "--chunk", "1", *options)

    def _start(self, preamble, role, *options):
        script = f"{preamble}\nfrom distributed.cli.dask_{role} import main; main()"
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-c", script, *options, *loopback]
        self.processes.append(subprocess.Popen(command, cwd=self.folder))


@pytest.fixture
def machines(tmp_path_factory):
    """A scheduler that has no jaxrel, since it needs none."""
    started = Machines(tmp_path_factory.mktemp("cluster"))
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.fixture
def at_fourth_chunk(monkeypatch):
    def arrange(event):
        submit = cluster.Cluster.submit

        def watched(self, job, values, count):
            if 1.8 < values["shape"][0] < 1.9:
                event()
            return submit(self, job, values, count)

        monkeypatch.setattr(cluster.Cluster, "submit", watched)

    return arrange


def assert_right(result):
    assert result.exit_code == 0
    rows = pyarrow.parquet.read_table("out.parquet")
    np.testing.assert_allclose(rows["reliability"], np.exp(-(1.5 ** np.linspace(1, 4, 12))))


def assert_refused(result, *words):
    [line] = result.stderr.splitlines()
    assert result.exit_code == 2 and all(word in line for word in words), line


@pytest.mark.parametrize(
    ("preamble", "problem"),
    [
        (NO_JAXREL, "cannot import jaxrel"),
        pytest.param(OLD_JAXREL, "has jaxrel 0.0.9", marks=pytest.mark.thorough),
        pytest.param(NO_EQUINOX, "cannot run jaxrel", marks=pytest.mark.thorough),
    ],
    ids=["no-jaxrel", "old-jaxrel", "no-equinox"],
)
def test_an_unfit_worker_is_named_before_any_work(machines, preamble, problem):
    worker = machines.add_worker(preamble)
    assert_refused(machines.run(), worker, problem, "Install jaxrel")
    assert files() == ["spec.toml"]


@pytest.mark.thorough
def test_only_the_workers_need_jaxrel_and_their_device_is_recorded(machines):
    machines.add_worker(AS_A_GPU)
    assert_right(result := machines.run())
    about = json.loads(pyarrow.parquet.read_schema("out.parquet").metadata[b"jaxrel"])
    assert about["device"] == "A100" and fact(result, "Device").startswith("A100")


@pytest.mark.thorough
def test_a_worker_that_fell_back_to_the_cpu_is_named(machines):
    worker = machines.add_worker()
    assert_refused(machines.run("--device", "gpu"), worker, "finds no GPU")
    machines.add_worker(AS_A_GPU)
    assert_refused(machines.run(), worker, "computes on cpu", "A100")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("preamble", "problem"),
    [(NO_JAXREL, "cannot import jaxrel"), (ON_CPU, "computes on cpu")],
    ids=["no-jaxrel", "cpu"],
)
def test_a_worker_that_joins_late_is_checked_too(machines, at_fourth_chunk, preamble, problem):
    machines.add_worker(AS_A_GPU)
    late = []
    at_fourth_chunk(lambda: (machines.kill_workers(), late.append(machines.add_worker(preamble))))
    assert_refused(machines.run(), *late, problem)
    assert len(list(Path("out.parquet.partial").glob("*.chunk"))) >= 2


@pytest.mark.thorough
def test_a_run_says_when_it_has_no_worker_and_goes_on_with_the_next(
    machines, at_fourth_chunk, monkeypatch
):
    said = []

    def send_a_worker(message, *arguments):
        said.append(message % arguments)
        if "Waiting" in message:
            machines.add_worker()

    monkeypatch.setattr(cluster._log, "warning", send_a_worker)
    at_fourth_chunk(machines.kill_workers)
    assert_right(machines.run())
    waiting, joined = f"Waiting for a worker to join {machines.address}.", "A worker has joined."
    assert said == [waiting, joined, f"The last worker has gone. {waiting}", joined]


@pytest.mark.thorough
def test_a_lost_scheduler_is_one_line_and_the_run_resumes(machines, at_fourth_chunk):
    machines.add_worker()
    at_fourth_chunk(machines.processes[0].kill)
    result = machines.run()
    [line] = result.stderr.splitlines()
    assert result.exit_code == 1 and "scheduler has gone" in line
    assert_right(result := run(SPEC))
    assert fact(result, "Resumed")


@pytest.mark.thorough
@pytest.mark.parametrize("option", ["--workers", "--scheduler"])
def test_the_command_asks_for_no_cpu_device(machines, monkeypatch, option):
    """With JAX_PLATFORMS=cuda there is none."""

    def without_cpu(devices):
        def listed(*arguments, **options):
            if "cpu" in (*arguments, options.get("backend")):
                raise RuntimeError("Unknown backend cpu. Available backends are ['cuda']")
            return devices(*arguments, **options)

        return listed

    for name in ("devices", "local_devices"):
        monkeypatch.setattr(jax, name, without_cpu(getattr(jax, name)))
    if option == "--scheduler":
        machines.add_worker()
    assert_right(run(SPEC, "out.parquet", option, "1" if "work" in option else machines.address))


@pytest.mark.thorough
@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is one")
def test_a_platform_that_is_absent_is_one_line():
    Path("spec.toml").write_text(SPEC)
    command = [sys.executable, "-m", "jaxrel", "run", "spec.toml", "--out", "out.csv"]
    environment = os.environ | {"JAX_PLATFORMS": "cuda"}
    result = subprocess.run([*command, "--workers", "2"], env=environment, capture_output=True)
    [line] = result.stderr.splitlines()
    assert result.returncode == 2 and b"JAX_PLATFORMS" in line


def test_the_slurm_example_would_last_the_night(monkeypatch):
    import dask_jobqueue.slurm

    page = (Path(__file__).parents[2] / "docs" / "long-runs.md").read_text(encoding="utf-8")
    [example] = re.findall(r"```python\n([^`]*SLURMCluster[^`]*)```", page)
    address, given, commands = "tcp://127.0.0.1:8786", {}, []

    @contextmanager
    def without_a_queue(**options):
        given.update(options)
        yield SimpleNamespace(scheduler_address=address, scale=lambda jobs: None)

    monkeypatch.setattr(dask_jobqueue, "SLURMCluster", without_a_queue)
    monkeypatch.setattr(subprocess, "run", lambda command, check: commands.append(command))
    exec(example, {})
    assert commands[0][:2] == ["jaxrel", "run"] and commands[0][-2:] == ["--scheduler", address]
    assert given.pop("scheduler_options")["dashboard_address"].startswith("127.0.0.1:")

    script = dask_jobqueue.slurm.SLURMJob(address, name="one", **given).job_script()
    assert int(re.search(r"#SBATCH -t (\d+):\d\d:\d\d", script)[1]) >= 16
    assert "#SBATCH --gpus=1" in script and "#SBATCH --cpus-per-task=8" in script
    worker = script.strip().splitlines()[-1]
    assert f"dask_worker {address} " in worker and "--nthreads 1 " in worker
    assert "--dashboard-address 127.0.0.1:0" in worker and "--nworkers" not in worker
