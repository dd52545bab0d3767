"""A unit whose failures stay hidden until a periodic test finds them.

It is working, failed unseen or in repair. Each stretch of time is a matrix of the chances of
moving between those states, and their products have no negative terms, so small chances keep
their digits.
"""

from typing import Any, ClassVar, NamedTuple

from jax import Array

from jaxrel.arrays import jnp, lax
from jaxrel.numerics.estimate import Snapshot, Uptime
from jaxrel.numerics.loops import power
from jaxrel.numerics.precision import epsilon
from jaxrel.numerics.stable import mean_decay
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    ArgumentError,
    Domain,
    Numbers,
    require,
)
from jaxrel.solver.model import Effort
from jaxrel.systems.trees.events.base import ConstantRateUnit, complementary

_MOST_TESTS = 2**31 - 1
_OPTIONS = {
    "repair_rate": NON_NEGATIVE,
    "detection": PROBABILITY,
    "bad_repair": PROBABILITY,
    "test_time": NON_NEGATIVE,
    "test_failure": PROBABILITY,
    "test_failure_rate": NON_NEGATIVE,
    "available_in_test": PROBABILITY,
}


class _Recovery(NamedTuple):
    """For a unit that starts a stretch of time in repair, and whose repair succeeds."""

    working: Array
    """The chance that it works at the end."""
    share_up: Array
    """The share of the time for which it works."""


