"""The mean and the peak of the chance of failure on demand, over one cycle of tests."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.polynomial import chebyshev

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.quadrature.clenshaw_curtis import rule
from jaxrel.systems.safety.mesh import Grading, instant
from jaxrel.systems.safety.voting import CycleTime, VotingGroup

WITH_RATES = Grading(repairs=(1, 3, 9, 26), shares=(0.3,), depth=1)
WITH_WEAR = Grading(repairs=(1, 3, 9, 26), shares=(0.6, 0.3), depth=7)
_DEGREE = 12
_PROBES = np.linspace(0, 1, 33)
_ZOOMS = 5  # each by 16


@cache
def _to_probes() -> np.ndarray:
    """The matrix from the values at a panel's nodes to their polynomial's at the probes."""
    at_nodes, at_probes = (
        chebyshev.chebvander(2 * x - 1, _DEGREE) for x in (rule(_DEGREE).nodes, _PROBES)
    )
    return at_probes @ np.linalg.inv(at_nodes)


class OverhaulCycle(NamedTuple):
    """The chance at the nodes of panels in which it is smooth. Every slot has the same panels."""

    vote: VotingGroup
    edges: Float[Array, " edge"]
    is_late: Bool[Array, " panel"]
    in_cycle: Bool[Array, " slot"]
    down: Float[Array, "panel node slot"]
    error: Float[Array, "panel node slot"]

    @staticmethod
    def of(vote: VotingGroup, grading: Grading, corners: Array, level: int) -> "OverhaulCycle":
        """`corners` are the times into a slot at which some hazard jumps or bends."""
        rota = vote.rota
        edges = grading.edges(rota.length, rota.routine.settling, corners, level)
        # The start of a test goes before any edge that it ties with. If tests take no time, the
        # panels after it are then empty, but have the derivative of the time under test.
        edges = jnp.append(rota.test_start, edges[1:])
        order = jnp.argsort(jnp.minimum(edges, rota.length))
        is_late = jnp.argmin(order) < np.arange(len(edges))
        edges = jnp.append(0.0, edges[order])

        slots = np.arange(rota.routine.capacity * (vote.capacity if vote.staggered else 1))
        in_cycle = rota.slots > slots

        def in_panel(low: Array, high: Array, is_late: Array) -> Estimate:
            def in_slot(slot: Array) -> Estimate:
                return _sampled(
                    vote, CycleTime(slot, low, is_late), high - low, rule(_DEGREE).nodes
                )

            return vmap(in_slot, out_axes=1)(jnp.where(in_cycle, slots, 0))

        found = vmap(in_panel)(edges[:-1], edges[1:], is_late)
        return OverhaulCycle(vote, edges, is_late, in_cycle, *found)

    def mean(self) -> Estimate:
        quadrature, rota = rule(_DEGREE), self.vote.rota
        shares = jnp.diff(self.edges)[:, None] / (rota.length * rota.slots)
        shares = jnp.where(self.in_cycle, shares, 0.0)
        value = jnp.sum(shares * quadrature.integral(self.down))
        errors = quadrature.truncation(self.down) + quadrature.integral(self.error)
        error = jnp.sum(jnp.where(shares > 0, shares * errors, 0.0)) + 64 * epsilon() * value
        return Estimate(value, lax.stop_gradient(error))

    def peak(self) -> Estimate:
        """It is nearly always just before a test, but may be inside a panel if repairs are slow."""
        down, error = lax.stop_gradient((self.down, self.error))
        # The brief panels that stand for instant repairs hold no peak of their own.
        is_used = (jnp.diff(self.edges) > 64 * epsilon() * self.vote.rota.length)[:, None]
        heights = jnp.where(is_used & self.in_cycle, _heights(down), -jnp.inf)
        slot, panel = jnp.divmod(_last_highest(jnp.ravel(heights.T)), len(heights))
        start = CycleTime(slot, self.edges[panel], self.is_late[panel])
        width = self.edges[panel + 1] - self.edges[panel]

        def zoom(_: Array, bounds: Array) -> Array:
            shares = bounds[0] + (bounds[1] - bounds[0]) * _PROBES
            best = _last_highest(_sampled(self.vote, start, width, shares).value)
            return shares[jnp.clip(best + np.array([-1, 1]), 0, len(_PROBES) - 1)]

        # At a smooth peak, moving the time changes nothing. At an edge, the time moves with it.
        bounds = lax.fori_loop(0, _ZOOMS, zoom, jnp.asarray(np.array([0.0, 1.0])))
        share = jnp.where(bounds[0] == 0, 0.0, jnp.where(bounds[1] == 1, 1.0, jnp.mean(bounds)))
        value, own_error = (x[0] for x in _sampled(self.vote, start, width, share[None]))

        doubts = 2 * rule(_DEGREE).truncation(down) + jnp.max(error, axis=1)
        highest = jnp.minimum(jnp.max(jnp.where(heights > -jnp.inf, heights + doubts, 0.0)), 1.0)
        return Estimate(value, lax.stop_gradient(own_error + jnp.maximum(highest - value, 0.0)))


def _sampled(
    vote: VotingGroup, start: CycleTime, width: Array, shares: Array | np.ndarray
) -> Estimate:
    """The chance at some shares of the way through a panel, with its ends seen from inside."""
    # Keep clear of the end of an instant repair, whose steep tail magnifies rounding in a slope.
    follows_instant = (start.elapsed > 0) & (start.elapsed < instant(width))
    shares = jnp.where(follows_instant & (shares == 0), epsilon(), shares)

    def at(share: Array) -> Estimate:
        place = start._replace(elapsed=start.elapsed + share * width)
        return Estimate(*vote.at(place, jnp.where(share < 0.5, 1.0, -1.0))[1:])

    return vmap(at)(shares)


def _last_highest(values: Float[Array, " time"]) -> Array:
    """Peaks tie at a rate of 0 or a coverage of 1. Just inside the range, the latest would win."""
    values = lax.stop_gradient(values)
    ties = values >= jnp.max(values) * (1 - 256 * epsilon())
    return len(values) - 1 - jnp.argmax(ties[::-1])


def _heights(values: Float[Array, "panel node slot"]) -> Float[Array, "panel slot"]:
    """The greatest value of each panel's polynomial, by parabolas through the probes."""
    probes = jnp.matmul(_to_probes(), values, precision="highest")
    left, middle, right = probes[:, :-2], probes[:, 1:-1], probes[:, 2:]
    slope, bend = (right - left) / 2, 2 * middle - left - right
    tops = middle + jnp.where(jnp.abs(slope) < bend, slope * (slope / bend) / 2, 0.0)
    return jnp.maximum(jnp.max(tops, axis=1), jnp.maximum(probes[:, 0], probes[:, -1]))
