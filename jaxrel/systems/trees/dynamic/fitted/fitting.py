"""Which of our own systems a dynamic module is, if its lives are not of phase type."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.dynamic.base import is_always
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic
from jaxrel.systems.trees.dynamic.planning.walks import below, constraints_in, parents_in


class NoFitError(Exception):
    """Its text says what stands in the way."""


class Recipe(NamedTuple):
    """A system of other recipes or of events, by name."""

    kind: str
    parts: tuple["Recipe | str", ...]
    counts: tuple[int, ...] = ()


class Fitting:
    def __init__(
        self, logic: ModuleLogic, events: Mapping[str, Lifetime | bool], dormancy: Mapping[str, Any]
    ) -> None:
        self._gates, self._events = dict(logic.gates), events
        self._dormancy = {x: dormancy[x] for x in logic.dormant if x in dormancy}
        self._parents = parents_in(self._gates)
        self.fixed: list[tuple[str, float]] = []
        """The dormancies that the recipe takes to be 0 or 1."""
        self.alike: list[tuple[str, str]] = []
        """The events that it takes to be equal."""

        if houses := [name for name, life in events.items() if isinstance(life, bool)]:
            raise NoFitError(f"it holds the house event {shown(houses[0])}")
        if pool := self._pool(logic.name) or self._sequence(logic.name):
            self.recipe: Recipe | str = pool
            return
        if constraints := constraints_in(self._gates):
            kind = self._gates[constraints[0]].kind
            raise NoFitError(f"it holds the {kind} gate {shown(constraints[0])}")
        if shared := [name for name, gates in self._parents.items() if len(gates) > 1]:
            raise NoFitError(f"{shown(shared[0])} is an input of several gates")
        self.recipe = self._of(logic.name)

    def _of(self, name: str) -> Recipe | str:
        if (gate := self._gates.get(name)) is None:
            return name
        if len(gate.inputs) == 1:
            return self._of(gate.inputs[0])
        if gate.kind == "spare":
            return self._spares(name, gate.inputs)
        if gate.kind in ("pand", "por"):
            return self._in_order(name, gate.kind, gate.inputs)
        needed = len(gate.inputs) - (gate.k or 0) + 1
        return Recipe(gate.kind, tuple(map(self._of, gate.inputs)), (needed,))

    def _spares(self, name: str, inputs: Sequence[str]) -> Recipe:
        waiting = [x for x in below(inputs[1:], self._gates) if x in self._events]
        aging = [x for x in waiting if not isinstance(self._events[x], Chance)]
        factors = [self._dormancy.get(x, 1.0) for x in aging]
        for kind, factor in ("cold", 0.0), ("and", 1.0):
            if all(is_always(x, factor) for x in factors):
                self.fixed += [(x, factor) for x in aging if x in self._dormancy]
                return Recipe(kind, tuple(map(self._of, inputs)))
        if any(x in self._gates for x in inputs[1:]):
            raise NoFitError(
                f"the spares of {shown(name)} are gates, and neither all cold nor all hot"
            )
        if not all(is_traced(x) or np.all(np.asarray(x) > 0) for x in factors):
            raise NoFitError(f"only some spares of {shown(name)} are cold")
        for each in waiting:
            if stretched(self._events[each], 1.0) is None:  # type: ignore[arg-type]
                raise NoFitError(f"the life of the warm spare {shown(each)} has no scale parameter")
        return Recipe("warm", tuple(map(self._of, inputs)))

    def _in_order(self, name: str, kind: str, inputs: Sequence[str]) -> Recipe:
        for each in below(inputs, self._gates):
            life = self._events.get(each)
            if isinstance(life, Lifetime) and not life._is_unimodal():
                raise NoFitError(f"{shown(each)}, below {shown(name)}, is no plain smooth life")
        first, *others = map(self._of, inputs)
        if kind == "por":
            return Recipe(
                "por", (first, others[0] if len(others) == 1 else Recipe("or", tuple(others)))
            )
        for other in others:
            first = Recipe("pand", (other, first))
        assert isinstance(first, Recipe)
        return first

    def _sequence(self, top: str) -> Recipe | None:
        """Events that age in turn, if the top waits for the last."""
        sequences = [x for x in self._gates.values() if x.kind == "seq"]
        if len(sequences) != 1 or set(inputs := sequences[0].inputs) != set(self._events):
            return None
        gate = self._gates.get(top)
        ends = (
            top == inputs[-1] if gate is None else gate.kind == "and" and inputs[-1] in gate.inputs
        )
        is_all = len(self._gates) == 1 + (gate is not None)
        return Recipe("cold", inputs) if ends and is_all else None

    def _pool(self, top: str) -> Recipe | None:
        """Like units that share cold spares, and of which some number must work."""
        gate = self._gates.get(top)
        if gate is None or gate.kind not in ("and", "or", "atleast"):
            return None
        positions = [x for x in map(self._gates.get, gate.inputs) if x and x.kind == "spare"]
        if not len(self._gates) - 1 == len(positions) == len(gate.inputs):
            return None
        spares, units = set(positions[0].inputs[1:]), {x.inputs[0] for x in positions}
        if len(units - spares) < len(positions) or any(
            set(x.inputs[1:]) != spares for x in positions
        ):
            return None
        first, *others = self._events
        if not all(is_always(self._dormancy.get(x, 1.0), 0) for x in spares):
            return None
        if not all(_are_equal(self._events[first], self._events[x]) for x in others):
            return None
        self.fixed += [(x, 0.0) for x in sorted(spares)]
        # One traced object has one derivative, so its first use can take all of that.
        self.alike += [(first, x) for x in others if not is_traced(self._events[x])]
        fatal = {"and": len(positions), "or": 1}.get(gate.kind, gate.k or 0)
        return Recipe("pool", (first,), (len(positions), len(spares), len(positions) - fatal + 1))


def stretched(life: Lifetime, speed: Any) -> Lifetime | None:
    """The life of the same unit if it ages at that speed, if it has a scale parameter."""
    if isinstance(life, Exponential):
        return life._with(rate=life.rate * speed)
    scale = life._time_scale()
    if scale is None or "." in scale.path:
        return None
    value = getattr(life, scale.path)
    return life._with(**{scale.path: value - jnp.log(speed) if scale.in_logs else value / speed})


def _are_equal(first: Any, second: Any) -> bool:
    if first is second:
        return True
    own, other = jax.tree.leaves(first), jax.tree.leaves(second)
    structure: Any = jax.tree.structure(first)
    is_alike = structure == jax.tree.structure(second) and not is_traced(own, other)
    return is_alike and all(map(np.array_equal, own, other))
