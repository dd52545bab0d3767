"""Nodes in log time, and local Lagrange interpolation between them.

The log of a smooth life's density is nearly straight at early times, so a few nodes hold it with
relative accuracy. Interpolation is local, because a tail that the nodes cannot follow must not
spoil the rest, as it would one global polynomial.

x is the log of time over the horizon. Node i is at x = knee (1 - cosh(step i)). That is even in i,
so the stencils next to the horizon can be centred, by reflection.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxrel.arrays import jnp, lax, on_host
from jaxrel.numerics.curves.runs import Runs
from jaxrel.numerics.fusion import mapped_by
from jaxrel.numerics.precision import tiny
from jaxrel.numerics.stable import quick_log

TAPS = 12
_HALF = TAPS // 2
_SAFETY = 3.0
_NOISE_ORDER, _NOISE_SAFETY = 18, 8.0
_NOISE_SAMPLES = (-2, 0, 2, 4)  # nodes away; next-door differences are nearly the same
_GAUSS_POINTS = 6
_GAUSS_ERROR = math.factorial(6) ** 4 / 13 / math.factorial(12) ** 3  # of that rule, for exp(x)
_GARBAGE = 10.0  # an error in a log past which its size says nothing more


class Logs(NamedTuple):
    """The logs of some positive numbers, and the errors in those logs."""

    value: Array
    error: Array

    @staticmethod
    def of(value: Array, error: Array, many: bool = False) -> "Logs":
        """A number that underflows is raised to a floor. The kink there counts as error."""
        value = jnp.where(value < tiny(), tiny(), value)
        share = lax.stop_gradient(error / value)
        # No less than log(1 + share), and far cheaper.
        # The quick log takes longer to compile.
        return Logs(
            (quick_log if many else jnp.log)(value), jnp.fmin(share / jnp.sqrt(1 + share), _GARBAGE)
        )


def relative(error: Array) -> Array:
    """Of a number, from the error in its log: about exp(error) - 1, and far cheaper."""
    return error * (1.1 + error * error * error)


class Stencil(NamedTuple):
    """How to interpolate at some points."""

    cell: Int[Any, "..."]
    weights: Float[Any, "tap ..."]

    def picked(self, by_cell: Array) -> Array:
        return by_cell.at[self.cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Splits(NamedTuple):
    """For each node's time t, the trapezoid rule over v = log(τ / (t - τ))."""

    log_calls: Float[np.ndarray, "node point"]
    """log(τ / t)."""
    log_rests: Float[np.ndarray, "node point"]
    """log(1 - τ / t)."""
    weights: Float[np.ndarray, "node point"]


