"""The one bisection, in a kernel and on the host."""

import jax
import numpy as np
import pytest

from jaxrel.numerics.roots import bisect, bisect_log_time


@pytest.mark.parametrize("on_host", [False, True])
def test_whole_numbers_stay_whole_and_the_ends_hold_what_is_past_them(on_host):
    roots = np.array([-3, 0.5, 7, 15.5, 99])
    low, high = bisect(lambda x: x <= roots, np.zeros(5), 16, 4, on_host=on_host)
    np.testing.assert_array_equal([low, high], [[0, 0, 7, 15, 15], [1, 1, 8, 16, 16]])


def test_more_ways_find_the_same_bracket_in_fewer_steps():
    halves = bisect(lambda x: x * x < 2, 0.0, 3.0, 36, on_host=True)
    assert halves == bisect(lambda x: x * x < 2, 0.0, 3.0, 9, on_host=True, ways=16)
    assert halves[0] < 2**0.5 < halves[1]


def test_log_time_under_jit_and_vmap():
    times = np.array([1e-40, 1.0, 3e25])
    found = jax.jit(jax.vmap(lambda root: bisect_log_time(lambda t: t < root, 128.0, 50)))(times)
    np.testing.assert_allclose(np.exp(found), times, rtol=1e-12)
