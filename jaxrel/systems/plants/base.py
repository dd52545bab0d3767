"""The questions that a plant and a standby group answer. Each is put to the plant's pieces."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import History, Lifetime
from jaxrel.lifetimes.metrics import absolute, failures_allowed
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS, RepairableSystem
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, select
from jaxrel.solver.arguments.checks import TIME, ArgumentError, Numbers, shortened
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.methods import ByOthers
from jaxrel.solver.methods.others import Ask
from jaxrel.solver.model import Effort, Methods, Metric, Reach
from jaxrel.systems.plants.contents import Contents
from jaxrel.systems.plants.designs import Design, by_design, designs_of, has_design
from jaxrel.systems.plants.exact.answers import answer, piece_for
from jaxrel.systems.plants.exact.blocks import NoExactMethodError, PlantQuestion
from jaxrel.systems.plants.exact.joining import FLOW_METRICS
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.plants.runs.playing import drawn_history, drawn_life

T = TypeVar("T")

# A matrix needs no compiling, but for many points a sparse chain is far quicker.
_FEW_POINTS, _MOST_DENSE_FOR_FEW, _MOST_DENSE = 8, 400, 64


class DowntimeShares(NamedTuple):
    """Each unit's share of the plant's downtime, along a last axis. All three add up to 1."""

    repair: Any
    waiting_for_crew: Any
    waiting_for_spare: Any

    @property
    def total(self) -> Any:
        return self.repair + self.waiting_for_crew + self.waiting_for_spare


def _answer(name: str, plant: "PlantModel", t: Any, ask: Ask) -> Estimate:
    def solve(own: PlantModel, design: Design) -> Estimate:
        is_few = math.prod(own.batch_shape) <= _FEW_POINTS
        question = own._question(design, _MOST_DENSE_FOR_FEW if is_few else _MOST_DENSE)
        return answer(name, question, t, ask)

    entries = plant.metrics[name].entries
    shape = () if t is None else np.shape(t)
    return by_design(plant, (*shape, entries(plant)) if entries else shape, solve)


def _no_formula(plant: Any, t: Array, effort: Effort) -> Estimate:
    raise NotImplementedError("It is solved only from other models' answers.")


_OWN = {
    **REPAIRABLE_METRICS,
    **FLOW_METRICS,
    "interval_availability": Metric("time", TIME, _no_formula, absolute),
    "expected_failures": Metric("time", TIME, _no_formula, failures_allowed),
    "downtime_shares": Metric(
        None, None, _no_formula, lambda *_: 1e-6, entries=lambda x: 3 * len(x.unit_names)
    ),
}
_METRICS = {name: x.solved_by(ByOthers(solve=partial(_answer, name))) for name, x in _OWN.items()}


class PlantModel(RepairableSystem):
    """Units that may depend on each other. As a lifetime, it is the time until it is first down.

    A question with no exact method raises a `ValueError` that says why, and names `simulate`.
    """

    _contents: Contents | None
    """None in a frame, whose members another plant holds."""
    _designs: tuple[Design, ...] = eqx.field(static=True)

    metrics: ClassVar[dict[str, Metric]] = _METRICS | {
        "steady_failure_frequency": _METRICS["failure_frequency"]
    }
    _is_plant: ClassVar[bool] = False

    def _set_members(self, members: Sequence[Lifetime]) -> None:
        """Store the members, at the end of `__init__`."""
        self._contents = Contents(members)
        self.__check_init__()
        self._check_layout(layout := PlantLayout.of(self))
        self._designs = designs_of(layout)

    def _check_layout(self, layout: PlantLayout) -> None:
        """Raise if the members do not fit the other arguments."""

    def _holding(self, members: Sequence[Lifetime]) -> Self:
        """A frame with its members put back."""
        filled = self._with(_contents=Contents(members))
        return filled._with(_designs=designs_of(PlantLayout.of(filled)))

    @property
    def unit_names(self) -> tuple[str, ...]:
        """A name for each unit, in the order listed, from the `names` of its structures."""
        return tuple(unit.name for unit in PlantLayout.of(self).units)

    def failure_frequency(self, t: Numbers | None = None) -> Array:
        """The long-run number of failures in a unit of time; with t, `failure_intensity`."""
        return plain_call(self, "failure_frequency") if t is None else self.failure_intensity(t)

    def steady_failure_frequency(self) -> Array:
        """`failure_frequency`, under the name that it has for a Markov chain."""
        return plain_call(self, "steady_failure_frequency")

    def failure_intensity(self, t: Numbers) -> Array:
        """The rate at time t of passing from up to down."""
        return plain_call(self, "failure_intensity", t)

    def expected_failures(self, t: Numbers) -> Array:
        """The mean number of times that it goes down by time t."""
        return plain_call(self, "expected_failures", t)

    def interval_availability(self, t: Numbers) -> Array:
        """The mean share of the time from 0 to t in which it works."""
        return plain_call(self, "interval_availability", t)

    def mean_up_time(self) -> Array:
        """The mean time from a restart until the next failure, in the long run."""
        return plain_call(self, "mean_up_time")

    def mean_down_time(self) -> Array:
        """The mean length of a stop, in the long run."""
        return plain_call(self, "mean_down_time")

    def downtime_shares(self) -> DowntimeShares:
        """Each unit's share of the long-run downtime, in repair and waiting for a crew or a spare.

        A stop is shared among the failed units whose return alone would restore the plant.
        """
        shares = plain_call(self, "downtime_shares")
        units = shares.shape[-1] // 3
        return DowntimeShares(*(shares[..., i * units : (i + 1) * units] for i in range(3)))

    def method(self, metric: str = "steady_unavailability") -> str:
        """How a metric is solved, such as "Markov chain"; "simulation" if no exact method fits."""
        if metric not in self.metrics:
            problem = (
                f"metric is {shortened(metric)}, but must be one of {', '.join(self.metrics)}."
            )
            raise ArgumentError("metric", problem)
        try:
            pieces = [piece_for(metric, self._question(design)) for design in self._designs]
        except NoExactMethodError:
            return "simulation"
        return " and ".join(sorted({x for piece in pieces for x in piece.methods()}, key=str.lower))

    def _require_method(self, metric: str | None) -> None:
        for design in self._designs:
            piece_for(metric or "reliability", self._question(design))
        super()._require_method(metric)

    def _question(self, design: Design, most_dense: int = _MOST_DENSE) -> PlantQuestion:
        layout = PlantLayout.of(self)
        return PlantQuestion(
            layout, dict(zip(layout.counted(), design, strict=True)), most_dense=most_dense
        )

    # As a unit of another model, it asks its pieces at one point.

    def _asked(self, metric: str, ask: Callable[[Lifetime], T]) -> T:
        first, *others = self._designs
        found = ask(piece_for(metric, self._question(first)).model)
        for design in others:
            own = ask(piece_for(metric, self._question(design)).model)
            found = select(has_design(PlantLayout.of(self), design), own, found)
        return found

    def _of_life(self, ask: Callable[[Lifetime], T]) -> T:
        return self._asked("reliability", ask)

    def _least_of_units(self, ask: Callable[[Lifetime], Array]) -> Array:
        """A guide to the plant's life, for a simulation, where no exact method gives it."""
        with suppress(NoExactMethodError):
            return self._of_life(ask)
        return jnp.min(jnp.stack([ask(kind) for kind in PlantLayout.of(self).kinds]))

    def _draw(self, key: Array) -> Array:
        return drawn_life(self, key)

    def _draw_history(self, key: Array, t: Array) -> History:
        return drawn_history(self, key, t)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return self._of_life(lambda x: x._snapshot(t, effort))

    def _mean(self, effort: Effort) -> Estimate:
        return self._asked("mean", lambda x: x._mean(effort))

    def _variance(self, effort: Effort) -> Estimate:
        return self._asked("variance", lambda x: x._variance(effort))

    def _never_ending(self, effort: Effort) -> Uptime:
        return self._of_life(lambda x: x._never_ending(effort))

    def _typical(self) -> Array:
        return self._least_of_units(lambda x: x._typical())

    def _tail_index(self) -> Array:
        return self._least_of_units(lambda x: x._tail_index())

    def _final_hazard(self) -> Array:
        return self._of_life(lambda x: x._final_hazard())

    def _support(self) -> tuple[Array, Array]:
        return self._of_life(lambda x: x._support())

    def _corners(self) -> Array:
        lives = [piece_for("reliability", self._question(x)).model for x in self._designs]
        return jnp.concatenate([life._corners() for life in lives])

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return self._asked("availability", lambda x: x._uptime(t, effort))

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return self._asked("steady_availability", lambda x: x._steady_uptime(effort))

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._asked("failure_intensity", lambda x: x._flow(t, effort))

    def _steady_flow(self, effort: Effort) -> Snapshot:
        return self._asked("failure_frequency", lambda x: x._steady_flow(effort))

    def _methods(self) -> Methods:
        with suppress(NoExactMethodError):
            if self._contents is not None:
                lives = (piece_for("reliability", self._question(x)).model for x in self._designs)
                return Methods(exact=all(life._methods().exact for life in lives))
        return Methods(exact=False)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        return self

    def _comes_back(self) -> bool:
        return self._contents is not None and any(x._comes_back() for x in self._contents.kinds)

    def _may_come_back(self) -> bool:
        return self._contents is not None and any(x._may_come_back() for x in self._contents.kinds)

    def _consistent(self) -> Array | bool:
        if self._contents is None:
            return True
        layout = PlantLayout.of(self)
        return jnp.any(jnp.stack([jnp.asarray(has_design(layout, x)) for x in self._designs]))
