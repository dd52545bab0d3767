"""A depot and the bases that it supplies: Sherbrooke (1968), Simon (1971) and Graves (1985)."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.lifetimes.error_factor import ERROR_FACTOR
from jaxrel.limits import MOST_BASES
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import tiny
from jaxrel.solver.arguments.capacity import declared_limit
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Domain, Numbers, require
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Methods, Metric, Model
from jaxrel.supply.base import (
    ORDER_QUANTITY,
    STOCK,
    SUPPLY_METRICS,
    Supply,
    levels_for,
    measure,
    rounded_terms,
)
from jaxrel.supply.measures import Measures
from jaxrel.supply.ordering_depot import OrderingDepot
from jaxrel.supply.uncertain_rate import RULE_LEVELS, RateRule
from jaxrel.supply.upstream import (
    MOST_UPSTREAM,
    SHARE,
    UNSEEN,
    Upstream,
    checked_method,
    common_length,
    pipeline_behind,
    vectors,
)

_BY_BASE = ("base_spares", "demand_rates", "local_share", "local_time", "ship_time")


def _at_bases(name: str) -> Metric:
    metric = measure(name, lambda network, effort: getattr(network._at_bases(effort), name))
    return metric._replace(entries=lambda network: network._bases)


class DepotStock(Supply):
    """Bases have Poisson demand. They repair some failed units, and send the rest to a depot.

    The depot at once ships a spare for each unit sent, or owes one. Base j's pipeline is a Poisson
    count of the units in local repair or in transit, plus its binomial share of the depot's
    backorders. That is exact if orders are served in turn, repairs never queue, bases do not lend
    to each other, and shipping times are fixed. Repair times may vary.

    The bases run along the last axis of their arguments, and one number serves for all of them.
    `backorders`, `on_hand` and `pipeline` are totals over the bases. `fill_rate`, `unfilled` and
    `mean_wait` are means over their demands.

    Args:
        depot_spares: the depot's stock.
        base_spares: each base's stock.
        demand_rates: each base's demands in a unit of time.
        depot_turnaround: the mean time from a failure until the depot has the unit repaired,
            with the trip there.
        ship_time: from the depot to each base.
        local_share: of its failed units, the share that a base repairs itself.
        local_time: the mean time that this takes.
        method: "exact", or an approximation of each base's pipeline: "vari_metric" is negative
            binomial with the same mean and variance, and "metric" is Poisson with the same mean.
        max_base_spares: needed only if `base_spares` is traced and may exceed 64.
        error_factor: as for `Stock`. One lognormal factor, of mean 1, multiplies all the rates.
        order_quantity: the depot orders so many whenever its inventory position falls to
            `reorder_point`, and `depot_turnaround` is their fixed lead time. Bases order singly.

    Example:
        >>> import jaxrel as jr
        >>> network = jr.DepotStock(2, [1] * 5, 23.2, depot_turnaround=0.02531, ship_time=0.01,
        ...                         local_share=0.2, local_time=0.01)
        >>> print(f"{network.backorders():.6f}")
        0.361544
    """

    depot_spares: Array
    base_spares: Array
    demand_rates: Array
    depot_turnaround: Array
    ship_time: Array
    local_share: Array
    local_time: Array
    error_factor: Any
    order_quantity: Any
    method: str = eqx.field(static=True)
    max_base_spares: int | None = eqx.field(static=True)
    _bases: int = eqx.field(static=True)
    _levels: int = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {
        "depot_spares": STOCK,
        "base_spares": STOCK,
        "demand_rates": NON_NEGATIVE,
        "depot_turnaround": NON_NEGATIVE,
        "ship_time": NON_NEGATIVE,
        "local_share": SHARE,
        "local_time": NON_NEGATIVE,
        "error_factor": ERROR_FACTOR,
        "order_quantity": ORDER_QUANTITY,
    }
    event_dims: ClassVar[dict[str, int]] = dict.fromkeys(_BY_BASE, 1)
    plain_arguments: ClassVar[tuple[str, ...]] = ("method",)
    metrics: ClassVar[dict[str, Metric]] = SUPPLY_METRICS | {
        "base_backorders": _at_bases("backorders"),
        "base_fill_rates": _at_bases("fill_rate"),
        "base_unfilled": _at_bases("unfilled"),
        "depot_backorders": measure("backorders", lambda network, effort: network._owed(effort)),
    }

    def __init__(
        self,
        depot_spares: Numbers,
        base_spares: Numbers,
        demand_rates: Numbers,
        depot_turnaround: Numbers,
        ship_time: Numbers = 0.0,
        local_share: Numbers = 0.0,
        local_time: Numbers = 0.0,
        method: str = "exact",
        max_base_spares: int | None = None,
        *,
        error_factor: Numbers | None = None,
        order_quantity: Numbers | None = None,
    ) -> None:
        self._set(depot_spares=depot_spares, depot_turnaround=depot_turnaround)
        self._set(**vectors(base_spares=base_spares, demand_rates=demand_rates))
        self._set(**vectors(ship_time=ship_time, local_share=local_share, local_time=local_time))
        for name, value in (("error_factor", error_factor), ("order_quantity", order_quantity)):
            if value is None:
                setattr(self, name, None)
            else:
                self._set(**{name: value})
        self.method = checked_method(method)
        self.max_base_spares = declared_limit(
            "base_spares", self.base_spares, max_base_spares, STOCK
        )
        self._bases = common_length({x: getattr(self, x) for x in _BY_BASE}, "bases", MOST_BASES)
        self._levels = levels_for(self.base_spares, self.max_base_spares)

    def __check_init__(self) -> None:
        Model.__check_init__(self)  # first, so that the arrays below broadcast
        mean = self._sent().sum(axis=-1) * self.depot_turnaround
        subject, allowed = "the depot's mean pipeline", f"at most {MOST_UPSTREAM:,}"
        require("depot_turnaround", mean, mean <= MOST_UPSTREAM, allowed, subject)

    @property
    def reorder_point(self) -> Array:
        """The depot's inventory position at which it orders: `depot_spares - order_quantity`."""
        return self.depot_spares - (1 if self.order_quantity is None else self.order_quantity)

    def base_backorders(self) -> Array:
        """Each base's mean backorders, along a last axis."""
        return plain_call(self, "base_backorders")

    def base_fill_rates(self) -> Array:
        """The share of each base's demands that it meets at once, along a last axis."""
        return plain_call(self, "base_fill_rates")

    def base_unfilled(self) -> Array:
        """The share that it does not, with six right digits down to 1e-15."""
        return plain_call(self, "base_unfilled")

    def depot_backorders(self) -> Array:
        """The mean number of units that the depot owes. They matter only by delaying the bases."""
        return plain_call(self, "depot_backorders")

    def _each(self, value: Any) -> Any:
        return value + np.zeros(self._bases, value.dtype)

    def _sent(self) -> Any:
        """The rate at which each base sends units to the depot."""
        return self._each(self.demand_rates * (1 - self.local_share))

    def _consistent(self) -> Array:
        fits = jnp.all(self.base_spares < self._levels)
        return fits & (jnp.sum(self._sent()) * self.depot_turnaround <= MOST_UPSTREAM)

    def _methods(self) -> Methods:
        return Methods(levels=1 if self.error_factor is None else RULE_LEVELS)

    def _demand_rate(self, effort: Effort) -> Estimate:
        return rounded(jnp.sum(self._each(self.demand_rates)))

    def _is_plain(self) -> bool:
        return self.error_factor is None and self.order_quantity is None

    def _owed(self, effort: Effort) -> Estimate:
        mean = jnp.sum(self._sent()) * self.depot_turnaround
        if self._is_plain():
            short = Upstream(mean, self.depot_spares).backorders()[0]
            return rounded(short, 256 * (16 + self.depot_spares + mean))
        depot = OrderingDepot(mean, self.depot_spares, self.order_quantity)

        def at(multipliers: Array) -> Estimate:
            short = rounded(depot.backorders(multipliers)[0], 4 * depot.terms())
            return Estimate(short.value, short.error + UNSEEN)

        if self.error_factor is None:
            return jax.tree.map(lambda x: x[0], at(jnp.ones(1)))
        rule = RateRule.of(self.error_factor, depot.steps(), effort.level)
        return rule.mean(at(rule.multipliers))

    def _at_bases(self, effort: Effort) -> Measures:
        sent = self._sent()
        # A trace of demand from elsewhere gives the shares a value when the bases send nothing.
        total = jnp.sum(sent) + tiny() ** 0.25
        mean = total * self.depot_turnaround
        own = self.demand_rates * self.local_share * self.local_time + sent * self.ship_time
        bases = own, sent / total, self._each(self.base_spares)
        if self._is_plain():
            return vmap(lambda base: self._plain_base(mean, *base))(bases)
        return chunked_map(lambda base: self._general_base(mean, effort, *base), bases)

    def _plain_base(self, mean: Array, own: Array, share: Array, spares: Array) -> Measures:
        depot = Upstream(mean[None], self.depot_spares[None])
        away = pipeline_behind(own, depot, share[None], self.method, self._levels)
        terms = rounded_terms(spares, own, self._levels) + 8 * (16 + mean)
        return Measures.of(away, away, spares).with_errors(terms, unseen=UNSEEN)

    def _general_base(
        self, mean: Array, effort: Effort, own: Array, share: Array, spares: Array
    ) -> Measures:
        depot = OrderingDepot(mean, self.depot_spares, self.order_quantity)

        def at(multipliers: Array) -> Measures:
            found = depot.base(multipliers, own, share, spares, self.method, self._levels)
            terms = rounded_terms(spares, (own + share * mean) * multipliers, self._levels)
            return found.with_errors(terms + depot.terms(), unseen=UNSEEN)

        if self.error_factor is None:
            return jax.tree.map(lambda x: x[0], at(jnp.ones(1)))
        rule = RateRule.of(self.error_factor, depot.base_steps(own, share, spares), effort.level)
        return rule.mixed(at(rule.multipliers))

    def _measures(self, effort: Effort) -> Measures:
        bases, rates = self._at_bases(effort), self._each(self.demand_rates) + tiny() ** 0.25

        def mean(each: Estimate) -> Estimate:
            return Estimate(*(jnp.sum(rates * x) / jnp.sum(rates) for x in each))

        totals = jax.tree.map(jnp.sum, bases)
        return totals._replace(unfilled=mean(bases.unfilled), fill_rate=mean(bases.fill_rate))
