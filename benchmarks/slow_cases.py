"""What the speed map leaves out: corners, narrow lives, long pools and means, beside their aims.

`python benchmarks/slow_cases.py pool` times only the rows that hold that word.
"""

import sys

import numpy as np
from measuring import in_turns, row, table
from speed_map import FAMILIES, POINTS, REPAIR, STORE, TIMES, question

import jaxrel as jr
from jaxrel.solver.compilation.kernel import expecting

SHAPES = np.linspace(0.7, 3, 32)
LIFE, FEW = FAMILIES["Weibull"](SHAPES), FAMILIES["Weibull"](SHAPES[::8])
NARROW = jr.LogNormal(mu=0, sigma=np.linspace(0.23, 1, 32))
HUMPS = jr.Mixture([jr.Shifted(FEW, 0.2), jr.Shifted(STORE, 0.5)], [0.7, 0.3])
POOL, STANDBY = jr.SparePool(LIFE, 4, 8), jr.Standby(LIFE, 3, STORE)
WORK = {
    "a `Standby` whose storage life is `Shifted`": (
        jr.Standby(FEW, 3, jr.Shifted(STORE, 0.3)),
        "reliability",
        30,
    ),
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
    "a `RepairableParallel`": (jr.RepairableParallel(LIFE, 2, REPAIR), "state_probabilities", ""),
}


def asking(model, metric):
    def ask():
        with expecting(np.inf):  # so that a few points are solved as a large batch is
            return jr.evaluate(model, metric, None if metric == "mean" else TIMES).ok

    return ask


def main(word=""):
    unit = question("SparePool", "Weibull", "reliability", POINTS)
    table("Slow cases", "Model", "Metric", "ms a point", "Pools", "Aim", "Share `ok`")
    for name, (model, metric, aim) in WORK.items():
        if word in name:
            seconds, (ok, _) = in_turns([asking(model, metric), unit], 3)
            own, pool = seconds / [*model.batch_shape, POINTS]
            row(name, metric, f"{1e3 * own:,.1f}", f"{own / pool:,.0f}", aim, f"{ok.mean():.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
