"""A dynamic tree as a static one, each of whose dynamic modules is an event."""

from collections.abc import Mapping
from typing import Any

from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.dynamic.base import DynamicModule
from jaxrel.systems.trees.dynamic.chains.chain import ChainModule
from jaxrel.systems.trees.dynamic.chains.numbers import has_phases
from jaxrel.systems.trees.dynamic.fitted.fitting import NoFitError
from jaxrel.systems.trees.dynamic.fitted.system import SystemModule
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic, planned
from jaxrel.systems.trees.gates import Gate

_MOST_FITTED_GATES = 100


def divided(
    top: str,
    gates: Mapping[str, Gate],
    events: Mapping[str, Lifetime | bool],
    dormancy: Mapping[str, Any],
) -> tuple[dict[str, Gate], dict[str, Any]]:
    """The static gates that are left, and their events: the modules, and the others as given.

    A module has the name of the gate or event whose occurrence it tells.
    """
    plan = planned(top, tuple(gates.items()), tuple(events))
    inside = {name for logic in plan.modules for name in logic.events}
    left: dict[str, Any] = {name: life for name, life in events.items() if name not in inside}
    for logic in plan.modules:
        left[logic.name] = _solved(logic, {name: events[name] for name in logic.events}, dormancy)
    return dict(plan.static), left


def _solved(
    logic: ModuleLogic, events: Mapping[str, Lifetime | bool], dormancy: Mapping[str, Any]
) -> DynamicModule:
    where = f"the dynamic module {shown(logic.name)}"
    for name, gate in logic.gates:
        if gate.kind in ("not", "xor"):
            raise ArgumentError(
                f"gates.{name}",
                f"The {gate.kind} gate {shown(name)} is in {where}, where what has occurred must "
                "stay so. Move it above the dynamic gates and all that shares events with them.",
            )
    for name, life in events.items():
        if isinstance(life, Lifetime) and life._comes_back():
            raise ArgumentError(
                f"events.{name}",
                f"The event {shown(name)} is repaired, but is in {where}, where each failure is "
                "final. Model that part as a Plant or a MarkovChain, and use it as one event.",
            )
    if (other := next((x for x, life in events.items() if not has_phases(life)), None)) is None:
        return ChainModule(logic, events, dormancy)
    try:
        if len(logic.gates) > _MOST_FITTED_GATES:
            raise NoFitError(f"it has more than {_MOST_FITTED_GATES} gates")
        return SystemModule(logic, events, dormancy)
    except NoFitError as error:
        raise ArgumentError(
            f"gates.{logic.name}",
            f"No Markov chain solves {where}, since {shown(other)} is a "
            f"{type(events[other]).__name__}, and no other system does, since {error}. Give its "
            "events as Exponential, PhaseType, or Gamma with a whole shape.",
        ) from None
