"""The base for a user's own kind of structure."""

import abc
import dataclasses
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import foreign_call, jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.diagrams.combination import Combination, Faults
from jaxrel.numerics.diagrams.structure_functions import LIVES
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.solver.arguments.checks import ArgumentError, known
from jaxrel.solver.functions.user_function import with_named
from jaxrel.solver.interpreter import at_once
from jaxrel.solver.model import Model, describe
from jaxrel.solver.subclasses import follow_changes
from jaxrel.systems.structures.base import Structure

_MOST_FOR_ALL_STATES = 8  # units
_MESSAGES = {
    "not_chances": "returns chances that are negative or do not add up to 1",
    "not_linear": (
        "is not linear in the chances of units[{}], as it must be for independent units. List a "
        "unit once for each copy of it, and use each once in a product"
    ),
    "not_monotone": (
        "is not monotone: the failure of units[{}] can make the system more likely to work. Such a "
        "system has no single time of failure; model it as a MarkovChain"
    ),
}


class Composite(Structure):
    """The base of a new kind of structure of independent `units`.

    A subclass writes `combine`, and declares any numbers of its own with `parameter`. It is built
    as `Kind(units, names=None, **parameters)`, and has every method that a `Series` has.

    Example:
        >>> import jax, jaxrel as jr
        >>> class Pair(jr.Composite):
        ...     coverage: jax.Array = jr.parameter(at_least=0, at_most=1)
        ...     def combine(self, up, down):
        ...         one = up[0] * down[1] + down[0] * up[1]
        ...         works = up[0] * up[1] + self.coverage * one
        ...         return works, down[0] * down[1] + (1 - self.coverage) * one
        >>> print(f"{Pair([jr.Exponential(rate=1)] * 2, coverage=0.9).mean():.4f}")
        1.4000
    """

    _solved_by_combine: ClassVar[bool] = True

    def __init__(
        self, units: Sequence[Lifetime], names: Sequence[str] | None = None, **parameters: Any
    ) -> None:
        self._set_units(units, names)
        fields = self._own_fields()
        for name in parameters.keys() - fields.keys():
            raise TypeError(f"{type(self).__name__} has no parameter called {name}.")
        defaults = {k: x.default for k, x in fields.items() if x.default is not dataclasses.MISSING}
        for name, value in (defaults | parameters).items():
            setattr(self, name, value)

    @abc.abstractmethod
    def combine(self, up: Array, down: Array) -> tuple[Array, Array]:
        """The system's chances of being up and down, from vectors of its units' own.

        It is written with `jax.numpy`, for one time and one parameter point. It must be linear in
        each unit's chances, and no failure may help. Sums and products keep the digits of a small
        chance, and `1 - works` does not.
        """

    def __check_init__(self) -> None:
        Model.__check_init__(self)
        for rule in self._extreme_rules():
            for fault, found in _tried(rule, self)[0]._asdict().items():
                if found.any():
                    unit = np.argwhere(found)[0, -1]
                    values = [f"{k}={describe(getattr(rule.owner, k))}" for k in self._own_fields()]
                    where = f"With {', '.join(values)}, " if values else ""
                    problem = f"{type(self).__name__}.combine {_MESSAGES[fault].format(unit)}."
                    raise ArgumentError("units", where + problem)

    @classmethod
    def _own_fields(cls) -> dict[str, dataclasses.Field]:
        return {x.name: x for x in dataclasses.fields(cls) if x.name[0] != "_"}

    def _rule(self) -> Combination:
        return Combination(self._with(_units=None, _names=None), self._units.count)

    def _extreme_rules(self) -> list[Combination]:
        """The rule at the points of the batch where a parameter is least or greatest, if known."""
        if (owner := known(self._rule().owner)) is None or 0 in (shape := owner.batch_shape):
            return []
        columns = [
            np.broadcast_to(x, shape + x.shape[x.ndim - dims :])
            for _, x, dims in owner._parameters()
        ]
        flat = [x.reshape(int(np.prod(shape)), -1) for x in columns]
        rows = {0, *(i for x in flat for i in (*x.argmin(axis=0), *x.argmax(axis=0)))}
        points = ([x[(*np.unravel_index(i, shape), ...)] for x in columns] for i in sorted(rows))
        structure = jax.tree.structure(owner)
        return [Combination(jax.tree.unflatten(structure, x), self._units.count) for x in points]

    def _redundant(self) -> Collection[int]:
        if not (found := [_tried(rule, self)[1] for rule in self._extreme_rules()]):
            return range(self._units.count)
        return np.flatnonzero(np.any(found, axis=0)).tolist()

    def _end(self, lives: Array) -> Array:
        return self._rule().best_path(lives, LIVES)

    def _drawn_end(self, lives: Array, key: Array) -> Array:
        # One number decides the whole run, so a system that has failed stays failed.
        luck = jax.random.uniform(jax.random.fold_in(key, len(lives)))
        times, works, fails = self._rule().history(lives)
        slack = epsilon() ** 0.75
        sound = jnp.all(jnp.diff(fails) > -slack) & jnp.all(jnp.abs(works + fails - 1) < slack)
        end = jnp.min(jnp.where(fails > luck, times, jnp.inf))
        return jnp.where(sound & ~jnp.isnan(times[-1]), end, jnp.nan)

    def _typical(self) -> Array:
        lives = self._units.each(lambda unit: unit._typical())
        times, _, fails = lax.stop_gradient(self._rule()).history(lives)
        # The median of the failures that come with the units', and not at the start.
        median = jnp.min(jnp.where(fails > (fails[0] + fails[-1]) / 2, times, jnp.inf))
        return jnp.where(median < jnp.inf, median, times[-1])

    def _support(self) -> tuple[Array, Array]:
        starts, ends = self._units.each(lambda unit: unit._support())
        times, _, fails = self._rule().history(starts)
        return jnp.min(jnp.where(fails > 0, times, jnp.inf)), self._end(ends)

    def _corners(self) -> Array:
        # All are kept: a parameter at the end of its range may hide one that its derivative feels.
        return with_named([self._units.gathered(lambda unit: unit._corners())], None)

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in ("units", "names", *self._own_fields())}
        arguments = (f"{name}={describe(x)}" for name, x in values.items() if x is not None)
        return f"{type(self).__name__}({', '.join(arguments)})"


