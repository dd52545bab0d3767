"""Checkpointed reverse-mode differentiation of a loop of unknown length, in logarithmic memory."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax import Array

from jaxrel.arrays import jnp, lax

State = TypeVar("State")

_SLOTS = 22
MAX_ROUNDS = 2 ** (_SLOTS - 1) - 1


def loop(
    unfinished: Callable[[Any, State], Array],
    advance: Callable[[Any, State], State],
    fixed: Any,
    start: State,
    reverse: bool,
) -> State:
    """`lax.while_loop` for forward mode or, if `reverse`, for reverse mode alone.

    The state holds only floats, and the two functions get every traced value through `fixed`.
    """
    if reverse:
        return _reversible(unfinished, advance, fixed, start)
    return lax.while_loop(partial(unfinished, fixed), partial(advance, fixed), start)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _reversible(unfinished: Any, advance: Any, fixed: Any, start: Any) -> Any:
    return loop(unfinished, advance, fixed, start, reverse=False)


def _slot(rounds: Array) -> Array:
    """The state after n rounds is kept in the slot of n's lowest set bit, until overwritten."""
    return jnp.minimum(lax.population_count((rounds & -rounds) - 1), _SLOTS - 1)


def _advance_and_keep(advance: Any, fixed: Any, carry: tuple[Array, Any, Any]) -> Any:
    rounds, state, kept = carry
    rounds, state = rounds + 1, advance(fixed, state)
    return rounds, state, jax.tree.map(lambda all_, x: all_.at[_slot(rounds)].set(x), kept, state)


def _forward(unfinished: Any, advance: Any, fixed: Any, start: Any) -> Any:
    kept = jax.tree.map(lambda x: jnp.broadcast_to(x, (_SLOTS, *x.shape)), start)
    rounds, end, kept = lax.while_loop(
        lambda carry: unfinished(fixed, carry[1]),
        partial(_advance_and_keep, advance, fixed),
        (jnp.zeros((), jnp.int32), start, kept),
    )
    return end, (fixed, rounds, kept)


def _backward(unfinished: Any, advance: Any, saved: Any, end_bar: Any) -> Any:
    fixed, rounds, kept = saved
    floats, others = eqx.partition(fixed, eqx.is_inexact_array)

    def undo(carry: tuple[Array, Any, Any, Any]) -> tuple[Array, Any, Any, Any]:
        rounds, kept, state_bar, fixed_bar = carry
        restart = rounds & (rounds - 1)
        _, before, kept = lax.while_loop(
            lambda inner: inner[0] < rounds - 1,
            partial(_advance_and_keep, advance, fixed),
            (restart, jax.tree.map(lambda x: x[_slot(restart)], kept), kept),
        )
        _, pull_back = jax.vjp(lambda f, s: advance(eqx.combine(f, others), s), floats, before)
        more, state_bar = pull_back(state_bar)
        return rounds - 1, kept, state_bar, jax.tree.map(jnp.add, fixed_bar, more)

    start = (rounds, kept, end_bar, jax.tree.map(jnp.zeros_like, floats))
    _, _, start_bar, fixed_bar = lax.while_loop(lambda carry: carry[0] > 0, undo, start)
    return fixed_bar, start_bar


_reversible.defvjp(_forward, _backward)
