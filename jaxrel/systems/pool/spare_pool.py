"""Units in series that share a store of cold spares: Morrison and David (1960)."""

import math
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import jnp
from jaxrel.lifetimes import convolution
from jaxrel.lifetimes.base import (
    InTurn,
    Lifetime,
    TimeScale,
    checked_life,
    nested,
    time_scale_within,
)
from jaxrel.lifetimes.distributions.aged import require_survivable
from jaxrel.lifetimes.failure_free_time import FailureFreeTime
from jaxrel.lifetimes.metrics import LIFETIME_METRICS, relative
from jaxrel.lifetimes.tabulated_parts import TabulatedParts, has_smooth_parts
from jaxrel.lifetimes.tabulation import (
    Tabulated,
    horizon_for,
    is_hopeful,
    is_smooth,
    nested_on_curves,
    snapshots_at,
    tabulated_sums,
)
from jaxrel.numerics.estimate import Estimate, Snapshot, from_zero, rounded, select
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.quadrature.marching import march
from jaxrel.numerics.quadrature.moments import Moment
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.grid import BAND_GRIDS, USUAL_BAND_LEVELS
from jaxrel.numerics.transforms.inversion import Band
from jaxrel.solver.arguments.capacity import MOST_SPARES, SPARES, capacity_for, declared_limit
from jaxrel.solver.arguments.checks import NON_NEGATIVE, PROBABILITY, Domain, Numbers, count
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Effort, Methods, Metric, Reach
from jaxrel.systems.pool.aged_units import AgedPositions, checked_ages
from jaxrel.systems.pool.draws import first_vacancy, later_vacancy
from jaxrel.systems.pool.failure_counts import (
    FEW_COUNTS,
    is_long,
    pooled,
    pooled_roughly,
    pooled_unlike,
)
from jaxrel.systems.pool.mean_bounds import (
    MeanBounds,
    mean_bounds,
    order_statistic_mean,
    relative_advantage,
)
from jaxrel.systems.pool.vacancies.arguments import is_solvable, require_solvable
from jaxrel.systems.pool.vacancies.distribution import (
    RedundantPositions,
    on_own_curves,
)

_MOST_ON_CURVES = 64  # spares. Longer sums are too narrow for a grid in log time.
_TIMES_WORTH_CURVES = 12


