"""Estimates of a stock's measures from simulated runs, with confidence intervals."""

from collections.abc import Callable
from functools import cached_property

import jax
import numpy as np
from jax import Array

from jaxrel.simulation.confidence_intervals import Interval, for_mean, for_share
from jaxrel.simulation.stock.events import Seen
from jaxrel.simulation.stock.rules import Rules, rules_of
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.solver.pairing import points_of
from jaxrel.supply.base import Supply
from jaxrel.supply.depot import DepotStock

_DEMANDS_AT_ONCE = 1e6
_MOST_DEMANDS = 1e6  # in one run


class StockSimulation:
    """What `simulate` returns for stock. Its methods are the model's, and each gives an `Interval`.

    The rules are those that an exact `method` assumes, whichever the model has. A turnaround that
    is given as a number is fixed.
    """

    def __init__(self, model: Supply, key: Array, runs: int, confidence: float) -> None:
        self._model, self._key, self._runs, self._risk = model, key, runs, (1 - confidence) / 2

    def __repr__(self) -> str:
        return f"<Simulation of {self._model!r}: {self._runs:,} runs>"

    def backorders(self) -> Interval:
        """The mean number of demands that wait."""
        return self._of_total("backorders", lambda seen: self._mean(seen.backorders))

    def on_hand(self) -> Interval:
        """The mean number of spares on the shelf."""
        return self._of_total("on_hand", lambda seen: self._mean(seen.on_hand))

    def pipeline(self) -> Interval:
        """The mean number of units that are due."""
        return self._of_total("pipeline", lambda seen: self._mean(seen.pipeline))

    def fill_rate(self) -> Interval:
        """The share of demands that are met at once."""
        return _complement(self.unfilled())

    def unfilled(self) -> Interval:
        """The share that are not."""
        return self._of_total("unfilled", self._unfilled)

    def mean_wait(self) -> Interval:
        """The mean wait of a demand."""
        return self._of_total("mean_wait", lambda seen: self._per_demand(seen.waited, seen.demands))

    def backorder_variance(self) -> Interval:
        """The variance of the number that wait."""

        def estimate(seen: Seen) -> Interval:
            squares = (seen.backorders - seen.backorders.mean(-1, keepdims=True)) ** 2
            return self._mean(squares * self._runs / (self._runs - 1))

        return self._of_total("backorder_variance", estimate)

    def backorder_probability(self) -> Interval:
        """The share of runs in which some demand waits."""
        return self._of_total(
            "backorder_probability",
            lambda seen: for_share(np.count_nonzero(seen.backorders, -1), self._runs, self._risk),
        )

    def ready_rate(self) -> Interval:
        """The share in which none does."""
        return _complement(self.backorder_probability())

    def base_backorders(self) -> Interval:
        """Each base's, along a last axis."""
        return self._shaped(self._mean(self._shelves("base_backorders").backorders[:, :-1]))

    def base_fill_rates(self) -> Interval:
        """Each base's, along a last axis."""
        return _complement(self.base_unfilled())

    def base_unfilled(self) -> Interval:
        """Each base's, along a last axis."""
        return self._shaped(
            self._unfilled(Seen(*(x[:, :-1] for x in self._shelves("base_unfilled"))))
        )

    def depot_backorders(self) -> Interval:
        """The mean number of units that the depot owes."""
        return self._shaped(self._mean(self._shelves("depot_backorders").backorders[:, -1]))

    @cached_property
    def _rules(self) -> list[Rules]:
        points = int(np.prod(self._model.batch_shape))
        return [rules_of(points_of(self._model, point)) for point in range(points)]

    @cached_property
    def _seen(self) -> Seen:
        """What the runs saw, with the axes (point, shelf, run)."""
        if not (most := max((x.demands for x in self._rules), default=0)) <= _MOST_DEMANDS:
            problem = f"model needs about {most:.0e} demands in a simulated run, but the limit is "
            raise ArgumentError("model", f"{problem}{_MOST_DEMANDS:.0e}.")
        shelves = self._model._bases + 1 if isinstance(self._model, DepotStock) else 1
        found = np.empty((len(Seen._fields), len(self._rules), shelves, self._runs))
        seed = np.asarray(jax.random.key_data(self._key)).tolist()
        for point, rules in enumerate(self._rules):
            random = np.random.default_rng([*seed, point])
            block = max(int(_DEMANDS_AT_ONCE / (rules.demands + 10)), 1)
            for start in range(0, self._runs, block):
                played = rules.play(random, min(block, self._runs - start))
                found[:, point, :, start : start + block] = np.swapaxes(played, 0, 1)
        return Seen(*found)

    def _shelves(self, metric: str) -> Seen:
        if metric not in self._model.metrics:
            name = type(self._model).__name__
            raise ArgumentError("model", f"model is a {name}, which has no {metric}.")
        return self._seen

    def _of_total(self, metric: str, estimate: Callable[[Seen], Interval]) -> Interval:
        last = -1 if isinstance(self._model, DepotStock) else None
        return self._shaped(estimate(Seen(*(x[:, :last].sum(1) for x in self._shelves(metric)))))

    def _shaped(self, found: Interval) -> Interval:
        return Interval(*(x.reshape(self._model.batch_shape + x.shape[1:]) for x in found))

    def _mean(self, counts: np.ndarray) -> Interval:
        unseen = np.maximum(counts.max(-1) - counts.mean(-1), 1)
        return for_mean(counts.mean(-1), counts.var(-1), unseen, self._runs, self._risk)

    def _per_demand(
        self, amounts: np.ndarray, demands: np.ndarray, least: float = np.inf
    ) -> Interval:
        """A ratio of means, by the delta method. `least` stands for an amount if none was seen."""
        with np.errstate(invalid="ignore", divide="ignore"):
            each = demands.mean(-1)
            ratio, largest = amounts.mean(-1) / each, amounts.max(-1)
            variance = np.var(amounts - ratio[..., None] * demands, axis=-1)
            unseen = np.where(largest > 0, largest, least) / each
            found = for_mean(ratio, variance / each**2, unseen, self._runs, self._risk)
        return found._replace(high=np.where(unseen == np.inf, np.inf, found.high))

    def _unfilled(self, seen: Seen) -> Interval:
        unfilled, filled = (
            self._per_demand(x, seen.demands, 1.0)
            for x in (seen.unfilled, seen.demands - seen.unfilled)
        )
        # The smaller of the two is the one that a few unusual runs can decide.
        return Interval(*np.where(filled.value < 0.5, _complement(filled), unfilled).clip(0, 1))


def _complement(share: Interval) -> Interval:
    return Interval(1 - share.value, 1 - share.high, 1 - share.low, share.standard_error)
