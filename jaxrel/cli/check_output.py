"""What `jaxrel run --check` shows."""

from jaxrel.batch.checking.spot_check import CheckResult, Disagreement
from jaxrel.cli.printing import plain_console
from jaxrel.io.errors import printable

_MOST_LISTED = 5


def show_check(outcome: CheckResult) -> None:
    """Print the outcome, the first disagreements, and what was left out."""
    console = plain_console()
    console.print()
    wrong = outcome.disagreements
    console.print(f"{'Check':<22}{_outcome(outcome)}", style="bold red" if wrong else None)
    for disagreement in wrong[:_MOST_LISTED]:
        console.print(f"{'Disagrees':<22}{printable(_described(disagreement))}")
    for (name, reason), values in outcome.unchecked.items():
        console.print(f"{'Not checked':<22}{name}, {_counted(values, 'value')}: {reason}")
    if outcome.not_simulated:
        console.print(f"{'Not checked':<22}{', '.join(outcome.not_simulated)}: cannot be simulated")


def _outcome(outcome: CheckResult) -> str:
    if not outcome.compared:
        return "nothing could be compared with the simulator"
    runs = " to ".join(f"{n:,}" for n in sorted({min(outcome.runs), max(outcome.runs)}))
    sample = f"{_counted(outcome.compared, 'value')} at {_counted(outcome.points, 'point')}"
    if outcome.disagreements:
        return f"FAILED for {len(outcome.disagreements):,} of {sample} ({runs} runs each)"
    return f"passed: the simulator agrees with {sample} ({runs} runs each)"


def _described(wrong: Disagreement) -> str:
    where = ", ".join(
        f"{name} = {value if isinstance(value, str) else format(value, '.12g')}"
        for name, value in wrong.where.items()
    )
    return (
        f"{wrong.column}{' at ' if where else ''}{where} is {wrong.value:.7g}, "
        f"but the simulator gives {wrong.low:.7g} to {wrong.high:.7g}"
    )


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
