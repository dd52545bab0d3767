"""A channel whose hidden failures come at the hazard of a life.

With instant repairs it has a formula in the life's cumulative hazard. What repairs add to that is
found by Radau collocation, which is stable however short they are. The equations are integrated by
parts, so they need no hazard rate, and a life may have atoms or an infinite density.
"""

from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial import chebyshev, legendre

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.estimate import Estimate, Uptime, rounded, select
from jaxrel.numerics.precision import epsilon, vast
from jaxrel.numerics.stable import quotient
from jaxrel.solver.model import Effort
from jaxrel.systems.safety.channel import Ends, Routine, Starts, periodic_starts, zero_if
from jaxrel.systems.safety.mesh import Grading, instant

_GRADING = Grading(repairs=(1.5, 4, 8, 13, 20, 30, 46), shares=(0.6, 0.3), depth=7)
_FINE, _COARSE = 12, 10  # nodes in a panel
_MARGIN = 4  # By an infinite hazard, the fine rule has over half of the coarse one's error.
_NUDGE = 16  # roundings, by which an age is moved off a corner
_MOST_GROWTH = 8.0  # in the log, back from a later node. A panel with more is unresolved anyway.


class _Radau(NamedTuple):
    nodes: np.ndarray
    integrals: np.ndarray
    """The matrix from values at the nodes to the integrals from 0 to each."""
    to_terms: np.ndarray
    """The matrix from those values to `_FINE` Chebyshev coefficients."""


@cache
def _radau(size: int) -> _Radau:
    x = np.append(np.sort(legendre.legroots([0] * (size - 1) + [-1, 1]).real)[:-1], 1.0)
    to_terms = np.linalg.inv(chebyshev.chebvander(x, size - 1))
    integrals = chebyshev.chebvander(x, size) @ chebyshev.chebint(to_terms, lbnd=-1) / 2
    return _Radau((x + 1) / 2, integrals, np.pad(to_terms, ((0, _FINE - size), (0, 0))))


def _rise(later: Array, earlier: Array) -> Array:
    """Of a cumulative hazard. Past the end of its life, a repaired unit fails again at once."""
    return jnp.where(later == jnp.inf, vast(), jnp.where(earlier == jnp.inf, 0.0, later - earlier))


class Wear(NamedTuple):
    """A share of a life's hazard."""

    life: Lifetime
    share: Array
    effort: Effort

    def hazards(self, age: Array, side: Array | int) -> tuple[Estimate, Estimate]:
        """The whole life's hazard and its integral, on one side of any corner."""
        nudge = side * _NUDGE * epsilon() if self.life._corners().size else 0.0
        rate, total = self.life._hazards(age * (1 + nudge), self.effort)
        # A unit that is dead on arrival fails after its overhaul, not before.
        is_new = (age == 0) & (side < 0)
        return rate, select(is_new, rounded(0.0), total)

    def since(self, start: Array, elapsed: Array, side: Array | int) -> Estimate:
        """The hazard that builds up in a time `elapsed` from the age `start`."""
        rate, total = self.hazards(start + elapsed, side)
        first_rate, first = self.hazards(start, -1)
        ended = total.value == jnp.inf
        shift = jnp.where(start > 0, 4 * _NUDGE * epsilon() * start * rate.value, 0.0)
        blur = total.error + first.error + jnp.where(shift < jnp.inf, shift, 0.0)
        blur = jnp.where(ended, 0.0, blur)
        found = Estimate(_rise(total.value, first.value), blur)
        # Just after a test that difference has no digits, but the trapezoid rule has.
        mean = (rate.value + first_rate.value) / 2
        bend = jnp.where(mean > 0, (rate.value - first_rate.value) ** 2 / mean, 0.0)
        near = Estimate(mean * elapsed, (bend + rate.error + first_rate.error) * elapsed)
        is_better = (near.error < blur) & (jnp.abs(near.value - found.value) <= blur)
        value, error = select(is_better, near, found)
        return Estimate(self.share * value, lax.stop_gradient(self.share * error))


