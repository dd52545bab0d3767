"""The event of one set of a common-cause group, as a share of the members' own."""

from typing import ClassVar

import jax
from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.lifetimes.base import History, Lifetime
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, better, rounded, select
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.solver.arguments.checks import PROBABILITY, Domain
from jaxrel.solver.model import Effort, Methods


class Share(Lifetime):
    life: Lifetime
    share: Array
    domains: ClassVar[dict[str, Domain]] = {"share": PROBABILITY}

    def _is_timeless(self) -> bool:
        return self.life._is_timeless()

    def _methods(self) -> Methods:
        return super()._methods()._replace(renews=False)

    def _typical(self) -> Array:
        return self.life._typical()

    def _corners(self) -> Array:
        return self.life._corners()


class ChanceShare(Share):
    """It is down when the `life` is, if a coin that is tossed once says so."""

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return self._scaled(self.life._snapshot(t, effort))

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return self._scaled_uptime(self.life._uptime(t, effort))

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        return vmap(self._scaled_uptime)(self.life._uptimes(bands, effort))

    def _steady_uptime(self, effort: Effort) -> Uptime:
        return self._scaled_uptime(self.life._steady_uptime(effort))

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        return self._scaled(self.life._flow(t, effort))

    def _steady_flow(self, effort: Effort) -> Snapshot:
        return self._scaled(self.life._steady_flow(effort))

    def _scaled_uptime(self, now: Uptime) -> Uptime:
        return Uptime(*shared_chance(self.share, *now))

    def _scaled(self, now: Snapshot) -> Snapshot:
        rates = (_times(self.share, x) for x in now[3:])
        return Snapshot(*shared_chance(self.share, *now[:3]), *rates)

    def _tail_index(self) -> Array:
        return jnp.where(self.share < 1, 0.0, self.life._tail_index())

    def _final_hazard(self) -> Array:
        return jnp.where(self.share < 1, 0.0, self.life._final_hazard())

    def _support(self) -> tuple[Array, Array]:
        start, end = self.life._support()
        return jnp.where(self.share > 0, start, jnp.inf), jnp.where(self.share < 1, jnp.inf, end)

    def _comes_back(self) -> bool:
        return self.life._comes_back()

    def _may_come_back(self) -> bool:
        return self.life._may_come_back()

    def _draw(self, key: Array) -> Array:
        coin, own = jax.random.split(key)
        return jnp.where(jax.random.uniform(coin) < self.share, self.life._draw(own), jnp.inf)

    def _draw_history(self, key: Array, t: Array) -> History:
        coin, own = jax.random.split(key)
        unharmed = History(jnp.ones((), bool), jnp.zeros((), int), t, jnp.zeros(()))
        is_hit = jax.random.uniform(coin) < self.share
        return select(is_hit, self.life._draw_history(own, t), unharmed)


class HazardShare(Share):
    """Its hazard is that share of the `life`'s."""

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        return self._snapshot_and_hazards(t, effort)[0]

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        return self._snapshot_and_hazards(t, effort)[1:]

    def _snapshot_and_hazards(
        self, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        now, *own = self.life._snapshot_and_hazards(t, effort)
        # A stand-in may know the snapshot alone.
        pairs = zip(own, self.life._hazards_of(now, t), strict=True)
        found = [_unless_unknown(*pair) for pair in pairs]
        hazard, total = jax.tree.map(lambda x: _times(self.share, x), found)
        up, down = jnp.exp(-total.value), -jnp.expm1(-total.value)
        # Where the life's reliability has no digit, it is still known to be small.
        most = (now.reliability + now.error) ** self.share
        error = jnp.fmin(up * jnp.expm1(total.error), most)
        error += rounded(jnp.minimum(up, down)).error
        density = _times(up, hazard.value)
        spread = _times(up, hazard.error) + _times(error, hazard.value) + 16 * epsilon() * density
        return Snapshot(up, down, error, density, spread), hazard, total

    def _tail_index(self) -> Array:
        return _times(self.share, self.life._tail_index())

    def _final_hazard(self) -> Array:
        return _times(self.share, self.life._final_hazard())

    def _support(self) -> tuple[Array, Array]:
        return select(self.share > 0, self.life._support(), (jnp.full((), jnp.inf),) * 2)

    def _outlasted_by(self) -> None:
        return None


def shared_chance(share: Array, up: Array, down: Array, error: Array) -> tuple[Array, Array, Array]:
    up, down = (1 - share) + share * up, share * down
    return up, down, _times(share, error) + 4 * epsilon() * jnp.minimum(up, down)


def _unless_unknown(first: Estimate, second: Estimate) -> Estimate:
    return select(jnp.isfinite(first.error), first, better(first, second))


def _times(factor: Array, value: Array) -> Array:
    """With 0 times infinity as 0."""
    return factor * jnp.where((factor == 0) & ~jnp.isfinite(value), 0.0, value)
