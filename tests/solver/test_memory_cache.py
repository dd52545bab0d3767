"""A process may compile any number of kernels."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel.solver.compilation import memory_cache
from jaxrel.solver.compilation.program import Program


def mappings():
    return Path("/proc/self/maps").read_text().count("\n")


@pytest.mark.skipif(sys.platform != "linux", reason="the limit on mappings is Linux's")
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
