"""Spare after spare, on a grid: the measure of the time at which the next one is called.

The measure is held as an atom on each edge and a mass at each node of the panels between them.
Masses are differences of probabilities, so no life needs a finite density, or any density at all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import eval_shape, jnp, lax, vmap
from jaxrel.numerics.loops import chunked_map
from jaxrel.numerics.quadrature.panels import Nodes, Panel, Ruler, differences, interpolate, spread
from jaxrel.systems.standby.lives import curves
from jaxrel.systems.standby.pieces import Integrand, Piece, integrand_on, of_atoms, pieces_of
from jaxrel.systems.standby.units import Fate, StandbyUnits

T = TypeVar("T")


class Layout(NamedTuple):
    """The panels of a grid. Only the first `in_use` count; the rest are empty."""

    edges: Array
    in_use: Array
    panels: Panel
    nodes: Nodes
    scale: Array
    ruler: Ruler

    @staticmethod
    def of(edges: Array, count: Array, horizon: Array, scale: Array, ruler: Ruler) -> "Layout":
        used = jnp.arange(edges.size) < count
        starts = jnp.where(used, edges, horizon)
        ends = jnp.append(starts[1:], horizon)
        panels = vmap(lambda a, b: Panel.between(a, b, scale, ruler))(starts, ends)
        nodes = vmap(lambda panel: panel.nodes(ruler))(panels)
        return Layout(jnp.where(used, edges, jnp.inf), count, panels, nodes, scale, ruler)

    @property
    def times(self) -> Float[Array, "panel node"]:
        return self.panels.start[:, None] + self.nodes.after_start


class CallTimes(NamedTuple):
    """The distribution of the time at which a spare is called."""

    atoms: Float[Array, "..."]
    masses: Float[Array, "... node"]


class _Block(NamedTuple):
    """One piece of the integral for each of many times."""

    piece: Piece
    integrand: Integrand
    place: Array
    """The places of the piece's nodes among those of its panel."""
    share: Array
    """How many of the panel's nodes each stands for."""


Integrator = Callable[[Array, CallTimes], Fate]
"""From a spare's number and the measure of its call, to its fate at some times."""


def follow_spares(
    units: StandbyUnits,
    layout: Layout,
    ruler: Ruler,
    switch: Array,
    spares: Array,
    capacity: int,
    targets: Array,
    summary: Callable[[Any, Array], Array],
) -> tuple[CallTimes, Fate, Array]:
    """Each spare's call, and its fate at the `targets`, if no switch has failed before that.

    Also the total over the panels of a `summary` of its chance of serving at a panel's nodes.
    """
    times, last = layout.times, layout.in_use - 1
    panels, size = times.shape
    first = curves(units.first, times, units.effort, ruler.rough)
    first_chances = jnp.stack([first.unreliability, first.reliability], axis=1)

    def on_panel(panel: Any, carry: tuple[CallTimes, Array, Fate, Array]) -> tuple[Any, ...]:
        """Nothing depends on a later panel, so each is finished for all spares in turn."""
        measures, before, _, totals = carry
        # The targets ride along with every panel, and are taken from the last.
        rows = jnp.append(times[panel], jnp.where(panel == last, targets, 0.0))
        integrate = (_by_matrix if units.alike else _directly)(units, layout, ruler, rows)
        at = jnp.append(layout.panels.start[panel], times[panel])

        def call(spare: Array, carry: tuple[CallTimes, Any]) -> tuple[CallTimes, Any]:
            here, records = carry
            so_far = jax.tree.map(lambda x, y: x[spare].at[panel].set(y), measures, here)
            fates = integrate(spare, so_far)
            chances = jnp.stack([fates.spent[:size], fates.serving[:size]])
            alive, dead, _ = units.stored(spare, at, ruler.rough)
            installed = CallTimes(alive[0] * here.atoms, alive[1:] * here.masses)
            ending = _endings(chances, before[spare], installed, layout.ruler)
            # A dead spare passes the call straight on.
            following = CallTimes(
                dead[0] * here.atoms + switch * ending.atoms,
                dead[1:] * here.masses + switch * ending.masses,
            )
            at_targets = Fate(*(x[len(x) - targets.size :] for x in fates))
            record = (here, chances[:, -1], at_targets, summary(panel, chances[1]))
            return following, jax.tree.map(lambda x, y: x.at[spare].set(y), records, record)

        at_once = CallTimes(jnp.where(panel == 0, 1.0, 0.0), jnp.zeros(size))
        earlier = jnp.where(panel == 0, 0.0, first_chances[panel - 1, :, -1])
        start = _endings(first_chances[panel], earlier, at_once, layout.ruler)
        blank = jax.tree.map(
            jnp.zeros_like, (jax.tree.map(lambda x: x[:, 0], measures), *carry[1:])
        )
        own, ends, at_targets, parts = lax.fori_loop(0, spares, call, (start, blank))[1]
        measures = jax.tree.map(lambda x, y: x.at[:, panel].set(y), measures, own)
        return measures, ends, at_targets, totals + parts

    start = (
        CallTimes(jnp.zeros((capacity, panels)), jnp.zeros((capacity, panels, size))),
        jnp.zeros((capacity, 2)),
        Fate(*jnp.zeros((4, capacity, targets.size))),
        jnp.zeros((capacity, *eval_shape(summary, 0, times[0]).shape)),
    )
    end = on_panel(0, start) if panels == 1 else lax.fori_loop(0, layout.in_use, on_panel, start)
    return end[0], *end[2:]


