"""A structure function that is known only as a formula for the system's chances.

With independent units that formula is linear in each unit's chances. So all else follows from
calling it with some units pinned up or down. Where a unit's failure is only sometimes fatal, the
formula gives a chance between 0 and 1 even when every unit is pinned.
"""

from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.extend.core import Literal, jaxprs_in_params

from jaxrel.arrays import foreign_call, jnp, jvp, lax, tracing_again, vmap
from jaxrel.numerics.diagrams.structure_functions import CHANCES, LIVES, Arithmetic, Pair, Rule
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import epsilon, max_exponent, real_dtype, tiny

MOST_ENUMERATED = 12
"""The most units for which every state is tried."""

_SLACK = 64  # times its rounding, by which a formula may miss an identity
_FIXED, _POSITIVE, _SUBTRACTED = range(3)  # how a value depends on the units' chances


class Faults(NamedTuple):
    """The assumptions that a formula breaks at some chances of its units."""

    not_chances: Array
    """Its results are negative, or do not add up to 1."""
    not_linear: Array
    """For each unit."""
    not_monotone: Array
    """For each unit: its failure helps."""


class Combination(Rule):
    """The rule that `owner.combine(up, down)` states."""

    owner: Any
    count: int = eqx.field(static=True)

    in_any_ring: ClassVar[bool] = False

    def chances(self, up: Array, down: Array, ring: Arithmetic = CHANCES) -> Pair:
        assert ring is CHANCES
        # Errors are bounded by raising both chances of a unit, so that they add up to over 1.
        total = up + down
        works, fails = jnp.prod(total) * self._called(up / total, down / total)
        return works, fails

    def flow(self, up: Array, down: Array, rates: Array, ring: Arithmetic = CHANCES) -> Array:
        assert ring is CHANCES
        return jnp.sum(rates * self.importances(up, down))

    def importances(self, up: Array, down: Array) -> Array:
        total = up + down
        found = self._differences(*self._pinned(up / total, down / total))[0]
        # Rounding may take one below 0. Its derivative is kept.
        return (found - lax.stop_gradient(jnp.minimum(found, 0.0))) * jnp.prod(total) / total

    def doubts(self, up: Array, down: Array) -> Pair:
        """They are infinite where the formula breaks an assumption."""
        rule, up, down = lax.stop_gradient((self, up, down))
        found, pinned = rule._called(up, down), rule._pinned(up, down)
        broken = jnp.any(jnp.hstack(rule._faults(up, down, found, pinned)))
        noise = rule._rounding(0 * found)
        own = jnp.where(found[0] < found[1], noise[0], noise[1])
        return jnp.where(broken, jnp.inf, own), jnp.where(
            broken, jnp.inf, rule._differences(*pinned)[1]
        )

    def drift(self, tangent: Self, up: Array, down: Array) -> Array:
        found, moved = jvp(lambda rule: rule._called(up, down), (self,), (tangent,))
        return jnp.where(found[0] < found[1], -moved[0], moved[1])

    def faults(self, up: Array, down: Array) -> Faults:
        return self._faults(up, down, self._called(up, down), self._pinned(up, down))

    def in_state(self, is_up: Array) -> Array:
        """The system's two chances, given which units work. Mere rounding counts as 0."""
        found = self._called(jnp.where(is_up, 1.0, 0.0), jnp.where(is_up, 0.0, 1.0))
        return jnp.where(found <= self._rounding(0 * found), 0.0, found)

    def history(self, lives: Array) -> tuple[Array, Array, Array]:
        """The start and each unit's failure, in order, and the system's two chances after each."""
        times = jnp.append(0.0, jnp.sort(lives))
        works, fails = vmap(lambda t: self.in_state(lives > t))(times).T
        return times, works, fails

    def best_path(self, values: Array, ring: Arithmetic) -> Array:
        if ring is LIVES:
            times, works, _ = self.history(values)
            return jnp.min(jnp.where(works > 0, jnp.inf, times))
        rule, weights = lax.stop_gradient((self, values))
        return _weight(rule._lightest_path(weights), values)

    def _called(self, up: Array, down: Array) -> Array:
        found = foreign_call(type(self.owner).combine, self.owner, up, down)
        return jnp.stack([jnp.asarray(x, float) for x in found])

    def _pinned(self, up: Array, down: Array) -> Pair:
        """The system's chances with each unit surely up, and surely down. Axes: (unit, 2)."""
        own, states = np.eye(self.count, dtype=bool), np.array([1.0, 0.0])[:, None, None]
        with_it, without = vmap(vmap(self._called))(
            jnp.where(own, states, up), jnp.where(own, 1 - states, down)
        )
        return with_it, without

    def _rounding(self, found: Array) -> Array:
        """Of the two chances, along a last axis. One that is found by subtraction has a floor."""
        leaves, structure = jax.tree.flatten(self)
        types = tuple(jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in leaves)
        floor = np.array(_subtracts(structure, types), float)
        return (8 + 2 * self.count) * epsilon() * (floor + jnp.abs(found))

    def _differences(self, with_it: Array, without: Array) -> Pair:
        """Each unit's importance and its rounding, from the tail that loses fewer digits."""
        gain, noise = with_it - without, self._rounding(jnp.abs(with_it) + jnp.abs(without))
        return jnp.where(noise[:, 0] < noise[:, 1], gain[:, 0], -gain[:, 1]), jnp.min(noise, axis=1)

    def _faults(self, up: Array, down: Array, found: Array, pinned: Pair) -> Faults:
        mixed = up[:, None] * pinned[0] + down[:, None] * pinned[1]
        # A unit's own two chances may miss 1 by their rounding.
        slack = _SLACK * (8 + 2 * self.count) * epsilon() + 2 * jnp.sum(jnp.abs(up + down - 1))
        importance, noise = self._differences(*pinned)
        return Faults(
            ~((jnp.abs(jnp.sum(found) - 1) <= slack) & jnp.all(found >= -slack)),
            ~jnp.all(jnp.abs(mixed - found) <= slack, axis=1),
            importance < -_SLACK * noise - tiny(),
        )

    def _lightest_path(self, weights: Array) -> Array:
        """Each unit's share, 0 or 1, in the lightest set with which the system may work."""

        def without(path: Array, unit: Array) -> tuple[Array, None]:
            fewer = path & (np.arange(self.count) != unit)
            return jnp.where(self.in_state(fewer)[0] > 0, fewer, path), None

        # Dropping the heaviest units first settles whether the least weight is 0 or infinite.
        greedy = 1.0 * lax.scan(without, jnp.ones(self.count, bool), jnp.argsort(-weights))[0]
        bound = _weight(greedy, weights)

        def lighter() -> Array:
            if self.count <= MOST_ENUMERATED:
                states = (np.arange(2**self.count)[:, None] >> np.arange(self.count)) % 2 == 1
                works = vmap(self.in_state)(states)[:, 0] > 0
                best = jnp.argmin(jnp.where(works, _weight(states, weights), jnp.inf))
                return jnp.where(jnp.asarray(states)[best], 1.0, 0.0)
            # Far enough into the tail, the lightest paths alone keep the system up.
            up = jnp.exp(-0.8 * max_exponent() * weights / bound)
            works = self._called(up, 1 - up)
            shares = up * self.importances(up, 1 - up) / works[0]
            has_digits = works[0] > 1e6 * self._rounding(works)[0]
            return jnp.where(has_digits & (_weight(shares, weights) < bound), shares, greedy)

        return when((bound > 0) & (bound < jnp.inf), lighter, greedy)


