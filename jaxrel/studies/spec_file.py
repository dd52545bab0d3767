"""A TOML or JSON file that describes one model."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.io.errors import SpecError, check_table
from jaxrel.io.parts_list.units import hours_in
from jaxrel.io.specs import check_depth
from jaxrel.io.toml_files import parse_toml, read_text
from jaxrel.messages import shown
from jaxrel.solver.model import Model


class SpecFile(NamedTuple):
    spec: Mapping[str, Any]
    key: str
    """At which the file has the model."""
    time_unit: str | None
    warnings: list[str]
    text: str

    @staticmethod
    def read(path: Path, time_unit: str | None) -> "SpecFile":
        """The file has a model's keys, or a `model` table as a sweep does."""
        text = read_text(path)
        spec = check_table(_parse_json(text) if _is_json(path) else parse_toml(text), "")
        check_depth(spec, "")
        if "model" not in spec or "type" in spec:
            return SpecFile(spec, "", time_unit, [], text)
        check_table(spec, "", ("model", "sweep", "output", "labels"))
        unit = _unit(check_table(spec.get("output", {}), "output").get("time_unit"), time_unit)
        unswept = "only [model] is solved, and [sweep] is not. For that, use jaxrel run."
        return SpecFile(spec["model"], "model", unit, [unswept] * bool(spec.get("sweep")), text)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before a mistake that is found inside."""
    try:
        yield
    except SpecError as error:
        raise SpecError(error.key, error.problem, str(path)) from None


def refuse_batch(model: Model, key: str, nouns: str) -> None:
    if (count := math.prod(model.batch_shape)) > 1:
        problem = f"its lists of numbers make {count:,} {nouns}. Give one number in each place"
        raise SpecError(key, f"{problem}, or use jaxrel run for a sweep.")
    if model.batch_shape:
        raise SpecError(key, "a number is given as a list of one. Take off its brackets.")


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json"


def _parse_json(text: str) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for name, times in Counter(name for name, _ in pairs).items():
            if times > 1:
                raise SpecError(name, "given twice in one table. Keep one.")
        return dict(pairs)

    try:
        return json.loads(text, object_pairs_hook=table)
    except RecursionError:
        raise SpecError("", "not valid JSON: nested too deeply.") from None
    except json.JSONDecodeError as error:
        raise SpecError("", f"not valid JSON: {error}.") from None


def _unit(own: Any, given: str | None) -> str | None:
    if own is not None and not (isinstance(own, str) and own.strip()):
        raise SpecError("output.time_unit", f'expected text such as "h", got {shown(own)}.')
    if own and given and (hours_in(own) or own) != (hours_in(given) or given):
        problem = f"it is {shown(own)}, but --time-unit is {shown(given)}. Give only one."
        raise SpecError("output.time_unit", problem)
    return own or given
