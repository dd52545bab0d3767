"""What more money would buy for a fleet."""

from typing import TYPE_CHECKING

from matplotlib import ticker
from matplotlib.figure import Figure

from jaxrel.optimization.stocking.parts import FREE_ON_HAND
from jaxrel.report.figures.style import BLUE, INK, MUTED, ORANGE, caption, literal, log_y
from jaxrel.report.wording import counted, title_of

if TYPE_CHECKING:
    from jaxrel.optimization.stocking.results import StockPlan
    from jaxrel.studies.stock import StockStudy


def draw_curve(figure: Figure, study: "StockStudy", plan: "StockPlan") -> None:
    ax, goal, curve = figure.subplots(), study.question.goal, plan.frontier
    resource, title = curve.resource, title_of(plan.objective)
    style = "o-" if len(curve.value) <= 80 else "-"
    ax.plot(
        curve.budget,
        curve.value,
        style,
        ds="steps-post",
        color=BLUE,
        ms=3.5,
        label="the best stock",
    )
    chosen = plan.used[resource], getattr(plan, plan.objective)
    ax.plot(
        *chosen,
        "o",
        color=ORANGE,
        ms=11,
        mec="white",
        mew=1.5,
        label="the chosen stock",
        clip_on=False,
    )
    if study.today:
        today = getattr(study.today, plan.objective)
        spent = 0 if resource in FREE_ON_HAND else study.today.used[resource]
        ax.plot(spent, today, "s", color=INK, ms=7, label="today", clip_on=False)
    for draw, place, line, label in (
        (ax.axhline, goal.target, "--", "the target"),
        (ax.axvline, goal.budgets.get(resource), ":", "the budget"),
    ):
        if place is not None:
            draw(place, color=MUTED, lw=1, ls=line, label=label, zorder=1)
    if plan.objective != "backorders":
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.set_ylim(top=min(ax.get_ylim()[1], 1 + (1 - curve.value.min()) / 50 + 1e-6))
    elif plan.backorders > 0:
        log_y(ax, curve.value[curve.value > 0])
    ax.xaxis.set(
        major_formatter="{x:,.10g}", major_locator=ticker.MaxNLocator(7, steps=[1, 2, 5, 10])
    )
    whose = " of what is bought" * bool(study.today and resource == "cost")
    ax.set(xlabel=literal(study.heading(resource) + whose, 80), ylabel=title.lower())
    ax.legend(loc="upper right" if plan.objective == "backorders" else "lower right")
    limits = [f"{name} ≤ {most:,.12g}" for name, most in goal.budgets.items() if name != resource]
    notes = (
        [] if curve.complete else ["Only some amounts are shown; better stocks may lie between."]
    )
    notes += ["The curve leaves out the bases' own targets."] * bool(study.question.site_targets)
    subtitle = ", with ".join([f"for {counted(study.fleet, 'system')}", *limits])
    caption(figure, f"{title} against {resource}", subtitle, notes)
