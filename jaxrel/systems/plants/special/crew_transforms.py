"""One crew's queue over time, by inverting its Laplace transforms."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.numerics.precision import epsilon, max_exponent, tiny
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.inversion import KINK_FACTOR, Inverter
from jaxrel.numerics.transforms.measures import Contour, Sampled
from jaxrel.numerics.transforms.ripple import hidden_swing
from jaxrel.solver.model import Effort
from jaxrel.systems.plants.special.crew_queue import CrewQueue
from jaxrel.systems.plants.special.depletion import product
from jaxrel.systems.plants.special.repair_chain import Occupation, occupation

_LEAST_TILT, _TILTS_DOWN = 1.5, 12
_TILTS_UP = -4.0 * np.arange(1, 89)  # the upper tail loses up to e to the gap between two
_SLACK = 20.0  # by which a curve that may fall can exceed Chernoff's bound for one that rises
_KINKS = 4 * KINK_FACTOR  # a row of kinks may cancel in the gap between the two filters

Curve = Callable[[Array], Array]
"""Its transform, from those of the states' chances."""


class CrewTransforms(NamedTuple):
    """The states' chances, transformed on the line that keeps the digits of the smaller tail.

    Time is in units of the span.
    """

    span: Array
    inverter: Inverter
    last_up: int
    """The state from which a failure stops the group."""
    rates: Array
    tilt: Array
    chances: Array
    """With axes (state, rule, frequency)."""
    at_tilt: Array
    """The same where s is the tilt. It bounds each curve."""
    repair_time: Array
    swing: Array
    """At each time, the share of a rate or a chance by which repairs in step may move it unseen."""

    @staticmethod
    def of(
        queue: CrewQueue, last_up: int, span: Array, inverter: Inverter, effort: Effort
    ) -> "CrewTransforms":
        grid, rates, size = inverter.grid, queue.rates * span, len(queue.rates)
        repair = queue.repair._sampled(span, grid, effort)
        levers = queue.during_repair(queue.depletion(), span * repair.rule.nodes)

        # The failures so far grow no faster than t to the power of the number that it takes.
        tilts = np.geomspace(_LEAST_TILT, last_up + 2, min(last_up + 1, _TILTS_DOWN))
        if queue.ends and effort.upper_tail:
            tilts = np.append(tilts, _TILTS_UP[max_exponent() > -2 * _TILTS_UP])
        real = _on_real_axis(rates, repair, levers, tilts)
        failing = jnp.log(jnp.maximum(real.total[last_up], tiny()))
        past_pole = jnp.cumsum(1.0 * (~real.converges & (tilts < 0))) > 0
        choice = jnp.argmin(jnp.where(past_pole | jnp.isnan(failing), jnp.inf, failing + tilts))
        contour, at_tilt = Contour(grid, jnp.asarray(tilts)[choice]), real.total[:, choice]

        during = vmap(lambda x: repair.laplace(repair.reliability * x, contour, x))(levers)
        chances = occupation(rates, during.reshape(size, -1), jnp.tile(contour.s, 2)).total
        length = lax.stop_gradient(jnp.sum(repair.rule.weights * repair.reliability))
        length = jnp.maximum(length, epsilon() ** 2)
        swing = _swing(queue, at_tilt, span * length, span * inverter.times, grid, effort)
        own = contour.tilt, chances.reshape(size, 2, -1), at_tilt, length, 4 * size * swing
        return CrewTransforms(span, inverter, last_up, rates, *own)  # type: ignore[arg-type]

    def life(self) -> Snapshot:
        """The time until a queue that ends does so."""
        upper, s = self.tilt < 0, self._s()
        failing = self._failing(self.chances)
        bound = self._failing(self.at_tilt)
        tail = self._inverse(jnp.where(upper, jnp.sum(self.chances, axis=0), failing / s), bound)
        density = self._inverse(failing, _SLACK * (jnp.abs(self.tilt) + 4 * upper) * bound)
        unseen = self.swing * jnp.abs(density.value)
        return Snapshot(
            jnp.where(upper, tail.value, 1 - tail.value),
            jnp.where(upper, 1 - tail.value, tail.value),
            tail.error + unseen * self.repair_time,
            density.value / self.span,
            (density.error + unseen) / self.span,
        ).clipped()

    def flow(self) -> Snapshot:
        """The chances of being up and down, and the rate of going down."""
        down, rate = self._of(self._down), self._of(self._failing)
        per_time = jax.tree.map(lambda x: x / self.span, rate)
        return Snapshot(1 - down.value, *down, *per_time).clipped()

    def totals(self) -> Estimate:
        """Along a first axis, the mean number of failures so far, and the share of time down."""
        failures, downtime = (self._of(x, total=True) for x in (self._failing, self._down))
        share = jax.tree.map(lambda x: x / self.inverter.times, downtime)
        return jax.tree.map(lambda *x: jnp.maximum(jnp.stack(x), 0.0), failures, share)

    def _s(self) -> Array:
        return Contour(self.inverter.grid, self.tilt).s

    def _failing(self, chances: Array) -> Array:
        return self.rates[self.last_up] * chances[self.last_up]

    def _down(self, chances: Array) -> Array:
        return jnp.sum(chances[self.last_up + 1 :], axis=0)

    def _of(self, curve: Curve, total: bool = False) -> Estimate:
        """A curve, or its integral from 0."""
        spectrum, bound = curve(self.chances), curve(self.at_tilt)
        if total:
            found = self._inverse(spectrum / self._s(), bound)
            swing = self.swing * jnp.minimum(self.repair_time / self.inverter.times, 1.0)
        else:
            found, swing = self._inverse(spectrum, _SLACK * self.tilt * bound), self.swing
        return found._replace(error=found.error + swing * jnp.abs(found.value))

    def _inverse(self, spectrum: Array, bound: Array) -> Estimate:
        """The curve stays under `bound` exp(tilt t)."""
        log_bound = jnp.log(jnp.maximum(lax.stop_gradient(bound), tiny()))
        factors = len(self.rates) + 4 * jnp.abs(self.tilt)
        found, _ = self.inverter(spectrum, self.tilt, jnp.zeros(()), log_bound, factors)
        return found._replace(error=_KINKS * found.error)


def _on_real_axis(rates: Array, repair: Sampled, levers: Array, tilts: np.ndarray) -> Occupation:
    nodes, weights = repair.rule.nodes, repair.rule.weights * repair.reliability
    rates, nodes, weighted = lax.stop_gradient((rates, nodes, levers * weights))
    decay = jnp.exp(jnp.minimum(-nodes[:, None] * tilts, max_exponent()))
    return occupation(rates, product(weighted, decay), jnp.asarray(tilts))


def _swing(
    queue: CrewQueue, chances: Array, length: Array, times: Array, grid: Grid, effort: Effort
) -> Array:
    """Repairs of nearly equal length stay in step for as long as the crew is never idle."""
    flows = lax.stop_gradient(queue.rates * chances)
    idle = flows[0] / jnp.sum(flows)
    # Idle spells come in clusters, and a whole cluster breaks the step only once.
    breaks = idle * jnp.maximum(idle, 1 / len(flows)) / 2

    def cycle(span: Array, contour: Contour) -> Array:
        repair = queue.repair._measure(span, contour.grid, effort).transform(contour).density
        rate = queue.rates[0] * span
        return repair * (1 - breaks * contour.s / (contour.s + rate))

    return hidden_swing(cycle, length, times, grid, effort.level)
