"""A circuit as a structure's rule, for formulas that are traced. A variable is true if it is down.

The diagram is cut into blocks of one width, each within a level, and a scan takes them in turn.
"""

from functools import lru_cache
from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.boolean.circuit import PARITY, Circuit
from jaxrel.numerics.boolean.diagram import FIRST_VARIABLE, Bdd, bdd_of
from jaxrel.numerics.boolean.sweeps import importances, rounding
from jaxrel.numerics.diagrams.structure_functions import CHANCES, Arithmetic, Pair, Rule
from jaxrel.numerics.precision import epsilon

_POSSIBLE = Arithmetic(jnp.maximum, jnp.minimum, 0.0, 1.0)


class _Blocks(NamedTuple):
    starts: np.ndarray
    """The first row that each writes."""
    reads: np.ndarray
    """With the axes (block, 3, node): the rows of the test, and of the high and low children."""
    root: int

    @property
    def added(self) -> int:
        return len(self.starts) * self.reads.shape[-1]


class DiagramRule(Rule):
    circuit: Circuit = eqx.field(static=True)

    in_any_ring: ClassVar[bool] = False

    def chances(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Pair:
        # Errors are bounded by raising both chances of a unit, so that they add up to over 1.
        total = up + down
        tails = self._tails(up / total, down / total)[self._blocks().root] * jnp.prod(total)
        return tails[0], tails[1]

    def flow(self, up: Array, down: Array, rates: Array, ring: Arithmetic = CHANCES) -> Array:
        return jnp.sum(rates * self.importances(up, down))

    def importances(self, up: Array, down: Array) -> Array:
        total = up + down
        return self._reversed(up / total, down / total, False)[:, 0] * jnp.prod(total) / total

    def doubts(self, up: Array, down: Array) -> Pair:
        """An importance is a sum of differences."""
        noise = self._reversed(*lax.stop_gradient((up, down)), True)
        return jnp.zeros(()), noise[:, 1]

    def may_fail(self, may_be_up: Array, may_be_down: Array) -> Array:
        up, down = (jnp.where(x, 1.0, 0.0) for x in (may_be_up, may_be_down))
        return self._tails(up, down, _POSSIBLE)[self._blocks().root, 1] > 0

    def best_path(self, values: Array, ring: Arithmetic) -> Array:
        return self._tails(values, jnp.full_like(values, ring.one), ring)[self._blocks().root, 0]

    def _blocks(self) -> _Blocks:
        return _blocks_of(bdd_of(self.circuit))

    def _tails(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Array:
        """Every row's chances of being false and true, along a last axis."""
        blocks = self._blocks()

        def step(rows: Array, block: tuple) -> tuple[Array, None]:
            start, reads = block
            test, high, low = rows[reads]
            new = ring.either(test[:, 1:], high, test[:, :1], low)
            return lax.dynamic_update_slice_in_dim(rows, new, start, 0), None

        ends = ring.indicator(np.eye(2, dtype=bool))
        rest = jnp.full((blocks.added, 2), ring.zero)
        rows = jnp.concatenate([ends, jnp.stack([up, down], axis=-1), rest])
        return lax.scan(step, rows, blocks[:2])[0] if blocks.added else rows

    def _reversed(self, up: Array, down: Array, with_noise: bool) -> Array:
        """The top's derivative in each variable's chance and, along a last axis, its rounding."""
        blocks, tails = self._blocks(), self._tails(up, down)
        share = rounding(bdd_of(self.circuit), epsilon())

        def step(weights: Array, block: tuple) -> tuple[Array, None]:
            start, reads = block
            own = lax.dynamic_slice_in_dim(weights, start, reads.shape[-1])
            test, high, low = tails[reads]
            # The smaller tails lose fewer digits.
            gaps, sums = high - low, high + low
            is_down = (sums[:, 1] <= sums[:, 0])[:, None]
            gap = jnp.where(is_down, gaps[:, 1:], -gaps[:, :1])
            to_test = own[:, :1] * gap
            if with_noise:
                noise = share * jnp.where(is_down, sums[:, 1:], sums[:, :1])
                noise = jnp.abs(own[:, :1]) * noise + own[:, 1:] * (jnp.abs(gap) + noise)
                to_test = jnp.concatenate([to_test, noise], axis=-1)
            terms = jnp.stack([to_test, own * test[:, 1:], own * test[:, :1]])
            return weights.at[reads].add(terms), None

        weights = jnp.zeros((len(tails), 1 + with_noise)).at[blocks.root, 0].set(1.0)
        if blocks.added:
            weights = lax.scan(step, weights, blocks[:2], reverse=True)[0]
        return weights[FIRST_VARIABLE : FIRST_VARIABLE + len(up)]


@lru_cache(maxsize=16)
def _blocks_of(bdd: Bdd) -> _Blocks:
    sizes, first = np.diff(bdd.starts), bdd.variable_rows.stop
    width = max(bdd.nodes // max(len(sizes), 1), 1)
    counts = -(-sizes // width)
    shifts = width * (np.cumsum(counts) - counts) + first - bdd.starts[:-1]
    place = np.arange(bdd.rows)
    place[first:] += np.repeat(shifts, sizes)
    reads = np.zeros((3, counts.sum() * width), np.int32)
    reads[:, place[first:] - first] = place[np.array([bdd.test, bdd.high, bdd.low])[:, first:]]
    starts = first + width * np.arange(counts.sum(), dtype=np.int32)
    return _Blocks(starts, reads.reshape(3, -1, width).swapaxes(0, 1), int(place[bdd.root]))


def occurrence(circuit: Circuit, times: Array) -> Array:
    """When the top turns true if the variables do at these times. It needs no diagram.

    A negation changes a time's sign. So with infinite times of either sign, this is the circuit's
    value even if it is not monotone.
    """
    found = [jnp.full((), jnp.inf), *times]

    def signed(literal: int) -> Array:
        return -found[literal >> 1] if literal & 1 else found[literal >> 1]

    for k, literals in circuit.gates:
        inputs = jnp.stack([signed(x) for x in literals])
        if k == PARITY:
            found.append(jnp.where(jnp.sum(inputs < 0) % 2 == 1, -jnp.inf, jnp.inf))
        elif k in (1, len(literals)):
            found.append(jnp.min(inputs) if k == 1 else jnp.max(inputs))
        else:
            found.append(jnp.sort(inputs)[k - 1])
    return signed(circuit.top)


@lru_cache(maxsize=16)
def redundant(circuit: Circuit) -> tuple[int, ...]:
    """The variables that matter, but do not alone make the top of a monotone circuit true."""
    bdd = bdd_of(circuit)
    # With every variable false, a slope is 1 for those that do, and 0 for the rest.
    true = np.tile([0.0, 0.5], (bdd.variables, 1))
    alone, matters = importances(bdd, true, 1 - true)[1][0].T
    return tuple(np.flatnonzero((alone < 0.5) & (matters > 0)).tolist())
