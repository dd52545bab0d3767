"""Estimates of rare failures. Each ensemble of runs gives one, and they are independent."""

import jax
import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.simulation.plants.batches import Observe, PlantBatch
from jaxrel.simulation.plants.long_run import COUNTED, of_halves, stretch_start
from jaxrel.simulation.plants.moments import Moments
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.plants.runs.ensemble import LANES, MOST_STEPS, EnsembleTotals, Guide, weighed
from jaxrel.systems.plants.runs.nearness import fatal_counts

_FEWEST_ENSEMBLES = 32
_STEPS_A_FAILURE = 4  # itself, a delivery, the repair's end, and one with no event


class Ensembles:
    def __init__(self, batch: PlantBatch) -> None:
        for life in batch.numbers.lives:
            if not life._methods().exact:
                raise ArgumentError(
                    "rare",
                    f"rare needs a formula for each life's hazard, which a {type(life).__name__} "
                    "lacks. Leave out rare, or give that unit a life such as a Weibull.",
                )
        self._batch, plan = batch, batch.plan
        self._kernel = batch.kernel(weighed, fatal_counts(plan, batch.numbers))
        lives, repairs, leads = (
            batch.of_times(x, Lifetime.mean) for x in ("life", "repair", "lead")
        )
        waits = np.pad(leads / (1 + batch.numbers.spares) ** 2, ((0, 0), (0, 1)))
        outages = repairs + waits[:, plan.store]
        outages += outages.max(1, keepdims=True) / 100
        self._guide = Guide(lives, np.where(np.less(plan.crew, 0), np.inf, outages))

    def moments(self, observe: Observe) -> Moments:
        count = max(-(-self._batch.runs // LANES), _FEWEST_ENSEMBLES)
        return self._batch.moments(observe, runs=count, block=1)

    def longest(self) -> np.ndarray:
        """The length of run that is surely within the limit of steps, at each point."""
        with np.errstate(divide="ignore"):
            return MOST_STEPS / _STEPS_A_FAILURE / self._batch.failure_rates.sum(1)

    def failed_by(self, times: np.ndarray, point: int, number: np.ndarray) -> np.ndarray:
        found = [self._played(point, number, [0, 0, t], True).failures.sum() for t in times]
        return np.reshape(found, (-1, 1, 1))

    def in_the_stretch(self, horizons: np.ndarray, point: int, number: np.ndarray) -> np.ndarray:
        start = stretch_start(self._batch, point, number)
        stretch = horizons[point] * (start + COUNTED * np.array([0, 0.5, 1]))
        found = self._played(point, number, stretch, False)
        return of_halves(np.transpose(found[:2])[..., None], horizons[point])

    def _played(
        self, point: int, number: np.ndarray, stretch: object, to_failure: bool
    ) -> EnsembleTotals:
        stretch = np.array(stretch, float)
        too_long = ArgumentError(
            "rare",
            f"rare can follow a run for {MOST_STEPS:,} events, but model has more by "
            f"t = {stretch[2]:g}. Ask about an earlier time, or for its failure_frequency.",
        )
        if stretch[2] > 2 * self.longest()[point]:
            raise too_long
        guide = Guide(*(x[point] for x in self._guide))
        seed = self._batch.seeds(point, number)
        found = self._kernel(self._batch.at(point), guide, seed, stretch, to_failure)
        if found.is_cut_short:
            raise too_long
        if found.has_luck:
            problem = "rare cannot force a Composite that leaves it to chance whether it works."
            raise ArgumentError("rare", f"{problem} Leave out rare.")
        return jax.tree.map(np.asarray, found)
