"""One random life of a pool, by its rules. Only the first few failures are ever held."""

from collections.abc import Callable

from jax import Array

from jaxrel.arrays import jnp, lax

_VACANCIES_A_PASS = 16

Draw = Callable[[Array], Array]
"""The life of the unit with some number. The same number gives the same life."""


def first_vacancy(first: Draw, spare: Draw, active: Array, replacements: Array, size: int) -> Array:
    """The time of the failure after these `replacements`, which are fewer than `size`."""

    def install(i: Array, due: Array) -> Array:
        return due.at[jnp.argmax(due)].min(first(i))

    due = lax.fori_loop(0, active, install, jnp.full(size, jnp.inf))
    return jnp.min(_replaced(due, spare, replacements))


def later_vacancy(
    first: Draw, spare: Draw, active: Array, replacements: Array, size: int, allowed: Array
) -> Array:
    """The time at which more than `allowed` positions are empty."""

    def install(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        due, held = carry
        latest, life = jnp.argmax(due), first(i)
        position = jnp.where(life < due[latest], i, held[latest])
        return due.at[latest].min(life), held.at[latest].set(position)

    due, held = lax.fori_loop(0, active, install, (jnp.full(size, jnp.inf), jnp.full(size, -1)))
    due, room = _replaced(due, spare, replacements), size + _VACANCIES_A_PASS

    def next_few(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        since, left = carry

        def consider(i: Array, ends: Array) -> Array:
            life = first(i)
            counts = (life > since) & jnp.all(held != i)
            return ends.at[jnp.argmax(ends)].min(jnp.where(counts, life, jnp.inf))

        ends = jnp.full(room, jnp.inf).at[:size].set(jnp.where(due > since, due, jnp.inf))
        ends = jnp.sort(lax.fori_loop(0, active, consider, ends))
        return ends[jnp.minimum(left, room - 1)], left - room

    return lax.while_loop(lambda carry: carry[1] >= 0, next_few, (jnp.full((), -1.0), allowed))[0]


def _replaced(due: Array, spare: Draw, replacements: Array) -> Array:
    return lax.fori_loop(0, replacements, lambda i, x: x.at[jnp.argmin(x)].add(spare(i)), due)
