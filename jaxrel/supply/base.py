"""The questions that every model of stock answers, and the error allowed in each."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

from jax import Array

from jaxrel.arrays import jnp
from jaxrel.lifetimes.metrics import absolute, absolute_and_six_digits, failures_allowed
from jaxrel.limits import MOST_STOCK
from jaxrel.numerics.estimate import Estimate
from jaxrel.solver.arguments.capacity import capacity_for
from jaxrel.solver.arguments.checks import count
from jaxrel.solver.evaluation import plain_call
from jaxrel.solver.model import Digits, Effort, Metric, Model
from jaxrel.solver.task import SMALLEST_PROBABILITY
from jaxrel.supply.measures import Measures

STOCK = count(0, MOST_STOCK)
ORDER_QUANTITY = count(1, MOST_STOCK)

_ALLOWED: dict[str, Callable[[Any, Any, Any], Any]] = {
    "backorders": failures_allowed,
    "backorder_variance": lambda xp, x, _: 1e-6 * xp.maximum(x, SMALLEST_PROBABILITY),
    "backorder_probability": absolute_and_six_digits,
    "ready_rate": absolute,
    "unfilled": absolute_and_six_digits,
    "fill_rate": absolute,
    "on_hand": lambda xp, x, _: 1e-8 * xp.maximum(x, 1),
    "pipeline": failures_allowed,
}
_CHANCES = ("backorder_probability", "ready_rate", "unfilled", "fill_rate")


def measure(name: str, formula: Callable[[Any, Effort], Estimate]) -> Metric:
    """A metric with the accuracy of the measure of that name."""
    return Metric(
        None,
        None,
        lambda model, _, effort: formula(model, effort),
        _ALLOWED[name],
        Digits(name not in ("ready_rate", "fill_rate", "on_hand"), of_chance=name in _CHANCES),
    )


def _of_shelf(name: str) -> Metric:
    return measure(name, lambda model, effort: getattr(model._measures(effort), name))


def _mean_wait(model: "Supply", _: Array, effort: Effort) -> Estimate:
    """Little's law."""
    backorders, rate = model._measures(effort).backorders, model._demand_rate(effort)
    wait = backorders.value / rate.value
    return Estimate(wait, (backorders.error + wait * rate.error) / rate.value)


SUPPLY_METRICS = {name: _of_shelf(name) for name in ("backorders", "fill_rate", "unfilled")}
SUPPLY_METRICS |= {name: _of_shelf(name) for name in ("on_hand", "pipeline")}
SUPPLY_METRICS["mean_wait"] = Metric(
    None, None, _mean_wait, lambda xp, x, _: 1e-6 * xp.maximum(x, 1e-9), Digits(lower_tail=True)
)


def levels_for(spares: Any, limit: int | None) -> int:
    """How many stock levels to solve. Small stocks all share one compiled kernel."""
    return max(capacity_for(spares, limit), 16) + 1


class Supply(Model):
    """Spares that meet demands, and are replenished.

    Parameters broadcast as in NumPy, and every method works under `jit`, `vmap` and `grad`.
    """

    metrics: ClassVar[dict[str, Metric]] = SUPPLY_METRICS

    def backorders(self) -> Array:
        """The mean number of demands that wait for a spare (EBO)."""
        return plain_call(self, "backorders")

    def fill_rate(self) -> Array:
        """The share of demands that are met at once. It is 0 with no spares."""
        return plain_call(self, "fill_rate")

    def unfilled(self) -> Array:
        """The share that are not, with six right digits down to 1e-15."""
        return plain_call(self, "unfilled")

    def on_hand(self) -> Array:
        """The mean number of spares on the shelf."""
        return plain_call(self, "on_hand")

    def pipeline(self) -> Array:
        """The mean number of units that are due to the shelf: in repair, on order or on the way."""
        return plain_call(self, "pipeline")

    def mean_wait(self) -> Array:
        """The mean wait of a demand, counting those met at once. NaN if there is no demand."""
        return plain_call(self, "mean_wait")

    @abc.abstractmethod
    def _measures(self, effort: Effort) -> Measures:
        """The measures with their errors, at one parameter point."""

    @abc.abstractmethod
    def _demand_rate(self, effort: Effort) -> Estimate:
        """The demand rate in the long run."""


class Shelf(Supply):
    """One shelf. All its stock levels are solved in one pass."""

    metrics: ClassVar[dict[str, Metric]] = SUPPLY_METRICS | {
        name: _of_shelf(name)
        for name in ("backorder_variance", "backorder_probability", "ready_rate")
    }
    shared_argument: ClassVar[str | None] = "spares"

    def backorder_variance(self) -> Array:
        """The variance of the number of demands that wait (VBO)."""
        return plain_call(self, "backorder_variance")

    def backorder_probability(self) -> Array:
        """The chance that some demand is waiting, with six right digits down to 1e-15."""
        return plain_call(self, "backorder_probability")

    def ready_rate(self) -> Array:
        """The chance that none is."""
        return plain_call(self, "ready_rate")


def rounded_terms(spares: Array, mean: Array, size: int, extra: Array | float = 0.0) -> Array:
    """The rough number of roundings in a measure of negative binomial demand."""
    return spares + jnp.minimum(mean, size + 1000) + 50 * extra
