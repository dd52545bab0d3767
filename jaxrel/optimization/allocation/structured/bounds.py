"""Lower bounds on the loss of a node's picks, each of which also rules out single options.

The monotone bound puts every block at its best. The linear bound adds the least that each step
down from there can cost, and is sharp once the blocks' ranges are narrow. Jensen's bound is linear
in the logarithms of the chances, and stays sharp when they range over many orders of magnitude.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxrel.numerics.diagrams.layered import FAILED, WORKING, Layered
from jaxrel.optimization.allocation.structured.blocks import Blocks
from jaxrel.optimization.allocation.structured.nodes import SearchNodes
from jaxrel.optimization.allocation.structured.relaxation import Minorant

_ROUNDING = 1e-13
_UNDERFLOW = 1e-280
_JENSEN_BELOW = 3.0  # a loss; near F = 1 that bound says nothing


class Cutoff(NamedTuple):
    """What a pick must meet to be of interest."""

    loss: float
    """The most that the system's cumulative hazard may be."""
    limits: np.ndarray

    @property
    def is_reliable(self) -> bool:
        return self.loss < 1 or self.loss == np.inf

    @property
    def payoff(self) -> np.ndarray:
        """The payoff whose mean, the risk, is F or else -R: whichever has its digits near the
        cutoff.
        """
        return FAILED if self.is_reliable else -WORKING

    @property
    def risk(self) -> float:
        if self.loss == np.inf:
            return 2.0
        return -np.expm1(-self.loss) if self.is_reliable else -np.exp(-self.loss)

    def loss_at(self, risk: np.ndarray) -> np.ndarray:
        """The loss at this risk, never too high."""
        if self.is_reliable:
            return -np.log1p(-np.minimum(risk, 0.999))
        return -np.log(np.maximum(-risk, _UNDERFLOW))


