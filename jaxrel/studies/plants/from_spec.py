"""The plant that a spec in a TOML or JSON file describes."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrel.io.errors import SpecError, check_table
from jaxrel.io.parts_list.units import hours_in
from jaxrel.io.specs import build_model, check_depth
from jaxrel.io.toml_files import parse_toml, read_text
from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.studies.plants.inputs import Equipment, PlantInputs
from jaxrel.systems.plants.layout import PlantLayout, Unit, groups_in
from jaxrel.systems.plants.plant import Plant

_MOST_NAMED = 5


def spec_inputs(path: Path, time_unit: str | None, stop_when_down: bool) -> PlantInputs:
    """The file has a model's keys, or a `model` table as a sweep does."""
    text = read_text(path)
    try:
        spec = check_table(_parse_json(text) if _is_json(path) else parse_toml(text), "")
        check_depth(spec, "")
        key = "model" if "model" in spec and "type" not in spec else ""
        if key:
            check_table(spec, "", ("model", "sweep", "output", "labels"))
        own_unit = check_table(spec.get("output", {}), "output").get("time_unit") if key else None
        unit = _unit(own_unit, time_unit)
        plant = _plant(spec[key] if key else spec, key, stop_when_down)
    except SpecError as error:
        raise SpecError(error.key, error.problem, str(path)) from None
    layout = PlantLayout.of(plant)
    warnings = _idle(plant, layout)
    if key and spec.get("sweep"):
        warnings.append("only [model] is solved, and [sweep] is not. For that, use jaxrel run.")
    if unit is None:
        warnings.append(
            "the spec's times are taken as hours. Give --time-unit, as in --time-unit h."
        )
    unit = unit or "h"
    return PlantInputs(plant, _equipment(layout), {}, warnings, unit, hours_in(unit), text=text)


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


def _plant(spec: Mapping[str, Any], key: str, stop_when_down: bool) -> Plant:
    model = build_model(spec, key)
    if not isinstance(model, Lifetime):
        raise SpecError(key, f"expected a Plant or a structure, got a {type(model).__name__}.")
    if model.batch_shape and math.prod(model.batch_shape) > 1:
        problem = f"its lists of numbers make {math.prod(model.batch_shape):,} plants. Give one "
        raise SpecError(key, f"{problem}number in each place, or use jaxrel run for a sweep.")
    if model.batch_shape:
        raise SpecError(key, "a number is given as a list of one. Take off its brackets.")
    try:
        if not isinstance(model, Plant):
            return Plant(model, stop_when_down=stop_when_down)
    except ArgumentError as error:
        remedy = 'Make it the structure of a table with type = "Plant".'
        raise SpecError(key, f"{error} {remedy}") from None
    if stop_when_down and not model.stop_when_down:
        return Plant(model.structure, model.crews, model.stores, True)
    return model


def _idle(plant: Plant, layout: PlantLayout) -> list[str]:
    """Warnings of what is given but takes no part in repairs."""
    used = {key[1:] for key in layout.counted() if key[0] == layout.root.frame}
    lines = [
        f"no unit names the {field[:-1]} {shown(name)}, so it changes nothing."
        for field in ("crews", "stores")
        for name in getattr(plant, field)
        if (field, name) not in used
    ]
    if lost := [x.name for x in layout.units if not layout.kinds[x.kind]._may_come_back()]:
        more = f" and {len(lost) - _MOST_NAMED:,} more" * (len(lost) > _MOST_NAMED)
        lines.append(
            "these units are never repaired, so in the long run they are down: "
            f"{', '.join(map(shown, lost[:_MOST_NAMED]))}{more}. Make each a Repairable."
        )
    return lines


def _equipment(layout: PlantLayout) -> list[Equipment]:
    """Like units of one group go together, if their names differ only in a number."""
    found: dict[object, list[Unit]] = defaultdict(list)
    for at, group in enumerate(groups_in(layout.root)):
        for unit in (x for x in group.members if isinstance(x, Unit)):
            alone = unit.number if group.rule == "other" else None
            found[at, unit.kind, _stem(unit.name), alone].append(unit)
    runs = sorted(found.values(), key=lambda own: own[0].number)
    stems = Counter(_stem(own[0].name) for own in runs)

    def label(own: list[Unit]) -> str:
        stem = _stem(own[0].name)
        if len(own) == 1 or stems[stem] == 1:
            return own[0].name if len(own) == 1 else stem
        numbers = [x.name.removeprefix(stem).strip() for x in own]
        is_run = len(own) > 2 and own[-1].number - own[0].number == len(own) - 1
        return f"{stem} {f'{numbers[0]} to {numbers[-1]}' if is_run else ', '.join(numbers)}"

    return [Equipment(label(own), tuple(x.number for x in own)) for own in runs]


def _stem(name: str) -> str:
    return re.sub(r" \d+$", "", name)
