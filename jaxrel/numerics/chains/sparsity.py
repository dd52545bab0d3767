"""Sparse matrix-vector products for a large chain, its reachable states and closed classes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse import csgraph

from jaxrel.arrays import jnp, ops

UNREACHED, TRANSIENT = -2, -1
_OVERFLOW_COST = 5  # of a transition outside the table, in entries of the table
_MAX_WIDTH = 32


class GatherTable(NamedTuple):
    """Each state's first few transitions as a table, which is quick to gather, and the rest."""

    table: Any
    """The table, of shape (width, state): numbers of transitions, or one past the last for none."""
    overflow: Any

    @staticmethod
    def of(sources: np.ndarray, states: int) -> "GatherTable":
        order = np.argsort(sources, kind="stable")
        counts = np.bincount(sources, minlength=states)
        place = np.arange(len(sources)) - (np.cumsum(counts) - counts)[sources[order]]
        widths = np.arange(min(int(counts.max()), _MAX_WIDTH) + 1)
        left_over = len(sources) - np.append(0, np.cumsum(np.bincount(place)))[widths]
        width = widths[np.argmin(widths * states + _OVERFLOW_COST * left_over)]
        table, fits = np.full((width, states), len(sources)), place < width
        table[place[fits], sources[order[fits]]] = order[fits]
        return GatherTable(table, order[~fits])


class Product(NamedTuple):
    """A sparse matrix-vector product whose pattern is known when it is traced."""

    layout: GatherTable
    columns: np.ndarray
    overflow: tuple[np.ndarray, np.ndarray]

    @staticmethod
    def of(rows: np.ndarray, columns: np.ndarray, size: int) -> "Product":
        table, overflow = (x.astype(np.uint32) for x in GatherTable.of(rows, size))
        rows, columns = rows.astype(np.uint32), np.append(columns, 0).astype(np.uint32)
        return Product(
            GatherTable(table, overflow), columns[table], (rows[overflow], columns[overflow])
        )

    def weighted(self, entries: Array) -> Callable[[Array], Array]:
        table = jnp.pad(entries, (0, 1)).at[self.layout.table].get(mode="promise_in_bounds")
        others = (*self.overflow, entries[self.layout.overflow])
        return lambda x: _added(jnp.zeros_like(x), table, self.columns, others, x)


class Jumps(NamedTuple):
    """The chances of one jump of a uniformised chain."""

    stay: Array
    chances: Array
    targets: Array
    overflow: tuple[Array, Array, Array]

    @staticmethod
    def of(layout: GatherTable, sources: Array, targets: Array, chances: Array) -> "Jumps":
        table, overflow = layout
        stay = 1 - ops.segment_sum(chances, sources, table.shape[1])
        sources, targets = sources.astype(jnp.uint32), targets.astype(jnp.uint32)
        others = sources[overflow], targets[overflow], chances[overflow]
        return Jumps(stay, jnp.pad(chances, (0, 1))[table], jnp.pad(targets, (0, 1))[table], others)

    def among(self, members: np.ndarray) -> tuple["Jumps", Array]:
        """The jumps between some states, renumbered, and the chance of leaving them from each."""
        inside = jnp.zeros_like(self.stay).at[members].set(1.0)
        number = (
            jnp.zeros(len(inside), jnp.uint32)
            .at[members]
            .set(np.arange(len(members), dtype=np.uint32))
        )
        sources, ends, chances = self.overflow
        others = number[sources], number[ends], chances * inside[sources] * inside[ends]
        targets = self.targets[:, members]
        chances = self.chances[:, members] * inside[targets]
        jumps = Jumps(self.stay[members], chances, number[targets], others)
        return jumps, self.backward(1 - inside)[members]

    def backward(self, values: Array) -> Array:
        """From each state, the mean of `values` after one jump. They may have columns."""
        return _added(_scaled(self.stay, values), self.chances, self.targets, self.overflow, values)

    def forward(self, chances: Array) -> Array:
        """The states' chances after one jump."""
        return jax.linear_transpose(self.backward, chances)(chances)[0]


@jax.custom_batching.custom_vmap
def unbatched(indices: Any) -> Any:
    """Indices that a whole batch shares. XLA gathers several times slower by batched ones."""
    return indices


@unbatched.def_vmap
def _first_row(size: int, batched: Any, indices: Any) -> tuple[Any, Any]:
    first = jax.tree.map(lambda mapped, x: x[0] if mapped else x, batched[0], indices)
    return unbatched(first), jax.tree.map(lambda _: False, first)


def _added(total: Array, table: Array, columns: Any, overflow: tuple, values: Array) -> Array:
    for entries, places in zip(table, columns, strict=True):
        total += _scaled(entries, values.at[places].get(mode="promise_in_bounds"))
    rows, places, entries = overflow
    if not len(rows):
        return total
    more = _scaled(entries, values.at[places].get(mode="promise_in_bounds"))
    return total.at[rows].add(more, mode="promise_in_bounds")


def _scaled(factors: Array, rows: Array) -> Array:
    return (factors if rows.ndim == 1 else factors[:, None]) * rows


def closed_classes(sources: np.ndarray, targets: np.ndarray, start: np.ndarray) -> np.ndarray:
    """For each state, the number of its closed class, or `TRANSIENT`, or `UNREACHED`."""
    graph = _graph(sources, targets, len(start))
    _, labels = csgraph.connected_components(graph, connection="strong")
    is_open = np.zeros(len(start), bool)
    is_open[labels[sources[labels[sources] != labels[targets]]]] = True
    classes = np.where(reached(sources, targets, start), TRANSIENT, UNREACHED)
    closed = (classes == TRANSIENT) & ~is_open[labels]
    classes[closed] = np.unique(labels[closed], return_inverse=True)[1]
    return classes


def reached(sources: np.ndarray, targets: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Which states have a path from one that is marked in `start`."""
    states, first = len(start), np.flatnonzero(start)
    hub = np.full(len(first), states)
    graph = _graph(np.append(sources, hub), np.append(targets, first), states + 1)
    found = np.zeros(states + 1, bool)
    found[csgraph.breadth_first_order(graph, states, return_predecessors=False)] = True
    return found[:-1]


def _graph(sources: np.ndarray, targets: np.ndarray, states: int) -> Any:
    return sparse.csr_array((np.ones(len(sources)), (sources, targets)), (states, states))
