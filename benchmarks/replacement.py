"""The best replacement ages of many Weibull assets, beside relife and RePyability.

jaxrel and relife get all the assets in one call. RePyability takes one at a time, so it is timed on
the first few, and its time and its count of wrong answers are for those alone.
"""

import contextlib
import warnings
from functools import partial

import numpy as np
import surpyval
from measuring import in_turns, row, table
from relife.lifetime_models import Weibull as RelifeWeibull
from relife.policies import AgeReplacementPolicy
from repyability import NonRepairable
from scipy import optimize, special

import jaxrel as jr

WRONG = 0.01
TARGETS = {"relife": 5, "RePyability": 1000}


def exact_age(shape: float, scale: float, failure_cost: float) -> float:
    """The root of h(T) ∫R - F(T) = 1 / (failure_cost - 1), in the cumulative hazard."""

    def excess(total: float) -> float:
        worked = special.gamma(1 / shape) * special.gammainc(1 / shape, total)
        return total ** (1 - 1 / shape) * worked + np.expm1(-total) - 1 / (failure_cost - 1)

    return scale * optimize.brentq(excess, 1e-12, 1e3, xtol=1e-300, rtol=1e-15) ** (1 / shape)


def by_jaxrel(shapes: np.ndarray, scales: np.ndarray, costs: np.ndarray) -> np.ndarray:
    return jr.optimize_replacement(jr.Weibull(shape=shapes, scale=scales), 1, costs).time


def by_relife(shapes: np.ndarray, scales: np.ndarray, costs: np.ndarray) -> np.ndarray:
    policy = AgeReplacementPolicy(RelifeWeibull(shapes, 1 / scales))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(RuntimeError):
        return np.ravel(policy.compute_optimal_ar(cp=np.ones_like(costs), cf=costs))
    return np.full(len(costs), np.nan)  # It raises if no asset converges.


def by_repyability(shapes: np.ndarray, scales: np.ndarray, costs: np.ndarray) -> np.ndarray:
    lives = (surpyval.Weibull.from_params(list(x)) for x in zip(scales, shapes, strict=True))
    units = (
        NonRepairable(life, planned_cost=1, unplanned_cost=cost)
        for life, cost in zip(lives, costs, strict=True)
    )
    return np.array([unit.find_optimal_replacement() for unit in units])


def main(assets: int = 2048, few: int = 32, rounds: int = 7) -> None:
    random = np.random.default_rng(0)
    shapes, years, costs = (random.uniform(*x, assets) for x in ((1.5, 4), (10, 60), (3, 20)))
    columns = "Assets", "µs an asset", "Times jaxrel's", "Target", "Worst error", "Over 1% off"
    table("The best age of replacement, warm", "Unit", "Package", *columns)
    for unit, scales in (("years", years), ("hours", 8760 * years)):
        truth = np.vectorize(exact_age)(shapes, scales, costs)
        works = {
            "jaxrel": partial(by_jaxrel, shapes, scales, costs),
            "relife": partial(by_relife, shapes, scales, costs),
            "RePyability": partial(by_repyability, shapes[:few], scales[:few], costs[:few]),
        }
        seconds, results = in_turns(list(works.values()), rounds)
        each = seconds / [len(ages) for ages in results]
        for name, time, ages in zip(works, each, results, strict=True):
            errors = np.nan_to_num(np.abs(ages / truth[: len(ages)] - 1), nan=np.inf)
            speed = f"{1e6 * time:,.1f}", f"{time / each[0]:,.1f}", TARGETS.get(name, "")
            row(unit, name, len(ages), *speed, f"{errors.max():.0e}", np.sum(errors > WRONG))


if __name__ == "__main__":
    main()
