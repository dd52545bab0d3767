"""Shapes, large batches, transformations and what gets compiled."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxrel as jr
from jaxrel.solver.compilation import kernel

pytestmark = pytest.mark.optimized


def pool(shape, active=4, spares=2, scale=1.0):
    return jr.SparePool(jr.Weibull(shape=shape, scale=scale), active, spares)


def test_result_has_the_batch_shape_then_the_times():
    scale, active = np.array([1.0, 2, 3])[:, None, None], np.array([1, 2, 3, 4, 5])
    spares, t = np.array([[2], [0]]), np.array([[3, 0], [np.inf, 0.5]])
    found = pool(1, active, spares, scale).reliability(t)
    grid = (x[..., None, None] for x in (spares + 1, scale / active))
    assert found.shape == (3, 2, 5, 2, 2)
    assert_allclose(found, stats.gamma.sf(t, next(grid), scale=next(grid)), atol=1e-8)


def test_spares_may_vary_together_with_other_parameters():
    scale, spares = np.array([1.0, 2, 3]), np.array([2, 0, 1])
    exact = stats.gamma.sf(1, spares + 1, scale=scale / 4)
    assert_allclose(pool(1, 4, spares, scale).reliability(1), exact, atol=1e-8)


def test_empty_batches_and_times():
    assert pool(np.zeros(0)).reliability([1, 2]).shape == (0, 2)
    assert pool([1, 2], spares=np.zeros((0, 1), int)).mean().shape == (0, 2)
    assert pool([1, 2]).reliability([]).shape == (2, 0)


@pytest.mark.parametrize("t", [0.7, np.linspace(0, 2, 12)], ids=["one time", "shared times"])
def test_a_large_batch_equals_small_ones(t):
    shapes = np.random.default_rng(0).uniform(0.4, 5, 20_000)
    in_parts = [pool(part).reliability(t) for part in np.split(shapes, 100)]
    assert_allclose(pool(shapes).reliability(t), np.concatenate(in_parts), rtol=0, atol=1e-12)


@pytest.mark.thorough
def test_a_large_batch_under_jit_and_vmap_equals_the_plain_call():
    shapes = np.random.default_rng(0).uniform(0.4, 12, 20_000)
    plain = pool(shapes).reliability(0.7)
    mapped = jax.vmap(lambda shape: pool(shape).reliability(0.7))
    assert_array_equal(mapped(shapes), plain)
    assert_allclose(jax.jit(mapped)(shapes), plain, rtol=0, atol=1e-10)


def test_vmap_over_times_counts_and_whole_models():
    def reliability(active, spares, t):
        return jr.SparePool(jr.Exponential(rate=1), active, spares).reliability(t)

    active, spares, t = jnp.array([1, 2, 7]), jnp.array([0, 5, 64]), jnp.array([1.0, 2, 9])
    nested = jax.vmap(jax.vmap(reliability, (None, None, 0)), (0, 0, None))
    exact = stats.gamma.sf(t, spares[:, None] + 1, scale=1 / active[:, None])
    assert_allclose(jax.jit(nested)(active, spares, t), exact, atol=1e-12)
    lives = jr.Exponential(rate=[1, 2, 4])
    assert_allclose(jax.vmap(lambda life: life.mean())(lives), [1, 0.5, 0.25])


def test_bad_traced_values_spoil_only_their_own_point():
    @jax.jit
    def evaluate(rate, spares, t):
        return jr.evaluate(jr.SparePool(jr.Exponential(rate=rate), 2, spares), "reliability", t)

    rate = jnp.array([1, -1, jnp.nan, 1, 1, 1])
    found = evaluate(rate, jnp.array([1, 1, 1, -1, 1.5, 65]), jnp.array([1.0, -1]))
    good = np.arange(12).reshape(6, 2) == 0
    assert_array_equal(found.ok, good)
    assert_array_equal(np.isnan(found.value), ~good)
    assert_allclose(found.value[0, 0], 3 * np.exp(-2))


def test_max_spares_makes_room_for_traced_counts():
    def reliability(spares):
        return jr.SparePool(jr.Exponential(rate=1), 1, spares, max_spares=100).reliability(90)

    assert_allclose(jax.jit(reliability)(100), stats.gamma.sf(90, 101))


def test_under_jit_a_gross_miss_is_nan_and_not_ok():
    def total(sigma):
        return jr.Sum([jr.LogNormal(mu=0, sigma=sigma)] * 2)

    @jax.jit
    def both(sigma):
        return total(sigma).reliability(2), jr.evaluate(total(sigma), "reliability", 2)

    plain, found = both(jnp.array([0.05, 1e-6]))
    assert_array_equal(found.ok, [True, False])
    assert_array_equal(plain, [found.value[0], np.nan])


def test_a_tighter_tolerance_is_met():
    model, t = pool(1, spares=2), np.linspace(0.1, 2, 12)
    found = jr.evaluate(model, "reliability", t, tolerance=2e-11)
    assert np.all(found.ok)
    assert_allclose(found.value, stats.gamma.sf(t, 3, scale=0.25), rtol=0, atol=2e-11)
    assert not np.any(jr.evaluate(model.life, "reliability", t, tolerance=1e-20).ok)


@pytest.mark.on_cpu
def test_new_values_and_sizes_do_not_compile_again(compilations):
    def pool(shape, active, spares, scale=1):  # of a kind that no other test has compiled
        return jr.SparePool(jr.LogLogistic(shape=shape, scale=scale), active, spares)

    pool(np.linspace(1, 2, 7), 3, 7).reliability([0.5, 1])
    before = len(compilations)
    pool(np.linspace(1, 2, 300), 5, 8, scale=2).reliability([0.1, 0.7, 1])
    assert before > 0
    assert len(compilations) == before


def test_the_program_does_not_grow_with_the_spares():
    def size(spares):
        lowered = jax.jit(lambda shape: pool(shape, spares=spares).unreliability(1.0)).lower(1.5)
        return lowered.as_text().count("\n")

    # Up to 8 spares, products are written out in place of a loop.
    assert max(map(size, (64, 500, 2000))) <= 1.05 * size(20)


@pytest.mark.thorough
@pytest.mark.on_cpu
def test_only_a_far_larger_call_compiles_again(compilations, monkeypatch):
    monkeypatch.setattr(kernel, "_MUCH_WORK", 150_000)

    def compiles(points):
        before, life = len(compilations), jr.Rayleigh(sigma=np.linspace(1, 2, points))
        jr.KOutOfN(1, [life, jr.Pareto(shape=2, scale=1)]).reliability(np.linspace(1, 2, 9))
        return len(compilations) > before

    assert compiles(5000)
    again = [compiles(points) for points in (1, 30_000, 200_000, 900_000, 7)]
    assert again == [False, False, True, False, False]


def test_samples_are_independent_across_the_batch():
    draws = jr.Exponential(rate=[1, 1]).sample(jax.random.PRNGKey(0), (3, 500))
    assert draws.shape == (2, 3, 500)
    assert len(np.unique(draws)) == draws.size


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("imports", "x64", "printed"),
    [
        ("jax, jaxrel", None, "float64 True"),
        ("jaxrel, jax", None, "float64 True"),
        ("jaxrel, jax", "0", "float32 True"),
    ],
)
def test_float64_is_on_unless_the_user_has_chosen(imports, x64, printed):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    program = (
        f"import {imports}; x = jax.numpy.ones(());"
        "print(x.dtype, jaxrel.evaluate(jaxrel.Exponential(rate=x), 'reliability', 1).ok)"
    )
    environment |= {"JAX_ENABLE_X64": x64} if x64 else {}
    run = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == printed
