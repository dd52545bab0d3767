"""Names and numbers as figures and pages put them."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxrel.lifetimes.base import Lifetime

FAILURE_OF = {
    "reliability": "unreliability",
    "availability": "unavailability",
    "steady_availability": "steady_unavailability",
}
"""Each chance of working, and the chance of failure that it is the complement of."""

_TITLES = {"unreliability": "Probability of failure", "mean": "Mean time to failure"}


def title_of(metric: str) -> str:
    name, bracket, argument = metric.partition("(")
    return _TITLES.get(metric) or name.replace("_", " ").capitalize() + bracket + argument


def value_text(value: Any, digits: int = 4) -> str:
    if not isinstance(value, int | float):
        return str(value)
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    text = f"{value:.{digits}g}"
    # A switch that works 0.99999 of the time is not a perfect one.
    return value_text(value, digits + 2) if text == "1" and value != 1 else text


def point_text(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{path} = {value_text(value)}" for path, value in values.items())


def life_text(time: "Lifetime") -> str:
    """Such as "Weibull, shape 2, scale 3,000". The mean is given only where it is plain to see."""
    family, given = type(time).__name__, vars(time)
    if family == "Exponential":
        return f"exponential, mean {1 / float(given['rate']):,.6g}"
    if family == "Deterministic":
        return f"fixed, {float(given['value']):,.6g}"
    # An argument may also be None, or a model.
    numbers = [x for x in time.domains if getattr(given.get(x), "ndim", None) == 0 and x[0] != "_"]
    return ", ".join([family, *(f"{name} {float(given[name]):,.6g}" for name in numbers)])


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def share_text(share: float, rest: float | None = None, target: float | None = None) -> str:
    """A share as a percentage, with the digits to show what it lacks of 1, which is `rest`.

    It is never rounded to 100%, to 0% or across the target.
    """
    rest = 1 - share if rest is None else rest
    if rest <= 0 or share <= 0:
        return "0%" if share <= 0 else "100%"
    if rest < 1e-9 or share < 1e-3:
        return "<0.1%" if share < 1e-3 else ">99.9999999%"
    decimals = max(1, -1 - math.floor(math.log10(rest) + 1e-6))
    goal = round(100 * (target or 0), 12)
    while decimals < 12 and (round(100 * share, decimals) < goal) != (100 * share < goal):
        decimals += 1
    return f"{100 * share:.{decimals}f}%"


def short_share_text(share: float) -> str:
    """A share with one decimal, for a column of them. It is never rounded to 100% or to 0%."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}"


def amount_text(amount: float, resource: str = "cost") -> str:
    """An amount of a resource. Money has no decimals, or two or more."""
    text = f"{amount:,.12g}" if abs(amount) < 1e12 else f"{amount:,.0f}"
    return f"{text}0" if text[-2:-1] == "." and resource == "cost" else text


def aligned(column: Sequence[str | float | None]) -> list[str]:
    """Numbers get the same count of decimals: all that they have, or enough for four digits."""
    numbers = [x for x in column if isinstance(x, int | float) and x and math.isfinite(x)]
    needed = max((3 - math.floor(math.log10(abs(x))) for x in numbers), default=0)
    enough = (n for n in range(5) if all(round(number, n) == number for number in numbers))
    decimals = next(enough, max(needed, 0))
    form = f",.{decimals}f" if decimals <= 8 and all(abs(x) < 1e15 for x in numbers) else ".3e"
    return [format(c, form) if isinstance(c, int | float) else c or "" for c in column]


def shortened_column(column: Sequence) -> list:
    """The column with its smallest numbers rounded to three digits."""
    sizes = [math.floor(math.log10(abs(x))) for x in column if isinstance(x, float) and x]
    decimals = max(min(2 - min(sizes), 5 - max(sizes)), 0) if sizes else 0
    return [round(x, decimals) if isinstance(x, float) else x for x in column]
