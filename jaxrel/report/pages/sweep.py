"""The report on a sweep."""

from collections.abc import Iterator

import numpy as np

from jaxrel.batch.results.sobol import CONFIDENCE, interval_text
from jaxrel.report.figures.choosing import choose_view
from jaxrel.report.figures.drawing import headline, picture
from jaxrel.report.figures.sobol import read_indices
from jaxrel.report.figures.view import NothingToDraw, View
from jaxrel.report.pages.document import Document, PageTable, Picture, Section
from jaxrel.report.results.array import Results, evenly
from jaxrel.report.results.layout import Loop
from jaxrel.report.results.totals import MetricExtremes, totals
from jaxrel.report.wording import FAILURE_OF, counted, value_text

_MOST_METRICS_DRAWN = 4
_MOST_LISTED = 8
_ABOUT_INDICES = (
    "A first-order index is the share of a metric's variance that a parameter causes alone. The "
    f"total adds its interactions with the others. In brackets are {CONFIDENCE:.0%} intervals."
)


def sweep_document(results: Results) -> Document:
    stored, about, axes = results.stored, results.about, results.layout.axes
    not_ok, extremes = totals(results)
    times = next((axis.size for axis in axes if axis.kind == "time"), 0)
    headlines = {"Points": f"{stored.rows // max(times, 1):,}"}
    headlines |= {"Times": f"{times:,}"} if times else {}
    headlines |= {"Rows": f"{stored.rows:,}", "Rows not ok": f"{not_ok:,}"}
    warning = (
        f"Not ok: {not_ok:,} of {counted(stored.rows, 'row')}. Such a row has invalid parameters "
        "or missed the accuracy asked for, and is left out of the ranges and figures below."
    )
    origin = {key.capitalize(): about.get(key) for key in ("device", "precision", "fingerprint")}
    origin["Versions"] = ", ".join(f"{name} {v}" for name, v in about.get("versions", {}).items())
    swept = PageTable(
        ["Swept", "As", "Count", "Values"], [_swept(results, a) for a in axes], (0, 1, 3)
    )
    return Document(
        "Sweep report",
        stored.path.name,
        headlines,
        [warning] * bool(not_ok),
        [
            Section("Results", table=_ranges(results, extremes)),
            _figures(results),
            *([_indices(results)] if results.layout.sobol_draws else []),
            Section("Error estimates", table=_errors(results, extremes, bool(not_ok))),
            Section("Inputs", table=swept if axes else None, listing=about.get("spec", "")),
            Section("Provenance", facts={name: str(fact) for name, fact in origin.items() if fact}),
        ],
    )


def _ranges(results: Results, extremes: dict[str, MetricExtremes]) -> PageTable:
    labels = results.labels

    def cells(metric: str, value: float, row: int) -> list[str]:
        if row < 0:
            return ["none", ""]
        timed = results.layout.metrics[metric]
        paths = [path for path in results.layout.paths if path != "time" or timed]
        point = results.stored.take(np.array(row), [*paths, "ok"])
        return [value_text(value, 6), labels.point({path: point[path].item() for path in paths})]

    rows = [
        [
            labels.with_unit(name),
            *cells(name, e.lowest, e.lowest_row),
            *cells(name, e.highest, e.highest_row),
        ]
        for name, e in extremes.items()
    ]
    return PageTable(["Metric", "Lowest", "at", "Highest", "at"], rows, (0, 2, 4))


def _errors(results: Results, extremes: dict[str, MetricExtremes], some_not_ok: bool) -> PageTable:
    header = ["Metric", "Largest absolute error in the rows that are ok", "In the others"]
    rows = [
        [
            results.labels.with_unit(name),
            *("none" if e is None else f"{e:.1e}" for e in (x.worst_error, x.worst_error_not_ok)),
        ]
        for name, x in extremes.items()
    ]
    return PageTable(header[: 2 + some_not_ok], [row[: 2 + some_not_ok] for row in rows])


def _swept(results: Results, axis: Loop) -> list[str]:
    positions = evenly(axis.size, 10**6)
    described = []
    for path, values in results.stored.take(axis.stride * positions, axis.paths).items():
        if path not in results.stored.numeric:
            text = ", ".join(list(dict.fromkeys(map(str, values)))[:50])
        elif axis.size <= _MOST_LISTED:
            text = ", ".join(map(value_text, values.tolist()))
        else:
            low, high = (value_text(f.reduce(values).item()) for f in (np.fmin, np.fmax))
            text = f"{'about ' * (len(positions) < axis.size)}{low} to {high}"
        described.append(f"{results.labels.name(path)}: {text}" if len(axis.paths) > 1 else text)
    kind = "list" if axis.kind == "time" else axis.kind
    # The path stays in sight, because the options of `jaxrel plot` take it.
    labels = results.labels
    names = (labels.with_unit(p) + f" [{p}]" * (p in labels.text) for p in axis.paths)
    return [", ".join(names), kind, f"{axis.size:,}", "; ".join(described)]


def _figures(results: Results) -> Section:
    metrics = list(dict.fromkeys(FAILURE_OF.get(name, name) for name in results.layout.metrics))
    pictures, remarks = [], []
    for metric in metrics[:_MOST_METRICS_DRAWN]:
        for view in _views(results, metric):
            try:
                pictures.append(Picture(headline(view), picture(view, ".svg")))
            except NothingToDraw as reason:
                remarks.append(f"{headline(view)}: {reason}")
    if undrawn := metrics[_MOST_METRICS_DRAWN:]:
        remarks.append(f"Not drawn: {', '.join(undrawn)}. Use jaxrel plot with --metric.")
    if not pictures and not remarks:
        remarks.append("Nothing varies, so there is nothing to draw.")
    return Section("Figures", remarks, pictures)


def _indices(results: Results) -> Section:
    remarks, rows = [_ABOUT_INDICES], []
    for metric in results.layout.metrics:
        view = choose_view(results, "sobol", metric)
        try:
            indices = read_indices(view)
        except NothingToDraw as reason:
            remarks.append(str(reason))
            continue
        remarks += [f"{results.labels.name(metric)}: {note}" for note in view.notes]
        name = results.labels.name(metric) + (f" at {view.held}" if view.held else "")
        rows += [
            [name, results.labels.name(path), interval_text(*x[:3]), interval_text(*x[3:])]
            for path, x in indices.items()
        ]
    table = PageTable(["Metric", "Parameter", "First order", "Total"], rows, (0, 1))
    return Section("Sobol indices", remarks, table=table if rows else None)


def _views(results: Results, metric: str) -> Iterator[View]:
    usual = choose_view(results, metric=metric, tornado_first=False)
    if usual.x or usual.spread:
        yield usual
    if usual.kind == "heatmap":
        yield choose_view(results, "curves", metric)
    elif usual.kind == "bands" and usual.x:
        yield View(results, "bands", usual.quantity, None, None, {}, usual.spread)
    if results.layout.gradients:
        yield choose_view(results, "tornado", usual.quantity.column)
    if results.layout.sobol_draws:
        yield choose_view(results, "sobol", usual.quantity.column)