class SparePool(Lifetime):
    """`active` like units in series, which share `spares` cold spares.

    The system ends at the first failure that finds the store empty. With P_j the chance that one
    position has had exactly j failures, R(t) is the sum of the coefficients of z^0 to z^spares in
    (Σ P_j switch^j z^j)^active. One pass gives every number of spares.

    Args:
        life: of one unit in service.
        active: the number of units in service.
        spares: the number in store, not counting those in service.
        switch: the chance that a replacement succeeds. One that fails ends the system.
        max_spares: needed only if `spares` is traced and may exceed 64.
        ages: of the units now in service, along a last axis: one for each, or one for all. The
            spares are new.
        needed: how many positions must be filled; all by default. With fewer, a failure that
            finds the store empty leaves its position empty, and the system works on.

    Example:
        >>> import jaxrel as jr
        >>> pool = jr.SparePool(life=jr.Weibull(shape=1.5, scale=1000), active=4, spares=[2, 8])
        >>> print(pool.reliability(2000).round(6))
        [0.002535 0.647062]
    """

    life: Lifetime
    active: Array
    spares: Array
    switch: Array
    ages: Array | None
    needed: Array | None
    max_spares: int | None = eqx.field(static=True)
    _capacity: int = eqx.field(static=True)
    _solution: Tabulated | TabulatedParts | None = None  # type: ignore[misc]
    """The sums of 2, 3, ... lives, once they are tabulated."""

    domains: ClassVar[dict[str, Domain]] = {
        "active": count(1),
        "spares": SPARES,
        "switch": PROBABILITY,
        "ages": NON_NEGATIVE,
        "needed": count(1),
    }
    event_dims: ClassVar[dict[str, int]] = {"ages": 1}
    shared_argument: ClassVar[str | None] = "spares"
    metrics: ClassVar[dict[str, Metric]] = {
        **LIFETIME_METRICS,
        # Chasing the digits of tiny reliabilities would cost a sweep most of its speed.
        "reliability": LIFETIME_METRICS["reliability"].without_wishes(),
        "relative_advantage": Metric(
            None, None, lambda pool, _, effort: relative_advantage(pool, effort), relative(2e-8)
        ),
        "order_statistic_mean": Metric(
            "rank", count(1, MOST_SPARES + 1), order_statistic_mean, relative(1e-8)
        ),
    }
    _search: ClassVar[str] = "spares"  # for the optima of a sweep

    def __init__(
        self,
        life: Lifetime,
        active: Numbers,
        spares: Numbers,
        switch: Numbers = 1.0,
        max_spares: int | None = None,
        ages: Numbers | None = None,
        needed: Numbers | None = None,
    ) -> None:
        self.life = checked_life("life", life)
        self._set(active=active, spares=spares, switch=switch)
        self.max_spares = declared_limit("spares", self.spares, max_spares, SPARES)
        self._capacity = capacity_for(self.spares, self.max_spares)
        self.ages = None if ages is None else checked_ages(ages, self.active)
        self.needed = None
        if needed is not None:
            self._set(needed=needed)
            self.__check_init__()
            require_solvable(self.life, self.active, self.needed)
        if self.ages is not None:
            self.__check_init__()
            require_survivable("ages", self.life, self.ages, own_axes=1)

    def relative_advantage(self) -> Array:
        """Mean life for each unit bought, over the same with no spares: the paper's a(n, k)."""
        return plain_call(self, "relative_advantage")

    def order_statistic_mean(self, rank: Numbers) -> Array:
        """The mean time of the `rank`-th failure among the active units, were none replaced.

        It has the shape `batch_shape + rank.shape`, and is infinite for a rank above `active`.
        """
        return plain_call(self, "order_statistic_mean", rank)

    def mean_bounds(self) -> MeanBounds:
        """The paper's bounds on the mean life, and the tightest of those that hold."""
        return mean_bounds(self)

    def _spares_on_offer(self) -> int:
        """The most spares that `_with_spares` takes."""
        return MOST_SPARES

    def _with_spares(self, spares: np.ndarray) -> "SparePool":
        return SparePool(self.life, self.active, spares, self.switch, None, self.ages, self.needed)

    def _floor(self, failed: np.ndarray, spares: int) -> np.ndarray:
        """A bound below the unreliability with any number of spares, from that with `spares`."""
        # To use any further spare, a pool must get through this many switches.
        return failed - np.asarray(self.switch) ** (spares + 1)

    def _consistent(self) -> Array:
        fits = self.spares <= self._capacity
        if self.needed is not None:
            fits &= is_solvable(self.life, self.active, self.needed)
        if self.ages is None:
            return fits
        one_each = (len(self.ages) == 1) | (len(self.ages) == self.active)
        return fits & one_each & jnp.all(self.ages < self.life._support()[1])

    def _time_scale(self) -> TimeScale | None:
        return time_scale_within("life", self.life) if self.ages is None else None

    def _aged(self) -> AgedPositions | None:
        return None if self.ages is None else AgedPositions(self.life, self.ages, self._capacity)

    def _vacancies(self) -> Array | int:
        """The most positions that may be empty."""
        return 0 if self.needed is None else self.active - self.needed

    def _last_to_work(self) -> Array:
        """The number of units at work in a pool that has lasted very long."""
        if self.needed is None:
            return self.active
        return jnp.where((self.switch == 0) & (jnp.min(self.spares) > 0), self.active, self.needed)

    def _counts_of_spares(self) -> Array:
        return jnp.clip(self.spares, 0, self._capacity).astype(int)

    def _for_own_spares(self, by_spares: Array) -> Array:
        return by_spares[self._counts_of_spares()]

    def _sums(
        self, t: Array, effort: Effort, upper: Array | None = None, own_only: bool = False
    ) -> Snapshot:
        """The sums of 1, 2, ... lives in one position, or in each if their ages differ.

        See `copies_of` for `upper`. With `own_only`, tails need suit only its own spares.
        """
        if aged := self._aged():
            assert not isinstance(self._solution, TabulatedParts)
            sums = aged.sums(t, effort, self._solution)
            return sums if len(aged.ages) > 1 else jax.tree.map(lambda x: x[0], sums)
        if self._solution is not None:
            first = snapshots_at(self.life, t, effort)
            return jax.tree.map(
                lambda a, b: jnp.concatenate([a[None], b]), first, self._solution.at(t)
            )
        # A pool that lasts unusually long has spread its failures evenly over the positions.
        failures, even_share = (
            np.arange(1, self._capacity + 1),
            jnp.ravel(self.spares / self.active),
        )
        decisive = jnp.any(jnp.abs(failures[:, None] - even_share) < 1, axis=1) | (
            (failures == 1) & jnp.any(even_share < 1)
        )
        upper = decisive if upper is None else upper
        few = own_only and self.spares.size <= FEW_COUNTS
        lengths = jnp.maximum(even_share + 1, 2) if few else None
        return convolution.copies_of(self.life, self._capacity + 1, t, effort, upper, lengths)

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        def at(t: Array) -> Snapshot:
            sums = self._sums(t, effort, own_only=True)
            if self.ages is not None and len(self.ages) > 1:
                return jax.tree.map(self._for_own_spares, pooled_unlike(sums, self.switch))
            return pooled(sums, self.active, self.switch, effort, self._counts_of_spares())

        if self.needed is None:
            return from_zero(at, t, self._typical())

        def with_vacancies(t: Array) -> Snapshot:
            return from_zero(partial(self._with_vacancies, effort=effort), t, self._typical())

        if not np.ndim(t):
            return with_vacancies(t)
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), chunked_map(with_vacancies, t))

    def _with_vacancies(self, t: Array, effort: Effort) -> Snapshot:
        assert self.needed is not None
        on_curves = self._solution is None and self._capacity
        pool = on_own_curves(self, t, effort) if on_curves else self
        positions = RedundantPositions(pool.life, self.active, self.needed, jnp.max(self.spares))
        if (hazard := self.life._hazard_power()) and hazard.power == 1:
            found = positions.at_constant_rate(hazard.rate, self._capacity, self.switch, t, effort)
        else:
            sums, corners = (
                partial(pool._sums, effort=nested(effort)),
                self._corners_from(jnp.ones((), int)),
            )
            found = positions.from_sums(sums, corners, self.switch, t, effort)
        return jax.tree.map(self._for_own_spares, found)

    def _methods(self) -> Methods:
        own = self._methods_of_sums()
        # With vacancies, one time costs more than the curves do, so each has curves of its own.
        return own if self.needed is None else Methods(exact=False, levels=own.levels)

    def _methods_of_sums(self) -> Methods:
        sums = convolution.methods_of(self.life, self._capacity + 1)
        if self.ages is not None:
            sums = sums._replace(exact=sums.exact and not self._capacity, bands=False)
        own = self.life._methods().curves_from
        fits = is_smooth(self.life) or (
            self.ages is None and has_smooth_parts(self.life, self._capacity + 1)
        )
        if self._capacity and (sums.exact or self._capacity > _MOST_ON_CURVES or not fits):
            own = math.inf
        elif self._capacity:
            # A wait gives each sum a transform of its own, so single times cost more.
            own = min(own, _TIMES_WORTH_CURVES / (1 if sums.bands else 3))
        bands = sums.bands and self.life._methods().curves_from == math.inf
        exact = sums.exact and not is_long(self._capacity + 1)
        levels = len(BAND_GRIDS) if self._capacity > _MOST_ON_CURVES else USUAL_BAND_LEVELS
        sums = sums._replace(on_panels=self.life._methods().on_panels, band_levels=levels)
        return sums._replace(exact=exact, curves_from=own, bands=bands, marches=bands)

    def _tabulated(self, reach: Reach, effort: Effort) -> Self:
        if self._methods_of_sums().curves_from == math.inf:
            return self
        size = self._capacity + 1
        copies = jnp.clip(jnp.max(self.spares) + 1, 1, size)
        if aged := self._aged():
            life, curves = aged.tabulated(copies, reach, effort)
            return self._with(life=life, _solution=curves)
        if is_hopeful(reach, effort) and (bound := self._outlasted_by()):
            reach = reach._replace(until=horizon_for(bound, reach, effort))
        life = nested_on_curves(self.life, reach, effort)
        if not self._capacity:
            return self._with(life=life)
        if not is_smooth(life):
            parts, owner = life._expansion(split=True).repeats(2, size)
            sums = TabulatedParts.of(parts, owner, copies, reach, effort)
            return self._with(life=life, _solution=sums)
        unit = FailureFreeTime.of(life)
        body = nested_on_curves(unit.body, reach, effort) if unit.may_wait else life
        waits = unit.wait * np.arange(2, size + 1)[:, None] if unit.may_wait else None
        return self._with(
            life=life, _solution=tabulated_sums([body], copies, size, waits, reach, effort)
        )

    def _outlasted_by(self) -> InTurn | None:
        # Some position gets no more than an even share of the spares.
        rounds = jnp.max(self.spares) // self.active + 1
        plain = self.ages is None and self.needed is None
        exact = plain and self.life._methods().exact
        return InTurn([self.life], rounds, self.active) if exact else None

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        if isinstance(times, Bands) and self._methods().bands:
            return self._on_bands(times)
        return super()._snapshots(times, effort)

    def _on_bands(self, bands: Band | Bands) -> Snapshot:
        renewals = convolution.renewals_by(self.life, self._capacity, bands)
        return pooled_roughly(renewals, self.active, self.switch, self._counts_of_spares())

    def _integrated_moment(self, order: int, effort: Effort, skip: ArrayLike = False) -> Estimate:
        if (
            self._solution is not None
            or effort.level >= USUAL_BAND_LEVELS
            or not self._methods().marches
        ):
            return super()._integrated_moment(order, effort, skip)

        def reliability(band: Band) -> Estimate:
            now = jax.tree.map(lambda x: x.reshape(self.spares.size, -1).T, self._on_bands(band))
            return Estimate(now.reliability, now.error)

        problem = Moment(
            order, self.spares.size, self._typical(), self._tail_index(), jnp.asarray(skip)
        )
        moment = march(problem, reliability, self._ceiling, effort.level)
        return jax.tree.map(lambda x: x.reshape(self.spares.shape), moment)

    def _ceiling(self, t: Array) -> Array:
        # To last this long, every position needs one life of at least t / (spares + 1).
        most = jnp.max(self.spares) + 1
        long_life = self.life._snapshot(t / most, Effort(upper_tail=True))
        return jnp.minimum(most * (long_life.reliability + long_life.error), 1.0) ** self.active

    def _lives_used(self) -> tuple[Array, Array]:
        """Mean and variance of the number of failures that the system sees, its last included."""
        used = np.arange(self._capacity + 1)
        reached = jnp.where(used <= self.spares[..., None], jnp.power(self.switch, used), 0.0)
        last = reached * jnp.where(used == self.spares[..., None], 1.0, 1 - self.switch)
        mean = jnp.sum(reached, axis=-1)
        return mean, jnp.sum(last * (used + 1 - mean[..., None]) ** 2, axis=-1)

    def _mean(self, effort: Effort) -> Estimate:
        alone = (self.active == 1) & (self.ages is None)
        in_turn = jax.tree.map(
            partial(jnp.multiply, self._lives_used()[0]), self.life._mean(effort)
        )
        return select(alone, in_turn, self._integrated_moment(1, effort, skip=alone))

    def _variance(self, effort: Effort) -> Estimate:
        used, used_variance = self._lives_used()
        mean, variance = self.life._mean(effort), self.life._variance(effort)
        in_turn = Estimate(
            used * variance.value + used_variance * mean.value**2,
            used * variance.error + 2 * used_variance * mean.value * mean.error,
        )
        in_turn = select(jnp.isinf(variance.value), rounded(jnp.inf), in_turn)
        alone = (self.active == 1) & (self.ages is None)
        # The integral could give a variance of 0 only to within rounding.
        fixed = (variance.value == 0) & (self.switch == 1)
        pooled_variance = self._integrated_moment(2, effort, skip=alone | fixed)
        return select(alone, in_turn, select(fixed, rounded(0.0), pooled_variance))

    def _draw(self, key: Array) -> Array:
        start_key, spare_key, switch_key = jax.random.split(key, 3)

        def first(i: Array) -> Array:
            unit = aged.unit(i) if (aged := self._aged()) else self.life
            return unit._draw(jax.random.fold_in(start_key, i))

        def spare(i: Array) -> Array:
            return self.life._draw(jax.random.fold_in(spare_key, i))

        lucky_switches = jnp.log(jax.random.uniform(switch_key)) / jnp.log(self.switch)
        replacements = jnp.minimum(
            self.spares, jnp.where(self.switch == 1, jnp.inf, lucky_switches)
        )
        allowed = jnp.where(replacements < self.spares, 0, self._vacancies())
        active, replacements, allowed = (
            jnp.where(self._valid(), x, 0).astype(int) for x in (self.active, replacements, allowed)
        )
        if self.needed is None:
            return first_vacancy(first, spare, active, replacements, self._capacity + 1)
        return later_vacancy(first, spare, active, replacements, self._capacity + 1, allowed)

    def _typical(self) -> Array:
        failures = self.spares + self._vacancies() + 1
        lives_a_position = jnp.exp(jnp.mean(jnp.log(failures / self.active)))
        unit = self.life._typical()
        if aged := self._aged():
            unit = jnp.where(lives_a_position <= 1, aged.typical(), unit)
        return unit * jnp.maximum(lives_a_position, jnp.sqrt(lives_a_position))

    def _tail_index(self) -> Array:
        return self._last_to_work() * self.life._tail_index()

    def _support(self) -> tuple[Array, Array]:
        survived = self.spares + self._vacancies()
        if aged := self._aged():
            starts, ends = aged.support()
            last = (survived * len(aged.ages) // self.active).astype(int)
            switch = jnp.where(self.spares == 0, 1.0, self.switch)
            return starts[last * (switch == 1)], ends[last * (switch > 0)]
        start, end = self.life._support()
        rounds = survived // self.active + 1
        return start * jnp.where(self.switch == 1, rounds, 1), end * jnp.where(
            self.switch == 0, 1, rounds
        )

    def _corners(self) -> Array:
        rounds = jnp.where(self.switch == 1, jnp.min(self.spares) // self.active + 1, 1)
        return self._corners_from(rounds)

    def _corners_from(self, rounds: Array) -> Array:
        """The corners of the sums of that many lives, or more."""
        if aged := self._aged():
            return aged.corners(rounds)
        return convolution.copies_corners(self.life, self._capacity + 1, fewest=rounds)

    def _final_hazard(self) -> Array:
        return self._last_to_work() * self.life._final_hazard()
