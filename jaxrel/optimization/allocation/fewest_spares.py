"""The fewest spares with which each system of a batch reaches a reliability."""

import math

import numpy as np

from jaxrel.solver.evaluation import Result, evaluate
from jaxrel.solver.pairing import points_of
from jaxrel.systems.pool.spare_pool import SparePool
from jaxrel.systems.standby.standby import Standby

_SIZES = (16, 64, 512, 2048)


def fewest_spares(system: SparePool | Standby, times: np.ndarray, target: float) -> Result:
    """The counts, of shape `batch_shape + times.shape`; infinite where no number of spares will do.

    The error is how many counts are too near the target to tell. It is infinite where the search
    gave up, at the last of `_SIZES`.
    """
    points, allowed = math.prod(system.batch_shape), 1 - target
    value, error = np.full((2, points, len(times)), np.inf)
    listed = system._spares_on_offer()
    for size in _SIZES:
        waiting, most = np.flatnonzero(np.isinf(error).any(axis=1)), min(size, listed)
        if not len(waiting):
            break
        pools = points_of(system, waiting, 1)._with_spares(np.arange(most + 1))
        failed, doubt, _ = map(np.asarray, evaluate(pools, "unreliability", times))
        surely, nominally, possibly = (_first(failed + x <= allowed) for x in (doubt, 0, -doubt))
        floor = _has_levelled_off(pools, failed, allowed)
        hopeless = np.isinf(possibly) & (floor | (most == listed) | np.isinf(times))
        with np.errstate(invalid="ignore"):
            spread = np.where(hopeless, 0, np.where(surely < np.inf, surely - possibly, np.inf))
        fresh = np.isinf(error[waiting])
        value[waiting] = np.where(fresh, nominally, value[waiting])
        error[waiting] = np.where(fresh, spread, error[waiting])
    shape = (*system.batch_shape, len(times))
    return Result(*(x.reshape(shape) for x in (value, error, error == 0)))  # type: ignore[arg-type]


def _has_levelled_off(pools: SparePool | Standby, failed: np.ndarray, allowed: float) -> np.ndarray:
    """Failed switches and deaths on the shelf set a floor that more spares do not lower."""
    counts, last = failed.shape[1], failed[:, -1]
    level = (last < 1 - 1e-5) & (failed[:, counts // 2] - last <= 1e-9 * np.minimum(last, 1 - last))
    return level | (pools._floor(last, counts - 1) > allowed + 1e-8)


def _first(holds: np.ndarray) -> np.ndarray:
    return np.where(holds.any(axis=1), holds.argmax(axis=1), np.inf)
