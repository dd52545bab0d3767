"""The summary of a sweep's sample, for each combination of its other axes."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.batch.execution.runner import Chunk
from jaxrel.batch.execution.solving import Columns
from jaxrel.batch.results.sobol import ENDINGS, index_column, note_column, sobol_indices
from jaxrel.batch.spec.plan import Plan

_VALUES_AT_ONCE = 2**22

_Read = Callable[[int, range], np.ndarray]
"""A column's values in some cells, with axes (cell, point of the sample)."""


def mean_and_percentiles(values: np.ndarray, percentiles: Sequence[float]) -> np.ndarray:
    """The mean and percentiles over the last axis, without NaN, along a new first axis.

    `values` is sorted in place.
    """
    values.sort(axis=-1)
    counts = np.count_nonzero(~np.isnan(values), axis=-1)[..., None]
    ranks = np.maximum(counts - 1, 0) * (np.array(percentiles) / 100)
    low, high = (np.take_along_axis(values, f(ranks).astype(int), -1) for f in (np.floor, np.ceil))
    with np.errstate(all="ignore"):
        mean = np.sum(values, axis=-1, keepdims=True, where=~np.isnan(values)) / counts
        between = np.where(low == high, low, low + (high - low) * (ranks % 1))
    return np.moveaxis(np.concatenate([mean, between], axis=-1), -1, 0)


def summarised_columns(plan: Plan) -> list[str]:
    errors = {request.error_column for request in plan.metrics}
    return [name for name in plan.jobs[0].result_columns() if name not in errors and name != "ok"]


class PercentileRows:
    """Turns chunks into rows of the summary. A sample that spans chunks waits on disk."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        assert plan.sample is not None
        self.sample, self.folder, self.names = plan.sample, folder, summarised_columns(plan)
        self._indexed = plan.metrics if plan.sobol_draws else ()
        self._kept = self.names + [x.error_column for x in self._indexed if x.has_error]
        self.keys = [path for path in plan.paths if path not in self.sample.paths]
        self.keys += ["time"] * (plan.times is not None)
        self._spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lengths: list[int] = []
        self._tally: list[np.ndarray] = []

    def rows(self, chunk: Chunk) -> Iterator[Columns]:
        size, start = self.sample.size, 0
        while (left := len(chunk.valid) - start) > 0:
            whole = 0 if self._lengths else left // size
            stop = start + (whole * size or min(left, size - sum(self._lengths)))
            columns = {name: column[start:stop] for name, column in chunk.columns.items()}
            by_group = {
                name: x.reshape(whole or 1, -1, *x.shape[1:]) for name, x in columns.items()
            }
            values = np.stack([np.moveaxis(by_group[name], 1, -1) for name in self._kept])
            tally: list[Any] = [
                chunk.valid[start:stop].reshape(whole or 1, -1, 1, 1).sum(axis=1),
                by_group["ok"].all(axis=1),
            ]
            start = stop
            shape = values.shape[1:-1]
            if whole:
                indices = self._indices(partial(_cells_of, values), shape)
                found = mean_and_percentiles(values[: len(self.names)], self.sample.percentiles)
            else:
                tally = self._put_aside(values, tally)
                if sum(self._lengths) < size:
                    continue
                read = partial(self._taken_back, math.prod(shape))
                indices, found = self._indices(read, shape), self._percentiles(read, shape)
                self._spool.seek(0)
                self._lengths = []
            keys = {name: by_group[name][:, 0] for name in self.keys}
            yield self._summary(keys, found, indices, *tally)

    def close(self) -> None:
        self._spool.close()

    def _put_aside(self, values: np.ndarray, tally: list[np.ndarray]) -> list[np.ndarray]:
        self._spool.write(np.ascontiguousarray(values).data)
        self._tally = (
            [tally[0] + self._tally[0], tally[1] & self._tally[1]] if self._lengths else tally
        )
        self._lengths.append(values.shape[-1])
        return self._tally

    def _taken_back(self, cells: int, column: int, some: range) -> np.ndarray:
        values, done = np.empty((len(some), self.sample.size)), 0
        for length in self._lengths:
            first = column * cells + some.start
            self._spool.seek(8 * (done * cells * len(self._kept) + first * length))
            block = np.frombuffer(self._spool.read(8 * len(values) * length))
            values[:, done : done + length], done = block.reshape(-1, length), done + length
        return values

    def _stretches(self, shape: tuple[int, ...]) -> list[range]:
        cells, step = range(math.prod(shape)), max(_VALUES_AT_ONCE // self.sample.size, 1)
        return [cells[first : first + step] for first in cells[::step]]

    def _percentiles(self, read: _Read, shape: tuple[int, ...]) -> np.ndarray:
        found = [
            mean_and_percentiles(read(column, some), self.sample.percentiles)
            for column in range(len(self.names))
            for some in self._stretches(shape)
        ]
        return np.hstack(found).reshape(-1, len(self.names), *shape)

    def _indices(self, read: _Read, shape: tuple[int, ...]) -> Columns:
        columns: Columns = {}
        place = self._kept.index
        for metric in self._indexed:
            found = []
            for some in self._stretches(shape):
                values = read(place(metric.column), some)
                errors = read(place(metric.error_column), some) if metric.has_error else None
                found.append(sobol_indices(values, errors, self.sample.count))
            numbers, notes = (np.concatenate(x, axis=-1) for x in zip(*found, strict=True))
            columns |= {
                index_column(metric.column, ending, path): numbers[i, j].reshape(shape)
                for j, path in enumerate(self.sample.paths)
                for i, ending in enumerate(ENDINGS)
            }
            columns[note_column(metric.column)] = notes.reshape(shape)
        return columns

    def _summary(
        self, keys: Columns, found: np.ndarray, indices: Columns, valid: np.ndarray, ok: np.ndarray
    ) -> Columns:
        endings = ["mean", *(f"p{percentile:g}" for percentile in self.sample.percentiles)]
        numbers = {
            f"{name}_{ending}": found[i, column]
            for column, name in enumerate(self.names)
            for i, ending in enumerate(endings)
        }
        return keys | numbers | indices | {"samples": np.broadcast_to(valid, ok.shape), "ok": ok}


def _cells_of(values: np.ndarray, column: int, some: range) -> np.ndarray:
    return values[column].reshape(-1, values.shape[-1])[some.start : some.stop]
