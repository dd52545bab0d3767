"""Split a pass that is too long for one chunk by its times, and join the results."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxrel.batch.execution.job import Job
from jaxrel.batch.execution.solving import VALID, Columns

PIECE_MICROSECONDS = 1e6  # on the first rung; with its refinement, a long pool takes a few seconds

_MOST_OVERHEAD = 1.25
_MOST_PIECES = 4096


class JobPiece(NamedTuple):
    job: Job
    positions: np.ndarray | None = None
    """The places of its times among the whole job's. None if it has all of them, or needs none."""


def pieces_of(job: Job) -> list[JobPiece]:
    """A job's pieces. They depend on the job alone, so that a resumed run has the same."""
    timed = replace(job, metrics=tuple(x for x in job.metrics if x.over_time))
    if job.microseconds_a_pass <= PIECE_MICROSECONDS or job.times is None or not timed.metrics:
        return [JobPiece(job)]
    # Times that are near each other share the most work.
    order = np.argsort(job.times, kind="stable")
    parts = np.array_split(order, _piece_count(timed, job.times))
    pieces = [JobPiece(replace(timed, times=job.times[part]), part) for part in parts]
    if timeless := tuple(x for x in job.metrics if not x.over_time):
        pieces.append(JobPiece(replace(job, times=None, metrics=timeless)))
    return pieces if len(pieces) > 1 else [JobPiece(job)]


def joined(job: Job, pieces: Sequence[JobPiece], results: Sequence[Columns]) -> Columns:
    if len(pieces) == 1:
        return results[0]
    timed = [
        (x.positions, y) for x, y in zip(pieces, results, strict=True) if x.positions is not None
    ]
    back = np.argsort(np.concatenate([positions for positions, _ in timed]))
    columns = results[-1] | {
        name: np.concatenate([found[name] for _, found in timed], axis=-1)[..., back]
        for name in results[0].keys() - {VALID}
    }
    if pieces[-1].positions is None:
        columns["ok"] = columns["ok"] & results[-1]["ok"]
    return {name: columns[name] for name in [*job.result_columns(), VALID]}


def _piece_count(job: Job, times: np.ndarray) -> int:
    """Halve until a piece is short, unless the pieces would repeat too much of each other."""
    count, cost = 1, job.estimated_cost()
    allowed = _MOST_OVERHEAD * cost
    while cost > PIECE_MICROSECONDS and 2 * count <= min(times.size, _MOST_PIECES):
        cost = replace(job, times=times[: math.ceil(times.size / (2 * count))]).estimated_cost()
        if 2 * count * cost > allowed:
            break
        count *= 2
    return count
