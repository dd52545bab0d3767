"""Fault trees that a spec names by their files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.io.specs import holds_models, to_spec
from jaxrel.messages import shown, suggestion
from jaxrel.systems.trees.gates import CONSTRAINTS

_TABLES = ("gates", "events", "common_causes", "dormancy", "labels")


def with_trees_read(spec: Any, folder: Path, key: str = "") -> Any:
    """A copy of a spec in which each tree with a `file` is written out.

    So a worker needs no file, and a run whose file has changed is not resumed.
    """
    if holds_models(spec):
        return [with_trees_read(x, folder, dotted(key, at)) for at, x in enumerate(spec)]
    if not isinstance(spec, Mapping):
        return spec
    spec = {name: with_trees_read(x, folder, dotted(key, name)) for name, x in spec.items()}
    is_tree = isinstance(spec.get("type"), str) and spec["type"] == "FaultTree"
    return _written_out(spec, folder, key) if is_tree and "file" in spec else spec


def _written_out(spec: dict[str, Any], folder: Path, key: str) -> dict[str, Any]:
    """The file's tree, with the spec's own entries in place of those of the same names."""
    from jaxrel.io.trees import read_fault_tree

    given = spec.pop("file")
    names = given if isinstance(given, list) and given else [given]
    if not all(isinstance(name, str | Path) for name in names):
        problem = f'expected the name of a file, such as "tree.xml", got {shown(given)}.'
        raise SpecError(dotted(key, "file"), problem)
    if not isinstance(top := spec.get("top"), str | None):
        raise SpecError(dotted(key, "top"), f"expected the name of a gate, got {shown(top)}.")
    try:
        read = to_spec(read_fault_tree([folder / name for name in names], top))
    except (ValueError, OSError) as error:
        raise SpecError(dotted(key, "file"), str(error)) from None
    tables = {
        name: {**read.get(name, {}), **check_table(spec[name], dotted(key, name))}
        for name in _TABLES
        if name in spec
    }
    for name, group in read.get("common_causes", {}).items():
        # As in `with_events`, one member stands for its group, unless the spec changes the group.
        own = [spec["events"][x] for x in group["members"] if x in spec.get("events", ())]
        if len(own) == 1 and name not in spec.get("common_causes", ()):
            tables["events"] |= dict.fromkeys(group["members"], own[0])
    whole = read | spec | tables | {"top": read["top"]}
    _refuse_strays(spec, read, whole, key)
    return whole


def _refuse_strays(
    own: Mapping[str, Any], read: Mapping[str, Any], whole: Mapping[str, Any], key: str
) -> None:
    """A slip in a name would replace nothing, and the file's value would be solved."""
    used = dict.fromkeys([*read["gates"], *read["events"]])
    for table, field in (("gates", "inputs"), ("common_causes", "members")):
        for entry in whole.get(table, {}).values():
            names = entry.get(field) if isinstance(entry, Mapping) else None
            if isinstance(names, list | tuple):
                used |= dict.fromkeys(x for x in names if isinstance(x, str))
    for table in ("gates", "events", "dormancy"):
        for name, entry in own.get(table, {}).items():
            stands_alone = isinstance(entry, Mapping) and entry.get("kind") in CONSTRAINTS
            if name not in used and not stands_alone:
                problem = f"no gate of the tree uses it. {suggestion(name, used)}"
                raise SpecError(dotted(key, table, name), problem)
