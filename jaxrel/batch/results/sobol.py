"""Sobol indices: the shares of a metric's variance that each sampled parameter causes.

The estimators are those of Saltelli and others (2010), with a percentile bootstrap over the draws.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

CONFIDENCE = 0.95
ENDINGS = tuple(
    f"{order}_order{end}" for order in ("first", "total") for end in ("", "_low", "_high")
)
NOT_FINITE = "some of its values are not finite"
NO_VARIANCE = "it varies by no more than its error estimate"

_RESAMPLES = 999
_CELLS_AT_ONCE = 64
_VALUES_AT_ONCE = 2**21


class SobolIndices(NamedTuple):
    """For each cell, which is one metric at one time and one combination of the other axes."""

    numbers: Float[np.ndarray, "ending path cell"]
    """In the order of `ENDINGS`. NaN where there is a note."""
    notes: np.ndarray
    """Why a cell has no indices, or empty text."""


def sobol_indices(
    values: Float[np.ndarray, "cell point"], errors: np.ndarray | None, draws: int
) -> SobolIndices:
    """The indices from a metric and its errors, at the points of a `SampledAxis` of `draws`."""
    from scipy import stats

    blocks, errors = values.shape[1] // draws, np.zeros_like(values) if errors is None else errors
    # A metric that does not depend on time repeats for each time.
    is_new = np.append(True, ((values[1:] != values[:-1]) | (errors[1:] != errors[:-1])).any(1))
    distinct = np.flatnonzero(is_new)
    notes = np.array([_note(values[i], errors[i], draws) for i in distinct], object)
    numbers = np.full((len(notes), 2, 3, blocks - 2), np.nan)
    for cells in _batches(np.flatnonzero(notes == ""), values.shape[1]):
        f = _scaled(values[distinct[cells]]).reshape(len(cells), blocks, 1, draws)
        # SciPy 1.14 changes the arrays that it is given.
        for cell, (a, b, *mixed) in zip(cells, f.copy(), strict=True):
            found = stats.sobol_indices(func={"f_A": a, "f_B": b, "f_AB": np.array(mixed)}, n=draws)
            numbers[cell, :, 0] = found.first_order, found.total_order
        numbers[cells, :, 1], numbers[cells, :, 2] = _interval(f[:, :, 0])
    back = np.cumsum(is_new) - 1
    return SobolIndices(
        np.moveaxis(numbers[back].reshape(len(back), len(ENDINGS), -1), 0, -1), notes[back]
    )


def index_column(metric: str, ending: str, path: str) -> str:
    return f"{metric}_{ending}({path})"


def note_column(metric: str) -> str:
    return f"{metric}_sobol_note"


def interval_text(value: float, low: float, high: float) -> str:
    return f"{value:z.3f} ({low:z.3f} to {high:z.3f})"


def _note(values: np.ndarray, errors: np.ndarray, draws: int) -> str:
    if not np.isfinite(values).all():
        return NOT_FINITE
    size = np.abs(values).max() or 1.0
    with np.errstate(over="ignore"):
        noise = np.sqrt(np.mean((errors / size) ** 2)) + 4 * np.finfo(float).eps
    return "" if np.std(values[: 2 * draws] / size) > noise else NO_VARIANCE


def _batches(cells: np.ndarray, points: int) -> Iterator[np.ndarray]:
    step = int(np.clip(_VALUES_AT_ONCE // points, 1, _CELLS_AT_ONCE))
    return (cells[first : first + step] for first in range(0, len(cells), step))


def _scaled(values: np.ndarray) -> np.ndarray:
    """Values of at most 1, so that the squares of chances of 1e-200 are not 0."""
    return np.ascontiguousarray(values / np.abs(values).max(axis=-1, keepdims=True))


def _interval(f: Float[np.ndarray, "cell block draw"]) -> tuple[np.ndarray, np.ndarray]:
    """The low and high ends, with axes (cell, order, path).

    The `bootstrap` method of SciPy's own result takes no seed, and its time grows as the square of
    the draws. Here a resample is a weighting of the draws, so that all are one matrix product.
    """
    from scipy import stats

    f, draws = f - f[:, :2].mean(axis=(1, 2), keepdims=True), f.shape[-1]
    a, b, mixed = f[:, :1], f[:, 1:2], f[:, 2:]
    parts = [(a + b) / 2, (a**2 + b**2) / 2, b * (mixed - a), (a - mixed) ** 2 / 2]
    terms = np.concatenate(parts, axis=1)

    def indices(picks: np.ndarray, axis: int = -1) -> np.ndarray:
        counts = np.stack([np.bincount(row, minlength=draws) for row in np.atleast_2d(picks)])
        means = terms @ (counts.T / draws)
        variance = means[:, 1:2] - means[:, :1] ** 2
        # As in SciPy, a resample with no variance has indices of 0.
        shares = means[:, 2:] / np.where(variance > 1e-12 * means[:, 1:2], variance, np.inf)
        return shares.reshape(len(f), 2, -1, *picks.shape[:-1])

    found = stats.bootstrap(
        (np.arange(draws),),
        indices,
        n_resamples=_RESAMPLES,
        batch=max(_VALUES_AT_ONCE // draws, 1),
        vectorized=True,
        confidence_level=CONFIDENCE,
        method="percentile",
        random_state=np.random.default_rng(0),
    )
    return found.confidence_interval.low, found.confidence_interval.high
