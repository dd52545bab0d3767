"""What differs on a GPU, acted out on the CPU."""

from pathlib import Path

import jax
import numpy as np
import pytest
from commands import files, run

from jaxrel.batch.execution import devices
from jaxrel.simulation import replications

pytestmark = pytest.mark.usefixtures("empty_folder")

SPEC = """
model = { type = "Weibull", scale = 2 }
sweep.shape = { linspace = [1, 4, 6] }
output = { times = [1e-9, 3], metrics = ["unreliability"], gradients = ["scale"] }
"""
SAMPLED = """
model = { type = "Weibull", shape = 2 }
sweep.sample = { count = 16, scale = { uniform = [1, 2] } }
output.times = [0.5, 3]
"""


@pytest.fixture
def unsteady_sums(monkeypatch):
    """The last bits of values differ between runs, and error estimates by much more."""
    solve, random = devices.solve_chunk, np.random.default_rng(0)

    def shaken(name, x):
        size = 0.2 if "_error" in name else 4e-16
        return x * (1 + size * random.uniform(-1, 1, x.shape)) if x.dtype == float else x

    monkeypatch.setattr(
        devices, "solve_chunk", lambda *x: {k: shaken(k, v) for k, v in solve(*x).items()}
    )


@pytest.fixture
def on_a_gpu(monkeypatch):
    setting = devices.Setting.of(None)._replace(device="A100", accelerated=True)
    monkeypatch.setattr(devices.Setting, "of", lambda kind: setting)


@pytest.mark.usefixtures("on_a_gpu", "unsteady_sums")
@pytest.mark.parametrize("spec", [SPEC, SAMPLED], ids=["gradients", "sample"])
def test_a_gpu_knows_its_own_csv_file(spec):
    assert run(spec, "out.csv").exit_code == 0
    first = Path("out.csv").read_bytes()
    assert run(spec, "out.csv", "--chunk", "4").exit_code == 0
    assert Path("out.csv").read_bytes() != first


@pytest.mark.usefixtures("on_a_gpu", "unsteady_sums")
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("scale = 2", "scale = 2.0000001"),
        ("3]", "3.0000000000000004]"),
        ("[1, 4, 6]", "[1, 1, 1]"),
        ("[1, 4, 6]", "[1, 7, 11]"),
        (', gradients = ["scale"]', ""),
    ],
)
def test_a_gpu_still_refuses_the_file_of_another_spec(old, new):
    run(SPEC, "out.csv")
    before = Path("out.csv").read_bytes()
    assert "does not hold this spec's results" in run(SPEC.replace(old, new), "out.csv").stderr
    assert Path("out.csv").read_bytes() == before and files() == ["out.csv", "spec.toml"]


def test_the_check_simulates_on_the_device_that_was_chosen(monkeypatch):
    seen, compiled = set(), replications._compiled

    def watched(*key):
        return lambda *x: seen.add(jax.config.jax_default_device) or compiled(*key)(*x)

    monkeypatch.setattr(replications, "_compiled", watched)
    spec = 'model = { type = "Exponential", rate = 2 }\noutput.times = [0.5]'
    assert run(spec, "out.csv", "--check", "--device", "cpu").exit_code == 0
    assert seen == {jax.devices("cpu")[0]}
