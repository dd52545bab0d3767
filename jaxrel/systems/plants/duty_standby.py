"""Units of which only as many run as are needed."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.lifetimes.base import Lifetime, checked_lives
from jaxrel.solver.arguments.checks import Domain, Numbers, checked, count, is_traced, require
from jaxrel.systems.plants.base import PlantModel
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.plants.units import Repairable, outside_a_plant
from jaxrel.systems.structures.names import checked_names

_DORMANCY = Domain("from 0 (cold) to 1 (hot)", lambda x: (x >= 0) & (x <= 1))


class DutyStandby(PlantModel):
    """The first `k` working units in the list run, and it works while there are that many.

    The others age more slowly, and a repaired unit takes its duty back. The units may be lives,
    `Repairable` units or structures of them. It may stand alone, or in a `Plant`.

    Args:
        k: how many must run.
        units: in the order in which they are called on.
        dormancy: the speed at which a resting unit ages: 0 is cold, and 1 is `KOutOfN`.
        names: one for each unit.

    Example:
        >>> import jaxrel as jr
        >>> pumps = jr.DutyStandby(2, [jr.Exponential(rate=1e-3)] * 3, dormancy=[0, 0.5, 1])
        >>> print(pumps.mean().round(1))
        [1000.   900.   833.3]
    """

    k: Array
    _dormancy: Array | None
    _fixed_dormancy: float | None = eqx.field(static=True)
    """0 or 1 if it was given as just that. Those have methods that other values lack."""
    names: tuple[str, ...] | None = eqx.field(static=True)

    domains: ClassVar[dict[str, Domain]] = {
        "k": count(1),
        "dormancy": _DORMANCY,
        "_dormancy": _DORMANCY,
    }
    plain_arguments: ClassVar[tuple[str, ...]] = ("names",)

    def __init__(
        self,
        k: Numbers,
        units: Sequence[Lifetime],
        dormancy: Numbers = 0.0,
        names: Sequence[str] | None = None,
    ) -> None:
        units, speed = checked_lives("units", units), checked("dormancy", dormancy, _DORMANCY)
        self._set(k=k)
        require("k", self.k, self.k <= len(units), f"at most the number of units, {len(units):,}")
        is_fixed = not is_traced(speed) and not np.ndim(speed) and speed in (0, 1)
        self._dormancy, self._fixed_dormancy = (None, float(speed)) if is_fixed else (speed, None)
        self.names = checked_names(names, len(units))
        self._set_members(units)

    @property
    def units(self) -> tuple[Lifetime, ...]:
        """The units, in the order given."""
        assert self._contents is not None
        return self._contents.listed()

    @property
    def dormancy(self) -> Any:
        return np.asarray(self._fixed_dormancy) if self._dormancy is None else self._dormancy

    def _caveat(self, metric: str | None) -> str | None:
        if self._contents is not None:
            layout = PlantLayout.of(self)
            for unit in (x for x in layout.units if not (x.crew or x.store)):
                kind = layout.kinds[unit.kind]
                if isinstance(kind, Repairable) and (kind.crew or kind.store):
                    return outside_a_plant(kind)
        return super()._caveat(metric)
