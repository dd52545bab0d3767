"""Fault trees, in which one event may feed many gates."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import History, Lifetime
from jaxrel.messages import shown
from jaxrel.numerics.boolean.circuit import Circuit
from jaxrel.numerics.boolean.cut_sets import family_of, set_count
from jaxrel.numerics.boolean.diagram import bdd_of
from jaxrel.numerics.boolean.rule import DiagramRule, occurrence, redundant
from jaxrel.numerics.diagrams.structure_functions import LIVES
from jaxrel.numerics.estimate import Estimate, Snapshot
from jaxrel.solver.arguments.checks import NON_NEGATIVE, PROBABILITY, ArgumentError, Numbers
from jaxrel.solver.evaluation import checked_argument, plain_call
from jaxrel.solver.model import Effort, Metric
from jaxrel.systems.structures.base import Structure
from jaxrel.systems.structures.metrics import WITH_REPAIR
from jaxrel.systems.trees.arguments import by_name
from jaxrel.systems.trees.assembly import TreeLayout, assembled
from jaxrel.systems.trees.chance import Chance
from jaxrel.systems.trees.common_cause import CommonCause
from jaxrel.systems.trees.cut_sets import CutSet, likeliest_sets
from jaxrel.systems.trees.gates import Gate
from jaxrel.systems.trees.importances import Importances, importances_of
from jaxrel.systems.trees.logic import with_hint
from jaxrel.systems.trees.metrics import TREE_METRICS
from jaxrel.systems.trees.variables import Divided

if TYPE_CHECKING:
    from jaxrel.systems.trees.uncertainty.spread import SampleSpread

_MAY_NEVER_END = (
    "The common-cause group {} divides its members' chance, and not their failure rate, so a "
    'member may never fail. The {} is then too large, or infinite. Give it split="hazard".'
)


class FaultTree(Structure):
    """A top event that gates make of basic events. It is solved exactly, shared events included.

    An event that is a life or a system has occurred when that is down. Without "not" and "xor"
    gates the tree is itself a lifetime and a structure, with all their methods. Whatever the top
    does not depend on is dropped.

    Args:
        top: the name of the top event.
        gates: each `Gate`, by its name.
        events: by name, a chance or a batch of them, any lifetime or system, or True or False for
            a house event. They are independent, but for `common_causes`.
        common_causes: each `CommonCause` group, by its name.
        dormancy: for an event under a spare gate, its rate while it waits as a share of its rate at
            work. It is 1 if left out.
        labels: text that describes a gate or an event, by its name.

    Example:
        >>> import jaxrel as jr
        >>> gates = {"T": jr.Gate("or", ["A", "G"]), "G": jr.Gate("atleast", ["A", "B", "C"], k=2)}
        >>> tree = jr.FaultTree("T", gates, {"A": 1e-3, "B": 0.1, "C": jr.Exponential(rate=1e-4)})
        >>> print(f"{tree.probability(100):.6f}", tree.cut_set_count())
        0.001994 2
    """

    _layout: TreeLayout = eqx.field(static=True)

    metrics: ClassVar[dict[str, Metric]] = TREE_METRICS
    plain_arguments: ClassVar[tuple[str, ...]] = ("top", "gates", "labels")
    _tables: ClassVar[dict[str, Any]] = {
        "events": (PROBABILITY, Lifetime),
        "common_causes": CommonCause,
        "dormancy": NON_NEGATIVE,
    }

    def __init__(
        self,
        top: str,
        gates: Mapping[str, Gate],
        events: Mapping[str, Numbers | Lifetime | bool],
        common_causes: Mapping[str, CommonCause] | None = None,
        dormancy: Mapping[str, Numbers] | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self._layout, self._units = assembled(top, gates, events, common_causes, dormancy, labels)
        self._names = None

    @staticmethod
    def from_diagram(
        diagram: Structure,
        shared: Sequence[str] = (),
        common_causes: Mapping[str, CommonCause] | None = None,
    ) -> "FaultTree":
        """A block diagram in which some blocks are one and the same unit, or have a common cause.

        Args:
            diagram: nested `Series`, `Parallel`, `KOutOfN` and `Network`, with `names`.
            shared: names, each of which stands for one unit wherever it appears.
            common_causes: groups whose members are named blocks.
        """
        from jaxrel.systems.trees.diagrams import tree_arguments

        return FaultTree(*tree_arguments(diagram, shared, common_causes), common_causes)

    @property
    def top(self) -> str:
        """The name of the top event."""
        return self._layout.top

    @property
    def gates(self) -> dict[str, Gate]:
        """The gates, by name."""
        return dict(self._layout.gates)

    @property
    def events(self) -> dict[str, Any]:
        """The events, by name."""
        found: dict[str, Any] = dict(zip(self.names, self.units, strict=True))
        for module in self._modules():
            found |= module.events
        for group in self._groups():
            found |= dict.fromkeys(group.cause.members, group.life)
        found |= dict(self._layout.houses)
        given = ((name, found[name]) for name in self._layout.events)
        return {name: x.probability if isinstance(x, Chance) else x for name, x in given}

    @property
    def common_causes(self) -> dict[str, CommonCause]:
        """The common-cause groups, by name."""
        return {name: x.cause for name, x in zip(self._layout.groups, self._groups(), strict=True)}

    @property
    def dormancy(self) -> dict[str, Array]:
        """The dormancy factors of the events in dynamic modules, by name."""
        return {name: x for module in self._modules() for name, x in module.dormancy.items()}

    @property
    def labels(self) -> dict[str, str]:
        """The descriptions of gates and events, by name."""
        return dict(self._layout.labels)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of its independent `units`: events, dynamic modules, and common-cause events."""
        return self._layout.wiring.names

    @property
    def needs_time(self) -> bool:
        """Whether any event's chance depends on the time."""
        return not self._is_timeless()

    @property
    def is_coherent(self) -> bool:
        """Whether no event is negated on its way to the top. Only then is it a lifetime."""
        return self._circuit.is_monotone

    def probability(self, t: Numbers | None = None) -> Array:
        """The chance of the top event at time t, with six right digits down to 1e-15.

        An event that is repaired counts by its unavailability. A tree of constants needs no t.
        """
        return plain_call(self, "probability", self._time(t))

    def importances(self, t: Numbers | None = None) -> Importances:
        """Birnbaum's and Fussell-Vesely's for every event, and the two risk worths."""
        return importances_of(self, self._time(t))

    def cut_set_count(self) -> int:
        """How many minimal cut sets it has. With negation, events outside a set have not occurred.

        A dynamic module counts as one event.
        """
        return set_count(family_of(self._circuit))

    def cut_sets(self, t: Numbers | None = None, largest: int = 100) -> list[CutSet]:
        """The likeliest minimal cut sets at one time, in falling order. The rest are not listed."""
        return likeliest_sets(self, self._time(t), largest)

    def with_events(self, events: Mapping[str, Numbers | Lifetime | bool]) -> "FaultTree":
        """The same tree with some events replaced. Only a house event needs a new diagram.

        A member of a common-cause group stands for all of them.
        """
        kept, causes = self.events, self.common_causes
        for name in by_name("events", events):
            if name not in kept:
                problem = f"events names {shown(name)}, which is no event of the tree."
                raise ArgumentError(f"events.{name}", with_hint(problem, name, kept))
        for cause in causes.values():
            for name in [x for x in cause.members if x in events][:1]:
                kept |= dict.fromkeys(cause.members, events[name])
        return FaultTree(
            self.top, self.gates, {**kept, **events}, causes, self.dormancy, self.labels
        )

    def sampled(
        self, error_factor: float | Mapping[str, float], samples: int = 10_000, seed: int = 0
    ) -> "FaultTree":
        """A batch of the tree, in which constant chances and failure rates are drawn lognormal.

        Args:
            error_factor: the 95th percentile over the median: one for all events, or some by name.
                Each event's own number is the mean of its draws.
            samples: the size of the batch, which is a new first axis.
            seed: of the draws.
        """
        from jaxrel.systems.trees.uncertainty.sampling import with_error_factors

        return with_error_factors(self, error_factor, samples, seed)

    def spread(
        self, t: Numbers | None = None, levels: Numbers = (0.05, 0.5, 0.95)
    ) -> "SampleSpread":
        """The mean and quantiles of `probability`, over samples along the first batch axis."""
        from jaxrel.systems.trees.uncertainty.spread import spread_of

        return spread_of(self.probability(t) if self.batch_shape else 0.0, levels)

    @property
    def _circuit(self) -> Circuit:
        return self._layout.wiring.circuit

    def _groups(self) -> tuple[Divided, ...]:
        return getattr(self._units, "divided", ())

    def _modules(self) -> list[Any]:
        if not self._layout.modules:
            return []
        units = dict(zip(self.names, self.units, strict=True))
        return [units[name] for name in self._layout.modules]

    def _dynamic_modules(self) -> tuple[str, ...]:
        return self._layout.modules

    def _method(self) -> str:
        bdd, ways = bdd_of(self._circuit), [module.method for module in self._modules()]
        text = f"a decision diagram of {_counted(bdd.nodes, 'node')}"
        text += f" in {len(bdd.modules):,} modules" * (len(bdd.modules) > 1)
        if len(ways) > 3:
            return f"{text}, over {len(ways):,} dynamic modules"
        return f"{text}, over {' and '.join(ways)}" if ways else text

    def _time(self, t: Numbers | None) -> Any:
        if t is None and self.needs_time:
            name = next(
                k for k, x in zip(self.names, self.units, strict=True) if not x._is_timeless()
            )
            problem = f"t is not given, but the chance of {shown(name)} depends on the time."
            raise ArgumentError("t", f"{problem} Give the mission time.")
        return checked_argument(self, "probability", t)

    def _parameters(self) -> Iterator[tuple[str, Any, int]]:
        for path, leaf, event_dims in super()._parameters():
            _, number, rest = path.split(".", 2)
            name = f"events.{self.names[int(number)]}"
            yield name if rest == "probability" else f"{name}.{rest}", leaf, event_dims

    def _is_timeless(self) -> bool:
        return all(life._is_timeless() for life in self._units.held)

    def _require_coherence(self) -> None:
        if not self.is_coherent:
            raise ArgumentError(
                "model",
                f'The tree {shown(self.top)} has "not" or "xor" gates, so its top event can come '
                "and go, and it is no lifetime. Ask for its `probability` or `importances`.",
            )

    def _require_method(self, metric: str | None) -> None:
        if metric not in WITH_REPAIR:
            self._require_coherence()
        super()._require_method(metric)

    def _caveat(self, metric: str | None) -> str | None:
        if metric not in WITH_REPAIR:
            self._require_coherence()
        if metric in ("mean", "variance", "mean_residual_life"):
            for name, group in zip(self._layout.groups, self._groups(), strict=True):
                if not (group.by_hazard or group.life._is_timeless() or group.life._comes_back()):
                    return _MAY_NEVER_END.format(shown(name), metric)
        return super()._caveat("unavailability" if metric == "probability" else metric)

    def _can_be_refilled(self) -> bool:
        return self.is_coherent and not self._layout.groups

    def _rule(self) -> DiagramRule:
        return DiagramRule(self._circuit)

    def _redundant(self) -> Collection[int]:
        return redundant(self._circuit)

    def _comes_back(self) -> bool:
        return not self.is_coherent or super()._comes_back()

    def _may_come_back(self) -> bool:
        return not self.is_coherent or super()._may_come_back()

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        self._require_coherence()
        return super()._snapshot(t, effort)

    def _snapshot_and_hazards(
        self, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        self._require_coherence()
        return super()._snapshot_and_hazards(t, effort)

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        self._require_coherence()
        return super()._flow(t, effort)

    def _steady_flow(self, effort: Effort) -> Snapshot:
        self._require_coherence()
        return super()._steady_flow(effort)

    def _typical(self) -> Array:
        def typical(unit: Lifetime) -> Array:
            return jnp.full((), jnp.inf) if unit._is_timeless() else unit._typical()

        # A constant chance says nothing of the scale.
        times = self._units.each(typical)
        found = self._rule().best_path(times, LIVES)
        longest = jnp.max(jnp.where(times < jnp.inf, times, 0.0))
        return jnp.where((found > 0) & (found < jnp.inf), found, jnp.where(longest > 0, longest, 1))

    def _integrated_moment(self, order: int, effort: Effort, skip: ArrayLike = False) -> Estimate:
        if self._layout.modules != (self.top,):
            return super()._integrated_moment(order, effort, skip)
        # A chain's own moments need no integral.
        found = self._units.each(lambda x: x._mean(effort) if order == 1 else x._variance(effort))
        return Estimate(*(x[self.names.index(self.top)] for x in found))

    def _end(self, lives: Array) -> Array:
        self._require_coherence()
        return jnp.maximum(occurrence(self._circuit, lives), 0.0)

    def _draw_history(self, key: Array, t: Array) -> History:
        if self.is_coherent:
            return super()._draw_history(key, t)
        units = self._unit_histories(key, t)
        up = occurrence(self._circuit, jnp.where(units.up, jnp.inf, -jnp.inf)) > 0
        return History(up, (~up).astype(int), jnp.full((), jnp.nan), jnp.full((), jnp.nan))

    def __repr__(self) -> str:
        gates, events = _counted(len(self._layout.gates), "gate"), len(self._layout.events)
        batch = f", in a batch of shape {self.batch_shape}" * bool(self.batch_shape)
        return f"<FaultTree {self.top!r} of {gates} and {_counted(events, 'event')}{batch}>"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
