"""Sums of lives with several waits or atoms, on curves.

Such a life is a mixture of delayed smooth parts, and so are its sums. Each part gets a curve of its
own, which starts at its delay. So no corner is ever on a grid, and an atom is exact.
"""

import math

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.base import InTurn, Lifetime
from jaxrel.lifetimes.convolution import after_delays, time_since, totals
from jaxrel.lifetimes.expansion import Expansion
from jaxrel.lifetimes.tabulation import Tabulated, horizon_for, nested_on_curves, sample
from jaxrel.numerics.curves.curve import Curve
from jaxrel.numerics.curves.grid import MOMENT_GRIDS, SUM_GRIDS
from jaxrel.numerics.curves.sum_tree import SumTree
from jaxrel.numerics.estimate import Snapshot, select
from jaxrel.solver.model import Effort, Reach

_MOST_PARTS = 600
_MOST_FACTORS = 8  # each is sampled by code of its own


def has_smooth_parts(life: Lifetime, copies: int) -> bool:
    """Whether the sums of up to that many copies can be `TabulatedParts`."""
    split = life._expansion(split=True)
    if split.signed or not 0 < len(split.factors) <= _MOST_FACTORS:
        return False
    few = math.comb(copies + split.parts, copies) <= _MOST_PARTS
    return few and split.parts > 1 and not any(x._corners().size for x in split.factors)


class TabulatedParts(eqx.Module):
    parts: Tabulated
    weights: Array
    owner: tuple[int, ...] = eqx.field(static=True)
    """The sum to which each part belongs."""
    fixed: tuple[bool, ...] = eqx.field(static=True)
    """Whether a part is only its delay."""

    @staticmethod
    def of(
        parts: Expansion, owner: np.ndarray, copies: Array | None, reach: Reach, effort: Effort
    ) -> "TabulatedParts":
        """If the sums are of 2, 3, ... like lives, only those of up to `copies` are solved."""
        grid, tree = (
            (MOMENT_GRIDS if reach.order else SUM_GRIDS)[effort.level],
            SumTree.of(parts.counts),
        )
        lengths = parts.counts.sum(axis=1)
        longest = jnp.max(lengths * (copies is None or owner + 2 <= copies))
        lives = [nested_on_curves(life, reach, effort) for life in parts.factors]
        horizon = horizon_for(InTurn(lives, 1 if copies is None else copies), reach, effort)
        sampled = (sample(life, grid, horizon, effort) for life in lives)
        firsts, services = jax.tree.map(lambda *x: jnp.stack(x), *sampled)
        density, left = tree.solved(grid, firsts, services.lasts, longest)
        counts = tree.counts[tree.places]
        curve = Curve.of(
            grid,
            horizon,
            jax.tree.map(lambda x: x[tree.places].T[..., None], density),
            jax.tree.map(lambda x: x[tree.places, None], left),
            jnp.sum(counts * firsts.unseen, axis=1),
            jnp.sum(counts * firsts.power, axis=1),
        )
        held = Tabulated(curve, parts.delays[:, None], reach.order > 0)
        return TabulatedParts(
            held, parts.weights, *(tuple(x.tolist()) for x in (owner, lengths == 0))
        )

    def at(self, t: Array) -> Snapshot:
        """The sums at t, with an axis for them and then those of t."""
        now, waits = self.parts.at(t.ravel()), self.parts.waits
        if any(self.fixed):
            assert waits is not None
            over = after_delays(Snapshot.certain(1), waits, time_since(waits, t.ravel()))
            now = select(np.array(self.fixed)[:, None], over, now)
        found = totals(now, self.weights, np.array(self.owner)).clipped()
        return jax.tree.map(lambda x: x.reshape(-1, *t.shape), found)
