"""Prices for the resources of each node, from a relaxation that lets a block blend its options.

A batch of primal-dual interior-point iterations finds them. Any prices give a true Lagrangian
bound, so a proof does not depend on how well the iterations converge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrel.optimization.allocation.structured.nodes import SearchNodes

_ITERATIONS = 7
_CENTRING = 0.15
_TO_BOUNDARY = 0.95
_LONGEST_MOVE = 2.0  # in log odds, over which the curvature changes little
_ROUNDING = 2.0**-46


class Minorant(NamedTuple):
    """A sum over the blocks that is negative for every pick that meets the cutoff."""

    constant: Float[np.ndarray, " node"]
    terms: Float[np.ndarray, " entry"]
    curvature: Float[np.ndarray, "node block"] | None = None
    """How each block's slope changes with its own log odds at the point of tangency, if it does."""


class Relaxed(NamedTuple):
    bound: Float[np.ndarray, " node"]
    """The bound on the minorant."""
    prices: Float[np.ndarray, "resource node"]
    possible: Bool[np.ndarray, " entry"]
    """A mask that is false for the options whose reduced cost alone would raise the bound to 0."""
    weights: Float[np.ndarray, " entry"]
    """Each option's share in its block's blend."""


def relax(
    nodes: SearchNodes,
    uses: np.ndarray,
    odds: np.ndarray,
    minorant: Callable[[np.ndarray], Minorant],
) -> Relaxed:
    """`uses` are scaled so that each limit is 1. `minorant` is tangent at the log odds given."""
    # The start leans to the cheap options, since most blocks of a good pick hold one.
    weights = 1 / (1 + nodes.sizes.shape[1] * uses.mean(axis=0)) ** 2
    weights /= nodes.by_block(nodes.total(weights))
    prices, unused = np.ones((2, len(uses), len(nodes)))
    bound, best_prices = np.full(len(nodes), -np.inf), np.zeros_like(prices)
    possible, point = np.ones(len(odds), bool), None
    with np.errstate(all="ignore"):  # a node whose iterates break down keeps its earlier bound
        for iteration in range(_ITERATIONS + 1):
            constant, terms, curvature = minorant(nodes.total(weights * odds))
            priced = terms + np.sum(nodes.by_node(prices) * uses, axis=0)
            least = nodes.least(priced)
            regrets = priced - nodes.by_block(least)
            parts = np.column_stack([constant, least, -prices.T])
            found = parts.sum(axis=1) - _ROUNDING * np.abs(parts).sum(axis=1)
            found = np.where(np.isfinite(found) & np.all(prices >= 0, axis=0), found, -np.inf)
            possible &= ~(nodes.by_node(found) + regrets * (1 - _ROUNDING) >= 0)
            best_prices, bound = np.where(found > bound, prices, best_prices), np.fmax(found, bound)
            if iteration == _ITERATIONS or np.all(bound >= 0):
                break
            point = point or _Iterate(weights, regrets + 0.3, prices, unused)
            point = _advanced(nodes, point, regrets, uses, odds, curvature)
            weights, prices = point.weights, point.prices
    return Relaxed(
        bound, best_prices, possible, np.where(weights > 0, np.minimum(weights, 1), 1e-9)
    )


class _Iterate(NamedTuple):
    """An iterate. All are positive; weights pair with reduced costs, and prices with the unused."""

    weights: np.ndarray
    reduced: np.ndarray
    prices: np.ndarray
    unused: np.ndarray


def _advanced(
    nodes: SearchNodes,
    point: _Iterate,
    regrets: np.ndarray,
    uses: np.ndarray,
    odds: np.ndarray,
    curvature: np.ndarray | None,
) -> _Iterate:
    """One damped Newton step towards the central path."""
    weights, reduced, prices, unused = point
    products = nodes.over_node(np.add, weights * reduced) + np.sum(prices * unused, axis=0)
    barrier = _CENTRING * products / (nodes.sizes.sum(axis=1) + len(uses))
    ease = weights / reduced
    shares = ease / nodes.by_block(nodes.total(ease))

    def centred(values: np.ndarray) -> np.ndarray:
        """Eliminates the constraint that a block's weights add up to 1."""
        return values - nodes.by_block(nodes.total(shares * values))

    aim = nodes.by_node(barrier) / weights
    push, own_uses = centred(aim - regrets), centred(uses)
    eased = ease * own_uses
    matrix = nodes.over_node(np.add, eased[:, None] * own_uses).T
    right = nodes.over_node(np.add, eased * push + weights * uses) + barrier / prices - 1
    if curvature is not None:
        # Each block's slope is one more unknown, which is eliminated too.
        own_odds = centred(odds)
        spread, drift = (nodes.total(ease * own_odds * x) for x in (own_odds, push))
        cross, gain = nodes.total(eased * own_odds), curvature / (1 + curvature * spread)
        matrix -= np.einsum("rnb,snb->nrs", gain * cross, cross)
        right -= np.sum(gain * cross * drift, axis=-1)
    diagonal = np.arange(len(uses))
    matrix[:, diagonal, diagonal] = matrix[:, diagonal, diagonal] * (1 + 1e-9) + (unused / prices).T
    to_prices = _solved(matrix, right.T).T
    push -= np.sum(nodes.by_node(to_prices) * own_uses, axis=0)
    if curvature is not None:
        to_slopes = gain * (drift - np.sum(cross * to_prices[..., None], axis=0))
        push -= nodes.by_block(to_slopes) * own_odds
    to_weights, to_reduced = ease * push, aim - reduced - push
    to_unused = (barrier - unused * to_prices) / prices - unused

    def length(many: np.ndarray, few: np.ndarray) -> np.ndarray:
        fastest = np.minimum(nodes.over_node(np.minimum, many), few.min(axis=0))
        return _TO_BOUNDARY / np.maximum(-fastest, _TO_BOUNDARY)

    primal = length(to_weights / weights, to_unused / unused)
    dual = length(to_reduced / reduced, to_prices / prices)
    if curvature is not None:
        move = np.abs(nodes.total(to_weights * odds)).max(axis=1)
        primal = np.minimum(primal, _LONGEST_MOVE / move)
    return _Iterate(
        weights + nodes.by_node(primal) * to_weights,
        reduced + nodes.by_node(dual) * to_reduced,
        prices + dual * to_prices,
        unused + primal * to_unused,
    )


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return np.zeros_like(right)
