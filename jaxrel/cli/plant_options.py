"""The options of `jaxrel plant`, and what their texts mean."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from typer import Option

from jaxrel.cli import list_options as shared
from jaxrel.cli.exits import fail
from jaxrel.cli.options import named_values
from jaxrel.limits import MOST_SPARES
from jaxrel.messages import shown

if TYPE_CHECKING:
    from jaxrel.io.parts_list.records import Spread
    from jaxrel.studies.plants.inputs import PlantInputs

Crew = Annotated[
    list[str] | None,
    Option(metavar="NAME=N", help="The repairs that a crew can do at once. May be repeated."),
]
Spares = Annotated[
    list[str] | None, Option(metavar="STORE=N", help="In place of the file's. May be repeated.")
]
CrewCost = Annotated[
    list[str] | None, Option(metavar="NAME=AMOUNT", help="Of one more in a crew. May be repeated.")
]
SpareCost = Annotated[
    list[str] | None, Option(metavar="STORE=AMOUNT", help="Of one more spare. May be repeated.")
]
Times = Annotated[
    str | None,
    Option(
        metavar="DISTRIBUTION",
        help='For rows with none: exponential, fixed, or such as "lognormal 0.8".',
    ),
]


def counts_of(option: str, texts: list[str] | None, least: int) -> dict[str, int]:
    counts = {}
    for name, text in named_values(option, texts, "NAME=2", str.strip).items():
        count = shared.amount_of(f"{option} {name}", text)
        if not least <= count <= MOST_SPARES or count % 1:
            allowed = f"a whole number from {least} to {MOST_SPARES:,}"
            fail(f"{option} {name} is {shown(text)}, but must be {allowed}.")
        counts[name] = int(count)
    return counts


def prices_of(option: str, texts: list[str] | None) -> dict[str, float]:
    amounts = named_values(option, texts, "NAME=12000", str.strip)
    return {name: shared.amount_of(f"{option} {name}", text) for name, text in amounts.items()}


def budget_of(text: str | None) -> tuple[float | None, list[str]]:
    """An amount, alone or as the other commands take it, and a warning if it has two readings."""
    if text is None:
        return None, []
    budgets, doubts = shared.budgets_of([text if "=" in text else f"cost={text}"])
    if "cost" not in budgets:
        fail(f"--budget is {shown(text)}, but a plant's budget is of money, as in --budget 50000.")
    return budgets["cost"], doubts


def spread_of(option: str, text: str | None) -> "Spread | None":
    from jaxrel.io.parts_list.equipment.upkeep import spread_in

    try:
        return None if text is None else spread_in(text)
    except ValueError as remedy:
        fail(f"{option} is {shown(text)}. {remedy}")


def span_of(option: str, text: str | None, inputs: "PlantInputs") -> float | None:
    """The time in the plant's own unit, which is also that of a bare number."""
    if text is None:
        return None
    time = shared.time_of(option, text)
    if not text.strip()[-1].isalpha():
        return time
    if inputs.hours is None:
        fail(f"{option} is {shown(text)}, but must be a bare number of {inputs.time_unit}.")
    return time / inputs.hours


def refuse_given(options: Mapping[str, object], reason: str) -> None:
    if given := [f"--{name.replace('_', '-')}" for name, value in options.items() if value]:
        fail(f"{', '.join(given)}: {reason}")