def _tried(rule: Combination, model: Composite) -> tuple[Faults, np.ndarray]:
    """The rule's faults at some trial chances, and which units' failure it may outlive."""
    name = f"{type(model).__name__}.combine"
    try:
        follow_changes(model)
        return at_once(_trial, rule)
    except jax.errors.JAXTypeError as error:
        reason = str(error).partition("\n")[0]
        remedy = "must use jax.numpy, and jnp.where in place of if"
        raise TypeError(f"{name} {remedy}, but calling it raised: {reason}") from error


def _trial(rule: Combination) -> tuple[Faults, Array]:
    name = f"{type(rule.owner).__name__}.combine"
    up = jnp.asarray(_trial_chances(rule.count), real_dtype())
    found = foreign_call(type(rule.owner).combine, rule.owner, up[0], 1 - up[0])
    if not isinstance(found, tuple | list) or [np.shape(x) for x in found] != [(), ()]:
        raise TypeError(f"{name} must return two numbers: the chances of being up and down.")
    outlives = vmap(rule.in_state)(~jnp.eye(rule.count, dtype=bool))[:, 0] > 0
    matters = rule.importances(*jnp.full((2, rule.count), 0.5)) > 0
    return chunked_map(lambda x: rule.faults(x, 1 - x), up, 1), outlives & matters


@lru_cache(maxsize=64)
def _trial_chances(count: int) -> np.ndarray:
    """Rows of chances that the units work: some fractions, and states in which each is sure."""
    random = np.random.default_rng(0)
    fractions = random.uniform(size=(16, count)) ** np.geomspace(0.01, 10, 16)[:, None]
    if count <= _MOST_FOR_ALL_STATES:
        states = (np.arange(2**count)[:, None] >> np.arange(count)) % 2
    else:
        states = random.uniform(size=(128, count)) < np.linspace(0, 1, 128)[:, None]
    return np.vstack([fractions, states])
