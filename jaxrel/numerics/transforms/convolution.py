"""Distributions of sums of lives.

Transforms multiply, so a sum costs one quadrature for each life and one inversion. Rounding limits
an inversion to about 1e-12 of the largest value in sight, so a small tail is first tilted by an
exponential until it is that largest value. Chernoff's bound picks the tilt and limits the error.
Times and densities here are in units of the grid's span.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxrel.arrays import jnp, lax, on_host, vmap
from jaxrel.numerics.estimate import Estimate, Snapshot, better
from jaxrel.numerics.fusion import once
from jaxrel.numerics.loops import power, running_sum
from jaxrel.numerics.precision import tiny
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.inversion import Inverter, inverter_at_span
from jaxrel.numerics.transforms.measures import Contour, Measure, Transform, reciprocal

_LOG_NEGLIGIBLE = math.log(1e-18)  # lower tails under this need no digits of their own
_HOPELESS_LOSS = 20.0  # in e-folds of accuracy


class Chernoff(NamedTuple):
    """For each candidate tilt, the logs of a life's two transforms on the real axis."""

    density: Float[Array, " tilt"]
    survival: Float[Array, " tilt"]
    usable: Bool[Array, " tilt"]

    @staticmethod
    def of(measure: Measure, grid: Grid, tilted: bool = True) -> "Chernoff":
        tilts = grid.tilts if tilted else grid.tilts[:1]
        density, survival = lax.stop_gradient(measure.transform(Contour(grid, tilts)))
        return Chernoff(
            jnp.log(jnp.maximum(density, tiny())),
            jnp.log(jnp.maximum(survival, tiny()) * (1 + np.abs(tilts))),
            ((density > tiny()) & (density < 1 / tiny())) | (tilts == 0),
        )

    def least(self, counts: np.ndarray, offsets: Any, among: np.ndarray) -> Array:
        """For each count, the least of count * `density` + `offsets`, `among` some of the tilts."""
        offsets = jnp.where(self.usable & among, offsets, jnp.inf)
        if on_host():
            return jnp.min(counts[:, None] * self.density + offsets, axis=1)
        # XLA vectorises these, but not a reduction.
        lines = (counts * self.density[i] + offsets[i] for i in np.flatnonzero(among))
        return once(reduce(jnp.minimum, lines))


class _Scaled(NamedTuple):
    """A transform times `scale`, which keeps high powers of it within floating-point range."""

    transform: Transform
    scale: Array

    @staticmethod
    def of(measure: Measure, contour: Contour, log_size: Array) -> "_Scaled":
        scale = jnp.exp(-log_size)
        shape = (2, contour.grid.size)
        parts = (jnp.broadcast_to(scale * part, shape) for part in measure.transform(contour))
        return _Scaled(Transform(*parts), scale)

    def then(self, other: "_Scaled") -> "_Scaled":
        first = self.transform._replace(survival=self.transform.survival * other.scale)
        return _Scaled(first.then(other.transform), self.scale * other.scale)

    def repeated(self, count: Array) -> "_Scaled":
        one = jnp.ones_like(self.transform.density)
        return power(_Scaled.then, self, count, _Scaled(Transform(one, 0 * one), jnp.ones(())))


def convolve(
    measures: Sequence[Measure],
    counts: Int[Array, " measure"] | None,
    grid: Grid,
    lower_tail_only: bool = False,
) -> Snapshot:
    """The sum of `counts[i]` copies of each life (one each by default), at time 1."""
    copies = jnp.ones(len(measures)) if counts is None else counts
    bounds = jax.tree.map(lambda *x: jnp.stack(x), *(Chernoff.of(m, grid) for m in measures))
    absent = copies[:, None] == 0
    usable = jnp.all(bounds.usable | absent, axis=0)
    log_lower = jnp.sum(jnp.where(absent, 0.0, copies[:, None] * bounds.density), axis=0)
    shares = jnp.where(absent, 0.0, copies[:, None] * jnp.exp(bounds.survival - bounds.density))
    log_upper = log_lower + jnp.log(jnp.sum(shares, axis=0))

    log_bounds = jnp.stack([log_lower, log_upper])
    allowed = usable & np.stack([grid.tilts >= 0, (grid.tilts <= 0) & (not lower_tail_only)])
    chances = jnp.where(allowed, log_bounds + grid.tilts, jnp.inf)
    side, choice = jnp.divmod(jnp.argmin(floored(chances, grid)), len(grid.tilts))
    upper = side == 1

    contour = Contour(grid, jnp.asarray(grid.tilts)[choice])
    factors = [_Scaled.of(m, contour, bounds.density[i, choice]) for i, m in enumerate(measures)]
    if counts is not None:
        factors = [factor.repeated(count) for factor, count in zip(factors, counts, strict=True)]
    total = reduce(_Scaled.then, factors).transform
    spectrum = jnp.where(upper, total.survival, total.density * reciprocal(contour.s))
    tail, slope = jax.tree.map(
        jnp.squeeze,
        inverter_at_span(grid)(
            spectrum, contour.tilt, log_lower[choice], log_bounds[side, choice], jnp.sum(copies)
        ),
    )
    return Snapshot.of_tail(tail, slope, upper)


