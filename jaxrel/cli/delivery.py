"""How the commands that read a parts list hand over a result: printed, and in files."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from jaxrel.cli.exits import RUN_FAILED, fail
from jaxrel.cli.warnings import print_warnings, working
from jaxrel.io.errors import SpecError


def deliver(show: Callable[[], None], *files: tuple[Path | None, Callable[[Path], None]]) -> None:
    """Print the result, and write each file that has a path. One's failure spares the others."""
    problems = []
    try:
        show()
    finally:  # A reader such as `head` may have left, and the files are still wanted.
        for path, write in files:
            if path is None:
                continue
            try:
                with working(f"Writing {path.name}") as found:
                    write(path)
            except SpecError as error:
                problems.append(str(error))
            except ValueError as error:
                problems.append(f"{path}: {error}")
            else:
                print_warnings(found, err=True)
    if problems:
        fail(" ".join(problems), RUN_FAILED)


def print_as_json(answer: dict[str, Any]) -> None:
    typer.echo(json.dumps(_finite(answer), indent=2))


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(x) for key, x in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
