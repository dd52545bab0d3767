"""The headline numbers of a stock, in words."""

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.io.parts_list import RUNNING, SPARES
from jaxrel.report.wording import amount_text, counted, share_text
from jaxrel.studies.listing import tidy

if TYPE_CHECKING:
    from jaxrel.optimization.stocking.results import StockAssessment, StockPlan
    from jaxrel.studies.stock import StockStudy

MEASURES = {
    "availability": "Availability",
    "cannibalised_availability": "If cannibalised",
    "backorders": "Backorders",
    "fill_rate": "Fill rate",
    "mean_wait": "Mean wait",
}
_COMPLEMENTS = {"availability": "unavailability", "fill_rate": "unfilled"}


def measure_text(study: "StockStudy", stock: "StockAssessment", measure: str) -> str:
    """One of the `MEASURES`, never rounded across the target."""
    goal, value = study.question.goal, getattr(stock, measure)
    target = goal.target if measure == goal.objective else None
    if measure == "mean_wait":
        return f"{value:,.3g} h" if value < 100 else f"{value:,.0f} h"
    if measure == "backorders":
        limit = target or np.inf
        texts = (f"{value:.{digits}g}" for digits in range(len(f"{value:.0f}") + 2, 18))
        return next((x for x in texts if (float(x) > limit) == (value > limit)), repr(value))
    if measure in _COMPLEMENTS:
        return share_text(value, getattr(stock, _COMPLEMENTS[measure]), target)
    return share_text(value, 1 - value or stock.unavailability)


def stock_facts(study: "StockStudy") -> dict[str, str]:
    stock, goal = study.subject, study.question.goal
    facts = {"Fleet": _fleet(study)}
    facts |= {label: measure_text(study, stock, name) for name, label in MEASURES.items()}
    objective, asides = goal.objective, []
    if goal.target is not None:
        is_share = objective != "backorders"
        asides.append(f"target {goal.target * (100 if is_share else 1):.12g}{'%' * is_share}")
    if study.plan and study.today:
        asides.append(f"today {measure_text(study, study.today, objective)}")
    if asides:
        facts[MEASURES[objective]] += f" ({'; '.join(asides)})"
    if study.without_doubt:
        found = measure_text(study, study.without_doubt, objective)
        facts["With certain rates"] = f"{MEASURES[objective].lower()} {found}"
    if study.plan is None:
        return facts | {"Spares": f"{stock.spares.sum():,} owned{_worth(study, stock.spares)}"}
    return facts | _of_plan(study, study.plan)


def optimality(study: "StockStudy", plan: "StockPlan") -> str:
    better = "cheaper" if study.question.goal.minimize else "better"
    if plan.optimal or plan.gap == np.inf:
        return "proven" if plan.optimal else "not proven"
    return f"not proven; no stock is {better} by more than {100 * plan.gap:.2g}%"


def _fleet(study: "StockStudy") -> str:
    sites = study.inputs.sites
    where = f" at {counted(len(sites.names), 'base')}, with a depot" if sites else ""
    usages = sites.own_usages if sites else [study.inputs.every_usage]
    paces = [
        " to ".join(f"{x:,.10g}" for x in sorted({min(own), max(own)})) + f" {clock}"
        for clock in usages[0].by_clock or [RUNNING]
        if (own := [usage.a_year(clock) or 0 for usage in usages])
    ]
    return f"{study.fleet:,}{where}, each operating {' and '.join(paces)} a year"


def _of_plan(study: "StockStudy", plan: "StockPlan") -> dict[str, str]:
    budgets = study.question.goal.budgets
    bought = f", with {study.to_buy(plan).sum():,} to buy" * bool(study.today)
    facts = {"Spares": f"{plan.spares.sum():,}{bought}"}
    for name, used in plan.used.items():
        limit = f" of {amount_text(budgets[name], name)}" if name in budgets else ""
        facts["Spares to buy" if name == SPARES else study.heading(name)] = (
            amount_text(tidy(used), name) + limit
        )
    if study.orders:
        for label, lots in (("To move", study.orders.move), ("Surplus", study.orders.surplus)):
            if label == "Surplus" or study.inputs.sites:
                units = study.units(lots)
                facts[label] = f"{units.sum():,}{_worth(study, units)}" if lots else "none"
        facts["Surplus"] += " (there may be more)" * (not study.is_surplus_proven)
    return facts | {"Optimal": optimality(study, plan)}


def _worth(study: "StockStudy", units: np.ndarray) -> str:
    value, unit = study.value(units), study.inputs.listed.units.get("cost")
    return "" if value is None else f", worth {amount_text(value)} {unit or ''}".rstrip()
