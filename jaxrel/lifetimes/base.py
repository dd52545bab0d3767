"""The questions that a distribution and a system both answer."""

import abc
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.interface import Formulas
from jaxrel.lifetimes.metrics import DRAW, LIFETIME_METRICS
from jaxrel.lifetimes.parameters import declare_parameters
from jaxrel.lifetimes.remainder import Remainder
from jaxrel.memory import require_memory
from jaxrel.numerics.estimate import Estimate, Snapshot, Uptime, rounded, select
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.precision import epsilon, vast
from jaxrel.numerics.quadrature.bounded import integrate_until
from jaxrel.numerics.quadrature.moments import Moment, integrate
from jaxrel.numerics.roots import find_quantile
from jaxrel.numerics.times import Times
from jaxrel.numerics.transforms.bands import Bands
from jaxrel.numerics.transforms.cut_nodes import CutNodes
from jaxrel.numerics.transforms.grid import Grid
from jaxrel.numerics.transforms.measures import Measure, Sampled
from jaxrel.solver.accuracy_warning import warn_of_caveat
from jaxrel.solver.arguments.checks import (
    ArgumentError,
    Numbers,
    checked,
    count,
    is_traced,
    shortened,
)
from jaxrel.solver.evaluation import as_jax, plain_call, run
from jaxrel.solver.model import Effort, Metric, Model, Reach
from jaxrel.solver.overrides import is_built_in, overriding
from jaxrel.solver.table import Table
from jaxrel.solver.task import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BYTES_A_DRAW = 32  # its seed, its place in the work, its value and its error

Repairs = Literal["cycles", "jumps"]
"""Cycles of work and repair, or the jumps of a chain."""


class History(NamedTuple):
    """One simulated run, from 0 up to some time."""

    up: Array
    """Whether the system works at that time."""
    state: Array
    """Which entry of `state_probabilities` it is in."""
    uptime: Array
    """How long it has worked in all; NaN if the simulation does not follow that."""
    failures: Array
    """How often it has failed; NaN likewise."""


class TimeScale(NamedTuple):
    """A parameter that only stretches the time axis."""

    path: str
    """Its dotted path in a spec."""
    in_logs: bool = False
    """Whether the parameter is the log of the scale."""


class HazardPower(NamedTuple):
    """A cumulative hazard of (rate t)^power, where the power is the same at every point."""

    power: int
    rate: Array


class Phases(NamedTuple):
    """A time of phase type, with an entry for each phase. Each entry is a batch."""

    exits: Sequence[Any]
    initial: Sequence[Any] = ()
    moves: Sequence[Sequence[Any]] = ()

    @property
    def size(self) -> int:
        return len(self.exits)


class InTurn(NamedTuple):
    """`copies` of each life, one after another, in each of some positions that must all last."""

    lives: Sequence["Lifetime"]
    copies: Any = 1
    positions: Any = 1


