"""Solve a multiple-choice knapsack by dynamic programming, then by branch and bound."""

import math
import time
from typing import NamedTuple

import numpy as np

from jaxrel.optimization.knapsack.branch_and_bound import search_by_branching
from jaxrel.optimization.knapsack.dynamic_programming import search_core
from jaxrel.optimization.knapsack.lagrangian import best_prices
from jaxrel.optimization.knapsack.problem import ROUNDING, Knapsack, Priced
from jaxrel.progress import report

_BEAMS = ((128, 16), (4096, 64), (50_000, 64))  # states, and options of one group
_FEW_PICKS = 4096
_TIE = 1e-10  # of the value


class Packing(NamedTuple):
    pick: np.ndarray | None
    """The pick, or None if no pick that fits was found."""
    bound: float
    """No pick that fits is worth less."""
    proven: bool
    prices: np.ndarray
    """How fast the value falls as each limit grows, were options divisible."""


def solve_knapsack(
    knapsack: Knapsack, seconds: float, beams: int = len(_BEAMS), deadline: float = math.inf
) -> Packing:
    """Dynamic programming with ever more states, then HiGHS for at most `seconds`.

    Past the `deadline`, on the clock of `time.monotonic`, it goes on only to find a first pick.
    """
    nothing_fits = Packing(None, np.inf, True, np.zeros(len(knapsack.limits)))
    if (normal := _normalised(knapsack)) is None:
        return nothing_fits
    reduced, origins, offset, units = normal
    if (prices := best_prices(reduced)) is None:
        return nothing_fits
    if beams and math.prod(np.bincount(reduced.groups).tolist()) <= _FEW_PICKS:
        if (only := _best_of_all(reduced)) is None:
            return nothing_fits
        return Packing(origins[only], reduced.values[only].sum() + offset, True, prices / units)
    priced, step = Priced.of(reduced, prices), _common_step(reduced.values)

    def margin(value: float) -> float:
        return max(step * (1 - 1e-6), _TIE * abs(value + offset))

    pick = reduced.cheapest(reduced.uses.sum(axis=1))
    best, bound = (pick if reduced.fits(pick) else None), priced.floor
    stages = [*_BEAMS[:beams], *[None] * (seconds > 0)]
    for stage, beam in enumerate(stages):
        report("Searching for the best choice", stage, len(stages))
        until = deadline if stage and (best is not None or not beam) else math.inf
        value = np.inf if best is None else reduced.values[best].sum()
        cutoff = value if best is None else value - margin(value)
        if bound >= cutoff or (left := until - time.monotonic()) <= 0:
            break
        if beam:
            found = search_core(
                priced, cutoff, margin(max(priced.floor, 0)), *beam, until, not stage
            )
        else:
            found = search_by_branching(priced, cutoff, margin, min(seconds, left))
        best, bound = best if found.pick is None else found.pick, max(bound, found.bound)
    if best is None:
        return Packing(None, bound + offset, bound == np.inf, prices / units)
    value = reduced.values[best].sum()
    proven = bool(bound >= value - margin(value))
    return Packing(origins[best], (value if proven else bound) + offset, proven, prices / units)


def _best_of_all(knapsack: Knapsack) -> np.ndarray | None:
    """The best pick. Where the picks are few, adding up every one is the quickest."""
    starts, columns = knapsack.starts, np.vstack([knapsack.values, knapsack.uses.T])
    totals, sizes = np.zeros((len(columns), 1)), np.bincount(knapsack.groups)
    for start, size in zip(starts, sizes, strict=True):
        totals = (totals[..., None] + columns[:, None, start : start + size]).reshape(
            len(columns), -1
        )
    values = np.where(np.all(totals[1:] <= knapsack.limits[:, None], axis=0), totals[0], np.inf)
    best, pick = int(np.argmin(values)), starts.copy()
    if values[best] == np.inf:
        return None
    for group in reversed(range(len(sizes))):
        best, choice = divmod(best, int(sizes[group]))
        pick[group] += choice
    return pick


def _normalised(knapsack: Knapsack) -> tuple[Knapsack, np.ndarray, float, np.ndarray] | None:
    """The knapsack with only what can fit, each group's least value and uses at 0, and limits of 1.

    Also the options' old places, the value taken off, and the units of the resources.
    """
    values, uses, groups, limits = knapsack
    least = knapsack.least(uses)
    room = limits + ROUNDING * np.abs(limits) - least.sum(axis=0)
    uses = uses - least[groups]
    kept = np.flatnonzero(np.all(uses <= room, axis=1))
    if len(np.unique(groups[kept])) < len(least):
        return None
    units = np.where((room > 0) & (room < np.inf), room, 1.0)
    scaled = Knapsack(values, uses * (room < np.inf) / units, groups, np.ones(len(room))).only(kept)
    lowest = scaled.least(scaled.values)
    reduced = scaled._replace(values=scaled.values - lowest[scaled.groups])
    return reduced, kept, float(lowest.sum()), units


def _common_step(values: np.ndarray) -> float:
    """Prices come in cents, so a better pick must be better by a cent. 0 if there is no step."""
    scaled = values * 1e4
    whole = np.round(scaled)
    if whole.max() > 2**48 or np.any(np.abs(scaled - whole) > 1e-12 * scaled):
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64)) / 1e4)