def fates_at(
    units: StandbyUnits, layout: Layout, ruler: Ruler, calls: CallTimes, spares: Array, times: Array
) -> Fate:
    """As at the targets of `follow_spares`, from the calls that it found."""
    capacity = len(calls.atoms)
    if units.alike:
        return _directly(units, layout, ruler, times)(jnp.zeros((), int), calls)

    def record(spare: Array, fates: Fate) -> Fate:
        own = _directly(units, layout, ruler, times)(spare, jax.tree.map(lambda x: x[spare], calls))
        return jax.tree.map(lambda x, y: x.at[spare].set(y), fates, own)

    return lax.fori_loop(0, spares, record, Fate(*jnp.zeros((4, capacity, times.size))))


def _endings(chances: Array, before: Array, installed: CallTimes, ruler: Ruler) -> CallTimes:
    """When, on one panel, a unit fails in service.

    `chances` are those of being spent and of serving; whichever keeps more digits is used.
    """
    rises = differences(chances)
    # Just after an edge, the mass is moved on to it: rounding would spoil an infinite density.
    opened = jnp.sum((chances - chances[:, :1]) * differences(ruler.opening), axis=-1)
    jumps = chances[:, 0] - before + opened
    arrived = installed.atoms + jnp.sum((1 - ruler.opening) * installed.masses)
    early = jnp.abs(chances[0]) < jnp.abs(chances[1])
    return CallTimes(
        jnp.where(early[0], jumps[0], arrived - jumps[1]),
        ruler.opening * jnp.where(early, rises[0], installed.masses - rises[1]),
    )


def _directly(units: StandbyUnits, layout: Layout, ruler: Ruler, rows: Array) -> Integrator:
    """The measure may have a first axis of like spares."""

    def integrate(spare: Array, measure: CallTimes) -> Fate:
        several = measure.atoms.shape[:-1]

        def add(block: _Block, total: Fate) -> Fate:
            def of(own: CallTimes) -> Fate:
                panel = block.piece.panel
                masses = block.share * vmap(interpolate)(own.masses[panel], block.place)
                atom = jnp.where(block.piece.on_edge, own.atoms[panel], 0.0)
                return block.integrand.integral(masses, atom)

            return jax.tree.map(jnp.add, total, (vmap(of) if several else of)(measure))

        start = Fate(*jnp.zeros((4, *several, rows.size)))
        return _over_blocks(units, spare, layout, ruler, rows, add, start)

    return integrate


def _by_matrix(units: StandbyUnits, layout: Layout, ruler: Ruler, rows: Array) -> Integrator:
    """Like spares share their integrands, which are nearly all of the work."""
    panels, size = layout.times.shape
    row = jnp.arange(rows.size)

    def add(block: _Block, total: tuple[Array, Array, Fate]) -> tuple[Array, Array, Fate]:
        on_nodes, on_targets, on_atoms = total
        fates, panel = block.integrand.fates, block.piece.panel

        def added(matrix: Array, kinds: tuple[Array, ...], own: slice) -> Array:
            weights = jnp.stack([(kind * block.share)[own] for kind in kinds], axis=1)
            if not weights.size:
                return matrix
            part = chunked_map(lambda x: spread(x[0], x[1], size), (weights, block.place[own]), 16)
            return matrix.at[row[: len(part)], :, panel[own]].add(part, unique_indices=True)

        def with_atom(matrix: Array, fate: Array) -> Array:
            return matrix.at[row, panel].add(jnp.where(block.piece.on_edge, fate, 0.0))

        return (
            added(on_nodes, (fates.spent, fates.serving), slice(None)),
            added(on_targets, (fates.dead, fates.failing), slice(size, None)),
            jax.tree.map(with_atom, on_atoms, block.integrand.at_start),
        )

    empty = jnp.zeros((rows.size, 2, panels, size))
    start = (empty, empty[size:], Fate(*jnp.zeros((4, rows.size, panels))))
    on_nodes, on_targets, on_atoms = _over_blocks(units, 0, layout, ruler, rows, add, start)

    def integrate(spare: Array, measure: CallTimes) -> Fate:
        (spent, serving), (dead, failing) = (
            jnp.tensordot(matrix, measure.masses, precision="highest").T
            for matrix in (on_nodes, on_targets)
        )
        atoms = Fate(*(jnp.sum(x, axis=-1) for x in of_atoms(on_atoms, measure.atoms)))
        dead, failing = dead + atoms.dead[size:], failing + atoms.failing[size:]
        return Fate(dead, spent + atoms.spent, serving + atoms.serving, failing)

    return integrate


def _over_blocks(
    units: StandbyUnits,
    spare: Any,
    layout: Layout,
    ruler: Ruler,
    rows: Array,
    add: Callable[[_Block, T], T],
    start: T,
) -> T:
    pieces = vmap(lambda t: pieces_of(units, spare, layout.edges, t), out_axes=1)(rows)

    def block_of(piece: Piece, t: Array) -> _Block:
        integrand = integrand_on(units, spare, piece, t, layout.scale, ruler)
        panel = jax.tree.map(lambda x: x[piece.panel], layout.panels)
        after_start = (piece.start - panel.start) + integrand.nodes.after_start
        before_end = (panel.end - piece.end) + integrand.nodes.before_end
        place, rate = panel.locate(after_start, before_end, layout.ruler)
        share = jnp.where(piece.exists, rate * integrand.nodes.weight, 0.0)
        return _Block(piece, integrand, place, share)

    def step(number: Any, total: T) -> T:
        return add(vmap(block_of)(jax.tree.map(lambda x: x[number], pieces), rows), total)

    if len(pieces.exists) == 1:
        return step(0, start)
    return lax.fori_loop(0, jnp.max(jnp.sum(pieces.exists, axis=0)), step, start)
