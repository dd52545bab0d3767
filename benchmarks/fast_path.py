"""Warm speeds one step away from the headline case, in units of that case."""

from functools import partial

import jax
import numpy as np
import surpyval
from measuring import in_turns, row, table
from repyability import StandbyModel

import jaxrel as jr

SHAPES, TIMES = np.linspace(0.7, 3, 2048), np.linspace(0, 4, 65)[1:]
LIFE, STORE = jr.Weibull(shape=SHAPES, scale=1), jr.Weibull(shape=1.2, scale=3)
POOL = jr.SparePool(LIFE, 4, 8)
TOTAL = jr.Sum([LIFE, jr.LogNormal(mu=0, sigma=0.6), jr.Gamma(shape=2, scale=0.5)])
ROUNDS = 5
PEER_SHAPES = SHAPES[::341]


def at_times(method):
    return partial(method, TIMES)


def standby(spares, installed="new"):
    return at_times(jr.Standby(LIFE, spares, STORE, installed).reliability)


@jax.jit
def under_jit(shapes):
    return jr.SparePool(jr.Weibull(shape=shapes, scale=1), 4, 8).reliability(TIMES)


WORK = {
    "the pool's `unreliability`": (at_times(POOL.unreliability), 2),
    "its `density`": (at_times(POOL.density), 2.5),
    "its `hazard`": (at_times(POOL.hazard), 2.5),
    "its `reliability` inside `jax.jit`": (partial(under_jit, SHAPES), 2),
    "a pool of `Shifted` Weibulls": (
        at_times(jr.SparePool(jr.Shifted(LIFE, 0.2), 4, 8).reliability),
        4,
    ),
    "`Sum` of three unlike lives, `reliability`": (at_times(TOTAL.reliability), 2),
    "its `density` ": (at_times(TOTAL.density), 2),
    **{
        f'`Standby`, 3 spares, `"{mode}"`': (standby(3, mode), 8)
        for mode in ("new", "equivalent_age", "calendar_age")
    },
    "`Standby`, 6 spares": (standby(6), 16),
    "`Standby`, 12 spares": (standby(12), 32),
    "`Series` of the pool and a 2-spare `Standby`": (
        at_times(jr.Series([POOL, jr.Standby(LIFE, 2, STORE)]).reliability),
        10,
    ),
}


def peer():
    units = (surpyval.Weibull.from_params([1, shape]) for shape in PEER_SHAPES)
    return np.array([StandbyModel([unit] * 12, k=4).sf(TIMES) for unit in units])


def main():
    columns = "µs a point", "Over the pool's `reliability`", "Thousandths of RePyability", "Target"
    table("One step from the headline", "Work", *columns)
    unit = at_times(POOL.reliability)
    for name, (work, target) in {"the pool's `reliability`": (unit, 1), **WORK}.items():
        own, pool, theirs = in_turns([work, unit, peer], ROUNDS)[0]
        each, peers = own / len(SHAPES), theirs / len(PEER_SHAPES)
        row(name, f"{1e6 * each:.0f}", f"{own / pool:.1f}", f"{1e3 * each / peers:.1f}", target)