class Lifetime(Model):
    """The time until something fails.

    Parameters broadcast as in NumPy, and a result has the shape `batch_shape + t.shape`. Times may
    be in any order, with 0 and infinity allowed. Every method works under `jit`, `vmap` and `grad`.

    To add a kind of life, subclass `Distribution`; to add a kind of structure, `Composite`.
    """

    metrics: ClassVar[dict[str, Metric]] = LIFETIME_METRICS
    _solution: ClassVar[Any] = None
    """A system's own curves, once it is `_tabulated`. `_snapshot` then takes a vector of times."""
    _protocol: ClassVar[tuple[str, ...]] = ()
    """The public methods that define a subclass. They take and return only arrays."""
    _repaired_in: ClassVar[Repairs | None] = None
    """How a simulated run goes through its own repairs, if it has any. Its parts' do not count."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        declare_parameters(cls)
        if is_built_in(cls):
            return
        # It may add a time of its own, and its parent's scale would not stretch that.
        cls._time_scale = vars(cls).get("_time_scale", Lifetime._time_scale)  # type: ignore[method-assign]

    def reliability(self, t: Numbers) -> Array:
        """The chance of still working at time t: R(t) = P(T > t)."""
        return plain_call(self, "reliability", t)

    def unreliability(self, t: Numbers) -> Array:
        """The chance of having failed by time t, with six right digits down to 1e-15."""
        return plain_call(self, "unreliability", t)

    def density(self, t: Numbers) -> Array:
        """The rate f(t) at which unreliability grows just after t. Atoms are not counted."""
        return plain_call(self, "density", t)

    def hazard(self, t: Numbers) -> Array:
        """The failure rate f(t) / R(t); infinite once failure is certain."""
        return plain_call(self, "hazard", t)

    def cumulative_hazard(self, t: Numbers) -> Array:
        """Minus the log of the reliability."""
        return plain_call(self, "cumulative_hazard", t)

    def quantile(self, p: Numbers) -> Array:
        """The first time at which unreliability reaches p: the B10 life is `quantile(0.1)`."""
        return plain_call(self, "quantile", p)

    def mean(self) -> Array:
        """The mean time to failure, or infinity if there is none."""
        return plain_call(self, "mean")

    def variance(self) -> Array:
        """The variance of the time to failure, or infinity if there is none."""
        return plain_call(self, "variance")

    def restricted_mean(self, t: Numbers) -> Array:
        """The mean time worked up to time t: the integral of the reliability from 0 to t."""
        return plain_call(self, "restricted_mean", t)

    def mean_residual_life(self, t: Numbers) -> Array:
        """The mean life left in a unit that still works at time t; 0 once failure is certain."""
        return plain_call(self, "mean_residual_life", t)

    def sample(self, key: Array | int, shape: int | Sequence[int] = ()) -> Array:
        """Independent random lives, of shape `batch_shape + shape`, from a JAX key or a seed."""
        if is_traced(shape):
            remedy = 'Under jit, give static_argnames="shape".'
            raise ArgumentError("shape", f"shape is traced, but must be fixed. {remedy}")
        sizes = tuple(np.atleast_1d(checked("shape", shape, count(0))).tolist())
        if not isinstance(key, int | np.integer | jax.Array | np.ndarray):
            problem = f"key is {shortened(key)}, but must be a JAX random key or a whole number."
            raise ArgumentError("key", problem)
        # Under `jit` a seed is an array too.
        if isinstance(key, int) or (not key.shape and jnp.issubdtype(key.dtype, jnp.integer)):
            key = jax.random.key(key)
        warn_of_caveat(self)
        table = Table.of(self, share=False)
        total = table.points * math.prod(sizes)
        require_memory(f"{total:,} draws", _BYTES_A_DRAW * total)
        seeds = jax.random.bits(key, (table.points, math.prod(sizes)))
        with overriding(self, "sample"):
            draws, _ = run(self, DRAW, table, seeds, DEFAULT_TOLERANCE)
        return as_jax(table.unfold(draws, sizes))

    def plot(
        self, metric: str = "reliability", t: Numbers | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a metric over time, on new Matplotlib axes or on `ax`, and return the axes.

        Without `t`, the times run until nearly all have failed. A batch gets a curve for each of
        up to eight members, and a chance of failure gets a log axis.
        """
        from jaxrel.report.figures.lifetime import plot_lifetime

        return plot_lifetime(self, metric, t, ax)

    # The hooks below see one parameter point. Only the first three have no default.

    @abc.abstractmethod
    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        """The distribution at one time, 0 <= t < inf."""

    @abc.abstractmethod
    def _typical(self) -> Array:
        """A time in the bulk of the distribution. It only guides searches."""

    @abc.abstractmethod
    def _tail_index(self) -> Array:
        """R(t) ends like t to minus this power: infinite for a light tail, 0 if R stays above 0."""

    def _support(self) -> tuple[Array, Array]:
        """The earliest and the latest possible failure."""
        return jnp.zeros(()), jnp.full((), jnp.inf)

    def _corners(self) -> Array:
        """The times at which the distribution function is known to jump or bend."""
        shifts = self._expansion(split=True).shifts
        return jnp.zeros(0) if shifts is None else shifts

    def _has_late_corners(self) -> bool:
        """Whether the distribution function may jump or bend after time 0. True if in doubt."""
        return bool(self._corners().size)

    def _final_hazard(self) -> Array:
        """The hazard's limit at infinity."""
        return jnp.where(jnp.isfinite(self._tail_index()), 0.0, jnp.inf)

    def _wears(self) -> Array:
        """Whether a used unit is known never to have a longer mean life left than a new one."""
        return jnp.asarray(False)

    def _is_unimodal(self) -> bool:
        """Whether every life of its kind is smooth, with a hazard that turns at most once."""
        return False

    def _formulas(self) -> Formulas | None:
        """Its closed forms for whole arrays of times, if it has them."""
        return None

    def _age_at(self, total: Array) -> Array | None:
        """The least age at which the cumulative hazard reaches `total`, if a formula gives it."""
        return None

    def _hazard_power(self) -> HazardPower | None:
        """Its cumulative hazard, if every life of its kind has one and the same power of time."""
        return None

    def _phases(self) -> Phases | None:
        """Its rates, if every life of its kind is of phase type. It may see a batch."""
        return None

    def _outlasted_by(self) -> InTurn | None:
        """Lives with formulas that last about as long or longer."""
        return InTurn([self]) if self._methods().exact else None

    def _wait_and_body(self) -> tuple[Array, "Lifetime"] | None:
        """A fixed wait and the life that follows it, if it is defined so."""
        return None

    def _time_scale(self) -> TimeScale | None:
        """The parameter, if any, to which all its times are in proportion. It sees a batch."""
        name = vars(type(self)).get("scale_parameter")
        # A sweep solves the model at a scale of 1.
        return TimeScale(name) if name in self.domains and self.domains[name].contains(1) else None

    def _snapshots(self, times: Times | Bands, effort: Effort) -> Snapshot:
        """Snapshots at many times in one pass, along a last axis. Those at infinity are unused."""
        finite = jnp.where(times.times < jnp.inf, times.times, 0.0)
        life = self._tabulated(Reach.of_times(finite), effort)
        if life._solution is not None:
            return life._snapshot(finite, effort._replace(lower_tail=True, upper_tail=True))
        return vmap(partial(life._snapshot, effort=effort), out_axes=-1)(finite)

    def _hazards(self, t: Array, effort: Effort) -> tuple[Estimate, Estimate]:
        """The hazard and its integral."""
        return self._hazards_of(self._snapshot(t, effort), t)

    def _hazards_of(self, now: Snapshot, t: Array) -> tuple[Estimate, Estimate]:
        over = t >= self._support()[1] * (1 - 4 * epsilon())
        return select(over, (rounded(jnp.inf),) * 2, now.hazards())

    def _snapshot_and_hazards(
        self, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate]:
        """The snapshot and hazards from one solution, unless the hazards have a better way."""
        now = self._snapshot(t, effort)
        if type(self)._hazards is Lifetime._hazards:
            return now, *self._hazards_of(now, t)
        return now, *self._hazards(t, effort)

    def _left_after(
        self, age: Array, t: Array, effort: Effort
    ) -> tuple[Snapshot, Estimate, Estimate] | None:
        """`_snapshot_and_hazards` of what is left at an age, if it has a way of its own."""
        return None

    def _quantile(self, p: Array, effort: Effort) -> Estimate:
        """The quantile, for 0 < p < 1."""
        guess = lax.stop_gradient(self._typical())
        found = find_quantile(partial(_snapshot_of, effort=effort), self, p, guess)
        corners = self._corners()
        if not corners.size:
            return found
        # A quantile that sits on a jump moves with it.
        nearest = corners[jnp.argmin(jnp.abs(corners - found.value))]
        on_corner = jnp.abs(nearest - found.value) <= 16 * epsilon() * jnp.maximum(nearest, 0)
        return select(on_corner, rounded(nearest, 32), found)

    def _mean(self, effort: Effort) -> Estimate:
        return self._integrated_moment(1, effort)

    def _variance(self, effort: Effort) -> Estimate:
        return self._integrated_moment(2, effort)

    def _integrated_moment(self, order: int, effort: Effort, skip: ArrayLike = False) -> Estimate:
        shape = np.shape(getattr(self, self.shared_argument)) if self.shared_argument else ()
        curves = math.prod(shape)

        def reliability(t: Array) -> Estimate:
            now = vmap(partial(self._snapshot, effort=effort))(t)
            return Estimate(now.reliability.reshape(-1, curves), now.error.reshape(-1, curves))

        problem = Moment(order, curves, self._typical(), self._tail_index(), jnp.asarray(skip))
        moment = integrate(problem, reliability, self._corners(), effort.level)
        return jax.tree.map(lambda x: x.reshape(shape), moment)

    def _restricted_mean(self, t: Array, effort: Effort) -> Estimate:
        """The mean time worked up to t, for 0 <= t < inf."""

        def reliability(t: Array) -> Estimate:
            now = vmap(partial(self._snapshot, effort=effort))(t)
            return Estimate(now.reliability[:, None], now.error[:, None])

        return integrate_until(t, reliability, 1, self._typical(), self._corners(), effort.level)

    def _mean_residual_life(self, t: Array, effort: Effort) -> Estimate:
        """The mean life left at age t, for 0 <= t < inf."""
        over = t >= self._support()[1]
        return select(over, rounded(0.0), Remainder(self, t).mean(effort, over))

    def _draw(self, key: Array) -> Array:
        """One random life."""
        p = jax.random.uniform(key, minval=epsilon() / 4)
        return self._quantile(p, Effort()).value

    def _draw_history(self, key: Array, t: Array) -> History:
        """One random run up to a finite time. The same key gives the same run at every t."""
        end = self._draw(key)
        return History(end > t, (end <= t).astype(int), jnp.minimum(end, t), 1.0 * (end <= t))

    def _comes_back(self) -> bool:
        """Whether it may work again after it fails, anywhere in the batch. True if in doubt."""
        return False

    def _may_come_back(self) -> bool:
        """Whether some model of its kind could. Unlike `_comes_back`, it looks at no number."""
        return False

    def _periodic_units(self) -> int:
        """How many of its units have an availability that swings for ever, with a fixed period."""
        return 0

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        """The chances of being up and down at 0 <= t < inf: without repair, R(t) and F(t)."""
        return Uptime(*self._snapshot(t, effort)[:3])

    def _uptimes(self, bands: Bands, effort: Effort) -> Uptime:
        """The chances of being up and down at many times, in one pass."""
        return Uptime(*map(jnp.ravel, self._snapshots(bands, effort)[:3]))

    def _steady_uptime(self, effort: Effort) -> Uptime:
        """The long-run share of time up and down."""
        return self._never_ending(effort)

    def _flow(self, t: Array, effort: Effort) -> Snapshot:
        """`_uptime`, with the rate of passing from up to down in place of a density."""
        return self._snapshot(t, effort)

    def _steady_flow(self, effort: Effort) -> Snapshot:
        """The same in the long run."""
        return Snapshot(*self._steady_uptime(effort), jnp.zeros(()), jnp.zeros(()))

    def _never_ending(self, effort: Effort) -> Uptime:
        """The chances of never failing, and of failing some time."""
        late = self._snapshot(vast() * lax.stop_gradient(self._typical()), effort)
        return Uptime(*select(self._tail_index() > 0, Snapshot.certain(1), late)[:3])

    def _expansion(self, split: bool) -> Expansion:
        """This life as delayed smooth parts: in one part, or `split` at all its corners."""
        return Expansion.smooth(self)

    def _aged_expansion(self, age: Array, split: bool) -> Expansion | None:
        """The `_expansion` of what is left at an age, if that is more than one smooth part."""
        return None

    def _closed_sum(
        self, factors: Sequence["Lifetime"]
    ) -> Callable[[Array, Array], Snapshot] | None:
        """The closed form, if any, for the sum of `counts` copies of `factors` at a time t > 0."""
        return None

    def _short_sums(self) -> Callable[[np.ndarray, Array], Snapshot] | None:
        """A closed form that holds for known counts of copies up to 24, each at its own time."""
        return None

    def _measure(self, span: Array, grid: Grid, effort: Effort) -> Measure:
        """This life for the convolution kernel, in units of `span`."""
        return self._sampled(span, grid, effort)

    def _sampled(self, span: Array, grid: Grid, effort: Effort) -> Sampled:
        """This life as plain values at nodes, which avoid the corners."""
        inner, is_cut = nested(effort), self._has_late_corners()
        rule = CutNodes.between(self._corners() / span, grid) if is_cut else grid
        now = chunked_map(lambda t: self._snapshot(t, inner), span * rule.nodes, 32)
        return Sampled(rule, now.reliability, now.unreliability, now.error)


