"""An alternating renewal process, by one inversion of its Laplace transform.

With f and g the transforms of the up and the down time's densities, failures come at the rate
f / (1 - f g). The denominator is taken from the survival functions' transforms, which keep their
digits over any number of cycles and however short a repair is.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.convolution import time_since
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.numerics.estimate import Estimate, Snapshot, first_instant, from_zero, select
from jaxrel.numerics.loops import chunked_map, power
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.convolution import Chernoff
from jaxrel.numerics.transforms.grid import BAND_GRIDS, Grid, grid_at
from jaxrel.numerics.transforms.inversion import KINK_FACTOR, Band, Inverter, inverter_at_span
from jaxrel.numerics.transforms.measures import (
    Contour,
    Delay,
    Measure,
    Sampled,
    Transform,
    reciprocal,
)
from jaxrel.numerics.transforms.ripple import hidden_swing
from jaxrel.solver.model import Effort

Quantity = Literal["failures", "intensity", "down", "downtime"]
"""The mean number of failures so far or its slope, the chance of being down, or the share of
time down.
"""

_FAILURES_A_CYCLE = 12.0  # bounds the count within one period of the series, for each cycle in 1
_HARMONICS = 20.0


def _as_inverted(quantity: Quantity) -> Quantity:
    return "failures" if quantity == "intensity" else quantity


class _Cycle(NamedTuple):
    """The parts of one cycle, in units of a span."""

    wait: Delay | None
    body: Measure
    down: Measure

    def transforms(self, contour: Contour) -> tuple[Transform, Transform, Transform]:
        """The transforms of the up time after its wait, the down time and the whole cycle."""
        body, down = self.body.transform(contour), self.down.transform(contour)
        up = body if self.wait is None else self.wait.transform(contour).then(body)
        return body, down, up.then(down)

    def mean(self, grid: Grid) -> Array:
        """A cycle's mean, with each part cut off at the horizon."""
        return self.transforms(Contour(grid, grid.tilts[:1]))[2].survival[0]


