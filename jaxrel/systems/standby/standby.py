"""One unit at work, and spares that can fail while they wait: Weiss (1962)."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import History, InTurn, Lifetime, TimeScale, nested, time_scale_within
from jaxrel.lifetimes.metrics import LIFETIME_METRICS
from jaxrel.numerics.estimate import Estimate, Snapshot, from_zero
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.quadrature.moments import NO_CORNER
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.solver.arguments.capacity import MOST_SPARES, SPARES
from jaxrel.solver.arguments.checks import NON_NEGATIVE, PROBABILITY, Domain, Numbers
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.functions.user_function import UserFunction, checked_corners, with_named
from jaxrel.solver.model import Effort, Methods, Metric, Reach
from jaxrel.systems.pool.spare_pool import SparePool
from jaxrel.systems.standby import arguments
from jaxrel.systems.standby import closed_forms as closed
from jaxrel.systems.standby.general import General
from jaxrel.systems.standby.lives import Lives, each_of, in_turn
from jaxrel.systems.standby.panels import OnPanels
from jaxrel.systems.standby.sampling import Extremes, extremes, play
from jaxrel.systems.standby.states import STATE_METRICS, Turns, from_the_start
from jaxrel.systems.standby.tabulation import StandbyCurves, can_tabulate, tabulate
from jaxrel.systems.standby.units import Installed, StandbyUnits

_TIMES_WORTH_CURVES = 12
_TIMES_WORTH_PANELS = 3


class Standby(Lifetime):
    """One unit works, and `spares` wait in a store where they can fail too.

    When the unit in service fails, dead spares are passed over and the next live one takes its
    place. With g_i the density of the time at which the first i units are all spent,
    R_{i+1}(t) = R_i(t) + switch ∫ g_i(τ) S_storage(τ) R0(τ, t - τ) dτ. One pass gives every number
    of spares.

    Args:
        life: of a unit in service, or a list with one for each unit in order of use.
        spares: the number in store. With a list of lives it may be left out, or be smaller.
        storage: the life of a spare that waits, or a list with one for each. None if they keep.
        installed: how old a spare is when it starts work at time τ. "new": 0. "equivalent_age":
            the age at which `life` has the reliability that `storage` has at τ. "calendar_age": τ.
            Or a function R0(τ, x), written with `jax.numpy`: the chance that it lasts x more.
        switch: the chance that a live spare is put to work. A switch that fails ends the system.
        max_spares: needed only if `spares` is traced and may exceed 64.
        corners: the values of τ or x at which such a function bends, as for `CumulativeHazard`.

    Example:
        >>> import jaxrel as jr
        >>> life, storage = jr.Exponential(rate=1e-3), jr.Exponential(rate=3e-4)
        >>> print(jr.Standby(life, spares=[1, 4], storage=storage).mean().round(1))
        [1769.2 3375.1]
    """

    life: Lives
    spares: Array
    storage: Lives | None
    _mode: str = eqx.field(static=True)
    _function: UserFunction | None
    switch: Array
    max_spares: int | None = eqx.field(static=True)
    corners: Array | None
    _capacity: int = eqx.field(static=True)
    _solution: StandbyCurves | OnPanels | SparePool | None = None  # type: ignore[misc]
    """The system once it is tabulated."""

    domains: ClassVar[dict[str, Domain]] = {
        "spares": SPARES,
        "switch": PROBABILITY,
        "corners": NON_NEGATIVE,
    }
    event_dims: ClassVar[dict[str, int]] = {"corners": 1}
    shared_argument: ClassVar[str | None] = "spares"
    metrics: ClassVar[dict[str, Metric]] = {
        **LIFETIME_METRICS,
        # Chasing the digits of tiny reliabilities would cost a sweep most of its speed.
        "reliability": LIFETIME_METRICS["reliability"].without_wishes(),
        **STATE_METRICS,
    }
    _search: ClassVar[str] = "spares"  # for the optima of a sweep

    def __init__(
        self,
        life: Lifetime | Sequence[Lifetime],
        spares: Numbers | None = None,
        storage: Lifetime | Sequence[Lifetime] | None = None,
        installed: Installed = "new",
        switch: Numbers = 1.0,
        max_spares: int | None = None,
        corners: Numbers | None = None,
    ) -> None:
        self.life = arguments.checked_one_or_each("life", life)
        self.storage = (
            None if storage is None else arguments.checked_one_or_each("storage", storage)
        )
        self.corners = checked_corners(corners)
        self._mode, self._function = arguments.checked_installed(installed, self.life, corners)
        listed = arguments.listed_spares(self.life, self.storage, spares)
        self._set(spares=listed if spares is None else spares, switch=switch)
        self.max_spares, self._capacity = arguments.room_for(self.spares, max_spares, listed)

    @property
    def installed(self) -> Installed:
        return self._mode if self._function is None else self._function.given

    def state_probabilities(self, t: Numbers) -> Array:
        """The chance that 0, 1, ... spares + 1 units are alive, along a last axis. 0 is failure."""
        return plain_call(self, "state_probabilities", t)

    def first_passage_densities(self, t: Numbers) -> Array:
        """The density of the time at which 0, 1, ... spares units or fewer are first left.

        This is the paper's (9), along a last axis. Entry 0 is `density`.
        """
        return plain_call(self, "first_passage_densities", t)

    def _spares_on_offer(self) -> int:
        """The most spares that `_with_spares` takes: those listed, if there is a list."""
        if isinstance(self.life, tuple):
            return len(self.life) - 1
        return len(self.storage) if isinstance(self.storage, tuple) else MOST_SPARES

    def _with_spares(self, spares: np.ndarray) -> "Standby":
        return Standby(
            self.life, spares, self.storage, self.installed, self.switch, corners=self.corners
        )

    def _floor(self, failed: np.ndarray, spares: int) -> np.ndarray:
        """A bound below the unreliability with any number of spares. None above 0 is known."""
        # A spare that died in store is passed over with no switch.
        return np.zeros_like(failed)

    def _consistent(self) -> Array:
        return self.spares <= self._capacity

    def _units(self, effort: Effort) -> StandbyUnits:
        # With no storage life nothing wears, so the equivalent age is 0.
        as_new = self.storage is None and self._mode == "equivalent_age"
        inner = nested(effort)._replace(lower_tail=True, upper_tail=True)
        if self._function is None:
            return StandbyUnits(self.life, self.storage, "new" if as_new else self._mode, inner)
        calls = with_named([self._function.corners((), [0])], self.corners)
        found = [self._function.corners((), [1]), each_of(self.life)[0]._corners()]
        ages = with_named(found, self.corners)
        return StandbyUnits(self.life, self.storage, self._function, inner, calls, ages)

    def _most_spares(self) -> Array:
        most = jnp.max(self.spares)
        return jnp.where((most >= 0) & (most <= self._capacity), most, self._capacity).astype(int)

    def _for_own_spares(self, by_spares: Any) -> Any:
        return jax.tree.map(lambda x: x[self.spares.astype(int)], by_spares)

    def _hazard_ratio(self) -> Array | None:
        """The paper's alpha, if the kinds of the lives alone show that its closed form holds."""
        life, storage, mode = self.life, self.storage, self._mode
        if isinstance(life, tuple) or isinstance(storage, tuple) or life._formulas() is None:
            return None
        own = life._hazard_power()
        # Under a constant hazard a spare's age does not matter.
        ageless = own is not None and own.power == 1 and mode != "function"
        if mode != "calendar_age" and not ageless:
            return None
        if storage is None:
            return jnp.zeros(())
        stored = storage._hazard_power()
        if own is None or stored is None or own.power != stored.power:
            return None
        return (stored.rate / own.rate) ** own.power

    def _time_scale(self) -> TimeScale | None:
        if self.storage is not None or self._function is not None or isinstance(self.life, tuple):
            return None
        return time_scale_within("life", self.life)

    def _as_pool(self) -> SparePool | None:
        """The same system as a pool with one position, if it is one and has no closed form."""
        if isinstance(self._solution, SparePool):
            return self._solution
        units = self._units(Effort())
        cold = units.storage is None and units.installed == "new" and units.alike
        if self._hazard_ratio() is None and (cold or not self._capacity):
            return SparePool(units.first, 1, self.spares, self.switch, self._capacity)
        return None

    def _general(self, effort: Effort) -> General:
        scale = lax.stop_gradient(self._typical())
        return General(
            self._units(effort),
            self.switch,
            self._most_spares(),
            self._capacity,
            scale,
            effort.level,
        )

    def _turns(self, t: Array, effort: Effort) -> Turns:
        """The units' turns at a time t > 0."""
        if (ratio := self._hazard_ratio()) is not None:
            formulas = each_of(self.life)[0]._formulas()
            assert formulas is not None
            hazard, total = formulas._hazard_and_integral(t)
            return closed.proportional_turns(
                hazard, total, ratio, self.switch, self._capacity, effort
            )
        if (pool := self._as_pool()) is not None:
            return closed.cold_turns(pool, t, effort)
        if isinstance(self._solution, StandbyCurves):
            return self._solution.turns(t)
        if isinstance(self._solution, OnPanels):
            return self._solution.turns(self._general(effort), t)
        return self._general(effort).turns(t)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        if (pool := self._as_pool()) is not None:
            return pool._snapshot(t, effort)
        if isinstance(solution := self._solution, StandbyCurves):
            shape = self.spares.shape + t.shape
            return from_zero(
                lambda t: jax.tree.map(lambda x: x.reshape(shape), solution.own.at(t)),
                t,
                self._typical(),
            )

        def at(t: Array) -> Snapshot:
            return from_the_start(
                lambda t: self._for_own_spares(self._turns(t, effort).system), t, self._typical()
            )

        if not t.ndim:
            return at(t)
        shape, each = self.spares.shape + t.shape, chunked_map(at, t.ravel())
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1).reshape(shape), each)

    def _methods(self) -> Methods:
        if (pool := self._as_pool()) is not None:
            return pool._methods()
        if self._hazard_ratio() is not None:
            return Methods()
        inexact = Methods(exact=False, levels=super()._methods().levels)
        if not can_tabulate(self._units(Effort()), self._capacity):
            on_panels = inexact._replace(
                curves_from=_TIMES_WORTH_PANELS, on_panels=True, own_moments=True
            )
            return on_panels if self._capacity > 1 else inexact
        # At one time, one spare is a single integral.
        alone = self._capacity == 1 and super()._methods().exact
        return inexact._replace(curves_from=_TIMES_WORTH_CURVES if alone else 0)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        if self._methods().curves_from == math.inf:
            return self
        if (pool := self._as_pool()) is not None:
            return self._with(_solution=pool._tabulated(reach, effort))
        if self._methods().on_panels:
            found = OnPanels.of(self._general(effort), self._tail_index(), reach, effort)
            return self._with(_solution=found)
        counts = jnp.clip(self.spares, 0, self._capacity).astype(int), self._capacity
        return self._with(
            _solution=tabulate(self._units(effort), self.switch, *counts, reach, effort)
        )

    def _outlasted_by(self) -> InTurn | None:
        lives = each_of(self.life)
        if self._function is not None or not all(life._methods().exact for life in lives):
            return None
        return in_turn(lives, jnp.max(self.spares))

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        pool = self._as_pool()
        return pool._snapshots(times, effort) if pool else super()._snapshots(times, effort)

    def _mean(self, effort: Effort) -> Estimate:
        return self._moment(1, effort)

    def _variance(self, effort: Effort) -> Estimate:
        return self._moment(2, effort)

    def _moment(self, order: int, effort: Effort) -> Estimate:
        if (pool := self._as_pool()) is not None:
            return pool._mean(effort) if order == 1 else pool._variance(effort)
        if self._solution is not None:
            return self._integrated_moment(order, effort)
        if (ratio := self._hazard_ratio()) is None:
            tail_index = vmap(lambda n: self._extremes(n).tail_index)(jnp.ravel(self.spares))
            # Counts that were not asked for still serve the error estimate, so they need a tail.
            by_spares = jnp.full(self._capacity + 1, jnp.min(tail_index))
            by_spares = by_spares.at[jnp.ravel(self.spares).astype(int)].set(tail_index)
            return self._for_own_spares(self._general(effort).moment(order, by_spares))
        own = each_of(self.life)[0]._hazard_power()
        if own is None or own.power != 1:
            return self._integrated_moment(order, effort)
        moments = closed.exponential_moments(
            own.rate, ratio * own.rate, self.switch, self._capacity
        )
        return self._for_own_spares(moments[order - 1])

    def _draw(self, key: Array) -> Array:
        return self._play(key, jnp.zeros(()))[0]

    def _draw_history(self, key: Array, t: Array) -> History:
        end, waiting = self._play(key, t)
        left = jnp.where(end > t, 1 + waiting, 0)
        return History(end > t, left, jnp.minimum(end, t), 1.0 * (end <= t))

    def _play(self, key: Array, t: Array) -> tuple[Array, Array]:
        return play(self._units(Effort()), self.switch, self._most_spares(), key, t)

    def _typical(self) -> Array:
        lives = jnp.stack([life._typical() for life in each_of(self.life)])
        spares = jnp.exp(jnp.mean(jnp.log(self.spares + 1.0))) - 1
        gain = jnp.mean(lives) * (jnp.sqrt(spares) if self._mode == "calendar_age" else spares)
        if self.storage is not None:
            # As for exponential lives: the store's own life caps what spares can add.
            keeps = jnp.mean(jnp.stack([life._typical() for life in each_of(self.storage)]))
            gain = jnp.where(keeps > 0, keeps * jnp.log1p(gain / keeps), 0.0)
        return jnp.where(lives[0] + gain > 0, lives[0] + gain, 1.0)

    def _extremes(self, spares: Array, exact_end: bool = False) -> Extremes:
        spares = jnp.where(spares <= self._capacity, spares, 0).astype(int)
        return extremes(self._units(Effort()), self.switch, spares, exact_end)

    def _for_each_count(self, field: str) -> Array:
        def of(spares: Array) -> Array:
            return getattr(self._extremes(spares, field == "latest"), field)

        return jnp.vectorize(of)(self.spares)

    def _tail_index(self) -> Array:
        if self._like_its_first_unit():
            return each_of(self.life)[0]._tail_index()
        return jnp.min(self._for_each_count("tail_index"))

    def _final_hazard(self) -> Array:
        if self._like_its_first_unit():
            return each_of(self.life)[0]._final_hazard()
        return self._for_each_count("final_hazard")

    def _like_its_first_unit(self) -> bool:
        return not isinstance(self.life, tuple) and self._function is None

    def _support(self) -> tuple[Array, Array]:
        return self._for_each_count("earliest"), self._for_each_count("latest")

    def _corners(self) -> Array:
        if (pool := self._as_pool()) is not None:
            return pool._corners()
        edges = self._general(Effort()).corners()
        return jnp.where(edges < jnp.inf, edges, NO_CORNER) if edges.size > 1 else jnp.zeros(0)
