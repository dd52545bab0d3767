"""A standby system with any corners, whose grid is solved once for all the times."""

import equinox as eqx
from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.tabulation import horizon_for
from jaxrel.numerics.estimate import Estimate, Snapshot, select
from jaxrel.solver.model import Effort, Reach
from jaxrel.systems.standby.general import Followed, General
from jaxrel.systems.standby.lives import each_of, in_turn
from jaxrel.systems.standby.states import Turns

_FASTEST_FADING = 3.0  # as a power of time


class OnPanels(eqx.Module):
    known: Followed
    fading: Array
    """The power of time with which what is left at the horizon is taken to fall."""
    level: int = eqx.field(static=True)

    @staticmethod
    def of(general: General, tail_index: Array, reach: Reach, effort: Effort) -> "OnPanels":
        lives = each_of(general.units.life)[: general.capacity + 1]
        until = horizon_for(in_turn(lives, general.spares), reach, effort)
        fading = lax.stop_gradient(jnp.minimum(tail_index, _FASTEST_FADING)) * (reach.order > 0)
        return OnPanels(general.followed(until, reach.order > 0), fading, general.level)

    def turns(self, general: General, t: Array) -> Turns:
        """Past the horizon, all that is known is how little was left at it."""
        horizon = self.known.horizon
        late = t > horizon
        now = general._replace(level=self.level).turns(jnp.where(late, horizon, t), self.known)
        last, t = lax.stop_gradient((now.system, jnp.where(late, t, horizon)))
        fade, zero = (horizon / t) ** self.fading, jnp.zeros_like(last.error)
        bound = (last.reliability + last.error) * fade
        rate = (bound + last.density * horizon * fade) / t
        over = Snapshot(zero, 1 + zero, bound, zero, rate)
        return select(late, Turns(over, Estimate(zero, bound), Estimate(zero, rate)), now)
