"""The inputs of an allocation: parts that take spares, and types of redundant unit."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from jaxrel.lifetimes.base import Lifetime, checked_life
from jaxrel.lifetimes.distributions.aged import require_survivable
from jaxrel.optimization.continuous.variables import by_name, checked_bounds
from jaxrel.solver.accuracy_warning import warn, warn_of_caveat
from jaxrel.solver.arguments.capacity import MOST_SPARES
from jaxrel.solver.arguments.checks import (
    NON_NEGATIVE,
    POSITIVE,
    ArgumentError,
    Domain,
    checked,
    count,
    is_traced,
    shortened,
)
from jaxrel.solver.evaluation import refuse_overrides
from jaxrel.systems.pool.vacancies.arguments import require_solvable


@dataclass(frozen=True)
class Part:
    """One line of a parts list: `quantity` units that share their spares.

    Args:
        life: of one unit in service.
        quantity: the number installed.
        uses: what one spare takes of each resource, such as {"cost": 120, "mass": 3}. A function
            of `spares` in place of a number gives the total for that many.
        storage: the life of a spare on the shelf. None if spares keep.
        min_spares: the fewest spares to choose.
        max_spares: the most spares to choose.
        active: True if the spares run beside the installed units, and wear as they do.
        design: continuous variables to choose too, as {name: (low, high)}. `life` is then a
            function of them, and those in `uses` may name them as well.
        name: for messages.
        life_limit: the age at which a working unit is replaced, which takes a spare.
        ages: of the installed units: one number for all, or one for each. The spares are new.
        needed: how many of the installed units must work; all by default. Once the spares are
            gone, a failed unit then leaves its position empty.
    """

    life: Lifetime | Callable[..., Lifetime]
    quantity: int = 1
    uses: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    storage: Lifetime | None = None
    min_spares: int = 0
    max_spares: int | None = None
    active: bool = False
    design: Mapping[str, tuple[float, float]] | None = None
    name: str = ""
    life_limit: float | None = None
    ages: float | Sequence[float] | None = None
    needed: int | None = None

    def __post_init__(self) -> None:
        least = one_number("min_spares", self.min_spares, count(0, MOST_SPARES))
        numbers = {"quantity": one_number("quantity", self.quantity, count(1)), "min_spares": least}
        if self.max_spares is not None:
            numbers["max_spares"] = one_number(
                "max_spares", self.max_spares, count(least, MOST_SPARES)
            )
        if self.life_limit is not None:
            numbers["life_limit"] = one_number("life_limit", self.life_limit, POSITIVE)
        if self.ages is not None:
            numbers["ages"] = _checked_ages(self.ages, numbers["quantity"])
        if self.needed is not None:
            needed = one_number("needed", self.needed, count(1, numbers["quantity"]))
            numbers["needed"] = needed if needed < numbers["quantity"] else None
        for name, value in (numbers | {"uses": _checked_uses(self.uses, True)}).items():
            object.__setattr__(self, name, value)
        if self.storage is not None:
            one_life("storage", self.storage)
        for name in ("storage", "life_limit", "ages"):
            if self.active and getattr(self, name) is not None:
                raise ArgumentError(name, f"{name} must be left out for active spares.")
        if self.design is None:
            one_life("life", self.life)
            if self.active:
                warn_if_repaired("life", self.life_at({}))
            if self.ages:
                require_survivable("ages", self.life_at({}), np.array(self.ages), own_axes=1)
            self._check_needed({})
            return
        if self.needs_panels:
            problem = "design must be left out with a life_limit, or with both ages and storage."
            raise ArgumentError("design", problem)
        for name, pair in checked_bounds("design", self.design).items():
            if name == "spares" or any(callable(end) or np.ndim(end) for end in pair):
                problem = f"design[{name!r}] must be a pair of numbers, and not be called spares."
                raise ArgumentError("design", problem)
        if self.max_spares is None:
            raise ArgumentError("max_spares", "max_spares is needed for a part with a design.")
        lowest = {name: low for name, (low, _) in self.design.items()}
        one_life("life", self.life_at(lowest))
        self._check_needed(lowest)

    def _check_needed(self, design: Mapping[str, float]) -> None:
        if self.needed is None:
            return
        whose = f"{self.name!r}: " if self.name else ""
        if self.needs_panels:
            other = "a life_limit" if self.life_limit is not None else "both ages and storage"
            problem = f"{whose}needed is {self.needed} of {self.quantity}, which has no exact"
            remedy = "Leave out needed, for a kit that errs on the safe side."
            raise ArgumentError("needed", f"{problem} solution for a part with {other}. {remedy}")
        if self.active:
            one_number("quantity - needed", self.quantity - self.needed, count(1, MOST_SPARES))
            return
        try:
            require_solvable(self.life_at(design), self.quantity, self.needed, "quantity")
        except ArgumentError as error:
            raise ArgumentError(error.argument, f"{whose}{error}") from None

    @property
    def needs_panels(self) -> bool:
        """Whether its risk is solved at one time, by `risk.life_limit`."""
        return self.life_limit is not None or (self.ages is not None and self.storage is not None)

    def _with_all_needed(self) -> "Part":
        plain = copy.copy(self)
        object.__setattr__(plain, "needed", None)
        return plain

    def life_at(self, design: Mapping[str, Any]) -> Lifetime:
        if isinstance(self.life, Lifetime):
            return self.life
        return by_name("life", self.life, self.design or ())(design)

    def total_use(self, resource: str, spares: Any, design: Mapping[str, Any]) -> Any:
        """What each of these numbers of spares takes of a resource."""
        use = self.uses.get(resource, 0.0)
        if not callable(use):
            return use * spares
        name = f"uses[{resource!r}]"
        total = by_name(name, use, ["spares", *design])({**design, "spares": spares}) + 0.0 * spares
        return total if is_traced(total) else checked(name, total, NON_NEGATIVE)


@dataclass(frozen=True)
class Option:
    """A type of unit that a subsystem may hold.

    Args:
        life: of one unit.
        uses: what one unit takes of each resource, such as {"cost": 1, "weight": 3}.
        name: for your own use.
    """

    life: Lifetime
    uses: Mapping[str, float] = field(default_factory=dict)
    name: str = ""

    def __post_init__(self) -> None:
        one_life("life", self.life)
        object.__setattr__(self, "uses", _checked_uses(self.uses, False))


def one_number(name: str, value: Any, domain: Domain) -> Any:
    """`value` as a Python number."""
    if type(value) in (int, float) and abs(value) < 2**53 and domain.contains(value):
        return int(value) if domain.whole else float(value)
    number = None if is_traced(value) else checked(name, value, domain)
    if number is None or number.ndim:
        raise ArgumentError(name, f"{name} is {shortened(value)}, but must be one fixed number.")
    return number.item() if domain.whole else float(value)


def one_life(name: str, life: Any) -> None:
    if checked_life(name, life).batch_shape:
        problem = f"{name} has batch shape {life.batch_shape}, but must be a single lifetime."
        raise ArgumentError(name, problem)
    if is_traced(life):
        problem = f"{name} holds traced numbers, but an allocation cannot run under jit or grad."
        raise ArgumentError(name, problem)
    refuse_overrides(life)
    warn_of_caveat(life)


def warn_if_repaired(name: str, life: Lifetime) -> None:
    """Warn if a unit that is to run beside others like it can be repaired."""
    if life._comes_back():
        warn(
            f"{name} is a {type(life).__name__}, which can be repaired, but an allocation credits "
            "no repair of a redundant unit. RepairableKOutOfN and MarkovChain do. If a first "
            "failure is meant to be final, give the unit as Shifted(unit, 0)."
        )


def _checked_ages(ages: Any, quantity: int) -> tuple[float, ...] | None:
    """The ages, or None if all the units are new."""
    values = None if is_traced(ages) else np.atleast_1d(checked("ages", ages, NON_NEGATIVE))
    if values is None or values.shape not in ((1,), (quantity,)):
        problem = f"ages is {shortened(ages)}, but must be one fixed number, or {quantity} of them."
        raise ArgumentError("ages", problem)
    return tuple((values if np.ptp(values) else values[:1]).tolist()) if values.any() else None


def _checked_uses(uses: Any, functions_allowed: bool) -> dict[str, Any]:
    if not isinstance(uses, Mapping) or not all(isinstance(name, str) for name in uses):
        problem = f'uses is {shortened(uses)}, but must be a dict such as {{"cost": 120}}.'
        raise ArgumentError("uses", problem)
    return {
        name: use
        if callable(use) and functions_allowed
        else one_number(f"uses[{name!r}]", use, NON_NEGATIVE)
        for name, use in uses.items()
    }
