"""The spares that a part with a life limit uses, by collocation of its renewal equation.

A unit's time in service has an atom at the limit, so the chance of running out jumps at each
multiple of it. Between two jumps it is smooth, but for a power law at the start. Time is therefore
cut into periods as long as the limit, each one panel of `numerics/collocation.py`. Both tails
follow from sums of positive terms, so small risks keep their digits.
"""

import math
from collections import Counter
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.distributions.aged import Aged
from jaxrel.lifetimes.metrics import absolute_and_six_digits
from jaxrel.numerics.collocation import Period, nodal_basis
from jaxrel.optimization.allocation.parts import Part

_DEGREES = (16, 24, 36, 54, 81, 122, 183)
_GONE = 1e-30  # a chance of survival at which a limit would change nothing
_SAME_TIME = 1e-13
_EARLIEST = 1e-280

Tails = Float[np.ndarray, "2 spares"]
"""The chances of needing more than 0, 1, ... spares, and of needing no more."""


def tails_with_limit(
    part: Part, life: Lifetime, size: int, time: float
) -> tuple[Tails, np.ndarray]:
    """The tails for 0 to `size` spares, and the error of the smaller of each pair."""
    ages = Counter(np.broadcast_to(part.ages or 0.0, part.quantity).tolist())
    firsts = {age: Aged(life, age) if age else life for age in ages}
    limit = part.life_limit or math.inf
    length = min(limit, 2 * time, max(_end_of(x, time) for x in (life, *firsts.values())))
    root, coarser = _root_for(life, length), None
    for degree in _DEGREES:
        panels = _Panels(length, time, degree, root)
        spares, lost = panels.after_a_replacement(life, part.storage, size)
        groups = []
        for age, units in ages.items():
            one, missed = panels.from_the_start(firsts[age], min(limit - age, length), spares)
            groups.append(_repeated(one, units))
            lost = max(lost, missed)
        tails = reduce(_together, groups)
        if coarser is not None:
            smaller = tails.argmin(axis=0), np.arange(size + 1)
            error = np.abs(tails - coarser)[smaller] + 1e-14 * part.quantity * tails[smaller]
            # The density does not show an atom of the life itself, at any degree.
            error += (lost > 1e-11) * lost * (part.quantity + np.arange(size + 1))
            if np.all(4 * error <= absolute_and_six_digits(np, tails[0], None)):
                break
        coarser = tails
    return tails, error


class _Step(NamedTuple):
    """The weights that take values at the nodes to their means over one unit's time in service."""

    own: np.ndarray
    """The weights on the nodes of the panel in which the unit starts."""
    previous: np.ndarray
    lost: float
    """The probability that the quadrature has missed."""


