"""An assembly whose repair waits for sub-parts, at one site: Sherbrooke (1971, 1986)."""

from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.numerics.estimate import Estimate, rounded
from jaxrel.solver.arguments.capacity import declared_limit
from jaxrel.solver.arguments.checks import NON_NEGATIVE, Domain, Numbers, require
from jaxrel.solver.model import Effort, Methods, Model
from jaxrel.supply.base import STOCK, Shelf, levels_for, rounded_terms
from jaxrel.supply.measures import Measures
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

MOST_SUBPARTS = 200
_BY_PART = ("part_spares", "part_demand_rates", "part_turnarounds", "part_shares")
_ROUNDED_UP = 1 + 1e-6  # so that rates which were typed to add up do


class AssemblyStock(Shelf):
    """A shelf of assemblies (LRUs), each of whose failures is due to at most one sub-part (SRU).

    A repair waits for a spare of that sub-part, and then takes `turnaround`. The pipeline is a
    Poisson count of the assemblies on the bench, plus a binomial share of each sub-part's
    backorders. That is exact for Poisson demand, served in turn, and a fixed time on the bench.

    The sub-parts run along the last axis of their arguments, and one number serves for all.

    Args:
        spares: the stock of assemblies.
        turnaround: the time that a repair takes once its sub-part is at hand.
        demand_rate: failures of the assembly in a unit of time, from all causes.
        part_spares: each sub-part's stock.
        part_demand_rates: the demand for each sub-part, from all its users.
        part_turnarounds: the mean time to repair or replace each.
        part_shares: the share of that demand which comes from this assembly.
        method: "exact", or the approximation "vari_metric" or "metric", as for `DepotStock`.
        max_spares: needed only if `spares` is traced and may exceed 64.

    Example:
        >>> import jaxrel as jr
        >>> radar = jr.AssemblyStock(4, turnaround=5, demand_rate=0.2, part_spares=[10, 10],
        ...                          part_demand_rates=0.1, part_turnarounds=80)
        >>> print(f"{radar.backorders():.6f}")
        0.202734
    """

    spares: Array
    turnaround: Array
    demand_rate: Array
    part_spares: Array
    part_demand_rates: Array
    part_turnarounds: Array
    part_shares: Array
    method: str = eqx.field(static=True)
    max_spares: int | None = eqx.field(static=True)
    _parts: int = eqx.field(static=True)
    _levels: int = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {
        "spares": STOCK,
        "turnaround": NON_NEGATIVE,
        "demand_rate": NON_NEGATIVE,
        "part_spares": STOCK,
        "part_demand_rates": NON_NEGATIVE,
        "part_turnarounds": NON_NEGATIVE,
        "part_shares": SHARE,
    }
    event_dims: ClassVar[dict[str, int]] = dict.fromkeys(_BY_PART, 1)
    plain_arguments: ClassVar[tuple[str, ...]] = ("method",)

    def __init__(
        self,
        spares: Numbers,
        turnaround: Numbers,
        demand_rate: Numbers,
        part_spares: Numbers,
        part_demand_rates: Numbers,
        part_turnarounds: Numbers,
        part_shares: Numbers = 1.0,
        method: str = "exact",
        max_spares: int | None = None,
    ) -> None:
        self._set(spares=spares, turnaround=turnaround, demand_rate=demand_rate)
        self._set(**vectors(part_spares=part_spares, part_demand_rates=part_demand_rates))
        self._set(**vectors(part_turnarounds=part_turnarounds, part_shares=part_shares))
        self.method = checked_method(method)
        self.max_spares = declared_limit("spares", self.spares, max_spares, STOCK)
        self._parts = common_length(
            {x: getattr(self, x) for x in _BY_PART}, "sub-parts", MOST_SUBPARTS
        )
        self._levels = levels_for(self.spares, self.max_spares)

    def __check_init__(self) -> None:
        Model.__check_init__(self)  # first, so that the arrays below broadcast
        means = self.part_demand_rates * self.part_turnarounds
        subject, allowed = "a sub-part's mean pipeline", f"at most {MOST_UPSTREAM:,}"
        require("part_turnarounds", means, means <= MOST_UPSTREAM, allowed, subject)
        enough = self._caused().sum(axis=-1) <= self.demand_rate * _ROUNDED_UP
        allowed = "at least the sum of part_shares * part_demand_rates, as those are its failures"
        require("demand_rate", self.demand_rate, enough, allowed)

    def _each(self, value: Any) -> Any:
        return value + np.zeros(self._parts, value.dtype)

    def _caused(self) -> Any:
        """The rate of the assembly's failures that each sub-part causes."""
        return self._each(self.part_shares * self.part_demand_rates)

    def _consistent(self) -> Array:
        fits = jnp.all(self.part_demand_rates * self.part_turnarounds <= MOST_UPSTREAM)
        enough = jnp.sum(self._caused()) <= self.demand_rate * _ROUNDED_UP
        return fits & enough & jnp.all(self.spares < self._levels)

    def _methods(self) -> Methods:
        return Methods(levels=1)

    def _demand_rate(self, effort: Effort) -> Estimate:
        return rounded(self.demand_rate)

    def _measures(self, effort: Effort) -> Measures:
        means = self._each(self.part_demand_rates * self.part_turnarounds)
        parts, own = (
            Upstream(means, self._each(self.part_spares)),
            self.demand_rate * self.turnaround,
        )
        away = pipeline_behind(own, parts, self._each(self.part_shares), self.method, self._levels)
        terms = rounded_terms(self.spares, own, self._levels) + 8 * jnp.sum(16 + means)
        return Measures.of(away, away, self.spares).with_errors(terms, unseen=UNSEEN)
