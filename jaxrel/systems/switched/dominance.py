"""When scheme 1 beats scheme 2: Propositions 2 and 3 of Jeddi and Doostparast (2023)."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxrel.arrays import jnp, jvp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.copulas.base import Copula, Span
from jaxrel.lifetimes.copulas.joint_survival import JointSurvival
from jaxrel.lifetimes.stochastic_order import allowed_doubt, stochastic_order, telling_times
from jaxrel.numerics.estimate import Estimate
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import tiny, vast
from jaxrel.numerics.roots import bisect
from jaxrel.numerics.stable import quotient
from jaxrel.solver.arguments.checks import is_traced
from jaxrel.solver.evaluation import as_jax, plain_call
from jaxrel.solver.model import Effort, Metric, Model
from jaxrel.systems.switched.base import each

_REASONS = (
    "",
    "first is not stochastically shorter than second",
    "first is not shorter than second once the spare is known to survive",
    "no switch time τ keeps P(first > τ | second > t, spare > t) at 1/2 or less for all t > τ",
    "P(second > τ | first > t, spare > t) is below 1/2 for some t > τ once τ is late enough",
    "the conditional chances lose too many digits in the tail to be tested",
    "an argument is not allowed",
)
_EFFORT = Effort(0, True, True)
_HALVINGS = 44


class DominanceWindow(NamedTuple):
    """Scheme 1 is at least as reliable as scheme 2, at every t, if start <= switch_time < end."""

    start: Array
    """The window's start: NaN, like `end`, unless the hypotheses hold."""
    end: Array
    holds: Array
    failed_hypothesis: Array
    """0 if none fails, and otherwise the number of the first that does. See `reason`."""
    violated_at: Array
    """A time at which hypothesis 1 or 2 fails, or NaN."""

    @property
    def reason(self) -> Any:
        """The failed hypothesis in words, or "": a string, or an array of them for a batch."""
        words = np.array(_REASONS)[np.asarray(self.failed_hypothesis)]
        return words if np.ndim(words) else str(words)

    def __bool__(self) -> bool:
        return bool(self.holds)


def dominance_window(
    lives: tuple[Lifetime, ...], joint: Copula | JointSurvival | None, shape: tuple[int, ...]
) -> DominanceWindow:
    """The window for the two units and the spare, with fields of the given shape."""
    order = stochastic_order(*lives[:2])
    xp = jnp if is_traced(lives, joint, order) else np
    ordered, violated_at = map(xp.asarray, order[:2])
    if joint is None:
        start, end = (xp.asarray(life.quantile(0.5)) for life in lives[:2])
        failed = xp.where(ordered, 0, 1)
    else:
        found = xp.asarray(plain_call(_Conditions(lives, joint), "dominance_window"))
        start, end, failed, time = xp.moveaxis(found, -1, 0)
        failed = xp.where(ordered, failed, 1)
        violated_at = xp.where(failed == 2, time, violated_at)
    failed = xp.where(xp.isnan(start + end), len(_REASONS) - 1, failed).astype(int)
    start, end = (xp.where(failed == 0, x, np.nan) for x in (start, end))
    fields = (start, end, failed == 0, failed, violated_at)
    return DominanceWindow(*(as_jax(xp.broadcast_to(x, shape)) for x in fields))


