"""The same question, asked of a fleet whose size, rates or turnarounds are scaled."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.gamma import Exponential
from jaxrel.lifetimes.distributions.weibull import Weibull
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.optimization.stocking.results import StockPlan
from jaxrel.studies.stocking.question import StockQuestion
from jaxrel.systems.structures.series_parallel import Series


class WhatIf(NamedTuple):
    """A case, by its name and its factors."""

    name: str
    fleet: float = 1.0
    rates: float = 1.0
    turnarounds: float = 1.0

    def applied_to(self, question: StockQuestion) -> StockQuestion:
        fleets = _grown(question.fleets, self.fleet)
        growth = np.divide(fleets, question.fleets)
        overall = float(np.average(growth, weights=np.multiply(question.fleets, question.duty)))
        parts = [self._part(part, growth, overall) for part in question.parts]
        return question._replace(parts=parts, fleets=fleets)

    def _part(self, part: StockPart, growth: np.ndarray, overall: float) -> StockPart:
        # A listed demand is the whole fleet's, so it grows with the fleet.
        more = growth if isinstance(part.demand_rate, tuple) else overall
        return replace(
            part,
            failure_rate=_times(part.failure_rate, self.rates),
            demand_rate=_times(part.demand_rate, self.rates * more),
            life=None if part.life is None else _hastened(part.life, self.rates),
            turnaround=part.turnaround * self.turnarounds,
            local_time=_times(part.local_time, self.turnarounds),
        )


class CaseOutcome(NamedTuple):
    """What three stocks give in one case. Each is None if it was not asked for."""

    case: WhatIf
    fleet: int
    today: StockPlan | None
    plan: StockPlan | None
    """The stock that was chosen for the list as it stands."""
    best: StockPlan | None
    """The stock chosen for this case, with the same budgets and targets."""
    problem: str = ""
    """Why there is no such stock."""


def _grown(fleets: list[int], factor: float) -> list[int]:
    """Whole systems, shared by largest remainders. Each base keeps one at least."""
    exact = np.multiply(fleets, factor)
    whole = np.maximum(np.floor(exact + 1e-9), 1).astype(int)
    left = max(int(exact.sum() + 0.5 + 1e-9) - whole.sum(), 0)
    whole[np.argsort(whole - exact, kind="stable")[:left]] += 1
    return whole.tolist()


def _times(value: Any, factor: Any) -> Any:
    return None if value is None else np.multiply(value, factor).tolist()


def _hastened(life: Lifetime, factor: float) -> Lifetime:
    """One of the lives that a list can give, with the same shape and its mean over `factor`."""
    if isinstance(life, Series):
        return Series([_hastened(mode, factor) for mode in life.units])
    if isinstance(life, Weibull):
        return Weibull(shape=life.shape, scale=float(life.scale) / factor)
    assert isinstance(life, Exponential)
    return Exponential(rate=float(life.rate) * factor)
