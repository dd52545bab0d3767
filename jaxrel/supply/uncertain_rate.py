"""Measures under a demand rate that is lognormal: means over a multiplier u, whose own mean is 1.

With log u = σz - σ²/2, each is an integral over a standard normal z. A large Poisson count passes
a stock level within a sliver of that range, so the trapezoid rule is taken in a variable that is
stretched there. Every term is positive, and small tails keep their digits.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.error_factor import Z_95
from jaxrel.numerics.estimate import Estimate, select
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.roots import bisect
from jaxrel.supply.measures import Measures

RULE_LEVELS = 4
"""Of effort. Each doubles the nodes."""

_REACH = 12.5  # in z, which leaves out a chance of 4e-36
_UNSEEN, _UNSEEN_VARIANCE = 1e-30, 1e-24
_HALVINGS, _NEWTON_STEPS = 16, 3
_NODES_FOR_THE_LAW, _NODES_A_STEP = 64, 112


class SharpSteps(NamedTuple):
    """Where a measure changes quickly with log u. Each array has an entry for each such place."""

    centre: Array
    width: Array
    sharpness: Array
    """One over the distance in which the measure changes there."""
    nodes: int
    """How many resolve them all, at the first level of effort."""

    @staticmethod
    def at(multipliers: Array, counts: Array) -> "SharpSteps":
        """At those values of u, each as sharp as a Poisson count with a mean of `counts`."""
        multipliers, counts = (x.ravel() for x in jnp.broadcast_arrays(multipliers, counts))
        sharpness = jnp.sqrt(counts + 8)
        return SharpSteps(
            jnp.log(multipliers), 4 / sharpness, sharpness, _NODES_A_STEP * len(counts)
        )

    @staticmethod
    def of_levels(levels: Array, size: int, means: Array) -> "SharpSteps":
        """Where Poisson counts of u times those means pass the stock levels, all under `size`.

        One wide stretch serves every level, if that takes fewer nodes than one for each.
        """
        top, means = size + 40.0, means + tiny() ** 0.25
        nodes = 16 * math.ceil(math.sqrt(top))
        if _NODES_A_STEP * levels.size < nodes:
            counts = jnp.maximum(levels.reshape(-1, 1), 0) + 1.0
            return SharpSteps.at(counts / means, counts)
        ones = jnp.ones_like(means)
        return SharpSteps(jnp.log(top / means), ones, math.sqrt(top) * ones, nodes * len(means))


class RateRule(NamedTuple):
    """Values of u, and their chances."""

    multipliers: Array
    weights: Array

    @staticmethod
    def of(error_factor: Array, steps: SharpSteps, level: int) -> "RateRule":
        sigma = jnp.log(error_factor) / Z_95
        z, spacing = _nodes(lax.stop_gradient(sigma), steps, level)
        return RateRule(jnp.exp(sigma * (z - sigma / 2)), spacing * jnp.exp(-z * z / 2))

    def mean(self, each: Estimate, per_demand: bool = False) -> Estimate:
        """The mean over a first axis of nodes. Every other node gives a second solution.

        More demands come at a high rate, so a mean `per_demand` is weighted by u.
        """
        weights = self.weights * self.multipliers if per_demand else self.weights
        weights = weights.reshape((-1,) + (1,) * (each.value.ndim - 1))

        def weighted(values: Array, stride: int = 1) -> Array:
            return jnp.sum((weights * values)[::stride], axis=0) / jnp.sum(weights[::stride])

        fine, coarse = weighted(each.value), weighted(each.value, 2)
        own = jnp.abs(fine - coarse) + 1024 * epsilon() * fine + _UNSEEN
        return Estimate(fine, own + weighted(each.error))

    def mixed(self, each: Measures) -> Measures:
        """A shelf's measures, from those at each node."""
        backorders, (within, error) = self.mean(each.backorders), each.backorder_variance
        apart = each.backorders.value - backorders.value
        error += 2 * jnp.abs(apart) * each.backorders.error + _UNSEEN_VARIANCE
        return Measures(
            backorders,
            self.mean(Estimate(within + apart**2, error)),
            *_complements(self.mean(each.backorder_probability), self.mean(each.ready_rate)),
            *_complements(self.mean(each.unfilled, True), self.mean(each.fill_rate, True)),
            self.mean(each.on_hand),
            self.mean(each.pipeline),
        )


def _complements(one: Estimate, rest: Estimate) -> tuple[Estimate, Estimate]:
    """The smaller of two chances keeps its digits, and gives the larger."""
    from_one, from_rest = (Estimate(1 - x.value, x.error) for x in (one, rest))
    return select(one.value < rest.value, (one, from_one), (from_rest, rest))


def _nodes(sigma: Array, steps: SharpSteps, level: int) -> tuple[Array, Array]:
    """Values of z that are evenly spaced once stretched, and the relative gaps between them."""
    centre, width, sharpness = (lax.stop_gradient(x)[:, None] for x in steps[:3])

    def distance(z: Array) -> Array:
        return (sigma * (z - sigma / 2) - centre) / width

    def stretched(z: Array) -> Array:
        return z + jnp.sum(sharpness * width * jnp.arcsinh(distance(z)), axis=0)

    def slope(z: Array) -> Array:
        return 1 + sigma * jnp.sum(sharpness / jnp.sqrt(1 + distance(z) ** 2), axis=0)

    # A variance weighs the law by u², which moves it up by 2σ.
    span = 2 * (_REACH + sigma)
    ends = stretched(span * np.arange(2.0) - _REACH)
    shares = np.linspace(0, 1, (_NODES_FOR_THE_LAW + steps.nodes) * 2**level + 1)
    targets = ends[0] + (ends[1] - ends[0]) * shares.astype(sigma.dtype)

    lowest = jnp.full_like(targets, -_REACH)
    z = bisect(lambda z: stretched(z) < targets, lowest, lowest + span, _HALVINGS)[0]
    z = lax.fori_loop(0, _NEWTON_STEPS, lambda _, z: z - (stretched(z) - targets) / slope(z), z)
    return z, 1 / slope(z)
