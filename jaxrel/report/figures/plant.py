"""Why a plant is down."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from jaxrel.report.figures.style import BLUE, INK, ORANGE, bar_places, caption, wrapped
from jaxrel.report.plants.tables import PIECES
from jaxrel.report.wording import short_share_text

if TYPE_CHECKING:
    from jaxrel.studies.plants.study import PlantStudy

MOST_CAUSES = 12
_COLORS = (BLUE, "#1b9e77", ORANGE)


def draw_causes(figure: Figure, study: "PlantStudy") -> None:
    every = study.largest_causes()
    causes, rest = every[:MOST_CAUSES], every[MOST_CAUSES:]
    ax, labels = figure.subplots(), [wrapped(x.equipment.label, 34, 3) for x in causes]
    places, ends = bar_places(ax, labels), np.zeros(len(causes))
    for at, (name, color) in enumerate(zip(PIECES, _COLORS, strict=True)):
        widths = np.array([x.pieces[at] for x in causes])
        bars = ax.barh(places, widths, 0.7, ends, color=color, label=name.lower())
        ends = ends + widths
    ax.bar_label(bars, [short_share_text(x) for x in ends], padding=4, size=9)
    ax.set_yticks(places, labels, color=INK, size=9)
    ax.set(xlabel="share of the downtime", xlim=(0, 1.15 * ends.max()))
    ax.set_ylim(places[-1] + 0.6 + 0.35 * labels[-1].count("\n"), -0.6)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%" * bool(share < 1.01))
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.1)
    others = short_share_text(sum(x.share.value for x in rest))
    notes = [f"Without a bar: {len(rest):,} more, with {others}."] * bool(rest)
    caption(figure, "Why the plant is down", "", notes)
