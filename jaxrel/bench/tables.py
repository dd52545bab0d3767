"""A benchmark's results as tables and as a figure."""

import math
from collections.abc import Mapping

from jaxrel.bench.records import Curves, first_win, peak
from jaxrel.report.figures.style import colors, literal, new_figure, rendered

Table = tuple[list[str], list[list[str]]]

_COLUMNS = 4


def summary(curves: Curves) -> Table:
    header = [
        "Case",
        "Precision",
        "Device",
        "Compile, s",
        "One point, ms",
        "Points/s",
        "At batch",
        "Error",
    ]
    with_gpu, rows = any(device == "gpu" for *_, device in curves), []
    for (case, precision, device), curve in curves.items():
        best, first, errors = peak(curve), curve[min(curve)], [row.error for row in curve.values()]
        error = "NaN" if None in errors else f"{max(x or 0 for x in errors):.0e}"
        # The smallest batches are solved on the host, and compile nothing.
        row = [case, precision, device, f"{max(x.compile_seconds for x in curve.values()):.1f}"]
        row += [
            f"{1e3 / first.points_per_second:,.1f}",
            f"{best.points_per_second:,.0f}",
            f"{best.batch:,}",
        ]
        row.append(error + " (warned)" * any(x.warned for x in curve.values()))
        cpu = curves.get((case, precision, "cpu"))
        rows.append(
            row + (_against(curve, cpu) if device == "gpu" and cpu else ["", ""] * with_gpu)
        )
    return header + ["GPU / CPU", "GPU wins from"] * with_gpu, rows


def comparison(first: Curves, second: Curves) -> Table:
    """Each file's fastest device, for the cases and precisions that both have."""

    def fastest(curves: Curves) -> dict[tuple[str, str], dict]:
        by_rate = sorted(curves, key=lambda key: peak(curves[key]).points_per_second)
        return {key[:2]: curves[key] for key in [*curves, *by_rate]}

    ours, theirs, rows = fastest(first), fastest(second), []
    for key in (key for key in ours if key in theirs):
        rates = [
            f"{row.points_per_second:,.0f} ({row.device})"
            for row in (peak(ours[key]), peak(theirs[key]))
        ]
        rows.append([*key, *rates, *_against(theirs[key], ours[key])])
    return [
        "Case",
        "Precision",
        "First, points/s",
        "Second, points/s",
        "Second / first",
        "Second wins from",
    ], rows


def figure(runs: Mapping[str, Curves], suffix: str) -> bytes:
    """A panel for each case, of the rate against the batch size. `runs` are named."""
    cases = list(dict.fromkeys(case for curves in runs.values() for case, *_ in curves))
    lines = list(dict.fromkeys((name, *key[1:]) for name, curves in runs.items() for key in curves))
    columns = min(len(cases), _COLUMNS)
    rows = -(-len(cases) // columns)
    with new_figure(1.9 * rows + 1.2) as drawing:
        handles = {}
        for position, case in enumerate(cases):
            ax = drawing.add_subplot(rows, columns, position + 1, xscale="log", yscale="log")
            ax.set_title(literal(case, 24), fontsize=9)
            ax.minorticks_off()
            for (name, *key), color in zip(lines, colors(len(lines), ordered=False), strict=False):
                if curve := runs[name].get((case, key[0], key[1])):
                    label = literal(" ".join([name, *key[::-1]]).strip(), 50)
                    rates = [row.points_per_second for row in curve.values()]
                    [handles[label]] = ax.plot(list(curve), rates, "o-", markersize=3, color=color)
            # Whole decades, so that every panel has labelled ticks.
            low, high = map(math.log10, ax.get_ylim())
            ax.set_ylim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))
        drawing.supxlabel("Points in one call", fontsize=10)
        drawing.supylabel("Points a second, warm", fontsize=10)
        drawing.legend(
            handles.values(), handles, loc="outside upper center", ncols=min(len(handles), 4)
        )
        return rendered(drawing, suffix)


def _against(curve: dict, rival: dict) -> list[str]:
    batch = first_win(curve, rival)
    ratio = peak(curve).points_per_second / peak(rival).points_per_second
    return [f"{ratio:.2f}", "never" if batch is None else f"{batch:,}"]
