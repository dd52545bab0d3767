"""What more money would buy, and where a kit's risk remains."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from jaxrel.report.figures.style import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    bar_places,
    caption,
    literal,
    log_y,
    wrapped,
)
from jaxrel.report.wording import counted

if TYPE_CHECKING:
    from jaxrel.studies.kit import KitStudy

MOST_BARS = 20
_LABEL_WIDTH = 36
_MOST_NAME_LINES = 8


def draw_frontier(figure: Figure, study: "KitStudy") -> None:
    ax, kit, frontier = figure.subplots(), study.kit, study.kit.frontier
    assert frontier.unreliability is not None
    resource, risks = frontier.resource, frontier.unreliability
    dots = "o" if len(risks) <= 80 else ""
    best = "the best kit for the amount" if frontier.complete else "the best kit found"
    ax.plot(frontier.budget, risks, f"{dots}-", ds="steps-post", color=BLUE, ms=3.5, label=best)
    chosen = kit.used[resource], kit.unreliability
    ax.plot(*chosen, "o", color=ORANGE, ms=11, mec="white", mew=1.5, label="the chosen kit")
    if study.target is not None:
        ax.axhline(1 - study.target, color=MUTED, lw=1, ls="--", label="the target", zorder=1)
    if resource in study.budgets:
        ax.axvline(study.budgets[resource], color=MUTED, lw=1, ls=":", label="the budget", zorder=1)
    if kit.unreliability > 0:
        log_y(ax, np.append(risks[risks > 0], kit.unreliability))
        ax.set_ylim(bottom=min(ax.get_ylim()[0], kit.unreliability / 1.1))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    whose = " of the spares" * (resource in study.resources)
    ax.set(xlabel=literal(study.heading(resource) + whose, 80))
    ax.set(ylabel="probability of failure")
    ax.legend(loc="best")
    fixed = [f"{name} ≤ {most:,.12g}" for name, most in study.budgets.items() if name != resource]
    subtitle = ", with ".join([f"in {study.mission_time:,.10g} h", *fixed])
    notes = (
        [] if frontier.complete else ["Only some amounts were tried; better kits may lie between."]
    )
    caption(figure, f"Probability of failure against {resource}", subtitle, notes)


def draw_risks(figure: Figure, study: "KitStudy") -> None:
    shares, labels = study.kit.risk_shares, study.labels()
    order = np.argsort(-shares, kind="stable")
    top, rest = order[:MOST_BARS], order[MOST_BARS:]
    axes = figure.subplots(1, 1 + bool(rest.size), squeeze=False)[0]
    ax = axes[0]
    ticks = [_part_label(labels[i], study.listed.rows[i].group) for i in top]
    places = bar_places(ax, ticks)
    bars = ax.barh(places, shares[top], 0.7, color=BLUE)
    ax.bar_label(bars, [percent(share) for share in shares[top]], padding=4, size=9)
    ax.set_yticks(places, ticks, color=INK, size=9)
    ax.set(xlabel="share of the risk", xlim=(0, 1.25 * shares.max() or 1))
    ax.set_ylim(places[-1] + 0.6 + 0.35 * ticks[-1].count("\n"), -0.6)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(3 if rest.size else 6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    notes = []
    if rest.size:
        running = axes[1]
        running.plot(np.append(0, np.cumsum(shares[order])), color=BLUE)
        running.set(xlabel="parts, riskiest first", ylabel="their share together")
        running.set(xlim=(0, len(order)), ylim=(0, 1.02))
        running.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        notes = [
            f"Without a bar: {counted(rest.size, 'part')}, with {percent(shares[rest].sum())}."
        ]
    caption(figure, "Remaining risk by part", "with the chosen kit", notes)


def _part_label(label: str, group: str | None) -> str:
    """A long label gives up some of its group, and its name takes the lines that it needs."""
    if not group or len(label) <= _LABEL_WIDTH:
        return wrapped(label, _LABEL_WIDTH, _MOST_NAME_LINES)
    name = wrapped(label.removeprefix(f"{group} / "), _LABEL_WIDTH, _MOST_NAME_LINES)
    return f"{literal(group, _LABEL_WIDTH - 2)} /\n{name}"


def percent(share: float) -> str:
    return "<0.01%" if 0 < share < 1e-4 else f"{share:.{2 if 0 < share < 0.01 else 1}%}"
