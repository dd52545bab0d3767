"""Like units with constant rates, spares and repair crews, as a Markov chain."""

from typing import ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import History
from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.capacity import declared_limit, largest
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    PROBABILITY,
    Domain,
    Numbers,
    count,
    is_traced,
    known,
    require,
)
from jaxrel.solver.model import Effort
from jaxrel.systems.markov import sampling
from jaxrel.systems.markov.base import MarkovModel
from jaxrel.systems.markov.engines.base import Marks
from jaxrel.systems.markov.engines.dense import Dense

_UNITS, _SPARES = count(1, 500), count(0, 500)


class RepairableKOutOfN(MarkovModel):
    """`units` like units run, and the system works while at least k of them do.

    A spare takes a failed unit's place at once, and a repaired unit goes back to work or into the
    store. Units go on failing while the system is down. State j has j units failed.

    Args:
        k: how many must work.
        units: how many run while enough are sound.
        failure_rate: of a running unit.
        repair_rate: of one crew; 0 for no repair.
        spares: the further units, in store.
        storage_rate: a stored spare's failure rate: 0 is cold, and `failure_rate` is hot.
        crews: how many repairs can go on at once.
        coverage: the chance that the system rides through a running unit's failure when it has the
            units to. If not, it is down until the next repair ends.
        max_units: needed only if `units` is traced.
        max_spares: needed only if `spares` is traced.

    Example:
        >>> import jaxrel as jr
        >>> pumps = jr.RepairableKOutOfN(k=2, units=3, failure_rate=1e-4, repair_rate=0.1)
        >>> print(f"{pumps.mean():.1f}")
        1675000.0
    """

    k: Array
    units: Array
    failure_rate: Array
    repair_rate: Array
    spares: Array
    storage_rate: Array
    crews: Array
    coverage: Array
    max_units: int | None = eqx.field(static=True)
    max_spares: int | None = eqx.field(static=True)
    _most_failed: int = eqx.field(static=True)
    _always_covered: bool = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {
        "k": _UNITS,
        "units": _UNITS,
        "failure_rate": NON_NEGATIVE,
        "repair_rate": NON_NEGATIVE,
        "spares": _SPARES,
        "storage_rate": NON_NEGATIVE,
        "crews": count(0),
        "coverage": PROBABILITY,
    }

    def __init__(
        self,
        k: Numbers,
        units: Numbers,
        failure_rate: Numbers,
        repair_rate: Numbers,
        spares: Numbers = 0,
        storage_rate: Numbers = 0.0,
        crews: Numbers = 1,
        coverage: Numbers = 1.0,
        max_units: int | None = None,
        max_spares: int | None = None,
    ) -> None:
        self._set(k=k, units=units, failure_rate=failure_rate, repair_rate=repair_rate)
        self._set(spares=spares, storage_rate=storage_rate, crews=crews, coverage=coverage)
        self.max_units = declared_limit("units", self.units, max_units, _UNITS)
        self.max_spares = declared_limit("spares", self.spares, max_spares, _SPARES)
        self._most_failed = largest(self.units, self.max_units) + largest(
            self.spares, self.max_spares
        )
        self._always_covered = not is_traced(coverage) and bool(np.all(self.coverage == 1))
        self.__check_init__()
        require("k", self.k, self.k <= self.units, "at most units")

    def _consistent(self) -> Array:
        covered = (self.coverage == 1) | (not self._always_covered)
        return (self.k <= self.units) & (self.units + self.spares <= self._most_failed) & covered

    def _engine(self, effort: Effort) -> Dense:
        failed = np.arange(self._entries())
        sound = jnp.maximum(self.units + self.spares - failed, 0)
        running = jnp.minimum(sound, self.units)
        in_service, in_store = running * self.failure_rate, (sound - running) * self.storage_rate
        repairs = jnp.diag(jnp.minimum(failed, self.crews)[1:] * self.repair_rate, -1)
        failures, up = jnp.diag((in_service + in_store)[:-1], 1), 1.0 * (sound >= self.k)
        if self._always_covered:
            rates = failures + repairs
        else:
            # A second copy of the states holds the system down after an uncovered failure.
            missed = jnp.where(sound > self.k, 1 - self.coverage, 0.0)
            covered = jnp.diag((in_service * (1 - missed) + in_store)[:-1], 1)
            uncovered = jnp.diag((in_service * missed)[:-1], 1)
            rates = jnp.block([[covered + repairs, uncovered], [repairs, failures]])
            up = jnp.append(up, 0 * up)
        return Dense(rates, jnp.zeros_like(up).at[0].set(1.0), Marks(up, up))

    def _fastest_rate(self) -> float:
        units, spares = np.max(self.units), np.max(self.spares)
        failures = units * np.max(self.failure_rate) + spares * np.max(self.storage_rate)
        return failures + min(np.max(self.crews), units + spares) * np.max(self.repair_rate)

    def _comes_back(self) -> bool:
        factors = known(self.repair_rate), known(self.crews)
        return all(x is None or np.any(x > 0) for x in factors)

    def _entries(self) -> int:
        return self._most_failed + 1

    def _shown_states(self, chances: Estimate) -> Estimate:
        return Estimate(*(x.reshape(*x.shape[:-1], -1, self._entries()).sum(-2) for x in chances))

    def _draw(self, key: Array) -> Array:
        by_quantile = super()._draw
        return sampling.first_failure(self._engine(Effort()), key, lambda: by_quantile(key))

    def _draw_history(self, key: Array, t: Array) -> History:
        history = sampling.history(self._engine(Effort()), key, t)
        return history._replace(state=history.state % self._entries())
