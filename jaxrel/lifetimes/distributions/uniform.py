"""The uniform life."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, special
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Delayed
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms import measures
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.solver.arguments.checks import NON_NEGATIVE, POSITIVE, Domain, Numbers, require
from jaxrel.solver.model import Effort


class Uniform(Delayed):
    """A life equally likely to end at any time from `low` to `high`."""

    low: Array
    high: Array
    domains: ClassVar[dict[str, Domain]] = {"low": NON_NEGATIVE, "high": POSITIVE}

    def __init__(self, *, low: Numbers, high: Numbers) -> None:
        self._set(low=low, high=high)
        self.__check_init__()
        require("high", self.high, self._consistent(), "above low")

    def _consistent(self) -> Array:
        return self.high > self.low

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return _between(self.low, self.high, t)

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        return Lifetime._hazards(self, t, effort)

    def _delay(self) -> Array:
        return self.low

    def _body(self) -> Lifetime:
        return Box(self.high - self.low)


def _between(low: Array, high: Array, t: Array) -> Snapshot:
    """The uniform distribution. Each tail is measured from its own end, to keep its digits."""
    width = high - low
    inside = Snapshot.exact((high - t) / width, (t - low) / width, 1 / width, jnp.zeros(()))
    return select((low <= t) & (t < high), inside, Snapshot.certain(t >= high))


class _Flat(Lifetime):
    """A density of 1 / `width` from 0 on."""

    width: Array

    def _typical(self) -> Array:
        return self.width / 2

    def _tail_index(self) -> Array:
        return jnp.full((), jnp.inf)


class Box(_Flat):
    """A uniform life that starts at 0."""

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return _between(jnp.zeros(()), self.width, t)

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        return rounded(p * self.width)

    def _mean(self, effort: Effort) -> Estimate:
        return rounded(self.width / 2)

    def _variance(self, effort: Effort) -> Estimate:
        return rounded(self.width**2 / 12)

    def _support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), self.width

    def _wears(self) -> Array:
        return jnp.asarray(True)

    def _expansion(self, split: bool) -> Expansion:
        if not split:
            return Expansion.smooth(self)
        starts = jnp.stack([0.0, self.width])
        ramp = (_Ramp(self.width),)
        return Expansion(ramp, np.ones((2, 1), int), jnp.array([1.0, -1.0]), starts, signed=True)

    def _short_sums(self) -> Callable[[np.ndarray, Array], Snapshot]:
        return partial(_irwin_hall, self.width)

    def _aged_expansion(self, age: Array, split: bool) -> Expansion:
        return Box(self.width - age)._expansion(split)

    def _age_at(self, total: Array) -> Array:
        return self.width * tails_from_cumulative_hazard(total)[1]

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> measures.Measure:
        return measures.UniformDelay(self.width / span)


def _irwin_hall(width: Array, counts: np.ndarray, t: Array) -> Snapshot:
    """Sums of two or more boxes, by the alternating series of Irwin (1927) and Hall (1927).

    Each tail is summed from its own end, where the terms cancel least.
    """
    x = t / width
    is_upper = x > counts / 2
    corners = np.arange((counts.max() + 1) // 2)[:, None]
    past = jnp.where(is_upper, counts - x, x) - corners
    begun, square = past >= 0, jnp.where(past >= 0, past, 0.0)
    ways = np.vectorize(lambda n, k: math.comb(n, k) / math.factorial(n - 1))(counts, corners)
    slopes = begun * ((-1) ** corners * ways)
    for bit in range(int(counts.max() - 1).bit_length()):
        slopes, square = slopes * jnp.where(((counts - 1) >> bit) & 1, square, 1.0), square * square
    terms = slopes * past / counts
    tail, density, *sizes = (sum(y[1:], y[0]) for y in (terms, slopes, abs(terms), abs(slopes)))
    # The time itself is rounded, and more so once it is measured from the far end.
    blur, rounding = 4 * epsilon() * x, epsilon() * (8 + 2 * counts)
    bend = jnp.where(begun[0], blur * counts / jnp.maximum(past[0], blur), 0.0)
    return Snapshot.of_tail(
        Estimate(tail, rounding * sizes[0] + blur * density),
        Estimate(
            jnp.where(is_upper, -density, density) / width,
            (rounding * sizes[1] + jnp.where(x > 0, bend, 0.0) * density) / width,
        ),
        is_upper,
    )


class _Ramp(_Flat):
    """A ramp is no life, for it never stops: a box is one ramp less another that starts later."""

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return Snapshot.exact(1 - t / self.width, t / self.width, 1 / self.width, t / 32)

    def _closed_sum(self, factors: Sequence[Lifetime]) -> Callable[[Array, Array], Snapshot] | None:
        widths = [factor.width for factor in factors if isinstance(factor, _Ramp)]

        def of_copies(counts: Array, t: Array) -> Snapshot:
            copies = jnp.sum(counts)
            logs = jnp.append(
                counts * jnp.log(t / jnp.stack(widths)), -special.gammaln(copies + 1.0)
            )
            volume = jnp.exp(jnp.sum(logs))
            error = epsilon() * (16 + 4 * copies + 4 * jnp.sum(jnp.abs(logs))) * volume
            return Snapshot(1 - volume, volume, error, copies * volume / t, copies * error / t)

        return of_copies if len(widths) == len(factors) else None

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> measures.Measure:
        return measures.Ramp(self.width / span)
