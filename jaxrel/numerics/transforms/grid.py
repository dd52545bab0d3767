"""The time grid on which lives are sampled, and the frequencies at which they are transformed.

Time is in units of the span: the latest time that the grid answers for is 1. The nodes are evenly
spaced, except that they crowd towards 0 so fast that the trapezoid rule converges exponentially
whatever power of t a life starts with. Every other node forms a second, coarser rule, whose
disagreement with the first is the estimate of the quadrature error.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from jaxrel.arrays import jnp
from jaxrel.numerics.precision import real_dtype

_WEAKENING_IN_FLOAT32 = 14.0
_CROWDED = 0.1  # the time below which the nodes crowd
_DEPTH = 8.3  # in standard deviations of the crowding map; puts the first node near 1e-18
_BLOCK = 32  # nodes that are spread onto the FFT lattice together
SPREAD = 17  # lattice cells that one node is spread over: enough for 1e-16
_DENSE_UP_TO = 192  # frequencies; past this, spreading and an FFT beat one matrix product
_TILTS = 24  # candidates of each sign


@dataclass(frozen=True)
class Grid:
    """Nodes, frequencies and filters for one resolution."""

    size: int
    """The number of frequencies."""
    period: float = 4.0
    """The Fourier series' period. Whatever happens one period later is folded onto the answer."""
    weakening: float = 28.0
    """The log of the factor by which what is folded is made smaller, in float64."""
    earliest: float = 1.0
    """The earliest time that the grid answers for."""
    crowded: float = _CROWDED
    sparseness: float = 1.0
    """The nodes' spacing over `step`. Above 1 the coarse rule aliases where the filters cut off."""

    @property
    def damping(self) -> float:
        """The damping. It magnifies rounding by exp(damping), so float32 can bear less of it."""
        return (
            self.weakening if real_dtype() == np.float64 else _WEAKENING_IN_FLOAT32
        ) / self.period

    @cached_property
    def frequencies(self) -> np.ndarray:
        return 2 * np.pi / self.period * np.arange(self.size)

    @property
    def top_frequency(self) -> float:
        return 2 * math.pi / self.period * self.size

    @property
    def step(self) -> float:
        """The step between nodes, at which the coarse rule just resolves the top frequency."""
        return self.period / (4 * self.size)

    @property
    def _transition(self) -> float:
        """The range of frequencies over which a filter falls from 1 to 0."""
        return 0.53 * self.top_frequency

    @property
    def _stopband(self) -> float:
        """Log of the factor by which a filter weakens the singularity at 0 and the horizon."""
        return min(34.0, self._transition * self.earliest / 2)

    @cached_property
    def filters(self) -> tuple[np.ndarray, np.ndarray]:
        """A wide and a narrow low-pass filter: integrals of a Kaiser window."""
        points, weights = np.polynomial.legendre.leggauss(48)

        def window_integral(upper: np.ndarray) -> np.ndarray:
            half = (upper[:, None] + 1) / 2
            x = half * (points + 1) - 1
            return half[:, 0] * (np.i0(self._stopband * np.sqrt(1 - x * x)) @ weights)

        def low_pass(end: float) -> np.ndarray:
            position = np.clip(2 * (end - self.frequencies) / self._transition - 1, -1, 1)
            edge = window_integral(-np.abs(position)) / (2 * window_integral(np.zeros(1)))
            return np.where(position < 0, edge, 1 - edge)

        return low_pass(self.top_frequency), low_pass(0.82 * self.top_frequency)

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        # Lives are cut off at the last node, far enough past 1 for the filters not to see it.
        step = self.step * self.sparseness
        last = math.ceil((1 + max(2 * self._stopband / self._transition, 1 / 8)) / step)
        count = _BLOCK * math.ceil((last + _DEPTH * self.crowded / step) / _BLOCK)
        ramp, slope = _soft_ramp(np.arange(last - count + 1, last + 1) * step / self.crowded)
        weights = step * slope
        weights[-1] /= 2
        return self.crowded * ramp, weights

    @cached_property
    def piece_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights on [0, 1] that crowd towards both ends, for a piece of the span."""
        length = self.horizon / _CROWDED
        count = 2 * math.ceil((length + 2 * _DEPTH) * _CROWDED / self.step / 2)
        x = np.arange(count) * self.step / _CROWDED - _DEPTH
        (rise, slope), (fall, end_slope) = _soft_ramp(x), _soft_ramp(x - length)
        return (rise - fall) / length, (slope - end_slope) * self.step / self.horizon

    @property
    def nodes(self) -> np.ndarray:
        return self._rule[0]

    @property
    def weights(self) -> np.ndarray:
        return self._rule[1]

    @property
    def horizon(self) -> float:
        """The last node."""
        return float(self.nodes[-1])

    @cached_property
    def tilts(self) -> np.ndarray:
        """The exponential tilts to choose from. The first is no tilt."""
        magnitudes = np.geomspace(1.5, self.top_frequency, _TILTS)
        return np.concatenate([[0.0], magnitudes, -magnitudes])

    def fourier(self, values: Float[Array, " node"]) -> Complex[Array, "2 frequency"]:
        """The Fourier integrals of a sampled function, by the fine rule and by the coarse one."""
        halves = (values * self.weights).reshape(-1, 2).T
        if self.size <= _DENSE_UP_TO:
            even, odd = (
                jnp.matmul(half, matrix, precision="highest")
                for half, matrix in zip(halves, self._fourier_matrices, strict=True)
            )
            rules = jnp.stack([even + odd, 2 * odd])
            return rules[:, : self.size] + 1j * rules[:, self.size :]
        kernel, cells = self._spreading
        blocks = halves.reshape(2, -1, _BLOCK // 2)
        spread = jnp.einsum("hbn,hbnc->hbc", blocks, kernel, precision="highest")
        return self.from_lattice(
            jnp.zeros((2, 4 * self.size), spread.dtype).at[:, cells].add(spread)
        )

    def from_lattice(self, lattice: Float[Array, "2 cell"]) -> Complex[Array, "2 frequency"]:
        """The transform from the even and the odd nodes, each spread over its cells by `bump`."""
        offsets = np.arange(-2 * SPREAD, 2 * SPREAD + 1) / 4
        bump_transform = np.cos(np.outer(self.frequencies * self.step, offsets)) @ bump(offsets) / 4
        even, odd = jnp.fft.rfft(lattice)[:, : self.size] * (1 / bump_transform)
        return jnp.stack([even + odd, 2 * odd])

    @cached_property
    def _fourier_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        phase = np.outer(self.nodes, self.frequencies)
        matrix = np.hstack([np.cos(phase), -np.sin(phase)])
        return matrix[::2].copy(), matrix[1::2].copy()

    @cached_property
    def _spreading(self) -> tuple[np.ndarray, np.ndarray]:
        positions = (self.nodes / self.step).reshape(-1, _BLOCK)
        first_cell = np.floor(positions[:, :1]).astype(int) - SPREAD // 2
        cells = first_cell + np.arange(_BLOCK + SPREAD + 1)
        kernel = bump(cells[:, None, :] - positions[:, :, None])
        return np.stack([kernel[:, ::2], kernel[:, 1::2]]), cells % (4 * self.size)


def bump(distance: Any, xp: Any = np) -> Any:
    """The non-uniform FFT's kernel, from Barnett, Magland and af Klinteberg (2019)."""
    z2 = (2 * distance / SPREAD) ** 2
    root = xp.sqrt(xp.where(z2 < 1, 1 - z2, 1))
    return xp.where(z2 < 1, xp.exp(-2.3 * SPREAD * z2 / (1 + root)), 0)


def _soft_ramp(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """max(x, 0) blurred by a standard normal, and its slope."""
    slope = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in x])
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi) + x * slope, slope


LEVELS = 5


@cache
def grid_at(level: int) -> Grid:
    """The grid for one time. Each level has four times the resolution of the one before."""
    return Grid(96 * 4**level)


BAND_RATIO = 4.0
BAND_GRIDS = (
    Grid(160, period=2.5, weakening=25.75, earliest=1 / BAND_RATIO, crowded=0.07, sparseness=1.5),
    Grid(768, earliest=1 / BAND_RATIO),
    Grid(3072, earliest=1 / BAND_RATIO),
)
"""The grids that many times share, by level."""
USUAL_BAND_LEVELS = 2
"""The last grid pays only for the narrow sums of a long pool."""
