"""The neighbourhood of a local search: picks that differ from one in at most two blocks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrel.numerics.diagrams.layered import FAILED, WORKING
from jaxrel.optimization.allocation.structured.blocks import Blocks
from jaxrel.optimization.allocation.structured.bounds import hazard_of

_OPTIONS = 160  # tried in all, so the pairs are about half its square
_MOST_BLOCKS = 48
_MOST_STATES = 1_000_000


class Exchanges(NamedTuple):
    options: Int[np.ndarray, "exchange 2"]
    losses: Float[np.ndarray, " exchange"]
    used: Float[np.ndarray, "resource exchange"]


def exchanges(blocks: Blocks, pick: np.ndarray, random: np.random.Generator) -> Exchanges:
    """A sample of them. The nearer an option is to the present one, the likelier it is to be in."""
    count = min(len(pick), _MOST_BLOCKS, max(_MOST_STATES // blocks.diagram.size, 2))
    free = np.sort(random.permutation(len(pick))[:count])
    tried = np.flatnonzero(np.isin(blocks.block_of, free))
    distance = np.abs(tried - pick[blocks.block_of[tried]])
    tried = tried[np.argsort(distance * random.exponential(size=len(tried)) ** 2)][
        : _OPTIONS + count
    ]
    own = np.searchsorted(free, blocks.block_of[tried])
    first, second = np.nonzero(own[:, None] < own)

    # The system's chances are linear in each block's, so four corners give every pair.
    up, down = blocks.at(np.tile(pick, (2 * count, 1)))
    forced, is_up = (np.tile(free, 2), np.arange(2 * count)), np.repeat([0, 1], count)
    up[forced], down[forced] = is_up, 1 - is_up
    chances, tails = np.array([blocks.down[tried], blocks.up[tried]]), []
    for payoff in (WORKING, FAILED):
        corners = blocks.diagram.given(payoff, up, down)[:, free].reshape(2, count, 2, count)
        with_first = np.einsum("ujvk,vk->ujk", corners[..., own], chances)
        tails.append(np.sum(with_first[:, own[second], first] * chances[:, second], axis=0))
    change = blocks.uses[:, tried] - blocks.uses[:, pick[free[own]]]
    used = blocks.uses[:, pick].sum(axis=1)[:, None] + change[:, first] + change[:, second]
    return Exchanges(np.stack([tried[first], tried[second]], axis=1), hazard_of(*tails), used)
