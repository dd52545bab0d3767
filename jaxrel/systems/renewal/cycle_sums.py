"""An alternating renewal process, one failure and one repair at a time.

One inversion cannot follow a corner at the very time asked for, a deep trough between two cycles,
or many cycles that stay in step. Then only a few cycles matter, and each is a sum of lives. Where
more than these few could be the current one, the process has forgotten its phase.
"""

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes import convolution
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.numerics.estimate import Estimate, Snapshot, better, rounded
from jaxrel.numerics.loops import when
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.grid import LEVELS
from jaxrel.solver.model import Effort
from jaxrel.systems.renewal.alternating import Quantity, Renewal

_CYCLES = 24
_EVENTS = np.arange(2 * _CYCLES + 1)
_UPS, _DOWNS = (_EVENTS + 1) // 2, _EVENTS // 2
"""How many of each lie before an event. The even events are starts, and the odd ones failures."""
_MAX_PARTS, _MAX_EXACT_PARTS = 40, 4000


def renewal_at(renewal: Renewal, quantity: Quantity, t: Array, effort: Effort) -> Estimate:
    """The quantity at one finite time, by whichever way does better."""
    up, down = map(FailureFreeTime.of, renewal)
    if up.is_fixed and down.is_fixed:
        return _like_clockwork(up.wait, down.wait, quantity, t)
    if quantity == "downtime" or not _follows_events(renewal, effort):
        found = renewal.at(quantity, t, effort, None)
    else:
        found = _by_events(renewal, quantity, t, effort)
    return _clipped(found, quantity)


def renewal_on_bands(renewal: Renewal, quantity: Quantity, bands: Bands) -> Estimate:
    return _clipped(bands.map(lambda band: renewal.on_band(quantity, band)), quantity)


def _clipped(found: Estimate, quantity: Quantity) -> Estimate:
    most = jnp.inf if quantity in ("failures", "intensity") else 1.0
    value = jnp.where(found.value < 0, 0.0, jnp.where(found.value > most, most, found.value))
    return Estimate(value, jnp.maximum(found.error, jnp.abs(value - found.value)))


def _follows_events(renewal: Renewal, effort: Effort) -> bool:
    cornered = any(life._has_late_corners() for life in renewal)
    return effort.level >= (2 if cornered else 3)


def _like_clockwork(up: Array, down: Array, quantity: Quantity, t: Array) -> Estimate:
    cycles = jnp.round(t / (up + down))
    cycles -= convolution.time_since(cycles * (up + down), t) < 0
    since_failure = convolution.time_since(cycles * (up + down) + up, t)
    is_down = 1.0 * (since_failure >= 0)
    downtime = jnp.where(t > 0, (cycles * down + is_down * since_failure) / t, is_down)
    found = {"failures": cycles + is_down, "down": is_down, "downtime": downtime}
    return rounded(found.get(quantity, 0.0))


def _by_events(renewal: Renewal, quantity: Quantity, t: Array, effort: Effort) -> Estimate:
    before = jnp.round(renewal.cycles_by(t, effort)) - _CYCLES // 2
    before = jnp.where(before > 0, jnp.minimum(before, 2**30), 0).astype(int)
    both = renewal.at(quantity, t, effort, before + _CYCLES)
    whole, later = (Estimate(both.value[i], both.error[i]) for i in range(2))

    def from_events() -> Estimate:
        inner = effort if effort.level == LEVELS - 1 else effort._replace(level=effort.level - 1)
        events = _events(renewal, before, t, inner)
        failure, restart = (jax.tree.map(lambda x, i=i: x[i::2], events) for i in (1, 2))
        not_begun = events.reliability[0] + events.error[0]
        all_over = events.unreliability[-1] + events.error[-1]
        if quantity == "failures":
            value = before + jnp.sum(failure.unreliability)
            error = jnp.sum(failure.error) + before * not_begun
            all_over *= 1 + jnp.abs(whole.value) + whole.error
        elif quantity == "intensity":
            # No event's density is far above the number of events over the time.
            value, steepest = jnp.sum(failure.density), 10 * (before + _CYCLES) / t
            error = jnp.sum(failure.density_error) + steepest * not_begun
            all_over *= steepest
        else:
            value = jnp.sum(
                jnp.where(
                    failure.unreliability < restart.reliability,
                    failure.unreliability - restart.unreliability,
                    restart.reliability - failure.reliability,
                )
            )
            error = jnp.sum(failure.error + restart.error) + not_begun
        rest = better(Estimate(jnp.zeros(()), all_over), later)
        return better(whole, Estimate(value + rest.value, error + rest.error))

    least = 0.0 if quantity == "intensity" else 1.0
    good = whole.error < 1e-9 * jnp.minimum(100 * whole.value, jnp.maximum(whole.value, least))
    return when(~good | (effort.level == LEVELS - 1), from_events, whole)


def _events(renewal: Renewal, before: Array, t: Array, effort: Effort) -> Snapshot:
    """The distributions of the times of the events that follow `before` whole cycles."""
    up, down = (life._expansion(split=False) for life in renewal)
    ups, downs = before + _UPS, before + _DOWNS
    counts = jnp.hstack([ups[:, None] * up.counts, downs[:, None] * down.counts])
    delays = ups * up.delays + downs * down.delays
    events = convolution.repeated_at(up.then(down), counts, delays, t, effort)

    early = _early_events(renewal, t, effort)
    early = early._replace(error=jnp.where(before > 0, jnp.inf, early.error))
    known = slice(1, 1 + len(early.error))
    improved = jax.tree.map(lambda x: x[known], events).improved(early)
    return jax.tree.map(lambda x, y: x.at[known].set(y), events, improved).clipped()


def _early_events(renewal: Renewal, t: Array, effort: Effort) -> Snapshot:
    """The first failure and, split at their corners, as many more events as have few parts."""
    first = jax.tree.map(lambda x: x[None], renewal.up._snapshot(t, effort))
    up, down = (life._expansion(split=True) for life in renewal)
    if up.parts == down.parts == 1:
        return first
    budget = _MAX_EXACT_PARTS if convolution.is_exact(up.then(down)) else _MAX_PARTS
    sums: list[Expansion] = []
    for ups, downs in zip(_UPS[2:].tolist(), _DOWNS[2:].tolist(), strict=True):
        budget -= up.repeated_parts(ups) * down.repeated_parts(downs)
        if budget < 0:
            break
        sums.append(up.repeats(ups, ups)[0].then(down.repeats(downs, downs)[0]))
    if not sums:
        return first
    together = sums[0]._replace(
        counts=np.concatenate([each.counts for each in sums]),
        weights=jnp.concatenate([each.weights for each in sums]),
        shifts=jnp.concatenate([each.delays for each in sums]),
    )
    owner = np.repeat(np.arange(len(sums)), [each.parts for each in sums])
    return jax.tree.map(jnp.append, first, convolution.added_up(together, owner, t, effort))
