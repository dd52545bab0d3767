"""Timing and tables that the benchmarks share."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds and the result. The clock stops only when an array's values are there."""
    start = time.perf_counter()
    result = work()
    if hasattr(result, "block_until_ready"):
        result = np.asarray(result)
    return time.perf_counter() - start, result


def in_turns(works: Sequence[Callable[[], Any]], rounds: int) -> tuple[np.ndarray, list[Any]]:
    """Each one's median warm seconds, and its result. Turns let a change in load fall on all."""
    results = [timed(work)[1] for work in works]
    return np.median([[timed(work)[0] for work in works] for _ in range(rounds)], axis=0), results


def table(title: str, *header: str) -> None:
    print(f"\n{title}\n")
    row(*header)
    print("|---" * len(header) + "|")


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
