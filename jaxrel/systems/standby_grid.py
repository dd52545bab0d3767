"""Spare after spare, on a grid: the measure of the time at which the next one is called.

The measure is held as an atom on each edge and a mass at each node of the panels between them.
Masses are differences of probabilities, so no life needs a finite density, or any density at all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxrel.numerics.panels import (
    Nodes,
    Panel,
    Ruler,
    differences,
    interpolate,
    local_polynomials,
)
from jaxrel.systems.standby_lives import curves
from jaxrel.systems.standby_pieces import Integrand, Piece, integrand_on, pieces_of
from jaxrel.systems.standby_units import Fate, Units

_MAX_STORED_NODES = 2_500_000


class Layout(NamedTuple):
    """The panels of a grid. Only the first `count` are used; the rest are empty."""

    edges: Array
    count: Array
    panels: Panel
    nodes: Nodes
    scale: Array
    ruler: Ruler

    @staticmethod
    def of(edges: Array, count: Array, horizon: Array, scale: Array, ruler: Ruler) -> "Layout":
        used = jnp.arange(edges.size) < count
        starts = jnp.where(used, edges, horizon)
        ends = jnp.append(starts[1:], horizon)
        panels = jax.vmap(lambda a, b: Panel.between(a, b, scale, ruler))(starts, ends)
        nodes = jax.vmap(lambda panel: panel.nodes(ruler))(panels)
        return Layout(jnp.where(used, edges, jnp.inf), count, panels, nodes, scale, ruler)

    @property
    def times(self) -> Float[Array, "panel node"]:
        return self.panels.start[:, None] + self.nodes.after_start


class _Measure(NamedTuple):
    atoms: Float[Array, " panel"]
    masses: Float[Array, "panel node"]


class _Block(NamedTuple):
    """One piece of the integral for each of many times."""

    piece: Piece
    integrand: Integrand
    place: Array
    """Of the piece's nodes among those of its panel."""
    share: Array
    """How many of the panel's nodes each stands for."""


def stores_blocks(units: Units, panels: int, nodes: int) -> bool:
    """Whether all spares can share their integrands, which is most of the work."""
    return units.alike and not units.corners_each and (panels * nodes) ** 2 < _MAX_STORED_NODES