class _Panels:
    """The panels over the time that is left of the mission. The last one ends with it."""

    def __init__(self, length: float, time: float, degree: int, root: int) -> None:
        self.length, self.time = length, time
        self.whole = math.floor(time / length * (1 + _SAME_TIME))
        self.rest = max(time - self.whole * length, 0.0)
        self.nodes = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
        self.basis = nodal_basis(self.nodes)
        self.full = Period(np.zeros(1), length, root=root)
        self.last = self.full._replace(stop=self.rest)
        # The tanh-sinh rule: the density and the curve are both singular at an end.
        steps = np.linspace(-6, 6, 6 * degree + 1)
        self.shares = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
        self.weights = (
            (steps[1] - steps[0]) * np.pi * np.cosh(steps) * self.shares * self.shares[::-1]
        )

    def after_a_replacement(
        self, life: Lifetime, storage: Lifetime | None, size: int
    ) -> tuple[Float[np.ndarray, "2 spares 2 node"], float]:
        """Both tails for a position that has just lost its unit, on the last two panels."""
        found = np.zeros((2, size + 1, 2, len(self.nodes)))
        found[0] = 1
        if self.whole > size + 1:
            return found, 0.0
        offsets = np.stack(
            [self.full.nodes(self.nodes)] * self.whole + [self.last.nodes(self.nodes)]
        )
        last = self._step(life, self.length, self.last, offsets[-1], is_over=False)
        full = last
        if self.whole:
            full = self._step(life, self.length, self.full, offsets[0], is_over=False)
        outlasts = np.asarray(life.reliability(offsets[0]))
        usable, dead = np.ones(()), np.zeros(())
        if storage is not None:
            stored = np.maximum(
                self.time - self.length * np.arange(len(offsets))[:, None] - offsets, 0
            )
            usable, dead = (
                np.asarray(storage.reliability(stored)),
                np.asarray(storage.unreliability(stored)),
            )
        tails = np.stack([np.ones_like(offsets), np.zeros_like(offsets)])
        for spares in range(1, size + 1):
            before = np.concatenate([np.zeros_like(tails[:, :1]), tails[:, :-1]], axis=1)
            installed = tails @ full.own.T + before @ full.previous.T
            installed[:, -1] = tails[:, -1] @ last.own.T + before[:, -1] @ last.previous.T
            installed[1, 0] += outlasts
            tails = usable * installed + dead * tails
            found[:, spares, -len(offsets) :] = tails[:, -2:]
        return found, max(last.lost, full.lost)

    def from_the_start(
        self, life: Lifetime, limit: float, spares: np.ndarray
    ) -> tuple[Tails, float]:
        """Both tails for a position whose first unit has this life, and this much of its limit."""
        limit = max(limit, 0.0)
        is_over = limit <= self.rest + _SAME_TIME * self.time and limit < self.length
        step = self._step(life, limit, self.last, np.array([self.rest]), is_over)
        tails = spares[:, :, 1] @ step.own[0]
        if self.whole:
            tails += spares[:, :, 0] @ step.previous[0]
        elif not is_over:
            tails[1] += float(life.reliability(self.time))
        return np.clip(tails, 0, 1), step.lost

    def _step(
        self, life: Lifetime, limit: float, period: Period, offsets: np.ndarray, is_over: bool
    ) -> _Step:
        """The step for units that start at `offsets` into a period.

        `is_over` says that they reach the limit within that period.
        """
        cuts = period.cuts(offsets, np.full_like(offsets, limit), np.zeros(0))
        widths = np.diff(cuts)[..., None]
        ages = cuts[:, :-1, None] + widths * self.shares
        density = np.asarray(life.density(np.maximum(ages, _EARLIEST)))
        masses = widths * self.weights * np.where(ages > _EARLIEST, density, 0)
        failures = period.weighted(self.basis, offsets, ages, masses)
        survivors = float(life.reliability(limit))
        since = offsets[:, None] + (-limit if is_over else self.length - limit)
        places = period.places(0 if is_over else -1, 0, since)
        atom = self.basis(np.full_like(since, survivors), places)
        own, previous = (failures.matrix(number, 1) for number in (0, -1))
        lost = float(np.abs(masses.sum(axis=(1, 2)) + survivors - 1).max())
        return _Step(own + is_over * atom, previous + (not is_over) * atom, lost)


def _end_of(life: Lifetime, time: float) -> float:
    """An age that no unit reaches. Longer panels would only need more nodes."""
    ages = time * 2.0 ** (-np.arange(160) / 4)
    return min(ages[np.asarray(life.reliability(ages)) < _GONE], default=math.inf)


def _root_for(life: Lifetime, length: float) -> int:
    """A root that makes the leading power of the distribution function a cube or more."""
    early, later = np.asarray(life.unreliability(length * np.array([1e-12, 1e-9])))
    power = math.log(later / early) / math.log(1e3) if 0 < early < later else 1.0
    return min(max(math.ceil(3 / power - 0.01), 2), 16)


def _together(first: Tails, second: Tails) -> Tails:
    """The tails of two positions together. They use spares independently, so their counts add."""
    more, no_more = np.concatenate([[[1.0], [0.0]], first], axis=1)
    exactly = np.maximum(np.where(more[:-1] < no_more[1:], -np.diff(more), np.diff(no_more)), 0)
    with_second = np.stack([np.convolve(exactly, tail)[: len(exactly)] for tail in second])
    return with_second + np.stack([first[0], 0 * exactly])


def _repeated(one: Tails, times: int) -> Tails:
    if times == 1:
        return one
    half = _repeated(one, times // 2)
    return _together(_together(half, half), one) if times % 2 else _together(half, half)
