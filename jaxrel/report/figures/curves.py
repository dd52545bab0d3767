"""A metric against time or a parameter: as curves, or as bands over a sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxrel.report.figures.style import (
    BLUE,
    INK,
    MOST_CURVES,
    MUTED,
    colors,
    log_y,
    parameter_axis,
    readable_log_ticks,
    wrapped,
)
from jaxrel.report.figures.view import Reading, View
from jaxrel.report.wording import value_text

MOST_SAMPLES = 8192
_MOST_BANDS = 4
_MOST_MARKED = 25


def draw_curves(ax: Axes, view: View) -> None:
    if view.x is None:
        _draw_one_value(ax, view)
        return
    most = {view.axis(view.y): MOST_CURVES} if view.y else {}
    reading = view.read(most | {view.axis(view.x): 1000})
    order, x = _across(ax, view, view.x, reading)
    curves = np.atleast_2d(reading.drawable)[:, order]
    joined = view.x in view.results.stored.numeric and not view.axis(view.x).scattered
    lines = []
    for y, color in zip(curves, _colors(view, len(curves)), strict=True):
        marked = None if len(x) <= _MOST_MARKED or not joined else _alone(y).tolist()
        line = "-" if joined else ""
        lines += ax.plot(x, y, f"o{line}", color=color, markevery=marked, ms=4 if joined else 7)
    if reading.log:
        log_y(ax, curves)
    if view.y:
        _legend(ax, lines, *_series_names(view, view.y, reading))


def draw_bands(ax: Axes, view: View) -> None:
    assert view.spread is not None
    levels = view.results.layout.percentiles
    if view.x is None:
        _draw_histogram(ax, view, view.read({view.spread: 10**6}), levels)
        return
    most = {view.axis(view.y): _MOST_BANDS} if view.y else {}
    reading = view.read(most | {view.axis(view.x): 64, view.spread: MOST_SAMPLES})
    order, x = _across(ax, view, view.x, reading)
    edges = percentiles(reading, levels).reshape(len(levels), -1, len(reading.along[view.x]))
    edges, pairs = edges[..., order], len(levels) // 2
    palette = _colors(view, edges.shape[1])
    for band, color in zip(edges.swapaxes(0, 1), palette, strict=True):
        for low, high in zip(band[:pairs], band[::-1], strict=False):
            ax.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)
        for rank, y in enumerate(band):
            width = 1.8 if rank == pairs and len(levels) % 2 else 0.5
            ax.plot(x, y, "o-", color=color, lw=width, ms=3, markevery=_alone(y).tolist())
    if reading.log and not np.isnan(edges).all():
        log_y(ax, edges)

    shade = MUTED if view.y else BLUE
    keys: dict[str, Any] = {
        f"{levels[i]:g}% to {levels[-1 - i]:g}%": Patch(color=shade, alpha=1 - 0.8 ** (i + 1), lw=0)
        for i in range(pairs)
    }
    if len(levels) % 2:
        keys["median" if levels[pairs] == 50 else f"{levels[pairs]:g}%"] = Line2D([], [], c=shade)
    if view.y:
        names, paths = _series_names(view, view.y, reading)
        for name, color in zip(names, palette, strict=True):
            keys[f"{paths} = {name}"] = Line2D([], [], color=color)
    _legend(ax, list(keys.values()), list(keys), f"of {view.spread.size:,} points")


def percentiles(reading: Reading, levels: Sequence[float]) -> np.ndarray:
    """Percentiles over the last axis.

    Values too small or too large to draw still count in the ranking.
    """
    ranked = np.where(reading.too_small, -np.inf, reading.values)
    # With no row ok there is no answer; NumPy would warn of that.
    ranked = np.where(np.isnan(ranked).all(axis=-1, keepdims=True), np.inf, ranked)
    with np.errstate(invalid="ignore"):
        found = np.nanpercentile(ranked, levels, axis=-1)
    return np.where(np.isfinite(found), found, np.nan)


def _draw_histogram(ax: Axes, view: View, reading: Reading, levels: Sequence[float]) -> None:
    values = reading.drawable[~np.isnan(reading.drawable)]
    scaled = np.log10(values) if reading.log else values
    size = 1 if reading.log else abs(scaled[0]) or 1
    # Bins need a width even if all values agree, and an odd count then centres them in one.
    margin = size * (1e-12 if np.ptp(scaled) > 1e-7 * size else 0.1)
    count = int(np.clip(np.sqrt(values.size), 5, 60)) | 1
    bins = np.linspace(scaled.min() - margin, scaled.max() + margin, count + 1)
    edges = (10**bins if reading.log else bins).tolist()
    ax.hist(values, edges, color=BLUE, alpha=0.45, edgecolor="white")
    ax.set(xlabel=wrapped(view.metric_label, 70), ylabel="points")
    if reading.log:
        ax.set_xscale("log")
        readable_log_ticks(ax.xaxis, values)
    marks = {}
    for level, value in zip(levels, percentiles(reading, levels), strict=True):
        if np.isfinite(value):
            dashes = "-" if level == 50 else "--" if 25 <= level <= 75 else ":"
            name = f"{level:g}%: {value_text(float(value), 3)}"
            marks[name] = ax.axvline(value, color=INK, linewidth=1.2, linestyle=dashes)
    _legend(ax, list(marks.values()), list(marks), "percentiles")


def _draw_one_value(ax: Axes, view: View) -> None:
    name, column, _ = view.quantity
    value = view.labels.amount(name, float(view.read({}).drawable), 7)
    label = view.labels.name(name) if name == column else view.metric_label
    ax.text(0.5, 0.5, wrapped(f"{label} = {value}", 50), ha="center", size=18)
    ax.set_axis_off()


def _across(ax: Axes, view: View, path: str, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    order = view.in_order(path, reading.along[path])
    label = view.labels.with_unit(path)
    x = parameter_axis(ax.xaxis, label, reading.along[path][order])
    if companions := [other for other in view.axis(path).paths if other != path]:
        ax.set_xlabel(wrapped(f"{label}, moving with {view.labels.names(companions)}", 80))
    ax.set_ylabel(wrapped(view.metric_label, 45))
    # The axis spans what was swept, so that values left out at its ends are seen to be missing.
    ax.update_datalim(np.column_stack([x, np.ones(len(x))]), updatey=False)
    ax.margins(x=0.02 if path in view.results.stored.numeric else 0.3)
    return order, x


def _alone(values: np.ndarray) -> np.ndarray:
    """Values with a gap on both sides, which a line would not show."""
    there = np.pad(~np.isnan(values), 1)
    return there[1:-1] & ~there[:-2] & ~there[2:]


def _colors(view: View, count: int) -> list[Any]:
    ordered = view.y in view.results.stored.numeric and not view.axis(str(view.y)).scattered
    return colors(count, ordered)


def _series_names(view: View, path: str, reading: Reading) -> tuple[list[str], str]:
    paths = view.axis(path).paths
    points = zip(*(reading.along[name].tolist() for name in paths), strict=True)
    title = ", ".join(map(view.labels.with_unit, paths))
    return [", ".join(map(value_text, point)) for point in points], title


def _legend(ax: Axes, lines: list[Any], names: list[str], title: str) -> None:
    labels = [wrapped(name, 28) for name in names]
    ax.legend(lines, labels, title=wrapped(title, 28), loc="upper left", bbox_to_anchor=(1.01, 1))
