"""Interpolation at many fixed points as small matrix products, which is how NumPy does it fast."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxrel.arrays import jnp

_LENGTH = 32


class Runs(NamedTuple):
    """The points in runs of one length. Those of a run lie in one cell, and share their nodes."""

    nodes: Int[np.ndarray, "run tap"]
    weights: Float[np.ndarray, "run point tap"]
    places: Int[np.ndarray, "..."]
    """Where each point is, among those of all the runs."""

    @staticmethod
    def of(cells: np.ndarray, weights: Float[np.ndarray, "tap ..."]) -> "Runs":
        flat, taps = cells.ravel(), len(weights)
        counts, order = np.bincount(flat), np.argsort(flat.astype(np.int16), kind="stable")
        runs = -(-counts // _LENGTH)
        padding_before = np.cumsum(runs * _LENGTH - counts) - (runs * _LENGTH - counts)
        places = np.empty(len(flat), int)
        places[order] = np.arange(len(flat)) + padding_before[flat[order]]
        table = np.zeros((runs.sum() * _LENGTH, taps))
        table[places] = weights.reshape(taps, -1).T
        nodes = np.repeat(np.arange(len(runs)), runs)[:, None] + np.arange(taps)
        return Runs(nodes, table.reshape(-1, _LENGTH, taps), places.reshape(cells.shape))

    def interpolated(self, padded: Array) -> Array:
        """From values whose first axis is for nodes, where the stencil of cell i starts at i."""
        found = jnp.matmul(self.weights, padded.reshape(len(padded), -1)[self.nodes])
        flat = found.reshape(-1, *padded.shape[1:])
        return flat.at[self.places].get(mode="promise_in_bounds", wrap_negative_indices=False)
