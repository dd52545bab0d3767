"""The questions that every lifetime answers, and the error allowed in each: the contract."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes import areas
from jaxrel.lifetimes.interface import Life as Lifetime
from jaxrel.numerics.estimate import Estimate, rounded, select
from jaxrel.numerics.loops import when
from jaxrel.numerics.precision import vast
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.solver.arguments.checks import PROBABILITY, TIME
from jaxrel.solver.methods import AtPoints, OnAreas, OnBands, OnCurves
from jaxrel.solver.model import BOTH_TAILS, Digits, Effort, Metric, Reach
from jaxrel.solver.task import SMALLEST_PROBABILITY


def relative(tolerance: float) -> Callable[[Any, Any, Any], Any]:
    return lambda xp, value, _: tolerance * xp.abs(value)


def absolute(xp: Any, value: Any, t: Any) -> Any:
    return 1e-8


def _six_digits(xp: Any, value: Any, t: Any) -> Any:
    return 1e-6 * xp.maximum(value, SMALLEST_PROBABILITY)


def absolute_and_six_digits(xp: Any, value: Any, t: Any) -> Any:
    return xp.minimum(1e-8, _six_digits(xp, value, t))


def failures_allowed(xp: Any, value: Any, t: Any) -> Any:
    """The error allowed in a mean number of failures."""
    return xp.where(value > 1, 1e-8 * value, absolute_and_six_digits(xp, value, t))


def _six_digits_of_rate(xp: Any, value: Any, t: Any) -> Any:
    """The floor is a rate that, kept up for all the time so far, would change nothing."""
    return xp.maximum(1e-6 * value, 1e-13 / t)


def up_to_infinity(
    formula: Callable[["Lifetime", Array, Effort], Estimate],
    at_infinity: Callable[["Lifetime", Array], Any],
) -> Callable[["Lifetime", Array, Effort], Estimate]:
    """Extend a formula to t = inf. A life that may never end is asked at a vast time instead."""

    def extended(life: "Lifetime", t: Array, effort: Effort) -> Estimate:
        forever = jnp.isinf(t)
        typical = lax.stop_gradient(life._typical())
        found = formula(life, jnp.where(forever, vast() * typical, t), effort)
        return select(
            forever & (life._tail_index() > 0), rounded(at_infinity(life, forever)), found
        )

    return extended


def _in_one_pass(life: "Lifetime", times: Times | Bands, effort: Effort) -> Estimate:
    """The five metrics of time, so that asking for a second compiles nothing."""
    now = jax.tree.map(lambda x: x.reshape(-1, x.shape[-1]).T, life._snapshots(times, effort))
    columns = [Estimate(now.reliability, now.error), Estimate(now.unreliability, now.error)]
    if effort.method != "bands":
        columns += [Estimate(now.density, now.density_error), *now.hazards()]
    found = jax.tree.map(lambda *x: jnp.stack(x), *columns)
    limits = np.array([0, 1, 0, np.nan, np.inf])[: len(columns), None, None]
    limit = Estimate(jnp.where(life._tail_index() > 0, limits, jnp.nan), jnp.zeros(()))
    return select(jnp.isinf(times.times)[:, None], limit, found)


def _of_time(
    column: int, formula: Any, at_infinity: Any, allowed_error: Any, digits: Digits = BOTH_TAILS
) -> Metric:
    extended = up_to_infinity(formula, at_infinity)
    return Metric(
        "time",
        TIME,
        extended,
        allowed_error,
        digits,
        (OnCurves(on_times=_in_one_pass, column=column),),
    )


def _probability(column: int, allowed_error: Any, lower_tail: bool) -> Metric:
    def formula(life: "Lifetime", t: Array, effort: Effort) -> Estimate:
        now = life._snapshot(t, effort)
        return Estimate(now[column], now.error)

    digits = Digits(lower_tail, of_chance=True, wished_error=absolute_and_six_digits)
    metric = _of_time(column, formula, lambda *_: 1.0 * column, allowed_error, digits)
    return metric.solved_by(OnBands(on_times=_in_one_pass, column=column))


def _density(life: "Lifetime", t: Array, effort: Effort) -> Estimate:
    now = life._snapshot(t, effort)
    return Estimate(now.density, now.density_error)


def _final_hazard(life: "Lifetime", needed: Array) -> Array:
    """The hazard at infinity, if `needed`. It can cost a hundred times that at a finite time."""
    shape = np.shape(getattr(life, life.shared_argument)) if life.shared_argument else ()
    return when(needed, lambda: jnp.zeros(shape) + life._final_hazard(), jnp.zeros(shape))


def _quantile(life: "Lifetime", p: Array, effort: Effort) -> Estimate:
    inside = life._quantile(jnp.where((p > 0) & (p < 1), p, 0.5), effort)
    start, end = life._support()
    return select(p == 0, rounded(start), select(p == 1, rounded(end), inside))


def _past_quantiles(p: Array) -> Reach:
    rest = 0.5 * jnp.min(jnp.where(p < 1, 1 - p, 1.0))
    return Reach(jnp.inf, lax.stop_gradient(rest), margin=1e-10)


def _mean_of_time(formula: Any, on_times: Any, at_infinity: Metric) -> Metric:
    return Metric(
        "time",
        TIME,
        lambda life, t, effort: formula(life, jnp.where(jnp.isinf(t), 0.0, t), effort),
        relative(1e-8),
        shareable=False,
        methods=(OnAreas(on_times=on_times), AtPoints(own_grid=True)),
        at_infinity=at_infinity,
    )


_MEAN = Metric(
    None,
    None,
    lambda life, _, effort: life._mean(effort),
    relative(1e-8),
    methods=(OnCurves(reach=lambda _: Reach(jnp.inf, 1e-10, 1)),),
)
_FINAL_RESIDUAL_LIFE = Metric(
    None, None, lambda life, *_: rounded(1 / life._final_hazard()), relative(1e-8)
)

LIFETIME_METRICS = {
    "reliability": _probability(0, absolute, lower_tail=False),
    "unreliability": _probability(1, absolute_and_six_digits, lower_tail=True),
    "density": _of_time(2, _density, lambda *_: 0.0, _six_digits_of_rate),
    "hazard": _of_time(
        3,
        lambda life, t, effort: life._hazards(t, effort)[0],
        _final_hazard,
        _six_digits_of_rate,
    ),
    "cumulative_hazard": _of_time(
        4, lambda life, t, effort: life._hazards(t, effort)[1], lambda *_: jnp.inf, _six_digits
    ),
    "quantile": Metric(
        "probability",
        PROBABILITY,
        _quantile,
        relative(1e-7),
        BOTH_TAILS,
        (OnCurves(reach=_past_quantiles),),
        shareable=False,
    ),
    "mean": _MEAN,
    "variance": Metric(
        None,
        None,
        lambda life, _, effort: life._variance(effort),
        relative(1e-7),
        methods=(OnCurves(reach=lambda _: Reach(jnp.inf, 1e-10, 2)),),
    ),
    "restricted_mean": _mean_of_time(
        lambda life, t, effort: life._restricted_mean(t, effort), areas.restricted_means, _MEAN
    ),
    "mean_residual_life": _mean_of_time(
        lambda life, t, effort: life._mean_residual_life(t, effort),
        areas.mean_residual_lives,
        _FINAL_RESIDUAL_LIFE,
    ),
}

DRAW = Metric(
    "seed",
    None,
    lambda life, seed, _: rounded(life._draw(jax.random.key(seed)), 0),
    lambda xp, value, _: xp.inf,
    shareable=False,
)