@dataclass(frozen=True)
class LogGrid:
    step: float
    knee: float
    depth: float
    """The last node's distance from the horizon. Past the last stencil, logs are straight."""
    points: int
    """Of the quadrature rule for one convolution. It is odd."""
    reach: float
    """Its largest |v|."""

    @cached_property
    def x(self) -> np.ndarray:
        size = math.ceil(math.acosh(1 + self.depth / self.knee) / self.step) + 1
        return self.knee * (1 - np.cosh(self.step * np.arange(size)))

    @property
    def last_cell(self) -> int:
        """Cell i lies between nodes i and i + 1, but this one holds all the earlier times."""
        return len(self.x) - _HALF

    def stencil(self, x: Any, xp: Any = np) -> Stencil:
        last, above = self.last_cell, -x / self.knee
        place = xp.log(1 + above + xp.sqrt(above * (2 + above))) / self.step
        cell = xp.minimum(place, last).astype(np.int32)
        off_centre, weights = place - cell - 0.5, 0.0
        *lagrange, start, slope = _WEIGHTS.T.reshape(-1, TAPS, *[1] * x.ndim)
        for coefficients in lagrange[::-1]:
            weights = weights * off_centre + coefficients
        along = (x - self.x[last]) / (self.x[-1] - self.x[last])
        return Stencil(cell, xp.where(cell == last, start + along * slope, weights))

    @cached_property
    def padding(self) -> np.ndarray:
        """The nodes in such an order that the stencil of cell i starts at entry i."""
        reflected: np.ndarray = np.abs(np.arange(1 - _HALF, len(self.x) + 1))
        return reflected.clip(0, len(self.x) - 1)

    def padded(self, values: Array, axis: int) -> Array:
        """With its nodes, which are along `axis` 0 or -1, in the order of `padding` and first."""
        if on_host():
            return jnp.moveaxis(values, axis, 0)[self.padding]
        # XLA would fuse a plain copy into each stencil, and compute every value anew for it.
        order = np.eye(len(self.x))[self.padding]
        return jnp.moveaxis(values @ order.T, -1, 0) if axis else mapped_by(order, values)

    def matrix(self, x: np.ndarray) -> Float[np.ndarray, "node point"]:
        """That interpolates at a few points."""
        (cell, weights), matrix = self.stencil(x), np.zeros((len(self.x), len(x)))
        np.add.at(
            matrix, (self.padding[np.arange(TAPS)[:, None] + cell], np.arange(len(x))), weights
        )
        return matrix

    def interpolated(self, logs: Array, stencil: Stencil) -> Array:
        """The logs `at_calls`, `at_rests` or `at_any_call`. Their first axis is for nodes."""
        padded = self.padded(logs, 0)
        if on_host():
            if id(stencil) not in self._runs:
                self._runs[id(stencil)] = stencil, Runs.of(*stencil)
            return self._runs[id(stencil)][1].interpolated(padded)
        weights = stencil.weights.reshape(*stencil.weights.shape, *[1] * (padded.ndim - 1))
        terms = [weights[i] * stencil.picked(padded[i:]) for i in range(TAPS)]
        return sum(terms[1:], terms[0])

    def cell_errors(self, logs: Logs, noisy: bool = True, axis: int = -1) -> Array:
        """In the logs just before each node: the nodes' own, and the next term of the series.

        Logs that came from a convolution are `noisy`, and a higher difference tells by how much.
        The nodes are along `axis`.
        """
        value, error = (jnp.moveaxis(x, axis, -1) for x in lax.stop_gradient(logs))
        (next_terms, with_noise, averages), size = self._error_matrices, len(self.x)
        terms = jnp.abs(value @ (with_noise if noisy else next_terms))

        def largest(start: int, offsets: Sequence[int]) -> Array:
            # Any one difference may vanish by chance.
            return reduce(
                jnp.maximum, (terms[..., start + i - offsets[0] :][..., :size] for i in offsets)
            )

        error += largest(0, (-1, 0, 1)) + (largest(size + 2, _NOISE_SAMPLES) if noisy else 0.0)
        error = jnp.fmin(error, _GARBAGE)
        return error @ averages if axis else mapped_by(averages.T, error, -1)

    @cached_property
    def _error_matrices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size, last = len(self.x), self.last_cell

        def differences(order: int, offsets: Sequence[int]) -> np.ndarray:
            """Centred on each node, as far as the last nodes allow."""
            weights, half = np.diff(np.eye(order + 1), order, axis=0)[0], order // 2
            centres = np.minimum(np.arange(offsets[0], size + offsets[-1]), size - 1 - half)
            matrix = np.zeros((size, len(centres)))
            nodes = np.abs(centres + np.arange(-half, half + 1)[:, None])
            np.add.at(matrix, (nodes, np.arange(len(centres))), weights[:, None])
            return matrix

        remainder = np.prod(np.abs(np.arange(TAPS) - _HALF + 0.5)) / math.factorial(TAPS)
        next_terms = _SAFETY * remainder * differences(TAPS, (-1, 0, 1))
        # How far the logs are from straight where they are taken to be.
        along = (self.x[last + 2] - self.x[last]) / (self.x[-1] - self.x[last])
        next_terms[:, last + 2 :] = 0
        next_terms[[last, last + 2, -1], last + 2 :] = 60 * np.array([[1 - along], [-1], [along]])
        gain = math.sqrt(math.comb(2 * _NOISE_ORDER, _NOISE_ORDER))
        noise = _NOISE_SAFETY / gain * differences(_NOISE_ORDER, _NOISE_SAMPLES)
        averages = np.abs(self.matrix(np.append(self.x[1:] + self.x[:-1], 2 * self.x[-1]) / 2))
        return next_terms, np.hstack([next_terms, noise]), averages / averages.sum(axis=0)

    @cached_property
    def splits(self) -> Splits:
        """Each node's rule has a random offset. That turns the rule's error into noise from node to
        node, which `cell_errors` then measures at no cost."""

        def stretched(w: Any) -> Any:
            return w + 0.01 * np.sinh(0.75 * w) ** 3

        scan = np.linspace(0, 10, 2001)
        step = 2 * np.interp(self.reach, stretched(scan), scan) / (self.points - 1)
        offsets = np.random.default_rng(1).uniform(-0.5, 0.5, (len(self.x), 1))
        w = step * (np.arange(self.points) - (self.points - 1) / 2 + offsets)
        v, slope = stretched(w), stretched(w + 1e-20j).imag * 1e20
        return Splits(-np.logaddexp(0, -v), -np.logaddexp(0, v), step * slope)

    @cached_property
    def at_calls(self) -> Stencil:
        """At the times τ of `splits`."""
        return self.stencil(self.x[:, None] + self.splits.log_calls)

    @cached_property
    def at_rests(self) -> Stencil:
        """At the times t - τ."""
        return self.stencil(self.x[:, None] + self.splits.log_rests)

    @cached_property
    def at_any_call(self) -> Stencil:
        """At the times τ of each node's rule, were that node on the horizon."""
        return self.stencil(self.splits.log_calls)

    @cached_property
    def _runs(self) -> dict[int, tuple[Stencil, Runs]]:
        return {}

    @cached_property
    def cell_rule(self) -> tuple[np.ndarray, Float[np.ndarray, "point cell"]]:
        """The `matrix` for Gauss-Legendre points between each two nodes, and their weights."""
        points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        half = np.diff(self.x) / 2
        return self.matrix((self.x[:-1] + np.outer(points + 1, half)).ravel()), -np.outer(
            weights, half
        )

    def cell_rule_errors(self, logs: Array) -> Array:
        """Relative. They count where the logs are steep."""
        rises = jnp.diff(lax.stop_gradient(logs), append=logs[..., -1:])
        return jnp.minimum(_GAUSS_ERROR * rises ** (2 * _GAUSS_POINTS), 1.0)


