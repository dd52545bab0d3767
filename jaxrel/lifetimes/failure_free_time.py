"""A life as a fixed wait and the rest, so that the wait need not be put on a grid."""

from typing import NamedTuple

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Instant
from jaxrel.lifetimes.distributions.sum import Sum


class FailureFreeTime(NamedTuple):
    wait: Array
    body: Lifetime
    may_wait: bool

    @staticmethod
    def of(life: Lifetime) -> "FailureFreeTime":
        whole = life._expansion(split=False)
        if whole.shifts is None:
            return FailureFreeTime(jnp.zeros(()), life, False)
        factors = whole.factors or (Instant(),)
        return FailureFreeTime(
            whole.shifts[0], factors[0] if len(factors) == 1 else Sum(factors), True
        )

    @property
    def is_fixed(self) -> bool:
        return not self.body._expansion(split=False).factors
