"""Structure functions of series, parallel, k-out-of-n and network systems, over a semiring.

Each rule is a sum of products of the units' chances of being up and of being down. Nothing is
subtracted, so both tails keep their digits. In another arithmetic, the same sums and products give
logarithms, the system's life and its lightest path.
"""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import grad, jnp, lax
from jaxrel.numerics.diagrams.decision_diagram import Graph, diagram_of, forks_of
from jaxrel.numerics.precision import vast

Pair = tuple[Array, Array]


class Arithmetic(NamedTuple):
    """A semiring."""

    add: Callable[[Array, Array], Array]
    times: Callable[[Array, Array], Array]
    zero: float
    one: float

    def either(self, a: Array, if_a: Array, b: Array, if_b: Array) -> Array:
        return self.add(self.times(a, if_a), self.times(b, if_b))

    def indicator(self, holds: np.ndarray) -> Array:
        return jnp.asarray(np.where(holds, self.one, self.zero))


# Unlike jnp.maximum and jnp.minimum, these give a tie the derivative of one side.
def _larger(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b)


def _smaller(a: Array, b: Array) -> Array:
    return jnp.where(a > b, b, a)


def _add_logs(a: Array, b: Array) -> Array:
    return _larger(a, b) + jnp.log1p(jnp.exp(_smaller(a, b) - _larger(a, b)))


CHANCES = Arithmetic(jnp.add, jnp.multiply, 0.0, 1.0)
LOGS = Arithmetic(_add_logs, jnp.add, -(vast() ** 2), 0.0)  # -inf would make derivatives NaN
LIVES = Arithmetic(_larger, _smaller, 0.0, np.inf)
"""A path lasts as long as its weakest unit, and the system as long as its best path."""
WEIGHTS = Arithmetic(_smaller, jnp.add, np.inf, 0.0)
"""A path weighs the sum of its units, and the system as much as its lightest path."""


def log_of(chance: Array) -> Array:
    return jnp.where(chance <= 0, LOGS.zero, jnp.log(chance))