class Renewal(NamedTuple):
    """A process that is up for a time `up`, then down for a time `down`, and so on, from new."""

    up: Lifetime
    down: Lifetime

    def at(self, quantity: Quantity, t: Array, effort: Effort, skipped: Array | None) -> Estimate:
        """The quantity at one time.

        With `skipped`, also what is left without that many first cycles.
        """
        up, grid = FailureFreeTime.of(self.up), grid_at(effort.level)
        elapsed = time_since(up.wait, t)
        is_slope, quantity = quantity == "intensity", _as_inverted(quantity)

        def after(elapsed: Array) -> Snapshot:
            value, slope = self._invert(quantity, elapsed, inverter_at_span(grid), effort, skipped)
            value, slope = jax.tree.map(lambda x: x[..., 0], (value, slope))
            rate = slope.value / elapsed, slope.error / elapsed
            return Snapshot(1 - value.value, value.value, value.error, *rate)

        now = from_zero(after, jnp.where(elapsed < 0, 0.0, elapsed), self.up._typical())
        blur = jnp.where(elapsed > 0, epsilon() * up.wait * jnp.abs(now.density), 0.0)
        found = Estimate(*now[3:]) if is_slope else Estimate(now.unreliability, now.error + blur)
        if quantity == "downtime" and up.may_wait:
            found = jax.tree.map(lambda x: x * jnp.where(up.wait > 0, elapsed / t, 1.0), found)
        return select(elapsed < 0, Estimate(jnp.zeros(()), jnp.zeros(())), found)

    def on_band(self, quantity: Quantity, band: Band) -> Estimate:
        effort = Effort(BAND_GRIDS.index(band.inverter.grid))
        found, slope = self._invert(
            _as_inverted(quantity), band.span, band.inverter, effort, None, on_band=True
        )
        if quantity == "intensity":
            unknown = Estimate(jnp.zeros(()), jnp.full((), jnp.inf))
            return select(band.times > 0, jax.tree.map(lambda x: x / band.span, slope), unknown)
        start = self.up._snapshot(jnp.zeros(()), effort).unreliability
        at_zero = Estimate(jnp.zeros(()), jnp.where(start > 0, jnp.inf, 0.0))
        return select(band.times > 0, found, at_zero)

    def in_later_cycles(
        self,
        sample: Callable[[Array, Grid], Sampled],
        curve: Callable[[Sampled, Array], tuple[Array, Array]],
        indices: np.ndarray,
        t: Array,
        effort: Effort,
    ) -> Estimate:
        """The chances of being in some states of the up time, in any cycle but the first.

        Args:
            sample: a life that starts when the up time's wait is over.
            curve: from those samples, one state's chance and how fast it moves with the life.
        """
        up, down, grid = (
            FailureFreeTime.of(self.up),
            FailureFreeTime.of(self.down),
            grid_at(effort.level),
        )
        elapsed = time_since(2 * up.wait + down.wait, t)
        span = jnp.where(elapsed > 0, elapsed, first_instant(self.up._typical()))
        cycle, contour = self._cycle(span, grid, effort), Contour(grid, np.zeros(()))
        body, repair, whole = cycle.transforms(contour)
        if down.may_wait:
            repair = down.body._measure(span, grid, effort).transform(contour)
        restarts = body.density * repair.density * reciprocal(contour.s * whole.survival)
        samples, zero = sample(span, grid), jnp.zeros(())

        def state(index: Array) -> Estimate:
            chance, sensitivity = curve(samples, index)
            spectrum = restarts * samples.laplace(chance, contour, sensitivity)
            value, _ = inverter_at_span(grid)(spectrum, contour.tilt, zero, zero, zero)
            return jax.tree.map(jnp.squeeze, value)

        found = chunked_map(state, indices, 16)
        swing = self._swing(span * cycle.mean(grid), span, grid, effort)
        found = found._replace(error=found.error + 4 * swing)
        return select(elapsed < 0, Estimate(zero, zero), found)

    def cycles_by(self, t: Array, effort: Effort) -> Array:
        """Roughly how many cycles fit into the time t."""
        grid = grid_at(effort.level)
        return lax.stop_gradient(1 / self._cycle(t, grid, effort).mean(grid))

    def _cycle(self, span: Array, grid: Grid, effort: Effort) -> _Cycle:
        up = FailureFreeTime.of(self.up)
        return _Cycle(
            Delay(up.wait / span) if up.may_wait else None,
            up.body._measure(span, grid, effort),
            self.down._measure(span, grid, effort),
        )

    def _swing(self, mean: Array, times: Array, grid: Grid, effort: Effort) -> Array:
        def cycle(span: Array, contour: Contour) -> Array:
            return self._cycle(span, contour.grid, effort).transforms(contour)[2].density

        return hidden_swing(cycle, mean, times, grid, effort.level)

    def _invert(
        self,
        quantity: Quantity,
        span: Array,
        inverter: Inverter,
        effort: Effort,
        skipped: Array | None,
        on_band: bool = False,
    ) -> tuple[Estimate, Estimate]:
        """The quantity and its slope. Except on a band, time starts after the first wait."""
        grid = inverter.grid
        cycle = self._cycle(span, grid, effort)
        tilts = grid.tilts if effort.lower_tail else grid.tilts[:1]
        first = Chernoff.of(cycle.body, grid, effort.lower_tail)
        choice = jnp.argmin(jnp.where(first.usable & (tilts >= 0), first.density + tilts, jnp.inf))
        contour, log_size = Contour(grid, jnp.asarray(tilts)[choice]), first.density[choice]

        body, down, whole = cycle.transforms(contour)
        per_time = reciprocal(contour.s)
        failing = body.density * jnp.exp(-log_size) * per_time * reciprocal(whole.survival)
        if on_band and cycle.wait is not None:
            failing *= cycle.wait.transform(contour).density
        spectrum = jnp.broadcast_to(
            failing * (per_time if quantity == "failures" else down.survival), (2, grid.size)
        )

        _, real_down, real_whole = lax.stop_gradient(cycle.transforms(Contour(grid, tilts)))
        each = 1 / (1 + contour.tilt) if quantity == "failures" else real_down.survival[choice]
        log_bound = log_size + jnp.log(_FAILURES_A_CYCLE * each / real_whole.survival[choice])

        def invert(spectrum: Array, factors: Array) -> tuple[Estimate, Estimate]:
            return inverter(spectrum, contour.tilt, log_size, log_bound, factors)

        if quantity == "downtime":
            total, rate = invert(spectrum * per_time, jnp.zeros(()))
            value = jax.tree.map(lambda x: x / inverter.times, total)
            slope = Estimate(rate.value - value.value, rate.error + value.error)
        elif skipped is None:
            value, slope = invert(spectrum, jnp.zeros(()))
        else:
            later = power(jnp.multiply, whole.density, skipped, jnp.ones_like(whole.density))
            both = jnp.stack([spectrum, spectrum * later])
            value, slope = vmap(invert)(both, jnp.stack([0, skipped]))

        mean = real_whole.survival[0]
        swing = self._swing(span * mean, span * inverter.times, grid, effort)
        level = lax.stop_gradient(jnp.abs(value.value))
        size = {
            "failures": jnp.ones(()),
            "down": jnp.where(swing > 0.5, 1.0, 4 * level),
            "downtime": 4 * level * mean / inverter.times,
        }[quantity]
        if quantity == "failures":
            # The swing has a period of one cycle, and harmonics.
            slope = slope._replace(error=KINK_FACTOR * slope.error + _HARMONICS * swing / mean)
        return value._replace(error=KINK_FACTOR * value.error + size * swing), slope
