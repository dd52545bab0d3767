"""What the speed map leaves out: lives and counts that have no curves, and residual lives."""

import numpy as np
from measuring import in_turns, row, table
from speed_map import FAMILIES, POINTS, REPAIR, STORE, TIMES, question

import jaxrel as jr

SHAPES = np.linspace(0.7, 3, 32)
LIFE, FEW = FAMILIES["Weibull"](SHAPES), FAMILIES["Weibull"](SHAPES[::8])
WORK = {
    "the pool's `mean_residual_life`": (jr.SparePool(LIFE, 4, 8), "mean_residual_life"),
    "`state_probabilities` of a `RepairableParallel`": (
        jr.RepairableParallel(LIFE, 2, REPAIR),
        "state_probabilities",
    ),
    "`density` of a 20 + 40 pool": (jr.SparePool(LIFE, 20, 40), "density"),
    "`reliability` of the pool with `Uniform` lives": (
        jr.SparePool(jr.Uniform(low=0.2, high=SHAPES), 4, 8),
        "reliability",
    ),
    "that of a `Standby` whose storage life is `Shifted`": (
        jr.Standby(FEW, 3, jr.Shifted(STORE, 0.3)),
        "reliability",
    ),
}


def main():
    unit = question("SparePool", "Weibull", "reliability", POINTS)
    table("Slow cases", "Work", "ms a point", "Over the pool's `reliability`")
    for name, (model, metric) in WORK.items():
        works = [lambda x=model, metric=metric: jr.evaluate(x, metric, TIMES).ok, unit]
        own, pool = in_turns(works, 1)[0] / [*model.batch_shape, POINTS]
        row(name, f"{1e3 * own:,.1f}", f"{own / pool:,.0f}")
