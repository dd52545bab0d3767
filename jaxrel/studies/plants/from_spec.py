"""The plant that a spec in a TOML or JSON file describes."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from jaxrel.io.errors import SpecError
from jaxrel.io.parts_list.units import hours_in
from jaxrel.io.specs import build_model
from jaxrel.lifetimes.base import Lifetime
from jaxrel.messages import shown
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.studies.plants.inputs import Equipment, PlantInputs
from jaxrel.studies.spec_file import SpecFile, naming, refuse_batch
from jaxrel.systems.plants.layout import PlantLayout, Unit, groups_in
from jaxrel.systems.plants.plant import Plant

_MOST_NAMED = 5


def spec_inputs(path: Path, time_unit: str | None, stop_when_down: bool) -> PlantInputs:
    with naming(path):
        file = SpecFile.read(path, time_unit)
        plant = _plant(file, stop_when_down)
    layout = PlantLayout.of(plant)
    warnings = [*_idle(plant, layout), *file.warnings]
    if file.time_unit is None:
        warnings.append(
            "the spec's times are taken as hours. Give --time-unit, as in --time-unit h."
        )
    unit = file.time_unit or "h"
    equipment = _equipment(layout)
    return PlantInputs(plant, equipment, {}, warnings, unit, hours_in(unit), text=file.text)


def _plant(file: SpecFile, stop_when_down: bool) -> Plant:
    model, key = build_model(file.spec, file.key), file.key
    if not isinstance(model, Lifetime):
        raise SpecError(key, f"expected a Plant or a structure, got a {type(model).__name__}.")
    refuse_batch(model, key, "plants")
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
