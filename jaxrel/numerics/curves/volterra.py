"""Units that serve in turn: one Volterra convolution for each, by direct quadrature in log time.

With g the density, in log time, of the moment when the units so far are all spent, the next unit
serves until a time of density ∫ g(τ) alive(τ) kernel(t, τ) dv. Every term is positive, so both
tails keep their digits.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.curves.curve import cell_masses
from jaxrel.numerics.curves.grid import LogGrid, Logs, Stencil, relative
from jaxrel.numerics.curves.lanes import in_lanes
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.fusion import mapped_by
from jaxrel.numerics.loops import chunked_map, known_lengths, repeat
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.stable import scaled_exp

_UNRESOLVED = 100.0  # a cell that holds this many times the mass that its nodes show


class SampledLife(NamedTuple):
    """A life at the nodes."""

    density: Estimate
    """Its density in log time."""
    left: Estimate
    """Its chance of passing the horizon."""
    unseen: Array
    """Mass that the nodes miss altogether, such as an atom."""
    power: Array
    """The power of time with which its distribution starts."""


class Service(NamedTuple):
    """How a unit serves, if it is called at the times τ of `LogGrid.splits`."""

    kernel: Estimate
    """The density in log time of its time in service. If that does not depend on τ, it is at the
    nodes. If it does, it has the axes (node, point), and its error is relative."""
    lasts: Estimate
    """For each point, its chance of serving until the horizon."""


class Storage(NamedTuple):
    """What has become of a spare by its call. Arrays have the axes (node, part)."""

    factor: Logs
    """On the density of the calls that it answers."""
    dead: Estimate


def sampled(
    grid: LogGrid, now: Snapshot, times: Array, power: Array, before: Snapshot | None = None
) -> SampledLife:
    """The density is held against the life's own tails, which show what lies between the nodes.

    If the times count from a later moment than 0, `before` is the life then.
    """
    before = Snapshot.certain(0) if before is None else lax.stop_gradient(before)
    density = Estimate(now.density * times, now.density_error * times)
    shown = cell_masses(grid, lax.stop_gradient(Logs.of(*density).value))
    reliability, unreliability, error = lax.stop_gradient(now[:3])
    masses = jnp.where(
        unreliability < 0.5,
        -jnp.diff(unreliability, append=before.unreliability),
        jnp.diff(reliability, append=before.reliability),
    )
    noise = error + jnp.append(error[1:], before.error) + 4 * epsilon() * masses
    gap = jnp.maximum(jnp.abs(masses - shown) - noise, 0.0)
    missed = gap > _UNRESOLVED * shown
    share = jnp.where(missed | (gap == 0), 0.0, gap / shown)
    # A node answers for the cells on both sides of it.
    share += jnp.append(0.0, share[:-1])
    return SampledLife(
        density._replace(error=density.error + share * lax.stop_gradient(density.value)),
        Estimate(now.reliability[0], error[0]),
        jnp.sum(jnp.where(missed, gap, 0.0)),
        power,
    )


def kernel_of(
    grid: LogGrid, density: Callable[..., Estimate], model: Any, start: Estimate, horizon: Array
) -> Estimate:
    """`Service.kernel`, for a unit whose life in service depends on when it is called.

    Args:
        density: of its time in service: from `model`, `start`, the relative error of that, and the
            time. It returns a relative error too.
        start: at the nodes, a positive number that says how the unit starts if it is called then.
    """

    def of(model: Any, start: Estimate, horizon: Array) -> Estimate:
        logs = Logs.of(*start)
        share = relative(grid.at_calls.picked(grid.cell_errors(logs, noisy=False, axis=0)))
        since = np.exp(grid.x[:, None] + grid.splits.log_rests)[..., None] * horizon

        def at_node(times: tuple[Array, ...]) -> Estimate:
            return vmap(partial(vmap(density), model))(*times)

        value, error = chunked_map(
            at_node, (jnp.exp(grid.interpolated(logs.value, grid.at_calls)), share, since)
        )
        return Estimate(since * value, lax.stop_gradient(error))

    return in_lanes(of, model, start, horizon)


class Calls(NamedTuple):
    """The density in log time of the moment when a unit is called, with axes (node, part, lane)."""

    grid: LogGrid
    logs: Array
    errors: Array
    """Of the logs, by cell."""

    @staticmethod
    def of(grid: LogGrid, logs: Logs) -> "Calls":
        return Calls(grid, logs.value, grid.cell_errors(logs, axis=0))

    def convolved(self, kernel: Estimate, stencil: Stencil | None = None) -> Estimate:
        """The density of the unit's end, from a `weighted` kernel at the times of the stencil."""
        grid, stencil = self.grid, stencil or self.grid.at_calls
        terms = scaled_exp(grid.interpolated(self.logs, stencil), kernel.value)
        # Every other point is enough to weigh the errors.
        at_calls, at_rests = (x._replace(cell=x.cell[:, ::2]) for x in (stencil, grid.at_rests))
        doubts = at_calls.picked(self.errors)
        if kernel.error.ndim:
            own = at_rests.picked(kernel.error) if kernel.error.ndim == 2 else kernel.error[:, ::2]
            doubts += own[:, :, None]
        # The rule's last terms stand for what lies beyond them.
        at_ends = np.isin(np.arange(0, grid.points, 2), [0, grid.points - 1])[:, None, None] * 1.0
        doubts = lax.stop_gradient(terms[:, ::2]) * (relative(doubts) + at_ends)
        return Estimate(terms.sum(axis=1), 2 * doubts.sum(axis=1))

    def lasting(self, lasts: Estimate) -> Estimate:
        """The chance of serving at the horizon. `lasts` may have an axis for the parts."""
        grid, rule = self.grid, self.grid.splits
        value, error = (x if x.ndim == 3 else x[:, None] for x in lasts)
        masses = jnp.exp(mapped_by(grid.matrix(rule.log_calls[0]).T, self.logs))
        masses *= (rule.weights[0] * np.exp(rule.log_rests[0]))[:, None, None]
        share = relative(self.errors[grid.at_calls.cell[0]])
        return Estimate(
            jnp.sum(masses * value, axis=0), jnp.sum(masses * (share * value + error), axis=0)
        )


