"""What is compiled again, in one process and in the next."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.solver.compilation import disk_cache
from jaxrel.solver.compilation.program import Program

SCRIPT = """
import jax, jaxrel as jr
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
value = float(jr.Series([jr.Weibull(shape=2, scale=1)] * 2).reliability(1))
print(value, jax.config.jax_compilation_cache_dir, "worked" if events else "loaded")
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    disk_cache._folder.cache_clear()
    jax.config.update("jax_enable_compilation_cache", True)
    yield tmp_path / "jaxrel"
    jax.config.update("jax_enable_compilation_cache", False)
    disk_cache._folder.cache_clear()


linux = pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME sets the folder")


@pytest.mark.thorough
@linux
def test_a_second_process_neither_traces_nor_compiles_and_mends_damage(cache):
    def run():
        environment = {k: x for k, x in os.environ.items() if "COMPILATION_CACHE" not in k}
        done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        value, global_folder, how = done.stdout.decode().split()
        assert float(value) == pytest.approx(np.exp(-2), rel=1e-14) and global_folder == "None"
        return how

    assert [run(), run()] == ["worked", "loaded"]
    for i, path in enumerate(cache.glob("*/*")):
        path.write_bytes(path.read_bytes()[: -9 * (i % 2)])
    assert [run(), run()] == ["worked", "loaded"]


@linux
def test_the_folder_is_private_or_not_used(cache):
    folder = disk_cache.entry("fact", 1).parent
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    disk_cache._folder.cache_clear()
    assert disk_cache.entry("fact", 1) is None


@linux
def test_keys_follow_all_that_can_change_a_kernel(cache):
    def key(model):
        return disk_cache.entry("kernel", jax.tree.structure(model))

    life = jr.Weibull(shape=2, scale=1)
    kinds = [jr.Standby(life, n, life, mode) for n in (1, 2) for mode in ("new", "calendar_age")]
    with jax.enable_x64(False):
        in_float32 = key(life)
    assert len({in_float32, key(life), *map(key, kinds)} - {None}) == 6
    assert key(jr.CumulativeHazard(lambda t, p: p * t, 1.0)) is None


@linux
def test_the_oldest_entries_make_room(cache, monkeypatch):
    monkeypatch.setattr(disk_cache, "_LARGEST", 2.5e5)
    paths = [disk_cache.entry("fact", i) for i in range(3)]
    for i, path in enumerate(paths):
        disk_cache.store(path, bytes(100_000))
        os.utime(path, (i, i))
    assert [path.exists() for path in paths] == [False, True, True]


@linux
def test_a_program_is_keyed_by_the_values_that_it_closes_over(cache):
    assert [float(Program(lambda x, a=a: a * x)(np.ones(()))) for a in (2.0, 3.0, 2.0)] == [2, 3, 2]


def test_a_second_metric_compiles_nothing(compilations):
    system = jr.Standby(jr.Rayleigh(sigma=[1, 2]), 2, jr.Exponential(rate=0.3))
    t = np.linspace(0, 3, 12)
    system.reliability(t)
    assert compilations
    compilations.clear()
    for metric in ("unreliability", "density", "hazard", "cumulative_hazard"):
        getattr(system, metric)(t)
    assert not compilations


def test_optimizing_again_compiles_nothing_and_sees_changed_values(compilations):
    price = 1.0

    def cost(scale, t):
        return t / scale + price * scale + 0 * jr.Exponential(rate=1 / scale).reliability(t)

    def best(t):
        return jr.optimize(cost, {"scale": (0.1, 9)}, maximize=False, given={"t": t}).optimum[
            "scale"
        ]

    best([1, 2])
    compilations.clear()
    found = best([4, 9])
    assert not compilations
    np.testing.assert_allclose(found, [2, 3], rtol=1e-6)
    price = 4.0
    np.testing.assert_allclose(best([4, 9]), [1, 1.5], rtol=1e-6)
