"""A plant as it stands and, for a budget or a target, with what is best bought for it."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxrel.progress import within
from jaxrel.studies.plants.inputs import Equipment, PlantInputs
from jaxrel.studies.plants.outcome import CONFIDENCE, Measured, PlantOutcome, Sampling, outcome_of

if TYPE_CHECKING:
    from jaxrel.optimization.plants.results import Buy, ResourcePlan

_MOST_RUNS_OF_A_DESIGN = 4096


class Cause(NamedTuple):
    """Some equipment's share of the downtime."""

    equipment: Equipment
    share: Measured
    """Its interval comes from the sums of its pieces' ends, and so errs on the wide side."""
    pieces: tuple[float, float, float]
    """In repair, waiting for a crew, and waiting for a spare."""


class Bought(NamedTuple):
    plan: "ResourcePlan"
    outcome: PlantOutcome
    first_buys: Sequence["Buy"]
    """One more of each for the plant as it stands, the best for the money first."""


class PlantStudy(NamedTuple):
    inputs: PlantInputs
    outcome: PlantOutcome
    mission: float | None
    sampling: Sampling
    budget: float | None = None
    target: float | None = None
    bought: Bought | None = None
    warnings: Sequence[str] = ()

    @staticmethod
    def solved(
        inputs: PlantInputs,
        mission: float | None,
        sampling: Sampling,
        budget: float | None = None,
        target: float | None = None,
    ) -> "PlantStudy":
        outcome = outcome_of(inputs.plant, mission, sampling)
        study = PlantStudy(inputs, outcome, mission, sampling, budget, target)
        return study if budget is None and target is None else study._with_plan()

    def _with_plan(self) -> "PlantStudy":
        from jaxrel.optimization.plants.allocate import allocate_resources

        inputs, sampling = self.inputs, self.sampling
        with within("Choosing"):
            plan = allocate_resources(
                *(inputs.plant, inputs.costs, self.budget, self.target),
                method="simulation" if sampling.is_forced else "auto",
                time_limit=sampling.seconds,
                key=sampling.seed,
                runs=sampling.runs or _MOST_RUNS_OF_A_DESIGN,
                confidence=CONFIDENCE,
            )
            buys = plan.first_buys
        study = self._replace(bought=Bought(plan, self.outcome, buys))
        if not study.purchases():
            return study
        with within("With the purchases"), warnings.catch_warnings(record=True) as caught:
            outcome = outcome_of(plan.plant, self.mission, sampling)
        for warning in caught:
            warnings.warn(f"with the purchases, {warning.message}", warning.category, stacklevel=2)
        return self._replace(bought=Bought(plan, outcome, buys))

    def purchases(self) -> list[tuple[str, str, int, int]]:
        """Each count that the plan changes: its kind, its name, what it is and what it becomes."""
        if self.bought is None:
            return []
        plant, plan = self.inputs.plant, self.bought.plan
        counts = [("crews", x, int(plant.crews[x]), n) for x, n in plan.crews.items()]
        counts += [("spares", x, int(plant.stores[x].spares), n) for x, n in plan.spares.items()]
        return [x for x in counts if x[2] != x[3]]

    def causes(self) -> list[Cause]:
        """One for each entry of the equipment, in its order."""
        shares, found = self.outcome.shares, []
        lows, highs = float(shares.low.sum()), float(shares.high.sum())
        for equipment in self.inputs.equipment:
            own = Measured(*(x[:, list(equipment.units)] for x in shares))
            value, low, high = (float(x.sum()) for x in own)
            if low < high:  # It is also what the others leave.
                low, high = max(low, 1 - (highs - high)), min(high, 1 - (lows - low))
            total = Measured(*np.clip([value, min(low, value), max(high, value)], 0, 1).tolist())
            found.append(Cause(equipment, total, tuple(own.value.sum(axis=1).tolist())))
        return found

    def largest_causes(self) -> list[Cause]:
        causes = (x for x in self.causes() if x.share.value > 0)
        return sorted(causes, key=lambda x: -x.share.value)