def floored(log_chances: Array, grid: Grid) -> Array:
    """Log chances with a floor: once one underflows, the gentlest tilt that shows it wins."""
    return jnp.maximum(log_chances, math.log(tiny())) + 1e-6 * np.abs(grid.tilts)


def successive_sums(
    measure: Measure,
    first: Snapshot,
    count: int,
    inverter: Inverter,
    lower_tails: bool,
    upper_tails: Bool[Array, " count-1"] | None,
) -> Snapshot:
    """The sums of 1, 2, ... `count` like lives at the inverter's times, in one pass.

    Args:
        first: the life itself at those times.
        lower_tails: whether small chances that a sum has ended must keep their digits.
        upper_tails: for which of the sums of 2, 3, ... lives small chances of lasting must.
    """
    grid = inverter.grid
    bound = Chernoff.of(measure, grid, tilted=lower_tails or upper_tails is not None)
    failures = jnp.arange(1, count)
    log_exactly = bound.survival + failures[:, None] * bound.density
    log_more = bound.density + failures[:, None] * bound.density

    def invert(choice: Array | int, lower: Array | bool) -> tuple[Estimate, Estimate]:
        """For each j, the chance of more than j failures if `lower`, else of exactly j."""
        contour = Contour(grid, jnp.asarray(grid.tilts)[choice])
        log_size = bound.density[choice]
        density, survival = _Scaled.of(measure, contour, log_size).transform
        log_bounds = jnp.where(lower, log_more[:, choice], log_exactly[:, choice])

        def step(
            spectrum: Array, x: tuple[Array, Array]
        ) -> tuple[Array, tuple[Estimate, Estimate]]:
            j, log_bound = x
            spectrum = spectrum * density
            return spectrum, inverter(spectrum, contour.tilt, (j + 1) * log_size, log_bound, j)

        start = jnp.where(lower, density * reciprocal(contour.s), survival)
        return lax.scan(step, start, (failures, log_bounds))[1]

    passes = {"plain": jnp.zeros((), int)}
    if lower_tails:
        floor = jnp.full(count - 1, _LOG_NEGLIGIBLE)
        usable = bound.usable & (grid.tilts >= 0)
        passes["lower"] = _best_tilt(log_more + grid.tilts, log_exactly[0, 0], floor, usable, grid)
    if upper_tails is not None:
        floor = jnp.where(upper_tails, math.log(tiny()), jnp.inf)
        usable = bound.usable & (grid.tilts <= 0)
        passes["upper"] = _best_tilt(
            log_exactly + grid.tilts, log_exactly[:, :1], floor, usable, grid
        )
    if len(passes) == 1:
        found = {"plain": invert(0, False)}
    else:
        is_lower = jnp.array([name == "lower" for name in passes])
        inverted = vmap(invert)(jnp.stack(list(passes.values())), is_lower)
        found = {name: jax.tree.map(itemgetter(i), inverted) for i, name in enumerate(passes)}

    exactly, slope = found["plain"]
    if "upper" in found:
        exactly, slope = better(exactly, found["upper"][0]), better(slope, found["upper"][1])
    between, slope = running_sum((exactly, slope))
    reliability = Estimate(first.reliability + between.value, first.error + between.error)
    unreliability = Estimate(first.unreliability - between.value, reliability.error)
    density = Estimate(first.density - slope.value, first.density_error + slope.error)
    if "lower" in found:
        unreliability = better(unreliability, found["lower"][0])
        density = better(density, found["lower"][1])
    later = Snapshot.reconciled(reliability, unreliability, density)
    return jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), first, later)


def _best_tilt(
    log_chances: Float[Array, "sum tilt"],
    log_untilted: Array,
    floor: Float[Array, " sum"],
    usable: Bool[Array, " tilt"],
    grid: Grid,
) -> Array:
    """The one tilt that loses the fewest digits of the sums that an untilted pass leaves short."""
    log_chances = jnp.where(usable, log_chances, jnp.inf)
    ideal = jnp.maximum(jnp.min(log_chances, axis=1), floor)[:, None]
    loss = jnp.clip(jnp.minimum(log_chances, log_untilted) - ideal, 0, _HOPELESS_LOSS)
    score = jnp.log(jnp.sum(jnp.exp(loss), axis=0)) + 1e-6 * np.abs(grid.tilts)
    return jnp.argmin(jnp.where(usable, score, jnp.inf))
