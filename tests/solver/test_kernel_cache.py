"""What is compiled again, in one process and in the next."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from processes import python
from typer.testing import CliRunner

import jaxrel as jr
from jaxrel.cli import app
from jaxrel.solver.compilation import cache_folder, crash_guard, disk_cache
from jaxrel.solver.compilation.fingerprint import fingerprint

pytestmark = pytest.mark.compiled

SCRIPT = """
import os, signal, jax, jaxrel as jr
from jaxrel.solver.compilation import executables
if "DIE" in os.environ:
    executables.unpacked = lambda *_: lambda *_: os.kill(os.getpid(), signal.SIGKILL)
events = []
jax.monitoring.register_event_duration_secs_listener(
    # On a JAX that is newer than any tested, a factorisation is lowered to set up LAPACK.
    lambda event, *_, fun_name="", **__: "cholesky" in fun_name or events.append(event)
)
value = float(jr.Weibull(shape=2, scale=1).reliability(1))
print(value, jax.config.jax_persistent_cache_min_compile_time_secs, bool(events))
"""
LAPACK = """
import sys, numpy as np, jax.numpy as jnp, jaxrel
from jaxrel.solver.compilation.program import Program
print(*Program(jnp.linalg.solve, "solve")(np.array([[2.0, 0], [0, 4]]), np.ones(2)))
"""

posix = pytest.mark.skipif(os.name != "posix", reason="permissions and signals")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXREL_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("JAX_ENABLE_COMPILATION_CACHE")
    jax.config.update("jax_enable_compilation_cache", True)
    yield tmp_path
    jax.config.update("jax_enable_compilation_cache", False)


def worked(**variables):
    """Whether a new process had to trace or compile."""
    least = "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"
    value, setting, events = python("-c", SCRIPT, **variables, **{least: 0}).stdout.split()
    assert (float(value), float(setting)) == (pytest.approx(np.exp(-1), rel=1e-14), 0)
    return events == "True"


def command(*arguments):
    result = CliRunner().invoke(app, ["cache", *arguments], catch_exceptions=False)
    assert result.exit_code == 0
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


@pytest.mark.parametrize("variable", ["JAXREL_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"])
def test_a_second_process_neither_traces_nor_compiles_and_mends_damage(tmp_path, variable):
    where = {variable: tmp_path}
    assert [worked(**where), worked(**where)] == [True, False]
    # On a GPU, XLA keeps its own timings in JAX's folder.
    files = [x for x in tmp_path.rglob("*") if x.is_file() and "autotune" not in str(x)]
    root = tmp_path if variable == "JAXREL_CACHE_DIR" else tmp_path / "jaxrel"
    assert sorted(files) == sorted(entry.path for entry in cache_folder.entries(root))
    for i, path in enumerate(files):
        path.write_bytes(path.read_bytes()[: -9 * (i % 2)])
    assert [worked(**where), worked(**where)] == [True, False]


def test_our_kernels_never_come_from_jaxs_own_cache(tmp_path):
    filling = "from jaxrel.solver.compilation import compiler, cache_folder\n"
    filling += "import contextlib; compiler._not_kept_by_jax = contextlib.nullcontext\n"
    filling += "cache_folder.made_private = lambda _: False\n"
    counting = "import jax; jax.monitoring.register_event_listener(lambda e, **_: print(e))\n"
    where = {"JAX_COMPILATION_CACHE_DIR": tmp_path, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0}
    python("-c", filling + SCRIPT, **where)
    assert any(tmp_path.glob("*-cache"))
    events = python("-c", counting + SCRIPT, **where).stdout
    assert "compile_requests_use_cache" in events and "cache_hits" not in events


def test_a_loaded_kernel_can_call_lapack(tmp_path):
    for _ in range(2):
        assert python("-c", LAPACK, JAXREL_CACHE_DIR=tmp_path).stdout == "0.5 0.25\n"
        assert len(list(tmp_path.glob("*/solve-*"))) == 1


@posix
def test_no_second_process_dies_in_the_same_kernel(cache):
    assert worked(JAXREL_CACHE_DIR=cache)
    assert python("-c", SCRIPT, check=False, JAXREL_CACHE_DIR=cache, DIE=1).returncode < 0
    assert worked(JAXREL_CACHE_DIR=cache, DIE=1) and worked(JAXREL_CACHE_DIR=cache, DIE=1)
    assert command("--json")["barred"] == 1 and "died" in command()
    [bar] = cache.glob("*/*-barred")
    os.utime(bar, (0, 0))
    assert [worked(JAXREL_CACHE_DIR=cache), worked(JAXREL_CACHE_DIR=cache)] == [True, False]
    assert not bar.exists() and not any(cache.glob("*/running-*"))


def test_a_kernel_that_a_living_process_is_running_is_not_barred(cache):
    entry = disk_cache.entry("kernel", "key")
    script = "import sys, pathlib; from jaxrel.solver.compilation.crash_guard import running\n"
    script += "with running(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, entry], **pipes) as process:
        process.stdout.readline()
        assert not crash_guard.is_barred(entry)
        process.kill()
    assert crash_guard.is_barred(entry)


@posix
def test_the_folder_and_its_entries_are_private_or_not_used(cache):
    entry = disk_cache.entry("fact", "1")
    assert entry.parent.stat().st_mode & 0o077 == 0
    disk_cache.store(entry, 5)
    assert disk_cache.load(entry) == 5
    entry.chmod(0o666)
    assert disk_cache.load(entry) is None
    entry.parent.chmod(0o777)
    assert disk_cache.entry("fact", "1") is None
    assert not command("--json")["in_use"] and "you alone can write" in command()


def test_keys_follow_all_that_can_change_a_kernel(cache):
    def key(model):
        return disk_cache.entry("kernel", fingerprint(jax.tree.structure(model)))

    life = jr.Weibull(shape=2, scale=1)
    kinds = [jr.Standby(life, n, life, mode) for n in (1, 2) for mode in ("new", "calendar_age")]
    with jax.enable_x64(False):
        in_float32 = key(life)
    assert len({in_float32, key(life), *map(key, kinds)} - {None}) == 6
    assert key(jr.CumulativeHazard(lambda t, p: p * t, 1.0)) is None


def test_the_least_recently_used_entries_make_room_for_any_processor(cache, monkeypatch):
    monkeypatch.setattr(cache_folder, "LARGEST", 3.5e5)
    paths = [disk_cache.entry("fact", str(i)) for i in range(4)]
    paths[1] = cache / ("0" * 12) / paths[1].name
    paths[1].parent.mkdir()
    for i, path in enumerate(paths[:3]):
        disk_cache.store(path, bytes(100_000))
        os.utime(path, (i, i))
    disk_cache.load(paths[0])
    disk_cache.store(paths[3], bytes(100_000))
    assert [path.exists() for path in paths] == [True, False, True, True]


def test_the_command_shows_the_cache_and_clears_nothing_else(cache):
    entry = disk_cache.entry("fact", "1")
    disk_cache.store(entry, bytes(2**20))
    others = [cache / "my-cache", entry.with_name("notes-cache")]
    for path in others:
        path.write_text("mine")
    assert str(cache) in command() and "1.0 of 1,024 MiB" in command()
    about = command("--json")
    assert (about["entries"], about["bytes"], about["in_use"]) == (1, entry.stat().st_size, True)
    assert "1 (1.0 MiB)" in command("--clear")
    assert command("--json")["entries"] == 0 and all(path.exists() for path in others)


def test_jaxrels_own_variable_outranks_jaxs(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXREL_CACHE_DIR", raising=False)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    assert command("--json")["folder"] == str(tmp_path / "jaxrel")
    monkeypatch.setenv("JAXREL_CACHE_DIR", str(tmp_path / "own"))
    assert command("--json")["folder"] == str(tmp_path / "own")
    assert "no: JAX_ENABLE_COMPILATION_CACHE is false" in command()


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
