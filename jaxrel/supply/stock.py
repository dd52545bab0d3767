"""One shelf of spares, replenished one for one, in lots or at fixed intervals."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.error_factor import ERROR_FACTOR
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.loops import chunked_map
from jaxrel.solver.arguments.capacity import declared_limit
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    POSITIVE,
    TIME,
    ArgumentError,
    Domain,
    Numbers,
    count,
    require,
    shortened,
)
from jaxrel.solver.model import Effort, Methods, Model
from jaxrel.supply.base import ORDER_QUANTITY, STOCK, Shelf, levels_for, rounded_terms
from jaxrel.supply.changing_demand import mean_in_pipeline
from jaxrel.supply.combinations import check_combination
from jaxrel.supply.counts import MOST_LUMPY, demands, earlier_demands
from jaxrel.supply.measures import Measures
from jaxrel.supply.renewal_demand import renewal_measures
from jaxrel.supply.uncertain_rate import RULE_LEVELS, RateRule, SharpSteps

LUMPINESS = Domain(f"a number from 1 to {MOST_LUMPY:,}", lambda x: (x >= 1) & (x <= MOST_LUMPY))
_MOST_PIPELINE = 1e9


class Stock(Shelf):
    """Each demand takes a spare, or waits for one, and starts one repair or order.

    The pipeline X is the number of those under way, and the backorders are max(X - spares, 0).
    With Poisson demand, X is Poisson with the mean `demand_rate * turnaround`, however turnarounds
    vary (Palm, 1938). Repairs never queue, and a shortage does not slow the demand.

    Give the demand as one of `demand_rate`, `life` and `failures_seen`. The first may go with one
    of `variance_to_mean`, `period`, `lost_demand` and `time`, and with `error_factor`.
    `order_quantity` goes with all but `lost_demand` and `time`.

    Args:
        spares: the number owned, on the shelf or on the way. Installed units do not count.
        turnaround: the mean time from a demand until a unit is back, or its distribution as a
            lifetime. With `life`, `period` or `order_quantity` it is a fixed number.
        demand_rate: demands in a unit of time. With `time` it may be a lifetime whose hazard is
            that rate, such as a `PiecewiseExponential`.
        life: of each installed unit, which is renewed when it fails.
        installed: the number of those units; 1 by default.
        variance_to_mean: above 1, demands come in batches, and X is negative binomial.
        period: the time between orders, each of which brings the stock back up to `spares`.
            The measures are then means over time.
        lost_demand: True if a demand that finds no spare is met elsewhere, and orders nothing.
        time: the measures are for this time since a start with a full shelf, not for the long
            run. `turnaround` may then be infinite.
        failures_seen: the demands observed in `time_seen`. They give the rate a gamma
            distribution of shape `failures_seen + 1/2` (Jeffreys' prior).
        time_seen: how long the same fleet would take to gather the hours observed.
        error_factor: makes the rate lognormal, with `demand_rate` as its mean and this as its 95th
            percentile over its median. The measures are means over that law, in which `fill_rate`,
            `unfilled` and `mean_wait` count each demand once.
        order_quantity: so many are ordered whenever the inventory position (on hand and on order,
            less backorders) falls to `reorder_point`. `spares` is then the most that is owned.
        max_spares: needed only if `spares` is traced and may exceed 64.

    Example:
        >>> import jaxrel as jr
        >>> shelf = jr.Stock(spares=[2, 3, 4], turnaround=200, demand_rate=0.01)
        >>> print(shelf.backorders().round(4), shelf.fill_rate().round(4))
        [0.5413 0.218  0.0751] [0.406  0.6767 0.8571]
    """

    spares: Array
    turnaround: Any
    demand_rate: Any
    life: Lifetime | None
    installed: Any
    variance_to_mean: Any
    period: Any
    lost_demand: bool = eqx.field(static=True)
    time: Any
    failures_seen: Any
    time_seen: Any
    error_factor: Any
    order_quantity: Any
    max_spares: int | None = eqx.field(static=True)
    _levels: int = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {
        "spares": STOCK,
        "turnaround": TIME,
        "demand_rate": NON_NEGATIVE,
        "installed": count(1, 1_000_000),
        "variance_to_mean": LUMPINESS,
        "period": NON_NEGATIVE,
        "time": NON_NEGATIVE,
        "failures_seen": NON_NEGATIVE,
        "time_seen": POSITIVE,
        "error_factor": ERROR_FACTOR,
        "order_quantity": ORDER_QUANTITY,
    }
    plain_arguments: ClassVar[tuple[str, ...]] = ("lost_demand",)

    def __init__(
        self,
        spares: Numbers,
        turnaround: Numbers | Lifetime,
        demand_rate: Numbers | Lifetime | None = None,
        *,
        life: Lifetime | None = None,
        installed: Numbers | None = None,
        variance_to_mean: Numbers | None = None,
        period: Numbers | None = None,
        lost_demand: bool = False,
        time: Numbers | None = None,
        failures_seen: Numbers | None = None,
        time_seen: Numbers | None = None,
        error_factor: Numbers | None = None,
        order_quantity: Numbers | None = None,
        max_spares: int | None = None,
    ) -> None:
        if not isinstance(lost_demand, bool):
            problem = f"lost_demand is {shortened(lost_demand)}, but must be True or False."
            raise ArgumentError("lost_demand", problem)
        self.lost_demand = lost_demand
        self.life = None if life is None else checked_life("life", life)
        self._set(spares=spares)
        given = {
            "turnaround": turnaround,
            "demand_rate": demand_rate,
            "installed": 1 if installed is None and life is not None else installed,
            "variance_to_mean": variance_to_mean,
            "period": period,
            "time": time,
            "failures_seen": failures_seen,
            "time_seen": time_seen,
            "error_factor": error_factor,
            "order_quantity": order_quantity,
        }
        for name, value in given.items():
            may_vary = name in ("turnaround", "demand_rate") and isinstance(value, Lifetime)
            if may_vary or (value is None and name != "turnaround"):
                setattr(self, name, value)
            else:
                self._set(**{name: value})
        self.max_spares = declared_limit("spares", self.spares, max_spares, STOCK)
        self._levels = levels_for(self.spares, self.max_spares)

    def __check_init__(self) -> None:
        Model.__check_init__(self)  # first, so that the arrays below broadcast
        check_combination(self)
        if isinstance(self.turnaround, Lifetime) or self.time is not None:
            return
        require("turnaround", self.turnaround, self.turnaround < jnp.inf, "finite, without `time`")
        if self.demand_rate is not None:
            load = self.demand_rate * self.turnaround
            subject = "demand_rate * turnaround"
            require("demand_rate", load, load <= _MOST_PIPELINE, "at most 1e9", subject)
        if self.time_seen is not None:
            enough = self.turnaround < MOST_LUMPY * self.time_seen
            require("time_seen", self.time_seen, enough, f"above turnaround / {MOST_LUMPY:,}")

    @property
    def reorder_point(self) -> Array:
        """The inventory position at which an order is due: `spares - order_quantity`."""
        return self.spares - (1 if self.order_quantity is None else self.order_quantity)

    def mean_wait(self) -> Array:
        """The mean wait of a demand, counting those met at once. NaN if there is no demand."""
        if self.time is not None:
            raise ArgumentError("time", "mean_wait is for the long run. Leave out time.")
        return super().mean_wait()

    def _consistent(self) -> Array:
        valid = jnp.all(self.spares < self._levels)
        if self.time is None and not isinstance(self.turnaround, Lifetime):
            valid &= self.turnaround < (
                jnp.inf if self.time_seen is None else MOST_LUMPY * self.time_seen
            )
        return valid

    def _methods(self) -> Methods:
        if self.life is None and self.time is None and not isinstance(self.turnaround, Lifetime):
            return Methods(levels=1 if self.error_factor is None else RULE_LEVELS)
        return Methods(exact=False, levels=super()._methods().levels)

    def _demand_rate(self, effort: Effort) -> Estimate:
        if self.life is not None:
            mean = self.life._mean(effort)
            return Estimate(
                self.installed / mean.value, self.installed * mean.error / mean.value**2
            )
        if self.failures_seen is not None:
            return rounded((self.failures_seen + 0.5) / self.time_seen)
        return rounded(self.demand_rate if self.time is None else jnp.nan)

    def _measures(self, effort: Effort) -> Measures:
        if self.life is not None:
            return renewal_measures(
                self.life,
                self.installed,
                self.turnaround,
                self.spares,
                self.order_quantity,
                self._levels,
                effort,
            )
        if self.time is not None:
            rate = jnp.ones(())
            span = mean_in_pipeline(self.demand_rate, self.turnaround, self.time, effort)
        elif isinstance(self.turnaround, Lifetime):
            rate, span = self._demand_rate(effort).value, self.turnaround._mean(effort)
        else:

            def fixed(rate: Array) -> Measures:
                found = self._after(rate, self.turnaround)
                return found.with_errors(self._terms(rate, self.turnaround))

            return self._over_rates(fixed, self._demand_rate(effort).value, self.turnaround, effort)

        def estimated(rate: Array) -> Measures:
            found, raised = Measures.with_and_without(
                lambda doubt: self._after(rate, span.value + doubt * span.error)
            )
            return found.with_errors(self._terms(rate, span.value), raised)

        return self._over_rates(estimated, rate, span.value, effort)

    def _over_rates(
        self, at: Callable[[Array], Measures], rate: Array, span: Array, effort: Effort
    ) -> Measures:
        """The measures `at` the rate or, if it is in doubt, over its distribution."""
        if self.error_factor is None:
            return at(rate)
        levels = [self.spares] if self.order_quantity is None else [self.spares, self.reorder_point]
        spans = [span] if self.period is None else [span, span + self.period]
        steps = SharpSteps.of_levels(jnp.stack(levels), self._levels, rate * jnp.stack(spans))
        rule = RateRule.of(self.error_factor, steps, effort.level)
        return rule.mixed(chunked_map(at, rate * rule.multipliers))

    def _extra(self, span: Array) -> Array | float:
        """The pipeline's ratio of variance to mean, less 1."""
        if self.time_seen is not None:
            return span / self.time_seen
        return 0.0 if self.variance_to_mean is None else self.variance_to_mean - 1

    def _terms(self, rate: Any, span: Array) -> Array:
        mean = rate * (span if self.period is None else span + self.period)
        return rounded_terms(self.spares, mean, self._levels, self._extra(span))

    def _after(self, rate: Any, span: Array) -> Measures:
        """The measures if the pipeline holds the demands of that span."""
        mean, size, extra = rate * span, self._levels, self._extra(span)
        if self.lost_demand:
            return Measures.of_lost_demand(mean, size, self.spares)
        away = met = demands(mean, extra, size)
        if self.period is not None:
            away = met = away.plus(earlier_demands(rate * self.period, 0.0, size))
        elif self.variance_to_mean is not None:
            met = away.plus(earlier_demands(jnp.zeros(()), extra, size))
        elif self.time_seen is not None:
            # A demand is itself one more sign of a high rate.
            met = demands(mean + extra, extra, size)
        return Measures.of(away, met, self.spares, self.order_quantity)
