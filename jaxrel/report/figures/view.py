"""One figure's share of a results file: the values it may draw, and what it must own up to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxrel.report.figures.style import wants_log
from jaxrel.report.results.array import Results, Slice, at_random, evenly
from jaxrel.report.results.labels import Labels
from jaxrel.report.results.layout import Loop
from jaxrel.report.results.stored import Columns
from jaxrel.report.wording import counted

_LEAST_OVER_ERROR = 10  # so that the first digit is right


class NothingToDraw(ValueError):
    """No value in the slice can be shown."""


class Quantity(NamedTuple):
    name: str
    column: str
    """Another name if the quantity is 1 minus that column."""
    over_time: bool

    @property
    def label(self) -> str:
        return self.name if self.name == self.column else f"1 − {self.column}"


class Reading(NamedTuple):
    values: np.ndarray
    """The values: NaN where the row is not ok."""
    too_small: np.ndarray
    """The points where a log scale would show only the value's error."""
    log: bool
    along: Columns

    @property
    def drawable(self) -> np.ndarray:
        return np.where(self.too_small | np.isinf(self.values), np.nan, self.values)


@dataclass
class View:
    results: Results
    kind: str
    quantity: Quantity
    x: str | None
    y: str | None
    at: dict[Loop, int]
    spread: Loop | None = None
    """The axis whose points are summarised by percentiles."""
    held: str = ""
    """The held values. Reading fills in these and the notes, for the figure to print."""
    notes: list[str] = field(default_factory=list)

    @property
    def labels(self) -> Labels:
        return self.results.labels

    @property
    def metric_label(self) -> str:
        """The metric's label with its unit, for an axis."""
        name, column, _ = self.quantity
        return self.labels.with_unit(name) if name == column else f"1 − {self.labels.name(column)}"

    def axis(self, path: str) -> Loop:
        return self.results.layout.axis_of(path)

    def hold(self, values: Mapping[str, Any]) -> None:
        matters = self.quantity.over_time
        self.held = self.labels.point({k: x for k, x in values.items() if k != "time" or matters})

    def cut(self, most: Mapping[Loop, int], columns: list[str]) -> Slice:
        """The columns with a dimension for each axis in `most`, thinned to that many."""
        varying = {}
        for axis, limit in most.items():
            varying[axis] = (at_random if axis.scattered else evenly)(axis.size, limit)
            if limit < axis.size:
                name = self.labels.name(axis.paths[0])
                what = "points" if len(axis.paths) > 1 else f"values of {name}"
                self.notes.append(f"Drawn from {limit:,} of the {axis.size:,} {what}.")
        found = self.results.cut(varying, self.at, [*columns, "ok"])
        self.hold(found.held)
        if not found.columns["ok"].any():
            where = f" at {self.held}" if self.held else ""
            raise NothingToDraw(f"No row is ok{where}, so there is nothing to draw.")
        self.left_out(~found.columns["ok"], "not ok")
        return found

    def read(self, most: Mapping[Loop, int]) -> Reading:
        name, column, _ = self.quantity
        error_column = f"{column}_error"
        has_error = error_column in self.results.stored.numeric
        found = self.cut(most, [column, *[error_column] * has_error])
        values = np.where(found.columns["ok"], found.columns[column], np.nan)
        errors = found.columns.get(error_column, 0.0)
        if name != column:
            values, errors = 1 - values, np.maximum(errors, np.finfo(float).eps)
        clear = values > _LEAST_OVER_ERROR * errors
        log = wants_log(name, values[clear]) and not np.any(values < -errors)
        too_small = ~clear & np.isfinite(values) & (log or name != column)
        self.left_out(np.isinf(values), "infinite")
        # That nothing has failed at time 0 needs no remark.
        at_start = np.zeros_like(too_small)
        if "time" in found.along:
            np.moveaxis(at_start, list(most).index(self.axis("time")), 0)[
                found.along["time"] == 0
            ] = True
        self.left_out(too_small & ~at_start, "too near 0 to tell from the error estimate")
        reading = Reading(values, too_small, log, found.along)
        if np.isnan(reading.drawable).all():
            remedy = f' Add "{name}" to the metrics, which keeps its digits.' * (name != column)
            raise NothingToDraw(f"{self.quantity.label} has no value that can be drawn.{remedy}")
        return reading

    def in_order(self, path: str, values: np.ndarray) -> np.ndarray:
        """The positions of the values that have a place on an axis, from left to right."""
        if path not in self.results.stored.numeric:
            return np.arange(len(values))
        finite = np.flatnonzero(np.isfinite(values))
        if not finite.size:
            raise NothingToDraw(f"{path} has no finite value to draw.")
        if finite.size < len(values):
            first = values[~np.isfinite(values)][0]
            self.notes.append(f"Left out: {self.labels.name(path)} = {first}.")
        return finite[np.argsort(values[finite], kind="stable")]

    def left_out(self, where: np.ndarray, reason: str) -> None:
        if count := np.count_nonzero(where):
            self.notes.append(f"Left out: {counted(int(count), 'value')}, {reason}.")
