"""A small call runs at once on the host, and gives what its compiled kernel gives."""

import io
import sys
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_specs import SPECS
from numpy.testing import assert_allclose
from scipy import stats

import jaxrel as jr
from jaxrel.solver import interpreter, notice

TIMES = np.linspace(0, 2500, 17)
ARGUMENTS = {None: None, "time": TIMES, "probability": np.array([0.01, 0.6]), "rank": 1}
MODELS = [x for x in map(jr.from_spec, SPECS) if x.metrics]
QUICK = {("SparePool", "density"), ("Standby", "mean"), ("RepairableParallel", "availability")}
QUICK |= {("MarkovChain", "availability"), ("KOutOfN", "quantile"), ("Stock", "fill_rate")}


def cases():
    """Each model's first metric, and each metric of the first model of a class that has its own."""
    seen = set()
    for number, model in enumerate(MODELS):
        kind = type(model).__name__
        for name, metric in model.metrics.items():
            is_quick = (kind, name) in QUICK and kind not in seen
            if is_quick or metric not in seen or name == next(iter(model.metrics)):
                marks = [pytest.mark.thorough] * (not is_quick)
                yield pytest.param(model, name, marks=marks, id=f"{number}-{kind}-{name}")
        seen |= {kind, *model.metrics.values()}


@pytest.mark.parametrize(("model", "name"), list(cases()))
def test_both_ways_agree(model, name, monkeypatch):
    argument = ARGUMENTS[model.metrics[name].argument]
    with warnings.catch_warnings(action="ignore", category=jr.AccuracyWarning):
        on_host = jr.evaluate(model, name, argument)
        monkeypatch.setenv("JAXREL_COMPILE", "always")
        compiled = jr.evaluate(model, name, argument)
    assert np.array_equal(on_host.ok, compiled.ok)
    assert_allclose(on_host.value, compiled.value, rtol=1e-10, atol=1e-12)


def test_a_users_function_and_its_gradient_compile_no_kernel(monkeypatch):
    def down(rate):
        life = jr.CumulativeHazard(
            lambda t, p: jnp.where(t < 1e9, p * t, jnp.inf), rate, corners=[]
        )
        return jr.SparePool(life, 2, 3).unreliability(1.0)

    given_up = []
    monkeypatch.setattr(interpreter, "given_up", given_up.append)
    assert_allclose(
        jax.value_and_grad(down)(0.5), [stats.poisson.sf(3, 1), 2 * stats.poisson.pmf(3, 1)]
    )
    assert not given_up


def test_what_the_host_lacks_is_compiled(compilations):
    life = jr.CumulativeHazard(
        lambda t, p: jax.lax.fori_loop(0, 3, lambda _, x: x + p * t, 0.0), 1.0
    )
    assert life.reliability(0.5) == pytest.approx(np.exp(-1.5))
    assert len(compilations) == 1


def test_a_formula_is_compiled_once_its_calls_have_cost_more_than_that(compilations):
    life, calls = jr.Rayleigh(sigma=np.linspace(1, 2, 64)), 0
    times = np.linspace(0, 1, 1000)
    while not compilations:
        assert_allclose(life.density(times), stats.rayleigh.pdf(times, scale=life.sigma[:, None]))
        calls += 1
    assert 5 < calls < 1000


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "quiet", "says"),
    [(Terminal, "", True), (Terminal, "1", False), (io.StringIO, "", False)],
)
def test_a_long_first_call_says_what_it_is_doing(monkeypatch, stream, quiet, says):
    def slow(t, rate):
        return rate * jax.lax.fori_loop(0, 2, lambda _, x: x + t * (2 + says + len(quiet)), 0.0)

    life = jr.CumulativeHazard(slow, 1.0)
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("JAXREL_QUIET", quiet)
    monkeypatch.setattr(notice, "SECONDS", 0.0)
    monkeypatch.setattr(notice, "_BETWEEN_UPDATES", 0.001)
    life.reliability(1.0)
    said = sys.stderr.getvalue()
    assert ("compiling CumulativeHazard.reliability" in said) == says == bool(said)
    assert not said.split("\r")[-2:][0].strip()
    life.reliability(2.0)
    time.sleep(0.01)
    assert sys.stderr.getvalue() == said
