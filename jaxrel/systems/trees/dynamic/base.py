"""What a dynamic module is, however it is solved."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import custom_jvp, jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import NON_NEGATIVE, checked, is_traced
from jaxrel.solver.model import Methods
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic


class DynamicModule(Lifetime):
    """The time until an independent dynamic part of a tree fails. Its leaves are its events'."""

    _lives: tuple[Lifetime, ...]
    _factors: tuple[Array, ...]
    _name: str = eqx.field(static=True)
    _names: tuple[str, ...] = eqx.field(static=True)
    _houses: tuple[tuple[str, bool], ...] = eqx.field(static=True)
    _slowed: tuple[str, ...] = eqx.field(static=True)
    """The events that have the `_factors` as their dormancies."""
    _doubt: str | None = eqx.field(static=True)
    """Why its life may not be the one that was meant."""

    def _hold(
        self, logic: ModuleLogic, events: Mapping[str, Lifetime | bool], dormancy: Mapping[str, Any]
    ) -> None:
        """Store the events, and the dormancies of those, in `__init__`."""
        lives = {x: life for x, life in events.items() if not isinstance(life, bool)}
        self._name, self._names, self._lives = logic.name, tuple(lives), tuple(lives.values())
        self._houses = tuple((x, state) for x, state in events.items() if isinstance(state, bool))
        self._slowed = tuple(x for x in events if x in dormancy)
        self._factors = tuple(
            checked(f"dormancy.{x}", dormancy[x], NON_NEGATIVE) for x in self._slowed
        )
        unheeded = (x for x in logic.roused if not is_always(dormancy.get(x[0], 1), 1))
        self._doubt = next((_never_waits(*x) for x in unheeded if x[0] in lives), None)

    @property
    def events(self) -> dict[str, Lifetime | bool]:
        return dict(zip(self._names, self._lives, strict=True)) | dict(self._houses)

    @property
    def dormancy(self) -> dict[str, Array]:
        return dict(zip(self._slowed, self._factors, strict=True))

    @property
    @abc.abstractmethod
    def method(self) -> str:
        """How it is solved, in a few words."""

    @abc.abstractmethod
    def _departures(self) -> Array:
        """How far each number that its solution takes as fixed now is from that."""

    def _fixed(self) -> Array:
        """0, whose derivative in any number that is taken as fixed is NaN, and not wrong."""
        return _unforeseen(self._departures())

    def _consistent(self) -> Array:
        factors = jnp.stack([jnp.zeros(()), *self._factors])
        return jnp.all(NON_NEGATIVE.contains(factors)) & jnp.all(self._departures() == 0)

    def _is_costly(self, methods: Methods) -> bool:
        return True

    def _caveat(self, metric: str | None) -> str | None:
        return self._doubt or super()._caveat(metric)

    def __repr__(self) -> str:
        return f"<dynamic module {self._name!r} of {len(self.events):,} events: {self.method}>"


def is_always(value: Any, number: float) -> bool:
    """Whether it is that number in the whole batch, and is not differentiated in."""
    return not is_traced(value) and bool(np.all(np.asarray(value) == number))


def _never_waits(event: str, spare: str) -> str:
    return (
        f"The dormancy of {shown(event)} has no effect, since the spare {shown(spare)} shares a "
        "gate or an event with the working part of the tree. As in Storm, all of it then works "
        "from the start. To let it wait, make the shared part act on it through an fdep gate."
    )


@custom_jvp
def _unforeseen(departures: Array) -> Array:
    return 0 * jnp.sum(departures)


@_unforeseen.defjvp
def _unforeseen_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _unforeseen(*primals), jnp.where(jnp.any(tangents[0] != 0), jnp.nan, 0.0)