def nested(effort: Effort) -> Effort:
    """The effort for a life that is sampled at every node of another's grid."""
    return effort._replace(level=min(effort.level, 1))


def time_scale_within(name: str, life: Lifetime) -> TimeScale | None:
    """The scale of a system whose only times are those of the life in its argument `name`."""
    scale = life._time_scale()
    return scale and scale._replace(path=f"{name}.{scale.path}")


def refuse_redefinition(cls: type, parent: type, names: Sequence[str], remedy: str) -> None:
    """Raise if a user's subclass of a built-in model overrides a method that its shortcuts skip."""
    built_in = next(x for x in cls.__mro__ if is_built_in(x) and issubclass(x, parent))
    for name in names:
        if getattr(cls, name) is not getattr(built_in, name):
            raise TypeError(
                f"{cls.__name__} overrides {name}, which the closed forms of {built_in.__name__} "
                f"would ignore. Subclass {remedy} instead."
            )


def checked_life(name: str, life: Any) -> Lifetime:
    if not isinstance(life, Lifetime):
        example = "such as jaxrel.Weibull(shape=1.5, scale=1000)"
        raise ArgumentError(
            name, f"{name} is {shortened(life)}, but must be a lifetime, {example}."
        )
    return life


def checked_lives(name: str, lives: Any) -> tuple[Lifetime, ...]:
    if not isinstance(lives, list | tuple) or not lives:
        problem = f"{name} is {shortened(lives)}, but must be a list of one or more lifetimes."
        raise ArgumentError(name, problem)
    return tuple(checked_life(name, life) for life in lives)


def _snapshot_of(life: Lifetime, t: Array, effort: Effort) -> Snapshot:
    return life._snapshot(t, effort)
