"""From a tree's arguments to its logic and its independent variables."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any

from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError, shortened
from jaxrel.solver.model import require_broadcast
from jaxrel.systems.structures.units import Units
from jaxrel.systems.trees import arguments
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.common_cause import CommonCause
from jaxrel.systems.trees.gates import DYNAMIC, Gate
from jaxrel.systems.trees.logic import Gates, Wiring, needed, wired
from jaxrel.systems.trees.variables import Divided, Variables


@dataclasses.dataclass(frozen=True)
class TreeLayout:
    """All of a tree but its numbers. The gates and events are those that were given."""

    top: str
    gates: Gates
    events: tuple[str, ...]
    houses: tuple[tuple[str, bool], ...]
    groups: tuple[str, ...]
    modules: tuple[str, ...]
    """The variables that are dynamic modules."""
    labels: tuple[tuple[str, str], ...]
    wiring: Wiring


def assembled(
    top: Any, gates: Any, events: Any, causes: Any, dormancy: Any, labels: Any
) -> tuple[TreeLayout, Units]:
    if not isinstance(top, str):
        raise ArgumentError("top", f"top is {shortened(top)}, but must be the name of a gate.")
    gates, events = arguments.checked_gates(gates), arguments.checked_events(events)
    totals = arguments.checked_causes(causes, events)
    events |= {member: life for name, life in totals.items() for member in causes[name].members}
    dormancy, labels = (
        arguments.checked_dormancy(dormancy, events),
        arguments.checked_labels(labels),
    )

    kept = needed(top, tuple(gates.items()), tuple(events))
    groups = {name: causes[name] for name in totals if kept.intersection(causes[name].members)}
    members = {member for cause in groups.values() for member in cause.members}
    gates = {name: gate for name, gate in gates.items() if name in kept}
    used = {name: event for name, event in events.items() if name in kept}
    models = {f"events.{name}": x for name, x in used.items() if isinstance(x, Lifetime)}
    models |= {f"common_causes.{name}": cause for name, cause in groups.items()}
    require_broadcast((name, *x[1:]) for name, own in models.items() for x in own._parameters())
    static, left, modules = _divided(top, gates, used, dormancy, groups)

    alone = {k: x for k, x in left.items() if isinstance(x, Lifetime) and k not in members}
    if not alone and not groups:
        # A structure has at least one unit.
        alone = {"(no event)": Chance(0.0)}
    sets = tuple((name, tuple(cause._sets())) for name, cause in groups.items())
    houses = tuple((name, x) for name, x in left.items() if isinstance(x, bool))
    wiring = wired(top, tuple(static.items()), tuple(alone), houses, sets)
    _require_distinct(wiring.names)
    divided = [
        Divided(totals[name], cause, sizes, _splits_hazard(cause, totals[name]))
        for (name, cause), sizes in zip(groups.items(), wiring.sizes, strict=True)
    ]
    named = kept | members | groups.keys()
    layout = TreeLayout(
        top,
        tuple(gates.items()),
        tuple(name for name in events if name in kept or name in members),
        tuple((name, x) for name, x in used.items() if isinstance(x, bool)),
        tuple(groups),
        modules,
        tuple((name, text) for name, text in labels.items() if name in named),
        wiring,
    )
    lives = list(alone.values())
    return layout, Variables(lives, divided) if divided else Units(lives)


def _divided(
    top: str,
    gates: dict[str, Gate],
    events: dict[str, Any],
    dormancy: Mapping[str, Any],
    groups: Mapping[str, CommonCause],
) -> tuple[dict[str, Gate], dict[str, Any], tuple[str, ...]]:
    """The static gates, their events, and which of those are dynamic modules."""
    if not any(gate.kind in DYNAMIC for gate in gates.values()):
        return gates, events, ()
    from jaxrel.systems.trees.dynamic.base import DynamicModule
    from jaxrel.systems.trees.dynamic.division import divided

    static, left = divided(top, gates, events, dormancy)
    modules = {name: x for name, x in left.items() if isinstance(x, DynamicModule)}
    inside = {event: name for name, module in modules.items() for event in module.events}
    for group, cause in groups.items():
        for member in (x for x in cause.members if x in inside):
            raise ArgumentError(
                f"common_causes.{group}",
                f"{shown(member)} is in the common-cause group {shown(group)} and in the dynamic "
                f"module {shown(inside[member])}. There, give the common cause an event of its "
                'own, as the trigger of an "fdep" gate.',
            )
    return static, left, tuple(modules)


def _require_distinct(names: tuple[str, ...]) -> None:
    if len(set(names)) < len(names):
        name = Counter(names).most_common(1)[0][0]
        problem = f"{shown(name)} is also the name of a common-cause event. Give it another."
        raise ArgumentError(f"events.{name}", problem)


def _splits_hazard(cause: CommonCause, life: Lifetime) -> bool:
    if cause.split:
        return cause.split == "hazard"
    return not (life._is_timeless() or life._may_come_back())
