"""The reliability of two units and a switched spare whose lives a copula joins.

Life 0 is the unit backed first, 1 the other and 2 the spare. A unit fails early (by the switch, or
by t if that comes first), in the middle (after the switch and by t) or late (after t).
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jit, jnp, lax, vmap
from jaxrel.lifetimes.copulas.base import Copula, Members, Span
from jaxrel.numerics.estimate import Estimate, Snapshot, select
from jaxrel.numerics.precision import tiny
from jaxrel.solver.model import Effort
from jaxrel.systems.switched.base import finite, with_infinities

# A life's spans. One that is NOW is the condition of a conditional chance.
_EARLY, _MIDDLE, _LATE, _NOT_EARLY, _NOT_LATE, _ANY, _NOW, _FATAL_TO_0, _FATAL_TO_1 = range(9)

_WORKING = [(_LATE, _LATE, _ANY), (_EARLY, _LATE, _LATE), (_LATE, _MIDDLE, _LATE)]
_FAILED = [  # besides an early failure of unit 1
    (_MIDDLE, _NOT_EARLY, _ANY),
    (_EARLY, _MIDDLE, _ANY),
    (_EARLY, _LATE, _NOT_LATE),
    (_LATE, _MIDDLE, _NOT_LATE),
]
_FAILING = [
    (_NOW, _LATE, _FATAL_TO_0),
    (_NOW, _MIDDLE, _LATE),
    (_LATE, _NOW, _FATAL_TO_1),
    (_EARLY, _NOW, _LATE),
    (_EARLY, _LATE, _NOW),
    (_LATE, _MIDDLE, _NOW),
]


@partial(jit, static_argnames="effort")  # so that every metric shares one trace
def joined(
    copula: Copula,
    members: Members,
    then: Snapshot,
    now: Snapshot,
    middle: Estimate,
    switched: Array,
    effort: Effort,
) -> Snapshot:
    """The system's distribution, from the three lives at the end of the early span and at t, and
    their middle chances.
    """
    doubt = partial(_doubt, copula._sensitivity(), then, now)
    # A middle span is a difference, so it may have fewer digits than its two ends.
    middle_share = middle.error / jnp.maximum(middle.value, tiny())
    unseen = jnp.where(middle.value > tiny(), 0.0, middle.error)[:2]

    def chances(
        spans: Span, boxes: Sequence[tuple[int, ...]], formula: Callable[..., Estimate]
    ) -> Estimate:
        kinds = np.array(boxes)
        lives = np.argsort(np.vectorize(_place)(kinds), axis=1, kind="stable")
        chosen = jax.tree.map(lambda x: x[np.take_along_axis(kinds, lives, 1), lives], spans)
        found = vmap(partial(formula, effort=effort))(chosen, members[lives])
        shares = jnp.sum(jnp.where(kinds == _MIDDLE, middle_share, 0.0), axis=1)
        return Estimate(found.value, found.error + shares * jnp.abs(found.value))

    boxes = chances(_spans(then, now, middle.value, switched), _WORKING + _FAILED, copula._chance)
    working = jax.tree.map(lambda x: jnp.sum(x[: len(_WORKING)]), boxes)
    failed = jax.tree.map(lambda x: jnp.sum(x[len(_WORKING) :]), boxes)
    unreliability = failed.value + then.unreliability[1]

    # Without one of the units there is no reliability left to be wrong about.
    ceiling = jnp.sum((now.reliability + now.error)[:2])
    working_doubt = jnp.minimum(doubt(working.value) + unseen[1], ceiling + working.value)
    failed_doubt = doubt(unreliability) + jnp.sum(unseen)

    fatal = chances(
        _spans_just_after(then, now, middle.value, switched), _FAILING, copula._chance_given
    )
    rates, rate_errors = (jnp.repeat(x, 2) for x in (finite(now.density), now.density_error))
    errors = rates * (fatal.error + doubt(fatal.value)) + rate_errors * fatal.value
    density = Estimate(jnp.sum(rates * fatal.value), jnp.sum(errors))
    return Snapshot.reconciled(
        Estimate(working.value, working.error + working_doubt),
        Estimate(unreliability, failed.error + failed_doubt),
        with_infinities(density, now.density),
    ).clipped()


def _spans(then: Snapshot, now: Snapshot, middle: Array, switched: Array) -> Span:
    """The spans, of shape (kind, life)."""
    zero = jnp.zeros(3)
    not_late, anytime = Span(zero, now.unreliability, now.reliability), Span(zero, zero + 1, zero)
    return Span.box(
        Span(zero, then.unreliability, then.reliability),
        Span(then.unreliability, middle, now.reliability),
        Span(now.unreliability, now.reliability, zero),
        Span(then.unreliability, then.reliability, zero),
        not_late,
        anytime,
        Span(now.unreliability, zero, now.reliability),
        # The backed unit's failure ends the system only if the spare is dead.
        select(switched, anytime, not_late),
        select(switched, not_late, anytime),
    )


def _spans_just_after(then: Snapshot, now: Snapshot, middle: Array, switched: Array) -> Span:
    """The spans an instant later.

    Where several lives begin to fail at once, a copula needs the ratios of their chances.
    """
    begins = (now.unreliability == 0) & (now.density > 0) & jnp.all(now.density < jnp.inf)
    step = lax.stop_gradient(jnp.where(begins, now.density / jnp.max(now.density), 0.0))
    step *= 1e25 * tiny()
    then = then._replace(unreliability=then.unreliability + jnp.where(switched, 0.0, step))
    now = now._replace(unreliability=now.unreliability + step)
    return _spans(then, now, middle + jnp.where(switched, step, 0.0), switched)


def _place(kind: int) -> int:
    """A copula takes a condition first, and a span with no end last."""
    return 0 if kind == _NOW else 2 if kind in (_LATE, _NOT_EARLY, _ANY) else 1


def _doubt(sensitivity: Array, then: Snapshot, now: Snapshot, chance: Array) -> Array:
    """The error that the lives' own errors cause. None can cause more than its own size."""
    lives = jax.tree.map(jnp.append, then, now)
    smaller = jnp.maximum(jnp.minimum(lives.reliability, lives.unreliability), tiny())
    gain = sensitivity * jnp.abs(chance)[..., None] / smaller
    return jnp.sum(
        lives.error * jnp.where(lives.error < smaller, jnp.minimum(gain, 1.0), 1.0), axis=-1
    )
