"""The cost of replacements, year by year."""

from typing import TYPE_CHECKING

from matplotlib import ticker
from matplotlib.figure import Figure

from jaxrel.report.figures.style import BLUE, MUTED, ORANGE, caption, literal

if TYPE_CHECKING:
    from jaxrel.studies.replacement import ReplacementStudy


def draw_forecast(figure: Figure, study: "ReplacementStudy") -> None:
    ax = figure.subplots()
    years, _, _, failures, planned = zip(*study.years(), strict=True)
    ax.bar(years, failures, color=ORANGE, label="failures")
    ax.bar(years, planned, bottom=failures, color=BLUE, label="planned replacements")
    if not study.discount:
        ax.axhline(study.total("yearly_cost"), color=MUTED, lw=1, ls="--", label="the long run")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.grid(visible=False, axis="x")
    ax.set(
        xlabel="year", ylabel=literal(study.money("Mean cost"), 60), xlim=(0.4, len(years) + 0.6)
    )
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(loc="upper right", ncols=3)
    notes = ["Year 1 includes the overdue replacements."] * any(study.overdue())
    caption(figure, "Cost of replacements by year", "not discounted", notes)
