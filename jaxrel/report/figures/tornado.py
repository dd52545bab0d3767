"""Which parameters a metric is most sensitive to."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.report.figures.curves import MOST_SAMPLES
from jaxrel.report.figures.style import BLUE, INK, ORANGE, bar_places, wrapped
from jaxrel.report.figures.view import NothingToDraw, View

_MOST_BARS = 20


def draw_tornado(ax: Axes, view: View) -> None:
    name, layout = view.quantity.name, view.results.layout
    columns = {path: f"{name}_elasticity({path})" for path in layout.gradients}
    if not set(columns.values()) <= view.results.stored.numeric:
        raise NothingToDraw(f"The file has no elasticities of {name}.")
    found = view.cut({view.spread: MOST_SAMPLES} if view.spread else {}, list(columns.values()))
    levels = [layout.percentiles[0], 50, layout.percentiles[-1]]
    ranges = {}
    for path, column in columns.items():
        values = found.columns[column][found.columns["ok"] & np.isfinite(found.columns[column])]
        if values.size:
            ranges[path] = np.percentile(values, levels)
        else:
            view.notes.append(
                f"Left out: {view.labels.name(path)}, which has no finite elasticity here."
            )
    if not ranges:
        raise NothingToDraw(f"No elasticity of {name} is finite here. Choose a point with --at.")
    paths = sorted(ranges, key=lambda path: -abs(ranges[path][1]))[:_MOST_BARS]
    if len(paths) < len(ranges):
        view.notes.append(f"The largest {len(paths)} of {len(ranges)} are drawn.")
    low, middle, high = np.transpose([ranges[path] for path in paths])

    labels = [wrapped(view.labels.name(path), 36) for path in paths]
    places = bar_places(ax, labels)
    ax.barh(places, middle, 0.62, color=[ORANGE if value > 0 else BLUE for value in middle])
    if view.spread:
        ax.hlines(places, low, high, color=INK, linewidth=1.2)
        spread = f"{levels[0]:g}% to {levels[2]:g}% of {view.spread.size:,} points"
        view.notes.append(f"Bars are medians, and lines span {spread}.")
    for place, value, end in zip(places, middle, np.where(middle < 0, low, high), strict=True):
        side, align = (-5, "right") if value < 0 else (5, "left")
        text = f"{value:+.3g}".replace("-", "−") if value else "0"
        ax.annotate(
            text, (end, place), (side, 0), textcoords="offset points", ha=align, va="center"
        )
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(places, labels, color=INK)
    ax.use_sticky_edges = False
    ax.margins(x=0.18, y=0.3 / len(paths))
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    metric = view.labels.name(name)
    ax.set_xlabel(wrapped(f"elasticity: % change in {metric} for +1% in the parameter", 70))