def _totals(wear: Wear, ages: Float[Array, " age"], interval: Array) -> Float[Array, " age"]:
    """The life's cumulative hazard. An instant repair is over before a unit dies on arrival."""
    totals = vmap(lambda age: wear.hazards(age, -1)[1].value)(ages)
    on_arrival = wear.hazards(jnp.zeros(()), 1)[1].value
    is_instant = (ages > 0) & (ages < instant(interval))
    return jnp.where(is_instant, jnp.where(totals < jnp.inf, totals - on_arrival, 0.0), totals)


def _interval(
    routine: Routine, wear: Wear, detected: Array, rule: _Radau, start: Array, edges: Array
) -> tuple[Ends, Float[Array, "panel node start"]]:
    """The ends of one interval, and what repairs add to the chance of being down at its nodes."""
    widths, settling = jnp.diff(edges), routine.settling
    ages = start + (edges[:-1, None] + widths[:, None] * rule.nodes)
    totals = _totals(wear, jnp.append(start, ages), routine.interval)
    first, last, at_nodes = totals[0], totals[-1], totals[1:].reshape(ages.shape)
    before = jnp.append(first, at_nodes[:-1, -1])
    steps = wear.share * _rise(at_nodes, before[:, None])
    between = wear.share * _rise(at_nodes[:, :, None], at_nodes[:, None, :])
    struck = -jnp.expm1(-jnp.where(between < -_MOST_GROWTH, -_MOST_GROWTH, between))

    # The unknown is the net flow out of repair at each node, times the panel's width. It is solved
    # for a panel that begins with the channel in repair, and for one that begins with it working.
    load, whole_width = detected * routine.repair, widths + settling
    parts = quotient(jnp.stack([widths, settling + 0 * widths]), whole_width)
    # The panels of an instant repair grow with it, so any slope in these shares is only rounding.
    is_instant = whole_width < instant(routine.interval)
    wide, narrow = jnp.where(is_instant, lax.stop_gradient(parts), parts)[..., None, None]
    system = narrow * np.eye(len(rule.nodes)) + wide * rule.integrals * (1 + load * (1 - struck))
    sources = wide * jnp.stack([jnp.ones_like(steps), -load * jnp.exp(-steps)], axis=-1)
    responses = jnp.linalg.solve(system, sources)

    def across(state: tuple[Array, Array], panel: tuple[Array, ...]) -> tuple[tuple, tuple]:
        """`spared` is the chance that being in repair has kept a hidden failure away."""
        (in_repair, spared), (response, struck, step, unfailed) = state, panel
        flow = response[:, :1] * in_repair + response[:, 1:] * (unfailed + spared - in_repair)
        spared = jnp.exp(-step)[:, None] * spared - jnp.expm1(-step)[:, None] * in_repair
        spared -= jnp.matmul(rule.integrals * struck, flow, precision="highest")
        in_repair = in_repair - jnp.matmul(rule.integrals, flow, precision="highest")
        return (in_repair[-1], spared[-1]), (flow, in_repair - spared)

    unfailed = jnp.exp(-wear.share * _rise(before, first))
    # No time has passed at the first edge, even if the life is over.
    unfailed = jnp.where(np.arange(len(widths)) == 0, 1.0, unfailed)
    begins = jnp.asarray(np.array([0.0, 1.0]))
    (in_repair, spared), (flows, added) = lax.scan(
        across, (begins, jnp.zeros(2)), (responses, struck, steps, unfailed)
    )

    whole, uncovered = wear.share * _rise(last, first), wear.share * (1 - routine.coverage)
    weights = rule.integrals[-1] * -jnp.expm1(-uncovered * _rise(last, at_nodes))
    missed = (1 - begins) * -jnp.expm1(-uncovered * _rise(last, first))
    missed += jnp.sum(weights[..., None] * flows, axis=(0, 1))
    working = jnp.exp(-whole) + spared - in_repair
    return Ends(working, in_repair, -jnp.expm1(-whole) - spared, missed), added