def follow_spares(
    units: Units,
    layout: Layout,
    ruler: Ruler,
    switch: Array,
    spares: Array,
    capacity: int,
    targets: Array,
    summary: Callable[[Fate, Fate], Any],
) -> Any:
    """For each spare, a `summary` of its fate at the grid's nodes and at the `targets`.

    The fate is integrated over the calls that come before any switch has failed.
    """
    times = layout.times
    panels, size = times.shape
    last = layout.count - 1

    def rows(panel: Array) -> Array:
        # The targets ride along with every panel, and are taken from the last.
        return jnp.append(times[panel], jnp.where(panel == last, targets, 0.0))

    def pieces_for(spare: Any, panel: Array) -> Piece:
        return jax.vmap(lambda t: pieces_of(units, spare, layout.edges, t), out_axes=1)(rows(panel))

    def block_of(spare: Any, piece: Piece, t: Array) -> _Block:
        integrand = integrand_on(units, spare, piece, t, layout.scale, ruler)
        panel = jax.tree.map(lambda x: x[piece.panel], layout.panels)
        after_start = (piece.start - panel.start) + integrand.nodes.after_start
        before_end = (panel.end - piece.end) + integrand.nodes.before_end
        place, rate = panel.locate(after_start, before_end, layout.ruler)
        return _Block(piece, integrand._replace(nodes=None), place, rate * integrand.nodes.weight)  # type: ignore[arg-type]

    def block(spare: Any, panel: Array, pieces: Piece, number: Array) -> _Block:
        piece = jax.tree.map(lambda x: x[number], pieces)
        return jax.vmap(lambda *row: block_of(spare, *row))(piece, rows(panel))

    stored = None
    if stores_blocks(units, panels, size):
        pairs = [(panel, number) for panel in range(panels) for number in range(panel + 1)]
        stored = _map(lambda at: block(0, at[0], pieces_for(0, at[0]), at[1]), jnp.array(pairs))

    def fates_of(spare: Array, measure: _Measure) -> Fate:
        polynomials = local_polynomials(measure.masses)

        def on_panel(panel: Array, found: Fate) -> Fate:
            def add_piece(number: Array, total: Fate) -> Fate:
                if stored is None:
                    part = block(spare, panel, pieces, number)
                else:
                    part = jax.tree.map(lambda x: x[panel * (panel + 1) // 2 + number], stored)
                masses = part.share * interpolate(
                    polynomials, part.piece.panel[:, None], part.place
                )
                atom = jnp.where(part.piece.on_edge, measure.atoms[part.piece.panel], 0.0)
                terms = part.integrand.integral(masses, atom)
                return jax.tree.map(
                    lambda a, b: a + jnp.where(part.piece.exists, b, 0), total, terms
                )

            pieces = pieces_for(spare, panel)
            most = jnp.max(jnp.sum(pieces.exists, axis=0)) if units.corners_each else panel + 1
            total = _loop(most, add_piece, jax.tree.map(lambda x: jnp.zeros_like(x[0]), found))
            return jax.tree.map(lambda every, one: every.at[panel].set(one), found, total)

        empty = Fate(*jnp.zeros((4, panels, size + targets.size)))
        return _loop(layout.count if panels > 1 else 1, on_panel, empty)

    def split(fates: Fate) -> tuple[Fate, Fate]:
        return Fate(*(x[:, :size] for x in fates)), Fate(*(x[last, size:] for x in fates))

    def call(spare: Array, carry: tuple[_Measure, Any]) -> tuple[_Measure, Any]:
        measure, results = carry
        on_grid, at_targets = split(fates_of(spare, measure))
        result = summary(on_grid, at_targets)
        results = jax.tree.map(lambda every, one: every.at[spare].set(one), results, result)
        at = jnp.concatenate([layout.panels.start[:, None], times], axis=1)
        alive, dead, _ = units.stored(spare, at, ruler.rough)
        installed = _Measure(alive[:, 0] * measure.atoms, alive[:, 1:] * measure.masses)
        ending = _endings(on_grid.spent, on_grid.serving, installed, layout)
        # A dead spare passes the call straight on.
        return _Measure(
            dead[:, 0] * measure.atoms + switch * ending.atoms,
            dead[:, 1:] * measure.masses + switch * ending.masses,
        ), results

    first = curves(units.first, times, units.effort, ruler.rough)
    at_once = _Measure(jnp.zeros(panels).at[0].set(1.0), jnp.zeros_like(times))
    start = _endings(first.unreliability, first.reliability, at_once, layout)
    template = summary(*split(Fate(*jnp.zeros((4, panels, size + targets.size)))))
    results = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape)), template)
    return jax.lax.fori_loop(0, spares, call, (start, results))[1]


def _endings(spent: Array, serving: Array, installed: _Measure, layout: Layout) -> _Measure:
    """When a unit fails in service: from whichever of its two chances keeps more digits."""
    opening = layout.ruler.opening
    both = jnp.stack([spent, serving])
    rises = differences(both)
    # Just after an edge, the mass is moved on to it: rounding would spoil an infinite density.
    before = jnp.pad(both[:, :-1, -1], ((0, 0), (1, 0)))
    jumps = both[..., 0] - before + jnp.sum((both - both[..., :1]) * differences(opening), axis=-1)
    arrived = installed.atoms + jnp.sum((1 - opening) * installed.masses, axis=-1)

    early = jnp.abs(spent) < jnp.abs(serving)
    atoms = jnp.where(early[:, 0], jumps[0], arrived - jumps[1])
    masses = opening * jnp.where(early, rises[0], installed.masses - rises[1])
    used = jnp.arange(len(atoms)) < layout.count
    return _Measure(jnp.where(used, atoms, 0.0), jnp.where(used[:, None], masses, 0.0))


def _loop(count: Any, step: Callable[[Any, Any], Any], start: Any) -> Any:
    if isinstance(count, int) and count == 1:
        return step(0, start)
    return jax.lax.fori_loop(0, count, step, start)


def _map(function: Callable[[Array], Any], inputs: Array) -> Any:
    return jax.vmap(function)(inputs) if len(inputs) == 1 else jax.lax.map(function, inputs)
