"""Mixed-integer search by continuous relaxation, rounding and a search of the neighbours."""

import itertools
import math
import time
from collections.abc import Callable

import jax
import numpy as np

from jaxrel.optimization.continuous.descent import Descent
from jaxrel.solver.chunks import padded_chunks

LANES = 32
"""Descents in one compiled call."""

Solver = Callable[[np.ndarray, np.ndarray, np.ndarray], Descent]
"""A map from `LANES` starts, lower bounds and upper bounds to their descents."""

_LEADERS = 3  # whose neighbours are tried
_MOST_MOVES = 256
_MOST_ROUNDS = 50


def spread_starts(count: int, size: int, seed: int) -> np.ndarray:
    """The centre of the unit cube, then a Latin hypercube."""
    random = np.random.default_rng(seed)
    cells = random.permuted(np.tile(np.arange(count - 1), (size, 1)), axis=1).T
    spread = (cells + random.uniform(0.1, 0.9, cells.shape)) / max(count - 1, 1)
    return np.vstack([np.full(size, 0.5), spread])


def small_moves(size: int, most: int) -> np.ndarray:
    """Changes of 1 in one count, then in two; a seeded sample of the pairs if they are many."""
    singles = np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)])
    if 2 * size * size <= most:
        first, second = np.transpose(list(itertools.combinations(range(2 * size), 2)))
    else:
        first, second = np.random.default_rng(0).integers(2 * size, size=(2, most))
    return np.vstack([singles, singles[first] + singles[second]])


def search_with_integers(
    solve: Solver, starts: np.ndarray, spans: np.ndarray, seconds: float = math.inf
) -> Descent:
    """The best point found. `spans` is 0 for a real variable, else its steps from 0 to 1.

    Neighbours are tried for `seconds`, or for longer if no point yet meets the constraints.
    """
    whole, steps = spans > 0, spans[spans > 0]
    relaxed = _in_lanes(solve, starts, np.zeros_like(starts), np.ones_like(starts))
    tried: dict[tuple[int, ...], Descent] = {}

    def attempt(counts: np.ndarray, origins: np.ndarray) -> None:
        inside = np.all((counts >= 0) & (counts <= steps), axis=1)
        fresh = {tuple(counts[i]): i for i in np.flatnonzero(inside)}
        rows = [i for key, i in fresh.items() if key not in tried]
        if rows:
            places = origins[rows]
            places[:, whole] = counts[rows] / steps
            found = _in_lanes(solve, places, places * whole, np.where(whole, places, 1.0))
            for lane, row in enumerate(rows):
                tried[tuple(counts[row])] = Descent(*(x[lane] for x in found))

    def ranked() -> list[tuple[int, ...]]:
        return sorted(tried, key=lambda key: (tried[key].violation, tried[key].values[0]))

    points = np.nan_to_num(np.asarray(relaxed.point))
    for offset in (0.5, 1e-6, 1 - 1e-6, 0.25, 0.75):
        attempt(np.floor(points[:, whole] * steps + offset).astype(int), points)
    moves, visited = small_moves(len(steps), _MOST_MOVES), set[tuple[int, ...]]()
    deadline = time.monotonic() + seconds
    for _ in range(_MOST_ROUNDS):
        leader = next((key for key in ranked()[:_LEADERS] if key not in visited), None)
        if leader is None or (time.monotonic() >= deadline and not tried[ranked()[0]].violation):
            break
        visited.add(leader)
        attempt(leader + moves, np.tile(tried[leader].point, (len(moves), 1)))
    return tried[ranked()[0]]


def _in_lanes(solve: Solver, *arguments: np.ndarray) -> Descent:
    count = len(arguments[0])
    found = [solve(*(x[chunk] for x in arguments)) for chunk in padded_chunks(count, LANES)]
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *found)