class TestedUnit(ConstantRateUnit):
    """A unit with hidden failures and periodic tests: Open-PSA's `periodic-test`.

    By default a test takes no time, and makes the unit new. So its unavailability is the saw-tooth
    1 - exp(-λ s), where s is the time since the last test. At a test, it is the value just before.
    For several channels, common causes or wear, use `SafetyFunction`.

    Args:
        failure_rate: λ.
        interval: from the start of one test to that of the next.
        first_test: the time of the first. By default, one interval.
        repair_rate: once a test has ended and found a failure. By default repair is instant. A
            unit that is in repair misses its test.
        detection: the chance that each test finds a failure. By default 1.
        bad_repair: the chance that a repair leaves the unit failed, unseen. By default 0.
        test_time: how long a test takes. By default 0. One that takes time covers the instants at
            which it starts and ends, other than the start of the first.
        test_failure: the chance that starting a test fails the unit. By default 0.
        test_failure_rate: the failure rate during a test. By default λ.
        available_in_test: the chance that it can act while it is tested, if it works. By default 1.

    Example:
        >>> import jaxrel as jr
        >>> valve = jr.TestedUnit(1e-6, interval=720)
        >>> print(f"{valve.unavailability(1000):.3e} {valve.steady_unavailability():.3e}")
        2.800e-04 3.599e-04
    """

    __test__ = False  # for pytest, in any test file that imports it

    interval: Array
    first_test: Array | None = None
    repair_rate: Array | None = None
    detection: Array | None = None
    bad_repair: Array | None = None
    test_time: Array | None = None
    test_failure: Array | None = None
    test_failure_rate: Array | None = None
    available_in_test: Array | None = None
    domains: ClassVar[dict[str, Domain]] = {
        "failure_rate": POSITIVE,
        "interval": POSITIVE,
        "first_test": NON_NEGATIVE,
        **_OPTIONS,
    }

    def __init__(
        self,
        failure_rate: Numbers,
        interval: Numbers,
        first_test: Numbers | None = None,
        repair_rate: Numbers | None = None,
        *,
        detection: Numbers | None = None,
        bad_repair: Numbers | None = None,
        test_time: Numbers | None = None,
        test_failure: Numbers | None = None,
        test_failure_rate: Numbers | None = None,
        available_in_test: Numbers | None = None,
    ) -> None:
        options = {
            "first_test": first_test,
            "repair_rate": repair_rate,
            "detection": detection,
            "bad_repair": bad_repair,
            "test_time": test_time,
            "test_failure": test_failure,
            "test_failure_rate": test_failure_rate,
            "available_in_test": available_in_test,
        }
        given = {name: value for name, value in options.items() if value is not None}
        self._set(failure_rate=failure_rate, interval=interval, **given)

    def __check_init__(self) -> None:
        super().__check_init__()
        require("test_time", self.test_time, self._consistent(), "less than the interval")

    def _consistent(self) -> Array | bool:
        return True if self.test_time is None else self.test_time < self.interval

    def _periodic_units(self) -> int:
        return 1

    def _option(self, name: str, default: Any) -> Array:
        value = getattr(self, name)
        return jnp.zeros(()) + default if value is None else value

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        self._require_method(None)
        return super()._snapshot(t, effort)

    def _require_method(self, metric: str | None) -> None:
        if metric is not None and "availability" in metric:
            return
        for name in ("test_failure", "test_failure_rate", "available_in_test"):
            if getattr(self, name) is not None:
                raise ArgumentError(
                    "model",
                    f"A TestedUnit with a {name} has no time to first failure here. Ask for its "
                    "unavailability, or for the probability of a tree that holds it.",
                )

    def _uptime(self, t: Array, effort: Effort) -> Uptime:
        first = self._option("first_test", self.interval)
        length = self._option("test_time", 0.0)
        tests, since = self._place(t, first, length)
        early = t - first <= 4 * epsilon() * t
        if all(getattr(self, name) is None for name in _OPTIONS):
            now = super()._snapshot(jnp.where(early, t, since), effort)
            up, down, tests = now.reliability, now.unreliability, jnp.zeros(())
        else:
            start = self._between(jnp.where(early, t, first))[0]
            cycles = power(_times, self._cycle(), jnp.minimum(tests, _MOST_TESTS), jnp.eye(3))
            before = _times(start, cycles)
            is_testing = (length > 0) & (since <= length + 4 * epsilon() * t)
            during = self._test(jnp.where(is_testing, since, length))
            after = _times(during, self._between(jnp.where(is_testing, 0.0, since - length)))
            # A unit under test may work and yet be unable to act.
            idle = jnp.where(is_testing, 1 - self._option("available_in_test", 1.0), 0.0)
            moves = jnp.where(is_testing, during, after)
            up = before[0] * moves[0, 0] * (1 - idle) + before[2] * moves[2, 0]
            down = jnp.sum(_times(before, moves)[1:]) + before[0] * moves[0, 0] * idle
            up = jnp.where(early, start[0], up + before[1] * moves[1, 0])
            down = jnp.where(early, start[1], down)
        # The time since the last test has the rounding of t.
        slope = self.failure_rate * up + self._option("repair_rate", 0.0) * jnp.minimum(up, down)
        error = Snapshot.exact(up, down, slope, t / 16).error
        error += 16 * epsilon() * tests * jnp.minimum(up, down)
        return Uptime(*complementary(up, down), jnp.where(tests > _MOST_TESTS, jnp.inf, error))

    def _place(self, t: Array, first: Array, length: Array) -> tuple[Array, Array]:
        """How many whole intervals have passed since the first test, and the time left over."""
        # A time within rounding of a test is at the test.
        nudge = jnp.where(length > 0, 4, -4) * epsilon() * t
        tests = lax.stop_gradient(jnp.maximum(jnp.floor((t - first + nudge) / self.interval), 0))
        since = t - first - tests * self.interval
        return tests, since - lax.stop_gradient(jnp.minimum(since, 0))

    def _steady_uptime(self, effort: Effort) -> Uptime:
        """The mean over one interval, once the first tests are forgotten."""
        length = self._option("test_time", 0.0)
        rest, before = self.interval - length, _stationary(self._cycle())
        after = _times(before, self._test(length))
        acts = self._option("available_in_test", 1.0)
        breaks = self._option("test_failure", 0.0)
        in_test = self._option("test_failure_rate", self.failure_rate) * length
        unhurt, exposed = acts * (1 - breaks), self.failure_rate * rest
        stretches = [
            (length, before, unhurt * mean_decay(in_test), _lost(in_test, acts, breaks)),
            (rest, after, mean_decay(exposed), _mean_growth(exposed)),
        ]
        up = down = blur = jnp.zeros(())
        for span, state, works, fails in stretches:
            share = span / self.interval
            mended = (1 - self._option("bad_repair", 0.0)) * self._recovery(span).share_up
            up += share * (state[0] * works + state[2] * mended)
            down += share * (state[0] * fails + state[1] + state[2] * (1 - mended))
            blur += 16 * epsilon() * share * state[2]
        error = blur + 64 * epsilon() * jnp.minimum(up, down)
        return Uptime(*complementary(up, down), error)

    def _cycle(self) -> Array:
        """From the start of one test to the start of the next."""
        length = self._option("test_time", 0.0)
        return _times(self._test(length), self._between(self.interval - length))

    def _between(self, span: Array) -> Array:
        """The moves over a stretch with no test."""
        total, zero = self.failure_rate * span, jnp.zeros(())
        working = jnp.stack([jnp.exp(-total), -jnp.expm1(-total), zero])
        return jnp.stack([working, jnp.stack([zero, zero + 1, zero]), self._from_repair(span)])

    def _test(self, span: Array) -> Array:
        """The moves from the start of a test, if it ends after `span`."""
        total = self._option("test_failure_rate", self.failure_rate) * span
        breaks, found = self._option("test_failure", 0.0), self._option("detection", 1.0)
        failed = breaks - (1 - breaks) * jnp.expm1(-total)
        working = jnp.stack([(1 - breaks) * jnp.exp(-total), failed * (1 - found), failed * found])
        hidden = jnp.stack([jnp.zeros(()), 1 - found, found])
        return jnp.stack([working, hidden, self._from_repair(span)])

    def _from_repair(self, span: Array) -> Array:
        bad, mended = self._option("bad_repair", 0.0), self._recovery(span)
        waiting, done = jnp.zeros(()), jnp.ones(())
        if self.repair_rate is not None:
            waiting, done = jnp.exp(-self.repair_rate * span), -jnp.expm1(-self.repair_rate * span)
        failed_again = self.failure_rate * span * mended.share_up
        return jnp.stack(
            [(1 - bad) * mended.working, bad * done + (1 - bad) * failed_again, waiting]
        )

    def _recovery(self, span: Array) -> _Recovery:
        failures = self.failure_rate * span
        if self.repair_rate is None:
            return _Recovery(jnp.exp(-failures), mean_decay(failures))
        repairs = self.repair_rate * span
        is_quick = repairs >= failures
        slow, fast = jnp.where(is_quick, failures, repairs), jnp.where(is_quick, repairs, failures)
        overlap = jnp.exp(-slow) * mean_decay(fast - slow)
        scale = jnp.where(is_quick, 1.0, repairs / jnp.where(is_quick, 1.0, failures))
        return _Recovery(repairs * overlap, scale * (mean_decay(slow) - overlap))


def _times(left: Array, right: Array) -> Array:
    # A GPU would multiply matrices in less than the full precision.
    return jnp.sum(left[..., None] * right, axis=-2)


def _stationary(moves: Array) -> Array:
    """The steady state of three states, by the Markov chain tree theorem."""
    weights = jnp.stack(
        [
            moves[j, i] * moves[k, i] + moves[j, k] * moves[k, i] + moves[k, j] * moves[j, i]
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        ]
    )
    # With neither detection nor repair, it ends failed.
    weights = jnp.where(jnp.sum(weights) > 0, weights, jnp.eye(3)[1])
    return weights / jnp.sum(weights)


def _mean_growth(x: Array) -> Array:
    """1 - `mean_decay`, with its digits near 0."""
    series = jnp.ones_like(x)
    for n in range(10, 2, -1):
        series = 1 - x * series * (1 / n)
    return jnp.where(x < 0.05, x * series / 2, 1 - mean_decay(x))


def _lost(failures: Array, acts: Array, breaks: Array) -> Array:
    """The share of a test for which a unit that worked before it cannot act."""
    return 1 - acts + acts * (breaks + (1 - breaks) * _mean_growth(failures))
