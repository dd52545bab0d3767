"""A process may compile any number of kernels."""

import gc
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.solver.compilation import memory_cache
from jaxrel.solver.compilation.program import Program
from jaxrel.solver.task import KEPT_TRACES


def mappings():
    return Path("/proc/self/maps").read_text().count("\n")


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on mappings is Linux's")
@pytest.mark.on_cpu
def test_old_programs_make_room_and_still_answer(monkeypatch):
    monkeypatch.setattr(memory_cache, "_HELD", type(memory_cache._HELD)())
    programs = [Program(lambda x, k=k: jnp.sin(k * x)) for k in range(2, 42)]

    def mappings_after(some):
        for program in some:
            program(1.0)
        return mappings()

    start = mappings_after(programs[:1])
    roomy = mappings_after(programs[1:20])
    monkeypatch.setattr(memory_cache, "_most_mappings", lambda: roomy)
    assert start < roomy
    assert mappings_after(programs[20:]) < roomy
    assert programs[0](1.0) == pytest.approx(np.sin(2))


@pytest.mark.thorough
@pytest.mark.compiled
def test_new_models_leave_nothing_behind(monkeypatch):
    def steps_held_after(rates):
        for rate in rates:
            life = jr.CumulativeHazard(lambda t, p: rate * p * t, 1.0)  # noqa: B023
            assert life.reliability(1.0) == pytest.approx(np.exp(-rate))
        gc.collect()
        return sum(isinstance(x, jax.extend.core.JaxprEqn) for x in gc.get_objects())

    monkeypatch.setattr(memory_cache, "_MOST", 4)
    rates = np.linspace(1, 2, KEPT_TRACES + 10)
    full = steps_held_after(rates[:-8])
    # A kernel has some hundreds of steps. The few of the user's function are its key, and stay.
    assert steps_held_after(rates[-8:]) - full < 100
    assert len(memory_cache._HELD) == 4
