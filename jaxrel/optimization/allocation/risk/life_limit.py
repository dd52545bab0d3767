"""The spares that a part with a life limit uses, by collocation of its renewal equation.

A unit's time in service has an atom at the limit, so the chance of running out jumps at each
multiple of it. Between two jumps it is smooth, but for a power law at the start. Time is therefore
cut into panels as long as the limit, each with Chebyshev nodes in a root of the time within it.
Both tails follow from sums of positive terms, so small risks keep their digits.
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
    """For 0 to `size` spares, and the error of the smaller of each pair."""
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
    """From values at the nodes to their means over one unit's time in service."""

    own: np.ndarray
    """On the nodes of the panel in which the unit starts."""
    previous: np.ndarray
    lost: float
    """The probability that the quadrature has missed."""


class _Panels:
    """They run over the time that is left of the mission, and the last one ends with it."""

    def __init__(self, length: float, time: float, degree: int, root: int) -> None:
        self.length, self.time, self.root = length, time, root
        self.whole = math.floor(time / length * (1 + _SAME_TIME))
        self.rest = max(time - self.whole * length, 0.0)
        self.nodes = np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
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
        spans = np.append(np.full(self.whole, self.length), self.rest)
        offsets = spans[:, None] * self.nodes**self.root
        last = self._step(life, self.length, self.rest, offsets[-1], is_over=False)
        full = (
            self._step(life, self.length, self.length, offsets[0], is_over=False)
            if self.whole
            else last
        )
        outlasts = np.asarray(life.reliability(offsets[0]))
        usable, dead = np.ones(()), np.zeros(())
        if storage is not None:
            stored = np.maximum(
                self.time - self.length * np.arange(len(spans))[:, None] - offsets, 0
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
            found[:, spares, -len(spans) :] = tails[:, -2:]
        return found, max(last.lost, full.lost)

    def from_the_start(
        self, life: Lifetime, limit: float, spares: np.ndarray
    ) -> tuple[Tails, float]:
        """For a position whose first unit has this life, and this much left of its limit."""
        limit = max(limit, 0.0)
        is_over = limit <= self.rest + _SAME_TIME * self.time and limit < self.length
        step = self._step(life, limit, self.rest, np.array([self.rest]), is_over)
        tails = spares[:, :, 1] @ step.own[0]
        if self.whole:
            tails += spares[:, :, 0] @ step.previous[0]
        elif not is_over:
            tails[1] += float(life.reliability(self.time))
        return np.clip(tails, 0, 1), step.lost

    def _step(
        self, life: Lifetime, limit: float, span: float, offsets: np.ndarray, is_over: bool
    ) -> _Step:
        """For units that start at `offsets` into a panel of length `span`.

        `is_over` says that they reach the limit within that panel.
        """
        x, rests = offsets[:, None], self.shares[::-1]
        inside = np.minimum(x, limit)
        beyond = limit - inside
        ages = np.stack([inside * self.shares, inside + beyond * self.shares])
        density = np.asarray(life.density(np.maximum(ages, _EARLIEST)))
        masses = np.stack([inside, beyond]) * self.weights * np.where(ages > _EARLIEST, density, 0)
        survivors = float(life.reliability(limit))
        ends = (x - inside) / (span or 1), 1 - beyond / self.length
        own = self._onto_nodes(masses[0], ends[0] + inside * rests / (span or 1))
        previous = self._onto_nodes(masses[1], ends[1] + beyond * rests / self.length)
        atom = self._onto_nodes(np.full_like(x, survivors), ends[not is_over])
        lost = float(np.abs(masses.sum(axis=(0, 2)) + survivors - 1).max())
        return _Step(own + is_over * atom, previous + (not is_over) * atom, lost)

    def _onto_nodes(self, masses: np.ndarray, places: np.ndarray) -> np.ndarray:
        """By the barycentric formula, for masses at shares of a panel."""
        gaps = np.clip(places, 0, 1)[..., None] ** (1 / self.root) - self.nodes
        signs = (-1.0) ** np.arange(len(self.nodes))
        signs[[0, -1]] /= 2
        terms = signs / np.where(np.abs(gaps) < 1e-200, 1e-200, gaps)
        return np.einsum("iq,iqn->in", masses / terms.sum(axis=-1), terms)


def _end_of(life: Lifetime, time: float) -> float:
    """An age that no unit reaches. Longer panels would only need more nodes."""
    ages = time * 2.0 ** (-np.arange(160) / 4)
    return min(ages[np.asarray(life.reliability(ages)) < _GONE], default=math.inf)


def _root_for(life: Lifetime, length: float) -> int:
    """One that makes the leading power of the distribution function a cube or more."""
    early, later = np.asarray(life.unreliability(length * np.array([1e-12, 1e-9])))
    power = math.log(later / early) / math.log(1e3) if 0 < early < later else 1.0
    return min(max(math.ceil(3 / power - 0.01), 2), 16)


def _together(first: Tails, second: Tails) -> Tails:
    """Positions use spares independently, so their counts add."""
    more, no_more = np.concatenate([[[1.0], [0.0]], first], axis=1)
    exactly = np.maximum(np.where(more[:-1] < no_more[1:], -np.diff(more), np.diff(no_more)), 0)
    with_second = np.stack([np.convolve(exactly, tail)[: len(exactly)] for tail in second])
    return with_second + np.stack([first[0], 0 * exactly])


def _repeated(one: Tails, times: int) -> Tails:
    if times == 1:
        return one
    half = _repeated(one, times // 2)
    return _together(_together(half, half), one) if times % 2 else _together(half, half)
