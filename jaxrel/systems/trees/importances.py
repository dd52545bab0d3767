"""Every event's importances, from one reverse pass over the diagram."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.numerics.precision import epsilon
from jaxrel.solver.accuracy_warning import muted, warn, warn_of_caveat, warn_of_limit
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.evaluation import as_jax, judged_call, plain_call
from jaxrel.solver.task import DEFAULT_TOLERANCE, SMALLEST_PROBABILITY, default_tolerance
from jaxrel.systems.structures.series_parallel import Series
from jaxrel.systems.trees.direct.blocks import Arrays, BlockSolver, misses
from jaxrel.systems.trees.direct.solving import Question, solved
from jaxrel.systems.trees.direct.states import Chances

_SIX_DIGITS = 1e-6
_GROSS_MISS = 1e-4
_CANCELLED = 0.5


@jax.tree_util.register_static
class _Names(tuple[str, ...]):
    """So that importances can be returned from `jit`."""


class Importances(NamedTuple):
    """Each array has the events along its last axis, in the order of `names`.

    P is the top's chance, and P1 and P0 are the same with one event sure and impossible. Where P is
    0, the three ratios are NaN.
    """

    names: tuple[str, ...]
    probability: Array
    """Each event's own."""
    birnbaum: Array
    """P1 − P0."""
    fussell_vesely: Array
    """(P − P0) / P."""
    achievement_worth: Array
    """P1 / P."""
    reduction_worth: Array
    """P / P0. It is infinite for an event that is in every cut set."""


def importances_of(tree: Any, t: Any) -> Importances:
    if is_traced(tree, t):
        return Importances(_Names(tree.names), *_traced(tree, t))
    warn_of_caveat(tree, "probability")
    if np.isinf(t).any():
        warn_of_limit(tree, "probability")
    found, missed = solved(tree, _ALL, t, True, default_tolerance())
    if missed.any():
        first = tuple(map(int, np.unravel_index(np.argmax(missed), missed.shape)))
        where = f" at {missed.sum():,} of {missed.size:,} points, first at {first}" * bool(first)
        warn(
            f"FaultTree.importances: some miss the accuracy contract{where}. jaxrel.evaluate gives "
            'the errors of "probability" and "availability_birnbaum_importance".'
        )
    return Importances(_Names(tree.names), *map(as_jax, found))


def _all(blocks: BlockSolver, events: Chances, factor: float) -> tuple[Arrays, np.ndarray]:
    top, top_error, slopes, errors = blocks.slopes(events)
    digits = _SIX_DIGITS * factor
    missed = ~np.isfinite(errors.sum(axis=0)) | misses(slopes, errors, factor).any(axis=0)
    missed |= top_error > digits * np.maximum(top, SMALLEST_PROBABILITY)
    # P0 and P1, as shares of P. Either may cancel, and is then solved with its event pinned.
    relative = slopes * (1 / top)
    lost = events.true * relative
    without, with_it = 1 - lost, 1 + events.false * relative
    for state, ratio, weight in ((0.0, without, events.true), (1.0, with_it, events.false)):
        own = variables, columns = np.nonzero(ratio < _CANCELLED)
        blur = weight[own] * (errors[own] + np.abs(relative[own]) * top_error[columns])
        if events.error is not None:
            blur += np.abs(slopes[own]) * events.error[own]
        is_lost = blur / top[columns] + epsilon() > digits / 2 * ratio[own]
        variables, columns = variables[is_lost], columns[is_lost]
        for start in range(0, len(columns), blocks.size):
            own = variables[start : start + blocks.size], columns[start : start + blocks.size]
            value, error = _pinned(blocks, events, *own, state)
            ratio[own] = value / top[own[1]]
            missed[own[1][error > digits * np.maximum(value, SMALLEST_PROBABILITY)]] = True
    if not (is_possible := top > 0).all():
        lost, with_it, without = (
            np.where(is_possible, x, np.nan) for x in (lost, with_it, without)
        )
    return (events.true, slopes, lost, with_it, 1 / without), missed


def _pinned(
    blocks: BlockSolver, events: Chances, variables: np.ndarray, columns: np.ndarray, state: float
) -> Arrays:
    some, own = events.at(columns), (variables, np.arange(len(columns)))
    some.true[own], some.false[own] = state, 1 - state
    if some.error is not None:
        some.error[own] = 0
    value, _, error = blocks.tails(some)
    return value, error


_ALL = Question(_all, (True,) * 5)


def _traced(tree: Any, t: Any) -> list[Array]:
    """A worth that has lost its digits is NaN, as any gross miss is where it cannot warn."""
    slopes = judged_call(tree, "availability_birnbaum_importance", t)
    with muted("caveats"):
        top, top_error = (x[..., None] for x in judged_call(tree, "probability", t)[:2])
        each = (plain_call(Series([unit]), "unavailability", t) for unit in tree.units)
        chances = jnp.stack([jnp.broadcast_to(x, top.shape[:-1]) for x in each], axis=-1)
    relative = slopes.value / top
    spread = (slopes.error + jnp.abs(relative) * top_error) / top
    limit = _GROSS_MISS * default_tolerance() / DEFAULT_TOLERANCE

    def ratio(weight: Array) -> Array:
        found = 1 + weight * relative
        return found * jnp.where(jnp.abs(weight) * spread <= limit * found, 1.0, jnp.nan)

    return [chances, slopes.value, chances * relative, ratio(1 - chances), 1 / ratio(-chances)]
