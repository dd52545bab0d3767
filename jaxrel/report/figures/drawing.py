"""Draw the figure for a view of some results."""

from matplotlib.figure import Figure

from jaxrel.report.figures.curves import draw_bands, draw_curves
from jaxrel.report.figures.maps import draw_heatmap, draw_scatter
from jaxrel.report.figures.sobol import draw_sobol
from jaxrel.report.figures.style import caption, new_figure, rendered
from jaxrel.report.figures.tornado import draw_tornado
from jaxrel.report.figures.view import View
from jaxrel.report.wording import title_of

_DRAWINGS = {
    "curves": draw_curves,
    "heatmap": draw_heatmap,
    "bands": draw_bands,
    "tornado": draw_tornado,
    "scatter": draw_scatter,
    "sobol": draw_sobol,
}
_OF_BARS = ("tornado", "sobol")


def picture(view: View, suffix: str) -> bytes:
    """The figure as the content of a PNG, SVG or PDF file."""
    bars = len(view.results.layout.gradients)
    if view.kind == "sobol" and view.spread:
        bars = 2 * len(view.spread.paths)
    with new_figure(min(2.2 + 0.35 * bars, 7) if view.kind in _OF_BARS else 4.8) as figure:
        draw(figure, view)
        return rendered(figure, suffix)


def draw(figure: Figure, view: View) -> None:
    _DRAWINGS[view.kind](figure.subplots(), view)
    caption(figure, headline(view), f"at {view.held}" if view.held else "", view.notes)


def headline(view: View) -> str:
    labels = view.labels
    title = labels.text.get(view.quantity.name) or title_of(view.quantity.name)
    if view.kind == "tornado":
        return f"{title}: what it is sensitive to"
    if view.kind == "sobol":
        return f"{title}: what causes its uncertainty"
    if view.x and view.y and view.kind in ("heatmap", "scatter"):
        return f"{title} by {labels.name(view.x)} and {labels.name(view.y)}"
    if view.x:
        title += f" {'over' if view.x == 'time' else 'by'} {labels.name(view.x)}"
    return title + (", with its uncertainty" if view.kind == "bands" else "")
