"""The renewal equation of age replacement, solved in time by Chebyshev collocation.

From a new unit, the mean count N of failures or of planned replacements obeys

    N(t) = (the first cycle's own count by t) + ∫ N(t - x) dF(x) + R(T) N(t - T),

with x up to the age T. N jumps or bends at every multiple of T, and nowhere else if the life is
smooth. So each period of length T is a polynomial of its own, and one matrix leads from each period
to the next. The sums of a life's corners cut the period into panels.
"""

import itertools
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial.legendre import leggauss

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.tabulation import horizon_for, snapshots_at
from jaxrel.numerics.estimate import first_instant
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.model import Effort, Reach

_MOST_PERIODS = 1_000_000
_NONE_LEFT = 1e-22  # a chance of survival
_COARSE = 0.8  # of the nodes


class Sizes(NamedTuple):
    terms: int
    """Of the polynomial on a panel."""
    points: int
    """Of each quadrature rule."""
    panels: int
    """The most in a period."""


class Rules(NamedTuple):
    """Nodes and weights. A coarser set is padded, so that one compiled solver runs both."""

    places: Float[Array, " term"]
    """Of collocation, from -1 to 1."""
    used: Array
    shares: Float[Array, " point"]
    """Of quadrature, from 0 to 1."""
    weights: Float[Array, " point"]

    @staticmethod
    def pair(sizes: Sizes) -> "Rules":
        return jax.tree.map(lambda *x: np.stack(x), Rules._of(sizes, 1), Rules._of(sizes, _COARSE))

    @staticmethod
    def _of(sizes: Sizes, share: float) -> "Rules":
        terms, points = int(share * sizes.terms), int(share * sizes.points)
        places = np.pad(np.polynomial.chebyshev.chebpts1(terms), (0, sizes.terms - terms))
        y, weights = (np.pad(x, (0, sizes.points - points)) for x in leggauss(points))
        # Gauss's rule, with the nodes drawn towards both ends as a cube.
        y = (y + 1) / 2
        rule = y**3 * (10 - 15 * y + 6 * y * y), 15 * (y * (1 - y)) ** 2 * weights
        return Rules(places, np.arange(sizes.terms) < terms, *rule)  # type: ignore[arg-type]


class Counts(NamedTuple):
    values: Float[Array, "time 2"]
    """Failures, and planned replacements."""
    unseen: Array
    """The share of a life's mass that quadrature missed."""
    noise: Array
    """The largest error in the life's own distribution."""


class _Terms(NamedTuple):
    """A sum of N's Chebyshev coefficients. Each row of weights is for one panel of one period."""

    period: Array
    panel: Array
    weights: Float[Array, "... piece term"]


