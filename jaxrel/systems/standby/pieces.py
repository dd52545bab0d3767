"""One spare's fate at time t, integrated over the time at which it is called.

That time has a measure: atoms on some edges, and a density that is smooth between them. The
integral is cut into pieces at the edges, and where the spare's own life reaches a corner.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.numerics.precision import epsilon, tiny
from jaxrel.numerics.quadrature.panels import Nodes, Panel, Ruler
from jaxrel.systems.standby.corners import calls_at_corners, same_time
from jaxrel.systems.standby.lives import curves, each_of
from jaxrel.systems.standby.units import Fate, StandbyUnits


class Piece(NamedTuple):
    start: Array
    end: Array
    panel: Array
    """The number of the last edge at or before its start."""
    exists: Array
    on_edge: Array
    """Whether it starts on that edge, and so owns the edge's atom."""
    moving: Array
    """Whether its end moves with t."""


class Integrand(NamedTuple):
    """The spare's fate at a piece's nodes, and at its start."""

    nodes: Nodes
    fates: Fate
    at_start: Fate

    def integral(self, masses: Array, atom: Array) -> Fate:
        on_start = of_atoms(self.at_start, atom)
        sums = (jnp.sum(fate * masses, axis=-1) for fate in self.fates)
        return Fate(*map(jnp.add, sums, on_start))


def of_atoms(fates: Fate, atoms: Array) -> Fate:
    # An atom made only of rounding must not meet an infinite density.
    failing = jnp.where(jnp.abs(atoms) > 1e3 * epsilon(), fates.failing, 0.0)
    return Fate(*(fate * atoms for fate in fates._replace(failing=failing)))


def pieces_of(units: StandbyUnits, spare: Any, edges: Array, t: Array) -> Piece:
    """The pieces of the time from 0 to t, along a first axis. Those that exist come first."""
    moving = calls_at_corners(units, spare, t)
    starts, on_edge, panel = edges, jnp.ones(edges.size, bool), jnp.arange(edges.size)
    if moving.size:
        taken = same_time(moving[:, None], edges, t).any(axis=1)
        starts = jnp.append(edges, jnp.where((moving > 0) & ~taken, moving, jnp.inf))
        order = jnp.argsort(starts)
        starts, on_edge = starts[order], order < edges.size
        panel = jnp.sum(starts[:, None] >= edges, axis=1) - 1
    exists = (starts <= t) | same_time(starts, t, t)
    starts, panel = jnp.where(exists, starts, t), jnp.where(exists, panel, 0)
    ends = jnp.append(starts[1:], t)
    ends = jnp.where(ends < starts, starts, ends)
    follows_t = same_time(ends[:, None], jnp.append(moving, t), t).any(axis=1)
    return Piece(starts, ends, panel, exists, on_edge & exists, follows_t)


def integrand_on(
    units: StandbyUnits,
    spare: Any,
    piece: Piece,
    t: Array,
    scale: Array,
    ruler: Ruler,
    apart: bool = False,
) -> Integrand:
    """The integrand on one piece.

    With `apart` the lives are traced twice, but the loop over the nodes can be vectorised.
    """
    nodes = Panel.between(piece.start, piece.end, scale, ruler).nodes(ruler)
    longest, shortest = t - piece.start, t - piece.end
    if (corners := units.spare_corners(spare)).size:
        reached = jnp.max(jnp.where(same_time(longest, corners, t), corners, -jnp.inf))
        longest = jnp.where(reached > 0, reached, longest)
    just_short = shortest - 4e3 * epsilon() * t

    def fate(called: Array, since: Array) -> Fate:
        now = jnp.where(t < piece.start, piece.start, t)
        return units.fate(spare, called, jnp.where(since < 0, 0.0, since), now, ruler.rough)

    inside = piece.start + nodes.after_start, shortest + nodes.before_end
    ends = (
        jnp.stack([piece.start, piece.end * (1 - 64 * epsilon())]),
        jnp.stack([longest, just_short]),
    )
    if apart:
        fates, at_ends = fate(*inside), fate(*ends)
    else:
        found = fate(*map(jnp.append, inside, ends))
        fates, at_ends = (jax.tree.map(lambda x, i=i: x[i], found) for i in np.s_[:-2, -2:])
    at_start = jax.tree.map(lambda x: x[0], at_ends)

    # Next to a moving end the life may jump, or have an infinite density. There the rate of failing
    # is integrated by parts, which needs only the chance of being spent.
    rise = fates.spent - jnp.where(just_short > 0, at_ends.spent[1], 0.0)
    wide = nodes.weight > math.sqrt(tiny())
    by_parts = jnp.where(wide, ruler.closing_rate * rise / nodes.weight, 0.0)
    failing = jnp.where(jnp.isinf(fates.failing), 0.0, fates.failing)
    failing = jnp.where(piece.moving, ruler.closing * failing + by_parts, failing)
    return Integrand(nodes, fates._replace(failing=failing), at_start)


def first_spare(units: StandbyUnits, edges: Array, t: Array, scale: Array, ruler: Ruler) -> Fate:
    """The first spare is called when the first unit fails, so it needs no grid."""
    cornered = units.first._corners().size > 0
    by_formula = all(
        x._formulas() is not None for x in each_of(units.life) + each_of(units.storage)
    )

    def on(piece: Piece) -> Fate:
        integrand = integrand_on(units, 0, piece, t, scale, ruler, apart=by_formula)
        called, weights = piece.start + integrand.nodes.after_start, integrand.nodes.weight
        if not cornered:
            now = curves(units.first, called, units.effort, ruler.rough)
            # Too early for any node; the first stands for it.
            early = jnp.where(piece.start == 0, now.unreliability[0], 0.0)
            return integrand.integral(now.density * weights, early * piece.on_edge)

        before = piece.start * (1 - 64 * epsilon())
        now = curves(units.first, jnp.append(called, before), units.effort, ruler.rough)
        failed = jnp.where(now.unreliability[0] < 0.5, now.unreliability, -now.reliability)
        earlier = jnp.where(piece.start > 0, failed[-1], failed[0] - now.unreliability[0])
        # Just after an edge, the mass is moved on to it: rounding would spoil an infinite density.
        atom = jnp.sum(ruler.opening_rate * (failed[:-1] - earlier))
        density = jnp.where(jnp.isinf(now.density), 0.0, now.density)[:-1]
        masses = density * weights * jnp.where(piece.on_edge, ruler.opening, 1.0)
        return integrand.integral(masses, jnp.where(piece.on_edge, atom, 0.0))

    pieces = pieces_of(units, 0, edges, t)
    return jax.tree.map(lambda x: jnp.sum(jnp.where(pieces.exists, x, 0.0)), vmap(on)(pieces))
