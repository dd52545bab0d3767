"""A results file as an array with an axis for each loop, from which figures cut slices."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown, suggestion
from jaxrel.report.results.labels import recorded_labels
from jaxrel.report.results.layout import Loop, read_layout
from jaxrel.report.results.stored import Columns, Stored, open_stored, same
from jaxrel.report.wording import value_text

_NEAR_ENOUGH = 5e-3  # so that three digits pick a value


class Slice(NamedTuple):
    columns: Columns
    """The columns, with a dimension for each axis that varies."""
    along: Columns
    """The values of the paths that vary."""
    held: dict[str, Any]
    """The values of the axes that do not vary."""


class Results:
    def __init__(self, stored: Stored, about: Mapping[str, Any]) -> None:
        self.stored, self.about = stored, about
        self.layout = read_layout(stored, about.get("layout"))
        self.labels = recorded_labels(stored, about.get("labels", {}))

    def axis_named(self, option: str, path: str) -> Loop:
        paths = self.layout.paths
        if path not in paths:
            hint = suggestion(path, paths) if paths else "The file has one point."
            raise SpecError(option, f"{shown(path)} was not swept. {hint}")
        return self.layout.axis_of(path)

    def positions(self, at: Mapping[str, str]) -> dict[Loop, int]:
        """The positions on their axes of the values that a user typed."""
        wanted: dict[Loop, dict[str, Any]] = {}
        for path, text in at.items():
            axis = self.axis_named("--at", path)
            try:
                value = float(text) if path in self.stored.numeric else text.strip()
            except ValueError:
                raise SpecError("--at", f"{path} is {shown(text)}, but must be a number.") from None
            wanted.setdefault(axis, {})[path] = value
        return {axis: self._nearest(axis, values) for axis, values in wanted.items()}

    def cut(
        self, varying: Mapping[Loop, np.ndarray], at: Mapping[Loop, int], columns: Sequence[str]
    ) -> Slice:
        """The rows at some positions of the `varying` axes, with every other axis held."""
        others = [axis for axis in self.layout.axes if axis not in varying]
        first = sum(a.stride * (at[a] if a in at else self._usual(a)) for a in others)
        steps = np.ix_(*(axis.stride * positions for axis, positions in varying.items()))
        rows = np.asarray(sum(steps, first))
        found = self.stored.take(rows, [*columns, *self.layout.paths])
        along, held = {}, {}
        for axis in self.layout.axes:
            line = tuple(slice(None if other == axis else 1) for other in varying)
            for path in axis.paths:
                values = np.asarray(found[path][line])
                # A file that was sorted and saved again may keep a layout that it no longer has.
                if not np.all(same(found[path], values)):
                    raise self.stored.foreign("its rows are out of order")
                if axis in varying:
                    along[path] = values.ravel()
                else:
                    held[path] = values.item()
        return Slice({name: found[name] for name in columns}, along, held)

    def _usual(self, axis: Loop) -> int:
        """The first alternative, the middle of a parameter's values, the latest finite time."""
        if axis.kind != "time":
            return axis.size // 2 if axis.paths[0] in self.stored.numeric else 0
        positions = evenly(axis.size, 1000)
        times = self.stored.take(axis.stride * positions, ["time"])["time"]
        return int(positions[np.argmax(np.where(np.isfinite(times), times, -1))])

    def _nearest(self, axis: Loop, wanted: dict[str, Any]) -> int:
        least, position = np.inf, 0
        for start in range(0, axis.size, 10**6):
            rows = axis.stride * np.arange(start, min(start + 10**6, axis.size))
            found = self.stored.take(rows, list(wanted))
            gaps = np.max([_gaps(found[path], value) for path, value in wanted.items()], axis=0)
            if gaps.min() < least:
                least, position = gaps.min(), start + int(gaps.argmin())
        if least > _NEAR_ENOUGH:
            nearest = self.stored.take(np.array(axis.stride * position), list(wanted))
            asked = ", ".join(f"{path}={value_text(value)}" for path, value in wanted.items())
            offer = ", ".join(f"{path}={value_text(nearest[path].item())}" for path in wanted)
            raise SpecError("--at", f"no row has {asked}. Try {offer}.")
        return position


@contextmanager
def open_results(path: Path, about: Mapping[str, Any] | None = None) -> Iterator[Results]:
    with open_stored(path) as stored:
        yield Results(stored, about or stored.about)


def evenly(size: int, most: int) -> np.ndarray:
    """At most so many positions out of `size`, with both ends among them."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.int64)


def at_random(size: int, most: int) -> np.ndarray:
    """Random positions, for samples: every n-th point of a Sobol sequence can be in one corner."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, most), replace=False))


def _gaps(values: np.ndarray, wanted: Any) -> np.ndarray:
    """Each value's gap, from 0 for a match to 2, as a share of the larger."""
    if isinstance(wanted, str):
        return np.where(values == wanted, 0.0, 2.0)
    with np.errstate(all="ignore"):
        gaps = np.abs(values - wanted) / np.maximum(np.abs(values), abs(wanted))
    # A whole number is not a rounding of another.
    gaps += _NEAR_ENOUGH * ((values == np.round(values)) & wanted.is_integer())
    return np.where(values == wanted, 0.0, np.nan_to_num(gaps, nan=2.0))
