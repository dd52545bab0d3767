"""Which of a shelf's options go together."""

from typing import Any

from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.arguments.checks import ArgumentError

_NO_FORMULA = {
    ("error_factor", "life"): "It is the doubt in a demand_rate",
    ("error_factor", "failures_seen"): "That gives the rate a distribution already",
    ("order_quantity", "lost_demand"): "Lots have an exact formula only if demands wait",
    ("order_quantity", "time"): "Lots have an exact formula only for the long run",
}


def check_combination(shelf: Any) -> None:
    """Raise unless the arguments of a `Stock` describe a model that has a formula."""

    def given(*names: str) -> list[str]:
        return [
            x for x in names if getattr(shelf, x) is not None and getattr(shelf, x) is not False
        ]

    sources = given("demand_rate", "life", "failures_seen")
    if len(sources) != 1:
        problem = "Give one of demand_rate, life with installed, and failures_seen with time_seen"
        found = f", not {' and '.join(sources)}" if sources else ""
        raise ArgumentError([*sources, "demand_rate"][0], f"{problem}{found}.")
    for name, needed in (
        ("installed", "life"),
        ("time_seen", "failures_seen"),
        ("failures_seen", "time_seen"),
    ):
        if given(name) and not given(needed):
            raise ArgumentError(name, f"{name} goes with {needed}. Give both, or neither.")
    kinds = given("life", "failures_seen", "variance_to_mean", "period", "lost_demand", "time")
    if len(kinds) > 1:
        problem = f"{kinds[1]} cannot be combined with {kinds[0]}. Leave one of them out."
        raise ArgumentError(kinds[1], problem)
    for (name, other), reason in _NO_FORMULA.items():
        if given(name) and given(other):
            problem = f"{name} cannot be combined with {other}. {reason}. "
            raise ArgumentError(name, f"{problem}Leave one of them out.")
    if isinstance(shelf.demand_rate, Lifetime) and shelf.time is None:
        problem = "demand_rate is a lifetime, so it changes in time. Give time too. "
        raise ArgumentError("demand_rate", f"{problem}For units that are renewed, give life.")
    fixed = given("life", "period", "order_quantity")
    if fixed and isinstance(shelf.turnaround, Lifetime):
        problem = f"turnaround is a lifetime, but with {fixed[0]} it must be a fixed number."
        raise ArgumentError("turnaround", problem)
