"""A unit that is repaired, and a store of spares for such units."""

from typing import Any, ClassVar

import equinox as eqx
from jax import Array

from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.distributions.shifted import Deterministic
from jaxrel.lifetimes.metrics import LIFETIME_METRICS
from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.capacity import SPARES
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    ArgumentError,
    Domain,
    Numbers,
    checked,
    shortened,
)
from jaxrel.solver.model import Effort, Model
from jaxrel.systems.repairable_parallel.system import RepairableParallel


class Repairable(RepairableParallel):
    """A unit that starts new, and that each repair makes new again.

    Alone it is `RepairableParallel(life, 1, repair)`. In a `Plant` it may also wait for a spare
    and then for a crew.

    Args:
        life: from new until it fails.
        repair: the work itself, as a lifetime or a fixed time.
        crew: the name of the plant's crew that repairs it. With none, it never queues.
        store: the name of the plant's store from which each repair takes a spare.

    Example:
        >>> import jaxrel as jr
        >>> pump = jr.Repairable(jr.Exponential(rate=1 / 3000), repair=24)
        >>> print(f"{pump.steady_unavailability():.6f}")
        0.007937
    """

    crew: str | None = eqx.field(static=True)
    store: str | None = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = RepairableParallel.domains | {"repair": NON_NEGATIVE}
    plain_arguments: ClassVar[tuple[str, ...]] = ("crew", "store")

    def __init__(
        self,
        life: Lifetime,
        repair: Lifetime | Numbers,
        crew: str | None = None,
        store: str | None = None,
    ) -> None:
        super().__init__(checked_life("life", life), 1, _duration("repair", repair), 1)
        self.crew, self.store = _name("crew", crew), _name("store", store)

    def _alone(self) -> "Repairable":
        """The same unit where it never waits."""
        return self._with(crew=None, store=None)

    def _may_be_lumped(self) -> bool:
        return True

    def _caveat(self, metric: str | None) -> str | None:
        if metric and metric not in LIFETIME_METRICS and (self.crew or self.store):
            return outside_a_plant(self)
        return super()._caveat(metric)

    def _mean(self, effort: Effort) -> Estimate:
        return self.life._mean(effort)

    def _variance(self, effort: Effort) -> Estimate:
        return self.life._variance(effort)


class Store(Model):
    """A shelf of spares for a `Plant`. Each demand at once orders one more.

    Args:
        spares: on the shelf at the start.
        lead_time: from an order until it arrives, as a lifetime or a fixed time.
    """

    spares: Array
    lead_time: Lifetime
    domains: ClassVar[dict[str, Domain]] = {"spares": SPARES, "lead_time": NON_NEGATIVE}

    def __init__(self, spares: Numbers, lead_time: Lifetime | Numbers) -> None:
        self._set(spares=spares)
        self.lead_time = _duration("lead_time", lead_time)


def outside_a_plant(unit: Repairable) -> str:
    what = f"crew {unit.crew!r}" if unit.crew else f"store {unit.store!r}"
    return (
        f"A Repairable names the {what}, but is in no Plant, so it is taken never to wait. Put "
        "the structure in jaxrel.Plant, with its crews and stores."
    )


def _duration(name: str, value: Any) -> Lifetime:
    if isinstance(value, Lifetime):
        return value
    if isinstance(value, Model | str) or value is None:
        raise ArgumentError(
            name, f"{name} is {shortened(value)}, but must be a lifetime or a time."
        )
    return Deterministic(value=checked(name, value, NON_NEGATIVE))


def _name(argument: str, value: Any) -> str | None:
    if value is not None and not (isinstance(value, str) and value):
        problem = f"{argument} is {shortened(value)}, but must be the name of one of a Plant's."
        raise ArgumentError(argument, problem)
    return value
