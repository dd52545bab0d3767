"""An event with a constant chance, as a life."""

from typing import ClassVar

import jax
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Snapshot
from jaxrel.solver.arguments.checks import PROBABILITY, Domain, Numbers, checked
from jaxrel.solver.model import Effort


class Chance(Lifetime):
    """It has failed from the start with this probability, and otherwise never does."""

    probability: Array
    domains: ClassVar[dict[str, Domain]] = {"probability": PROBABILITY}

    def __init__(self, probability: Numbers, name: str = "probability") -> None:
        self.probability = checked(name, probability, PROBABILITY)

    def _is_timeless(self) -> bool:
        return True

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return Snapshot.certain(self.probability)

    def _typical(self) -> Array:
        return jnp.ones(())

    def _tail_index(self) -> Array:
        return jnp.where(self.probability < 1, 0.0, jnp.inf)

    def _support(self) -> tuple[Array, Array]:
        chance = self.probability
        return jnp.where(chance > 0, 0.0, jnp.inf), jnp.where(chance < 1, jnp.inf, 0.0)

    def _draw(self, key: Array) -> Array:
        return jnp.where(jax.random.uniform(key) < self.probability, 0.0, jnp.inf)
