"""Names and numbers as figures and pages put them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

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


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def aligned(column: Sequence[str | float | None]) -> list[str]:
    """Numbers get the same count of decimals: all that they have, or enough for four digits."""
    numbers = [x for x in column if isinstance(x, int | float) and x and math.isfinite(x)]
    needed = max((3 - math.floor(math.log10(abs(x))) for x in numbers), default=0)
    enough = (n for n in range(5) if all(round(number, n) == number for number in numbers))
    decimals = next(enough, max(needed, 0))
    form = f",.{decimals}f" if decimals <= 8 and all(abs(x) < 1e15 for x in numbers) else ".3e"
    return [format(c, form) if isinstance(c, int | float) else c or "" for c in column]


def rows_in_figures(rows: Sequence[Sequence], last_is_share: bool = False) -> list[tuple[str, ...]]:
    """A table with each of its columns `aligned`, and its smallest numbers to three digits."""
    columns = list(zip(*rows, strict=True))
    shares = [[f"{share:.1%}" for share in columns.pop()]] if last_is_share else []
    return list(zip(*(aligned(_shortened(x)) for x in columns), *shares, strict=True))


def _shortened(column: Sequence) -> list:
    sizes = [math.floor(math.log10(abs(x))) for x in column if isinstance(x, float) and x]
    decimals = max(min(2 - min(sizes), 5 - max(sizes)), 0) if sizes else 0
    return [round(x, decimals) if isinstance(x, float) else x for x in column]
