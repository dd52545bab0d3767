"""The sweep runner beside the bare kernel, and its peak memory at two sizes.

The work is a pool of 4 + 8 Weibull units, for a range of shapes, at 16 times; at 8 for the memory.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app

TIMES = np.linspace(1, 4, 16)
SPEC = """
model = {{ type = "SparePool", active = 4, spares = 8, life = {{ type = "Weibull", scale = 1 }} }}
output.times = {times}
[sweep]
"life.shape" = {{ linspace = [0.7, 3, {shapes}] }}
switch = {{ linspace = [0.99, 1, 100] }}
"""


def arguments(folder: Path, points: int, times: np.ndarray) -> list[str]:
    spec, out = folder / "spec.toml", folder / "out.parquet"
    spec.write_text(SPEC.format(times=times.tolist(), shapes=points // 100))
    out.unlink(missing_ok=True)
    return ["run", str(spec), "--out", str(out)]


def beside_the_kernel(folder: Path, points: int = 200_000) -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    life = jr.Weibull(shape=np.linspace(0.7, 3, points // 100)[:, None], scale=1)
    pool, rounds = jr.SparePool(life, 4, 8, np.linspace(0.99, 1, 100)), []
    assert CliRunner().invoke(app, arguments(folder, 1000, TIMES)).exit_code == 0
    for _ in range(3):
        start = time.perf_counter()
        np.asarray(pool.reliability(TIMES))
        middle = time.perf_counter()
        assert CliRunner().invoke(app, arguments(folder, points, TIMES)).exit_code == 0
        rounds.append((middle - start, time.perf_counter() - middle))
    kernel, runner = points / np.median(rounds, axis=0)
    print(
        f"kernel {kernel:,.0f} points/s, runner {runner:,.0f}: {runner / kernel:.0%} (target 80%)"
    )


def peak_memory(folder: Path, most: int) -> None:
    peaks = []
    for points in (most // 10, most):
        command = [sys.executable, "-m", "jaxrel", *arguments(folder, points, TIMES[::2])]
        start, uncached = (
            time.perf_counter(),
            os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
        )
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=uncached)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        rate, size = points / (time.perf_counter() - start), (folder / "out.parquet").stat().st_size
        peaks.append(usage.ru_maxrss / 1024)
        print(
            f"{points:,} points: {rate:,.0f}/s, peak {peaks[-1]:.0f} MiB, file {size / 1e9:.2f} GB"
        )
    print(f"memory ratio {peaks[1] / peaks[0]:.2f} (target 1.3)")


def main(most: int = 10**6) -> None:
    with tempfile.TemporaryDirectory() as name:
        # A child's peak starts from its parent's size, so this goes first.
        peak_memory(Path(name), most)
        beside_the_kernel(Path(name))


if __name__ == "__main__":
    main(*(int(float(points)) for points in sys.argv[1:2]))
