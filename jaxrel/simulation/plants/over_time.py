"""What runs show from their start, at each of some rising times."""

import numpy as np

from jaxrel.simulation.plants.batches import PlantBatch
from jaxrel.systems.plants.runs.events import slack

IS_DOWN = 3


def lives(batch: PlantBatch, _: np.ndarray, point: int, runs: np.ndarray) -> np.ndarray:
    return batch.lives(point, runs)[None, None]


def failed_by(batch: PlantBatch, times: np.ndarray, point: int, runs: np.ndarray) -> np.ndarray:
    """Whether the plant has been down, and whether it has not."""
    ends = batch.lives(point, runs, times[-1])
    failed = (ends <= (times + slack(times))[:, None]) & (ends < np.inf)
    return np.stack([failed, ~failed], axis=1).astype(float)


def states_at(batch: PlantBatch, times: np.ndarray, point: int, runs: np.ndarray) -> np.ndarray:
    """The shares of time down and up, and the failures, as in the long run; and then `IS_DOWN`."""
    found = []
    for t, state in zip(times, batch.follow(point, runs, list(times)), strict=True):
        is_down, record = ~state.record.is_up, state.record
        down = np.minimum(record.downtime / t, 1) if t else 1.0 * is_down
        found.append([down, 1 - down, record.failures, is_down])
    return np.array(found)
