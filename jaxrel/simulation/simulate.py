"""Monte Carlo simulation of a system: estimates of its metrics, with confidence intervals."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, overload

import jax
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.maintenance.base import Policy
from jaxrel.simulation.confidence_intervals import Interval, for_mean, for_quantile, for_share
from jaxrel.simulation.policies import PolicySimulation
from jaxrel.simulation.replications import Replications, Tally, Totals
from jaxrel.simulation.stock.estimates import StockSimulation
from jaxrel.simulation.workload import is_repaired
from jaxrel.solver.accuracy_warning import warn_of_caveat
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    PROBABILITY,
    TIME,
    ArgumentError,
    Domain,
    Numbers,
    checked,
    count,
    is_traced,
    shortened,
)
from jaxrel.solver.evaluation import as_jax, refuse_overrides
from jaxrel.supply.base import Supply

_CONFIDENCE = Domain("a number between 0 and 1, such as 0.95", lambda x: (x > 0) & (x < 1))
_FINITE_TIME = NON_NEGATIVE._replace(description="a finite time, 0 or more: a run has to end")
_ENOUGH_TO_SHOW_A_SIZE = 30  # runs with an amount above 0


@overload
def simulate(
    model: Lifetime, key: Array | int, n: int, confidence: float = ...
) -> "Simulation": ...
@overload
def simulate(
    model: Supply, key: Array | int, n: int, confidence: float = ...
) -> StockSimulation: ...
@overload
def simulate(
    model: Policy, key: Array | int, n: int, confidence: float = ...
) -> PolicySimulation: ...
def simulate(
    model: Lifetime | Supply | Policy, key: Array | int, n: int, confidence: float = 0.95
) -> "Simulation | StockSimulation | PolicySimulation":
    """Play a model's rules n times at each of its parameter points.

    Nothing is drawn until a question is asked, and the same key gives the same numbers.

    Args:
        model: any lifetime, system, stock or replacement policy.
        key: a JAX random key, or a whole number as a seed.
        n: the number of independent runs at each point.
        confidence: the chance that an interval holds the true value.

    Example:
        >>> import jaxrel as jr
        >>> life = jr.Exponential(rate=0.001)
        >>> found = jr.simulate(life, 0, 10_000).unreliability(1e-6)
        >>> print(f"{found.value} in [{found.low}, {found.high:.1e}]")
        0.0 in [0.0, 3.7e-04]
    """
    if not isinstance(model, Supply | Policy):
        checked_life("model", model)
    _refuse_traced(model=model, key=key)
    runs = int(_one_number("n", n, count(2)))
    level, key = _one_number("confidence", confidence, _CONFIDENCE), _as_key(key)
    _refuse_traced(key=key)  # under jit, even a key made from a fixed seed is traced
    refuse_overrides(model)
    if not isinstance(model, Lifetime):
        warn_of_caveat(model)
    if isinstance(model, Supply):
        return StockSimulation(model, key, runs, level)
    if isinstance(model, Policy):
        return PolicySimulation(model, key, runs, level)
    return Simulation(model, key, runs, level)


class Simulation:
    """What `simulate` returns. Its methods are the model's, and each gives an `Interval`."""

    def __init__(self, model: Lifetime, key: Array, runs: int, confidence: float) -> None:
        self._model, self._runs, self._risk = model, runs, (1 - confidence) / 2
        self._replications = Replications(model, key, runs)
        self._tallies: dict[float, Tally] = {}

    def __repr__(self) -> str:
        return f"<Simulation of {self._model!r}: {self._runs:,} runs>"

    @cached_property
    def samples(self) -> np.ndarray:
        """The times to first failure, of shape `batch_shape + (n,)`; infinite for no failure."""
        warn_of_caveat(self._model)
        ends = self._replications.first_failures().reshape(*self._model.batch_shape, self._runs)
        ends.flags.writeable = False
        return ends

    def mean(self) -> Interval:
        """The mean time to failure. If the variance is infinite, so is `high`."""
        return self._moment(self._ordered, 1, 1.0)

    def variance(self) -> Interval:
        """The life's variance. If the fourth moment is infinite, so is `high`."""
        with np.errstate(invalid="ignore", over="ignore"):
            # From the median first, so that equal lives have a variance of exactly 0.
            offsets = self._ordered - self._ordered[:, self._runs // 2, None]
            squares = (offsets - offsets.mean(1, keepdims=True)) ** 2
        return self._moment(squares, 2, self._runs / (self._runs - 1))

    def quantile(self, p: Numbers) -> Interval:
        """The first time by which a share p of the runs have failed."""
        p = _argument("p", p, PROBABILITY)
        return self._of_failures(for_quantile(self._ordered, p.ravel(), self._risk), p.shape)

    def reliability(self, t: Numbers) -> Interval:
        """The share of runs with no failure by time t."""
        return self._share_by(t, lambda failed: self._runs - failed)

    def unreliability(self, t: Numbers) -> Interval:
        """The share of runs with a failure by time t."""
        return self._share_by(t, lambda failed: failed)

    def availability(self, t: Numbers) -> Interval:
        """The share of runs that are up at time t."""
        return self._at_times(t, lambda tally, _: self._share(tally.up))

    def unavailability(self, t: Numbers) -> Interval:
        """The share of runs that are down at time t."""
        return self._at_times(t, lambda tally, _: self._share(self._runs - tally.up))

    def state_probabilities(self, t: Numbers) -> Interval:
        """The share of runs in each state at time t. The states are on the last axis."""
        if not self._states:
            problem = f"model is a {type(self._model).__name__}, which has no state_probabilities."
            raise ArgumentError("model", problem)
        return self._at_times(t, lambda tally, _: self._share(tally.states), (self._states,))

    def interval_availability(self, t: Numbers) -> Interval:
        """The mean share of the time from 0 to t that is spent up."""

        def estimate(tally: Tally, t: float) -> Interval:
            if t == 0:
                return self._share(tally.up)
            self._require_followed("interval_availability", tally)
            up, down = (np.array(self._amount(x, t)) / t for x in (tally.uptime, tally.downtime))
            # The smaller of the two is the one that a few unusual runs can decide.
            from_down = 1 - down[0], 1 - down[2], 1 - down[1], down[3]
            return Interval(*np.clip(np.where(down[0] < up[0], from_down, up), 0, 1))

        return self._at_times(t, estimate)

    def expected_failures(self, t: Numbers) -> Interval:
        """The mean number of system failures by time t."""

        def estimate(tally: Tally, _: float) -> Interval:
            self._require_followed("expected_failures", tally)
            return self._amount(tally.failures, 1.0)

        return self._at_times(t, estimate)

    @cached_property
    def _ordered(self) -> np.ndarray:
        return np.sort(self.samples.reshape(-1, self._runs).astype(float), axis=1)

    @cached_property
    def _states(self) -> int:
        metric = self._model.metrics.get("state_probabilities")
        return metric.entries(self._model) if metric and metric.entries else 0

    def _share(self, hits: np.ndarray) -> Interval:
        return for_share(hits, self._runs, self._risk)

    def _share_by(self, t: Numbers, hits: Callable[[np.ndarray], np.ndarray]) -> Interval:
        t = _argument("t", t, TIME)
        if self._ends_sooner_at(t):
            return self._at_times(t, lambda tally, _: self._share(hits(tally.failures.nonzero)))
        times = np.minimum(t.ravel(), np.finfo(float).max)  # a life without end has not failed
        failed = np.array([np.searchsorted(ends, times, "right") for ends in self._ordered])
        return self._of_failures(self._share(hits(failed.reshape(len(failed), t.size))), t.shape)

    def _ends_sooner_at(self, t: np.ndarray) -> bool:
        """Whether stopping at each time is less work than waiting for a first failure."""
        if not is_repaired(self._model) or np.isinf(t).any():
            return False
        work = [self._replications.workload(end).draws.sum() for end in (np.inf, *np.unique(t))]
        return sum(work[1:]) < work[0]

    def _moment(self, amounts: np.ndarray, order: int, factor: float) -> Interval:
        seen = Totals.of(amounts)
        with np.errstate(invalid="ignore"):
            unseen = np.maximum(seen.largest - seen.mean, 0)
            found = for_mean(seen.mean, seen.variance, unseen, self._runs, self._risk)
        value, low, high, error = factor * np.array(found)
        # No sample shows that a tail is too heavy for the central limit theorem; the model knows.
        wild = self._replications.tail_indices() <= 2 * order
        fields = value, np.nan_to_num(low), *np.where(wild, np.inf, [high, error])
        endless = self._ordered[:, -1] == np.inf
        return self._of_failures(Interval(*np.where(endless, np.inf, fields)), ())

    def _amount(self, seen: Totals, if_few: float) -> Interval:
        few = seen.nonzero < _ENOUGH_TO_SHOW_A_SIZE
        unseen = np.maximum(seen.largest - seen.mean, np.where(few, if_few, 0))
        return for_mean(seen.mean, seen.variance, unseen, self._runs, self._risk)

    def _of_failures(self, found: Interval, shape: tuple[int, ...]) -> Interval:
        """The interval in the model's shape, and NaN at a point where a run gave no answer."""
        known = ~np.isnan(self._ordered[:, -1]).reshape(-1, *[1] * (found.value.ndim - 1))
        fields = np.where(known, found, np.nan)
        return Interval(*fields.reshape(len(found), *self._model.batch_shape, *shape))

    def _at_times(
        self, t: Numbers, estimate: Callable[[Tally, float], Interval], own: tuple[int, ...] = ()
    ) -> Interval:
        t, batch = _argument("t", t, _FINITE_TIME), self._model.batch_shape
        warn_of_caveat(self._model, "availability")
        fields = np.empty((len(Interval._fields), int(np.prod(batch)), t.size, *own))
        for i, time in enumerate(t.ravel().tolist()):
            if time not in self._tallies:
                self._tallies[time] = self._replications.tally(time, self._states)
            fields[:, :, i] = estimate(self._tallies[time], time)
        return Interval(*fields.reshape(len(fields), *batch, *t.shape, *own))

    def _require_followed(self, metric: str, tally: Tally) -> None:
        if np.isnan(tally.uptime.mean + tally.failures.mean).any():
            name = type(self._model).__name__
            raise ArgumentError("model", f"model is a {name}, whose runs do not give {metric}.")


def _refuse_traced(**arguments: Any) -> None:
    for name, value in arguments.items():
        if is_traced(value):
            remedy = "Under jit, vmap or grad, use model.sample(key, n)."
            raise ArgumentError(name, f"{name} is traced, but simulate needs numbers. {remedy}")


def _argument(name: str, value: Any, domain: Domain) -> np.ndarray:
    _refuse_traced(**{name: value})
    return checked(name, value, domain)


def _one_number(name: str, value: Any, domain: Domain) -> float:
    number = _argument(name, value, domain)
    if number.ndim:
        raise ArgumentError(name, f"{name} is {shortened(value)}, but must be one number.")
    return float(value)


def _as_key(key: Any) -> Array:
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and abs(int(key)) < 2**63:
        return jax.random.key(int(key))
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return key  # type: ignore[return-value]
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(as_jax(key))
        if key.dtype in (np.int32, np.int64) and key.shape == ():
            return _as_key(int(key))
    problem = f"key is {shortened(key)}, but must be one JAX random key or a whole number."
    raise ArgumentError("key", problem)
