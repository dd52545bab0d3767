"""A series in which no unit ages while another is repaired: Barlow and Proschan (1975)."""

from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.metrics import absolute
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS, RepairableSystem, steady_uptime
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, rounded, select
from jaxrel.solver.model import Effort, Metric
from jaxrel.systems.plants.units import Repairable


def _steady_states(series: "StoppingSeries", _: Array, effort: Effort) -> Estimate:
    """The long-run shares of time for which each kind of unit stops the series."""
    (lost, error), _failures = series._per_time_up(effort)
    whole, endless = 1 + jnp.sum(lost), jnp.isinf(lost)
    found = Estimate(lost / whole, (error + lost / whole * jnp.sum(error)) / whole)
    # Of two repairs with no finite mean, the means do not say which takes the time.
    limit = Estimate(1.0 * endless, jnp.where(jnp.sum(endless) > 1, jnp.inf, 0.0))
    return select(jnp.any(endless), limit, found)


class StoppingSeries(RepairableSystem):
    """Only the long run is known. On the clock of time up, each unit is a renewal process.

    Its arguments are a plant's own, which has checked them.
    """

    kinds: tuple[Repairable, ...]
    counts: tuple[int, ...] = eqx.field(static=True)

    metrics: ClassVar[dict[str, Metric]] = REPAIRABLE_METRICS | {
        "steady_state_probabilities": Metric(
            None, None, _steady_states, absolute, entries=lambda series: len(series.counts)
        )
    }

    def _per_time_up(self, effort: Effort) -> tuple[Estimate, Estimate]:
        """For each kind, the time down and the failures in a unit of time up."""
        means = [(kind.life._mean(effort), kind.repair._mean(effort)) for kind in self.kinds]
        life, repair = jax.tree.map(lambda *x: jnp.stack(x), *means)
        rate = np.array(self.counts) / life.value
        failures = Estimate(rate, rate * life.error / life.value + rounded(rate).error)
        error = failures.error * repair.value + rate * repair.error
        return Estimate(rate * repair.value, error), failures

    def _steady_flow(self, effort: Effort) -> Snapshot:
        lost, failures = jax.tree.map(jnp.sum, self._per_time_up(effort))
        now = steady_uptime(rounded(1.0), lost)
        error = failures.error * now.availability + failures.value * now.error
        return Snapshot(*now, failures.value * now.availability, error)

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return Uptime(*self._steady_flow(effort)[:3])

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        """Unknown. A plant refuses such a question before it gets here."""
        return Snapshot(*(jnp.full((), x) for x in (jnp.nan, jnp.nan, jnp.inf, jnp.nan, jnp.inf)))

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._snapshot(t, effort)

    def _typical(self) -> Array:
        return jnp.min(jnp.stack([kind._typical() for kind in self.kinds]))

    def _tail_index(self) -> Array:
        return jnp.min(jnp.stack([kind._tail_index() for kind in self.kinds]))
