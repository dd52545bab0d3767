"""How many units of a standby system are left, from which one is in service.

Whether a spare that has not been called is alive is independent of all that has happened so far.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.metrics import LIFETIME_METRICS, absolute, up_to_infinity
from jaxrel.numerics.estimate import Estimate, Snapshot, first_instant, from_zero
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.arguments.capacity import largest
from jaxrel.solver.arguments.checks import TIME
from jaxrel.solver.methods import OnCurves
from jaxrel.solver.model import Digits, Effort, Metric
from jaxrel.systems.standby.units import StandbyUnits


class Turns(NamedTuple):
    """A standby system at one time."""

    system: Snapshot
    """With 0, 1, ... spares."""
    serving: Estimate
    """For each unit in order of use, the chance that it is in service."""
    failing: Estimate
    """The rate at which it fails in service."""


class StandbySystem(Protocol):
    """What the state probabilities need to know of the system."""

    spares: Array
    switch: Array
    max_spares: int | None
    _capacity: int

    def _units(self, effort: Effort) -> StandbyUnits: ...
    def _turns(self, t: Array, effort: Effort) -> Turns: ...
    def _most_spares(self) -> Array: ...
    def _typical(self) -> Array: ...


def from_the_start(at: Callable[[Array], Snapshot], t: Array, typical: Array) -> Snapshot:
    """`from_zero`, for a density and a probability that come from different sums."""

    def consistent(time: Array) -> Snapshot:
        now = at(time)
        # `from_zero` tells a finite density by a ratio of 1, to more digits than these may have.
        linear = time * now.density
        is_linear = (t == 0) & (jnp.abs(linear - now.unreliability) < 1e-4 * linear)
        return now._replace(unreliability=jnp.where(is_linear, linear, now.unreliability))

    now = from_zero(consistent, t, typical)
    # The contract's floor for a density is infinite at 0, and would pass any error.
    loose = (t == 0) & (now.unreliability == 0) & (now.density_error > 1e-6 * now.density)
    return now._replace(density_error=jnp.where(loose, jnp.inf, now.density_error))


def _states(system: StandbySystem, t: Array, effort: Effort) -> Estimate:
    states = _states_and_passages(
        system, jnp.where(t == 0, first_instant(system._typical()) + t, t), effort
    )[0]
    nothing_yet = (t == 0) & (states.value < epsilon() ** 0.75)
    value = states.value - lax.stop_gradient(
        jnp.where(nothing_yet | (states.value < 0), states.value, 0.0)
    )
    return states._replace(value=value)


def _passages(system: StandbySystem, t: Array, effort: Effort) -> Estimate:
    def at(t: Array) -> Snapshot:
        states, passages = _states_and_passages(system, t, effort)
        passed, error = running_sum(jax.tree.map(lambda x: x[:-1], states))
        return Snapshot(1 - passed, passed, error, *passages).clipped()

    now = from_the_start(at, t, system._typical())
    exists = jnp.arange(len(now.density)) <= system.spares
    return Estimate(jnp.where(exists, now.density, 0.0), jnp.where(exists, now.density_error, 0.0))


def _most_spares(system: StandbySystem) -> int:
    return largest(system.spares, system.max_spares, system._capacity)


STATE_METRICS = {
    "state_probabilities": Metric(
        "time",
        TIME,
        up_to_infinity(_states, lambda system, _: jnp.zeros(system._capacity + 2).at[0].set(1.0)),  # type: ignore[arg-type, attr-defined]
        absolute,
        Digits(lower_tail=True),
        (OnCurves(),),
        entries=lambda system: _most_spares(system) + 2,
    ),
    "first_passage_densities": LIFETIME_METRICS["density"]._replace(
        formula=up_to_infinity(_passages, lambda *_: 0.0),  # type: ignore[arg-type]
        methods=(OnCurves(),),
        entries=lambda system: _most_spares(system) + 1,
    ),
}


def _states_and_passages(
    system: StandbySystem, t: Array, effort: Effort
) -> tuple[Estimate, Estimate]:
    """The chance that 0, 1, ... units are left, and the rate of falling to that many or fewer."""
    units, turns = system._units(effort), system._turns(t, effort)
    size, spares = system._capacity + 1, system._most_spares()
    serving, failing = jnp.stack(turns.serving), jnp.stack(turns.failing)

    def add_spare(spare: Array, counts: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Each count has axes (value or error, live spares)."""
        alive, dead, dying = units.stored(spare, t, jnp.arange(2.0)[:, None])

        def thinned(count: Array) -> Array:
            one_more = jnp.pad(count[:, :-1], ((0, 0), (1, 0)))
            return _product(dead, count) + _product(alive, one_more)

        working, ending, decaying = counts
        return (
            thinned(working).at[:, 0].add(serving[:, spare + 1]),
            thinned(ending).at[:, 0].add(failing[:, spare + 1]),
            thinned(decaying) + _product(dying, jnp.pad(working[:, :-1], ((0, 0), (1, 0)))),
        )

    empty = jnp.zeros((2, size))
    start = (empty.at[:, 0].set(serving[:, 0]), empty.at[:, 0].set(failing[:, 0]), empty)
    working, ending, decaying = lax.fori_loop(0, spares, add_spare, start)

    # A switch that fails takes the system past every lower count at once.
    with_more = jnp.pad(running_sum(ending.T[::-1])[::-1].T[:, 1:], ((0, 0), (0, 1)))
    passages = ending + decaying + times_or_zero(1 - system.switch, with_more)
    now = jax.tree.map(lambda x: x[spares], turns.system)
    states = jnp.concatenate([jnp.stack([now.unreliability, now.error])[:, None], working], axis=1)
    rounding = 64 * epsilon() * (size + 8)
    return (
        Estimate(states[0], states[1] + rounding * jnp.abs(states[0])),
        Estimate(passages[0], passages[1] + rounding * jnp.abs(passages[0])),
    )


def _product(factor: Array, count: Array) -> Array:
    """A value and its error, times a factor given as it is and as it might be."""
    factor = jnp.broadcast_to(factor, (2, 1))
    spread = jnp.abs(jnp.where(factor[0] == factor[1], 0.0, factor[1] - factor[0]) * count[0])
    return times_or_zero(factor[0], count).at[1].add(spread)


def times_or_zero(first: Array, second: Array) -> Array:
    """A product in which 0 beats infinity."""
    clash = ((first == 0) & jnp.isinf(second)) | ((second == 0) & jnp.isinf(first))
    return jnp.where(clash, 0.0, first * second)
