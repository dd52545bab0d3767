"""The renewal equation of age replacement, solved in time by Chebyshev collocation.

From a new unit, the mean count N of failures or of planned replacements obeys

    N(t) = (the first cycle's own count by t) + ∫ N(t - x) dF(x) + R(T) N(t - T),

with x up to the age T. N jumps or bends at every multiple of T, and nowhere else if the life is
smooth. So each period of length T is a polynomial of its own, and one matrix leads from each period
to the next. The sums of a life's corners cut the period into panels.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.tabulation import horizon_for, snapshots_at
from jaxrel.numerics.estimate import first_instant
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.model import Effort, Reach

MOST_PERIODS = 1_000_000


class Sizes(NamedTuple):
    terms: int
    """Of the polynomial on a panel."""
    points: int
    """Of each quadrature rule."""
    panels: int
    """The most in a period."""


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
    sizes: Sizes

    @staticmethod
    def of(life: Lifetime, length: Array, sizes: Sizes) -> "_Period":
        corners = life._corners()
        corners = jnp.where((corners > 0) & (corners < length), corners, 0.0)
        sums = _multiples(len(corners), sizes.panels - 1) @ corners
        starts = jnp.sort(jnp.append(sums % length, 0.0))
        return _Period(starts, length, jax.lax.stop_gradient(2 * life._typical()), sizes)

    def spans(self) -> Array:
        return jnp.log1p(jnp.diff(self.starts, append=self.length[None]) / self.scale)

    def nodes(self, places: np.ndarray) -> Array:
        """The square smooths the fractional power with which N may leave a panel's start."""
        offsets = self.scale * jnp.expm1(self.spans()[:, None] * ((places + 1) / 2) ** 2)
        return (self.starts[:, None] + offsets).ravel()

    def weighted(self, t: Array, x: Array, masses: Array) -> _Terms:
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

        weights = jax.lax.scan(term, (masses, masses * place), length=self.sizes.terms)[1]
        return _Terms(period, panel, weights.T)


class _FirstCycle(NamedTuple):
    terms: _Terms
    failed: Array
    unseen: Array
    noise: Array


def counts(
    life: Lifetime, first: Lifetime, age: Array, due: Array, t: Array, sizes: Sizes, effort: Effort
) -> Counts:
    """By the times t, if `first` serves until `due` and each later unit until `age`."""
    latest = jax.lax.stop_gradient(jnp.where(jnp.max(t) > 0, 1.01 * jnp.max(t), life._typical()))
    period = _Period.of(life, jnp.where(age < latest, age, latest), sizes)
    places = np.polynomial.chebyshev.chebpts1(sizes.terms)
    nodes, panels = period.nodes(places), len(period.starts)

    cycle = _first_cycle(life, period, nodes, period.length + 0 * nodes, effort)
    lasts = snapshots_at(life, period.length[None], effort).reliability[0]

    def matrix(periods_back: int) -> Array:
        terms = cycle.terms
        chosen = (terms.panel[..., None] == np.arange(panels)) & (
            terms.period[..., None] == -periods_back
        )
        return jnp.einsum("npj,npk->njk", 1.0 * chosen, terms.weights).reshape(len(nodes), -1)

    at_nodes = np.kron(np.eye(panels), np.polynomial.chebyshev.chebvander(places, sizes.terms - 1))
    sources = jnp.stack(
        [snapshots_at(life, nodes, effort).unreliability, cycle.failed, lasts + 0 * nodes], axis=1
    )
    solved = jnp.linalg.solve(
        at_nodes - matrix(0), jnp.hstack([sources, matrix(1) + lasts * at_nodes])
    )
    start, gain, onward = solved[:, :2] * np.array([1, 0]), solved[:, 1:3], solved[:, 3:]

    # The unit now in service comes first, and N starts when it goes.
    opening = _first_cycle(first, period, t, jnp.where(due < t, due, t), effort)
    ends = jnp.where(due <= t, due, 0.0)
    planned = jnp.where(due <= t, _kept(first, ends, effort), 0.0)
    replaced = jax.vmap(period.weighted)(t, ends[:, None, None], planned[:, None, None])
    terms = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), opening.terms, replaced)

    def add_period(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, series = carry
        own = series.reshape(panels, sizes.terms, 2)[terms.panel]
        weights = jnp.where((terms.period == number)[..., None], terms.weights, 0.0)
        return total + jnp.sum(weights[..., None] * own, axis=(1, 2)), gain + onward @ series

    periods = jnp.max(terms.period) + 1
    turns = jnp.where(periods <= MOST_PERIODS, periods, 0).astype(int)
    own = jnp.stack([opening.failed, planned], axis=1)
    total = jax.lax.fori_loop(0, turns, add_period, (own, start))[0]
    return Counts(
        jnp.where(periods <= MOST_PERIODS, total, jnp.nan),
        jnp.max(cycle.unseen) + jnp.max(opening.unseen),
        jnp.max(cycle.noise) + jnp.max(opening.noise),
    )


def _kept(life: Lifetime, t: Array, effort: Effort) -> Array:
    return snapshots_at(
        life, jnp.where(t > 0, t, first_instant(life._typical())), effort
    ).reliability


def _first_cycle(
    life: Lifetime, period: _Period, times: Array, limits: Array, effort: Effort
) -> _FirstCycle:
    """For each time t, the integral of N(t - x) dF(x) up to its limit, which is within a period."""
    end_of_life = horizon_for([life], 1, Reach(jax.lax.stop_gradient(period.length)), effort)
    corners, instant = life._corners(), first_instant(life._typical())
    shares, weights = _rule(period.sizes.points)

    def cut(t: Array, limit: Array) -> Array:
        end = jnp.where(limit < end_of_life, limit, end_of_life)
        inner = jnp.append((t - period.starts) % period.length, corners)
        inner = jnp.sort(jnp.where((inner > 0) & (inner < end), inner, end))
        return jnp.concatenate([jnp.zeros(1), inner, end[None]])

    cuts = jax.vmap(cut)(times, limits)
    widths = jnp.diff(cuts)[..., None]
    inside = cuts[:, :-1, None] + widths * shares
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
    masses = jnp.where((widths > 0) & (density < jnp.inf), widths * weights * density, 0.0)
    # What the rule misses is next to an infinite density, and so at the start too.
    missed = (whole - atoms)[:, :-1] - masses.sum(axis=-1)
    smooth = jax.vmap(period.weighted)(times, inside, masses.at[..., 0].add(missed))
    sharp = jax.vmap(period.weighted)(times, cuts[..., None], atoms[..., None])
    terms = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), smooth, sharp)
    return _FirstCycle(terms, failed[:, 0], jnp.abs(missed).sum(axis=1), now.error)


def _rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's on [0, 1], with the nodes drawn towards both ends as a cube."""
    y, weights = np.polynomial.legendre.leggauss(points)
    y = (y + 1) / 2
    return y**3 * (10 - 15 * y + 6 * y * y), 15 * (y * (1 - y)) ** 2 * weights


def _multiples(corners: int, most: int) -> np.ndarray:
    """How often each corner is in each of the shortest sums of corners."""
    sums = (
        np.bincount(chosen, minlength=corners)
        for count in range(1, most + 1)
        for chosen in itertools.combinations_with_replacement(range(corners), count)
    )
    rows = list(itertools.islice(sums, max(most, min(corners, 2 * most))))
    return np.array(rows, float).reshape(len(rows), corners)