class Rule(eqx.Module):
    """A structure function: which units must work. Arrays have one entry for each unit."""

    in_any_ring: ClassVar[bool] = True
    """Whether `chances` and `flow` work in every `Arithmetic`, and not only in `CHANCES`."""

    @abc.abstractmethod
    def chances(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Pair:
        """That the system is up, and that it is down."""

    @abc.abstractmethod
    def flow(self, up: Array, down: Array, rates: Array, ring: Arithmetic = CHANCES) -> Array:
        """The sum over the units of a rate times the chance that this unit alone decides."""

    def importances(self, up: Array, down: Array) -> Array:
        """Birnbaum's: for each unit, the chance that the system works with it and not without."""
        return grad(lambda rates: self.flow(up, down, rates))(jnp.zeros_like(up))

    def best_path(self, values: Array, ring: Arithmetic) -> Array:
        """In `LIVES` or `WEIGHTS`."""
        return self.chances(values, jnp.full_like(values, ring.one), ring)[0]

    def may_fail(self, may_be_up: Array, may_be_down: Array) -> Array:
        """Whether any state that the units can be in is a failed one."""
        down = jnp.where(may_be_down, 1.0, 0.0)
        return ~(self.chances(1 - down, down)[1] <= 0)

    def is_series(self) -> bool:
        """Whether it is known to need every unit, so that their cumulative hazards add up."""
        return False

    def doubts(self, up: Array, down: Array) -> Pair | None:
        """Errors beyond a positive sum's, if any: in the smaller chance, and in each importance."""
        return None

    def drift(self, tangent: Self, up: Array, down: Array) -> Array | float:
        """The derivative of the chance of being down, along a change in the rule's own numbers."""
        return 0.0


class Chain(Rule):
    """The series structure or, with up and down exchanged, the parallel one."""

    needs_all: bool = eqx.field(static=True)

    def is_series(self) -> bool:
        return self.needs_all

    def chances(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Pair:
        def join(a: Pair, b: Pair) -> Pair:
            return ring.times(a[0], b[0]), ring.add(a[1], ring.times(a[0], b[1]))

        if self.needs_all:
            return _by_halves(join, (up, down), ring)
        return _by_halves(join, (down, up), ring)[::-1]

    def flow(self, up: Array, down: Array, rates: Array, ring: Arithmetic = CHANCES) -> Array:
        def join(a: Pair, b: Pair) -> Pair:
            return ring.times(a[0], b[0]), ring.either(a[1], b[0], a[0], b[1])

        return _by_halves(join, (up if self.needs_all else down, rates), ring)[1]

    def best_path(self, values: Array, ring: Arithmetic) -> Array:
        # One reduction compiles far faster than the halves.
        if ring is LIVES:
            return jnp.min(values) if self.needs_all else jnp.max(values)
        return jnp.sum(values) if self.needs_all else jnp.min(values)


def _by_halves(join: Callable[[Pair, Pair], Pair], items: Pair, ring: Arithmetic) -> Pair:
    """Join all the items, where joining (one, zero) changes nothing."""
    first, second = items
    while len(first) > 1:
        if len(first) % 2:
            first, second = jnp.append(first, ring.one), jnp.append(second, ring.zero)
        half = len(first) // 2
        first, second = join((first[:half], second[:half]), (first[half:], second[half:]))
    return first[0], second[0]


class AtLeast(Rule):
    """The k-out-of-n structure. It counts survivors or failures, whichever decide sooner."""

    k: Array
    capacity: int = eqx.field(static=True)
    """The highest count that may be needed."""

    def chances(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Pair:
        def with_unit(by_need: Array, unit: Pair) -> tuple[Array, None]:
            hit, miss = unit
            unmet = ring.either(hit, by_need[:, :-1], miss, by_need[:, 1:])
            return jnp.concatenate([by_need[:, :1], unmet], axis=1), None

        counts_up, needed, hit, miss = self._counted(up, down)
        met = np.arange(self.capacity + 1) == 0
        by_need, _ = lax.scan(with_unit, ring.indicator(np.stack([met, ~met])), (hit, miss))
        reached, missed = by_need[:, needed]
        return jnp.where(counts_up, reached, missed), jnp.where(counts_up, missed, reached)

    def flow(self, up: Array, down: Array, rates: Array, ring: Arithmetic = CHANCES) -> Array:
        def with_unit(by_count: Pair, unit: tuple[Array, ...]) -> tuple[Pair, None]:
            (exactly, flow), (hit, miss, rate) = by_count, unit

            def counted(x: Array) -> Array:
                return ring.either(hit, jnp.append(ring.zero, x[:-1]), miss, x)

            return (counted(exactly), ring.add(counted(flow), ring.times(rate, exactly))), None

        _, needed, hit, miss = self._counted(up, down)
        counts = np.arange(self.capacity)
        start = ring.indicator(counts == 0), ring.indicator(counts < 0)
        (_, flow), _ = lax.scan(with_unit, start, (hit, miss, rates))
        return flow[needed - 1]

    def _counted(self, up: Array, down: Array) -> tuple[Array, ...]:
        k = jnp.asarray(self.k).astype(int)
        fatal = len(up) - k + 1
        counts_up = k <= fatal
        hit, miss = jnp.where(counts_up, up, down), jnp.where(counts_up, down, up)
        return counts_up, jnp.minimum(k, fatal), hit, miss


class Connected(Rule):
    """Two-terminal connectivity. The decision diagram is read from its last step."""

    graph: Graph = eqx.field(static=True)

    def chances(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Pair:
        def step(later: Array, unit: tuple) -> tuple[Array, None]:
            up, down, to = unit
            return ring.either(up, _at(later, to[1]), down, _at(later, to[0])), None

        order, successors, root = diagram_of(self.graph)
        ends = ring.indicator(np.arange(successors.shape[-1])[:, None] == [1, 0])
        first, _ = lax.scan(step, ends, (up[order], down[order], successors), reverse=True)
        return first[root, 0], first[root, 1]

    def flow(self, up: Array, down: Array, rates: Array, ring: Arithmetic = CHANCES) -> Array:
        def step(later: Pair, unit: tuple) -> tuple[Pair, None]:
            (flow, differ), (up, down, rate, to, opened, fork_to) = later, unit
            flow = ring.either(up, _at(flow, to[1]), down, _at(flow, to[0]))
            return (
                ring.add(flow, ring.times(rate, _at(differ, opened))),
                ring.either(up, _at(differ, fork_to[1]), down, _at(differ, fork_to[0])),
            ), None

        (order, successors, root), forks = diagram_of(self.graph), forks_of(self.graph)
        ends = (
            ring.indicator(np.zeros(successors.shape[-1], bool)),
            ring.indicator(np.arange(forks.successors.shape[-1]) == 1),
        )
        units = (up[order], down[order], rates[order], successors, *forks)
        (flow, _), _ = lax.scan(step, ends, units, reverse=True)
        return flow[root]


def _at(values: Array, states: Array) -> Array:
    return values.at[states].get(mode="promise_in_bounds", wrap_negative_indices=False)
