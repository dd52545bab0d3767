"""Lives from other packages' objects, which are known by their names and never imported."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel.io.adapters import fitters, scipy_stats
from jaxrel.io.adapters.parts import Copy, Refusal
from jaxrel.lifetimes.base import Lifetime
from jaxrel.numerics.precision import epsilon, real_dtype
from jaxrel.numerics.roots import bisect
from jaxrel.solver.arguments.checks import ArgumentError, shortened
from jaxrel.solver.evaluation import run
from jaxrel.solver.table import Table
from jaxrel.solver.task import DEFAULT_TOLERANCE

_READERS = {
    "scipy": scipy_stats.read,
    "surpyval": fitters.read_surpyval,
    "reliability": fitters.read_reliability,
    "lifelines": fitters.read_lifelines,
    "relife": fitters.read_relife,
}
_COMPARED_AT = np.array([0.01, 0.1, 0.5, 0.9, 0.99])  # shares of the failures
_LOG_TIME_REACH = 128.0


def as_lifetime(x: Any) -> Lifetime:
    """The same distribution as a jaxrel lifetime. What has no exact counterpart is refused.

    Args:
        x: a frozen SciPy distribution, or a parametric model from surpyval, reliability, lifelines
            or relife. A jaxrel lifetime is returned as it is.

    Example:
        >>> import jaxrel as jr, scipy.stats
        >>> jr.as_lifetime(scipy.stats.weibull_min(1.5, loc=20, scale=1000))
        Shifted(life=Weibull(shape=1.5, scale=1000.0), shift=20.0)
    """
    if isinstance(x, Lifetime):
        return x
    cls = x if isinstance(x, type) else type(x)
    packages = ((base.__module__.partition(".")[0], base.__name__) for base in cls.__mro__)
    package, kind = next((pair for pair in packages if pair[0] in _READERS), ("", ""))
    if not package:
        allowed = "a frozen SciPy distribution or a model from surpyval, reliability, lifelines"
        raise ArgumentError("x", f"x is {shortened(x)}, but must be {allowed} or relife.")
    try:
        if x is cls:
            raise Refusal(kind, "is a class. Give a fitted model, or one with its parameters")
        copy = _READERS[package](x, kind)
        _compare(copy, kind)
    except Refusal as refusal:
        raise ArgumentError("x", f"x: {package}'s {refusal.name} {refusal.reason}.") from None
    except ArgumentError as error:
        problem = f"x: {package}'s {kind} has parameters that no lifetime has: {error}"
        raise ArgumentError("x", problem) from None
    except (AttributeError, KeyError) as error:
        problem = f"x: {package}'s {kind} is not laid out as jaxrel expects ({error!r})."
        raise ArgumentError("x", f"{problem} Build the lifetime from its parameters.") from error
    return copy.life


def _compare(copy: Copy, kind: str) -> None:
    """Guard against a package that changes what its parameters mean."""
    life = copy.life
    shares = _COMPARED_AT.reshape(-1, *[1] * len(life.batch_shape))
    with np.errstate(all="ignore"):
        times = copy.quantile(shares) if copy.quantile else _spread_times(copy.survival)
        theirs = np.asarray(copy.survival(times), float)
    table = Table.of(life, share=False)
    times, theirs = (np.reshape(x, (len(shares), table.points)).T for x in (times, theirs))
    metric = life.metrics["reliability"]
    found, _ = run(life, metric, table, times.astype(real_dtype()), DEFAULT_TOLERANCE)
    ours = np.reshape(found, times.shape)
    differs = ~(np.abs(ours - theirs) <= epsilon() ** 0.4)
    if differs.any():
        t, theirs, ours = (x[differs][0] for x in (times, theirs, ours))
        raise Refusal(
            kind,
            f"has R({t:.6g}) = {theirs:.8g}, but its parameters read as {life!r}, which has "
            f"{ours:.8g}. Its conventions may have changed: build the lifetime yourself",
        )


def _spread_times(survival: Callable[[np.ndarray], Any]) -> np.ndarray:
    """Quantiles of the failures after 0, by bisection: not every package has them exactly."""

    def at(log_times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.asarray(survival(np.exp(log_times)), float))

    first, last = at(np.array([-_LOG_TIME_REACH, _LOG_TIME_REACH]))
    targets = first + (last - first) * _COMPARED_AT
    earliest = np.full(len(targets), -_LOG_TIME_REACH)
    low, high = bisect(lambda x: at(x) > targets, earliest, _LOG_TIME_REACH, 29, on_host=True)
    return np.exp((low + high) / 2)
