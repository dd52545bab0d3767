"""The counts behind the roofline bound, on programs that are small enough to count by eye."""

import jax
import jax.numpy as jnp
import pytest
from roofline import Cost, cost_of

PRODUCT = """
ENTRY %main (a: f64[7,3,5], b: f64[7,5,4]) -> f64[7,3,4] {
  %a = f64[7,3,5]{2,1,0} parameter(0)
  %b = f64[7,5,4]{2,1,0} parameter(1)
  %call = (f64[7,3,4]{2,1,0}, s8[1960]{0}) custom-call(%a, %b), \
custom_call_target="__cublas$gemm", backend_config={"gemm_backend_config":{"alpha_real":1,\
"dot_dimension_numbers":{"lhs_contracting_dimensions":["2"],"rhs_contracting_dimensions":["1"],\
"lhs_batch_dimensions":["0"],"rhs_batch_dimensions":["0"]}}}
  ROOT %product = f64[7,3,4]{2,1,0} get-tuple-element(%call), index=0
}
"""


def test_a_call_of_cublas_counts_its_product_and_not_its_workspace():
    assert cost_of(PRODUCT) == Cost(2 * 7 * 3 * 4 * 5, 2 * 8 * 7 * 3 * 4)


def test_a_loop_counts_once_for_each_turn():
    def looped(x):
        return jax.lax.fori_loop(0, 6, lambda _, x: jnp.exp(x) * x, x)

    text = jax.jit(looped).lower(jnp.ones(50)).compile().as_text()
    assert cost_of(text).operations == 6 * 2 * 50


def test_the_scarcer_resource_sets_the_bound():
    assert Cost(100, 10).least_seconds(50, 10) == pytest.approx(2)
    assert Cost(100, 90).least_seconds(50, 10) == pytest.approx(9)
