"""A standby system with any lives: one integral for each spare, solved twice for its error."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.estimate import Estimate, Snapshot, rounded, select
from jaxrel.numerics.loops import running_sum
from jaxrel.numerics.precision import epsilon, tiny, vast
from jaxrel.numerics.quadrature.panels import Ruler
from jaxrel.systems.standby.corners import Edges, edges_of, same_time
from jaxrel.systems.standby.grid import CallTimes, Layout, fates_at, follow_spares
from jaxrel.systems.standby.lives import curves
from jaxrel.systems.standby.pieces import first_spare
from jaxrel.systems.standby.states import Turns, times_or_zero
from jaxrel.systems.standby.units import Fate, StandbyUnits

# By level:
_SINGLE_NODES = (48, 128, 400, 1600, 6400)
_GRID_NODES = (144, 240, 400, 720, 1408)
_DEPTHS = (90, 140, 200, 300, 300)
_EDGES = (16, 24, 40, 40, 40)

_EDGES_WITH_ATOMS, _EDGES_OF_ATOMS = 80, 1100
_SAFETY = 3.0
_EARLIER = np.array([1.0, 0.96, 0.9])  # two solutions may agree at one time by chance


class Followed(eqx.Module):
    """The calls on every spare up to a horizon. The first axis is for the two solutions."""

    edges: Edges
    horizon: Array
    calls: CallTimes
    whole_life: bool = eqx.field(static=True)


class General(NamedTuple):
    """Arrays run over the number of spares, from 0 to `capacity`; only `spares` are solved."""

    units: StandbyUnits
    switch: Array
    spares: Array
    capacity: int
    scale: Array
    level: int

    def followed(self, until: Array, whole_life: bool) -> Followed:
        """One grid that serves all the times up to `until`."""
        edges, parting = self._edges(self.spares - 1, self.capacity - 1, until)
        count = jnp.sum(edges < jnp.inf)

        def solve(nodes: Ruler, ruler: Ruler) -> CallTimes:
            layout = Layout.of(edges, count, until, self.scale, nodes)
            return self._follow(layout, ruler, jnp.zeros(0))[0]

        calls = vmap(solve)(*self._grid_rulers(whole_life))
        return Followed(Edges(edges, parting), until, calls, whole_life)

    def turns(self, t: Array, known: Followed | None = None) -> Turns:
        """The units' turns at one time t > 0. With `known` calls, that takes no grid."""
        edges, parting = (
            known.edges if known else self._edges(self.spares - 1, self.capacity - 1, t, 2)
        )
        count = jnp.sum((edges <= t) | same_time(edges, t, t))
        last = edges[count - 1]
        on_edge = same_time(last, t, t) & (edges.size > 1)
        # On an edge the last piece is empty. So t moves with the edge, and the rest of the
        # derivative is put in by hand.
        drift = jnp.where(on_edge, (t - last) - lax.stop_gradient(t - last), 0.0)
        t -= drift
        targets = t - (t - last) * (1 - _EARLIER)
        if known:
            both = self._from_calls(known, targets, on_edge & (edges == last))
        elif self.capacity == 1:
            rulers = Ruler.pair(self._single_nodes(), _DEPTHS[self.level])
            both = vmap(lambda ruler: first_spare(self.units, edges, t, self.scale, ruler))(rulers)
            both = jax.tree.map(lambda x: x[:, None, None], both)
        else:
            horizon = last + lax.stop_gradient(1.5 * jnp.maximum(t - last, 0.0))
            following = jnp.append(edges, jnp.inf)[count]
            horizon = jnp.where(following < horizon, following, horizon)
            both = self._on_grid(edges, count, horizon, targets)
        # An atom copies a density from an earlier time, which at an edge is the wrong side's.
        mixed = self.units.some_atoms and not self.units.only_atoms
        unsure = mixed & (on_edge | (self.units.installed == "equivalent_age"))
        turns = self._added_up(both, t, unsure)
        now, change = turns.system, times_or_zero(drift, turns.system.density)
        doubt = drift * lax.stop_gradient(jnp.fmin(now.density_error, vast())) + parting
        moved = Snapshot(
            now.reliability - change,
            now.unreliability + change,
            now.error + doubt,
            now.density,
            now.density_error + parting / lax.stop_gradient(t),
        )
        return turns._replace(system=moved) if edges.size > 1 else turns

    def moment(self, order: int, tail_index: Array) -> Estimate:
        """The mean or variance from one grid, whose last panel runs out to a far horizon."""
        edges, parting = self._edges(self.spares, self.capacity, jnp.inf)
        count = jnp.sum(edges < jnp.inf)
        far = lax.stop_gradient(self.scale + edges[count - 1]) * vast() ** 0.4

        def solve(nodes: Ruler, ruler: Ruler) -> Array:
            horizon = far * jnp.where(ruler.rough, 1e-3, 1.0)
            layout = Layout.of(edges, count, horizon, self.scale, nodes)
            start, end = (x / self.scale for x in layout.panels[:2])
            times, weights = layout.times / self.scale, layout.nodes.weight / self.scale

            def integrals(panel: Array, curve: Array) -> Array:
                """The integrals of a curve and of twice the time times it; then what is left at the
                horizon.
                """
                a, b, level = start[panel], end[panel], curve[-1]
                varying = (curve - level) * weights[panel]
                plain = jnp.sum(varying) + level * (b - a)
                weighted = jnp.sum(2 * times[panel] * varying) + level * (b - a) * (b + a)
                return jnp.stack([plain, weighted, jnp.where(panel == count - 1, level, 0.0)])

            later = self._follow(layout, ruler, jnp.zeros(0), integrals)[2]
            first = curves(self.units.first, layout.times, self.units.effort, ruler.rough)
            alone = vmap(integrals)(jnp.arange(edges.size), first.reliability).sum(axis=0)
            terms = jnp.vstack([alone, self.switch * later])
            mean, square, left = running_sum(terms).T
            mean += start[0]  # 0, unless a corner there is about to move
            power_law = (tail_index > order) & jnp.isfinite(tail_index)
            mean += jnp.where(power_law, left * end[-1] / (tail_index - 1), 0.0)
            square += jnp.where(power_law, 2 * left * end[-1] ** 2 / (tail_index - 2), 0.0)
            return jnp.stack([mean if order == 1 else square - mean**2, mean**order])

        both, sizes = jnp.moveaxis(vmap(solve)(*self._grid_rulers(True)), 1, 0)
        both *= self.scale**order
        gap = jnp.abs(both[0] - both[1])
        # One fewer spare is a second witness, in case the two agree by chance.
        gap = jnp.maximum(gap, jnp.append(0.0, gap[:-1]) / 2)
        error = _SAFETY * gap + (64 * epsilon() + parting) * sizes[0] * self.scale**order
        found = Estimate(jnp.where(both[0] < 0, 0.0, both[0]), error)
        return select(tail_index > order, found, rounded(jnp.inf))

    def corners(self) -> Array:
        """0 and the times at which the system's distribution bends, padded with infinity."""
        return self._edges(self.spares, self.capacity, jnp.inf).times

    def _edges(
        self, rounds: Array, most_rounds: int, until: Array | float, ahead: int = 1
    ) -> Edges:
        budget = _EDGES_WITH_ATOMS if self.units.some_atoms else _EDGES[self.level]
        budget = _EDGES_OF_ATOMS if self.units.only_atoms else budget
        edges = edges_of(self.units, rounds, most_rounds, until, ahead * until, budget)
        # An edge follows only one of its corners. Unless a chance jumps there, that is enough.
        return edges if self.units.may_jump else edges._replace(parting=jnp.zeros(()))

    def _single_nodes(self) -> int:
        # Mass is moved on to a corner from as far as a few nodes away.
        return _SINGLE_NODES[self.level] * (2 if self.units.first._corners().size else 1)

    def _grid_rulers(self, whole_life: bool = False) -> tuple[Ruler, Ruler]:
        """The rulers for the grid's nodes, and for the integral at each."""
        # A long run of spares has a narrow distribution, which the coarsest grids cannot hold.
        level = self.level
        size = _GRID_NODES[level] * max(
            1.25 if whole_life else 1, self.capacity**0.25 / 2 if level < 3 else 1
        )
        nodes, inner = (2, 0) if self.units.only_atoms else (int(size), int(0.85 * size))
        return Ruler.pair(nodes, _DEPTHS[level]), Ruler.pair(inner, _DEPTHS[level])

    def _on_grid(self, edges: Array, count: Array, horizon: Array, targets: Array) -> Fate:
        """The spares' fates from the grid, with axes (solution, spare, target)."""

        def solve(nodes: Ruler, ruler: Ruler) -> Fate:
            layout = Layout.of(edges, count, horizon, self.scale, nodes)
            return self._follow(layout, ruler, targets)[1]

        return vmap(solve)(*self._grid_rulers())

    def _from_calls(self, known: Followed, targets: Array, is_now: Array) -> Fate:
        """`is_now` marks the edge that the targets lie on, if any."""

        def read(nodes: Ruler, ruler: Ruler, calls: CallTimes) -> Fate:
            if not self.units.may_jump:
                # That edge's atom is then only mass that was moved on to it from later times.
                calls = calls._replace(atoms=calls.atoms - lax.stop_gradient(calls.atoms * is_now))
            edges = known.edges.times
            layout = Layout.of(edges, jnp.sum(edges < jnp.inf), known.horizon, self.scale, nodes)
            return fates_at(self.units, layout, ruler, calls, self.spares, targets)

        return vmap(read)(*self._grid_rulers(known.whole_life), known.calls)

    def _follow(
        self,
        layout: Layout,
        ruler: Ruler,
        targets: Array,
        summary: Callable[..., Array] = lambda *_: jnp.zeros(0),
    ) -> tuple[CallTimes, Fate, Array]:
        counts = (self.spares, self.capacity)
        return follow_spares(self.units, layout, ruler, self.switch, *counts, targets, summary)

    def _added_up(self, both: Fate, t: Array, unsure_density: ArrayLike) -> Turns:
        """The system's turns, from two solutions for each spare. Rows are value and error."""
        units, switch = self.units, self.switch
        dead, spent, serving, failing = (jnp.stack(_at_first_time(x)) for x in both)
        first = units.first._snapshot(t, units.effort)
        stored = vmap(lambda spare: units.stored(spare, t))(jnp.arange(self.capacity))
        # A peak of density between the nodes would show only in the probabilities.
        failing = failing.at[1].add(jnp.minimum(spent[1], serving[1]) / t)
        failing = failing.at[1].add(jnp.where(unsure_density, jnp.inf, 0.0))

        def after_first(value: Array, error: Array, later: Array) -> Array:
            return jnp.concatenate([jnp.stack([value, error])[:, None], later], axis=1)

        lost = (1 - switch) * running_sum((spent + serving).T).T
        failed = after_first(first.unreliability, first.error, dead + switch * spent + lost)
        serving = after_first(first.reliability, first.error, switch * serving)
        failing = after_first(first.density, first.density_error, switch * failing)
        working = running_sum(serving.T).T

        def pass_on(
            rates: tuple[Array, Array], spare: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], Array]:
            (calls, losses), (alive, dead, endings) = rates, spare
            losses += times_or_zero((1 - switch) * alive, calls)
            calls = times_or_zero(dead, calls) + endings
            return (calls, losses), calls + losses

        start = (failing[:, 0], jnp.zeros(2))
        later = lax.scan(pass_on, start, (*stored[:2], failing[:, 1:].T))[1]
        density = after_first(first.density, first.density_error, later.T)

        # Mass that both solutions missed shows as chances that do not add up to 1.
        rounding = 32 * epsilon() * np.arange(2, self.capacity + 3)
        defect = jnp.abs(1 - working[0] - failed[0])
        missing = jnp.maximum(defect - working[1] - failed[1] - rounding, 0.0) * first.unreliability
        # Two solutions may agree on one tail by chance, so each tail answers for the other too.
        upper_error, lower_error = (
            jnp.maximum(own[1], (other[1] + 8 * defect) * jnp.minimum(30 * jnp.abs(own[0]), 1.0))
            + missing
            for own, other in ((working, failed), (failed, working))
        )
        system = Snapshot.reconciled(
            Estimate(working[0], upper_error),
            Estimate(failed[0], lower_error),
            Estimate(density[0], density[1] + missing / t),
        )
        return Turns(
            system.clipped(),
            Estimate(serving[0], serving[1] + missing),
            Estimate(failing[0], failing[1] + missing / t),
        )


def _at_first_time(both: Array) -> Estimate:
    """An estimate at the first time, from axes (solution, spare, time).

    The other times are a little earlier.
    """
    fine = lax.stop_gradient(both[0])
    shrink = jnp.minimum(jnp.abs(fine[:, :1]) / (jnp.abs(fine) + tiny()), 1.0).at[:, 0].set(1.0)
    gap = jnp.max(jnp.abs(both[0] - both[1]) * shrink, axis=-1)
    return Estimate(both[0, :, 0], _SAFETY * gap + 256 * epsilon() * jnp.abs(fine[:, 0]))
