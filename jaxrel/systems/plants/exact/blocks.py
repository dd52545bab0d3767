"""Solve one block of units that depend on each other, by whichever exact method fits it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.arrays import vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.interpreter import at_once
from jaxrel.systems.plants.chains.graph import MOST_STATES, graph_of
from jaxrel.systems.plants.chains.rules import BlockRules, Lump, Vote
from jaxrel.systems.plants.layout import Key, Member, PlantLayout, Unit, UnitGroup, units_in
from jaxrel.systems.plants.units import Repairable

_MOST_IN_A_TABLE = 16


class NoExactMethodError(ArgumentError):
    """A question that only simulation can answer for this plant."""

    def __init__(self, reason: str) -> None:
        remedy = "Use jaxrel.simulate(plant, key, n), which answers the same questions."
        super().__init__("model", f"This plant has no exact method here: {reason}. {remedy}")
        self.reason = reason

    def __reduce__(self) -> Any:
        return NoExactMethodError, (self.reason,)


class PlantQuestion(NamedTuple):
    """What is asked of a plant, with one choice of its counts."""

    layout: PlantLayout
    counts: Mapping[Key, int]
    until_failure: bool = False
    by_unit: bool = False
    """Whether like units in standby must be told apart, as they fail unequally often."""
    most_dense: int = 64
    """The most states of a chain that is solved as a matrix."""
    long_run: bool = False
    """Whether only the long run is asked about."""

    def k(self, group: UnitGroup) -> int:
        return group.k if isinstance(group.k, int) else self.counts[group.k]

    def shared_crews(self, units: Sequence[Unit]) -> set[Key]:
        """The crews for which some of these units may have to wait."""
        users = Counter(unit.crew for unit in units if unit.crew)
        return {crew for crew, n in users.items() if n > self.counts[crew]}


class PlantPiece(NamedTuple):
    """An independent part of a plant, as a model that jaxrel already solves."""

    model: Lifetime
    method: str = ""
    members: tuple["PlantPiece", ...] = ()
    """Of a structure of independent pieces."""
    lumps: tuple[tuple[int, ...], ...] = ()
    """Of a block or a unit: the numbers of its units, with like ones together."""
    blame: Any = None
    """Of a block: a function that gives `BlockGraph.blame`, or the like for its states."""

    def methods(self) -> list[str]:
        inner = (method for member in self.members for method in member.methods())
        return list(dict.fromkeys(filter(None, [self.method, *inner])))


def as_chain(group: UnitGroup, question: PlantQuestion, limit: int = MOST_STATES) -> PlantPiece:
    """The block as a Markov chain, or `NoExactMethodError` with the reason."""
    writer = _RulesWriter(group, question)
    if (graph := graph_of(writer.rules, limit)) is None:
        units = sum(map(len, writer.numbers))
        first = next(units_in(group)).name
        raise NoExactMethodError(
            f"the chain of the {units:,} units that depend on {first!r} would have over "
            f"{limit:,} states"
        )
    chain = graph.chain(writer.params, question.most_dense)
    return PlantPiece(chain, "Markov chain", (), tuple(writer.numbers), lambda: graph.blame)


class _RulesWriter:
    """Writes a block's `rules`, and gathers the `params` that its chain's rates name."""

    def __init__(self, group: UnitGroup, question: PlantQuestion) -> None:
        self._question, self._layout = question, question.layout
        units = list(units_in(group))
        shared = question.shared_crews(units)
        self._crews = [None, *dict.fromkeys(x.crew for x in units if x.crew in shared)]
        self._stores = list(dict.fromkeys(x.store for x in units if x.store))
        self.params: dict[str, Any] = {}
        self.numbers: list[tuple[int, ...]] = []
        self._lumps: list[Lump] = []
        root = self._vote(group)
        stores = tuple(
            (
                question.counts[key],
                self._time(
                    f"lead{at}", self._layout.lead_time(key), f"the lead time of {key[2]!r}"
                ),
            )
            for at, key in enumerate(self._stores)
        )
        crews = tuple(question.counts[key] if key else len(units) for key in self._crews)
        self.rules = BlockRules(root, tuple(self._lumps), crews, stores, question.until_failure)

    def _vote(self, group: UnitGroup) -> Vote:
        frame, dormancy = self._layout.frames[group.frame], None
        if group.rule == "standby":
            dormancy = "" if frame._fixed_dormancy == 0 else f"dormancy{len(self.params)}"
            if dormancy:
                self.params[dormancy] = frame.dormancy
        members = tuple(
            self._vote(alike[0]) if isinstance(alike[0], UnitGroup) else self._lump(alike)
            for alike in self._alike(group)
        )
        table = _truth_table(frame, len(members)) if group.rule == "other" else b""
        return Vote(self._question.k(group), members, dormancy, group.stops, table)

    def _alike(self, group: UnitGroup) -> list[list[Any]]:
        """The members, with those together that nothing tells apart."""

        def likeness(member: Member) -> object:
            if isinstance(member, UnitGroup) or group.rule == "other":
                return id(member)
            if group.rule == "standby":
                # Which units are on duty matters, unless they do not age.
                phases = _life_of(self._layout.kinds[member.kind])._phases()
                if self._question.by_unit or not phases or phases.size > 1:
                    return id(member)
            return member.kind, member.crew, member.store

        if group.rule == "standby":
            return [list(run) for _, run in groupby(group.members, likeness)]
        found: dict[object, list[Member]] = {}
        for member in group.members:
            found.setdefault(likeness(member), []).append(member)
        return list(found.values())

    def _lump(self, units: list[Unit]) -> int:
        unit, at = units[0], len(self._lumps)
        kind, repair = self._layout.kinds[unit.kind], 0
        life = self._time(f"life{at}", _life_of(kind), f"the life of {unit.name!r}")
        if isinstance(kind, Repairable):
            repair = self._time(f"repair{at}", kind.repair, f"the repair of {unit.name!r}")
        crew = self._crews.index(unit.crew) if unit.crew in self._crews else 0
        store = self._stores.index(unit.store) if unit.store else None
        self._lumps.append(Lump(len(units), life, repair, crew, store))
        self.numbers.append(tuple(x.number for x in units))
        return at

    def _time(self, name: str, time: Lifetime, called: str) -> int:
        if (phases := time._phases()) is None:
            kind = type(time).__name__
            why = (
                "redundant units are repaired"
                if self._question.until_failure
                else "units wait or rest"
            )
            raise NoExactMethodError(
                f"where {why}, times must be Exponential or PhaseType, but {called} is "
                + ("fixed" if kind == "Deterministic" else f"a {kind}")
            )
        for i in range(phases.size):
            self.params[f"{name}_{i}"] = phases.exits[i]
            if phases.size > 1:
                self.params[f"{name}_from_{i}"] = phases.initial[i]
                self.params |= {f"{name}_{i}_{j}": x for j, x in enumerate(phases.moves[i])}
        return phases.size


def _life_of(kind: Lifetime) -> Lifetime:
    return kind.life if isinstance(kind, Repairable) else kind


def _truth_table(frame: Any, size: int) -> bytes:
    name = type(frame).__name__
    if size > _MOST_IN_A_TABLE or jax.tree.leaves(frame):
        limit = f"have at most {_MOST_IN_A_TABLE} members, and no parameters"
        raise NoExactMethodError(f"a {name} of units that depend on each other may {limit}")
    up = 1.0 * (np.arange(2**size)[:, None] >> np.arange(size) & 1)
    works = at_once(vmap(lambda x: frame._rule().chances(x, 1 - x)[0]), up)
    if np.abs(works - np.round(works)).max() > 1e-12:
        raise NoExactMethodError(f"the {name} leaves it to chance whether it works")
    return np.round(works).astype(np.uint8).tobytes()
