"""The mean counts of failures and planned replacements under age replacement.

From a new unit, the mean count N of failures or of planned replacements obeys

    N(t) = (the first cycle's own count by t) + ∫ N(t - x) dF(x) + R(T) N(t - T),

with x up to the age T. `numerics/collocation.py` makes each period of length T a polynomial of its
own, and one matrix leads from each period to the next.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.polynomial.legendre import leggauss

from jaxrel.arrays import jnp, lax
from jaxrel.lifetimes.base import InTurn, Lifetime
from jaxrel.lifetimes.tabulation import horizon_for, snapshots_at
from jaxrel.numerics.collocation import PanelSums, Period, Recurrence, chebyshev_basis
from jaxrel.numerics.estimate import first_instant
from jaxrel.numerics.precision import epsilon
from jaxrel.solver.model import Effort, Reach

_NONE_LEFT = 1e-22  # a chance of survival
_COARSE = 0.8  # of the nodes


class Sizes(NamedTuple):
    terms: int
    """The terms of the polynomial on a panel."""
    points: int
    """The points of each quadrature rule."""
    panels: int
    """The most panels in a period."""


class _Points(NamedTuple):
    """Nodes and weights. A coarser set is padded, so that one compiled solver runs both."""

    places: Float[Array, " term"]
    """The places of collocation, from -1 to 1."""
    used: Array
    shares: Float[Array, " point"]
    """The nodes of quadrature, from 0 to 1."""
    weights: Float[Array, " point"]

    @staticmethod
    def pair(sizes: Sizes) -> "_Points":
        return jax.tree.map(
            lambda *x: np.stack(x), _Points._of(sizes, 1), _Points._of(sizes, _COARSE)
        )

    @staticmethod
    def _of(sizes: Sizes, share: float) -> "_Points":
        terms, count = int(share * sizes.terms), int(share * sizes.points)
        places = np.pad(np.polynomial.chebyshev.chebpts1(terms), (0, sizes.terms - terms))
        y, weights = (np.pad(x, (0, sizes.points - count)) for x in leggauss(count))
        # Gauss's rule, with the nodes drawn towards both ends as a cube.
        y = (y + 1) / 2
        rule = y**3 * (10 - 15 * y + 6 * y * y), 15 * (y * (1 - y)) ** 2 * weights
        return _Points(places, np.arange(sizes.terms) < terms, *rule)  # type: ignore[arg-type]


class Counts(NamedTuple):
    values: Float[Array, "time 2"]
    """Failures, and planned replacements."""
    unseen: Array
    """The share of a life's mass that quadrature missed."""
    noise: Array
    """The largest error in the life's own distribution."""


class _FirstCycle(NamedTuple):
    terms: PanelSums
    failed: Array
    lasts: Array
    unseen: Array
    noise: Array


def counts(
    life: Lifetime, first: Lifetime, age: Array, due: Array, t: Array, sizes: Sizes, effort: Effort
) -> Counts:
    """The counts by the times t, if `first` serves until `due` and each later unit until `age`.

    A first axis holds a fine solution and a coarse one.
    """
    latest = lax.stop_gradient(jnp.where(jnp.max(t) > 0, 1.01 * jnp.max(t), life._typical()))
    ends = [
        horizon_for(InTurn([unit]), Reach(latest, _NONE_LEFT), effort) for unit in (life, first)
    ]
    # A life that ends sooner is as good as cut short there, and short periods follow its swings.
    latest = jnp.minimum(latest, jnp.maximum(*ends))
    length, scale = jnp.where(age < latest, age, latest), lax.stop_gradient(2 * life._typical())
    period = Period.cut_at(life._corners(), length, sizes.panels, scale)

    def solve(points: _Points) -> Counts:
        cycle, recurrence = _recurrence(life, period, points, ends[0], age < latest, effort)
        # The unit now in service comes first, and N starts when it goes.
        limits = jnp.where(due < t, due, t)
        opening = _first_cycle(first, period, points, t, limits, ends[1], effort)
        planned = jnp.where(due <= t, opening.lasts, 0.0)
        basis = chebyshev_basis(sizes.terms)
        replaced = period.weighted(basis, t, limits[:, None, None], planned[:, None, None])
        terms = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), opening.terms, replaced)
        return Counts(
            jnp.stack([opening.failed, planned], axis=1) + recurrence.summed(terms),
            jnp.max(cycle.unseen) + jnp.max(opening.unseen),
            jnp.max(cycle.noise) + jnp.max(opening.noise),
        )

    return lax.map(solve, _Points.pair(sizes))


def _recurrence(
    life: Lifetime, period: Period, points: _Points, end: Array, plans: Array, effort: Effort
) -> tuple[_FirstCycle, Recurrence]:
    nodes, panels = period.nodes((points.places + 1) / 2), len(period.starts)
    cycle = _first_cycle(life, period, points, nodes, period.length + 0 * nodes, end, effort)

    own, previous = (cycle.terms.matrix(number, panels) for number in (0, -1))
    terms = jnp.cos(jnp.arccos(points.places)[:, None] * np.arange(len(points.places)))
    at_nodes, used = jnp.kron(np.eye(panels), terms), jnp.tile(points.used, panels)[:, None]
    sources = snapshots_at(life, nodes, effort).unreliability, cycle.failed, plans * cycle.lasts
    known = jnp.column_stack([*sources, previous + cycle.lasts[0] * at_nodes])
    # The equation of a node that is only padding sets a last coefficient to 0.
    solved = jnp.linalg.solve(
        jnp.where(used, at_nodes - own, np.eye(len(nodes))), jnp.where(used, known, 0.0)
    )
    return cycle, Recurrence(solved[:, :2] * np.array([1, 0]), solved[:, 1:3], solved[:, 3:])


def _first_cycle(
    life: Lifetime,
    period: Period,
    points: _Points,
    times: Array,
    limits: Array,
    end_of_life: Array,
    effort: Effort,
) -> _FirstCycle:
    """For each time t, the integral of N(t - x) dF(x) up to its limit, of a period at most."""
    instant = first_instant(period.scale)
    weighted = partial(period.weighted, chebyshev_basis(len(points.places)))
    cuts = period.cuts(times, jnp.where(limits < end_of_life, limits, end_of_life), life._corners())
    widths = jnp.diff(cuts)[..., None]
    inside = cuts[:, :-1, None] + widths * points.shares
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
    masses = jnp.where((widths > 0) & (density < jnp.inf), widths * points.weights * density, 0.0)
    # What the rule misses is next to an infinite density, and so at the start too.
    missed = (whole - atoms)[:, :-1] - masses.sum(axis=-1)
    smooth = weighted(times, inside, masses.at[..., 0].add(missed))
    sharp = weighted(times, cuts[..., None], atoms[..., None])
    terms = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), smooth, sharp)
    return _FirstCycle(
        terms, failed[:, 0], now.reliability[:, -1], jnp.abs(missed).sum(axis=1), now.error
    )
