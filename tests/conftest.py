import contextlib
import gc
import os

import jax
import numpy as np
import pytest
from honesty import POINTS
from hypothesis import settings

import jaxrel  # noqa: F401  (turns float64 on before any test makes an array)
from jaxrel.batch.execution import runner
from jaxrel.solver import concrete, interpreter
from jaxrel.solver import runner as kernels
from jaxrel.solver.compilation import kernel, memory_cache

# The command's tests must not read or fill the user's own cache.
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
jax.config.update("jax_enable_compilation_cache", False)
# Workers and the commands that they start share a GPU, of which each would take three quarters.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# Tracing makes very many short-lived objects.
gc.set_threshold(50_000, 20, 100)

# Seeded, and with no deadline: the first example of each test compiles a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def compile_quickly(request):
    """jaxrel's kernels are compiled as for a user's small call, or if `optimized` a large one.

    What the tests themselves give to JAX runs only a few times, and is not worth optimising.
    """
    optimized = request.node.get_closest_marker("optimized") is not None
    jax.config.update("jax_disable_most_optimizations", not optimized)
    if optimized:
        kernels.compiled.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "_MUCH_WORK", 0 if optimized else float("inf"))
        if optimized:
            patch.setenv("JAXREL_COMPILE", "always")
        yield
    # What the tests compile with `jax.jit` takes memory mappings too, and only JAX can free it.
    if memory_cache._is_crowded():
        jax.clear_caches()


@pytest.fixture(autouse=True)
def compile_if_marked(request, monkeypatch):
    """Otherwise small calls run on the host, whatever earlier tests have spent there."""
    interpreter.forget_accounts()
    if request.node.get_closest_marker("compiled"):
        monkeypatch.setenv("JAXREL_COMPILE", "always")


@pytest.fixture(autouse=True)
def cpu_if_marked(request):
    marked = request.node.get_closest_marker("on_cpu")
    with jax.default_device("cpu") if marked else contextlib.nullcontext():
        yield


@pytest.fixture
def spread():
    """Draws numbers that are uniform in their logs."""
    random = np.random.default_rng(2026)
    return lambda low, high, size=POINTS: np.exp(random.uniform(np.log(low), np.log(high), size))


@pytest.fixture
def methods(monkeypatch):
    """Those that have solved some value so far."""
    used, solve = set(), concrete.solve_rung

    def spy(problem, rung, *rest):
        used.add(rung.effort.method)
        solve(problem, rung, *rest)

    monkeypatch.setattr(concrete, "solve_rung", spy)
    return used


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """For commands, with plain output."""
    monkeypatch.chdir(tmp_path)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(runner, "CHUNK_PASSES", 2)


@pytest.fixture
def compilations():
    events = []

    def listen(event, *args, **kwargs):
        if event.endswith("backend_compile_duration"):
            events.append(kwargs)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)
