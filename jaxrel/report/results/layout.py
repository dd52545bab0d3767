"""The loops that made a file's rows: as it records them, or as its columns show them."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.io.errors import SpecError
from jaxrel.report.results.stored import BLOCK_ROWS, Stored, same

_WITHOUT_ERROR = re.compile(r"best_(mean_)?(switch_time|scheme)")
_TIMELESS = re.compile(r"(mean|variance|quantile\(.*|steady_.*|best_mean.*)")
_FEWEST_SAMPLES = 32


class Loop(NamedTuple):
    """One loop. All its paths move together, and take a step every `stride` rows."""

    kind: str
    paths: tuple[str, ...]
    size: int
    stride: int

    @property
    def scattered(self) -> bool:
        """Whether its points are in no order, so that no line should join them."""
        return self.kind in ("table", "sample")


class RowLayout(NamedTuple):
    axes: list[Loop]
    """Outermost first. Time is one of them."""
    metrics: dict[str, bool]
    """Whether each depends on time."""
    gradients: list[str]
    percentiles: Sequence[float] = (5, 50, 95)
    sobol_draws: int = 0
    """In each block of a sample that was drawn for Sobol indices."""

    @property
    def paths(self) -> list[str]:
        return [path for axis in self.axes for path in axis.paths]

    def axis_of(self, path: str) -> Loop:
        return next(axis for axis in self.axes if path in axis.paths)


def read_layout(stored: Stored, recorded: Any) -> RowLayout:
    if "samples" in stored.columns:
        problem = "this is a sample's summary. Give the results file beside it."
        raise SpecError("", problem, str(stored.path))
    try:
        layout = _inferred(stored) if recorded is None else _recorded(stored, recorded)
    except (KeyError, TypeError):
        raise stored.foreign("its metadata is damaged") from None
    for name in [*layout.paths, *layout.metrics]:
        if name not in stored.columns:
            raise stored.foreign(f'its column "{name}" is gone')
        if name not in stored.numeric and (name == "time" or name in layout.metrics):
            raise stored.foreign(f'its column "{name}" holds text')
    return layout


def _recorded(stored: Stored, recorded: dict[str, Any]) -> RowLayout:
    loops = [(axis["kind"], tuple(axis["paths"]), axis["size"]) for axis in recorded["axes"]]
    loops += [("time", ("time",), recorded["times"])] if recorded["times"] else []
    sizes = [size for *_, size in loops]
    if math.prod(sizes) != stored.rows:
        raise stored.foreign(f"it has {stored.rows:,} rows of a sweep of {math.prod(sizes):,}")
    draws = recorded.get("sobol_draws", 0)
    samples = [size / (len(paths) + 2) for kind, paths, size in loops if kind == "sample"]
    if draws and (samples != [draws] or not isinstance(draws, int) or draws & (draws - 1)):
        raise stored.foreign("its metadata is damaged")
    return RowLayout(
        [Loop(*loop, math.prod(sizes[i + 1 :])) for i, loop in enumerate(loops)],
        {metric["column"]: metric["over_time"] for metric in recorded["metrics"]},
        recorded["gradients"],
        sorted(recorded["percentiles"] or (5, 50, 95)),
        draws,
    )


def _inferred(stored: Stored) -> RowLayout:
    names = stored.columns
    metrics = [n for n in names if f"{n}_error" in names or _WITHOUT_ERROR.fullmatch(n)]
    metrics = [name for name in metrics if "_derivative(" not in name]
    if not metrics:
        raise stored.foreign("it has no metric with an error column")
    paths = names[: names.index(metrics[0])]
    # A parameter that was moved would go unseen, and its rows be joined as one curve.
    ending = r"(_error|_(derivative|elasticity)\(.*\)(_error)?)?"
    output = re.compile(f"ok|({'|'.join(map(re.escape, metrics))}){ending}")
    for name in filter(None, names):
        if (name in paths) == bool(output.fullmatch(name)):
            raise stored.foreign(f'its column "{name}" is out of place')
    strides = _strides(stored, [*paths, *metrics])
    axes = _loops(stored, {path: strides[path] for path in paths})
    time = next((axis for axis in axes if axis.kind == "time"), None)

    def over_time(metric: str) -> bool:
        if time is None or _TIMELESS.fullmatch(metric):
            return False
        return time.size == 1 or strides[metric] % (time.size * time.stride) != 0

    slopes = (re.fullmatch(r".*_elasticity\((.*)\)", name) for name in names)
    gradients = list(dict.fromkeys(slope[1] for slope in slopes if slope))
    return RowLayout(axes, {metric: over_time(metric) for metric in metrics}, gradients)


def _strides(stored: Stored, columns: list[str]) -> dict[str, int]:
    """For each column, the greatest length of equal runs that all its changes fit."""
    strides = dict.fromkeys(columns, stored.rows)
    before: dict[str, np.ndarray] = {}
    for start, block in stored.blocks(columns):
        for name, values in block.items():
            if strides[name] > 1:
                previous = np.concatenate([before.get(name, values[:1]), values[:-1]])
                changes = start + np.flatnonzero(~same(values, previous))
                strides[name] = int(np.gcd.reduce(changes, initial=strides[name]))
                before[name] = values[-1:]
    return strides


def _loops(stored: Stored, strides: dict[str, int]) -> list[Loop]:
    """The loops.

    From the inside out, a loop closes where its columns repeat and no outer one has moved.
    """
    moving = sorted(
        (path for path in strides if strides[path] < stored.rows), key=strides.__getitem__
    )
    axes = [_axis(stored, [path], 1, 1) for path in strides if path not in moving]
    group: list[str] = []
    inner = 1
    for index, path in enumerate(moving):
        group.append(path)
        outer = math.gcd(stored.rows, *(strides[later] for later in moving[index + 1 :]))
        if outer > inner and _repeats(stored, group, outer):
            if "time" in group and len(group) > 1:
                raise stored.foreign("rows are missing or out of order")
            axes.append(_axis(stored, [p for p in strides if p in group], outer // inner, inner))
            group, inner = [], outer
    return sorted(axes, key=lambda axis: -axis.stride)


def _repeats(stored: Stored, paths: list[str], period: int) -> bool:
    for start in range(period, stored.rows, 4 * BLOCK_ROWS):
        rows = np.arange(start, min(start + 4 * BLOCK_ROWS, stored.rows))
        now, earlier = stored.take(rows, paths), stored.take(rows - period, paths)
        if not all(same(now[path], earlier[path]).all() for path in paths):
            return False
    return True


def _axis(stored: Stored, paths: list[str], size: int, stride: int) -> Loop:
    kind = "time" if paths == ["time"] else "grid" if len(paths) == 1 else "zip"
    if kind != "time" and size > 2 and paths[0] in stored.numeric:
        values = stored.take(stride * np.arange(min(size, 1000)), paths[:1])[paths[0]]
        in_order = (values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()
        if not in_order and len(np.unique(values)) == len(values) >= _FEWEST_SAMPLES:
            kind = "sample"
        elif not in_order and kind == "zip":
            kind = "table"
    return Loop(kind, tuple(paths), size, stride)
