"""Sparse state elimination without subtraction, after Grassmann, Taksar and Heyman (1985).

The order is planned on the host, from the pattern alone. Each round takes out states that share no
transition and cause little fill (Markowitz, 1957), so its work is a few gathers and scatters.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax

_PRODUCTS = 4_000_000  # that any chain may take
_PRODUCTS_A_TRANSITION = 4  # and a large one besides
_MAX_ROUNDS = 1500
_MAX_PLANNING = 5e7  # transitions looked at, over all rounds
_STEP_COST = 64  # of one turn of a loop, in products
_ONE, _SPARE = 0, 1  # the first slots of the work array; the states' pivots follow


class EliminationSteps(NamedTuple):
    """The steps of an elimination.

    Both tables have the axes (step, operand, lane). The lanes of a step are independent.
    """

    factoring: np.ndarray
    """Slot a gains b * c / d."""
    solving: np.ndarray
    """State a gains the visits to state b, times the rate in slot c over b's pivot."""
    slots: int
    size: int

    @staticmethod
    def of(sources: np.ndarray, targets: np.ndarray, size: int) -> "EliminationSteps | None":
        """The steps for distinct transitions in sorted order.

        None if elimination fills in too much.
        """
        # Absorption is one more state, to which every state has a transition.
        states, base = np.arange(size), size + 1
        keys = np.append(sources * base + targets, states * base + size)
        order = np.argsort(keys, kind="stable")
        keys, slot, slots = keys[order], 2 + size + order, 2 + size + len(keys)
        products, planning = _PRODUCTS + _PRODUCTS_A_TRANSITION * len(keys), _MAX_PLANNING
        left, ties = np.ones(size, bool), np.random.default_rng(0).random(size)
        factoring: list[np.ndarray] = []
        down: list[np.ndarray] = []
        back: list[np.ndarray] = []
        while left.any():
            sources, targets = np.divmod(keys, base)
            outs = np.bincount(sources, minlength=size)
            fill = outs * np.bincount(targets, minlength=base)[:size]
            planning -= len(keys)
            if fill.sum() > 2 * products or planning < 0 or len(down) == _MAX_ROUNDS:
                return None
            chosen = _independent(sources, targets, fill + ties, left)
            leaves, enters = np.flatnonzero(chosen[sources]), np.flatnonzero(chosen[targets])
            left &= ~chosen[:size]

            counts = outs[targets[enters]]
            first = np.repeat(enters, counts)
            offsets = (np.cumsum(outs) - outs)[targets[enters]] - (np.cumsum(counts) - counts)
            second = np.repeat(offsets, counts) + np.arange(len(first))
            moves = sources[first] != targets[second]
            first, second = first[moves], second[moves]
            products -= len(first)

            kept = ~(chosen[sources] | chosen[targets])
            made = sources[first] * base + targets[second]
            keys, place = np.unique(np.append(keys[kept], made), return_inverse=True)
            new_slot = np.full(len(keys), -1)
            new_slot[place[: kept.sum()]] = slot[kept]
            fresh = np.flatnonzero(new_slot < 0)
            new_slot[fresh], slots = slots + np.arange(len(fresh)), slots + len(fresh)

            ones, gaining = np.full(len(leaves), _ONE), new_slot[place[kept.sum() :]]
            factoring.append(np.stack([2 + sources[leaves], slot[leaves], ones, ones]))
            factoring.append(np.stack([gaining, slot[first], slot[second], 2 + targets[first]]))
            moving = np.stack([targets, sources, slot])
            down.append(moving[:, leaves[targets[leaves] < size]])
            back.append(moving[:, enters])
            slot = new_slot
        return EliminationSteps(
            _packed(factoring, [_SPARE, _ONE, _ONE, _ONE]),
            _packed(down + back[::-1], [size, size, _ONE]),
            slots,
            size,
        )

    def factored(self, rates: Array, exits: Array) -> "Factors":
        def step(work: Array, operands: Any) -> tuple[Array, None]:
            inward, onward, pivot = (_get(work, x) for x in operands[1:])
            return _add(work, operands[0], inward * (onward / pivot)), None

        work = jnp.concatenate([jnp.ones(2), jnp.zeros(self.size), rates, exits])
        work, _ = lax.scan(step, jnp.pad(work, (0, self.slots - len(work))), self.factoring)
        pivots, (to, source, slot) = work[2 : 2 + self.size], self.solving.swapaxes(0, 1)
        # The lanes that only fill a step up point at a last state, which holds 0.
        chances = _get(work, slot) / _get(jnp.append(pivots, 1.0), source)
        return Factors(pivots, to, source, chances)


class Factors(NamedTuple):
    pivots: Array
    """Each state's total rate when it was taken out: 0 if it cannot be absorbed."""
    to: Array | np.ndarray
    source: Array | np.ndarray
    chances: Array

    def times(self, start: Array) -> Array:
        """The mean time in each state before absorption."""
        return self._sweep(start, self.to, self.source, reverse=False) / self.pivots

    def totals(self, reward: Array) -> Array:
        """The transpose: from each state, the mean total of a reward."""
        return self._sweep(reward / self.pivots, self.source, self.to, reverse=True)

    def _sweep(
        self, vector: Array, to: Array | np.ndarray, source: Array | np.ndarray, reverse: bool
    ) -> Array:
        def step(vector: Array, operands: tuple) -> tuple[Array, None]:
            to, source, chances = operands
            return _add(vector, to, chances * _get(vector, source)), None

        steps = to, source, self.chances
        return lax.scan(step, jnp.append(vector, 0.0), steps, reverse=reverse)[0][:-1]


def _independent(
    sources: np.ndarray, targets: np.ndarray, cost: np.ndarray, left: np.ndarray
) -> np.ndarray:
    """Flags for cheap states, no two of them neighbours, and a last one for absorption."""
    cheap = max(np.quantile(cost[left], 0.2), 2 * cost[left].min() + 2)
    free, chosen = np.append(left & (cost <= cheap), False), np.zeros(len(left) + 1, bool)
    for _ in range(3):
        both = free[sources] & free[targets]
        sources, targets, best = sources[both], targets[both], free.copy()
        best[np.where(cost[sources] > cost[targets], sources, targets)] = False
        chosen |= best
        free &= ~best
        free[sources[best[targets]]] = free[targets[best[sources]]] = False
    return chosen


def _packed(groups: list[np.ndarray], idle: list[int]) -> np.ndarray:
    """Groups of shape (operand, product) as steps of the one width that takes least time."""
    lengths, widths = np.array([x.shape[1] for x in groups], int), 2 ** np.arange(2, 14)
    steps = -(-lengths // widths[:, None])
    best = np.argmin(steps.sum(axis=1) * (widths + _STEP_COST))
    room = steps[best] * widths[best]
    table = np.repeat(np.array(idle, np.uint32)[:, None], room.sum(), axis=1)
    for group, start in zip(groups, np.cumsum(room) - room, strict=True):
        table[:, start : start + group.shape[1]] = group
    return table.reshape(len(idle), -1, widths[best]).swapaxes(0, 1).copy()


def _get(values: Array, index: Array | np.ndarray) -> Array:
    return values.at[index].get(mode="promise_in_bounds")


def _add(values: Array, index: Array | np.ndarray, more: Array) -> Array:
    return values.at[index].add(more, mode="promise_in_bounds")
