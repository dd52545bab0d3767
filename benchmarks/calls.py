"""The first-call time and the warm rate of common calls, and their cost beside the first one."""

import time
from collections.abc import Callable

import jax
import numpy as np

import jaxrel as jr

POINTS = 2048
SHAPES = np.linspace(0.7, 3, POINTS)
TIMES = np.linspace(0, 4, 65)[1:]


def pool(life: jr.Lifetime, spares: int | np.ndarray = 8) -> jr.SparePool:
    return jr.SparePool(life, active=4, spares=spares)


def weibull(shapes: np.ndarray = SHAPES) -> jr.Weibull:
    return jr.Weibull(shape=shapes, scale=1)


CALLS: dict[str, Callable[[], jax.Array]] = {
    "reliability, 1 time": lambda: pool(weibull()).reliability(2),
    "reliability, 1 time, spares 0 to 8": lambda: pool(
        weibull(), np.arange(9)[:, None]
    ).reliability(2),
    "its gradient in the shape": lambda: jax.grad(lambda k: pool(weibull(k)).reliability(2).sum())(
        SHAPES
    ),
    "unreliability, 1 time": lambda: pool(weibull()).unreliability(0.3),
    "reliability, 64 times": lambda: pool(weibull()).reliability(TIMES),
    "unreliability, 64 times": lambda: pool(weibull()).unreliability(TIMES),
    "mean": lambda: pool(weibull()).mean(),
    "gamma life, 1 time": lambda: pool(jr.Gamma(shape=SHAPES, scale=1)).reliability(2),
    "shifted life, 1 time": lambda: pool(jr.Shifted(weibull(), 0.1)).reliability(2),
}


def seconds(call: Callable[[], jax.Array]) -> float:
    start = time.perf_counter()
    call().block_until_ready()
    return time.perf_counter() - start


def main() -> None:
    print(f"{'':<36}{'first call, s':>14}{'points/s':>10}{'cost':>7}")
    baseline = None
    for name, call in CALLS.items():
        first, warm = seconds(call), min(seconds(call) for _ in range(3))
        baseline = baseline or warm
        print(f"{name:<36}{first:>14.1f}{POINTS / warm:>10,.0f}{warm / baseline:>7.1f}")


if __name__ == "__main__":
    main()
