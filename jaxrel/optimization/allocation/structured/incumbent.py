"""The best pick found so far, and the local search that improves it."""

import time

import numpy as np

from jaxrel.numerics.diagrams.layered import FAILED, WORKING
from jaxrel.optimization.allocation.structured.blocks import Blocks
from jaxrel.optimization.allocation.structured.bounds import Cutoff, hazard_of, losses_of
from jaxrel.optimization.allocation.structured.exchange import exchanges
from jaxrel.optimization.knapsack.problem import Knapsack
from jaxrel.optimization.knapsack.solve import solve_knapsack

MARGIN = 1e-10
"""A proof rules out the picks that are better by this share of the cost, or of F or R."""

_LEAST_GAIN = 1e-6  # for a step of the local search
_REACH = 3.0  # in log odds


class Incumbent:
    """A pick's value is its loss or, if `spend` is a resource, its use of that."""

    def __init__(self, blocks: Blocks, asked: Cutoff, spend: int | None) -> None:
        self.blocks, self.asked, self.spend = blocks, asked, spend
        self.pick: np.ndarray | None = None
        self.value = np.inf
        self._balanced: np.ndarray | None = None
        self._random = np.random.default_rng(0)

    @property
    def to_beat(self) -> float:
        if self.spend is None:
            return self.value - MARGIN * min(self.value, 1)
        return self.value * (1 - MARGIN)

    @property
    def cutoff(self) -> Cutoff:
        """What a better pick must meet."""
        if self.spend is None:
            return self.asked._replace(loss=self.to_beat)
        limits = self.asked.limits.copy()
        limits[self.spend] = min(limits[self.spend], self.to_beat)
        return self.asked._replace(limits=limits)

    def offer(self, picks: np.ndarray) -> np.ndarray | None:
        """The best of these, if it is the best so far."""
        misses, values = self._ranks(*self._measured(picks))
        values[misses > 0] = np.inf
        if not values.min() < self.value:
            return None
        self.pick, self.value = picks[np.argmin(values)], float(values.min())
        return self.pick

    def descend(self, pick: np.ndarray, deadline: float) -> None:
        """Descend from a pick that need not meet the requirements."""
        self.offer(pick[None])
        rank = self._rank(pick)
        while len(pick) > 1 and time.monotonic() < deadline:
            options, losses, used = exchanges(self.blocks, pick, self._random)
            misses, values = self._ranks(losses, used)
            pair = options[np.argmin(np.where(misses == misses.min(), values, np.inf))]
            pick = pick.copy()
            pick[self.blocks.block_of[pair]] = pair
            before, rank = rank, self._rank(pick)
            if not _is_better(rank, before):
                return
            self.offer(pick[None])

    def rebalance(self, deadline: float) -> None:
        """Change many blocks at once, by a knapsack in which their effects add up.

        Where that misleads, fewer blocks are set free.
        """
        if self.pick is not None and self.pick is self._balanced:
            return
        pick = self.blocks.ends[1] if self.pick is None else self.pick
        rank, free = self._rank(pick), len(pick)
        while free > 2 and time.monotonic() < deadline:
            near, knapsack = self._knapsack_near(pick, self._random.permutation(len(pick)) < free)
            found = solve_knapsack(knapsack, 0, 1).pick
            if found is not None and _is_better(new := self._rank(near[found]), rank):
                pick, rank = near[found], new
            else:
                free = free * 2 // 3
        self.descend(pick, deadline)
        self._balanced = self.pick

    def _knapsack_near(self, pick: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, Knapsack]:
        blocks, (most, limits) = self.blocks, self.asked
        distance = np.abs(blocks.odds - blocks.odds[pick][blocks.block_of])
        steps = np.abs(np.arange(len(distance)) - pick[blocks.block_of])
        is_near = (distance <= _REACH) | (steps <= 2)
        near = np.flatnonzero(np.where(free[blocks.block_of], is_near, steps == 0))
        groups, uses = blocks.block_of[near], blocks.uses[:, near].T
        given = (blocks.diagram.given(x, *blocks.at(pick[None])) for x in (WORKING, FAILED))
        chances = [blocks.down[near], blocks.up[near]]
        alone = hazard_of(*(np.sum(x[:, groups, 0] * chances, axis=0) for x in given))
        shares = alone - self._measured(pick[None])[0] * (1 - 1 / len(pick))
        if self.spend is None:
            return near, Knapsack(shares, uses, groups, limits)
        with_loss = np.column_stack([uses, shares]), groups, np.append(limits, most)
        return near, Knapsack(uses[:, self.spend], *with_loss)

    def _measured(self, picks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = self.blocks
        return losses_of(blocks.diagram, *blocks.at(picks)), blocks.uses[:, picks].sum(axis=-1)

    def _rank(self, pick: np.ndarray) -> np.ndarray:
        return self._ranks(*self._measured(pick[None]))[:, 0]

    def _ranks(self, losses: np.ndarray, used: np.ndarray) -> np.ndarray:
        """The amount by which each pick misses the requirements, and its value."""
        most, limits = self.asked.loss, self.asked.limits[:, None]
        over = np.maximum(used - limits, 0) / np.maximum(limits, 1e-100)
        misses = over.sum(axis=0) + np.log1p(np.maximum(losses - most, 0) / max(most, 1e-100))
        return np.array([misses, losses if self.spend is None else used[self.spend]])


def _is_better(rank: np.ndarray, other: np.ndarray) -> bool:
    return tuple(rank * (1 + _LEAST_GAIN)) < tuple(other)
