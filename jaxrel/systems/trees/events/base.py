"""What the units with closed forms share."""

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import History
from jaxrel.lifetimes.repairable import RepairableSystem
from jaxrel.numerics.estimate import Snapshot
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.model import Effort, Methods


class ConstantRateUnit(RepairableSystem):
    """It may be down from the start. If not, it first fails at the rate `failure_rate`."""

    failure_rate: Array

    def _down_at_start(self) -> Array:
        return jnp.zeros(())

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        down, total = self._down_at_start(), self.failure_rate * t
        up = (1 - down) * jnp.exp(-total)
        return Snapshot.exact(up, down - (1 - down) * jnp.expm1(-total), self.failure_rate * up, t)

    def _typical(self) -> Array:
        return 1 / self.failure_rate

    def _tail_index(self) -> Array:
        return jnp.full((), jnp.inf)

    def _final_hazard(self) -> Array:
        return jnp.where(self._down_at_start() < 1, self.failure_rate, jnp.inf)

    def _is_costly(self, methods: Methods) -> bool:
        return False

    def _draw_history(self, key: Array, t: Array) -> History:
        remedy = "Its `unavailability` is exact. To simulate repairs, use jaxrel.Repairable."
        problem = f"The repairs of a {type(self).__name__} are not simulated."
        raise ArgumentError("model", f"{problem} {remedy}")


def complementary(up: Array, down: Array) -> tuple[Array, Array]:
    """The smaller of two chances and its complement, so that rounding takes neither past 1."""
    return jnp.where(up < down, up, 1 - down), jnp.where(up < down, 1 - up, down)
