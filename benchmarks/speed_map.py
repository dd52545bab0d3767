"""Every system against every common metric and four families of life. It prints the slowest cells.

Most of its time goes on compiling. `python benchmarks/speed_map.py Standby` maps only the systems
whose names hold that word.
"""

import sys

import numpy as np
from measuring import in_turns, row, table, timed

import jaxrel as jr
from jaxrel.solver.compilation.kernel import expecting

TIMES = np.linspace(0, 4, 65)[1:]
POINTS, FEW = 256, 32
LONGEST = 1.0  # seconds for one call, past which the few points are timed instead
STORE, REPAIR = jr.Weibull(shape=1.2, scale=3), jr.LogNormal(mu=-3, sigma=0.5)

FAMILIES = {
    "Weibull": lambda shape: jr.Weibull(shape=shape, scale=1),
    "lognormal": lambda shape: jr.LogNormal(mu=0, sigma=1 / shape),
    "gamma": lambda shape: jr.Gamma(shape=shape, scale=1 / shape),
    "shifted": lambda shape: jr.Shifted(jr.Weibull(shape=shape, scale=1), 0.2),
}
SYSTEMS = {
    "SparePool": lambda life: jr.SparePool(life, 4, 8),
    "Sum": lambda life: jr.Sum([life, STORE, jr.LogNormal(mu=0, sigma=0.6)]),
    "Standby": lambda life: jr.Standby(life, 3, STORE),
    "Series": lambda life: jr.Series([jr.SparePool(life, 4, 8), jr.Standby(life, 2, STORE)]),
    "KOutOfN": lambda life: jr.KOutOfN(2, [life, life, STORE]),
    "SwitchedSpare": lambda life: jr.SwitchedSpare(life, life, STORE, 0.5),
    "RepairableDuplex": lambda life: jr.RepairableDuplex(1, 0.3, life),
    "RepairableParallel": lambda life: jr.RepairableParallel(life, 2, REPAIR),
}
METRICS = {
    **dict.fromkeys(["reliability", "unreliability", "density", "hazard", "availability"], TIMES),
    "restricted_mean": TIMES,
    "quantile": 0.1,
    "mean": None,
}


def question(system, family, metric, points):
    model = SYSTEMS[system](FAMILIES[family](np.linspace(0.7, 3, points)))

    def ask():
        with expecting(np.inf):  # so that the few points and the many share one kernel
            return jr.evaluate(model, metric, METRICS[metric]).ok

    return ask


def cell(system, family, metric, unit):
    """The time of a point over the unit's, and the share of values that are `ok`."""
    few = question(system, family, metric, FEW)
    few()
    points = POINTS if timed(few)[0] * POINTS / FEW < LONGEST else FEW
    (own, pool), (ok, _) = in_turns([question(system, family, metric, points), unit], 2)
    return own / points / (pool / POINTS), ok.mean()


def main(word=""):
    unit, cells = question("SparePool", "Weibull", "reliability", POINTS), {}
    table("Times the 4 + 8 Weibull pool's `reliability`", "System", "Life", *METRICS)
    for system in (name for name in SYSTEMS if word in name):
        for family in FAMILIES:
            asked = [x for x in METRICS if x != "availability" or system.startswith("Repairable")]
            found = {x: cell(system, family, x, unit) for x in asked}
            row(system, family, *(f"{found[x][0]:.1f}" if x in found else "" for x in METRICS))
            cells |= {(system, family, metric): x for metric, x in found.items()}
    table("The slowest cells", "System", "Life", "Metric", "Times", "Share `ok`")
    for names, (times, ok) in sorted(cells.items(), key=lambda x: -x[1][0])[:15]:
        row(*names, f"{times:.1f}", f"{ok:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
