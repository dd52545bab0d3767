"""What the speed map leaves out: corners, narrow lives, long pools and means, beside their aims.

`python benchmarks/slow_cases.py pool` times only the rows that hold that word. The word `spares`
gives only the growth with the spares.
"""

import sys

import numpy as np
from measuring import in_turns, row, table
from speed_map import FAMILIES, POINTS, REPAIR, STORE, TIMES, question

import jaxrel as jr
from jaxrel.solver.compilation.kernel import expecting

SHAPES = np.linspace(0.7, 3, 128)
LIFE, FEW = FAMILIES["Weibull"](SHAPES), FAMILIES["Weibull"](SHAPES[::8])
NARROW = jr.LogNormal(mu=0, sigma=np.linspace(0.23, 1, len(SHAPES)))
HUMPS = jr.Mixture([jr.Shifted(LIFE, 0.2), jr.Shifted(STORE, 0.5)], [0.7, 0.3])
POOL, STANDBY = jr.SparePool(LIFE, 4, 8), jr.Standby(LIFE, 3, STORE)
SPARES = (8, 32, 128, 256, 1000)
WORK = {
    "a `Standby` whose storage life is `Shifted`": (
        jr.Standby(LIFE, 3, jr.Shifted(STORE, 0.3)),
        "reliability",
        30,
    ),
    "its smooth twin": (STANDBY, "reliability", ""),
    "the pool with `Uniform` lives": (
        jr.SparePool(jr.Uniform(low=0.2, high=SHAPES), 4, 8),
        "reliability",
        10,
    ),
    "the pool with a mixture of shifted lives": (jr.SparePool(HUMPS, 4, 8), "reliability", 10),
    "a `Standby` of narrow lognormal lives": (
        jr.Standby(NARROW, 5, jr.Weibull(shape=1.5, scale=4), switch=0.99),
        "unreliability",
        20,
    ),
    "a 20 + 40 pool": (jr.SparePool(LIFE, 20, 40), "density", 50),
    "a duplex with a shifted repair time": (
        jr.RepairableDuplex(1, 0.3, jr.Shifted(LIFE, 0.2)),
        "restricted_mean",
        10,
    ),
    "a `Standby`": (STANDBY, "mean", 10),
    "a `Series` of the two": (jr.Series([POOL, STANDBY]), "mean", 10),
    "the pool": (POOL, "mean_residual_life", 10),
    "a duplex with a fixed repair time": (
        jr.RepairableDuplex(1, 0.3, jr.Deterministic(value=SHAPES / 5)),
        "availability",
        "",
    ),
    "a `Standby` of `Uniform` lives": (
        jr.Standby(jr.Uniform(low=0.2, high=SHAPES[::32]), 3, STORE),
        "reliability",
        "",
    ),
    "a `Standby` of shifted lives with a shelf life": (
        jr.Standby(FAMILIES["shifted"](SHAPES[::32]), 3, jr.Shifted(STORE, 0.3)),
        "reliability",
        "",
    ),
    "the pool with `PiecewiseExponential` lives": (
        jr.SparePool(
            jr.PiecewiseExponential(times=[0.5], rates=np.outer(SHAPES[::8], [0.5, 1])), 4, 8
        ),
        "reliability",
        "",
    ),
    "a `RepairableParallel`": (jr.RepairableParallel(LIFE, 2, REPAIR), "state_probabilities", ""),
}


def asking(model, metric, times=TIMES):
    def ask():
        with expecting(np.inf):  # so that a few points are solved as a large batch is
            return jr.evaluate(model, metric, None if metric == "mean" else times).ok

    return ask


def with_more_spares(unit):
    """The times grow with the spares, so that the pool's life stays among them."""
    table("Pools of 4 Weibull units, in pools", "Spares", *map(str, SPARES))
    for metric in ("reliability", "density"):
        cells = []
        for spares in SPARES:
            pool = jr.SparePool(LIFE if spares < 64 else FEW, 4, spares)
            seconds, (ok, _) = in_turns([asking(pool, metric, TIMES * spares / 8), unit], 3)
            own, one = seconds / [*pool.batch_shape, POINTS]
            cells.append(f"{own / one:,.0f}" if ok.all() else "misses")
        row(metric, *cells)


def main(word=""):
    unit = question("SparePool", "Weibull", "reliability", POINTS)
    if word in "spares":
        with_more_spares(unit)
    table("Slow cases", "Model", "Metric", "ms a point", "Pools", "Aim", "Share `ok`")
    for name, (model, metric, aim) in WORK.items():
        if word in name:
            seconds, (ok, _) = in_turns([asking(model, metric), unit], 3)
            own, pool = seconds / [*model.batch_shape, POINTS]
            row(name, metric, f"{1e3 * own:,.1f}", f"{own / pool:,.0f}", aim, f"{ok.mean():.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
