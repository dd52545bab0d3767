"""The options that each block may take, after dominance and series-parallel reduction."""

import itertools
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.numerics.diagrams.layered import Chances, Layered

LEAST_CHANCE = 1e-300  # so that every logarithm is finite

_MOST_PAIRS = 400_000
_MOST_FUSED = 600
_CHUNK, _MOST_RIVALS = 256, 2048
_CELLS = 2**16
_SAME = 2.0**-44  # sums of the same units in another order differ by less


class Block(NamedTuple):
    """The options of one or more of the system's units, from the most reliable to the least."""

    up: Float[np.ndarray, " option"]
    down: Float[np.ndarray, " option"]
    uses: Float[np.ndarray, "resource option"]
    units: list[int]
    choices: Int[np.ndarray, "unit option"]

    @staticmethod
    def of(unit: int, hazards: np.ndarray, uses: np.ndarray) -> "Block":
        up, down = np.maximum([np.exp(-hazards), -np.expm1(-hazards)], LEAST_CHANCE)
        return Block(up, down, uses.T, [unit], np.arange(len(up))[None])

    def only(self, kept: np.ndarray) -> "Block":
        up, down, uses, units, choices = self
        return Block(up[kept], down[kept], uses[:, kept], units, choices[:, kept])

    def is_like(self, other: "Block") -> bool:
        return all(map(np.array_equal, self[:3], other[:3]))

    def worthwhile(self, slack: np.ndarray, most: float = np.inf) -> "Block":
        """The options that fit and that no other dominates. It gives up once it has over `most`."""
        extra = self.uses - self.uses.min(axis=1, keepdims=True)
        options = np.flatnonzero(np.all(extra <= slack[:, None], axis=0))
        odds = np.round(np.log(self.down[options] / self.up[options]) / _SAME)
        if len(options) > _CHUNK:
            sifted = _sifted(odds, extra[:, options])
            options, odds = options[sifted], odds[sifted]
        mantissas, exponents = np.frexp(self.uses[:, options])
        uses = np.ldexp(np.round(mantissas / _SAME) * _SAME, exponents)
        order, kept = np.lexsort((*uses, odds)), np.zeros(0, int)
        for start in range(0, len(order), _CHUNK):
            chunk, recent = order[start : start + _CHUNK], kept[-_MOST_RIVALS:]
            rivals = np.append(recent, chunk)
            beats = np.arange(len(rivals))[:, None] < len(recent) + np.arange(len(chunk))
            for use in uses:
                beats &= use[rivals, None] <= use[chunk]
            kept = np.append(kept, chunk[~beats.any(axis=0)])
            if len(kept) > most:
                break
        return self.only(options[kept])

    def beside(self, other: "Block", in_series: bool) -> "Block":
        """Every pair of their options, in series or in parallel."""
        a, b = (x.ravel() for x in np.indices((len(self.up), len(other.up))))
        one, two = self.only(a), other.only(b)
        if in_series:
            up, down = one.up * two.up, one.down + one.up * two.down
        else:
            up, down = one.up + one.down * two.up, one.down * two.down
        up, down = np.maximum([up, down], LEAST_CHANCE)
        choices = np.vstack([one.choices, two.choices])
        return Block(up, down, one.uses + two.uses, self.units + other.units, choices)


class Blocks:
    """A diagram with a block for each step. Their options are numbered end to end."""

    def __init__(self, diagram: Layered, blocks: Sequence[Block]) -> None:
        self.diagram, self.blocks = diagram, blocks
        self.up, self.down, self.uses = (np.hstack([x[i] for x in blocks]) for i in range(3))
        self.log_up, self.log_down = np.log(self.up), np.log(self.down)
        self.odds = self.log_down - self.log_up
        """The log odds of failure."""
        self.sizes = np.array([len(block.up) for block in blocks])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.ends = np.array([self.starts, self.starts + self.sizes - 1])
        """The most and the least reliable picks."""
        self.block_of = np.repeat(np.arange(len(blocks)), self.sizes)
        self.twins = _twins(diagram, blocks)
        """Pairs of blocks that may swap their options without changing anything."""

    @staticmethod
    def reduced(
        diagram: Layered, units: Sequence[Block], limits: np.ndarray, deadline: float
    ) -> "Blocks | None":
        """Fuses blocks until the deadline. None if it is plain that nothing fits the limits."""
        slack = limits - sum(unit.uses.min(axis=1) for unit in units)
        blocks = [units[i].worthwhile(slack) for i in diagram.units]
        refused = set()
        while all(len(block.up) for block in blocks):
            pairs = [
                (len(a.up) * len(b.up), i)
                for i, (a, b) in enumerate(itertools.pairwise(blocks))
                if (*a.units, *b.units) not in refused and diagram.pair(i) in ("series", "parallel")
            ]
            if not pairs or min(pairs)[0] > _MOST_PAIRS or time.monotonic() > deadline:
                return Blocks(diagram, blocks)
            i = min(pairs)[1]
            both = blocks[i].beside(blocks[i + 1], diagram.pair(i) == "series")
            slack = limits - sum(block.uses.min(axis=1) for block in blocks)
            if len((fused := both.worthwhile(slack, _MOST_FUSED)).up) > _MOST_FUSED:
                refused.add(tuple(both.units))
            else:
                diagram, blocks[i : i + 2] = diagram.fused(i), [fused]
        return None

    def at(self, picks: Int[np.ndarray, "batch block"]) -> tuple[Chances, Chances]:
        return self.up[picks.T], self.down[picks.T]

    def choices(self, pick: np.ndarray) -> np.ndarray:
        """The choice of each of the system's units, from an option for each block."""
        units = [unit for block in self.blocks for unit in block.units]
        own = [
            block.choices[:, k] for block, k in zip(self.blocks, pick - self.starts, strict=True)
        ]
        return np.concatenate(own)[np.argsort(units)]


def _sifted(odds: np.ndarray, extra: np.ndarray) -> np.ndarray:
    """A mask that is false for most dominated options, in linear time: by the best odds up to each
    grid point.
    """
    sides = int(_CELLS ** (1 / len(extra)))
    if sides < 3:
        return np.ones(len(odds), bool)
    places = extra / np.maximum(extra.max(axis=1, keepdims=True), LEAST_CHANCE) * (sides - 1)
    best = np.full((sides,) * len(extra), np.inf)
    np.minimum.at(best.ravel(), np.ravel_multi_index(np.ceil(places).astype(int), best.shape), odds)
    for axis in range(best.ndim):
        best = np.minimum.accumulate(best, axis)
    return odds <= best[tuple(places.astype(int))]


def _twins(diagram: Layered, blocks: Sequence[Block]) -> list[tuple[int, int]]:
    twins, first = [], 0
    for i in range(1, len(blocks)):
        if diagram.pair(i - 1) is None:
            first = i
        twins += [(j, i) for j in range(first, i) if blocks[j].is_like(blocks[i])][-1:]
    return twins
