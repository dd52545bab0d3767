"""What each method of solution requires of a safety function's arguments."""

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.lifetimes.base import Lifetime
from jaxrel.solver.arguments.capacity import largest
from jaxrel.solver.arguments.checks import ArgumentError, known, require
from jaxrel.solver.evaluation import evaluate
from jaxrel.systems.safety.solutions import CONSTANT_WITHIN

if TYPE_CHECKING:
    from jaxrel.systems.safety.function import SafetyFunction

_USE_EXACT = 'Use method="exact"'
_MOST_SIZE, _SIZE_OF_WEAR = 100_000, 10  # one point of that size takes about 2 GB


def require_terms_in_standard(system: "SafetyFunction") -> None:
    """IEC 61508-6 has no term for some options, and to ignore them would mislead."""
    if system.staggered:
        problem = f'method="iec" has no formula for staggered tests. {_USE_EXACT}.'
        raise ArgumentError("staggered", problem)
    if (test_time := known(system.test_time)) is not None:
        allowed = f'0 with method="iec", which has no term for it. {_USE_EXACT}'
        require("test_time", test_time, test_time == 0, allowed)
    life = known(system.undetected) if isinstance(system.undetected, Lifetime) else None
    if life is not None and not _has_constant_rate(life):
        problem = 'undetected is a life whose rate varies, but method="iec" needs a constant one.'
        raise ArgumentError("undetected", f"{problem} {_USE_EXACT}.")


def require_room(system: "SafetyFunction") -> None:
    """The exact method follows every channel through every stretch between two tests."""
    size = system._most_channels ** (2 if system.staggered else 1)
    size *= _SIZE_OF_WEAR if isinstance(system.undetected, Lifetime) else 1
    tests = largest(system.tests_per_overhaul, system.max_tests_per_overhaul)
    if tests > (most := _MOST_SIZE // size):
        problem = (
            f"tests_per_overhaul is up to {tests:,}, but with these channels at most {most:,} "
            "fit in memory. Use fewer tests or channels, or test the channels together."
        )
        raise ArgumentError("tests_per_overhaul", problem)


def _has_constant_rate(life: Lifetime) -> bool:
    totals = np.array([1e-4, 0.01, 1, 5])
    with np.errstate(all="ignore"):
        means = np.asarray(evaluate(life, "quantile", -np.expm1(-totals)).value) / totals
        within = max(CONSTANT_WITHIN, 1e3 * np.finfo(means.dtype).eps)
        return bool(np.all(np.ptp(means, axis=-1) <= within * means[..., 0]))
