"""The chance that three standard normal variables lie in a box whose third side has no upper end.

`opposite` holds, for each variable, the correlation of the other two.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import custom_jvp, jnp, lax, special, vmap
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.quadrature.clenshaw_curtis import ClenshawCurtis, rule
from jaxrel.numerics.special import normal_tail
from jaxrel.numerics.stable import quotient

_PATH_RULE, _SLICE_RULE, _PANEL_RULE = rule(40), rule(64), rule(24)
_NEGLIGIBLE = 72.0  # a rise in z' Σ⁻¹ z past which the density no longer counts
_SURE = 8.5  # standard deviations
_FAR = 1e8
_THIN = 1e-6

# The box's edges: the two variables fixed along each, whether at their upper ends, and the third.
_ONE, _OTHER, _FREE = np.repeat([[0, 1, 2], [0, 2, 1], [1, 2, 0]], [4, 2, 2], axis=0).T
_ONE_HIGH, _OTHER_HIGH = np.array([[0, 1, 0, 1, 0, 1, 0, 1], [0, 0, 1, 1, 0, 0, 0, 0]])


class Sides(NamedTuple):
    """The start of each side, and its length, which keeps its digits however short it is."""

    low: Array
    width: Array

    @staticmethod
    def of(before: Array, inside: Array, after: Array) -> "Sides":
        """The sides, from the chances of lying before, inside and after each side."""
        below, above = jnp.stack([before, before + inside]), jnp.stack([inside + after, after])
        small = _normal_quantile(jnp.where(below < above, below, above))
        low, high = jnp.where(below < above, small, -small)
        thin = quotient(inside, _density((low + high) / 2))
        return Sides(
            low, jnp.where((high - low) * (1 + jnp.abs(low)) < 30 * _THIN, thin, high - low)
        )


def determinant(opposite: Any) -> Any:
    a, b, c = (opposite[..., i] for i in range(3))
    return (1 - b) * (1 + b) * (1 - c) * (1 + c) - (a - b * c) ** 2


def precision(opposite: Array) -> Array:
    """The inverse of the correlation matrix."""
    a, b, c = opposite
    ab, ac, bc = a * b - c, a * c - b, b * c - a
    adjugate = jnp.array([[1 - a * a, ab, ac], [ab, 1 - b * b, bc], [ac, bc, 1 - c * c]])
    return adjugate / determinant(opposite)


def narrowness(opposite: Array) -> Array:
    """The least eigenvalue of the correlation matrix, or up to three times less."""
    return determinant(opposite) / jnp.sum(1 - opposite**2)


def from_independence(sides: Sides, opposite: Array, independent: Array) -> Estimate:
    """Add to the chance under independence its change as the correlations grow from 0.

    The rate of change is a sum over the box's edges. This is quick, but the terms may cancel.
    """
    # The nodes crowd towards the end of the path, where the matrix is nearest to singular.
    gap = lax.stop_gradient(narrowness(opposite))
    stretch = gap * jnp.exp(jnp.log1p(1 / gap) * _PATH_RULE.nodes[:, None])
    grown = (1 + gap - stretch) * opposite
    r, with_x, with_y = grown[:, _FREE], grown[:, _OTHER], grown[:, _ONE]

    x = sides.low[_ONE] + _ONE_HIGH * sides.width[_ONE]
    y = sides.low[_OTHER] + _OTHER_HIGH * sides.width[_OTHER]
    spread = (1 - r) * (1 + r)
    exponent = (x * x + (y - r * x) ** 2 / spread) / 2
    centre = with_x * x + (with_y - r * with_x) * (y - r * x) / spread
    deviation = jnp.sqrt(determinant(grown)[:, None] / spread)
    low = (sides.low[_FREE] - centre) / deviation
    high = low + sides.width[_FREE] / deviation
    near, far = normal_tail(
        jnp.where(low + high > 0, jnp.stack([low, high]), -jnp.stack([high, low]))
    )

    weight = opposite[_FREE] * jnp.exp(-exponent) / (2 * math.pi * jnp.sqrt(spread))
    weight *= stretch * jnp.log1p(1 / gap) * (-1.0) ** (_ONE_HIGH + _OTHER_HIGH)
    slope = jnp.sum(weight * (near - far), axis=1, keepdims=True)
    ulps = 32 + 8 * (exponent + jnp.maximum(jnp.maximum(low, -high), 0) ** 2) + 1 / gap
    noise = jnp.sum(jnp.abs(weight) * near * ulps, axis=1, keepdims=True)
    rounding = epsilon() * (16 * independent + _PATH_RULE.integral(noise)[0])
    chance = independent + _PATH_RULE.integral(slope)[0]
    return Estimate(chance, _PATH_RULE.truncation(slope)[0] + rounding)


def by_slices(sides: Sides, opposite: Array, panels: int) -> Estimate:
    """Integrate over the first variable. Every term is positive, so small chances keep digits."""
    first, last = _bulk(*lax.stop_gradient((sides, opposite)))
    cuts = first + (last - first) * np.linspace(0, 1, panels + 1)
    cuts = cuts.at[0].set(jnp.where(first > sides.low[0], first, -_FAR))
    cuts = cuts.at[-1].set(jnp.where(last < sides.low[0] + sides.width[0], last, _FAR))
    # A side too thin to cut lies wholly in the last panel.
    cuts = jnp.where(sides.width[0] < _THIN, jnp.full(panels + 1, -_FAR).at[-1].set(_FAR), cuts)

    def integrand(x: Array) -> Estimate:
        found = vmap(slice_at, in_axes=(0, None, None))(x, sides, opposite)
        return Estimate(_density(x) * found.value, _density(x) * found.error)

    def panel(ends: Array) -> tuple[Estimate, Array]:
        return _integral(integrand, sides.low[0], sides.width[0], ends[0], ends[1], _PANEL_RULE)

    parts, at_ends = lax.map(panel, jnp.stack([cuts[:-1], cuts[1:]], axis=1))
    return _total(parts, at_ends[0], sides.low[0], sides.width[0], cuts[0], cuts[-1])


def slice_at(x: Array, sides: Sides, opposite: Array) -> Estimate:
    """The chance of the last two sides, given that the first variable is x."""
    (y_scale, z_scale), r = _given_first(opposite)
    low, width = (sides.low[1] - opposite[2] * x) / y_scale, sides.width[1] / y_scale
    bound = (sides.low[2] - opposite[1] * x) / z_scale
    spread = jnp.sqrt((1 - r) * (1 + r))

    def integrand(y: Array) -> Estimate:
        rest = (bound - r * y) / spread
        value = _density(y) * normal_tail(rest)
        ulps = 32 + (8 + 1 / narrowness(opposite)) * (1 + y * y + jnp.maximum(rest, 0) ** 2)
        return Estimate(value, epsilon() * ulps * value)

    first, last = _slice_windows(*lax.stop_gradient((low, width, bound, r, spread)))
    parts, at_ends = vmap(lambda a, b: _integral(integrand, low, width, a, b, _SLICE_RULE))(
        first, last
    )
    used = first < last
    covered = jnp.min(jnp.where(used, first, _FAR)), jnp.max(jnp.where(used, last, -_FAR))
    return _total(parts, at_ends[0], low, width, *covered)


def _given_first(opposite: Array) -> tuple[Array, Array]:
    """The standard deviations and the correlation of the last two variables, given the first."""
    scales = jnp.sqrt((1 - opposite) * (1 + opposite))[:0:-1]
    return scales, (opposite[0] - opposite[1] * opposite[2]) / (scales[0] * scales[1])


def _slice_windows(
    low: Array, width: Array, bound: Array, r: Array, spread: Array
) -> tuple[Array, Array]:
    """The windows where the third side is unlikely, likely and sure, each cut down to what counts
    of it.
    """
    sign = jnp.where(r < 0, -1.0, 1.0)
    turns = (bound + spread * np.array([0, _SURE])) / jnp.maximum(jnp.abs(r), epsilon())
    ends = sign * jnp.clip(jnp.array([-_FAR, *turns, _FAR]), -_FAR, _FAR)
    first, last = jnp.minimum(ends[:-1], ends[1:]), jnp.maximum(ends[:-1], ends[1:])
    centre, scale = jnp.stack([r * bound, 0.0, 0.0]), jnp.stack([spread, 1.0, 1.0])
    peak = jnp.clip(centre, jnp.maximum(first, low), jnp.minimum(last, low + width))
    reach = jnp.sqrt((peak - centre) ** 2 + _NEGLIGIBLE * scale**2)
    return jnp.clip(centre - reach, first, last), jnp.clip(centre + reach, first, last)


def _bulk(sides: Sides, opposite: Array) -> tuple[Array, Array]:
    """The part of the first side that counts, by the least z' Σ⁻¹ z of each slice."""
    (y_scale, z_scale), r = _given_first(opposite)
    fractions = np.linspace(0, 1, 33)

    def zoom(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        x = jnp.where(fractions == 1, ends[1], ends[0] + (ends[1] - ends[0]) * fractions)
        low = (sides.low[1] - opposite[2] * x) / y_scale
        bound = (sides.low[2] - opposite[1] * x) / z_scale
        y = jnp.clip(r * jnp.maximum(bound, 0), low, low + sides.width[1] / y_scale)
        form = x * x + y * y + jnp.maximum(bound - r * y, 0) ** 2 / (1 - r * r)
        counts = form <= jnp.min(form) + 1.2 * _NEGLIGIBLE
        return x[jnp.maximum(jnp.argmax(counts) - 1, 0)], x[::-1][
            jnp.maximum(jnp.argmax(counts[::-1]) - 1, 0)
        ]

    return lax.fori_loop(0, 5, zoom, (sides.low[0], sides.low[0] + sides.width[0]))


def _integral(
    integrand: Callable[[Array], Estimate],
    low: Array,
    width: Array,
    first: Array,
    last: Array,
    nodes: ClenshawCurtis,
) -> tuple[Estimate, Array]:
    """The integral over the part of a side between two fixed cuts.

    Also the integrand at the side's two ends.
    """
    start, end = (
        jnp.where(cut <= low, 0.0, jnp.where(cut - low >= width, width, cut - low))
        for cut in (first, last)
    )
    offsets = jnp.concatenate([start + (end - start) * nodes.nodes, jnp.stack([0.0, width])])
    found = integrand(low + offsets)
    value, error = (x[:-2, None] for x in found)
    error = nodes.truncation(value) + nodes.integral(error)
    part = Estimate((end - start) * nodes.integral(value)[0], (end - start) * error[0])
    return part, found.value[-2:]


def _total(
    parts: Estimate, at_ends: Array, low: Array, width: Array, first: Array, last: Array
) -> Estimate:
    """An end that was cut off adds nothing, but may move so fast that its derivative counts."""
    ends = jnp.stack([low, low + width])
    moved = jnp.where(jnp.stack([ends[0] < first, ends[1] > last]), ends, 0.0)
    swept = (moved - lax.stop_gradient(moved)) * at_ends
    chance = jnp.sum(parts.value) + swept[1] - swept[0]
    return Estimate(
        chance, jnp.sum(parts.error) + (_THIN**2 * 100) * chance + tiny() * jnp.minimum(width, 1)
    )


def _density(z: Array) -> Array:
    return jnp.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@custom_jvp
def _normal_quantile(p: Array) -> Array:
    return special.ndtri(p)


@_normal_quantile.defjvp
def _normal_quantile_jvp(primals: tuple[Array], dots: tuple[Array]) -> tuple[Array, Array]:
    z = _normal_quantile(*primals)
    return z, quotient(dots[0], _density(z))
