"""The questions that every Markov model answers. Each is passed to the model's engine."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import jax
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Repairs
from jaxrel.lifetimes.metrics import absolute, absolute_and_six_digits, failures_allowed
from jaxrel.lifetimes.repairable import REPAIRABLE_METRICS, RepairableSystem
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.times import Times
from jaxrel.solver.arguments.checks import TIME, Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.methods import AtPoints, InSteps, OnAreas
from jaxrel.solver.model import Effort, Metric
from jaxrel.systems.markov.engines.base import Engine
from jaxrel.systems.markov.engines.periodic import Periodic

_REVERSIBLE = AtPoints(reversible=True)


def _at_times(
    formula: Callable[[Engine, Times], Estimate],
    limit: Callable[[Engine], Estimate],
    allowed_error: Any,
    pick: Callable[["MarkovModel", Estimate], Estimate],
    entries: Callable[[Any], int] | None = None,
) -> Metric:
    """`pick` makes the metric from the columns that `formula` and `limit` return."""

    def on_times(model: "MarkovModel", times: Times, effort: Effort) -> Estimate:
        return pick(model, formula(model._engine(effort), times))

    def at_time(model: "MarkovModel", t: Array, effort: Effort) -> Estimate:
        times = Times(jnp.where(jnp.isinf(t), 0.0, t)[None])
        return jax.tree.map(lambda x: x[0], on_times(model, times, effort))

    def at_infinity(model: "MarkovModel", _: Array, effort: Effort) -> Estimate:
        return pick(model, limit(model._engine(effort)))

    steady = Metric(None, None, at_infinity, allowed_error, methods=(_REVERSIBLE,), entries=entries)
    return Metric(
        "time",
        TIME,
        at_time,
        allowed_error,
        methods=(InSteps(on_times=on_times), _REVERSIBLE),
        at_infinity=steady,
        entries=entries,
    )


def _mean_of(measure: Any, allowed_error: Any, pick: Any, entries: Any = None) -> Metric:
    return _at_times(
        lambda engine, times: engine.at(measure, times),
        lambda engine: engine.steady(measure),
        allowed_error,
        pick,
        entries,
    )


def _of_survival(column: int, allowed_error: Any) -> Metric:
    def columns(now: Snapshot) -> Estimate:
        return Estimate(
            jnp.stack([now.reliability, now.unreliability, now.density], axis=-1),
            jnp.stack([now.error, now.error, now.density_error], axis=-1),
        )

    return _at_times(
        lambda engine, times: columns(engine.survival(times)),
        lambda engine: columns(engine.eventual()),
        allowed_error,
        _column(column),
    )


def _area(name: str, of_periodic: Callable[[Periodic, Array], Estimate]) -> Metric:
    """A periodic chain's reliability bends in every period, so no quadrature could follow it."""
    general = REPAIRABLE_METRICS[name]

    def on_times(model: "MarkovModel", times: Times, effort: Effort) -> Estimate:
        if isinstance(engine := model._engine(effort), Periodic):
            return of_periodic(engine, jnp.where(times.times < jnp.inf, times.times, 0.0))
        return general.method("curves").on_times(model, times, effort)

    return general.solved_by(OnAreas(on_times=on_times))


def _column(index: int) -> Callable[[Any, Estimate], Estimate]:
    return lambda _, found: Estimate(found.value[..., index], found.error[..., index])


def _availability(_: Any, found: Estimate) -> Estimate:
    up, _down, error = _as_uptime(found)
    return Estimate(up, error)


def _net(_: Any, found: Estimate) -> Estimate:
    return Estimate(found.value[..., 0] - found.value[..., 1], jnp.sum(found.error, axis=-1))


def _share_up(engine: Engine, times: Times) -> Estimate:
    spans = times.times[:, None]
    mean = jax.tree.map(
        lambda x: x / jnp.where(spans > 0, spans, 1.0), engine.until("uptime", times)
    )
    return select(spans > 0, mean, engine.at("uptime", Times(jnp.zeros(1))))


def _reward_ever(engine: Engine) -> Estimate:
    """The reward over all time. If both the gains and the losses are endless, the faster wins."""
    total, rates = engine.ever("reward"), engine.steady("reward").value
    outrun = jnp.isinf(total.value[::-1]) & (rates < rates[::-1])
    return select(outrun, rounded(0.0), total)


def _as_uptime(found: Estimate) -> Uptime:
    up, down = (_column(i)(None, found) for i in range(2))
    return Uptime(*Snapshot.reconciled(up, down, down)[:3])


def _eight_digits(xp: Any, value: Any, t: Any) -> Any:
    return 1e-8 * xp.abs(value) + 1e-21


_AVAILABILITY = _mean_of("uptime", absolute, _availability)
_UNAVAILABILITY = _mean_of("uptime", absolute_and_six_digits, _column(1))
_STATES = _mean_of(
    "states", absolute, lambda model, found: model._shown_states(found), lambda m: m._entries()
)
_TIMED = {
    "reliability": _of_survival(0, absolute),
    "unreliability": _of_survival(1, absolute_and_six_digits),
    "availability": _AVAILABILITY,
    "unavailability": _UNAVAILABILITY,
    "state_probabilities": _STATES,
    "failure_frequency": _mean_of("failures", _eight_digits, _column(0)),
    "expected_failures": _at_times(
        lambda engine, times: engine.until("failures", times),
        lambda engine: engine.ever("failures"),
        failures_allowed,
        _column(0),
    ),
    "interval_availability": _at_times(
        _share_up, lambda engine: engine.steady("uptime"), absolute, _availability
    ),
}
_STEADY = ("availability", "unavailability", "state_probabilities", "failure_frequency")

