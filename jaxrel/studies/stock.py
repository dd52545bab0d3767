"""Stock allocation for a parts list in a file: today, the plan, and the way between them."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from jaxrel import progress
from jaxrel.io.parts_list import SPARES
from jaxrel.optimization.stocking.fleet import PartError
from jaxrel.optimization.stocking.results import StockAssessment, StockPlan
from jaxrel.solver.accuracy_warning import warn
from jaxrel.studies import listing
from jaxrel.studies.stock_inputs import StockInputs
from jaxrel.studies.stocking.orders import Lot, Orders
from jaxrel.studies.stocking.question import StockQuestion
from jaxrel.studies.stocking.surplus import without_surplus
from jaxrel.studies.stocking.what_if import CaseOutcome, WhatIf


class StockStudy(NamedTuple):
    inputs: StockInputs
    question: StockQuestion
    today: StockAssessment | None
    """What the stock that is owned gives, where it is. None if the list does not say."""
    plan: StockPlan | None
    """None if today's stock was only to be judged."""
    kept: StockAssessment | None = None
    """The plan without its surplus. It is the plan itself if there is none."""
    is_surplus_proven: bool = True
    """Whether it is proven that no more could go."""
    orders: Orders | None = None
    """The way from today's stock to the one that is kept."""
    without_doubt: StockAssessment | None = None
    """What the subject gives if the uncertain rates are just their means."""
    cases: Sequence[CaseOutcome] = ()
    """The list as it stands and then each what-if, or nothing."""
    warnings: Sequence[str] = ()

    @staticmethod
    def solved(
        inputs: StockInputs,
        question: StockQuestion,
        what_ifs: Sequence[WhatIf],
        seconds: float,
        only_today: bool,
    ) -> "StockStudy":
        """The plan's search may take `seconds`, and the searches after it share as many again."""
        holdings = inputs.holdings
        with _naming_rows(inputs):
            with progress.within("Today's stock"):
                today = holdings and question.judged(holdings.owned)
            progress.report("Choosing the stock")
            plan = None if only_today else question.best(seconds)
            study = StockStudy(inputs, question, today, plan, plan)
            shares = _shares(seconds, len(what_ifs) + bool(holdings))
            if plan and plan.objective == "availability" and plan.availability == 0:
                worst = inputs.labels[int(np.argmax(plan.part_backorders))]
                warn(
                    f"the availability is 0, with most backorders for {worst!r}. Raise the budget."
                )
            if plan and holdings:
                with progress.within("Finding the surplus"):
                    kept, proven = without_surplus(question, plan, next(shares))
                orders = Orders.between(holdings.owned, holdings.on_hand, question.placed(kept))
                study = study._replace(kept=kept, is_surplus_proven=proven, orders=orders)
            if certain := question.without_doubt():
                with progress.within("Without the doubt"):
                    found = certain.judged(question.placed(study.subject))
                study = study._replace(without_doubt=found)
        for stock in (today, plan, study.kept, study.without_doubt):
            # It is solved on first use, which should be while the progress shows.
            progress.report("Judging the stock")
            _ = stock and stock.cannibalised_availability
        listed = CaseOutcome(WhatIf("As listed"), study.fleet, today, plan, plan)
        cases = [study._outcome(case, next(shares)) for case in what_ifs]
        return study._replace(cases=[listed, *cases] * bool(cases))

    def _outcome(self, case: WhatIf, seconds: float) -> CaseOutcome:
        name = f"--what-if {case.name}"
        with progress.within(f"What if {case.name}"):
            try:
                with _naming_rows(self.inputs):
                    asked = case.applied_to(self.question, self.inputs.listed.rows)
                    today, plan = (
                        x and asked.judged(asked.placed(x)) for x in (self.today, self.plan)
                    )
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
            if case.fleet != 1 and asked.fleets == self.question.fleets:
                warn(f"{name} leaves the fleet at {self.fleet:,}, since systems are whole.")
            outcome = CaseOutcome(case, sum(asked.fleets), today, plan, None)
            try:
                with _naming_rows(self.inputs):
                    return outcome._replace(best=asked.best(seconds) if plan else None)
            except ValueError as error:
                return outcome._replace(problem=str(error))

    @property
    def subject(self) -> StockAssessment:
        """The plan, or today's stock if there is none."""
        subject = self.plan or self.today
        assert subject is not None
        return subject

    @property
    def fleet(self) -> int:
        return sum(self.question.fleets)

    @property
    def places(self) -> list[str]:
        sites = self.inputs.sites
        if sites is None:
            return ["the site"]
        return ["the depot" + " (central)" * ("the depot" in sites.names), *sites.names]

    @property
    def resources(self) -> list[str]:
        """The resources that the list has columns for."""
        return [name for name in self.inputs.parts[0].uses if name != SPARES]

    @property
    def prices(self) -> np.ndarray | None:
        parts = self.inputs.parts
        return np.array([x.uses["cost"] for x in parts]) if "cost" in self.resources else None

    def heading(self, resource: str) -> str:
        return listing.heading(self.inputs.listed, resource)

    def to_buy(self, plan: StockPlan) -> np.ndarray:
        return np.maximum(plan.spares - [x.on_hand for x in self.inputs.parts], 0)

    def units(self, lots: Sequence[Lot]) -> np.ndarray:
        """How many of each part the lots hold."""
        units = np.zeros(len(self.inputs.parts), int)
        for lot in lots:
            units[lot.part] += lot.units
        return units

    def value(self, units: np.ndarray) -> float | None:
        """What that many of each part cost new. None if the list has no prices."""
        return None if (prices := self.prices) is None else listing.tidy(float(prices @ units))


def _shares(seconds: float, searches: int) -> Iterator[float]:
    """Each search's share of the time that is left when it starts."""
    end = time.monotonic() + seconds
    for left in range(searches, 0, -1):
        yield max(end - time.monotonic(), 0) / left


@contextmanager
def _naming_rows(inputs: StockInputs) -> Iterator[None]:
    try:
        yield
    except PartError as error:
        row = inputs.listed.rows[error.index]
        problem = listing.at_cell(inputs.listed, inputs.file, row, error.field, error.problem)
        raise ValueError(problem) from None
