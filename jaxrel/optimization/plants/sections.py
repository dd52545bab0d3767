"""The independent sections of a plant in series, each with the designs solved for it so far."""

import math
from collections.abc import Sequence
from typing import Any

from jaxrel.optimization.plants.purchases import (
    Counts,
    Purchase,
    cheapest_first,
    equipped,
    least_of,
)
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.plants.exact.answers import piece_for
from jaxrel.systems.plants.exact.blocks import NoExactMethodError, PlantPiece, PlantQuestion
from jaxrel.systems.plants.exact.division import in_series
from jaxrel.systems.plants.exact.joining import WholePlant
from jaxrel.systems.plants.layout import PlantLayout, Unit, groups_in, units_in
from jaxrel.systems.plants.plant import Plant
from jaxrel.systems.plants.units import Repairable

_MOST_DENSE = 400  # A matrix needs no compiling, and each chain is solved only once.


def loss_of(unavailability: float) -> float:
    """Minus the logarithm of the availability, which adds up in series."""
    if math.isnan(unavailability):
        raise ArgumentError("plant", "The plant's availability is NaN. Check its parameters.")
    return -math.log1p(-min(max(unavailability, 0.0), 1 - 2**-53))


class PlantSection:
    """Units that share no crew, store or stop with the rest, and without which the plant is down.

    `places` says which of the plant's purchases are its own.
    """

    def __init__(self, question: PlantQuestion, purchases: Sequence[Purchase], places: list[int]):
        self._question, self.places = question, places
        self.purchases = [purchases[at] for at in places]
        self.losses: dict[Counts, float] = {}
        self._past_bounds: dict[Counts, float] = {}
        self.refused: dict[Counts, NoExactMethodError] = {}
        self._floor: float | None = None
        self._queue = cheapest_first(self.purchases, math.inf)
        self._next: Counts | None = next(self._queue)

    def own(self, design: Counts) -> Counts:
        return tuple(design[at] for at in self.places)

    def piece(self, design: Counts) -> PlantPiece:
        counts = {x.key: n for x, n in zip(self.purchases, design, strict=True)}
        return self._piece(self._question._replace(counts={**self._question.counts, **counts}))

    def loss(self, design: Counts) -> float:
        """A design past the bounds is solved too, but is not put among the `losses`."""
        is_allowed = all(n <= x.most for x, n in zip(self.purchases, design, strict=True))
        known = self.losses if is_allowed else self._past_bounds
        if design not in known:
            known[design] = loss_of(self._unavailability(design))
        return known[design]

    def attempt(self, design: Counts) -> float:
        """The loss, which is infinite if no exact method gives it."""
        if design not in self.refused:
            try:
                return self.loss(design)
            except NoExactMethodError as error:
                self.refused[design] = error
        return math.inf

    def cheapest_untried(self) -> Counts | None:
        while self._next in self.losses or self._next in self.refused:
            self._next = next(self._queue, None)
        return self._next

    @property
    def floor(self) -> float:
        """No design has a smaller loss.

        With constant rates, and no standby or stop, let the section and one that never waits share
        each unit's clocks of failure and repair. A unit that is down in the second is then down in
        the first. Otherwise waiting may help, by resting units or by making their stops overlap.
        """
        if self._floor is None:
            layout, self._floor = self._question.layout, 0.0
            if _waiting_only_harms(layout):
                ideal = layout._replace(root=_never_waiting(layout.root))
                self._floor = loss_of(_solved(self._piece(self._question._replace(layout=ideal))))
        return self._floor

    def _piece(self, question: PlantQuestion) -> PlantPiece:
        return piece_for("steady_unavailability", question)

    def _unavailability(self, design: Counts) -> float:
        return _solved(self.piece(design))


class PlantOverHorizon(PlantSection):
    """The whole plant, since mean availabilities over a time do not multiply."""

    def __init__(
        self, plant: Plant, question: PlantQuestion, purchases: Sequence[Purchase], horizon: float
    ) -> None:
        super().__init__(question, purchases, list(range(len(purchases))))
        self._plant, self._horizon, self._floor = plant, horizon, 0.0

    def _piece(self, question: PlantQuestion) -> PlantPiece:
        return piece_for("interval_availability", question)

    def _unavailability(self, design: Counts) -> float:
        plant = equipped(self._plant, self.purchases, design)
        return 1 - float(plant.interval_availability(self._horizon))


def sections_of(
    plant: Plant, purchases: Sequence[Purchase], horizon: float | None
) -> list[PlantSection]:
    """The sections at the least counts. A larger crew links no units that a smaller does not."""
    layout = PlantLayout.of(plant)
    counts = {key: int(layout.count(key)) for key in layout.counted()}
    counts |= {x.key: n for x, n in zip(purchases, least_of(purchases), strict=True)}
    whole = PlantQuestion(layout, counts, most_dense=_MOST_DENSE)
    if horizon is not None:
        return [PlantOverHorizon(plant, whole, purchases, horizon)]
    sections, shared = [], whole.shared_crews(layout.units)
    for group in in_series(whole):
        keys = {key for x in units_in(group) for key in (x.store, x.crew in shared and x.crew)}
        places = [at for at, x in enumerate(purchases) if x.key in keys]
        question = whole._replace(layout=layout._replace(root=group))
        sections.append(PlantSection(question, purchases, places))
    return sections


def _solved(piece: PlantPiece) -> float:
    model = piece.model
    whole = model if "steady_unavailability" in model.metrics else WholePlant(model)
    return float(whole.steady_unavailability())  # type: ignore[attr-defined]


def _waiting_only_harms(layout: PlantLayout) -> bool:
    if any(group.rule != "vote" or group.stops for group in groups_in(layout.root)):
        return False
    waiting = [layout.kinds[x.kind] for x in layout.units if x.crew or x.store]
    times = (t._phases() for x in waiting if isinstance(x, Repairable) for t in (x.life, x.repair))
    return all(phases is not None and phases.size == 1 for phases in times)


def _never_waiting(member: Any) -> Any:
    if isinstance(member, Unit):
        return member._replace(crew=None, store=None)
    return member._replace(members=tuple(map(_never_waiting, member.members)))
