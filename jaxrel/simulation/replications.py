"""Independent Monte Carlo replications of a batched model, a block of runs at a time."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import History, Lifetime
from jaxrel.memory import require_memory
from jaxrel.numerics.precision import real_dtype
from jaxrel.simulation.confidence_intervals import Totals
from jaxrel.simulation.workload import Workload, has_repairs, workload
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.chunks import in_chunks, on_all_cores
from jaxrel.solver.compilation.program import Program
from jaxrel.solver.model import Model
from jaxrel.solver.table import Table

_BLOCK = 1024  # runs in one call; fixed, so that a model compiles once for every n
_BYTES_A_LIFE = 16  # the lives, and a sorted copy
_MOST_REPAIRS = 1e6  # in a typical run; a block of such runs takes many minutes


class Tally(NamedTuple):
    """What the runs showed at one time. Each array has a first axis of points."""

    up: np.ndarray
    """How many runs were up."""
    states: np.ndarray
    """How many were in each state."""
    uptime: Totals
    downtime: Totals
    failures: Totals


class Replications:
    """Run i at point j has a key of its own, whatever the number of runs and the question."""

    def __init__(self, model: Model, key: Array, runs: int) -> None:
        self._table = Table.of(model, share=False)
        self._structure = jax.tree.structure(model)
        self._key, self._runs, self._has_repairs = key, runs, has_repairs(model)
        self._blocks = -(-runs // _BLOCK)

    def first_failures(self) -> np.ndarray:
        """The times of first failure, of shape (point, run)."""
        return self.draws(_first_failure, 1)[0]

    def draws(self, rule: Any, entries: int) -> np.ndarray:
        """What a rule gives in each run, of shape (entry, point, run)."""
        total = self._table.points * self._runs
        require_memory(f"{total:,} simulated lives", _BYTES_A_LIFE * entries * total)
        drawn = np.empty((entries, self._table.points, self._runs), real_dtype())

        def store(point: int, block: int, found: np.ndarray) -> None:
            drawn[:, point, block * _BLOCK : (block + 1) * _BLOCK] = found.T

        self._play(rule, np.inf, store)
        return drawn

    def tally(self, t: float, states: int) -> Tally:
        """The runs' tally.

        Only sums over blocks are kept, so memory hardly grows with the number of runs.
        """
        shape = (self._table.points, self._blocks)
        subject = f"{self._table.points * self._runs:,} simulated runs"
        require_memory(subject, 8 * math.prod(shape) * (states + 1 + 3 * len(Totals._fields)))
        up, visits = np.zeros(shape), np.zeros((*shape, states))
        sums = np.zeros((3, len(Totals._fields), *shape))

        def store(point: int, block: int, found: Any) -> None:
            up[point, block] = found.up.sum()
            visits[point, block] = np.bincount(found.state.astype(int), minlength=states)[:states]
            uptime = np.clip(found.uptime, 0, t)
            amounts = np.array([uptime, t - uptime, found.failures], float)
            sums[:, :, point, block] = np.transpose(Totals.of(amounts))

        self._play(_history, t, store)
        shares = np.diff(np.minimum(np.arange(self._blocks + 1) * _BLOCK, self._runs)) / self._runs
        return Tally(up.sum(1), visits.sum(1), *(_pooled(Totals(*x), shares) for x in sums))

    def tail_indices(self) -> np.ndarray:
        """Each point's `_tail_index`, which tells whether a moment exists."""
        return self.at_each_point(_tail_index, np.inf)

    def workload(self, t: float) -> Workload:
        """The size of each point's runs up to time t or, for infinity, up to the first failure."""
        return self.at_each_point(workload, t)

    def at_each_point(self, question: Any, t: float) -> Any:
        kernel = _for_all_points(self._structure, question)
        times = np.full(self._table.points, t, real_dtype())
        return jax.tree.map(np.asarray, kernel(self._table.columns, times))

    def _refuse_endless(self, t: float) -> None:
        repairs = np.max(self.workload(t).repairs, initial=0) if self._has_repairs else 0
        if repairs > _MOST_REPAIRS:
            until = "before its first failure" if t == np.inf else f"by t = {t:g}"
            raise ArgumentError(
                "model",
                f"model goes through about {repairs:.0e} repairs {until}, but a simulated run "
                f"can have {_MOST_REPAIRS:.0e} at most. Ask for a probability at an earlier time.",
            )

    def _play(self, rule: Any, t: float, store: Callable[[int, int, Any], None]) -> None:
        self._refuse_endless(t)
        kernel = _compiled(self._structure, rule)

        def play(jobs: np.ndarray) -> None:
            point, block = divmod(int(jobs[0]), self._blocks)
            leaves = [column[point] for column in self._table.columns]
            found = kernel(leaves, self._key, point, block, np.asarray(t, real_dtype()))
            wanted = self._runs - block * _BLOCK
            store(point, block, jax.tree.map(lambda x: np.asarray(x)[:wanted], found))

        if self._table.points:
            first, *rest = in_chunks(play, np.arange(self._table.points * self._blocks), 1)
            on_all_cores([first])  # alone, so that only one thread compiles
            on_all_cores(rest)


def _pooled(blocks: Totals, shares: np.ndarray) -> Totals:
    mean = blocks.mean @ shares
    variance = (blocks.variance + (blocks.mean - mean[:, None]) ** 2) @ shares
    return Totals(mean, variance, blocks.largest.max(1), blocks.nonzero.sum(1))


def _first_failure(model: Lifetime, key: Array, t: Array) -> Array:
    return jnp.where(model._valid(), model._draw(key), jnp.nan)


def _tail_index(model: Lifetime, t: Array) -> Array:
    return model._tail_index()


def _history(model: Lifetime, key: Array, t: Array) -> History:
    return model._draw_history(key, t)


@lru_cache(maxsize=512)
def _compiled(structure: Any, rule: Any) -> Callable[..., Any]:
    def block_of_runs(leaves: Sequence[Array], key: Array, point: int, block: int, t: Array) -> Any:
        # One point to a call, so that loops over its units have one length for all the runs.
        model = jax.tree.unflatten(structure, leaves)
        keys = jax.random.split(jax.random.fold_in(jax.random.fold_in(key, point), block), _BLOCK)
        return jax.vmap(lambda key: rule(model, key, t))(keys)

    return Program(block_of_runs, ("runs", structure, rule))


@lru_cache(maxsize=512)
def _for_all_points(structure: Any, question: Any) -> Callable[..., Any]:
    def at_point(leaves: Sequence[Array], t: Array) -> Any:
        return question(jax.tree.unflatten(structure, leaves), t)

    return Program(jax.vmap(at_point), ("at each point", structure, question))
