"""A dynamic module whose lives are exponential or of phase type, as a Markov chain."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import Lifetime, Repairs
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.model import Effort, Methods
from jaxrel.systems.markov.base import MarkovModel
from jaxrel.systems.markov.chain import MarkovChain
from jaxrel.systems.markov.engines import sparse
from jaxrel.systems.markov.engines.base import Engine
from jaxrel.systems.markov.engines.topology import Topology
from jaxrel.systems.markov.transitions import Transitions
from jaxrel.systems.trees.dynamic.base import DynamicModule
from jaxrel.systems.trees.dynamic.chains.building import explored
from jaxrel.systems.trees.dynamic.chains.lumping import Graph, RateTerms
from jaxrel.systems.trees.dynamic.chains.numbers import Pin, numbers_of
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic

_ALWAYS_DENSE, _DENSE_ALONE = 64, 400  # states
_TRACED_POINTS = 32  # a guess, since a batch may be hidden


class ChainModule(DynamicModule, MarkovModel):
    """Nothing is repaired, so the chain ends where the module fails, or where it never can."""

    _graph: Graph = eqx.field(static=True)
    _pins: tuple[Pin, ...] = eqx.field(static=True)
    _waiting: tuple[bool, ...] = eqx.field(static=True)
    """For each life, whether its dormancy is among the numbers."""
    _is_sparse: bool = eqx.field(static=True)

    _repaired_in: ClassVar[Repairs | None] = None

    def __init__(
        self, logic: ModuleLogic, events: Mapping[str, Lifetime | bool], dormancy: Mapping[str, Any]
    ) -> None:
        self._hold(logic, events, dormancy)
        felt = {x: dormancy[x] for x in logic.dormant if x in dormancy}
        self._waiting = tuple(x in felt for x in self._names)
        self._graph, self._pins, doubt = explored(logic, events, felt)
        self._doubt = self._doubt or doubt
        # A few points of a dense chain are solved on the host, sooner than a kernel compiles.
        points = _TRACED_POINTS if is_traced(self._lives, felt) else math.prod(self.batch_shape)
        size = self._graph.size
        self._is_sparse = size > _ALWAYS_DENSE and points * size**3 > _DENSE_ALONE**3

    @property
    def method(self) -> str:
        return f"a Markov chain of {self._graph.size:,} states"

    def _numbers(self) -> Array:
        found: list[Any] = [0.0, 1.0]
        factors = self.dormancy
        for name, life, waits in zip(self._names, self._lives, self._waiting, strict=True):
            found += [*numbers_of(life), *([factors[name]] if waits else [])]
        return jnp.stack([jnp.asarray(x, real_dtype()) for x in found])

    def _departures(self) -> Array:
        if not self._pins:
            return jnp.zeros(1)
        numbers, (own, other, plus) = self._numbers(), map(np.array, zip(*self._pins, strict=True))
        return numbers[own] - numbers[other] - plus

    def _rates_and_start(self) -> tuple[Array, Array]:
        graph, numbers = self._graph, self._numbers() + self._fixed()

        def total(terms: RateTerms, size: int) -> Array:
            each = terms.multiples
            for places in terms.places.T:
                each = each * numbers[places]
            return jnp.zeros(size).at[terms.entries].add(each)

        return total(graph.rates, len(graph.sources)), total(graph.initial, graph.size)

    def _engine(self, effort: Effort) -> Engine:
        graph, (rates, start) = self._graph, self._rates_and_start()
        listed = Transitions.of_numbers(graph.sources, graph.targets, rates)
        topology = jax.tree.map(jnp.asarray, _topology_of(graph)) if self._is_sparse else None
        chain = MarkovChain._of(listed, topology, start, jnp.asarray(_up(graph)), None)
        return chain._engine(effort)

    def _methods(self) -> Methods:
        graph = self._graph
        found = (
            sparse.methods_for(_topology_of(graph), graph.size) if self._is_sparse else Methods()
        )
        # Only a derivative in forward mode can tell that it moves a pinned number.
        return found._replace(reverses=not self._pins)

    def _entries(self) -> int:
        return self._graph.size

    def _comes_back(self) -> bool:
        return False

    def _may_come_back(self) -> bool:
        return False

    def _draw(self, key: Array) -> Array:
        graph, (rates, start) = self._graph, self._rates_and_start()
        ways = jnp.asarray(_ways_out(graph))
        rates, targets = jnp.append(rates, 0.0), jnp.asarray(np.append(graph.targets, 0))

        def jump(walk: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            jumps, state, time = walk
            wait, choice = 1 - jax.random.uniform(jax.random.fold_in(key, jumps), (2,))
            totals = jnp.cumsum(rates[ways[state]])
            way = ways[state, jnp.sum(totals < choice * totals[-1])]
            stay = jnp.where(totals[-1] > 0, jnp.abs(jnp.log(wait)) / totals[-1], jnp.inf)
            return jumps + 1, targets[way], time + stay

        first = jax.random.choice(jax.random.fold_in(key, 0), graph.size, p=start)
        walk = jnp.ones((), int), first.astype(targets.dtype), jnp.zeros(())
        return lax.while_loop(lambda x: (x[1] != 0) & (x[2] < jnp.inf), jump, walk)[2]


def _up(graph: Graph) -> np.ndarray:
    return 1.0 * (np.arange(graph.size) > 0)


@lru_cache(maxsize=64)
def _topology_of(graph: Graph) -> Topology:
    listed = Transitions.of_numbers(graph.sources, graph.targets, np.ones(len(graph.sources)))
    start = np.bincount(graph.initial.entries, minlength=graph.size)
    return Topology(listed, start, _up(graph))  # type: ignore[arg-type]


def _ways_out(graph: Graph) -> np.ndarray:
    """Each state's transitions, which are in the order of states, filled up with a further one."""
    counts = np.bincount(graph.sources, minlength=graph.size)
    place = np.arange(counts.max(initial=1))
    listed = (np.cumsum(counts) - counts)[:, None] + place
    return np.where(place < counts[:, None], listed, len(graph.sources))
