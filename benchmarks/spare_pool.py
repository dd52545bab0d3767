"""Time jaxrel's plain `SparePool` call beside RePyability's `StandbyModel`, with both errors.

The work is 4 active units and 8 pooled cold spares, for 2,048 Weibull shapes from 0.7 to 3 at 64
times up to 4 scales. RePyability takes one shape at a time, so it is timed on an even sample of
them. Both errors are measured on that sample, against a power series in mpmath.
"""

import os
import statistics
import time
from collections.abc import Callable
from importlib.metadata import version

import jax
import mpmath as mp
import numpy as np
import surpyval
from repyability import StandbyModel

import jaxrel as jr

ACTIVE, SPARES = 4, 8
SHAPES = np.linspace(0.7, 3, 2048)
TIMES = np.linspace(0, 4, 65)[1:]
SAMPLE = np.linspace(0, len(SHAPES) - 1, 16).astype(int)
ROUNDS = 5
TARGET_RATIO = 300
SERIES_TERMS = 320  # the largest term, at shape 3 and time 4, is about the 64th


def with_jaxrel() -> np.ndarray:
    life = jr.Weibull(shape=SHAPES, scale=1)
    pool = jr.SparePool(life, active=ACTIVE, spares=SPARES)
    return np.asarray(pool.reliability(TIMES))


def with_repyability() -> np.ndarray:
    units = (surpyval.Weibull.from_params([1, shape]) for shape in SHAPES[SAMPLE])
    return np.array([StandbyModel([u] * (ACTIVE + SPARES), k=ACTIVE).sf(TIMES) for u in units])


def reference(shape: float) -> np.ndarray:
    """Laplace transforms of powers of t multiply, and invert, term by term."""
    with mp.workdps(80):
        k, terms = mp.mpf(shape), range(1, SERIES_TERMS + 1)
        one = [-((-1) ** n) * mp.gamma(k * n + 1) / mp.factorial(n) for n in terms]
        scales = [1 / mp.gamma(k * n + 1) for n in range(SERIES_TERMS + SPARES + 1)]
        powers = [[x**n * s for n, s in enumerate(scales)] for x in (mp.mpf(t) ** k for t in TIMES)]
        series, failed = one, [np.ones(len(TIMES))]
        for j in range(1, SPARES + 2):
            failed.append([float(mp.fdot(series, row[j : j + SERIES_TERMS])) for row in powers])
            series = [mp.fdot(series[:n], one[:n][::-1]) for n in terms]
    counts = -np.diff(failed, axis=0).T
    return np.array(
        [np.polynomial.polynomial.polypow(c, ACTIVE)[: SPARES + 1].sum() for c in counts]
    )


def seconds(work: Callable[[], np.ndarray]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main() -> None:
    first_call = seconds(with_jaxrel)
    ours, theirs = with_jaxrel()[SAMPLE], with_repyability()
    # Taking turns lets a change in the machine's load fall on both.
    rounds = [(seconds(with_jaxrel), seconds(with_repyability)) for _ in range(ROUNDS)]
    our_time, their_time = map(statistics.median, zip(*rounds, strict=True))
    our_rate, their_rate = len(SHAPES) / our_time, len(SAMPLE) / their_time
    truth = np.array([reference(shape) for shape in SHAPES[SAMPLE]])

    print(f"{os.cpu_count()} cores, JAX {jax.__version__} on {jax.default_backend()}, float64")
    print(f"{'':<18}{'points/s':>10}{'worst error':>13}")
    for name, rate, found in (("jaxrel", our_rate, ours), ("RePyability", their_rate, theirs)):
        print(f"{name + ' ' + version(name):<18}{rate:>10,.1f}{np.abs(found - truth).max():>13.1e}")
    print(f"ratio: {our_rate / their_rate:,.0f} (target {TARGET_RATIO})")
    print(f"jaxrel's compile time, not counted above: {first_call - our_time:.1f} s")


if __name__ == "__main__":
    main()
