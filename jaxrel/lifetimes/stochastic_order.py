"""The usual stochastic order between two lives, tested numerically."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.precision import tiny, vast
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.evaluation import as_jax, plain_call
from jaxrel.solver.model import BOTH_TAILS, Effort, Metric, Model

_TIMES_A_ROUND = 48
_ROUNDS = 20
_AROUND_CORNERS = 1 + np.array([-1e-4, -1e-8, -1e-12, 0, 1e-12, 1e-8, 1e-4])
_PAST_NOISE = 15.0  # the least cumulative hazard at which a reliability can be lost in its error


class StochasticOrder(NamedTuple):
    """What `stochastic_order` returns. For one pair of lives it is true if the order holds."""

    holds: Array
    violated_at: Array
    """The time, of those tried, at which the first life is the more reliable by most; else NaN."""
    excess: Array
    """By how much at least. It is 0 if the order holds, or if both reliabilities underflow."""

    def __bool__(self) -> bool:
        return bool(self.holds)


def stochastic_order(first: Lifetime, second: Lifetime) -> StochasticOrder:
    """Whether `first` is the shorter life in the usual stochastic order: R1(t) <= R2(t) for all t.

    The lives' batches broadcast. A violation must exceed their error estimates, so it is certain.
    The order holds if about a thousand times, placed wherever one could hide, show none.

    Example:
        >>> import jaxrel as jr
        >>> order = jr.stochastic_order(jr.Weibull(shape=[2, 3], scale=1), jr.Rayleigh(sigma=1))
        >>> print(order.holds)
        [ True False]
    """
    pair = _Pair(checked_life("first", first), checked_life("second", second))
    found = plain_call(lax.stop_gradient(pair) if is_traced(pair) else pair, "stochastic_order")
    xp = jnp if is_traced(found) else np
    time, excess = xp.moveaxis(xp.asarray(found), -1, 0)
    return StochasticOrder(*map(as_jax, (time < 0, xp.where(time < 0, np.nan, time), excess)))


def telling_times(lives: tuple[Lifetime, ...], each_side: int) -> Array:
    """0, times around each life's corners, and times from its bulk far out into both its tails."""
    reach = np.geomspace(0.05, np.log(vast()), each_side)
    spread = np.exp(np.concatenate([-reach, [0], reach]))
    corners = jnp.concatenate(
        [jnp.append(life._corners(), jnp.stack(life._support())) for life in lives]
    )
    times = [jnp.zeros(1), jnp.outer(corners, _AROUND_CORNERS).ravel()]
    everything = jnp.concatenate(times + [life._typical() * spread for life in lives])
    return jnp.where(jnp.isfinite(everything), everything, 0.0)


def allowed_doubt(xp: Any, value: Any, _: Any) -> Any:
    """The error allowed in an answer that holds times as well as chances."""
    return 1e-8 * xp.maximum(xp.abs(value), 1)


class _Pair(Model):
    first: Lifetime
    second: Lifetime

    metrics: ClassVar[dict[str, Metric]] = {
        "stochastic_order": Metric(
            None,
            None,
            lambda pair, _, effort: pair._worst(effort),
            allowed_doubt,
            BOTH_TAILS,
            entries=lambda _: 2,
        )
    }

    def _worst(self, effort: Effort) -> Estimate:
        """The time of the worst violation, or -1, and its size."""
        times, (least, most) = self._search(effort)
        # Cumulative hazards keep their digits in both tails, even after R underflows.
        violated = (least[1] > most[0]) & (least[1] > tiny()) & (most[0] < 1 / tiny())
        log_excess = jnp.where(
            violated, jnp.log(-jnp.expm1(most[0] - least[1])) - most[0], -jnp.inf
        )
        worst = jnp.argmax(log_excess)
        undecided = jnp.where(most[0] > _PAST_NOISE, 0.0, jnp.exp(-least[0]) - jnp.exp(-most[1]))
        return Estimate(
            jnp.stack([jnp.where(violated[worst], times[worst], -1.0), jnp.exp(log_excess[worst])]),
            jnp.full(2, jnp.where(violated[worst], 0.0, jnp.max(undecided, initial=0.0))),
        )

    def _search(self, effort: Effort) -> tuple[Array, Array]:
        """Times, and bounds of shape (2, life, time) on the cumulative hazards there."""
        planned = telling_times((self.first, self.second), 16)
        first_rounds = -(-len(planned) // _TIMES_A_ROUND)
        rounds = first_rounds + _ROUNDS
        times = jnp.pad(planned, (0, rounds * _TIMES_A_ROUND - len(planned)))

        def sample(i: Array, known: tuple[Array, Array]) -> tuple[Array, Array]:
            times, bounds = known
            slots = i * _TIMES_A_ROUND + np.arange(_TIMES_A_ROUND)
            chosen = jnp.where(i < first_rounds, times[slots], _suspect_times(times, bounds))
            found = [
                vmap(lambda t, x=x: _bounds(x, t, effort), out_axes=1)(chosen)
                for x in (self.first, self.second)
            ]
            return times.at[slots].set(chosen), bounds.at[..., slots].set(jnp.stack(found, axis=1))

        return lax.fori_loop(0, rounds, sample, (times, jnp.zeros((2, 2, len(times)))))


def _bounds(life: Lifetime, t: Array, effort: Effort) -> Array:
    total, error = life._hazards(t, effort)[1]
    known = jnp.stack([jnp.maximum(total - error, 0.0), total + error])
    unknown = jnp.stack([jnp.where(total > _PAST_NOISE, _PAST_NOISE, 0.0), jnp.inf])
    return jnp.where(
        (error < jnp.inf) & (total >= 0) & ((error < 1) | (error < 1e-6 * total)), known, unknown
    )


def _suspect_times(times: Array, bounds: Array) -> Array:
    """The middles of the gaps that could hide most. Neither curve can fall within one."""
    order = jnp.argsort(times)
    times = times[order]
    # On this scale the bulk counts for most, but no part of either tail for nothing.
    least, most = jnp.arcsinh(jnp.log(jnp.clip(bounds[..., order], tiny(), 1 / tiny())))
    room = least[1, 1:] - most[0, :-1]
    can_split = (times[:-1] > 0) & (times[1:] > times[:-1] * (1 + 1e-11))
    _, gaps = lax.top_k(jnp.where(can_split, room, -jnp.inf), _TIMES_A_ROUND)
    return jnp.sqrt(times[gaps]) * jnp.sqrt(times[gaps + 1])
