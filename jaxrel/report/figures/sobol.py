"""Which sampled parameters cause a metric's variance."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.batch.results.sobol import CONFIDENCE, sobol_indices
from jaxrel.report.figures.style import BLUE, INK, ORANGE, bar_places, wrapped
from jaxrel.report.figures.view import NothingToDraw, View

_MOST_BARS = 12


def read_indices(view: View) -> dict[str, np.ndarray]:
    """For each path, the numbers of `sobol.ENDINGS`, with the largest total index first."""
    sample, column, draws = view.spread, view.quantity.column, view.results.layout.sobol_draws
    assert sample is not None
    errors = [name for name in [f"{column}_error"] if name in view.results.stored.numeric]
    found = view.results.cut({sample: np.arange(sample.size)}, view.at, [column, *errors, "ok"])
    view.hold(found.held)
    error = found.columns[errors[0]][None] if errors else None
    numbers, (note,) = sobol_indices(found.columns[column][None], error, draws)
    if note:
        where = f" at {view.held}" if view.held else ""
        raise NothingToDraw(f"{view.labels.name(column)} has no Sobol indices{where}: {note}.")
    if missed := np.count_nonzero(~found.columns["ok"]):
        view.notes.append(f"{missed:,} of the {sample.size:,} points used are not ok.")
    by_path = zip(sample.paths, numbers[..., 0].T, strict=True)
    return dict(sorted(by_path, key=lambda pair: -pair[1][3]))


def draw_sobol(ax: Axes, view: View) -> None:
    indices = read_indices(view)
    paths = list(indices)[:_MOST_BARS]
    if len(paths) < len(indices):
        view.notes.append(f"The largest {len(paths)} of {len(indices)} are drawn.")
    labels = [wrapped(view.labels.name(path), 36) for path in paths]
    places = bar_places(ax, labels)
    orders = np.transpose([indices[path] for path in paths]).reshape(2, 3, -1)
    bars = (-0.18, BLUE, "alone (first order)"), (0.18, ORANGE, "with interactions (total)")
    for (value, low, high), (shift, colour, label) in zip(orders, bars, strict=True):
        ax.barh(places + shift, value, 0.34, color=colour, label=label)
        ax.hlines(places + shift, low, high, color=INK, linewidth=1.2)
    draws = view.results.layout.sobol_draws
    view.notes.append(f"Lines are {CONFIDENCE:.0%} intervals, from {draws:,} draws.")
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(places, labels, color=INK)
    ax.set_xlim(right=max(1.0, 1.02 * orders.max()))
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.legend(loc="best")
    metric = view.labels.name(view.quantity.name)
    ax.set_xlabel(wrapped(f"Sobol index: share of the variance of {metric}", 70))