class WearingChannel(NamedTuple):
    """A `Channel` that only its cycle's first overhaul makes young."""

    routine: Routine
    wear: Wear
    starts: Starts
    edges: Float[Array, "interval edge"]
    added: Float[Array, "interval panel term"]
    """By repairs to the chance of being down, in Chebyshev's polynomials."""
    gap: Float[Array, "interval panel"]
    """The error, from the difference with a coarser solution."""

    @staticmethod
    def of(routine: Routine, wear: Wear, detected: Array) -> "WearingChannel":
        index = np.arange(routine.capacity)
        ages = jnp.where(index < routine.tests, index, 0) * routine.interval
        corners = wear.life._corners() * (1 - _NUDGE / 2 * epsilon())
        settling = routine.settling / (1 + detected * routine.repair)
        level = wear.effort.level
        edges = vmap(lambda x: _GRADING.edges(routine.interval, settling, corners - x, level))(ages)

        def solved(rule: _Radau) -> tuple[Starts, Array]:
            ends, added = vmap(partial(_interval, routine, wear, detected, rule))(ages, edges)
            starts = periodic_starts(routine, ends)
            added = jnp.sum(added * jnp.stack(starts[:2], axis=-1)[:, None, None], axis=-1)
            return starts, jnp.matmul(added, rule.to_terms.T, precision="highest")

        starts, added = fine = solved(_radau(_FINE))
        off, added_off = jax.tree.map(
            jnp.subtract, *lax.stop_gradient((fine, solved(_radau(_COARSE))))
        )
        noise = 64 * epsilon() * jnp.abs(lax.stop_gradient(added))
        gap = _MARGIN * (jnp.sum(jnp.abs(added_off), axis=-1) + jnp.abs(off.missed)[:, None])
        gap += jnp.sum(noise, axis=-1)
        return WearingChannel(routine, wear, starts, edges, added, gap)

    def at(self, index: Array, elapsed: Array, side: Array | None) -> Uptime:
        routine = self.routine
        total = self.wear.since(index * routine.interval, elapsed, 1 if side is None else side)
        if side is None:
            is_instant = routine.repair == 0
            settled = jnp.where(is_instant & (elapsed == 0), epsilon() * routine.interval, elapsed)
            added, gap = self._added(index, settled)
            added, gap = zero_if(is_instant, added), jnp.where(is_instant, 0.0, gap)
        else:
            added, gap = self._added(index, elapsed)
        working, in_repair, missed = (x[index] for x in self.starts)
        up = (working + in_repair) * jnp.exp(-total.value)
        down = missed - (working + in_repair) * jnp.expm1(-total.value) + added
        # The hazard up to the last test has an error too, which shows in what that test left.
        earlier = self.wear.hazards(index * routine.interval, -1)[1]
        blur = jnp.where(earlier.error > 0, earlier.error / (earlier.value + earlier.error), 0.0)
        error = up * total.error + gap + blur * (missed + jnp.abs(added))
        error += (64 + 4 * routine.tests) * epsilon() * jnp.abs(down)
        return Uptime(up - added, down, lax.stop_gradient(error))

    def _added(self, index: Array, elapsed: Array) -> tuple[Array, Array]:
        edges = self.edges[index]
        # Rounding may put a time a hair past the end, where the panels are empty.
        passed = ((edges[1:-1] < elapsed) | (edges[1:-1] == 0)) & (edges[1:-1] < edges[-1])
        panel = jnp.sum(passed)
        low, high = self.edges[index, panel], self.edges[index, panel + 1]
        x, terms = 2 * quotient(elapsed - low, high - low) - 1, self.added[index, panel]
        inner, outer = jnp.zeros(()), terms[-1]
        for degree in range(_FINE - 2, 0, -1):
            inner, outer = outer, terms[degree] + 2 * x * outer - inner
        return terms[0] + x * outer - inner, self.gap[index, panel]
