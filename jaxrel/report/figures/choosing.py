"""Choose the figure that suits a results file, as far as the user has not."""

from collections.abc import Mapping

from jaxrel.io.errors import SpecError
from jaxrel.messages import shown, suggestion
from jaxrel.report.figures.style import MOST_CURVES
from jaxrel.report.figures.view import Quantity, View
from jaxrel.report.results.array import Results
from jaxrel.report.results.layout import Loop
from jaxrel.report.wording import FAILURE_OF

KINDS = ("curves", "heatmap", "bands", "tornado", "scatter", "sobol")


def choose_view(
    results: Results,
    kind: str | None = None,
    metric: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, str] | None = None,
    tornado_first: bool = True,
) -> View:
    """The arguments are the options of `jaxrel plot`, but for whether to prefer a tornado."""
    if kind is not None and kind not in KINDS:
        raise SpecError("--kind", f"{shown(kind)} is no kind of figure. {suggestion(kind, KINDS)}")
    held = results.positions(at or {})
    quantity = _quantity(results, metric or _usual_metric(results))
    for option, path in (("--x", x), ("--y", y)):
        if path is not None and results.axis_named(option, path) in held:
            raise SpecError(option, f"{path} cannot vary, because --at holds it.")
        if path == "time" and not quantity.over_time:
            raise SpecError(option, f"{quantity.name} does not depend on time.")
    if x is not None and x == y:
        raise SpecError("--y", "it must differ from --x.")

    view = View(results, "", quantity, x, y, held)
    free = [
        axis
        for axis in results.layout.axes
        if axis.size > 1 and axis not in held and (axis.kind != "time" or quantity.over_time)
    ]
    free.sort(key=lambda axis: (not _continuous(view, axis), -axis.size))
    slopes = [f"{metric or quantity.column}_elasticity({p})" for p in results.layout.gradients]
    # One bar says less than a curve, if there is a curve to draw.
    sensitive = len(results.stored.numeric.intersection(slopes)) > bool(free)
    view.kind = kind or _kind(view, free, tornado_first and sensitive)
    if view.kind == "tornado":
        _set_tornado(view, free, metric)
    elif view.kind == "sobol":
        _set_sobol(view, free)
    elif view.kind == "scatter":
        _set_scatter(view, free)
    else:
        _set_axes(view, free)
    return view


def _usual_metric(results: Results) -> str:
    """The first, or its chance of failure, which shows on a log axis what is lost close to 1."""
    first = next(iter(results.layout.metrics))
    return FAILURE_OF.get(first, first)


def _quantity(results: Results, name: str) -> Quantity:
    metrics = results.layout.metrics
    known = {
        column: Quantity(column, column, over_time)
        for metric, over_time in metrics.items()
        for column in results.stored.columns
        if column in results.stored.numeric and (column + "_").startswith(metric + "_")
    } | {metric: Quantity(metric, metric, over_time) for metric, over_time in metrics.items()}
    for working, failed in FAILURE_OF.items():
        if working in metrics:
            known.setdefault(failed, Quantity(failed, working, metrics[working]))
    if name not in known:
        raise SpecError("--metric", f"the file has no {shown(name)}. {suggestion(name, known)}")
    return known[name]


def _continuous(view: View, axis: Loop) -> bool:
    return not axis.scattered and axis.paths[0] in view.results.stored.numeric


def _kind(view: View, free: list[Loop], sensitive: bool) -> str:
    named = [view.axis(path) for path in (view.x, view.y) if path]
    if view.x and (named[0].scattered or named[:1] == named[1:]):
        return "scatter"
    if any(axis.kind == "sample" and axis not in named for axis in free):
        return "bands"
    if sensitive and not named:
        return "tornado"
    wide = [axis for axis in free if _continuous(view, axis) and axis.size > MOST_CURVES]
    if len(named) < 2 and any(axis.kind == "time" for axis in wide):
        return "curves"
    if len(wide) > 1 and all(axis in wide for axis in named):
        return "heatmap"
    tables = [axis for axis in free if axis.scattered]
    return "scatter" if tables and not wide and not named else "curves"


def _set_axes(view: View, free: list[Loop]) -> None:
    named = [view.axis(path) for path in (view.x, view.y) if path]
    if len(set(named)) < len(named):
        raise SpecError("--y", f"{view.x} and {view.y} move together. Use --kind scatter.")
    rest = [axis for axis in free if axis not in named]
    if view.kind == "bands":
        view.spread = _spread(rest, ("sample", "table"))
        if view.spread is None:
            raise SpecError("--kind", "bands need a sample or a table of points that is not held.")
        rest.remove(view.spread)
    if view.kind == "heatmap":
        rest = [axis for axis in rest if _continuous(view, axis)]
        chosen = rest[: 2 - len(named)]
        unnamed = (axis.paths[0] for axis in sorted(chosen, key=lambda axis: axis.kind != "time"))
        view.x, view.y = view.x or next(unnamed, None), view.y or next(unnamed, None)
        if not all(path in view.results.stored.numeric for path in (view.x, view.y)):
            raise SpecError("--kind", "a heat map needs two numbers that vary separately.")
        return
    if view.x is None and rest:
        long_time = [axis for axis in rest if axis.kind == "time" and axis.size > MOST_CURVES]
        across = (long_time or rest)[0]
        view.x = across.paths[0]
        rest.remove(across)
    if view.x is None:
        view.x, view.y = view.y, None
    elif view.y is None and rest:
        few = min(rest, key=lambda axis: (axis.size > MOST_CURVES, axis.kind == "time"))
        view.y = few.paths[0]


def _set_scatter(view: View, free: list[Loop]) -> None:
    if view.x is None:
        beside = [view.axis(view.y)] if view.y else sorted(free, key=lambda a: not a.scattered)
        paths = [path for axis in beside[:1] for path in axis.paths if path != view.y]
        if not paths:
            raise SpecError("--kind", "a scatter needs a parameter that varies, as its --x.")
        view.x = paths[0]
        view.y = view.y or next(iter(paths[1:]), None)
    if view.y and view.axis(view.y) != view.axis(view.x):
        raise SpecError("--y", "a scatter needs two paths of one table, sample or zip.")


def _set_tornado(view: View, free: list[Loop], metric: str | None) -> None:
    if view.x or view.y:
        raise SpecError(
            "--kind", "a tornado is for one point. Choose it with --at, not --x or --y."
        )
    if not view.results.layout.gradients:
        raise SpecError("--kind", "a tornado needs `gradients` under [output] in the spec.")
    if metric is None:
        view.quantity = view.quantity._replace(name=view.quantity.column)
    view.spread = _spread(free, ("sample",))


def _set_sobol(view: View, free: list[Loop]) -> None:
    if not view.results.layout.sobol_draws:
        needs = "a Parquet file from a spec with sobol_indices = true under [sweep.sample]"
        raise SpecError("--kind", f"Sobol indices need {needs}. Other points cannot give them.")
    view.spread = _spread(free, ("sample",))
    if view.x or view.y or view.spread is None:
        problem = "Sobol indices are for the whole sample, at one value of each other axis."
        raise SpecError("--kind", f"{problem} Choose those with --at, not --x or --y.")


def _spread(axes: list[Loop], kinds: tuple[str, ...]) -> Loop | None:
    return next((axis for kind in kinds for axis in axes if axis.kind == kind), None)
