"""Time the suite on one kind of device. The precision is the process's, so each gets its own."""

import json
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxrel.batch.execution.devices import Setting, devices_of
from jaxrel.bench.suite import SHAPE, SUITE, Case
from jaxrel.numerics.precision import real_dtype
from jaxrel.solver.accuracy_warning import AccuracyWarning

_LONGEST_CALL = 0.5  # seconds; a larger batch would show nothing new
_REPEATS = 3


def measure(case: Case, sizes: Sequence[int]) -> Iterator[dict[str, Any]]:
    truth = case.truth()
    for size in (size for size in sizes if size <= case.most):
        parameters = np.linspace(SHAPE, 1.5 * SHAPE, size).astype(real_dtype())
        seconds = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            for _ in range(1 + _REPEATS):
                start = time.perf_counter()
                found = jax.block_until_ready(case.run(parameters))
                seconds.append(time.perf_counter() - start)
        warm, error = (
            float(np.median(seconds[1:])),
            float(np.max(np.abs(np.asarray(found[0]) - truth))),
        )
        yield {
            "batch": size,
            "compile_seconds": max(seconds[0] - warm, 0.0),
            "points_per_second": size / warm,
            "error": error if np.isfinite(error) else None,
            "warned": any(issubclass(x.category, AccuracyWarning) for x in caught),
        }
        if warm > _LONGEST_CALL:
            return


def main(request: dict[str, Any]) -> None:
    """Print a line of JSON for each case and batch size."""
    setting = Setting.of(request["device"])
    labels = {
        "device": request["device"],
        "device_name": setting.device,
        "precision": setting.precision,
    }
    with jax.default_device(devices_of(request["device"])[0]):
        for name in request["cases"]:
            for row in measure(SUITE[name], request["sizes"]):
                print(json.dumps({"case": name, **labels, **row}), flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
