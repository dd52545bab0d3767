"""A structure whose costly units, where a batch does not vary them, are solved once onto curves.

A moment or a quantile asks the units at each point's own times, so it cannot share their answers.
It can share a curve, from which any time is read.
"""

import math
from functools import lru_cache, partial
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxrel.arrays import jnp, vmap
from jaxrel.lifetimes.base import Lifetime
from jaxrel.lifetimes.tabulation import Tabulated, horizon_for, sample
from jaxrel.numerics.curves.curve import Curve
from jaxrel.numerics.curves.grid import MOMENT_GRIDS
from jaxrel.numerics.estimate import Snapshot, from_zero
from jaxrel.solver.interpreter import on_the_host
from jaxrel.solver.model import Effort, Methods, Model, Reach
from jaxrel.solver.subclasses import follow_changes
from jaxrel.solver.table import Table
from jaxrel.solver.task import methods_of
from jaxrel.systems.structures.base import Structure

_FINEST = Effort(len(MOMENT_GRIDS) - 1, True, True, method="curves")
_REST = 1e-12
_LARGEST_ERROR = 1e-9  # in a chance. A unit whose curve errs more is left as it is.
_PATIENCE = 1.0


class Recorded(Lifetime):
    """A smooth life, as the arrays of its `Curve`."""

    logs: Array
    errors: Array
    doubt: Array
    powers: Array
    horizon: Array
    typical: Array
    tail_power: Array

    event_dims: ClassVar[dict[str, int]] = {"logs": 4, "errors": 4, "doubt": 1, "powers": 1}

    def _snapshot(self, t: Array, effort: Effort) -> Snapshot:
        arrays = self.logs, self.errors, self.doubt, self.powers, self.horizon
        curves = Tabulated(Curve(*arrays, MOMENT_GRIDS[-1]), None, fades=True)
        return from_zero(lambda t: jax.tree.map(lambda x: x[0], curves.at(t)), t, self.typical)

    def _methods(self) -> Methods:
        # No finer level could improve the curve.
        return Methods(levels=1)

    def _outlasted_by(self) -> None:
        return None

    def _typical(self) -> Array:
        return self.typical

    def _tail_index(self) -> Array:
        return self.tail_power

    def _final_hazard(self) -> Array:
        return jnp.full((), jnp.nan)


def with_fixed_units_recorded(system: Structure, order: int) -> Structure | None:
    """For moments up to that `order`. None if it has no unit that can be recorded."""
    reach, recorded = Reach(np.inf, _REST, order), []

    @lru_cache(maxsize=1)
    def end() -> float:
        def at_point(leaves: Any) -> Array:
            point = jax.tree.unflatten(jax.tree.structure(system), leaves)
            return point._shortened(reach, _FINEST).until

        try:
            latest = on_the_host(vmap(at_point), Table.of(system, share=False).columns).max()
        except Exception:  # the host cannot run one of its units
            return np.inf
        # Rounded up, so that the chunks of a sweep ask for the same curves.
        return 4.0 ** np.ceil(np.log2(latest) / 2)

    def replaced(unit: Model, stack: tuple[int, ...]) -> Model:
        if unit is system or math.prod(unit.batch_shape) != math.prod(stack):
            return unit
        events = [(x, np.shape(x)[np.ndim(x) - dims :]) for _, x, dims in unit._parameters()]
        rows = [np.reshape(x, (math.prod(stack), *event)) for x, event in events]
        structure = jax.tree.structure(unit)
        types = tuple(jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in rows)
        if not rows or not unit._is_costly(methods_of(structure, types)):
            return unit
        numbers = tuple((x.tobytes(), x.dtype, x.shape) for x in rows)
        found = _recorded(structure, numbers, reach._replace(until=end()), follow_changes(unit))
        recorded.append(found)
        return jax.tree.map(lambda x: x.reshape(stack + x.shape[1:]), found) if found else unit

    found = system._with_parts(replaced)
    return found if any(recorded) else None  # type: ignore[return-value]


@lru_cache(maxsize=256)
def _recorded(structure: Any, numbers: Any, reach: Reach, _changes: int) -> Recorded | None:
    rows = [np.frombuffer(data, dtype).reshape(shape) for data, dtype, shape in numbers]
    record = vmap(lambda row: _record(jax.tree.unflatten(structure, row), reach))
    try:
        found, error = on_the_host(record, rows, patience=_PATIENCE)
    except Exception:  # the host cannot run it, and the structure's own kernel will
        return None
    return found if found is not None and np.all(error < _LARGEST_ERROR) else None


def _record(unit: Lifetime, reach: Reach) -> tuple[Recorded | None, Array | None]:
    """With the largest error in a chance."""
    if unit._corners().size:
        return None, None
    grid, bound = MOMENT_GRIDS[-1], unit._outlasted_by()
    horizon = jnp.asarray(reach.until) if bound is None else horizon_for(bound, reach, _FINEST)
    solved = unit._tabulated(reach._replace(until=horizon), _FINEST)
    # Its own curves may end sooner, and a density that ends is no curve.
    horizon = jnp.minimum(horizon, _last_node(solved))
    first, _ = sample(solved, grid, horizon, _FINEST)
    density, left = jax.tree.map(lambda x: x[..., None, None], (first.density, first.left))
    curve = Curve.of(grid, horizon, density, left, first.unseen, first.power[None])
    arrays = curve.logs, curve.errors, curve.doubt, curve.powers, curve.horizon
    found = Recorded(*arrays, unit._typical(), unit._tail_index())
    errors = vmap(partial(found._snapshot, effort=_FINEST))(horizon * np.exp(grid.x[1:])).error
    return found, jnp.max(errors)


def _last_node(solved: Lifetime) -> Array:
    parts = jax.tree.leaves(solved, is_leaf=lambda x: isinstance(x, Curve))
    horizons = [x.horizon for x in parts if isinstance(x, Curve)]
    return jnp.min(jnp.stack([jnp.inf, *horizons])) / 1.001
