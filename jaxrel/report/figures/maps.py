"""A metric over two parameters: a heat map for a grid, and dots for scattered points."""

from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize

from jaxrel.report.figures.style import BLUE, log_floor, log_y, parameter_axis, wrapped
from jaxrel.report.figures.view import NothingToDraw, View
from jaxrel.report.wording import value_text

_MOST_CELLS = 400
_MOST_DOTS = 5000
_MOST_STEPS = 30
_RISK_COLORS = ListedColormap(colormaps["magma_r"](np.linspace(0.02, 0.82, 256)))


def draw_heatmap(ax: Axes, view: View) -> None:
    assert view.x and view.y
    reading = view.read({view.axis(view.y): _MOST_CELLS, view.axis(view.x): _MOST_CELLS})
    rows, columns = (_distinct(view, path, reading.along[path]) for path in (view.y, view.x))
    x = parameter_axis(ax.xaxis, view.labels.with_unit(view.x), reading.along[view.x][columns])
    y = parameter_axis(ax.yaxis, view.labels.with_unit(view.y), reading.along[view.y][rows])
    values = reading.drawable[np.ix_(rows, columns)]
    if np.isnan(values).all():
        raise NothingToDraw(f"{view.quantity.label} has no value that can be drawn.")
    if np.isnan(values).any():
        view.notes.append("Grey cells have no value.")
    coloring = _coloring(values, reading.log)
    edges = _edges(x, ax.get_xscale()), _edges(y, ax.get_yscale())
    cells = ax.pcolormesh(*edges, values, rasterized=True, **coloring)
    ax.grid(False)
    ax.set_facecolor("#d5d9de")
    _color_bar(ax, view, cells, values)
    if not isinstance(coloring["norm"], BoundaryNorm):
        _draw_contours(ax, x, y, values, reading.log)


def draw_scatter(ax: Axes, view: View) -> None:
    assert view.x
    reading = view.read({view.axis(view.x): _MOST_DOTS})
    order = view.in_order(view.x, reading.along[view.x])
    if view.y:
        order = np.intersect1d(order, view.in_order(view.y, reading.along[view.y]))
    values = reading.drawable[order]
    if np.isnan(values).all():
        raise NothingToDraw(f"{view.quantity.label} has no value that can be drawn.")
    x = parameter_axis(ax.xaxis, view.labels.with_unit(view.x), reading.along[view.x][order])
    area = float(np.clip(12_000 / len(x), 6, 70))
    dots: dict[str, Any] = {"s": area, "linewidths": 0, "rasterized": len(x) > 500}
    if view.y:
        y = parameter_axis(ax.yaxis, view.labels.with_unit(view.y), reading.along[view.y][order])
        drawn = ax.scatter(x, y, c=values, **dots, **_coloring(values, reading.log))
        _color_bar(ax, view, drawn, values)
    else:
        ax.scatter(x, values, color=BLUE, alpha=0.7, **dots)
        ax.set_ylabel(wrapped(view.metric_label, 45))
        if reading.log:
            log_y(ax, values)
    if unseen := [path for path in view.axis(view.x).paths if path not in (view.x, view.y)]:
        view.notes.append(f"The points also differ in {view.labels.names(unseen)}.")


def _distinct(view: View, path: str, values: np.ndarray) -> np.ndarray:
    order = view.in_order(path, values)
    companions = [other for other in view.axis(path).paths if other != path]
    first = np.unique(values[order], return_index=True)[1]
    if len(first) < 2 or (companions and len(first) < len(order)):
        raise NothingToDraw(f"A heat map needs {path} to take several values, each once.")
    if companions:
        view.notes.append(f"{view.labels.name(path)} moves with {view.labels.names(companions)}.")
    return order[first]


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _coloring(values: np.ndarray, log: bool) -> dict[str, Any]:
    known = values[~np.isnan(values)]
    low, high = known.min(), known.max()
    if log:
        return {"cmap": _RISK_COLORS, "norm": LogNorm(log_floor(known), high)}
    if (known == known.round()).all() and high - low < _MOST_STEPS:
        steps = np.arange(low - 0.5, high + 1)
        palette = colormaps["viridis"].resampled(len(steps) - 1)
        return {"cmap": palette, "norm": BoundaryNorm(steps, palette.N)}
    return {"cmap": "viridis", "norm": Normalize(low, high)}


def _color_bar(ax: Axes, view: View, colored: Any, values: np.ndarray) -> None:
    beyond = "min" if np.nanmin(values) < colored.norm.vmin else "neither"
    label = wrapped(view.metric_label, 45)
    bar = ax.figure.colorbar(colored, ax=ax, label=label, extend=beyond, pad=0.02, aspect=28)
    bar.outline.set_visible(False)  # type: ignore[operator]
    if isinstance(colored.norm, BoundaryNorm):
        bar.set_ticks(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        bar.minorticks_off()


def _draw_contours(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, log: bool) -> None:
    low, high = log_floor(values) if log else np.nanmin(values), np.nanmax(values)
    # Over a wide range a round level is a power of ten, and contours are interpolated in the log.
    by_decade = log and high > 300 * low
    if by_decade:
        values, low, high = np.log10(values), np.log10(low), np.log10(high)
    if log and not by_decade and high > 10 * low:
        levels = ticker.LogLocator(subs=(1, 2, 5)).tick_values(low, high)
    else:
        rounding = ticker.MaxNLocator(9, integer=by_decade, steps=[1, 2, 5, 10])
        levels = rounding.tick_values(low, high)
    inside = [level for level in levels if low < level < high]
    if not inside or high - low < 1e-9 * abs(high):
        return
    lines = ax.contour(x, y, values, inside, colors="white", linestyles="-", corner_mask=False)
    lines.set_linewidth(0.9)
    lines.set_path_effects([patheffects.withStroke(linewidth=1.7, foreground="#0000004d")])
    names = {level: f"1e{level:.0f}" if by_decade else value_text(level) for level in inside}
    for label in ax.clabel(lines, fmt=names, fontsize=9):
        label.set_path_effects([patheffects.withStroke(linewidth=2, foreground="#000000a0")])