_FINEST = LogGrid(step=0.007, knee=4, depth=90, points=209, reach=110)
SUM_GRIDS = (
    LogGrid(step=0.045, knee=0.7, depth=32, points=55, reach=45),
    LogGrid(step=0.02, knee=1.5, depth=60, points=111, reach=70),
    _FINEST,
)
"""By level. Each is about four times the work of the one before."""
MOMENT_GRIDS = (
    LogGrid(step=0.028, knee=1, depth=28, points=63, reach=45),
    LogGrid(step=0.013, knee=3, depth=60, points=111, reach=70),
    _FINEST,
)
"""The horizon is then past the bulk, and for the last of them far past it."""
STANDBY_GRIDS = (
    LogGrid(step=0.021, knee=0.7, depth=36, points=69, reach=50),
    LogGrid(step=0.0105, knee=0.7, depth=60, points=111, reach=70),
    # With a wider knee it would be coarser than the last near the horizon, where the bulk is.
    LogGrid(step=0.007, knee=0.7, depth=90, points=209, reach=110),
)
"""Spares that may be dead or alive make a mixture, whose log bends where its parts cross."""
STANDBY_MOMENT_GRIDS = (
    LogGrid(step=0.019, knee=0.7, depth=28, points=63, reach=40),
    LogGrid(step=0.0085, knee=1, depth=45, points=83, reach=60),
    LogGrid(step=0.005, knee=2, depth=90, points=161, reach=110),
)
AREA_GRIDS = (SUM_GRIDS[1], _FINEST, _FINEST)
"""For the area under a reliability, which needs two digits more than the reliability does."""

TYPICAL_MULTIPLES = 2.0 ** np.concatenate(
    [np.arange(-6, 6, 0.25), np.arange(6, 12, 0.5), np.arange(12, 64, 2)]
)
"""Of a typical life: where its end is looked for."""


def _weights() -> np.ndarray:
    """Each tap's, for the powers of the distance from a cell's middle; then for a straight line."""
    nodes, taps = np.arange(TAPS) - _HALF + 0.5, np.eye(TAPS)
    others = [np.delete(nodes, i) for i in range(TAPS)]
    lagrange = [np.poly(x)[::-1] / np.prod(a - x) for a, x in zip(nodes, others, strict=True)]
    return np.column_stack([lagrange, taps[_HALF - 1], taps[-2] - taps[_HALF - 1]])


_WEIGHTS = _weights()
