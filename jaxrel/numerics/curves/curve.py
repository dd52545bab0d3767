"""A smooth distribution, held as the logs of its density and of both its tails."""

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxrel.arrays import jnp, lax, vmap
from jaxrel.numerics.curves.grid import TAPS, LogGrid, Logs, relative
from jaxrel.numerics.estimate import Estimate, Snapshot, select
from jaxrel.numerics.fusion import once
from jaxrel.numerics.precision import epsilon, tiny

_ROUNDING = 512  # in roundings: of a log of a few hundred, and of the sums on the way
_SLIGHT = 1e6  # in roundings: a loss of mass that is spread over the curve, and not a missed peak
_NEAR_FLOOR = 0.9  # as a power of `tiny`
_POWER_MARGIN = 1e-3
_FAR_BEFORE = 3  # depths of the grid


class Curve(eqx.Module):
    """Several distributions on one grid. Each is a sum of parts, which may start at other times."""

    logs: Float[Array, "node 3 curve part"]
    """The logs of the density in log time, of the mass so far, and of the mass that is left."""
    errors: Float[Array, "node 3 curve part"]
    """The errors in those logs, cell by cell."""
    doubt: Float[Array, " curve"]
    """Mass that the grid has failed to see."""
    powers: Float[Array, " curve"]
    """Each distribution starts with at least this power of time."""
    horizon: Array
    """One for all the parts, or a column with one for each."""
    grid: LogGrid = eqx.field(static=True)

    @staticmethod
    def of(
        grid: LogGrid,
        horizon: Array,
        density: Estimate,
        left: Estimate,
        unseen: Array,
        powers: Array,
        whole: bool = True,
        in_turn: bool = False,
    ) -> "Curve":
        """Curves from densities in log time, with axes (node, curve, part), and what is left after.

        If they are `whole`, each curve's mass must be 1, as nearly as its errors say. If the
        parts are `in_turn`, they are stretches of time, and the tails in each are the whole's.
        """
        # With the nodes last, every loop is a long one.
        many = left.value.size > 2
        logs = Logs.of(jnp.moveaxis(density.value, 0, -1), jnp.moveaxis(density.error, 0, -1), many)
        masses, own = cell_masses(grid, logs.value), grid.cell_errors(logs)
        shares = relative(own)
        errors = lax.stop_gradient(masses * (shares + grid.cell_rule_errors(logs.value)))
        # What is left came from one more quadrature, which errs as its neighbours did.
        end = jnp.stack([left.value, left.error + lax.stop_gradient(left.value) * shares[..., 0]])
        earlier, both = np.tri(len(grid.x)), jnp.stack([masses, errors])
        failed, lasting = both @ earlier, both @ (1 - earlier) + end[..., None]
        mass, error = lax.stop_gradient(jnp.sum(failed[..., 0] + lasting[..., 0], axis=-1))
        if in_turn:
            sooner = np.tri(masses.shape[-2], k=-1)[..., None]
            totals = failed[..., None, :, :1], (failed + lasting)[..., None, :, :1]
            failed += jnp.sum(sooner * totals[0], axis=-2)
            lasting += jnp.sum(sooner.swapaxes(0, 1) * totals[1], axis=-2)
        tail, tail_error = jnp.stack([failed, lasting], axis=1)
        tails = Logs.of(tail, tail_error, many)

        defect = jnp.abs(mass - 1) * whole
        spread = jnp.maximum(defect - error, _ROUNDING * epsilon())[:, None, None]
        doubt = jnp.where(defect <= error + _SLIGHT * epsilon(), 0.0, defect) + unseen
        values = jnp.concatenate([logs.value[None], tails.value])
        errors = jnp.concatenate([own[None], grid.cell_errors(tails, noisy=False)]) + spread
        return Curve(
            grid.padded(values, -1), jnp.moveaxis(errors, -1, 0), doubt, powers, horizon, grid
        )

    def at(self, elapsed: Array, fades: bool, part: Array | None = None) -> Snapshot:
        """The distributions, with axes (curve, time), from the times since the parts began.

        `elapsed` has the axes (curve, part, time), of which the first two may be of length 1.
        `fades` lets the curves be taken to fade past the horizon as they do at it. Of parts that
        are in turn, `part` chooses one for each time.
        """
        begun = elapsed > 0
        t = jnp.where(begun, elapsed, tiny() * self.horizon)
        x = jnp.log(t / self.horizon)
        (value, error), share = self.read(x)
        known, x = lax.stop_gradient((value, x))

        # Far before the grid, as at t = 0, the leading power makes the density 0 or infinite.
        far = x < -_FAR_BEFORE * self.grid.depth
        rises = (self.powers > 1 + _POWER_MARGIN)[:, None, None]
        power = known[0] / known[1]
        falls = (jnp.abs(power - 0.5) < 0.5 - _POWER_MARGIN) & (share[0] < _POWER_MARGIN)
        limit = jnp.where(far, jnp.where(rises, 0.0, jnp.where(falls, 1.0, jnp.nan)), 1.0)
        density = Estimate(
            value[0] * limit, jnp.where(far, (known[0] + error[0]) * limit, error[0])
        )
        failed = Estimate(jnp.where(far & rises, 0.0, value[1]), error[1])
        left = Estimate(value[2], error[2])

        bound = known[2] + error[2]
        slope, zero = known[0] / bound, jnp.zeros(())
        bound *= jnp.exp(-jnp.minimum(slope, 3.0) * x) if fades else 1.0
        beyond = (
            Estimate(zero, bound * (1 + slope)),
            failed._replace(error=failed.error + known[2] + error[2]),
            Estimate(zero, bound),
        )
        density, failed, left = select(x > 0, beyond, (density, failed, left))
        density, failed = select(elapsed < 0, (Estimate(zero, zero),) * 2, (density, failed))
        # Unseen mass could lie anywhere, and be as narrow as a cell.
        spike = self.doubt[:, None, None] * begun / self.grid.step**2
        density = Estimate(density.value / t, (density.error + spike) / t)
        found = left, failed, density
        if part is not None:
            chosen = np.arange(self.logs.shape[-1])[:, None] == part
            found = jax.tree.map(lambda x: jnp.where(chosen, x, 0.0), found)
        now = Snapshot.reconciled(*once(jax.tree.map(lambda x: x.sum(axis=1), found)))
        return now._replace(error=now.error + self.doubt[:, None])

    def read(self, x: Array) -> tuple[Estimate, Array]:
        """The three of `logs` at some log times up to the horizon, and their relative errors."""
        log, share = self._interpolated(jnp.where(x < 0, x, -epsilon()))
        share, last = relative(share), self.grid.last_cell
        vanishes = log < _NEAR_FLOOR * np.log(tiny())
        value = jnp.exp(jnp.where(vanishes, -jnp.inf, log))
        # Before the grid, a term that is hidden at its edge may come to lead.
        edge = jnp.exp(self.logs[last + TAPS // 2 - 1])[..., None]
        size = lax.stop_gradient(jnp.where(x < self.grid.x[last], edge, value))
        return Estimate(value, share * size + vanishes * tiny() ** _NEAR_FLOOR), share

    def _interpolated(self, x: Array) -> tuple[Array, Array]:
        """The interpolated logs and their errors, with axes (3, curve, part, time)."""

        def read(logs: Array, errors: Array, x: Array) -> tuple[Array, Array]:
            cell, weights = self.grid.stencil(x, jnp)
            flat = logs.reshape(len(logs), -1)
            nearby = vmap(lambda i: lax.dynamic_slice_in_dim(flat, i, TAPS))(cell)
            log = jnp.einsum("kt,tkc->tc", once(weights), nearby)
            share = errors.reshape(len(errors), -1).at[cell].get(mode="promise_in_bounds")
            return tuple(y.T.reshape(*logs.shape[1:], -1) for y in (log, share))  # type: ignore[return-value]

        for axis in (0, 1):
            if x.shape[axis] > 1:
                own = vmap(read, (2 + axis, 2 + axis, 0), 1 + axis)
                return own(self.logs, self.errors, x.squeeze(1 - axis))
        return read(self.logs, self.errors, x[0, 0])


def cell_masses(grid: LogGrid, logs: Array) -> Array:
    """The masses between each two nodes, and then before the last.

    `logs` are those of a density in log time.
    """
    to_points, weights = grid.cell_rule
    inside = jnp.exp(logs @ to_points).reshape(*logs.shape[:-1], *weights.shape)
    start, end = logs[..., grid.last_cell], logs[..., -1]
    power = (start - end) / (grid.x[grid.last_cell] - grid.x[-1])
    before = jnp.exp(end) / jnp.maximum(power, 1e-3)
    return jnp.concatenate([jnp.sum(inside * weights, axis=-2), before[..., None]], axis=-1)
