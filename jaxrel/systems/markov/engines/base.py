"""What every way of solving a chain must answer, for one parameter point."""

from typing import Literal, NamedTuple, Protocol

from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.times import Times

Measure = Literal["uptime", "failures", "reward", "states"]


class Marks(NamedTuple):
    """What each state means."""

    up: Float[Array, " state"]
    """1 if the system works in it, else 0."""
    reward: Float[Array, " state"]

    def columns(self, measure: Measure, to_down: Array) -> Float[Array, "state column"]:
        """A measure's values, none negative. `to_down` is each state's rate into down states."""
        if measure == "states":
            return jnp.eye(len(self.up))
        gain = jnp.where(self.reward >= 0, self.reward, 0.0)
        parts = {
            "uptime": [self.up, 1 - self.up],
            "failures": [self.up * to_down],
            "reward": [gain, gain - self.reward],
        }
        return jnp.stack(parts[measure], axis=1)


class Engine(Protocol):
    """Results have the axes (time, column), or just the one that applies."""

    def at(self, measure: Measure, times: Times) -> Estimate:
        """The measure's mean at each time."""

    def until(self, measure: Measure, times: Times) -> Estimate:
        """The measure's integral from 0."""

    def steady(self, measure: Measure) -> Estimate: ...

    def ever(self, measure: Measure) -> Estimate:
        """The measure's integral over all time."""

    def survival(self, times: Times) -> Snapshot:
        """The time until a down state is first entered."""

    def eventual(self) -> Snapshot:
        """The survival curves at infinity."""

    def moments(self) -> Estimate | None:
        """The life's mean and mean square, unless they are left to numerical integration."""

    def tail_index(self) -> Array: ...

    def final_hazard(self) -> Array: ...

    def typical(self) -> Array: ...


def weighted(chances: Estimate, columns: Array) -> Estimate:
    return Estimate(*(jnp.matmul(x, columns, precision="highest") for x in chances))


def as_snapshot(curves: Estimate) -> Snapshot:
    """A snapshot from reliability, unreliability and density along a last axis."""
    return Snapshot.reconciled(*(Estimate(*(x[..., i] for x in curves)) for i in range(3)))


def survival_columns(up: Array, to_down: Array) -> Array:
    return jnp.stack([up, 1 - up, up * to_down], axis=1)


def slowest_stay(leaving: Array) -> Array:
    """A time scale that costs nothing: the longest mean stay in a state that can be left."""
    least = jnp.min(jnp.where(leaving > 0, leaving, jnp.inf))
    return jnp.where(least < jnp.inf, 1 / least, 1.0)
