"""How large and how long a sweep will be, from a trial of a few of its points."""

import time
from typing import Any, NamedTuple

import numpy as np

from jaxrel.batch.execution.devices import Workers
from jaxrel.batch.execution.runner import assembled, chunk_size
from jaxrel.batch.results.writers import encoded_size
from jaxrel.batch.spec.plan import Plan

_STRETCHES = 4
_MOST_JOBS = 4


class SweepCost(NamedTuple):
    bytes: float
    seconds: float


def forecast(plan: Plan, workers: Workers, is_csv: bool, about: dict[str, Any]) -> SweepCost:
    """Short stretches from across the sweep are solved twice: to compile, then to be timed."""
    length = min(max(chunk_size(plan, workers.setting) // (4 * _STRETCHES), 1), plan.passes_a_job)
    starts = np.linspace(0, plan.passes_a_job - length, _STRETCHES).astype(int)
    passes = np.unique(starts[:, None] + np.arange(length))
    trials = []
    for first in range(0, plan.pass_count, plan.passes_a_job)[:_MOST_JOBS]:
        numbers, times = plan.numbers_at(first + passes), []
        for _ in range(2):
            start = time.perf_counter()
            results = workers.submit(plan.job_of(first), numbers, len(passes)).result()
            size = encoded_size(assembled(plan, first, numbers, results).columns, is_csv, about)
            times.append(time.perf_counter() - start)
        trials.append((size, max(times[0] - times[1], 0), times[1]))
    size, compiling, solving = np.mean(trials, axis=0)
    factor = plan.pass_count / len(passes)
    return SweepCost(size * factor, compiling * len(plan.jobs) + solving * factor)