def weighted(grid: LogGrid, kernel: Estimate) -> Estimate:
    """A kernel at the nodes keeps its errors by cell, which is far less to read."""
    if kernel.value.ndim == 2:
        logs = Logs.of(*kernel)
        value = jnp.exp(grid.interpolated(logs.value, grid.at_rests))
        kernel = Estimate(value, grid.cell_errors(logs, axis=0))
    return kernel._replace(value=(kernel.value * grid.splits.weights[..., None])[:, :, None])


def passed_on(served: Estimate, dead: Estimate, calls: Estimate) -> Estimate:
    """The calls on the next spare: a dead one passes its own straight on."""
    error = served.error + dead.value * calls.error + dead.error * calls.value
    return Estimate(served.value + dead.value * calls.value, lax.stop_gradient(error))


def most_turns(capacity: int) -> int | None:
    """For `repeat`: the bound on a loop over units, where loops must have fixed lengths."""
    return None if known_lengths().count_bits is None else capacity


def serve_in_turn(
    grid: LogGrid,
    first: SampledLife,
    services: Service,
    storages: Storage | None,
    switch: Array,
    spares: Array,
    capacity: int,
    parts: int = 1,
) -> tuple[Estimate, Estimate, Estimate]:
    """For each unit, the densities of the call after it and of its failing in service, and its
    chance of serving at the horizon. Their axes are (node, unit, part) and (unit, part).

    `services` and `storages` have a first axis with an entry for each spare, or one for all. With
    several `parts`, each service moves a call on to the next part.
    """
    most = most_turns(capacity)

    def solve(
        first: SampledLife,
        services: Service,
        storages: Storage | None,
        switch: Array,
        spares: Array,
    ) -> tuple[Estimate, Estimate, Estimate]:
        def onward(x: Array) -> Array:
            """Move values from the parts that are served to those that follow."""
            pad = [(0, 0)] * (x.ndim - 2) + [(int(parts > 1), 0), (0, 0)]
            return switch * jnp.pad(x, pad)

        def own(spare: Array, each: Any) -> Any:
            return jax.tree.map(lambda x: x[spare if len(x) > 1 else 0], each)

        # Like spares share one kernel.
        alike = (
            weighted(grid, own(spares, services.kernel))
            if len(services.kernel.value) == 1
            else None
        )

        def call(spare: Array, carry: tuple) -> tuple:
            calls, records = carry
            service, storage = own(spare, (services, storages))
            kernel = alike or weighted(grid, service.kernel)
            logs = Logs.of(*calls)
            if storage is not None:
                logs = jax.tree.map(jnp.add, logs, storage.factor)
            logs = jax.tree.map(lambda x: x[:, : max(parts - 1, 1)], logs)
            calls_now = Calls.of(grid, logs)
            served = jax.tree.map(onward, calls_now.convolved(kernel))
            left = jax.tree.map(onward, calls_now.lasting(service.lasts))
            following = served
            if storage is not None:
                following = passed_on(served, storage.dead, calls)
            record = following, served, left
            return following, jax.tree.map(lambda x, y: x.at[spare + 1].set(y), records, record)

        def at_start(x: Array) -> Array:
            return jnp.zeros((*x.shape[:-1], parts, x.shape[-1])).at[..., 0, :].set(x)

        calls, left = jax.tree.map(at_start, (first.density, first.left))
        records = jax.tree.map(
            lambda x: jnp.zeros((capacity + 1, *x.shape)).at[0].set(x), (calls, calls, left)
        )
        *densities, serving = repeat(jnp.max(spares), most, call, (calls, records))[1]
        return *jax.tree.map(lambda x: x.swapaxes(0, 1), densities), serving

    return in_lanes(solve, first, services, storages, switch, spares)
