"""An allocation's objective function: a kit's loss, from its parts' cumulative hazards."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.tails import tails_from_cumulative_hazard
from jaxrel.numerics.diagrams.rule_tree import RuleTree
from jaxrel.numerics.estimate import cumulative_hazard_of
from jaxrel.numerics.precision import tiny
from jaxrel.optimization.allocation.parts import one_life
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.model import Model
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.series_parallel import Series

System = Callable[[list[Lifetime]], Lifetime]


class _StandIn(Exponential):
    """Marks a part's place in the user's system."""

    def __init__(self, position: int) -> None:
        super().__init__(rate=position + 1)


class Objective(eqx.Module):
    """A kit's loss.

    Without a diagram the parts are in series. Without weights there is one time.
    """

    diagram: RuleTree | None
    fixed: Float[np.ndarray, "unit time"]
    """The cumulative hazards of the system's units that are not parts."""
    weights: Float[np.ndarray, " time"] | None
    """The weights of a quadrature for the mean life."""

    @property
    def adds_up(self) -> bool:
        return self.diagram is None and self.weights is None

    def system_hazards(self, hazards: Float[Array, "part time"]) -> Float[Array, " time"]:
        if self.diagram is None:
            return jnp.sum(hazards, axis=0)
        every = jnp.concatenate([hazards, self.fixed])
        up, down = jax.vmap(self.diagram.chances, 1)(*tails_from_cumulative_hazard(every))
        # Each branch gets a safe value where it is not taken, for the sake of reverse mode.
        return cumulative_hazard_of(jnp.maximum(up, tiny()), jnp.minimum(down, 0.75))

    def loss(self, hazards: Float[Array, "part time"]) -> Array:
        system = self.system_hazards(hazards)
        return system[0] if self.weights is None else 1 / jnp.sum(self.weights * jnp.exp(-system))


def read_system(system: Any, parts: int) -> tuple[RuleTree | None, list[Lifetime]]:
    """How the user's function joins the parts, and the other units that it adds."""
    if system is None:
        return None, []
    if isinstance(system, Model) or not callable(system):
        example = "lambda units: jaxrel.Network(edges, units)"
        raise ArgumentError("system", f"system must be a function of a list, as in {example}.")
    built = checked_life("system", system([_StandIn(i) for i in range(parts)]))
    one_life("system", built)
    built._require_method(None)
    others: list[Lifetime] = []
    seen: list[int] = []

    def item(unit: Lifetime) -> int:
        if isinstance(unit, _StandIn):
            seen.append(int(unit.rate) - 1)
            return seen[-1]
        if _holds_a_part(unit):
            allowed = "Series, Parallel, KOutOfN and Network"
            problem = f"system puts a part into {type(unit).__name__}, but may use only {allowed}."
            raise ArgumentError("system", problem)
        others.append(unit)
        return parts + len(others) - 1

    def diagram(structure: Structure) -> RuleTree:
        units = structure.units
        nested = [isinstance(unit, Structure) for unit in units]
        items = [item(unit) for unit in units if not isinstance(unit, Structure)]
        inner = tuple(diagram(unit) for unit in units if isinstance(unit, Structure))
        order = np.argsort(np.argsort(nested, kind="stable"))
        return RuleTree(structure._rule(), np.array(items, int), inner, order)

    found = diagram(built if isinstance(built, Structure) else Series([built]))
    for part, times in enumerate(np.bincount(np.array(seen, int), minlength=parts)):
        if times != 1:
            problem = f"system uses part {part} {times} times, but must use each once."
            raise ArgumentError("system", f"{problem} For shared parts, use a Network.")
    in_series = isinstance(built, Structure) and built._rule().is_series()
    return None if in_series and not others and not found.inner else found, others


def _holds_a_part(model: Model) -> bool:
    return isinstance(model, _StandIn) or any(map(_holds_a_part, model._submodels()))


def mean_life_rule(shortest: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights for ∫ R dt: even in log time, and crowding towards 0 below `shortest`."""
    step = 1 / 24
    x = np.arange(-3.2, np.log(longest / shortest) + 1, step)
    times = shortest * np.exp(x - np.exp(-x))
    return times, step * times * (1 + np.exp(-x))


def joined(system: System | None, units: Sequence[Lifetime]) -> Lifetime:
    return (system or Series)(list(units))
