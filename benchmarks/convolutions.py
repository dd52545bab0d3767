"""jaxrel's plain calls beside RePyability and relife, its gradients, and the floor for its method.

jaxrel and relife get all 2,048 shapes. RePyability takes one at a time, so it is timed on an even
sample. Errors are measured on some shapes of that sample, at every ninth time.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import references
import surpyval
from measuring import in_turns, row, table
from relife.lifetime_models import Weibull as RelifeWeibull
from relife.stochastic_processes import RenewalProcess
from repyability import RepairableRBD, StandbyModel
from repyability.rbd.numerical_convolution import ConvolvedSurvival
from scipy import fft

import jaxrel as jr
from jaxrel.solver.chunks import cores

SHAPES = np.linspace(0.7, 3, 2048)
LONG, SHORT = np.linspace(0, 10, 65)[1:], np.linspace(0, 4, 65)[1:]
SAMPLE = np.linspace(0, len(SHAPES) - 1, 7).astype(int)
CHECKED, CHECKED_TIMES = [0, 2, 4], slice(None, None, 9)
ROUNDS = 9
REPAIR = (-3.0, 0.5)


def life(shapes=SHAPES, scale=1.0):
    return jr.Weibull(shape=shapes, scale=scale)


def pool(active, spares, times, shapes=SHAPES, scale=1.0):
    return jr.SparePool(life(shapes, scale), active, spares).reliability(times)


def warm(shapes=SHAPES, scale=1.0, kept=SHAPES, slower=1 / 0.3):
    return jr.Standby(life(shapes, scale), 1, life(kept, slower), "equivalent_age").reliability(
        SHORT
    )


def availability():
    return jr.RepairableParallel(
        life(), 1, jr.LogNormal(mu=REPAIR[0], sigma=REPAIR[1])
    ).availability(LONG)


def for_each_unit(solve):
    return lambda: np.array([solve(surpyval.Weibull.from_params([1, k])) for k in SHAPES[SAMPLE]])


def their_availability(unit):
    laws = {"reliability": unit, "repairability": surpyval.LogNormal.from_params(REPAIR)}
    return RepairableRBD([("s", 1), (1, "t")], {1: laws}).point_availability(LONG)


def their_renewals():
    process = RenewalProcess(RelifeWeibull(SHAPES, np.ones_like(SHAPES)))
    return process.renewal_function(LONG[-1], 1025)[1][16::16].T


def one_and_three(shape):
    return references.pool(shape, 1, 3, LONG[CHECKED_TIMES])


WORK = {
    "1 + 3 cold": (
        partial(pool, 1, 3, LONG),
        for_each_unit(lambda unit: StandbyModel([unit] * 4).sf(LONG)),
        one_and_three,
        1000,
    ),
    "4 + 8 pooled": (
        partial(pool, 4, 8, SHORT),
        for_each_unit(lambda unit: StandbyModel([unit] * 12, k=4).sf(SHORT)),
        lambda shape: references.pool(shape, 4, 8, SHORT[CHECKED_TIMES]),
        1000,
    ),
    "1 + 1 warm": (
        warm,
        for_each_unit(lambda unit: StandbyModel([unit] * 2, dormancy_factor=0.3).sf(SHORT)),
        lambda shape: references.warm_pair(shape, 0.3, SHORT[CHECKED_TIMES]),
        1000,
    ),
    "renewal function": (
        lambda: jr.renewal_function(life(), LONG),
        their_renewals,
        lambda shape: references.renewals(shape, LONG[CHECKED_TIMES]),
        20,
    ),
    "availability": (
        availability,
        for_each_unit(their_availability),
        lambda shape: references.availability(shape, *REPAIR, LONG[CHECKED_TIMES]),
        100,
    ),
}


def error_of(found, truth):
    sampled = found[SAMPLE] if len(found) == len(SHAPES) else found
    return f"{np.abs(sampled[CHECKED, CHECKED_TIMES] - truth).max():.0e}"


def truths(reference):
    return np.array([reference(shape) for shape in SHAPES[SAMPLE][CHECKED]])


def beside_peers():
    table(
        "Beside the peers",
        "Work",
        "jaxrel, µs a point",
        "Error",
        "Peer, µs",
        "Error",
        "Ratio",
        "Target",
    )
    for name, (ours, theirs, reference, target) in WORK.items():
        seconds, results = in_turns([ours, theirs], ROUNDS)
        each, truth = 1e6 * seconds / [len(found) for found in results], truths(reference)
        sides = [
            x for side in range(2) for x in (f"{each[side]:,.0f}", error_of(results[side], truth))
        ]
        row(name, *sides, f"{each[1] / each[0]:,.0f}", f"{target:,}")


def coarser_grids():
    table(
        "RePyability's 1 + 3 on coarser grids",
        "Grid points",
        "µs a point",
        "Error",
        "Times jaxrel's",
    )
    truth = truths(one_and_three)
    for points in (101, 1001, 10_001, 100_001):
        theirs = for_each_unit(
            lambda unit, n=points: ConvolvedSurvival([unit] * 4, n_points=n).sf(LONG)
        )
        (ours, seconds), (_, found) = in_turns([partial(pool, 1, 3, LONG), theirs], 5)
        each = seconds / len(SAMPLE)
        row(
            f"{points:,}",
            f"{1e6 * each:,.0f}",
            error_of(found, truth),
            f"{each / ours * len(SHAPES):,.0f}",
        )


def floor(sums: int):
    """On each of three bands: 320 values of the life, one transform, and one back for each sum."""
    logs = np.log(np.linspace(0.01, 1, 3 * 320)).reshape(3, 320)

    def block(shapes):
        spectrum = fft.rfft(np.exp(-np.exp(shapes[:, None, None] * logs)), 512)[..., :161]
        for _ in range(sums):
            fft.irfft(spectrum)

    with ThreadPoolExecutor(cores()) as threads:
        list(threads.map(block, SHAPES.reshape(-1, 64)))


def beside_the_floor():
    table("The floor, on every core", "Work", "Floor, µs a point", "jaxrel over it", "Aim")
    for name, sums in (("1 + 3 cold", 3), ("4 + 8 pooled", 8)):
        (ours, least), _ = in_turns([WORK[name][0], partial(floor, sums)], ROUNDS)
        row(name, f"{1e6 * least / len(SHAPES):.0f}", f"{ours / least:.1f}", 2)


def gradients():
    table(
        "The gradient of the sum over the times",
        "Work",
        "Parameters",
        "Times the value's cost",
        "Target",
    )
    ones = np.ones_like(SHAPES)
    for name, value, point in (
        ("1 + 3 cold", partial(pool, 1, 3, LONG), (SHAPES, ones)),
        ("4 + 8 pooled", partial(pool, 4, 8, SHORT), (SHAPES, ones)),
        ("1 + 1 warm", warm, (SHAPES, ones, SHAPES, ones / 0.3)),
        ("renewal function", lambda *x: jr.renewal_function(life(*x), LONG), (SHAPES, ones)),
    ):
        gradient = jax.grad(lambda x, value=value: value(*x).sum())
        works = [partial(value, *point), lambda g=gradient, x=point: jax.block_until_ready(g(x))]
        (plain, with_gradient), _ = in_turns(works, ROUNDS)
        row(name, len(point), f"{with_gradient / plain:.1f}", 3)


def main():
    beside_peers()
    coarser_grids()
    beside_the_floor()
    gradients()
