"""The same question, asked of a fleet whose size, rates or turnarounds are scaled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxrel.io.parts_list import PartRow
from jaxrel.optimization.stocking.parts import StockPart
from jaxrel.optimization.stocking.results import StockAssessment, StockPlan
from jaxrel.studies.listing import life_of, time_in_place
from jaxrel.studies.stocking.question import StockQuestion


class WhatIf(NamedTuple):
    """A case, by its name and its factors."""

    name: str
    fleet: float = 1.0
    rates: float = 1.0
    turnarounds: float = 1.0

    def applied_to(self, question: StockQuestion, rows: Sequence[PartRow]) -> StockQuestion:
        fleets = _grown(question.fleets, self.fleet)
        growth = np.divide(fleets, question.fleets)
        overall = float(np.average(growth, weights=np.multiply(question.fleets, question.duty)))
        parts = [self._part(*x, growth, overall) for x in zip(question.parts, rows, strict=True)]
        return question._replace(parts=parts, fleets=fleets)

    def _part(self, part: StockPart, row: PartRow, growth: np.ndarray, overall: float) -> StockPart:
        rates = self.rates
        if rates != 1 and row.life_limit and not part.life_limit and "demand" not in row.values:
            # The part's rate includes its overhauls, which come no sooner.
            rates = time_in_place(row) / time_in_place(_hastened(row, rates))
        # A listed demand is the whole fleet's, so it grows with the fleet.
        more = growth if isinstance(part.demand_rate, tuple) else overall
        return replace(
            part,
            failure_rate=_times(part.failure_rate, rates),
            demand_rate=_times(part.demand_rate, rates * more),
            life=None if part.life is None else life_of(_hastened(row, self.rates)),
            turnaround=part.turnaround * self.turnarounds,
            local_time=_times(part.local_time, self.turnarounds),
        )


class CaseOutcome(NamedTuple):
    """What three stocks give in one case. Each is None if it was not asked for."""

    case: WhatIf
    fleet: int
    today: StockAssessment | None
    plan: StockAssessment | None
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


def _hastened(row: PartRow, factor: float) -> PartRow:
    """The row with each mean life over `factor`, and the same shapes."""
    modes = tuple(x._replace(mean_life=x.mean_life / factor) for x in row.other_modes)
    return row._replace(mean_life=row.mean_life / factor, other_modes=modes)
