"""Any number of units in series, and a hot spare that follows a schedule among them."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, jvp, vmap
from jaxrel.lifetimes.base import Lifetime, checked_life, checked_lives
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.arguments.checks import (
    TIME,
    ArgumentError,
    Domain,
    Numbers,
    as_vector,
    count,
    require,
)
from jaxrel.solver.model import Effort
from jaxrel.systems.switched.base import (
    Switched,
    each,
    failing_between,
    finite,
    from_start,
    with_infinities,
)


class SwitchedSeries(Switched):
    """Independent units in series, and one hot spare that backs one of them at a time.

    If the unit that fails first is backed just then, the spare takes its place for good. With c_i
    the chance that unit i fails by t while backed, R(t) = Π R_i + R_spare Σ_i c_i Π_(j≠i) R_j.

    Args:
        units: a list of their lives.
        spare: its life, which runs from time 0 whether it is needed or not.
        order: the units that it backs in turn, counting from 0. A unit may come up more than once.
        switch_times: when it moves on to the next: one time fewer than `order` has entries, and
            never falling. To batch either, give an array with the schedule along its last axis.

    Example:
        >>> import jaxrel as jr
        >>> units = [jr.Weibull(shape=shape, scale=1000) for shape in (0.5, 1, 4)]
        >>> system = jr.SwitchedSeries(units, jr.Exponential(rate=2e-4), [0, 1, 2], [200, 600])
        >>> print(f"{system.reliability(900):.6f}")
        0.237821
    """

    units: tuple[Lifetime, ...]
    spare: Lifetime
    order: Array
    switch_times: Array

    domains: ClassVar[dict[str, Domain]] = {"order": count(0), "switch_times": TIME}
    event_dims: ClassVar[dict[str, int]] = {"order": 1, "switch_times": 1}

    def __init__(
        self, units: Sequence[Lifetime], spare: Lifetime, order: Numbers, switch_times: Numbers
    ) -> None:
        self.units, self.spare = checked_lives("units", units), checked_life("spare", spare)
        self._set(
            order=as_vector("order", order), switch_times=as_vector("switch_times", switch_times)
        )
        if self.order.shape[-1:] in ((), (0,)):
            problem = f"order has shape {self.order.shape}, but must list one unit or more."
            raise ArgumentError("order", problem)
        if self.switch_times.shape[-1:] != (self.order.shape[-1] - 1,):
            needed = f"{self.order.shape[-1] - 1} along its last axis, one fewer than order"
            problem = f"switch_times has shape {self.switch_times.shape}, but must have {needed}."
            raise ArgumentError("switch_times", problem)
        known, rising = self._conditions()
        require("order", self.order, known, f"a unit's position, from 0 to {len(self.units) - 1}")
        require("switch_times", self.switch_times[..., :-1], rising, "no later than the next")

    def _conditions(self) -> tuple[Any, Any]:
        times = self.switch_times
        return self.order < len(self.units), times[..., :-1] <= times[..., 1:]

    def _consistent(self) -> Array:
        return jnp.concatenate(self._conditions())

    def _lives(self) -> tuple[Lifetime, ...]:
        return *self.units, self.spare

    def _schedule(self) -> tuple[Array, Array]:
        return self.order, self.switch_times

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return from_start(lambda t: self._after_zero(t, effort), t, self._typical())

    def _after_zero(self, t: Array, effort: Effort) -> tuple[Snapshot, Snapshot]:
        passed = t >= self.switch_times
        ends = jnp.append(jnp.where(passed, self.switch_times, t), t)
        edges = each(self.units, lambda unit: vmap(lambda t: unit._snapshot(t, effort))(ends))
        spare, now = self.spare._snapshot(t, effort), jax.tree.map(lambda x: x[:, -1], edges)
        starts, stops = (jax.tree.map(lambda x, s=s: x[:, s], edges) for s in np.s_[:-1, 1:])
        later = failing_between(starts, stops, ends[:-1], ends[1:])
        backed = self._backed()
        exposed = ~backed[:, jnp.sum(passed)]

        def tails(
            alive: Array, first: Array, later: Array, rate: Array, spare: tuple[Array, ...]
        ) -> Array:
            by_shift = jnp.concatenate([first[:, None], jnp.where(passed, later, 0.0)], axis=1)
            saved, lost = (jnp.sum(jnp.where(x, by_shift, 0.0), axis=1) for x in (backed, ~backed))
            spare_alive, spare_dead, spare_rate = spare
            fatal, zero = rate * jnp.where(exposed, 1.0, spare_dead), jnp.zeros_like(rate)
            whole = _Group(alive, saved, lost, zero, rate, fatal, zero).merged()
            return jnp.stack(
                [
                    whole.intact + spare_alive * whole.saved,
                    whole.several + whole.lost + spare_dead * whole.saved,
                    whole.fatal_rate + spare_alive * whole.second_rate + spare_rate * whole.saved,
                ]
            )

        # Every term is positive, so the derivative along the errors bounds their effect.
        given = [
            Estimate(now.reliability, now.error),
            Estimate(edges.unreliability[:, 0], edges.error[:, 0]),
            later,
            Estimate(finite(now.density), now.density_error),
        ]
        of_spare = (spare.reliability, spare.unreliability, finite(spare.density))
        values, errors = jvp(
            tails,
            (*(x.value for x in given), of_spare),
            (*(x.error for x in given), (spare.error, spare.error, spare.density_error)),
        )
        errors += epsilon() * (8 + len(self.units) + len(ends)) * values
        working, failed, density = map(Estimate, values, errors)
        density = with_infinities(density, jnp.append(now.density, spare.density))
        system = Snapshot.reconciled(working, failed, density).clipped()
        unbacked = jax.tree.map(lambda x: jnp.sum(jnp.where(exposed, x, 0.0)), now)
        return system, unbacked._replace(reliability=1 - unbacked.unreliability)


class _Group(NamedTuple):
    """The chances of the states of some units, and the rates at which they leave them."""

    intact: Array
    saved: Array
    """The chance that just one has failed, while it was backed."""
    lost: Array
    """The chance that just one has failed, while it was not."""
    several: Array
    first_rate: Array
    fatal_rate: Array
    """The part of `first_rate` that ends the system."""
    second_rate: Array
    """Out of `saved`."""

    def merged(self) -> "_Group":
        """All the groups along the first axis as one, by halves."""
        size = len(self.intact)
        if size == 1:
            return _Group(*(x[0] for x in self))
        half = size // 2
        a, b = _Group(*(x[:half] for x in self)), _Group(*(x[half : 2 * half] for x in self))
        one_of_a, one_of_b = a.saved + a.lost, b.saved + b.lost
        alone = _Group(*(x * b.intact + a.intact * y for x, y in zip(a, b, strict=True)))
        both = alone._replace(
            intact=a.intact * b.intact,
            several=a.several + (a.intact + one_of_a) * b.several + one_of_a * one_of_b,
            second_rate=alone.second_rate + a.saved * b.first_rate + b.saved * a.first_rate,
        )
        rest = (jnp.append(x, y[2 * half :]) for x, y in zip(both, self, strict=True))
        return _Group(*rest).merged()
