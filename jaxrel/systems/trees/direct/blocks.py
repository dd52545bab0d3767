"""The answers for one block of columns, with errors that include those of the events.

A chance is a sum of positive products. So raising both tails of every variable by its error, and
solving again, bounds the error of the result to all orders. That is spared where the variables'
relative errors, added up, are already small enough.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxrel.lifetimes.metrics import absolute_and_six_digits
from jaxrel.numerics.boolean import sweeps
from jaxrel.numerics.boolean.circuit import Circuit
from jaxrel.numerics.boolean.diagram import bdd_of
from jaxrel.numerics.precision import real_dtype
from jaxrel.systems.trees.direct.lanes import Lanes
from jaxrel.systems.trees.direct.states import Chances

Arrays = Sequence[np.ndarray]

_WORTH_COMPILING = 1e7  # nodes times columns
_FEWEST_FOR_LANES = 64
_NUMBERS_IN_A_SWEEP = 2**21
_SMALL_SHARE = 1e-10


class BlockSolver:
    """For a call with that many `columns` in all."""

    def __init__(self, circuit: Circuit, columns: int, with_importances: bool) -> None:
        self._circuit, self._bdd = circuit, bdd_of(circuit)
        work = self._bdd.nodes * columns * (10 if with_importances else 1)
        pays = columns > _FEWEST_FOR_LANES and work > _WORTH_COMPILING
        is_able = real_dtype() == np.float64 and self._bdd.root > 1
        self._lanes = Lanes(self._bdd, with_importances) if pays and is_able else None
        self._width = max(_NUMBERS_IN_A_SWEEP // (self._bdd.rows * (1 + 3 * with_importances)), 1)
        self.size = self._lanes.sizes.columns if self._lanes else self._width

    def tails(self, events: Chances) -> Arrays:
        """The top's chances of being true and false, and the error of the smaller."""
        true, false, error = self._tails(events)
        if events.error is not None:
            is_true = true <= false
            share = _relative_error(events)
            own = np.where(is_true, true, false) * share
            if len(rough := np.flatnonzero(share > _SMALL_SHARE)):
                raised, total = _raised(events.at(rough))
                above = np.prod(total, axis=0) * self._tails(raised)[:2]
                own[rough] = np.min(np.abs(above - np.array([true, false])[:, rough]), axis=0)
            error = error + own
        return true, false, error

    def slopes(self, events: Chances) -> Arrays:
        """The top's chance and its error; its derivative in each variable's, and that error."""
        true, top_error, slopes, error = self._slopes(events)
        if events.error is None:
            return true, top_error, slopes, error
        share, either = _relative_error(events), self._circuit.two_sided
        own_top, own = true * share, np.abs(slopes) * share
        if len(rough := np.flatnonzero((share > _SMALL_SHARE) | either.any())):
            some = events.at(rough)
            raised, total = _raised(some)
            above, _, steeper, _ = self._slopes(raised)
            whole = np.prod(total, axis=0)
            own_top[rough] = np.abs(above * whole - true[rough])
            gaps = np.abs(steeper * (whole / total) - slopes[:, rough])
            if either.any():
                # Such a slope has terms of both signs, whose changes could cancel.
                sizes = (self._in_pieces(self._sizes, x)[0] for x in (raised, some))
                gaps[either] = np.abs(next(sizes) * (whole / total) - next(sizes))[either]
            own[:, rough] = gaps
        return true, top_error + own_top, slopes, error + own

    def _tails(self, events: Chances) -> np.ndarray:
        if self._lanes is None:
            return np.array(self._in_pieces(self._swept_tails, events))
        true, error = self._lanes.chance(*events[:2], self._circuit.is_monotone)
        found = np.array([true, 1 - true, error])
        if len(rough := np.flatnonzero(error > _SMALL_SHARE * found[:2].min(axis=0))):
            found[:, rough] = self._in_pieces(self._swept_tails, events.at(rough))
        return found

    def _slopes(self, events: Chances) -> Arrays:
        if self._lanes is None:
            return self._in_pieces(self._swept_slopes, events)
        found = self._lanes.importances(*events[:2], wide=False)
        rough = np.flatnonzero(_are_rough(found))
        for solve in (self._wide_slopes, partial(self._in_pieces, self._swept_slopes)):
            if len(rough):
                better = solve(events.at(rough))
                for every, some in zip(found, better, strict=True):
                    every[..., rough] = some
                rough = rough[_are_rough(better)]
        return found

    def _wide_slopes(self, events: Chances) -> Arrays:
        assert self._lanes is not None
        return self._lanes.importances(*events[:2], wide=True)

    def _swept_tails(self, events: Chances) -> Arrays:
        true, false = sweeps.chances(self._bdd, *events[:2])[:, self._bdd.root]
        is_true = true <= false
        small = np.where(is_true, true, false)
        error = sweeps.rounding(self._bdd) * small
        return np.where(is_true, small, 1 - small), np.where(is_true, 1 - small, small), error

    def _swept_slopes(self, events: Chances) -> Arrays:
        (true, _), own = sweeps.importances(self._bdd, *events[:2])
        return np.minimum(true, 1.0), sweeps.rounding(self._bdd) * true, *own

    def _sizes(self, events: Chances) -> Arrays:
        return [sweeps.sizes_of_terms(self._bdd, *events[:2])]

    def _in_pieces(self, solve: Callable[[Chances], Arrays], events: Chances) -> Any:
        starts = range(0, events.true.shape[1], self._width)
        pieces = [solve(events.at(slice(x, x + self._width))) for x in starts]
        return [np.concatenate(x, axis=-1) for x in zip(*pieces, strict=True)]


def _are_rough(found: Arrays) -> np.ndarray:
    """Which columns' rounding takes nearly all of the error that the contract allows."""
    top, top_error, slopes, errors = found
    return misses(slopes, errors, 0.9).any(axis=0) | (top_error > _SMALL_SHARE * top)


def misses(value: np.ndarray, error: np.ndarray, factor: float) -> np.ndarray:
    """Whether the error is over that many times what the contract allows in a chance."""
    return error > factor * absolute_and_six_digits(np, np.abs(value), None)


def _relative_error(events: Chances) -> np.ndarray:
    """Of any product of the variables' chances, if it is small."""
    assert events.error is not None
    shares = np.where(events.error == 0, 0.0, events.error / np.minimum(*events[:2]))
    return np.expm1(np.sum(np.abs(shares), axis=0))


def _raised(events: Chances) -> tuple[Chances, np.ndarray]:
    """They are scaled to add up to 1 again, and come with the factors by which they were."""
    assert events.error is not None
    error = np.minimum(events.error, 1.0)
    total = 1 + 2 * error
    return Chances((events.true + error) / total, (events.false + error) / total, None), total