MARKOV_METRICS = {
    **REPAIRABLE_METRICS,
    **_TIMED,
    **{f"steady_{name}": limit for name in _STEADY if (limit := _TIMED[name].at_infinity)},
    **{name: REPAIRABLE_METRICS[name].solved_by(_REVERSIBLE) for name in ("mean", "variance")},
    "restricted_mean": _area("restricted_mean", Periodic.restricted_mean),
    "mean_residual_life": _area("mean_residual_life", Periodic.mean_residual_life),
}
REWARD_METRICS = {
    "expected_reward": _mean_of("reward", _eight_digits, _net),
    "accumulated_reward": _at_times(
        lambda engine, times: engine.until("reward", times), _reward_ever, _eight_digits, _net
    ),
}


class MarkovModel(RepairableSystem):
    """A Markov model. As a lifetime, it is the time until a down state is first entered."""

    metrics: ClassVar[dict[str, Metric]] = MARKOV_METRICS
    _repaired_in: ClassVar[Repairs | None] = "jumps"

    def state_probabilities(self, t: Numbers) -> Array:
        """The chance of each state at time t, along a last axis."""
        return plain_call(self, "state_probabilities", t)

    def steady_state_probabilities(self) -> Array:
        """The limit of the states' chances from the initial distribution, even in a reducible
        chain.
        """
        return plain_call(self, "steady_state_probabilities")

    def interval_availability(self, t: Numbers) -> Array:
        """The mean share of the time from 0 to t in which the system works."""
        return plain_call(self, "interval_availability", t)

    def failure_frequency(self, t: Numbers) -> Array:
        """The rate at time t of passing from an up state to a down one."""
        return plain_call(self, "failure_frequency", t)

    def steady_failure_frequency(self) -> Array:
        """The long-run number of failures in a unit of time."""
        return plain_call(self, "steady_failure_frequency")

    def expected_failures(self, t: Numbers) -> Array:
        """The mean number of failures by time t."""
        return plain_call(self, "expected_failures", t)

    @abc.abstractmethod
    def _engine(self, effort: Effort) -> Engine: ...

    @abc.abstractmethod
    def _entries(self) -> int:
        """The length of `state_probabilities`."""

    def _shown_states(self, chances: Estimate) -> Estimate:
        return chances

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return jax.tree.map(lambda x: x[0], self._engine(effort).survival(Times(t[None])))

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        found = self._engine(effort).at("uptime", Times(t[None]))
        return jax.tree.map(lambda x: x[0], _as_uptime(found))

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return _as_uptime(self._engine(effort).steady("uptime"))

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return jax.tree.map(lambda x: x[0], self._flows(Times(t[None]), effort))

    def _flows(self, times: Times, effort: Effort) -> Snapshot:
        engine = self._engine(effort)
        failing = _column(0)(self, engine.at("failures", times))
        return Snapshot(*_as_uptime(engine.at("uptime", times)), *failing)

    def _steady_flow(self, effort: Effort) -> Snapshot:
        failing = _column(0)(self, self._engine(effort).steady("failures"))
        return Snapshot(*self._steady_uptime(effort), *failing)

    def _never_ending(self, effort: Effort) -> Uptime:
        return Uptime(*self._engine(effort).eventual()[:3])

    def _integrated_moment(self, order: int, effort: Effort, skip: Any = False) -> Estimate:
        found = self._engine(effort).moments()
        if found is None:
            return super()._integrated_moment(order, effort, skip)
        (mean, square), (mean_error, square_error) = found
        if order == 1:
            return Estimate(mean, mean_error)
        error = square_error + 2 * mean * mean_error + 4 * epsilon() * square
        return select(
            square == jnp.inf, Estimate(square, square_error), Estimate(square - mean**2, error)
        )

    def _restricted_mean(self, t: Array, effort: Effort) -> Estimate:
        if isinstance(engine := self._engine(effort), Periodic):
            return jax.tree.map(lambda x: x[0], engine.restricted_mean(t[None]))
        return super()._restricted_mean(t, effort)

    def _mean_residual_life(self, t: Array, effort: Effort) -> Estimate:
        if isinstance(engine := self._engine(effort), Periodic):
            return jax.tree.map(lambda x: x[0], engine.mean_residual_life(t[None]))
        return super()._mean_residual_life(t, effort)

    def _typical(self) -> Array:
        return self._engine(Effort()).typical()

    def _tail_index(self) -> Array:
        return self._engine(Effort()).tail_index()

    def _final_hazard(self) -> Array:
        return self._engine(Effort(1)).final_hazard()


class Rewarded(MarkovModel):
    """Each state earns at a rate of its own."""

    metrics: ClassVar[dict[str, Metric]] = MARKOV_METRICS | REWARD_METRICS

    def expected_reward(self, t: Numbers) -> Array:
        """The mean of the states' `reward` at time t."""
        return plain_call(self, "expected_reward", t)

    def accumulated_reward(self, t: Numbers) -> Array:
        """The mean total of the reward earned from 0 to t."""
        return plain_call(self, "accumulated_reward", t)
