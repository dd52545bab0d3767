"""A `RepairableDuplex` over time, by inverting its Laplace transforms.

Write λ for the failure rate, c for the rate of both units together, and q for the transform of the
time until a repair ends or the working unit fails. In terms of q no formula subtracts, so a repair
may be any number of times shorter than the mission.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.convolution import time_since
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.numerics.estimate import Estimate, Snapshot, better, select
from jaxrel.numerics.loops import power
from jaxrel.numerics.precision import tiny
from jaxrel.numerics.transforms.grid import Grid, grid_at
from jaxrel.numerics.transforms.inversion import KINK_FACTOR, Inverter, inverter_at_span
from jaxrel.numerics.transforms.measures import Contour, Delay, reciprocal
from jaxrel.numerics.transforms.ripple import hidden_swing
from jaxrel.solver.model import Effort

_MAX_WAITS = 400
_POLE_STEPS = 12
_GROWTH = 2000.0  # bounds a chance one period of the series later, over its mean in the first 1/7

Inverted = tuple[Estimate, Estimate]
"""A chance and its slope, in units of the span."""


class Duplex(NamedTuple):
    one: Array
    """The failure rate of the working unit."""
    both: Array
    repair: Lifetime

    def snapshots(
        self, span: Array, inverter: Inverter, decay: Array, effort: Effort, sloped: bool = False
    ) -> Snapshot:
        """The time to the first failure. R falls at least at the rate `decay`, which may be 0.

        A band has no density unless it is `sloped`, which takes a second inversion.
        """
        grid, one, both = inverter.grid, self.one * span, self.both * span
        repair, decay = self.repair._measure(span, grid, effort), decay * span

        def sharpen(_: Array, decay: Array) -> Array:
            """A step towards the transform's first pole that never passes it."""
            q = repair.transform(Contour(grid, one - decay - grid.damping + 1e-9)).survival
            fine, coarse = jnp.broadcast_to(q, (2, grid.size))[:, 0].real
            odds = both * jnp.maximum(fine - 4 * jnp.abs(fine - coarse), 0.0)
            return jnp.fmax(decay, one * odds / (1 + odds))

        if effort.upper_tail:
            decay = lax.fori_loop(0, jnp.where(decay > 1, _POLE_STEPS, 0), sharpen, decay)
        upper = decay > 1
        tilt = jnp.where(upper, -lax.stop_gradient(decay), 0.0)
        s = Contour(grid, tilt).s
        race = repair.transform(Contour(grid, tilt + one))
        q = jnp.broadcast_to(race.survival, (2, grid.size))
        spectrum = jnp.where(upper, 1 + both * q, both * one * q * reciprocal(s))
        spectrum *= reciprocal(s + both * (s + one) * q)
        # R exp(decay t) grows at most as it would for two equal stages.
        log_bound = jnp.where(upper, jnp.log(3 - 5 * tilt), _log_bound(spectrum, grid))
        tail, slope = inverter(spectrum, tilt, jnp.zeros(()), log_bound, 4 * jnp.abs(tilt))
        if sloped:
            steepest = log_bound + np.log(10 + grid.damping)
            slope, _ = inverter(spectrum * s, tilt, jnp.zeros(()), steepest, jnp.ones(()))
        return Snapshot(
            jnp.where(upper, tail.value, 1 - tail.value),
            jnp.where(upper, 1 - tail.value, tail.value),
            tail.error,
            jnp.where(upper, -slope.value, slope.value) / span,
            slope.error / span,
        )

    def time_worked(self, span: Array, inverter: Inverter, effort: Effort) -> Estimate:
        """The area under the reliability, whose transform is the reliability's own over s."""
        grid, one, both = inverter.grid, self.one * span, self.both * span
        s, zero = Contour(grid, np.zeros(())).s, jnp.zeros(())
        race = self.repair._measure(span, grid, effort).transform(Contour(grid, one))
        q = jnp.broadcast_to(race.survival, (2, grid.size))
        spectrum = (1 + both * q) * reciprocal(s * (s + both * (s + one) * q))
        # The area is no more than the time, and is needed one period of the series later.
        log_bound = _log_bound(spectrum, grid) + np.log(2 + grid.period)
        area, _ = inverter(spectrum, zero, zero, log_bound, zero)
        return Estimate(span * area.value, span * KINK_FACTOR * area.error)

    def failed_units(self, span: Array, inverter: Inverter, effort: Effort) -> Inverted:
        """Along a first axis, the chances that one unit is failed and that both are."""
        grid = inverter.grid
        contour = Contour(grid, np.zeros(()))
        states, per_cycle = self._states(span, contour, effort)
        spectra = self.both * span * states * reciprocal(contour.s * per_cycle)
        value, slope = vmap(lambda x: _untilted(inverter, x))(spectra)

        def cycle(span: Array, contour: Contour) -> Array:
            s, per_cycle = contour.s, self._states(span, contour, effort)[1]
            return 1 - s * per_cycle * reciprocal(s + self.both * span)

        mean = span * per_cycle[0, 0].real / (grid.damping + self.both * span)
        swing = hidden_swing(cycle, mean, span * inverter.times, grid, effort.level)
        size = jnp.where(swing > 0.5, 1.0, 4 * jnp.abs(value.value[1]))
        return value._replace(error=KINK_FACTOR * value.error + size * swing), slope

    def _states(self, span: Array, contour: Contour, effort: Effort) -> tuple[Array, Array]:
        """From the start of one repair: the transforms of being in each state during it, and
        s + c times the transform of the time until the next repair starts."""
        one, both = self.one * span, self.both * span
        repair = FailureFreeTime.of(self.repair)
        body = repair.body._sampled(span, contour.grid, effort)
        exposure = self.one * repair.wait + one * body.rule.nodes
        spared, struck = (
            body.laplace(body.reliability * x, contour, x)
            for x in (jnp.exp(-exposure), -jnp.expm1(-exposure))
        )
        if repair.may_wait:
            wait = Delay(repair.wait / span)
            ended, racing = (
                wait.transform(contour).density,
                contour._replace(tilt=contour.tilt + one),
            )
            spared = wait.transform(racing).survival + ended * spared
            struck = wait.struck(contour, one) + ended * struck
        return jnp.stack([spared, struck]), 1 + (both - one) * spared + (contour.s + both) * struck

    def snapshot_by_waits(self, now: Snapshot, t: Array, effort: Effort) -> Snapshot:
        """Improve on `snapshots` where the repair's wait leaves a corner close to t."""

        def term(k: Array, span: Array, contour: Contour) -> Array:
            s, one, both = contour.s, self.one * span, self.both * span
            spared, _ = self._after_wait(span, contour, effort)
            round_trip = both * (s + one) * spared * reciprocal(s + both)
            start = one * reciprocal(s + one) * reciprocal(s + both)
            later = -power(jnp.multiply, round_trip, k, jnp.ones_like(round_trip))
            return (start * jnp.where(k == 0, both * reciprocal(s), later))[None]

        good = (now.error < 1e-9 * now.unreliability) & (now.density_error < 1e-8 * now.density)
        found = self._sum_over_waits(term, 1, t, ~good, effort)
        (failed, error), density = jax.tree.map(jnp.squeeze, found)
        return now.improved(Snapshot(1 - failed, failed, error, *density))

    def failed_units_by_waits(self, now: Estimate, t: Array, effort: Effort) -> Estimate:
        """`failed_units`, improved by a sum over the waits."""

        def term(k: Array, span: Array, contour: Contour) -> Array:
            s, one, both = contour.s, self.one * span, self.both * span
            ended = self._after_wait(span, contour, effort)
            first_fault = both * reciprocal(s + both)
            cycle = s * (ended[1] + ended[0] * (both - one) * reciprocal(s + both))
            endless = (reciprocal(s + one) * jnp.stack([jnp.ones_like(s), one * reciprocal(s)]))[
                :, None
            ]
            earlier = power(jnp.multiply, cycle, k - 1, jnp.ones_like(cycle))
            return first_fault * jnp.where(k == 0, endless, earlier * (cycle * endless - ended))

        good = jnp.all(now.error < 1e-9 * jnp.minimum(100 * now.value, 1))
        return better(now, self._sum_over_waits(term, 2, t, ~good, effort)[0])

    def _after_wait(self, span: Array, contour: Contour, effort: Effort) -> Array:
        """The transforms of a repair's being over, with the working unit alive and with it failed.

        Time starts when the repair's wait ends.
        """
        repair = FailureFreeTime.of(self.repair)
        if repair.is_fixed:
            s, one, exposure = contour.s, self.one * span, self.one * repair.wait
            ended = [jnp.exp(-exposure) + 0 * s, one * reciprocal(s) - jnp.expm1(-exposure)]
            return (jnp.stack(ended) * reciprocal(s + one))[:, None] * np.ones((2, 1))
        body = repair.body._sampled(span, contour.grid, effort)
        exposure = self.one * (repair.wait + span * body.rule.nodes)
        chances = jnp.stack([jnp.exp(-exposure), -jnp.expm1(-exposure)])
        # Dropping to 0 at the horizon would be a negative atom, which high powers magnify.
        beyond = jnp.exp(-contour.s * contour.grid.horizon) * reciprocal(contour.s)

        def transform(chance: Array) -> Array:
            curve = body.unreliability * chance
            return body.laplace(curve, contour, chance) + curve[-1] * beyond

        return vmap(transform)(chances)

    def _sum_over_waits(
        self,
        term: Callable[[Array, Array, Contour], Array],
        curves: int,
        t: Array,
        needed: Array,
        effort: Effort,
    ) -> tuple[Estimate, Estimate]:
        """Invert a power series in the wait's transform: term k starts after k waits, exactly."""
        wait, grid = FailureFreeTime.of(self.repair).wait, grid_at(max(effort.level - 1, 0))
        terms = lax.stop_gradient(jnp.ceil(t / wait))
        usable = needed & (terms <= _MAX_WAITS)

        def add(k: Array, total: Inverted) -> Inverted:
            elapsed = time_since(k * wait, t)
            span = jnp.where(elapsed > 0, elapsed, t)
            spectra = term(k, span, Contour(grid, np.zeros(())))
            value, slope = vmap(lambda x: _untilted(inverter_at_span(grid), x))(spectra)
            part = jax.tree.map(lambda x: x[:, 0], (value, jax.tree.map(lambda x: x / span, slope)))
            return select(elapsed > 0, jax.tree.map(jnp.add, total, part), total)

        start = Estimate(jnp.zeros(curves), jnp.where(usable, jnp.zeros(curves), jnp.inf))
        return lax.fori_loop(0, jnp.where(usable, terms, 0).astype(int), add, (start, start))


def _untilted(inverter: Inverter, spectrum: Array) -> Inverted:
    zero = jnp.zeros(())
    return inverter(spectrum, zero, zero, _log_bound(spectrum, inverter.grid), zero)


def _log_bound(spectrum: Array, grid: Grid) -> Array:
    early = lax.stop_gradient(grid.damping * jnp.max(jnp.abs(spectrum[0].real)))
    return jnp.log(jnp.clip(_GROWTH * early, tiny(), 1.0))
