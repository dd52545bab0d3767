"""A structure of units with the crews and stores that they share."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
from jax import Array

from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.messages import suggestion
from jaxrel.solver.arguments.checks import ArgumentError, Numbers, checked, count, shortened
from jaxrel.systems.plants.base import PlantModel
from jaxrel.systems.plants.layout import PlantLayout
from jaxrel.systems.plants.units import Store


class Plant(PlantModel):
    """Units in any structure, which take spares from stores and queue for repair crews.

    A failed unit first takes a spare, and then joins its crew's queue. Both are served in order of
    arrival, and a repair is never interrupted. `reliability` and `mean` are for the first time that
    the whole plant is down, so repairs before that count.

    Args:
        structure: of `Repairable` units and lives, in `Series`, `Parallel`, `KOutOfN`, `Network`
            and `DutyStandby`. A unit that is listed twice is two units.
        crews: by name, how many repairs each crew can do at once.
        stores: a `Store` by name.
        stop_when_down: True if no unit ages while the plant is down. Repairs and orders go on.

    Example:
        >>> import jaxrel as jr
        >>> life, repair = jr.Exponential(rate=1 / 3000), jr.Exponential(rate=1 / 24)
        >>> pump = jr.Repairable(life, repair, crew="fitters")
        >>> plant = jr.Plant(jr.KOutOfN(2, [pump] * 3), crews={"fitters": [1, 2]})
        >>> print((plant.steady_unavailability() * 8760).round(2))
        [3.31 1.65]
    """

    crews: dict[str, Array]
    stores: dict[str, Store]
    stop_when_down: bool = eqx.field(static=True)

    plain_arguments: ClassVar[tuple[str, ...]] = ("stop_when_down",)
    _tables: ClassVar[dict[str, Any]] = {"crews": count(1), "stores": Store}
    _is_plant: ClassVar[bool] = True

    def __init__(
        self,
        structure: Lifetime,
        crews: Mapping[str, Numbers] | None = None,
        stores: Mapping[str, Store] | None = None,
        stop_when_down: bool = False,
    ) -> None:
        sizes = _by_name("crews", crews, '{"fitters": 2}')
        self.crews = {name: _crew_size(name, size) for name, size in sizes.items()}
        self.stores = _by_name("stores", stores, '{"pumps": jaxrel.Store(1, lead_time=1000)}')
        for name, store in self.stores.items():
            if not isinstance(store, Store):
                problem = f"stores[{name!r}] is {shortened(store)}, but must be a jaxrel.Store."
                raise ArgumentError("stores", problem)
        if not isinstance(stop_when_down, bool):
            problem = f"stop_when_down is {shortened(stop_when_down)}, but must be True or False."
            raise ArgumentError("stop_when_down", problem)
        self.stop_when_down = stop_when_down
        self._set_members([checked_life("structure", structure)])

    @property
    def structure(self) -> Lifetime:
        """The structure, as it was given."""
        assert self._contents is not None
        return self._contents.listed()[0]

    def _check_layout(self, layout: PlantLayout) -> None:
        """Every crew and store that a unit names must be given."""
        own = layout.root.frame
        named = {
            key[1:]: x for x in layout.units for key in (x.crew, x.store) if key and key[0] == own
        }
        for (field, name), unit in named.items():
            if name not in (given := getattr(self, field)):
                hint = suggestion(name, list(given)) if given else f"Give {field} to the Plant."
                problem = f"{unit.name!r} names the {field[:-1]} {name!r}, which is not in {field}."
                raise ArgumentError(field, f"{problem} {hint}")


def _by_name(argument: str, given: Any, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        problem = f"{argument} is {shortened(given)}, but must be a dict such as {example}."
        raise ArgumentError(argument, problem)
    return dict(sorted(given.items()))


def _crew_size(name: str, size: Any) -> Array:
    try:
        return checked(f"crews[{name!r}]", size, count(1))
    except ArgumentError as error:
        raise ArgumentError("crews", str(error)) from None
