"""A module's chain: for any numbers if that is small, and else for those that it has."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.dynamic.base import is_always
from jaxrel.systems.trees.dynamic.chains.exploration import (
    MOST_STARTS,
    Exploration,
    HeldBackError,
    TooManyModuleStatesError,
)
from jaxrel.systems.trees.dynamic.chains.lumping import Graph
from jaxrel.systems.trees.dynamic.chains.net import FDEP, Net, NetShape, numbered
from jaxrel.systems.trees.dynamic.chains.numbers import Behaviour, Behaviours, Pin
from jaxrel.systems.trees.dynamic.planning.modules import ModuleLogic
from jaxrel.systems.trees.dynamic.planning.rewriting import FreshNames
from jaxrel.systems.trees.dynamic.planning.walks import with_inputs
from jaxrel.systems.trees.gates import Gate

MOST_STATES = 100_000
_MOST_WORK = 12_000_000  # nodes looked at
_FOR_ANY_NUMBERS = 48  # states, up to which nothing is assumed of the numbers
_FIRST_TRY = 200, 50_000  # states and work, before lumping

Events = Mapping[str, Lifetime | bool]


class Explored(NamedTuple):
    graph: Graph
    pins: tuple[Pin, ...]
    doubt: str | None
    """A warning, if the life depends on the order of two things that happen at one instant."""


def explored(logic: ModuleLogic, events: Events, dormancy: Mapping[str, Any]) -> Explored:
    shape, names = numbered(logic)

    def tried(by_value: bool, limits: tuple[int, int]) -> tuple[Graph | Exception, Behaviours]:
        reading = Behaviours(list(events.values()), [dormancy.get(x) for x in events], by_value)
        return _graph_of(shape, reading.behaviours, *limits), reading

    graph, reading = tried(False, _FIRST_TRY)
    if not isinstance(graph, Graph) or graph.size > _FOR_ANY_NUMBERS or graph.doubt:
        graph, reading = tried(True, (MOST_STATES, _MOST_WORK))
    if isinstance(graph, HeldBackError):
        return explored(*_with_constants_as_triggers(logic, events), dormancy)
    if not isinstance(graph, Graph):
        raise ArgumentError(
            f"gates.{logic.name}",
            f"The dynamic module {shown(logic.name)}, of {len(logic.events):,} events, is too "
            f"large for a Markov chain: it may have {MOST_STATES:,} states, or fewer if it has "
            f"many gates, and {MOST_STARTS:,} ways to start. Share fewer events and spares between "
            "its gates, or give a static part of it as one exponential event.",
        )
    doubt = _warning(graph.doubt, logic.name, shape, names) if graph.doubt else None
    return Explored(graph, tuple(reading.pins), doubt)


@lru_cache(maxsize=256)
def _graph_of(
    shape: NetShape, behaviours: tuple[Behaviour, ...], most_states: int, most_work: int
) -> Graph | Exception:
    try:
        return Graph(Exploration(Net(shape, behaviours), most_states, most_work))
    except HeldBackError as error:
        return error.with_traceback(None)
    except (TooManyModuleStatesError, RecursionError):
        return TooManyModuleStatesError()


def _with_constants_as_triggers(logic: ModuleLogic, events: Events) -> tuple[ModuleLogic, Events]:
    """As in Storm, what has failed at time 0 waits until a sequence or a mutex lets it."""
    names = FreshNames([*events, *dict(logic.gates)])

    def may_start_failed(life: Lifetime | bool) -> bool:
        return life is True or (isinstance(life, Chance) and not is_always(life.probability, 0))

    later = {x: names.fresh(x) for x, life in events.items() if may_start_failed(life)}
    gates = [(x, with_inputs(g, (later.get(y, y) for y in g.inputs))) for x, g in logic.gates]
    gates += [(names.fresh(f"{x} at time 0"), Gate("fdep", [x, y])) for x, y in later.items()]
    events = {**events, **dict.fromkeys(later.values(), False)}
    name = later.get(logic.name, logic.name)
    return logic._replace(name=name, gates=tuple(gates), events=tuple(events)), events


def _warning(nodes: tuple[int, int], module: str, shape: NetShape, names: tuple[str, ...]) -> str:
    if shape.nodes[nodes[0]].kind == FDEP:
        first, second = (shown(names[shape.nodes[x].dependent]) for x in nodes)
        cause = f"the fdep gate {shown(names[nodes[0]])} makes {first} fail together with {second}"
        remedy = "let one of the events trigger the other"
    else:
        first, second = (shown(names[x]) for x in nodes)
        cause = f"the gates {first} and {second} can claim one spare at the same instant"
        remedy = "let one failure trigger the other through an fdep gate"
    return (
        f"In the dynamic module {shown(module)}, {cause}. The answer may depend on which is first, "
        f"and the tree does not say. It is for one such order only. To fix the order, {remedy}."
    )