class _Period(NamedTuple):
    starts: Float[Array, " panel"]
    length: Array
    scale: Array
    """Later than this into a panel, its variable goes with log time."""

    @staticmethod
    def of(life: Lifetime, length: Array, panels: int) -> "_Period":
        corners = life._corners()
        corners = jnp.where((corners > 0) & (corners < length), corners, 0.0)
        sums = _multiples(len(corners), panels - 1) @ corners
        starts = jnp.sort(jnp.append(sums % length, 0.0))
        return _Period(starts, length, lax.stop_gradient(2 * life._typical()))

    def spans(self) -> Array:
        return jnp.log1p(jnp.diff(self.starts, append=self.length[None]) / self.scale)

    def nodes(self, places: Array) -> Array:
        """The square smooths the fractional power with which N may leave a panel's start."""
        offsets = self.scale * jnp.expm1(self.spans()[:, None] * ((places + 1) / 2) ** 2)
        return (self.starts[:, None] + offsets).ravel()

    def weighted(self, terms: int, t: Array, x: Array, masses: Array) -> _Terms:
        """The sums of masses times N(t - x). Each row of x lies within one panel."""
        # N has already jumped at the time of a jump, whichever way that time was rounded.
        grain = 16 * epsilon() * t
        middle = t - x[:, x.shape[1] // 2] + grain
        period = jnp.floor(middle / self.length)
        panel = jnp.sum(self.starts[1:] <= (middle - period * self.length)[:, None], axis=1)
        since = t - x - (period * self.length + self.starts[panel])[:, None]
        squares = jnp.log1p(since / self.scale) / self.spans()[panel, None]
        place = 2 * jnp.where(since > grain, jnp.sqrt(jnp.where(squares < 1, squares, 1.0)), 0) - 1

        def term(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            return (pair[1], 2 * place * pair[1] - pair[0]), jnp.sum(pair[0], axis=1)

        weights = lax.scan(term, (masses, masses * place), length=terms)[1]
        return _Terms(period, panel, weights.T)


class _FirstCycle(NamedTuple):
    terms: _Terms
    failed: Array
    lasts: Array
    unseen: Array
    noise: Array


class _Recurrence(NamedTuple):
    """For the coefficients of both counts: each period's are `gain + onward @` the last one's."""

    start: Float[Array, "node 2"]
    gain: Float[Array, "node 2"]
    onward: Float[Array, "node node"]

    def summed(self, terms: _Terms) -> Float[Array, "time 2"]:
        def add_period(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total, series = carry
            own = series.reshape(-1, terms.weights.shape[-1], 2)[terms.panel]
            weights = jnp.where((terms.period == number)[..., None], terms.weights, 0.0)
            total += jnp.sum(weights[..., None] * own, axis=(1, 2))
            return total, self.gain + self.onward @ series

        periods, zero = jnp.max(terms.period) + 1, jnp.zeros((len(terms.period), 2))
        turns = jnp.where(periods <= _MOST_PERIODS, periods, 0).astype(int)
        total = lax.fori_loop(0, turns, add_period, (zero, self.start))[0]
        return jnp.where(periods <= _MOST_PERIODS, total, jnp.nan)


def counts(
    life: Lifetime, first: Lifetime, age: Array, due: Array, t: Array, sizes: Sizes, effort: Effort
) -> Counts:
    """By the times t, if `first` serves until `due` and each later unit until `age`.

    A first axis holds a fine solution and a coarse one.
    """
    latest = lax.stop_gradient(jnp.where(jnp.max(t) > 0, 1.01 * jnp.max(t), life._typical()))
    ends = [horizon_for([unit], 1, Reach(latest, _NONE_LEFT), effort) for unit in (life, first)]
    # A life that ends sooner is as good as cut short there, and short periods follow its swings.
    latest = jnp.minimum(latest, jnp.maximum(*ends))
    period = _Period.of(life, jnp.where(age < latest, age, latest), sizes.panels)

    def solve(rules: Rules) -> Counts:
        cycle, recurrence = _recurrence(life, period, rules, ends[0], age < latest, effort)
        # The unit now in service comes first, and N starts when it goes.
        limits = jnp.where(due < t, due, t)
        opening = _first_cycle(first, period, rules, t, limits, ends[1], effort)
        planned = jnp.where(due <= t, opening.lasts, 0.0)
        weighted = vmap(partial(period.weighted, sizes.terms))
        replaced = weighted(t, limits[:, None, None], planned[:, None, None])
        terms = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), opening.terms, replaced)
        return Counts(
            jnp.stack([opening.failed, planned], axis=1) + recurrence.summed(terms),
            jnp.max(cycle.unseen) + jnp.max(opening.unseen),
            jnp.max(cycle.noise) + jnp.max(opening.noise),
        )

    return lax.map(solve, Rules.pair(sizes))


def _recurrence(
    life: Lifetime, period: _Period, rules: Rules, end: Array, plans: Array, effort: Effort
) -> tuple[_FirstCycle, _Recurrence]:
    nodes, panels = period.nodes(rules.places), len(period.starts)
    cycle = _first_cycle(life, period, rules, nodes, period.length + 0 * nodes, end, effort)

    def matrix(periods_back: int) -> Array:
        terms = cycle.terms
        chosen = (terms.panel[..., None] == np.arange(panels)) & (
            terms.period[..., None] == -periods_back
        )
        return jnp.einsum("npj,npk->njk", 1.0 * chosen, terms.weights).reshape(len(nodes), -1)

    terms = jnp.cos(jnp.arccos(rules.places)[:, None] * np.arange(len(rules.places)))
    at_nodes, used = jnp.kron(np.eye(panels), terms), jnp.tile(rules.used, panels)[:, None]
    sources = snapshots_at(life, nodes, effort).unreliability, cycle.failed, plans * cycle.lasts
    known = jnp.column_stack([*sources, matrix(1) + cycle.lasts[0] * at_nodes])
    # The equation of a node that is only padding sets a last coefficient to 0.
    solved = jnp.linalg.solve(
        jnp.where(used, at_nodes - matrix(0), np.eye(len(nodes))), jnp.where(used, known, 0.0)
    )
    return cycle, _Recurrence(solved[:, :2] * np.array([1, 0]), solved[:, 1:3], solved[:, 3:])


def _first_cycle(
    life: Lifetime,
    period: _Period,
    rules: Rules,
    times: Array,
    limits: Array,
    end_of_life: Array,
    effort: Effort,
) -> _FirstCycle:
    """For each time t, the integral of N(t - x) dF(x) up to its limit, of a period at most."""
    corners, instant = life._corners(), first_instant(period.scale)
    weighted = vmap(partial(period.weighted, len(rules.places)))

    def cut(t: Array, limit: Array) -> Array:
        end = jnp.where(limit < end_of_life, limit, end_of_life)
        inner = jnp.append((t - period.starts) % period.length, corners)
        inner = jnp.sort(jnp.where((inner > 0) & (inner < end), inner, end))
        return jnp.concatenate([jnp.zeros(1), inner, end[None]])

    cuts = vmap(cut)(times, limits)
    widths = jnp.diff(cuts)[..., None]
    inside = cuts[:, :-1, None] + widths * rules.shares
    asked = [
        inside.reshape(len(times), -1),
        cuts * (1 - 32 * epsilon()),
        cuts.at[:, -1].set(limits),
    ]
    x = jnp.hstack(asked)
    now = snapshots_at(life, jnp.where(x > 0, x, instant), effort)
    before, after = jnp.split(now.unreliability[:, asked[0].shape[1] :], 2, axis=1)
    before, failed = jnp.where(cuts > 0, before, 0.0), after[:, -1:]
    # Each piece's mass is known, and holds any atom at its start.
    whole = jnp.diff(before, append=failed)
    atoms = jnp.where(after - before < whole, after - before, whole)
    density = now.density[:, : asked[0].shape[1]].reshape(inside.shape)
    masses = jnp.where((widths > 0) & (density < jnp.inf), widths * rules.weights * density, 0.0)
    # What the rule misses is next to an infinite density, and so at the start too.
    missed = (whole - atoms)[:, :-1] - masses.sum(axis=-1)
    smooth = weighted(times, inside, masses.at[..., 0].add(missed))
    sharp = weighted(times, cuts[..., None], atoms[..., None])
    terms = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), smooth, sharp)
    return _FirstCycle(
        terms, failed[:, 0], now.reliability[:, -1], jnp.abs(missed).sum(axis=1), now.error
    )


def _multiples(corners: int, most: int) -> np.ndarray:
    """How often each corner is in each of the shortest sums of corners."""
    sums = (
        np.bincount(chosen, minlength=corners)
        for count in range(1, most + 1)
        for chosen in itertools.combinations_with_replacement(range(corners), count)
    )
    rows = list(itertools.islice(sums, max(most, min(corners, 2 * most))))
    return np.array(rows, float).reshape(len(rows), corners)
