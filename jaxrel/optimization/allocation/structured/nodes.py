"""A batch of the search tree's nodes, each a set of options for every block."""

from functools import cached_property

import numpy as np
from jaxtyping import Float, Int


class SearchNodes:
    """The options that are left, node by node and block by block, in one flat array."""

    def __init__(
        self,
        options: Int[np.ndarray, " entry"],
        sizes: Int[np.ndarray, "node block"],
        bounds: Float[np.ndarray, " node"],
        weights: Float[np.ndarray, " entry"],
    ) -> None:
        self.options, self.sizes, self.bounds = options, sizes, bounds
        self.weights = weights
        """Each entry's share of its block in the sharpest relaxation."""
        self.starts = np.cumsum(sizes.ravel()) - sizes.ravel()

    def __len__(self) -> int:
        return len(self.sizes)

    @staticmethod
    def unpacked(masks: list[bytes], block_of: np.ndarray) -> "SearchNodes":
        bits = np.frombuffer(b"".join(masks), np.uint8).reshape(len(masks), -1)
        node, options = np.nonzero(np.unpackbits(bits, axis=1).view(bool))
        blocks = block_of[-1] + 1
        sizes = np.bincount(node * blocks + block_of[options]).reshape(-1, blocks)
        return SearchNodes(options, sizes, np.zeros(len(masks)), np.ones(len(options)))

    def packed(self, options: int) -> list[bytes]:
        masks = np.zeros((len(self), options), bool)
        masks[self.by_node(np.arange(len(self))), self.options] = True
        return [row.tobytes() for row in np.packbits(masks, axis=1)]

    @cached_property
    def best(self) -> Int[np.ndarray, "node block"]:
        """Each block's most reliable option."""
        return self.options[self.starts].reshape(self.sizes.shape)

    @cached_property
    def worst(self) -> Int[np.ndarray, "node block"]:
        return self.options[self.starts + self.sizes.ravel() - 1].reshape(self.sizes.shape)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return self.sizes.sum(axis=1)

    def least(self, values: np.ndarray) -> np.ndarray:
        """Each block's least value: from (..., entry) to (..., node, block)."""
        found = np.minimum.reduceat(values, self.starts, axis=-1)
        return found.reshape(values.shape[:-1] + self.sizes.shape)

    def total(self, values: np.ndarray) -> np.ndarray:
        found = np.add.reduceat(values, self.starts, axis=-1)
        return found.reshape(values.shape[:-1] + self.sizes.shape)

    def over_node(self, combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        """The values combined over each node: from (..., entry) to (..., node)."""
        return combine.reduceat(values, self.starts[:: self.sizes.shape[1]], axis=-1)

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """Each block's value for its entries: from (..., node, block) to (..., entry)."""
        flat = values.reshape(*values.shape[:-2], self.sizes.size)
        return np.repeat(flat, self.sizes.ravel(), axis=-1)

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self._lengths, axis=-1)

    def favourites(self) -> Int[np.ndarray, "node block"]:
        """Each block's option with the most weight."""
        lighter = -self.weights > self.by_block(self.least(-self.weights))
        return self.least(np.where(lighter, np.iinfo(int).max, self.options))

    def only(self, kept: np.ndarray) -> "SearchNodes":
        """The nodes with these entries, less those in which that leaves a block empty."""
        sizes = self.total(kept.astype(int))
        alive = sizes.min(axis=1) > 0
        kept = kept & self.by_node(alive)
        return SearchNodes(self.options[kept], sizes[alive], self.bounds[alive], self.weights[kept])
