"""`Lifetime.plot`: a model's curves over time."""

import math
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxrel.batch.spec.labels import labels_from_names
from jaxrel.io.specs import to_spec
from jaxrel.lifetimes.base import Lifetime
from jaxrel.report.figures.style import MOST_CURVES, log_y, parameter_axis, wrapped
from jaxrel.report.results.array import evenly
from jaxrel.report.wording import FAILURE_OF, point_text
from jaxrel.solver.accuracy_warning import muted, warn
from jaxrel.solver.arguments.checks import TIME, ArgumentError, Numbers, checked, shortened
from jaxrel.solver.evaluation import evaluate

_TIMES = 200
_SETTLING = ("availability", "unavailability", "state_probabilities")


def plot_lifetime(model: Lifetime, metric: str, t: Numbers | None, ax: Axes | None) -> Axes:
    timed = [name for name, known in model.metrics.items() if known.argument == "time"]
    if metric not in timed:
        problem = f"metric is {shortened(metric)}, but must be one over time: {', '.join(timed)}."
        raise ArgumentError("metric", problem)
    points = math.prod(model.batch_shape)
    if not points:
        raise ArgumentError("model", "The batch is empty, so there is nothing to plot.")
    few, names = _members(model, evenly(points, MOST_CURVES))
    with muted("caveats"):  # the times are found from quantiles, whatever the metric
        times = _own_times(few, metric) if t is None else _given_times(t)
    value, error, ok = (_as_curves(x, len(names), len(times)) for x in evaluate(few, metric, times))
    if not ok.all():
        missed = f"{np.count_nonzero(~ok):,} of {ok.size:,} values miss the accuracy contract"
        warn(f"{metric}: {missed}, and are not drawn.")
    drawable = ok & np.isfinite(value)
    log = metric in FAILURE_OF.values() and bool(np.any(drawable & (value > error)))
    curves = np.where(drawable & ((value > error) | (not log)), value, np.nan)
    if model.metrics[metric].entries:
        entries = range(len(curves) // len(names))
        units = getattr(model, "names", None) if metric.endswith("_importance") else None
        called = units or [f"entry {i}" for i in entries]
        names = [f"{name}, {entry}" if name else entry for name in names for entry in called]

    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    shown = evenly(len(curves), MOST_CURVES)
    for index in shown:
        ax.plot(times, curves[index], label=wrapped(names[index] or repr(model), 60))
    parameter_axis(ax.xaxis, "time", times)
    ax.set_ylabel(metric.replace("_", " "))
    if log and not np.isnan(curves[shown]).all():
        log_y(ax, curves[shown])
    total = points * len(curves) // min(points, MOST_CURVES)
    if len(ax.get_legend_handles_labels()[1]) > 1:
        title = f"{len(shown)} of {total:,} curves" if len(shown) < total else None
        ax.legend(title=title, fontsize="small", frameon=False)
    return ax


def _members(model: Lifetime, positions: np.ndarray) -> tuple[Lifetime, list[str]]:
    """Some of a batch as a flat batch, each named by the parameters that tell it apart."""
    batch = model.batch_shape
    if not batch:
        return model, [""]
    index = np.unravel_index(positions, batch)
    leaves, differing, single = [], {}, []
    for path, leaf, event_dims in model._parameters():
        if np.ndim(leaf) > event_dims:
            own = np.shape(leaf)[np.ndim(leaf) - event_dims :]
            leaf = np.broadcast_to(leaf, batch + own)[index]
            if (leaf != leaf[0]).any():
                differing[path] = leaf.tolist()
                # A stack of like units goes by its first one's path, but not by its name.
                single += [path] * (leaf.ndim == 1)
        leaves.append(leaf)
    few = jax.tree.unflatten(jax.tree.structure(model), leaves)
    try:
        labels = labels_from_names(to_spec(few), single)
    except ValueError:  # A class of the user's own has no spec.
        labels = {}
    names = [
        point_text({labels.get(path, path): values[i] for path, values in differing.items()})
        for i in range(len(positions))
    ]
    return few, names


def _as_curves(array: Any, members: int, times: int) -> np.ndarray:
    return np.asarray(array).reshape(members, times, -1).swapaxes(1, 2).reshape(-1, times)


def _given_times(t: Numbers) -> np.ndarray:
    times = np.unique(np.asarray(checked("t", t, TIME), float))
    if len(times) < 2 or np.isinf(times[-1]):
        example = "such as np.linspace(0, 1000, 200)"
        raise ArgumentError(
            "t", f"t is {shortened(t)}, but must be several finite times, {example}."
        )
    return times


def _own_times(model: Lifetime, metric: str) -> np.ndarray:
    """Times until nearly all have failed, but not far into a heavy tail, or long after a steady
    state.
    """
    early, median, late = (
        np.asarray(evaluate(model, "quantile", [0.01, 0.5, 0.995]).value).reshape(-1, 3).T
    )
    ends = np.fmin(1.05 * late, np.where(median > 0, 10 * median, np.inf))
    ends = np.where(np.isfinite(ends), ends, 100 * early)
    end = ends[np.isfinite(ends)].max(initial=0) or 1.0
    if metric in _SETTLING:
        probes = np.geomspace(1e-9 * end, end, _TIMES)
        found = evaluate(model, metric, probes).value
        curves = _as_curves(found, math.prod(model.batch_shape), _TIMES)
        moving = np.abs(curves - curves[:, -1:]) > 0.01 * np.ptp(curves, axis=1, keepdims=True)
        if moving.any():
            end = min(end, 2 * probes[moving.any(axis=0)][-1])
    return np.linspace(0, end, _TIMES)
