"""Best-first branch and bound, on a batch of nodes at a time."""

import heapq
import itertools
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxrel.optimization.allocation.structured import bounds
from jaxrel.optimization.allocation.structured.blocks import Blocks
from jaxrel.optimization.allocation.structured.bounds import Bound, Cutoff
from jaxrel.optimization.allocation.structured.incumbent import Incumbent
from jaxrel.optimization.allocation.structured.nodes import SearchNodes
from jaxrel.optimization.allocation.structured.relaxation import relax

_ENTRIES, _STATES = 20_000, 500_000  # in a batch, so that its arrays stay in the cache
_MOST_BYTES = 2**28  # of waiting nodes; beyond it the search goes depth first
_GRACE = 1.0  # seconds past the limit, to find a first good pick
_FEW_BLOCKS = 12  # for more, exchanges of two at a time are too slow a start
_EXPLORE_EVERY = 8  # batches
_LEAST_DEVIATION = 0.2  # of the range, since a weak bound is sure of a wrong option


class Outcome(NamedTuple):
    pick: np.ndarray | None
    bound: float
    """No pick has a lower value."""
    proven: bool
    """Whether it is proven that the pick is the best or, if there is none, that none exists."""


def search(blocks: Blocks, asked: Cutoff, spend: int | None, seconds: float) -> Outcome:
    """The pick with the least loss or, if `spend` is a resource, with the least use of that."""
    deadline = time.monotonic() + seconds
    best, waiting = Incumbent(blocks, asked, spend), _Waiting(blocks)
    best.offer(blocks.ends)
    if len(blocks.sizes) > _FEW_BLOCKS:
        best.rebalance(deadline + _GRACE)
    for batches in itertools.count():
        late = time.monotonic() > deadline + (_GRACE if best.pick is None else 0)
        if (batches and late) or (nodes := waiting.taken(best.to_beat)) is None:
            break
        if batches % _EXPLORE_EVERY == _EXPLORE_EVERY - 1:
            best.rebalance(deadline)
        kinds = bounds.suited(blocks, best.cutoff)
        for kind in kinds:
            nodes = bounds.narrowed(blocks, nodes, best.cutoff)
            if len(nodes):
                possible = _relaxed(nodes, kind, best)
                picks = nodes.favourites()
                start = best.offer(picks)
                if start is None and kind is kinds[-1] and batches % _EXPLORE_EVERY == 0:
                    start = picks[np.argmin(nodes.bounds)]
                if start is not None:
                    best.descend(start, deadline + (0 if batches else _GRACE))
                # A node with one pick has just offered it.
                nodes = nodes.only(possible & nodes.by_node(nodes.sizes.max(axis=1) > 1))
        if len(nodes):
            for half in _halves(blocks, nodes, best.cutoff):
                waiting.add(half)
    least = waiting.least()
    return Outcome(best.pick, min(least, best.value), least >= best.to_beat)


def _relaxed(
    nodes: SearchNodes, kind: Callable[[Blocks, SearchNodes, Cutoff], Bound], best: Incumbent
) -> np.ndarray:
    """Updates the nodes' bounds and weights, and says which entries a better pick could hold."""
    blocks, cutoff, spend = best.blocks, best.cutoff, best.spend
    bound = kind(blocks, nodes, cutoff)
    extra, slack = bounds.extra_uses(blocks, nodes, cutoff)
    slack = np.maximum(slack, 1e-100)
    uses = extra / nodes.by_node(slack)
    relaxed = relax(nodes, uses, blocks.odds[nodes.options], bound.minorant)
    if spend is None:
        least = bound.loss_at(relaxed.bound)
    else:
        # At these prices, spending less by this share of the slack raises the bound to 0.
        price = np.maximum(relaxed.prices[spend], 1e-100)
        least = cutoff.limits[spend] - slack[spend] * np.clip(-relaxed.bound, 0, price) / price
    # The sharpest relaxation knows best where to branch.
    nodes.weights = np.where(nodes.by_node(least >= nodes.bounds), relaxed.weights, nodes.weights)
    nodes.bounds = np.maximum(nodes.bounds, least)
    return relaxed.possible


def _halves(blocks: Blocks, nodes: SearchNodes, cutoff: Cutoff) -> Iterator[SearchNodes]:
    """Splits each node's most doubtful block into its more and its less reliable options."""
    odds = blocks.odds[nodes.options]
    weights = nodes.weights / nodes.by_block(nodes.total(nodes.weights))
    mean = nodes.total(weights * odds)
    deviation = np.sqrt(nodes.total(weights * (odds - nodes.by_block(mean)) ** 2))
    up, down = special.expit(-mean.T), special.expit(mean.T)
    slopes = np.abs(np.subtract(*blocks.diagram.given(cutoff.payoff, up, down))) * up * down
    low, high = blocks.odds[nodes.best], blocks.odds[nodes.worst]
    doubt = np.where(
        nodes.sizes > 1,
        slopes.T * np.abs(high - low) * (deviation + _LEAST_DEVIATION * np.abs(high - low)),
        -1,
    )
    spared = nodes.by_block(np.arange(doubt.shape[1]) != np.argmax(doubt, axis=1)[:, None])

    count = nodes.total(1 * (odds <= nodes.by_block((low + high + 2 * mean) / 4)))
    count = np.maximum(np.minimum(count, nodes.sizes - 1), 1)
    better = np.arange(len(odds)) < nodes.by_block(nodes.starts.reshape(count.shape) + count)
    return (nodes.only(side | spared) for side in (better, ~better))


class _Waiting:
    """The open nodes, each as its bound and a bit for every option."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._heap = [(0.0, np.packbits(np.ones(len(blocks.up), bool)).tobytes())]
        self._stack: list[tuple[float, bytes]] = []
        self._floor = 0.0
        """The least bound in the batch last taken, which holds for its children too."""
        self._most = _MOST_BYTES // (len(self._heap[0][1]) + 120)

    def least(self) -> float:
        return min((bound for bound, _ in self._heap[:1] + self._stack), default=np.inf)

    def add(self, nodes: SearchNodes) -> None:
        lows = np.maximum(nodes.bounds, self._floor).tolist()
        for item in zip(lows, nodes.packed(len(self._blocks.up)), strict=True):
            if len(self._heap) < self._most:
                heapq.heappush(self._heap, item)
            else:
                self._stack.append(item)

    def taken(self, below: float) -> SearchNodes | None:
        """The next batch of those whose bounds are low enough."""
        lows: list[float] = []
        masks, entries, most = [], 0, _STATES / self._blocks.diagram.size
        while (self._stack or self._heap) and entries < _ENTRIES and len(lows) < most:
            bound, mask = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if bound < below:
                lows.append(bound)
                masks.append(mask)
                entries += int.from_bytes(mask, "big").bit_count()
        self._floor = min(lows, default=0.0)
        return SearchNodes.unpacked(masks, self._blocks.block_of) if lows else None
