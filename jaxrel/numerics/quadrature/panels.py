"""Nodes that crowd towards both ends of a panel of time, and calculus on them.

The nodes are evenly spaced in a double-exponential variable. In it, a function that leaves either
end with any power of time is smooth, so plain sums, differences and interpolation have high order.
"""

import math
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, on_host
from jaxrel.numerics.precision import epsilon, tiny

_CORE = 0.8  # the reach, in log odds, of the evenly spaced middle
_COARSE = 0.72  # of the nodes
_POINTS = 12  # in an interpolation stencil
_REACH = 10  # of a difference stencil, to each side
_WINDOW_WIDTH, _WINDOW_CENTRE = 1.25, 6.5  # in nodes


class Ruler(NamedTuple):
    """The places at which the nodes lie in any panel.

    Spare nodes sit on the last one and have no weight.
    """

    position: Array
    """The nodes' positions, from 0 to 1."""
    step: Array
    intervals: Array
    depth: Array
    """The first node of a panel that starts at 0 is at exp(-depth) of its scale."""
    rough: Array
    """1 for the coarser of two rulers, which also rounds differently; 0 for the finer."""
    opening: Array
    """A smooth step from 0 to 1 over the first nodes, where rounding blurs the time."""
    opening_rate: Array
    closing: Array
    """A ramp from 1 to 0 over the last nodes."""
    closing_rate: Array

    @staticmethod
    def pair(size: int, depth: float) -> "Ruler":
        """A fine and a coarse ruler, stacked so that one compiled solver runs both."""
        fine = Ruler._of(max(size, 2), size, depth, rough=False)
        coarse = Ruler._of(max(int(_COARSE * size), 2), size, 0.8 * depth, rough=True)
        return jax.tree.map(lambda *x: np.stack(x), fine, coarse)

    @staticmethod
    def _of(used: int, size: int, depth: float, rough: bool) -> "Ruler":
        index = np.arange(size)
        live = index < used

        def window(distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            z = (distance - _WINDOW_CENTRE) / _WINDOW_WIDTH
            rate = np.exp(-z * z / 2) * live * (z < 9)
            return _normal_cdf(z), rate / max(rate.sum(), tiny())

        fields = (
            np.minimum(index / (used - 1), 1.0),
            live / (used - 1),
            used - 1.0,
            float(depth),
            float(rough),
            *window(index),
            *window(used - 1 - index),
        )
        return Ruler(*map(np.asarray, fields))  # type: ignore[arg-type]


class Nodes(NamedTuple):
    """Distances from each end, which keep their digits, and quadrature weights."""

    after_start: Array
    before_end: Array
    weight: Array


class Panel(NamedTuple):
    """The log odds of a node's place are `centre` + _CORE sinh(v), for v from `low` to `high`."""

    start: Array
    end: Array
    centre: Array
    low: Array
    high: Array

    @staticmethod
    def between(start: Array, end: Array, scale: Array, ruler: Ruler) -> "Panel":
        """A panel.

        If the panel is far longer than `scale`, its nodes are densest that far into it.
        """
        a, b, scale = lax.stop_gradient((start, end, scale))
        length = at_least_a_moment(b - a)
        grain = epsilon() * (1 + 2 * ruler.rough)
        centre = -jnp.log(jnp.maximum(length / scale - 1, 1.0))
        first = jnp.clip(jnp.log(length / (grain * a)) + centre, 8.0, ruler.depth)
        last = jnp.clip(jnp.log(length / (64 * grain * b)), 4.0, 40.0) - centre
        return Panel(start, end, centre, -_arcsinh(first / _CORE), _arcsinh(last / _CORE))

    def nodes(self, ruler: Ruler) -> Nodes:
        growth = jnp.exp(self.low + (self.high - self.low) * ruler.position)
        shrink = 1 / growth
        odds = jnp.exp(self.centre + _CORE / 2 * (growth - shrink))
        late = 1 / (1 + odds)
        length = self.end - self.start
        pace = _CORE / 2 * (growth + shrink) * (self.high - self.low) * ruler.step
        return Nodes(length * (odds * late), length * late, length * (odds * late * late * pace))

    def locate(self, after_start: Array, before_end: Array, ruler: Ruler) -> tuple[Array, Array]:
        """The fractional number of the node at some place, and its derivative in time."""
        after_start, before_end = at_least_a_moment(after_start), at_least_a_moment(before_end)
        z = (jnp.log(after_start / before_end) - self.centre) / _CORE
        per_unit = ruler.intervals / (self.high - self.low)
        rate = (1 / after_start + 1 / before_end) * lax.rsqrt(1 + z * z) * (per_unit / _CORE)
        return (_arcsinh(z) - self.low) * per_unit, rate


def at_least_a_moment(t: Array) -> Array:
    """A time above 0 whose square, which derivatives divide by, does not underflow."""
    return jnp.where(t > math.sqrt(tiny()), t, math.sqrt(tiny()))


def differences(values: Float[Array, "... node"]) -> Float[Array, "... node"]:
    """The rise per node of a function that levels off at both ends."""
    size, steps = values.shape[-1], np.arange(1, _REACH + 1)
    weights = [(-1) ** (k + 1) * math.comb(2 * _REACH, _REACH + k) / k for k in steps.tolist()]
    index = np.arange(size)[:, None]
    rises = values[..., np.minimum(index + steps, size - 1)] - values[..., (index - steps).clip(0)]
    return jnp.sum(rises * (np.array(weights) / math.comb(2 * _REACH, _REACH)), axis=-1)


def interpolate(values: Float[Array, " node"], at: Array) -> Array:
    """The values at fractional node numbers of a function that dies away at both ends."""
    stencils = np.arange(len(values) + _POINTS + 1)[:, None] + np.arange(_POINTS)
    coefficients = jnp.matmul(jnp.pad(values, _POINTS)[stencils], _to_powers(), precision="highest")
    cell, x = _cell_and_offset(at, len(values))
    total = jnp.zeros_like(x)
    for of_power in coefficients.T[::-1]:
        total = total * x + of_power.at[cell].get(mode="clip", wrap_negative_indices=False)
    return total


def spread(
    weights: Float[Array, "sum point"], at: Float[Array, " point"], size: int
) -> Float[Array, "sum node"]:
    """The weights on `size` nodes that give the same sums as these do with `interpolate`."""
    cell, x = _cell_and_offset(at, size)
    powers = list(accumulate([x] * (_POINTS - 1), jnp.multiply, initial=jnp.ones_like(x)))
    total = jnp.zeros((len(weights), size + 2 * _POINTS))
    if on_host():
        shares, places = _to_powers() @ jnp.stack(powers), cell + np.arange(_POINTS)[:, None]
        total = jnp.stack([total[0].at[places].add(shares * own) for own in weights])
    else:  # XLA adds whole windows far quicker than single numbers
        shares = jnp.matmul(jnp.stack(powers, axis=-1), _to_powers().T, precision="highest")
        terms, windows = shares * weights[..., None], lax.ScatterDimensionNumbers((1, 2), (), (1,))
        total = lax.scatter_add(total, cell[:, None], terms.swapaxes(0, 1), windows, mode="clip")
    return total[:, _POINTS:-_POINTS]


def _cell_and_offset(at: Array, size: int) -> tuple[Array, Array]:
    """A stencil's start in the padded nodes, and how far `at` is from its middle."""
    place = at + (_POINTS // 2 + 1)
    cell = jnp.clip(jnp.floor(place), 0, size + _POINTS)
    return cell.astype(jnp.int32), place - cell - 0.5


@cache
def _to_powers() -> np.ndarray:
    places = np.arange(_POINTS) - (_POINTS - 1) / 2
    others = [np.delete(places, i) for i in range(_POINTS)]
    return np.array(
        [np.poly(rest)[::-1] / np.prod(x - rest) for x, rest in zip(places, others, strict=True)]
    )


def _arcsinh(z: Array) -> Array:
    # XLA's own takes several logs.
    size = jnp.where(z < 0, -z, z)
    return jnp.where(z < 0, -1.0, 1.0) * jnp.log(size + jnp.sqrt(1 + z * z))


def _normal_cdf(z: np.ndarray) -> np.ndarray:
    return np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2)) / 2
