"""A plant's result in words."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from jaxrel.report.wording import amount_text
from jaxrel.studies.plants.outcome import CONFIDENCE, SIMULATION, Measured, PlantOutcome

if TYPE_CHECKING:
    from jaxrel.studies.plants.inputs import PlantInputs
    from jaxrel.studies.plants.study import PlantStudy

_PARTS = {
    "failure_frequency": "the stops",
    "downtime_shares": "the causes",
    "unreliability": "the mission",
}


def plant_facts(study: "PlantStudy") -> dict[str, str]:
    facts = figures(study, study.outcome)
    if study.inputs.plant.stop_when_down:
        facts["While it is down"] = "no unit ages"
    facts["Method"] = method_text(study.outcome, study.sampling.seed)
    if study.outcome.reason:
        facts["Not exact, because"] = study.outcome.reason
    return facts


def figures(study: "PlantStudy", outcome: PlantOutcome) -> dict[str, str]:
    """The numbers that say how a plant does, each with its interval if it was simulated."""
    inputs, down = study.inputs, outcome.unavailability
    facts = {"Availability": chance_text(down), "Unavailability": measured_text(down)}
    if inputs.year:
        facts["Down a year"] = measured_text(down.times(8760), " h")
        facts["Stops a year"] = measured_text(outcome.frequency.times(inputs.year))
    else:
        facts["Stops"] = measured_text(outcome.frequency, f" per {inputs.time_unit}")
    facts["Mean stop"] = measured_text(outcome.mean_stop, f" {inputs.time_unit}")
    if outcome.mission_risk is not None:
        span = f"{study.mission:,.6g} {inputs.time_unit}"
        facts[f"No stop in {span}"] = chance_text(outcome.mission_risk)
    return facts


def plan_facts(study: "PlantStudy") -> dict[str, str]:
    if study.bought is None:
        return {}
    plan, inputs = study.bought.plan, study.inputs
    bought = [
        f"{after - now} more {noun(kind, name, after - now)}"
        for kind, name, now, after in study.purchases()
    ]
    facts = {"Buy": "; ".join(bought) or "nothing", "Cost": money(inputs, plan.cost)}
    if study.budget is not None:
        facts["Cost"] += f", of a budget of {money(inputs, study.budget)}"
    if study.target is not None:
        facts["Target"] = f"an availability of {100 * study.target:.10g}%"
    return facts | {"Is it the best?": plan.statement}


def noun(kind: str, name: str, count: int = 1) -> str:
    return f"in the crew {name}" if kind == "crews" else f"spare{'s' * (count > 1)} for {name}"


def money(inputs: "PlantInputs", amount: float) -> str:
    return f"{amount_text(amount)} {inputs.currency}".strip()


def method_text(outcome: PlantOutcome, seed: int) -> str:
    def text(metric: str) -> str:
        if (method := outcome.methods[metric]) != SIMULATION:
            return f"exact ({method})"
        runs = f"{outcome.runs[metric]:,} runs with the seed {seed}"
        return f"simulation, {runs}, and {CONFIDENCE:.0%} intervals"

    main = text("steady_unavailability")
    others = [
        f"for {part}, {text(metric)}"
        for metric, part in _PARTS.items()
        if metric in outcome.methods and text(metric).split()[0] != main.split()[0]
    ]
    if outcome.runs.get("unreliability", 0) not in (0, outcome.runs.get("steady_unavailability")):
        others = others or [f"for the mission, {outcome.runs['unreliability']:,} runs"]
    return "; ".join([main, *others])


def number_text(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "no end" if value > 0 else "not known"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:,.{decimals}f}"


def measured_text(found: Measured, unit: str = "") -> str:
    digits = _digits(found, found.value or found.high)
    return _with_interval(
        found, lambda x: number_text(x, digits), unit * math.isfinite(found.value)
    )


def chance_text(rest: Measured) -> str:
    """One less `rest` as a percentage, with the digits to show the smaller of the two."""
    if not math.isfinite(rest.value):
        return "not known"
    size = min(rest.value or rest.high, 1 - rest.value or 1 - rest.low)
    if 0 < size < 1e-11 and rest.is_exact:
        return ">99.999999999%" if rest.value < 0.5 else "<0.000000001%"
    digits = _digits(rest, size)
    decimals = min(max(digits - 3 - math.floor(math.log10(size)), 0), 12) if size > 0 else 0
    chance = Measured(1 - rest.value, 1 - rest.high, 1 - rest.low)
    return _with_interval(chance, lambda x: f"{x:.{decimals}%}")


def _digits(found: Measured, size: float) -> int:
    """The digits for a number of this size: with an interval, enough to show its width."""
    width = float(found.high) - float(found.low)
    if found.is_exact or not (0 < size < math.inf and width < math.inf):
        return 4
    return min(max(math.floor(math.log10(size)) - math.floor(math.log10(width / 5)) + 1, 2), 8)


def _with_interval(found: Measured, text: Callable[[float], str], unit: str = "") -> str:
    interval = "" if found.is_exact else f" ({text(found.low)} to {text(found.high)})"
    return text(found.value) + unit + interval
