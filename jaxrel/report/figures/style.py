"""The look that all figures share."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure

from jaxrel.io.errors import printable
from jaxrel.report.wording import FAILURE_OF

MOST_CURVES = 8
INK, MUTED, BLUE, ORANGE = "#1f2933", "#5f6b7a", "#2166ac", "#d95f02"
_DISTINCT = (BLUE, ORANGE, "#1b9e77", "#7570b3", "#e7298a", "#a6761d", "#56b4e9", "#666666")
_SMALLEST_CHANCE = 1e-15  # that the accuracy contract gives digits for

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.12,
    # Text stays text, so a browser can supply the glyphs that Matplotlib's font lacks.
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxrel",
}


@contextmanager
def new_figure(height: float = 4.8) -> Iterator[Figure]:
    """Draw and render inside this block. It needs no display, and ignores the user's settings."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        yield Figure(figsize=(8, height), layout="constrained")


def rendered(figure: Figure, suffix: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=suffix.lower().removeprefix("."), dpi=150)
    return content.getvalue()


def literal(text: str, longest: int | None = None) -> str:
    """The user's text, cut in the middle if it is long, and never taken for a formula."""
    text = printable(text)
    if longest and len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def caption(figure: Figure, title: str, subtitle: str, notes: Sequence[str]) -> None:
    figure.suptitle(wrapped(title, 70), x=0.015, ha="left", fontsize=13, fontweight="bold")
    if subtitle:
        figure.axes[0].set_title(wrapped(subtitle, 80), loc="left", fontsize=9.5, color=MUTED)
    if notes:
        figure.supxlabel(wrapped(" ".join(notes), 120), x=0.015, ha="left", size=8.5, color=MUTED)


def colors(count: int, ordered: bool) -> list[Any]:
    if ordered and count > 3:
        return list(colormaps["viridis"](np.linspace(0.05, 0.85, count)))
    return list(_DISTINCT[:count])


def wants_log(metric: str, values: np.ndarray) -> bool:
    """Chances of failure do, and anything else positive that spans over three decades."""
    positive = values[np.isfinite(values) & (values > 0)]
    if not positive.size or metric in FAILURE_OF or metric == "density":
        return False
    return metric in FAILURE_OF.values() or bool(positive.max() > 1e3 * positive.min())


def log_floor(values: np.ndarray) -> float:
    """The value at which a log scale should stop, lest a few vanishing values squeeze all the
    others.
    """
    low, high = np.nanmin(values), np.nanmax(values)
    return float(max(low, min(_SMALLEST_CHANCE, high * 1e-6)))


def log_y(ax: Axes, values: np.ndarray) -> None:
    ax.set_yscale("log", nonpositive="mask")
    floor, high = log_floor(values), np.nanmax(values)
    if floor > np.nanmin(values):
        ax.set_ylim(floor, high * (high / floor) ** 0.04)
    readable_log_ticks(ax.yaxis, values)


def readable_log_ticks(axis: Axis, values: np.ndarray) -> None:
    """Plain numbers, where a range is too short for powers of ten to mark it."""
    span = np.nanmax(values) / max(np.nanmin(values), 1e-300)
    if span <= 200:
        axis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5)) if span > 5 else ticker.AutoLocator()
        )
        axis.set_major_formatter("{x:.10g}")
        axis.set_minor_locator(ticker.NullLocator())


def spaced_by_ratio(values: np.ndarray) -> bool:
    """Whether a parameter's values lie more evenly on a log scale than on a plain one."""
    if values.dtype.kind not in "fi" or len(values := np.unique(values[np.isfinite(values)])) < 3:
        return False
    if values[0] <= 0 or values[-1] < 4 * values[0]:
        return False
    even = np.linspace(0, 1, len(values))
    plain, logged = (np.abs((v - v[0]) / np.ptp(v) - even).max() for v in (values, np.log(values)))
    return bool(logged < plain)


def parameter_axis(axis: Axis, label: str, values: np.ndarray) -> np.ndarray:
    """Label and scale an axis for a parameter, and return where its values go."""
    axis.set_label_text(wrapped(label, 70 if isinstance(axis, XAxis) else 45))
    if values.dtype.kind not in "fi":
        names = list(dict.fromkeys(values))
        axis.set_ticks(range(len(names)), [wrapped(str(name), 20) for name in names])
        return np.array([names.index(value) for value in values])
    finite = values[np.isfinite(values)]
    if spaced_by_ratio(finite):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
        readable_log_ticks(axis, finite)
    elif (finite == finite.round()).all():
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 2.5, 5, 10]))
    return values


def wrapped(text: str, width: int, most_lines: int = 4) -> str:
    """The user's text in lines. If there are too many, the end is kept: it has the unit."""
    lines = textwrap.wrap(text, width)
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = [f"… {lines[-1]}"]
    return "\n".join(map(literal, lines))


def bar_places(ax: Axes, labels: Sequence[str]) -> np.ndarray:
    """The bars' places, 1 apart or more, so that labels of several lines fit.

    The figure grows too.
    """
    heights = np.array([1 + 0.7 * label.count("\n") for label in labels])
    figure = ax.figure.figure
    figure.set_figheight(figure.get_figheight() + 0.3 * (heights.sum() - len(labels)))
    return np.cumsum(heights) - heights / 2 - 0.5