def _weight(shares: Any, weights: Array) -> Array:
    return jnp.sum(shares * jnp.where(shares > 0, weights, 0.0), axis=-1)


@lru_cache(maxsize=64)
def _subtracts(structure: Any, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> tuple[bool, ...]:
    """For each of the two chances, whether the units' chances are subtracted on the way to it."""
    rule = jax.tree.unflatten(structure, leaves)
    chances = jax.ShapeDtypeStruct((rule.count,), real_dtype())
    with tracing_again():
        trace = jax.make_jaxpr(lambda rule, *x: rule.owner.combine(*x))(rule, chances, chances)
    kinds = _kinds(trace.jaxpr, [_FIXED] * len(leaves) + [_POSITIVE] * 2)
    return tuple(kind == _SUBTRACTED for kind in kinds)


def _kinds(jaxpr: Any, inputs: list[int]) -> list[int]:
    """How each result of a trace depends on the units' chances."""
    kinds = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(variables: Any) -> list[int]:
        return [_FIXED if isinstance(x, Literal) else kinds.get(x, _FIXED) for x in variables]

    for step in jaxpr.eqns:
        given, name = read(step.invars), step.primitive.name
        worst, inner = max(given, default=_FIXED), list(jaxprs_in_params(step.params))
        if name in ("jit", "pjit"):
            kinds.update(zip(step.outvars, _kinds(inner[0], given), strict=True))
            continue
        if worst == _POSITIVE:
            # What a loop carries is not followed from one turn to the next.
            within = (kind for x in inner for kind in _kinds(x, [worst] * len(x.invars)))
            negative = any(isinstance(x, Literal) and np.any(x.val < 0) for x in step.invars)
            signed = name in ("sub", "neg") or (negative and name in ("add", "mul", "div"))
            is_real = any(np.issubdtype(x.aval.dtype, np.floating) for x in step.outvars)
            worst = _SUBTRACTED if signed and is_real else max([worst, *within])
        kinds.update(dict.fromkeys(step.outvars, worst))
    return read(jaxpr.outvars)
