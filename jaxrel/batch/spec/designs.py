"""Read the numeric axes of a [sweep] table: grids, zipped lists, a table and a sample."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.batch.spec.axes import Axis, ValueList
from jaxrel.batch.spec.paths import match_paths
from jaxrel.batch.spec.sampling import LAWS, ONLY_FOR_SAMPLES, OPTIONS, SampledAxis, read_sample
from jaxrel.batch.spec.slots import Slot
from jaxrel.batch.spec.values import read_values
from jaxrel.io.errors import SpecError, check_table, dotted
from jaxrel.solver.arguments.checks import ArgumentError, checked

_ROWS_AT_ONCE = 2**18


def read_axes(table: Mapping[str, Any], slots: Mapping[str, Slot], folder: Path) -> list[Axis]:
    """The sweep's axes, in the order given. Files are looked for in `folder`."""
    axes: list[Axis] = []
    for name, spec in table.items():
        is_listed = name in ("zip", "table") and isinstance(spec, Mapping)
        if name == "sobol_indices" or (is_listed and "sobol_indices" in spec):
            raise SpecError(dotted("sweep", name), ONLY_FOR_SAMPLES)
        if name == "zip":
            axes += [_zipped(one, slots) for one in (spec if isinstance(spec, list) else [spec])]
        elif name == "sample":
            axes.append(_sample(spec, slots))
        elif name == "table":
            axes.append(_table(spec, slots, folder))
        else:
            axes += [
                ValueList("grid", {slot.path: read_values(values, dotted("sweep", slot.path))})
                for slot, values in match_paths({name: spec}, slots)
            ]
    paths = [path for axis in axes for path in axis.paths]
    for path in (path for path in paths if paths.count(path) > 1):
        raise SpecError(dotted("sweep", path), "given twice.")
    return axes


def largest_count(axis: Axis, slot: Slot) -> int:
    """A count sizes the kernel for all points, so a bad one is refused, not passed over."""
    largest = 0
    for values in _stretches(axis, slot):
        bad = ~slot.domain.contains(values)
        try:
            checked(str(slot.argument[-1]), values[np.argmax(bad)], slot.domain)
        except ArgumentError as error:
            raise SpecError(dotted("sweep", slot.path), str(error)) from None
        largest = max(largest, int(values.max()))
    return largest


def _stretches(axis: Axis, slot: Slot) -> Iterator[np.ndarray]:
    if isinstance(axis, SampledAxis):
        if axis.laws[slot.path].dist.name != "randint":
            problem = "a count needs whole numbers, as in { integers = [0, 5] }."
            raise SpecError(dotted("sweep.sample", slot.path), problem)
        yield np.array(axis.laws[slot.path].support(), float)
        return
    for start in range(0, axis.size, _ROWS_AT_ONCE):
        yield axis.at(np.arange(start, min(start + _ROWS_AT_ONCE, axis.size)))[slot.path]


def _zipped(spec: Any, slots: Mapping[str, Slot]) -> ValueList:
    # A DataFrame is a table of columns too.
    spec = (
        {name: np.asarray(spec[name]) for name in spec.columns}
        if hasattr(spec, "columns")
        else spec
    )
    columns = {
        slot.path: read_values(values, dotted("sweep.zip", slot.path))
        for slot, values in match_paths(spec, slots, key="sweep.zip")
    }
    if len({len(column) for column in columns.values()}) != 1:
        lengths = ", ".join(f"{path} has {len(column):,}" for path, column in columns.items())
        raise SpecError(
            "sweep.zip", f"needs paths with as many values each, but {lengths or 'has none'}."
        )
    return ValueList("zip", columns)


def _sample(spec: Any, slots: Mapping[str, Slot]) -> SampledAxis:
    paths = {
        name: x for name, x in check_table(spec, "sweep.sample").items() if name not in OPTIONS
    }
    laws = {
        slot.path: law for slot, law in match_paths(paths, slots, key="sweep.sample", forms=LAWS)
    }
    return read_sample(spec, laws, "sweep.sample")


def _table(spec: Any, slots: Mapping[str, Slot], folder: Path) -> Axis:
    from jaxrel.batch.spec.point_tables import read_point_table

    table = read_point_table(spec, folder)
    try:
        list(match_paths(dict.fromkeys(table.paths), slots, key="sweep.table"))
    except SpecError as error:
        remedy = "To leave a column out, give table = { path = ..., columns = [...] }."
        raise SpecError(error.key, f"{error.problem} {remedy}") from None
    return table
