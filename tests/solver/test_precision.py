"""The quick elementary functions, derivatives refined on demand, and float32."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel as jr
from jaxrel.lifetimes.distributions.elementary import tails_from_cumulative_hazard
from jaxrel.numerics.stable import quick_log


def test_quick_log_and_tails_are_exact_to_rounding():
    x = np.hstack(
        [np.geomspace(1e-307, 1e308, 20_001), 1 + np.linspace(-0.5, 1, 20_000), 1 + 1e-15]
    )
    np.testing.assert_allclose(jax.jit(quick_log)(x), np.log(x), rtol=5e-16, atol=0)
    np.testing.assert_array_equal(
        quick_log(np.array([0, -1, np.inf, np.nan, 1])), [-np.inf, np.nan, np.inf, np.nan, 0]
    )
    x = np.hstack([np.geomspace(1e-300, 1e3, 2000), np.linspace(0, 0.5, 2000)])
    np.testing.assert_allclose(
        jax.jit(tails_from_cumulative_hazard)(x)[1], -np.expm1(-x), rtol=1e-15
    )


@pytest.mark.thorough
def test_a_tiny_tails_derivative_keeps_its_digits_however_it_is_asked_for():
    times = np.linspace(0.02, 0.06, 12)
    exact = stats.poisson.pmf(4, 2 * times) * 2 * times

    def reliability(scale):
        return jr.SparePool(jr.Weibull(shape=1, scale=scale), 2, 4).reliability(times)

    first = np.eye(12)[0]
    _, pull_back = jax.vjp(reliability, 1.0)
    assert pull_back(first)[0] == pytest.approx(exact[0], rel=1e-6, abs=0)
    assert pull_back(1 + 0 * first)[0] == pytest.approx(exact.sum(), rel=1e-6, abs=0)
    assert jax.jit(pull_back)(first)[0] == pytest.approx(exact[0], rel=1e-6, abs=0)
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(mode(reliability)(1.0), exact, rtol=1e-6)


def test_float32_meets_its_own_contract_and_its_estimates_hold():
    script = """
import json, numpy as np, jaxrel as jr
t = np.linspace(0.25, 4, 16)
pool = jr.SparePool(jr.Weibull(shape=1, scale=1), 2, 3)
chain = jr.MarkovChain([[-1, 1], [2, -2]], 0, [True, False])
found = jr.evaluate(pool, "reliability", t), jr.evaluate(chain, "availability", t)
assert found[0].value.dtype == np.float32
print(json.dumps(np.array(found, float).tolist()))
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    found = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    t = np.linspace(0.25, 4, 16)
    for (value, error, ok), truth in zip(
        found, [stats.poisson.cdf(3, 2 * t), (2 + np.exp(-3 * t)) / 3], strict=True
    ):
        assert all(ok) and np.all(np.abs(value - truth) <= np.minimum(error, 1e-4))


def test_float64_for_a_while_reaches_every_thread():
    script = """
import jax, numpy as np, jaxrel as jr
life = jr.CumulativeHazard(lambda t, rate: rate * t, 0.5)
with jax.enable_x64(True):
    rates = np.linspace(1, 2, 100_000)
    found = jr.Exponential(rate=rates).reliability(1.0)
    np.testing.assert_allclose(found, np.exp(-rates), rtol=1e-14)
    np.testing.assert_allclose(life.reliability(1.0), np.exp(-0.5), rtol=1e-14)
    swept = jr.sweep(jr.Exponential(rate=1), {"rate": rates[:9]}, times=[1.0])
    np.testing.assert_allclose(swept.reliability[:, 0], np.exp(-rates[:9]), rtol=1e-14)
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
