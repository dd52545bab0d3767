"""What a GPU would get, run on the CPU: its chunks, its fixed loops, and its lack of memory."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import jaxrel as jr
from jaxrel.numerics.transforms.bands import Bands, band_count
from jaxrel.numerics.work import Work
from jaxrel.solver import chunks, runner
from jaxrel.solver.compilation import kernel
from jaxrel.solver.evaluation import task_of
from jaxrel.solver.model import Effort
from jaxrel.solver.table import Table
from jaxrel.solver.task import Shared

pytestmark = pytest.mark.compiled

TIMES = np.linspace(0, 4, 17)[1:]
LIFE = jr.Weibull(shape=[0.8, 2], scale=1)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    def pretend():
        for module in (chunks, kernel):
            monkeypatch.setattr(module, "on_accelerator", lambda: True)
        monkeypatch.setattr(chunks, "device_memory", lambda: 9 * 2**30)

    return pretend


@pytest.mark.on_cpu
def test_chunks_are_wide_come_in_two_sizes_and_fit(as_on_a_gpu):
    light = Work(30, 2**16)
    on_cpu = chunks.Chunking.of(light, 10**6)
    as_on_a_gpu()
    sizes = {chunks.Chunking.of(light, 10**power) for power in range(8)}
    assert len(sizes) == 2 and all(size.blocks == 1 for size in sizes)
    assert max(sizes).block > 100 * on_cpu.block
    assert 2**28 < chunks.Chunking.of(Work(30, 2**27), 10**6).size * 2**27 < 9 * 2**29


@pytest.mark.parametrize(("states", "points"), [(1000, 33), (2048, 1)])
def test_a_large_dense_chain_is_solved_a_point_at_a_time(as_on_a_gpu, states, points):
    ring = sparse.diags_array([1.0, -1.0, 1.0], offsets=[1 - states, 0, 1], shape=(states,) * 2)
    chain = jr.MarkovChain(ring.toarray(), up=[0])
    table, effort = Table.of(chain, True), Effort(method="steps")
    task = task_of(chain, chain.metrics["availability"], table, TIMES.dtype)
    as_on_a_gpu()
    run = runner.Runner(task, effort, points, table.columns, TIMES, Shared.of(task, effort, TIMES))
    assert run.chunking.size == 1
    assert 3 * 8 * states**2 < run.work.bytes < 30 * 8 * states**2


@pytest.mark.parametrize(
    ("model", "metric"),
    [
        (jr.SparePool(LIFE, [3, 9], 2), "reliability"),
        (jr.RepairableKOutOfN(2, 3, 0.1, [1, 1e4]), "availability"),
        (
            jr.MarkovChain([(0, 1, "2 * a"), (1, 0, 1)], up=[0], params={"a": [1, 50]}),
            "availability",
        ),
        pytest.param(jr.Standby(LIFE, [5, 3], LIFE), "density", marks=pytest.mark.thorough),
        pytest.param(
            jr.RepairableParallel(LIFE, 3, LIFE), "availability", marks=pytest.mark.thorough
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_common_kernels_have_fixed_loops_and_the_same_values(
    as_on_a_gpu, monkeypatch, model, metric
):
    times = TIMES ** (1.5 if isinstance(model, jr.MarkovChain) else 1)
    on_cpu, programs, call = jr.evaluate(model, metric, times), [], chunks.Chunking.call

    def spy(chunking, program, rows, *shared):
        def traced(*arguments):
            programs.append(str(jax.make_jaxpr(program)(*arguments)))
            return program(*arguments)

        return call(chunking, traced, rows, *shared)

    as_on_a_gpu()
    monkeypatch.setattr(chunks, "_GPU_CHUNK_MICROSECONDS", 1e3)
    monkeypatch.setattr(chunks.Chunking, "call", spy)
    found = jr.evaluate(model, metric, times)
    assert found.ok.all()
    assert_allclose(found.value, on_cpu.value, rtol=1e-9, atol=1e-12)
    assert "scan[" in programs[0] and "while[" not in programs[0]


def test_the_host_counts_bands_as_the_kernel_does():
    rng, cut = np.random.default_rng(0), jax.jit(lambda times: Bands.of(times, 0).ends)
    for _ in range(50):
        times = np.sort(rng.choice([0, *np.exp(rng.normal(0, rng.uniform(0, 4), 20))], 64))
        assert band_count(times) == np.count_nonzero(cut(times))


def test_a_gpu_compiles_a_kernel_only_once(as_on_a_gpu):
    one = kernel.Kernel(lambda: 0, None, threaded=False)
    as_on_a_gpu()
    assert one.for_work(1) is one.for_work(1e12)


@pytest.mark.parametrize("room", [0, 100])
def test_out_of_memory_halves_the_chunk_until_one_point_is_too_many(monkeypatch, room):
    call = chunks.Chunking.call

    def cramped(chunking, *arguments):
        if chunking.size > room:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes")
        return call(chunking, *arguments)

    monkeypatch.setattr(chunks.Chunking, "call", cramped)
    rates = np.linspace(1, 2, 1000)
    if room:
        assert_allclose(jr.Exponential(rate=rates).reliability(1.0), stats.expon.sf(rates))
    else:
        with pytest.raises(MemoryError, match=r"^One point of this model does not fit[^\n]*$"):
            jr.Exponential(rate=rates).reliability(1.0)
