"""The headline numbers of a results file, from one pass over all its rows."""

from dataclasses import dataclass

import numpy as np

from jaxrel.report.results.array import Results


@dataclass
class MetricExtremes:
    """One metric. The values are of the rows that are ok; a row of -1 means that none is."""

    lowest: float = np.inf
    lowest_row: int = -1
    highest: float = -np.inf
    highest_row: int = -1
    worst_error: float | None = None
    worst_error_not_ok: float | None = None


def totals(results: Results) -> tuple[int, dict[str, MetricExtremes]]:
    """The count of rows that are not ok, and each metric's extremes."""
    found = {metric: MetricExtremes() for metric in results.layout.metrics}
    errors = [f"{metric}_error" for metric in found if f"{metric}_error" in results.stored.numeric]
    not_ok = 0
    for start, block in results.stored.blocks([*found, *errors, "ok"]):
        ok = block["ok"]
        not_ok += int(np.count_nonzero(~ok))
        for metric, so_far in found.items():
            rows = np.flatnonzero(ok & ~np.isnan(block[metric]))
            if rows.size:
                values = block[metric][rows]
                low, high = values.argmin(), values.argmax()
                if values[low] < so_far.lowest or so_far.lowest_row < 0:
                    so_far.lowest, so_far.lowest_row = float(values[low]), start + int(rows[low])
                if values[high] > so_far.highest or so_far.highest_row < 0:
                    so_far.highest, so_far.highest_row = (
                        float(values[high]),
                        start + int(rows[high]),
                    )
            if (error := block.get(f"{metric}_error")) is not None:
                so_far.worst_error = _worst(so_far.worst_error, error[ok])
                so_far.worst_error_not_ok = _worst(so_far.worst_error_not_ok, error[~ok])
    return not_ok, found


def _worst(so_far: float | None, errors: np.ndarray) -> float | None:
    known = errors[~np.isnan(errors)]
    return float(known.max(initial=so_far or 0)) if known.size else so_far