def losses_of(diagram: Layered, up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """The system's cumulative hazard."""
    return hazard_of(diagram.mean(WORKING, up, down), diagram.mean(FAILED, up, down))


def hazard_of(up: np.ndarray, down: np.ndarray) -> np.ndarray:
    return np.where(down < 0.5, -np.log1p(-np.minimum(down, 0.5)), -np.log(np.maximum(up, 1e-300)))


def extra_uses(blocks: Blocks, nodes: SearchNodes, cutoff: Cutoff) -> tuple[np.ndarray, np.ndarray]:
    """What each entry uses beyond its block's least, and what each node can spare for that."""
    uses = blocks.uses[:, nodes.options]
    least = nodes.least(uses)
    return uses - nodes.by_block(least), cutoff.limits[:, None] - least.sum(axis=-1)


def narrowed(blocks: Blocks, nodes: SearchNodes, cutoff: Cutoff) -> SearchNodes:
    """The nodes without the options that cannot be paid for, or fall short with all others at their
    best.
    """
    while len(nodes):
        before = len(nodes.options)
        extra, slack = extra_uses(blocks, nodes, cutoff)
        nodes = nodes.only(np.all(extra <= nodes.by_node(slack), axis=0) & _in_order(blocks, nodes))
        if not len(nodes):
            break
        given = blocks.diagram.given(cutoff.payoff, *blocks.at(nodes.best))
        if_down, if_up = nodes.by_block(given.mT)
        risks = blocks.down[nodes.options] * if_down + blocks.up[nodes.options] * if_up
        nodes = nodes.only(risks < cutoff.risk)
        if len(nodes.options) > 0.85 * before:
            break
    return nodes


def _in_order(blocks: Blocks, nodes: SearchNodes) -> np.ndarray:
    """The entries that keep twins in order: the first may be taken to have the better option."""
    low, high = nodes.best - blocks.starts, nodes.worst - blocks.starts
    for first, second in blocks.twins:
        low[:, second] = np.maximum(low[:, first], low[:, second])
    for first, second in reversed(blocks.twins):
        high[:, first] = np.minimum(high[:, first], high[:, second])
    low, high = nodes.by_block(np.stack([low, high]) + blocks.starts)
    return (low <= nodes.options) & (nodes.options <= high)


class Bound(NamedTuple):
    minorant: Callable[[np.ndarray], Minorant]
    loss_at: Callable[[np.ndarray], np.ndarray]
    """The map from a bound on the minorant, to one on the loss."""


def linear(blocks: Blocks, nodes: SearchNodes, cutoff: Cutoff) -> Bound:
    """Lower the blocks from their best one by one. Each adds its fall times its importance."""
    at_best = blocks.diagram.mean(cutoff.payoff, *blocks.at(nodes.best))
    at_best -= _ROUNDING * np.abs(at_best)
    room = np.maximum(cutoff.risk - at_best, _UNDERFLOW)
    found = Minorant(np.full(len(nodes), -1.0), _least_added(blocks, nodes) / nodes.by_node(room))
    return Bound(lambda _: found, lambda x: cutoff.loss_at(at_best + room * np.clip(1 + x, 0, 1)))


def by_stages(blocks: Blocks, nodes: SearchNodes, cutoff: Cutoff) -> Bound:
    """The linear bound on each stage of a series, whose hazards add. Exact for a lone block."""
    diagram, stages = blocks.diagram, blocks.diagram.stages
    at_best = losses_of(diagram, *blocks.at(nodes.best)) * (1 - _ROUNDING)
    room = np.maximum(cutoff.loss - at_best, _UNDERFLOW)
    # The importances hold a factor for the other stages: earlier ones at best, later at worst.
    is_later = (stages > np.arange(stages[-1] + 1)[:, None])[:, None]
    picks = np.where(is_later, nodes.worst, nodes.best).reshape(-1, len(stages))
    factors = diagram.mean(WORKING, *blocks.at(picks)).reshape(-1, len(nodes))[stages].T
    shares = _least_added(blocks, nodes) / nodes.by_block(np.maximum(factors, _UNDERFLOW))
    terms = -np.log1p(-np.minimum(shares, 1) * (1 - _ROUNDING)) / nodes.by_node(room)
    found = Minorant(np.full(len(nodes), -1.0), terms)
    return Bound(lambda _: found, lambda x: at_best + room * np.clip(1 + x, 0, 1))


def _least_added(blocks: Blocks, nodes: SearchNodes) -> np.ndarray:
    """The least that each entry adds to F, in place of its block's best."""
    best, worst = blocks.at(nodes.best), blocks.at(nodes.worst)
    best_up, best_down = (nodes.by_block(x.T) for x in best)
    up, down = blocks.up[nodes.options], blocks.down[nodes.options]
    falls = np.where(best_down < 0.5, down - best_down, best_up - up)
    return falls * nodes.by_block(blocks.diagram.least_importances(best, worst).T)


def jensen(blocks: Blocks, nodes: SearchNodes, cutoff: Cutoff) -> Bound:
    """F is a sum over the failed states. Weigh them as at any point (p0, q0), and by Jensen

        log F ≥ log F0 + Σ w log(q / q0) + (1 - w) log(p / p0),

    where w is the chance at that point that a block is down, given that the system is.
    """
    log_up, log_down = blocks.log_up[nodes.options], blocks.log_down[nodes.options]
    log_cutoff, count = np.log(-np.expm1(-cutoff.loss)), nodes.sizes.shape[1]

    def minorant(odds: np.ndarray) -> Minorant:
        up, down = special.expit(-odds.T), special.expit(odds.T)
        joint = blocks.diagram.given(FAILED, up, down) * [down, up]
        failed = joint[:, 0].sum(axis=0)
        if_down, if_up = joint / failed
        entropy = -np.sum(special.xlogy(if_down, down) + special.xlogy(if_up, up), axis=0)
        constant = np.log(failed) - log_cutoff + entropy - _ROUNDING * (count + entropy)
        terms = nodes.by_block(if_down.T) * log_down + nodes.by_block(if_up.T) * log_up
        constant = np.where(failed > _UNDERFLOW, constant, -np.inf)
        return Minorant(constant, terms, (if_down * if_up).T)

    def loss_at(bound: np.ndarray) -> np.ndarray:
        return -np.log1p(-np.minimum(np.exp(log_cutoff + np.minimum(bound, 0)), 0.999))

    return Bound(minorant, loss_at)


def suited(blocks: Blocks, cutoff: Cutoff) -> list[Callable[[Blocks, SearchNodes, Cutoff], Bound]]:
    """The bounds that are worth their time."""
    in_stages = blocks.diagram.stages[-1] > 0 and cutoff.loss < np.inf
    return [by_stages if in_stages else linear] + [jensen] * (cutoff.loss < _JENSEN_BELOW)
