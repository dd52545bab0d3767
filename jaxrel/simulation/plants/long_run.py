"""The stretch of each run that stands for the long run.

All units are new at 0, and lives that wear out stay in step for many cycles. So the start of a run
is left out, and the stretch that counts begins at a random time, which averages out what is left
of the swings.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from jaxrel.lifetimes.base import Lifetime
from jaxrel.simulation.plants.batches import PlantBatch
from jaxrel.simulation.plants.moments import Moments
from jaxrel.solver.arguments.checks import ArgumentError
from jaxrel.systems.plants.runs.draws import OTHERS, uniform, word_of
from jaxrel.systems.plants.runs.events import SCRAPPED
from jaxrel.systems.plants.runs.playing import MOST_EVENTS

EARLIEST, LATEST, COUNTED = 0.1, 0.4, 0.6  # shares of the horizon: the stretch's start, its length
DOWN, UP, FAILURES, *_DRIFTS = range(5)

_MEMORIES = 32  # in a first horizon
_RENEWALS = 3  # of each unit that ages, by the time that the stretch begins
_DOUBLINGS, _LENGTHENINGS = 8, 2
_FALSE_ALARM = 1e-3


def stretch_start(batch: PlantBatch, point: int, runs: np.ndarray) -> np.ndarray:
    """As a share of the horizon. Its density is smooth, so that it damps every swing."""
    words = (word_of(batch.seeds(point, runs), OTHERS, 0, i) for i in range(3))
    return EARLIEST + (LATEST - EARLIEST) * np.mean([uniform(x) for x in words], axis=0)


def in_the_stretch(
    batch: PlantBatch, horizons: np.ndarray, point: int, runs: np.ndarray
) -> np.ndarray:
    times = horizons[point] * (stretch_start(batch, point, runs) + COUNTED * np.c_[[0, 0.5, 1]])
    seen = [(x.record.downtime, x.record.failures) for x in batch.follow(point, runs, times)]
    return of_halves(np.diff(seen, axis=0), horizons[point])


def of_halves(totals: np.ndarray, horizon: float) -> np.ndarray:
    """The quantities of the long run, from the downtime and failures in each half of the stretch.

    They are the shares of time down and up, the rate of failures, and the changes between halves.
    """
    early, late = totals / (horizon * COUNTED / 2)
    down, failures = (early + late) / 2
    down = np.where(down > 1 - 1e-12, 1.0, down)
    return np.array([[down, 1 - down, failures, *(late - early)]])


def blame_in_the_stretch(
    batch: PlantBatch, horizons: np.ndarray, point: int, runs: np.ndarray
) -> np.ndarray:
    """For each cause and unit, its share of the time to blame, and the total of those."""
    times = horizons[point] * (stretch_start(batch, point, runs) + COUNTED * np.c_[[0, 1]])
    start, end = (x.record.blame for x in batch.follow(point, runs, times, blames=True))
    blame = (end - start).reshape(-1, len(runs)) / (horizons[point] * COUNTED)
    blame *= np.tile(batch.blame_weights[point], 3)[:, None]
    return np.stack(np.broadcast_arrays(blame, blame.sum(0)), axis=1)


def drifts(seen: Moments) -> np.ndarray:
    """The points whose runs plainly still change within the stretch."""
    limit = -special.stdtrit(seen.runs - 1, _FALSE_ALARM / (4 * len(seen.mean)))
    return np.any(
        [
            np.abs(own.mean) > limit * np.sqrt(own.variance / (seen.runs - 1)) + 1e-9 * level.mean
            for own, level in zip(
                map(seen.totals, _DRIFTS), map(seen.totals, (DOWN, FAILURES)), strict=True
            )
        ],
        axis=(0, 2),
    )


def longest_horizons(batch: PlantBatch) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return MOST_EVENTS / 8 / batch.failure_rates.sum(1)


def first_horizons(batch: PlantBatch) -> tuple[np.ndarray, np.ndarray]:
    """For each point a horizon, and whether its runs then seem to have forgotten their start."""
    lives = batch.of_times("life", _memory)
    ages = (batch.of_times("life", _is_constant) == 0) | np.less(batch.plan.crew, 0)
    others = [batch.of_times(x, _memory) for x in ("repair", "lead")]
    memories = np.column_stack([np.where(ages, lives, 0), lives.min(1), *others]).max(1)
    if not np.all((memories > 0) & (memories < np.inf)):
        raise ArgumentError(
            "horizon",
            "horizon is needed, since a time in this plant has no finite variance, or all are 0. "
            "Give the length of a run, long enough for the plant to settle.",
        )
    longest = longest_horizons(batch)
    horizons = np.minimum(_MEMORIES * memories, longest)
    is_settled = np.zeros(batch.points, bool)

    def lengthen(point: int, runs: np.ndarray) -> np.ndarray:
        """A unit that mostly rests takes far longer than its life to reach a typical age."""
        tried = horizons[point] * 2.0 ** np.arange(_DOUBLINGS + 1)
        tried = tried[tried <= longest[point]]
        # Runs of their own, so that the choice does not depend on what the others show.
        states = batch.follow(point, -1 - runs, tried * (EARLIEST + LATEST) / 2)
        for horizon, (_, _, floor, *_) in zip(tried, states, strict=True):
            horizons[point] = horizon
            stage, repaired = (np.asarray(x)[0] for x in (floor.stage, floor.repaired))
            renewals = np.where(stage == SCRAPPED, 1.01 * _RENEWALS, repaired).mean(1)
            if np.all((renewals >= _RENEWALS) | ~ages[point]):
                is_settled[point] = True
                break
        return np.zeros((1, 1, len(runs)))

    batch.moments(lengthen, runs=batch.lanes)
    return horizons, is_settled & (horizons >= _MEMORIES * memories / 4)


def settled(
    batch: PlantBatch,
    first: np.ndarray,
    is_settled: np.ndarray,
    longest: np.ndarray | float,
    drifts: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The first horizons, made longer where the runs drift, and which of them are too short."""
    wanted, longest = first, np.minimum(longest, longest_horizons(batch))
    for _ in range(1 + _LENGTHENINGS):
        # Common numbers pair runs only over the same stretch.
        horizons = np.minimum(wanted.max() if batch.common else wanted, longest)
        is_drifting = drifts(horizons)
        wanted = np.where(is_drifting, 4 * horizons, horizons)
    return horizons, is_drifting | ~is_settled | (horizons < first / 4)


def _memory(time: Lifetime) -> np.ndarray:
    """The mean length of the one that is under way at a random moment."""
    mean, variance = np.asarray(time.mean()), np.asarray(time.variance())
    with np.errstate(invalid="ignore"):
        return mean + variance / np.where(mean > 0, mean, 1)


def _is_constant(life: Lifetime) -> bool:
    """Whether it has a constant failure rate, and so is as good as new at any age."""
    phases = life._phases()
    return phases is not None and phases.size == 1
