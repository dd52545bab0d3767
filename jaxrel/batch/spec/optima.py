"""Metrics that are an optimum at each point of a sweep."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrel.solver.arguments.checks import TARGET_RELIABILITY, Domain
from jaxrel.solver.evaluation import Result, evaluate


class OptimumMetric(NamedTuple):
    search: str
    """A class offers the metric by giving this as its `_search`."""
    chooses: tuple[str, ...]
    """The arguments that it sets, and that a sweep therefore should not."""
    over_time: bool
    solve: Callable[[Any, Any, float | None], dict[str, Result]]
    """The search, which takes a batch, the times and the argument, and gives all its metrics."""
    domain: Domain | None = None
    stand_in: float = 0
    """A value for the chosen argument, if the spec leaves it out."""

    def is_offered_by(self, cls: type) -> bool:
        # Not inherited: a search assumes the class's own rules, which a subclass may change.
        return bool(vars(cls).get("_search") == self.search)


def _switch(model: Any, times: Any, _: float | None) -> dict[str, Result]:
    from jaxrel.optimization.switching.switch_time import best_switch

    best = best_switch(model, times)
    stem = "best_mean" if times is None else "best"
    return {
        "best_mean" if times is None else "best_reliability": Result(
            best.value, best.error, best.ok
        ),
        f"{stem}_gain": Result(best.gain, 2 * best.error, best.ok),
        f"{stem}_scheme": Result(1.0 * best.scheme, best.error, best.ok),
        f"{stem}_switch_time": Result(best.switch_time, best.error, best.ok),
    }


def _fewest(model: Any, times: Any, target: float | None) -> dict[str, Result]:
    from jaxrel.optimization.allocation.fewest_spares import fewest_spares

    assert target is not None
    return {"fewest_spares": fewest_spares(model, times, target)}


def _replacement(model: Any, *_: Any) -> dict[str, Result]:
    from jaxrel.maintenance.optimum import Replacement

    found = evaluate(Replacement(model._simplified()), "optimum")
    value, error, ok = map(np.asarray, found)
    return {
        name: Result(value[..., i], error[..., i], ok.all(axis=-1))  # type: ignore[arg-type]
        for i, name in enumerate(_OF_REPLACEMENT)
    }


_OF_REPLACEMENT = ("best_time", "best_cost_rate", "best_saving")
_AT_A_TIME = OptimumMetric("switch", ("switch_time", "scheme"), True, _switch)

OPTIMA = {
    **dict.fromkeys(
        ("best_reliability", "best_switch_time", "best_scheme", "best_gain"), _AT_A_TIME
    ),
    **dict.fromkeys(
        ("best_mean", "best_mean_switch_time", "best_mean_scheme", "best_mean_gain"),
        _AT_A_TIME._replace(over_time=False),
    ),
    **dict.fromkeys(
        _OF_REPLACEMENT,
        OptimumMetric("replacement", ("age", "interval"), False, _replacement, stand_in=math.inf),
    ),
    "fewest_spares": OptimumMetric("spares", ("spares",), True, _fewest, TARGET_RELIABILITY),
}
