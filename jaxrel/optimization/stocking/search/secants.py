"""Bounds on the depot stocks that a grid skips, from those on either side.

With its own stock fixed, a base's backorders are convex in the depot's. So between two levels they
lie above the secants of the neighbouring pairs. A sum of lines is least at one end, so a few depot
stocks stand for them all. The error falls with the square of the levels' spacing.
"""

import numpy as np
from jaxtyping import Bool, Float


def between_levels(
    levels: np.ndarray,
    values: Float[np.ndarray, "level base stock"],
    sound: Bool[np.ndarray, "level base stock"],
) -> tuple[Float[np.ndarray, "end level"], Float[np.ndarray, "end level base"]]:
    """Depot stocks, and each base's least value at them, that bound the stretch up to each level.

    The values fall with the level, and are convex in it where they are `sound`.
    """
    own = np.arange(len(levels))
    rows = [(own + x).clip(0, own[-1]) for x in (-2, -1, 0, 1)]
    before, low, high, after = (levels[x][:, None, None] for x in rows)
    least = values.min(axis=-1)
    # Only a stock that does as well at the top as the best does at the bottom can be the best.
    most = np.maximum(least[rows[1]], least)
    possible = values <= most[..., None]
    first = possible.argmax(axis=-1)
    width = np.max(values.shape[-1] - possible[..., ::-1].argmax(axis=-1) - first)
    stocks = first[..., None] + np.arange(width)
    largest = np.count_nonzero(values[0] < np.inf, axis=-1)[:, None] - 1
    cells = np.arange(values.shape[1])[:, None], np.minimum(stocks, largest)
    tables, sounds = ([x[row[:, None, None], *cells] for row in rows] for x in (values, sound))
    at_before, at_low, at_high, at_after = tables

    middle = np.where(before < low, (low + high) / 2, low)
    left = at_low - (at_before - at_low) * ((middle - low) / np.maximum(low - before, 1))
    right = (at_high - at_after) * ((high - middle) / np.maximum(after - high, 1))
    right = at_high + right * sounds[2]
    useful = sounds[0] & (left > at_high)
    ends = np.where(useful, at_low, at_high), np.minimum(np.where(useful, left, at_high), right)
    at_bases = np.array([*(np.minimum(x.min(axis=-1), most) for x in ends), least])
    depot = np.array([low, middle, high])[..., 0, 0]
    # A level that skips nothing stands only for itself.
    whole = depot[2] - depot[0] <= 1
    return np.where(whole, levels, depot), np.where(whole[:, None], least, at_bases)
