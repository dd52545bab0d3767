"""Read the cases of `--what-if`."""

import re

from jaxrel.cli.exits import fail
from jaxrel.cli.options import named_values
from jaxrel.messages import shown

_NAMES = {"fleet": "fleet"} | {x + s: f"{x}s" for x in ("rate", "turnaround") for s in ("", "s")}
_FACTOR = re.compile(r"(?P<sign>[-+]?)(?P<number>\d+\.?\d*|\.\d+)\s*(?P<unit>[x%]?)")
_LEAST, _MOST = 0.001, 1000
_MOST_BARE_FLEET = 3


def factors_of(text: str) -> dict[str, float]:
    """The factors of one case, such as "rates=1.5,turnarounds=-20%"."""
    if re.search(r"\d,\d", text):
        fail(f"--what-if is {shown(text)}, but a comma parts its changes. Write 1.5 for 1,5.")
    changes = named_values("--what-if", text.split(","), "rates=1.5", _name_of)
    return {name: _factor_of(name, change.strip().lower()) for name, change in changes.items()}


def _name_of(text: str) -> str:
    if (name := _NAMES.get(text.strip().lower())) is None:
        fail(f"--what-if has {shown(text)}, but can change only fleet, rates and turnarounds.")
    return name


def _factor_of(name: str, text: str) -> float:
    start, found = f"--what-if {name} is {shown(text)}", _FACTOR.fullmatch(text)
    # Without its sign, 20% could be a fifth or a fifth more.
    if not found or bool(found["sign"]) != (found["unit"] == "%"):
        fail(f"{start}, but must be a factor such as 1.2, or a change such as +20% or -20%.")
    factor = float(found["sign"] + found["number"])
    factor = 1 + factor / 100 if found["sign"] else factor
    if not _LEAST <= factor <= _MOST:
        fail(f"{start}, but the factor must be from {_LEAST} to {_MOST:,}.")
    if name == "fleet" and text.isdigit() and factor > _MOST_BARE_FLEET:
        fail(
            f"{start}, but must be a factor, and not a number of systems. Give one such as 1.2 or "
            f"+20%, or {text}x for {text} times the fleet."
        )
    return factor
