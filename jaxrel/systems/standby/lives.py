"""What a standby system asks of its lives, at whole arrays of times."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import InTurn, Lifetime
from jaxrel.numerics.estimate import Snapshot, cumulative_hazard_of, select
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import epsilon, max_exponent, tiny
from jaxrel.numerics.quadrature.panels import at_least_a_moment
from jaxrel.numerics.roots import find_quantile
from jaxrel.solver.model import Effort

T = TypeVar("T")

Lives = Lifetime | tuple[Lifetime, ...]
"""One life for all units, or one for each."""


class Curves(NamedTuple):
    reliability: Array
    unreliability: Array
    density: Array


def in_turn(lives: Sequence[Lifetime], spares: Array) -> InTurn:
    """The units if no spare aged in store, which outlast the system."""
    return InTurn(lives, spares + 1 if len(lives) == 1 else 1)


def each_of(lives: Lives | None) -> tuple[Lifetime, ...]:
    return () if lives is None else lives if isinstance(lives, tuple) else (lives,)


def ask(lives: Lives, index: Any, question: Callable[[Lifetime], T]) -> T:
    """The answer of one of several lives. Those of one kind are traced once."""
    if not isinstance(lives, tuple):
        return question(lives)
    kinds: dict[Any, list[int]] = {}
    for i, life in enumerate(lives):
        leaves, structure = jax.tree.flatten(life)
        kinds.setdefault((structure, *map(np.shape, leaves)), []).append(i)
    kind, rank = np.zeros((2, len(lives)), int)
    for number, members in enumerate(kinds.values()):
        kind[members], rank[members] = number, np.arange(len(members))

    def answer(members: list[int]) -> T:
        own = jnp.asarray(rank)[index]
        life = jax.tree.map(lambda *leaves: jnp.stack(leaves)[own], *(lives[i] for i in members))
        return jax.tree.map(lambda x: jnp.asarray(x, float), question(life))

    branches = [partial(answer, members) for members in kinds.values()]
    return lax.switch(jnp.asarray(kind)[index], branches)


def curves(life: Lifetime, t: Array, effort: Effort, rough: Any = 0.0) -> Curves:
    """A life's curves at t.

    Where `rough` is 1, a life that is itself computed on a grid is off by its whole error.
    """
    if (formulas := life._formulas()) is not None:
        return Curves(*formulas._curves(at_least_a_moment(t)))
    wait, body = life._wait_and_body() or (0.0, life)
    if body._formulas() is not None:
        return select(t < wait, Curves(*Snapshot.certain(0)[:3]), curves(body, t - wait, effort))
    now = _at_each(partial(life._snapshot, effort=effort), t)
    if not _is_approximate(life):
        return Curves(now.reliability, now.unreliability, now.density)
    shift, change = (
        rough * lax.stop_gradient(jnp.where(jnp.isfinite(error), error, 1.0))
        for error in (now.error, now.density_error)
    )
    return Curves(now.reliability - shift, now.unreliability + shift, now.density + change)


def hazards(life: Lifetime, t: Array, effort: Effort, rough: Any = 0.0) -> tuple[Array, Array]:
    """The hazard and its integral, likewise."""
    if (formulas := life._formulas()) is not None:
        return formulas._hazard_and_integral(at_least_a_moment(t))
    if _is_approximate(life):
        now = curves(life, t, effort, rough)
        alive = now.reliability > 0
        total = cumulative_hazard_of(now.reliability, now.unreliability)
        return jnp.where(alive, now.density / now.reliability, 0), jnp.where(alive, total, jnp.inf)
    hazard, integral = _at_each(partial(life._hazards, effort=effort), t)
    return hazard.value, integral.value


def age_at(life: Lifetime, total: Array, effort: Effort) -> Array:
    """The least age at which the cumulative hazard reaches `total`."""
    safe = jnp.where(total > tiny(), jnp.where(total < 1 / tiny(), total, 1 / tiny()), tiny())
    age = life._age_at(safe)
    if age is None:
        delay, body = life._wait_and_body() or (0.0, life)
        guess = lax.stop_gradient(body._typical())

        def search(target: Array) -> Array:
            odds = partial(_hazard_as_odds, effort=effort)
            return find_quantile(odds, (body, target), jnp.asarray(0.5), guess).value

        found = _at_each(search, jnp.where(safe < max_exponent(), safe, max_exponent()))
        # An age that sits on a jump has no finite derivative of its own.
        corners = jnp.append(body._corners(), 0.0)
        nearest = corners[jnp.argmin(jnp.abs(found[..., None] - corners), axis=-1)]
        on_corner = jnp.abs(nearest - found) <= 16 * epsilon() * nearest
        age = delay + jnp.where(on_corner, nearest, found)
    return jnp.where(total > 0, jnp.where(age < 1 / tiny(), age, 1 / tiny()), 0.0)


def _hazard_as_odds(problem: tuple[Lifetime, Array], t: Array, effort: Effort) -> Snapshot:
    """A distribution whose median is the age sought, and which is never far in a tail there."""
    life, target = problem
    hazard, total = hazards(life, t, effort)
    ended = total > target / tiny()
    upper = jnp.where(ended, 0.0, 1 / (1 + total / target))
    density = jnp.where(ended, 0.0, hazard / target * upper**2)
    lower = jnp.where(ended, 1.0, total / target * upper)
    return Snapshot(upper, lower, jnp.asarray(2e3 * epsilon()), density, density)


def _is_approximate(life: Lifetime) -> bool:
    return not life._methods().exact


def _at_each(function: Callable[[Array], T], t: Array) -> T:
    found = chunked_map(function, t.ravel())
    return jax.tree.map(lambda x: x.reshape(t.shape), found)
