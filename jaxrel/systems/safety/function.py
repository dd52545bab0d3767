"""A safety function: M of N channels, whose hidden failures are found by proof tests."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.shifted import Deterministic, Shifted
from jaxrel.lifetimes.repairable import RepairableSystem
from jaxrel.numerics.estimate import Uptime
from jaxrel.solver.accuracy_warning import warn
from jaxrel.solver.arguments.capacity import capacity_for, declared_limit, largest
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    ArgumentError,
    Domain,
    Numbers,
    count,
    is_traced,
    known,
    require,
    shortened,
)
from jaxrel.solver.evaluation import as_jax, plain_call
from jaxrel.solver.model import Effort, Methods, Metric, Reach
from jaxrel.systems.safety.metrics import SAFETY_METRICS
from jaxrel.systems.safety.requirements import require_room, require_terms_in_standard
from jaxrel.systems.safety.solutions import ByStandard, Exactly

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHANNELS, _TESTS = count(1, 64), count(1, 10_000)
_CHANNELS_IF_TRACED = 8
_NO_OVERHAUL = (
    "coverage is below 1, but has no effect: with no tests_per_overhaul, every test is an overhaul "
    "and finds all. Give tests_per_overhaul. With no overhauls, it is the number of tests in the "
    "equipment's service life."
)
_NO_LIFE = (
    "A SafetyFunction has a chance of failure on demand, but no time to first failure: so it has "
    "no reliability, mean life or random lives, and nor has what holds it. Ask for pfd(t) or "
    "pfd_average(), a structure's unavailability(t), or a fault tree's probability(t)."
)
_NO_STEADY_STATE = (
    "A SafetyFunction never settles: its chance of failure rises and falls with its tests. So what "
    "holds it has no steady state, and combining the functions' means would be too hopeful. "
    "Average unavailability(t), or a fault tree's probability(t), over a whole cycle of the tests."
)


class SafetyFunction(RepairableSystem):
    """It acts on demand if `needed` of its like `channels` work. Proof tests find hidden failures.

    Times are counted from the end of an overhaul, once the pattern of tests has settled. In a
    structure or a fault tree it is down with the chance `pfd(t)`. It has no `reliability`.

    Args:
        needed: M, in "M out of N".
        channels: N.
        undetected: one channel's rate of dangerous undetected failures; or its life, if it wears.
        detected: its rate of dangerous failures that are seen, and go to repair, at once.
        interval: the time in service between two tests of a channel.
        repair: the mean time to repair a failure that has been found. 0 is instant.
        beta: the share of undetected failures that strike all the channels together.
        beta_detected: the same share of detected failures.
        coverage: the share of undetected failures that a test finds. An overhaul finds all.
        tests_per_overhaul: every so many tests, one is an overhaul, which makes a channel new.
            By default each one is.
        staggered: True to test the channels in turn, evenly spaced, and not all together.
        test_time: how long a test takes a channel out. It follows each `interval`.
        method: "exact", or "iec" for the simplified formulas of IEC 61508-6.
        max_channels: needed only if `channels` is traced and may exceed 8.
        max_tests_per_overhaul: needed only if `tests_per_overhaul` is traced and may exceed 64.

    Example:
        >>> import jaxrel as jr
        >>> trip = jr.SafetyFunction(2, 3, undetected=5e-7, interval=8760, repair=8, beta=0.02)
        >>> print(f"{trip.pfd_average():.3e}, SIL {trip.sil()}")
        6.223e-05, SIL 4
    """

    needed: Array
    channels: Array
    undetected: Array | Lifetime
    detected: Array
    interval: Array
    repair: Array
    beta: Array
    beta_detected: Array
    coverage: Array
    tests_per_overhaul: Array
    test_time: Array
    staggered: bool = eqx.field(static=True)
    method: Literal["exact", "iec"] = eqx.field(static=True)
    max_channels: int | None = eqx.field(static=True)
    max_tests_per_overhaul: int | None = eqx.field(static=True)
    _most_channels: int = eqx.field(static=True)
    _most_tests: int = eqx.field(static=True)

    metrics: ClassVar[dict[str, Metric]] = SAFETY_METRICS
    plain_arguments: ClassVar[tuple[str, ...]] = ("staggered",)
    domains: ClassVar[dict[str, Domain]] = {
        **dict.fromkeys(("needed", "channels"), _CHANNELS),
        **dict.fromkeys(("undetected", "detected", "repair", "test_time"), NON_NEGATIVE),
        **dict.fromkeys(("beta", "beta_detected", "coverage"), PROBABILITY),
        "interval": POSITIVE,
        "tests_per_overhaul": _TESTS,
    }

    def __init__(
        self,
        needed: Numbers,
        channels: Numbers,
        undetected: Numbers | Lifetime,
        detected: Numbers = 0.0,
        *,
        interval: Numbers,
        repair: Numbers = 0.0,
        beta: Numbers = 0.0,
        beta_detected: Numbers = 0.0,
        coverage: Numbers = 1.0,
        tests_per_overhaul: Numbers | None = None,
        staggered: bool = False,
        test_time: Numbers = 0.0,
        method: Literal["exact", "iec"] = "exact",
        max_channels: int | None = None,
        max_tests_per_overhaul: int | None = None,
    ) -> None:
        if not isinstance(staggered, bool | np.bool_):
            problem = f"staggered is {shortened(staggered)}, but must be True or False."
            raise ArgumentError("staggered", problem)
        if not isinstance(method, str) or method not in ("exact", "iec"):
            problem = f'method is {shortened(method)}, but must be "exact" or "iec".'
            raise ArgumentError("method", problem)
        self.staggered, self.method = bool(staggered), method
        if isinstance(undetected, Lifetime):
            # A spec writes a fixed life as a bare number, which here would be read as a rate.
            is_fixed = type(undetected) is Deterministic
            self.undetected = Shifted(undetected, 0.0) if is_fixed else undetected
        else:
            self._set(undetected=undetected)
        self._set(needed=needed, channels=channels, detected=detected, repair=repair)
        tests = 1 if tests_per_overhaul is None else tests_per_overhaul
        self._set(interval=interval, test_time=test_time, tests_per_overhaul=tests)
        self._set(beta=beta, beta_detected=beta_detected, coverage=coverage)
        found = known(self.coverage)
        if tests_per_overhaul is None and found is not None and np.any(np.asarray(found) < 1):
            warn(_NO_OVERHAUL)
        self.max_channels = declared_limit("channels", self.channels, max_channels, _CHANNELS)
        self.max_tests_per_overhaul = declared_limit(
            "tests_per_overhaul", self.tests_per_overhaul, max_tests_per_overhaul, _TESTS
        )
        self._most_channels = max(largest(self.channels, self.max_channels, _CHANNELS_IF_TRACED), 1)
        self._most_tests = max(
            capacity_for(self.tests_per_overhaul, self.max_tests_per_overhaul), 1
        )

    def __check_init__(self) -> None:
        RepairableSystem.__check_init__(self)
        fits = self.needed <= self.channels
        require("needed", self.needed + 0 * self.channels, fits, "at most channels")
        if self.method == "iec":
            require_terms_in_standard(self)
        else:
            require_room(self)

    def pfd_average(self) -> Array:
        """PFDavg: the mean over time of the chance of failure on demand."""
        return plain_call(self, "pfd_average")

    def pfd_peak(self) -> Array:
        """The greatest chance of failure on demand, which is usually just before an overhaul."""
        return plain_call(self, "pfd_peak")

    def pfd(self, t: Numbers) -> Array:
        """The chance of failure on demand at time t. At the instant of a test, just after it."""
        return plain_call(self, "pfd", t)

    def sil(self) -> Array:
        """The safety integrity level whose low-demand band holds `pfd_average`: 1 to 4, or 0."""
        level: Any = plain_call(self, "sil")
        xp: Any = jnp if is_traced(level) else np
        return as_jax(xp.nan_to_num(xp.asarray(level)).astype(int))

    def steady_availability(self) -> Array:
        """The long-run share of time in which it can act."""
        return as_jax(1 - _plain(self.pfd_average()))

    def steady_unavailability(self) -> Array:
        """The same as `pfd_average`."""
        return self.pfd_average()

    def plot(
        self, metric: str = "pfd", t: Numbers | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw a metric over time. Without `t`, from one overhaul to just past the next."""
        if t is None:
            period = np.asarray(self.interval) + np.asarray(self.test_time)
            ends = period * (np.asarray(self.tests_per_overhaul) + 1)
            t = np.linspace(0, np.max(ends, initial=0), 2001)
        return super().plot(metric, t, ax)

    def _refuse_life(self, *_: Any, **__: Any) -> NoReturn:
        """Refused: a safety function has no time to first failure."""
        raise ArgumentError("model", _NO_LIFE)

    reliability = unreliability = density = hazard = cumulative_hazard = _refuse_life
    quantile = mean = variance = restricted_mean = mean_residual_life = sample = _refuse_life
    _snapshot = _draw = _draw_history = _refuse_life

    def _solved(self, effort: Effort) -> Exactly | ByStandard:
        return (Exactly if self.method == "exact" else ByStandard)(self, effort)

    def _consistent(self) -> Array:
        fits = (self.needed <= self.channels) & (self.channels <= self._most_channels)
        fits &= self.tests_per_overhaul <= self._most_tests
        return fits & ByStandard(self, Effort()).applies() if self.method == "iec" else fits

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        return self._solved(effort).at(t)

    def _steady_uptime(self, effort: Effort) -> Uptime:
        """Unknown. It cannot refuse, since under `jit` any time may turn out to be infinite."""
        return Uptime(jnp.full((), jnp.nan), jnp.full((), jnp.nan), jnp.full((), jnp.inf))

    def _caveat(self, metric: str | None) -> str | None:
        self._require_method(metric)
        return super()._caveat(metric)

    def _require_method(self, metric: str | None) -> None:
        """Only a model that holds it can ask for a metric that is not its own."""
        if metric is not None and metric.startswith("steady"):
            raise ArgumentError("model", _NO_STEADY_STATE)
        super()._require_method(metric)

    def _methods(self) -> Methods:
        return Methods(exact=False)

    def _tabulated(self, reach: Reach, effort: Effort) -> "SafetyFunction":
        """Its life is needed up to an overhaul, whatever the times asked."""
        return self

    def _periodic_units(self) -> int:
        return 1

    def _typical(self) -> Array:
        return self.interval

    def _tail_index(self) -> Array:
        return jnp.full((), jnp.inf)


def _plain(value: Array) -> Any:
    """In NumPy unless it is traced, so that arithmetic on it compiles nothing."""
    return value if is_traced(value) else np.asarray(value)