class _Conditions(Model):
    """The rest of Proposition 2. A mark stands for a time, in the form that `joint` takes."""

    lives: tuple[Lifetime, ...]
    joint: Copula | JointSurvival

    metrics: ClassVar[dict[str, Metric]] = {
        "dominance_window": Metric(
            None, None, lambda self, *_: self._window(), allowed_doubt, entries=lambda _: 4
        )
    }

    def _marks(self, t: Array) -> Array:
        """The marks, of shape (life, 2): its two tails, or the time twice."""
        if isinstance(self.joint, JointSurvival):
            return jnp.full((3, 2), t)
        now = each(self.lives, lambda life: life._snapshot(t, _EFFORT))
        # Smaller chances would underflow in a product, and by now a condition has its limit.
        floor = jnp.where(t < each(self.lives, lambda life: life._support()[1]), 1 / vast(), 0.0)
        return jnp.stack([now.unreliability, jnp.maximum(now.reliability, floor)], axis=1)

    def _outlast(self, marks: Array) -> Estimate:
        if isinstance(self.joint, JointSurvival):
            return self.joint._estimate(marks[:, 0])
        return self.joint._chance(
            Span(marks[:, 0], marks[:, 1], jnp.zeros(3)), jnp.arange(3), _EFFORT
        )

    def _with_unit_at(self, unit_marks: Array, late: Array) -> Estimate:
        """For each unit, the chance that it outlasts its own mark and the others theirs."""
        own = np.eye(2, 3, dtype=bool)[..., None]
        return vmap(self._outlast)(jnp.where(own, unit_marks, late))

    def _window(self) -> Estimate:
        """The start, the end, the failed hypothesis, and the time at which the second fails."""
        fixed = lax.stop_gradient(self)
        times = jnp.sort(telling_times(fixed.lives, 12))
        grid = chunked_map(self._marks, times, 32)
        anytime = jnp.array([0.0, 0.0 if isinstance(self.joint, JointSurvival) else 1.0])

        def margins(self: _Conditions, grid: Array, switch: Array) -> Array:
            """The least margin by which each unit's conditional chance is on its side of 1/2."""
            at_switch = self._marks(switch)
            late = jnp.where((times > switch)[:, None, None], grid, at_switch)
            both = vmap(vmap(self._with_unit_at, (None, 0)), (0, None))(
                jnp.stack([at_switch, anytime + 0 * at_switch]), late
            )
            share = quotient(both.value[0], both.value[1])
            doubt = lax.stop_gradient((both.error[0] + both.error[1]) / jnp.abs(both.value[1]))
            margin = np.array([1, -1]) * (0.5 - share) - doubt
            possible = jnp.abs(both.value[1]) + both.error[1] > 1e20 * tiny()
            return jnp.min(jnp.where(possible, margin, 1.0), axis=0)

        def margin(switch: Array) -> Array:
            return margins(fixed, lax.stop_gradient(grid), switch)

        scanned = lax.map(margin, times) >= 0
        opens = jnp.argmax(scanned[:, 0])
        closing = ~scanned[:, 1] & (np.arange(len(times)) >= opens)
        after = jnp.stack([opens, jnp.argmax(closing)])
        ends = _crossings(margin, times[jnp.maximum(after - 1, 0)], times[after])

        # One step of Newton's method, of length 0, gives the ends their derivatives.
        def own_margin(switch: Array, unit: Array) -> tuple[Array, Array]:
            return jvp(lambda x: margins(self, grid, x)[unit], (switch,), (jnp.ones(()),))

        left, slope = vmap(own_margin)(ends, jnp.arange(2))
        step = (left - lax.stop_gradient(left)) / lax.stop_gradient(slope)
        start, end = ends - jnp.where(jnp.abs(slope) > 0, step, 0.0)
        start = jnp.where(jnp.any(scanned[:, 0]), start, jnp.inf)
        end = jnp.where(jnp.any(closing), end, jnp.inf)
        forced, limits = self._limits()
        start, end = jnp.where(forced, limits, jnp.stack([start, end]))

        pairs = vmap(fixed._with_unit_at, (None, 0))(anytime, lax.stop_gradient(grid))
        excess = pairs.value[:, 1] - pairs.value[:, 0] - jnp.sum(pairs.error, axis=1)
        unordered = jnp.nan_to_num(excess - 1e-9 * pairs.value[:, 1]) > 0
        blurred = jnp.any(pairs.error > 1e-4 * jnp.abs(pairs.value) + 1e20 * tiny())
        is_open = (start < jnp.inf) & (end >= start * (1 - 1e-8))
        failed = jnp.select(
            [jnp.any(unordered), is_open, *forced, blurred, start == jnp.inf], [2, 0, 3, 4, 5, 3], 4
        )
        time = times[jnp.argmax(jnp.where(unordered, excess, -1.0))]
        return Estimate(jnp.stack([start, jnp.maximum(start, end), failed, time]), jnp.zeros(4))

    def _limits(self) -> tuple[Array, Array]:
        """Whether each end is set by t growing without end, too slowly for any grid; and where."""
        if isinstance(self.joint, JointSurvival):
            return jnp.zeros(2, bool), jnp.zeros(2)
        first, last = each(self.lives, lambda life: life._support())
        fades = each(self.lives, lambda life: life._tail_index()) > 0
        endless = (last[1::-1] == jnp.inf) & (last[2] == jnp.inf) & (fades[1::-1] | fades[2])
        return endless & (self.joint._pull() == np.array([1, -1])), jnp.stack([last[0], first[1]])


def _crossings(margin: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The times at which, between two times each, the first margin reaches 0 and the second falls
    below it.
    """

    def time(share: Array) -> Array:
        return low ** (1 - share) * high**share

    def is_early(share: Array) -> Array:
        return (jnp.diagonal(vmap(margin)(time(share))) >= 0) != np.array([True, False])

    return time(bisect(is_early, jnp.zeros_like(low), 1.0, _HALVINGS)[1])
